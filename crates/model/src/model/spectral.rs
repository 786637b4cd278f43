//! Cheap spectral pictures of a network, from which fits start.

use super::{Channel, Observations, Residuals};
use crate::linalg::eigen::{Limits, leading};
use crate::linalg::{Matrix, Sparse, Transpose};
use crate::network::Graph;

/// A start need only point the right way.
const ROUGH: Limits = Limits { products: 5, tolerance: 0.0 };

/// With this many nodes the directions stand well clear of the noise, and fewer products find them.
const MANY_NODES: usize = 50_000;
const FEWER_PRODUCTS: usize = 3;
/// A graph's own directions stand less clear than the covariates' do.
const CAREFUL_PRODUCTS: usize = 8;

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
    leading(z.cols(), dim, Limits { products, ..ROUGH }, seed, |block| {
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

/// Added to a modularity matrix's eigenvalues before they are squared, which puts those of one sign on top.
const SHIFT: f32 = 0.25;

/// The leading eigenvectors of the sum of the channels' squares, at the end of their spectra that has this `sign`.
fn leading_vectors(channels: Vec<Channel>, sign: f32, dim: usize, seed: u64) -> Matrix {
    let nodes = channels[0].modularity.node_count();
    // Adding the mean degree keeps stray twigs and small components from taking every eigenvector.
    let regularised = |Channel { modularity, share }: Channel| {
        let strengths = modularity.strengths();
        let usual = strengths.iter().map(|&own| f64::from(own)).sum::<f64>() / nodes as f64;
        let scales: Vec<f32> =
            strengths.iter().map(|own| (own + usual as f32 + 1.0).powf(-0.5)).collect();
        (modularity.scaled(&scales), modularity.is_flow, share)
    };
    let operators: Vec<_> = channels.into_iter().map(regularised).collect();
    let sum_of_squares = |block: &Matrix| {
        let squares = operators.iter().map(|(operator, is_flow, share)| {
            // The square of a flow, which is antisymmetric, is negative.
            let (shift, factor) = if *is_flow { (0.0, -share) } else { (sign * SHIFT, *share) };
            operator.times(shift, &operator.times(shift, block)).scaled(factor)
        });
        squares.reduce(|sum, square| sum.plus(1.0, &square)).expect("there is a channel")
    };
    let products = if nodes > MANY_NODES { ROUGH.products } else { CAREFUL_PRODUCTS };
    let eigen = leading(nodes, dim, Limits { products, ..ROUGH }, seed, sum_of_squares);
    eigen.vectors.scaled_columns(&eigen.values)
}

/// Unit positions. Along the first `alike` dimensions lie the groups that show in the signals, and along the
/// rest unlike nodes are tied.
pub fn positions(observations: &Observations, dim: usize, alike: usize, seed: u64) -> Matrix {
    let mut parts = Vec::new();
    if alike > 0 {
        parts.push(leading_vectors(observations.channels(), 1.0, alike, seed));
    }
    if dim > alike {
        let symmetric = observations.aspects().into_iter().filter(|aspect| !aspect.is_flow);
        let channels = symmetric
            .map(|aspect| Channel { modularity: observations.modularity(aspect), share: 1.0 });
        parts.push(leading_vectors(channels.collect(), -1.0, dim - alike, seed));
    }
    Matrix::beside(&parts).unit_rows()
}

/// For each relation, a first M for these positions: its diagonal, and then its cross entries. Each is the
/// correlation of two coordinates across the relation's edges, over that of the relation that uses them most.
pub fn affinities(observations: &Observations, positions: &Matrix) -> Vec<Vec<f32>> {
    let (dim, x) = (positions.cols(), positions.clone().centred());
    let is_directed = observations.ties.is_directed();
    let partner = |k: usize| if is_directed && k ^ 1 < dim { k ^ 1 } else { k };
    let correlations = |residuals: &Residuals| {
        let (mut sums, mut total) = (vec![0.0f32; 2 * dim], f32::MIN_POSITIVE);
        for i in 0..x.rows() {
            for (j, value) in residuals.observed(0, i) {
                total += value.abs();
                for k in 0..dim {
                    sums[k] += value * x.row(i)[k] * x.row(j)[k];
                    sums[dim + k] +=
                        value * x.row(i)[k] * x.row(j)[partner(k)] * f32::from(partner(k) != k);
                }
            }
        }
        sums.into_iter().map(|sum| sum / total).collect::<Vec<f32>>()
    };
    let mut all: Vec<Vec<f32>> = observations.relations.iter().map(correlations).collect();
    let size = |entries: &Vec<f32>, k: usize| entries[k].hypot(entries[dim + k]);
    let greatest: Vec<f32> = (0..dim)
        .map(|k| all.iter().map(|entries| size(entries, k)).fold(f32::MIN_POSITIVE, f32::max))
        .collect();
    for entries in &mut all {
        entries
            .iter_mut()
            .zip(greatest.iter().cycle())
            .for_each(|(entry, greatest)| *entry /= greatest);
    }
    all
}
