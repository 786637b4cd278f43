//! The network as it would be without its terms, in which the communities that remain are sought.

use crate::error::Result;
use crate::model::Posterior;

use crate::network::{Pair, Ties};
use crate::random::{Purpose, stream};

/// Edges are thinned down to what the terms give the least favoured of them, but for this share. Going all the way
/// would let one odd edge take nearly all the others.
const SPARED: f64 = 0.1;

/// Each edge is kept with the chance that it would be there if the terms favoured no pair, and its weight, count
/// or rating loses their part. Terms that are sums over the two ends only set degrees, which make no communities.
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
            .filter(|(_, column)| !column.is_additive())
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
        let mut lowered = |index: usize, drop: f64| {
            let own = q.relation(index);
            let eta = q.independent_eta(index, pair.source as usize, pair.target as usize).mean;
            let value = own.relation.value_of_edge(weight).into();
            own.relation.scale.weight(own.family().lowered(value, eta.into(), drop, own.shape, rng))
        };
        let layer = pair.layer as usize;
        let value = lowered(layer, favour(layer, pair) - least[layer]);
        let weight = q.weights_of(layer).map_or(value, |index| lowered(index, favour(index, pair)));
        (value != 0.0 || !ties.has_zeros()).then_some((pair, weight))
    };
    Ties::new(ties.node_count(), ties.edges().filter_map(thinned).collect(), ties.kind())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;
    use crate::model::terms::{Factor, Form, TermColumn};
    use crate::model::{Regression, Relation, TermDesign, draw_network};
    use calsm_svi::problem::{Problem, kind};

    const NODES: usize = 300;

    /// Over the pairs whose nodes are both even or both odd, and over the others: the sum of the values.
    fn sums(ties: &Ties) -> [f64; 2] {
        let mut sums = [0.0; 2];
        ties.edges().for_each(|(pair, weight)| {
            sums[(pair.source + pair.target) as usize % 2] += f64::from(weight)
        });
        sums
    }

    #[test]
    fn beyond_its_terms_a_network_of_any_likelihood_no_longer_follows_them() {
        for (kinds, shape) in [
            (0, vec![]),
            (kind::POISSON, vec![]),
            (kind::NEGBIN, vec![2.0]),
            (kind::ORDINAL, vec![0.5, 1.0, 2.0]),
        ] {
            let like = Problem::of_kind(kinds, NODES, 0, 0, 0, 0).ties;
            let column = TermColumn::new("parity", vec![Factor::new(Form::Match, 0)]);
            let nodes = (0..NODES).map(|i| (i % 2) as f32).collect();
            let design =
                TermDesign { columns: vec![column], nodes, width: 1, ..TermDesign::default() };
            let mut q = Posterior::sure_of(Matrix::zeros(NODES, 1));
            (q.intercept, q.first_relation, q.shape) =
                (-1.5, Relation::of_model(&like, false, false)[0], shape);
            q.regression = Regression { design: design.into(), coefficients: vec![vec![1.2]] };
            let edges = draw_network(&q, |_, i, j| q.logit(i, j), &[&q.shape], &like, 0);
            let ties = Ties::new(NODES, edges, like.kind()).unwrap();
            let ([alike, unlike], [left_alike, left_unlike]) =
                (sums(&ties), sums(&beyond_terms(&q, &ties).unwrap()));
            assert!(
                alike > 2.0 * unlike && left_unlike == unlike,
                "{kinds}: {left_unlike} of {unlike}"
            );
            assert!(
                (left_alike / unlike - 1.0).abs() < 0.07,
                "{kinds}: {left_alike} against {unlike}"
            );
        }
    }
}
