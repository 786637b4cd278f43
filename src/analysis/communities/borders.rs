//! From a partition to communities: its borders are refined by belief propagation, which also give the probabilities.

use super::beliefs::{self, Centres, Evidence};
use super::clusters::Clusters;
use super::partition::Partition;
use super::{Clusterer, Communities, Recipe};
use crate::ablation::Rule;
use crate::linalg::SparseSum;
use crate::model::Observations;

impl Clusterer<'_> {
    pub(super) fn refined(
        &self,
        Clusters { points, best, agreement }: Clusters,
        stack: &[Partition],
    ) -> Communities {
        /// Keeps points that all lie on their centres from counting infinitely.
        const LEAST_VARIANCE: f64 = 1e-4;
        let variance =
            (best.inertia / (points.rows() * points.cols()) as f64).max(LEAST_VARIANCE) as f32;
        let centres = Centres { points: &points, centres: &best.centres, variance };
        let start = Partition { assignments: best.assignments, count: best.centres.rows() };
        self.with_marginals(&start, Some(centres), stack).shrunk(|i| agreement[i])
    }

    /// A partition with its borders refined, and with each node's probabilities. `stack` is the edges' own levels.
    pub(super) fn with_marginals(
        &self,
        start: &Partition,
        centres: Option<Centres>,
        stack: &[Partition],
    ) -> Communities {
        if start.count == 1 {
            return Communities::one(start.assignments.len());
        }
        let Recipe { refine, structured, .. } = self.recipe;
        let have_parts =
            centres.is_none() || stack.first().is_some_and(|finest| finest.count > start.count);
        let evidence = Evidence {
            links: self.links(),
            components: self.points.components.as_ref(),
            centres,
            have_parts,
        };
        let mut beliefs = beliefs::propagate(evidence, start);
        // The block model takes each layer, and each side's edges, as fresh evidence. On real networks they are
        // not, and there it spoils clusters that the positions have pooled already.
        let ties = &self.observations.ties;
        let is_pooled = centres.is_some() && (ties.layers.len() > 1 || ties.sides().is_some());
        let mut partition = if refine && structured && !(is_pooled && Rule::PooledClusters.holds())
        {
            beliefs::likeliest(&beliefs, start.count)
        } else {
            start.clone()
        };
        // The count stands, so a community that would end empty keeps its nodes.
        while let Some(restored) = with_empty_groups_restored(&partition, start) {
            partition = restored;
        }
        let loose = self
            .links()
            .filter(|_| Rule::LooseNodes.holds())
            .map_or(Vec::new(), |links| loose_nodes(links, &partition));
        for (node, belief) in
            loose.iter().zip(beliefs::without_links(evidence, &partition, &beliefs, &loose))
        {
            beliefs[*node] = belief;
        }
        Communities::of_marginals(partition.assignments, &beliefs, start.count)
            .shrunk(|_| structured.into())
            .by_size()
    }
}

/// `partition` with the nodes of its empty groups as they were at the `start`, if that changes anything.
fn with_empty_groups_restored(partition: &Partition, start: &Partition) -> Option<Partition> {
    let sizes = partition.sizes();
    let is_empty = |group: u32| sizes.get(group as usize).is_none_or(|&size| size == 0);
    let both = start.assignments.iter().zip(&partition.assignments);
    let assignments: Vec<u32> =
        both.map(|(&before, &now)| if is_empty(before) { before } else { now }).collect();
    (assignments != partition.assignments).then_some(Partition { assignments, count: start.count })
}

/// The nodes of the components that make up less than half of any community. Their edges tie them only to each
/// other, and say nothing of where they all belong.
fn loose_nodes(observations: &Observations, partition: &Partition) -> Vec<usize> {
    let components = Partition::as_numbered(observations.ties.graph().components());
    let (members, sizes) = (components.members(), partition.sizes());
    let (mut overlaps, mut loose) = (SparseSum::<usize>::new(partition.count), Vec::new());
    for nodes in (0..components.count).map(|component| members.of(component)) {
        overlaps.clear();
        nodes.iter().for_each(|&node| overlaps.add(partition.assignments[node as usize], 1));
        if nodes.len() == 1
            || overlaps
                .entries()
                .iter()
                .all(|&(community, overlap)| 2 * overlap < sizes[community as usize])
        {
            loose.extend(nodes.iter().map(|&node| node as usize));
        }
    }
    loose
}
