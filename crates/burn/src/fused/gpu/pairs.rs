//! The pair likelihood and its gradient. A cube takes one segment of one node's partners.
//!
//! For each tile of partners it loads their rows into shared memory lane by lane, so the loads
//! coalesce; then each thread scores one partner, or one draw of one; then each thread sums one
//! coordinate of the gradient.

use super::likelihood::{Pair, sigmoid, softplus, term};
use super::segments::locate;
use super::shape::{Shape, derivative};
use super::tables::sign;
use super::terms;
use calsm_model::model::Likelihood as Law;
use calsm_model::network::NON_EDGE;
use calsm_svi::layout::Pass;
use cubecl::prelude::*;

#[cube]
fn contains(entries: &Array<u32>, offset: usize, length: usize, node: u32) -> bool {
    let mut low = offset;
    let mut high = offset + length;
    while low < high {
        let middle = low + (high - low) / 2;
        if entries[middle] & comptime!(!NON_EDGE) < node {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    let mut found = false;
    if low < offset + length {
        found = entries[low] & comptime!(!NON_EDGE) == node;
    }
    found
}

/// Row k of T x, for the vector at `at`, or of T' x if `transposed`. `transform` holds T's diagonal and
/// then its cross entries.
#[cube]
fn turned(
    transform: &SharedMemory<f32>,
    x: &SharedMemory<f32>,
    at: usize,
    k: usize,
    #[comptime] dim: usize,
    #[comptime] transposed: bool,
) -> f32 {
    let partner = usize::min(k ^ 1, comptime!(dim - 1));
    let cross = if transposed { transform[dim + partner] } else { transform[dim + k] };
    transform[k] * x[at + k] + cross * x[at + partner]
}

/// `gathered` is the table of draws, or the terms' table and then each entry's value, unless each edge is a one. The weights
/// have the power and the mean over draws folded in. With two sides, `index` ends with each node's rank,
/// marked on the second side, and then each side's nodes.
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
    marked_weight: f32,
    shift_weight: f32,
    #[comptime] shape: Shape,
    #[comptime] pass: Pass,
) {
    sign(state);
    let (nodes, dim, draws) =
        (comptime!(shape.layout.nodes), comptime!(shape.layout.dim), comptime!(shape.draws));
    let (width, tile) = (comptime!(shape.gathered_width()), comptime!(shape.partners_a_tile()));
    let (stride, slots) = (comptime!(width | 1), comptime!(draws.max(2)));
    let (threads, two_mode) = (comptime!(shape.threads), comptime!(shape.sides[0] > 0));
    let is_identity = comptime!(pass.affinity_len == 0);
    // The node's own row follows its partners'.
    let mut rows = SharedMemory::<f32>::new(comptime!((tile + 1) * stride));
    let mut coefficients = SharedMemory::<f32>::new(comptime!(tile * slots));
    let mut partners = SharedMemory::<u32>::new(tile);
    let mut weights = SharedMemory::<f32>::new(tile);
    let mut by_mean = SharedMemory::<f32>::new(dim);
    // T, which is M' at a source and M at a target, and T times the node's own mean.
    let mut transform = SharedMemory::<f32>::new(comptime!(2 * dim));
    let mut mirror = SharedMemory::<f32>::new(dim);
    let mut scalars = SharedMemory::<f32>::new(comptime!(derivative::COUNT * threads));
    let (unit, own) = (UNIT_POS as usize, comptime!(tile * stride));

    if CUBE_POS < segments as usize {
        let ranks = comptime!(2 * nodes + 2) + segments as usize;
        let mut rank = 0u32;
        let mut shifted = shift_count as usize;
        if two_mode {
            rank = index[ranks + index[comptime!(2 * nodes + 2) + CUBE_POS] as usize];
            shifted *= select(
                rank < NON_EDGE,
                comptime!(shape.laps(0) as u32),
                comptime!(shape.laps(1) as u32),
            ) as usize;
        }
        let (node, offset, listed, start, end) = locate(index, CUBE_POS, shifted, nodes);
        let tail = comptime!(pass.intercept);
        let (intercept, intercept_variance) =
            (parameters[tail], f32::exp(2.0 * parameters[tail + 1]));
        let at = node * (dim + 3);
        let variance = moments[at + dim];
        let mut effect = 0.0f32;
        let mut effect_variance = 0.0f32;
        if comptime!(shape.layout.effects) {
            effect = parameters[comptime!(pass.own.mean) + node];
            effect_variance = f32::exp(2.0 * parameters[comptime!(pass.own.log_sd) + node]);
        }
        for lane in range_stepped(unit, width, threads) {
            rows[own + lane] = if comptime!(draws == 0) {
                moments[at + lane]
            } else {
                gathered[node * width + lane]
            };
        }
        for k in range_stepped(unit, dim, threads) {
            by_mean[k] = 0.0;
            transform[k] = 1.0;
            transform[dim + k] = 0.0;
            if comptime!(!is_identity) {
                transform[k] = parameters[comptime!(pass.affinity) + k];
            }
            if comptime!(pass.affinity_len > dim) {
                if k ^ 1 < dim {
                    transform[dim + k] =
                        parameters[comptime!(pass.affinity + dim) + (k ^ comptime!(1 - pass.half))];
                }
            }
        }
        sync_cube();
        for k in range_stepped(unit, dim, threads) {
            mirror[k] = turned(&transform, &rows, own, k, dim, false);
        }
        let mut squared_norm = 0.0f32;
        if is_identity {
            squared_norm = comptime!(dim as f32);
        } else {
            for k in 0..comptime!(2 * dim) {
                squared_norm += transform[k] * transform[k];
            }
        }
        let mut distance = 0.0f32;
        if comptime!(shape.layout.distance) {
            distance = comptime!(shape.layout.affinity_scale(pass.relation))
                * sigmoid(parameters[comptime!(pass.distance)]);
        }
        let mut length = 0.0f32;
        for k in 0..dim {
            length += moments[at + k] * moments[at + k];
        }
        let noise = comptime!(dim as f32) * variance;
        let mut by_distance = 0.0f32;
        let mut by_length = 0.0f32;
        let mut by_square = 0.0f32;
        let mut by_variance = 0.0f32;
        let mut by_effect = 0.0f32;
        let mut by_effect_variance = 0.0f32;
        let mut by_intercept_variance = 0.0f32;
        let mut elbo = 0.0f32;
        let term_count = comptime!(shape.layout.terms);
        let mut term_values = Array::<f32>::new(comptime!(term_count.max(1)));
        let mut by_terms = Array::<f32>::new(comptime!(term_count.max(1)));
        let mut thetas = Array::<f32>::new(comptime!(term_count.max(1)));
        for k in 0..term_count {
            let parameter = parameters[comptime!(pass.terms) + k];
            thetas[k] = terms::theta(
                gathered,
                k,
                parameter,
                comptime!(shape.terms),
                comptime!(shape.layout.role(pass.relation)),
            );
            by_terms[k] = 0.0;
        }
        let shape_len = comptime!(pass.likelihood.shape_len());
        let mut by_shape = Array::<f32>::new(comptime!(shape_len.max(1)));
        for k in 0..shape_len {
            by_shape[k] = 0.0;
        }

        for first in range_stepped(start, end, tile) {
            let count = usize::min(end - first, tile);
            if unit < count {
                let place = first + unit;
                if place < listed {
                    let entry = entries[offset + place];
                    partners[unit] = entry;
                    weights[unit] = select(entry < NON_EDGE, edge_weight, marked_weight);
                } else {
                    let shift = shifts[(place - listed) % shift_count as usize];
                    let mut other =
                        (shift + comptime!(nodes as u32) - node as u32) % comptime!(nodes as u32);
                    let mut weight = shift_weight;
                    if two_mode {
                        let (period, first_size, second_size) = (
                            comptime!(shape.period() as u32),
                            comptime!(shape.sides[0] as u32),
                            comptime!(shape.sides[1] as u32),
                        );
                        let lap = (place - listed) as u32 / shift_count;
                        let theirs = (shift + period - (rank & comptime!(!NON_EDGE)) % period)
                            % period
                            + lap * period;
                        other = node as u32;
                        if theirs < select(rank < NON_EDGE, second_size, first_size) {
                            other = index[ranks
                                + nodes
                                + (theirs + select(rank < NON_EDGE, first_size, 0u32)) as usize];
                        } else {
                            weight = 0.0;
                        }
                    }
                    partners[unit] = other | NON_EDGE;
                    weight = select(other == node as u32, 0.0, weight);
                    weights[unit] = select(contains(entries, offset, listed, other), 0.0, weight);
                }
            }
            sync_cube();
            for cell in range_stepped(unit, count * width, threads) {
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
                    let mut mu = intercept + effect;
                    let mut v = intercept_variance + effect_variance;
                    if comptime!(shape.layout.effects) {
                        let j = (partners[unit] & comptime!(!NON_EDGE)) as usize;
                        mu += parameters[comptime!(pass.other.mean) + j];
                        v += f32::exp(2.0 * parameters[comptime!(pass.other.log_sd) + j]);
                    }
                    if comptime!(term_count > 0) {
                        let j = (partners[unit] & comptime!(!NON_EDGE)) as usize;
                        let source = if comptime!(pass.half == 0) { node } else { j };
                        let target = if comptime!(pass.half == 0) { j } else { node };
                        for k in 0..term_count {
                            term_values[k] =
                                terms::value(gathered, k, source, target, comptime!(shape.terms));
                            mu += thetas[k] * term_values[k];
                        }
                    }
                    let mut product = 0.0f32;
                    let mut other_length = 0.0f32;
                    let mut own_square = 0.0f32;
                    let mut other_square = 0.0f32;
                    for k in 0..dim {
                        let (a, b) = (mirror[k], rows[other + k]);
                        let received = if is_identity {
                            b
                        } else {
                            turned(&transform, &rows, other, k, dim, true)
                        };
                        product += a * b;
                        other_length += b * b;
                        own_square += a * a;
                        other_square += received * received;
                    }
                    let other_variance = rows[other + dim];
                    let other_spread = other_square + squared_norm * other_variance;
                    let other_noise = comptime!(dim as f32) * other_variance;
                    let of_square = variance * (length + noise / 2.0);
                    let of_squares =
                        of_square + other_variance * (other_length + other_noise / 2.0);
                    mu += product - distance * (length + noise + other_length + other_noise) / 2.0;
                    v += variance * other_spread + other_variance * own_square;
                    v += distance
                        * (distance * of_squares - 2.0 * (variance + other_variance) * product);
                    let mut value = y;
                    if comptime!(pass.likelihood != Law::Bernoulli) {
                        value = 0.0;
                        if first + unit < listed {
                            value =
                                gathered[comptime!(shape.term_floats()) + offset + first + unit];
                        }
                    }
                    let mut back = 0.0f32;
                    if comptime!(pass.likelihood == Law::Reciprocal) {
                        // The reverse arc has the same parts, with the ends changed over.
                        let j = (partners[unit] & comptime!(!NON_EDGE)) as usize;
                        let mut back_product = 0.0f32;
                        let mut back_variance =
                            intercept_variance + variance * other_variance * squared_norm;
                        for k in 0..dim {
                            let a = turned(&transform, &rows, own, k, dim, true);
                            let b = turned(&transform, &rows, other, k, dim, false);
                            back_product += a * rows[other + k];
                            back_variance += variance * b * b + other_variance * a * a;
                        }
                        back_variance += distance
                            * (distance * of_squares
                                - 2.0 * (variance + other_variance) * back_product);
                        back = intercept + back_product
                            - distance * (length + noise + other_length + other_noise) / 2.0;
                        if comptime!(shape.layout.effects) {
                            back += parameters[comptime!(pass.other.mean) + node]
                                + parameters[comptime!(pass.own.mean) + j];
                            back_variance +=
                                f32::exp(2.0 * parameters[comptime!(pass.other.log_sd) + node])
                                    + f32::exp(2.0 * parameters[comptime!(pass.own.log_sd) + j]);
                        }
                        let source = if comptime!(pass.half == 0) { j } else { node };
                        let target = if comptime!(pass.half == 0) { node } else { j };
                        for k in 0..term_count {
                            back += thetas[k]
                                * terms::value(gathered, k, source, target, comptime!(shape.terms));
                        }
                        back += back_variance / 2.0;
                    }
                    // A pair that counts for nothing may be a node with itself, whose rate could overflow.
                    let pair = Pair {
                        value,
                        weight,
                        mean: select(weight > 0.0, mu, 0.0),
                        h: select(weight > 0.0, v / 2.0, 0.0),
                        back,
                    };
                    let (own_term, of_mean, of_h) = term(&pair, parameters, &mut by_shape, pass);
                    let (by_mu, by_v) = (weight * of_mean, weight * of_h / 2.0);
                    elbo += weight * own_term;
                    coefficients[unit] =
                        by_mu - 2.0 * distance * (variance + other_variance) * by_v;
                    for k in 0..term_count {
                        by_terms[k] += by_mu * term_values[k];
                    }
                    by_square += 2.0 * by_v * other_variance;
                    by_variance += by_v
                        * (other_spread + distance * (distance * (length + noise) - 2.0 * product))
                        - by_mu * distance * comptime!(dim as f32 / 2.0);
                    by_length += distance * (2.0 * distance * variance * by_v - by_mu);
                    by_distance += 2.0 * by_v * (distance * of_square - variance * product)
                        - by_mu * (length + noise) / 2.0;
                    by_effect += by_mu;
                    by_effect_variance += by_v;
                    by_intercept_variance += by_v;
                }
                sync_cube();
                for k in range_stepped(unit, dim, threads) {
                    let mut total = by_mean[k];
                    for e in 0..count {
                        total += coefficients[e] * rows[e * stride + k];
                    }
                    by_mean[k] = total;
                }
            } else {
                for cell in range_stepped(unit, count * draws, threads) {
                    let (e, s) = (cell / draws, cell % draws);
                    let (weight, y) = (weights[e], select(partners[e] < NON_EDGE, 1.0f32, 0.0f32));
                    let (beta, own_effect) =
                        (gathered[nodes * width + s], rows[own + dim * draws + s]);
                    let mut logit = beta + own_effect + rows[e * stride + dim * draws + s];
                    // A draw's derivative in its variance is (draw - mean) / (2 variance).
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
                for k in range_stepped(unit, dim, threads) {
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

        let out = CUBE_POS * comptime!(shape.derivative_width(pass));
        // Each pair is seen from both ends, hence the halves.
        for k in 0..comptime!(term_count + shape_len) {
            if k < term_count {
                scalars[unit] =
                    by_terms[k] * terms::learnt_share(gathered, k, comptime!(shape.terms)) / 2.0;
            } else {
                scalars[unit] = by_shape[k - term_count] / 2.0;
            }
            sync_cube();
            if unit == 0 {
                let mut total = 0.0f32;
                for other in 0..threads {
                    total += scalars[other];
                }
                partials[out + comptime!(dim + derivative::COUNT + pass.affinity_len) + k] = total;
            }
            sync_cube();
        }
        scalars[comptime!(derivative::VARIANCE * threads) + unit] = by_variance;
        scalars[comptime!(derivative::EFFECT_MEAN * threads) + unit] = by_effect;
        scalars[comptime!(derivative::EFFECT_VARIANCE * threads) + unit] = by_effect_variance;
        scalars[comptime!(derivative::INTERCEPT_VARIANCE * threads) + unit] =
            by_intercept_variance / 2.0;
        scalars[comptime!(derivative::ELBO * threads) + unit] = elbo / 2.0;
        scalars[comptime!(derivative::SQUARE * threads) + unit] = by_square;
        scalars[comptime!(derivative::LENGTH * threads) + unit] = by_length;
        scalars[comptime!(derivative::DISTANCE * threads) + unit] = by_distance;
        sync_cube();
        if unit < derivative::COUNT {
            let mut total = 0.0f32;
            for other in 0..threads {
                total += scalars[unit * threads + other];
            }
            partials[out + dim + unit] = total;
            scalars[unit * threads] = total;
        }
        sync_cube();

        // So far `by_mean` lacks the variance's share, and is the derivative in T times the mean.
        let square_derivative = scalars[comptime!(derivative::SQUARE * threads)];
        for k in range_stepped(unit, dim, threads) {
            // The pair's other end sees its mean too, hence the half.
            let by_row = by_mean[k] / 2.0 + square_derivative * mirror[k];
            let (entries_at, pull) =
                (out + comptime!(dim + derivative::COUNT), square_derivative * variance / 2.0);
            if comptime!(!is_identity) {
                partials[entries_at + k] = by_row * rows[own + k] + pull * transform[k];
            }
            if comptime!(pass.affinity_len > dim) {
                if k ^ 1 < dim {
                    partials[entries_at + dim + (k ^ comptime!(1 - pass.half))] =
                        by_row * rows[own + (k ^ 1)] + pull * transform[dim + k];
                } else {
                    partials[entries_at + dim + k] = 0.0;
                }
            }
            by_mean[k] += square_derivative * mirror[k];
        }
        sync_cube();
        for k in range_stepped(unit, dim, threads) {
            partials[out + k] = turned(&transform, &by_mean, 0, k, dim, true)
                + scalars[comptime!(derivative::LENGTH * threads)] * moments[at + k];
        }
    }
}
