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

/// Writes a layer's moments, plus those in `added`, to `out`. For the nodes under the closed-form
/// bound it also writes the lanes that the bound needs.
pub fn fill(
    objective: &Objective,
    layer: Layer,
    parameters: &[f32],
    added: Option<&Table>,
    out: &mut Table,
) {
    let layout = objective.layout();
    let (at, bounded) = (layout.layer(layer), layer == Layer::Nodes && objective.draws == 0);
    let kernel = Filling {
        means: &parameters[at.mean.start..],
        log_sds: &parameters[at.log_sd],
        effects: (bounded && layout.effects)
            .then(|| [&parameters[layout.effect_mean()], &parameters[layout.effect_log_sd()]]),
        added: added.map(Table::view),
        bounded,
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
    added: Option<Rows<'a>>,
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
        for (first, rows) in (first..).step_by(LANES).zip(rows.chunks_mut(LANES * stride)) {
            let (variance, mut effect) =
                (variances(simd, &self.log_sds[first..]).to_array(), [0.0; LANES]);
            if let Some([means, log_sds]) = self.effects {
                effect = variances(simd, &log_sds[first..])
                    .mul_add(0.5, load_some(simd, &means[first..]))
                    .to_array();
            }
            for (r, row) in rows.chunks_exact_mut(stride).enumerate() {
                let (i, mut squares) = (first + r, splat(simd, 0.0));
                for (c, out) in row[..self.chunks].iter_mut().enumerate() {
                    let mut mean = mean_chunk(simd, &self.means[i * dim..], dim, c);
                    if let Some(added) = added {
                        mean += first_lanes(load(simd, &added.row(i)[c]), dim - c * LANES);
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
                    extra[lane::SPREAD] = squares.reduce_sum() / 2.0 + dim as f32 * variance / 4.0;
                    (extra[lane::EFFECT], extra[lane::ONE]) = (effect[r % LANES], 1.0);
                }
            }
        }
    }
}
