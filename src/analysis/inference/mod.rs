//! From a posterior's moments, and the way that it was fitted, to what it says of pairs.

mod mean_field;
mod spread;

use crate::linalg::Sparse;
use crate::model::{PairPosterior, Posterior};
use crate::network::Ties;
use mean_field::MeanField;
use serde::{Deserialize, Serialize};
use spread::Spread;
use std::sync::Arc;

/// What a posterior's factors leave out, which follows from how it was fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Inference {
    /// Whether a position's variance holds that of Z B, as in SVI's non-centred family.
    pub is_non_centred: bool,
    /// Whether two nodes share the doubt of the coefficients that they both use.
    pub shares_coefficients: bool,
    /// Whether the factors' own variances are unfit for intervals, as SVI's are.
    pub needs_spread: bool,
}

/// What is worked out once to make up for that.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Adjustments {
    /// The mean over all pairs of the variance that they share, if they share any.
    usual_shared_variance: Option<f32>,
    /// One for each layer, or none.
    spreads: Arc<Vec<Spread>>,
}

impl Inference {
    pub fn of_svi(is_non_centred: bool) -> Self {
        Self { is_non_centred, shares_coefficients: is_non_centred, needs_spread: true }
    }

    /// Those that means need. `z` has no columns if the fit used no covariates.
    pub fn for_means(self, q: &Posterior, z: &Sparse) -> Adjustments {
        let usual = || {
            let mut sums = vec![0.0f64; z.cols()];
            z.entries().for_each(|(k, x)| sums[k] += f64::from(x));
            let term =
                |(sum, variance): (&f64, &f32)| (sum / z.rows() as f64).powi(2) as f32 * variance;
            sums.iter().zip(&q.coefficient_variances).map(term).sum()
        };
        Adjustments {
            usual_shared_variance: (self.shares_coefficients && z.cols() > 0).then(usual),
            ..Adjustments::default()
        }
    }

    /// Those that intervals need too. `seen` are the ties that the fit saw.
    pub fn for_intervals(self, q: &Posterior, z: &Sparse, seen: &Ties) -> Adjustments {
        let spreads = if self.needs_spread {
            Spread::of_layers(q, z, seen, self.is_non_centred)
        } else {
            Vec::new()
        };
        Adjustments { spreads: Arc::new(spreads), ..self.for_means(q, z) }
    }
}

impl Adjustments {
    /// For a posterior with new nodes after the fitted ones, whose own variances stand.
    pub fn extended(self, all: &Posterior) -> Self {
        Self {
            spreads: Arc::new(self.spreads.iter().map(|spread| spread.extended(all)).collect()),
            ..self
        }
    }

    pub fn pairs<'a>(self, q: &'a Posterior, z: &'a Sparse) -> Arc<dyn PairPosterior + 'a> {
        if self == Self::default() {
            Arc::new(q)
        } else {
            Arc::new(MeanField { q, z, adjustments: self })
        }
    }
}
