//! An index for finding the rows with the greatest product with a query, without trying them all.
//!
//! The rows are split in two again and again, into leaves of like rows. A query scans the leaves
//! that promise most, until it has seen as many rows as its effort allows.

use crate::linalg::simd::*;
use crate::linalg::{Columns, Matrix, dot};
use rayon::prelude::*;
use std::ops::Range;

/// Rows are scanned this many at a time, so a leaf is padded to a multiple of it.
const GROUP: usize = 4 * LANES;
/// A leaf holds up to this many times the root of the rows, which balances choosing leaves against
/// scanning them, but need never be smaller than two groups.
const LEAF_SCALE: f64 = 0.6;
/// The rows on which a split is chosen, and its rounds of 2-means.
const SPLIT_SAMPLE: usize = 128;
const SPLIT_ROUNDS: usize = 4;
/// A leaf promises its mean product plus this many standard deviations: about the best of its rows.
const OPTIMISM: f32 = 2.0;
const PADDING: u32 = u32::MAX;

pub struct Index {
    rows: Columns,
    /// The number of the row at each place, leaf by leaf.
    numbers: Vec<u32>,
    leaves: Vec<Range<usize>>,
    /// One column a leaf.
    means: Matrix,
    variances: Matrix,
}

/// Keeps the `count` highest scores, highest first, and on a tie the lowest number.
pub fn keep_top(scored: &mut Vec<(f32, u32)>, count: usize) {
    cut_to_top(scored, count);
    scored.sort_unstable_by(falling);
}

/// The same for scores that are numbered by their places, most of which need only be passed over.
fn top_few(scores: &[f32], count: usize) -> Vec<(f32, u32)> {
    // The best of each of `count` parts are that many scores, so the least of them is a threshold that the top all reach.
    let best_of = |part: &[f32]| {
        part.iter().fold(f32::NEG_INFINITY, |best, &score| if score > best { score } else { best })
    };
    let threshold = match scores.len() / count.max(1) {
        0 => f32::NEG_INFINITY,
        size => scores.chunks(size).take(count).map(best_of).fold(f32::INFINITY, f32::min),
    };
    let mut best = scores.iter().copied().zip(0..).filter(|entry| entry.0 >= threshold).collect();
    keep_top(&mut best, count);
    best
}

/// As [`keep_top`], in no order.
pub fn cut_to_top(scored: &mut Vec<(f32, u32)>, count: usize) {
    if scored.len() > count {
        scored.select_nth_unstable_by(count, falling);
        scored.truncate(count);
    }
}

fn falling(a: &(f32, u32), b: &(f32, u32)) -> std::cmp::Ordering {
    b.0.total_cmp(&a.0).then(a.1.cmp(&b.1))
}

/// A direction that parts the rows, and the product with it at which they part.
fn split(rows: &Matrix, weights: &[f32], members: &[u32]) -> (Vec<f32>, f32) {
    let step = members.len().div_ceil(SPLIT_SAMPLE);
    let sample: Vec<&[f32]> = members.iter().step_by(step).map(|&i| rows.row(i as usize)).collect();
    let mut centres = [sample[0].to_vec(), sample[sample.len() / 2].to_vec()];
    for round in 0.. {
        let gaps = centres[0].iter().zip(&centres[1]).map(|(a, b)| a - b);
        let direction: Vec<f32> = gaps.zip(weights).map(|(gap, weight)| gap * weight).collect();
        let border = (dot(&direction, &centres[0]) + dot(&direction, &centres[1])) / 2.0;
        if round == SPLIT_ROUNDS {
            return (direction, border);
        }
        let mut sizes = [0.0f32; 2];
        for row in &sample {
            let side = usize::from(dot(&direction, row) < border);
            sizes[side] += 1.0;
            centres[side]
                .iter_mut()
                .zip(*row)
                .for_each(|(mean, x)| *mean += (x - *mean) / sizes[side]);
        }
    }
    unreachable!("the last round returns")
}

fn leaves(rows: &Matrix, weights: &[f32], members: Vec<u32>, most: usize) -> Vec<Vec<u32>> {
    if members.len() <= most {
        return vec![members];
    }
    let (direction, border) = split(rows, weights, &members);
    let products = rows.gather(members.iter().map(|&i| i as usize)).map(|row| dot(&direction, row));
    let mut placed: Vec<(f32, u32)> = products.zip(members.iter().copied()).collect();
    let above = placed.iter().filter(|entry| entry.0 >= border).count();
    // Neither part is tiny, and one is of whole groups, so that little is padding.
    let cut = (above.clamp(placed.len() / 4, 3 * placed.len() / 4) / GROUP).max(1) * GROUP;
    placed.select_nth_unstable_by(cut, falling);
    let part = |placed: &[(f32, u32)]| {
        leaves(rows, weights, placed.iter().map(|entry| entry.1).collect(), most)
    };
    let (mut upper, lower) = rayon::join(|| part(&placed[..cut]), || part(&placed[cut..]));
    upper.extend(lower);
    upper
}

impl Index {
    /// An index of these `members` of the rows. `weights` are the queries' mean squares, column by
    /// column, which say how much a difference in each column matters.
    pub fn new(rows: &Matrix, members: Vec<u32>, weights: &[f32]) -> Self {
        let most = ((LEAF_SCALE * (members.len() as f64).sqrt()) as usize).max(2 * GROUP);
        let groups = leaves(rows, weights, members, most);
        let (mut numbers, mut leaves) = (Vec::new(), Vec::new());
        for members in &groups {
            let first = numbers.len();
            numbers.extend(members);
            numbers.resize(numbers.len().next_multiple_of(GROUP), PADDING);
            leaves.push(first..numbers.len());
        }
        let moments = |members: &Vec<u32>| {
            let own = rows.select_rows(&members.iter().map(|&i| i as usize).collect::<Vec<_>>());
            (own.column_means(), own.centred().column_mean_squares())
        };
        let (means, variances): (Vec<_>, Vec<_>) = groups.par_iter().map(moments).unzip();
        let row = |place: usize| Some(numbers[place]).filter(|&i| i != PADDING).map(|i| i as usize);
        Self {
            rows: Columns::of_rows(rows, numbers.len(), row),
            means: Matrix::from_fn(rows.cols(), groups.len(), |k, leaf| means[leaf][k]),
            variances: Matrix::from_fn(rows.cols(), groups.len(), |k, leaf| variances[leaf][k]),
            numbers,
            leaves,
        }
    }

    /// For each query, `count(query)` rows of great product with it, after scanning about `effort`.
    /// They are the very best if the index holds no more than that.
    pub fn best(
        &self,
        queries: &Matrix,
        effort: usize,
        count: impl Fn(usize) -> usize + Sync,
    ) -> Vec<Vec<u32>> {
        let plans = self.plans(queries, effort, &count);
        // Queries that begin at the same leaf run together, while its rows are in the cache.
        let mut order: Vec<usize> = (0..queries.rows()).collect();
        order.sort_by_key(|&query| plans[query].first().copied());
        let scan = |&query: &usize| {
            let (row, plan, count) = (queries.row(query), &plans[query], count(query));
            (query, vectorised!(simd => self.scan(simd, row, plan, count)))
        };
        let mut found: Vec<_> = order.par_iter().map(scan).collect();
        found.sort_unstable_by_key(|entry| entry.0);
        found.into_iter().map(|entry| entry.1).collect()
    }

    /// For each query, the leaves to scan, the most promising first.
    fn plans(
        &self,
        queries: &Matrix,
        effort: usize,
        count: &(impl Fn(usize) -> usize + Sync),
    ) -> Vec<Vec<u32>> {
        const BATCH: usize = 128;
        let leaf_size = (self.numbers.len() / self.leaves.len()).max(1);
        let batch = |first: usize| {
            let own = queries
                .select_rows(&(first..queries.rows().min(first + BATCH)).collect::<Vec<_>>());
            let means = own.times(&self.means);
            let variances = Matrix::from_fn(own.rows(), own.cols(), |i, k| own.row(i)[k].powi(2))
                .times(&self.variances);
            let plan = move |at: usize| {
                let moments = means.row(at).iter().zip(variances.row(at));
                let promises: Vec<f32> =
                    moments.map(|(mean, variance)| mean + OPTIMISM * variance.sqrt()).collect();
                let leaves = effort.max(4 * count(first + at)).div_ceil(leaf_size);
                let promises = top_few(&promises, leaves);
                promises.iter().map(|entry| entry.1).collect()
            };
            (0..own.rows()).map(plan)
        };
        (0..queries.rows()).into_par_iter().step_by(BATCH).flat_map_iter(batch).collect()
    }

    #[inline(always)]
    fn scan<S: Simd>(&self, simd: S, query: &[f32], plan: &[u32], count: usize) -> Vec<u32> {
        let mut best = Vec::with_capacity(count.min(self.numbers.len()) * 2 + 2 * GROUP);
        let mut threshold = f32::NEG_INFINITY;
        for &leaf in plan {
            for first in self.leaves[leaf as usize].clone().step_by(GROUP) {
                let products = self.rows.products_of_four(simd, first / LANES, query);
                for (products, numbers) in products.iter().zip(self.numbers[first..].chunks(LANES))
                {
                    let mut over = products.simd_gt(threshold).to_bitmask();
                    while over != 0 {
                        let lane = over.trailing_zeros() as usize;
                        best.extend(
                            (numbers[lane] != PADDING).then(|| (products[lane], numbers[lane])),
                        );
                        over &= over - 1;
                    }
                }
                if best.len() > 2 * count + GROUP {
                    threshold = best.select_nth_unstable_by(count, falling).1.0;
                    best.truncate(count);
                }
            }
        }
        cut_to_top(&mut best, count);
        best.iter().map(|entry| entry.1).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};

    #[test]
    fn a_full_scan_is_exact_and_a_tenth_of_one_finds_four_in_five() {
        let rows = Matrix::normal(5003, 6, 1.0, &mut stream(0, Purpose::Sample, 0));
        let queries = Matrix::normal(200, 6, 1.0, &mut stream(1, Purpose::Sample, 0));
        let index = Index::new(&rows, (0..5003).collect(), &[1.0; 6]);
        let recall = |effort: usize| {
            let found = index.best(&queries, effort, |_| 10);
            let hits = |query: usize| {
                let mut all: Vec<_> =
                    (0..5003).map(|j| (dot(queries.row(query), rows.row(j)), j as u32)).collect();
                keep_top(&mut all, 10);
                all.iter().filter(|entry| found[query].contains(&entry.1)).count()
            };
            (0..200).map(hits).sum::<usize>()
        };
        assert_eq!(recall(10_000), 2000);
        assert!(recall(500) > 1600, "{}", recall(500));
    }
}
