//! A count: log p = y eta - exp(eta) - log y!.

use super::run::Term;
use super::{Derivatives, Family, Frequencies, Predictive, Run};
use crate::linalg::simd::*;
use crate::model::Logit;
use crate::random::Stream;
use rand::RngExt;

pub struct Poisson;

/// A Poisson count of this mean.
pub fn count(mean: f64, rng: &mut Stream) -> f64 {
    let mean = mean.min(rand_distr::Poisson::<f64>::MAX_LAMBDA);
    rand_distr::Poisson::new(mean).map_or(0.0, |poisson| rng.sample(poisson))
}

/// What is left of a count when each of its events is kept with the chance exp(-drop).
pub fn thinned(count: f64, drop: f64, rng: &mut Stream) -> f64 {
    let kept = rand_distr::Binomial::new(count as u64, (-drop).exp().min(1.0));
    kept.map_or(count, |kept| rng.sample(kept) as f64)
}

impl Family for Poisson {
    fn log_density(&self, value: f64, eta: f64, _: &[f32]) -> f64 {
        value * eta - eta.exp() - libm::lgamma(value + 1.0)
    }

    fn derivatives(&self, value: f64, eta: f64, _: &[f32]) -> Derivatives {
        Derivatives { gradient: value - eta.exp(), information: eta.exp() }
    }

    fn tie_chance(&self, eta: f64, _: &[f32]) -> f64 {
        -(-eta.exp()).exp_m1()
    }

    fn predictive(&self, eta: Logit, _: &[f32]) -> Predictive {
        Predictive::of_count(eta, 0.0)
    }

    fn draw(&self, eta: f64, _: &[f32], rng: &mut Stream) -> f64 {
        count(eta.exp(), rng)
    }

    fn lowered(&self, value: f64, _: f64, drop: f64, _: &[f32], rng: &mut Stream) -> f64 {
        thinned(value, drop, rng)
    }

    /// The mean is exact. It is taken less its value at eta = log y, or a large count would leave no digits.
    fn sum_run(&self, run: Run, _: &[f32], _: &mut [f64]) -> f64 {
        vectorised!(simd => run.sum(simd, #[inline(always)] |pairs| {
            let unit = pairs.value.max(1.0);
            let excess = pairs.mean - ln(unit);
            let rate = unit * exp(excess + pairs.half_variance);
            Term {
                value: pairs.value.mul_add(excess, pairs.value - rate),
                by_mean: pairs.value - rate,
                by_half_variance: -rate,
            }
        }))
    }

    fn start(&self, values: &Frequencies, _: &mut [f32]) -> f64 {
        values.log_mean()
    }

    fn mean_derivatives(&self, value: f64, eta: Logit, shape: &[f32]) -> Derivatives {
        self.derivatives(value, eta.log_mean_odds().into(), shape)
    }
}
