//! The parameters that belong to no row: intercepts, global precisions, shapes, affinities and terms.

use crate::layout::{Level, Pass};
use crate::objective::Objective;
use crate::parameters::{distance, shape};
use calsm_model::model::Block;
use calsm_model::model::horseshoe::Gamma;

use calsm_model::model::terms::TermColumn;
use rayon::prelude::*;

/// What a pass sums over its pairs.
#[derive(Clone, Default)]
pub struct PairSums {
    /// Without the likelihood's normaliser.
    pub likelihood: f64,
    pub by_intercept_mean: f64,
    pub by_intercept_variance: f64,
    pub by_distance: f64,
    /// The derivatives in the entries of M: its diagonal, then its cross entries. None for the identity.
    pub by_affinity: Vec<f64>,
    pub by_terms: Vec<f64>,
    pub by_shape: Vec<f64>,
}

/// What rows under one global precision sum to.
#[derive(Clone, Copy, Default)]
pub struct PriorSums {
    /// Their entropies, and the terms of their local precisions.
    pub elbo: f64,
    /// The sum of each row's local precision times its expected squared distance from its centre.
    pub spread: f64,
}

impl PairSums {
    pub fn plus(mut self, other: &Self) -> Self {
        self.likelihood += other.likelihood;
        self.by_intercept_mean += other.by_intercept_mean;
        self.by_intercept_variance += other.by_intercept_variance;
        self.by_distance += other.by_distance;
        for (sums, parts) in [
            (&mut self.by_affinity, &other.by_affinity),
            (&mut self.by_terms, &other.by_terms),
            (&mut self.by_shape, &other.by_shape),
        ] {
            sums.resize(parts.len(), 0.0);
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        }
        self
    }

    /// In order, so that it does not depend on the threads.
    pub fn total(blocks: impl IndexedParallelIterator<Item = Self>) -> Self {
        blocks.collect::<Vec<Self>>().iter().fold(Self::default(), Self::plus)
    }
}

impl PriorSums {
    pub fn total(blocks: impl IndexedParallelIterator<Item = Self>) -> Self {
        let add = |sum: Self, part: &Self| Self {
            elbo: sum.elbo + part.elbo,
            spread: sum.spread + part.spread,
        };
        blocks.collect::<Vec<Self>>().iter().fold(Self::default(), add)
    }
}

/// The terms of a relation's own parameters and of its likelihood.
fn relation(
    objective: &Objective,
    pass: &Pass,
    sums: &PairSums,
    flat: &[f32],
    gradient: &mut [f32],
) -> f64 {
    let (layout, index, family) = (objective.layout(), pass.relation, pass.likelihood.family());
    let power = f64::from(objective.power_of(index));
    let mut by_shape = vec![0.0; pass.shape_places().len()];
    let frequencies = &objective.data.relations[index].frequencies;
    let normaliser = family.normaliser(frequencies, &shape(pass, flat), &mut by_shape);
    by_shape
        .iter_mut()
        .zip(&sums.by_shape)
        .for_each(|(sum, of_pairs)| *sum = power * *sum + of_pairs);
    family.chain_rule(&flat[pass.shape_places()], &mut by_shape);
    let by_distance = [sums.by_distance * f64::from(distance(&layout, pass, flat).1)];

    // An offset's parameter touches no pair.
    let of_term =
        |(column, &sum): (&TermColumn, &f64)| if column.offset.is_some() { 0.0 } else { sum };
    let by_terms: Vec<f64> =
        objective.terms.columns.iter().zip(&sums.by_terms).map(of_term).collect();

    // The intercept's variance adds its entropy, and its part of the prior.
    let precision = f64::from(layout.normal_prior(Block::Intercept(index), 0).precision);
    let log_sd = f64::from(flat[pass.intercept + 1]);
    let variance = (2.0 * log_sd).exp();
    gradient[pass.intercept + 1] =
        (1.0 + variance * (2.0 * sums.by_intercept_variance - precision)) as f32;
    let mut elbo = sums.likelihood + power * normaliser + log_sd - precision * variance / 2.0;
    for (block, first, of_likelihood) in [
        (Block::Intercept(index), pass.intercept, &[sums.by_intercept_mean][..]),
        (Block::Shape(index), pass.shape, &by_shape),
        (Block::Distance(index), pass.distance, &by_distance[..usize::from(layout.distance)]),
        (Block::Affinity(index), pass.affinity, &sums.by_affinity),
        (Block::Terms(index), pass.terms, &by_terms),
    ] {
        for (entry, of_likelihood) in of_likelihood.iter().enumerate() {
            let (log_prior, of_prior) = layout.normal_prior(block, entry).at(flat[first + entry]);
            gradient[first + entry] = (of_likelihood + f64::from(of_prior)) as f32;
            elbo += f64::from(log_prior);
        }
    }
    elbo
}

/// The terms of `count` coordinates under the global precision at `at`, or under a `fixed` one.
fn global(
    at: usize,
    count: usize,
    fixed: Option<f32>,
    sums: &PriorSums,
    flat: &[f32],
    gradient: &mut [f32],
) -> f64 {
    let count = count as f64;
    match fixed.map(f64::from) {
        _ if count == 0.0 => 0.0,
        Some(precision) => sums.elbo + (count * precision.ln() - precision * sums.spread) / 2.0,
        None => {
            let global = Gamma::from_logs(flat[at], flat[at + 1]);
            gradient[at..at + 2].copy_from_slice(
                &global.gradient(count, sums.spread).map(|derivative| derivative as f32),
            );
            sums.elbo + global.elbo(count) - global.mean() * sums.spread / 2.0
        }
    }
}

/// Fills the gradient of the tail, and returns the whole ELBO.
pub fn terms(
    objective: &Objective,
    passes: &[(PairSums, PriorSums)],
    levels: &[PriorSums; 2],
    flat: &[f32],
    gradient: &mut [f32],
) -> f64 {
    let layout = objective.layout();
    let mut elbo = 0.0;
    for (pass, halves) in
        layout.passes().step_by(layout.halves()).zip(passes.chunks(layout.halves()))
    {
        let sums = halves.iter().fold(PairSums::default(), |sum, half| sum.plus(&half.0));
        elbo += relation(objective, &pass, &sums, flat, gradient);
    }
    for (level, sums) in [Level::Nodes, Level::Covariates].into_iter().zip(levels) {
        let count = layout.rows(level) * layout.dim;
        elbo += global(
            layout.level(level).global,
            count,
            objective.fixed_precision(level),
            sums,
            flat,
            gradient,
        );
    }
    for (pass, (_, sums)) in layout.passes().zip(passes) {
        elbo += global(pass.own.precision, layout.effect_count(), None, sums, flat, gradient);
    }
    elbo
}
