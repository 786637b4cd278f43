//! Cheap spectral pictures of a network, from which fits start.

use crate::linalg::eigen::{Effort, leading};
use crate::linalg::{Matrix, Sparse, Transpose};
use crate::network::Graph;

/// A start need only point the right way.
const ROUGH: Effort = Effort { products: 5, tolerance: 0.0 };

/// With this many nodes the directions stand well clear of the noise, and fewer products find them.
const MANY_NODES: usize = 50_000;
const FEWER_PRODUCTS: usize = 3;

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
    let products = if z.rows() > MANY_NODES { FEWER_PRODUCTS } else { ROUGH.products };
    leading(z.cols(), dim, Effort { products, ..ROUGH }, seed, |block| {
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

/// The regularised adjacency matrix, times `sign`. Adding the mean degree keeps stray twigs and small
/// components from taking every eigenvector. The diagonal puts the eigenvalues of that sign on top.
fn regularised(graph: &Graph, sign: f32) -> Sparse {
    let usual = (graph.total_strength() / graph.node_count() as f64) as f32;
    let scale: Vec<f32> =
        (0..graph.node_count()).map(|i| (graph.strength(i) + usual + 1.0).powf(-0.5)).collect();
    graph.matrix(|i, j| sign * scale[i] * scale[j], |_| 0.25)
}

fn leading_vectors(operator: &Sparse, dim: usize, seed: u64) -> Matrix {
    let twice = |block: &Matrix| {
        let once = operator.times(&block.clone().centred());
        operator.times(&once).centred()
    };
    let eigen = leading(
        operator.rows(),
        dim,
        Effort { products: if operator.rows() > MANY_NODES { ROUGH.products } else { 8 }, ..ROUGH },
        seed,
        twice,
    );
    eigen.vectors.scaled_columns(&eigen.values)
}

/// Unit positions along which alike nodes link.
pub fn positions(graph: &Graph, dim: usize, seed: u64) -> Matrix {
    leading_vectors(&regularised(graph, 1.0), dim, seed).unit_rows()
}

/// The same in the first `alike` dimensions. Along the rest, unlike nodes link.
pub fn signed_positions(graph: &Graph, dim: usize, alike: usize, seed: u64) -> Matrix {
    let parts = [(1.0, alike), (-1.0, dim - alike)].into_iter().filter(|part| part.1 > 0);
    let parts: Vec<Matrix> = parts
        .map(|(sign, count)| leading_vectors(&regularised(graph, sign), count, seed))
        .collect();
    Matrix::beside(&parts).unit_rows()
}
