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

/// The log score of each pair and of each weight, which is -log 2 for a fit that knows nothing; and the AUC.
pub fn score(q: &dyn PairPosterior, split: &Split, whole: &Ties) -> (Vec<f64>, f64) {
    let powers = whole.powers();
    let log_odds: Vec<f64> = (0..powers.len()).map(|layer| whole.log_odds(layer)).collect();
    // Edges and non-edges are equally common here, so the layer's own odds are divided out.
    let excess_log_odds = |Pair { layer, source, target }: Pair| {
        let p = q.eta(layer as usize, source as usize, target as usize).probability();
        (p / (1.0 - p)).ln() - log_odds[layer as usize]
    };
    let [edges, non_edges]: [Vec<f64>; 2] = [&split.edges, &split.non_edges].map(|pairs| {
        counted(pairs, &powers).par_iter().map(|&at| excess_log_odds(pairs[at])).collect()
    });
    let truths =
        edges.iter().copied().chain(non_edges.iter().map(|x| -x)).filter(|_| !non_edges.is_empty());
    let mut scores: Vec<f64> =
        truths.map(|x| sigmoid(x).clamp(LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY).ln()).collect();

    let weight_score = |at: usize| {
        let Pair { layer, source, target } = split.edges[at];
        let truth = q.moments().weight_scales[layer as usize].standardised(split.weights[at]);
        let expected = q.log_weight(layer as usize, source as usize, target as usize);
        let gain = truth * truth
            - (truth - expected.mean).powi(2) / expected.variance
            - expected.variance.ln();
        (f64::from(gain) / 2.0 - LN_2).max(LEAST_PROBABILITY.ln())
    };
    if whole.is_weighted() {
        scores.extend(counted(&split.edges, &powers).into_iter().map(weight_score));
    }
    let is_ranked = !edges.is_empty() && !non_edges.is_empty();
    (scores, if is_ranked { LinkScores::new(&edges, &non_edges).auc } else { 0.5 })
}
