//! The likelihood without draws, y mu - softplus(mu + v/2), and its gradient.
//!
//! Write eta = mu + v/2. The kernel treats a pair as y eta - softplus(eta), which needs one dot
//! product and one weighted sum of rows, and then takes y v/2 off again for the edges.

use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table};
use super::{Sums, lane};
use crate::linalg::simd::*;
use crate::svi::objective::Objective;
use crate::svi::sampler::{Batch, NON_EDGE};
use rayon::prelude::*;

struct Kernel<'a> {
    pairing: Pairing<'a>,
    positions: Rows<'a>,
    dim: usize,
    /// Means of the node effects, or empty.
    effects: &'a [f32],
    intercept_mean: f32,
    intercept_variance: f32,
    /// Whether the table outgrows the caches, so that gathers need asking for ahead.
    distant: bool,
}

pub fn likelihood(
    objective: &Objective,
    parameters: &[f32],
    batch: &Batch,
    positions: &Table,
    slopes: &mut Table,
) -> Sums {
    let layout = objective.layout();
    let tail = &parameters[layout.shared()];
    let kernel = Kernel {
        pairing: Pairing::new(batch, objective.power),
        positions: positions.view(),
        dim: layout.dim,
        effects: &parameters[layout.effect_mean()],
        intercept_mean: tail[0],
        intercept_variance: (2.0 * tail[1]).exp(),
        distant: positions.values().len() > 1 << 17,
    };
    Sums::total(slopes.blocks().map(|(first, rows)| {
        vectorised!(simd => match kernel.positions.stride {
            2 => kernel.block::<_, 2>(simd, first, rows),
            4 => kernel.block::<_, 4>(simd, first, rows),
            _ => kernel.block::<_, 0>(simd, first, rows),
        })
    }))
}

impl Kernel<'_> {
    /// `STRIDE` is the row length where it is known when compiling, and else zero.
    #[inline(always)]
    fn block<S: Simd, const STRIDE: usize>(
        &self,
        simd: S,
        first: usize,
        rows: &mut [Chunk],
    ) -> Sums {
        let (mut table, dim) = (self.positions, self.dim);
        if STRIDE > 0 {
            table.stride = STRIDE;
        }
        let stride = table.stride;
        let (mut partners, mut sums) = (Partners::default(), Sums::default());
        let (mut mirror, mut coefficients) = (vec![[0.0; LANES]; stride], Vec::<Chunk>::new());
        let mirror = &mut mirror[..stride];
        let last = first + rows.len() / stride - 1;
        for (i, out) in (first..).zip(rows.chunks_exact_mut(stride)) {
            // The row that gives eta when dotted with a partner's.
            let own = table.row(i);
            mirror.copy_from_slice(own);
            let extra = &own.as_flattened()[dim..dim + lane::COUNT];
            let (variance, effect) = (extra[lane::VARIANCE], extra[lane::EFFECT]);
            let offset = effect + self.intercept_mean + self.intercept_variance / 2.0;
            mirror.as_flattened_mut()[dim..dim + lane::COUNT].copy_from_slice(&[
                extra[lane::SPREAD],
                variance,
                1.0,
                offset,
            ]);

            if self.distant && i < last {
                let Pairing { listed, shifts, .. } = self.pairing;
                listed
                    .of(i + 1)
                    .iter()
                    .for_each(|&j| prefetch(table.row((j & !NON_EDGE) as usize)));
                shifts.iter().for_each(|&s| {
                    prefetch(table.row(self.pairing.wrapped((i + 1) as u32 + s) as usize))
                });
            }
            self.pairing.list(i, &mut partners);
            let groups = &partners.nodes.as_chunks::<LANES>().0[..partners.count.div_ceil(LANES)];
            coefficients.resize((groups.len() + 1).max(coefficients.len()), [0.0; LANES]);
            coefficients[groups.len()] = [0.0; LANES];
            // Three short loops, not one long one: each keeps several groups in flight at once.
            for (group, eta) in groups.iter().zip(&mut coefficients) {
                let mut products = [splat(simd, 0.0); LANES];
                for (product, &j) in products.iter_mut().zip(group) {
                    for (a, b) in mirror.iter().zip(table.row(j as usize)) {
                        *product = load(simd, a).mul_add(load(simd, b), *product);
                    }
                }
                sum_each(products).store_array(eta);
            }
            let (mut value, etas) = (
                wide::Floats::splat(simd, 0.0),
                coefficients.as_flattened_mut().chunks_exact_mut(wide::LANES),
            );
            let weights = partners
                .weights
                .chunks_exact(wide::LANES)
                .zip(partners.linked.chunks_exact(wide::LANES));
            for (slot, (weight, linked)) in etas.zip(weights).take(groups.len().div_ceil(2)) {
                let (weight, linked) = (
                    wide::Floats::from_slice(simd, weight),
                    wide::Floats::from_slice(simd, linked),
                );
                let eta = wide::Floats::from_slice(simd, slot);
                let (sigmoid, softplus) = wide::sigmoid_softplus(eta);
                value += linked * eta - weight * softplus;
                (linked - weight * sigmoid).store_slice(slot);
            }
            let terms = (&partners.nodes[..partners.count], coefficients.as_flattened());
            let mut from = 0;
            while from < stride {
                from += match stride - from {
                    1 => weighted_sum::<S, 1>(simd, table, terms, from, out),
                    2 => weighted_sum::<S, 2>(simd, table, terms, from, out),
                    3 => weighted_sum::<S, 3>(simd, table, terms, from, out),
                    _ => weighted_sum::<S, 4>(simd, table, terms, from, out),
                };
            }

            let (mut edge_weight, mut edge_variance, mut edge_spread) = (0.0, 0.0, 0.0);
            let listed = self.pairing.listed.of(i).len();
            for (&j, &weight) in partners.nodes[..listed].iter().zip(&partners.linked) {
                let extra = &table.row(j as usize).as_flattened()[dim..dim + 2];
                edge_weight += weight;
                edge_variance += weight * extra[lane::VARIANCE];
                edge_spread += weight * extra[lane::SPREAD];
            }
            let summed = &out.as_flattened()[dim..dim + lane::COUNT];
            let by_spread = summed[lane::VARIANCE] - edge_variance;
            let by_variance = summed[lane::SPREAD] - edge_spread + by_spread * dim as f32 / 4.0;
            let (by_effect, by_effect_variance) =
                (summed[lane::ONE], (summed[lane::ONE] - edge_weight) / 2.0);
            for (out, own) in out.iter_mut().zip(own) {
                load(simd, own).mul_add(by_spread, load(simd, out)).store_array(out);
            }
            out.as_flattened_mut()[dim..dim + lane::COUNT].copy_from_slice(&[
                by_variance,
                by_effect,
                by_effect_variance,
                0.0,
            ]);

            // Each pair is seen from both ends, hence the halves.
            let half_effect_variance = effect - self.effects.get(i).unwrap_or(&0.0);
            let surplus = variance * edge_spread
                + edge_weight * (half_effect_variance + self.intercept_variance / 4.0);
            sums.elbo += f64::from(value.reduce_sum() / 2.0 - surplus);
            sums.parts[0] += f64::from(by_effect / 2.0);
            sums.parts[1] += f64::from(by_effect_variance / 2.0);
        }
        sums
    }
}

/// Vectors `from..from + WIDE` of the sum of coefficient times row. Returns `WIDE`.
#[inline(always)]
fn weighted_sum<S: Simd, const WIDE: usize>(
    simd: S,
    table: Rows,
    (nodes, coefficients): (&[u32], &[f32]),
    from: usize,
    out: &mut [Chunk],
) -> usize {
    let mut sums = [splat(simd, 0.0); WIDE];
    for (&j, &coefficient) in nodes.iter().zip(coefficients) {
        for (sum, chunk) in sums.iter_mut().zip(&table.row(j as usize)[from..from + WIDE]) {
            *sum = load(simd, chunk).mul_add(coefficient, *sum);
        }
    }
    for (sum, out) in sums.iter().zip(&mut out[from..]) {
        sum.store_array(out);
    }
    WIDE
}
