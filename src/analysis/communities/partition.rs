//! A partition of nodes into numbered groups, and the ways in which two combine.

use crate::network::Lists;
use std::collections::HashMap;

/// No group is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Partition {
    pub assignments: Vec<u32>,
    pub count: usize,
}

/// The size of each group up to the last that is named.
pub fn sizes(assignments: &[u32]) -> Vec<usize> {
    let mut sizes = vec![0; assignments.iter().max().map_or(0, |&last| last as usize + 1)];
    assignments.iter().for_each(|&c| sizes[c as usize] += 1);
    sizes
}

/// For each group, its place in falling order of size.
pub fn ranks_by_size(assignments: &[u32]) -> Vec<u32> {
    let sizes = sizes(assignments);
    let mut order: Vec<usize> = (0..sizes.len()).collect();
    order.sort_by_key(|&c| std::cmp::Reverse(sizes[c]));
    let mut ranks = vec![0; sizes.len()];
    order.iter().zip(0..).for_each(|(&c, rank)| ranks[c] = rank);
    ranks
}

impl Partition {
    /// The groups are numbered anew from 0, in falling order of size.
    pub fn new(mut assignments: Vec<u32>) -> Self {
        let ranks = ranks_by_size(&assignments);
        assignments.iter_mut().for_each(|c| *c = ranks[*c as usize]);
        Self::as_numbered(assignments)
    }

    pub fn as_numbered(assignments: Vec<u32>) -> Self {
        Self { count: assignments.iter().max().map_or(0, |&last| last as usize + 1), assignments }
    }

    pub fn one(nodes: usize) -> Self {
        Self { assignments: vec![0; nodes], count: 1 }
    }

    pub fn singletons(nodes: usize) -> Self {
        Self { assignments: (0..nodes as u32).collect(), count: nodes }
    }

    pub fn sizes(&self) -> Vec<usize> {
        sizes(&self.assignments)
    }

    pub fn members(&self) -> Lists {
        Lists::group(self.count, self.assignments.iter().copied().zip(0..))
    }

    /// With its groups put together as `upper`, a partition of them, says.
    pub fn merged_by(&self, upper: &Self) -> Self {
        Self::new(self.assignments.iter().map(|&own| upper.assignments[own as usize]).collect())
    }

    /// With each group cut into the pieces that lie in one group of the `other`.
    pub fn cut_by(&self, other: &Self) -> Self {
        let mut numbers = HashMap::new();
        let piece = |both: (&u32, &u32)| {
            let next = numbers.len() as u32;
            *numbers.entry((*both.0, *both.1)).or_insert(next)
        };
        Self::new(self.assignments.iter().zip(&other.assignments).map(piece).collect())
    }

    /// The same partition, of the groups of a `finer` one that lies within it.
    pub fn of_groups(&self, finer: &Self) -> Self {
        let mut assignments = vec![0; finer.count];
        finer
            .assignments
            .iter()
            .zip(&self.assignments)
            .for_each(|(&own, &parent)| assignments[own as usize] = parent);
        Self { assignments, count: self.count }
    }
}
