//! Several fits of one network, side by side on how well they predict the same pairs.

use super::answers::Fit;
use super::folds;
use crate::analysis::predictive::{self, LeaveOneOut, observed_pairs};
use crate::config::{LikelihoodChoice, McmcConfig};
use crate::error::{Error, Result};
use crate::inference::Observer;
use crate::inference::mcmc::can_sample;
use crate::network::Pair;
use crate::setting::UNOBSERVED;
use crate::text::aligned;
use std::fmt;

/// One fit's row of a comparison.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ScoredFit {
    /// What the caller calls it.
    pub name: String,
    /// Its score. Higher is better.
    pub score: LeaveOneOut,
    /// That less the best fit's, and so zero or under.
    pub difference: f64,
    /// The standard error of that, pair by pair.
    pub difference_error: f64,
}

/// Some fits, the best first.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitComparison {
    /// One for each.
    pub rows: Vec<ScoredFit>,
}

/// A pair by what two fits share: its layer's name, and its nodes' ranks among the ids.
type Key<'a> = (&'a str, u32, u32);

/// What was observed of each of a fit's pairs, in an order that does not depend on the fit, with its place in the fit's own.
fn observations(fit: &Fit) -> Vec<(Key<'_>, [Option<f64>; 2], usize)> {
    let (ties, ranks) = (fit.seen(), folds::ranks(&fit.ids));
    let ratings = ties.rating_scores();
    let value = |pair: Pair| {
        let weight = match ties.weight(pair) {
            Some(_)
                if ties.has_equal_weights() && ties.likelihood() == LikelihoodChoice::Lognormal =>
            {
                1.0
            }
            Some(weight) => weight,
            None => ties.is_non_edge(pair).then_some(0.0).filter(|_| ties.has_zeros())?,
        };
        Some(ratings.get(weight as usize).copied().unwrap_or(weight.into()))
    };
    let of_pair = |(place, pair): (usize, Pair)| {
        let pair = if ranks[pair.source as usize] < ranks[pair.target as usize] {
            pair
        } else {
            pair.reversed()
        };
        let key = (
            ties.layers[pair.layer as usize].name.as_str(),
            ranks[pair.source as usize],
            ranks[pair.target as usize],
        );
        (key, [value(pair), value(pair.reversed())], place)
    };
    let mut all: Vec<_> =
        observed_pairs(&fit.posterior, ties).into_iter().enumerate().map(of_pair).collect();
    all.sort_by_key(|own| own.0);
    all
}

/// What a fit's score is the log of. Scores of two kinds cannot be compared.
fn kind_of_score(fit: &Fit) -> &'static str {
    match fit.ties.likelihood() {
        LikelihoodChoice::Normal => "densities of real values",
        LikelihoodChoice::Lognormal if fit.ties.is_weighted() && !fit.ties.has_equal_weights() => {
            "densities of log weights"
        }
        _ => "probabilities",
    }
}

/// For each fit, the places of its pairs in the order that all share. Fits of other pairs or values are refused.
fn aligned_pairs(fits: &[(String, &Fit)]) -> Result<Vec<Vec<usize>>> {
    let (first_name, first) = &fits[0];
    let sorted_ids = |fit: &Fit| {
        let mut ids = fit.ids.clone();
        ids.sort_unstable();
        ids
    };
    if let Some((name, _)) = fits.iter().find(|own| !can_sample(own.1.seen())) {
        return Err(Error::invalid(format!(
            "{name} has too many pairs to score each; fit with links.holdout and one seed, and compare the scores on those edges"
        )));
    }
    let wanted = observations(first);
    let places = |(name, fit): &(String, &Fit)| {
        let own = observations(fit);
        let has_same_pairs = own.iter().map(|own| own.0).eq(wanted.iter().map(|own| own.0));
        let fault = match () {
            () if sorted_ids(fit) != sorted_ids(first) => "they are of different nodes; fit one network".to_owned(),
            () if fit.ties.is_directed() != first.ties.is_directed() => "only one has directions, so they are of different pairs; read the network alike for both".to_owned(),
            () if !has_same_pairs => format!(
                "they are over different pairs, {} and {}, as where a term lacks values; fill those in, or name the same pairs with {UNOBSERVED} in both",
                wanted.len(),
                own.len()
            ),
            () if kind_of_score(fit) != kind_of_score(first) => {
                format!("one is scored by {} and the other by {}; give both likelihoods of one kind", kind_of_score(first), kind_of_score(fit))
            }
            () if !own.iter().map(|own| own.1).eq(wanted.iter().map(|own| own.1)) => {
                "their pairs have different ties, values or gaps; fit one network".to_owned()
            }
            () => return Ok(own.into_iter().map(|own| own.2).collect()),
        };
        Err(Error::invalid(format!("{first_name} and {name} cannot be compared: {fault}")))
    };
    fits.iter().map(places).collect()
}

/// Compares named fits of one network by how well each predicts pairs that it has not seen. If all are by MCMC and
/// pass the check of their Pareto k, each pair is left out in turn. Else every fit is refitted on the same folds.
pub fn compare_fits(fits: &[(String, &Fit)], observer: &mut dyn Observer) -> Result<FitComparison> {
    if fits.len() < 2 {
        return Err(Error::invalid("a comparison needs two fits or more; give another"));
    }
    let places = aligned_pairs(fits)?;
    let by_draws = |own: &(String, &Fit)| predictive::leave_one_out(&own.1.posterior, own.1.seen());
    let by_draws: Vec<_> = fits.iter().map(by_draws).collect();
    let are_sound = by_draws.iter().all(|own| own.as_ref().is_some_and(|own| own.1.passes_check()));
    let asked = fits.iter().map(|own| own.1.config.mcmc.folds).max().filter(|&folds| folds > 0);
    let count = asked.unwrap_or(McmcConfig::default().folds);
    let mut scored = Vec::new();
    for (((name, fit), by_draws), places) in fits.iter().zip(by_draws).zip(places) {
        let high = by_draws.as_ref().map_or(0, |own| own.1.high_pareto_k);
        let has_folds = fit.summary.leave_one_out.is_some_and(|own| own.folds == Some(count))
            && fit.fold_scores.len() == places.len();
        let scores = match by_draws {
            Some((scores, _)) if are_sound => scores,
            _ if has_folds => fit.fold_scores.clone(),
            _ => folds::scores(fit, count, observer)?,
        };
        let scores: Vec<f64> = places.into_iter().map(|place| scores[place]).collect();
        scored.push((name, LeaveOneOut::new(&scores, high, (!are_sound).then_some(count)), scores));
    }
    scored.sort_by(|a, b| b.1.log_score.total_cmp(&a.1.log_score));
    let row = |(name, score, scores): &(&String, LeaveOneOut, Vec<f64>)| {
        let differences: Vec<f64> =
            scores.iter().zip(&scored[0].2).map(|(own, best)| own - best).collect();
        let (difference, difference_error) = predictive::total(&differences);
        ScoredFit { name: (*name).clone(), score: *score, difference, difference_error }
    };
    Ok(FitComparison { rows: scored.iter().map(row).collect() })
}

impl fmt::Display for FitComparison {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let header = ["fit", "log score", "standard error", "difference", "its standard error"]
            .map(String::from)
            .to_vec();
        let line = |row: &ScoredFit| {
            let figures = [
                row.score.log_score,
                row.score.standard_error,
                row.difference,
                row.difference_error,
            ];
            [row.name.clone()]
                .into_iter()
                .chain(figures.map(|figure| format!("{figure:.1}")))
                .collect()
        };
        out.write_str(&aligned(
            &[header].into_iter().chain(self.rows.iter().map(line)).collect::<Vec<_>>(),
        ))?;
        let Some(LeaveOneOut { count, folds, .. }) = self.rows.first().map(|row| row.score) else {
            return Ok(());
        };
        let how = folds.map_or("one at a time".into(), |folds| format!("in {folds} folds"));
        writeln!(
            out,
            "The {count} pairs were left out {how}. Higher is better, and a difference under 4, or under two of its standard errors, is no clear one."
        )
    }
}
