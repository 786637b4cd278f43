//! The model's relations: one for each layer's ties, and under the log-normal likelihood one more for each layer's
//! weights. Each has its likelihood, its power and the scale of its values.

use super::Likelihood;
use super::likelihood::Frequencies;
use crate::config::LikelihoodChoice;
use crate::network::{Pair, Ties};
use serde::{Deserialize, Serialize};

/// Equal values keep a standard deviation just over their rounding.
const LEAST_SD: f64 = 1e-4;

/// What a relation is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    /// A layer's pairs.
    Ties,
    /// The weights of its edges, given that they are edges.
    Weights,
}

/// From an edge's weight to the value that the likelihood sees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ValueScale {
    /// Whether the log is taken first.
    #[serde(default = "was_always_log")]
    pub is_log: bool,
    pub centre: f64,
    pub sd: f64,
}

/// Before format version 4, only log weights had a scale.
fn was_always_log() -> bool {
    true
}

impl ValueScale {
    pub const AS_GIVEN: Self = Self { is_log: false, centre: 0.0, sd: 1.0 };

    /// That which standardises a layer's weights, or their logs. Friends and foes share theirs.
    fn standardising(ties: &Ties, layer: usize, is_log: bool) -> Self {
        let signs = 1 + usize::from(ties.is_signed());
        let weights = ties.layers[layer / signs * signs..][..signs]
            .iter()
            .flat_map(|layer| layer.weights.iter());
        let values =
            weights.map(|&weight| if is_log { f64::from(weight).ln() } else { weight.into() });
        let count = values.clone().count().max(1) as f64;
        let centre = values.clone().sum::<f64>() / count;
        let sd = (values.map(|value| (value - centre).powi(2)).sum::<f64>() / count).sqrt();
        // Real values have units, which a fixed floor would not follow.
        let is_spread = sd > if is_log { LEAST_SD } else { 0.0 };
        Self { is_log, centre, sd: if is_spread { sd } else { LEAST_SD } }
    }

    pub fn standardised(self, weight: f32) -> f32 {
        let value = if self.is_log { f64::from(weight).ln() } else { weight.into() };
        ((value - self.centre) / self.sd) as f32
    }

    /// The inverse of that.
    pub fn restored(self, value: f64) -> f64 {
        let value = self.centre + self.sd * value;
        if self.is_log { value.exp() } else { value }
    }

    /// The same, as a weight that an edge can hold.
    pub fn weight(self, value: f64) -> f32 {
        let least = if self.is_log { f32::MIN_POSITIVE } else { f32::MIN };
        (self.restored(value) as f32).clamp(least, f32::MAX)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Relation {
    pub layer: usize,
    pub role: Role,
    pub likelihood: Likelihood,
    /// The power on its likelihood that keeps a dense layer from drowning a sparse one. `model.power` comes on top.
    pub power: f32,
    pub scale: ValueScale,
}

impl Relation {
    /// The paper's one relation.
    pub const PLAIN: Self = Self {
        layer: 0,
        role: Role::Ties,
        likelihood: Likelihood::Bernoulli,
        power: 1.0,
        scale: ValueScale::AS_GIVEN,
    };

    /// Those of a model of these ties: each layer's ties, and then each layer's weights if they are apart.
    pub fn of_model(ties: &Ties, has_mutual: bool, balances_layers: bool) -> Vec<Self> {
        let likelihood = Likelihood::of(ties, has_mutual);
        let powers = if balances_layers { ties.powers() } else { vec![1.0; ties.layers.len()] };
        Self::list(ties, likelihood, likelihood.is_binary() && ties.is_weighted(), &powers)
    }

    /// Any ties as links and their weights, which is how the tests and the communities see them.
    pub fn links_and_weights(ties: &Ties) -> Vec<Self> {
        let has_weights = match ties.likelihood() {
            LikelihoodChoice::Lognormal => ties.is_weighted(),
            _ => !ties.has_equal_weights(),
        };
        Self::list(ties, Likelihood::Bernoulli, has_weights, &ties.powers())
    }

    fn list(ties: &Ties, likelihood: Likelihood, has_weights: bool, powers: &[f32]) -> Vec<Self> {
        let of_ties = |(layer, &power): (usize, &f32)| Self {
            layer,
            role: Role::Ties,
            likelihood,
            power,
            scale: match likelihood.has_zeros() {
                true => ValueScale::AS_GIVEN,
                false => ValueScale::standardising(ties, layer, false),
            },
        };
        let of_weights = |(layer, &power): (usize, &f32)| Self {
            layer,
            role: Role::Weights,
            likelihood: Likelihood::Normal,
            power,
            scale: ValueScale::standardising(ties, layer, ties.has_zeros()),
        };
        let layers = powers.iter().enumerate();
        layers.clone().map(of_ties).chain(layers.filter(|_| has_weights).map(of_weights)).collect()
    }

    /// The value of an edge of this weight.
    pub fn value_of_edge(&self, weight: f32) -> f32 {
        if self.likelihood.is_binary() { 1.0 } else { self.scale.standardised(weight) }
    }

    /// The value from i to j, if it was observed.
    pub fn value(&self, ties: &Ties, i: usize, j: usize) -> Option<f32> {
        let pair = Pair { layer: self.layer as u32, source: i as u32, target: j as u32 };
        match ties.weight(pair) {
            Some(weight) => Some(self.value_of_edge(weight)),
            None => (self.likelihood.has_zeros() && ties.is_non_edge(pair)).then_some(0.0),
        }
    }

    /// What each number of its shape is called, and is multiplied by to be in the values' units. `mutual` is a term,
    /// and the noise of log weights shows in their intervals.
    pub fn shape_names(&self, ties: &Ties) -> Vec<(String, f64)> {
        match self.likelihood {
            Likelihood::Bernoulli | Likelihood::Reciprocal | Likelihood::Poisson => Vec::new(),
            Likelihood::Normal if self.role == Role::Weights => Vec::new(),
            Likelihood::Normal => vec![("variance of the noise".into(), self.scale.sd.powi(2))],
            Likelihood::NegativeBinomial => vec![("size of the negative binomial".into(), 1.0)],
            Likelihood::Ordinal { .. } => {
                let cut = |pair: &[String]| (format!("cut point {}|{}", pair[0], pair[1]), 1.0);
                ties.ratings().windows(2).skip(1).map(cut).collect()
            }
        }
    }

    /// Its values in brief.
    pub fn frequencies(&self, ties: &Ties) -> Frequencies {
        let (layer, has_zeros) = (&ties.layers[self.layer], self.likelihood.has_zeros());
        let mut weights = if has_zeros && !self.likelihood.is_binary() {
            layer.weights.to_vec()
        } else {
            Vec::new()
        };
        weights.sort_unstable_by(f32::total_cmp);
        Frequencies {
            edges: layer.edge_count() as f64,
            zeros: if has_zeros { ties.non_edge_count(self.layer) as f64 } else { 0.0 },
            values: weights
                .chunk_by(f32::eq)
                .map(|equal| (equal[0].into(), equal.len() as f64))
                .collect(),
        }
    }
}
