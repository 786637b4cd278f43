//! Batches of node pairs whose weighted sum stands in for the likelihood of all pairs.

use crate::config::Scheme;
use crate::network::{Graph, Lists, NonEdges};
use crate::random::{Purpose, key, stream};
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::sync::Arc;

/// Marks a listed partner as a non-edge.
pub const NON_EDGE: u32 = 1 << 31;

/// The pairs of one step, grouped by node: each pair is seen from both its ends, so a node sums
/// its own gradient and nothing is scattered.
#[derive(Clone)]
pub struct Batch {
    /// Each node's partners, non-edges marked with [`NON_EDGE`].
    pub listed: Arc<Lists>,
    /// Node i is also paired with i + s mod n for each s here, unless the two are linked. Ascending,
    /// and with each s comes n - s. When there are any, `listed` is the graph itself.
    pub shifts: Vec<u32>,
    pub edge_weight: f32,
    pub non_edge_weight: f32,
    pub noise_key: u32,
}

impl Batch {
    /// Each pair once: (i, j, is an edge).
    pub fn pairs(&self) -> Vec<(u32, u32, bool)> {
        let n = self.listed.offsets.len() as u32 - 1;
        let mut pairs = Vec::new();
        for i in 0..n {
            let listed = self.listed.of(i as usize);
            let shifted = self.shifts.iter().map(|s| (i + s) % n).filter(|j| listed.binary_search(j).is_err());
            let partners = listed.iter().copied().chain(shifted.map(|j| j | NON_EDGE));
            pairs.extend(partners.map(|j| (i, j & !NON_EDGE, j & NON_EDGE == 0)).filter(|pair| i < pair.1));
        }
        pairs
    }
}

/// How batches are drawn.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    pub scheme: Scheme,
    /// Edges a step. The cyclic scheme takes them all.
    pub batch: usize,
    /// Non-edges for each edge.
    pub negatives: usize,
    pub seed: u64,
}

pub struct Sampler<'a> {
    graph: &'a Graph,
    sampling: Sampling,
    non_edges: NonEdges<'a>,
    edges: Vec<(u32, u32)>,
}

impl<'a> Sampler<'a> {
    pub fn new(graph: &'a Graph, sampling: Sampling) -> Self {
        let edges = if sampling.scheme == Scheme::Cyclic { Vec::new() } else { graph.edges().collect() };
        Self { graph, sampling, non_edges: NonEdges::new(graph), edges }
    }

    pub fn steps_an_epoch(&self) -> usize {
        self.edges.len().div_ceil(self.sampling.batch).max(1)
    }

    /// Calls `take(step, batch)` on one pass over the edges. Steps count on from epoch to epoch.
    pub fn epoch(&self, epoch: usize, mut take: impl FnMut(u64, &Batch)) {
        let first = (epoch * self.steps_an_epoch()) as u64;
        if self.edges.is_empty() {
            return take(first, &self.cyclic(first));
        }
        let mut edges = self.edges.clone();
        edges.shuffle(&mut stream(self.sampling.seed, Purpose::EdgeOrder, epoch as u64));
        let parts: Vec<_> = (first..).zip(edges.chunks(self.sampling.batch)).collect();
        // A few at a time: each batch holds an offset for every node.
        for parts in parts.chunks(8) {
            let batches: Vec<_> = parts.par_iter().map(|&(step, edges)| self.listed(step, edges)).collect();
            parts.iter().zip(&batches).for_each(|(part, batch)| take(part.0, batch));
        }
    }

    fn noise_key(&self, step: u64) -> u32 {
        key(self.sampling.seed, Purpose::Noise, step) as u32
    }

    fn listed(&self, step: u64, edges: &[(u32, u32)]) -> Batch {
        let rng = &mut stream(self.sampling.seed, Purpose::Batch, step);
        let mut ends = Vec::with_capacity(2 * edges.len() * (1 + self.sampling.negatives));
        let anchors: Vec<u32> = edges.iter().map(|&(i, j)| [i, j][usize::from(rng.random::<bool>())]).collect();
        // One quick pass lets the cache fetch many anchors' neighbours at once.
        std::hint::black_box(anchors.iter().map(|&anchor| self.graph.neighbours(anchor as usize)[0]).max());
        for (&(i, j), &anchor) in edges.iter().zip(&anchors) {
            ends.extend([(i, j), (j, i)]);
            for _ in 0..self.sampling.negatives {
                let pair = match self.sampling.scheme {
                    Scheme::Anchored => self.non_edges.partner(anchor, rng).map(|other| (anchor, other)),
                    _ => self.non_edges.pair(rng),
                };
                if let Some((i, j)) = pair {
                    ends.extend([(i, j | NON_EDGE), (j, i | NON_EDGE)]);
                }
            }
        }
        let drawn = ends.len() / 2 - edges.len();
        Batch {
            listed: Arc::new(Lists::group(self.graph.node_count(), ends.iter().copied())),
            shifts: Vec::new(),
            edge_weight: self.edges.len() as f32 / edges.len() as f32,
            non_edge_weight: (self.graph.non_edge_count() as f64 / drawn.max(1) as f64) as f32,
            noise_key: self.noise_key(step),
        }
    }

    /// Every edge, and the pairs at a few cyclic distances. The distances 1..n/2 split all pairs
    /// evenly, so one drawn from each of some equal strata gives an unbiased sum.
    fn cyclic(&self, step: u64) -> Batch {
        let n = self.graph.node_count();
        let strata = cyclic_strata(self.graph, self.sampling.negatives);
        let mut shifts: Vec<u32> = if 2 * strata + 1 >= n {
            (1..n as u32).collect()
        } else {
            let rng = &mut stream(self.sampling.seed, Purpose::Batch, step);
            let stratum = (n - 1) as f64 / (2 * strata) as f64;
            let drawn = (0..strata).map(|r| 1 + ((r as f64 + rng.random::<f64>()) * stratum) as u32);
            drawn.flat_map(|s| [s, n as u32 - s]).collect()
        };
        shifts.sort_unstable();
        Batch {
            listed: self.graph.lists().clone(),
            edge_weight: 1.0,
            non_edge_weight: ((n - 1) as f64 / shifts.len().max(1) as f64) as f32,
            shifts,
            noise_key: self.noise_key(step),
        }
    }
}

/// Each stratum gives n pairs. A small graph gets more than it asks for, since they cost nothing.
pub fn cyclic_strata(graph: &Graph, negatives: usize) -> usize {
    (negatives * graph.edge_count()).max(8192).div_ceil(graph.node_count().max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A hub, a path, and isolated nodes.
    fn uneven(n: u32) -> Graph {
        Graph::new(n as usize, (1..n / 2).flat_map(|i| [(0, i), (i, i + 1)]).collect()).unwrap()
    }

    /// The mean estimate of a sum over pairs, over the exact sum.
    fn bias(graph: &Graph, scheme: Scheme, epochs: usize) -> f64 {
        let n = graph.node_count() as u32;
        let term = |i: u32, j: u32, edge: bool| f64::from(i * j % 7 + i + j) * if edge { 3.0 } else { 1.0 };
        let all = (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
        let exact: f64 = all.map(|(i, j)| term(i, j, graph.has_edge(i, j))).sum();
        let sampler = Sampler::new(graph, Sampling { scheme, batch: 7, negatives: 5, seed: 1 });
        let mut total = 0.0;
        for epoch in 0..epochs {
            sampler.epoch(epoch, |_, batch| {
                for (i, j, edge) in batch.pairs() {
                    assert_eq!(edge, graph.has_edge(i, j));
                    total += term(i, j, edge) * f64::from(if edge { batch.edge_weight } else { batch.non_edge_weight });
                }
            });
        }
        total / (epochs * sampler.steps_an_epoch()) as f64 / exact
    }

    #[test]
    fn unbiased_schemes_match_the_exact_sum_and_the_published_one_does_not() {
        assert!((bias(&uneven(30), Scheme::Uniform, 1000) - 1.0).abs() < 0.005);
        assert!((bias(&uneven(30), Scheme::Cyclic, 1) - 1.0).abs() < 1e-6);
        for n in [200, 201] {
            assert!((bias(&uneven(n), Scheme::Cyclic, 60) - 1.0).abs() < 0.002);
        }
        assert!(bias(&uneven(30), Scheme::Anchored, 300) < 0.9);
    }

    #[test]
    fn sampling_ends_on_complete_and_nearly_complete_graphs() {
        for missing in [0, 1] {
            let pairs = (0..12).flat_map(|i| (0..i).map(move |j| (i, j))).skip(missing);
            let graph = Graph::new(12, pairs.collect()).unwrap();
            for scheme in [Scheme::Anchored, Scheme::Uniform, Scheme::Cyclic] {
                assert!((bias(&graph, scheme, 100) - 1.0).abs() < 0.02);
            }
        }
    }
}
