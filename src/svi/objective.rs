//! Everything that fixes the ELBO, bar the parameters and the batch.

use super::layout::{Layer, Layout};
use crate::linalg::Sparse;
use crate::network::Graph;

/// One model on one network.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub graph: &'a Graph,
    /// The scaled covariates, with no columns if there are none.
    pub covariates: &'a Sparse,
    pub dim: usize,
    /// Whether the Gaussian factors are on X and B, and not on X - Z B and B.
    pub centred: bool,
    pub effects: bool,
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
            nodes: self.graph.node_count(),
            covariates: self.covariates.cols(),
            dim: self.dim,
            effects: self.effects,
        }
    }

    pub fn has_covariates(&self) -> bool {
        self.covariates.cols() > 0
    }

    /// The layer's prior precision, if it is fixed and not learnt.
    pub fn fixed_precision(&self, layer: Layer) -> Option<f32> {
        self.node_precision.filter(|_| layer == Layer::Nodes)
    }

    pub fn intercept_variance(&self) -> f32 {
        crate::model::intercept_prior_variance(self.graph.node_count()) as f32
    }
}
