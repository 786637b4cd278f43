//! What SVI says of a pair.
//!
//! Nodes that share a covariate share the doubt of its coefficients, which adds tr(M) sum_k z_ik z_jk var(b_k)
//! to the mean of x_i' M x_j. Training takes the nodes as independent, so the intercept holds that term's
//! usual value.

use super::Adjustments;
use crate::linalg::Sparse;
use crate::model::{Logit, PairPosterior, Posterior, REACH};

pub struct MeanField<'a> {
    pub q: &'a Posterior,
    pub z: &'a Sparse,
    pub adjustments: Adjustments,
}

impl MeanField<'_> {
    fn shared_variance(&self, i: usize, j: usize) -> f32 {
        let mut theirs = self.z.row(j).peekable();
        let term = |(k, x): (usize, f32)| {
            while theirs.next_if(|entry| entry.0 < k).is_some() {}
            theirs
                .next_if(|entry| entry.0 == k)
                .map(|(_, y)| y * (x * self.q.coefficient_variances[k]))
        };
        self.z.row(i).filter_map(term).sum()
    }
}

impl PairPosterior for MeanField<'_> {
    fn moments(&self) -> &Posterior {
        self.q
    }

    fn eta(&self, relation: usize, i: usize, j: usize) -> Logit {
        let shared =
            self.adjustments.usual_shared_variance.map_or(0.0, |_| self.shared_variance(i, j));
        self.eta_given(relation, i, j, shared)
    }

    fn eta_given(&self, relation: usize, i: usize, j: usize, shared_variance: f32) -> Logit {
        let mut eta = self.q.independent_eta(relation, i, j);
        let is_of_links = relation + self.q.weight_scales.len() < self.q.relation_count();
        if let Some(usual) = self.adjustments.usual_shared_variance.filter(|_| is_of_links) {
            let trace = self
                .q
                .terms(relation)
                .affinity
                .map_or(self.q.dim() as f32, |affinity| affinity.trace());
            eta.mean += trace * (shared_variance - usual);
        }
        eta
    }

    fn interval_variance(&self, layer: usize, i: usize, j: usize) -> f32 {
        match self.adjustments.spreads.get(layer) {
            Some(spread) => spread.variance(self.q, i, j),
            None => self.q.independent_eta(layer, i, j).variance,
        }
    }

    fn link(&self, layer: usize, i: usize, j: usize) -> (f64, [f64; 2]) {
        let probability = self.eta(layer, i, j).probability();
        let variance = f64::from(self.interval_variance(layer, i, j));
        let median = Logit::median((probability / (1.0 - probability)).ln(), variance);
        (probability, [-REACH, REACH].map(|reach| median + reach * variance.sqrt()))
    }
}
