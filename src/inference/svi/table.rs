//! The table of the terms after SVI, with normal intervals.

use super::curvature::{self, Estimates};
use crate::inference::mcmc;
use crate::model::{Model, Posterior, Z_95};
use crate::network::Ties;
use crate::regression::table::{self, Table};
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

fn with_remedy(reason: &str, ties: &Ties) -> String {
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
        let (rows, units): (Vec<_>, Vec<f64>) =
            table::rows_of(own.relation, &q.regression.design, ties).into_iter().unzip();
        if rows.is_empty() {
            continue;
        }
        let Estimates { means, covariance, latent_variance } =
            curvature::estimates(model, q, ties, relation);
        let before = table.rows.len();
        for (k, mut row) in rows.into_iter().enumerate() {
            let sd = covariance[k][k].sqrt();
            let longest = LONGEST_STEP.max(LONGEST_STEP_IN_ERRORS * sd);
            // `mutual` is no theta, and its step is long whenever the arcs' predictors share much.
            let start = own.predictor.thetas.get(k).map_or(means[k], |&theta| theta.into());
            let step = means[k] - start;
            let reasons = [
                (step.abs() > longest, UNSETTLED),
                (has_few_ties || latent_variance > MOST_LATENT_VARIANCE, TOO_SPARSE),
            ];
            row.caution =
                reasons.iter().find(|reason| reason.0).map(|reason| with_remedy(reason.1, ties));
            (row.estimate, row.sd) =
                ((start + step.clamp(-longest, longest)) * units[k], sd * units[k]);
            (row.lower, row.upper) = (row.estimate - Z_95 * row.sd, row.estimate + Z_95 * row.sd);
            let own = covariance[k].iter().zip(&units).map(|(entry, unit)| entry * unit * units[k]);
            table.covariance.push(std::iter::repeat_n(0.0, before).chain(own).collect());
            table.rows.push(row);
        }
    }
    table.covariance.iter_mut().for_each(|row| row.resize(table.rows.len(), 0.0));
    table
}
