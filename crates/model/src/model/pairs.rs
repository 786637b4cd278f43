//! What any way of fitting says of a pair. Every answer about pairs asks through this trait.

use super::{Logit, Posterior};

/// Half a 90% normal interval, in standard deviations.
pub const REACH: f64 = 1.644_854;

/// The posterior distribution of each pair's linear predictor.
pub trait PairPosterior: Send + Sync {
    /// The means and variances of the unknowns themselves.
    fn moments(&self) -> &Posterior;

    /// The mean and the variance of eta, from i to j in one relation.
    fn eta(&self, relation: usize, i: usize, j: usize) -> Logit;

    /// The same, for a caller that has the sum over the covariates of z_ik z_jk var(b_k) at hand.
    fn eta_given(&self, relation: usize, i: usize, j: usize, _shared_variance: f32) -> Logit {
        self.eta(relation, i, j)
    }

    /// The variance that an interval should have.
    fn interval_variance(&self, layer: usize, i: usize, j: usize) -> f32 {
        self.eta(layer, i, j).variance
    }

    /// The posterior predictive probability of a link, and a 90% interval for its log odds.
    fn link(&self, layer: usize, i: usize, j: usize) -> (f64, [f64; 2]) {
        let eta = self.eta(layer, i, j);
        let reach = REACH * f64::from(eta.variance).sqrt();
        (eta.probability(), [-reach, reach].map(|end| f64::from(eta.mean) + end))
    }

    /// The predictive distribution of a pair's standardised log weight, given that it is an edge.
    fn log_weight(&self, layer: usize, i: usize, j: usize) -> Logit {
        let relation = self.moments().weight_scales.len() + layer;
        let eta = self.eta(relation, i, j);
        Logit { variance: eta.variance + self.moments().terms(relation).noise_variance, ..eta }
    }
}

/// Factors that are independent and are taken at their word, as CAVI's are.
impl PairPosterior for &Posterior {
    fn moments(&self) -> &Posterior {
        self
    }

    fn eta(&self, relation: usize, i: usize, j: usize) -> Logit {
        self.independent_eta(relation, i, j)
    }
}
