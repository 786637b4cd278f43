//! The correlation of a node's sender and receiver effects, after SVI.
//!
//! The kernels hold it at zero. Nodes that both send and receive much then seem to return more ties than they do.
//! Here each node's likelihood is taken as normal in its two effects, and EM finds their prior covariance.

use super::expected::Expected;
use crate::model::Posterior;
use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

/// EM creeps toward a correlation of 1. By now what is left is a small part of `mutual`'s standard error.
const EM_STEPS: usize = 100;
/// Nodes handed to a thread at a time. It is fixed, so that sums do not depend on the threads.
const BLOCK: usize = 4096;

/// What a posterior's independent factors leave out of one relation's effects.
#[derive(Default)]
pub struct Coupling {
    /// The prior precision's entry for a node's two effects together.
    pub prior_precision: f32,
    /// The posterior covariance of each node's two. It is empty if they are independent.
    pub covariances: Vec<f32>,
}

/// One node's log likelihood in its two effects e, as linear' e - e' information e / 2.
#[derive(Clone, Default)]
struct Quadratic {
    linear: Vector2<f64>,
    information: Matrix2<f64>,
}

impl Quadratic {
    /// The mean and the covariance of the effects, under a prior with this precision.
    fn posterior(&self, precision: &Matrix2<f64>) -> (Vector2<f64>, Matrix2<f64>) {
        let covariance = (self.information + precision).try_inverse().unwrap_or_default();
        (covariance * self.linear, covariance)
    }
}

/// The prior precision that makes the nodes' likelihoods greatest, from a first guess.
fn by_em(nodes: &[Quadratic], mut precision: Matrix2<f64>) -> Matrix2<f64> {
    for _ in 0..EM_STEPS {
        let second_moment = |node: &Quadratic| {
            let (mean, covariance) = node.posterior(&precision);
            mean * mean.transpose() + covariance
        };
        let sums: Vec<Matrix2<f64>> =
            nodes.par_chunks(BLOCK).map(|block| block.iter().map(second_moment).sum()).collect();
        let covariance = sums.iter().sum::<Matrix2<f64>>() / nodes.len() as f64;
        precision = covariance.try_inverse().unwrap_or(precision);
    }
    precision
}

/// The posterior with a relation's effects as they are under a correlated prior. Their prior variances are then
/// those of each given the other. In `pairs`, each arc stands beside its reverse.
pub fn refit(q: &Posterior, relation: usize, pairs: &[Expected]) -> (Posterior, Coupling) {
    let own = q.relation(relation);
    let residuals = own.effects.map(|effects| q.residual_effects(effects, own.predictor.distance));
    let precisions = own.effects.map(|effects| f64::from(effects.prior_variance).recip());
    let independent = Matrix2::from_diagonal(&precisions.into());
    let mut nodes = vec![Quadratic::default(); q.positions.rows()];
    for pair in pairs {
        let (source, target) = (pair.ends.0 as usize, pair.ends.1 as usize);
        nodes[source].information[(0, 0)] += f64::from(pair.curvature);
        nodes[target].information[(1, 1)] += f64::from(pair.curvature);
        nodes[source].information[(0, 1)] += f64::from(pair.with_reverse);
        nodes[target].information[(1, 0)] += f64::from(pair.with_reverse);
    }
    // At SVI's means the likelihood's gradient balances the independent prior's.
    for (i, node) in nodes.iter_mut().enumerate() {
        let means = Vector2::new(residuals[0][i], residuals[1][i]).cast::<f64>();
        node.linear = (node.information + independent) * means;
    }
    let precision = by_em(&nodes, independent);
    let (mut relations, mut covariances) = (q.relations(), Vec::new());
    for (i, node) in nodes.iter().enumerate() {
        let (mean, covariance) = node.posterior(&precision);
        for (end, effects) in relations[relation].effects.iter_mut().enumerate() {
            effects.means[i] += mean[end] as f32 - residuals[end][i];
            effects.variances[i] = covariance[(end, end)] as f32;
            effects.prior_variance = precision[(end, end)].recip() as f32;
        }
        covariances.push(covariance[(0, 1)] as f32);
    }
    let coupling = Coupling { prior_precision: precision[(0, 1)] as f32, covariances };
    (q.clone().with_relations(relations), coupling)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    #[test]
    fn em_finds_a_planted_covariance_through_correlated_noise() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let (prior, information) =
            (Matrix2::new(0.3, 0.15, 0.15, 0.2), Matrix2::new(6.0, 2.0, 2.0, 5.0));
        let mut draw = |covariance: Matrix2<f64>| {
            covariance.cholesky().unwrap().l()
                * Vector2::new(normal(rng), normal(rng)).cast::<f64>()
        };
        let node =
            |_| Quadratic { linear: information * draw(prior) + draw(information), information };
        let nodes: Vec<Quadratic> = (0..20_000).map(node).collect();
        let found = by_em(&nodes, Matrix2::identity()).try_inverse().unwrap();
        assert!((found - prior).amax() < 0.015, "{found}");
    }
}
