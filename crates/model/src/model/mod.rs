//! The model, stated once. Every method fits it, and every answer reads it.
//!
//! A network is a list of [`Relation`]s over shared positions. In each, a pair has a [`LinearPredictor`], and its
//! value follows from that by the relation's [`Likelihood`]. [`Structure`] names the unknowns and gives their priors.
//! The rest is what all methods share: their starts, and the [`Posterior`] that they give.

mod correlated_prior;
mod data;
pub mod draws;
pub mod horseshoe;
pub mod likelihood;
mod modularity;
mod observations;
mod pairs;
mod posterior;
mod predictor;
mod relation;
mod relation_posterior;
mod residuals;
mod simulation;
pub mod special;
pub mod spectral;
mod structure;
pub mod terms;

pub use correlated_prior::CorrelatedPrior;
pub use data::{Data, Half, Observed};
pub use likelihood::Likelihood;
pub use modularity::{Aspect, ModularityMatrix};
pub use observations::{Channel, Observations, Signal};
pub use pairs::{PairPosterior, Z_95};
pub use posterior::{Logit, Posterior};
pub use predictor::{AffinityView, End, LinearPredictor};
pub use relation::{Relation, Role, ValueScale};
pub use relation_posterior::{Affinity, Effects, EffectsView, RelationPosterior, RelationView};
pub use residuals::Residuals;
pub use simulation::draw_network;
pub use structure::{Block, NormalPrior, Prior, Structure, log_half_cauchy};
pub use terms::{Regression, TermDesign};

use crate::linalg::Sparse;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// One model of one network.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub data: &'a Data,
    /// The scaled covariates, with no columns if there are none.
    pub covariates: &'a Sparse,
    /// The regression terms, of which there may be none.
    pub terms: &'a Arc<TermDesign>,
    /// Columns of the terms along which the positions may lie, beside the covariates. See [`CorrelatedPrior`].
    pub term_covariates: Option<&'a Sparse>,
    pub dim: usize,
    /// Whether unlike nodes may link.
    pub disassortative: bool,
    /// A fixed prior standard deviation of the positions, in place of a learnt one.
    pub node_scale: Option<f32>,
    pub effects: bool,
    /// Whether those may follow -|x|^2 / 2.
    pub distance: bool,
    /// The fractional power on the whole likelihood.
    pub power: f32,
}

impl Model<'_> {
    pub fn structure(&self) -> Structure {
        Structure {
            nodes: self.data.graph.node_count(),
            covariates: self.covariates.cols(),
            dim: self.dim,
            disassortative: self.disassortative,
            has_fixed_scale: self.node_scale.is_some(),
            effects: self.effects,
            distance: self.distance && self.effects,
            correlated_effects: self.effects
                && self.relation(0).likelihood == Likelihood::Reciprocal,
            terms: self.terms.columns.len(),
            layers: self.data.of_ties().count(),
            directed: self.data.is_directed(),
            likelihood: self.relation(0).likelihood,
            weighted: self.data.relations.iter().any(|own| own.relation.role == Role::Weights),
        }
    }

    pub fn relation(&self, index: usize) -> &Relation {
        &self.data.relations[index].relation
    }

    /// The whole power on a relation's likelihood.
    pub fn power_of(&self, index: usize) -> f32 {
        self.power * self.relation(index).power
    }

    pub fn has_covariates(&self) -> bool {
        self.covariates.cols() > 0
    }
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
