//! Everything that fixes the ELBO, bar the parameters and the batch.

use super::layout::{Layout, Level};
use calsm_model::linalg::Sparse;
use calsm_model::model::TermDesign;
use calsm_model::network::Relations;
use std::sync::Arc;

/// One model on one network.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub relations: &'a Relations,
    /// The scaled covariates, with no columns if there are none.
    pub covariates: &'a Sparse,
    /// The regression terms, of which there may be none.
    pub terms: &'a Arc<TermDesign>,
    pub dim: usize,
    /// Whether the Gaussian factors are on X and B, and not on X - Z B and B.
    pub centred: bool,
    pub effects: bool,
    /// Whether the effects may follow -|x|^2 / 2. The draws know nothing of that.
    pub distance: bool,
    /// Whether unlike nodes may link.
    pub across: bool,
    /// Draws a step. Zero asks for the closed-form bound.
    pub draws: usize,
    /// The fractional power on the likelihood.
    pub power: f32,
    /// A fixed prior precision for the nodes, in place of their horseshoe.
    pub node_precision: Option<f32>,
}

impl Objective<'_> {
    pub fn layout(&self) -> Layout {
        Layout {
            nodes: self.relations.graph.node_count(),
            covariates: self.covariates.cols(),
            dim: self.dim,
            effects: self.effects,
            distance: self.distance && self.effects && self.draws == 0,
            layers: self.relations.layers,
            directed: self.relations.is_directed(),
            weighted: self.relations.list.len() > self.relations.layers,
            across: self.across,
            terms: self.terms.columns.len(),
        }
    }

    pub fn has_covariates(&self) -> bool {
        self.covariates.cols() > 0
    }

    /// The level's prior precision, if it is fixed and not learnt.
    pub fn fixed_precision(&self, level: Level) -> Option<f32> {
        self.node_precision.filter(|_| level == Level::Nodes)
    }

    pub fn intercept_variance(&self) -> f32 {
        calsm_model::model::intercept_prior_variance(self.relations.graph.node_count()) as f32
    }
}
