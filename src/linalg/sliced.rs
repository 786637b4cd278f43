//! A sparse matrix laid out for products with a table of four columns or fewer.
//!
//! There an entry costs so little that the end of each row, which the processor cannot foresee, would take most of
//! the time. So rows of like length go eight abreast (the sliced ELLPACK form; Kreutzer and others, 2014).

use super::Sparse;
use super::simd::*;
use fearless_simd::f32x4 as Half;
use rayon::prelude::*;

/// The most columns of the table that are used. Its rows are one vector long all the same.
pub const NARROW: usize = LANES / 2;
/// Rows are sorted within blocks of this many, each a thread's task. More would leave less padding, and fewer tasks.
const BLOCK: usize = 256;

pub struct Sliced {
    cols: usize,
    /// For each block, its slices.
    blocks: Vec<Vec<Slice>>,
}

/// Up to eight rows, padded with zeros to the length of the longest.
struct Slice {
    /// Their places in the block.
    rows: Vec<usize>,
    /// The first entry of each, then the second, and so on: their columns and their values.
    steps: Vec<([u32; LANES], Chunk)>,
}

impl Slice {
    fn of(matrix: &Sparse, first_of_block: usize, rows: &[usize]) -> Self {
        let mut steps = Vec::new();
        for (lane, row) in rows.iter().enumerate() {
            let (columns, values) = matrix.row_parts(first_of_block + row);
            steps.resize(steps.len().max(columns.len()), ([0; LANES], [0.0; LANES]));
            for (step, (&column, &value)) in steps.iter_mut().zip(columns.iter().zip(values)) {
                (step.0[lane], step.1[lane]) = (column, value);
            }
        }
        Self { rows: rows.to_vec(), steps }
    }

    /// Vector k sums row k in its low half, and row k + 4 in its high one.
    #[inline(always)]
    fn times<S: Simd>(&self, simd: S, table: &[Chunk], variance: usize, out: &mut [Chunk]) {
        // The bytes that copy lane k of each half to all four.
        let picks =
            [0u32, 1, 2, 3].map(|k| Words::splat(simd, 0x0302_0100 + 0x0404_0404 * k).to_bytes());
        // SAFETY: a `Sparse` holds only columns under `cols`, a step has at least one of them, so that the padding's
        // column 0 exists too, and `times_into` checked the table's length. The check would be a third of the loop.
        let source = |column: u32| {
            Half::from_slice(simd, &unsafe { table.get_unchecked(column as usize) }[..NARROW])
        };
        let (mut sums, mut squared) = ([splat(simd, 0.0); NARROW], [splat(simd, 0.0); NARROW]);
        for (columns, values) in &self.steps {
            let values = load(simd, values);
            for k in 0..NARROW {
                let weight = values.swizzle_dyn_within_blocks(picks[k]);
                let term = weight * source(columns[k]).combine(source(columns[k + NARROW]));
                sums[k] += term;
                squared[k] = weight.mul_add(term, squared[k]);
            }
        }
        let is_variance =
            load(simd, &[0.0, 1.0, 2.0, 3.0, 0.0, 1.0, 2.0, 3.0]).simd_eq(variance as f32);
        let mut totals = [[0.0; LANES]; NARROW];
        for k in 0..NARROW {
            is_variance.select(squared[k], sums[k]).store_array(&mut totals[k]);
        }
        for (lane, &row) in self.rows.iter().enumerate() {
            out[row][..NARROW]
                .copy_from_slice(&totals[lane % NARROW][lane / NARROW * NARROW..][..NARROW]);
        }
    }
}

impl Sliced {
    pub fn of(matrix: &Sparse) -> Self {
        let block = |first: usize| {
            let mut rows: Vec<usize> = (0..BLOCK.min(matrix.rows() - first)).collect();
            rows.sort_by_key(|row| std::cmp::Reverse(matrix.row_parts(first + row).0.len()));
            rows.chunks(LANES).map(|rows| Slice::of(matrix, first, rows)).collect()
        };
        Self {
            cols: matrix.cols(),
            blocks: (0..matrix.rows()).into_par_iter().step_by(BLOCK).map(block).collect(),
        }
    }

    /// As [`Sparse::times_into`], for rows of one vector and a `variance` column among the first [`NARROW`].
    pub fn times_into(&self, table: &[f32], variance: usize, out: &mut [f32]) {
        assert!(table.len() == self.cols * LANES && variance < NARROW);
        let table = chunks(table);
        chunks_mut(out).par_chunks_mut(BLOCK).zip_eq(&self.blocks).for_each(|(out, slices)| {
            vectorised!(simd => for slice in slices {
                slice.times(simd, table, variance, out);
            })
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;
    use crate::random::{Purpose, stream};

    #[test]
    fn the_product_matches_plain_sums_for_rows_of_any_length() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let matrix = Sparse::from_dense(&Matrix::normal(BLOCK + 43, 19, 1.0, rng))
            .map(|i, k, x| if k < i % 20 { x } else { 0.0 });
        let table = Matrix::normal(19, LANES, 1.0, rng);
        for variance in 0..NARROW {
            let mut out = Matrix::zeros(matrix.rows(), LANES);
            Sliced::of(&matrix).times_into(table.values(), variance, out.values_mut());
            for (i, c) in (0..matrix.rows()).flat_map(|i| (0..=variance).map(move |c| (i, c))) {
                let power = if c == variance { 2 } else { 1 };
                let want: f32 = matrix.row(i).map(|(k, x)| x.powi(power) * table.row(k)[c]).sum();
                assert!((out.row(i)[c] - want).abs() < 1e-4, "row {i}, column {c}");
            }
        }
    }
}
