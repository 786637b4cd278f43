//! The fused operations on the CPU. A step calls them in the order in which they stand.
//!
//! They pass *tables* to each other: one row a node or covariate, holding a mean in its first `dim` lanes
//! and a variance in lane `dim`, or the gradients with respect to those.

mod adamw;
mod awake;
mod drawn;
mod horseshoe;
mod pairs;
mod partners;
mod tables;
mod tail;
mod terms;

use crate::batch::Batch;
use crate::layout::Level;
use crate::objective::Objective;
use crate::optimiser::{Tally, Update, Vectors};
use calsm_model::linalg::simd::padded;
use calsm_model::linalg::{NARROW, Sliced, Transpose};
use tables::Table;
use tail::{PairSums, PriorSums};

/// Lanes after the mean. With P = m_i' M m_j, a pair's eta has the mean beta + A_i + A_j + P, and half its
/// variance is S_i Q_j + Q_i S_j - g (S_i + S_j) P + H_i + H_j. So a pair costs one dot product.
pub mod lane {
    /// S, the variance of each coordinate.
    pub const VARIANCE: usize = 0;
    /// Q = |T mean|^2 / 2 + |T|^2 S / 4, where T is M' at a source and M at a target.
    pub const SPREAD: usize = 1;
    /// A, the mean of the node's effect, which holds -g |x|^2 / 2.
    pub const EFFECT: usize = 2;
    /// H, half the variance of that effect.
    pub const EFFECT_SPREAD: usize = 3;
    /// In a table of gradients: with respect to the node effect's mean, and to its variance.
    pub const EFFECT_MEAN: usize = 1;
    pub const EFFECT_VARIANCE: usize = 2;
    pub const COUNT: usize = 4;
}

/// Rows handed to a thread at a time. It is fixed, so that sums do not depend on the thread count.
const BLOCK: usize = 128;

pub struct Workspace<'a> {
    objective: Objective<'a>,
    /// Z, in a fit of so few dimensions that this form is quicker.
    sliced: Option<Sliced>,
    transposed: Transpose,
    /// B, and later the gradient with respect to it.
    coefficients: Table,
    /// Z B, with no rows if there are no covariates.
    centres: Table,
    /// The nodes as sources and, with directions, as targets.
    positions: Vec<Table>,
    draws: drawn::Scratch,
    /// The gradient with respect to the positions, and later to Z B.
    derivatives: Table,
    /// The sums of each pass and of its effects, and those of the nodes and of the covariates.
    passes: Vec<(PairSums, PriorSums)>,
    levels: [PriorSums; 2],
    elbo: f64,
    tally: Tally,
}

impl<'a> Workspace<'a> {
    pub fn new(objective: Objective<'a>) -> Self {
        let layout = objective.layout();
        let width = padded(layout.dim + if objective.draws > 0 { 3 } else { lane::COUNT });
        let (z, is_narrow) =
            (objective.covariates, objective.has_covariates() && layout.dim < NARROW);
        Self {
            objective,
            sliced: is_narrow.then(|| Sliced::of(z)).flatten(),
            transposed: if is_narrow { Transpose::sliced(z) } else { Transpose::of(z) },
            coefficients: Table::new(layout.covariates, width),
            centres: Table::new(if objective.has_covariates() { layout.nodes } else { 0 }, width),
            positions: (0..layout.halves()).map(|_| Table::new(layout.nodes, width)).collect(),
            draws: drawn::Scratch::new(&objective),
            derivatives: Table::new(layout.nodes, width),
            passes: Vec::new(),
            levels: Default::default(),
            elbo: 0.0,
            tally: Tally::default(),
        }
    }

    /// The mean and variance of Z B.
    pub fn project(&mut self, parameters: &[f32]) {
        let Self { objective, sliced, coefficients, centres, .. } = self;
        tables::fill(objective, None, parameters, None, coefficients);
        let (table, out) = (coefficients.values(), centres.values_mut());
        match sliced {
            Some(z) => z.times_into(table, objective.dim, out),
            None => objective.covariates.times_into(
                table,
                coefficients.width(),
                Some(objective.dim),
                out,
            ),
        }
    }

    /// Each pass over its batch.
    pub fn pair_passes(&mut self, parameters: &[f32], gradient: &mut [f32], batches: &[Batch]) {
        let Self { objective, centres, positions, draws, derivatives, passes, .. } = self;
        let layout = objective.layout();
        let added = (objective.has_covariates() && !objective.centred).then_some(&*centres);
        passes.clear();
        awake::keep_threads_awake();
        for (number, (pass, batch)) in layout.passes().zip(batches).enumerate() {
            for (half, table) in positions.iter_mut().enumerate().filter(|_| pass.half == 0) {
                tables::fill(
                    objective,
                    Some(&layout.pass(number + half)),
                    parameters,
                    added,
                    table,
                );
            }
            let (own, other) = (&positions[pass.half], &positions[positions.len() - 1 - pass.half]);
            let pairs = match objective.draws {
                0 => pairs::pass(objective, &pass, parameters, batch, [own, other], derivatives),
                _ => drawn::likelihood(objective, parameters, batch, own, draws, derivatives),
            };
            let effects =
                horseshoe::effects(objective, pass.own, parameters, derivatives, gradient);
            passes.push((pairs, effects));
        }
    }

    /// One level's prior and entropy, and the whole gradient of its rows.
    pub fn horseshoe(&mut self, level: Level, parameters: &[f32], gradient: &mut [f32]) {
        let Self { objective, centres, coefficients, derivatives, levels, .. } = self;
        let (centres, derivatives) = match level {
            Level::Nodes => (
                (objective.has_covariates() && objective.centred).then_some(&*centres),
                derivatives,
            ),
            Level::Covariates => (None, coefficients),
        };
        levels[level as usize] =
            horseshoe::level(objective, level, parameters, centres, derivatives, gradient);
    }

    /// The gradient with respect to B, from that with respect to Z B.
    pub fn project_back(&mut self) {
        let Self { objective, transposed, coefficients, derivatives, .. } = self;
        transposed.times_into(
            derivatives.values(),
            derivatives.width(),
            Some(objective.dim),
            coefficients.values_mut(),
        );
    }

    /// The terms of the parameters that belong to no row, which complete the ELBO and its gradient.
    pub fn shared_terms(&mut self, parameters: &[f32], gradient: &mut [f32]) {
        self.elbo = tail::terms(&self.objective, &self.passes, &self.levels, parameters, gradient);
    }

    /// Clips and applies the gradient unless something is not finite, and counts the step.
    pub fn adamw(&mut self, vectors: Vectors<&mut [f32]>, gradient: &[f32], update: Update) {
        let factor = update.clip_factor(self.elbo, adamw::squared_norm(gradient));
        adamw::apply(vectors, gradient, self.tally.count(self.elbo, factor), update);
    }

    /// Reads and clears the tally.
    pub fn tally(&mut self) -> Tally {
        std::mem::take(&mut self.tally)
    }
}
