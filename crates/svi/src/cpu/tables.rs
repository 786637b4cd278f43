//! The padded tables that the kernels gather from, and their filling from the flat vector.

use super::{BLOCK, lane};
use calsm_model::linalg::simd::*;

use crate::layout::{Level, Pass};
use crate::objective::Objective;
use crate::parameters::{affinity, distance};
use rayon::prelude::*;

/// Rows of whole vectors, starting on a cache line so that no load straddles two.
pub struct Table {
    storage: Vec<f32>,
    span: std::ops::Range<usize>,
    /// Vectors a row.
    pub stride: usize,
}

impl Table {
    pub fn new(rows: usize, width: usize) -> Self {
        let storage = calsm_model::linalg::pages::zeros::<f32>(rows * width + 16);
        let start = storage.as_ptr().align_offset(64).min(16);
        Self { storage, span: start..start + rows * width, stride: width / LANES }
    }

    pub fn width(&self) -> usize {
        self.stride * LANES
    }

    #[inline(always)]
    pub fn values(&self) -> &[f32] {
        &self.storage[self.span.clone()]
    }

    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.span.clone()]
    }

    #[inline(always)]
    pub fn view(&self) -> Rows<'_> {
        Rows { chunks: chunks(self.values()), stride: self.stride }
    }

    /// (first row, rows) for each block.
    pub fn blocks(&mut self) -> impl IndexedParallelIterator<Item = (usize, &mut [Chunk])> {
        let size = BLOCK * self.stride;
        chunks_mut(self.values_mut())
            .par_chunks_mut(size)
            .enumerate()
            .map(|(block, rows)| (block * BLOCK, rows))
    }
}

#[derive(Clone, Copy)]
pub struct Rows<'a> {
    chunks: &'a [Chunk],
    pub stride: usize,
}

impl<'a> Rows<'a> {
    #[inline(always)]
    pub fn row(self, i: usize) -> &'a [Chunk] {
        &self.chunks[i * self.stride..i * self.stride + self.stride]
    }

    #[inline(always)]
    pub fn lane(self, i: usize, lane: usize) -> f32 {
        self.chunks.as_flattened()[i * self.stride * LANES + lane]
    }
}

/// Vector `c` of a row of `dim` means that starts `values`. It reads past the row and masks the
/// excess, which is far quicker than a short copy.
#[inline(always)]
pub fn mean_chunk<S: Simd>(simd: S, values: &[f32], dim: usize, c: usize) -> Floats<S> {
    first_lanes(load_some(simd, &values[c * LANES..]), dim - c * LANES)
}

/// exp(2 log sd) for the rows that start `log_sds`.
#[inline(always)]
pub fn variances<S: Simd>(simd: S, log_sds: &[f32]) -> Floats<S> {
    exp(load_some(simd, log_sds) * 2.0)
}

/// The matrix T that a pass applies to its own end's mean, on whole vectors: M' at a source, and M at
/// a target. Lanes past the mean are zero.
pub struct Transform {
    pub diagonal: Vec<Chunk>,
    /// For each row, its entry in the other column of its block.
    pub cross: Vec<Chunk>,
    pub squared_norm: f32,
}

/// Each lane exchanged with the other of its pair.
#[inline(always)]
pub fn swapped<S: Simd>(vector: Floats<S>) -> Floats<S> {
    let [a, b, c, d, e, f, g, h] = vector.to_array();
    load(vector.simd, &[b, a, d, c, f, e, h, g])
}

impl Transform {
    /// None for the identity.
    pub fn of(dim: usize, pass: &Pass, parameters: &[f32]) -> Option<Self> {
        let affinity = affinity(dim, pass, parameters)?;
        let affinity = if pass.half == 0 { affinity.transposed() } else { affinity };
        let affinity = affinity.view();
        let vectors = |values: &[f32]| chunks(&[values, &[0.0; 2 * LANES]].concat()).to_vec();
        Some(Self {
            diagonal: vectors(affinity.diagonal),
            cross: vectors(affinity.cross),
            squared_norm: affinity.squared_norm(dim),
        })
    }

    /// Vector `c` of T x, from that of x.
    #[inline(always)]
    pub fn times<S: Simd>(&self, c: usize, x: Floats<S>) -> Floats<S> {
        load(x.simd, &self.cross[c]).mul_add(swapped(x), load(x.simd, &self.diagonal[c]) * x)
    }

    /// The same of T' x.
    #[inline(always)]
    pub fn transposed_times<S: Simd>(&self, c: usize, x: Floats<S>) -> Floats<S> {
        load(x.simd, &self.diagonal[c]).mul_add(x, swapped(load(x.simd, &self.cross[c]) * x))
    }
}

/// Writes the moments of the nodes as the own end of a `pass`, plus those in `added`, to `out`; or
/// without a pass, those of the covariates. Without draws it also writes the lanes that a pass needs.
pub fn fill(
    objective: &Objective,
    pass: Option<&Pass>,
    parameters: &[f32],
    added: Option<&Table>,
    out: &mut Table,
) {
    let layout = objective.layout();
    let at = layout.level(if pass.is_some() { Level::Nodes } else { Level::Covariates });
    let pass = pass.filter(|_| objective.draws == 0);
    let transform = pass.and_then(|pass| Transform::of(layout.dim, pass, parameters));
    let kernel = Filling {
        means: &parameters[at.mean.start..],
        log_sds: &parameters[at.log_sd],
        effects: pass.filter(|_| layout.effects).map(|pass| {
            [pass.own.mean, pass.own.log_sd].map(|at| &parameters[at..][..layout.nodes])
        }),
        distance: pass.map_or(0.0, |pass| distance(&layout, pass, parameters).0),
        added: added.map(Table::view),
        transform: transform.as_ref(),
        bounded: pass.is_some(),
        dim: layout.dim,
        chunks: layout.dim.div_ceil(LANES),
        stride: out.stride,
    };
    out.blocks().for_each(|(first, rows)| {
        vectorised!(simd => match (kernel.chunks, kernel.stride) {
            (1, 1) => Filling { chunks: 1, stride: 1, ..kernel }.block(simd, first, rows),
            (4, 4) => Filling { chunks: 4, stride: 4, ..kernel }.block(simd, first, rows),
            _ => kernel.block(simd, first, rows),
        })
    });
}

#[derive(Clone, Copy)]
struct Filling<'a> {
    means: &'a [f32],
    log_sds: &'a [f32],
    /// The node effects' means and log sds, if the bound needs them.
    effects: Option<[&'a [f32]; 2]>,
    distance: f32,
    added: Option<Rows<'a>>,
    transform: Option<&'a Transform>,
    bounded: bool,
    dim: usize,
    /// Vectors that hold a mean.
    chunks: usize,
    stride: usize,
}

impl Filling<'_> {
    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, first: usize, rows: &mut [Chunk]) {
        let Self { dim, stride, added, .. } = *self;
        let squared_norm = self.transform.map_or(dim as f32, |transform| transform.squared_norm);
        for (first, rows) in (first..).step_by(LANES).zip(rows.chunks_mut(LANES * stride)) {
            let variance = variances(simd, &self.log_sds[first..]).to_array();
            let (mut effect, mut effect_variance) = ([0.0; LANES], [0.0; LANES]);
            if let Some([means, log_sds]) = self.effects {
                effect = load_some(simd, &means[first..]).to_array();
                effect_variance = variances(simd, &log_sds[first..]).to_array();
            }
            for (r, row) in rows.chunks_exact_mut(stride).enumerate() {
                let (i, mut squares, mut turned_squares) =
                    (first + r, splat(simd, 0.0), splat(simd, 0.0));
                for (c, out) in row[..self.chunks].iter_mut().enumerate() {
                    let mut mean = mean_chunk(simd, &self.means[i * dim..], dim, c);
                    if let Some(added) = added {
                        mean += first_lanes(load(simd, &added.row(i)[c]), dim - c * LANES);
                    }
                    if let Some(transform) = self.transform {
                        let turned = transform.times(c, mean);
                        turned_squares = turned.mul_add(turned, turned_squares);
                    }
                    squares = mean.mul_add(mean, squares);
                    mean.store_array(out);
                }
                let (extra, variance) = (
                    &mut row.as_flattened_mut()[dim..],
                    variance[r % LANES] + added.map_or(0.0, |added| added.lane(i, dim)),
                );
                extra[lane::VARIANCE] = variance;
                if self.bounded {
                    let (g, square) = (self.distance, squares.reduce_sum());
                    let turned =
                        if self.transform.is_some() { turned_squares.reduce_sum() } else { square };
                    let noise = dim as f32 * variance;
                    let of_square = g * g * variance * (square + noise / 2.0);
                    extra[lane::SPREAD] = turned / 2.0 + squared_norm * variance / 4.0;
                    extra[lane::EFFECT] = effect[r % LANES] - g * (square + noise) / 2.0;
                    extra[lane::EFFECT_SPREAD] = (effect_variance[r % LANES] + of_square) / 2.0;
                }
            }
        }
    }
}

/// Vector k holds lane k of each of the eight.
#[inline(always)]
pub fn transposed<S: Simd>(rows: [fearless_simd::f32x4<S>; LANES]) -> [Floats<S>; lane::COUNT] {
    let (low_even, low_odd) = rows[0].combine(rows[1]).deinterleave(rows[2].combine(rows[3]));
    let (high_even, high_odd) = rows[4].combine(rows[5]).deinterleave(rows[6].combine(rows[7]));
    let (first, third) = low_even.deinterleave(high_even);
    let (second, fourth) = low_odd.deinterleave(high_odd);
    [first, second, third, fourth]
}
