//! Groups among the points, by k-means.

use super::Clusterer;
use super::partition::Partition;
use crate::ablation::Rule;
use crate::analysis::kmeans::{self, Cloud, Clustering};
use crate::linalg::Matrix;
use rayon::prelude::*;
use std::collections::BinaryHeap;

/// A start of k-means whose sum of squares is within this factor of the best is as good an answer.
const RIVAL_INERTIA: f64 = 1.02;

/// The best start of k-means on these points, and how far the other good starts agree with it on each.
pub struct Clusters {
    pub points: Matrix,
    pub best: Clustering,
    pub agreement: Vec<f32>,
}

impl Clusterer<'_> {
    /// `count` clusters of the points, or fewer if they fall into fewer distinct groups.
    pub(super) fn clusters(&self, count: usize) -> Clusters {
        let points = self.points.for_count(count);
        let starts = kmeans::finalists(&points, count, self.recipe.restarts, self.recipe.seed);
        let cloud = Cloud::new(&points);
        let best = cloud.converge(starts[0].centres.clone());
        Clusters { agreement: agreement(&cloud, &best, &starts), best, points }
    }

    /// Each group is split by k-means, into parts of about the same size everywhere.
    pub(super) fn split(&self, partition: &Partition, count: usize) -> Partition {
        let (members, sizes) = (partition.members(), partition.sizes());
        let mut parts = vec![1; partition.count];
        let part_size = |group: usize, parts: usize| ((sizes[group] << 16) / (parts + 1), group);
        let mut largest: BinaryHeap<_> =
            (0..partition.count).map(|group| part_size(group, 1)).collect();
        for _ in partition.count..count {
            let Some((_, group)) = largest.pop() else { break };
            parts[group] += 1;
            largest.push(part_size(group, parts[group]));
        }
        let within = |group: usize| {
            let nodes: Vec<usize> = members.of(group).iter().map(|&node| node as usize).collect();
            kmeans::kmeans(
                &self.points.of_nodes(&nodes),
                parts[group].min(nodes.len()),
                1,
                self.recipe.seed,
            )
            .assignments
        };
        let (mut assignments, mut first) = (vec![0; partition.assignments.len()], 0);
        for (group, own) in (0..partition.count)
            .into_par_iter()
            .map(within)
            .collect::<Vec<_>>()
            .into_iter()
            .enumerate()
        {
            members
                .of(group)
                .iter()
                .zip(own)
                .for_each(|(&node, part)| assignments[node as usize] = first + part);
            first += parts[group] as u32;
        }
        Partition::new(assignments)
    }
}

/// For each node, the share of the good starts that keep it with its community. A real network is no
/// block model: it has rival partitions, of which the beliefs alone know nothing.
fn agreement(cloud: &Cloud, best: &Clustering, starts: &[Clustering]) -> Vec<f32> {
    let count = best.centres.rows();
    let agrees = |rival: &Clustering| -> Vec<bool> {
        let (theirs, _) = cloud.nearest(&rival.centres);
        let mut overlaps = vec![vec![0usize; count]; count];
        let both = theirs.iter().zip(&best.assignments);
        both.clone().for_each(|(&a, &b)| overlaps[a as usize][b as usize] += 1);
        let matched: Vec<_> =
            overlaps.iter().map(|overlaps| (0..count).max_by_key(|&b| overlaps[b])).collect();
        both.map(|(&a, &b)| matched[a as usize] == Some(b as usize)).collect()
    };
    let rivals = starts[1..].par_iter().filter(|rival| {
        rival.inertia <= RIVAL_INERTIA * starts[0].inertia && Rule::RivalStarts.holds()
    });
    let votes: Vec<Vec<bool>> = rivals.map(agrees).collect();
    let share = |i: usize| {
        (1 + votes.iter().filter(|votes| votes[i]).count()) as f32 / (1 + votes.len()) as f32
    };
    (0..best.assignments.len()).map(share).collect()
}
