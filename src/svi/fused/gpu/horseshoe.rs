//! The prior and entropy terms with their gradients: the rows of a layer, and then the shared tail.

use super::segments::row_total;
use super::shape::{Shape, THREADS, TILE_THREADS, slope, status, sum};
use super::tables::sign;
use crate::svi::layout::{Layer, shared};
use cubecl::prelude::*;

/// `Gamma::elbo` and `Gamma::gradient` from Stirling's series at shape + 4, in a form that keeps its
/// digits when the shape is in the millions: (mean, ELBO, slope in the log shape, in the log rate).
#[cube]
fn gamma_terms(log_shape: f32, log_rate: f32, count: f32, spread: f32) -> (f32, f32, f32, f32) {
    let (a, mean) = (f32::exp(log_shape), f32::exp(log_shape - log_rate));
    let r = 1.0 / (a + 4.0);
    let r2 = r * r;
    let mut digamma_less_log = r2 * (r2 * (1.0 / 120.0 - r2 / 252.0) - 1.0 / 12.0) - r / 2.0;
    let mut trigamma_less_r = r2 * (0.5 + r * (1.0 / 6.0 + r2 * (r2 / 42.0 - 1.0 / 30.0)));
    let mut elbo = r * (1.0 / 12.0 + r2 * (r2 / 1260.0 - 1.0 / 360.0))
        + comptime!(std::f32::consts::TAU.ln() / 2.0 - 4.0);
    #[unroll]
    for k in 0..4u32 {
        let step = a + f32::cast_from(k);
        digamma_less_log -= 1.0 / step;
        trigamma_less_r += 1.0 / (step * step);
        elbo -= f32::ln(step);
    }
    let (best_shape, log) = ((count + 1.0) / 2.0, f32::ln(a + 4.0));
    elbo += 3.5 * log + best_shape * (log - log_rate) + (best_shape - a) * digamma_less_log
        - f32::ln(1.0 + mean);
    let pull = mean * (spread / 2.0 + 1.0 / (1.0 + mean));
    (
        mean,
        elbo,
        best_shape + (best_shape - a) * (a * trigamma_less_r - 4.0 * r) - pull,
        pull - best_shape,
    )
}

/// A cube takes a few rows. `index` and `partials` give the slopes in their moments. For the nodes,
/// `table` holds the prior's centres if it has any, and is left as the gradient with respect to Z B.
#[cube(launch)]
pub fn rows(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    index: &Array<u32>,
    partials: &Array<f32>,
    table: &mut Array<f32>,
    gradient: &mut Array<f32>,
    sums: &mut Array<f32>,
    fixed_precision: f32,
    #[comptime] shape: Shape,
    #[comptime] layer: Layer,
) {
    sign(state);
    let (dim, d, nodes) = (
        comptime!(shape.layout.dim),
        comptime!(shape.layout.dim as f32),
        comptime!(layer == Layer::Nodes),
    );
    let (per_cube, stride) = (comptime!(shape.rows_a_cube()), comptime!((dim + 1) | 1));
    let width = comptime!(dim + if nodes { slope::COUNT } else { 1 });
    let (centred, means, tail) = (
        comptime!(nodes && shape.centres_prior),
        comptime!(shape.layout.layer(layer).mean.start),
        comptime!(shape.layout.shared().start),
    );
    let mut residuals = SharedMemory::<f32>::new(comptime!(per_cube * stride));
    let mut precisions = SharedMemory::<f32>::new(per_cube);
    let mut totals = SharedMemory::<f32>::new(comptime!(sum::COUNT * TILE_THREADS));
    let (unit, first) = (UNIT_POS as usize, CUBE_POS * per_cube);

    if first < comptime!(shape.layout.rows(layer)) {
        let count = usize::min(comptime!(shape.layout.rows(layer)) - first, per_cube);
        for cell in range_stepped(unit, count * dim, TILE_THREADS) {
            let mut residual = parameters[means + first * dim + cell];
            if centred {
                residual -= table[(first + cell / dim) * (dim + 1) + cell % dim];
            }
            residuals[cell / dim * stride + cell % dim] = residual;
        }
        for k in 0..sum::COUNT {
            totals[k * TILE_THREADS + unit] = 0.0;
        }
        sync_cube();

        let mut squared_norm = 0.0f32;
        if unit < count {
            let row = first + unit;
            let log_sd = parameters[comptime!(shape.layout.layer(layer).log_sd.start) + row];
            let variance = f32::exp(2.0 * log_sd);
            let mut spread = d * variance;
            if centred {
                spread += d * table[row * (dim + 1) + dim];
            }
            for k in 0..dim {
                spread += residuals[unit * stride + k] * residuals[unit * stride + k];
            }
            let mut elbo = d * log_sd;
            let mut precision = fixed_precision;
            if comptime!(!(nodes && shape.fixed_precision)) {
                let global = f32::exp(
                    parameters[comptime!(tail + layer.global())]
                        - parameters[comptime!(tail + layer.global() + 1)],
                );
                let (log_shape, log_rate) = (
                    comptime!(shape.layout.layer(layer).log_shape.start) + row,
                    comptime!(shape.layout.layer(layer).log_rate.start) + row,
                );
                let (local, terms, by_shape, by_rate) =
                    gamma_terms(parameters[log_shape], parameters[log_rate], d, spread * global);
                gradient[log_shape] = by_shape;
                gradient[log_rate] = by_rate;
                squared_norm += by_shape * by_shape + by_rate * by_rate;
                elbo += terms;
                spread *= local;
                precision = local * global;
            }
            let by_variance = row_total(index, partials, row, dim, width);
            let by_log_sd = d + variance * (2.0 * by_variance - precision * d);
            gradient[comptime!(shape.layout.layer(layer).log_sd.start) + row] = by_log_sd;
            squared_norm += by_log_sd * by_log_sd;
            precisions[unit] = precision;
            if centred {
                table[row * (dim + 1) + dim] = -precision * d / 2.0;
            } else if comptime!(nodes && shape.centres_added) {
                table[row * (dim + 1) + dim] = by_variance;
            }

            if nodes {
                let by_effect =
                    row_total(index, partials, row, comptime!(dim + slope::EFFECT_MEAN), width);
                elbo += row_total(index, partials, row, comptime!(dim + slope::ELBO), width);
                totals[comptime!(sum::INTERCEPT_MEAN * TILE_THREADS) + unit] = by_effect / 2.0;
                totals[comptime!(sum::INTERCEPT_VARIANCE * TILE_THREADS) + unit] = row_total(
                    index,
                    partials,
                    row,
                    comptime!(dim + slope::INTERCEPT_VARIANCE),
                    width,
                );
                if comptime!(shape.layout.effects) {
                    let (mean_at, log_sd_at) = (
                        comptime!(shape.layout.effect_mean().start) + row,
                        comptime!(shape.layout.effect_log_sd().start) + row,
                    );
                    let prior = f32::exp(
                        parameters[comptime!(tail + shared::EFFECTS)]
                            - parameters[comptime!(tail + shared::EFFECTS + 1)],
                    );
                    let (mean, own_variance) =
                        (parameters[mean_at], f32::exp(2.0 * parameters[log_sd_at]));
                    let by_mean = by_effect - prior * mean;
                    let by_own_log_sd = 1.0
                        + own_variance
                            * (2.0
                                * row_total(
                                    index,
                                    partials,
                                    row,
                                    comptime!(dim + slope::EFFECT_VARIANCE),
                                    width,
                                )
                                - prior);
                    gradient[mean_at] = by_mean;
                    gradient[log_sd_at] = by_own_log_sd;
                    squared_norm += by_mean * by_mean + by_own_log_sd * by_own_log_sd;
                    elbo += parameters[log_sd_at];
                    totals[comptime!(sum::EFFECT_SPREAD * TILE_THREADS) + unit] =
                        mean * mean + own_variance;
                }
            }
            totals[comptime!(sum::ELBO * TILE_THREADS) + unit] = elbo;
            totals[comptime!(sum::SPREAD * TILE_THREADS) + unit] = spread;
        }
        sync_cube();

        for cell in range_stepped(unit, count * dim, TILE_THREADS) {
            let (r, k) = (cell / dim, cell % dim);
            let (upstream, pull) = (
                row_total(index, partials, first + r, k, width),
                precisions[r] * residuals[r * stride + k],
            );
            gradient[means + first * dim + cell] = upstream - pull;
            squared_norm += (upstream - pull) * (upstream - pull);
            if centred {
                table[(first + r) * (dim + 1) + k] = pull;
            } else if comptime!(nodes && shape.centres_added) {
                table[(first + r) * (dim + 1) + k] = upstream;
            }
        }
        totals[comptime!(sum::SQUARED_NORM * TILE_THREADS) + unit] = squared_norm;
        sync_cube();
        if unit < sum::COUNT {
            let mut total = 0.0f32;
            for other in 0..TILE_THREADS {
                total += totals[unit * TILE_THREADS + other];
            }
            sums[(comptime!(if nodes { 0 } else { shape.cubes(Layer::Nodes) }) + CUBE_POS)
                * sum::COUNT
                + unit] = total;
        }
    }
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

/// One cube adds up the layers' sums in a fixed tree, and one thread finishes the ELBO, the
/// gradient and its norm, and counts the step. `fresh` starts a new tally.
#[cube(launch)]
pub fn tail(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    sums: &Array<f32>,
    gradient: &mut Array<f32>,
    fixed_precision: f32,
    intercept_prior: f32,
    fresh: u32,
    #[comptime] shape: Shape,
) {
    sign(state);
    let (node_cubes, layout) = (comptime!(shape.cubes(Layer::Nodes)), comptime!(shape.layout));
    let (unit, at) = (UNIT_POS as usize, comptime!(layout.shared().start));
    // Each layer's sums, a lane for each thread.
    let mut totals = SharedMemory::<f32>::new(comptime!(2 * sum::COUNT * THREADS));
    for k in 0..comptime!(2 * sum::COUNT) {
        totals[k * THREADS + unit] = 0.0;
    }
    for cube in range_stepped(unit, comptime!(node_cubes + shape.cubes(Layer::Covariates)), THREADS)
    {
        for k in 0..sum::COUNT {
            totals[(cube / node_cubes).min(1) * comptime!(sum::COUNT * THREADS)
                + k * THREADS
                + unit] += sums[cube * sum::COUNT + k];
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
        let (mean, log_sd) = (parameters[at], parameters[at + 1]);
        let variance = f32::exp(2.0 * log_sd);
        let by_mean = totals[comptime!(sum::INTERCEPT_MEAN * THREADS)] - mean / intercept_prior;
        let by_log_sd = 1.0
            + variance
                * (2.0 * totals[comptime!(sum::INTERCEPT_VARIANCE * THREADS)]
                    - 1.0 / intercept_prior);
        gradient[at] = by_mean;
        gradient[at + 1] = by_log_sd;
        let mut elbo = totals[comptime!(sum::ELBO * THREADS)]
            + totals[comptime!((sum::COUNT + sum::ELBO) * THREADS)]
            + log_sd
            - (mean * mean + variance) / (2.0 * intercept_prior);
        let mut squared_norm = totals[comptime!(sum::SQUARED_NORM * THREADS)]
            + totals[comptime!((sum::COUNT + sum::SQUARED_NORM) * THREADS)]
            + by_mean * by_mean
            + by_log_sd * by_log_sd;

        let (spread, count) =
            (totals[comptime!(sum::SPREAD * THREADS)], comptime!(layout.nodes * layout.dim));
        if comptime!(shape.fixed_precision) {
            elbo += (comptime!(count as f32) * f32::ln(fixed_precision) - fixed_precision * spread)
                / 2.0;
        } else {
            let (terms, square) =
                global_terms(parameters, gradient, spread, comptime!(at + shared::NODES), count);
            elbo += terms;
            squared_norm += square;
        }
        if comptime!(layout.covariates > 0) {
            let spread = totals[comptime!((sum::COUNT + sum::SPREAD) * THREADS)];
            let (terms, square) = global_terms(
                parameters,
                gradient,
                spread,
                comptime!(at + shared::COVARIATES),
                comptime!(layout.covariates * layout.dim),
            );
            elbo += terms;
            squared_norm += square;
        }
        if comptime!(layout.effects) {
            let spread = totals[comptime!(sum::EFFECT_SPREAD * THREADS)];
            let (terms, square) = global_terms(
                parameters,
                gradient,
                spread,
                comptime!(at + shared::EFFECTS),
                comptime!(layout.nodes),
            );
            elbo += terms;
            squared_norm += square;
        }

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
}
