//! The information and the gradient, against finite differences.

use super::*;
use crate::model::Affinity;
use crate::model::Data;
use crate::model::likelihood::QUADRATURE;
use crate::model::special::softplus;
use crate::planted::latent;
use crate::planted::plain;

const NODES: usize = 30;

fn problem() -> (Posterior, Ties) {
    let (mut q, graph) = latent(NODES, 2, -1.0, 0);
    (q.distance, q.effect_prior_variance) = (0.4, 0.1);
    q.affinity = Some(Affinity::new(2, &[1.2, 0.7, 0.3, -0.2]));
    q.position_variances = (0..NODES).map(|i| 0.02 + 0.002 * i as f32).collect();
    q.regression.design =
        TermDesign { shows_intercept: true, ..calsm_svi::problem::made_up_terms(NODES) }.into();
    q.regression.coefficients = vec![vec![0.1; q.regression.design.columns.len()]];
    (q, Ties::from(graph))
}

fn with_model<T>(q: &Posterior, ties: &Ties, use_it: impl Fn(Model) -> T) -> T {
    let (data, z) = (Data::new(ties, &[q.first_relation]), crate::linalg::Sparse::empty(NODES, 0));
    use_it(plain(&data, &z, &q.regression.design, 2))
}

fn structure(q: &Posterior, ties: &Ties) -> Structure {
    with_model(q, ties, |model| model.structure())
}

/// With one of the information's unknowns moved. An effect follows its node's position, and an offset stays.
fn moved(q: &Posterior, unknown: usize, by: f32) -> Posterior {
    let mut other = q.clone();
    match unknown.checked_sub(q.regression.design.columns.len()) {
        None if q.regression.design.columns[unknown].offset.is_some() => {}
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

fn derivative(q: &Posterior, unknown: usize, of: impl Fn(&Posterior) -> f64) -> f64 {
    (of(&moved(q, unknown, 0.02)) - of(&moved(q, unknown, -0.02))) / 0.04
}

#[test]
fn conjugate_gradients_match_a_dense_inverse() {
    let (q, ties) = problem();
    let information = Information::new(
        &structure(&q, &ties),
        &q,
        &ties,
        0,
        &expected::of_relation(&q, &ties, 0, &Coupling::default()),
    );
    let size = information.prior_precisions.len();
    let mut dense = DMatrix::from_fn(size, size, |a, b| {
        if a == b { f64::from(information.prior_precisions[a]) } else { 0.0 }
    });
    for &Expected { ends: (i, j), curvature, .. } in &information.pairs {
        let eta = |q: &Posterior| f64::from(q.logit(i as usize, j as usize).mean);
        let derivatives = DMatrix::from_fn(size, 1, |k, _| derivative(&q, k, eta));
        dense += &derivatives * derivatives.transpose() * f64::from(curvature);
    }
    let want = dense.try_inverse().unwrap();
    let got = with_model(&q, &ties, |model| estimates(model, &q, &ties, 0)).covariance;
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
    let expected = expected::of_relation(&q, &ties, 0, &Coupling::default());
    let information = Information::new(&structure(&q, &ties), &q, &ties, 0, &expected);
    let pairs = expected.pairs;
    let (gradient, of_priors) =
        (information.gradient(&pairs, None), information.gradient_of_priors(None));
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
        let want = derivative(&q, unknown, |q| pairs.iter().map(|pair| term(q, pair.ends)).sum());
        let got = whole - of_prior;
        assert!((got - want).abs() < 0.01 * want.abs().max(0.5), "{unknown}: {got} against {want}");
    }
}

#[test]
fn a_power_of_a_half_widens_the_errors_as_half_the_data_would() {
    let (mut q, ties) = problem();
    // With the latent part pinned, the information is the likelihood's and a weak prior's.
    (q.effect_prior_variance, q.node_scales) = (0.0, vec![0.0; NODES]);
    let [whole, half] = [1.0, 0.5].map(|power| {
        q.power = power;
        with_model(&q, &ties, |model| estimates(model, &q, &ties, 0)).covariance[5][5]
    });
    assert!((half / whole - 2.0).abs() < 0.1, "{half} against {whole}");
}

#[test]
fn the_covariance_of_a_pairs_arcs_is_that_of_draws_from_the_factors() {
    const DRAWS: usize = 200_000;
    let (mut q, _) = problem();
    (q.position_variances[3], q.position_variances[8]) = (0.3, 0.5);
    let (own, rng) = (q.relation(0).predictor, &mut stream(0, Purpose::Sample, 0));
    let mut sums = [0.0f64; 3];
    for _ in 0..DRAWS {
        let [x, y] = [3, 8].map(|i| {
            [0, 1].map(|k| {
                q.positions.row(i)[k] + q.position_variances[i].sqrt() * crate::random::normal(rng)
            })
        });
        let of_effects = own.effect_centre(dot(&x, &x) + dot(&y, &y));
        let [forth, back] = [own.affinity.product(&x, &y), own.affinity.product(&y, &x)]
            .map(|product| f64::from(product + of_effects));
        sums = [sums[0] + forth, sums[1] + back, sums[2] + forth * back];
    }
    let [forth, back, product] = sums.map(|sum| sum / DRAWS as f64);
    let (got, want) = (f64::from(q.covariance_of_arcs(0, 3, 8)), product - forth * back);
    assert!((got / want - 1.0).abs() < 0.03, "{got} against {want}");
}
