//! A correction to the model's link odds.
//!
//! Real networks close triangles and follow shared words more than an inner product of a few
//! dimensions can say. A pair's features give it a linear score, which ranks all pairs well. A rising,
//! piecewise linear curve turns the score into log odds, and among the likeliest pairs the features
//! interact with it.

use super::features::{CONSTANT, FEATURES, Features, MODEL, PLAIN_FEATURES};
use crate::linalg::dot;
use crate::model::Logit;
use serde::{Deserialize, Serialize};

/// The most knots of a curve.
pub const KNOTS: usize = 3;
/// The curve's level, the length of the score on each of its pieces, and the features again.
const MOST_TERMS: usize = 2 + KNOTS + FEATURES;
pub const SLOPES: std::ops::Range<usize> = 1..2 + KNOTS;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// The weights of the score.
    pub weights: Vec<f32>,
    /// Ascending. The curve's level is its value at the first.
    pub knots: [f32; KNOTS],
    /// The features' means among linked pairs, about which they interact with the score.
    pub means: Vec<f32>,
    pub coefficients: Vec<f32>,
    /// The posterior covariances of the weights and of the coefficients, row by row. Either may be empty.
    pub weight_covariance: Vec<f32>,
    pub covariance: Vec<f32>,
}

/// As format version 1 stored it: nine features, and a curve with one knot.
#[derive(Deserialize)]
pub struct Version1 {
    weights: [f32; CONSTANT + 1],
    knot: f32,
    level: f32,
    slopes: [f32; 2],
}

impl From<Version1> for Correction {
    fn from(Version1 { weights, knot, level, slopes: [below, above] }: Version1) -> Self {
        let mut correction = Self::identity(PLAIN_FEATURES);
        correction.weights[..weights.len()].copy_from_slice(&weights);
        correction.knots = [knot; KNOTS];
        correction.coefficients[..2 + KNOTS].copy_from_slice(&[level, below, above, above, above]);
        correction
    }
}

/// x' C x, for a matrix that is stored row by row.
fn quadratic_form(matrix: &[f32], x: &[f32]) -> f32 {
    matrix.chunks(x.len()).zip(x).map(|(row, own)| own * dot(row, x)).sum::<f32>().max(0.0)
}

impl Correction {
    /// The model as it stands, on this many features.
    pub fn identity(width: usize) -> Self {
        Self {
            weights: (0..width).map(|k| f32::from(k == MODEL)).collect(),
            knots: [0.0; KNOTS],
            means: vec![0.0; width],
            coefficients: (0..SLOPES.end + width).map(|k| f32::from(SLOPES.contains(&k))).collect(),
            weight_covariance: Vec::new(),
            covariance: Vec::new(),
        }
    }

    /// Whether its parts have the sizes that they should.
    pub fn is_whole(&self) -> bool {
        let (width, terms) = (self.weights.len(), self.coefficients.len());
        [PLAIN_FEATURES, FEATURES].contains(&width)
            && [self.means.len(), terms] == [width, SLOPES.end + width]
            && [0, width * width].contains(&self.weight_covariance.len())
            && [0, terms * terms].contains(&self.covariance.len())
            && self.knots.is_sorted()
    }

    pub fn score(&self, features: &Features) -> f32 {
        dot(&features[..self.weights.len()], &self.weights)
    }

    /// What the coefficients multiply, and then zeros.
    pub fn terms(&self, features: &Features) -> [f32; MOST_TERMS] {
        let score = self.score(features);
        let [low, middle, high] = self.knots;
        let mut terms = [0.0; MOST_TERMS];
        terms[..2 + KNOTS].copy_from_slice(&[
            1.0,
            (score - low).min(0.0),
            score.max(low).min(middle) - low,
            score.max(middle).min(high) - middle,
            (score - high).max(0.0),
        ]);
        let gate = ((score - low) / (middle - low).max(f32::EPSILON)).clamp(0.0, 1.0);
        for ((term, feature), mean) in terms[2 + KNOTS..].iter_mut().zip(features).zip(&self.means)
        {
            *term = gate * (feature - mean);
        }
        terms
    }

    pub fn log_odds(&self, features: &Features) -> f32 {
        dot(&self.terms(features)[..self.coefficients.len()], &self.coefficients)
    }

    /// The log odds, with the variance that comes of the correction's own doubt.
    pub fn logit(&self, features: &Features) -> Logit {
        let terms = &self.terms(features)[..self.coefficients.len()];
        // The curve would absorb any shift that all linked pairs share, so only the rest counts.
        let centred: Features =
            std::array::from_fn(|k| features[k] - self.means.get(k).unwrap_or(&0.0));
        let variance = quadratic_form(&self.covariance, terms)
            + quadratic_form(&self.weight_covariance, &centred[..self.means.len()]);
        Logit { mean: dot(terms, &self.coefficients), variance }
    }
}
