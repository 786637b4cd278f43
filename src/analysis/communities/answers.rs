//! The communities as a user gets them: one level with its probabilities, and all the levels.

use super::beliefs::Belief;
use super::partition::{Partition, ranks_by_size, sizes};

/// A partition of the nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Communities {
    /// Each node's community, numbered from 0 in falling order of size.
    pub assignments: Vec<u32>,
    /// The probability that the node belongs there.
    pub confidence: Vec<f32>,
    /// The likeliest of its other communities. It is empty if there is no other, and in a run of format
    /// version 1 or 2.
    pub second: Vec<u32>,
    /// The probability of that one, which is high for a node that bridges two.
    pub second_probability: Vec<f32>,
}

/// Partitions of the nodes, each of which lies within the one before.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hierarchy {
    /// For each level from the coarsest, each node's community, numbered from 0 in falling order of size.
    pub levels: Vec<Vec<u32>>,
    /// The place among them of the fit's own communities.
    pub favoured: usize,
}

impl Communities {
    pub(crate) fn one(nodes: usize) -> Self {
        Self::sure(vec![0; nodes])
    }

    fn sure(assignments: Vec<u32>) -> Self {
        Self {
            confidence: vec![1.0; assignments.len()],
            assignments,
            second: Vec::new(),
            second_probability: Vec::new(),
        }
    }

    /// With the probabilities that the beliefs give, among `count` communities.
    pub(super) fn of_marginals(assignments: Vec<u32>, beliefs: &[Belief], count: usize) -> Self {
        if count == 1 {
            return Self::sure(assignments);
        }
        let second = |(&own, belief): (&u32, &Belief)| {
            let named = belief.0.iter().find(|other| other.0 != own && other.1 > 0.0);
            // Any other community is then as likely as the next.
            let unnamed = (
                u32::from(own == 0),
                (1.0 - belief.probability(own)).max(0.0) / (count - 1) as f32,
            );
            named.copied().unwrap_or(unnamed)
        };
        let (second, second_probability) = assignments.iter().zip(beliefs).map(second).unzip();
        let confidence =
            assignments.iter().zip(beliefs).map(|(&own, belief)| belief.probability(own)).collect();
        Self { assignments, confidence, second, second_probability }
    }

    /// With each node's probabilities drawn toward even odds, as far as it is not trusted.
    pub(super) fn shrunk(mut self, trust: impl Fn(usize) -> f32) -> Self {
        let chance = 1.0 / self.sizes().iter().filter(|&&size| size > 0).count() as f32;
        for probabilities in [&mut self.confidence, &mut self.second_probability] {
            probabilities
                .iter_mut()
                .enumerate()
                .for_each(|(i, own)| *own = trust(i) * *own + (1.0 - trust(i)) * chance);
        }
        self
    }

    /// As if a `rival` partition were as likely. There a node keeps its community as far as its two groups overlap, by
    /// Dice's coefficient.
    pub(super) fn allowing_for(mut self, rival: &Partition) -> Self {
        let pieces = self.partition().cut_by(rival);
        let (own_sizes, rival_sizes, piece_sizes) = (self.sizes(), rival.sizes(), pieces.sizes());
        let kept = |node: usize| {
            let both = own_sizes[self.assignments[node] as usize]
                + rival_sizes[rival.assignments[node] as usize];
            let overlap = 2.0 * piece_sizes[pieces.assignments[node] as usize] as f32 / both as f32;
            (1.0 + overlap) / 2.0
        };
        for probabilities in [&mut self.confidence, &mut self.second_probability] {
            probabilities.iter_mut().enumerate().for_each(|(node, own)| *own *= kept(node));
        }
        self
    }

    /// Numbered in falling order of size.
    pub(super) fn by_size(mut self) -> Self {
        let ranks = ranks_by_size(&self.assignments);
        self.assignments.iter_mut().for_each(|own| *own = ranks[*own as usize]);
        let count = self.sizes().len() as u32;
        for (second, &own) in self.second.iter_mut().zip(&self.assignments) {
            // A community that ended empty is no second.
            *second = ranks
                .get(*second as usize)
                .copied()
                .filter(|&rank| rank < count)
                .unwrap_or(u32::from(own == 0));
        }
        if count == 1 { Self::sure(self.assignments) } else { self }
    }

    /// The size of each community.
    pub fn sizes(&self) -> Vec<usize> {
        sizes(&self.assignments)
    }

    pub(super) fn partition(&self) -> Partition {
        Partition::as_numbered(self.assignments.clone())
    }
}

impl Hierarchy {
    /// These communities as the only level.
    pub(crate) fn flat(communities: &Communities) -> Self {
        Self { levels: vec![communities.assignments.clone()], favoured: 0 }
    }

    /// The number of communities at each level.
    pub fn counts(&self) -> Vec<usize> {
        self.levels.iter().map(|level| sizes(level).len()).collect()
    }

    /// The size of each community of each level.
    pub fn sizes(&self) -> Vec<Vec<usize>> {
        self.levels.iter().map(|level| sizes(level)).collect()
    }

    /// For each community of a level past the first, the one that holds it in the level before.
    pub fn parents(&self, level: usize) -> Vec<u32> {
        let [upper, own] =
            [level - 1, level].map(|at| Partition::as_numbered(self.levels[at].clone()));
        upper.of_groups(&own).assignments
    }
}
