//! The sampler's unknowns: their priors, and how the model's own follow from them.
//!
//! The sampler moves in unknowns whose prior has no scale to learn: each position is Z B plus its scale times a
//! standard normal, each effect and each row of B likewise, and each scale is known by its log.

use super::dyads::Dyads;
use super::reparameterisation::Reparameterisation;
use crate::model::draws::{RelationPlaces, Unknowns};
use crate::model::{CorrelatedPrior, Model, NormalPrior, Posterior, Prior, log_half_cauchy};
use crate::network::Ties;

/// A model, as the sampler takes it.
pub struct Target<'a> {
    pub model: Model<'a>,
    pub unknowns: Unknowns,
    pub dyads: Dyads,
    /// One for each relation.
    pub reparameterisations: Vec<Reparameterisation>,
    /// If the positions' prior carries columns of the terms, their standard normals are correlated. The coefficients of
    /// those columns have the positions' own scale, so that where there are no hidden groups they cannot imitate a term.
    pub correlated: Option<CorrelatedPrior>,
}

/// The log prior density of one of the sampler's unknowns, up to a constant, and its derivative.
#[inline(always)]
pub fn log_prior(prior: Prior, x: f32) -> (f32, f32) {
    match prior {
        Prior::Normal(normal) => normal.at(x),
        Prior::Hierarchical => NormalPrior::STANDARD.at(x),
        Prior::HalfCauchy => log_half_cauchy(x),
    }
}

impl<'a> Target<'a> {
    /// `start` is an approximate posterior of the same model.
    pub fn new(model: Model<'a>, ties: &Ties, start: &Posterior) -> Self {
        let (unknowns, dyads) = (Unknowns(model.structure()), Dyads::new(&model, ties));
        let of_relation = |relation: usize| Reparameterisation::new(ties, &dyads, start, relation);
        Self {
            model,
            unknowns,
            reparameterisations: (0..unknowns.relations()).map(of_relation).collect(),
            dyads,
            correlated: model
                .term_covariates
                .map(|columns| CorrelatedPrior::new(columns, &vec![1.0; columns.rows()], 1.0)),
        }
    }

    /// How much less the sum of the squares of the positions' standard normals counts for, by their correlation. Half the
    /// derivative of that is taken off `image`.
    pub fn shared_squares(&self, free: &[f32], image: &mut [f32]) -> f64 {
        self.correlated.as_ref().map_or(0.0, |prior| prior.subtract(free, self.unknowns.dim, image))
    }

    /// Whether a place is not that of an offset's theta, which the sampler moves to no effect.
    pub fn is_learnt(&self, at: &RelationPlaces, place: usize) -> bool {
        !at.terms.contains(&place)
            || self.model.terms.columns[place - at.terms.start].offset.is_none()
    }

    /// One for each unknown. An idle place is a standard normal, and touches nothing.
    pub fn priors(&self) -> Vec<Prior> {
        let mut priors = vec![Prior::Hierarchical; self.unknowns.count()];
        for (block, places) in self.unknowns.blocks() {
            for (entry, prior) in priors[places].iter_mut().enumerate() {
                *prior = self.unknowns.prior(block, entry);
            }
        }
        priors
    }

    /// Writes the unknowns as the model states them, but for the reparameterisation. A local scale there is its product with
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
        draw[global] = self.model.node_scale.unwrap_or(free[global].exp());
        for local in unknowns.local_scales() {
            draw[local] = self.model.node_scale.unwrap_or((free[global] + free[local]).exp());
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
        let (offsets, columns, values) = self.model.covariates.parts();
        (offsets[i] as usize..offsets[i + 1] as usize)
            .map(move |at| (columns[at] as usize, values[at]))
    }

    fn state_relation(&self, relation: usize, free: &[f32], draw: &mut [f32]) {
        let (unknowns, at) = (&self.unknowns, self.unknowns.relation(relation));
        let (distance, _) = unknowns.distance_of(relation, free[at.distance]);
        draw[at.distance] = distance;
        let thetas = self.model.terms.thetas(&free[at.terms.clone()], unknowns.role(relation));
        draw[at.terms.clone()].copy_from_slice(&thetas);
        let shape = unknowns.likelihood_of(relation).family().constrained(&free[at.shape.clone()]);
        draw[at.shape].copy_from_slice(&shape);
        let (positions, rest) = draw.split_at_mut(unknowns.node_scale());
        for &first in &at.effects[..unknowns.halves()] {
            let scale = f32::from(unknowns.effects) * free[first].exp();
            let own = &mut rest[first - positions.len()..];
            own[0] = scale;
            for (effect, position) in own[1..].iter_mut().zip(positions.chunks_exact(unknowns.dim))
            {
                *effect =
                    scale * *effect - distance * position.iter().map(|x| x * x).sum::<f32>() / 2.0;
            }
        }
        if let Some(regression) = at.effect_regression {
            let [senders, receivers] = at.effects;
            for node in 1..=unknowns.nodes {
                draw[receivers + node] += free[regression] * draw[senders] * free[senders + node];
            }
        }
    }

    /// Turns the derivatives in a draw's unknowns into those in the sampler's own.
    pub fn chain_rule(&self, free: &[f32], draw: &[f32], derivatives: &mut [f32]) {
        let unknowns = &self.unknowns;
        let (dim, global) = (unknowns.dim, unknowns.node_scale());
        for relation in 0..unknowns.relations() {
            let at = unknowns.relation(relation);
            let (distance, mut by_distance) = (draw[at.distance], 0.0);
            let of_receivers = at
                .effect_regression
                .map(|_| derivatives[at.effects[1] + 1..][..unknowns.nodes].to_vec());
            for &first in &at.effects[..unknowns.halves()] {
                for (i, effect) in (first + 1..).take(unknowns.nodes).enumerate() {
                    let by_effect = derivatives[effect];
                    for k in i * dim..(i + 1) * dim {
                        derivatives[k] -= distance * draw[k] * by_effect;
                        by_distance -= draw[k] * draw[k] * by_effect / 2.0;
                    }
                    derivatives[effect] *= draw[first];
                    derivatives[first] += derivatives[effect] * free[effect];
                }
            }
            if let Some((regression, of_receivers)) = at.effect_regression.zip(of_receivers) {
                let senders = at.effects[0];
                for (effect, by_receiver) in (senders + 1..).zip(of_receivers) {
                    let by_product = by_receiver * draw[senders];
                    derivatives[regression] += by_product * free[effect];
                    derivatives[effect] += by_product * free[regression];
                    derivatives[senders] += by_product * free[regression] * free[effect];
                }
            }
            derivatives[at.distance] =
                by_distance * unknowns.distance_of(relation, free[at.distance]).1;
            let mut by_shape: Vec<f64> =
                derivatives[at.shape.clone()].iter().map(|&x| x.into()).collect();
            unknowns
                .likelihood_of(relation)
                .family()
                .chain_rule(&free[at.shape.clone()], &mut by_shape);
            derivatives[at.shape].iter_mut().zip(by_shape).for_each(|(slot, x)| *slot = x as f32);
        }
        // Scales a row's derivatives, and returns that in the log of its scale.
        let of_row = |derivatives: &mut [f32], first: usize, scale: f32| {
            let row = &mut derivatives[first..first + dim];
            row.iter_mut().for_each(|derivative| *derivative *= scale);
            row.iter().zip(&free[first..]).map(|(derivative, x)| derivative * x).sum::<f32>()
        };
        let (rows, scales) = (unknowns.coefficients().start, unknowns.coefficient_scales());
        for i in 0..unknowns.nodes {
            for (k, value) in self.covariates_of(i) {
                (0..dim).for_each(|c| {
                    derivatives[rows + k * dim + c] += value * derivatives[i * dim + c]
                });
            }
            let local = unknowns.local_scales().nth(i);
            let by_log_scale = of_row(derivatives, i * dim, draw[local.unwrap_or(global)]);
            local
                .into_iter()
                .chain([global])
                .filter(|_| self.model.node_scale.is_none())
                .for_each(|at| derivatives[at] += by_log_scale);
        }
        for k in 0..unknowns.covariates {
            let by_log_scale = of_row(derivatives, rows + k * dim, draw[scales.start + k]);
            derivatives[scales.start + k] += by_log_scale;
            derivatives[scales.end - 1] += by_log_scale;
        }
    }
}
