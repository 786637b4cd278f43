//! What an edge's weight may be under each likelihood, and what it stands for.

use super::{Kind, Pair, Ties};
use crate::config::LikelihoodChoice;
use crate::error::{Error, Result};

/// A scale from 0 to 20 fits. Anything finer is better taken as numbers.
pub const MOST_RATINGS: usize = 21;

/// Why an edge cannot have this weight, if it cannot. `ratings` is their number.
pub fn fault_of_value(
    likelihood: LikelihoodChoice,
    ratings: usize,
    weight: f32,
) -> Option<&'static str> {
    let is_positive = weight > 0.0 && weight.is_finite();
    let is_count = is_positive && weight.fract() == 0.0;
    let (is_sound, fault) = match likelihood {
        LikelihoodChoice::Lognormal => (is_positive, "is not a positive number"),
        LikelihoodChoice::Poisson | LikelihoodChoice::Negbin => (is_count, "is not a count"),
        LikelihoodChoice::Ordinal => {
            (is_count && weight < ratings as f32, "is not the place of a rating above the lowest")
        }
        LikelihoodChoice::Normal => (weight.is_finite(), "is not a finite number"),
    };
    (!is_sound).then_some(fault)
}

/// The number that each rating stands for: itself if all are numbers, and else its place, from 0.
pub fn rating_scores(ratings: &[String]) -> Vec<f64> {
    let number = |rating: &String| rating.parse().ok().filter(|number: &f64| number.is_finite());
    let numbers: Option<Vec<f64>> = ratings.iter().map(number).collect();
    numbers.unwrap_or_else(|| (0..ratings.len()).map(|place| place as f64).collect())
}

pub(super) fn check_kind(kind: &Kind) -> Result<()> {
    let ratings = kind.ratings.len();
    if kind.likelihood == LikelihoodChoice::Ordinal && !(2..=MOST_RATINGS).contains(&ratings) {
        return Err(Error::invalid(format!(
            "an ordinal network has from 2 to {MOST_RATINGS} ratings, and this has {ratings}; name them all, the lowest first"
        )));
    }
    if kind.likelihood == LikelihoodChoice::Normal && kind.signed {
        return Err(Error::invalid(
            "real values have signs of their own, so a network of them has no layers of foes; give those as negative weights",
        ));
    }
    Ok(())
}

/// Makes one edge of each run of equal pairs. Returns a pair whose values differ and cannot be added, if any does.
pub(super) fn merge_repeats(
    edges: &mut Vec<(Pair, f32)>,
    likelihood: LikelihoodChoice,
) -> Option<Pair> {
    let mut clash = None;
    edges.dedup_by(|next, kept| {
        if next.0 == kept.0 && likelihood.adds_repeats() {
            kept.1 = (kept.1 + next.1).min(f32::MAX);
        } else if next.0 == kept.0 && next.1 != kept.1 {
            clash = Some(kept.0);
        }
        next.0 == kept.0
    });
    clash
}

impl Ties {
    /// What the weights are.
    pub fn likelihood(&self) -> LikelihoodChoice {
        self.likelihood
    }

    /// The ratings of an ordinal network, from the lowest. An edge's weight is its rating's place here.
    pub fn ratings(&self) -> &[String] {
        &self.ratings
    }

    /// Whether a pair that has no edge, and is not listed as unobserved, was observed.
    #[doc(hidden)]
    pub fn has_zeros(&self) -> bool {
        self.likelihood != LikelihoodChoice::Normal
    }

    #[doc(hidden)]
    pub fn rating_scores(&self) -> Vec<f64> {
        rating_scores(&self.ratings)
    }

    /// Every edge with its weight as it was given, which for a rating is its number.
    #[doc(hidden)]
    pub fn given_edges(&self) -> impl Iterator<Item = (Pair, f32)> + '_ {
        let scores = self.rating_scores();
        self.edges().map(move |(pair, weight)| {
            (pair, scores.get(weight as usize).map_or(weight, |&score| score as f32))
        })
    }
}
