//! A sparse matrix laid out for products with a table of four columns or fewer.
//!
//! There an entry costs so little that the end of each row, which the processor cannot foresee, would take most of
//! the time. So rows of like length go eight abreast (the sliced ELLPACK form; Kreutzer and others, 2014).

use super::Sparse;
use super::simd::*;
use fearless_simd::f32x4 as Half;
use rayon::prelude::*;
use std::ops::Range;

/// The most columns of the table that are used. Its rows are one vector long all the same.
pub const NARROW: usize = LANES / 2;
/// Rows are sorted within blocks of this many, each a thread's task. More would leave less padding, and fewer tasks.
const BLOCK: usize = 256;

/// The time goes on fetching the entries, so columns are kept short, and steps are asked for this far ahead.
type Column = u16;
const AHEAD: usize = 32;

pub struct Sliced {
    cols: usize,
    blocks: Vec<Block>,
}

/// One entry of each of a slice's rows: their columns and their values.
type Step = ([Column; LANES], Chunk);

/// Slices of eight rows, each padded with zeros to the length of its longest.
struct Block {
    /// The places of the rows in the block, the longest first.
    rows: Vec<usize>,
    /// The steps of each slice in turn, and which are whose.
    steps: Vec<Step>,
    slices: Vec<Range<usize>>,
}

impl Block {
    fn of(matrix: &Sparse, first: usize) -> Self {
        let entries = |row: usize| matrix.row_parts(first + row);
        let mut rows: Vec<usize> = (0..BLOCK.min(matrix.rows() - first)).collect();
        rows.sort_by_key(|&row| std::cmp::Reverse(entries(row).0.len()));
        let (mut steps, mut slices) = (Vec::new(), Vec::new());
        for rows in rows.chunks(LANES) {
            let slice = steps.len()..steps.len() + entries(rows[0]).0.len();
            steps.resize(slice.end, Step::default());
            for (lane, &row) in rows.iter().enumerate() {
                let (columns, values) = entries(row);
                for (step, (&column, &value)) in
                    steps[slice.clone()].iter_mut().zip(columns.iter().zip(values))
                {
                    (step.0[lane], step.1[lane]) = (column as Column, value);
                }
            }
            slices.push(slice);
        }
        Self { rows, steps, slices }
    }

    /// Fills the rows of one slice. Vector k sums row k in its low half, and row k + 4 in its high one.
    #[inline(always)]
    fn times<S: Simd>(
        &self,
        simd: S,
        slice: usize,
        table: &[Chunk],
        variance: usize,
        out: &mut [Chunk],
    ) {
        // The bytes that copy lane k of each half to all four.
        let picks =
            [0u32, 1, 2, 3].map(|k| Words::splat(simd, 0x0302_0100 + 0x0404_0404 * k).to_bytes());
        // SAFETY: a `Sparse` holds only columns under `cols`, a step has at least one of them, so that the padding's
        // column 0 exists too, and `times_into` checked the table's length. The check would be a third of the loop.
        let source = |column: Column| {
            Half::from_slice(simd, &unsafe { table.get_unchecked(column as usize) }[..NARROW])
        };
        let (mut sums, mut squared) = ([splat(simd, 0.0); NARROW], [splat(simd, 0.0); NARROW]);
        for step @ (columns, values) in &self.steps[self.slices[slice].clone()] {
            prefetch_line(std::ptr::from_ref(step).wrapping_add(AHEAD));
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
        for (lane, &row) in self.rows[slice * LANES..].iter().take(LANES).enumerate() {
            out[row][..NARROW]
                .copy_from_slice(&totals[lane % NARROW][lane / NARROW * NARROW..][..NARROW]);
        }
    }
}

impl Sliced {
    /// None if it has too many columns.
    pub fn of(matrix: &Sparse) -> Option<Self> {
        Column::try_from(matrix.cols().saturating_sub(1)).ok()?;
        let firsts = (0..matrix.rows()).into_par_iter().step_by(BLOCK);
        Some(Self {
            cols: matrix.cols(),
            blocks: firsts.map(|first| Block::of(matrix, first)).collect(),
        })
    }

    /// As [`Sparse::times_into`], for rows of one vector and a `variance` column among the first [`NARROW`].
    pub fn times_into(&self, table: &[f32], variance: usize, out: &mut [f32]) {
        assert!(table.len() == self.cols * LANES && variance < NARROW);
        let table = chunks(table);
        chunks_mut(out).par_chunks_mut(BLOCK).zip_eq(&self.blocks).for_each(|(out, block)| {
            vectorised!(simd => for slice in 0..block.slices.len() {
                block.times(simd, slice, table, variance, out);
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
    fn a_matrix_is_sliced_only_if_its_last_column_can_be_named() {
        let last_column = |cols: usize| {
            let matrix = Sparse::from_entries(1, cols, vec![(0, cols as u32 - 1, 1.0)]).unwrap();
            let mut out = [0.0; LANES];
            Sliced::of(&matrix)?.times_into(
                Matrix::from_fn(cols, LANES, |k, _| k as f32).values(),
                1,
                &mut out,
            );
            Some(out[0])
        };
        assert_eq!([65_536, 65_537].map(last_column), [Some(65_535.0), None]);
    }

    #[test]
    fn the_product_matches_plain_sums_for_rows_of_any_length() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let matrix = Sparse::from_dense(&Matrix::normal(BLOCK + 43, 19, 1.0, rng))
            .map(|i, k, x| if k < i % 20 { x } else { 0.0 });
        let table = Matrix::normal(19, LANES, 1.0, rng);
        for variance in 0..NARROW {
            let mut out = Matrix::zeros(matrix.rows(), LANES);
            Sliced::of(&matrix).unwrap().times_into(table.values(), variance, out.values_mut());
            for (i, c) in (0..matrix.rows()).flat_map(|i| (0..=variance).map(move |c| (i, c))) {
                let power = if c == variance { 2 } else { 1 };
                let want: f32 = matrix.row(i).map(|(k, x)| x.powi(power) * table.row(k)[c]).sum();
                assert!((out.row(i)[c] - want).abs() < 1e-4, "row {i}, column {c}");
            }
        }
    }
}
