//! Kernels with one thread for each number written: sparse products, moments, noise and AdamW.
//! Neighbouring threads take neighbouring lanes of a row, so their loads coalesce.

use super::segments::{locate, row_total};
use super::shape::{LAUNCH_PERIOD, Shape, THREADS, status};
use calsm_svi::layout::Level;
use calsm_svi::noise::{HASH_FIRST, HASH_SECOND, STRIDE};
use calsm_svi::optimiser::EPSILON;
use cubecl::prelude::*;

#[cube]
fn thread() -> usize {
    CUBE_POS * THREADS + UNIT_POS as usize
}

/// Every kernel signs that it ran. CubeCL skips one that it cannot compile or find memory for, and
/// tells nobody, so the host checks this count against its own. Launches run in order, so one thread's
/// plain write is enough.
#[cube]
pub fn sign(state: &mut Array<f32>) {
    if CUBE_POS == 0 && UNIT_POS == 0 {
        let count = state[status::LAUNCHES] + 1.0;
        state[status::LAUNCHES] = select(count < comptime!(LAUNCH_PERIOD as f32), count, 0.0);
    }
}

/// The table of B: means, then the variance.
#[cube(launch)]
pub fn coefficients(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    table: &mut Array<f32>,
    #[comptime] shape: Shape,
) {
    sign(state);
    let dim = comptime!(shape.layout.dim);
    let (row, lane) = (thread() / (dim + 1), thread() % (dim + 1));
    if row < comptime!(shape.layout.covariates) {
        if lane < dim {
            table[thread()] = parameters
                [comptime!(shape.layout.level(Level::Covariates).mean.start) + row * dim + lane];
        } else {
            table[thread()] = f32::exp(
                2.0 * parameters
                    [comptime!(shape.layout.level(Level::Covariates).log_sd.start) + row],
            );
        }
    }
}

/// Each segment of a sparse matrix times a table, the variance lane by the entries' squares.
#[cube(launch)]
pub fn sparse_product(
    state: &mut Array<f32>,
    index: &Array<u32>,
    columns: &Array<u32>,
    values: &Array<f32>,
    table: &Array<f32>,
    partials: &mut Array<f32>,
    segments: u32,
    #[comptime] rows: usize,
    #[comptime] dim: usize,
) {
    sign(state);
    let (segment, lane) = (thread() / (dim + 1), thread() % (dim + 1));
    if segment < segments as usize {
        let (_row, offset, _listed, start, end) = locate(index, segment, 0, rows);
        let mut total = 0.0f32;
        for entry in offset + start..offset + end {
            let z = values[entry];
            total +=
                select(lane == dim, z * z, z) * table[columns[entry] as usize * (dim + 1) + lane];
        }
        partials[thread()] = total;
    }
}

/// Each node's moments. Z B is added to them, or else left in `centres` for the prior.
#[cube(launch)]
pub fn moments(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    index: &Array<u32>,
    partials: &Array<f32>,
    centres: &mut Array<f32>,
    table: &mut Array<f32>,
    #[comptime] shape: Shape,
) {
    sign(state);
    let dim = comptime!(shape.layout.dim);
    let (node, lane) = (thread() / (dim + 3), thread() % (dim + 3));
    if node < comptime!(shape.layout.nodes) {
        let mut value = 0.0f32;
        if lane < dim {
            value = parameters[node * dim + lane];
        } else if lane == dim {
            value = f32::exp(
                2.0 * parameters[comptime!(shape.layout.level(Level::Nodes).log_sd.start) + node],
            );
        } else if comptime!(shape.layout.effects) {
            if lane == dim + 1 {
                value = parameters[comptime!(shape.layout.pass(0).own.mean) + node];
            } else {
                value =
                    f32::exp(2.0 * parameters[comptime!(shape.layout.pass(0).own.log_sd) + node]);
            }
        }
        if lane <= dim {
            if comptime!(shape.centres_added) {
                value += row_total(index, partials, node, lane, comptime!(dim + 1));
            }
            if comptime!(shape.centres_prior) {
                centres[node * (dim + 1) + lane] =
                    row_total(index, partials, node, lane, comptime!(dim + 1));
            }
        }
        table[thread()] = value;
    }
}

#[cube]
fn hash(word: u32) -> u32 {
    let first = (word ^ (word >> 16)) * HASH_FIRST;
    let second = (first ^ (first >> 15)) * HASH_SECOND;
    second ^ (second >> 16)
}

/// Draws of each coordinate and node effect, with the noise of `svi::noise`. The row after the last
/// node's starts with the intercept's draws.
#[cube(launch)]
pub fn draws(
    state: &mut Array<f32>,
    parameters: &Array<f32>,
    moments: &Array<f32>,
    table: &mut Array<f32>,
    key: u32,
    #[comptime] shape: Shape,
) {
    sign(state);
    let (nodes, dim, draws) =
        (comptime!(shape.layout.nodes), comptime!(shape.layout.dim), comptime!(shape.draws));
    let (node, number) = (thread() / ((dim + 1) * draws), thread() % ((dim + 1) * draws));
    let coordinate = number / draws;
    if node <= nodes {
        let slot = number / 32 * 16 + number % 16;
        let bits = hash(hash(key + node as u32) + slot as u32 * STRIDE);
        let radius = f32::sqrt(-2.0 * f32::ln((f32::cast_from(bits >> 16) + 0.5) / 65536.0));
        let angle =
            (f32::cast_from(bits & 0xffff) - 32767.5) * comptime!(std::f32::consts::TAU / 65536.0);
        let noise = radius * select(number % 32 < 16, f32::cos(angle), f32::sin(angle));
        if node == nodes {
            let tail = comptime!(shape.layout.tail());
            table[thread()] = parameters[tail] + f32::exp(parameters[tail + 1]) * noise;
        } else {
            let (row, effect) = (node * (dim + 3), coordinate == dim);
            let mean = moments[row + select(effect, dim + 1, coordinate)];
            table[thread()] = mean + f32::sqrt(moments[row + select(effect, dim + 2, dim)]) * noise;
        }
    }
}

/// The rule of `svi::optimiser::Update`, with the norm that the last kernel left on the device.
#[cube(launch)]
pub fn adamw(
    state: &mut Array<f32>,
    gradient: &Array<f32>,
    parameters: &mut Array<f32>,
    first: &mut Array<f32>,
    second: &mut Array<f32>,
    best: &mut Array<f32>,
    first_decay: f32,
    second_decay: f32,
    clip_norm: f32,
    shrink: f32,
    rate: f32,
    second_scale: f32,
    keep_best: u32,
) {
    sign(state);
    let at = thread();
    if at < parameters.len() {
        if keep_best == 1 {
            best[at] = parameters[at];
        }
        let norm = state[status::NORM];
        if norm >= 0.0 {
            let g = gradient[at] * select(norm > clip_norm, clip_norm / norm, 1.0);
            let mean = first[at] * first_decay + g * (1.0 - first_decay);
            let square = second[at] * second_decay + g * g * (1.0 - second_decay);
            first[at] = mean;
            second[at] = square;
            parameters[at] = parameters[at] * shrink
                + rate * mean / (f32::sqrt(square) * second_scale + EPSILON);
        }
    }
}
