//! From a posterior's moments, and the way that it was fitted, to what it says of pairs.

use super::mean_field::{MeanField, Reverses};
use super::variances::Variances;
use crate::linalg::Sparse;
use crate::model::{Likelihood, PairPosterior, Posterior};
use crate::network::Ties;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What a posterior's factors leave out, which follows from how it was fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Corrections {
    /// Whether a position's variance holds that of Z B, as in SVI's non-centred family.
    pub is_non_centred: bool,
    /// Whether two nodes share the doubt of the coefficients that they both use.
    pub shares_coefficients: bool,
    /// Whether the factors' own variances are unfit for intervals, as SVI's are.
    #[serde(rename = "needs_spread")]
    pub needs_variances: bool,
}

/// What is worked out once to make up for that.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Adjustments {
    /// The mean over all pairs of the variance that they share, if they share any.
    pub(super) usual_shared_variance: Option<f32>,
    /// One for each layer, or none.
    pub(super) variances: Arc<Vec<Variances>>,
}

impl Corrections {
    pub fn of_svi(is_non_centred: bool) -> Self {
        Self { is_non_centred, shares_coefficients: is_non_centred, needs_variances: true }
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
        let variances = if self.needs_variances {
            Variances::of_layers(q, z, seen, self.is_non_centred)
        } else {
            Vec::new()
        };
        Adjustments { variances: Arc::new(variances), ..self.for_means(q, z) }
    }
}

impl Adjustments {
    /// For a posterior with new nodes after the fitted ones, whose own variances stand.
    pub fn extended(self, all: &Posterior) -> Self {
        Self {
            variances: Arc::new(
                self.variances
                    .iter()
                    .map(|layer_variances| layer_variances.extended(all))
                    .collect(),
            ),
            ..self
        }
    }

    /// With `mutual`, an arc's chance is given what `reverses` say of its reverse. Without them eta is the bare predictor.
    pub fn pairs<'a>(
        self,
        q: &'a Posterior,
        z: &'a Sparse,
        reverses: Option<Reverses<'a>>,
    ) -> Arc<dyn PairPosterior + 'a> {
        let reverses = reverses.filter(|_| q.first_relation.likelihood == Likelihood::Reciprocal);
        if self == Self::default() && reverses.is_none() {
            Arc::new(q)
        } else {
            Arc::new(MeanField { q, z, adjustments: self, reverses })
        }
    }
}
