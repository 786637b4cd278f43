//! The constants that the kernels are compiled for, and the sizes of their buffers.

use crate::svi::layout::{Layer, Layout};
use crate::svi::objective::Objective;

/// Threads in a cube of the kernels that keep a tile of rows in shared memory.
pub const TILE_THREADS: usize = 32;
/// Threads in a cube of the others.
pub const THREADS: usize = 256;
/// Floats of shared memory for a tile. With the rest it stays within the 16 KiB that every adapter has.
pub const TILE_FLOATS: usize = 2800;

/// A float counts exactly up to well past this.
pub const LAUNCH_PERIOD: usize = 1 << 20;

/// What the pair kernel sums for a node, after the `dim` slopes in its mean.
pub mod slope {
    pub const VARIANCE: usize = 0;
    pub const EFFECT_MEAN: usize = 1;
    pub const EFFECT_VARIANCE: usize = 2;
    pub const INTERCEPT_VARIANCE: usize = 3;
    pub const ELBO: usize = 4;
    pub const COUNT: usize = 5;
}

/// What each cube of the horseshoe kernel sums over its rows.
pub mod sum {
    pub const ELBO: usize = 0;
    pub const SQUARED_NORM: usize = 1;
    pub const SPREAD: usize = 2;
    pub const EFFECT_SPREAD: usize = 3;
    pub const INTERCEPT_MEAN: usize = 4;
    pub const INTERCEPT_VARIANCE: usize = 5;
    pub const COUNT: usize = 6;
}

/// The slots of the one buffer that is read back.
pub mod status {
    pub const ELBO: usize = 0;
    pub const TAKEN: usize = 1;
    pub const SKIPPED: usize = 2;
    /// The last gradient's norm, or -1 if that step must be skipped.
    pub const NORM: usize = 3;
    /// The kernels that have run, up to `LAUNCH_PERIOD`, at which it starts again.
    pub const LAUNCHES: usize = 4;
    pub const COUNT: usize = 5;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub layout: Layout,
    pub draws: usize,
    /// Whether Z B is the centre of the nodes' prior.
    pub centres_prior: bool,
    /// Whether it is added to their means instead.
    pub centres_added: bool,
    pub fixed_precision: bool,
}

impl Shape {
    pub fn of(objective: &Objective) -> Self {
        Self {
            layout: objective.layout(),
            draws: objective.draws,
            centres_prior: objective.has_covariates() && objective.centred,
            centres_added: objective.has_covariates() && !objective.centred,
            fixed_precision: objective.node_precision.is_some(),
        }
    }

    /// A row of moments: the mean, its variance, and the node effect's mean and variance.
    pub fn moments_width(self) -> usize {
        self.layout.dim + 3
    }

    /// A row that the pair kernel gathers: moments, or [coordinate, draw] with the node effect last.
    pub fn gathered_width(self) -> usize {
        if self.draws == 0 { self.moments_width() } else { (self.layout.dim + 1) * self.draws }
    }

    /// Partners in a tile of the pair kernel, which also holds the node's own row and a coefficient
    /// for each draw. Rows are an odd length apart, to spread them over the memory banks.
    pub fn partners_a_tile(self) -> usize {
        let row = self.gathered_width() | 1;
        (TILE_FLOATS.saturating_sub(row) / (row + self.draws.max(2))).min(TILE_THREADS)
    }

    pub fn rows_a_cube(self) -> usize {
        (TILE_FLOATS / ((self.layout.dim + 1) | 1)).min(TILE_THREADS)
    }

    pub fn cubes(self, layer: Layer) -> usize {
        self.layout.rows(layer).div_ceil(self.rows_a_cube())
    }
}
