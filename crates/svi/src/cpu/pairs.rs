//! The pair pass between two tables: the likelihood without draws, and its gradient.
//!
//! A pair's eta has mean mu and variance 2 h, which [`lane`] gives from one dot product of two rows. A
//! link adds y mu - softplus(mu + h). A weight adds -t ((y - mu)^2 / 2 + h), where t is the noise's precision.

use super::lane;
use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table, Transform, swapped, transposed};
use super::tail::PairSums;
use super::terms::TermValues;
use crate::batch::Batch;
use crate::layout::Pass;
use crate::objective::Objective;
use crate::parameters::{distance, noise_variance};
use calsm_model::linalg::simd::*;
use calsm_model::model::TermDesign;
use calsm_model::network::{Likelihood, NON_EDGE};
use fearless_simd::f32x4;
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
    distance: f32,
    intercept_mean: f32,
    intercept_variance: f32,
    is_uncached: bool,
    design: &'a TermDesign,
    thetas: &'a [f32],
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
        distance: distance(&layout, pass, parameters).0,
        intercept_mean: parameters[pass.intercept],
        intercept_variance: (2.0 * parameters[pass.intercept + 1]).exp(),
        design: objective.terms,
        thetas: &parameters[pass.terms..][..layout.terms],
        is_uncached: other.values().len() > CACHED_FLOATS,
    };
    let mut blocks: Vec<_> = slopes.blocks().collect();
    if kernel.is_uncached && !batch.shifts.is_empty() {
        // The shifts lie a stratum apart, so blocks that do so too meet nearly the same rows. Taken one after
        // another, they find those in the cache.
        let stratum = batch.nodes.div_ceil(batch.shifts.len());
        blocks.sort_by_key(|(first, _)| first % stratum);
    }
    let sum_block = |(first, rows): (usize, &mut [Chunk])| {
        let sums = vectorised!(simd => match kernel.own.stride {
            2 => kernel.block::<_, 2>(simd, first, rows),
            4 => kernel.block::<_, 4>(simd, first, rows),
            _ => kernel.block::<_, 0>(simd, first, rows),
        });
        (first, sums)
    };
    let mut sums: Vec<_> = blocks.into_par_iter().map(sum_block).collect();
    sums.sort_by_key(|(first, _)| *first);
    sums.iter().fold(PairSums::default(), |total, (_, sums)| total.plus(sums))
}

/// What is known of one node's pairs, eight to a chunk.
#[derive(Default)]
struct Pairs {
    /// P, and later the slope in it.
    products: Vec<Chunk>,
    means: Vec<Chunk>,
    /// h, and later the slope in it.
    spreads: Vec<Chunk>,
    /// The partners' S and Q.
    partner_variances: Vec<Chunk>,
    partner_spreads: Vec<Chunk>,
    terms: TermValues,
}

impl Pairs {
    /// Makes room for one chunk more than `groups`, since the logistic function takes two at a time.
    #[inline(always)]
    fn reserve(&mut self, groups: usize) {
        if self.products.len() <= groups {
            let Self { products, means, spreads, partner_variances, partner_spreads, .. } = self;
            for chunks in [products, means, spreads, partner_variances, partner_spreads] {
                chunks.resize(groups + 1, [0.0; LANES]);
            }
        }
        self.means[groups] = [0.0; LANES];
        self.spreads[groups] = [0.0; LANES];
    }
}

/// The sum of one node's terms, and their slopes in its own lanes.
struct NodeSums {
    value: f32,
    by_variance: f32,
    by_spread: f32,
    by_effect: f32,
    by_effect_spread: f32,
    /// The sum of P times the slope in h.
    weighted_product: f32,
}

impl Kernel<'_> {
    /// Writes T times the node's mean to `mirror`, and the mean to `mean`, each with zeros after it.
    /// Returns the mean's squared length.
    #[inline(always)]
    fn mirror<S: Simd>(
        &self,
        simd: S,
        own: &[Chunk],
        mean: &mut [Chunk],
        mirror: &mut [Chunk],
    ) -> f32 {
        let mut squares = splat(simd, 0.0);
        for (c, (own, (mean, mirror))) in own.iter().zip(mean.iter_mut().zip(mirror)).enumerate() {
            let mut vector = first_lanes(load(simd, own), self.dim.saturating_sub(c * LANES));
            vector.store_array(mean);
            squares = vector.mul_add(vector, squares);
            if let Some(transform) = &self.transform {
                vector = transform.times(c, vector);
            }
            vector.store_array(mirror);
        }
        squares.reduce_sum()
    }

    #[inline(always)]
    fn prefetch(&self, table: Rows, i: usize) {
        let Pairing { listed, shifts, batch, .. } = self.pairing;
        listed.of(i).iter().for_each(|&j| prefetch(table.row((j & !NON_EDGE) as usize)));
        if batch.sides.is_none() {
            shifts
                .iter()
                .for_each(|&s| prefetch(table.row(self.pairing.partner(i as u32, s) as usize)));
        }
    }

    /// Asks for what the terms will read of these partners, while their moments are worked out.
    #[inline(always)]
    fn prefetch_terms(&self, partners: &[u32]) {
        let TermDesign { nodes, width, .. } = self.design;
        if self.is_uncached && *width > 0 {
            partners.iter().for_each(|&j| prefetch(&nodes[j as usize * width..][..1]));
        }
    }

    /// The moments of each pair's eta. `own` holds the node's lanes.
    #[inline(always)]
    fn moments<S: Simd>(
        &self,
        simd: S,
        table: Rows,
        mirror: &[Chunk],
        own: &[f32],
        groups: &[[u32; LANES]],
        pairs: &mut Pairs,
    ) {
        let mean_offset = own[lane::EFFECT] + self.intercept_mean;
        let spread_offset = own[lane::EFFECT_SPREAD] + self.intercept_variance / 2.0;
        for (at, group) in groups.iter().enumerate() {
            let mut products = [splat(simd, 0.0); LANES];
            let mut lanes = [f32x4::splat(simd, 0.0); LANES];
            for ((product, lanes), &j) in products.iter_mut().zip(&mut lanes).zip(group) {
                let row = table.row(j as usize);
                for (a, b) in mirror.iter().zip(row) {
                    *product = load(simd, a).mul_add(load(simd, b), *product);
                }
                *lanes =
                    f32x4::from_slice(simd, &row.as_flattened()[self.dim..self.dim + lane::COUNT]);
            }
            let product = sum_each(products);
            let [variance, spread, effect, effect_spread] = transposed(lanes);
            let cancelled = (variance + own[lane::VARIANCE]) * product;
            let of_product = variance.mul_add(own[lane::SPREAD], spread * own[lane::VARIANCE]);
            product.store_array(&mut pairs.products[at]);
            (product + effect + mean_offset).store_array(&mut pairs.means[at]);
            cancelled
                .mul_add(-self.distance, of_product + effect_spread + spread_offset)
                .store_array(&mut pairs.spreads[at]);
            variance.store_array(&mut pairs.partner_variances[at]);
            spread.store_array(&mut pairs.partner_spreads[at]);
        }
    }

    /// Turns each pair's mu and h into the slopes of its term in them. Returns the terms, to be summed.
    #[inline(always)]
    fn slopes<S: Simd>(
        &self,
        simd: S,
        i: usize,
        partners: &Partners,
        pairs: &mut Pairs,
    ) -> Floats<S> {
        let (means, spreads) = (pairs.means.as_flattened_mut(), pairs.spreads.as_flattened_mut());
        if self.pass.likelihood == Likelihood::Normal {
            let values = &self.pairing.batch.values[self.pairing.listed.offsets[i] as usize..];
            let mut total = splat(simd, 0.0);
            for at in (0..partners.count).step_by(LANES) {
                let weight = load_some(simd, &partners.weights[at..]);
                let residual = load_some(simd, &values[at..]) - load_some(simd, &means[at..]);
                total -= weight * residual.mul_add(residual * 0.5, load_some(simd, &spreads[at..]));
                store_some(weight * residual, &mut means[at..]);
                store_some(-weight, &mut spreads[at..]);
            }
            return total;
        }
        let mut total = wide::Floats::splat(simd, 0.0);
        let weights = partners
            .weights
            .chunks_exact(wide::LANES)
            .zip(partners.linked.chunks_exact(wide::LANES));
        let slots = means.chunks_exact_mut(wide::LANES).zip(spreads.chunks_exact_mut(wide::LANES));
        for ((means, spreads), (weight, linked)) in
            slots.zip(weights).take(partners.count.div_ceil(wide::LANES))
        {
            let weight = wide::Floats::from_slice(simd, weight);
            let linked = wide::Floats::from_slice(simd, linked);
            let mean = wide::Floats::from_slice(simd, means);
            let (sigmoid, softplus) =
                wide::sigmoid_softplus(mean + wide::Floats::from_slice(simd, spreads));
            let by_spread = -weight * sigmoid;
            total += linked * mean - weight * softplus;
            (linked + by_spread).store_slice(means);
            by_spread.store_slice(spreads);
        }
        let (low, high) = total.split();
        low + high
    }

    /// Sums the slopes in the node's own lanes, and leaves each pair's slope in P.
    #[inline(always)]
    fn node_sums<S: Simd>(
        &self,
        simd: S,
        variance: f32,
        groups: usize,
        terms: Floats<S>,
        pairs: &mut Pairs,
    ) -> NodeSums {
        let mut sums = [splat(simd, 0.0); LANES];
        sums[0] = terms;
        for at in 0..groups {
            let (by_mean, by_spread) =
                (load(simd, &pairs.means[at]), load(simd, &pairs.spreads[at]));
            let theirs = load(simd, &pairs.partner_variances[at]);
            sums[1] = by_spread.mul_add(load(simd, &pairs.partner_spreads[at]), sums[1]);
            sums[2] = by_spread.mul_add(theirs, sums[2]);
            sums[3] += by_mean;
            sums[4] += by_spread;
            sums[5] = by_spread.mul_add(load(simd, &pairs.products[at]), sums[5]);
            (by_spread * (theirs + variance))
                .mul_add(-self.distance, by_mean)
                .store_array(&mut pairs.products[at]);
        }
        let [value, by_variance, by_spread, by_effect, by_effect_spread, weighted_product, ..] =
            sum_each(sums).to_array();
        NodeSums { value, by_variance, by_spread, by_effect, by_effect_spread, weighted_product }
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
        let (mut partners, mut pairs, mut sums) =
            (Partners::default(), Pairs::default(), PairSums::default());
        let mut scratch = vec![[0.0; LANES]; 5 * stride];
        let (mirror, scratch) = scratch.split_at_mut(stride);
        let (means, scratch) = scratch.split_at_mut(stride);
        let (summed, by_transform) = scratch.split_at_mut(stride);
        let squared_norm =
            self.transform.as_ref().map_or(dim as f32, |transform| transform.squared_norm);
        let mut by_terms = vec![[0.0; LANES]; self.thetas.len()];
        let last = first + rows.len() / stride - 1;
        for (i, out) in (first..).zip(rows.chunks_exact_mut(stride)) {
            let own = owns.row(i);
            let own_lanes = &own.as_flattened()[dim..dim + lane::COUNT];
            let variance = own_lanes[lane::VARIANCE];
            let square = self.mirror(simd, own, means, mirror);
            if self.is_uncached && i < last {
                self.prefetch(table, i + 1);
            }
            self.pairing.list(i, &mut partners);
            let groups = &partners.nodes.as_chunks::<LANES>().0[..partners.count.div_ceil(LANES)];
            pairs.reserve(groups.len());
            self.prefetch_terms(groups.as_flattened());
            // Several short loops, not one long one: each keeps several groups in flight at once.
            self.moments(simd, table, mirror, own_lanes, groups, &mut pairs);
            let has_terms = !self.thetas.is_empty() && !groups.is_empty();
            if has_terms {
                let is_target = self.pass.half == 1;
                pairs.terms.add_to_means(
                    simd,
                    (self.design, self.thetas),
                    i,
                    is_target,
                    groups,
                    &mut pairs.means,
                );
            }
            let values = self.slopes(simd, i, &partners, &mut pairs);
            if has_terms {
                pairs.terms.add_slopes(simd, &pairs.means[..groups.len()], &mut by_terms);
            }
            let node = self.node_sums(simd, variance, groups.len(), values, &mut pairs);
            let terms = (&partners.nodes[..partners.count], pairs.products.as_flattened());
            let mut from = 0;
            while from < stride {
                from += match stride - from {
                    1 => weighted_sum::<S, 1>(simd, table, terms, from, summed),
                    2 => weighted_sum::<S, 2>(simd, table, terms, from, summed),
                    3 => weighted_sum::<S, 3>(simd, table, terms, from, summed),
                    _ => weighted_sum::<S, 4>(simd, table, terms, from, summed),
                };
            }

            let NodeSums { by_spread, by_effect, by_effect_spread, .. } = node;
            let (g, noise) = (self.distance, dim as f32 * variance);
            let by_square = g * (g * variance * by_effect_spread - by_effect) / 2.0;
            let mut by_variance = node.by_variance - g * node.weighted_product
                + by_spread * squared_norm / 4.0
                + dim as f32 * by_square
                + g * g * square * by_effect_spread / 2.0;
            let by_distance = g * variance * (square + noise / 2.0) * by_effect_spread
                - (square + noise) / 2.0 * by_effect
                - variance * node.weighted_product;
            let by_effect_variance = by_effect_spread / 2.0;
            if !self.pass.is_first {
                by_variance += out.as_flattened()[dim + lane::VARIANCE];
            }
            for c in 0..stride {
                let (turned, sum) = (load(simd, &mirror[c]), load(simd, &summed[c]));
                let mut by_mean = turned.mul_add(by_spread, sum);
                if let Some(transform) = &self.transform {
                    // The pair's other end sees its mean too, hence the half.
                    let (slope, mean, pull) =
                        (by_mean - sum * 0.5, load(simd, &means[c]), by_spread * variance / 2.0);
                    for (at, input, entry) in [
                        (c, mean, &transform.diagonal[c]),
                        (stride + c, swapped(mean), &transform.cross[c]),
                    ] {
                        let total = load(simd, entry).mul_add(pull, load(simd, &by_transform[at]));
                        slope.mul_add(input, total).store_array(&mut by_transform[at]);
                    }
                    by_mean = transform.transposed_times(c, by_mean);
                }
                by_mean = load(simd, &means[c]).mul_add(2.0 * by_square, by_mean);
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

            // Each pair is seen from both ends, hence the halves.
            sums.likelihood += f64::from(node.value / 2.0);
            sums.by_intercept_mean += f64::from(by_effect / 2.0);
            sums.by_intercept_variance += f64::from(by_effect_variance / 2.0);
            sums.by_distance += f64::from(by_distance);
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
            by_terms: by_terms
                .iter()
                .map(|lanes| f64::from(lanes.iter().sum::<f32>() / 2.0))
                .collect(),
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
