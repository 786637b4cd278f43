//! A tie that is there or not: log p = y eta - softplus(eta).

use super::run::Term;
use super::{Derivatives, Family, Frequencies, Predictive, Run};
use crate::linalg::simd::*;
use crate::model::Logit;
use crate::model::special::{sigmoid, softplus};
use crate::random::Stream;
use rand::RngExt;

pub struct Bernoulli;

impl Family for Bernoulli {
    fn log_density(&self, value: f64, eta: f64, _: &[f32]) -> f64 {
        value * eta - softplus(eta)
    }

    fn derivatives(&self, value: f64, eta: f64, _: &[f32]) -> Derivatives {
        let chance = sigmoid(eta);
        Derivatives { gradient: value - chance, information: chance * (1.0 - chance) }
    }

    fn tie_chance(&self, eta: f64, _: &[f32]) -> f64 {
        sigmoid(eta)
    }

    fn predictive(&self, eta: Logit, _: &[f32]) -> Predictive {
        Predictive::Ratings { at_least: vec![eta.probability()] }
    }

    fn draw(&self, eta: f64, _: &[f32], rng: &mut Stream) -> f64 {
        f64::from(rng.random::<f64>() < sigmoid(eta))
    }

    fn lowered(&self, value: f64, eta: f64, drop: f64, _: &[f32], rng: &mut Stream) -> f64 {
        value * f64::from(rng.random::<f64>() < sigmoid(eta - drop) / sigmoid(eta))
    }

    /// Jensen's bound, y mean - softplus(mean + variance / 2). It is tight where ties are rare, and the cheapest.
    fn sum_run(&self, run: Run, _: &[f32], _: &mut [f64]) -> f64 {
        vectorised!(simd => run.sum(simd, #[inline(always)] |pairs| {
            let (chance, softplus) = sigmoid_softplus(pairs.mean + pairs.half_variance);
            Term {
                value: pairs.value * pairs.mean - softplus,
                by_mean: pairs.value - chance,
                by_half_variance: -chance,
            }
        }))
    }

    fn start(&self, values: &Frequencies, _: &mut [f32]) -> f64 {
        values.log_odds()
    }

    fn derivatives_of_bound(&self, value: f64, eta: Logit) -> Option<Derivatives> {
        let chance = sigmoid(eta.log_mean_odds().into());
        Some(Derivatives { gradient: value - chance, information: chance })
    }
}
