//! The constants that the kernels are compiled for, and the sizes of their buffers.

use super::terms::TermShape;
use calsm_svi::layout::{Layout, Level, Pass};
use calsm_svi::objective::Objective;

/// Threads in a cube of the kernels that keep no tile of rows in shared memory.
pub const THREADS: usize = 256;
/// A cube with a tile has at least this many threads, which fills an AMD wavefront and lets NVIDIA's
/// limit on resident cubes be reached with whole occupancy. Past the most, a segment would leave them idle.
const TILE_THREADS: std::ops::RangeInclusive<usize> = 64..=128;
/// More shared memory than this for one cube would leave room for too few at once.
const MOST_SHARED_FLOATS: usize = 6144;
/// Shared floats beside the tile, for each thread and for each dimension.
const FLOATS_A_THREAD: usize = 12;
const FLOATS_A_DIMENSION: usize = 5;

/// What a device offers a cube.
#[derive(Clone, Copy)]
pub struct Hardware {
    /// The threads that run in step.
    pub plane: usize,
    pub shared_bytes: usize,
}

/// A float counts exactly up to well past this.
pub const LAUNCH_PERIOD: usize = 1 << 20;

/// What the pair kernel sums for a node, after the `dim` derivatives in its mean.
pub mod derivative {
    pub const VARIANCE: usize = 0;
    pub const EFFECT_MEAN: usize = 1;
    pub const EFFECT_VARIANCE: usize = 2;
    pub const INTERCEPT_VARIANCE: usize = 3;
    pub const ELBO: usize = 4;
    /// The sum of each partner's variance times twice the derivative in the pair's.
    pub const SQUARE: usize = 5;
    /// Twice the derivative in the mean's own squared length, and the derivative in g.
    pub const LENGTH: usize = 6;
    pub const DISTANCE: usize = 7;
    /// The derivatives in the entries of M come after these.
    pub const COUNT: usize = 8;
}

/// What each cube of the horseshoe kernel sums over its rows.
pub mod sum {
    pub const ELBO: usize = 0;
    pub const SQUARED_NORM: usize = 1;
    pub const SPREAD: usize = 2;
    pub const EFFECT_SPREAD: usize = 3;
    pub const INTERCEPT_MEAN: usize = 4;
    pub const INTERCEPT_VARIANCE: usize = 5;
    pub const LIKELIHOOD: usize = 6;
    pub const DISTANCE: usize = 7;
    pub const COUNT: usize = 8;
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
    /// The ELBO and the gradient's squared norm, over this step's passes so far.
    pub const STEP_ELBO: usize = 5;
    pub const STEP_SQUARED_NORM: usize = 6;
    pub const COUNT: usize = 7;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub layout: Layout,
    pub draws: usize,
    /// Whether Z B is the centre of the nodes' prior.
    pub centres_prior: bool,
    /// Whether it is added to their means instead.
    pub centres_added: bool,

    /// The sizes of the two sides, or zeros.
    pub sides: [usize; 2],
    pub terms: TermShape,
    /// The threads of a cube that keeps a tile of rows in shared memory, and the floats for that tile.
    pub threads: usize,
    pub tile_floats: usize,
}

impl Shape {
    pub fn of(objective: &Objective, hardware: Hardware) -> Self {
        let threads = hardware.plane.clamp(*TILE_THREADS.start(), *TILE_THREADS.end());
        let beside = FLOATS_A_THREAD * threads + FLOATS_A_DIMENSION * objective.dim;
        Self {
            layout: objective.layout(),
            draws: objective.draws,
            centres_prior: objective.has_covariates() && objective.centred,
            centres_added: objective.has_covariates() && !objective.centred,

            sides: [0, 1].map(|side| {
                objective.data.sides.as_ref().map_or(0, |sides| sides.members(side).len())
            }),
            terms: TermShape::of(objective.terms),
            threads,
            tile_floats: (hardware.shared_bytes / 4).min(MOST_SHARED_FLOATS).saturating_sub(beside),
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
        (self.tile_floats.saturating_sub(row) / (row + self.draws.max(2))).min(self.threads)
    }

    pub fn rows_a_cube(self) -> usize {
        (self.tile_floats / ((self.layout.dim + 1) | 1)).min(self.threads)
    }

    /// The sums of one segment of a pass.
    pub fn derivative_width(self, pass: Pass) -> usize {
        self.layout.dim + derivative::COUNT + self.point_estimates(pass)
    }

    /// The entries of M, the terms' coefficients and the likelihood's shape, whose derivatives are summed alike.
    pub fn point_estimates(self, pass: Pass) -> usize {
        pass.affinity_len + self.layout.terms + pass.likelihood.shape_len()
    }

    /// The length of the terms' table.
    pub fn term_floats(self) -> usize {
        self.terms.floats(self.layout.nodes)
    }

    /// Where each cube's derivatives in the entries of M start among the sums.
    pub fn affinity_sums(self) -> usize {
        (self.cubes(Level::Nodes) + self.cubes(Level::Covariates)) * sum::COUNT
    }

    /// The size of the smaller side, and the partners that one shift gives a node of each side at most.
    pub fn period(self) -> usize {
        self.sides[0].min(self.sides[1]).max(1)
    }

    pub fn laps(self, side: usize) -> usize {
        self.sides[1 - side].div_ceil(self.period())
    }

    pub fn cubes(self, level: Level) -> usize {
        self.layout.rows(level).div_ceil(self.rows_a_cube())
    }
}
