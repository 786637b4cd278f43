//! What the data or the fit show that makes a row of the table mislead.

use super::checks::{is_separated_by_mutual, non_edges, separating};
use super::table::{MUTUAL, TermEstimate};
use crate::config::LikelihoodChoice;
use crate::model::{Likelihood, PairPosterior, TermDesign};
use crate::network::{Pair, Ties};
use crate::setting::AS_POISSON;
use rayon::prelude::*;

/// Returned ties count as too many from this many standard errors, which chance gives to one network in 700.
const CLEAR: f64 = 3.0;
/// The non-edges on which their expected number is taken.
const MOST_NON_EDGES: u64 = 200_000;
/// A cap shows as a heap at the greatest degree: of at least this many nodes, and this share of those that name anyone.
/// Without one the greatest degree belongs to a node or two.
const FEWEST_AT_CAP: usize = 6;
const LEAST_SHARE_AT_CAP: f64 = 0.05;
/// A few may break the rule of a survey.
const AT_CAP_FOR_EACH_PAST: usize = 10;

/// A reason to doubt some rows.
pub struct Doubt {
    /// In full, for the warnings.
    pub warning: String,
    /// In brief, for each row that it touches.
    caution: String,
    layer: Option<String>,
    relation: &'static str,
    /// That of one row, or else all.
    term: Option<String>,
}

impl Doubt {
    fn of_links(ties: &Ties, layer: usize, warning: String, caution: &str) -> Self {
        let name = &ties.layers[layer].name;
        let of_layer =
            if name.is_empty() { String::new() } else { format!("in the layer {name:?}, ") };
        let relation =
            if ties.likelihood() == LikelihoodChoice::Lognormal { "links" } else { "weights" };
        Self {
            warning: of_layer + &warning,
            caution: caution.into(),
            layer: Some(name.clone()),
            relation,
            term: None,
        }
    }

    pub fn mark(&self, rows: &mut [TermEstimate]) {
        let is_touched = |row: &&mut TermEstimate| {
            row.relation == self.relation
                && self.layer.as_ref().is_none_or(|layer| *layer == row.layer)
                && self.term.as_ref().is_none_or(|term| *term == row.term)
        };
        rows.iter_mut().filter(is_touched).for_each(|row| row.add_caution(&self.caution));
    }
}

fn separations(design: &TermDesign, ties: &Ties, layer: usize, has_mutual: bool) -> Vec<Doubt> {
    let by_mutual = (has_mutual && is_separated_by_mutual(ties, layer)).then_some(MUTUAL);
    let doubt = |term: &str| Doubt {
        term: Some(term.to_owned()),
        ..Doubt::of_links(
            ties,
            layer,
            format!(
                "the term {term} separates ties from non-ties, so the data bound it on one side at most, and if it is of few pairs they say next to nothing; its estimate is mostly the prior's"
            ),
            "it separates ties from non-ties, so its size is the prior's; merge its category with another, or remove it",
        )
    };
    separating(design, ties, layer).into_iter().chain(by_mutual).map(doubt).collect()
}

/// The degree at which nodes heap up short of every possible partner, with hardly any past it, and the nodes that have it.
fn heap(degrees: impl Iterator<Item = usize> + Clone, partners: usize) -> Option<(usize, usize)> {
    let mut counts = vec![0; degrees.clone().max()? + 1];
    degrees.for_each(|degree| counts[degree] += 1);
    let (naming, mut past) = (counts[1..].iter().sum::<usize>(), 0);
    (1..counts.len()).rev().find_map(|degree| {
        let at_cap = counts[degree];
        let is_heap = at_cap >= FEWEST_AT_CAP.max(AT_CAP_FOR_EACH_PAST * past)
            && at_cap as f64 >= LEAST_SHARE_AT_CAP * naming as f64
            && at_cap > counts[degree - 1];
        past += at_cap;
        (is_heap && degree < partners).then_some((degree, at_cap))
    })
}

fn cap(ties: &Ties, layer: usize) -> Option<Doubt> {
    let (lists, n) = (ties.layers[layer].lists(0), ties.node_count());
    let (greatest, nodes) = match ties.sides() {
        _ if !ties.has_zeros() => None,
        Some(sides) => (0..2).find_map(|side| {
            heap(
                sides.members(side).iter().map(|&i| lists.of(i as usize).len()),
                sides.members(1 - side).len(),
            )
        }),
        None => heap((0..n).map(|i| lists.of(i).len()), n - 1).filter(|_| ties.is_directed()),
    }?;
    Some(Doubt::of_links(
        ties,
        layer,
        format!(
            "{nodes} nodes name exactly {greatest} others and hardly any names more, as under a cap on nominations; the model then takes ties that could not be named for absent ones, which shrinks the senders' terms most; compare receivers and pairs, and read no sender's term as its effect"
        ),
        "the nominations seem capped, which shrinks the terms, and those of senders most",
    ))
}

fn counts_as_weights(ties: &Ties) -> Option<Doubt> {
    let is_plain = ties.likelihood() == LikelihoodChoice::Lognormal
        && ties.is_weighted()
        && !ties.has_equal_weights();
    (is_plain && ties.edges().all(|(_, weight)| weight.fract() == 0.0)).then(|| Doubt {
        warning: format!("every weight is a whole number, and they were fitted as log-normal weights given a link, whose coefficients are no rate ratios; if they are counts use {AS_POISSON} or negbin, and if ratings, ordinal"),
        caution: "the weights look like counts or ratings, and this is no rate ratio; choose their likelihood".into(),
        layer: None,
        relation: "weights",
        term: None,
    })
}

/// Those that need no fit.
pub fn of_data(design: &TermDesign, ties: &Ties, has_mutual: bool) -> Vec<Doubt> {
    let of_layer = |layer: usize| {
        separations(design, ties, layer, has_mutual).into_iter().chain(cap(ties, layer))
    };
    (0..ties.layers.len()).flat_map(of_layer).chain(counts_as_weights(ties)).collect()
}

/// The score test of `mutual`: the products of the residuals of a pair's two arcs, summed, over their standard error.
fn reciprocity_score(q: &dyn PairPosterior, ties: &Ties, layer: usize) -> f64 {
    let own = q.moments().relation(layer);
    let (others, stands_for) = non_edges(ties, layer, MOST_NON_EDGES);
    let edges = ties.layers[layer].edges().map(|ends| (ends, 1.0));
    let arcs: Vec<((u32, u32), f64)> =
        edges.chain(others.into_iter().map(|ends| (ends, stands_for))).collect();
    let of_arc = |&((i, j), weight): &((u32, u32), f64)| {
        let residual = |source: u32, target: u32| {
            let is_there = ties.state(Pair { layer: layer as u32, source, target })?;
            let chance = own.tie_probability(q.eta(layer, source as usize, target as usize));
            Some((f64::from(is_there) - chance, chance * (1.0 - chance)))
        };
        let Some((forth, back)) = residual(i, j).zip(residual(j, i)) else { return [0.0; 2] };
        // A pair with one tie is taken by that arc, and any other is met by both of its arcs.
        let share = match (forth.0 > 0.0, back.0 > 0.0) {
            (true, false) => 1.0,
            (false, true) => 0.0,
            _ => 0.5,
        };
        [forth.0 * back.0, forth.1 * back.1].map(|product| product * weight * share)
    };
    let parts: Vec<[f64; 2]> = arcs.par_iter().map(of_arc).collect();
    let [score, variance] = [0, 1].map(|k| parts.iter().map(|part| part[k]).sum::<f64>());
    // With few returned ties expected, a count of them has a long tail, so one is added to its variance.
    score / (variance + 1.0).sqrt()
}

/// A doubt for each layer whose ties are returned more often than a fit without `mutual` expects.
pub fn of_reciprocity(q: &dyn PairPosterior, ties: &Ties) -> Vec<Doubt> {
    let likelihood = q.moments().first_relation.likelihood;
    if !ties.is_directed() || likelihood == Likelihood::Reciprocal || !likelihood.has_zeros() {
        return Vec::new();
    }
    let remedy = if likelihood.is_binary() {
        "add the term mutual"
    } else {
        "check them on the links alone, with the term mutual"
    };
    let doubt = |layer: usize| {
        let warning = format!(
            "ties are returned more often than the model expects, so the terms may be too large and their intervals too narrow; {remedy}"
        );
        Doubt::of_links(
            ties,
            layer,
            warning,
            &format!("ties are returned, so its interval is too narrow; {remedy}"),
        )
    };
    (0..ties.layers.len())
        .filter(|&layer| reciprocity_score(q, ties, layer) > CLEAR)
        .map(doubt)
        .collect()
}

/// One doubt for the links of each layer.
pub fn of_every_layer(ties: &Ties, caution: &str) -> Vec<Doubt> {
    (0..ties.layers.len())
        .map(|layer| Doubt::of_links(ties, layer, caution.to_owned(), caution))
        .collect()
}
