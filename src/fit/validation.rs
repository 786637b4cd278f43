//! Scoring a trial fit on the pairs that were set aside.

use crate::analysis::metrics::LinkScores;
use crate::model::PairPosterior;
use crate::model::special::sigmoid;
use crate::network::{Pair, Split, Ties};
use rayon::prelude::*;
use std::f64::consts::LN_2;

/// No pair's probability is scored as nearer than this to 0 or 1, so that no one pair decides.
const LEAST_PROBABILITY: f64 = 1e-3;
/// The validation edges that are scored. More would add only time.
const MOST_SCORED: usize = 30_000;

/// The places of the pairs that count: of each layer, the share that its likelihood counts for.
fn counted(pairs: &[Pair], powers: &[f32]) -> Vec<usize> {
    let mut owed = vec![0.0; powers.len()];
    let counts = |&at: &usize| {
        let layer = pairs[at].layer as usize;
        owed[layer] = owed[layer] % 1.0 + powers[layer];
        owed[layer] >= 1.0
    };
    (0..pairs.len()).filter(counts).take(MOST_SCORED).collect()
}

/// The log predictive density of an edge's value, given that it is an edge.
fn value_score(q: &dyn PairPosterior, pair: Pair, weight: f32) -> f64 {
    let index = q.moments().weights_of(pair.layer as usize).unwrap_or(pair.layer as usize);
    let (own, eta) =
        (q.moments().relation(index), q.eta(index, pair.source as usize, pair.target as usize));
    let value = own.relation.value_of_edge(weight).into();
    let log_density = own.family().log_predictive_density(value, eta, own.shape);
    if own.relation.likelihood.has_zeros() {
        return log_density - own.tie_probability(eta).max(f64::MIN_POSITIVE).ln();
    }
    // A standardised value is set against the standard normal.
    (log_density - own.family().log_density(value, 0.0, &[1.0]) - LN_2).max(LEAST_PROBABILITY.ln())
}

/// The log score of each pair and of each value given its edge; and the AUC. For links, weights and real values, that of a fit which knows
/// nothing is -log 2.
pub fn score(
    q: &dyn PairPosterior,
    split: &Split,
    whole: &Ties,
    powers: &[f32],
) -> (Vec<f64>, f64) {
    let log_odds: Vec<f64> = (0..powers.len()).map(|layer| whole.log_odds(layer)).collect();
    // Edges and non-edges are equally common here, so the layer's own odds are divided out.
    let excess_log_odds = |Pair { layer, source, target }: Pair| {
        let eta = q.eta(layer as usize, source as usize, target as usize);
        let p = q.moments().relation(layer as usize).tie_probability(eta).min(1.0 - f64::EPSILON);
        (p / (1.0 - p)).ln() - log_odds[layer as usize]
    };
    let [edges, non_edges]: [Vec<f64>; 2] = [&split.edges, &split.non_edges].map(|pairs| {
        counted(pairs, powers).par_iter().map(|&at| excess_log_odds(pairs[at])).collect()
    });
    let truths =
        edges.iter().copied().chain(non_edges.iter().map(|x| -x)).filter(|_| !non_edges.is_empty());
    let mut scores: Vec<f64> =
        truths.map(|x| sigmoid(x).clamp(LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY).ln()).collect();

    if whole.is_weighted() {
        let of_edge = |&at: &usize| value_score(q, split.edges[at], split.weights[at]);
        scores.par_extend(counted(&split.edges, powers).par_iter().map(of_edge));
    }
    let is_ranked = !edges.is_empty() && !non_edges.is_empty();
    (scores, if is_ranked { LinkScores::new(&edges, &non_edges).auc } else { 0.5 })
}
