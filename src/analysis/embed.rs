//! Placing nodes that the fit never saw, with everything that it did see held fixed.

use super::logistic::{Regression, Solution};
use crate::linalg::{Matrix, Sparse};
use crate::model::Posterior;
use crate::network::Graph;
use crate::random::{Purpose, stream, subset};
use nalgebra::DVector;
use rayon::prelude::*;

/// A new node's non-edges are stood for by at most this many old nodes.
const MOST_NON_EDGES: usize = 8192;

/// `old` with one more node for each row of `z`. `graph` is on old and new nodes together, and holds
/// only the edges of new ones. A new node without edges gets the prior that its covariates give it.
/// One with edges gets the Laplace approximation to its posterior, taking unlisted pairs as non-edges.
pub fn extend(old: &Posterior, z: &Sparse, graph: &Graph, seed: u64) -> Posterior {
    let (n, dim, added) = (old.positions.rows(), old.dim(), z.rows());
    let scale = old.typical_node_scale();
    let centres = z.times(&old.coefficients);
    let mut all = old.clone();
    all.positions =
        Matrix::from_values(n + added, dim, [old.positions.values(), centres.values()].concat());
    all.position_covariances = Matrix::zeros(n + added, 0);
    all.position_variances.extend((0..added).map(|i| {
        scale * scale + z.row(i).map(|(k, x)| x * x * old.coefficient_variances[k]).sum::<f32>()
    }));
    all.effects.resize(n + added, 0.0);
    all.effect_variances.resize(n + added, old.effect_prior_variance);
    all.node_scales.resize(n + added, scale);

    let others = subset(n, MOST_NON_EDGES, &mut stream(seed, Purpose::Sample, 3));
    let place = |i: usize| {
        let neighbours = graph.neighbours(i);
        let strangers: Vec<usize> =
            others.iter().copied().filter(|&j| !graph.has_edge(i as u32, j as u32)).collect();
        let partners = || neighbours.iter().map(|&j| j as usize).chain(strangers.iter().copied());
        let old_neighbours = neighbours.partition_point(|&j| (j as usize) < n);
        // The last coordinate is the node's effect. A model without effects pins it at zero.
        let precision = |k: usize| {
            1.0 / f64::from(if k < dim {
                all.position_variances[i]
            } else {
                old.effect_prior_variance
            })
            .max(1e-9)
        };
        let regression = Regression {
            inputs: partners()
                .flat_map(|j| all.positions.row(j).iter().copied().chain([1.0]))
                .collect(),
            offsets: partners().map(|j| all.intercept + all.effects[j]).collect(),
            positives: neighbours.len(),
            negative_weights: vec![
                (n - old_neighbours) as f32 / strangers.len().max(1) as f32;
                strangers.len()
            ],
            prior_mean: DVector::from_fn(dim + 1, |k, _| {
                all.positions.row(i).get(k).map_or(0.0, |&x| x.into())
            }),
            prior_precision: DVector::from_fn(dim + 1, |k, _| precision(k)),
        };
        let Solution { mode, covariance, .. } = regression.solve();
        (i, mode.cast::<f32>(), covariance.diagonal().cast::<f32>())
    };
    let placed: Vec<_> =
        (n..n + added).into_par_iter().filter(|&i| graph.degree(i) > 0).map(place).collect();
    for (i, mode, variances) in placed {
        all.positions.row_mut(i).copy_from_slice(&mode.as_slice()[..dim]);
        all.position_variances[i] = variances.rows(0, dim).mean();
        (all.effects[i], all.effect_variances[i]) = (mode[dim], variances[dim]);
    }
    all
}
