//! Each likelihood's part of the ELBO, in tensors with one row a pair.

use crate::elbo::{Moments, constant, square};
use burn::tensor::Tensor;
use burn::tensor::activation::log_sigmoid;
use burn::tensor::backend::Backend;
use calsm_model::model::Likelihood;
use calsm_model::model::likelihood::{LEAST_NOISE, reciprocal};

/// What the pairs observed, and the likelihood's unconstrained shape, as a row.
pub struct Values<B: Backend> {
    pub list: Vec<f32>,
    pub shape: Option<Tensor<B, 2>>,
}

impl<B: Backend> Values<B> {
    fn column(&self, like: &Tensor<B, 2>, of: impl Fn(f32) -> f32) -> Tensor<B, 2> {
        constant(self.list.iter().map(|&value| of(value)).collect(), [self.list.len(), 1], like)
    }

    fn shape(&self) -> Tensor<B, 2> {
        self.shape.clone().expect("this likelihood has a shape")
    }
}

fn softplus<B: Backend>(x: Tensor<B, 2>) -> Tensor<B, 2> {
    -log_sigmoid(-x)
}

/// Saul and Jordan's bound on the mean of softplus(x), where h is half the variance of x.
fn mean_softplus<B: Backend>(mean: Tensor<B, 2>, h: &Tensor<B, 2>) -> Tensor<B, 2> {
    let a = log_sigmoid(mean.clone()).exp();
    square(a.clone()) * h.clone() + softplus(mean + (a * -2.0 + 1.0) * h.clone())
}

/// log Gamma(y + r) - log Gamma(r), from Stirling's series at r + 4. Burn has no lgamma.
fn log_rising<B: Backend>(y: Tensor<B, 2>, r: Tensor<B, 2>) -> Tensor<B, 2> {
    let series = |x: Tensor<B, 2>| {
        let inverse = x.recip();
        let s = square(inverse.clone());
        inverse * ((s.clone() * (1.0 / 1260.0) - 1.0 / 360.0) * s + 1.0 / 12.0)
    };
    let log_ratio = |step: u32| (y.clone() / (r.clone() + step) + 1.0).log();
    let (low, high) = (r.clone() + 4.0, y.clone() + r.clone() + 4.0);
    let at_four =
        (low.clone() - 0.5) * log_ratio(4) + y.clone() * (high.clone().log() - 1.0) + series(high)
            - series(low);
    (0..4).fold(at_four, |sum, step| sum - log_ratio(step))
}

fn negative_binomial<B: Backend>(
    values: &Values<B>,
    mean: Tensor<B, 2>,
    h: &Tensor<B, 2>,
) -> Tensor<B, 2> {
    let (y, size) = (values.column(h, |y| y), values.shape().exp());
    let log_factorial = values.column(h, |y| libm::lgammaf(y + 1.0));
    let x = mean - values.shape();
    log_rising(y.clone(), size.clone())
        - log_factorial
        - size * mean_softplus(x.clone(), h)
        - y * mean_softplus(-x, h)
}

fn ordinal<B: Backend>(
    values: &Values<B>,
    ratings: usize,
    mean: Tensor<B, 2>,
    h: &Tensor<B, 2>,
) -> Tensor<B, 2> {
    // For each pair, the sum of the entries of a row whose places are chosen by its rating.
    let sum_where = |row: Tensor<B, 2>, is_chosen: fn(f32, f32) -> bool| {
        let chosen =
            |&rank: &f32| (0..ratings - 2).map(move |gap| f32::from(is_chosen(gap as f32, rank)));
        let mask = values.list.iter().flat_map(chosen).collect();
        (constant(mask, [values.list.len(), ratings - 2], h) * row).sum_dim(1)
    };
    let [lower, upper, of_gap] = match values.shape.clone().map(Tensor::exp) {
        None => [(); 3].map(|()| h.zeros_like()),
        Some(gaps) => [
            sum_where(gaps.clone(), |gap, rank| gap + 1.0 < rank),
            sum_where(gaps.clone(), |gap, rank| gap < rank),
            sum_where((-(-gaps).exp() + 1.0).log(), |gap, rank| gap + 1.0 == rank),
        ],
    };
    let has_lower = values.column(h, |rank| (rank > 0.0).into());
    let has_upper = values.column(h, |rank| (rank + 1.0 < ratings as f32).into());
    of_gap
        - has_upper * mean_softplus(mean.clone() - upper, h)
        - has_lower * mean_softplus(lower - mean, h)
}

/// The log chance of what was seen of each arc's pair, from the weights of the four states.
fn dyad<B: Backend>(values: &Values<B>, forth: Tensor<B, 2>, back: Tensor<B, 2>) -> Tensor<B, 2> {
    let both = forth.clone() + back.clone() + values.shape();
    let states = [
        ([false, false], forth.zeros_like()),
        ([true, false], forth),
        ([false, true], back),
        ([true, true], both),
    ];
    let weights = states.map(|(state, log)| {
        let agrees = |code: f32| {
            let seen = reciprocal::arcs(code);
            (0..2).all(|arc| seen[arc].is_none_or(|is_there| is_there == state[arc])).into()
        };
        Tensor::cat(vec![values.column(&log, agrees) * log.clone().exp(), log.exp()], 1)
    });
    let [a, b, c, d] = weights;
    let logs = (a + b + c + d).log();
    logs.clone().narrow(1, 0, 1) - logs.narrow(1, 1, 1)
}

/// Each pair's term, as the likelihood's own file in the model states it. `reverse` gives the etas of the reverse arcs.
pub fn expected_log_density<B: Backend>(
    likelihood: Likelihood,
    values: &Values<B>,
    Moments { mean, variance }: Moments<B>,
    reverse: impl FnOnce() -> Moments<B>,
) -> Tensor<B, 2> {
    let h = variance / 2.0;
    let y = values.column(&h, |y| y);
    match likelihood {
        Likelihood::Bernoulli => y * mean.clone() - softplus(mean + h),
        Likelihood::Reciprocal => {
            let back = reverse();
            let is_there =
                values.column(&h, |code| (reciprocal::arcs(code)[0] == Some(true)).into());
            dyad(values, mean + h.clone(), back.mean + back.variance / 2.0) / 2.0 - is_there * h
        }
        Likelihood::Normal => {
            let noise = values.shape().exp() + LEAST_NOISE;
            ((square(y - mean) + h * 2.0) / noise.clone() + noise.log()) * -0.5
        }
        Likelihood::Poisson => {
            let log_unit = values.column(&h, |y| y.max(1.0).ln());
            y * (mean.clone() - log_unit + 1.0) - (mean + h).exp()
        }
        Likelihood::NegativeBinomial => negative_binomial(values, mean, &h),
        Likelihood::Ordinal { ratings } => ordinal(values, ratings, mean, &h),
    }
}
