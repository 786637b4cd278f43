//! Drawing non-edges.

use super::{Graph, Pair, Ties};
use crate::random::Stream;
use rand::RngExt;

/// Tries at a node's partner, before its non-edges are counted out.
const MOST_TRIES: usize = 16;

/// The non-edges of one layer of any kind of network.
pub enum NonEdges<'a> {
    Ranked(Ranked<'a>),
    /// `totals` are running totals of each node's non-edges as a source.
    Rejected {
        ties: &'a Ties,
        layer: u32,
        totals: Vec<u64>,
    },
}

impl<'a> NonEdges<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self::Ranked(Ranked::new(graph))
    }

    pub fn of(ties: &'a Ties, layer: usize) -> Self {
        let own = &ties.layers[layer];
        if !ties.is_directed() && ties.sides().is_none() && ties.unobserved.is_empty() {
            return Self::new(&own.graph);
        }
        let n = ties.node_count();
        let others = |i: usize| ties.sides().map_or(n - 1, |sides| sides.opposite(i).len());
        let mut totals: Vec<u64> =
            (0..n).map(|i| (others(i) - own.lists(0).of(i).len()) as u64).collect();
        for &(i, j) in ties.unobserved.iter().filter(|&&(i, j)| !own.has_edge(i, j)) {
            totals[i as usize] -= 1;
            totals[j as usize] -= u64::from(!ties.is_directed());
        }
        (1..n).for_each(|i| totals[i] += totals[i - 1]);
        Self::Rejected { ties, layer: layer as u32, totals }
    }

    /// The non-edges that have `node` as their source.
    pub fn count(&self, node: usize) -> u64 {
        match self {
            Self::Ranked(Ranked { graph, .. }) => {
                (graph.node_count() - 1 - graph.degree(node)) as u64
            }
            Self::Rejected { totals, .. } => {
                totals[node] - node.checked_sub(1).map_or(0, |before| totals[before])
            }
        }
    }

    /// The target of a uniform one of those, if there are any.
    pub fn partner(&self, source: u32, rng: &mut Stream) -> Option<u32> {
        let (ties, layer) = match self {
            Self::Ranked(ranked) => return ranked.partner(source, rng),
            Self::Rejected { ties, layer, .. } => (ties, *layer),
        };
        let count = Some(self.count(source as usize)).filter(|&count| count > 0)?;
        let opposite = ties.sides().map(|sides| sides.opposite(source as usize));
        let choices = opposite.map_or(ties.node_count(), <[u32]>::len);
        let node = |at: usize| opposite.map_or(at as u32, |opposite| opposite[at]);
        let is_open = |&target: &u32| ties.is_non_edge(Pair { layer, source, target });
        let tried = (0..MOST_TRIES).map(|_| node(rng.random_range(0..choices))).find(is_open);
        tried.or_else(|| {
            (0..choices).map(node).filter(is_open).nth(rng.random_range(0..count) as usize)
        })
    }

    /// A uniform non-edge, if there are any.
    pub fn pair(&self, rng: &mut Stream) -> Option<(u32, u32)> {
        match self {
            Self::Ranked(ranked) => ranked.pair(rng),
            Self::Rejected { totals, .. } => {
                let rank = rng.random_range(0..*totals.last().filter(|&&total| total > 0)?);
                let i = totals.partition_point(|&before| before <= rank) as u32;
                self.partner(i, rng).map(|j| (i, j))
            }
        }
    }
}

/// Draws a simple graph's non-edges by rank, so a draw ends at once however dense the graph.
pub struct Ranked<'a> {
    graph: &'a Graph,
    /// Running totals of each node's non-neighbours. Left empty where rejection of anchors is quicker.
    totals: Vec<u64>,
}

impl<'a> Ranked<'a> {
    fn new(graph: &'a Graph) -> Self {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{Kind, Sides, Split};
    use crate::random::{Purpose, stream};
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
        assert!(Split::new(&graph.into(), 0.1, 0, 0).is_none());
    }

    #[test]
    fn a_small_disconnected_graph_splits() {
        let graph = graph_where(13, |i, j| i / 4 == j / 4);
        let graph = Ties::from(graph);
        let split = Split::new(&graph, 0.1, 0, 0).unwrap();
        assert_eq!((split.edges.len(), split.non_edges.len(), split.kept.edge_count()), (2, 2, 16));
        assert!(split.edges.iter().all(|&pair| graph.has_edge(pair) && !split.kept.has_edge(pair)));
        assert!(split.non_edges.iter().all(|&pair| !graph.has_edge(pair)));
    }

    #[test]
    fn non_edges_are_uniform_with_directions_sides_and_gaps() {
        let sides = Sides::new(Default::default(), (0..9).map(|i| i < 3).collect()).unwrap();
        let kind = Kind {
            directed: true,
            sides: Some(sides),
            unobserved: vec![(1, 8), (7, 2)],
            ..Kind::default()
        };
        let edges = (3..9).map(|j| (0, j)).chain([(1, 3), (4, 1)]).map(|pair| (pair.into(), 1.0));
        let ties = Ties::new(9, edges.collect(), kind).unwrap();
        let (source, rng) = (NonEdges::of(&ties, 0), &mut stream(0, Purpose::Sample, 0));
        let mut counts = BTreeMap::new();
        (0..26 * 2000).for_each(|_| *counts.entry(source.pair(rng).unwrap()).or_insert(0) += 1);
        assert_eq!((counts.len(), ties.non_edge_count(0)), (26, 26));
        assert!(counts.iter().all(|(&pair, count)| ties.is_non_edge(pair.into()) && (1800..2200).contains(count)));
    }
}
