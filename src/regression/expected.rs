//! What one relation's likelihood expects of its edges and of a sample of its other pairs, after SVI.

use super::checks::non_edges;
use crate::model::special::sigmoid;
use crate::model::{Logit, Posterior};
use crate::network::Ties;
use rayon::prelude::*;

/// The non-edges that are looked at for each edge, and in all.
const NON_EDGES_AN_EDGE: u64 = 100;
const MOST_NON_EDGES: u64 = 4_000_000;
/// Gauss and Hermite's rule of three points for a standard normal, each with its weight.
pub const QUADRATURE: [(f64, f64); 3] =
    [(-1.732_050_807_568_877, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877, 1.0 / 6.0)];

/// One pair's part in the expected log likelihood, times the pairs that it stands for.
#[derive(Clone, Copy)]
pub struct Expected {
    pub ends: (u32, u32),
    /// The slope in the mean of eta, and minus the second derivative.
    pub slope: f32,
    pub curvature: f32,
    /// The slopes in the mean and in the variance of eta, less those of the bound that SVI climbed.
    pub beyond_bound: [f32; 2],
    /// The variance of `slope` that comes from sampling the non-edges.
    pub noise: f32,
}

fn of_link(ends: (u32, u32), eta: Logit, is_edge: bool, stands_for: f64) -> Expected {
    let (mean, sd) = (f64::from(eta.mean), f64::from(eta.variance).sqrt());
    let (mut chance, mut curvature) = (0.0, 0.0);
    for (point, weight) in QUADRATURE {
        let p = sigmoid(mean + sd * point);
        chance += weight * p;
        curvature += weight * p * (1.0 - p);
    }
    let bound = sigmoid(eta.log_mean_odds().into());
    Expected {
        ends,
        slope: (stands_for * (f64::from(is_edge) - chance)) as f32,
        curvature: (stands_for * curvature) as f32,
        beyond_bound: [bound - chance, (bound - curvature) / 2.0].map(|x| (stands_for * x) as f32),
        noise: if stands_for > 1.0 { (stands_for * chance).powi(2) as f32 } else { 0.0 },
    }
}

pub fn pairs(q: &Posterior, ties: &Ties, relation: usize) -> Vec<Expected> {
    let layer = relation % ties.layers.len();
    let own = &ties.layers[layer];
    let eta = |(i, j): (u32, u32)| q.independent_eta(relation, i as usize, j as usize);
    if relation != layer {
        let precision = q.terms(relation).noise_variance.recip();
        let of_weight = |(ends, &weight): ((u32, u32), &f32)| Expected {
            ends,
            slope: precision * (q.weight_scales[layer].standardised(weight) - eta(ends).mean),
            curvature: precision,
            beyond_bound: [0.0; 2],
            noise: 0.0,
        };
        return own.edges().zip(own.weights.iter()).map(of_weight).collect();
    }
    let most = (NON_EDGES_AN_EDGE * own.edge_count() as u64).min(MOST_NON_EDGES);
    let (mut others, stands_for) = non_edges(ties, layer, most);
    others.par_sort_unstable();
    let mut pairs: Vec<_> = own.edges().map(|ends| of_link(ends, eta(ends), true, 1.0)).collect();
    pairs
        .par_extend(others.into_par_iter().map(|ends| of_link(ends, eta(ends), false, stands_for)));
    pairs
}
