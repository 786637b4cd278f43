//! Batches of node pairs whose weighted sum stands in for the likelihood of all pairs.

use super::batch::Batch;
use calsm_model::config::Scheme;
use calsm_model::model::{Data, Half, Observed};
use calsm_model::network::{NON_EDGE, NonEdges};
use calsm_model::random::{Purpose, Stream, key, stream};
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// A small graph gets this many non-edges a step whatever it asks for, since they cost nothing.
const FEWEST_NON_EDGES: usize = 8192;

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
    data: &'a Data,
    sampling: Sampling,
    /// For the minibatches, which only the paper's model takes.
    non_edges: NonEdges<'a>,
    edges: Vec<(u32, u32)>,
    /// Whether a minibatch is wanted grouped by node, which is then done ahead and in parallel.
    pub groups_ahead: bool,
}

impl<'a> Sampler<'a> {
    pub fn new(data: &'a Data, sampling: Sampling) -> Self {
        let graph = &data.graph;
        let edges =
            if sampling.scheme == Scheme::Cyclic { Vec::new() } else { graph.edges().collect() };
        Self { data, sampling, non_edges: NonEdges::new(graph), edges, groups_ahead: false }
    }

    pub fn steps_an_epoch(&self) -> usize {
        self.edges.len().div_ceil(self.sampling.batch).max(1)
    }

    /// Calls `take(step, batches)` on one sweep of the edges, with a batch for each pass. Steps count on from epoch to epoch.
    pub fn epoch(&self, epoch: usize, mut take: impl FnMut(u64, &[Batch])) {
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
            parts
                .iter()
                .zip(&batches)
                .for_each(|(part, batch)| take(part.0, std::slice::from_ref(batch)));
        }
    }

    pub fn first_step(&self) -> Vec<Batch> {
        let mut first = None;
        self.epoch(0, |_, batch| _ = first.get_or_insert_with(|| batch.to_vec()));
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
            anchors.iter().map(|&anchor| self.data.graph.neighbours(anchor as usize)[0]).max(),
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
        let graph = &self.data.graph;
        let batch = Batch {
            nodes: graph.node_count(),
            drawn,
            listed: OnceLock::new(),
            values: Arc::default(),
            shifts: Vec::new(),
            sides: None,
            directed: false,
            edge_weight: self.edges.len() as f32 / edges.len() as f32,
            marked_weight: (graph.non_edge_count() as f64 / non_edges.max(1) as f64) as f32,
            shift_weight: 0.0,
            noise_key: self.noise_key(step),
        };
        if self.groups_ahead {
            batch.listed();
        }
        batch
    }

    /// Every edge, and the pairs that a few shifts make. All the shifts together would make every pair
    /// once, so one drawn from each of some equal strata gives an unbiased sum.
    ///
    /// A shift fixes the sum of two nodes' numbers, and not their difference. Nodes are often numbered by
    /// their groups, and one difference then pairs all of them within their groups, or none. Most steps
    /// would see no near non-edge and a few nothing else, the clip would mute those few, and the
    /// positions would run apart.
    fn cyclic(&self, step: u64) -> Vec<Batch> {
        let rng = &mut stream(self.sampling.seed, Purpose::Batch, step);
        let (nodes, sides) = (self.data.graph.node_count(), &self.data.sides);
        let all_shifts = sides.as_ref().map_or(nodes, |sides| sides.period());
        let of = |observed: &Observed| {
            let (relation, shifts) = (&observed.relation, self.shifts(observed, rng));
            let batch = |half: &Half| Batch {
                nodes,
                drawn: Vec::new(),
                listed: half.lists.clone().into(),
                values: half.values.clone(),
                shifts: shifts.clone(),
                sides: sides.clone(),
                directed: self.data.is_directed(),
                edge_weight: relation.power,
                marked_weight: 0.0,
                shift_weight: relation.power
                    * (all_shifts as f64 / shifts.len().max(1) as f64) as f32,
                noise_key: self.noise_key(step),
            };
            observed.halves.iter().map(batch).collect::<Vec<_>>()
        };
        self.data.relations.iter().flat_map(of).collect()
    }

    fn shifts(&self, observed: &Observed, rng: &mut Stream) -> Vec<u32> {
        let relation = &observed.relation;
        if !relation.likelihood.has_zeros() {
            return Vec::new();
        }
        let n = self.data.graph.node_count();
        // A layer that counts for less needs fewer, though never fewer than it has edges.
        let asked = (self.sampling.negatives as f64 * f64::from(relation.power)).max(1.0)
            * observed.frequencies.edges;
        let wanted = (asked as usize).max(FEWEST_NON_EDGES) / observed.halves.len();
        let (period, count) = match &self.data.sides {
            // Each pair is met from both its ends.
            None => (n, 2 * wanted.div_ceil(n)),
            Some(sides) => (sides.period(), wanted.div_ceil(n - sides.period())),
        };
        let mut shifts: Vec<u32> = if count >= period {
            (0..period as u32).collect()
        } else {
            spread(period as f64, count, rng).collect()
        };
        shifts.sort_unstable();
        shifts
    }
}

/// One whole number from each of `count` equal strata of `0..length`. Each is uniform in its stratum,
/// but they lie a stride apart that has no small factor. So where node i's kind is i mod 2 or mod 10,
/// each step still meets every kind equally.
fn spread(length: f64, count: usize, rng: &mut Stream) -> impl Iterator<Item = u32> + use<> {
    let stratum = length / count as f64;
    let stride = (stratum.ceil() as u64..)
        .find(|q| [2, 3, 5, 7].iter().all(|p| q % p != 0))
        .unwrap_or(1) as f64;
    let first = rng.random::<f64>() * stratum;
    (0..count).map(move |r| (r as f64 * stratum + (first + r as f64 * stride) % stratum) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::Term;
    use crate::problem::{Problem, kind};
    use calsm_model::model::Relation;
    use calsm_model::network::{Graph, Ties};

    /// A hub, a path, and isolated nodes.
    fn uneven(n: u32) -> Graph {
        Graph::new(n as usize, (1..n / 2).flat_map(|i| [(0, i), (i, i + 1)]).collect()).unwrap()
    }

    /// The mean estimate of a sum over pairs, over the exact sum.
    fn bias_of(ties: &Ties, scheme: Scheme, epochs: usize) -> f64 {
        let n = ties.node_count() as u32;
        let term = |(i, j): (u32, u32), edge: bool| {
            f64::from(i * j % 7 + i + 2 * j) * if edge { 3.0 } else { 1.0 }
        };
        let all = (0..n)
            .flat_map(|i| (0..n).map(move |j| (i, j)))
            .filter(|(i, j)| i < j || ties.is_directed());
        let seen = all.filter(|&pair| ties.has_edge(pair.into()) || ties.is_non_edge(pair.into()));
        let exact: f64 = seen.map(|pair| term(pair, ties.has_edge(pair.into()))).sum();
        let data = Data::new(ties, &[Relation::PLAIN]);
        let sampler = Sampler::new(&data, Sampling { scheme, batch: 7, negatives: 5, seed: 1 });
        let mut total = 0.0;
        for epoch in 0..epochs {
            sampler.epoch(epoch, |_, batches| {
                for Term { ends, weight, value } in batches[0].terms() {
                    assert_eq!(value == 1.0, ties.has_edge(ends.into()));
                    total += term(ends, value == 1.0) * f64::from(weight);
                }
            });
        }
        total / (epochs * sampler.steps_an_epoch()) as f64 / exact
    }

    fn bias(graph: &Graph, scheme: Scheme, epochs: usize) -> f64 {
        bias_of(&graph.clone().into(), scheme, epochs)
    }

    #[test]
    fn the_cyclic_scheme_is_unbiased_with_directions_sides_and_gaps() {
        use kind::*;
        for kinds in [DIRECTED, TWO_MODE, DIRECTED | TWO_MODE | UNOBSERVED, UNOBSERVED] {
            for (nodes, epochs, tolerance) in [(30, 1, 1e-6), (400, 200, 0.003)] {
                let ties = Problem::of_kind(kinds, nodes, nodes, 0, 0, 0).ties;
                assert!(
                    (bias_of(&ties, Scheme::Cyclic, epochs) - 1.0).abs() < tolerance,
                    "{kinds:b}, {nodes} nodes"
                );
            }
        }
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
    fn each_step_meets_its_share_of_alike_pairs_however_the_nodes_are_numbered() {
        let n = 20_000;
        let ring = Graph::new(n as usize, (0..n).map(|i| (i, (i + 1) % n)).collect()).unwrap();
        let ring = Data::new(&ring.into(), &[Relation::PLAIN]);
        let sampler = Sampler::new(
            &ring,
            Sampling { scheme: Scheme::Cyclic, batch: 1, negatives: 5, seed: 0 },
        );
        let (in_turn, in_runs) = (|i: u32| i % 10, |i: u32| i / 400);
        for (group, share) in [(in_turn as fn(u32) -> u32, 0.1), (in_runs, 0.02)] {
            for step in 0..30 {
                let mut pairs = sampler.cyclic(step).remove(0).terms();
                pairs.retain(|term| term.value == 0.0);
                let alike = pairs.iter().filter(|term| group(term.ends.0) == group(term.ends.1));
                let seen = alike.count() as f64 / pairs.len() as f64;
                assert!((seen / share - 1.0).abs() < 0.25, "step {step}: {seen}");
            }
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
