//! The padded tables that the kernels gather from, and their filling from the flat vector.

use super::{BLOCK, lane};
use crate::linalg::simd::*;
use crate::svi::layout::Layer;
use crate::svi::objective::Objective;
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
        let storage = vec![0.0f32; rows * width + 16];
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
        chunks_mut(self.values_mut()).par_chunks_mut(size).enumerate().map(|(block, rows)| (block * BLOCK, rows))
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

/// Writes a layer's moments, plus those in `added`, to `out`. For the nodes under the closed-form
/// bound it also writes the lanes that the bound needs.
pub fn fill(objective: &Objective, layer: Layer, parameters: &[f32], added: Option<&Table>, out: &mut Table) {
    let stride = out.stride;
    let added = added.map(Table::view);
    out.blocks().for_each(
        |(first, rows)| vectorised!(simd => fill_block(simd, objective, layer, parameters, added, first, stride, rows)),
    );
}

#[inline(always)]
#[expect(clippy::too_many_arguments, reason = "the arguments of `fill`, and the block")]
fn fill_block<S: Simd>(
    simd: S,
    objective: &Objective,
    layer: Layer,
    parameters: &[f32],
    added: Option<Rows>,
    first: usize,
    stride: usize,
    rows: &mut [Chunk],
) {
    let layout = objective.layout();
    let (at, dim) = (layout.layer(layer), layout.dim);
    let bounded = layer == Layer::Nodes && objective.draws == 0;
    for (group, rows) in rows.chunks_mut(LANES * stride).enumerate() {
        let first = first + group * LANES;
        let variance = variances(simd, &parameters[at.log_sd.start + first..]).to_array();
        let mut effect = [0.0; LANES];
        if bounded && layout.effects {
            let mean = load_some(simd, &parameters[layout.effect_mean().start + first..]);
            effect = variances(simd, &parameters[layout.effect_log_sd().start + first..]).mul_add(0.5, mean).to_array();
        }
        for (r, row) in rows.chunks_exact_mut(stride).enumerate() {
            let (i, mut squares) = (first + r, splat(simd, 0.0));
            for (c, out) in row[..dim.div_ceil(LANES)].iter_mut().enumerate() {
                let mut mean = mean_chunk(simd, &parameters[at.mean.start + i * dim..], dim, c);
                if let Some(added) = added {
                    mean += first_lanes(load(simd, &added.row(i)[c]), dim - c * LANES);
                }
                squares = mean.mul_add(mean, squares);
                mean.store_array(out);
            }
            let extra = &mut row.as_flattened_mut()[dim..];
            extra[lane::VARIANCE] = variance[r % LANES] + added.map_or(0.0, |added| added.lane(i, dim));
            if bounded {
                extra[lane::SPREAD] = squares.reduce_sum() / 2.0 + dim as f32 * extra[lane::VARIANCE] / 4.0;
                (extra[lane::EFFECT], extra[lane::ONE]) = (effect[r % LANES], 1.0);
            }
        }
    }
}
