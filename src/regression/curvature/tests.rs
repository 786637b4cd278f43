//! The information and the gradient, against finite differences.

use super::*;
use crate::analysis::planted::latent;
use crate::model::Affinity;
use crate::model::special::softplus;
use crate::regression::expected::QUADRATURE;
use nalgebra::DMatrix;

const NODES: usize = 30;

fn problem() -> (Posterior, Ties) {
    let (mut q, graph) = latent(NODES, 2, -1.0, 0);
    (q.distance, q.effect_prior_variance) = (0.4, 0.1);
    q.affinity = Some(Affinity::new(2, &[1.2, 0.7, 0.3, -0.2]));
    q.position_variances = (0..NODES).map(|i| 0.02 + 0.002 * i as f32).collect();
    q.regression.design = calsm_svi::problem::made_up_terms(NODES).into();
    q.regression.coefficients = vec![vec![0.1; q.regression.design.columns.len()]];
    (q, Ties::from(graph))
}

/// With one of the information's unknowns moved. An effect follows its node's position.
fn moved(q: &Posterior, unknown: usize, by: f32) -> Posterior {
    let mut other = q.clone();
    match unknown.checked_sub(q.regression.design.columns.len()) {
        None => other.regression.coefficients[0][unknown] += by,
        Some(0) => other.intercept += by,
        Some(at @ ..=NODES) => other.effects[at - 1] += by,
        Some(at) => {
            let (entry, node) = (at - NODES - 1, (at - NODES - 1) / 2);
            other.positions.values_mut()[entry] += by;
            other.effects[node] -=
                q.distance * (other.mean_square(node) - q.mean_square(node)) / 2.0;
        }
    }
    other
}

fn slope(q: &Posterior, unknown: usize, of: impl Fn(&Posterior) -> f64) -> f64 {
    (of(&moved(q, unknown, 0.02)) - of(&moved(q, unknown, -0.02))) / 0.04
}

#[test]
fn conjugate_gradients_match_a_dense_inverse() {
    let (q, ties) = problem();
    let information = Information::new(&q, &ties, 0, &expected::pairs(&q, &ties, 0));
    let size = information.prior_precisions.len();
    let mut dense = DMatrix::from_fn(size, size, |a, b| {
        if a == b { f64::from(information.prior_precisions[a]) } else { 0.0 }
    });
    for &Expected { ends: (i, j), curvature, .. } in &information.pairs {
        let eta = |q: &Posterior| f64::from(q.logit(i as usize, j as usize).mean);
        let slopes = DMatrix::from_fn(size, 1, |k, _| slope(&q, k, eta));
        dense += &slopes * slopes.transpose() * f64::from(curvature);
    }
    let (want, (_, got)) = (dense.try_inverse().unwrap(), estimates(&q, &ties, 0));
    for (k, row) in got.iter().enumerate() {
        assert!(
            (row[k] / want[(k, k)] - 1.0).abs() < 0.02,
            "{k}: {} against {}",
            row[k],
            want[(k, k)]
        );
    }
}

#[test]
fn the_gradient_is_that_of_the_quadrature_and_for_positions_less_the_bounds() {
    let (q, ties) = problem();
    let pairs = expected::pairs(&q, &ties, 0);
    let information = Information::new(&q, &ties, 0, &pairs);
    let (gradient, of_priors) = (information.gradient(&pairs), information.gradient_of_priors());
    for (unknown, (whole, of_prior)) in gradient.iter().zip(of_priors).enumerate() {
        let term = |q: &Posterior, ends: (u32, u32)| {
            let eta = q.logit(ends.0 as usize, ends.1 as usize);
            let (mean, sd) = (f64::from(eta.mean), f64::from(eta.variance).sqrt());
            let expected: f64 =
                QUADRATURE.iter().map(|(point, weight)| weight * softplus(mean + sd * point)).sum();
            match unknown < information.starts[2] {
                true => f64::from(ties.has_edge(ends.into())) * mean - expected,
                false => softplus(eta.log_mean_odds().into()) - expected,
            }
        };
        let want = slope(&q, unknown, |q| pairs.iter().map(|pair| term(q, pair.ends)).sum());
        let got = whole - of_prior;
        assert!((got - want).abs() < 0.01 * want.abs().max(0.5), "{unknown}: {got} against {want}");
    }
}
