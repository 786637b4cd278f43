//! The spectral baselines.

use super::Estimate;
use crate::analysis::kmeans::kmeans;
use crate::linalg::eigen::{Limits, leading};
use crate::linalg::{Matrix, Sparse};
use crate::network::Graph;

pub const LIMITS: Limits = Limits { products: 300, tolerance: 3e-4 };

fn clusters_only(vectors: Matrix) -> Estimate {
    Estimate { points: vectors.unit_rows(), factors: None, logistic: false }
}

/// SVDyz: the rank-`dim` SVD of [A, Z / max |Z|], whose first n columns estimate the probabilities.
/// With no covariates it is SVDy.
pub fn svd(graph: &Graph, z: &Sparse, dim: usize, seed: u64) -> Estimate {
    let (a, transposed) = (graph.matrix(|_, _| 1.0, |_| 0.0), z.transposed());
    let greatest = z.parts().2.iter().fold(1e-15f32, |most, x| most.max(x.abs()));
    let (z, transposed) = (z.map(|_, _, x| x / greatest), transposed.map(|_, _, x| x / greatest));
    let left = leading(a.rows(), dim, LIMITS, seed, |block| {
        a.times(&a.times(block)).plus(1.0, &z.times(&transposed.times(block)))
    })
    .vectors;
    Estimate { points: left.clone(), factors: Some((a.times(&left), left)), logistic: false }
}

/// CAcluster (Binkiewicz, Vogelstein and Rohe 2017): the leading eigenvectors of L^2 + h Z Z', at
/// the h among five that clusters most tightly.
pub fn covariate_assisted(graph: &Graph, z: &Sparse, count: usize, seed: u64) -> Estimate {
    let n = graph.node_count();
    let scale: Vec<f32> =
        (0..n).map(|i| (graph.degree(i) as f32 + graph.mean_degree() as f32).powf(-0.5)).collect();
    let (laplacian, z) = (graph.matrix(|i, j| scale[i] * scale[j], |_| 0.0), z.unit_rows());
    let transposed = z.transposed();
    let links = |block: &Matrix| laplacian.times(&laplacian.times(block));
    let covariates = |block: &Matrix| z.times(&transposed.times(block));
    let (l, c) = (
        leading(n, count + 1, LIMITS, seed, links).values,
        leading(n, count + 1, LIMITS, seed, covariates).values,
    );
    // With fewer covariates than clusters, the gap is the one after the last of them.
    let last = c[..count].iter().rposition(|&value| value > 1e-4 * c[0]).unwrap_or(0);
    let (low, high) =
        ((l[count - 1] - l[count]) / c[0], l[0] / (c[last] - c[last + 1]).max(1e-6 * c[0]));
    let tries = (0..5).map(|step| {
        let h = low + (high - low) * step as f32 / 4.0;
        let points =
            leading(n, count, LIMITS, seed, |block| links(block).plus(h, &covariates(block)))
                .vectors
                .unit_rows();
        (kmeans(&points, count, 10, seed).inertia, points)
    });
    clusters_only(tries.min_by(|a, b| a.0.total_cmp(&b.0)).expect("five values are tried").1)
}

/// NACcluster (Hu and Wang 2024): the leading left singular vectors of (A + diag(h)) Z.
pub fn network_adjusted(graph: &Graph, z: &Sparse, count: usize, seed: u64) -> Estimate {
    let n = graph.node_count();
    let adjusted = graph.matrix(
        |_, _| 1.0,
        |i| (graph.mean_degree() / 2.0 / (graph.degree(i) as f64 / (n as f64).ln() + 1.0)) as f32,
    );
    let z = z.unit_rows();
    let transposed = z.transposed();
    clusters_only(
        leading(n, count, LIMITS, seed, |block| {
            adjusted.times(&z.times(&transposed.times(&adjusted.times(block))))
        })
        .vectors,
    )
}
