//! The pair pass between two tables: the likelihood without draws, and its gradient.
//!
//! A pair's eta has mean mu and variance 2 h, which [`lane`] gives from one dot product of two rows. A
//! link adds y mu - softplus(mu + h), which is written out here for speed. Any other likelihood sums its own terms.

use super::lane;
use super::partners::{Pairing, Partners};
use super::tables::{Rows, Table, Transform, swapped, transposed};
use super::tail::PairSums;
use super::terms::TermValues;
use crate::batch::Batch;
use crate::layout::Pass;
use crate::objective::Objective;
use crate::parameters::{distance, shape, thetas};
use calsm_model::linalg::simd::*;
use calsm_model::model::Likelihood;
use calsm_model::model::TermDesign;
use calsm_model::model::likelihood::{Run, reciprocal};
use calsm_model::network::NON_EDGE;
use fearless_simd::f32x4;
use rayon::prelude::*;

/// A table of more floats than this outgrows the caches, so that gathers need asking for ahead.
const CACHED_FLOATS: usize = 1 << 17;

struct Kernel<'a> {
    pairing: Pairing<'a>,
    pass: Pass,
    own: Rows<'a>,
    other: Rows<'a>,
    transform: Option<Transform>,
    dim: usize,
    distance: f32,
    intercept_mean: f32,
    intercept_variance: f32,
    is_uncached: bool,
    design: &'a TermDesign,
    thetas: Vec<f32>,
    shape: Vec<f32>,
    /// With `mutual`, the pass that meets the same partners along the reverse arcs.
    reverse: Option<Box<Kernel<'a>>>,
}

/// The first pass fills `derivatives` with the gradient with respect to each node's moments, and later ones
/// add to it. The lanes of the effects are each pass's own.
pub fn pass<'a>(
    objective: &Objective<'a>,
    pass: &Pass,
    parameters: &'a [f32],
    batch: &'a Batch,
    [own, other]: [&'a Table; 2],
    derivatives: &mut Table,
) -> PairSums {
    let layout = objective.layout();
    let kernel_of = |pass: Pass, [own, other]: [&'a Table; 2]| Kernel {
        pairing: Pairing::new(batch, objective.power),
        pass,
        own: own.view(),
        other: other.view(),
        transform: Transform::of(layout.dim, &pass, parameters),
        dim: layout.dim,
        distance: distance(&layout, &pass, parameters).0,
        intercept_mean: parameters[pass.intercept],
        intercept_variance: (2.0 * parameters[pass.intercept + 1]).exp(),
        design: objective.terms,
        thetas: thetas(objective, &pass, parameters),
        is_uncached: other.values().len() > CACHED_FLOATS,
        shape: shape(&pass, parameters),
        reverse: None,
    };
    let reverse = || Box::new(kernel_of(layout.reverse(pass), [other, own]));
    let kernel = Kernel {
        reverse: (pass.likelihood == Likelihood::Reciprocal).then(reverse),
        ..kernel_of(*pass, [own, other])
    };
    let mut blocks: Vec<_> = derivatives.blocks().collect();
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
    /// P, and later the derivative in it.
    products: Vec<Chunk>,
    means: Vec<Chunk>,
    /// h, and later the derivative in it.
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

/// The same of their reverse arcs, and room for the node's own mean.
#[derive(Default)]
struct Reverse {
    pairs: Pairs,
    scratch: Vec<Chunk>,
}

/// The sum of one node's terms, and their derivatives in its own lanes.
struct NodeSums {
    value: f32,
    by_variance: f32,
    by_spread: f32,
    by_effect: f32,
    by_effect_spread: f32,
    /// The sum of P times the derivative in h.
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

    /// The moments of eta between a node and these partners, for the sake of their reverse arcs.
    #[inline(never)]
    fn moments_alone(&self, i: usize, groups: &[[u32; LANES]], reverse: &mut Reverse) {
        let Reverse { pairs, scratch } = reverse;
        let own = self.own.row(i);
        pairs.reserve(groups.len());
        scratch.resize(2 * own.len(), [0.0; LANES]);
        let (mean, mirror) = scratch.split_at_mut(own.len());
        let lanes = &own.as_flattened()[self.dim..self.dim + lane::COUNT];
        vectorised!(simd => {
        self.mirror(simd, own, mean, mirror);
        self.moments(simd, self.other, mirror, lanes, groups, pairs);
        if !self.thetas.is_empty() {
        let terms = (self.design, &self.thetas[..]);
        pairs.terms.add_to_means(simd, terms, i, self.pass.half == 1, groups, &mut pairs.means);
        }
        })
    }

    /// Turns each pair's mu and h into the gradient of its term in them, under any likelihood but the plain one of
    /// links. Returns the sum of the terms.
    #[inline(never)]
    fn value_terms(
        &self,
        i: usize,
        partners: &mut Partners,
        pairs: &mut Pairs,
        reverse: &mut Reverse,
        by_shape: &mut [f64],
    ) -> f32 {
        self.pairing.add_values(i, partners);
        let groups = partners.count.div_ceil(LANES);
        let run = Run {
            values: chunks(&partners.values),
            weights: chunks(&partners.weights),
            means: &mut pairs.means[..groups],
            half_variances: &mut pairs.spreads[..groups],
        };
        let Some(kernel) = &self.reverse else {
            return self.pass.likelihood.family().sum_run(run, &self.shape, by_shape) as f32;
        };
        kernel.moments_alone(i, &partners.nodes.as_chunks().0[..groups], reverse);
        let Pairs { means, spreads, .. } = &reverse.pairs;
        reciprocal::sum_run(run, means, spreads, self.shape[0], &mut by_shape[0])
    }

    /// The same for links, whose terms are left to be summed.
    #[inline(always)]
    fn link_terms<S: Simd>(&self, simd: S, partners: &Partners, pairs: &mut Pairs) -> Floats<S> {
        let (means, spreads) = (pairs.means.as_flattened_mut(), pairs.spreads.as_flattened_mut());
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

    /// Sums the derivatives in the node's own lanes, and leaves each pair's derivative in P.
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
        let (mut reverse, mut by_shape) = (Reverse::default(), vec![0.0; self.shape.len()]);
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
                    (self.design, &self.thetas[..]),
                    i,
                    is_target,
                    groups,
                    &mut pairs.means,
                );
            }
            let groups = groups.len();
            let values = match self.pass.likelihood {
                Likelihood::Bernoulli => self.link_terms(simd, &partners, &mut pairs),
                _ => {
                    let sum =
                        self.value_terms(i, &mut partners, &mut pairs, &mut reverse, &mut by_shape);
                    first_lanes(splat(simd, sum), 1)
                }
            };
            if has_terms {
                pairs.terms.add_derivatives(simd, &pairs.means[..groups], &mut by_terms);
            }
            let node = self.node_sums(simd, variance, groups, values, &mut pairs);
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
                    let (derivative, mean, pull) =
                        (by_mean - sum * 0.5, load(simd, &means[c]), by_spread * variance / 2.0);
                    for (at, input, entry) in [
                        (c, mean, &transform.diagonal[c]),
                        (stride + c, swapped(mean), &transform.cross[c]),
                    ] {
                        let total = load(simd, entry).mul_add(pull, load(simd, &by_transform[at]));
                        derivative.mul_add(input, total).store_array(&mut by_transform[at]);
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
        let derivative = |entry: usize| match entry.checked_sub(dim) {
            None => by_diagonal[entry],
            Some(k) if k ^ 1 >= dim => 0.0,
            // At a source T is M', whose cross entries have changed places.
            Some(k) => by_cross[if self.pass.half == 0 { k ^ 1 } else { k }],
        };
        PairSums {
            by_affinity: (0..self.pass.affinity_len)
                .map(|entry| derivative(entry).into())
                .collect(),
            by_terms: by_terms
                .iter()
                .map(|lanes| f64::from(lanes.iter().sum::<f32>() / 2.0))
                .collect(),
            by_shape: by_shape.iter().map(|sum| sum / 2.0).collect(),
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
