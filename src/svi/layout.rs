//! Where each variational parameter sits in the one flat vector that the optimiser updates.

use std::ops::Range;

/// The two layers under a horseshoe prior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Layer {
    /// The rows of X, or of X - Z B in the non-centred family.
    Nodes,
    /// The rows of B.
    Covariates,
}

/// The places of one layer's parameters, which follow each other in this order.
pub struct LayerPlaces {
    pub mean: Range<usize>,
    pub log_sd: Range<usize>,
    pub log_shape: Range<usize>,
    pub log_rate: Range<usize>,
}

/// Offsets of the pairs in the vector's shared tail. The intercept's pair is (mean, log sd) and the
/// others are the (log shape, log rate) of a global precision.
pub mod shared {
    pub const INTERCEPT: usize = 0;
    pub const NODES: usize = 2;
    pub const COVARIATES: usize = 4;
    pub const EFFECTS: usize = 6;
    pub const LEN: usize = 8;
}

/// The sizes that fix the vector: nodes, covariates, node effects (means, then log sds), shared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub nodes: usize,
    pub covariates: usize,
    pub dim: usize,
    pub effects: bool,
}

impl Layer {
    /// Where the layer's global precision sits in the shared tail.
    pub fn global(self) -> usize {
        match self {
            Self::Nodes => shared::NODES,
            Self::Covariates => shared::COVARIATES,
        }
    }
}

impl Layout {
    pub fn rows(&self, layer: Layer) -> usize {
        match layer {
            Layer::Nodes => self.nodes,
            Layer::Covariates => self.covariates,
        }
    }

    pub fn layer(&self, layer: Layer) -> LayerPlaces {
        let start = if layer == Layer::Nodes { 0 } else { self.nodes * (self.dim + 3) };
        let rows = self.rows(layer);
        let column = |k: usize| start + rows * (self.dim + k)..start + rows * (self.dim + k + 1);
        LayerPlaces {
            mean: start..start + rows * self.dim,
            log_sd: column(0),
            log_shape: column(1),
            log_rate: column(2),
        }
    }

    /// Empty without node effects.
    pub fn effect_mean(&self) -> Range<usize> {
        let start = (self.nodes + self.covariates) * (self.dim + 3);
        start..start + if self.effects { self.nodes } else { 0 }
    }

    pub fn effect_log_sd(&self) -> Range<usize> {
        let mean = self.effect_mean();
        mean.end..mean.end + mean.len()
    }

    pub fn shared(&self) -> Range<usize> {
        let start = self.effect_log_sd().end;
        start..start + shared::LEN
    }

    pub fn len(&self) -> usize {
        self.shared().end
    }
}
