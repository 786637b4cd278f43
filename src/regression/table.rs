//! The table of the terms, in the covariates' own units.

use crate::config::LikelihoodChoice;
use crate::model::draws::{Trace, interval};
use crate::model::terms::TermColumn;
use crate::model::{Likelihood, Relation, TermDesign};
use crate::network::Ties;
use serde::{Deserialize, Serialize};

/// The rows that are no column of w.
pub const INTERCEPT: &str = "edges";
pub const MUTUAL: &str = "mutual";

/// An effect of one unit is put in words unless its log is outside this range, where it would read as none or as infinite.
const READABLE: std::ops::Range<f64> = 0.01..5.0;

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
    /// The category that it is set against, if it is of one.
    #[serde(default)]
    pub baseline: Option<String>,
    /// From MCMC, the effective sample size of the ends of its interval.
    #[serde(default)]
    pub tail_ess: Option<f64>,
    /// The standard deviation of its covariate over the pairs, or half the step of one with two values.
    #[serde(default)]
    pub covariate_sd: Option<f64>,
    /// If the fit allowed for hidden groups, the estimate that it had with positions independent of the terms.
    #[serde(default)]
    pub if_independent: Option<f64>,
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
            baseline: None,
            tail_ess: None,
            covariate_sd: None,
            if_independent: None,
        }
    }

    pub(crate) fn add_caution(&mut self, caution: &str) {
        let earlier = self.caution.take().map(|earlier| earlier + ". Also, ").unwrap_or_default();
        self.caution = Some(earlier + caution);
    }

    /// The decimals that show its standard deviation to two or three digits.
    pub(crate) fn decimals(&self) -> usize {
        (2.0 - self.sd.log10()).clamp(3.0, 20.0) as usize
    }

    /// The change of its covariate that is put in words: one unit, or else the power of ten nearest to its spread.
    fn step(&self) -> f64 {
        let is_ratio = self.likelihood != LikelihoodChoice::Normal;
        let spread =
            self.covariate_sd.filter(|_| is_ratio && !READABLE.contains(&self.estimate.abs()));
        spread.map_or(1.0, |sd| 10f64.powi((2.0 * sd).log10().floor() as i32))
    }

    fn cause(&self) -> String {
        let is_interaction = self.term.rsplit_once(':').is_some_and(|(_, last)| last.contains('('))
            || self.term.matches("):").count() > 1;
        match (self.term.split('(').next().unwrap_or_default(), &self.baseline) {
            (MUTUAL, _) => "a tie the other way".into(),
            ("nodematch", _) if !is_interaction => "a match".into(),
            ("nodemix" | "edgecov", Some(baseline)) if !is_interaction => {
                format!("a pair of this kind, against {baseline},")
            }
            (name, baseline) if name.ends_with("factor") && !is_interaction => {
                format!(
                    "an end in this category, against {},",
                    baseline.as_deref().unwrap_or("the first")
                )
            }
            _ if self.step() == 1.0 => "one unit more".into(),
            _ => format!("{} more", self.step()),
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

    /// Whether its interval leaves out zero.
    pub fn excludes_zero(&self) -> bool {
        self.lower > 0.0 || self.upper < 0.0
    }

    /// Its effect in words, if its interval leaves out zero and it is not the intercept.
    pub fn sentence(&self) -> Option<String> {
        let [ratio, lower, upper] = [self.estimate, self.lower, self.upper].map(|of_one| {
            let log = of_one * self.step();
            let decimals = if log.abs() < 0.1 {
                (2.0 - (self.estimate * self.step()).abs().log10()).clamp(3.0, 9.0) as usize
            } else {
                (2.0 - log / std::f64::consts::LN_10).clamp(0.0, 6.0) as usize
                    + usize::from(log < 2.3)
            };
            format!("{:.decimals$}", log.exp())
        });
        let cause = self.cause();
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
        (self.term != INTERCEPT && self.excludes_zero())
            .then(|| format!("{}: {cause} goes with {effect}.", self.label()))
    }
}

/// A row as yet without figures, and how they follow from a relation's coefficients. Those are theta, the intercept,
/// and then `mutual` if the relation has it.
pub struct Row {
    pub estimate: TermEstimate,
    /// Some coefficients, each with what it is multiplied by to be in the covariate's and the values' own units.
    pub weights: Vec<(usize, f64)>,
    pub constant: f64,
}

/// A relation's rows: the intercept if it was asked for, its terms but for the offsets, and then `mutual`.
pub fn rows_of(relation: &Relation, design: &TermDesign, ties: &Ties) -> Vec<Row> {
    let (unit, count) = (relation.scale.sd, design.columns.len());
    let named = |name: &str| TermEstimate::new(name, ties, relation);
    // The model's own is at the columns' centres, and the table's where they are zero.
    let intercept = design.shows_intercept.then(|| {
        let at_zero = |column: &TermColumn| {
            -unit * (f64::from(column.centre) + column.shift) / f64::from(column.scale)
        };
        let weights = design.columns.iter().map(at_zero).chain([unit]).enumerate().collect();
        Row { estimate: named(INTERCEPT), weights, constant: relation.scale.centre }
    });
    let of_column = |(k, column): (usize, &TermColumn)| Row {
        estimate: TermEstimate {
            baseline: column.baseline.clone(),
            covariate_sd: Some(column.scale.into()),
            ..named(&column.name)
        },
        weights: vec![(k, unit / f64::from(column.scale))],
        constant: 0.0,
    };
    let terms = design
        .columns
        .iter()
        .enumerate()
        .filter(|(_, column)| column.offset.is_none())
        .map(of_column);
    let mutual = (relation.likelihood == Likelihood::Reciprocal).then(|| Row {
        estimate: named(MUTUAL),
        weights: vec![(count + 1, 1.0)],
        constant: 0.0,
    });
    intercept.into_iter().chain(terms).chain(mutual).collect()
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
