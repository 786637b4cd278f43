//! The prior and entropy terms with their gradients, for the rows of a level.

use super::segments::row_total;
use super::shape::{Shape, derivative, sum};
use super::tables::sign;
use calsm_svi::layout::{Level, Pass};
use cubecl::prelude::*;

/// `Gamma::elbo` and `Gamma::gradient` from Stirling's series at shape + 4, in a form that keeps its
/// digits when the shape is in the millions: (mean, ELBO, derivative in the log shape, in the log rate).
#[cube]
pub fn gamma_terms(log_shape: f32, log_rate: f32, count: f32, spread: f32) -> (f32, f32, f32, f32) {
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

/// A pass's effects: writes their gradient, and returns (entropy, spread, that gradient's squared norm).
#[cube]
fn effect_terms(
    parameters: &Array<f32>,
    gradient: &mut Array<f32>,
    row: usize,
    by_effect: f32,
    by_variance: f32,
    #[comptime] pass: Pass,
) -> (f32, f32, f32) {
    let (mean_at, log_sd_at) = (comptime!(pass.own.mean) + row, comptime!(pass.own.log_sd) + row);
    let prior = f32::exp(
        parameters[comptime!(pass.own.precision)] - parameters[comptime!(pass.own.precision + 1)],
    );
    let (mean, log_sd) = (parameters[mean_at], parameters[log_sd_at]);
    let variance = f32::exp(2.0 * log_sd);
    let (by_mean, by_log_sd) =
        (by_effect - prior * mean, 1.0 + variance * (2.0 * by_variance - prior));
    gradient[mean_at] = by_mean;
    gradient[log_sd_at] = by_log_sd;
    (log_sd, mean * mean + variance, by_mean * by_mean + by_log_sd * by_log_sd)
}

/// A cube takes a few rows. `index` and `partials` give the derivatives in their moments. For the nodes,
/// `table` holds the prior's centres if it has any, and is left as the gradient with respect to Z B.
///
/// The nodes are visited after each pass. Until the last, which brings in their prior, the derivatives in
/// their moments are carried in `gradient`.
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
    #[comptime] level: Level,
    #[comptime] pass: Pass,
) {
    sign(state);
    let (dim, d, nodes) = (
        comptime!(shape.layout.dim),
        comptime!(shape.layout.dim as f32),
        comptime!(level == Level::Nodes),
    );
    let (per_cube, stride, threads) =
        (comptime!(shape.rows_a_cube()), comptime!((dim + 1) | 1), comptime!(shape.threads));
    let width = comptime!(if nodes { shape.derivative_width(pass) } else { dim + 1 });
    let (centred, carries) =
        (comptime!(nodes && shape.centres_prior), comptime!(nodes && !pass.is_first));
    let (means, log_sds) = (
        comptime!(shape.layout.level(level).mean.start),
        comptime!(shape.layout.level(level).log_sd.start),
    );
    let mut residuals = SharedMemory::<f32>::new(comptime!(per_cube * stride));
    let mut precisions = SharedMemory::<f32>::new(per_cube);
    let mut totals = SharedMemory::<f32>::new(comptime!(sum::COUNT * threads));
    let (unit, first) = (UNIT_POS as usize, CUBE_POS * per_cube);

    if first < comptime!(shape.layout.rows(level)) {
        let count = usize::min(comptime!(shape.layout.rows(level)) - first, per_cube);
        for cell in range_stepped(unit, count * dim, threads) {
            let mut residual = parameters[means + first * dim + cell];
            if centred {
                residual -= table[(first + cell / dim) * (dim + 1) + cell % dim];
            }
            residuals[cell / dim * stride + cell % dim] = residual;
        }
        for k in 0..sum::COUNT {
            totals[k * threads + unit] = 0.0;
        }
        sync_cube();

        let mut squared_norm = 0.0f32;
        if unit < count {
            let row = first + unit;
            let mut elbo = 0.0f32;
            let mut by_variance = row_total(index, partials, row, dim, width);
            if carries {
                by_variance += gradient[log_sds + row];
            }
            if comptime!(pass.is_last) {
                let log_sd = parameters[log_sds + row];
                let variance = f32::exp(2.0 * log_sd);
                let mut spread = d * variance;
                if centred {
                    spread += d * table[row * (dim + 1) + dim];
                }
                for k in 0..dim {
                    spread += residuals[unit * stride + k] * residuals[unit * stride + k];
                }
                elbo += d * log_sd;
                let mut precision = fixed_precision;
                if comptime!(!(nodes && shape.layout.has_fixed_scale)) {
                    let at = comptime!(shape.layout.level(level).global);
                    precision = f32::exp(parameters[at] - parameters[comptime!(at + 1)]);
                }
                if comptime!(shape.layout.has_local_scales(level)) {
                    let (log_shape, log_rate) = (
                        comptime!(shape.layout.level(level).log_shape.start) + row,
                        comptime!(shape.layout.level(level).log_rate.start) + row,
                    );
                    let (local, terms, by_shape, by_rate) = gamma_terms(
                        parameters[log_shape],
                        parameters[log_rate],
                        d,
                        spread * precision,
                    );
                    gradient[log_shape] = by_shape;
                    gradient[log_rate] = by_rate;
                    squared_norm += by_shape * by_shape + by_rate * by_rate;
                    elbo += terms;
                    spread *= local;
                    precision *= local;
                }
                let by_log_sd = d + variance * (2.0 * by_variance - precision * d);
                gradient[log_sds + row] = by_log_sd;
                squared_norm += by_log_sd * by_log_sd;
                precisions[unit] = precision;
                if centred {
                    table[row * (dim + 1) + dim] = -precision * d / 2.0;
                } else if comptime!(nodes && shape.centres_added) {
                    table[row * (dim + 1) + dim] = by_variance;
                }
                totals[comptime!(sum::SPREAD * threads) + unit] = spread;
            } else {
                gradient[log_sds + row] = by_variance;
            }

            if nodes {
                let by_effect = row_total(
                    index,
                    partials,
                    row,
                    comptime!(dim + derivative::EFFECT_MEAN),
                    width,
                );
                totals[comptime!(sum::LIKELIHOOD * threads) + unit] =
                    row_total(index, partials, row, comptime!(dim + derivative::ELBO), width);
                totals[comptime!(sum::INTERCEPT_MEAN * threads) + unit] = by_effect / 2.0;
                totals[comptime!(sum::DISTANCE * threads) + unit] =
                    row_total(index, partials, row, comptime!(dim + derivative::DISTANCE), width);
                totals[comptime!(sum::INTERCEPT_VARIANCE * threads) + unit] = row_total(
                    index,
                    partials,
                    row,
                    comptime!(dim + derivative::INTERCEPT_VARIANCE),
                    width,
                );
                if comptime!(shape.layout.effects) {
                    let by_own_variance = row_total(
                        index,
                        partials,
                        row,
                        comptime!(dim + derivative::EFFECT_VARIANCE),
                        width,
                    );
                    let (entropy, spread, square) =
                        effect_terms(parameters, gradient, row, by_effect, by_own_variance, pass);
                    elbo += entropy;
                    squared_norm += square;
                    totals[comptime!(sum::EFFECT_SPREAD * threads) + unit] = spread;
                }
            }
            totals[comptime!(sum::ELBO * threads) + unit] = elbo;
        }
        sync_cube();

        for cell in range_stepped(unit, count * dim, threads) {
            let (r, k, at) = (cell / dim, cell % dim, means + first * dim + cell);
            let mut upstream = row_total(index, partials, first + r, k, width);
            if carries {
                upstream += gradient[at];
            }
            if comptime!(pass.is_last) {
                let pull = precisions[r] * residuals[r * stride + k];
                gradient[at] = upstream - pull;
                squared_norm += (upstream - pull) * (upstream - pull);
                if centred {
                    table[(first + r) * (dim + 1) + k] = pull;
                } else if comptime!(nodes && shape.centres_added) {
                    table[(first + r) * (dim + 1) + k] = upstream;
                }
            } else {
                gradient[at] = upstream;
            }
        }
        if comptime!(nodes && shape.point_estimates(pass) > 0) {
            let entries = comptime!(shape.point_estimates(pass));
            for entry in range_stepped(unit, entries, threads) {
                let mut total = 0.0f32;
                for row in first..first + count {
                    total += row_total(
                        index,
                        partials,
                        row,
                        comptime!(dim + derivative::COUNT) + entry,
                        width,
                    );
                }
                sums[comptime!(shape.affinity_sums()) + CUBE_POS * entries + entry] = total;
            }
        }
        totals[comptime!(sum::SQUARED_NORM * threads) + unit] = squared_norm;
        sync_cube();
        if unit < sum::COUNT {
            let mut total = 0.0f32;
            for other in 0..threads {
                total += totals[unit * threads + other];
            }
            sums[(comptime!(if nodes { 0 } else { shape.cubes(Level::Nodes) }) + CUBE_POS)
                * sum::COUNT
                + unit] = total;
        }
    }
}
