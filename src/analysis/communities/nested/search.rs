//! Seeking the partition with the shortest description, by moving nodes and merging groups in turn, as the
//! Louvain method does (Blondel and others, 2008), and moving the nodes again on the way back down.

use super::description::Description;
use super::quotient::{Group, Quotient, Tally};
use crate::analysis::communities::partition::Partition;
use crate::linalg::SparseSum;
use crate::linalg::simd::prefetch;
use crate::random::Stream;
use rand::seq::SliceRandom;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};

/// A move must save this many nats, which is more than rounding.
const LEAST_GAIN: f64 = 1e-3;
/// The visits to each node, on average, after which little moves but back and forth.
const MOST_VISITS: usize = 12;
/// Nearly all the gain is in the first visits. So past this many ties they fall as the root of the ties, to a limit.
const UNHURRIED_TIES: f64 = 4e5;
const FEWEST_VISITS: usize = 2;
/// A network of more nodes than this outgrows the caches.
const CACHED_NODES: usize = 30_000;
/// The places in the queue between one stage of asking ahead and the next.
const AHEAD: usize = 2;
/// The share of the groups that one round of forced merges may remove, so that each round knows the last.
const MERGED_SHARE: f64 = 0.1;

pub struct Search<'a> {
    pub description: &'a Description,
    pub rng: &'a mut Stream,
    /// Once this is set, the search returns whatever it has.
    pub is_abandoned: &'a AtomicBool,
}

/// For each parent, its largest group.
fn largest_groups(groups: &[Group], assignments: &[u32], parents: &Partition) -> Vec<u32> {
    let mut largest: Vec<Option<u32>> = vec![None; parents.count];
    for (&own, &parent) in assignments.iter().zip(&parents.assignments) {
        let best = largest[parent as usize].get_or_insert(own);
        if groups[own as usize].size > groups[*best as usize].size {
            *best = own;
        }
    }
    largest.into_iter().map(Option::unwrap_or_default).collect()
}

impl Search<'_> {
    /// Moves each node to the group that suits it best, until none would move.
    fn move_nodes(
        &mut self,
        network: &Quotient,
        parents: &Partition,
        start: Partition,
    ) -> Partition {
        let (n, description) = (network.len(), self.description);
        let mut assignments = start.assignments;
        let mut groups = network.groups(&assignments, n);

        let mut spare: Vec<u32> = (start.count as u32..n as u32).collect();
        let mut order: Vec<u32> = (0..n as u32).collect();
        order.shuffle(self.rng);
        let (mut waiting, mut is_waiting) = (VecDeque::from(order), vec![true; n]);
        let mut ties = SparseSum::<Tally>::new(n);
        let visits = MOST_VISITS as f64 * (UNHURRIED_TIES / network.tie_count() as f64).sqrt();
        for _ in 0..(visits as usize).clamp(FEWEST_VISITS, MOST_VISITS) {
            let background = description.background(&groups);
            let largest = largest_groups(&groups, &assignments, parents);
            let value = |group: &Group| description.value(group, background);
            let mut values: Vec<f64> = groups.iter().map(value).collect();
            for _ in 0..n {
                let next =
                    waiting.pop_front().filter(|_| !self.is_abandoned.load(Ordering::Relaxed));
                let Some(i) = next.map(|i| i as usize) else {
                    return Partition::new(assignments);
                };
                is_waiting[i] = false;
                if n > CACHED_NODES && waiting.len() > 4 * AHEAD {
                    // A visit reads a chain of four scattered places, so each link is asked for in its turn.
                    let ahead = |stage: usize| waiting[stage * AHEAD] as usize;
                    network.prefetch_node(ahead(4));
                    network.prefetch_row(ahead(3));
                    for j in network.neighbours(ahead(2)).chain([ahead(2)]) {
                        prefetch(&assignments[j..=j]);
                    }
                    for j in network.neighbours(ahead(1)).chain([ahead(1)]) {
                        let group = assignments[j] as usize;
                        ties.prefetch(group);
                        prefetch(&groups[group..=group]);
                        prefetch(&values[group..=group]);
                    }
                }
                let (node, own, parent) =
                    (&network.nodes[i], assignments[i], parents.assignments[i]);
                ties.clear();
                network.row(i).for_each(|(j, tally)| ties.add(assignments[j as usize], tally));
                let is_open = |other: u32| other != own;
                let left = groups[own as usize].joined(node, ties.get(own), -1.0);
                let is_alone = left.size < 0.5;
                if is_alone && ties.entries().is_empty() {
                    // What is tied to nothing may still be too small to be worth a name.
                    ties.add(largest[parent as usize], Tally::default());
                }
                let left_value = value(&left);
                let mut best = (values[own as usize] - left_value + LEAST_GAIN, own, *node);
                if let Some(&empty) = spare.last().filter(|_| !is_alone && value(node) > best.0) {
                    best = (value(node), empty, *node);
                }
                for &(other, between) in ties.entries().iter().filter(|entry| is_open(entry.0)) {
                    let joined = groups[other as usize].joined(node, between, 1.0);
                    let gain = value(&joined) - values[other as usize];
                    if gain > best.0 && groups[other as usize].size > 0.5 {
                        best = (gain, other, joined);
                    }
                }
                let (gain, chosen, joined) = best;
                if chosen == own {
                    continue;
                }
                spare.pop_if(|empty| *empty == chosen);
                spare.extend(is_alone.then_some(own));
                groups[own as usize] = if is_alone { Group::default() } else { left };
                values[own as usize] = left_value;
                groups[chosen as usize] = joined;
                values[chosen as usize] += gain;

                assignments[i] = chosen;
                for (j, _) in network.row(i) {
                    if assignments[j as usize] != chosen
                        && !std::mem::replace(&mut is_waiting[j as usize], true)
                    {
                        waiting.push_back(j);
                    }
                }
            }
        }
        Partition::new(assignments)
    }

    /// A good partition of a network that has no edge between its `parents`.
    pub fn improve(
        &mut self,
        network: &Quotient,
        parents: &Partition,
        start: Partition,
    ) -> Partition {
        let moved = self.move_nodes(network, parents, start);
        if moved.count == network.len() || self.is_abandoned.load(Ordering::Relaxed) {
            return moved;
        }
        let merged = network.merged(&moved.assignments, moved.count);
        let upper =
            self.improve(&merged, &parents.of_groups(&moved), Partition::singletons(moved.count));
        if upper.count == moved.count {
            return moved;
        }
        self.move_nodes(network, parents, moved.merged_by(&upper))
    }
}

/// Merges the groups that lose least by it, until there are `count`.
pub fn merge_down(
    description: &Description,
    network: &Quotient,
    mut partition: Partition,
    count: usize,
) -> Partition {
    let mut network = network.merged(&partition.assignments, partition.count);
    while partition.count > count {
        let (groups, background) = (&network.nodes, description.background(&network.nodes));
        let values: Vec<f64> =
            groups.iter().map(|group| description.value(group, background)).collect();
        let mut by_size: Vec<u32> = (0..groups.len() as u32).collect();
        by_size.sort_by(|&a, &b| groups[a as usize].size.total_cmp(&groups[b as usize].size));
        // Each group may join one that it is tied to, or the next in size.
        let best_merge = |(rank, &own): (usize, &u32)| {
            let next = by_size.get(rank + 1).map(|&next| (next, Tally::default()));
            let merges = network.row(own as usize).chain(next).map(|(other, between)| {
                let joined = groups[own as usize].joined(&groups[other as usize], between, 1.0);
                (
                    description.value(&joined, background)
                        - values[own as usize]
                        - values[other as usize],
                    own,
                    other,
                )
            });
            merges.max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let mut merges: Vec<_> = by_size.iter().enumerate().filter_map(best_merge).collect();
        merges.sort_by(|a, b| b.0.total_cmp(&a.0));
        let wanted =
            (partition.count - count).min((MERGED_SHARE * partition.count as f64).ceil() as usize);
        let (mut targets, mut is_taken): (Vec<u32>, _) =
            ((0..groups.len() as u32).collect(), vec![false; groups.len()]);
        let disjoint = merges.into_iter().filter(|&(_, own, other)| {
            let is_free = !is_taken[own as usize] && !is_taken[other as usize];
            is_taken[own as usize] |= is_free;
            is_taken[other as usize] |= is_free;
            is_free
        });
        disjoint.take(wanted).for_each(|(_, own, other)| targets[own as usize] = other);
        let upper = Partition::new(targets);
        network = network.merged(&upper.assignments, upper.count);
        partition = partition.merged_by(&upper);
    }
    partition
}
