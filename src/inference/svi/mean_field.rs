//! What SVI says of a pair.
//!
//! Nodes that share a covariate share the doubt of its coefficients, which adds tr(M) sum_k z_ik z_jk var(b_k)
//! to the mean of x_i' M x_j. Training takes the nodes as independent, so the intercept holds that term's
//! usual value.

use super::Adjustments;
use crate::linalg::Sparse;
use crate::model::likelihood::reciprocal::log_odds_given;
use crate::model::{Logit, PairPosterior, Posterior, Role, Z_95};
use crate::network::{Pair, Ties};

/// What is known of each arc: the ties that a fit saw, and those of any nodes that were added to it.
#[derive(Clone, Copy)]
pub struct Reverses<'a> {
    pub fitted: &'a Ties,
    pub added: Option<&'a Ties>,
}

impl<'a> From<&'a Ties> for Reverses<'a> {
    fn from(fitted: &'a Ties) -> Self {
        Self { fitted, added: None }
    }
}

impl Reverses<'_> {
    /// Nothing was seen of a new node that has no edge.
    fn state(&self, pair: Pair) -> Option<bool> {
        let mut new = [pair.source, pair.target]
            .into_iter()
            .filter(|&node| node as usize >= self.fitted.node_count())
            .peekable();
        match self.added.filter(|_| new.peek().is_some()) {
            Some(added) => added
                .state(pair)
                .filter(|_| new.all(|node| added.graph().degree(node as usize) > 0)),
            None => self.fitted.state(pair),
        }
    }
}

pub struct MeanField<'a> {
    pub q: &'a Posterior,
    pub z: &'a Sparse,
    pub adjustments: Adjustments,
    /// Only with `mutual`.
    pub reverses: Option<Reverses<'a>>,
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
        let (own, mut eta) = (self.q.relation(relation), self.q.independent_eta(relation, i, j));
        if own.relation.role == Role::Weights {
            return eta;
        }
        let excess =
            self.adjustments.usual_shared_variance.map_or(0.0, |usual| shared_variance - usual);
        let shift = own.predictor.affinity.trace(self.q.dim()) * excess;
        eta.mean += shift;
        if let Some(reverses) = self.reverses {
            let state = reverses.state(Pair {
                layer: own.relation.layer as u32,
                source: j as u32,
                target: i as u32,
            });
            let back = state.map_or_else(
                || self.q.independent_eta(relation, j, i).log_mean_odds() + shift,
                |_| 0.0,
            );
            eta.mean =
                log_odds_given(eta.mean.into(), back.into(), own.shape[0].into(), state) as f32;
        }
        eta
    }

    fn interval_variance(&self, layer: usize, i: usize, j: usize) -> f32 {
        match self.adjustments.variances.get(layer) {
            Some(layer_variances) => layer_variances.variance(self.q, i, j),
            None => self.q.independent_eta(layer, i, j).variance,
        }
    }

    fn link(&self, layer: usize, i: usize, j: usize) -> (f64, [f64; 2]) {
        let (own, eta) = (self.q.relation(layer), self.eta(layer, i, j));
        let probability = own.tie_probability(eta);
        let variance = f64::from(self.interval_variance(layer, i, j));
        let median = match own.relation.likelihood.has_logit_link() {
            true => Logit::median((probability / (1.0 - probability)).ln(), variance),
            false => eta.mean.into(),
        };
        (probability, [-Z_95, Z_95].map(|z| own.tie_log_odds(median + z * variance.sqrt())))
    }
}
