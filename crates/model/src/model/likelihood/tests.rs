//! Each family against its own definition: sums over its values, finite differences and draws.

use super::*;
use crate::linalg::simd::{Chunk, LANES};
use crate::model::special::normal_cdf;
use crate::random::{Purpose, normal, stream};

/// Each likelihood with a shape, and values on which its density sums to one once multiplied by their spacing.
fn cases() -> Vec<(Likelihood, Vec<f32>, Vec<f64>)> {
    let whole = |count: u32| (0..count).map(f64::from).collect();
    vec![
        (Likelihood::Bernoulli, vec![], whole(2)),
        (
            Likelihood::Normal,
            vec![0.6],
            (-2000..2000).map(|k| (f64::from(k) + 0.5) / 200.0).collect(),
        ),
        (Likelihood::Poisson, vec![], whole(400)),
        (Likelihood::NegativeBinomial, vec![1.7], whole(400)),
        (Likelihood::Ordinal { ratings: 5 }, vec![0.4, 1.5, 1.9], whole(5)),
    ]
}

fn mean_under(
    family: &dyn Family,
    shape: &[f32],
    values: &[f64],
    eta: f64,
    of: impl Fn(f64) -> f64,
) -> f64 {
    let term = |&value: &f64| family.log_density(value, eta, shape).exp() * of(value);
    values.iter().map(term).sum::<f64>() * (values[1] - values[0])
}

#[test]
fn each_density_sums_to_one_and_its_draws_follow_it() {
    const DRAWS: u32 = 40_000;
    for (likelihood, shape, values) in cases() {
        let (family, rng) = (likelihood.family(), &mut stream(0, Purpose::Sample, 0));
        let mean = |eta: f64, of: fn(f64) -> f64| mean_under(family, &shape, &values, eta, of);
        assert!((mean(0.8, |_| 1.0) - 1.0).abs() < 1e-6, "{likelihood:?}");
        assert!(
            (mean(0.8, |value| (value > 0.0).into()) - family.tie_chance(0.8, &shape)).abs() < 1e-5
        );
        // A draw at 0.8 that is lowered by 0.5 is a draw at 0.3.
        let (mut drawn, mut lowered) = (0.0, 0.0);
        for _ in 0..DRAWS {
            let value = family.draw(0.8, &shape, rng);
            drawn += value * value / f64::from(DRAWS);
            lowered += family.lowered(value, 0.8, 0.5, &shape, rng).powi(2) / f64::from(DRAWS);
        }
        for (got, eta) in [(drawn, 0.8), (lowered, 0.3)] {
            let want = mean(eta, |value| value * value);
            assert!((got / want - 1.0).abs() < 0.04, "{likelihood:?}: {got} against {want}");
        }
    }
}

#[test]
fn each_familys_derivatives_match_finite_differences() {
    for (likelihood, shape, _) in cases() {
        let family = likelihood.family();
        for (value, eta) in [(0.0, -1.0), (1.0, 0.3), (3.0, 2.0), (4.0, 0.0)] {
            let value = if likelihood.is_binary() { f64::min(value, 1.0) } else { value };
            let at = |by: f64| family.log_density(value, eta + by, &shape);
            let got = family.derivatives(value, eta, &shape);
            assert!((got.gradient - (at(1e-4) - at(-1e-4)) / 2e-4).abs() < 1e-6, "{likelihood:?}");
            assert!((got.information + (at(1e-3) - 2.0 * at(0.0) + at(-1e-3)) / 1e-6).abs() < 1e-4);
            let known = Logit { mean: eta as f32, variance: 0.0 };
            let Some(of_shape) = family.shape_derivatives(value, known, &shape) else { continue };
            for (own, place) in (0..2).filter_map(|own| Some((own, of_shape.places[own]?))) {
                let difference = |of: &dyn Fn(&[f32]) -> f64| {
                    let [mut above, mut below] = [shape.clone(), shape.clone()];
                    (above[place], below[place]) = (shape[place] + 1e-3, shape[place] - 1e-3);
                    (of(&above) - of(&below)) / 2e-3
                };
                let second = |other: usize| {
                    difference(&|shape| {
                        family.shape_derivatives(value, known, shape).unwrap().gradient[other]
                    })
                };
                let errors = [
                    of_shape.gradient[own]
                        - difference(&|shape| family.log_density(value, eta, shape)),
                    of_shape.with_eta[own]
                        + difference(&|shape| family.derivatives(value, eta, shape).gradient),
                    of_shape.information[0][own] + second(0),
                    of_shape.information[1][own] + second(1),
                ];
                assert!(errors.iter().all(|error| error.abs() < 2e-3), "{value}: {errors:?}");
            }
        }
        let back = family.constrained(&family.unconstrained(&shape));
        assert!(back.iter().zip(&shape).all(|(a, b)| (a - b).abs() < 1e-6));
    }
}

#[test]
fn each_run_is_the_density_where_eta_is_known_and_a_bound_on_its_mean_where_not() {
    for (likelihood, shape, _) in cases() {
        let family = likelihood.family();
        let top = if likelihood.is_binary() { 1.0 } else { 4.0 };
        let values: [Chunk; 1] =
            [[0.0, 1.0, 2.0, 3.0, 4.0, 0.0, 1.0, 0.0].map(|value| f32::min(value, top))];
        let means: Chunk = [-3.0, 0.5, 1.0, 2.5, -0.5, 1.5, 0.0, 0.2];
        let sum = |shift: f32, variance: f32| {
            let run = Run {
                values: &values,
                weights: &[[1.0; LANES]],
                means: &mut [means.map(|mean| mean + shift)],
                half_variances: &mut [[variance / 2.0; LANES]],
            };
            let exact = |(&value, mean): (&f32, f32)| {
                Logit { mean: mean + shift, variance }
                    .mean_of(|eta| family.log_density(value.into(), eta, &shape))
            };
            family.sum_run(run, &shape, &mut [0.0; 3])
                - values[0].iter().zip(means).map(exact).sum::<f64>()
        };
        let constant = sum(0.0, 0.0);
        assert!((sum(0.7, 0.0) - constant).abs() < 1e-4, "{likelihood:?}");
        let slack = constant - sum(0.0, 0.3);
        assert!(
            slack > -1e-4 && (slack < 0.1 || likelihood.is_binary()),
            "{likelihood:?}: {slack}"
        );
    }
}

#[test]
fn predictive_densities_and_quantiles_match_draws() {
    const DRAWS: usize = 40_000;
    for (likelihood, shape, _) in cases() {
        for mean in [-2.0, 1.0, 7.0] {
            let (family, rng) = (likelihood.family(), &mut stream(0, Purpose::Sample, 0));
            let eta = Logit { mean, variance: 0.2 };
            let mut draws: Vec<f64> =
                (0..DRAWS).map(|_| family.draw(eta.at(normal(rng).into()), &shape, rng)).collect();
            draws.retain(|&value| value > 0.0 || !likelihood.has_zeros());
            for share in [0.05, 0.5, 0.95] {
                let quantile = family.predictive(eta, &shape).quantile_of_edge(share);
                let under = |limit: f64| {
                    draws.iter().filter(|&&value| value < limit).count() as f64 / draws.len() as f64
                };
                let [least, most] = [under(quantile), under(quantile + 1e-6)];
                assert!(
                    least < share + 0.04 && most > share - 0.04,
                    "{likelihood:?} at {mean}, {share}: {least} to {most}"
                );
            }
        }
        let eta = Logit { mean: 0.3, variance: 0.5 };
        let want = eta.mean_of(|eta| likelihood.family().log_density(1.0, eta, &shape).exp()).ln();
        assert!((likelihood.family().log_predictive_density(1.0, eta, &shape) - want).abs() < 0.02);
    }
    assert!((normal_cdf(crate::model::Z_95) - 0.95).abs() < 1e-6);
}

#[test]
fn a_dyad_has_the_gradient_of_its_density_and_the_variance_of_that() {
    use reciprocal::Dyad;
    let at = [-0.4, 0.3, 1.2];
    let dyad = |seen, at: [f64; 3]| Dyad::new(seen, [at[0], at[1]], at[2]);
    for reverses in [&[Some(false), Some(true)][..], &[None]] {
        let outcomes =
            || reverses.iter().flat_map(|&reverse| [false, true].map(|own| [Some(own), reverse]));
        assert!(
            (outcomes().map(|seen| dyad(seen, at).log_density.exp()).sum::<f64>() - 1.0).abs()
                < 1e-12
        );
        for (seen, k) in outcomes().flat_map(|seen| (0..3).map(move |k| (seen, k))) {
            assert_eq!(reciprocal::arcs(reciprocal::code(seen)), seen);
            let moved = |by: f64| {
                dyad(seen, std::array::from_fn(|l| at[l] + by * f64::from(l == k))).log_density
            };
            assert!(
                (dyad(seen, at).gradient[k] - (moved(1e-5) - moved(-1e-5)) / 2e-5).abs() < 1e-8
            );
            let product = |own: Dyad| own.log_density.exp() * own.gradient[0] * own.gradient[k];
            let want: f64 = outcomes().map(|seen| product(dyad(seen, at))).sum();
            assert!((dyad(seen, at).information[0][k] - want).abs() < 1e-12);
        }
    }
}
