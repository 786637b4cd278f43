//! What the draws say of the whole network: how well they predict it, and others like it.

use crate::model::draws::{Sampled, log_odds_given};
use crate::model::special::sigmoid;
use crate::network::{Pair, Ties};
use crate::random::{Purpose, key, normal, stream};
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The draws on which a score is taken.
const MOST_DRAWS: usize = 400;

/// How well each observed pair is predicted from all the others. It compares two fits of one network.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaveOneOut {
    /// The sum of the logs of the predictive probabilities, and of the weights' densities. Higher is better.
    pub log_score: f64,
    /// Its standard error. That of the difference between two fits is smaller.
    pub standard_error: f64,
    /// The pairs and weights that it is over.
    pub count: usize,
}

/// The log predictive density of one observation without it, from its density in each draw, by truncated
/// importance sampling (Ionides, 2008).
fn left_out(densities: impl Iterator<Item = f64>) -> f64 {
    let densities: Vec<f64> =
        densities.map(|density| density.max(f64::MIN_POSITIVE.sqrt())).collect();
    let cap = densities.iter().map(|density| density.recip()).sum::<f64>()
        / (densities.len() as f64).sqrt();
    let weights = || densities.iter().map(|density| density.recip().min(cap));
    (weights().zip(&densities).map(|(weight, density)| weight * density).sum::<f64>()
        / weights().sum::<f64>())
    .ln()
}

pub fn leave_one_out(sampled: &Sampled) -> LeaveOneOut {
    let (ties, unknowns) = (sampled.seen, &sampled.draws.unknowns);
    let n = ties.node_count();
    let of_links = |at: usize| {
        let (layer, i) = (at / n, at % n);
        let pairs = (if ties.is_directed() { 0 } else { i }..n).map(move |j| Pair {
            layer: layer as u32,
            source: i as u32,
            target: j as u32,
        });
        pairs.filter(|&pair| ties.has_edge(pair) || ties.is_non_edge(pair)).map(move |pair| {
            let sign = if ties.has_edge(pair) { 1.0 } else { -1.0 };
            left_out(
                sampled
                    .predictors(layer, i, pair.target as usize, MOST_DRAWS)
                    .into_iter()
                    .map(|eta| sigmoid(sign * f64::from(eta))),
            )
        })
    };
    let mut scores: Vec<f64> =
        (0..unknowns.layers * n).into_par_iter().flat_map_iter(of_links).collect();
    for (Pair { layer, source, target }, weight) in ties.edges().filter(|_| unknowns.weighted) {
        let (relation, scale) =
            (unknowns.layers + layer as usize, sampled.moments.weight_scales[layer as usize]);
        let noises = sampled
            .draws
            .some(MOST_DRAWS)
            .map(|draw| f64::from(draw[unknowns.relation(relation).extra]));
        let density = |(eta, noise): (f32, f64)| {
            (-f64::from(scale.standardised(weight) - eta).powi(2) / noise / 2.0).exp()
                / (std::f64::consts::TAU * noise).sqrt()
                / scale.sd
        };
        scores.push(left_out(
            sampled
                .predictors(relation, source as usize, target as usize, MOST_DRAWS)
                .into_iter()
                .zip(noises)
                .map(density),
        ));
    }
    let (count, log_score) = (scores.len(), scores.iter().sum::<f64>());
    let squares: f64 = scores.iter().map(|score| (score - log_score / count as f64).powi(2)).sum();
    LeaveOneOut { log_score, standard_error: squares.sqrt(), count }
}

/// The edges of a network like this one, from one draw of the unknowns.
pub fn simulate(sampled: &Sampled, like: &Ties, seed: u64) -> Vec<(Pair, f32)> {
    let (unknowns, design) = (&sampled.draws.unknowns, &sampled.moments.regression.design);
    let rng = &mut stream(key(seed, Purpose::Simulation, 13), Purpose::Simulation, 0);
    let Some(draw) = sampled.draws.each().nth(rng.random_range(0..sampled.draws.each().len()))
    else {
        return Vec::new();
    };
    let eta = |relation: usize, i: usize, j: usize| {
        f64::from(unknowns.etas([draw].into_iter(), design, (relation, i, j))[0])
    };
    let mut edges = Vec::new();
    let pairs = (0..unknowns.nodes)
        .flat_map(|j| (0..j).map(move |i| (i, j)))
        .filter(|&(i, j)| like.could_link(i, j));
    for (layer, (i, j)) in
        (0..unknowns.layers).flat_map(|layer| pairs.clone().map(move |pair| (layer, pair)))
    {
        let mutual =
            if unknowns.mutual { draw[unknowns.relation(layer).extra].into() } else { 0.0 };
        let mut reverse = None;
        for &(i, j) in &[(i, j), (j, i)][..unknowns.halves()] {
            let back = if unknowns.mutual { eta(layer, j, i) } else { 0.0 };
            let is_linked = rng.random::<f64>()
                < sigmoid(log_odds_given(eta(layer, i, j), back, mutual, reverse));
            reverse = Some(is_linked);
            if is_linked && !like.is_unobserved(i as u32, j as u32) {
                let weights = unknowns.layers + layer;
                let deviation = unknowns.weighted.then(|| {
                    eta(weights, i, j)
                        + f64::from(draw[unknowns.relation(weights).extra].sqrt() * normal(rng))
                });
                let log_weight = sampled
                    .moments
                    .weight_scales
                    .get(layer)
                    .map_or(0.0, |scale| scale.centre + scale.sd * deviation.unwrap_or(0.0));
                edges.push((
                    Pair { layer: layer as u32, source: i as u32, target: j as u32 },
                    (log_weight.exp() as f32).clamp(f32::MIN_POSITIVE, f32::MAX),
                ));
            }
        }
    }
    edges
}
