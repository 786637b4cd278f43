//! A matrix in compressed sparse rows, and its product with a dense one.

use super::Matrix;
use super::simd::*;
use crate::error::{Error, Result};
use rayon::prelude::*;

/// A sparse matrix in compressed rows, with columns ascending in each row.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    cols: usize,
    offsets: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f32>,
}

impl Sparse {
    /// Builds a matrix from (row, column, value) entries. Repeated entries add up.
    pub fn from_entries(rows: usize, cols: usize, mut entries: Vec<(u32, u32, f32)>) -> Result<Self> {
        if entries.len().max(rows).max(cols) > u32::MAX as usize {
            return Err(Error::invalid("a sparse matrix holds at most 4,294,967,295 rows, columns and entries"));
        }
        if !entries.is_sorted_by_key(|e| (e.0, e.1)) {
            entries.par_sort_by_key(|e| (e.0, e.1));
        }
        entries.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { 0.0 };
            same
        });
        if let Some((i, k, x)) =
            entries.iter().find(|e| e.0 as usize >= rows || e.1 as usize >= cols || !e.2.is_finite())
        {
            return Err(Error::invalid(format!(
                "entry ({i}, {k}) = {x} must be finite and lie inside the {rows} x {cols} matrix"
            )));
        }
        let mut by_row = entries.chunk_by(|a, b| a.0 == b.0).peekable();
        let mut matrix = Self::empty(0, cols);
        for i in 0..rows as u32 {
            let row = by_row.next_if(|row| row[0].0 == i).unwrap_or_default();
            matrix.push_row(row.iter().map(|e| (e.1 as usize, e.2)));
        }
        Ok(matrix)
    }

    /// The inverse of `parts`, if they make a matrix.
    pub(crate) fn from_parts(cols: usize, offsets: Vec<u32>, columns: Vec<u32>, values: Vec<f32>) -> Option<Self> {
        let spans = offsets.is_sorted() && offsets.last().is_some_and(|&end| end as usize == columns.len());
        (spans && columns.len() == values.len() && columns.iter().all(|&k| (k as usize) < cols)).then_some(Self {
            cols,
            offsets,
            columns,
            values,
        })
    }

    /// A matrix with no entries.
    pub fn empty(rows: usize, cols: usize) -> Self {
        Self { cols, offsets: vec![0; rows + 1], columns: Vec::new(), values: Vec::new() }
    }

    pub(crate) fn from_dense(dense: &Matrix) -> Self {
        let mut matrix = Self::empty(0, dense.cols());
        (0..dense.rows()).for_each(|i| matrix.push_row(dense.row(i).iter().copied().enumerate()));
        matrix
    }

    /// Appends a row whose columns ascend. Zeros are left out.
    pub(crate) fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f32)>) {
        for (column, value) in entries.into_iter().filter(|entry| entry.1 != 0.0) {
            self.columns.push(column as u32);
            self.values.push(value);
        }
        self.offsets.push(self.columns.len() as u32);
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of stored entries.
    pub fn nnz(&self) -> usize {
        self.values.len()
    }

    /// (row offsets, columns, values).
    pub(crate) fn parts(&self) -> (&[u32], &[u32], &[f32]) {
        (&self.offsets, &self.columns, &self.values)
    }

    #[inline(always)]
    pub(crate) fn row_parts(&self, i: usize) -> (&[u32], &[f32]) {
        let span = self.offsets[i] as usize..self.offsets[i + 1] as usize;
        (&self.columns[span.clone()], &self.values[span])
    }

    /// The (column, value) entries of row `i`, which must exist.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        let (columns, values) = self.row_parts(i);
        columns.iter().zip(values).map(|(&k, &x)| (k as usize, x))
    }

    /// The matrix of `change(row, column, value)`.
    pub(crate) fn map(&self, change: impl Fn(usize, usize, f32) -> f32) -> Self {
        let mut matrix = Self::empty(0, self.cols);
        matrix.columns.reserve(self.nnz());
        matrix.values.reserve(self.nnz());
        (0..self.rows()).for_each(|i| matrix.push_row(self.row(i).map(|(k, x)| (k, change(i, k, x)))));
        matrix
    }

    pub(crate) fn row_lengths(&self) -> Vec<f64> {
        let length = |i| self.row(i).map(|(_, x)| f64::from(x).powi(2)).sum::<f64>().sqrt();
        (0..self.rows()).map(length).collect()
    }

    pub(crate) fn unit_rows(&self) -> Self {
        let lengths = self.row_lengths();
        self.map(|i, _, x| (f64::from(x) / lengths[i]) as f32)
    }

    pub(crate) fn transposed(&self) -> Self {
        let mut offsets = vec![0u32; self.cols + 1];
        self.columns.iter().for_each(|&k| offsets[k as usize + 1] += 1);
        (0..self.cols).for_each(|k| offsets[k + 1] += offsets[k]);
        let mut next = offsets.clone();
        let (mut columns, mut values) = (vec![0; self.nnz()], vec![0.0; self.nnz()]);
        for i in 0..self.rows() {
            for (k, x) in self.row(i) {
                (columns[next[k] as usize], values[next[k] as usize]) = (i as u32, x);
                next[k] += 1;
            }
        }
        Self { cols: self.rows(), offsets, columns, values }
    }

    /// `self * dense`.
    pub(crate) fn times(&self, dense: &Matrix) -> Matrix {
        let width = padded(dense.cols());
        if width != dense.cols() {
            return self.times(&dense.with_cols(width)).with_cols(dense.cols());
        }
        let mut out = Matrix::zeros(self.rows(), width);
        self.times_into(dense.values(), width, None, out.values_mut());
        out
    }

    /// `out = self * table`, both with rows of `width`, a multiple of the vector length. The column
    /// `variance`, if any, is weighted by the squares of the entries, and those past it are left stale.
    pub(crate) fn times_into(&self, table: &[f32], width: usize, variance: Option<usize>, out: &mut [f32]) {
        assert!(table.len() == self.cols * width && out.len() == self.rows() * width);
        if width == 0 {
            return;
        }
        let rows_a_block = (16_384 * self.rows() / (self.nnz() + self.rows()).max(1)).max(1);
        let product = Product { matrix: self, table: chunks(table), stride: width / LANES, variance };
        out.par_chunks_mut(rows_a_block * width).enumerate().for_each(|(block, out)| {
            vectorised!(simd => product.block(simd, block * rows_a_block, chunks_mut(out)));
        });
    }
}

struct Product<'a> {
    matrix: &'a Sparse,
    table: &'a [Chunk],
    stride: usize,
    variance: Option<usize>,
}

impl Product<'_> {
    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, first_row: usize, out: &mut [Chunk]) {
        let used = self.variance.map_or(self.stride, |lane| lane / LANES + 1);
        let mut from = 0;
        while from < used {
            // A strip's sums stay in registers. Narrow strips take several entries at once, so
            // that each addition need not wait for the one before.
            from += match used - from {
                1 => self.strip::<S, 1, 4>(simd, first_row, from, out),
                2 => self.strip::<S, 2, 2>(simd, first_row, from, out),
                3 => self.strip::<S, 3, 2>(simd, first_row, from, out),
                5 => self.strip::<S, 5, 1>(simd, first_row, from, out),
                8 => self.strip::<S, 8, 1>(simd, first_row, from, out),
                _ => self.strip::<S, 4, 2>(simd, first_row, from, out),
            };
        }
    }

    /// Fills chunks `from..from + WIDE` of each row, and returns `WIDE`.
    #[inline(always)]
    fn strip<S: Simd, const WIDE: usize, const DEEP: usize>(
        &self,
        simd: S,
        first_row: usize,
        from: usize,
        out: &mut [Chunk],
    ) -> usize {
        let last_lane = self.variance.map_or(-1.0, |lane| lane as f32 - ((from + WIDE - 1) * LANES) as f32);
        let squared = lane_numbers(simd).simd_eq(last_lane).select(splat(simd, 1.0), splat(simd, 0.0));
        let plain = splat(simd, 1.0) - squared;
        // Past the second-level cache, a gather waits on memory unless it is asked for early.
        let distant = self.table.len() > 1 << 17;
        for (row, out) in out.chunks_exact_mut(self.stride).enumerate() {
            let (columns, values) = self.matrix.row_parts(first_row + row);
            let mut ahead = self.matrix.offsets[first_row + row] as usize + 16;
            let mut sums = [[splat(simd, 0.0); WIDE]; DEEP];
            macro_rules! add {
                ($sums:expr, $column:expr, $value:expr) => {{
                    if distant && let Some(&later) = self.matrix.columns.get(ahead) {
                        prefetch(&self.table[later as usize * self.stride + from..][..WIDE]);
                        ahead += 1;
                    }
                    let start = $column as usize * self.stride + from;
                    let source = &self.table[start..start + WIDE];
                    let z = splat(simd, $value);
                    for c in 0..WIDE {
                        let weight = if c + 1 == WIDE { z * z.mul_add(squared, plain) } else { z };
                        $sums[c] = weight.mul_add(load(simd, &source[c]), $sums[c]);
                    }
                }};
            }
            let ((column_groups, last_columns), (value_groups, last_values)) =
                (columns.as_chunks::<DEEP>(), values.as_chunks::<DEEP>());
            for (columns, values) in column_groups.iter().zip(value_groups) {
                for e in 0..DEEP {
                    add!(sums[e], columns[e], values[e]);
                }
            }
            for (&column, &value) in last_columns.iter().zip(last_values) {
                add!(sums[0], column, value);
            }
            for c in 0..WIDE {
                let mut total = sums[0][c];
                for sum in &sums[1..] {
                    total += sum[c];
                }
                total.store_array(&mut out[from + c]);
            }
        }
        WIDE
    }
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
        let dense = Matrix::from_fn(23, 17, |i, k| sparse.row(i).find(|e| e.0 == k).map_or(0.0, |e| e.1));
        assert_eq!(sparse.transposed(), Sparse::from_dense(&dense.transposed()));
        for width in 1..=80 {
            let right = Matrix::normal(17, width, 1.0, rng);
            assert!(sparse.times(&right).plus(-1.0, &dense.times(&right)).squared_norm() < 1e-8);
        }
    }

    #[test]
    fn entries_are_summed_and_checked() {
        let matrix = Sparse::from_entries(3, 2, vec![(2, 1, 1.0), (0, 0, 4.0), (2, 1, 2.0)]).unwrap();
        assert_eq!(matrix.parts(), (&[0, 1, 1, 2][..], &[0, 1][..], &[4.0, 3.0][..]));
        assert!(Sparse::from_entries(1, 1, vec![(0, 1, 1.0)]).is_err());
        assert!(Sparse::from_entries(1, 1, vec![(0, 0, f32::NAN)]).is_err());
    }
}
