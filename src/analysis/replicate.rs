//! Networks drawn from a fit, and the statistics by which they are set beside the real one.

use crate::model::PairPosterior;
use crate::network::{Graph, Pair, Ties};
use crate::random::{Purpose, key, normal, stream, subset};
use rand::RngExt;
use rayon::prelude::*;
use std::collections::VecDeque;

/// The nodes from which distances are measured.
const MOST_ROOTS: usize = 300;

/// Each observed pair is linked, on its own, with the model's probability.
pub fn draw(q: &dyn PairPosterior, like: &Ties, seed: u64) -> Vec<(Pair, f32)> {
    let n = like.node_count();
    let row = |at: usize| {
        let (layer, i) = (at / n, at % n);
        let rng = &mut stream(key(seed, Purpose::Simulation, 11), Purpose::Simulation, at as u64);
        let mut edges = Vec::new();
        for j in (if like.is_directed() { 0 } else { i }..n).filter(|&j| like.could_link(i, j)) {
            let (eta, chance) = (q.eta(layer, i, j), rng.random::<f64>());
            // The mean odds bound the probability, and are far cheaper.
            if chance < f64::from(eta.log_mean_odds()).exp()
                && chance < eta.probability()
                && !like.is_unobserved(i as u32, j as u32)
            {
                let weight = q.moments().weight_scales.get(layer).map_or(1.0, |scale| {
                    let log = q.log_weight(layer, i, j);
                    (scale.centre
                        + scale.sd * f64::from(log.mean + log.variance.sqrt() * normal(rng)))
                    .exp()
                });
                edges.push((
                    Pair { layer: layer as u32, source: i as u32, target: j as u32 },
                    (weight as f32).clamp(f32::MIN_POSITIVE, f32::MAX),
                ));
            }
        }
        edges
    };
    (0..like.layers.len() * n).into_par_iter().flat_map_iter(row).collect()
}

/// Three distributions that describe a graph. Entry k of each is the share whose value is k.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GraphStatistics {
    /// Of the nodes' degrees.
    pub degrees: Vec<f64>,
    /// Of the neighbours that an edge's ends share.
    pub shared_partners: Vec<f64>,
    /// Of the distances between pairs, from up to 300 nodes. Entry 0 is the share that no path joins.
    pub distances: Vec<f64>,
}

fn shares(values: impl Iterator<Item = usize>) -> Vec<f64> {
    let mut counts = Vec::new();
    for value in values {
        counts.resize(counts.len().max(value + 1), 0.0);
        counts[value] += 1.0;
    }
    let total: f64 = counts.iter().sum();
    counts.into_iter().map(|count| count / total).collect()
}

/// The distance to each other node, or 0 where there is no path.
fn distances_from(graph: &Graph, root: usize) -> Vec<usize> {
    let (mut distances, mut waiting) = (vec![0; graph.node_count()], VecDeque::from([root]));
    while let Some(i) = waiting.pop_front() {
        for j in graph.neighbours(i).iter().map(|&j| j as usize) {
            if j != root && distances[j] == 0 {
                distances[j] = distances[i] + 1;
                waiting.push_back(j);
            }
        }
    }
    distances.remove(root);
    distances
}

impl GraphStatistics {
    /// Counts a graph.
    pub fn of(graph: &Graph) -> Self {
        let shared = |(i, j): (u32, u32)| {
            graph.neighbours(i as usize).iter().filter(|&&k| graph.has_edge(j, k)).count()
        };
        let roots = subset(graph.node_count(), MOST_ROOTS, &mut stream(0, Purpose::Sample, 9));
        Self {
            degrees: shares((0..graph.node_count()).map(|i| graph.degree(i))),
            shared_partners: shares(graph.edges().map(shared)),
            distances: shares(roots.into_iter().flat_map(|root| distances_from(graph, root))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_triangle_with_a_tail_and_a_loner_is_counted_as_by_hand() {
        let found =
            GraphStatistics::of(&Graph::new(5, vec![(0, 1), (1, 2), (0, 2), (2, 3)]).unwrap());
        assert_eq!(
            (found.degrees, found.shared_partners, found.distances),
            (vec![0.2, 0.2, 0.4, 0.2], vec![0.25, 0.75], vec![0.4, 0.4, 0.2])
        );
    }

    #[test]
    fn a_drawn_network_has_the_edges_that_the_model_expects() {
        let (truth, graph) = crate::analysis::planted::latent(400, 2, -3.0, 0);
        let expected: f64 = (0..400)
            .flat_map(|i| (0..i).map(move |j| (i, j)))
            .map(|(i, j)| truth.probability(i, j))
            .sum();
        assert!(
            (draw(&&truth, &graph.into(), 1).len() as f64 - expected).abs() < 3.0 * expected.sqrt()
        );
    }
}
