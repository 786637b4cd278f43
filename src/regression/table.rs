//! The table of the terms, in the covariates' own units.

use crate::config::LikelihoodChoice;
use crate::model::draws::{Trace, interval};
use crate::model::{Likelihood, Relation, TermDesign};
use crate::network::Ties;
use serde::{Deserialize, Serialize};

/// One row of `terms.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TermEstimate {
    /// As it was written, with `:CATEGORY` if it has several.
    pub term: String,
    /// "links", whose estimates are log odds, or "weights", whose estimates are on the scale of `likelihood`:
    /// log weights, log rate ratios, log odds ratios of a higher rating, or the values' own units.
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
    /// Why this row may mislead, and the remedy, if it may.
    #[serde(default)]
    pub caution: Option<String>,
    /// How the network's weights arise.
    #[serde(default)]
    pub likelihood: LikelihoodChoice,
}

/// The rows, and the covariance of their estimates.
#[derive(Default)]
pub struct Table {
    pub rows: Vec<TermEstimate>,
    pub covariance: Vec<Vec<f64>>,
}

impl TermEstimate {
    pub(crate) fn new(term: &str, ties: &Ties, relation: &Relation) -> Self {
        Self {
            term: term.to_owned(),
            relation: if relation.likelihood.is_binary() { "links" } else { "weights" }.into(),
            layer: ties.layers[relation.layer].name.clone(),
            estimate: 0.0,
            sd: 0.0,
            lower: 0.0,
            upper: 0.0,
            ess: None,
            rhat: None,
            caution: None,
            likelihood: ties.likelihood(),
        }
    }

    /// The term, with its relation and its layer where those are not the usual.
    pub fn label(&self) -> String {
        let is_apart = self.relation == "weights" && self.likelihood == LikelihoodChoice::Lognormal;
        let of_weights = if is_apart { " [weights]" } else { "" };
        let of_layer =
            if self.layer.is_empty() { String::new() } else { format!(" [{}]", self.layer) };
        format!("{}{of_layer}{of_weights}", self.term)
    }

    /// Its caution in a sentence, if it has one.
    pub fn warning(&self) -> Option<String> {
        self.caution.as_ref().map(|caution| format!("Caution, {}: {caution}.", self.label()))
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
        let times = |outcome: &str| format!("{ratio} times {outcome} ({lower} to {upper})");
        let effect = match self.likelihood {
            LikelihoodChoice::Poisson | LikelihoodChoice::Negbin => {
                format!("{ratio} times the expected count (a rate ratio; {lower} to {upper})")
            }
            LikelihoodChoice::Ordinal => times("the odds of a higher rating"),
            LikelihoodChoice::Normal => {
                let decimals = (2.0 - self.sd.log10()).clamp(0.0, 9.0) as usize;
                let Self { estimate, lower, upper, .. } = self;
                format!(
                    "a change of {estimate:+.decimals$} in the value ({lower:+.decimals$} to {upper:+.decimals$})"
                )
            }
            _ if self.relation == "links" => times("the odds of a tie"),
            _ => times("the weight"),
        };
        (self.lower > 0.0 || self.upper < 0.0)
            .then(|| format!("{}: {cause} goes with {effect}.", self.label()))
    }
}

/// A relation's rows, as yet without figures: its terms, and then `mutual`. Each comes with what its unknown is
/// multiplied by, to be in the covariate's and the values' own units.
pub fn rows_of(relation: &Relation, design: &TermDesign, ties: &Ties) -> Vec<(TermEstimate, f64)> {
    let terms = design
        .columns
        .iter()
        .map(|column| (column.name.as_str(), relation.scale.sd / f64::from(column.scale)));
    let mutual = (relation.likelihood == Likelihood::Reciprocal).then_some(("mutual", 1.0));
    terms
        .chain(mutual)
        .map(|(name, unit)| (TermEstimate::new(name, ties, relation), unit))
        .collect()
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
    Table { rows, covariance: covariances }
}
