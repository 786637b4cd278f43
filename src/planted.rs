//! Small networks with a known truth, for the unit tests.

use crate::linalg::{Matrix, Sparse};
use crate::model::{Data, Model, Posterior, TermDesign, special::sigmoid};
use crate::network::Graph;
use crate::random::{Purpose, normal, stream};
use crate::updated;
use rand::RngExt;
use std::sync::Arc;

/// Each pair is linked with its own probability.
pub fn graph_from(nodes: usize, seed: u64, probability: impl Fn(usize, usize) -> f64) -> Graph {
    let rng = &mut stream(seed, Purpose::Simulation, 7);
    let pairs = (0..nodes).flat_map(|i| (0..i).map(move |j| (i, j)));
    let edges = pairs.filter(|&(i, j)| rng.random::<f64>() < probability(i, j));
    Graph::new(nodes, edges.map(|(i, j)| (i as u32, j as u32)).collect()).unwrap()
}

/// Node i is in block i mod `count`. A share `inside` of the edges is confined to a block, the rest
/// fall anywhere, and degrees are log-normal.
pub fn blocks(nodes: usize, count: usize, degree: f64, inside: f64, seed: u64) -> Graph {
    let rng = &mut stream(seed, Purpose::Simulation, 8);
    let weights: Vec<f64> =
        (0..nodes).map(|_| (0.5 * f64::from(normal(rng)) - 0.125).exp()).collect();
    graph_from(nodes, seed, |i, j| {
        let affinity = 1.0 - inside + inside * count as f64 * f64::from(i % count == j % count);
        weights[i] * weights[j] * affinity * degree / nodes as f64
    })
}

/// Standard normal columns, of which the first `informative` are shifted by the node's block.
pub fn covariates(
    nodes: usize,
    columns: usize,
    informative: usize,
    count: usize,
    seed: u64,
) -> Sparse {
    let rng = &mut stream(seed, Purpose::Simulation, 9);
    let shift = |i: usize, k: usize| 2.0 * f32::from(k < informative && i % count == k % count);
    Sparse::from_dense(&Matrix::from_fn(nodes, columns, |i, k| normal(rng) + shift(i, k)).centred())
}

/// A posterior that is sure of normal positions and effects, and a graph drawn from it.
pub fn latent(nodes: usize, dim: usize, intercept: f32, seed: u64) -> (Posterior, Graph) {
    let rng = &mut stream(seed, Purpose::Simulation, 10);
    let posterior = updated!(Posterior {
        intercept,
        effects: (0..nodes).map(|_| 0.3 * normal(rng)).collect(),
        ..Posterior::sure_of(Matrix::normal(nodes, dim, 0.7, rng))
    });
    let graph = graph_from(nodes, seed, |i, j| sigmoid(posterior.logit(i, j).mean.into()));
    (posterior, graph)
}

/// The default model, with no links across.
pub fn plain<'a>(
    data: &'a Data,
    covariates: &'a Sparse,
    terms: &'a Arc<TermDesign>,
    dim: usize,
) -> Model<'a> {
    Model {
        data,
        covariates,
        terms,
        term_covariates: None,
        dim,
        disassortative: false,
        node_scale: None,
        effects: true,
        distance: true,
        power: 1.0,
    }
}
