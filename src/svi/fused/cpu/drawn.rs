//! The likelihood by reparameterised draws, and its gradient. The lanes of a vector are draws.

use super::partners::{End, Pairing, Partners};
use super::tables::{Rows, Table};
use super::{BLOCK, Sums, lane};
use crate::linalg::simd::*;
use crate::svi::noise;
use crate::svi::objective::Objective;
use crate::svi::sampler::Batch;
use rayon::prelude::*;

/// Enough for the most draws that the settings allow.
const MOST_VECTORS: usize = 32;

/// A node's draws are packed coordinate by coordinate, with room to load a vector from the last.
pub fn row_width(coordinates: usize, draws: usize) -> usize {
    if draws == 0 { 0 } else { ((coordinates - 1) * draws + draws.max(LANES)).next_multiple_of(noise::GROUP) }
}

#[derive(Clone, Copy)]
struct Kernel<'a> {
    pairing: &'a Pairing<'a>,
    positions: Rows<'a>,
    dim: usize,
    draws: usize,
    has_effects: bool,
    /// The node effects' means and log sds.
    effects: [&'a [f32]; 2],
    /// The intercept's mean and variance.
    intercept: (f32, f32),
    intercept_draws: &'a [f32],
}

/// Runs a method of the kernel, with loops of known length for the published settings.
macro_rules! specialised {
    ($kernel:ident.$method:ident($($argument:expr),*)) => {
        vectorised!(simd => match ($kernel.dim, $kernel.draws, $kernel.has_effects) {
            (3, 10, false) => Kernel { dim: 3, draws: 10, has_effects: false, ..$kernel }.$method(simd, $($argument),*),
            (5, 10, false) => Kernel { dim: 5, draws: 10, has_effects: false, ..$kernel }.$method(simd, $($argument),*),
            _ => $kernel.$method(simd, $($argument),*),
        })
    };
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
    let (mean, sd) = (parameters[layout.shared().start], parameters[layout.shared().start + 1].exp());
    let noise = noise::table(batch.noise_key, layout.nodes..layout.nodes + 1, 0..1, objective.draws.max(LANES));
    let kernel = Kernel {
        pairing: &Pairing::new(batch, objective.power / objective.draws as f32),
        positions: positions.view(),
        dim: layout.dim,
        draws: objective.draws,
        has_effects: layout.effects,
        effects: [&parameters[layout.effect_mean()], &parameters[layout.effect_log_sd()]],
        intercept: (mean, sd * sd),
        intercept_draws: &noise.iter().map(|noise| mean + sd * noise).collect::<Vec<_>>(),
    };
    draws.blocks().for_each(|(first, rows)| specialised!(kernel.draw(first, rows)));
    let draws = draws.values();
    Sums::total(
        slopes
            .blocks()
            .map_init(Tile::default, |tile, (first, rows)| specialised!(kernel.block(draws, first, rows, tile))),
    )
}

/// Some ends, with the draws of each packed side by side so that no lane idles in the costly pass.
#[derive(Default)]
struct Tile {
    partners: Partners,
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
    #[inline(always)]
    fn width(&self) -> usize {
        row_width(self.dim + usize::from(self.has_effects), self.draws)
    }

    #[inline(always)]
    fn row<'d>(&self, draws: &'d [f32], node: u32) -> &'d [f32] {
        &draws[node as usize * self.width()..][..self.width()]
    }

    /// The first draw of vector `v`. The last vector steps back to end at the last draw.
    #[inline(always)]
    fn start(&self, v: usize) -> usize {
        (v * LANES).min(self.draws.saturating_sub(LANES))
    }

    /// Zeroes the lanes of vector `v` that repeat a draw, or lie past the last.
    #[inline(always)]
    fn live<S: Simd>(&self, vector: Floats<S>, v: usize) -> Floats<S> {
        let (lanes, zero) = (lane_numbers(vector.simd), splat(vector.simd, 0.0));
        match v * LANES - self.start(v) {
            0 if self.draws >= LANES => vector,
            0 => first_lanes(vector, self.draws),
            repeats => lanes.simd_lt(repeats as f32).select(zero, vector),
        }
    }

    /// Draws the nodes that the batch touches.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the last coordinate is the effect, which is not in `moments`")]
    fn draw<S: Simd>(&self, simd: S, first: usize, rows: &mut [Chunk]) {
        let (stride, coordinates) = (self.width() / LANES, self.dim + usize::from(self.has_effects));
        let (mut touched, mut count) = ([0; BLOCK], 0);
        for i in first..first + rows.len() / stride {
            touched[count] = i;
            count += usize::from(self.pairing.touches(i));
        }
        for &i in &touched[..count] {
            let (key, row) =
                (noise::node_key(self.pairing.batch.noise_key, i), &mut rows[(i - first) * stride..][..stride]);
            let moments = &self.positions.row(i).as_flattened()[..=self.dim];
            let own_sd = moments[self.dim].sqrt();
            for (group, out) in row.as_chunks_mut::<{ noise::GROUP / LANES }>().0.iter_mut().enumerate() {
                for (c, (noise, out)) in noise::group(simd, key, group).into_iter().zip(out).enumerate() {
                    let from = group * noise::GROUP + c * LANES;
                    let (mut mean, mut sd) = (splat(simd, 0.0), splat(simd, own_sd));
                    for k in from / self.draws..(from + LANES).div_ceil(self.draws).min(coordinates) {
                        let reached = lane_numbers(simd).simd_ge((k * self.draws) as f32 - from as f32);
                        mean = reached
                            .select(splat(simd, if k < self.dim { moments[k] } else { self.effects[0][i] }), mean);
                        if k == self.dim {
                            sd = reached.select(splat(simd, self.effects[1][i].exp()), sd);
                        }
                    }
                    noise.mul_add(sd, mean).store_array(out);
                }
            }
        }
    }

    /// Most nodes have a partner or two, so loops over one node's would mostly be mispredicted. These
    /// run over the ends of many nodes instead.
    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, draws: &[f32], first: usize, rows: &mut [Chunk], tile: &mut Tile) -> Sums {
        rows.fill([0.0; LANES]);
        let stride = (self.dim + 3).div_ceil(LANES);
        let (last, mut next, mut totals) = (first + rows.len() / stride, first, [splat(simd, 0.0); 3]);
        while next < last {
            next = self.pairing.ends(next..last, &mut tile.partners, &mut tile.ends);
            self.logits(simd, draws, tile);
            let logits =
                tile.logits.chunks_exact(wide::LANES).take((tile.ends.len() * self.draws).div_ceil(wide::LANES));
            for ((logits, sigmoids), softpluses) in logits
                .zip(tile.sigmoids.chunks_exact_mut(wide::LANES))
                .zip(tile.softpluses.chunks_exact_mut(wide::LANES))
            {
                let (sigmoid, softplus) = wide::sigmoid_softplus(wide::Floats::from_slice(simd, logits));
                sigmoid.store_slice(sigmoids);
                softplus.store_slice(softpluses);
            }
            self.slopes(simd, draws, tile, first, rows, &mut totals);
        }
        // A draw is mean + sd noise, so its slope in the variance is (draw - mean) / (2 variance).
        for (i, row) in (first..).zip(rows.chunks_exact_mut(stride)) {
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
    fn logits<S: Simd>(&self, simd: S, draws: &[f32], tile: &mut Tile) {
        let (count, room) = (self.draws, tile.ends.len() * self.draws + 2 * wide::LANES);
        for buffer in [&mut tile.logits, &mut tile.sigmoids, &mut tile.softpluses] {
            buffer.resize(room.max(buffer.len()), 0.0);
        }
        let (ends, logits, intercept) =
            (&tile.ends[..], &mut tile.logits[..], &self.intercept_draws[..count.max(LANES)]);
        for (e, end) in ends.iter().enumerate() {
            if let Some(later) = ends.get(e + 12) {
                prefetch(chunks(self.row(draws, later.partner)));
            }
            let (own, other) = (self.row(draws, end.node), self.row(draws, end.partner));
            for v in 0..count.div_ceil(LANES) {
                let at = self.start(v);
                let mut logit = load_at(simd, intercept, at);
                for k in 0..self.dim {
                    logit = load_at(simd, own, k * count + at).mul_add(load_at(simd, other, k * count + at), logit);
                }
                if self.has_effects {
                    logit += load_at(simd, own, self.dim * count + at) + load_at(simd, other, self.dim * count + at);
                }
                // Spare lanes spill into the next end's place, which then overwrites them.
                logit.store_slice(&mut logits[e * count + at..][..LANES]);
            }
        }
    }

    /// Adds each end's share to its node's row, and to (the ELBO, the intercept's two slopes).
    #[inline(always)]
    fn slopes<S: Simd>(
        &self,
        simd: S,
        draws: &[f32],
        tile: &Tile,
        first: usize,
        rows: &mut [Chunk],
        totals: &mut [Floats<S>; 3],
    ) {
        let (dim, count, vectors, zero) = (self.dim, self.draws, self.draws.div_ceil(LANES), splat(simd, 0.0));
        let (stride, span) = ((dim + 3).div_ceil(LANES), count.max(LANES));
        let (mut coefficients, intercept) = ([zero; MOST_VECTORS], &self.intercept_draws[..span]);
        for (e, end) in tile.ends.iter().enumerate() {
            let (i, own, other) = (end.node as usize, self.row(draws, end.node), self.row(draws, end.partner));
            let (logits, sigmoids, softpluses) = (
                &tile.logits[e * count..][..span],
                &tile.sigmoids[e * count..][..span],
                &tile.softpluses[e * count..][..span],
            );
            let (mut by_noise, mut by_effect, mut by_effect_noise) = (zero, zero, zero);
            for (v, coefficient) in coefficients[..vectors].iter_mut().enumerate() {
                let at = self.start(v);
                *coefficient = self.live(load_at(simd, sigmoids, at).mul_add(-end.weight, end.linked), v);
                totals[0] +=
                    self.live(load_at(simd, logits, at) * end.linked - load_at(simd, softpluses, at) * end.weight, v);
                totals[2] = coefficient.mul_add(load_at(simd, intercept, at) - self.intercept.0, totals[2]);
                by_effect += *coefficient;
                if self.has_effects {
                    by_effect_noise =
                        coefficient.mul_add(load_at(simd, own, dim * count + at) - self.effects[0][i], by_effect_noise);
                }
            }
            totals[1] += by_effect;
            let means = &self.positions.row(i).as_flattened()[..dim];
            for (c, out) in rows[(i - first) * stride..][..stride].iter_mut().enumerate() {
                // One vector of draws for each lane of the row, all summed at once.
                let mut lanes = [zero; LANES];
                for (k, sum) in (c * LANES..).zip(&mut lanes) {
                    match k.checked_sub(dim) {
                        None => {
                            let mut moved = zero;
                            for (v, &coefficient) in coefficients[..vectors].iter().enumerate() {
                                let at = k * count + self.start(v);
                                let slope = coefficient * load_at(simd, other, at);
                                (*sum, moved) = (*sum + slope, slope.mul_add(load_at(simd, own, at) - means[k], moved));
                            }
                            by_noise += moved;
                        }
                        Some(lane::VARIANCE) => *sum = by_noise,
                        Some(lane::EFFECT_MEAN) if self.has_effects => *sum = by_effect,
                        Some(lane::EFFECT_VARIANCE) if self.has_effects => *sum = by_effect_noise,
                        Some(_) => {}
                    }
                }
                (load(simd, out) + sum_each(lanes)).store_array(out);
            }
        }
    }
}
