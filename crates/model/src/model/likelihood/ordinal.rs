//! A rating, by McCullagh's proportional odds. With l and u the cut points below and above it,
//!
//! ```text
//! log p = log(1 - exp(l - u)) - softplus(eta - u) - softplus(l - eta)
//! ```
//!
//! The first cut is at zero, so eta is the log odds of any rating but the lowest. The unconstrained numbers are the
//! logs of the gaps between the cuts.

use super::bernoulli::Bernoulli;
use super::run::Term;
use super::{Derivatives, Family, Frequencies, Predictive, Run, ShapeDerivatives};
use crate::linalg::simd::*;
use crate::model::Logit;
use crate::model::special::{sigmoid, softplus};
use crate::random::Stream;
use rand::RngExt;

/// Stands for the cut below the lowest rating and above the highest. Softplus is nothing so far out.
const FAR: f32 = 1e4;

pub struct Ordinal;

/// The cut below the rating of this rank.
#[inline(always)]
fn cut_below(rank: usize, shape: &[f32]) -> f32 {
    match rank {
        0 => -FAR,
        1 => 0.0,
        _ => shape.get(rank - 2).copied().unwrap_or(FAR),
    }
}

fn cuts_around(value: f64, shape: &[f32]) -> [f64; 2] {
    [value as usize, value as usize + 1].map(|rank| cut_below(rank, shape).into())
}

/// The rating of eta plus its noise.
fn rating_of(latent: f64, shape: &[f32]) -> f64 {
    (1..shape.len() + 2).filter(|&rank| latent > cut_below(rank, shape).into()).count() as f64
}

fn logit(share: f64) -> f64 {
    (share / (1.0 - share)).ln()
}

impl Family for Ordinal {
    fn log_density(&self, value: f64, eta: f64, shape: &[f32]) -> f64 {
        let [lower, upper] = cuts_around(value, shape);
        (-(lower - upper).exp_m1()).ln() - softplus(eta - upper) - softplus(lower - eta)
    }

    fn derivatives(&self, value: f64, eta: f64, shape: &[f32]) -> Derivatives {
        let [lower, upper] = cuts_around(value, shape);
        let (below, above) = (sigmoid(lower - eta), sigmoid(eta - upper));
        Derivatives {
            gradient: below - above,
            information: below * (1.0 - below) + above * (1.0 - above),
        }
    }

    fn tie_chance(&self, eta: f64, _: &[f32]) -> f64 {
        sigmoid(eta)
    }

    fn predictive(&self, eta: Logit, shape: &[f32]) -> Predictive {
        let reaching =
            |rank: usize| Logit { mean: eta.mean - cut_below(rank, shape), ..eta }.probability();
        Predictive::Ratings { at_least: (1..shape.len() + 2).map(reaching).collect() }
    }

    fn draw(&self, eta: f64, shape: &[f32], rng: &mut Stream) -> f64 {
        rating_of(eta + logit(rng.random()), shape)
    }

    /// The noise is drawn given the rating, and is kept.
    fn lowered(&self, value: f64, eta: f64, drop: f64, shape: &[f32], rng: &mut Stream) -> f64 {
        let [least, most] = cuts_around(value, shape).map(|cut| sigmoid(eta - cut));
        let noise = -logit(least + rng.random::<f64>() * (most - least));
        rating_of(eta + noise - drop, shape).min(value)
    }

    fn sum_run(&self, run: Run, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        vectorised!(simd => run.sum(simd, #[inline(always)] |pairs| {
            let ranks = pairs.value.to_array().map(|value| value as usize);
            let lower = load(simd, &ranks.map(|rank| cut_below(rank, shape)));
            let upper = load(simd, &ranks.map(|rank| cut_below(rank + 1, shape)));
            let above = pairs.mean_softplus(pairs.mean - upper);
            let below = pairs.mean_softplus(lower - pairs.mean);
            let by_upper = (pairs.weight * above.by_mean).to_array();
            let by_lower = (-pairs.weight * below.by_mean).to_array();
            for (lane, rank) in ranks.into_iter().enumerate() {
                // The first cut is no part of the shape.
                if let Some(sum) = by_shape.get_mut(rank.wrapping_sub(1)) {
                    *sum += f64::from(by_upper[lane]);
                }
                if let Some(sum) = by_shape.get_mut(rank.wrapping_sub(2)) {
                    *sum += f64::from(by_lower[lane]);
                }
            }
            Term {
                value: -(above.value + below.value),
                by_mean: below.by_mean - above.by_mean,
                by_half_variance: -(above.by_half_variance + below.by_half_variance),
            }
        }))
    }

    fn normaliser(&self, values: &Frequencies, shape: &[f32], by_shape: &mut [f64]) -> f64 {
        let mut sum = 0.0;
        for &(value, edges) in values.values.iter().filter(|own| own.0 as usize <= shape.len()) {
            let [lower, upper] = cuts_around(value, shape);
            let by_gap = edges / (upper - lower).exp_m1();
            sum += edges * (-(lower - upper).exp_m1()).ln();
            by_shape[value as usize - 1] += by_gap;
            if let Some(below) = (value as usize).checked_sub(2) {
                by_shape[below] -= by_gap;
            }
        }
        sum
    }

    /// The cuts that would give each rating its share, if half a pair more had each.
    fn start(&self, values: &Frequencies, unconstrained: &mut [f32]) -> f64 {
        let ratings = unconstrained.len() + 2;
        let log_odds_of_reaching = |rank: usize| {
            let reaching = values.values.iter().filter(|own| own.0 as usize >= rank);
            let count = reaching.map(|own| own.1).sum::<f64>() + (ratings - rank) as f64 / 2.0;
            logit(count / (values.edges + values.zeros + ratings as f64 / 2.0))
        };
        for (rank, log_gap) in (1..).zip(unconstrained) {
            *log_gap = (log_odds_of_reaching(rank) - log_odds_of_reaching(rank + 1)).ln() as f32;
        }
        log_odds_of_reaching(1)
    }

    fn constrained(&self, unconstrained: &[f32]) -> Vec<f32> {
        let mut cut = 0.0;
        let next_cut = |log_gap: &f32| {
            cut += log_gap.exp();
            cut
        };
        unconstrained.iter().map(next_cut).collect()
    }

    fn unconstrained(&self, shape: &[f32]) -> Vec<f32> {
        let gap = |rank: usize| cut_below(rank + 1, shape) - cut_below(rank, shape);
        (1..=shape.len()).map(|rank| gap(rank).max(f32::EPSILON).ln()).collect()
    }

    /// A gap moves every cut above it.
    fn chain_rule(&self, unconstrained: &[f32], gradient: &mut [f64]) {
        let mut of_cuts_above = 0.0;
        for (entry, &log_gap) in gradient.iter_mut().zip(unconstrained).rev() {
            of_cuts_above += *entry;
            *entry = of_cuts_above * f64::from(log_gap).exp();
        }
    }

    fn shape_derivatives(&self, value: f64, eta: Logit, shape: &[f32]) -> Option<ShapeDerivatives> {
        let (rank, [lower, upper]) = (value as usize, cuts_around(value, shape));
        // Each softplus is a Bernoulli term of its own, in eta less its cut.
        let of_cut = |cut: f64, is_passed: bool| {
            let beyond = Logit { mean: eta.mean - cut as f32, ..eta };
            Bernoulli.mean_derivatives(is_passed.into(), beyond, &[])
        };
        let (below, above) = (of_cut(lower, true), of_cut(upper, false));
        let by_gap = (upper - lower).exp_m1().recip();
        let of_gap = by_gap * (1.0 + by_gap);
        Some(ShapeDerivatives {
            places: [2, 1].map(|offset| rank.checked_sub(offset).filter(|&at| at < shape.len())),
            gradient: [-below.gradient - by_gap, by_gap - above.gradient],
            with_eta: [-below.information, -above.information],
            information: [
                [below.information + of_gap, -of_gap],
                [-of_gap, above.information + of_gap],
            ],
        })
    }
}
