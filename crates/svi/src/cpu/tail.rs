//! The parameters that belong to no row: intercepts, global precisions, noise and affinities.

use crate::layout::{Level, Pass};
use crate::objective::Objective;
use crate::parameters::{distance, noise_variance};
use calsm_model::model::horseshoe::Gamma;
use calsm_model::model::regression::TERM_PRIOR_SD;
use calsm_model::network::Likelihood;
use rayon::prelude::*;

/// What a pass sums over its pairs.
#[derive(Clone, Default)]
pub struct PairSums {
    /// Without the normal's log of its variance.
    pub likelihood: f64,
    pub by_intercept_mean: f64,
    pub by_intercept_variance: f64,
    pub by_distance: f64,
    /// The slopes in the entries of M: its diagonal, then its cross entries. None for the identity.
    pub by_affinity: Vec<f64>,
    pub by_terms: Vec<f64>,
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
        for (sums, parts) in
            [(&mut self.by_affinity, &other.by_affinity), (&mut self.by_terms, &other.by_terms)]
        {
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
    let (layout, prior) = (objective.layout(), f64::from(objective.intercept_variance()));
    let (mean, log_sd) = (f64::from(flat[pass.intercept]), f64::from(flat[pass.intercept + 1]));
    let variance = (2.0 * log_sd).exp();
    gradient[pass.intercept] = (sums.by_intercept_mean - mean / prior) as f32;
    gradient[pass.intercept + 1] =
        (1.0 + variance * (2.0 * sums.by_intercept_variance - 1.0 / prior)) as f32;
    let mut elbo = sums.likelihood + log_sd - (mean * mean + variance) / (2.0 * prior);

    if pass.likelihood == Likelihood::Normal {
        let own = &objective.relations.list[pass.relation];
        let count = own.edges as f64 * f64::from(own.power * objective.power);
        let (log, noise) = (f64::from(flat[pass.noise]), f64::from(noise_variance(pass, flat)));
        gradient[pass.noise] =
            (-(sums.likelihood + count / 2.0) * log.exp() / noise - log / prior) as f32;
        elbo -= (count * noise.ln() + log * log / prior) / 2.0;
    }
    if layout.distance {
        let log_odds = f64::from(flat[pass.distance]);
        let growth = f64::from(distance(&layout, pass, flat).1);
        gradient[pass.distance] = (sums.by_distance * growth - log_odds / prior) as f32;
        elbo -= log_odds * log_odds / (2.0 * prior);
    }
    let precision = f64::from(layout.affinity_precision());
    for entry in 0..pass.affinity_len {
        let away =
            f64::from(flat[pass.affinity + entry] - layout.affinity_centre(pass.relation, entry));
        gradient[pass.affinity + entry] = (sums.by_affinity[entry] - precision * away) as f32;
        elbo -= precision * away * away / 2.0;
    }
    let precision = f64::from(TERM_PRIOR_SD).powi(-2);
    for (at, by_theta) in (pass.terms..).zip(&sums.by_terms) {
        let theta = f64::from(flat[at]);
        gradient[at] = (by_theta - precision * theta) as f32;
        elbo -= precision * theta * theta / 2.0;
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
            gradient[at..at + 2]
                .copy_from_slice(&global.gradient(count, sums.spread).map(|slope| slope as f32));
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
