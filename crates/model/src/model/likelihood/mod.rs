//! How a pair's value follows from its linear predictor, eta.
//!
//! Each likelihood is a [`Family`] in a file of its own, which every method and every answer calls. Its *shape*
//! is whatever it learns beside eta: a variance, a dispersion, or cut points.

mod bernoulli;
mod negative_binomial;
mod normal;
mod ordinal;
mod poisson;
mod predictive;
pub mod reciprocal;
mod run;
#[cfg(test)]
mod tests;

pub use normal::LEAST_NOISE;
pub use predictive::Predictive;
pub use run::Run;

use super::Logit;
use crate::config::LikelihoodChoice;
use crate::network::Ties;
use crate::random::Stream;
use serde::{Deserialize, Serialize};

/// A relation's likelihood. The kernels are compiled for one, and match on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Likelihood {
    /// A tie has the log odds eta.
    Bernoulli,
    /// The same for each arc given its reverse, whose presence adds the shape, `mutual`, to the log odds.
    Reciprocal,
    /// The standardised value is normal about eta. The shape is its variance.
    Normal,
    /// A count has the mean exp(eta).
    Poisson,
    /// The same, with the variance mean + mean^2 / r. The shape is r.
    NegativeBinomial,
    /// Eta plus logistic noise is cut into so many ratings. The first cut is at zero, and the shape is the others.
    Ordinal { ratings: usize },
}

impl Likelihood {
    /// That of each layer's ties.
    pub fn of(ties: &Ties, has_mutual: bool) -> Self {
        match ties.likelihood() {
            LikelihoodChoice::Lognormal if has_mutual => Self::Reciprocal,
            LikelihoodChoice::Lognormal => Self::Bernoulli,
            LikelihoodChoice::Normal => Self::Normal,
            LikelihoodChoice::Poisson => Self::Poisson,
            LikelihoodChoice::Negbin => Self::NegativeBinomial,
            LikelihoodChoice::Ordinal => Self::Ordinal { ratings: ties.ratings().len() },
        }
    }

    pub fn family(self) -> &'static dyn Family {
        match self {
            Self::Bernoulli | Self::Reciprocal => &bernoulli::Bernoulli,
            Self::Normal => &normal::Normal,
            Self::Poisson => &poisson::Poisson,
            Self::NegativeBinomial => &negative_binomial::NegativeBinomial,
            Self::Ordinal { .. } => &ordinal::Ordinal,
        }
    }

    /// The numbers in its shape.
    pub fn shape_len(self) -> usize {
        match self {
            Self::Bernoulli | Self::Poisson => 0,
            Self::Reciprocal | Self::Normal | Self::NegativeBinomial => 1,
            Self::Ordinal { ratings } => ratings.saturating_sub(2),
        }
    }

    /// Whether a pair without an edge has the value zero. Else it was not observed.
    pub fn has_zeros(self) -> bool {
        self != Self::Normal
    }

    /// Whether the only values are zero and one.
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Bernoulli | Self::Reciprocal)
    }

    /// Whether eta is the log odds of a tie.
    pub fn has_logit_link(self) -> bool {
        self.is_binary() || matches!(self, Self::Ordinal { .. })
    }
}

/// A relation's values, in brief.
#[derive(Clone, Debug, Default)]
pub struct Frequencies {
    /// The pairs with an edge, and the observed pairs without.
    pub edges: f64,
    pub zeros: f64,
    /// Each whole value of the edges, ascending, with the edges that have it. It is empty for real values.
    pub values: Vec<(f64, f64)>,
}

impl Frequencies {
    /// The log odds of an edge, kept finite where there are none, or nothing else.
    fn log_odds(&self) -> f64 {
        ((self.edges + 0.5) / (self.zeros + 0.5)).ln()
    }

    /// The log of the mean count, kept finite likewise.
    fn log_mean(&self) -> f64 {
        let total: f64 = self.values.iter().map(|(value, edges)| value * edges).sum();
        ((total + 0.5) / (self.edges + self.zeros + 1.0)).ln()
    }
}

/// The first derivative of a log density in eta, and minus its second.
#[derive(Clone, Copy, Debug, Default)]
pub struct Derivatives {
    pub gradient: f64,
    pub information: f64,
}

/// The derivatives of a log density in the two numbers of the shape that it depends on, or fewer.
#[derive(Clone, Copy, Debug)]
pub struct ShapeDerivatives {
    pub places: [Option<usize>; 2],
    pub gradient: [f64; 2],
    /// Minus the second derivatives: in each and eta, and among themselves.
    pub with_eta: [f64; 2],
    pub information: [[f64; 2]; 2],
}

/// Gauss and Hermite's rule of three points for a standard normal, each with its weight.
pub const QUADRATURE: [(f64, f64); 3] =
    [(-1.732_050_807_568_877, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877, 1.0 / 6.0)];

/// One likelihood. A value is on the scale of the model: standardised, a count, or a rating's rank from 0.
pub trait Family: Sync {
    fn log_density(&self, value: f64, eta: f64, shape: &[f32]) -> f64;

    fn derivatives(&self, value: f64, eta: f64, shape: &[f32]) -> Derivatives;

    /// The chance of a value over zero.
    fn tie_chance(&self, eta: f64, shape: &[f32]) -> f64;

    /// The distribution of the value where eta is normal.
    fn predictive(&self, eta: Logit, shape: &[f32]) -> Predictive;

    fn draw(&self, eta: f64, shape: &[f32], rng: &mut Stream) -> f64;

    /// A draw of what a `value` that was seen at `eta` would have been, had eta been less by `drop`.
    fn lowered(&self, value: f64, eta: f64, drop: f64, shape: &[f32], rng: &mut Stream) -> f64;

    /// The part of the log density that has eta in it, on vectors, summed over a run of pairs. It adds the
    /// gradient in the shape to `by_shape`. Where eta has a variance, it is SVI's bound on the mean.
    fn sum_run(&self, run: Run, shape: &[f32], by_shape: &mut [f64]) -> f64;

    /// The rest of the log density of a whole relation, up to a constant, and likewise its gradient.
    fn normaliser(&self, _values: &Frequencies, _shape: &[f32], _by_shape: &mut [f64]) -> f64 {
        0.0
    }

    /// Where the intercept starts. It also writes where the unconstrained shape does, which is else zero.
    fn start(&self, values: &Frequencies, unconstrained: &mut [f32]) -> f64;

    /// The shape, from numbers that may be anything. The methods move those, and the prior is on them.
    fn constrained(&self, unconstrained: &[f32]) -> Vec<f32> {
        unconstrained.to_vec()
    }

    /// The inverse of that.
    fn unconstrained(&self, shape: &[f32]) -> Vec<f32> {
        shape.to_vec()
    }

    /// Turns a gradient in the shape into one in the unconstrained numbers.
    fn chain_rule(&self, _unconstrained: &[f32], _gradient: &mut [f64]) {}

    /// The mean of [`Family::derivatives`] where eta is normal.
    fn mean_derivatives(&self, value: f64, eta: Logit, shape: &[f32]) -> Derivatives {
        let mut mean = Derivatives::default();
        for (point, weight) in QUADRATURE {
            let there = self.derivatives(value, eta.at(point), shape);
            mean.gradient += weight * there.gradient;
            mean.information += weight * there.information;
        }
        mean
    }

    /// The same as SVI's bound has them, unless that is right to first order in the variance.
    fn derivatives_of_bound(&self, _value: f64, _eta: Logit) -> Option<Derivatives> {
        None
    }

    /// The mean derivatives in the shape, unless that is orthogonal to eta and so leaves its estimates as they are.
    fn shape_derivatives(
        &self,
        _value: f64,
        _eta: Logit,
        _shape: &[f32],
    ) -> Option<ShapeDerivatives> {
        None
    }

    /// The log density of a value where eta is normal, by Laplace's approximation. A grid would miss a large
    /// count's narrow peak.
    fn log_predictive_density(&self, value: f64, eta: Logit, shape: &[f32]) -> f64 {
        const MOST_STEPS: usize = 50;
        /// A count's log density is far from quadratic, so Newton's steps are kept short.
        const LONGEST_STEP: f64 = 1.0;
        const SETTLED: f64 = 1e-4;
        let mean = f64::from(eta.mean);
        let precision = f64::from(eta.variance.max(f32::EPSILON)).recip();
        let mut mode = mean;
        for _ in 0..MOST_STEPS {
            let here = self.derivatives(value, mode, shape);
            let step = (here.gradient - precision * (mode - mean)) / (here.information + precision);
            mode += step.clamp(-LONGEST_STEP, LONGEST_STEP);
            if step.abs() < SETTLED {
                break;
            }
        }
        let narrowing = self.derivatives(value, mode, shape).information / precision;
        self.log_density(value, mode, shape)
            - (precision * (mode - mean).powi(2) + narrowing.ln_1p()) / 2.0
    }
}
