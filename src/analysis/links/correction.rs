//! A correction to the model's link odds, learnt on validation edges.
//!
//! Real networks close triangles and follow shared words more than an inner product of a few
//! dimensions can say, and a mean-field posterior forgets how neighbours' positions covary. A
//! logistic regression on the model's odds and a few signs of those things mends both. It is used
//! only if it beats the model by more than BIC allows for chance, so where the model is true, the
//! posterior predictive probability stands as it is.

use super::evidence::{Evidence, SIGNS, Signs};
use super::logistic::Regression;
use crate::linalg::dot;
use crate::network::{Graph, NonEdges};
use crate::random::{Purpose, stream};
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

const FEWEST_EDGES: usize = 30;
const MOST_EDGES: usize = 20_000;
/// Non-edges count for this many times the edges while the ranking is learnt.
const RANKING_RATIO: f64 = 4.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    weights: Signs,
    /// The log odds are `level` at the score `knot`, with one slope below it and one above.
    knot: f32,
    level: f32,
    slopes: [f32; 2],
}

impl Correction {
    /// `evidence` is of a fit that saw `graph` without the `held_out` edges.
    pub fn learn(evidence: &Evidence, graph: &Graph, held_out: &[(u32, u32)], seed: u64) -> Option<Self> {
        let positives = held_out.len().min(MOST_EDGES);
        if positives < FEWEST_EDGES {
            return None;
        }
        let negatives = (30 * positives).clamp(20_000, 120_000).min(graph.non_edge_count() as usize);
        let (source, rng) = (NonEdges::new(graph), &mut stream(seed, Purpose::Sample, 2));
        let pairs: Vec<_> =
            held_out[..positives].iter().copied().chain((0..negatives).map_while(|_| source.pair(rng))).collect();
        let signs = evidence.signs(&pairs);
        // A sample with other odds than the network's shifts every logit by the log of their ratio.
        let offsets = |ratio: f64| vec![(-ratio.ln() - graph.log_odds()) as f32; pairs.len()];
        let ratio = negatives as f64 / positives as f64;

        let variance = |k: usize| {
            let mean = signs.iter().map(|row| f64::from(row[k])).sum::<f64>() / signs.len() as f64;
            signs.iter().map(|row| (f64::from(row[k]) - mean).powi(2)).sum::<f64>() / signs.len() as f64
        };
        let ranking = Regression {
            inputs: signs.as_flattened().to_vec(),
            offsets: offsets(RANKING_RATIO.min(ratio)),
            positives,
            negative_weights: vec![(RANKING_RATIO / ratio).min(1.0) as f32; negatives],
            // The prior is centred on the model as it stands.
            prior_mean: DVector::from_fn(SIGNS, |k, _| f64::from(k == 0)),
            prior_precision: DVector::from_fn(SIGNS, |k, _| variance(k) + 1e-3),
        };
        let (weights, _, gain) = ranking.solve();
        if gain < SIGNS as f64 * (positives as f64).ln() / 2.0 {
            return None;
        }
        let weights: Signs = std::array::from_fn(|k| weights[k] as f32);

        // That line ranks well but overshoots among the likeliest pairs, so it is bent once, on
        // all the non-edges at their full weight.
        let scores: Vec<f32> = signs.iter().map(|row| dot(row, &weights)).collect();
        let knot = *scores[..positives].to_vec().select_nth_unstable_by(positives / 3, f32::total_cmp).1;
        let bending = Regression {
            inputs: scores.iter().flat_map(|score| [1.0, (score - knot).min(0.0), (score - knot).max(0.0)]).collect(),
            offsets: offsets(ratio),
            positives,
            negative_weights: vec![1.0; negatives],
            prior_mean: DVector::from_vec(vec![knot.into(), 1.0, 1.0]),
            prior_precision: DVector::from_vec(vec![0.1, 4.0, 4.0]),
        };
        let (bend, ..) = bending.solve();
        Some(Self {
            weights,
            knot,
            level: bend[0] as f32,
            slopes: [bend[1].max(0.05) as f32, bend[2].max(0.05) as f32],
        })
    }

    pub fn log_odds(&self, signs: &Signs) -> f32 {
        let past = dot(signs, &self.weights) - self.knot;
        self.level + past * self.slopes[usize::from(past > 0.0)]
    }
}
