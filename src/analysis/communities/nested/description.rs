//! The description length of one level: a degree-corrected planted partition, in nats.
//!
//! Each group has a rate of its own for its edges, and a mean of its own for their weights. All other pairs
//! share one of each. Against what that saves stands the cost of naming each node's group, and of each
//! group's parameters (after Zhang and Peixoto, 2020). No resolution is set: a group is kept if it pays.

use super::quotient::{Group, Quotient, Tally};
use crate::analysis::communities::partition::Partition;

/// Imagined edges at the rate of chance, which keep a rate above zero.
const PRIOR_EDGES: f64 = 0.5;

/// What all partitions of one level share.
pub struct Description {
    /// All the pairs that the level describes, and the edges that are expected of them.
    whole: Tally,
    expected: f64,
    parents: Vec<Group>,
    log_factorials: Vec<f64>,
    /// Of a group's share and its rate, each at BIC's half of the log of the edges.
    group_cost: f64,
}

/// What holds between groups.
#[derive(Clone, Copy)]
pub struct Background {
    /// Edges, over those that degrees alone would give.
    rate: f64,
    mean_residual: f64,
}

impl Description {
    /// `level` has only the pairs within each of the `parents`.
    pub fn new(level: &Quotient, parents: &Partition) -> Self {
        let parents = level.groups(&parents.assignments, parents.count);
        let mut whole = Tally::default();
        parents.iter().for_each(|parent| whole += parent.inside);
        let running = |sum: &mut f64, k: usize| {
            *sum += (k.max(1) as f64).ln();
            Some(*sum)
        };
        Self {
            whole,
            expected: parents.iter().map(Group::expected).sum(),
            parents,
            log_factorials: (0..=level.len()).scan(0.0, running).collect(),
            group_cost: whole.edges.ln_1p(),
        }
    }

    pub fn edges(&self) -> f64 {
        self.whole.edges
    }

    pub fn background(&self, groups: &[Group]) -> Background {
        let (mut between, mut expected): (Tally, f64) = (self.whole, self.expected);
        for group in groups {
            between += group.inside.times(-1.0);
            expected -= group.expected();
        }
        Background {
            rate: (between.edges.max(0.0) + PRIOR_EDGES) / (expected.max(0.0) + PRIOR_EDGES),
            mean_residual: between.residual / (between.weighed + 1.0),
        }
    }

    /// What one group saves against the background. One that is sparser or lighter than that saves nothing.
    #[inline]
    pub fn value(&self, group: &Group, background: Background) -> f64 {
        let Tally { edges, residual, weighed, .. } = group.inside;
        if group.size < 0.5 {
            return 0.0;
        }
        let mut value = self.log_factorials[(group.size + 0.5) as usize] - self.group_cost;
        let expected = background.rate * group.expected();
        if edges > expected && expected > 0.0 {
            value += edges * (edges / expected).ln() - edges + expected;
        }
        let excess = residual - background.mean_residual * weighed;
        if excess > 0.0 {
            value += excess * excess / (2.0 * (weighed + 1.0));
        }
        value
    }

    fn total(&self, groups: &[Group]) -> f64 {
        let background = self.background(groups);
        let Background { rate, mean_residual } = background;
        let Tally { edges, residual, weighed, .. } = self.whole;
        let of_edges = edges * rate.ln() - rate * self.expected;
        let of_weights = mean_residual * (residual - mean_residual * weighed / 2.0);
        of_edges
            + of_weights
            + groups.iter().map(|group| self.value(group, background)).sum::<f64>()
    }

    /// How much shorter these groups make the description than the parents alone do.
    pub fn saving(&self, groups: &[Group]) -> f64 {
        self.total(groups) - self.total(&self.parents)
    }
}
