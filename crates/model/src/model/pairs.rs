//! What any way of fitting says of a pair. Every answer about pairs asks through this trait.

use super::{Logit, Posterior};

/// The standard normal's 95th percentile: half a 90% interval, in standard deviations.
pub const Z_95: f64 = 1.644_854;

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
        let relation = self.moments().relation(layer);
        (relation.tie_probability(eta), [-Z_95, Z_95].map(|z| relation.tie_log_odds(eta.at(z))))
    }

    /// The predictive distribution of a pair's standardised log weight given that it is an edge, if the weights are
    /// a relation of their own.
    fn log_weight(&self, layer: usize, i: usize, j: usize) -> Option<Logit> {
        let relation = self.moments().weights_of(layer)?;
        let eta = self.eta(relation, i, j);
        Some(Logit { variance: eta.variance + self.moments().relation(relation).shape[0], ..eta })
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
