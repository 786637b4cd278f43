//! What every way of fitting shares: the prior, the covariates' scaling, the start and the posterior.

mod contrast;

pub mod draws;
pub mod horseshoe;
mod observations;
mod pairs;
mod posterior;
pub mod regression;
mod residuals;

pub mod special;
pub mod spectral;
mod terms;

pub use contrast::{Aspect, Contrast};

pub use observations::{Channel, Observations, Signal};
pub use pairs::{PairPosterior, REACH};
pub use posterior::{Logit, Posterior};
pub use regression::{Regression, TermDesign};
pub use residuals::Residuals;

pub use terms::{Affinity, Effects, EffectsView, Terms, TermsView};

use serde::{Deserialize, Serialize};

/// The prior on the intercept is Normal(0, variance log n).
pub fn intercept_prior_variance(nodes: usize) -> f64 {
    (nodes.max(2) as f64).ln()
}

/// One epoch of SVI, or one sweep of CAVI.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Epoch {
    /// Counted from 1.
    pub epoch: usize,
    /// The mean over the epoch's steps, up to a constant.
    pub elbo: f64,
    /// The step size. Zero for CAVI, which has none.
    pub learning_rate: f64,
    /// Steps whose ELBO or gradient was not finite.
    pub skipped_steps: usize,
}

impl Epoch {
    #[doc(hidden)]
    pub fn new(epoch: usize, elbo: f64, learning_rate: f64, skipped_steps: usize) -> Self {
        Self { epoch, elbo, learning_rate, skipped_steps }
    }
}

/// Why a fit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stop {
    /// The stopping rule fired.
    Converged,
    /// The limit on epochs, or on CAVI's sweeps, came first.
    MaxEpochs,
}
