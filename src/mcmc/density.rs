//! The model's log posterior density and its gradient.

use super::dyads::{Factors, Slopes, Triangle, mutual_links};
use super::model::{Model, Prior};
use super::nuts::Density;
use crate::linalg::simd::*;
use crate::model::draws::{RelationPlaces, Unknowns};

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
    /// Those of the unknowns as the model states them, and the same but flat wherever the shear acts.
    priors: Vec<Prior>,
    free_priors: Vec<Prior>,
    /// One number for each edge of the relation in hand.
    at_edges: Vec<f32>,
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
        let priors = model.priors();
        let mut free_priors = priors.clone();
        for relation in 0..model.unknowns.relations() {
            model
                .unknowns
                .relation(relation)
                .coefficients()
                .for_each(|at| free_priors[at] = Prior::Normal(0.0, 0.0));
        }
        Self {
            model,
            priors,
            free_priors,
            at_edges: Vec::new(),
            draw: vec![0.0; model.unknowns.len()],
            coordinates: vec![0.0; dim * padded(nodes)],
            by_coordinates: vec![0.0; dim * padded(nodes)],
            directions: vec![room(model.dyads.chunks); model.unknowns.halves()],
            slopes: room(0),
        }
    }

    /// The unknowns as the model states them.
    pub fn draw_at(&mut self, free: &[f32]) -> &[f32] {
        self.model.state(free, &mut self.draw);
        self.lay_out_coordinates();
        for relation in 0..self.model.unknowns.relations() {
            let at = self.model.unknowns.relation(relation);
            vectorised!(simd => {
                self.predictors(simd, &at);
                self.add_terms(simd, relation, &at);
            });
        }
        &self.draw
    }

    fn lay_out_coordinates(&mut self) {
        let Unknowns { nodes, dim, .. } = self.model.unknowns;
        for (k, run) in self.coordinates.chunks_exact_mut(padded(nodes)).enumerate() {
            (0..nodes).for_each(|i| run[i] = self.draw[i * dim + k]);
        }
    }

    /// The latent part of each eta.
    #[inline(always)]
    fn predictors<S: Simd>(&mut self, simd: S, at: &RelationPlaces) {
        let (Unknowns { nodes, dim, .. }, draw) = (self.model.unknowns, &self.draw);
        let entries = &draw[at.affinity.clone()];
        for (direction, Direction { own, other, turned, etas }) in
            self.directions.iter_mut().enumerate()
        {
            own.copy_from_slice(&draw[at.effects[direction] + 1..][..nodes]);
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
            self.model.dyads.predictors(simd, &factors, etas);
        }
    }

    /// Undoes the shear in the draw, and completes each eta.
    #[inline(always)]
    fn add_terms<S: Simd>(&mut self, simd: S, relation: usize, at: &RelationPlaces) {
        let (shear, directions) = (&self.model.shears[relation], &mut self.directions);
        self.at_edges.resize(shear.places.len(), 0.0);
        let latent =
            [0, directions.len() - 1].map(|direction| directions[direction].etas.as_flattened());
        for (slot, &(direction, place)) in self.at_edges.iter_mut().zip(&shear.places) {
            *slot = latent[direction][place];
        }
        for (at, latent) in at.coefficients().zip(shear.coefficients(&self.at_edges)) {
            self.draw[at] -= latent;
        }
        let (intercept, thetas) = (self.draw[at.intercept], &self.draw[at.terms.clone()]);
        for (direction, own) in directions.iter_mut().enumerate() {
            self.model.dyads.add_terms(simd, direction, intercept, thetas, &mut own.etas);
        }
    }

    /// The slopes in the intercept and the terms, which the shear passes on to the edges' etas. Returns their log
    /// prior. That is divided by the power, by which all of this is later multiplied.
    #[inline(always)]
    fn slopes_of_terms<S: Simd>(
        &mut self,
        simd: S,
        relation: usize,
        at: &RelationPlaces,
        gradient: &mut [f32],
    ) -> f64 {
        let (model, mut log_prior) = (self.model, 0.0);
        for (direction, own) in self.directions.iter().enumerate() {
            gradient[at.intercept] += model.dyads.slopes_of_terms(
                simd,
                direction,
                &own.etas,
                &mut gradient[at.terms.clone()],
            );
        }
        for at in at.coefficients() {
            let (log_density, slope) = self.priors[at].at(self.draw[at]);
            log_prior += f64::from(log_density / model.power);
            gradient[at] += slope / model.power;
        }
        let shear = &model.shears[relation];
        shear.carry_back(at.coefficients().map(|at| gradient[at]), &mut self.at_edges);
        for (&(direction, place), slope) in shear.places.iter().zip(&self.at_edges) {
            self.directions[direction].etas.as_flattened_mut()[place] -= slope;
        }
        log_prior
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
            self.model.dyads.carry_back(simd, &factors, etas, slopes);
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
        self.lay_out_coordinates();
        self.by_coordinates.fill(0.0);
        gradient.fill(0.0);
        let mut sum = 0.0;
        for relation in 0..self.model.unknowns.relations() {
            let at = self.model.unknowns.relation(relation);
            self.predictors(simd, &at);
            self.add_terms(simd, relation, &at);
            let (own, by_extra) = self.likelihood(simd, relation, self.draw[at.extra]);
            sum += self.slopes_of_terms(simd, relation, &at, gradient);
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
        model.state(free, &mut self.draw);
        let mut sum =
            f64::from(model.power) * vectorised!(simd => self.all_relations(simd, gradient));
        model.chain_rule(free, &self.draw, gradient);
        for ((slope, &x), prior) in gradient.iter_mut().zip(free).zip(&self.free_priors) {
            let (log_density, of_prior) = prior.at(x);
            sum += f64::from(log_density);
            *slope = model.power * *slope + of_prior;
        }
        sum
    }
}
