//! Products of a sparse matrix, or its transpose, with a dense table.

use super::simd::*;
use super::{Matrix, Sliced, Sparse};
use rayon::prelude::*;

impl Sparse {
    /// `self * dense`.
    #[doc(hidden)]
    pub fn times(&self, dense: &Matrix) -> Matrix {
        padded_product(self.rows(), dense, |table, width, out| {
            self.times_into(table, width, None, out)
        })
    }

    /// `out = self * table`, both with rows of `width`, a multiple of the vector length. The column
    /// `variance`, if any, is weighted by the squares of the entries, and those past it are left stale.
    #[doc(hidden)]
    pub fn times_into(
        &self,
        table: &[f32],
        width: usize,
        variance: Option<usize>,
        out: &mut [f32],
    ) {
        assert!(out.len() == self.rows() * width);
        let rows_a_block = (16_384 * self.rows() / (self.nnz() + self.rows()).max(1)).max(1);
        let product = Product::new(self, table, width, variance);
        out.par_chunks_mut(rows_a_block * width)
            .enumerate()
            .for_each(|(block, out)| product.fill(block * rows_a_block, out));
    }
}

#[derive(Clone, Copy)]
struct Product<'a> {
    matrix: &'a Sparse,
    /// `stride` vectors for each of the matrix's columns.
    table: &'a [Chunk],
    stride: usize,
    variance: Option<usize>,
}

impl<'a> Product<'a> {
    fn new(matrix: &'a Sparse, table: &'a [f32], width: usize, variance: Option<usize>) -> Self {
        assert!(
            width.is_multiple_of(LANES)
                && table.len() == matrix.cols() * width
                && variance.is_none_or(|lane| lane < width)
        );
        Self { matrix, table: chunks(table), stride: width / LANES, variance }
    }

    fn fill(self, first_row: usize, out: &mut [f32]) {
        vectorised!(simd => self.block(simd, first_row, chunks_mut(out)));
    }

    /// A strip's sums stay in registers. Narrow strips take several entries at once, so that each
    /// addition need not wait for the one before.
    #[inline(always)]
    fn block<S: Simd>(self, simd: S, first_row: usize, out: &mut [Chunk]) {
        let (stride, mut from) = (self.stride, 0);
        let used = self.variance.map_or(stride, |lane| lane / LANES + 1);
        // The two commonest widths get loops of their own, with no multiplication in an address.
        match (stride, used) {
            (1, 1) => from = self.strip::<S, 1, 4>(simd, first_row, 1, 0, out),
            (4, 4) => from = self.strip::<S, 4, 2>(simd, first_row, 4, 0, out),
            _ => {}
        }
        while from < used {
            from += match used - from {
                1 => self.strip::<S, 1, 4>(simd, first_row, stride, from, out),
                2 | 3 => self.strip::<S, 2, 2>(simd, first_row, stride, from, out),
                _ => self.strip::<S, 4, 2>(simd, first_row, stride, from, out),
            };
        }
    }

    /// Fills vectors `from..from + WIDE` of each row, and returns `WIDE`.
    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "an iterator over the sums would move them out of their registers"
    )]
    fn strip<S: Simd, const WIDE: usize, const DEEP: usize>(
        self,
        simd: S,
        first_row: usize,
        stride: usize,
        from: usize,
        out: &mut [Chunk],
    ) -> usize {
        assert!(stride == self.stride && from + WIDE <= stride);
        let last_lane =
            self.variance.map_or(-1.0, |lane| lane as f32 - ((from + WIDE - 1) * LANES) as f32);
        let (is_variance, (offsets, all_columns, _), table) =
            (lane_numbers(simd).simd_eq(last_lane), self.matrix.parts(), self.table);
        // SAFETY: a `Sparse` holds only columns under `cols`, `new` checked that the table has `stride`
        // vectors for each, and the strip lies within them. The check would be a third of the loop.
        let source = move |column: u32| unsafe {
            table.get_unchecked(column as usize * stride + from..).get_unchecked(..WIDE)
        };
        // Past the second-level cache, a gather waits on memory unless it is asked for early.
        let distant = table.len() > 1 << 15;
        for (row, out) in (first_row..).zip(out.chunks_exact_mut(stride)) {
            let (columns, values) = self.matrix.row_parts(row);
            // The last vector is summed a second time, with squared weights.
            let (mut sums, mut squared) =
                ([[splat(simd, 0.0); WIDE]; DEEP], [splat(simd, 0.0); DEEP]);
            macro_rules! add {
                ($e:expr, $column:expr, $value:expr) => {{
                    let (source, z) = (source($column), splat(simd, $value));
                    for c in 0..WIDE - 1 {
                        sums[$e][c] = z.mul_add(load(simd, &source[c]), sums[$e][c]);
                    }
                    let last = z * load(simd, &source[WIDE - 1]);
                    (sums[$e][WIDE - 1], squared[$e]) =
                        (sums[$e][WIDE - 1] + last, z.mul_add(last, squared[$e]));
                }};
            }
            let mut done = 0;
            if distant {
                for (&column, &value) in columns.iter().zip(values) {
                    if let Some(&later) = all_columns.get(offsets[row] as usize + done + 24) {
                        prefetch(source(later));
                    }
                    add!(0, column, value);
                    done += 1;
                }
            }
            let ((column_groups, last_columns), (value_groups, last_values)) =
                (columns[done..].as_chunks::<DEEP>(), values[done..].as_chunks::<DEEP>());
            for (columns, values) in column_groups.iter().zip(value_groups) {
                for e in 0..DEEP {
                    add!(e, columns[e], values[e]);
                }
            }
            for (&column, &value) in last_columns.iter().zip(last_values) {
                add!(0, column, value);
            }
            for e in 1..DEEP {
                for c in 0..WIDE {
                    let other = sums[e][c];
                    sums[0][c] += other;
                }
                let other = squared[e];
                squared[0] += other;
            }
            sums[0][WIDE - 1] = is_variance.select(squared[0], sums[0][WIDE - 1]);
            for c in 0..WIDE {
                out[from + c] = sums[0][c].to_array();
            }
        }
        WIDE
    }
}

/// A matrix's transpose, kept as the transposes of bands of its rows. Each band then gathers from a
/// part of the table small enough for the cache, and the bands' results are added in order.
pub struct Transpose {
    bands: Vec<Band>,
    /// The rows of the transpose, and the columns of each band but the last.
    shape: [usize; 2],
    sums: Vec<f32>,
}

enum Band {
    Wide(Sparse),
    Narrow(Sliced),
}

impl Band {
    fn times_into(&self, table: &[f32], width: usize, variance: Option<usize>, out: &mut [f32]) {
        match (self, variance) {
            (Self::Wide(band), _) => band.times_into(table, width, variance, out),
            (Self::Narrow(band), Some(variance)) => band.times_into(table, variance, out),
            (Self::Narrow(_), None) => unreachable!("a narrow table has a column of variances"),
        }
    }
}

impl Transpose {
    pub fn of(matrix: &Sparse) -> Self {
        Self::in_bands(matrix, Band::Wide)
    }

    /// One that takes only the tables that [`Sliced`] does.
    pub fn sliced(matrix: &Sparse) -> Self {
        Self::in_bands(matrix, |band| Sliced::of(&band).map_or(Band::Wide(band), Band::Narrow))
    }

    fn in_bands(matrix: &Sparse, keep: impl Fn(Sparse) -> Band + Sync) -> Self {
        // Bands pay only if each column still has a good run of entries in each.
        let count = (matrix.nnz() / (100 * matrix.cols()).max(1)).min(256) / 8 * 8;
        let rows = matrix.rows().div_ceil(count.max(1)).max(1);
        let band =
            |first: usize| keep(matrix.transposed_band(first..matrix.rows().min(first + rows)));
        Self {
            bands: (0..matrix.rows().max(1)).into_par_iter().step_by(rows).map(band).collect(),
            shape: [matrix.cols(), rows],
            sums: Vec::new(),
        }
    }

    /// As [`Sparse::times_into`].
    pub fn times_into(
        &mut self,
        table: &[f32],
        width: usize,
        variance: Option<usize>,
        out: &mut [f32],
    ) {
        if let [whole] = &self.bands[..] {
            return whole.times_into(table, width, variance, out);
        }
        let len = out.len();
        self.sums.resize(self.bands.len() * len, 0.0);
        let parts =
            (&self.bands, table.par_chunks(self.shape[1] * width), self.sums.par_chunks_mut(len));
        parts
            .into_par_iter()
            .for_each(|(band, table, sums)| band.times_into(table, width, variance, sums));
        out.par_chunks_mut(4096).enumerate().for_each(|(part, out)| {
            out.fill(0.0);
            for sums in self.sums.chunks(len) {
                out.iter_mut().zip(&sums[part * 4096..]).for_each(|(out, sum)| *out += sum);
            }
        });
    }

    pub fn times(&mut self, dense: &Matrix) -> Matrix {
        padded_product(self.shape[0], dense, |table, width, out| {
            self.times_into(table, width, None, out)
        })
    }
}

/// Runs a product that needs rows of whole vectors on any matrix.
fn padded_product(
    rows: usize,
    dense: &Matrix,
    product: impl FnOnce(&[f32], usize, &mut [f32]),
) -> Matrix {
    let width = padded(dense.cols());
    let (wider, mut out) =
        ((width != dense.cols()).then(|| dense.with_cols(width)), Matrix::zeros(rows, width));
    if width > 0 {
        product(wider.as_ref().unwrap_or(dense).values(), width, out.values_mut());
    }
    if wider.is_some() { out.with_cols(dense.cols()) } else { out }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};

    #[test]
    fn product_and_transpose_match_dense_ones_at_every_width() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let sparse = Sparse::from_dense(&Matrix::normal(23, 17, 1.0, rng))
            .map(|i, _, x| if i % 5 == 0 || x < 0.0 { 0.0 } else { x });
        let dense =
            Matrix::from_fn(23, 17, |i, k| sparse.row(i).find(|e| e.0 == k).map_or(0.0, |e| e.1));
        assert_eq!(sparse.transposed(), Sparse::from_dense(&dense.transposed()));
        for width in 1..=80 {
            let right = Matrix::normal(17, width, 1.0, rng);
            assert!(sparse.times(&right).plus(-1.0, &dense.times(&right)).squared_norm() < 1e-8);
        }
    }

    #[test]
    fn the_banded_transpose_matches_the_whole_one_with_a_variance_lane() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let sparse =
            Sparse::from_dense(&Matrix::normal(2501, 5, 1.0, rng)).map(|_, _, x| x.max(0.0));
        let (mut banded, mut whole) = (
            Transpose::of(&sparse),
            Transpose {
                bands: vec![Band::Wide(sparse.transposed())],
                shape: [5, 2501],
                sums: Vec::new(),
            },
        );
        assert_eq!(banded.bands.len(), 8);
        let mut sliced = Transpose::sliced(&sparse);
        let wide_cases = [0, 3, 8, 20, 28, 39, 70].map(|lane| (lane, false));
        for (lane, is_sliced) in wide_cases.into_iter().chain([(3, true)]) {
            let banded = if is_sliced { &mut sliced } else { &mut banded };
            let table = Matrix::normal(2501, padded(lane + 4), 1.0, rng);
            let [got, want] = [banded, &mut whole].map(|transpose| {
                let mut out = Matrix::zeros(5, table.cols());
                transpose.times_into(table.values(), table.cols(), Some(lane), out.values_mut());
                out.with_cols(lane + 1)
            });
            assert!(got.plus(-1.0, &want).squared_norm() < 1e-9 * want.squared_norm());
        }
    }
}
