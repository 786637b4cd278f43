//! The edges of one kind of tie, with their directions and weights.

use super::{Graph, Lists};
use std::sync::Arc;

/// One kind of tie. Most networks have only one.
#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    pub name: String,
    /// Its edges without their directions.
    pub graph: Graph,
    /// Each node's targets and its sources, if the edges are directed.
    arcs: Option<[Arc<Lists>; 2]>,
    /// One for each of [`Layer::edges`], or none.
    pub weights: Arc<Vec<f32>>,
    /// Where the weights of each node's edges end, if there are any.
    weight_ends: Arc<Vec<u32>>,
}

impl Layer {
    pub fn plain(graph: Graph) -> Self {
        Self {
            name: String::new(),
            graph,
            arcs: None,
            weights: Arc::default(),
            weight_ends: Arc::default(),
        }
    }

    /// From distinct pairs in ascending order, each with its lesser end first unless `directed`.
    pub fn new(
        name: String,
        nodes: usize,
        edges: &[(u32, u32)],
        weights: Vec<f32>,
        directed: bool,
    ) -> Self {
        let arcs = directed.then(|| {
            let targets = Lists::group(nodes, edges.iter().copied());
            [targets, Lists::group(nodes, edges.iter().map(|&(i, j)| (j, i)))].map(Arc::new)
        });
        let graph = if directed {
            Graph::from_pairs(nodes, edges.to_vec())
        } else {
            Graph::from_sorted(nodes, edges)
        };
        let end_of = |node: u32| edges.partition_point(|edge| edge.0 <= node) as u32;
        let weight_ends =
            (0..if weights.is_empty() { 0 } else { nodes as u32 }).map(end_of).collect();
        Self { name, graph, arcs, weights: Arc::new(weights), weight_ends: Arc::new(weight_ends) }
    }

    pub fn without_weights(&self) -> Self {
        Self { weights: Arc::default(), weight_ends: Arc::default(), ..self.clone() }
    }

    /// Each node's targets, or for `half` 1 its sources. Without directions both are its neighbours.
    pub fn lists(&self, half: usize) -> &Arc<Lists> {
        self.arcs.as_ref().map_or(self.graph.lists(), |arcs| &arcs[half])
    }

    pub fn edge_count(&self) -> usize {
        self.arcs.as_ref().map_or(self.graph.edge_count(), |arcs| arcs[0].entries.len())
    }

    pub fn has_edge(&self, i: u32, j: u32) -> bool {
        self.lists(0).of(i as usize).binary_search(&j).is_ok()
    }

    /// The weight of the edge from i to j, or 1, if it is one.
    pub fn weight(&self, i: u32, j: u32) -> Option<f32> {
        let (i, j) = if self.arcs.is_some() { (i, j) } else { (i.min(j), i.max(j)) };
        let targets = self.lists(0).of(i as usize);
        let later = targets.len() - targets.binary_search(&j).ok()?;
        Some(
            self.weight_ends.get(i as usize).map_or(1.0, |&end| self.weights[end as usize - later]),
        )
    }

    /// Every edge once, ascending.
    pub fn edges(&self) -> impl Iterator<Item = (u32, u32)> + Clone + '_ {
        let of = move |i: u32| {
            let targets = self.lists(0).of(i as usize).iter();
            targets.filter(move |&&j| self.arcs.is_some() || i < j).map(move |&j| (i, j))
        };
        (0..self.graph.node_count() as u32).flat_map(of)
    }

    /// A value for each edge, laid out as the entries of [`Layer::lists`] are.
    pub fn beside_lists(&self, half: usize, values: &[f32]) -> Vec<f32> {
        let owners = move |(i, j): (u32, u32)| match self.arcs {
            Some(_) => [Some([i, j][half]), None],
            None => [Some(i), Some(j)],
        };
        let items = self.edges().zip(values);
        let items = items.flat_map(|(edge, value)| {
            owners(edge).into_iter().flatten().map(|node| (node, value.to_bits()))
        });
        Lists::group(self.graph.node_count(), items)
            .entries
            .into_iter()
            .map(f32::from_bits)
            .collect()
    }
}
