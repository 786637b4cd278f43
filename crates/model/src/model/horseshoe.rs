//! The horseshoe prior in closed form, shared by every way of fitting.
//!
//! A half-Cauchy scale is handled as its precision, with a Gamma factor. The inverse-gamma
//! auxiliary variable is optimised out, which leaves the term -log(1 + E[g]).

use super::special::{digamma, trigamma};

/// A Gamma(shape, rate) factor on a precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gamma {
    pub shape: f64,
    pub rate: f64,
}

impl Gamma {
    /// Where every precision starts. A tighter start crushes the positions before the edges can speak.
    pub const START: Self = Self { shape: 10.0, rate: 10.0 };

    pub fn from_logs(log_shape: f32, log_rate: f32) -> Self {
        Self { shape: f64::from(log_shape).exp(), rate: f64::from(log_rate).exp() }
    }

    pub fn logs(self) -> [f32; 2] {
        [self.shape.ln() as f32, self.rate.ln() as f32]
    }

    pub fn mean(self) -> f64 {
        self.shape / self.rate
    }

    pub fn mean_log(self) -> f64 {
        digamma(self.shape) - self.rate.ln()
    }

    fn entropy(self) -> f64 {
        self.shape - self.rate.ln()
            + libm::lgamma(self.shape)
            + (1.0 - self.shape) * digamma(self.shape)
    }

    /// This factor's share of the ELBO, bar the squared distances, when it scales `count` coordinates.
    pub fn elbo(self, count: f64) -> f64 {
        self.entropy() + (count - 1.0) / 2.0 * self.mean_log() - self.mean().ln_1p()
    }

    /// The gradient in (log shape, log rate) of `elbo(count) - mean() * spread / 2`.
    pub fn gradient(self, count: f64, spread: f64) -> [f64; 2] {
        let best_shape = (count + 1.0) / 2.0;
        let pull = self.mean() * (spread / 2.0 + 1.0 / (1.0 + self.mean()));
        [
            self.shape * (1.0 + (best_shape - self.shape) * trigamma(self.shape)) - pull,
            pull - best_shape,
        ]
    }

    /// The coordinate update: the best factor given the auxiliary variable that suits `self`.
    pub fn updated(self, count: f64, spread: f64) -> Self {
        Self { shape: (count + 1.0) / 2.0, rate: spread / 2.0 + 1.0 / (1.0 + self.mean()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_updates_end_where_the_gradient_vanishes() {
        let best = (0..200).fold(Gamma::START, |factor, _| factor.updated(5.0, 3.0));
        assert!(best.gradient(5.0, 3.0).iter().all(|derivative| derivative.abs() < 1e-9));
        let value = |g: Gamma| g.elbo(5.0) - g.mean() * 1.5;
        for (shape, rate) in [(1.05, 1.0), (0.95, 1.0), (1.0, 1.05), (1.0, 0.95)] {
            assert!(
                value(Gamma { shape: best.shape * shape, rate: best.rate * rate }) < value(best)
            );
        }
    }
}
