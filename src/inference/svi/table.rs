//! The table of the terms after SVI, with normal intervals.

use super::curvature::{self, Estimates};
use crate::inference::mcmc;
use crate::model::{Model, Posterior, Z_95};
use crate::network::Ties;
use crate::regression::table::{self, Row, Table};
use crate::setting::BY_MCMC;

/// Mean-field SVI learns too small a scale where the positions are in doubt, and the terms shrink with it. Past this
/// variance of a pair's eta, that is more than their standard errors allow for.
const MOST_LATENT_VARIANCE: f64 = 0.75;
/// With fewer ties a node that scale can fall to nothing, and the doubt with it, whatever the true scale is.
const FEWEST_TIES_A_NODE: usize = 4;
/// A Newton step is trusted while it moves eta by this much for a standard deviation of its column, or is within so
/// many standard errors. A longer one shows that SVI ended far from the peak, and is cut short.
const LONGEST_STEP: f64 = 0.25;
const LONGEST_STEP_IN_ERRORS: f64 = 3.0;

const TOO_SPARSE: &str =
    "nodes have too few ties for SVI, which may shrink this estimate and its interval";
const UNSETTLED: &str =
    "SVI did not settle on this estimate, as happens with very large or outlying counts";

pub fn with_remedy(reason: &str, ties: &Ties) -> String {
    match mcmc::can_sample(ties) {
        true => format!("{reason}; use {BY_MCMC}"),
        false => format!("{reason}; check it with {BY_MCMC} on a part of the network"),
    }
}

/// The relations' estimates are taken as independent.
pub fn by_curvature(model: Model, q: &Posterior, ties: &Ties) -> Table {
    let mut table = Table::default();
    let has_few_ties =
        ties.has_zeros() && 2 * ties.edge_count() < FEWEST_TIES_A_NODE * ties.node_count();
    for relation in 0..q.relation_count() {
        let own = q.relation(relation);
        let rows = table::rows_of(own.relation, &q.regression.design, ties);
        if rows.is_empty() {
            continue;
        }
        let Estimates { mut means, covariance, latent_variance } =
            curvature::estimates(model, q, ties, relation);
        // `mutual` is no theta, and its step is long whenever the arcs' predictors share much. Nor is the intercept.
        let mut is_unsettled = vec![false; means.len()];
        for (k, &theta) in own.predictor.thetas.iter().enumerate() {
            let longest = LONGEST_STEP.max(LONGEST_STEP_IN_ERRORS * covariance[k][k].sqrt());
            let step = if q.regression.design.columns[k].offset.is_some() {
                0.0
            } else {
                means[k] - f64::from(theta)
            };
            is_unsettled[k] = step.abs() > longest;
            means[k] = f64::from(theta) + step.clamp(-longest, longest);
        }
        let is_learnt = |k: usize| {
            q.regression.design.columns.get(k).is_none_or(|column| column.offset.is_none())
        };
        let between = |a: &Row, b: &Row| -> f64 {
            let pairs = a
                .weights
                .iter()
                .flat_map(|first| b.weights.iter().map(move |second| (first, second)));
            pairs
                .filter(|(a, _)| is_learnt(a.0))
                .map(|(&(k, a), &(l, b))| a * b * covariance[k][l])
                .sum()
        };
        let before = table.rows.len();
        for own in &rows {
            let mut row = own.estimate.clone();
            let reasons = [
                (own.weights.iter().any(|&(k, _)| is_unsettled[k]), UNSETTLED),
                (has_few_ties || latent_variance > MOST_LATENT_VARIANCE, TOO_SPARSE),
            ];
            row.caution =
                reasons.iter().find(|reason| reason.0).map(|reason| with_remedy(reason.1, ties));
            row.estimate = own.constant
                + own.weights.iter().map(|&(k, weight)| weight * means[k]).sum::<f64>();
            row.sd = between(own, own).sqrt();
            (row.lower, row.upper) = (row.estimate - Z_95 * row.sd, row.estimate + Z_95 * row.sd);
            let with_others = rows.iter().map(|other| between(own, other));
            table.covariance.push(std::iter::repeat_n(0.0, before).chain(with_others).collect());
            table.rows.push(row);
        }
    }
    table.covariance.iter_mut().for_each(|row| row.resize(table.rows.len(), 0.0));
    table
}
