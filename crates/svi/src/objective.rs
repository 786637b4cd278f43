//! Everything that fixes the ELBO, bar the parameters and the batch.

use super::layout::{Layout, Level};
use calsm_model::model::Model;

/// A model, with the variational family and the estimate of its ELBO.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub model: Model<'a>,
    /// Whether the Gaussian factors are on X and B, and not on X - Z B and B.
    pub centred: bool,
    /// Draws a step, for the paper's model alone. Zero asks for the closed-form bound.
    pub draws: usize,
}

impl<'a> std::ops::Deref for Objective<'a> {
    type Target = Model<'a>;

    fn deref(&self) -> &Model<'a> {
        &self.model
    }
}

impl Objective<'_> {
    pub fn layout(&self) -> Layout {
        Layout(self.structure())
    }

    /// The level's prior precision, if it is fixed and not learnt.
    pub fn fixed_precision(&self, level: Level) -> Option<f32> {
        self.node_scale.filter(|_| level == Level::Nodes).map(|scale| scale.powi(-2))
    }
}
