//! The pair likelihood and its gradient. A cube takes one segment of one node's partners.
//!
//! For each tile of partners it loads their rows into shared memory lane by lane, so the loads
//! coalesce; then each thread scores one partner, or one draw of one; then each thread sums one
//! coordinate of the gradient.

use super::segments::locate;
use super::shape::{Shape, TILE_THREADS, slope};
use super::tables::sign;
use crate::svi::sampler::NON_EDGE;
use cubecl::prelude::*;

#[cube]
fn sigmoid(x: f32) -> f32 {
    let small = f32::exp(-f32::abs(x));
    select(x < 0.0, small, 1.0) / (1.0 + small)
}

/// A non-edge's term is tiny and its weight huge, so log(1 + small) comes from a series in
/// small / (2 + small), which keeps the digits that a GPU's logarithm would lose.
#[cube]
fn softplus(x: f32) -> f32 {
    let small = f32::exp(-f32::abs(x));
    let t = small / (2.0 + small);
    let s = t * t;
    f32::max(x, 0.0)
        + 2.0
            * t
            * (1.0 + s * (1.0 / 3.0 + s * (0.2 + s * (1.0 / 7.0 + s * (1.0 / 9.0 + s / 11.0)))))
}

#[cube]
fn contains(entries: &Array<u32>, offset: usize, length: usize, node: u32) -> bool {
    let mut low = offset;
    let mut high = offset + length;
    while low < high {
        let middle = low + (high - low) / 2;
        if entries[middle] < node {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    let mut found = false;
    if low < offset + length {
        found = entries[low] == node;
    }
    found
}

/// `gathered` is the table of draws, and is not read under the closed-form bound. `weights` are those
/// of an edge and of a non-edge, with the power and the mean over draws folded in.
#[cube(launch)]
pub fn likelihood(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    index: &Array<u32>,
    entries: &Array<u32>,
    shifts: &Array<u32>,
    moments: &Array<f32>,
    gathered: &Array<f32>,
    partials: &mut Array<f32>,
    segments: u32,
    shift_count: u32,
    edge_weight: f32,
    non_edge_weight: f32,
    #[comptime] shape: Shape,
) {
    sign(state);
    let (nodes, dim, draws) =
        (comptime!(shape.layout.nodes), comptime!(shape.layout.dim), comptime!(shape.draws));
    let (width, tile) = (comptime!(shape.gathered_width()), comptime!(shape.partners_a_tile()));
    let (stride, slots) = (comptime!(width | 1), comptime!(draws.max(2)));
    // The node's own row follows its partners'.
    let mut rows = SharedMemory::<f32>::new(comptime!((tile + 1) * stride));
    let mut coefficients = SharedMemory::<f32>::new(comptime!(tile * slots));
    let mut partners = SharedMemory::<u32>::new(tile);
    let mut weights = SharedMemory::<f32>::new(tile);
    let mut by_mean = SharedMemory::<f32>::new(dim);
    let mut scalars = SharedMemory::<f32>::new(comptime!(slope::COUNT * TILE_THREADS));
    let (unit, own) = (UNIT_POS as usize, comptime!(tile * stride));

    if CUBE_POS < segments as usize {
        let (node, offset, listed, start, end) =
            locate(index, CUBE_POS, shift_count as usize, nodes);
        let tail = comptime!(shape.layout.shared().start);
        let (intercept, intercept_variance) =
            (parameters[tail], f32::exp(2.0 * parameters[tail + 1]));
        let at = node * (dim + 3);
        let (variance, effect, effect_variance) =
            (moments[at + dim], moments[at + dim + 1], moments[at + dim + 2]);
        for lane in range_stepped(unit, width, TILE_THREADS) {
            rows[own + lane] = if comptime!(draws == 0) {
                moments[at + lane]
            } else {
                gathered[node * width + lane]
            };
        }
        for k in range_stepped(unit, dim, TILE_THREADS) {
            by_mean[k] = 0.0;
        }
        let mut by_variance = 0.0f32;
        let mut by_effect = 0.0f32;
        let mut by_effect_variance = 0.0f32;
        let mut by_intercept_variance = 0.0f32;
        let mut elbo = 0.0f32;

        for first in range_stepped(start, end, tile) {
            let count = usize::min(end - first, tile);
            if unit < count {
                let place = first + unit;
                if place < listed {
                    let entry = entries[offset + place];
                    partners[unit] = entry;
                    weights[unit] = select(entry < NON_EDGE, edge_weight, non_edge_weight);
                } else {
                    let other = (node as u32 + shifts[place - listed]) % comptime!(nodes as u32);
                    partners[unit] = other | NON_EDGE;
                    weights[unit] =
                        select(contains(entries, offset, listed, other), 0.0, non_edge_weight);
                }
            }
            sync_cube();
            for cell in range_stepped(unit, count * width, TILE_THREADS) {
                let (e, lane) = (cell / width, cell % width);
                let from = (partners[e] & comptime!(!NON_EDGE)) as usize * width + lane;
                rows[e * stride + lane] =
                    if comptime!(draws == 0) { moments[from] } else { gathered[from] };
            }
            sync_cube();

            if comptime!(draws == 0) {
                if unit < count {
                    let other = unit * stride;
                    let (weight, y) =
                        (weights[unit], select(partners[unit] < NON_EDGE, 1.0f32, 0.0f32));
                    let mut mu = intercept + effect + rows[other + dim + 1];
                    let mut own_square = 0.0f32;
                    let mut other_square = 0.0f32;
                    for k in 0..dim {
                        let (a, b) = (rows[own + k], rows[other + k]);
                        mu += a * b;
                        own_square += a * a;
                        other_square += b * b;
                    }
                    let other_variance = rows[other + dim];
                    let other_spread = other_square + comptime!(dim as f32) * other_variance;
                    let v = variance * other_spread
                        + other_variance * own_square
                        + intercept_variance
                        + effect_variance
                        + rows[other + dim + 2];
                    let p = sigmoid(mu + v / 2.0);
                    let (by_mu, by_v) = (weight * (y - p), -weight * p / 2.0);
                    coefficients[2 * unit] = by_mu;
                    coefficients[2 * unit + 1] = 2.0 * by_v * other_variance;
                    by_variance += by_v * other_spread;
                    by_effect += by_mu;
                    by_effect_variance += by_v;
                    by_intercept_variance += by_v;
                    elbo += weight * (y * mu - softplus(mu + v / 2.0));
                }
                sync_cube();
                for k in range_stepped(unit, dim, TILE_THREADS) {
                    let mut total = by_mean[k];
                    let mean = rows[own + k];
                    for e in 0..count {
                        total += coefficients[2 * e] * rows[e * stride + k]
                            + coefficients[2 * e + 1] * mean;
                    }
                    by_mean[k] = total;
                }
            } else {
                for cell in range_stepped(unit, count * draws, TILE_THREADS) {
                    let (e, s) = (cell / draws, cell % draws);
                    let (weight, y) = (weights[e], select(partners[e] < NON_EDGE, 1.0f32, 0.0f32));
                    let (beta, own_effect) =
                        (gathered[nodes * width + s], rows[own + dim * draws + s]);
                    let mut logit = beta + own_effect + rows[e * stride + dim * draws + s];
                    // A draw's slope in its variance is (draw - mean) / (2 variance).
                    let mut by_noise = 0.0f32;
                    for k in 0..dim {
                        let (a, b) = (rows[own + k * draws + s], rows[e * stride + k * draws + s]);
                        logit += a * b;
                        by_noise += (a - moments[at + k]) * b;
                    }
                    let by_logit = weight * (y - sigmoid(logit));
                    coefficients[cell] = by_logit;
                    by_variance += by_logit * by_noise / (2.0 * variance);
                    by_effect += by_logit;
                    if comptime!(shape.layout.effects) {
                        by_effect_variance +=
                            by_logit * (own_effect - effect) / (2.0 * effect_variance);
                    }
                    by_intercept_variance +=
                        by_logit * (beta - intercept) / (2.0 * intercept_variance);
                    elbo += weight * (y * logit - softplus(logit));
                }
                sync_cube();
                for k in range_stepped(unit, dim, TILE_THREADS) {
                    let mut total = by_mean[k];
                    for cell in 0..count * draws {
                        total += coefficients[cell]
                            * rows[cell / draws * stride + k * draws + cell % draws];
                    }
                    by_mean[k] = total;
                }
            }
            sync_cube();
        }

        // Each pair is seen from both ends, hence the halves.
        scalars[comptime!(slope::VARIANCE * TILE_THREADS) + unit] = by_variance;
        scalars[comptime!(slope::EFFECT_MEAN * TILE_THREADS) + unit] = by_effect;
        scalars[comptime!(slope::EFFECT_VARIANCE * TILE_THREADS) + unit] = by_effect_variance;
        scalars[comptime!(slope::INTERCEPT_VARIANCE * TILE_THREADS) + unit] =
            by_intercept_variance / 2.0;
        scalars[comptime!(slope::ELBO * TILE_THREADS) + unit] = elbo / 2.0;
        sync_cube();
        let out = CUBE_POS * comptime!(dim + slope::COUNT);
        for k in range_stepped(unit, dim, TILE_THREADS) {
            partials[out + k] = by_mean[k];
        }
        if unit < slope::COUNT {
            let mut total = 0.0f32;
            for other in 0..TILE_THREADS {
                total += scalars[unit * TILE_THREADS + other];
            }
            partials[out + dim + unit] = total;
        }
    }
}
