//! k-means from greedy k-means++ starts.

use crate::linalg::{Matrix, dot, squared_distance};
use crate::random::{Purpose, Stream, stream, subset};
use rand::RngExt;
use rayon::prelude::*;

/// Starts compete on at most this many points, and only the winner sees the rest.
const MOST_SAMPLED: usize = 10_000;

pub struct Clustering {
    pub centres: Matrix,
    pub assignments: Vec<u32>,
    /// The within-cluster sum of squares.
    pub inertia: f64,
}

/// The best of `restarts` runs. `count` must be from 1 to the number of points. With fewer distinct
/// points than that, some clusters stay empty.
pub fn kmeans(points: &Matrix, count: usize, restarts: usize, seed: u64) -> Clustering {
    let rows = subset(points.rows(), MOST_SAMPLED.max(20 * count), &mut stream(seed, Purpose::Sample, 0));
    let sample = points.select_rows(&rows);
    let run = |restart: usize| {
        lloyd(&sample, seeds(&sample, count, &mut stream(seed, Purpose::Clusters, restart as u64)), 100)
    };
    let runs: Vec<Clustering> = (0..restarts).into_par_iter().map(run).collect();
    let best = runs.into_iter().min_by(|a, b| a.inertia.total_cmp(&b.inertia)).expect("there is at least one restart");
    if rows.len() == points.rows() { best } else { lloyd(points, best.centres, 20) }
}

/// Each centre is the best of a few points drawn in proportion to squared distance.
fn seeds(points: &Matrix, count: usize, rng: &mut Stream) -> Matrix {
    let n = points.rows();
    let mut chosen = vec![rng.random_range(0..n)];
    let nearer = |centre: usize, nearest: &[f32]| -> (f64, Vec<f32>) {
        let distances: Vec<f32> =
            (0..n).map(|i| squared_distance(points.row(i), points.row(centre)).min(nearest[i])).collect();
        (distances.iter().map(|&x| f64::from(x)).sum(), distances)
    };
    let (mut total, mut nearest) = nearer(chosen[0], &vec![f32::INFINITY; n]);
    while chosen.len() < count {
        let candidates = (0..2 + count.ilog2()).map(|_| {
            let mut left = rng.random::<f64>() * total;
            let passed = nearest.iter().position(|&distance| {
                left -= f64::from(distance);
                left < 0.0
            });
            let candidate = passed.unwrap_or(n - 1);
            (candidate, nearer(candidate, &nearest))
        });
        let best = candidates.min_by(|a, b| a.1.0.total_cmp(&b.1.0)).expect("there are at least two candidates");
        chosen.push(best.0);
        (total, nearest) = best.1;
    }
    points.select_rows(&chosen)
}

/// Calls `each(point, squared distances to the centres)`, a block of points at a time.
pub fn map_distances<T: Send>(points: &Matrix, centres: &Matrix, each: impl Fn(usize, &[f32]) -> T + Sync) -> Vec<T> {
    let lengths: Vec<f32> = (0..centres.rows()).map(|c| dot(centres.row(c), centres.row(c))).collect();
    points.map_products(&centres.transposed(), |i, products| {
        let own = dot(points.row(i), points.row(i));
        products.iter_mut().zip(&lengths).for_each(|(x, length)| *x = (own + length - 2.0 * *x).max(0.0));
        each(i, products)
    })
}

/// The place and value of the least distance.
pub fn nearest(distances: &[f32]) -> (u32, f32) {
    (0..)
        .zip(distances)
        .fold((0, f32::INFINITY), |best, (c, &distance)| if distance < best.1 { (c, distance) } else { best })
}

/// The mean of each cluster's points, zero for an empty one, and each cluster's size.
pub fn means(points: &Matrix, assignments: &[u32], count: usize) -> (Matrix, Vec<usize>) {
    let (mut sums, mut sizes) = (vec![0.0; count * points.cols()], vec![0; count]);
    for (i, &c) in assignments.iter().enumerate() {
        sizes[c as usize] += 1;
        sums[c as usize * points.cols()..].iter_mut().zip(points.row(i)).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    (Matrix::from_fn(count, points.cols(), |c, k| (sums[c * points.cols() + k] / sizes[c].max(1) as f64) as f32), sizes)
}

fn lloyd(points: &Matrix, mut centres: Matrix, most_rounds: usize) -> Clustering {
    let mut before = f64::INFINITY;
    for round in 1.. {
        let (assignments, mut distances): (Vec<u32>, Vec<f32>) =
            map_distances(points, &centres, |_, row| nearest(row)).into_iter().unzip();
        let inertia: f64 = distances.iter().map(|&x| f64::from(x)).sum();
        if round == most_rounds || inertia >= before * (1.0 - 1e-5) {
            return Clustering { centres, assignments, inertia };
        }
        let sizes;
        (centres, sizes) = means(points, &assignments, centres.rows());
        for empty in (0..sizes.len()).filter(|&c| sizes[c] == 0) {
            let farthest = (0..distances.len()).max_by(|&a, &b| distances[a].total_cmp(&distances[b])).unwrap_or(0);
            centres.row_mut(empty).copy_from_slice(points.row(farthest));
            distances[farthest] = 0.0;
        }
        before = inertia;
    }
    unreachable!("the last round returns")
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
