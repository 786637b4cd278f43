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
        squared_lengths.resize(padded(rows.rows()), 0.0);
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
        let blocks = nearest.chunks_exact_mut(LANES).zip(chunks_mut(distances));
        for (block, (nearest, distances)) in (first_block..).zip(blocks) {
            let mut least = splat(simd, f32::INFINITY);
            let mut which = splat(simd, 0.0);
            for first in (0..=last).step_by(4) {
                let group = [first, last.min(first + 1), last.min(first + 2), last.min(first + 3)];
                let products = self.columns.products(simd, block, group.map(|c| centres.row(c)));
                for (c, product) in group.into_iter().zip(products) {
                    let distance = product.mul_add(-2.0, lengths[c]);
                    let nearer = distance.simd_lt(least);
                    least = nearer.select(distance, least);
                    which = nearer.select(splat(simd, c as f32), which);
                }
            }
            (least + load(simd, distances)).max(0.0).store_array(distances);
            nearest.iter_mut().zip(which.to_array()).for_each(|(nearest, c)| *nearest = c as u32);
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
        for (block, (present, own)) in
            chunks(present).iter().zip(chunks(&self.squared_lengths)).enumerate()
        {
            let products = self.columns.products(simd, block, rows);
            for c in 0..4 {
                let distance = products[c]
                    .mul_add(-2.0, load(simd, own) + self.squared_lengths[candidates[c]]);
                distance
                    .max(0.0)
                    .min(load(simd, present))
                    .store_array(&mut chunks_mut(&mut out[c])[block]);
            }
        }
    }

    /// Each centre is the best of four points drawn in proportion to squared distance.
    fn seeds(&self, count: usize, rng: &mut Stream) -> Matrix {
        let n = self.rows.rows();
        let mut nearest = vec![f32::MAX / n as f32; n];
        nearest.resize(padded(n), 0.0);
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
            let mut total = 0.0;
            let running = &mut trials[best];
            for (running, distance) in running.iter_mut().zip(&nearest) {
                total += distance;
                *running = total;
            }
            candidates = [(); 4].map(|()| {
                let drawn = rng.random::<f32>() * total;
                running.partition_point(|&before| before <= drawn).min(n - 1)
            });
        }
        self.rows.select_rows(&chosen)
    }

    fn lloyd(&self, mut centres: Matrix, most_rounds: usize) -> Clustering {
        let mut totals = Totals::new(centres.rows(), centres.cols());
        let mut counted: Vec<u32> = Vec::new();
        let mut before = f64::INFINITY;
        for round in 1.. {
            let (assignments, mut distances) = self.nearest(&centres);
            let inertia: f64 = distances.iter().map(|&x| f64::from(x)).sum();
            if round == most_rounds || inertia >= before * (1.0 - LEAST_GAIN) {
                return Clustering { centres, assignments, inertia };
            }
            // After the first round few points move, so only those are counted again.
            for (i, &c) in
                assignments.iter().enumerate().filter(|&(i, c)| counted.get(i) != Some(c))
            {
                totals.add(c, self.rows.row(i), 1.0);
                counted.get(i).into_iter().for_each(|&old| totals.add(old, self.rows.row(i), -1.0));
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
