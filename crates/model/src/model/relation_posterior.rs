//! The posterior of one relation's own unknowns.

use super::likelihood::Family;
use super::{AffinityView, LinearPredictor, Logit, Relation};
use serde::{Deserialize, Serialize};

/// The affinity matrix M, held for good. [`AffinityView`] has its form and its algebra.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Affinity {
    diagonal: Vec<f32>,
    cross: Vec<f32>,
}

impl Affinity {
    /// From the diagonal, and then the cross entries if there are any. An odd last dimension has none.
    pub fn new(dim: usize, entries: &[f32]) -> Self {
        let cross = |k: usize| entries.get(dim + k).filter(|_| k ^ 1 < dim).copied().unwrap_or(0.0);
        Self { diagonal: entries[..dim].to_vec(), cross: (0..dim).map(cross).collect() }
    }

    pub fn view(&self) -> AffinityView<'_> {
        AffinityView { diagonal: &self.diagonal, cross: &self.cross }
    }

    pub fn transposed(&self) -> Self {
        let cross = |k: usize| self.cross.get(k ^ 1).copied().unwrap_or(0.0);
        Self { diagonal: self.diagonal.clone(), cross: (0..self.cross.len()).map(cross).collect() }
    }

    pub fn fits(&self, dim: usize) -> bool {
        [self.diagonal.len(), self.cross.len()] == [dim; 2]
    }
}

/// Each node's effect on one end of a relation's pairs.
#[derive(Clone, Debug, PartialEq)]
pub struct Effects {
    pub means: Vec<f32>,
    /// Given the position.
    pub variances: Vec<f32>,
    pub prior_variance: f32,
}

#[derive(Clone, Copy)]
pub struct EffectsView<'a> {
    pub means: &'a [f32],
    pub variances: &'a [f32],
    pub prior_variance: f32,
}

impl Effects {
    pub fn none(nodes: usize) -> Self {
        Self { means: vec![0.0; nodes], variances: vec![0.0; nodes], prior_variance: 0.0 }
    }

    pub fn view(&self) -> EffectsView<'_> {
        EffectsView {
            means: &self.means,
            variances: &self.variances,
            prior_variance: self.prior_variance,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct RelationPosterior {
    pub relation: Relation,
    pub intercept: f32,
    pub intercept_variance: f32,
    /// The senders' and, if the network is directed, the receivers'.
    pub effects: Vec<Effects>,
    /// None for the identity.
    pub affinity: Option<Affinity>,
    /// g.
    pub distance: f32,
    /// The likelihood's own numbers.
    pub shape: Vec<f32>,
}

#[derive(Clone, Copy)]
pub struct RelationView<'a> {
    pub relation: &'a Relation,
    /// At the means.
    pub predictor: LinearPredictor<'a>,
    pub intercept_variance: f32,
    /// At the source and at the target, which are the same without directions.
    pub effects: [EffectsView<'a>; 2],
    pub shape: &'a [f32],
}

impl RelationView<'_> {
    pub fn family(&self) -> &'static dyn Family {
        self.relation.likelihood.family()
    }

    /// The chance of a tie, which is a value over zero, where eta is known.
    pub fn tie_chance(&self, eta: f64) -> f64 {
        let zero = f64::from(self.relation.scale.standardised(0.0));
        self.family().tie_chance(eta - zero, self.shape)
    }

    /// The log odds of that, kept finite.
    pub fn tie_log_odds(&self, eta: f64) -> f64 {
        if self.relation.likelihood.has_logit_link() {
            return eta;
        }
        let chance = self.tie_chance(eta).clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
        (chance / (1.0 - chance)).ln()
    }

    /// The chance of a tie where eta is normal.
    pub fn tie_probability(&self, eta: Logit) -> f64 {
        match self.relation.likelihood.has_logit_link() {
            true => eta.probability(),
            false => eta.mean_of(|eta| self.tie_chance(eta)),
        }
    }

    /// What pairs are first ranked by, far more cheaply: a bound from above on the log odds of that. Real values
    /// are ranked by their means.
    #[inline]
    pub fn ranking_score(&self, eta: Logit) -> f32 {
        match self.relation.likelihood.has_zeros() {
            true => self.tie_log_odds(eta.log_mean_odds().into()) as f32,
            false => eta.mean,
        }
    }
}
