//! Communities: what is clustered, into how many, and how sure each node's place is.

use super::kmeans::{self, Clustering, kmeans, map_distances};
use super::metrics::{mean, paired_z, placements};
use crate::linalg::{Matrix, Sparse, dot, eigen, squared_distance};
use crate::model::{Posterior, spectral};
use crate::network::{Graph, Split};
use crate::random::{Purpose, stream, subset};
use serde::{Deserialize, Serialize};

/// Steps of averaging when nothing speaks for more or for none.
pub const USUAL_SMOOTHING: usize = 10;
/// Beside 1 for the positions, the weights of the covariates' principal components and of Z B.
const VIEW_WEIGHTS: [f32; 2] = [0.5, 0.7];

/// A partition of the nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Communities {
    /// Each node's community, numbered from 0 in falling order of size.
    pub assignments: Vec<u32>,
    /// The probability of that community in a mixture of round normals at the clusters' centres.
    pub confidence: Vec<f32>,
}

/// How the number of communities was chosen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CountChoice {
    /// "clear", "fair" or "weak".
    pub clarity: String,
    /// The count that came second.
    pub runner_up: Option<usize>,
    /// (count, mean silhouette) for each count tried. The highest wins.
    pub silhouettes: Vec<(usize, f64)>,
}

/// Personalised PageRank: each step averages over neighbours and goes back to the node's own value
/// with probability 1 / steps.
fn diffused(smoother: &Sparse, own: &Matrix, steps: usize) -> Matrix {
    let back = 1.0 / steps.max(2) as f32;
    (0..steps).fold(own.clone(), |mut now, _| {
        now = smoother.times(&now);
        now.update_rows(|i, row| row.iter_mut().zip(own.row(i)).for_each(|(x, own)| *x += back * (own - *x)));
        now
    })
}

/// Steps of averaging, by how they change the ranking of held-out edges: none if one step clearly
/// hurts, as when neighbours differ, and twice the usual if sixteen do better than one.
pub fn choose_smoothing(posterior: &Posterior, split: &Split) -> usize {
    let smoother = split.kept.smoother();
    let ranks = |positions: &Matrix| {
        let unit = positions.clone().unit_rows();
        let cosines = |pairs: &[(u32, u32)]| {
            pairs.iter().map(|&(i, j)| dot(unit.row(i as usize), unit.row(j as usize)).into()).collect::<Vec<f64>>()
        };
        placements(&cosines(&split.edges), &cosines(&split.non_edges))
    };
    let once = smoother.times(&posterior.positions);
    let (none, one) = (ranks(&posterior.positions), ranks(&once));
    if paired_z(&one, &none) < -2.0 {
        return 0;
    }
    let sixteen = ranks(&(1..16).fold(once, |now, _| smoother.times(&now)));
    if mean(&sixteen) > mean(&one) { 2 * USUAL_SMOOTHING } else { USUAL_SMOOTHING }
}

/// The unit rows that are clustered. Covariates that are `trusted` add two views: where they alone
/// would put each node, and their own principal components, averaged like the positions.
pub fn points(posterior: &Posterior, graph: &Graph, trusted: Option<&Sparse>, smoothing: usize, seed: u64) -> Matrix {
    let smoother = graph.smoother();
    let positions = diffused(&smoother, &posterior.positions, smoothing).unit_rows();
    let Some(z) = trusted.filter(|_| smoothing > 0) else { return positions };
    let components = z.times(&spectral::covariate_directions(graph, z, posterior.dim(), seed)).centred();
    let components = diffused(&smoother, &components, smoothing).unit_rows().scaled(VIEW_WEIGHTS[0]);
    let centres = z.times(&posterior.coefficients).unit_rows().scaled(VIEW_WEIGHTS[1]);
    Matrix::beside(&[positions, components, centres]).unit_rows()
}

/// Unit rows on the leading axes, two for each community. What the views share lies along those,
/// and the rest is mostly noise. The points are not centred, which would scatter a large community.
pub fn shared_part(points: &Matrix, count: usize) -> Matrix {
    points.times(&eigen::principal_axes(points).1.with_cols(points.cols().min(2 * count))).unit_rows()
}

/// The mean silhouette, with root mean square distances to each cluster, which need no pairs.
fn silhouette(points: &Matrix, clustering: &Clustering) -> f64 {
    let (count, assignments) = (clustering.centres.rows(), &clustering.assignments);
    let (centres, sizes) = kmeans::means(points, assignments, count);
    let mut spreads = vec![0.0; count];
    for (i, &c) in assignments.iter().enumerate() {
        spreads[c as usize] += squared_distance(points.row(i), centres.row(c as usize)) / sizes[c as usize] as f32;
    }
    mean(&map_distances(points, &centres, |i, distances| {
        let (own, size) = (assignments[i] as usize, sizes[assignments[i] as usize] as f32);
        let others = (0..count).filter(|&c| c != own && sizes[c] > 0).map(|c| distances[c] + spreads[c]);
        let (within, between) = (
            ((distances[own] + spreads[own]) * size / (size - 1.0)).sqrt(),
            others.fold(f32::INFINITY, f32::min).sqrt(),
        );
        let score = (between - within) / between.max(within);
        if size > 1.0 && score.is_finite() { score.into() } else { 0.0 }
    }))
}

/// The count from 2 to `most` with the best silhouette on a sample of the points.
pub fn choose_count(points: &Matrix, most: usize, seed: u64) -> (usize, CountChoice) {
    let sample = points.select_rows(&subset(points.rows(), 3000.max(20 * most), &mut stream(seed, Purpose::Sample, 1)));
    let most = most.min(sample.rows() / 3).max(2).min(sample.rows());
    let silhouettes: Vec<(usize, f64)> =
        (2..=most).map(|count| (count, silhouette(&sample, &kmeans(&sample, count, 4, seed)))).collect();
    let mut ranked = silhouettes.clone();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (count, best) = ranked.first().copied().unwrap_or((1, 0.0));
    let margin = best - ranked.get(1).map_or(0.0, |second| second.1);
    let clarity = match (best, margin) {
        (0.5.., 0.03..) => "clear",
        (0.25.., 0.01..) => "fair",
        _ => "weak",
    };
    (count, CountChoice { clarity: clarity.into(), runner_up: ranked.get(1).map(|second| second.0), silhouettes })
}

/// The likeliest of equal, round normals of this variance at these squared distances, and its probability.
pub fn likeliest(distances: &[f32], variance: f32) -> (u32, f32) {
    let (nearest, least) = kmeans::nearest(distances);
    (nearest, 1.0 / distances.iter().map(|distance| ((least - distance) / (2.0 * variance)).exp()).sum::<f32>())
}

/// The variance of the points about their centres along the directions in which the centres
/// differ, the only ones that can move a node to another community.
pub fn telling_variance(points: &Matrix, centres: &Matrix, assignments: &[u32]) -> f32 {
    let (spreads, axes) = eigen::principal_axes(&centres.clone().centred());
    let telling = spreads.iter().filter(|&&spread| spread > 0.01 * spreads[0]).count().max(1);
    let axes = axes.with_cols(telling);
    let centres = centres.times(&axes);
    let squares =
        points.map_products(&axes, |i, row| f64::from(squared_distance(row, centres.row(assignments[i] as usize))));
    (mean(&squares) as f32 / telling as f32).max(1e-6)
}

impl Communities {
    pub(crate) fn find(points: &Matrix, count: usize, restarts: usize, seed: u64) -> Self {
        let Clustering { centres, assignments: found, .. } = kmeans(points, count, restarts, seed);
        let mut sizes = vec![0usize; count];
        found.iter().for_each(|&c| sizes[c as usize] += 1);
        let mut order: Vec<usize> = (0..count).filter(|&c| sizes[c] > 0).collect();
        order.sort_by_key(|&c| std::cmp::Reverse(sizes[c]));
        let variance = telling_variance(points, &centres, &found);
        let (assignments, confidence) =
            map_distances(points, &centres.select_rows(&order), |_, row| likeliest(row, variance)).into_iter().unzip();
        Self { assignments, confidence }
    }

    /// The size of each community.
    pub fn sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.assignments.iter().max().map_or(0, |&last| last as usize + 1)];
        self.assignments.iter().for_each(|&c| sizes[c as usize] += 1);
        sizes
    }
}
