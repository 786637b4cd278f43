//! Drawing non-edges, and holding edges out.

use super::Graph;
use crate::random::{Purpose, Stream, stream};
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::slice::ParallelSliceMut;

/// Draws non-edges by rank, not by rejection, so a draw ends at once however dense the graph.
pub struct NonEdges<'a> {
    graph: &'a Graph,
    /// Running totals of each node's non-neighbours. Left empty where rejection of anchors is quicker.
    totals: Vec<u64>,
}

impl<'a> NonEdges<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let n = graph.node_count();
        let dense = graph.edge_count() as u64 * 2 > graph.pair_count();
        let totals = (0..if dense { n } else { 0 }).scan(0, |total, i| {
            *total += (n - 1 - graph.degree(i)) as u64;
            Some(*total)
        });
        Self { graph, totals: totals.collect() }
    }

    /// A uniform non-neighbour of `node`, unless it is linked to every other.
    pub fn partner(&self, node: u32, rng: &mut Stream) -> Option<u32> {
        let neighbours = self.graph.neighbours(node as usize);
        let choices = (self.graph.node_count() - 1 - neighbours.len()) as u32;
        if choices == 0 {
            return None;
        }
        // Number the other nodes without `node`, then find the rank-th one that is no neighbour.
        let rank = rng.random_range(0..choices);
        let (mut low, mut high) = (0, neighbours.len());
        while low < high {
            let middle = (low + high) / 2;
            let free_before =
                neighbours[middle] - u32::from(neighbours[middle] > node) - middle as u32;
            (low, high) = std::hint::select_unpredictable(
                free_before <= rank,
                (middle + 1, high),
                (low, middle),
            );
        }
        let other = rank + low as u32;
        Some(other + u32::from(other >= node))
    }

    /// A uniform non-edge, unless the graph is complete.
    pub fn pair(&self, rng: &mut Stream) -> Option<(u32, u32)> {
        let n = self.graph.node_count() as u32;
        if self.graph.non_edge_count() == 0 {
            return None;
        }
        if let Some(&total) = self.totals.last() {
            let rank = rng.random_range(0..total);
            let i = self.totals.partition_point(|&before| before <= rank) as u32;
            return self.partner(i, rng).map(|j| (i, j));
        }
        // At least half of all pairs are non-edges here.
        loop {
            let (i, j) = (rng.random_range(0..n), rng.random_range(0..n));
            if i != j && !self.graph.has_edge(i, j) {
                return Some((i, j));
            }
        }
    }
}

/// A graph with some edges taken out, and non-edges to set against them.
pub struct Split {
    pub kept: Graph,
    pub edges: Vec<(u32, u32)>,
    pub non_edges: Vec<(u32, u32)>,
}

impl Split {
    /// Holds out `share` of the edges: at least one, and never all. `round` tells splits of one
    /// seed apart. `None` if the graph has under two edges or no non-edge.
    pub fn new(graph: &Graph, share: f64, seed: u64, round: u64) -> Option<Self> {
        Self::folds(graph, share, 1, seed, round).pop()
    }

    /// Up to `count` such splits, no two of which hold out the same edge.
    pub fn folds(graph: &Graph, share: f64, count: usize, seed: u64, round: u64) -> Vec<Self> {
        let m = graph.edge_count();
        if m < 2 {
            return Vec::new();
        }
        let rng = &mut stream(seed, Purpose::Split, round);
        let mut all: Vec<_> = graph.edges().collect();
        all.shuffle(rng);
        let size = ((share * m as f64).round() as usize).clamp(1, m - 1);
        let source = NonEdges::new(graph);
        let fold = |(fold, edges): (usize, &[(u32, u32)])| {
            let mut kept = [&all[..fold * size], &all[(fold + 1) * size..]].concat();
            kept.par_sort_unstable();
            let non_edges = (0..size).map(|_| source.pair(rng)).collect::<Option<_>>()?;
            Some(Self {
                kept: Graph::from_sorted(graph.node_count(), &kept),
                edges: edges.to_vec(),
                non_edges,
            })
        };
        all.chunks_exact(size).take(count).enumerate().map_while(fold).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;

    fn graph_where(n: u32, linked: impl Fn(u32, u32) -> bool) -> Graph {
        let pairs = (0..n).flat_map(|i| (0..i).map(move |j| (i, j))).filter(|&(i, j)| linked(i, j));
        Graph::new(n as usize, pairs.collect()).unwrap()
    }

    #[test]
    fn non_edges_are_uniform_on_sparse_and_dense_graphs() {
        for graph in [
            graph_where(9, |i, j| (i * j) % 5 == 1),
            graph_where(9, |i, j| j == 0 || (i + j) % 4 > 0),
        ] {
            let (source, rng) = (NonEdges::new(&graph), &mut stream(0, Purpose::Sample, 0));
            let mut counts = BTreeMap::new();
            for _ in 0..graph.non_edge_count() * 2000 {
                let (i, j) = source.pair(rng).unwrap();
                assert!(i != j && !graph.has_edge(i, j));
                *counts.entry((i.min(j), i.max(j))).or_insert(0) += 1;
            }
            assert_eq!(counts.len() as u64, graph.non_edge_count());
            assert!(counts.values().all(|count| (1800..2200).contains(count)), "{counts:?}");
        }
    }

    #[test]
    fn a_complete_graph_has_no_non_edge_and_no_split() {
        let graph = graph_where(5, |_, _| true);
        assert_eq!(NonEdges::new(&graph).partner(2, &mut stream(0, Purpose::Sample, 0)), None);
        assert!(Split::new(&graph, 0.1, 0, 0).is_none());
    }

    #[test]
    fn a_small_disconnected_graph_splits() {
        let graph = graph_where(13, |i, j| i / 4 == j / 4);
        let split = Split::new(&graph, 0.1, 0, 0).unwrap();
        assert_eq!((split.edges.len(), split.non_edges.len(), split.kept.edge_count()), (2, 2, 16));
        assert!(
            split.edges.iter().all(|&(i, j)| graph.has_edge(i, j) && !split.kept.has_edge(i, j))
        );
        assert!(split.non_edges.iter().all(|&(i, j)| !graph.has_edge(i, j)));
    }
}
