//! A small weighted logistic regression with a normal prior, by Newton's method.

use crate::linalg::dot;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Cases handed to a thread at a time.
const BLOCK: usize = 1024;
const MOST_STEPS: usize = 50;
/// Newton's method ends when a step promises to raise the log posterior by less than half this.
const LEAST_PROMISE: f64 = 1e-3;

/// Cases, one a row of `inputs`. A row's logit is its `offset` plus its product with the coefficients.
pub struct Regression {
    pub inputs: Vec<f32>,
    pub offsets: Vec<f32>,
    /// The first this many rows are the positives.
    pub positives: usize,
    pub negative_weights: Vec<f32>,
    pub prior_mean: DVector<f64>,
    pub prior_precision: DVector<f64>,
}

/// The Laplace approximation to the coefficients' posterior.
pub struct Solution {
    pub mode: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// How far the log posterior rose from the prior mean.
    pub gain: f64,
}

impl Regression {
    /// The log posterior with its gradient, and minus its Hessian.
    fn expand(&self, at: &DVector<f64>) -> (f64, DVector<f64>, DMatrix<f64>) {
        let width = at.len();
        let coefficients: Vec<f32> = at.iter().map(|&x| x as f32).collect();
        let block = |(block, values): (usize, &[f32])| {
            // One column a case, to be scaled by the root of its curvature.
            let mut cases = DMatrix::from_column_slice(width, values.len() / width, values);
            let mut gradient = DVector::zeros(width);
            let mut value = 0.0;
            for (r, case) in (block * BLOCK..).zip(cases.as_mut_slice().chunks_mut(width)) {
                let negative = r.checked_sub(self.positives);
                let weight = negative.map_or(1.0, |r| self.negative_weights[r]);
                let y = f32::from(negative.is_none());
                let logit = self.offsets[r] + dot(case, &coefficients);
                let small = (-logit.abs()).exp();
                let p = if logit < 0.0 { small } else { 1.0 } / (1.0 + small);
                value += f64::from(weight * (y * logit - logit.max(0.0) - small.ln_1p()));
                let root_curvature = (weight * small).sqrt() / (1.0 + small);
                for (derivative, x) in gradient.as_mut_slice().iter_mut().zip(case) {
                    *derivative += f64::from(weight * (y - p) * *x);
                    *x *= root_curvature;
                }
            }
            (value, gradient, (&cases * cases.transpose()).cast::<f64>())
        };
        let away = at - &self.prior_mean;
        let pull = away.component_mul(&self.prior_precision);
        let prior = (-away.dot(&pull) / 2.0, -pull, DMatrix::from_diagonal(&self.prior_precision));
        let blocks: Vec<_> = self.inputs.par_chunks(BLOCK * width).enumerate().map(block).collect();
        blocks.into_iter().fold(prior, |sum, part| (sum.0 + part.0, sum.1 + part.1, sum.2 + part.2))
    }

    pub fn solve(&self) -> Solution {
        let mut at = self.prior_mean.clone();
        let mut here = self.expand(&at);
        let first = here.0;
        let inverse = |hessian: &DMatrix<f64>| {
            hessian.clone().cholesky().map_or_else(
                || DMatrix::from_diagonal(&self.prior_precision.map(f64::recip)),
                |factor| factor.inverse(),
            )
        };
        for _ in 0..MOST_STEPS {
            let step = inverse(&here.2) * &here.1;
            if step.dot(&here.1) < LEAST_PROMISE {
                break;
            }
            let tries = (0..20)
                .map(|halvings| &at + &step * 0.5f64.powi(halvings))
                .map(|next| (self.expand(&next), next));
            let Some(better) = tries.into_iter().find(|(there, _)| there.0 > here.0) else { break };
            (here, at) = better;
        }
        Solution { mode: at, covariance: inverse(&here.2), gain: here.0 - first }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_intercept_alone_is_the_weighted_log_odds() {
        let regression = Regression {
            inputs: vec![1.0; 40],
            offsets: vec![0.5; 40],
            positives: 10,
            negative_weights: vec![2.0; 30],
            prior_mean: DVector::zeros(1),
            prior_precision: DVector::from_element(1, 1e-9),
        };
        let Solution { mode, covariance, .. } = regression.solve();
        assert!((mode[0] - ((10.0f64 / 60.0).ln() - 0.5)).abs() < 1e-2);
        assert!((covariance[(0, 0)] - (1.0 / 10.0 + 1.0 / 60.0)).abs() < 1e-3);
    }
}
