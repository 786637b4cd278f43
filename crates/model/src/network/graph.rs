//! An undirected simple graph, as sorted neighbour lists.

use crate::error::{Error, Result};
use crate::linalg::Sparse;

use rayon::prelude::*;
use std::sync::Arc;

/// The most nodes, and the most edges: indices are 32 bits wide, with one bit kept for a mark.
pub const MOST_NODES_OR_EDGES: usize = i32::MAX as usize;

/// Marks a listed partner as no edge.
pub const NON_EDGE: u32 = 1 << 31;

/// For each node, a list of others. Each pair stands in the lists of both its ends.
#[derive(Clone, Debug, PartialEq)]
pub struct Lists {
    pub offsets: Vec<u32>,
    pub entries: Vec<u32>,
}

impl Lists {
    /// Groups (node, entry) items by node, keeping their order.
    pub fn group(nodes: usize, items: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        // Offset i + 1 starts at the head of list i and, once the list is filled, marks its end.
        let mut offsets = vec![0u32; nodes + 2];
        items.clone().for_each(|(node, _)| offsets[node as usize + 2] += 1);
        (1..=nodes).for_each(|i| offsets[i + 1] += offsets[i]);
        let mut entries = vec![0; offsets[nodes + 1] as usize];
        items.for_each(|(node, entry)| {
            let next = &mut offsets[node as usize + 1];
            entries[*next as usize] = entry;
            *next += 1;
        });
        offsets.pop();
        Self { offsets, entries }
    }

    /// The inverse of that.
    pub fn items(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        (0..self.offsets.len() - 1)
            .flat_map(|node| self.of(node).iter().map(move |&entry| (node as u32, entry)))
    }

    #[inline(always)]
    pub fn of(&self, node: usize) -> &[u32] {
        &self.entries[self.offsets[node] as usize..self.offsets[node + 1] as usize]
    }
}

/// An undirected graph without self-loops or repeated edges. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    lists: Arc<Lists>,
    /// What each entry counts for, where layers were merged. Else it is empty, and each counts as 1.
    strengths: Arc<Vec<f32>>,
}

impl Graph {
    /// Builds the graph on nodes `0..nodes`. Repeated and reversed pairs are one edge, and
    /// self-loops are left out: compare [`Graph::edge_count`] with the number of pairs given.
    pub fn new(nodes: usize, pairs: Vec<(u32, u32)>) -> Result<Self> {
        if nodes.max(pairs.len()) > MOST_NODES_OR_EDGES {
            return Err(Error::invalid(format!(
                "a graph holds at most {MOST_NODES_OR_EDGES} nodes and as many edges"
            )));
        }
        if let Some((i, j)) = pairs.iter().find(|&&(i, j)| i.max(j) as usize >= nodes) {
            return Err(Error::invalid(format!(
                "edge ({i}, {j}) lies outside the {nodes} nodes, which count from 0"
            )));
        }
        Ok(Self::from_pairs(nodes, pairs))
    }

    /// The same of pairs that are known to be in range.
    #[doc(hidden)]
    pub fn from_pairs(nodes: usize, mut pairs: Vec<(u32, u32)>) -> Self {
        pairs.retain(|(i, j)| i != j);
        pairs.iter_mut().for_each(|pair| *pair = (pair.0.min(pair.1), pair.0.max(pair.1)));
        pairs.par_sort_unstable();
        pairs.dedup();
        Self::from_sorted(nodes, &pairs)
    }

    /// From distinct pairs (i < j) in ascending order, which leaves each list ascending too.
    #[doc(hidden)]
    pub fn from_sorted(nodes: usize, edges: &[(u32, u32)]) -> Self {
        Self::with_strengths(
            Lists::group(nodes, edges.iter().flat_map(|&(i, j)| [(i, j), (j, i)])),
            Vec::new(),
        )
    }

    #[doc(hidden)]
    pub fn with_strengths(lists: Lists, strengths: Vec<f32>) -> Self {
        Self { lists: Arc::new(lists), strengths: Arc::new(strengths) }
    }

    /// Each neighbour with the strength of its edge.
    #[inline(always)]
    #[doc(hidden)]
    pub fn weighted_neighbours(
        &self,
        node: usize,
    ) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        let entries = self.neighbours(node).iter().zip(self.lists.offsets[node] as usize..);
        entries.map(|(&j, at)| (j as usize, self.strengths.get(at).copied().unwrap_or(1.0)))
    }

    /// The sum of the strengths of a node's edges.
    #[inline(always)]
    #[doc(hidden)]
    pub fn strength(&self, node: usize) -> f32 {
        if self.strengths.is_empty() {
            self.degree(node) as f32
        } else {
            self.weighted_neighbours(node).map(|entry| entry.1).sum()
        }
    }

    /// The number of nodes.
    pub fn node_count(&self) -> usize {
        self.lists.offsets.len() - 1
    }

    /// The number of edges.
    pub fn edge_count(&self) -> usize {
        self.lists.entries.len() / 2
    }

    #[doc(hidden)]
    pub fn pair_count(&self) -> u64 {
        let n = self.node_count() as u64;
        n * n.saturating_sub(1) / 2
    }

    #[doc(hidden)]
    pub fn non_edge_count(&self) -> u64 {
        self.pair_count() - self.edge_count() as u64
    }

    /// The log odds of an edge, kept finite on an empty or a complete graph.
    #[doc(hidden)]
    pub fn log_odds(&self) -> f64 {
        ((self.edge_count() as f64 + 0.5) / (self.non_edge_count() as f64 + 0.5)).ln()
    }

    #[doc(hidden)]
    pub fn mean_degree(&self) -> f64 {
        self.lists.entries.len() as f64 / self.node_count().max(1) as f64
    }

    #[doc(hidden)]
    pub fn lists(&self) -> &Arc<Lists> {
        &self.lists
    }

    /// The neighbours of `node`, ascending.
    #[inline(always)]
    pub fn neighbours(&self, node: usize) -> &[u32] {
        self.lists.of(node)
    }

    /// The number of neighbours of `node`.
    pub fn degree(&self, node: usize) -> usize {
        self.neighbours(node).len()
    }

    /// Whether `i` and `j` are neighbours.
    pub fn has_edge(&self, i: u32, j: u32) -> bool {
        self.neighbours(i as usize).binary_search(&j).is_ok()
    }

    /// Every edge once, as (i, j) with i < j, ascending.
    pub fn edges(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        (0..self.node_count() as u32).flat_map(|i| {
            self.neighbours(i as usize).iter().filter(move |&&j| i < j).map(move |&j| (i, j))
        })
    }

    /// The number of nodes without an edge.
    pub fn isolated_count(&self) -> usize {
        (0..self.node_count()).filter(|&i| self.degree(i) == 0).count()
    }

    /// Each node's connected component, numbered from 0.
    #[doc(hidden)]
    pub fn components(&self) -> Vec<u32> {
        const UNSEEN: u32 = u32::MAX;
        let (mut components, mut waiting, mut count) =
            (vec![UNSEEN; self.node_count()], Vec::new(), 0);
        for root in 0..self.node_count() {
            if components[root] != UNSEEN {
                continue;
            }
            components[root] = count;
            waiting.push(root);
            while let Some(node) = waiting.pop() {
                for &next in self.neighbours(node) {
                    if std::mem::replace(&mut components[next as usize], count) == UNSEEN {
                        waiting.push(next as usize);
                    }
                }
            }
            count += 1;
        }
        components
    }

    /// The size of each connected component, largest first.
    pub fn component_sizes(&self) -> Vec<usize> {
        let mut sizes = Vec::new();
        for component in self.components() {
            sizes.resize(sizes.len().max(component as usize + 1), 0);
            sizes[component as usize] += 1;
        }
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        sizes
    }

    /// The matrix with `weight(i, j)` times the strength at each edge, and `diagonal(i)` on the diagonal.
    #[doc(hidden)]
    pub fn matrix(
        &self,
        weight: impl Fn(usize, usize) -> f32 + Sync,
        diagonal: impl Fn(usize) -> f32 + Sync,
    ) -> Sparse {
        Sparse::from_rows(self.node_count(), self.node_count(), |i, row| {
            let before = self.neighbours(i).partition_point(|&j| (j as usize) < i);
            let entries =
                self.weighted_neighbours(i).map(|(j, strength)| (j, weight(i, j) * strength));
            let first = entries.clone().take(before);
            row.extend(first.chain([(i, diagonal(i))]).chain(entries.skip(before)));
        })
    }

    /// (D + I)^-1/2 (A + I) (D + I)^-1/2: one step of averaging over neighbours.
    #[doc(hidden)]
    pub fn smoother(&self) -> Sparse {
        let scale: Vec<f32> =
            (0..self.node_count()).map(|i| (self.strength(i) + 1.0).powf(-0.5)).collect();
        self.matrix(|i, j| scale[i] * scale[j], |i| scale[i] * scale[i])
    }

    /// D^-1/2 A D^-1/2: one step that always moves on. Two of them reach the nodes with like neighbours.
    #[doc(hidden)]
    pub fn walker(&self) -> Sparse {
        let scale: Vec<f32> = (0..self.node_count()).map(|i| self.strength(i).powf(-0.5)).collect();
        self.matrix(|i, j| scale[i] * scale[j], |_| 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_reversals_and_loops_collapse() {
        let graph = Graph::new(6, vec![(3, 1), (1, 3), (2, 2), (0, 1), (4, 2), (0, 1)]).unwrap();
        assert_eq!(graph.edges().collect::<Vec<_>>(), [(0, 1), (1, 3), (2, 4)]);
        assert_eq!(graph.neighbours(1), [0, 3]);
        assert_eq!((graph.component_sizes(), graph.isolated_count()), (vec![3, 2, 1], 1));
        assert!(Graph::new(2, vec![(0, 2)]).is_err());
    }
}
