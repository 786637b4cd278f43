//! Drawing a network from the model.

use super::likelihood::reciprocal::log_odds_given;
use super::{Likelihood, Logit, Posterior};
use crate::network::{Pair, Ties};
use crate::random::{Purpose, Stream, key, normal, stream};
use rayon::prelude::*;

/// The edges of a network with the observed pairs of `like`, and the relations of `q`. `eta(relation, i, j)` is drawn
/// anew for each pair if it has a variance, and `shapes` has one for each relation.
pub fn draw_network(
    q: &Posterior,
    eta: impl Fn(usize, usize, usize) -> Logit + Sync,
    shapes: &[&[f32]],
    like: &Ties,
    seed: u64,
) -> Vec<(Pair, f32)> {
    let n = like.node_count();
    let draw_eta = |relation: usize, pair: Pair, rng: &mut Stream| {
        eta(relation, pair.source as usize, pair.target as usize).at(normal(rng).into())
    };
    // The weight of a value that a relation draws.
    let draw = |index: usize, eta: f64, rng: &mut Stream| {
        let relation = q.relation(index).relation;
        relation.scale.weight(relation.likelihood.family().draw(eta, shapes[index], rng))
    };
    let row = |at: usize| {
        let (layer, i) = (at / n, at % n);
        let likelihood = q.relation(layer).relation.likelihood;
        let rng = &mut stream(key(seed, Purpose::Simulation, 11), Purpose::Simulation, at as u64);
        let mut edges = Vec::new();
        for j in (i + 1..n).filter(|&j| like.could_link(i, j)) {
            let forth = Pair { layer: layer as u32, source: i as u32, target: j as u32 };
            let arcs = &[forth, forth.reversed()][..like.halves()];
            let etas =
                [0, 1].map(|arc| arcs.get(arc).map_or(0.0, |&pair| draw_eta(layer, pair, rng)));
            let mut reverse = None;
            for (arc, &pair) in arcs.iter().enumerate() {
                let eta = match likelihood {
                    Likelihood::Reciprocal => {
                        log_odds_given(etas[arc], etas[1 - arc], shapes[layer][0].into(), reverse)
                    }
                    _ => etas[arc],
                };
                let weight = draw(layer, eta, rng);
                let is_edge = weight != 0.0 || !likelihood.has_zeros();
                reverse = Some(is_edge);
                if is_edge && like.state(pair).is_some() {
                    let of_weights = |index: usize| draw(index, draw_eta(index, pair, rng), rng);
                    edges.push((pair, q.weights_of(layer).map_or(weight, of_weights)));
                }
            }
        }
        edges
    };
    (0..like.layers.len() * n).into_par_iter().flat_map_iter(row).collect()
}
