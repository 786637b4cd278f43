//! k-means from greedy k-means++ starts.

use crate::linalg::simd::*;
use crate::linalg::{Columns, Matrix, dot};
use crate::random::{Purpose, Stream, stream, subset};
use rand::RngExt;
use rayon::prelude::*;

/// Starts compete on this many points, or on `POINTS_A_CLUSTER` for each cluster if that is more.
const SAMPLED: usize = 3000;
const POINTS_A_CLUSTER: usize = 40;
/// Every start gets this many rounds, and only the best fifth go on to converge.
const TRIAL_ROUNDS: usize = 4;
const FINALISTS: usize = 5;
const MOST_ROUNDS: usize = 100;
/// Rounds on all the points, which begin near their end.
const MOST_FULL_ROUNDS: usize = 20;
/// A round that lowers the sum of squares by less than this share is the last.
const LEAST_GAIN: f64 = 1e-4;
/// Blocks of eight points that are handed to a thread at a time.
const BLOCKS_A_TASK: usize = 512;

pub struct Clustering {
    pub centres: Matrix,
    pub assignments: Vec<u32>,
    /// The within-cluster sum of squares.
    pub inertia: f64,
}

/// Points, both row by row and laid out for vectors.
pub struct Cloud<'a> {
    rows: &'a Matrix,
    columns: Columns,
    squared_lengths: Vec<f32>,
}

/// The best of `restarts` runs. `count` must be from 1 to the number of points. With fewer distinct
/// points than that, some clusters stay empty.
pub fn kmeans(points: &Matrix, count: usize, restarts: usize, seed: u64) -> Clustering {
    let best = finalists(points, count, restarts, seed).swap_remove(0);
    Cloud::new(points).converge(best.centres)
}

/// The best few runs on a sample of the points, best first.
pub fn finalists(points: &Matrix, count: usize, restarts: usize, seed: u64) -> Vec<Clustering> {
    let size = SAMPLED.max(POINTS_A_CLUSTER * count);
    let sample =
        points.select_rows(&subset(points.rows(), size, &mut stream(seed, Purpose::Sample, 0)));
    let cloud = Cloud::new(&sample);
    let begin = |restart: usize| {
        let centres = cloud.seeds(count, &mut stream(seed, Purpose::Clusters, restart as u64));
        cloud.lloyd(centres, TRIAL_ROUNDS)
    };
    let mut runs: Vec<Clustering> = (0..restarts).into_par_iter().map(begin).collect();
    runs.sort_by(|a, b| a.inertia.total_cmp(&b.inertia));
    runs.truncate(restarts.div_ceil(FINALISTS));
    runs = runs.into_par_iter().map(|run| cloud.lloyd(run.centres, MOST_ROUNDS)).collect();
    runs.sort_by(|a, b| a.inertia.total_cmp(&b.inertia));
    runs
}

impl<'a> Cloud<'a> {
    pub fn new(rows: &'a Matrix) -> Self {
        let mut squared_lengths: Vec<f32> =
            (0..rows.rows()).map(|i| dot(rows.row(i), rows.row(i))).collect();
        squared_lengths.resize(rows.rows().next_multiple_of(2 * LANES), 0.0);
        Self { rows, columns: Columns::of(rows), squared_lengths }
    }

    /// Carries centres that were found on a sample over to all the points.
    pub fn converge(&self, centres: Matrix) -> Clustering {
        self.lloyd(centres, MOST_FULL_ROUNDS)
    }

    /// Each point's nearest centre, and its squared distance from it.
    pub fn nearest(&self, centres: &Matrix) -> (Vec<u32>, Vec<f32>) {
        let lengths: Vec<f32> =
            (0..centres.rows()).map(|c| dot(centres.row(c), centres.row(c))).collect();
        let mut distances = self.squared_lengths.clone();
        let mut nearest = vec![0; distances.len()];
        let size = LANES * BLOCKS_A_TASK;
        let tasks = nearest.par_chunks_mut(size).zip(distances.par_chunks_mut(size)).enumerate();
        tasks.for_each(|(task, (nearest, distances))| {
            let first = task * BLOCKS_A_TASK;
            vectorised!(simd => self.assign(simd, centres, &lengths, first, nearest, distances))
        });
        nearest.truncate(self.rows.rows());
        distances.truncate(self.rows.rows());
        (nearest, distances)
    }

    /// `distances` comes in as the points' squared lengths.
    #[inline(always)]
    fn assign<S: Simd>(
        &self,
        simd: S,
        centres: &Matrix,
        lengths: &[f32],
        first_block: usize,
        nearest: &mut [u32],
        distances: &mut [f32],
    ) {
        let last = centres.rows() - 1;
        let numbers = |first: usize| [0, 1, 2, 3].map(|k| last.min(first + k));
        let groups: Vec<_> = (0..=last)
            .step_by(4)
            .map(numbers)
            .map(|group| (group, group.map(|c| centres.row(c))))
            .collect();
        let pairs =
            nearest.chunks_exact_mut(2 * LANES).zip(chunks_mut(distances).chunks_exact_mut(2));
        for (block, (nearest, distances)) in (first_block..).step_by(2).zip(pairs) {
            let mut least = [splat(simd, f32::INFINITY); 2];
            let mut which = [splat(simd, 0.0); 2];
            for &(group, rows) in &groups {
                let products = self.columns.products_of_two(simd, block, rows);
                for (k, c) in group.into_iter().enumerate() {
                    for half in 0..2 {
                        let distance = products[half][k].mul_add(-2.0, lengths[c]);
                        let nearer = distance.simd_lt(least[half]);
                        least[half] = nearer.select(distance, least[half]);
                        which[half] = nearer.select(splat(simd, c as i32 as f32), which[half]);
                    }
                }
            }
            for (half, nearest) in nearest.chunks_exact_mut(LANES).enumerate() {
                (least[half] + load(simd, &distances[half]))
                    .max(0.0)
                    .store_array(&mut distances[half]);
                nearest.copy_from_slice(&which[half].to_int::<Words<S>>().to_array());
            }
        }
    }

    /// Each point's squared distance from the nearer of its present centre and each of four others.
    #[inline(always)]
    fn nearer<S: Simd>(
        &self,
        simd: S,
        candidates: [usize; 4],
        present: &[f32],
        out: &mut [Vec<f32>; 4],
    ) {
        let rows = candidates.map(|i| self.rows.row(i));
        let lengths = candidates.map(|i| self.squared_lengths[i]);
        for first in (0..present.len() / LANES).step_by(2) {
            let products = self.columns.products_of_two(simd, first, rows);
            for (block, products) in (first..).zip(products) {
                let own = load(simd, &chunks(&self.squared_lengths)[block]);
                let present = load(simd, &chunks(present)[block]);
                for c in 0..4 {
                    let distance = products[c].mul_add(-2.0, own + lengths[c]);
                    distance.max(0.0).min(present).store_array(&mut chunks_mut(&mut out[c])[block]);
                }
            }
        }
    }

    /// Each centre is the best of four points drawn in proportion to squared distance.
    fn seeds(&self, count: usize, rng: &mut Stream) -> Matrix {
        let n = self.rows.rows();
        let mut nearest = vec![f32::MAX / n as f32; n];
        nearest.resize(self.squared_lengths.len(), 0.0);
        let mut trials = [(); 4].map(|()| nearest.clone());
        let ones = vec![1.0; nearest.len()];
        let mut candidates = [rng.random_range(0..n); 4];
        let mut chosen = Vec::new();
        while chosen.len() < count {
            vectorised!(simd => self.nearer(simd, candidates, &nearest, &mut trials));
            let totals = trials.each_ref().map(|distances| dot(distances, &ones));
            let best = (0..4).min_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap_or(0);
            chosen.push(candidates[best]);
            std::mem::swap(&mut nearest, &mut trials[best]);
            candidates = draw_in_proportion(&nearest[..n], rng);
        }
        self.rows.select_rows(&chosen)
    }

    fn lloyd(&self, mut centres: Matrix, most_rounds: usize) -> Clustering {
        let mut totals = Totals::new(centres.rows(), centres.cols());
        let mut counted: Vec<u32> = Vec::new();
        let mut before = f64::INFINITY;
        for round in 1.. {
            let (assignments, mut distances) = self.nearest(&centres);
            let inertia = precise_sum(&distances);
            if round == most_rounds || inertia >= before * (1.0 - LEAST_GAIN) {
                return Clustering { centres, assignments, inertia };
            }
            // After the first round few points move, so only those are counted again.
            for (first, run) in (0..).step_by(LANES).zip(assignments.chunks(LANES)) {
                if counted.get(first..first + LANES) == Some(run) {
                    continue;
                }
                for (i, &c) in (first..).zip(run).filter(|&(i, c)| counted.get(i) != Some(c)) {
                    totals.add(c, self.rows.row(i), 1.0);
                    counted
                        .get(i)
                        .into_iter()
                        .for_each(|&old| totals.add(old, self.rows.row(i), -1.0));
                }
            }
            counted = assignments;
            centres = totals.means();
            for empty in (0..centres.rows()).filter(|&c| totals.sizes[c] == 0.0) {
                let farthest =
                    (0..distances.len()).max_by(|&a, &b| distances[a].total_cmp(&distances[b]));
                centres.row_mut(empty).copy_from_slice(self.rows.row(farthest.unwrap_or(0)));
                distances[farthest.unwrap_or(0)] = 0.0;
            }
            before = inertia;
        }
        unreachable!("the last round returns")
    }
}

/// Four places, each drawn in proportion to its weight: first a run of places, and then one within it.
fn draw_in_proportion(weights: &[f32], rng: &mut Stream) -> [usize; 4] {
    const RUN: usize = 64;
    let totals: Vec<f32> =
        weights.chunks(RUN).map(|run| dot(run, &[1.0; RUN][..run.len()])).collect();
    let total: f32 = totals.iter().sum();
    // The place at which the running sum passes `left`, which keeps what remains.
    let passing = |weights: &[f32], left: &mut f32| {
        let passes = |&weight: &f32| {
            let is_here = *left < weight;
            *left -= if is_here { 0.0 } else { weight };
            is_here
        };
        weights.iter().position(passes).unwrap_or(weights.len() - 1)
    };
    [(); 4].map(|()| {
        let mut left = rng.random::<f32>() * total;
        let first = RUN * passing(&totals, &mut left);
        first + passing(&weights[first..weights.len().min(first + RUN)], &mut left)
    })
}

/// In lanes, since one running sum would wait on each addition.
fn precise_sum(values: &[f32]) -> f64 {
    let mut sums = [0.0; LANES];
    let (whole, rest) = values.as_chunks::<LANES>();
    for chunk in whole {
        sums.iter_mut().zip(chunk).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    rest.iter().map(|&x| f64::from(x)).chain(sums).sum()
}

/// The sum and the number of each cluster's points.
struct Totals {
    sums: Vec<f64>,
    sizes: Vec<f64>,
    dim: usize,
}

impl Totals {
    fn new(count: usize, dim: usize) -> Self {
        Self { sums: vec![0.0; count * dim], sizes: vec![0.0; count], dim }
    }

    fn add(&mut self, cluster: u32, point: &[f32], weight: f64) {
        self.sizes[cluster as usize] += weight;
        let sums = &mut self.sums[cluster as usize * self.dim..];
        sums.iter_mut().zip(point).for_each(|(sum, &x)| *sum += weight * f64::from(x));
    }

    fn means(&self) -> Matrix {
        let mean =
            |c: usize, k: usize| (self.sums[c * self.dim + k] / self.sizes[c].max(1.0)) as f32;
        Matrix::from_fn(self.sizes.len(), self.dim, mean)
    }
}

/// The mean of each cluster's points, zero for an empty one, and each cluster's size.
pub fn means(points: &Matrix, assignments: &[u32], count: usize) -> (Matrix, Vec<usize>) {
    let mut totals = Totals::new(count, points.cols());
    assignments.iter().enumerate().for_each(|(i, &c)| totals.add(c, points.row(i), 1.0));
    (totals.means(), totals.sizes.iter().map(|&size| size as usize).collect())
}

/// Calls `each(point, squared distances to the centres)`, a block of points at a time.
pub fn map_distances<T: Send>(
    points: &Matrix,
    centres: &Matrix,
    each: impl Fn(usize, &[f32]) -> T + Sync,
) -> Vec<T> {
    let lengths: Vec<f32> =
        (0..centres.rows()).map(|c| dot(centres.row(c), centres.row(c))).collect();
    points.map_products(&centres.transposed(), |i, products| {
        let own = dot(points.row(i), points.row(i));
        products
            .iter_mut()
            .zip(&lengths)
            .for_each(|(x, length)| *x = (own + length - 2.0 * *x).max(0.0));
        each(i, products)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_are_drawn_in_proportion_to_their_weights() {
        let mut weights = vec![0.0; 150];
        (weights[3], weights[64], weights[149]) = (1.0, 2.0, 5.0);
        let (mut counts, rng) = (vec![0.0f32; 150], &mut stream(0, Purpose::Clusters, 0));
        (0..2000).flat_map(|_| draw_in_proportion(&weights, rng)).for_each(|i| counts[i] += 1.0);
        assert!(
            counts
                .iter()
                .zip(weights)
                .all(|(count, weight)| (count / 1000.0 - weight).abs() <= 0.1 * weight)
        );
    }

    #[test]
    fn separate_blobs_are_found_even_beyond_the_sample() {
        let noise = Matrix::normal(12_000, 6, 0.1, &mut stream(0, Purpose::Sample, 1));
        let points = Matrix::from_fn(12_000, 6, |i, k| f32::from(i % 6 == k)).plus(1.0, &noise);
        let found = kmeans(&points, 6, 3, 0);
        assert!((6..12_000).all(|i| found.assignments[i] == found.assignments[i % 6]));
        assert!((found.inertia / noise.squared_norm() - 1.0).abs() < 0.01);
    }

    #[test]
    fn identical_points_end_in_one_cluster() {
        assert_eq!(kmeans(&Matrix::zeros(5, 2), 3, 2, 0).assignments, [0; 5]);
    }
}
