//! A matrix in compressed sparse rows.

use super::Matrix;
use super::simd::prefetch;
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

pub fn check_offsets(offsets: &[u32], entries: usize) -> Result<()> {
    if offsets.first() == Some(&0)
        && offsets.is_sorted()
        && offsets[offsets.len() - 1] as usize == entries
    {
        return Ok(());
    }
    Err(Error::invalid(
        "the row offsets of a sparse matrix must rise from 0 to its number of entries",
    ))
}

impl Sparse {
    /// Builds a matrix from (row, column, value) entries. Repeated entries add up.
    pub fn from_entries(
        rows: usize,
        cols: usize,
        mut entries: Vec<(u32, u32, f32)>,
    ) -> Result<Self> {
        if entries.len().max(rows).max(cols) > u32::MAX as usize {
            return Err(Error::invalid(
                "a sparse matrix holds at most 4,294,967,295 rows, columns and entries",
            ));
        }
        if !entries.is_sorted_by_key(|e| (e.0, e.1)) {
            entries.par_sort_by_key(|e| (e.0, e.1));
        }
        entries.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { 0.0 };
            same
        });
        if let Some((i, k, x)) = entries
            .iter()
            .find(|e| e.0 as usize >= rows || e.1 as usize >= cols || !e.2.is_finite())
        {
            return Err(Error::invalid(format!(
                "entry ({i}, {k}) = {x} must be finite and lie inside the {rows} x {cols} matrix"
            )));
        }
        let mut by_row = entries.chunk_by(|a, b| a.0 == b.0).peekable();
        let mut matrix = Self::empty(0, cols);
        matrix.columns.reserve(entries.len());
        matrix.values.reserve(entries.len());
        for i in 0..rows as u32 {
            let row = by_row.next_if(|row| row[0].0 == i).unwrap_or_default();
            matrix.push_row(row.iter().map(|e| (e.1 as usize, e.2)));
        }
        Ok(matrix)
    }

    /// Builds a matrix from the three arrays of compressed sparse rows, as SciPy keeps them.
    pub fn from_csr(cols: usize, offsets: &[u32], columns: &[u32], values: &[f32]) -> Result<Self> {
        check_offsets(offsets, columns.len())?;
        check_offsets(offsets, values.len())?;
        let spans = || offsets.windows(2).map(|span| span[0] as usize..span[1] as usize);
        let is_tidy = spans().all(|span| columns[span].is_sorted_by(|a, b| a < b))
            && columns.iter().all(|&k| (k as usize) < cols)
            && values.iter().all(|&x| x.is_finite() && x != 0.0);
        if is_tidy {
            return Ok(Self {
                cols,
                offsets: offsets.to_vec(),
                columns: columns.to_vec(),
                values: values.to_vec(),
            });
        }
        let entries =
            spans().zip(0..).flat_map(|(span, i)| span.map(move |at| (i, columns[at], values[at])));
        Self::from_entries(offsets.len() - 1, cols, entries.collect())
    }

    /// The inverse of `parts`, if they make a matrix.
    #[doc(hidden)]
    pub fn from_parts(
        cols: usize,
        offsets: Vec<u32>,
        columns: Vec<u32>,
        values: Vec<f32>,
    ) -> Option<Self> {
        let spans =
            offsets.is_sorted() && offsets.last().is_some_and(|&end| end as usize == columns.len());
        (spans && columns.len() == values.len() && columns.iter().all(|&k| (k as usize) < cols))
            .then_some(Self { cols, offsets, columns, values })
    }

    /// A matrix with no entries.
    pub fn empty(rows: usize, cols: usize) -> Self {
        Self { cols, offsets: vec![0; rows + 1], columns: Vec::new(), values: Vec::new() }
    }

    #[doc(hidden)]
    pub fn from_dense(dense: &Matrix) -> Self {
        let mut matrix = Self::empty(0, dense.cols());
        (0..dense.rows()).for_each(|i| matrix.push_row(dense.row(i).iter().copied().enumerate()));
        matrix
    }

    /// The matrix whose row i is what `fill(i, row)` puts in an empty list, as for [`Sparse::push_row`].
    #[doc(hidden)]
    pub fn from_rows(
        rows: usize,
        cols: usize,
        fill: impl Fn(usize, &mut Vec<(usize, f32)>) + Sync,
    ) -> Self {
        /// The rows that are handed to a thread at a time, and those that wait in memory to be appended.
        const BLOCK: usize = 1024;
        const ROUND: usize = 32 * BLOCK;
        let block = |first: usize| {
            let (mut block, mut row) = (Self::empty(0, cols), Vec::new());
            for i in first..rows.min(first + BLOCK) {
                fill(i, &mut row);
                block.push_row(row.drain(..));
            }
            block
        };
        let mut matrix = Self::empty(0, cols);
        for first in (0..rows).step_by(ROUND) {
            let firsts = (first..rows.min(first + ROUND)).into_par_iter().step_by(BLOCK);
            for block in firsts.map(block).collect::<Vec<_>>() {
                let before = matrix.nnz() as u32;
                matrix.offsets.extend(block.offsets[1..].iter().map(|end| before + end));
                matrix.columns.extend(block.columns);
                matrix.values.extend(block.values);
            }
        }
        matrix
    }

    /// Appends a row whose columns ascend. Zeros are left out.
    #[doc(hidden)]
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f32)>) {
        for (column, value) in entries.into_iter().filter(|entry| entry.1 != 0.0) {
            // The products index without a check, on the strength of this one.
            assert!(column < self.cols);
            self.columns.push(column as u32);
            self.values.push(value);
        }
        self.offsets.push(self.columns.len() as u32);
    }

    /// The same matrix on huge pages, for one whose rows are read at random.
    #[doc(hidden)]
    pub fn for_gathers(self) -> Self {
        use super::pages::copy;
        Self {
            cols: self.cols,
            offsets: copy(&self.offsets),
            columns: copy(&self.columns),
            values: copy(&self.values),
        }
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
    #[doc(hidden)]
    pub fn parts(&self) -> (&[u32], &[u32], &[f32]) {
        (&self.offsets, &self.columns, &self.values)
    }

    #[inline(always)]
    #[doc(hidden)]
    pub fn row_parts(&self, i: usize) -> (&[u32], &[f32]) {
        let span = self.offsets[i] as usize..self.offsets[i + 1] as usize;
        (&self.columns[span.clone()], &self.values[span])
    }

    /// Asks the cache for where row `i` lies, which [`Sparse::prefetch_row`] would else wait for.
    #[doc(hidden)]
    pub fn prefetch_offset(&self, i: usize) {
        prefetch(&self.offsets[i..=i]);
    }

    #[doc(hidden)]
    pub fn prefetch_row(&self, i: usize) {
        let (columns, values) = self.row_parts(i);
        prefetch(columns);
        prefetch(values);
    }

    /// Asks for many rows, so that the waits overlap.
    #[doc(hidden)]
    pub fn prefetch_rows(&self, rows: impl Iterator<Item = usize> + Clone) {
        rows.clone().for_each(|i| self.prefetch_offset(i));
        rows.for_each(|i| self.prefetch_row(i));
    }

    /// The (column, value) entries of row `i`, which must exist.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        let (columns, values) = self.row_parts(i);
        columns.iter().zip(values).map(|(&k, &x)| (k as usize, x))
    }

    /// The matrix of `change(row, column, value)`.
    #[doc(hidden)]
    pub fn map(&self, change: impl Fn(usize, usize, f32) -> f32 + Sync) -> Self {
        Self::from_rows(self.rows(), self.cols, |i, row| {
            row.extend(self.row(i).map(|(k, x)| (k, change(i, k, x))))
        })
    }

    /// Every (column, value), row after row.
    #[doc(hidden)]
    pub fn entries(&self) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        self.columns.iter().zip(&self.values).map(|(&k, &x)| (k as usize, x))
    }

    #[doc(hidden)]
    pub fn row_lengths(&self) -> Vec<f64> {
        let length = |i| self.row(i).map(|(_, x)| f64::from(x).powi(2)).sum::<f64>().sqrt();
        (0..self.rows()).map(length).collect()
    }

    #[doc(hidden)]
    pub fn unit_rows(&self) -> Self {
        let lengths = self.row_lengths();
        self.map(|i, _, x| (f64::from(x) / lengths[i]) as f32)
    }

    #[doc(hidden)]
    pub fn transposed(&self) -> Self {
        self.transposed_band(0..self.rows())
    }

    /// The transpose of these rows alone.
    #[doc(hidden)]
    pub fn transposed_band(&self, rows: std::ops::Range<usize>) -> Self {
        let span = self.offsets[rows.start] as usize..self.offsets[rows.end] as usize;
        let mut offsets = vec![0u32; self.cols + 1];
        self.columns[span.clone()].iter().for_each(|&k| offsets[k as usize + 1] += 1);
        (0..self.cols).for_each(|k| offsets[k + 1] += offsets[k]);
        let mut next = offsets.clone();
        let (mut columns, mut values) = (vec![0; span.len()], vec![0.0; span.len()]);
        for (place, i) in (0..).zip(rows.clone()) {
            for (k, x) in self.row(i) {
                (columns[next[k] as usize], values[next[k] as usize]) = (place, x);
                next[k] += 1;
            }
        }
        Self { cols: rows.len(), offsets, columns, values }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_summed_and_checked() {
        let matrix =
            Sparse::from_entries(3, 2, vec![(2, 1, 1.0), (0, 0, 4.0), (2, 1, 2.0)]).unwrap();
        assert_eq!(matrix.parts(), (&[0, 1, 1, 2][..], &[0, 1][..], &[4.0, 3.0][..]));
        assert!(Sparse::from_entries(1, 1, vec![(0, 1, 1.0)]).is_err());
        assert!(Sparse::from_entries(1, 1, vec![(0, 0, f32::NAN)]).is_err());
    }
}
