//! The pair pass between two tables: the likelihood without draws, and its gradient.
//!
//! A pair's eta has mean mu and variance v. A link adds y mu - softplus(mu + v/2). The kernel treats it
//! as y e - softplus(e) with e = mu + v/2, which is one dot product of two rows, and then takes y v/2
//! off again for the edges. A weight adds -t ((y - mu)^2 + v) / 2, where t is the noise's precision.
//! There the dot product is mu, and t v/2 comes off in the same way.

use super::lane;
use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table, Transform, swapped};
use super::tail::PairSums;
use crate::linalg::simd::*;
use crate::network::{Likelihood, NON_EDGE};
use crate::svi::batch::Batch;
use crate::svi::layout::Pass;
use crate::svi::objective::Objective;
use crate::svi::parameters::noise_variance;
use rayon::prelude::*;

/// A table of more floats than this outgrows the caches, so that gathers need asking for ahead.
const CACHED_FLOATS: usize = 1 << 17;

struct Kernel<'a> {
    pairing: Pairing<'a>,
    pass: &'a Pass,
    own: Rows<'a>,
    other: Rows<'a>,
    transform: Option<Transform>,
    dim: usize,
    /// The means and the log sds of the own end's effects, or empty.
    effects: [&'a [f32]; 2],
    intercept_mean: f32,
    intercept_variance: f32,
    distant: bool,
}

/// The first pass fills `slopes` with the gradient with respect to each node's moments, and later ones
/// add to it. The lanes of the effects are each pass's own.
pub fn pass(
    objective: &Objective,
    pass: &Pass,
    parameters: &[f32],
    batch: &Batch,
    [own, other]: [&Table; 2],
    slopes: &mut Table,
) -> PairSums {
    let layout = objective.layout();
    let precision = if pass.likelihood == Likelihood::Normal {
        noise_variance(pass, parameters).recip()
    } else {
        1.0
    };
    let kernel = Kernel {
        pairing: Pairing::new(batch, objective.power * precision),
        pass,
        own: own.view(),
        other: other.view(),
        transform: Transform::of(layout.dim, pass, parameters),
        dim: layout.dim,
        effects: [pass.own.mean, pass.own.log_sd]
            .map(|at| &parameters[at..][..layout.effect_count()]),
        intercept_mean: parameters[pass.intercept],
        intercept_variance: (2.0 * parameters[pass.intercept + 1]).exp(),
        distant: other.values().len() > CACHED_FLOATS,
    };
    PairSums::total(slopes.blocks().map(|(first, rows)| {
        vectorised!(simd => match kernel.own.stride {
            2 => kernel.block::<_, 2>(simd, first, rows),
            4 => kernel.block::<_, 4>(simd, first, rows),
            _ => kernel.block::<_, 0>(simd, first, rows),
        })
    }))
}

/// Sums over a node's listed partners of their weight as edges, and of that times their S and their Q.
#[derive(Default)]
struct EdgeSums {
    weight: f32,
    variance: f32,
    spread: f32,
}

impl Kernel<'_> {
    /// 1 where the dot product holds v/2, and 0 where it is the mean alone.
    #[inline(always)]
    fn variance_share(&self) -> f32 {
        f32::from(self.pass.likelihood == Likelihood::Bernoulli)
    }

    /// The row that gives e when dotted with a partner's.
    #[inline(always)]
    fn mirror<S: Simd>(&self, simd: S, own: &[Chunk], mirror: &mut [Chunk]) {
        mirror.copy_from_slice(own);
        if let Some(transform) = &self.transform {
            for (c, chunk) in mirror.iter_mut().enumerate() {
                transform.times(c, load(simd, chunk)).store_array(chunk);
            }
        }
        let (extra, share) =
            (&own.as_flattened()[self.dim..self.dim + lane::COUNT], self.variance_share());
        let offset =
            extra[lane::EFFECT] + self.intercept_mean + share * self.intercept_variance / 2.0;
        let lanes = [share * extra[lane::SPREAD], share * extra[lane::VARIANCE], 1.0, offset];
        mirror.as_flattened_mut()[self.dim..self.dim + lane::COUNT].copy_from_slice(&lanes);
    }

    #[inline(always)]
    fn prefetch(&self, table: Rows, i: usize) {
        let Pairing { listed, shifts, batch, .. } = self.pairing;
        listed.of(i).iter().for_each(|&j| prefetch(table.row((j & !NON_EDGE) as usize)));
        if batch.sides.is_none() {
            shifts
                .iter()
                .for_each(|&s| prefetch(table.row(self.pairing.wrapped(i as u32 + s) as usize)));
        }
    }

    /// Turns each partner's e into the slope of its term, and returns the sum of the terms.
    #[inline(always)]
    fn slopes<S: Simd>(
        &self,
        simd: S,
        i: usize,
        partners: &Partners,
        coefficients: &mut [f32],
    ) -> f32 {
        if self.pass.likelihood == Likelihood::Normal {
            let values = &self.pairing.batch.values[self.pairing.listed.offsets[i] as usize..]
                [..partners.count];
            let mut total = 0.0;
            for ((slot, value), weight) in
                coefficients.iter_mut().zip(values).zip(&partners.weights)
            {
                let residual = value - *slot;
                *slot = weight * residual;
                total -= *slot * residual / 2.0;
            }
            return total;
        }
        let mut total = wide::Floats::splat(simd, 0.0);
        let weights = partners
            .weights
            .chunks_exact(wide::LANES)
            .zip(partners.linked.chunks_exact(wide::LANES));
        let slots = coefficients.chunks_exact_mut(wide::LANES).zip(weights);
        for (slot, (weight, linked)) in slots.take(partners.count.div_ceil(wide::LANES)) {
            let (weight, linked) =
                (wide::Floats::from_slice(simd, weight), wide::Floats::from_slice(simd, linked));
            let eta = wide::Floats::from_slice(simd, slot);
            let (sigmoid, softplus) = wide::sigmoid_softplus(eta);
            total += linked * eta - weight * softplus;
            (linked - weight * sigmoid).store_slice(slot);
        }
        total.reduce_sum()
    }

    #[inline(always)]
    fn edge_sums(&self, table: Rows, i: usize, partners: &Partners) -> EdgeSums {
        let mut sums = EdgeSums::default();
        for (&j, &weight) in
            partners.nodes[..self.pairing.listed.of(i).len()].iter().zip(&partners.linked)
        {
            let extra = &table.row(j as usize).as_flattened()[self.dim..self.dim + 2];
            sums.weight += weight;
            sums.variance += weight * extra[lane::VARIANCE];
            sums.spread += weight * extra[lane::SPREAD];
        }
        sums
    }

    /// `STRIDE` is the row length where it is known when compiling, and else zero.
    #[inline(always)]
    fn block<S: Simd, const STRIDE: usize>(
        &self,
        simd: S,
        first: usize,
        rows: &mut [Chunk],
    ) -> PairSums {
        let (mut owns, mut table, dim) = (self.own, self.other, self.dim);
        if STRIDE > 0 {
            (owns.stride, table.stride) = (STRIDE, STRIDE);
        }
        let stride = table.stride;
        let (mut partners, mut sums, mut coefficients) =
            (Partners::default(), PairSums::default(), Vec::<Chunk>::new());
        let mut scratch = vec![[0.0; LANES]; 4 * stride];
        let (mirror, scratch) = scratch.split_at_mut(stride);
        let (summed, by_transform) = scratch.split_at_mut(stride);
        let squared_norm =
            self.transform.as_ref().map_or(dim as f32, |transform| transform.squared_norm);
        let last = first + rows.len() / stride - 1;
        for (i, out) in (first..).zip(rows.chunks_exact_mut(stride)) {
            let own = owns.row(i);
            self.mirror(simd, own, mirror);
            if self.distant && i < last {
                self.prefetch(table, i + 1);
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
            let value = self.slopes(simd, i, &partners, coefficients.as_flattened_mut());
            let terms = (&partners.nodes[..partners.count], coefficients.as_flattened());
            let mut from = 0;
            while from < stride {
                from += match stride - from {
                    1 => weighted_sum::<S, 1>(simd, table, terms, from, summed),
                    2 => weighted_sum::<S, 2>(simd, table, terms, from, summed),
                    3 => weighted_sum::<S, 3>(simd, table, terms, from, summed),
                    _ => weighted_sum::<S, 4>(simd, table, terms, from, summed),
                };
            }

            let (edges, share) = (self.edge_sums(table, i, &partners), self.variance_share());
            let extra = &summed.as_flattened()[dim..dim + lane::COUNT];
            let by_spread = share * extra[lane::VARIANCE] - edges.variance;
            let mut by_variance =
                share * extra[lane::SPREAD] - edges.spread + by_spread * squared_norm / 4.0;
            let by_effect = extra[lane::ONE];
            let by_effect_variance = (share * by_effect - edges.weight) / 2.0;
            let variance = own.as_flattened()[dim + lane::VARIANCE];
            if !self.pass.is_first {
                by_variance += out.as_flattened()[dim + lane::VARIANCE];
            }
            for c in 0..stride {
                let (turned, sum) = (load(simd, &mirror[c]), load(simd, &summed[c]));
                let mut by_mean = turned.mul_add(by_spread, sum);
                if let Some(transform) = &self.transform {
                    // The pair's other end sees its mean too, hence the half.
                    let (slope, mean, pull) =
                        (by_mean - sum * 0.5, load(simd, &own[c]), by_spread * variance / 2.0);
                    for (at, input, entry) in [
                        (c, mean, &transform.diagonal[c]),
                        (stride + c, swapped(mean), &transform.cross[c]),
                    ] {
                        let total = load(simd, entry).mul_add(pull, load(simd, &by_transform[at]));
                        slope.mul_add(input, total).store_array(&mut by_transform[at]);
                    }
                    by_mean = transform.transposed_times(c, by_mean);
                }
                if !self.pass.is_first {
                    by_mean += load(simd, &out[c]);
                }
                by_mean.store_array(&mut out[c]);
            }
            out.as_flattened_mut()[dim..dim + lane::COUNT].copy_from_slice(&[
                by_variance,
                by_effect,
                by_effect_variance,
                0.0,
            ]);

            let half_effect_variance = match self.pass.likelihood {
                Likelihood::Bernoulli => {
                    own.as_flattened()[dim + lane::EFFECT] - self.effects[0].get(i).unwrap_or(&0.0)
                }
                Likelihood::Normal => {
                    self.effects[1].get(i).map_or(0.0, |log_sd| (2.0 * log_sd).exp() / 2.0)
                }
            };
            let surplus = variance * edges.spread
                + edges.weight * (half_effect_variance + self.intercept_variance / 4.0);
            // Each pair is seen from both ends, hence the halves.
            sums.likelihood += f64::from(value / 2.0 - surplus);
            sums.by_intercept_mean += f64::from(by_effect / 2.0);
            sums.by_intercept_variance += f64::from(by_effect_variance / 2.0);
        }
        let (by_diagonal, by_cross) = by_transform.as_flattened().split_at(stride * LANES);
        let slope = |entry: usize| match entry.checked_sub(dim) {
            None => by_diagonal[entry],
            Some(k) if k ^ 1 >= dim => 0.0,
            // At a source T is M', whose cross entries have changed places.
            Some(k) => by_cross[if self.pass.half == 0 { k ^ 1 } else { k }],
        };
        PairSums {
            by_affinity: (0..self.pass.affinity_len).map(|entry| slope(entry).into()).collect(),
            ..sums
        }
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
