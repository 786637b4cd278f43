//! A tall matrix laid out for products of many of its rows with a few other vectors.

use super::Matrix;
use super::simd::*;
use rayon::prelude::*;

/// Blocks of eight rows, each stored column by column, so that a vector's lanes are rows. The last
/// block is padded with zeros.
pub struct Columns {
    chunks: Vec<Chunk>,
    width: usize,
}

impl Columns {
    /// Padded to whole pairs of blocks.
    pub fn of(matrix: &Matrix) -> Self {
        let rows = matrix.rows();
        Self::of_rows(matrix, rows.next_multiple_of(2 * LANES), |i| (i < rows).then_some(i))
    }

    /// `count` rows, of which the one at each place is the matrix's `row(place)`, or else zeros.
    pub fn of_rows(
        matrix: &Matrix,
        count: usize,
        row: impl Fn(usize) -> Option<usize> + Sync,
    ) -> Self {
        let width = matrix.cols();
        let mut chunks = super::pages::zeros::<Chunk>(count.div_ceil(LANES) * width);
        chunks.par_chunks_mut(width.max(1)).enumerate().with_min_len(256).for_each(
            |(block, chunks)| {
                for lane in 0..LANES.min(count - block * LANES) {
                    let values = row(block * LANES + lane).map_or(&[][..], |i| matrix.row(i));
                    chunks.iter_mut().zip(values).for_each(|(chunk, &x)| chunk[lane] = x);
                }
            },
        );
        Self { chunks, width }
    }

    #[inline(always)]
    fn block(&self, block: usize) -> &[Chunk] {
        &self.chunks[block * self.width..][..self.width]
    }

    /// The products of the rows of two blocks, from `first` on, with each of four vectors. Eight sums keep
    /// the processor busier than four would.
    #[inline(always)]
    pub fn products_of_two<S: Simd>(
        &self,
        simd: S,
        first: usize,
        [a, b, c, d]: [&[f32]; 4],
    ) -> [[Floats<S>; 4]; 2] {
        let mut sums = [[splat(simd, 0.0); 4]; 2];
        let rows = self.block(first).iter().zip(self.block(first + 1));
        for (((((upper, lower), &a), &b), &c), &d) in rows.zip(a).zip(b).zip(c).zip(d) {
            let [a, b, c, d] = [splat(simd, a), splat(simd, b), splat(simd, c), splat(simd, d)];
            for (sums, x) in sums.iter_mut().zip([load(simd, upper), load(simd, lower)]) {
                *sums = [
                    x.mul_add(a, sums[0]),
                    x.mul_add(b, sums[1]),
                    x.mul_add(c, sums[2]),
                    x.mul_add(d, sums[3]),
                ];
            }
        }
        sums
    }

    /// The products of the rows of four blocks, from `first` on, with one vector.
    #[inline(always)]
    pub fn products_of_four<S: Simd>(
        &self,
        simd: S,
        first: usize,
        vector: &[f32],
    ) -> [Floats<S>; 4] {
        let mut sums = [splat(simd, 0.0); 4];
        let rows = self.block(first).iter().zip(self.block(first + 1));
        let rows = rows.zip(self.block(first + 2)).zip(self.block(first + 3));
        for ((((a, b), c), d), &x) in rows.zip(vector) {
            let x = splat(simd, x);
            sums = [
                load(simd, a).mul_add(x, sums[0]),
                load(simd, b).mul_add(x, sums[1]),
                load(simd, c).mul_add(x, sums[2]),
                load(simd, d).mul_add(x, sums[3]),
            ];
        }
        sums
    }
}
