//! A count that is more spread than Poisson's. With x = eta - log r,
//!
//! ```text
//! log p = log Gamma(y + r) - log Gamma(r) - log y! - r softplus(x) - y softplus(-x)
//! ```

use super::run::Term;
use super::{Derivatives, Family, Frequencies, Predictive, Run, poisson};
use crate::linalg::simd::*;
use crate::model::Logit;
use crate::model::special::{digamma, sigmoid, softplus};
use crate::random::Stream;
use rand::RngExt;

pub struct NegativeBinomial;

fn log_binomial(value: f64, size: f64) -> f64 {
    libm::lgamma(value + size) - libm::lgamma(size) - libm::lgamma(value + 1.0)
}

impl Family for NegativeBinomial {
    fn log_density(&self, value: f64, eta: f64, shape: &[f32]) -> f64 {
        let size = f64::from(shape[0]);
        let x = eta - size.ln();
        log_binomial(value, size) - size * softplus(x) - value * softplus(-x)
    }

    fn derivatives(&self, value: f64, eta: f64, shape: &[f32]) -> Derivatives {
        let size = f64::from(shape[0]);
        let share = sigmoid(eta - size.ln());
        Derivatives {
            gradient: value - (value + size) * share,
            information: (value + size) * share * (1.0 - share),
        }
    }

    fn tie_chance(&self, eta: f64, shape: &[f32]) -> f64 {
        let size = f64::from(shape[0]);
        -(-size * softplus(eta - size.ln())).exp_m1()
    }

    fn predictive(&self, eta: Logit, shape: &[f32]) -> Predictive {
        Predictive::of_count(eta, f64::from(shape[0]).recip())
    }

    fn draw(&self, eta: f64, shape: &[f32], rng: &mut Stream) -> f64 {
        let size = f64::from(shape[0]);
        let frailty =
            rand_distr::Gamma::new(size, size.recip()).map_or(1.0, |gamma| rng.sample(gamma));
        poisson::count(eta.exp() * frailty, rng)
    }

    fn lowered(&self, value: f64, _: f64, drop: f64, _: &[f32], rng: &mut Stream) -> f64 {
        poisson::thinned(value, drop, rng)
    }

    fn sum_run(&self, run: Run, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        let (size, log_size) = (shape[0], shape[0].ln());
        vectorised!(simd => {
            let mut by_size = splat(simd, 0.0);
            let sum = run.sum(simd, #[inline(always)] |pairs| {
                let x = pairs.mean - log_size;
                let (above, below) = (pairs.mean_softplus(x), pairs.mean_softplus(-x));
                let by_mean = pairs.value * below.by_mean - above.by_mean * size;
                by_size -= pairs.weight * by_mean.mul_add(size.recip(), above.value);
                Term {
                    value: -pairs.value.mul_add(below.value, above.value * size),
                    by_mean,
                    by_half_variance: -pairs.value.mul_add(below.by_half_variance, above.by_half_variance * size),
                }
            });
            by_shape[0] += f64::from(by_size.reduce_sum());
            sum
        })
    }

    fn normaliser(&self, values: &Frequencies, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        let (size, mut sum) = (f64::from(shape[0]), 0.0);
        for &(value, edges) in &values.values {
            sum += edges * log_binomial(value, size);
            by_shape[0] += edges * (digamma(value + size) - digamma(size));
        }
        sum
    }

    fn start(&self, values: &Frequencies, _: &mut [f32]) -> f64 {
        values.log_mean()
    }

    fn constrained(&self, unconstrained: &[f32]) -> Vec<f32> {
        vec![unconstrained[0].exp()]
    }

    fn unconstrained(&self, shape: &[f32]) -> Vec<f32> {
        vec![shape[0].ln()]
    }

    fn chain_rule(&self, unconstrained: &[f32], gradient: &mut [f64]) {
        gradient[0] *= f64::from(unconstrained[0]).exp();
    }
}
