//! The likelihood by reparameterised draws, and its gradient. The lanes of a vector are draws.

use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table};
use super::{BLOCK, Sums, lane};
use crate::linalg::simd::*;
use crate::svi::noise;
use crate::svi::objective::Objective;
use crate::svi::sampler::Batch;
use rayon::prelude::*;

/// Ends taken at a time, give or take one node's.
const TILE: usize = 256;
/// Enough for the most draws that the settings allow.
const MOST_VECTORS: usize = 32;

#[derive(Clone, Copy)]
struct Kernel<'a> {
    pairing: &'a Pairing<'a>,
    positions: Rows<'a>,
    dim: usize,
    draws: usize,
    /// Vectors that hold one coordinate's draws.
    vectors: usize,
    /// The node effects' means and log sds, or empty.
    effects: [&'a [f32]; 2],
    intercept: (f32, f32),
    has_effects: bool,
    intercept_draws: &'a [Chunk],
}

pub fn likelihood(
    objective: &Objective,
    parameters: &[f32],
    batch: &Batch,
    positions: &Table,
    draws: &mut Table,
    slopes: &mut Table,
) -> Sums {
    let layout = objective.layout();
    let (tail, vectors) = (&parameters[layout.shared()], objective.draws.div_ceil(LANES));
    let (mean, sd, key) = (tail[0], tail[1].exp(), noise::node_key(batch.noise_key, layout.nodes));
    let mut intercept_draws = vec![[0.0; LANES]; vectors];
    vectorised!(simd => noise::fill(simd, key, 0, mean, sd, &mut intercept_draws));
    let kernel = Kernel {
        pairing: &Pairing::new(batch, objective.power / objective.draws as f32),
        positions: positions.view(),
        dim: layout.dim,
        draws: objective.draws,
        vectors,
        effects: [&parameters[layout.effect_mean()], &parameters[layout.effect_log_sd()]],
        intercept: (mean, sd * sd),
        has_effects: layout.effects,
        intercept_draws: &intercept_draws,
    };
    let stride = draws.stride;
    draws.blocks().for_each(|(first, rows)| {
        vectorised!(simd => match vectors {
            2 => Kernel { vectors: 2, ..kernel }.draw(simd, first, stride, rows),
            _ => kernel.draw(simd, first, stride, rows),
        })
    });
    let draws = draws.view();
    Sums::total(slopes.blocks().map_init(Tile::default, |tile, (first, rows)| {
        // The published settings get loops of known length.
        vectorised!(simd => match (kernel.dim, vectors, layout.effects) {
            (3, 2, false) => Kernel { dim: 3, vectors: 2, has_effects: false, ..kernel }.block(simd, draws, first, rows, tile),
            (5, 2, false) => Kernel { dim: 5, vectors: 2, has_effects: false, ..kernel }.block(simd, draws, first, rows, tile),
            _ => kernel.block(simd, draws, first, rows, tile),
        })
    }))
}

/// One end of a pair.
#[derive(Clone, Copy)]
struct End {
    node: u32,
    partner: u32,
    weight: f32,
    /// The weight of an edge, and zero for a non-edge.
    linked: f32,
}

/// Some ends, with the draws of each packed side by side so that no lane idles in the costly pass.
#[derive(Default)]
struct Tile {
    ends: Vec<End>,
    logits: Vec<f32>,
    sigmoids: Vec<f32>,
    softpluses: Vec<f32>,
}

#[inline(always)]
fn load_at<S: Simd>(simd: S, values: &[f32], at: usize) -> Floats<S> {
    Floats::from_slice(simd, &values[at..at + LANES])
}

impl Kernel<'_> {
    /// Draws the nodes that the batch touches.
    #[inline(always)]
    fn draw<S: Simd>(&self, simd: S, first: usize, stride: usize, rows: &mut [Chunk]) {
        let (mut touched, mut count) = ([0; BLOCK], 0);
        for i in first..first + rows.len() / stride {
            touched[count] = i;
            count += usize::from(self.pairing.touches(i));
        }
        for &i in &touched[..count] {
            let row = &mut rows[(i - first) * stride..][..stride];
            let key = noise::node_key(self.pairing.batch.noise_key, i);
            let moments = self.positions.row(i).as_flattened();
            let sd = moments[self.dim].sqrt();
            for (k, out) in row.chunks_exact_mut(self.vectors).enumerate() {
                let (mean, sd) =
                    if k < self.dim { (moments[k], sd) } else { (self.effects[0][i], self.effects[1][i].exp()) };
                noise::fill(simd, key, k, mean, sd, out);
            }
        }
    }

    /// Most nodes have a partner or two, so loops over one node's would mostly be mispredicted. These
    /// run over the ends of a whole block instead.
    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, draws: Rows, first: usize, rows: &mut [Chunk], tile: &mut Tile) -> Sums {
        rows.fill([0.0; LANES]);
        let (nodes, mut totals) = (first..first + rows.len() / self.positions.stride, [splat(simd, 0.0); 3]);
        let (mut partners, mut next) = (Partners::default(), first);
        while next < nodes.end {
            tile.ends.clear();
            while next < nodes.end && tile.ends.len() < TILE {
                let node = next as u32;
                self.pairing.each(next, &mut partners, |partner, weight, linked| {
                    tile.ends.push(End { node, partner, weight, linked })
                });
                next += 1;
            }
            self.logits(simd, draws, tile);
            let passes =
                chunks(&tile.logits).iter().zip(chunks_mut(&mut tile.sigmoids)).zip(chunks_mut(&mut tile.softpluses));
            for ((logits, sigmoids), softpluses) in passes.take((tile.ends.len() * self.draws).div_ceil(LANES)) {
                let (sigmoid, softplus) = sigmoid_softplus(load(simd, logits));
                sigmoid.store_array(sigmoids);
                softplus.store_array(softpluses);
            }
            self.slopes(simd, draws, tile, first, rows, &mut totals);
        }
        // A draw is mean + sd noise, so its slope in the variance is (draw - mean) / (2 variance).
        for (i, row) in nodes.zip(rows.chunks_exact_mut(self.positions.stride)) {
            let extra = &mut row.as_flattened_mut()[self.dim..];
            extra[lane::VARIANCE] /= 2.0 * self.positions.lane(i, self.dim);
            if self.has_effects {
                extra[lane::EFFECT_VARIANCE] /= 2.0 * (2.0 * self.effects[1][i]).exp();
            }
        }
        // Each pair is seen from both ends, hence the halves.
        let [value, by_intercept, by_intercept_noise] =
            [totals[0].reduce_sum(), totals[1].reduce_sum(), totals[2].reduce_sum()].map(|sum| f64::from(sum) / 2.0);
        Sums { elbo: value, parts: [by_intercept, by_intercept_noise / f64::from(2.0 * self.intercept.1)] }
    }

    #[inline(always)]
    fn logits<S: Simd>(&self, simd: S, draws: Rows, tile: &mut Tile) {
        let (dim, vectors, room) = (self.dim, self.vectors, padded(tile.ends.len() * self.draws) + 2 * LANES);
        for buffer in [&mut tile.logits, &mut tile.sigmoids, &mut tile.softpluses] {
            buffer.resize(room.max(buffer.len()), 0.0);
        }
        let width = (dim + usize::from(self.has_effects)) * vectors;
        for (e, end) in tile.ends.iter().enumerate() {
            if let Some(later) = tile.ends.get(e + 12) {
                prefetch(&draws.row(later.partner as usize)[..width]);
            }
            let (own, other) = (&draws.row(end.node as usize)[..width], &draws.row(end.partner as usize)[..width]);
            for v in 0..vectors {
                let mut logit = load(simd, &self.intercept_draws[v]);
                for k in 0..dim {
                    logit = load(simd, &own[k * vectors + v]).mul_add(load(simd, &other[k * vectors + v]), logit);
                }
                if self.has_effects {
                    logit += load(simd, &own[dim * vectors + v]) + load(simd, &other[dim * vectors + v]);
                }
                // Spare lanes spill into the next end's place, which then overwrites them.
                logit.store_slice(&mut tile.logits[e * self.draws + v * LANES..][..LANES]);
            }
        }
    }

    /// Adds each end's share to its node's row, and to (the ELBO, the intercept's two slopes).
    #[inline(always)]
    fn slopes<S: Simd>(
        &self,
        simd: S,
        draws: Rows,
        tile: &Tile,
        first: usize,
        rows: &mut [Chunk],
        totals: &mut [Floats<S>; 3],
    ) {
        let (dim, vectors, zero) = (self.dim, self.vectors, splat(simd, 0.0));
        let (width, used) = ((dim + usize::from(self.has_effects)) * vectors, (dim + 3).div_ceil(LANES));
        let mut coefficients = [zero; MOST_VECTORS];
        for (e, end) in tile.ends.iter().enumerate() {
            let i = end.node as usize;
            let (own, other) = (&draws.row(i)[..width], &draws.row(end.partner as usize)[..width]);
            let (mut by_noise, mut by_effect, mut by_effect_noise) = (zero, zero, zero);
            for (v, coefficient) in coefficients[..vectors].iter_mut().enumerate() {
                let (at, live) = (e * self.draws + v * LANES, self.draws - v * LANES);
                *coefficient = first_lanes(load_at(simd, &tile.sigmoids, at).mul_add(-end.weight, end.linked), live);
                totals[0] += first_lanes(
                    load_at(simd, &tile.logits, at) * end.linked - load_at(simd, &tile.softpluses, at) * end.weight,
                    live,
                );
                totals[2] = coefficient.mul_add(load(simd, &self.intercept_draws[v]) - self.intercept.0, totals[2]);
                by_effect += *coefficient;
                if self.has_effects {
                    by_effect_noise =
                        coefficient.mul_add(load(simd, &own[dim * vectors + v]) - self.effects[0][i], by_effect_noise);
                }
            }
            totals[1] += by_effect;
            let means = &self.positions.row(i).as_flattened()[..dim];
            for (c, out) in rows[(i - first) * used..][..used].iter_mut().enumerate() {
                // One vector of draws for each lane of the row, all summed at once.
                let mut lanes = [zero; LANES];
                for (k, sum) in (c * LANES..).zip(&mut lanes) {
                    match k.checked_sub(dim) {
                        None => {
                            for (v, &coefficient) in coefficients[..vectors].iter().enumerate() {
                                let slope = coefficient * load(simd, &other[k * vectors + v]);
                                *sum += slope;
                                by_noise = slope.mul_add(load(simd, &own[k * vectors + v]) - means[k], by_noise);
                            }
                        }
                        Some(lane::VARIANCE) => *sum = by_noise,
                        Some(lane::EFFECT_MEAN) => *sum = by_effect,
                        Some(lane::EFFECT_VARIANCE) => *sum = by_effect_noise,
                        Some(_) => {}
                    }
                }
                (load(simd, out) + sum_each(lanes)).store_array(out);
            }
        }
    }
}
