//! Placing nodes that the fit never saw, with everything that it did see held fixed.

use super::logistic::{Regression, Solution};
use crate::linalg::{Matrix, Sparse};
use crate::model::Posterior;
use crate::network::{Pair, Ties};
use crate::random::{Purpose, stream, subset};
use nalgebra::DVector;
use rayon::prelude::*;

/// A new node's non-edges are stood for by at most this many old nodes.
const MOST_NON_EDGES: usize = 8192;

/// `old` with one more node for each row of `z`, at the prior that its covariates give it.
fn with_priors(old: &Posterior, z: &Sparse) -> Posterior {
    let (total, scale) = (old.positions.rows() + z.rows(), old.typical_node_scale());
    let mut relations = old.relations();
    for effects in relations.iter_mut().flat_map(|terms| &mut terms.effects) {
        effects.means.resize(total, 0.0);
        effects.variances.resize(total, effects.prior_variance);
    }
    let mut all = old.clone().with_relations(relations);
    let centres = z.times(&old.coefficients);
    all.positions =
        Matrix::from_values(total, old.dim(), [old.positions.values(), centres.values()].concat());
    all.position_covariances = Matrix::zeros(total, 0);
    let variance = |i: usize| {
        scale * scale + z.row(i).map(|(k, x)| x * x * old.coefficient_variances[k]).sum::<f32>()
    };
    all.position_variances.extend((0..z.rows()).map(variance));
    all.node_scales.resize(total, scale);
    all
}

/// One pair of the new node: the other end, and the new node's effect that it bears on.
#[derive(Clone, Copy)]
struct Partner {
    node: usize,
    layer: usize,
    /// 1 where the new node is the target.
    half: usize,
}

/// The logistic regression of node i's edges. Its coefficients are the node's position, and then its
/// effect in each layer and at each end. `others` stand for all the `fitted` nodes.
fn regression(
    all: &Posterior,
    given: &Ties,
    i: usize,
    fitted: usize,
    others: &[usize],
) -> Regression {
    let (dim, halves) = (all.dim(), 1 + usize::from(given.is_directed()));
    let width = dim + given.layers.len() * halves;
    let candidates = (0..fitted).filter(|&j| given.could_link(i, j)).count();
    let (mut linked, mut strangers, mut negative_weights) = (Vec::new(), Vec::new(), Vec::new());
    for (layer, half) in (0..width - dim).map(|at| (at / halves, at % halves)) {
        let neighbours = given.layers[layer].lists(half).of(i);
        let partner = |node: usize| Partner { node, layer, half };
        linked.extend(neighbours.iter().map(|&j| partner(j as usize)));
        let unlinked = others
            .iter()
            .filter(|&&j| given.could_link(i, j) && neighbours.binary_search(&(j as u32)).is_err());
        strangers.extend(unlinked.map(|&j| partner(j)));
        let non_edges = candidates - neighbours.partition_point(|&j| (j as usize) < fitted);
        negative_weights.resize(
            strangers.len(),
            non_edges as f32 / (strangers.len() - negative_weights.len()) as f32,
        );
    }
    let (mut inputs, mut offsets) = (Vec::new(), Vec::new());
    for &Partner { node, layer, half } in linked.iter().chain(&strangers) {
        let (terms, position) = (all.terms(layer), all.positions.row(node));
        match terms.affinity {
            None => inputs.extend(position),
            Some(affinity) if half == 0 => inputs.extend(affinity.times(position)),
            Some(affinity) => inputs.extend(affinity.transposed_times(position)),
        }
        inputs.extend((0..width - dim).map(|at| f32::from(at == layer * halves + half)));
        offsets.push(terms.intercept + terms.effects[1 - half].means[node]);
    }
    // A model without effects pins them at zero.
    let variance = |k: usize| match k.checked_sub(dim) {
        None => all.position_variances[i],
        Some(at) => all.terms(at / halves).effects[at % halves].prior_variance,
    };
    Regression {
        inputs,
        offsets,
        positives: linked.len(),
        negative_weights,
        prior_mean: DVector::from_fn(width, |k, _| {
            all.positions.row(i).get(k).map_or(0.0, |&x| x.into())
        }),
        prior_precision: DVector::from_fn(width, |k, _| 1.0 / f64::from(variance(k)).max(1e-9)),
    }
}

/// Each new node's effects on the weights, from the residuals of its own edges.
fn with_weight_effects(all: Posterior, given: &Ties, fitted: usize) -> Posterior {
    let mut relations = all.relations();
    for (Pair { layer, source, target }, weight) in given.edges().filter(|_| given.is_weighted()) {
        let (layer, ends) = (layer as usize, [source as usize, target as usize]);
        let expected = all.log_weight(layer, ends[0], ends[1]);
        let residual = all.weight_scales[layer].standardised(weight) - expected.mean;
        let terms = &mut relations[given.layers.len() + layer];
        for (end, node) in ends.into_iter().enumerate().filter(|end| end.1 >= fitted) {
            let effects = &mut terms.effects[end * usize::from(given.is_directed())];
            let noise = (expected.variance - effects.prior_variance).max(terms.noise_variance);
            let gain = effects.variances[node] / (effects.variances[node] + noise);
            effects.means[node] += gain * (residual - effects.means[node]);
            effects.variances[node] *= 1.0 - gain;
        }
    }
    all.with_relations(relations)
}

/// `old` with one more node for each row of `z`. `given` is on old and new nodes together, and holds
/// only the edges of new ones. A new node without edges gets the prior that its covariates give it.
/// One with edges gets the Laplace approximation to its posterior, taking unlisted pairs as non-edges.
pub fn extend(old: &Posterior, z: &Sparse, given: &Ties, seed: u64) -> Posterior {
    let (n, dim) = (old.positions.rows(), old.dim());
    let mut all = with_priors(old, z);
    let others = subset(n, MOST_NON_EDGES, &mut stream(seed, Purpose::Sample, 3));
    let place = |i: usize| {
        let Solution { mode, covariance, .. } = regression(&all, given, i, n, &others).solve();
        (i, mode.cast::<f32>(), covariance.diagonal().cast::<f32>())
    };
    let linked = (n..n + z.rows()).into_par_iter().filter(|&i| given.graph().degree(i) > 0);
    let (placed, mut relations): (Vec<_>, _) = (linked.map(place).collect(), all.relations());
    for (i, mode, variances) in placed {
        all.positions.row_mut(i).copy_from_slice(&mode.as_slice()[..dim]);
        all.position_variances[i] = variances.rows(0, dim).mean();
        for (effects, k) in
            relations.iter_mut().flat_map(|terms| &mut terms.effects).zip(dim..mode.len())
        {
            (effects.means[i], effects.variances[i]) = (mode[k], variances[k]);
        }
    }
    with_weight_effects(all.with_relations(relations), given, n)
}
