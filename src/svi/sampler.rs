//! Batches of node pairs whose weighted sum stands in for the likelihood of all pairs.

use crate::config::Scheme;
use crate::network::{Graph, Lists, NonEdges};
use crate::random::{Purpose, key, stream};
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

/// Marks a partner as a non-edge.
pub const NON_EDGE: u32 = 1 << 31;

/// The pairs of one step. A kernel takes them one by one, or grouped by node.
#[derive(Clone)]
pub struct Batch {
    pub nodes: usize,
    /// A minibatch's pairs. The cyclic scheme has none, and comes with its lists.
    drawn: Vec<(u32, u32)>,
    listed: OnceLock<Arc<Lists>>,
    /// Node i is also paired with i + s mod n for each s here, unless the two are linked. Ascending,
    /// and with each s comes n - s. When there are any, the lists are the graph itself.
    pub shifts: Vec<u32>,
    pub edge_weight: f32,
    pub non_edge_weight: f32,
    pub noise_key: u32,
}

impl Batch {
    /// Each node's partners, without the shifts. Each pair is seen from both its ends, so a node can
    /// sum its own gradient.
    pub fn listed(&self) -> &Arc<Lists> {
        let ends =
            self.drawn.iter().flat_map(|&(i, j)| [(i, j), (j & !NON_EDGE, i | j & NON_EDGE)]);
        self.listed.get_or_init(|| Arc::new(Lists::group(self.nodes, ends)))
    }

    /// Each pair once, with the mark of a non-edge on its second end.
    pub fn pairs(&self) -> Cow<'_, [(u32, u32)]> {
        if !self.drawn.is_empty() {
            return Cow::Borrowed(&self.drawn);
        }
        let (n, lists) = (self.nodes as u32, self.listed());
        let of = |i: u32| {
            let listed = lists.of(i as usize);
            let shifted = self.shifts.iter().map(move |s| i + s).take_while(move |&j| j < n);
            let non_edges =
                shifted.filter(|j| listed.binary_search(j).is_err()).map(|j| j | NON_EDGE);
            listed.iter().copied().filter(move |&j| i < j).chain(non_edges).map(move |j| (i, j))
        };
        Cow::Owned((0..n).into_par_iter().flat_map_iter(of).collect())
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
        let edges =
            if sampling.scheme == Scheme::Cyclic { Vec::new() } else { graph.edges().collect() };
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
        // A few at a time, to keep the threads busy and the memory small.
        for parts in parts.chunks(8) {
            let batches: Vec<_> =
                parts.par_iter().map(|&(step, edges)| self.minibatch(step, edges)).collect();
            parts.iter().zip(&batches).for_each(|(part, batch)| take(part.0, batch));
        }
    }

    pub fn first_batch(&self) -> Batch {
        let mut first = None;
        self.epoch(0, |_, batch| _ = first.get_or_insert_with(|| batch.clone()));
        first.expect("an epoch has a step")
    }

    fn noise_key(&self, step: u64) -> u32 {
        key(self.sampling.seed, Purpose::Noise, step) as u32
    }

    fn minibatch(&self, step: u64, edges: &[(u32, u32)]) -> Batch {
        let rng = &mut stream(self.sampling.seed, Purpose::Batch, step);
        let mut drawn = Vec::with_capacity(edges.len() * (1 + self.sampling.negatives));
        let anchors: Vec<u32> =
            edges.iter().map(|&(i, j)| [i, j][usize::from(rng.random::<bool>())]).collect();
        // One quick pass lets the cache fetch many anchors' neighbours at once.
        std::hint::black_box(
            anchors.iter().map(|&anchor| self.graph.neighbours(anchor as usize)[0]).max(),
        );
        for (&(i, j), &anchor) in edges.iter().zip(&anchors) {
            drawn.push((i, j));
            for _ in 0..self.sampling.negatives {
                let pair = match self.sampling.scheme {
                    Scheme::Anchored => {
                        self.non_edges.partner(anchor, rng).map(|other| (anchor, other))
                    }
                    _ => self.non_edges.pair(rng),
                };
                drawn.extend(pair.map(|(i, j)| (i, j | NON_EDGE)));
            }
        }
        let non_edges = drawn.len() - edges.len();
        Batch {
            nodes: self.graph.node_count(),
            drawn,
            listed: OnceLock::new(),
            shifts: Vec::new(),
            edge_weight: self.edges.len() as f32 / edges.len() as f32,
            non_edge_weight: (self.graph.non_edge_count() as f64 / non_edges.max(1) as f64) as f32,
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
            // Each distance is uniform in its stratum, but they lie a stride apart that has no small factor.
            // So where node i's kind is i mod 2 or mod 10, each step still meets every kind equally.
            let stride = (stratum.ceil() as u64..)
                .find(|q| [2, 3, 5, 7].iter().all(|p| q % p != 0))
                .unwrap_or(1) as f64;
            let first = rng.random::<f64>() * stratum;
            let drawn = (0..strata)
                .map(|r| 1 + (r as f64 * stratum + (first + r as f64 * stride) % stratum) as u32);
            drawn.flat_map(|s| [s, n as u32 - s]).collect()
        };
        shifts.sort_unstable();
        Batch {
            nodes: n,
            drawn: Vec::new(),
            listed: self.graph.lists().clone().into(),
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
        let term = |i: u32, j: u32, edge: bool| {
            f64::from(i * j % 7 + i + j) * if edge { 3.0 } else { 1.0 }
        };
        let all = (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
        let exact: f64 = all.map(|(i, j)| term(i, j, graph.has_edge(i, j))).sum();
        let sampler = Sampler::new(graph, Sampling { scheme, batch: 7, negatives: 5, seed: 1 });
        let mut total = 0.0;
        for epoch in 0..epochs {
            sampler.epoch(epoch, |_, batch| {
                for &(i, j) in batch.pairs().iter() {
                    let (j, edge) = (j & !NON_EDGE, j & NON_EDGE == 0);
                    assert_eq!(edge, graph.has_edge(i, j));
                    total += term(i, j, edge)
                        * f64::from(if edge { batch.edge_weight } else { batch.non_edge_weight });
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
    fn cyclic_distances_meet_nodes_of_alternating_kinds_evenly() {
        let ring = Graph::new(
            20_000,
            (0..80_000).map(|e| (e / 4, (e / 4 + e % 4 + 1) % 20_000)).collect(),
        )
        .unwrap();
        let sampler = Sampler::new(
            &ring,
            Sampling { scheme: Scheme::Cyclic, batch: 1, negatives: 5, seed: 0 },
        );
        for shifts in (0..100).map(|step| sampler.cyclic(step).shifts) {
            let alike = |period: u32| shifts.iter().filter(|&s| s % period == 0).count();
            assert!(
                shifts.len() == 40 && alike(2).abs_diff(20) <= 2 && alike(10).abs_diff(4) <= 2,
                "{shifts:?}"
            );
        }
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
