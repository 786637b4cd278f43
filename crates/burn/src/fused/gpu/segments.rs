//! Cutting rows of uneven length into segments, so that no thread walks a hub's whole row.
//!
//! A row of length L becomes about min(L / 64, sqrt L) equal segments. One kernel sums each segment,
//! and the next adds a row's segments in order: no atomics, and the same result on every run.

use cubecl::prelude::*;

const SHORTEST_CUT: usize = 64;

/// One buffer for a set of rows: [first segment of each row, and the end | row offsets | row of each segment].
pub struct Segments {
    pub index: Vec<u32>,
    pub count: usize,
}

impl Segments {
    /// Each row has `extra(row)` entries beyond those that `offsets` gives it.
    pub fn new(offsets: &[u32], extra: impl Fn(usize) -> usize) -> Self {
        let (mut index, mut rows) = (vec![0], Vec::new());
        for (row, ends) in offsets.windows(2).enumerate() {
            let length = (ends[1] - ends[0]) as usize + extra(row);
            rows.resize(rows.len() + length.div_ceil(SHORTEST_CUT.max(length.isqrt())), row as u32);
            index.push(rows.len() as u32);
        }
        index.extend(offsets);
        index.extend(&rows);
        Self { index, count: rows.len() }
    }
}

/// (row, the row's offset, its listed length, the segment's start and end within the row).
#[cube]
pub fn locate(
    index: &Array<u32>,
    segment: usize,
    extra: usize,
    #[comptime] rows: usize,
) -> (usize, usize, usize, usize, usize) {
    let row = index[2 * rows + 2 + segment] as usize;
    let first = index[row] as usize;
    let parts = index[row + 1] as usize - first;
    let offset = index[rows + 1 + row] as usize;
    let listed = index[rows + 2 + row] as usize - offset;
    let size = (listed + extra - 1) / parts + 1;
    let start = (segment - first) * size;
    (row, offset, listed, start, usize::min(start + size, listed + extra))
}

/// One lane of a row's total over its segments.
#[cube]
pub fn row_total(
    index: &Array<u32>,
    partials: &Array<f32>,
    row: usize,
    lane: usize,
    #[comptime] width: usize,
) -> f32 {
    let mut total = 0.0f32;
    for segment in index[row] as usize..index[row + 1] as usize {
        total += partials[segment * width + lane];
    }
    total
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_hub_is_cut_to_its_square_root_and_an_empty_row_has_no_segment() {
        let segments = super::Segments::new(&[0, 0, 64, 129, 1_000_129], |_| 0);
        assert_eq!(segments.index[..5], [0, 0, 1, 3, 1003]);
    }
}
