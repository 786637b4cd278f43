//! A row-major matrix of `f32`, tall and thin in most uses.

use super::simd::{Chunk, LANES, chunks, prefetch};
use crate::random::{Stream, normal};
use nalgebra::{DMatrix, DMatrixView, DMatrixViewMut, Dyn};
use rayon::prelude::*;

/// Rows handed to a thread at a time.
const BLOCK: usize = 1024;

/// A dense row-major matrix.
#[derive(Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    cols: usize,
    values: Vec<f32>,
}

/// Sums `term` over paired entries in eight running sums, which the compiler turns into vectors.
#[inline(always)]
fn sum_paired(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let mut sums: Chunk = [0.0; LANES];
    for (a, b) in chunks(a).iter().zip(chunks(b)) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let whole = a.len() / LANES * LANES;
    let rest: f32 = a[whole..].iter().zip(&b[whole..]).map(|(&a, &b)| term(a, b)).sum();
    rest + ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]))
}

#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    sum_paired(a, b, |a, b| a * b)
}

#[inline(always)]
pub fn squared_distance(a: &[f32], b: &[f32]) -> f32 {
    sum_paired(a, b, |a, b| (a - b) * (a - b))
}

/// A row-major block read as its column-major transpose.
fn transposed_view(values: &[f32], cols: usize) -> DMatrixView<'_, f32> {
    DMatrixView::from_slice(values, cols, values.len() / cols)
}

/// With fewer columns than this, nalgebra multiplies an entry at a time.
const FEWEST_BLOCKED: usize = 6;

/// A' B for row-major blocks of these widths, of which the first is small.
fn thin_cross(a: &[f32], b: &[f32], thin: usize, width: usize) -> DMatrix<f32> {
    let mut sums = vec![0.0; thin * width];
    for (weights, row) in a.chunks_exact(thin).zip(b.chunks_exact(width)) {
        for (sums, weight) in sums.chunks_exact_mut(width).zip(weights) {
            sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += weight * x);
        }
    }
    DMatrix::from_row_slice(thin, width, &sums)
}

impl Clone for Matrix {
    fn clone(&self) -> Self {
        Self { values: super::pages::copy(&self.values), ..*self }
    }
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, values: super::pages::zeros(rows * cols) }
    }

    #[doc(hidden)]
    pub fn from_values(rows: usize, cols: usize, values: Vec<f32>) -> Self {
        assert_eq!(values.len(), rows * cols);
        Self { rows, cols, values }
    }

    /// The matrix whose entry (i, k) is `entry(i, k)`.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f32) -> Self {
        let mut values = super::pages::zeros(rows * cols);
        values.clear();
        for i in 0..rows {
            values.extend((0..cols).map(|k| entry(i, k)));
        }
        Self { rows, cols, values }
    }

    #[doc(hidden)]
    pub fn normal(rows: usize, cols: usize, sd: f32, rng: &mut Stream) -> Self {
        Self::from_fn(rows, cols, |_, _| sd * normal(rng))
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// All entries, row by row.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    #[doc(hidden)]
    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    /// Row `i`, which must exist.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f32] {
        &self.values[i * self.cols..][..self.cols]
    }

    #[inline(always)]
    #[doc(hidden)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f32] {
        &mut self.values[i * self.cols..][..self.cols]
    }

    /// Calls `change(i, row)` on every row, in parallel.
    #[doc(hidden)]
    pub fn update_rows(&mut self, change: impl Fn(usize, &mut [f32]) + Sync) {
        self.update_rows_with(|| (), |(), i, row| change(i, row));
    }

    /// The same, with scratch space that each task makes once.
    #[doc(hidden)]
    pub fn update_rows_with<T>(
        &mut self,
        scratch: impl Fn() -> T + Sync + Send,
        change: impl Fn(&mut T, usize, &mut [f32]) + Sync,
    ) {
        let rows = self.values.par_chunks_mut(self.cols.max(1)).enumerate().with_min_len(BLOCK / 4);
        rows.for_each_init(scratch, |scratch, (i, row)| change(scratch, i, row));
    }

    #[doc(hidden)]
    pub fn scaled(mut self, factor: f32) -> Self {
        self.update_rows(|_, row| row.iter_mut().for_each(|x| *x *= factor));
        self
    }

    #[doc(hidden)]
    pub fn scaled_columns(mut self, factors: &[f32]) -> Self {
        self.update_rows(|_, row| row.iter_mut().zip(factors).for_each(|(x, f)| *x *= f));
        self
    }

    /// `self + factor * other`.
    #[doc(hidden)]
    pub fn plus(mut self, factor: f32, other: &Self) -> Self {
        self.update_rows(|i, row| {
            row.iter_mut().zip(other.row(i)).for_each(|(x, y)| *x += factor * y)
        });
        self
    }

    /// Each row scaled to length one. A zero row stays zero.
    #[doc(hidden)]
    pub fn unit_rows(mut self) -> Self {
        self.update_rows(|_, row| {
            let length = dot(row, row).sqrt();
            if length > 0.0 {
                row.iter_mut().for_each(|x| *x /= length);
            }
        });
        self
    }

    #[doc(hidden)]
    pub fn column_means(&self) -> Vec<f32> {
        let mut sums = vec![0.0; self.cols];
        for i in 0..self.rows {
            sums.iter_mut().zip(self.row(i)).for_each(|(sum, &x)| *sum += f64::from(x));
        }
        sums.iter().map(|sum| (sum / self.rows.max(1) as f64) as f32).collect()
    }

    #[doc(hidden)]
    pub fn column_mean_squares(&self) -> Vec<f32> {
        let mut sums = vec![0.0; self.cols];
        for i in 0..self.rows {
            sums.iter_mut().zip(self.row(i)).for_each(|(sum, &x)| *sum += f64::from(x * x));
        }
        sums.iter().map(|sum| (sum / self.rows.max(1) as f64) as f32).collect()
    }

    /// Each column less its mean.
    #[doc(hidden)]
    pub fn centred(mut self) -> Self {
        let means = self.column_means();
        self.update_rows(|_, row| row.iter_mut().zip(&means).for_each(|(x, mean)| *x -= mean));
        self
    }

    #[doc(hidden)]
    pub fn squared_norm(&self) -> f64 {
        (0..self.rows).map(|i| f64::from(dot(self.row(i), self.row(i)))).sum()
    }

    /// These rows in turn, each asked of the cache a little ahead.
    #[doc(hidden)]
    pub fn gather(
        &self,
        rows: impl Iterator<Item = usize> + Clone,
    ) -> impl Iterator<Item = &[f32]> {
        const AHEAD: usize = 8;
        let mut later = rows.clone().skip(AHEAD);
        rows.map(move |i| {
            later.next().inspect(|&later| prefetch(self.row(later)));
            self.row(i)
        })
    }

    #[doc(hidden)]
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        let mut values = Vec::with_capacity(rows.len() * self.cols);
        self.gather(rows.iter().copied()).for_each(|row| values.extend_from_slice(row));
        Self::from_values(rows.len(), self.cols, values)
    }

    /// Cut, or padded with zeros, to `cols` columns.
    #[doc(hidden)]
    pub fn with_cols(&self, cols: usize) -> Self {
        let shared = cols.min(self.cols);
        let mut out = Self::zeros(self.rows, cols);
        out.update_rows(|i, row| row[..shared].copy_from_slice(&self.row(i)[..shared]));
        out
    }

    #[doc(hidden)]
    pub fn transposed(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |k, i| self.row(i)[k])
    }

    /// `self * other`.
    #[doc(hidden)]
    pub fn times(&self, other: &Self) -> Self {
        let mut out = Self::zeros(self.rows, other.cols);
        let blocks = out.values.par_chunks_mut(BLOCK * other.cols.max(1)).enumerate();
        blocks.for_each(|(block, out)| self.times_from(block * BLOCK, other, out));
        out
    }

    /// Calls `each(i, row i of self * other)` without ever holding the whole product.
    #[doc(hidden)]
    pub fn map_products<T: Send>(
        &self,
        other: &Self,
        each: impl Fn(usize, &mut [f32]) -> T + Sync,
    ) -> Vec<T> {
        let rows_a_block = ((1 << 21) / other.cols.max(1)).clamp(4, BLOCK);
        let blocks = (0..self.rows).into_par_iter().step_by(rows_a_block).flat_map_iter(|first| {
            let mut out = Self::zeros(rows_a_block.min(self.rows - first), other.cols);
            self.times_from(first, other, &mut out.values);
            (0..out.rows).map(|r| each(first + r, out.row_mut(r))).collect::<Vec<T>>()
        });
        blocks.collect()
    }

    /// As many rows of `self * other`, from `first` on, as `out` holds.
    fn times_from(&self, first: usize, other: &Self, out: &mut [f32]) {
        assert_eq!(self.cols, other.rows);
        if self.cols > 0 && other.cols > 0 {
            let rows = out.len() / other.cols;
            let left =
                transposed_view(&self.values[first * self.cols..][..rows * self.cols], self.cols);
            DMatrixViewMut::from_slice(out, other.cols, rows).gemm(
                1.0,
                &transposed_view(&other.values, other.cols),
                &left,
                0.0,
            );
        }
    }

    /// The matrices side by side.
    #[doc(hidden)]
    pub fn beside(parts: &[Self]) -> Self {
        let mut out = Self::zeros(parts[0].rows, parts.iter().map(Self::cols).sum());
        out.update_rows(|i, row| {
            let mut first = 0;
            for part in parts {
                row[first..first + part.cols].copy_from_slice(part.row(i));
                first += part.cols;
            }
        });
        out
    }

    /// `self' * other`, summed over blocks of rows in double precision.
    #[doc(hidden)]
    pub fn cross(&self, other: &Self) -> DMatrix<f64> {
        assert_eq!(self.rows, other.rows);
        let zero = DMatrix::zeros(self.cols, other.cols);
        if self.cols == 0 || other.cols == 0 {
            return zero;
        }
        let blocks = self
            .values
            .par_chunks(BLOCK * self.cols)
            .zip(other.values.par_chunks(BLOCK * other.cols));
        let parts: Vec<DMatrix<f32>> = blocks
            .map(|(a, b)| {
                if self.cols < FEWEST_BLOCKED {
                    return thin_cross(a, b, self.cols, other.cols);
                }
                let rows = b.len() / other.cols;
                transposed_view(a, self.cols)
                    * DMatrixView::<f32, Dyn, Dyn>::from_slice_with_strides(
                        b, rows, other.cols, other.cols, 1,
                    )
            })
            .collect();
        parts.into_iter().fold(zero, |sum, part| sum + part.cast::<f64>())
    }

    #[doc(hidden)]
    pub fn from_small(small: &DMatrix<f64>) -> Self {
        Self::from_fn(small.nrows(), small.ncols(), |i, k| small[(i, k)] as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};

    #[test]
    fn products_match_plain_sums() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let (a, b) = (Matrix::normal(2500, 11, 1.0, rng), Matrix::normal(11, 7, 1.0, rng));
        let product = a.times(&b);
        let want: f32 = (0..11).map(|k| a.row(2400)[k] * b.row(k)[3]).sum();
        assert!((product.row(2400)[3] - want).abs() < 1e-4);
        let want: f64 = (0..2500).map(|i| f64::from(a.row(i)[9] * product.row(i)[2])).sum();
        assert!((a.cross(&product)[(9, 2)] - want).abs() < 1e-2);
        assert!((product.with_cols(3).cross(&a)[(2, 9)] - want).abs() < 1e-2);
    }
}
