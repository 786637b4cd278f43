//! A real value, standardised: log p = -((y - eta)^2 / variance + log(2 pi variance)) / 2.

use super::run::Term;
use super::{Derivatives, Family, Frequencies, Predictive, Run};
use crate::linalg::simd::*;
use crate::model::Logit;
use crate::model::special::normal_cdf;
use crate::random::{Stream, normal};
use std::f64::consts::TAU;

/// The variance is this plus the exponential of its parameter. The floor keeps values that are nearly all equal
/// from being fitted infinitely well.
pub const LEAST_NOISE: f32 = 0.01;

pub struct Normal;

impl Family for Normal {
    fn log_density(&self, value: f64, eta: f64, shape: &[f32]) -> f64 {
        let variance = f64::from(shape[0]);
        -((value - eta).powi(2) / variance + (TAU * variance).ln()) / 2.0
    }

    fn derivatives(&self, value: f64, eta: f64, shape: &[f32]) -> Derivatives {
        let precision = f64::from(shape[0]).recip();
        Derivatives { gradient: precision * (value - eta), information: precision }
    }

    fn tie_chance(&self, eta: f64, shape: &[f32]) -> f64 {
        normal_cdf(eta / f64::from(shape[0]).sqrt())
    }

    fn predictive(&self, eta: Logit, shape: &[f32]) -> Predictive {
        Predictive::Normal { mean: eta.mean.into(), variance: (eta.variance + shape[0]).into() }
    }

    fn draw(&self, eta: f64, shape: &[f32], rng: &mut Stream) -> f64 {
        eta + f64::from(shape[0].sqrt() * normal(rng))
    }

    fn lowered(&self, value: f64, _: f64, drop: f64, _: &[f32], _: &mut Stream) -> f64 {
        value - drop
    }

    /// The mean is exact.
    fn sum_run(&self, run: Run, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        let precision = shape[0].recip();
        let sum = vectorised!(simd => run.sum(simd, #[inline(always)] |pairs| {
            let residual = pairs.value - pairs.mean;
            Term {
                value: residual.mul_add(residual * 0.5, pairs.half_variance) * -precision,
                by_mean: residual * precision,
                by_half_variance: splat(simd, -precision),
            }
        }));
        by_shape[0] -= sum * f64::from(precision);
        sum
    }

    fn normaliser(&self, values: &Frequencies, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        let variance = f64::from(shape[0]);
        by_shape[0] -= values.edges / variance / 2.0;
        -values.edges * variance.ln() / 2.0
    }

    fn start(&self, _: &Frequencies, _: &mut [f32]) -> f64 {
        0.0
    }

    fn constrained(&self, unconstrained: &[f32]) -> Vec<f32> {
        vec![LEAST_NOISE + unconstrained[0].exp()]
    }

    fn unconstrained(&self, shape: &[f32]) -> Vec<f32> {
        vec![(shape[0] - LEAST_NOISE).max(f32::EPSILON).ln()]
    }

    fn chain_rule(&self, unconstrained: &[f32], gradient: &mut [f64]) {
        gradient[0] *= f64::from(unconstrained[0]).exp();
    }
}
