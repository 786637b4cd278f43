//! Cheap spectral pictures of a network, from which fits start.

use crate::linalg::eigen::{Effort, leading};
use crate::linalg::{Matrix, Sparse, Transpose};
use crate::network::Graph;

/// A start need only point the right way.
const ROUGH: Effort = Effort { products: 5, tolerance: 0.0 };

/// The principal directions [p, dim] of the covariates once they are averaged over two steps of
/// the `smoother`, if there is one. Averaging cancels what neighbours do not share.
pub fn covariate_directions(
    smoother: Option<&Sparse>,
    z: &Sparse,
    dim: usize,
    seed: u64,
) -> Matrix {
    let mut transposed = Transpose::of(z);
    let smooth = |block: Matrix| {
        let Some(smoother) = smoother else { return block };
        let once = smoother.times(&block);
        drop(block);
        smoother.times(&once)
    };
    leading(z.cols(), dim, ROUGH, seed, |block| {
        transposed.times(&smooth(smooth(z.times(block)).centred()))
    })
    .vectors
}

/// Coefficients along those directions that give Z B rows of mean square length one.
pub fn coefficients(graph: &Graph, z: &Sparse, dim: usize, seed: u64) -> Matrix {
    let directions = covariate_directions(Some(&graph.smoother()), z, dim, seed);
    let mean_square = z.times(&directions).squared_norm() / z.rows() as f64;
    directions.scaled(if mean_square > 0.0 { mean_square.powf(-0.5) as f32 } else { 0.0 })
}

/// Unit positions from the leading eigenvectors of the regularised adjacency matrix. Adding the mean
/// degree keeps stray twigs and small components from taking every eigenvector.
pub fn positions(graph: &Graph, dim: usize, seed: u64) -> Matrix {
    let n = graph.node_count();
    let scale: Vec<f32> = (0..n)
        .map(|i| (graph.degree(i) as f32 + graph.mean_degree() as f32 + 1.0).powf(-0.5))
        .collect();
    // The diagonal puts the eigenvalues that mean "alike nodes link" on top.
    let operator = graph.matrix(|i, j| scale[i] * scale[j], |_| 0.25);
    let twice =
        |block: &Matrix| operator.times(&operator.times(&block.clone().centred())).centred();
    let eigen = leading(n, dim, Effort { products: 8, ..ROUGH }, seed, twice);
    eigen.vectors.scaled_columns(&eigen.values).unit_rows()
}
