//! The count, the rating or the real value that a pair would have.
//!
//! The model gives the distribution of the value given a tie. The chance of a tie comes from the caller, since the
//! link correction may have changed it.

use super::Weight;
use crate::model::likelihood::Predictive;
use crate::model::{Logit, RelationView, Z_95};
use crate::network::MOST_RATINGS;

/// The shares below the two ends of a 90% interval.
const ENDS: [f64; 2] = [0.05, 0.95];

/// The value of a pair if nothing is known of it, in the units of the input. A rating counts as its number, or if it is
/// a word as its place, from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Value {
    /// Its mean, with the chance of no tie allowed for.
    pub expected: f64,
    /// The lower end of a 90% interval for that mean.
    pub expected_lower: f64,
    /// The upper end.
    pub expected_upper: f64,
    /// The lower end of a 90% interval for the value itself.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
    chances: [f32; MOST_RATINGS],
    ratings: u8,
}

impl Value {
    /// The chance of each rating, from the lowest. It is empty for counts and real values.
    pub fn rating_probabilities(&self) -> &[f32] {
        &self.chances[..self.ratings.into()]
    }
}

/// What the model says of one pair.
pub struct Forecast<'a> {
    pub relation: RelationView<'a>,
    pub eta: Logit,
    /// The variance of eta that an interval should have.
    pub interval_variance: f32,
    /// The chance of a tie by the model alone, and after any correction.
    pub model_probability: f64,
    pub probability: f64,
    /// The number that each rating stands for.
    pub scores: &'a [f64],
}

impl Forecast<'_> {
    fn predictive(&self, eta: Logit) -> Predictive {
        self.relation.family().predictive(eta, self.relation.shape)
    }

    /// A value of the model in the units of the input.
    fn as_given(&self, value: f64) -> f64 {
        self.scores
            .get(value as usize)
            .copied()
            .unwrap_or(self.relation.relation.scale.restored(value))
    }

    /// How far the mean lies over the value of no tie.
    fn excess(&self, predictive: &Predictive) -> f64 {
        match predictive {
            Predictive::Normal { mean, .. } | Predictive::Count { mean, .. } => {
                self.as_given(*mean) - self.as_given(0.0)
            }
            Predictive::Ratings { at_least } => at_least
                .iter()
                .zip(self.scores.windows(2))
                .map(|(chance, step)| chance * (step[1] - step[0]))
                .sum(),
        }
    }

    /// The chance of a tie by the model. The ratings' own differs a little from that of MCMC's draws, and they must sum to it.
    fn chance_in(&self, predictive: &Predictive) -> f64 {
        match predictive {
            Predictive::Ratings { at_least } => at_least[0],
            _ => self.model_probability,
        }
    }

    /// The value given a tie, and the value if nothing is known.
    pub fn values(&self) -> (Weight, Value) {
        let (predictive, least) = (self.predictive(self.eta), self.as_given(0.0));
        // Every pair that is observed has a real value.
        let [model_chance, chance] = match self.relation.relation.likelihood.has_zeros() {
            true => [self.chance_in(&predictive).max(f64::MIN_POSITIVE), self.probability],
            false => [1.0; 2],
        };
        let excess_of_tie = self.excess(&predictive) / model_chance;
        let expected = least + chance * excess_of_tie;
        let [lower, upper] = ENDS.map(|share| self.as_given(predictive.quantile_of_edge(share)));
        let weight = Weight { expected: least + excess_of_tie, lower, upper };
        let [lower, upper] = ENDS.map(|share| match 1.0 - (1.0 - share) / chance {
            of_ties if of_ties > 0.0 => self.as_given(predictive.quantile_of_edge(of_ties)),
            _ => least,
        });
        let [below, above] = [-Z_95, Z_95].map(|z| {
            let known = Logit {
                mean: Logit { variance: self.interval_variance, ..self.eta }.at(z) as f32,
                variance: 0.0,
            };
            least + chance / model_chance * self.excess(&self.predictive(known))
        });
        let mut chances = [0.0; MOST_RATINGS];
        if let Predictive::Ratings { at_least } = &predictive {
            let reaching = |rank: usize| match rank {
                0 => 1.0,
                _ => at_least.get(rank - 1).map_or(0.0, |own| own / model_chance * chance),
            };
            chances =
                std::array::from_fn(|rank| (reaching(rank) - reaching(rank + 1)).max(0.0) as f32);
        }
        // Ratings may be numbered downward, and a skewed mean can lie past its 95th percentile.
        let value = Value {
            expected,
            expected_lower: below.min(above).min(expected),
            expected_upper: below.max(above).max(expected),
            lower: lower.min(upper),
            upper: lower.max(upper),
            chances,
            ratings: self.scores.len() as u8,
        };
        (
            Weight {
                lower: weight.lower.min(weight.upper),
                upper: weight.lower.max(weight.upper),
                ..weight
            },
            value,
        )
    }
}
