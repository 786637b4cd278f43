//! The sampler's unknowns: their priors, and how the model's own follow from them.
//!
//! The sampler moves in unknowns whose prior has no scale to learn: each position is Z B plus its scale times a
//! standard normal, each effect and each row of B likewise, and each scale is known by its log.

use super::dyads::Dyads;
use super::shear::Shear;
use crate::linalg::Sparse;
use crate::model::draws::Unknowns;
use crate::model::intercept_prior_variance;
use crate::model::regression::TERM_PRIOR_SD;
use crate::model::special::{sigmoid, softplus};
use calsm_svi::layout::{AFFINITY_PRECISION, WEIGHT_AFFINITY};

/// The floor under the variance of a standardised log weight, which keeps equal weights from being fitted
/// infinitely well.
pub const LEAST_NOISE: f32 = 0.01;
/// `mutual` is a column of zeros and ones, whose coefficient has twice the prior's deviation.
const MUTUAL_PRIOR_SD: f32 = 2.0 * TERM_PRIOR_SD;

pub struct Model<'a> {
    pub unknowns: Unknowns,
    pub dyads: Dyads,
    /// One for each relation.
    pub shears: Vec<Shear>,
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

impl Prior {
    /// The log density at x, up to a constant, and its slope.
    #[inline(always)]
    pub fn at(self, x: f32) -> (f32, f32) {
        match self {
            Self::Normal(mean, precision) => {
                (-precision * (x - mean) * (x - mean) / 2.0, -precision * (x - mean))
            }
            Self::LogScale => (x - softplus(2.0 * f64::from(x)) as f32, -x.tanh()),
        }
    }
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

    /// Writes the unknowns as the model states them, but for the shear. A local scale there is its product with
    /// the global one.
    pub fn state(&self, free: &[f32], draw: &mut [f32]) {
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
            for (k, value) in self.covariates_of(i) {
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

    #[inline(always)]
    fn covariates_of(&self, i: usize) -> impl Iterator<Item = (usize, f32)> {
        let (offsets, columns, values) = self.z.parts();
        (offsets[i] as usize..offsets[i + 1] as usize)
            .map(move |at| (columns[at] as usize, values[at]))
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
    pub fn chain_rule(&self, free: &[f32], draw: &[f32], slopes: &mut [f32]) {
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
            for (k, value) in self.covariates_of(i) {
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
