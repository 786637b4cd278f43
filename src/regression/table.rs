//! The table of the terms, in the covariates' own units.

use super::curvature;
use crate::model::draws::{Trace, interval};
use crate::model::{Posterior, REACH, TermDesign};
use crate::network::{Ties, WeightScale};
use serde::{Deserialize, Serialize};

/// One row of `terms.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TermEstimate {
    /// As it was written, with `:CATEGORY` if it has several.
    pub term: String,
    /// "links", whose estimates are log odds, or "weights", whose estimates are log weights.
    pub relation: String,
    /// The layer's name, which is empty in a network of one.
    pub layer: String,
    /// The posterior mean, for one unit of the covariate.
    pub estimate: f64,
    /// The posterior standard deviation.
    pub sd: f64,
    /// The lower end of a 90% interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
    /// From MCMC, the effective sample size.
    pub ess: Option<f64>,
    /// From MCMC, R-hat, which is near 1 if the chains agree.
    pub rhat: Option<f64>,
}

/// The rows, and the covariance of their estimates.
pub type Table = (Vec<TermEstimate>, Vec<Vec<f64>>);

impl TermEstimate {
    pub(crate) fn new(term: &str, ties: &Ties, relation: usize) -> Self {
        let layers = ties.layers.len();
        Self {
            term: term.to_owned(),
            relation: if relation < layers { "links" } else { "weights" }.into(),
            layer: ties.layers[relation % layers].name.clone(),
            estimate: 0.0,
            sd: 0.0,
            lower: 0.0,
            upper: 0.0,
            ess: None,
            rhat: None,
        }
    }

    /// The term, with its relation and its layer where those are not the usual.
    pub fn label(&self) -> String {
        let of_weights = if self.relation == "links" { "" } else { " [weights]" };
        let of_layer =
            if self.layer.is_empty() { String::new() } else { format!(" [{}]", self.layer) };
        format!("{}{of_layer}{of_weights}", self.term)
    }

    /// Its effect in words, if its interval leaves out zero.
    pub fn sentence(&self) -> Option<String> {
        let [ratio, lower, upper] = [self.estimate, self.lower, self.upper].map(|log| {
            let decimals = if log.abs() < 0.1 {
                3
            } else {
                (2.0 - log / std::f64::consts::LN_10).clamp(0.0, 6.0) as usize
                    + usize::from(log < 2.3)
            };
            format!("{:.decimals$}", log.exp())
        });
        let cause = match self.term.split('(').next() {
            Some("nodematch") => "a match",
            Some("mutual") => "a tie the other way",
            Some("nodefactor" | "nodeofactor" | "nodeifactor") => {
                "an end in this category, and not the first,"
            }
            _ => "one unit more",
        };
        let outcome = if self.relation == "links" { "the odds of a tie" } else { "the weight" };
        (self.lower > 0.0 || self.upper < 0.0).then(|| {
            format!(
                "{}: {cause} goes with {ratio} times {outcome} ({lower} to {upper}).",
                self.label()
            )
        })
    }
}

/// What each of a relation's coefficients is multiplied by, to be in the covariate's and the weights' own units.
pub fn units(
    design: &TermDesign,
    layers: usize,
    weight_scales: &[WeightScale],
    relation: usize,
) -> Vec<f64> {
    let of_weights = relation.checked_sub(layers).map_or(1.0, |layer| weight_scales[layer].sd);
    design.columns.iter().map(|column| of_weights / f64::from(column.scale)).collect()
}

/// After SVI, with normal intervals. The relations' estimates are taken as independent.
pub fn by_curvature(q: &Posterior, ties: &Ties) -> Table {
    let (design, coefficients) = (&q.regression.design, &q.regression.coefficients);
    let (width, mut rows, mut covariances) = (design.columns.len(), Vec::new(), Vec::new());
    for relation in 0..coefficients.len() {
        let units = units(design, ties.layers.len(), &q.weight_scales, relation);
        let (thetas, own_covariance) = curvature::estimates(q, ties, relation);
        for (k, own) in own_covariance.into_iter().enumerate() {
            let (estimate, sd) = (thetas[k] * units[k], own[k].sqrt() * units[k]);
            let (lower, upper) = (estimate - REACH * sd, estimate + REACH * sd);
            rows.push(TermEstimate {
                estimate,
                sd,
                lower,
                upper,
                ..TermEstimate::new(&design.columns[k].name, ties, relation)
            });
            let mut covariance = vec![0.0; width * coefficients.len()];
            (0..width).for_each(|other| {
                covariance[relation * width + other] = own[other] * units[k] * units[other]
            });
            covariances.push(covariance);
        }
    }
    (rows, covariances)
}

/// After MCMC, from the traces of these `rows`.
pub fn by_draws(mut rows: Vec<TermEstimate>, traces: &[Trace]) -> Table {
    let mut centred = Vec::new();
    for (row, trace) in rows.iter_mut().zip(traces) {
        let mut values = trace.chains.concat();
        row.estimate =
            values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
        centred
            .push(values.iter().map(|&value| f64::from(value) - row.estimate).collect::<Vec<_>>());
        [row.lower, row.upper] = interval(&mut values);
    }
    let covariance = |a: &Vec<f64>, b: &Vec<f64>| {
        a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / (a.len() - 1) as f64
    };
    let covariances: Vec<Vec<f64>> =
        centred.iter().map(|a| centred.iter().map(|b| covariance(a, b)).collect()).collect();
    rows.iter_mut().enumerate().for_each(|(k, row)| row.sd = covariances[k][k].sqrt());
    (rows, covariances)
}
