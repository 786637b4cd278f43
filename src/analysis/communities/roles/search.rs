//! The search for roles starts from many clusters of the positions. It moves nodes by classification EM (Celeux and Govaert, 1992)
//! and merges two groups, in turn, until two are left.

use super::description::{Blocks, layers, saving_as_communities};
use crate::analysis::communities::partition::Partition;
use crate::analysis::kmeans;
use crate::linalg::{Matrix, SparseSum};
use crate::model::{Observations, Residuals};
use rayon::prelude::*;

/// The search starts from so many groups. A matrix of more is too large to read.
const MOST_ROLES: usize = 24;
const NODES_A_ROLE: usize = 4;
/// The nodes that the searches take in all. A small network so gets several, and the best at each count is kept.
const SEARCHED_NODES: usize = 4000;
const MOST_SEARCHES: usize = 4;
/// After a merge, nodes are moved until fewer than this share of them do, for so many sweeps at most.
const SETTLED: f64 = 0.01;
const MOST_SWEEPS: usize = 6;
/// Most of the mending is in the first sweep. So past this many edges they fall as the root of the edges, to one.
const UNHURRIED_EDGES: f64 = 30_000.0;

/// A partition, with the nats that it saves.
#[derive(Clone)]
pub struct Roles {
    pub partition: Partition,
    pub saving: f64,
    /// The same, if all pairs of different groups had one rate.
    pub saving_as_communities: f64,
}

/// One layer as a node sees it from one end.
struct End<'a> {
    layer: &'a Residuals,
    half: usize,
    /// By the partner's group and then the node's own, times the layer's power.
    rates: Matrix,
    log_rates: Matrix,
    /// For each group, the links that a member expects for each unit of its mass.
    field: Vec<f32>,
}

fn add_scaled(sums: &mut [f32], factor: f32, values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl<'a> End<'a> {
    fn all(observations: &'a Observations, blocks: &Blocks, partition: &Partition) -> Vec<Self> {
        let (mut ends, count) = (Vec::new(), partition.count);
        for (layer, own) in layers(observations).zip(&blocks.layers) {
            for half in 0..layer.half_count() {
                let rate = |theirs: usize, mine: usize| {
                    let [source, target] = if half == 0 { [mine, theirs] } else { [theirs, mine] };
                    own.cells[source][target].rate() as f32
                };
                let mut end = Self {
                    layer,
                    half,
                    rates: Matrix::from_fn(count, count, |a, b| layer.power * rate(a, b)),
                    log_rates: Matrix::from_fn(count, count, |a, b| layer.power * rate(a, b).ln()),
                    field: vec![0.0; count],
                };
                let mut masses = vec![0.0f64; count];
                for (node, &group) in partition.assignments.iter().enumerate() {
                    masses[group as usize] += f64::from(end.mass_as_partner(node));
                }
                (0..count).for_each(|group| end.add_mass(group, masses[group] as f32));
                ends.push(end);
            }
        }
        ends
    }

    fn mass_as_partner(&self, node: usize) -> f32 {
        self.layer.mass(self.layer.opposite(self.half), node)
    }

    fn add_mass(&mut self, group: usize, mass: f32) {
        add_scaled(&mut self.field, mass, self.rates.row(group));
    }

    /// Adds the log likelihood of a node's pairs, in each group that it might be in.
    fn add_evidence(
        &self,
        node: usize,
        groups: &[u32],
        links: &mut SparseSum<f32>,
        logs: &mut [f32],
    ) {
        links.clear();
        self.layer.observed(self.half, node).for_each(|(other, _)| links.add(groups[other], 1.0));
        for &(group, count) in links.entries() {
            add_scaled(logs, count, self.log_rates.row(group as usize));
        }
        add_scaled(logs, -self.layer.mass(self.half, node), &self.field);
        for (other, expected) in self.layer.unobserved(self.half, node) {
            add_scaled(logs, expected, self.rates.row(groups[other] as usize));
        }
    }
}

/// Moves each node in turn to its likeliest group, at the rates of the `blocks`. Returns how many moved.
fn sweep(observations: &Observations, blocks: &Blocks, partition: &mut Partition) -> usize {
    let mut ends = End::all(observations, blocks, partition);
    let log_sizes: Vec<f32> = blocks.sizes.iter().map(|&size| (size as f32).ln()).collect();
    let (mut logs, mut links, mut moved) = (log_sizes.clone(), SparseSum::new(partition.count), 0);
    for node in 0..partition.assignments.len() {
        logs.copy_from_slice(&log_sizes);
        ends.iter()
            .for_each(|end| end.add_evidence(node, &partition.assignments, &mut links, &mut logs));
        let own = partition.assignments[node] as usize;
        let best = (0..logs.len())
            .fold(own, |best, other| if logs[other] > logs[best] { other } else { best });
        if best != own {
            for end in &mut ends {
                end.add_mass(own, -end.mass_as_partner(node));
                end.add_mass(best, end.mass_as_partner(node));
            }
            partition.assignments[node] = best as u32;
            moved += 1;
        }
    }
    moved
}

/// The partition once its nodes have settled, which may leave fewer groups, and its blocks.
fn settled(observations: &Observations, mut partition: Partition) -> (Partition, Blocks) {
    let mut blocks = Blocks::new(observations, &partition);
    let sweeps =
        MOST_SWEEPS as f64 * (UNHURRIED_EDGES / observations.ties.edge_count() as f64).sqrt();
    for _ in 0..(sweeps as usize).clamp(1, MOST_SWEEPS) {
        let moved = sweep(observations, &blocks, &mut partition);
        partition = Partition::new(partition.assignments);
        blocks = Blocks::new(observations, &partition);
        if (moved as f64) < SETTLED * partition.assignments.len() as f64 {
            break;
        }
    }
    (partition, blocks)
}

/// The partitions on the way down from `start`.
fn descend(observations: &Observations, start: Partition) -> Vec<Roles> {
    let (mut path, mut next) = (Vec::new(), Some(start));
    while let Some(start) = next.filter(|start| start.count > 1) {
        let (partition, blocks) = settled(observations, start);
        next = blocks.best_merge().map(|(kept, merged)| {
            let target = |group: usize| (if group == merged { kept } else { group }) as u32;
            partition.merged_by(&Partition::as_numbered((0..partition.count).map(target).collect()))
        });
        path.push(Roles {
            saving: blocks.saving(),
            saving_as_communities: saving_as_communities(observations, &partition),
            partition,
        });
    }
    path
}

/// The best partition that was found at each count, the coarsest first. The search takes no seed.
pub fn by_count(observations: &Observations, positions: &Matrix) -> Vec<Roles> {
    let (nodes, points) = (positions.rows(), positions.clone().unit_rows());
    let count = MOST_ROLES.min(nodes / NODES_A_ROLE).max(1);
    let from_start = |number: usize| {
        descend(
            observations,
            Partition::new(kmeans::kmeans(&points, count, 1, number as u64).assignments),
        )
    };
    let searches = 0..(SEARCHED_NODES / nodes).clamp(1, MOST_SEARCHES);
    let mut found: Vec<Roles> = searches.into_par_iter().flat_map_iter(from_start).collect();
    found.retain(|roles| roles.partition.count > 1);
    found.sort_by(|a, b| {
        a.partition.count.cmp(&b.partition.count).then(b.saving.total_cmp(&a.saving))
    });
    found.dedup_by_key(|roles| roles.partition.count);
    found
}
