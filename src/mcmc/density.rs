//! The model's log posterior density and its gradient.
//!
//! The sampler moves in unknowns whose prior has no scale to learn: each position is Z B plus its scale times a
//! standard normal, each effect and each row of B likewise, and each scale is known by its log.

use super::dyads::{Dyads, Factors, Slopes, Triangle, mutual_links};
use super::nuts::Density;
use crate::linalg::Sparse;
use crate::linalg::simd::*;
use crate::model::draws::{RelationPlaces, Unknowns};
use crate::model::intercept_prior_variance;
use crate::model::regression::TERM_PRIOR_SD;
use crate::model::special::{sigmoid, softplus};
use crate::svi::{AFFINITY_PRECISION, WEIGHT_AFFINITY};

/// The floor under the variance of a standardised log weight, which keeps equal weights from being fitted
/// infinitely well.
pub const LEAST_NOISE: f32 = 0.01;
/// `mutual` is a column of zeros and ones, whose coefficient has twice the prior's deviation.
const MUTUAL_PRIOR_SD: f32 = 2.0 * TERM_PRIOR_SD;

pub struct Model<'a> {
    pub unknowns: Unknowns,
    pub dyads: Dyads,
    pub z: &'a Sparse,
    /// A fixed scale for the positions, in place of a learnt one.
    pub node_scale: Option<f32>,
    pub effects: bool,
    pub distance: bool,
    pub power: f32,
}

/// How an unknown is distributed before the data.
#[derive(Clone, Copy)]
pub enum Prior {
    /// With this mean and precision.
    Normal(f32, f32),
    /// It is the log of a half-Cauchy scale.
    LogScale,
}

impl Model<'_> {
    /// The size of the diagonal on which a relation's affinity is centred, which is also the greatest g.
    pub fn affinity_scale(&self, relation: usize) -> f32 {
        if relation < self.unknowns.layers { 1.0 } else { WEIGHT_AFFINITY }
    }

    /// One for each unknown. One that this model does not use is a standard normal, and touches nothing.
    pub fn priors(&self) -> Vec<Prior> {
        let unknowns = &self.unknowns;
        let mut priors = vec![Prior::Normal(0.0, 1.0); unknowns.len()];
        let wide = Prior::Normal(0.0, intercept_prior_variance(unknowns.nodes).recip() as f32);
        priors[unknowns.coefficient_scales()].fill(Prior::LogScale);
        if self.node_scale.is_none() {
            priors[unknowns.node_scale()..unknowns.local_scales().end].fill(Prior::LogScale);
        }
        for relation in 0..unknowns.relations() {
            let at = unknowns.relation(relation);
            priors[at.intercept..at.terms.start].fill(wide);
            if relation < unknowns.layers {
                priors[at.extra] = Prior::Normal(0.0, MUTUAL_PRIOR_SD.powi(-2));
            }
            priors[at.terms].fill(Prior::Normal(0.0, TERM_PRIOR_SD.powi(-2)));
            // The first relation's affinity fixes the unit of the positions, and the others are free.
            let precision =
                if relation == 0 { AFFINITY_PRECISION * unknowns.nodes as f32 } else { 1.0 };
            for (entry, prior) in priors[at.affinity].iter_mut().enumerate() {
                let sign = f32::from(entry < unknowns.alike_dims)
                    - f32::from((unknowns.alike_dims..unknowns.dim).contains(&entry));
                *prior = Prior::Normal(sign * self.affinity_scale(relation), precision);
            }
            at.effects
                .into_iter()
                .filter(|_| self.effects)
                .for_each(|scale| priors[scale] = Prior::LogScale);
        }
        priors
    }

    /// Writes the unknowns as the model states them. A local scale there is its product with the global one.
    pub fn draw_at(&self, free: &[f32], draw: &mut [f32]) {
        let unknowns = &self.unknowns;
        let (dim, global) = (unknowns.dim, unknowns.node_scale());
        draw.copy_from_slice(free);
        let (rows, scales) = (unknowns.coefficients().start, unknowns.coefficient_scales());
        for k in 0..unknowns.covariates {
            let scale = (free[scales.start + k] + free[scales.end - 1]).exp();
            draw[scales.start + k] = scale;
            draw[rows + k * dim..][..dim].iter_mut().for_each(|x| *x *= scale);
        }
        draw[global] = self.node_scale.unwrap_or(free[global].exp());
        for local in unknowns.local_scales() {
            draw[local] = self.node_scale.unwrap_or((free[global] + free[local]).exp());
        }
        let (positions, rest) = draw.split_at_mut(global);
        for (i, position) in positions.chunks_exact_mut(dim).enumerate() {
            let scale = rest[if unknowns.covariates > 0 { 1 + i } else { 0 }];
            position.iter_mut().for_each(|x| *x *= scale);
            for (k, value) in self.z.row(i) {
                position
                    .iter_mut()
                    .zip(&rest[rows - global + k * dim..])
                    .for_each(|(x, b)| *x += value * b);
            }
        }
        for relation in 0..unknowns.relations() {
            self.state_relation(relation, free, draw);
        }
    }

    fn state_relation(&self, relation: usize, free: &[f32], draw: &mut [f32]) {
        let (unknowns, at) = (&self.unknowns, self.unknowns.relation(relation));
        let distance = f32::from(self.distance)
            * self.affinity_scale(relation)
            * sigmoid(free[at.distance].into()) as f32;
        draw[at.distance] = distance;
        if relation >= unknowns.layers {
            draw[at.extra] = LEAST_NOISE + free[at.extra].exp();
        }
        let (positions, rest) = draw.split_at_mut(unknowns.node_scale());
        for &first in &at.effects[..unknowns.halves()] {
            let scale = f32::from(self.effects) * free[first].exp();
            let own = &mut rest[first - positions.len()..];
            own[0] = scale;
            for (effect, position) in own[1..].iter_mut().zip(positions.chunks_exact(unknowns.dim))
            {
                *effect =
                    scale * *effect - distance * position.iter().map(|x| x * x).sum::<f32>() / 2.0;
            }
        }
    }

    /// Turns the slopes in a draw's unknowns into those in the sampler's own.
    fn chain_rule(&self, free: &[f32], draw: &[f32], slopes: &mut [f32]) {
        let unknowns = &self.unknowns;
        let (dim, global) = (unknowns.dim, unknowns.node_scale());
        for relation in 0..unknowns.relations() {
            let at = unknowns.relation(relation);
            let (distance, mut by_distance) = (draw[at.distance], 0.0);
            for &first in &at.effects[..unknowns.halves()] {
                for (i, effect) in (first + 1..).take(unknowns.nodes).enumerate() {
                    let by_effect = slopes[effect];
                    for k in i * dim..(i + 1) * dim {
                        slopes[k] -= distance * draw[k] * by_effect;
                        by_distance -= draw[k] * draw[k] * by_effect / 2.0;
                    }
                    slopes[effect] *= draw[first];
                    slopes[first] += slopes[effect] * free[effect];
                }
            }
            slopes[at.distance] =
                by_distance * distance * sigmoid((-free[at.distance]).into()) as f32;
            if relation >= unknowns.layers {
                slopes[at.extra] *= draw[at.extra] - LEAST_NOISE;
            }
        }
        // Scales a row's slopes, and returns that in the log of its scale.
        let of_row = |slopes: &mut [f32], first: usize, scale: f32| {
            let row = &mut slopes[first..first + dim];
            row.iter_mut().for_each(|slope| *slope *= scale);
            row.iter().zip(&free[first..]).map(|(slope, x)| slope * x).sum::<f32>()
        };
        let (rows, scales) = (unknowns.coefficients().start, unknowns.coefficient_scales());
        for i in 0..unknowns.nodes {
            for (k, value) in self.z.row(i) {
                (0..dim).for_each(|c| slopes[rows + k * dim + c] += value * slopes[i * dim + c]);
            }
            let local = unknowns.local_scales().nth(i);
            let by_log_scale = of_row(slopes, i * dim, draw[local.unwrap_or(global)]);
            local
                .into_iter()
                .chain([global])
                .filter(|_| self.node_scale.is_none())
                .for_each(|at| slopes[at] += by_log_scale);
        }
        for k in 0..unknowns.covariates {
            let by_log_scale = of_row(slopes, rows + k * dim, draw[scales.start + k]);
            slopes[scales.start + k] += by_log_scale;
            slopes[scales.end - 1] += by_log_scale;
        }
    }
}

/// One direction's factors and their slopes.
#[derive(Clone)]
struct Direction {
    own: Vec<f32>,
    other: Vec<f32>,
    turned: Vec<f32>,
    etas: Triangle,
}

/// A model with the room to evaluate it.
pub struct Evaluator<'a> {
    model: &'a Model<'a>,
    priors: Vec<Prior>,
    draw: Vec<f32>,
    /// The positions coordinate by coordinate, and the slopes in them.
    coordinates: Vec<f32>,
    by_coordinates: Vec<f32>,
    directions: Vec<Direction>,
    slopes: Direction,
}

/// The entries of M that row k of M' x takes, or of M x in the second direction: each with the coordinate of x.
fn entries_of_row(
    k: usize,
    dim: usize,
    count: usize,
    direction: usize,
) -> impl Iterator<Item = (usize, usize)> {
    let cross =
        (count > dim && k ^ 1 < dim).then(|| (dim + if direction == 0 { k ^ 1 } else { k }, k ^ 1));
    [(k, k)].into_iter().chain(cross)
}

impl<'a> Evaluator<'a> {
    pub fn new(model: &'a Model) -> Self {
        let Unknowns { nodes, dim, .. } = model.unknowns;
        let room = |etas: usize| Direction {
            own: vec![0.0; nodes],
            other: vec![0.0; padded(nodes)],
            turned: vec![0.0; nodes * dim],
            etas: vec![[0.0; LANES]; etas],
        };
        Self {
            model,
            priors: model.priors(),
            draw: vec![0.0; model.unknowns.len()],
            coordinates: vec![0.0; dim * padded(nodes)],
            by_coordinates: vec![0.0; dim * padded(nodes)],
            directions: vec![room(model.dyads.chunks); model.unknowns.halves()],
            slopes: room(0),
        }
    }

    #[inline(always)]
    fn predictors<S: Simd>(&mut self, simd: S, at: &RelationPlaces) {
        let (Unknowns { nodes, dim, .. }, draw) = (self.model.unknowns, &self.draw);
        let entries = &draw[at.affinity.clone()];
        for (direction, Direction { own, other, turned, etas }) in
            self.directions.iter_mut().enumerate()
        {
            own.iter_mut()
                .zip(&draw[at.effects[direction] + 1..])
                .for_each(|(slot, effect)| *slot = draw[at.intercept] + effect);
            other[..nodes].copy_from_slice(&draw[at.effects[1 - direction] + 1..][..nodes]);
            if entries.is_empty() {
                turned.copy_from_slice(&draw[..nodes * dim]);
            } else {
                turned.fill(0.0);
                for k in 0..dim {
                    for (entry, from) in entries_of_row(k, dim, entries.len(), direction) {
                        (0..nodes).for_each(|i| {
                            turned[i * dim + k] += entries[entry] * draw[i * dim + from]
                        });
                    }
                }
            }
            let factors = Factors { own, other, turned, coordinates: &self.coordinates };
            self.model.dyads.predictors(simd, direction, &factors, &draw[at.terms.clone()], etas);
        }
    }

    /// The log likelihood and its slope in the relation's extra unknown. Each eta becomes the slope in it.
    #[inline(always)]
    fn likelihood<S: Simd>(&mut self, simd: S, relation: usize, extra: f32) -> (f64, f64) {
        let (unknowns, seen) = (&self.model.unknowns, &self.model.dyads.seen[relation]);
        let (mut sum, mut by_extra) = (0.0, 0.0);
        match &mut self.directions[..] {
            directions if relation >= unknowns.layers => {
                for (own, seen) in directions.iter_mut().zip(seen) {
                    let ((squares, count), noise) =
                        (seen.weights(&mut own.etas, extra.recip()), f64::from(extra));
                    sum -= (squares / noise + count * noise.ln()) / 2.0;
                    by_extra += (squares / noise - count) / noise / 2.0;
                }
            }
            [forth, back] if unknowns.mutual => {
                return mutual_links(
                    simd,
                    [&seen[0], &seen[1]],
                    [&mut forth.etas, &mut back.etas],
                    extra,
                );
            }
            directions => {
                for (own, seen) in directions.iter_mut().zip(seen) {
                    sum += seen.links(simd, &mut own.etas);
                }
            }
        }
        (sum, by_extra)
    }

    #[inline(always)]
    fn carry_back<S: Simd>(&mut self, simd: S, at: &RelationPlaces, gradient: &mut [f32]) {
        let (Unknowns { nodes, dim, .. }, draw) = (self.model.unknowns, &self.draw);
        for (direction, Direction { own, other, turned, etas }) in
            self.directions.iter().enumerate()
        {
            let by = &mut self.slopes;
            by.own.fill(0.0);
            by.other.fill(0.0);
            let factors = Factors { own, other, turned, coordinates: &self.coordinates };
            let slopes = Slopes {
                own: &mut by.own,
                other: &mut by.other,
                turned: &mut by.turned,
                coordinates: &mut self.by_coordinates,
            };
            self.model.dyads.carry_back(
                simd,
                direction,
                &factors,
                etas,
                slopes,
                &mut gradient[at.terms.clone()],
            );
            gradient[at.intercept] += by.own.iter().sum::<f32>();
            for (first, slopes) in [
                (at.effects[direction], &by.own[..]),
                (at.effects[1 - direction], &by.other[..nodes]),
            ] {
                gradient[first + 1..].iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += slope);
            }
            if at.affinity.is_empty() {
                gradient.iter_mut().zip(&by.turned).for_each(|(sum, slope)| *sum += slope);
                continue;
            }
            for k in 0..dim {
                for (entry, from) in entries_of_row(k, dim, at.affinity.len(), direction) {
                    let (entry, mut by_entry) = (at.affinity.start + entry, 0.0);
                    for i in 0..nodes {
                        gradient[i * dim + from] += draw[entry] * by.turned[i * dim + k];
                        by_entry += draw[i * dim + from] * by.turned[i * dim + k];
                    }
                    gradient[entry] += by_entry;
                }
            }
        }
    }

    /// The log likelihood of the draw, with its slopes in the draw's own unknowns.
    #[inline(always)]
    fn all_relations<S: Simd>(&mut self, simd: S, gradient: &mut [f32]) -> f64 {
        let Unknowns { nodes, dim, .. } = self.model.unknowns;
        for (k, run) in self.coordinates.chunks_exact_mut(padded(nodes)).enumerate() {
            (0..nodes).for_each(|i| run[i] = self.draw[i * dim + k]);
        }
        self.by_coordinates.fill(0.0);
        gradient.fill(0.0);
        let mut sum = 0.0;
        for relation in 0..self.model.unknowns.relations() {
            let at = self.model.unknowns.relation(relation);
            self.predictors(simd, &at);
            let (own, by_extra) = self.likelihood(simd, relation, self.draw[at.extra]);
            self.carry_back(simd, &at, gradient);
            gradient[at.extra] = by_extra as f32;
            sum += own;
        }
        for (k, run) in self.by_coordinates.chunks_exact(padded(nodes)).enumerate() {
            (0..nodes).for_each(|i| gradient[i * dim + k] += run[i]);
        }
        sum
    }
}

impl Density for Evaluator<'_> {
    fn evaluate(&mut self, free: &[f32], gradient: &mut [f32]) -> f64 {
        let model = self.model;
        model.draw_at(free, &mut self.draw);
        let mut sum =
            f64::from(model.power) * vectorised!(simd => self.all_relations(simd, gradient));
        model.chain_rule(free, &self.draw, gradient);
        for ((slope, &x), prior) in gradient.iter_mut().zip(free).zip(&self.priors) {
            *slope *= model.power;
            match *prior {
                Prior::Normal(mean, precision) => {
                    sum -= f64::from(precision * (x - mean) * (x - mean) / 2.0);
                    *slope -= precision * (x - mean);
                }
                Prior::LogScale => {
                    sum += f64::from(x) - softplus(2.0 * f64::from(x));
                    *slope -= x.tanh();
                }
            }
        }
        sum
    }
}
