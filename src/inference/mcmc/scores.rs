//! How well the draws predict the network.

use crate::model::draws::DrawnPairs;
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

pub fn leave_one_out(drawn: &DrawnPairs) -> LeaveOneOut {
    let (ties, n) = (drawn.seen, drawn.seen.node_count());
    let of_row = |at: usize| {
        let (index, i) = (at / n, at % n);
        let relation = drawn.moments.relation(index).relation;
        (if ties.is_directed() { 0 } else { i }..n).filter_map(move |j| {
            let value = f64::from(relation.value(ties, i, j)?);
            let density = |(eta, shape): (f32, &[f32])| {
                relation.likelihood.family().log_density(value, eta.into(), shape).exp()
                    / relation.scale.sd
            };
            Some(left_out(drawn.predictors(index, i, j, MOST_DRAWS).map(density)))
        })
    };
    let rows = (0..drawn.draws.unknowns.relations() * n).into_par_iter();
    let scores: Vec<f64> = rows.flat_map_iter(of_row).collect();
    let (count, log_score) = (scores.len(), scores.iter().sum::<f64>());
    let squares: f64 = scores.iter().map(|score| (score - log_score / count as f64).powi(2)).sum();
    LeaveOneOut { log_score, standard_error: squares.sqrt(), count }
}
