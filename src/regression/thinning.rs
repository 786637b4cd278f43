//! The network as it would be without its terms, in which the communities that remain are sought.

use crate::error::Result;
use crate::model::Posterior;
use crate::model::special::sigmoid;
use crate::network::{Pair, Ties};
use crate::random::{Purpose, stream};
use rand::RngExt;

/// Edges are thinned down to what the terms give the least favoured of them, bar this share. Going all the way
/// would let one odd edge take nearly all the others.
const SPARED: f64 = 0.1;

/// Each edge is kept with the chance that it would be there if the terms favoured no pair, and its weight loses
/// their part. Terms that are sums over the two ends only set degrees, which make no communities.
pub fn beyond_terms(q: &Posterior, ties: &Ties) -> Result<Ties> {
    let (regression, layers) = (&q.regression, ties.layers.len());
    let favour = |relation: usize, Pair { source, target, .. }: Pair| -> f64 {
        let thetas = regression.coefficients.get(relation).into_iter().flatten();
        let terms = regression
            .design
            .values(source as usize, target as usize)
            .zip(thetas)
            .zip(&regression.design.columns);
        terms
            .filter(|(_, column)| !column.form.is_additive())
            .map(|((value, theta), _)| f64::from(value * theta))
            .sum()
    };
    let mut favours = vec![Vec::new(); layers];
    ties.edges()
        .for_each(|(pair, _)| favours[pair.layer as usize].push(favour(pair.layer as usize, pair)));
    let least = |mut own: Vec<f64>| {
        own.sort_by(f64::total_cmp);
        own.get((SPARED * own.len() as f64) as usize).copied().unwrap_or(0.0)
    };
    let least: Vec<f64> = favours.into_iter().map(least).collect();
    let rng = &mut stream(0, Purpose::Terms, u64::MAX);
    let thinned = |(pair, weight): (Pair, f32)| {
        let layer = pair.layer as usize;
        let eta =
            f64::from(q.independent_eta(layer, pair.source as usize, pair.target as usize).mean);
        let chance = sigmoid(eta - favour(layer, pair) + least[layer]) / sigmoid(eta);
        let factor = q
            .weight_scales
            .get(layer)
            .map_or(1.0, |scale| (-scale.sd * favour(layers + layer, pair)).exp());
        (rng.random::<f64>() < chance)
            .then_some((pair, (weight * factor as f32).clamp(f32::MIN_POSITIVE, f32::MAX)))
    };
    Ties::new(ties.node_count(), ties.edges().filter_map(thinned).collect(), ties.kind())
}
