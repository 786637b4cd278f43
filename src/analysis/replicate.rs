//! The statistics by which networks that were drawn from a fit are set beside the real one.

use crate::network::{Graph, Ties};
use crate::random::{Purpose, stream, subset};
use std::collections::VecDeque;

/// The nodes from which distances are measured.
const MOST_ROOTS: usize = 300;

/// The quantiles of a distribution of values that are given: every twentieth.
const QUANTILES: usize = 20;

/// Two distributions that describe the values of a network's edges, each by its quantiles at 0, 0.05, ..., 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ValueStatistics {
    /// Of the edges' weights, counts, ratings or real values.
    pub values: Vec<f64>,
    /// Of their sums at each node.
    pub strengths: Vec<f64>,
}

impl ValueStatistics {
    /// Of a network with weights of any kind.
    pub fn of(ties: &Ties) -> Self {
        let quantiles = |mut values: Vec<f64>| {
            values.sort_unstable_by(f64::total_cmp);
            let at = |k: usize| {
                values.get(k * values.len().saturating_sub(1) / QUANTILES).copied().unwrap_or(0.0)
            };
            (0..=QUANTILES).map(at).collect()
        };
        let (mut values, mut strengths) = (Vec::new(), vec![0.0; ties.node_count()]);
        for (pair, weight) in ties.given_edges() {
            values.push(weight.into());
            strengths[pair.source as usize] += f64::from(weight);
            strengths[pair.target as usize] += f64::from(weight);
        }
        Self { values: quantiles(values), strengths: quantiles(strengths) }
    }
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
        let (truth, graph) = crate::planted::latent(400, 2, -3.0, 0);
        let expected: f64 = (0..400)
            .flat_map(|i| (0..i).map(move |j| (i, j)))
            .map(|(i, j)| truth.probability(i, j))
            .sum();
        let eta = |relation: usize, i: usize, j: usize| truth.independent_eta(relation, i, j);
        let edges = crate::model::draw_network(&truth, eta, &[&[]], &graph.into(), 1);
        assert!((edges.len() as f64 - expected).abs() < 3.0 * expected.sqrt());
    }
}
