//! The model's log posterior density and its gradient.

use super::dyads::{Derivatives, Factors, Triangle, mutual_links};
use super::nuts::Density;
use super::target::{Target, log_prior};
use crate::linalg::simd::*;
use crate::model::draws::RelationPlaces;
use crate::model::{Likelihood, NormalPrior, Prior, Structure};

/// One direction's factors and their derivatives.
#[derive(Clone)]
struct Direction {
    own: Vec<f32>,
    other: Vec<f32>,
    turned: Vec<f32>,
    etas: Triangle,
}

/// A model with the room to evaluate it.
pub struct Evaluator<'a> {
    target: &'a Target<'a>,
    /// Those of the unknowns as the model states them, and the same but flat wherever the reparameterisation acts.
    priors: Vec<Prior>,
    free_priors: Vec<Prior>,
    /// One number for each edge of the relation in hand.
    at_edges: Vec<f32>,
    draw: Vec<f32>,
    /// The positions coordinate by coordinate, and the derivatives in them.
    coordinates: Vec<f32>,
    by_coordinates: Vec<f32>,
    directions: Vec<Direction>,
    derivatives: Direction,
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
    pub fn new(target: &'a Target) -> Self {
        let Structure { nodes, dim, .. } = *target.unknowns;
        let room = |etas: usize| Direction {
            own: vec![0.0; nodes],
            other: vec![0.0; padded(nodes)],
            turned: vec![0.0; nodes * dim],
            etas: vec![[0.0; LANES]; etas],
        };
        let priors = target.priors();
        let mut free_priors = priors.clone();
        for relation in 0..target.unknowns.relations() {
            let at = target.unknowns.relation(relation);
            for place in at.coefficients().filter(|&place| target.is_learnt(&at, place)) {
                free_priors[place] = Prior::Normal(NormalPrior { mean: 0.0, precision: 0.0 });
            }
        }
        Self {
            target,
            priors,
            free_priors,
            at_edges: Vec::new(),
            draw: vec![0.0; target.unknowns.count()],
            coordinates: vec![0.0; dim * padded(nodes)],
            by_coordinates: vec![0.0; dim * padded(nodes)],
            directions: vec![room(target.dyads.chunks); target.unknowns.halves()],
            derivatives: room(0),
        }
    }

    /// The unknowns as the model states them.
    pub fn draw_at(&mut self, free: &[f32]) -> &[f32] {
        self.target.state(free, &mut self.draw);
        self.lay_out_coordinates();
        for relation in 0..self.target.unknowns.relations() {
            let at = self.target.unknowns.relation(relation);
            vectorised!(simd => {
                self.predictors(simd, &at);
                self.add_terms(simd, relation, &at);
            });
        }
        &self.draw
    }

    fn lay_out_coordinates(&mut self) {
        let Structure { nodes, dim, .. } = *self.target.unknowns;
        for (k, run) in self.coordinates.chunks_exact_mut(padded(nodes)).enumerate() {
            (0..nodes).for_each(|i| run[i] = self.draw[i * dim + k]);
        }
    }

    /// The latent part of each eta.
    #[inline(always)]
    fn predictors<S: Simd>(&mut self, simd: S, at: &RelationPlaces) {
        let (Structure { nodes, dim, .. }, draw) = (*self.target.unknowns, &self.draw);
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
            self.target.dyads.predictors(simd, &factors, etas);
        }
    }

    /// Undoes the reparameterisation in the draw, and completes each eta.
    #[inline(always)]
    fn add_terms<S: Simd>(&mut self, simd: S, relation: usize, at: &RelationPlaces) {
        let (reparameterisation, directions) =
            (&self.target.reparameterisations[relation], &mut self.directions);
        self.at_edges.resize(reparameterisation.places.len(), 0.0);
        let latent =
            [0, directions.len() - 1].map(|direction| directions[direction].etas.as_flattened());
        for (slot, &(direction, place)) in self.at_edges.iter_mut().zip(&reparameterisation.places)
        {
            *slot = latent[direction][place];
        }
        for (at, latent) in at.coefficients().zip(reparameterisation.coefficients(&self.at_edges)) {
            self.draw[at] -= latent;
        }
        let (intercept, thetas) = (self.draw[at.intercept], &self.draw[at.terms.clone()]);
        for (direction, own) in directions.iter_mut().enumerate() {
            self.target.dyads.add_terms(simd, direction, intercept, thetas, &mut own.etas);
        }
    }

    /// The derivatives in the intercept and the terms, which the reparameterisation passes on to the edges' etas. Returns their log
    /// prior.
    #[inline(always)]
    fn derivatives_of_terms<S: Simd>(
        &mut self,
        simd: S,
        relation: usize,
        at: &RelationPlaces,
        gradient: &mut [f32],
    ) -> f64 {
        let (target, mut sum) = (self.target, 0.0);
        for (direction, own) in self.directions.iter().enumerate() {
            gradient[at.intercept] += target.dyads.derivatives_of_terms(
                simd,
                direction,
                &own.etas,
                &mut gradient[at.terms.clone()],
            );
        }
        for place in at.coefficients() {
            if target.is_learnt(at, place) {
                let (log_density, derivative) = log_prior(self.priors[place], self.draw[place]);
                sum += f64::from(log_density);
                gradient[place] += derivative;
            } else {
                gradient[place] = 0.0;
            }
        }
        let reparameterisation = &target.reparameterisations[relation];
        reparameterisation.backward(at.coefficients().map(|at| gradient[at]), &mut self.at_edges);
        for (&(direction, place), derivative) in
            reparameterisation.places.iter().zip(&self.at_edges)
        {
            self.directions[direction].etas.as_flattened_mut()[place] -= derivative;
        }
        sum
    }

    /// The log likelihood at its power. Each eta becomes the derivative in it, and those in the shape are written.
    #[inline(always)]
    fn likelihood<S: Simd>(
        &mut self,
        simd: S,
        relation: usize,
        at: &RelationPlaces,
        gradient: &mut [f32],
    ) -> f64 {
        let (model, seen) = (&self.target.model, &self.target.dyads.seen[relation]);
        let (likelihood, shape) =
            (model.relation(relation).likelihood, &self.draw[at.shape.clone()]);
        let (family, mut by_shape) = (likelihood.family(), vec![0.0; shape.len()]);
        let mut sum =
            family.normaliser(&model.data.relations[relation].frequencies, shape, &mut by_shape);
        match (likelihood, &mut self.directions[..]) {
            (Likelihood::Reciprocal, [forth, back]) => {
                (sum, by_shape[0]) = mutual_links(
                    simd,
                    [&seen[0], &seen[1]],
                    [&mut forth.etas, &mut back.etas],
                    shape[0],
                );
            }
            (Likelihood::Bernoulli, directions) => {
                for (own, seen) in directions.iter_mut().zip(seen) {
                    sum += seen.links(simd, &mut own.etas);
                }
            }
            (_, directions) => {
                for (own, seen) in directions.iter_mut().zip(seen) {
                    sum += family.sum_run(seen.run(&mut own.etas), shape, &mut by_shape);
                }
            }
        }
        let power = model.power_of(relation);
        gradient[at.shape.clone()]
            .iter_mut()
            .zip(by_shape)
            .for_each(|(slot, x)| *slot = power * x as f32);
        for own in self.directions.iter_mut().filter(|_| power != 1.0) {
            own.etas.as_flattened_mut().iter_mut().for_each(|derivative| *derivative *= power);
        }
        f64::from(power) * sum
    }

    #[inline(always)]
    fn backward<S: Simd>(&mut self, simd: S, at: &RelationPlaces, gradient: &mut [f32]) {
        let (Structure { nodes, dim, .. }, draw) = (*self.target.unknowns, &self.draw);
        for (direction, Direction { own, other, turned, etas }) in
            self.directions.iter().enumerate()
        {
            let by = &mut self.derivatives;
            by.own.fill(0.0);
            by.other.fill(0.0);
            let factors = Factors { own, other, turned, coordinates: &self.coordinates };
            let derivatives = Derivatives {
                own: &mut by.own,
                other: &mut by.other,
                turned: &mut by.turned,
                coordinates: &mut self.by_coordinates,
            };
            self.target.dyads.backward(simd, &factors, etas, derivatives);
            for (first, derivatives) in [
                (at.effects[direction], &by.own[..]),
                (at.effects[1 - direction], &by.other[..nodes]),
            ] {
                gradient[first + 1..]
                    .iter_mut()
                    .zip(derivatives)
                    .for_each(|(sum, derivative)| *sum += derivative);
            }
            if at.affinity.is_empty() {
                gradient
                    .iter_mut()
                    .zip(&by.turned)
                    .for_each(|(sum, derivative)| *sum += derivative);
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

    /// The log likelihood of the draw, with its derivatives in the draw's own unknowns.
    #[inline(always)]
    fn all_relations<S: Simd>(&mut self, simd: S, gradient: &mut [f32]) -> f64 {
        let Structure { nodes, dim, .. } = *self.target.unknowns;
        self.lay_out_coordinates();
        self.by_coordinates.fill(0.0);
        gradient.fill(0.0);
        let mut sum = 0.0;
        for relation in 0..self.target.unknowns.relations() {
            let at = self.target.unknowns.relation(relation);
            self.predictors(simd, &at);
            self.add_terms(simd, relation, &at);
            sum += self.likelihood(simd, relation, &at, gradient);
            sum += self.derivatives_of_terms(simd, relation, &at, gradient);
            self.backward(simd, &at, gradient);
        }
        for (k, run) in self.by_coordinates.chunks_exact(padded(nodes)).enumerate() {
            (0..nodes).for_each(|i| gradient[i * dim + k] += run[i]);
        }
        sum
    }
}

impl Density for Evaluator<'_> {
    fn evaluate(&mut self, free: &[f32], gradient: &mut [f32]) -> f64 {
        let target = self.target;
        target.state(free, &mut self.draw);
        let mut sum = vectorised!(simd => self.all_relations(simd, gradient));
        target.chain_rule(free, &self.draw, gradient);
        for ((derivative, &x), prior) in gradient.iter_mut().zip(free).zip(&self.free_priors) {
            let (log_density, of_prior) = log_prior(*prior, x);
            sum += f64::from(log_density);
            *derivative += of_prior;
        }
        if target.correlated.is_some() {
            let mut pulls = vec![0.0; target.unknowns.node_scale()];
            sum += target.shared_squares(free, &mut pulls) / 2.0;
            gradient.iter_mut().zip(pulls).for_each(|(derivative, pull)| *derivative -= pull);
        }
        sum
    }
}
