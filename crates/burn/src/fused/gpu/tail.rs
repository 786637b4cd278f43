//! The parameters that belong to no row: intercepts, global precisions, shapes, affinities and terms.

use super::horseshoe::gamma_terms;
use super::likelihood::sigmoid;
use super::shape::{Shape, THREADS, status, sum};
use super::tables::sign;
use calsm_model::model::Block;

use calsm_svi::layout::{Layout, Level, Pass};
use cubecl::prelude::*;

/// That of the normal prior of a block, whose entries all have the same.
fn precision_of(layout: Layout, block: Block) -> f32 {
    layout.normal_prior(block, 0).precision
}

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

/// Adds a pass's share to the derivative at `at`, after that of the pass from the relation's other end. The
/// pass that closes the relation adds the prior's too, and returns the square of the whole.
#[cube]
fn add_derivative(
    gradient: &mut Array<f32>,
    at: usize,
    share: f32,
    of_prior: f32,
    #[comptime] pass: Pass,
) -> f32 {
    let mut derivative = share;
    let mut square = 0.0f32;
    if comptime!(pass.half > 0) {
        derivative += gradient[at];
    }
    if comptime!(pass.closes) {
        derivative += of_prior;
        square = derivative * derivative;
    }
    gradient[at] = derivative;
    square
}

/// After each pass, one cube adds up the sums in a fixed tree, and one thread takes the ELBO and the
/// gradient's norm further. After the last it counts the step. `fresh` starts a new tally.
#[cube(launch)]
pub fn tail(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    sums: &Array<f32>,
    gradient: &mut Array<f32>,
    fixed_precision: f32,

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
            let first_of_shape = comptime!(pass.affinity_len + layout.terms);
            let mut at = comptime!(pass.affinity) + entry;
            let mut centre = 0.0f32;
            let mut precision =
                f32::new(comptime!(precision_of(layout, Block::Affinity(pass.relation))));
            if entry >= first_of_shape {
                at = comptime!(pass.shape) + entry - first_of_shape;
                precision = comptime!(precision_of(layout, Block::Shape(pass.relation)));
            } else if entry >= comptime!(pass.affinity_len) {
                precision = comptime!(precision_of(layout, Block::Terms(pass.relation)));
            } else if entry < comptime!(layout.alike_dims()) {
                centre = scale;
            } else if entry < comptime!(layout.dim) {
                centre = comptime!(-scale);
            }
            let away = parameters[at] - centre;
            totals[comptime!(sum::SQUARED_NORM * THREADS) + unit] +=
                add_derivative(gradient, at, share, -(away * precision), pass);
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
        let intercept_prior =
            comptime!(precision_of(layout, Block::Intercept(pass.relation)).recip());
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
        squared_norm += add_derivative(gradient, at, by_mean, -mean / intercept_prior, pass);
        squared_norm += add_derivative(
            gradient,
            comptime!(at + 1),
            by_log_sd,
            1.0 - variance / intercept_prior,
            pass,
        );
        if comptime!(layout.distance) {
            let log_odds = parameters[comptime!(pass.distance)];
            let precision = comptime!(precision_of(layout, Block::Distance(pass.relation)));
            let growth = comptime!(layout.affinity_scale(pass.relation))
                * sigmoid(log_odds)
                * sigmoid(-log_odds);
            squared_norm += add_derivative(
                gradient,
                comptime!(pass.distance),
                totals[comptime!(sum::DISTANCE * THREADS)] * growth,
                -log_odds * precision,
                pass,
            );
            elbo -= log_odds * log_odds * precision * comptime!(closes / 2.0);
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
            if comptime!(shape.layout.has_fixed_scale) {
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
