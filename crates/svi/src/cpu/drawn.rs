//! The likelihood by reparameterised draws, and its gradient. The lanes of a vector are draws.
//!
//! A pair costs far more here than adding a row, so each is worked out once, in parallel, and its two
//! shares of the gradient are then added to the nodes' rows in the order of the pairs.

use super::tables::{Rows, Table};
use super::tail::PairSums;
use super::{BLOCK, lane};
use crate::batch::Batch;
use crate::noise;
use crate::objective::Objective;
use calsm_model::linalg::simd::*;
use calsm_model::network::NON_EDGE;
use rayon::prelude::*;

/// Enough for the most draws that the settings allow.
const MOST_VECTORS: usize = 32;
/// Pairs handed to a thread at a time.
const TILE: usize = 128;
/// Pairs whose shares are held at once.
const ROUND: usize = 128 * TILE;

/// A node's draws are packed coordinate by coordinate, with room to load a vector from the last.
fn row_width(coordinates: usize, draws: usize) -> usize {
    if draws == 0 {
        0
    } else {
        ((coordinates - 1) * draws + draws.max(LANES)).next_multiple_of(noise::GROUP)
    }
}

/// What a step keeps between its passes.
pub struct Scratch {
    /// [node, coordinate, draw], the node effect being the last coordinate.
    draws: Table,
    /// Whether the batch holds each node.
    touched: Vec<bool>,
    /// For each pair of a round, what it adds to the rows of its two ends.
    shares: Vec<Chunk>,
}

impl Scratch {
    pub fn new(objective: &Objective) -> Self {
        let layout = objective.layout();
        let width = row_width(layout.dim + usize::from(layout.effects), objective.draws);
        Self {
            draws: Table::new(layout.nodes, width),
            touched: vec![false; layout.nodes],
            shares: Vec::new(),
        }
    }
}

#[derive(Clone, Copy)]
struct Kernel<'a> {
    positions: Rows<'a>,
    touched: &'a [bool],
    noise_key: u32,
    /// (edge, non-edge), for one draw.
    weights: [f32; 2],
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
    Scratch { draws, touched, shares }: &mut Scratch,
    derivatives: &mut Table,
) -> PairSums {
    let (layout, pairs) = (objective.layout(), batch.pairs());
    touched.fill(false);
    pairs.iter().for_each(|&(i, j)| {
        (touched[i as usize], touched[(j & !NON_EDGE) as usize]) = (true, true)
    });
    let (mean, sd) = (parameters[layout.tail()], parameters[layout.tail() + 1].exp());
    let noise = noise::table(
        batch.noise_key,
        layout.nodes..layout.nodes + 1,
        0..1,
        objective.draws.max(LANES),
    );
    let kernel = Kernel {
        positions: positions.view(),
        touched,
        noise_key: batch.noise_key,
        weights: [batch.edge_weight, batch.non_edge_weight()]
            .map(|w| w * objective.power / objective.draws as f32),
        dim: layout.dim,
        draws: objective.draws,
        has_effects: layout.effects,
        effects: [layout.pass(0).own.mean, layout.pass(0).own.log_sd]
            .map(|at| &parameters[at..][..layout.effect_count()]),
        intercept: (mean, sd * sd),
        intercept_draws: &noise.iter().map(|noise| mean + sd * noise).collect::<Vec<_>>(),
    };
    draws.blocks().zip(derivatives.blocks()).for_each(|((first, rows), (_, derivatives))| {
        derivatives.fill([0.0; LANES]);
        specialised!(kernel.draw(first, rows))
    });
    let (draws, mut sums) = (draws.values(), PairSums::default());
    shares.resize(pairs.len().min(ROUND) * kernel.share_stride(), [0.0; LANES]);
    for round in pairs.chunks(ROUND) {
        let tiles = round.par_chunks(TILE).zip(shares.par_chunks_mut(TILE * kernel.share_stride()));
        let tile = |tile: &mut Tile, (pairs, shares)| {
            specialised!(kernel.tile(draws, pairs, tile, shares))
        };
        sums = sums.plus(&PairSums::total(tiles.map_init(|| Tile::new(kernel.draws), tile)));
        specialised!(kernel.add(round, shares, derivatives.values_mut()));
    }
    derivatives.blocks().for_each(|(first, rows)| specialised!(kernel.finish(first, rows)));
    sums
}

/// Some pairs, with the draws of each packed side by side so that no lane idles in the costly pass.
struct Tile {
    logits: Vec<f32>,
    sigmoids: Vec<f32>,
    softpluses: Vec<f32>,
}

impl Tile {
    fn new(draws: usize) -> Self {
        let room = || vec![0.0; TILE * draws + 2 * wide::LANES];
        Self { logits: room(), sigmoids: room(), softpluses: room() }
    }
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

    /// The lanes of a node's gradient.
    #[inline(always)]
    fn share_width(&self) -> usize {
        self.dim + 1 + 2 * usize::from(self.has_effects)
    }

    /// The vectors that hold a pair's two shares.
    #[inline(always)]
    fn share_stride(&self) -> usize {
        (2 * self.share_width()).div_ceil(LANES)
    }

    #[inline(always)]
    fn row<'d>(&self, draws: &'d [f32], end: u32) -> &'d [f32] {
        &draws[(end & !NON_EDGE) as usize * self.width()..][..self.width()]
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

    /// The touched nodes among `count` from `first` on, found without a branch on each.
    #[inline(always)]
    fn touched(&self, first: usize, count: usize) -> impl Iterator<Item = usize> {
        let (mut nodes, mut found) = ([0; BLOCK], 0);
        for (i, &touched) in (first..).zip(&self.touched[first..first + count]) {
            nodes[found] = i;
            found += usize::from(touched);
        }
        nodes.into_iter().take(found)
    }

    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "the last coordinate is the effect, which is not in `moments`"
    )]
    fn draw<S: Simd>(&self, simd: S, first: usize, rows: &mut [Chunk]) {
        let (stride, coordinates) =
            (self.width() / LANES, self.dim + usize::from(self.has_effects));
        for i in self.touched(first, rows.len() / stride) {
            let (key, row) =
                (noise::node_key(self.noise_key, i), &mut rows[(i - first) * stride..][..stride]);
            let moments = &self.positions.row(i).as_flattened()[..=self.dim];
            let own_sd = moments[self.dim].sqrt();
            for (group, out) in
                row.as_chunks_mut::<{ noise::GROUP / LANES }>().0.iter_mut().enumerate()
            {
                for (c, (noise, out)) in
                    noise::group(simd, key, group).into_iter().zip(out).enumerate()
                {
                    let from = group * noise::GROUP + c * LANES;
                    let (mut mean, mut sd) = (splat(simd, 0.0), splat(simd, own_sd));
                    for k in from / self.draws..(from + LANES).div_ceil(self.draws).min(coordinates)
                    {
                        let reached =
                            lane_numbers(simd).simd_ge((k * self.draws) as f32 - from as f32);
                        mean = reached.select(
                            splat(simd, if k < self.dim { moments[k] } else { self.effects[0][i] }),
                            mean,
                        );
                        if k == self.dim {
                            sd = reached.select(splat(simd, self.effects[1][i].exp()), sd);
                        }
                    }
                    noise.mul_add(sd, mean).store_array(out);
                }
            }
        }
    }

    /// Three short loops, not one long one: each keeps several pairs in flight at once.
    #[inline(always)]
    fn tile<S: Simd>(
        &self,
        simd: S,
        draws: &[f32],
        pairs: &[(u32, u32)],
        tile: &mut Tile,
        shares: &mut [Chunk],
    ) -> PairSums {
        self.logits(simd, draws, pairs, &mut tile.logits);
        let logits = tile
            .logits
            .chunks_exact(wide::LANES)
            .take((pairs.len() * self.draws).div_ceil(wide::LANES));
        for ((logits, sigmoids), softpluses) in logits
            .zip(tile.sigmoids.chunks_exact_mut(wide::LANES))
            .zip(tile.softpluses.chunks_exact_mut(wide::LANES))
        {
            let (sigmoid, softplus) =
                wide::sigmoid_softplus(wide::Floats::from_slice(simd, logits));
            sigmoid.store_slice(sigmoids);
            softplus.store_slice(softpluses);
        }
        self.shares(simd, draws, pairs, tile, shares)
    }

    #[inline(always)]
    fn logits<S: Simd>(&self, simd: S, draws: &[f32], pairs: &[(u32, u32)], logits: &mut [f32]) {
        let (count, intercept) = (self.draws, &self.intercept_draws[..self.draws.max(LANES)]);
        for (e, &(i, j)) in pairs.iter().enumerate() {
            if let Some(&(i, j)) = pairs.get(e + 12) {
                prefetch(chunks(self.row(draws, i)));
                prefetch(chunks(self.row(draws, j)));
            }
            let (own, other) = (self.row(draws, i), self.row(draws, j));
            for v in 0..count.div_ceil(LANES) {
                let at = self.start(v);
                let mut logit = load_at(simd, intercept, at);
                for k in 0..self.dim {
                    logit = load_at(simd, own, k * count + at)
                        .mul_add(load_at(simd, other, k * count + at), logit);
                }
                if self.has_effects {
                    logit += load_at(simd, own, self.dim * count + at)
                        + load_at(simd, other, self.dim * count + at);
                }
                // Spare lanes spill into the next pair's place, which then overwrites them.
                logit.store_slice(&mut logits[e * count + at..][..LANES]);
            }
        }
    }

    /// With c the derivative in a draw's logit, an end's share is the sum over draws of c times: each
    /// coordinate of the other end; the ends' inner product; 1; and its own effect.
    #[inline(always)]
    fn shares<S: Simd>(
        &self,
        simd: S,
        draws: &[f32],
        pairs: &[(u32, u32)],
        tile: &Tile,
        shares: &mut [Chunk],
    ) -> PairSums {
        let (dim, count, vectors, zero) =
            (self.dim, self.draws, self.draws.div_ceil(LANES), splat(simd, 0.0));
        let (width, span) = (self.share_width(), count.max(LANES));
        let (mut coefficients, intercept) = ([zero; MOST_VECTORS], &self.intercept_draws[..span]);
        let (mut value, mut by_intercept, mut by_intercept_noise) = (zero, zero, zero);
        for (e, (&(i, j), share)) in
            pairs.iter().zip(shares.chunks_exact_mut(self.share_stride())).enumerate()
        {
            let (ends, kind) = ([self.row(draws, i), self.row(draws, j)], (j / NON_EDGE) as usize);
            let (weight, linked) = (self.weights[kind], self.weights[0] * (1 - kind) as f32);
            let (logits, sigmoids, softpluses) = (
                &tile.logits[e * count..][..span],
                &tile.sigmoids[e * count..][..span],
                &tile.softpluses[e * count..][..span],
            );
            let (mut by_one, mut by_product) = (zero, zero);
            for (v, coefficient) in coefficients[..vectors].iter_mut().enumerate() {
                let at = self.start(v);
                let (logit, intercept) = (load_at(simd, logits, at), load_at(simd, intercept, at));
                *coefficient = self.live(load_at(simd, sigmoids, at).mul_add(-weight, linked), v);
                value += self.live(logit * linked - load_at(simd, softpluses, at) * weight, v);
                by_intercept_noise =
                    coefficient.mul_add(intercept - self.intercept.0, by_intercept_noise);
                let mut product = logit - intercept;
                if self.has_effects {
                    product -= load_at(simd, ends[0], dim * count + at)
                        + load_at(simd, ends[1], dim * count + at);
                }
                (by_one, by_product) =
                    (by_one + *coefficient, coefficient.mul_add(product, by_product));
            }
            by_intercept += by_one;
            for (c, out) in share.iter_mut().enumerate() {
                // One vector of draws for each lane of the share, all summed at once.
                let mut lanes = [zero; LANES];
                for (place, sum) in (c * LANES..2 * width).zip(&mut lanes) {
                    let (end, k) = if place < width { (0, place) } else { (1, place - width) };
                    *sum = match k.checked_sub(dim) {
                        None => self.weighted(simd, &coefficients, ends[1 - end], k),
                        Some(lane::VARIANCE) => by_product,
                        Some(lane::EFFECT_MEAN) => by_one,
                        Some(_) => self.weighted(simd, &coefficients, ends[end], dim),
                    };
                }
                sum_each(lanes).store_array(out);
            }
        }
        let by_variance = by_intercept_noise.reduce_sum() / (2.0 * self.intercept.1);
        PairSums {
            likelihood: value.reduce_sum().into(),
            by_intercept_mean: by_intercept.reduce_sum().into(),
            by_intercept_variance: by_variance.into(),
            ..PairSums::default()
        }
    }

    /// The draws of coordinate `k` times their coefficients, folded into one vector.
    #[inline(always)]
    fn weighted<S: Simd>(
        &self,
        simd: S,
        coefficients: &[Floats<S>],
        row: &[f32],
        k: usize,
    ) -> Floats<S> {
        let mut sum = coefficients[0] * load_at(simd, row, k * self.draws);
        for (v, coefficient) in
            coefficients[..self.draws.div_ceil(LANES)].iter().enumerate().skip(1)
        {
            sum = coefficient.mul_add(load_at(simd, row, k * self.draws + self.start(v)), sum);
        }
        sum
    }

    #[inline(always)]
    fn add<S: Simd>(&self, _: S, pairs: &[(u32, u32)], shares: &[Chunk], derivatives: &mut [f32]) {
        let (width, row_width) = (self.share_width(), self.positions.stride * LANES);
        for (&(i, j), share) in pairs.iter().zip(shares.chunks_exact(self.share_stride())) {
            for (node, share) in
                [i, j & !NON_EDGE].into_iter().zip(share.as_flattened().chunks_exact(width))
            {
                let row = &mut derivatives[node as usize * row_width..][..width];
                row.iter_mut().zip(share).for_each(|(derivative, share)| *derivative += share);
            }
        }
    }

    /// A draw is mean + sd noise, so its derivative in the variance is (draw - mean) / (2 variance). The
    /// shares summed over the draws, and here the mean comes off.
    #[inline(always)]
    fn finish<S: Simd>(&self, _: S, first: usize, rows: &mut [Chunk]) {
        let stride = self.positions.stride;
        for (i, row) in (first..).zip(rows.chunks_exact_mut(stride)) {
            let (by_mean, extra) = row.as_flattened_mut().split_at_mut(self.dim);
            let moments = &self.positions.row(i).as_flattened()[..=self.dim];
            let at_mean: f32 =
                by_mean.iter().zip(moments).map(|(derivative, mean)| derivative * mean).sum();
            extra[lane::VARIANCE] = (extra[lane::VARIANCE] - at_mean) / (2.0 * moments[self.dim]);
            if self.has_effects {
                let moved =
                    extra[lane::EFFECT_VARIANCE] - extra[lane::EFFECT_MEAN] * self.effects[0][i];
                extra[lane::EFFECT_VARIANCE] = moved / (2.0 * (2.0 * self.effects[1][i]).exp());
            }
        }
    }
}
