//! The parameters that belong to no row: intercepts, global precisions, noise and affinities.

use super::horseshoe::gamma_terms;
use super::pairs::sigmoid;
use super::shape::{Shape, THREADS, status, sum};
use super::tables::sign;
use calsm_model::model::regression::TERM_PRIOR_SD;
use calsm_model::network::Likelihood;
use calsm_svi::layout::{LEAST_NOISE, Level, Pass};
use cubecl::prelude::*;

/// A global precision's terms. Writes its gradient, and returns (ELBO, that gradient's squared norm).
#[cube]
fn global_terms(
    parameters: &Array<f32>,
    gradient: &mut Array<f32>,
    spread: f32,
    #[comptime] at: usize,
    #[comptime] count: usize,
) -> (f32, f32) {
    let (mean, elbo, by_shape, by_rate) =
        gamma_terms(parameters[at], parameters[at + 1], comptime!(count as f32), spread);
    gradient[at] = by_shape;
    gradient[at + 1] = by_rate;
    (elbo - mean * spread / 2.0, by_shape * by_shape + by_rate * by_rate)
}

/// By its bits, since a shader compiler may assume that no float is infinite.
#[cube]
fn is_finite(x: f32) -> bool {
    (u32::reinterpret(x) & 0x7f80_0000) != 0x7f80_0000
}

/// Adds a pass's share to the slope at `at`, after that of the pass from the relation's other end. The
/// pass that closes the relation adds the prior's too, and returns the square of the whole.
#[cube]
fn add_slope(
    gradient: &mut Array<f32>,
    at: usize,
    share: f32,
    of_prior: f32,
    #[comptime] pass: Pass,
) -> f32 {
    let mut slope = share;
    let mut square = 0.0f32;
    if comptime!(pass.half > 0) {
        slope += gradient[at];
    }
    if comptime!(pass.closes) {
        slope += of_prior;
        square = slope * slope;
    }
    gradient[at] = slope;
    square
}

/// After each pass, one cube adds up the sums in a fixed tree, and one thread takes the ELBO and the
/// gradient's norm further. After the last it counts the step. `fresh` starts a new tally, and `edges`
/// is the number of the relation's edges times their power.
#[cube(launch)]
pub fn tail(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    sums: &Array<f32>,
    gradient: &mut Array<f32>,
    fixed_precision: f32,
    intercept_prior: f32,
    edges: f32,
    fresh: u32,
    #[comptime] shape: Shape,
    #[comptime] pass: Pass,
) {
    sign(state);
    let (node_cubes, layout) = (comptime!(shape.cubes(Level::Nodes)), comptime!(shape.layout));
    let cubes =
        comptime!(node_cubes + if pass.is_last { shape.cubes(Level::Covariates) } else { 0 });
    let (unit, closes) = (UNIT_POS as usize, comptime!(f32::from(pass.closes)));
    // Each level's sums, a lane for each thread.
    let mut totals = SharedMemory::<f32>::new(comptime!(2 * sum::COUNT * THREADS));
    for k in 0..comptime!(2 * sum::COUNT) {
        totals[k * THREADS + unit] = 0.0;
    }
    for cube in range_stepped(unit, cubes, THREADS) {
        for k in 0..sum::COUNT {
            totals[(cube / node_cubes).min(1) * comptime!(sum::COUNT * THREADS)
                + k * THREADS
                + unit] += sums[cube * sum::COUNT + k];
        }
    }
    if comptime!(shape.point_estimates(pass) > 0) {
        let (entries, scale) = (
            comptime!(shape.point_estimates(pass)),
            comptime!(layout.affinity_scale(pass.relation)),
        );
        for entry in range_stepped(unit, entries, THREADS) {
            let mut share = 0.0f32;
            for cube in 0..node_cubes {
                share += sums[comptime!(shape.affinity_sums()) + cube * entries + entry];
            }
            let at = comptime!(pass.affinity) + entry;
            let mut away = parameters[at];
            let mut precision = f32::new(comptime!(layout.affinity_precision()));
            if entry >= comptime!(pass.affinity_len) {
                precision = comptime!(TERM_PRIOR_SD.powi(-2));
            } else if entry < comptime!(layout.alike_dims()) {
                away -= scale;
            } else if entry < comptime!(layout.dim) {
                away += scale;
            }
            totals[comptime!(sum::SQUARED_NORM * THREADS) + unit] +=
                add_slope(gradient, at, share, -(away * precision), pass);
            totals[comptime!(sum::ELBO * THREADS) + unit] -=
                away * away * precision * comptime!(closes / 2.0);
        }
    }
    for level in 1..comptime!(THREADS.ilog2() as usize + 1) {
        sync_cube();
        let half = THREADS.runtime() >> level;
        if unit < half {
            for k in 0..comptime!(2 * sum::COUNT) {
                let other = totals[k * THREADS + unit + half];
                totals[k * THREADS + unit] += other;
            }
        }
    }
    if unit == 0 {
        let (at, likelihood) =
            (comptime!(pass.intercept), totals[comptime!(sum::LIKELIHOOD * THREADS)]);
        let (mean, log_sd) = (parameters[at], parameters[comptime!(at + 1)]);
        let variance = f32::exp(2.0 * log_sd);
        let mut elbo = likelihood
            + totals[comptime!(sum::ELBO * THREADS)]
            + totals[comptime!((sum::COUNT + sum::ELBO) * THREADS)]
            + (log_sd - (mean * mean + variance) / (2.0 * intercept_prior)) * closes;
        let mut squared_norm = totals[comptime!(sum::SQUARED_NORM * THREADS)]
            + totals[comptime!((sum::COUNT + sum::SQUARED_NORM) * THREADS)];
        let (by_mean, by_log_sd) = (
            totals[comptime!(sum::INTERCEPT_MEAN * THREADS)],
            2.0 * variance * totals[comptime!(sum::INTERCEPT_VARIANCE * THREADS)],
        );
        squared_norm += add_slope(gradient, at, by_mean, -mean / intercept_prior, pass);
        squared_norm += add_slope(
            gradient,
            comptime!(at + 1),
            by_log_sd,
            1.0 - variance / intercept_prior,
            pass,
        );
        if comptime!(pass.likelihood == Likelihood::Normal) {
            let log = parameters[comptime!(pass.noise)];
            let noise = LEAST_NOISE + f32::exp(log);
            let growth = f32::exp(log) / noise;
            squared_norm += add_slope(
                gradient,
                comptime!(pass.noise),
                -likelihood * growth,
                -edges * growth / 2.0 - log / intercept_prior,
                pass,
            );
            elbo -=
                (edges * f32::ln(noise) + log * log / intercept_prior) * comptime!(closes / 2.0);
        }
        if comptime!(layout.distance) {
            let log_odds = parameters[comptime!(pass.distance)];
            let growth = comptime!(layout.affinity_scale(pass.relation))
                * sigmoid(log_odds)
                * sigmoid(-log_odds);
            squared_norm += add_slope(
                gradient,
                comptime!(pass.distance),
                totals[comptime!(sum::DISTANCE * THREADS)] * growth,
                -log_odds / intercept_prior,
                pass,
            );
            elbo -= log_odds * log_odds / intercept_prior * comptime!(closes / 2.0);
        }
        if comptime!(layout.effects) {
            let spread = totals[comptime!(sum::EFFECT_SPREAD * THREADS)];
            let (terms, square) = global_terms(
                parameters,
                gradient,
                spread,
                comptime!(pass.own.precision),
                comptime!(layout.nodes),
            );
            elbo += terms;
            squared_norm += square;
        }
        if comptime!(!pass.is_first) {
            elbo += state[status::STEP_ELBO];
            squared_norm += state[status::STEP_SQUARED_NORM];
        }
        state[status::STEP_ELBO] = elbo;
        state[status::STEP_SQUARED_NORM] = squared_norm;

        if comptime!(pass.is_last) {
            let (spread, count) =
                (totals[comptime!(sum::SPREAD * THREADS)], comptime!(layout.nodes * layout.dim));
            if comptime!(shape.fixed_precision) {
                elbo += (comptime!(count as f32) * f32::ln(fixed_precision)
                    - fixed_precision * spread)
                    / 2.0;
            } else {
                let (terms, square) = global_terms(
                    parameters,
                    gradient,
                    spread,
                    comptime!(layout.level(Level::Nodes).global),
                    count,
                );
                elbo += terms;
                squared_norm += square;
            }
            if comptime!(layout.covariates > 0) {
                let spread = totals[comptime!((sum::COUNT + sum::SPREAD) * THREADS)];
                let (terms, square) = global_terms(
                    parameters,
                    gradient,
                    spread,
                    comptime!(layout.level(Level::Covariates).global),
                    comptime!(layout.covariates * layout.dim),
                );
                elbo += terms;
                squared_norm += square;
            }
            count_step(state, elbo, squared_norm, fresh);
        }
    }
}

#[cube]
fn count_step(state: &mut Array<f32>, elbo: f32, squared_norm: f32, fresh: u32) {
    if fresh == 1 {
        state[status::ELBO] = 0.0;
        state[status::TAKEN] = 0.0;
        state[status::SKIPPED] = 0.0;
    }
    if is_finite(elbo) && is_finite(squared_norm) {
        state[status::ELBO] += elbo;
        state[status::TAKEN] += 1.0;
        state[status::NORM] = f32::sqrt(squared_norm);
    } else {
        state[status::SKIPPED] += 1.0;
        state[status::NORM] = -1.0;
    }
}
