//! The likelihood by reparameterised draws, and its gradient. The lanes of a vector are draws.

use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table};
use super::{Sums, lane};
use crate::linalg::simd::*;
use crate::svi::noise;
use crate::svi::objective::Objective;
use crate::svi::sampler::Batch;
use rayon::prelude::*;

struct Kernel<'a> {
    pairing: Pairing<'a>,
    positions: Rows<'a>,
    dim: usize,
    draws: usize,
    /// Vectors that hold one coordinate's draws.
    vectors: usize,
    /// The node effects' means and log sds, or empty.
    effects: [&'a [f32]; 2],
    intercept: (f32, f32),
    intercept_draws: Vec<Chunk>,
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
        pairing: Pairing::new(batch, objective.power / objective.draws as f32),
        positions: positions.view(),
        dim: layout.dim,
        draws: objective.draws,
        vectors,
        effects: [&parameters[layout.effect_mean()], &parameters[layout.effect_log_sd()]],
        intercept: (mean, sd * sd),
        intercept_draws,
    };
    let stride = draws.stride;
    draws.blocks().for_each(|(first, rows)| vectorised!(simd => kernel.draw(simd, first, stride, rows)));
    let draws = draws.view();
    Sums::total(slopes.blocks().map(|(first, rows)| {
        vectorised!(simd => match vectors {
            2 => kernel.block::<_, 2>(simd, draws, first, rows),
            _ => kernel.block::<_, 0>(simd, draws, first, rows),
        })
    }))
}

impl Kernel<'_> {
    /// Draws the nodes that the batch touches.
    #[inline(always)]
    fn draw<S: Simd>(&self, simd: S, first: usize, stride: usize, rows: &mut [Chunk]) {
        for (i, row) in (first..).zip(rows.chunks_exact_mut(stride)) {
            if !self.pairing.touches(i) {
                continue;
            }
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

    /// `VECTORS` is `self.vectors` where it is known when compiling, and else zero.
    #[inline(always)]
    fn block<S: Simd, const VECTORS: usize>(&self, simd: S, draws: Rows, first: usize, rows: &mut [Chunk]) -> Sums {
        let (dim, has_effects) = (self.dim, !self.effects[0].is_empty());
        let vectors = if VECTORS > 0 { VECTORS } else { self.vectors };
        let zero = splat(simd, 0.0);
        let intercept = &self.intercept_draws[..vectors];
        let (mut partners, mut coefficients) = (Partners::default(), Vec::<Chunk>::new());
        let (mut value, mut by_intercept, mut by_intercept_noise) = (zero, zero, zero);
        rows.fill([0.0; LANES]);
        for (i, out) in (first..).zip(rows.chunks_exact_mut(self.positions.stride)) {
            if !self.pairing.touches(i) {
                continue;
            }
            self.pairing.list(i, &mut partners);
            let (nodes, own) = (&partners.nodes[..partners.count], draws.row(i));
            if coefficients.len() < nodes.len() * vectors {
                coefficients.resize(nodes.len() * vectors, [0.0; LANES]);
            }
            let (mut by_effect, mut by_effect_noise) = (zero, zero);
            for (e, (&j, slots)) in nodes.iter().zip(coefficients.chunks_exact_mut(vectors)).enumerate() {
                let other = draws.row(j as usize);
                for (v, slot) in slots.iter_mut().enumerate() {
                    let beta = load(simd, &intercept[v]);
                    let mut logit = beta;
                    for (a, b) in own[..dim * vectors].chunks_exact(vectors).zip(other.chunks_exact(vectors)) {
                        logit = load(simd, &a[v]).mul_add(load(simd, &b[v]), logit);
                    }
                    if has_effects {
                        logit += load(simd, &own[dim * vectors + v]) + load(simd, &other[dim * vectors + v]);
                    }
                    let (sigmoid, softplus) = sigmoid_softplus(logit);
                    let (weight, linked, live) = (partners.weights[e], partners.linked[e], self.draws - v * LANES);
                    let coefficient = first_lanes(sigmoid.mul_add(-weight, linked), live);
                    value += first_lanes(logit * linked - softplus * weight, live);
                    coefficient.store_array(slot);
                    by_effect += coefficient;
                    by_intercept_noise = coefficient.mul_add(beta - self.intercept.0, by_intercept_noise);
                    if has_effects {
                        by_effect_noise = coefficient
                            .mul_add(load(simd, &own[dim * vectors + v]) - self.effects[0][i], by_effect_noise);
                    }
                }
            }
            by_intercept += by_effect;

            // A draw is mean + sd noise, so its slope in the variance is (draw - mean) / (2 variance).
            let (moments, out) = (self.positions.row(i).as_flattened(), out.as_flattened_mut());
            let mut by_noise = zero;
            for k in 0..dim {
                let mut by_mean = zero;
                for v in 0..vectors {
                    let mut slope = zero;
                    for (&j, slots) in nodes.iter().zip(coefficients.chunks_exact(vectors)) {
                        slope =
                            load(simd, &slots[v]).mul_add(load(simd, &draws.row(j as usize)[k * vectors + v]), slope);
                    }
                    by_mean += slope;
                    by_noise = slope.mul_add(load(simd, &own[k * vectors + v]) - moments[k], by_noise);
                }
                out[k] = by_mean.reduce_sum();
            }
            out[dim + lane::VARIANCE] = by_noise.reduce_sum() / (2.0 * moments[dim]);
            if has_effects {
                out[dim + lane::EFFECT_MEAN] = by_effect.reduce_sum();
                out[dim + lane::EFFECT_VARIANCE] =
                    by_effect_noise.reduce_sum() / (2.0 * (2.0 * self.effects[1][i]).exp());
            }
        }
        // Each pair is seen from both ends, hence the halves.
        let half = |sum: f32| f64::from(sum) / 2.0;
        Sums {
            elbo: half(value.reduce_sum()),
            parts: [half(by_intercept.reduce_sum()), half(by_intercept_noise.reduce_sum() / (2.0 * self.intercept.1))],
        }
    }
}
