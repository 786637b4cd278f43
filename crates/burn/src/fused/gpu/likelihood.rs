//! Each likelihood's term for one pair, and its gradient, as the likelihood's own file in the model states them.

use calsm_model::model::Likelihood;
use calsm_model::model::likelihood::LEAST_NOISE;
use calsm_model::model::likelihood::reciprocal::{REVERSE, UNOBSERVED};
use calsm_svi::layout::Pass;
use cubecl::prelude::*;

#[cube]
pub fn sigmoid(x: f32) -> f32 {
    let small = f32::exp(-f32::abs(x));
    select(x < 0.0, small, 1.0) / (1.0 + small)
}

/// log(1 + x), up to 1 from a series in x / (2 + x), which keeps the digits that a GPU's logarithm would lose. A
/// non-edge's term is tiny, and its weight huge.
#[cube]
fn ln_1p(x: f32) -> f32 {
    let t = x / (2.0 + x);
    let s = t * t;
    let series = 2.0
        * t
        * (1.0 + s * (1.0 / 3.0 + s * (0.2 + s * (1.0 / 7.0 + s * (1.0 / 9.0 + s / 11.0)))));
    select(x > 1.0, f32::ln(1.0 + x), series)
}

#[cube]
pub fn softplus(x: f32) -> f32 {
    f32::max(x, 0.0) + ln_1p(f32::exp(-f32::abs(x)))
}

/// Saul and Jordan's bound on the mean of softplus(x), and its gradient in the mean and in h, half the variance.
#[cube]
fn mean_softplus(mean: f32, h: f32) -> (f32, f32, f32) {
    let a = sigmoid(mean);
    let tilted = mean + (1.0 - 2.0 * a) * h;
    let p = sigmoid(tilted);
    (
        a * a * h + softplus(tilted),
        p + 2.0 * h * (a - p) * a * (1.0 - a),
        a * a + p * (1.0 - 2.0 * a),
    )
}

/// The later terms of Stirling's series for log Gamma(x), and their derivative.
#[cube]
fn stirling(x: f32) -> (f32, f32) {
    let s = 1.0 / (x * x);
    (
        (1.0 / 12.0 + s * (s / 1260.0 - 1.0 / 360.0)) / x,
        s * (s * (1.0 / 120.0 - s / 252.0) - 1.0 / 12.0),
    )
}

/// log Gamma(y + r) - log Gamma(r), from that series at r + 4, and its derivative in r.
#[cube]
fn log_rising(y: f32, r: f32) -> (f32, f32) {
    let (low, high) = (r + 4.0, y + r + 4.0);
    let (at_low, by_low) = stirling(low);
    let (at_high, by_high) = stirling(high);
    let log_ratio = ln_1p(y / low);
    let mut value = (low - 0.5) * log_ratio + y * (f32::ln(high) - 1.0) + at_high - at_low;
    let mut by_r = log_ratio + y / (2.0 * low * high) + by_high - by_low;
    #[unroll]
    for k in 0..4u32 {
        let step = r + f32::cast_from(k);
        value -= ln_1p(y / step);
        by_r += y / (step * (step + y));
    }
    (value, by_r)
}

/// One pair. Its gradient in the likelihood's unconstrained shape is added, times its weight, to a thread's sums.
#[derive(CubeType, Clone, Copy)]
pub struct Pair {
    pub value: f32,
    pub weight: f32,
    pub mean: f32,
    /// Half of eta's variance.
    pub h: f32,
    /// With `mutual`, the reverse arc's mean + h.
    pub back: f32,
}

#[cube]
fn bernoulli(pair: &Pair) -> (f32, f32, f32) {
    let p = sigmoid(pair.mean + pair.h);
    (pair.value * pair.mean - softplus(pair.mean + pair.h), pair.value - p, -p)
}

#[cube]
fn reciprocal(pair: &Pair, mutual: f32, by_shape: &mut Array<f32>) -> (f32, f32, f32) {
    let code = u32::cast_from(pair.value);
    let (own, reverse) = (code % REVERSE, code / REVERSE);
    let (y_f, y_b) = (select(own == 1, 1.0f32, 0.0f32), select(reverse == 1, 1.0f32, 0.0f32));
    let only_f = select(own != UNOBSERVED && reverse == UNOBSERVED, 1.0f32, 0.0f32);
    let only_b = select(own == UNOBSERVED && reverse != UNOBSERVED, 1.0f32, 0.0f32);
    let either = select(own != UNOBSERVED || reverse != UNOBSERVED, 1.0f32, 0.0f32);
    let (f, b) = (pair.mean + pair.h, pair.back);
    let (alone, returned) = (sigmoid(f), sigmoid(f + mutual));
    let of_back = b + softplus(f + mutual) - softplus(f);
    let of_hidden = only_f * b + only_b * f + (y_f + y_b) * mutual;
    let (p_back, hidden) = (sigmoid(of_back), sigmoid(of_hidden));
    let log_density =
        y_f * f + y_b * b + y_f * y_b * mutual + (only_f + only_b) * softplus(of_hidden)
            - either * (softplus(f) + softplus(of_back));
    let by_mutual = y_f * y_b + (only_f * y_f + only_b * y_b) * hidden - either * p_back * returned;
    let by_h = only_b * hidden - either * (alone + p_back * (returned - alone));
    by_shape[0] += pair.weight * by_mutual / 2.0;
    (log_density / 2.0 - y_f * pair.h, y_f + by_h, by_h)
}

#[cube]
fn normal(pair: &Pair, log_excess: f32, by_shape: &mut Array<f32>) -> (f32, f32, f32) {
    let noise = LEAST_NOISE + f32::exp(log_excess);
    let residual = pair.value - pair.mean;
    let misfit = (residual * residual / 2.0 + pair.h) / noise;
    by_shape[0] += pair.weight * (misfit - 0.5) * f32::exp(log_excess) / noise;
    (-misfit - f32::ln(noise) / 2.0, residual / noise, -1.0 / noise)
}

#[cube]
fn poisson(pair: &Pair) -> (f32, f32, f32) {
    let unit = f32::max(pair.value, 1.0);
    let excess = pair.mean - f32::ln(unit);
    let rate = unit * f32::exp(excess + pair.h);
    (pair.value * excess + (pair.value - rate), pair.value - rate, -rate)
}

#[cube]
fn negative_binomial(pair: &Pair, log_size: f32, by_shape: &mut Array<f32>) -> (f32, f32, f32) {
    let (y, size) = (pair.value, f32::exp(log_size));
    let (above, above_by_mean, above_by_h) = mean_softplus(pair.mean - log_size, pair.h);
    let (below, below_by_mean, below_by_h) = mean_softplus(log_size - pair.mean, pair.h);
    let by_mean = y * below_by_mean - size * above_by_mean;
    let mut value = -size * above - y * below;
    let mut by_log_size = -size * above - by_mean;
    if y > 0.0 {
        let (rising, by_size) = log_rising(y, size);
        let (log_factorial, _) = log_rising(y, 1.0f32);
        value += rising - log_factorial;
        by_log_size += size * by_size;
    }
    by_shape[0] += pair.weight * by_log_size;
    (value, by_mean, -size * above_by_h - y * below_by_h)
}

/// The logs of the gaps between the cuts start at `first`.
#[cube]
fn ordinal(
    pair: &Pair,
    parameters: &Array<f32>,
    by_shape: &mut Array<f32>,
    #[comptime] first: usize,
    #[comptime] gaps: usize,
) -> (f32, f32, f32) {
    let rank = u32::cast_from(pair.value) as usize;
    let mut lower = 0.0f32;
    let mut upper = 0.0f32;
    for k in 0..gaps {
        lower += select(k + 1 < rank, f32::exp(parameters[first + k]), 0.0f32);
        upper += select(k < rank, f32::exp(parameters[first + k]), 0.0f32);
    }
    let (has_lower, has_upper) =
        (select(rank > 0, 1.0f32, 0.0f32), select(rank <= gaps, 1.0f32, 0.0f32));
    let (above, above_by_mean, above_by_h) = mean_softplus(pair.mean - upper, pair.h);
    let (below, below_by_mean, below_by_h) = mean_softplus(lower - pair.mean, pair.h);
    let (by_lower, by_upper) = (-has_lower * below_by_mean, has_upper * above_by_mean);
    let mut value = -has_upper * above - has_lower * below;
    for k in 0..gaps {
        let gap = f32::exp(parameters[first + k]);
        let mut by_gap =
            select(k + 1 < rank, by_lower, 0.0f32) + select(k < rank, by_upper, 0.0f32);
        if k + 1 == rank {
            // 1 - exp(-gap), which must not round to zero.
            let share = select(gap < 0.01, gap * (1.0 - gap / 2.0), 1.0 - f32::exp(-gap));
            value += f32::ln(share);
            by_gap += (1.0 - share) / share;
        }
        by_shape[k] += pair.weight * gap * by_gap;
    }
    (value, -by_lower - by_upper, -has_upper * above_by_h - has_lower * below_by_h)
}

/// The pair's term, and its gradient in its mean and in h.
#[cube]
pub fn term(
    pair: &Pair,
    parameters: &Array<f32>,
    by_shape: &mut Array<f32>,
    #[comptime] pass: Pass,
) -> (f32, f32, f32) {
    let shape = comptime!(pass.shape);
    match comptime!(pass.likelihood) {
        Likelihood::Bernoulli => bernoulli(pair),
        Likelihood::Reciprocal => reciprocal(pair, parameters[shape], by_shape),
        Likelihood::Normal => normal(pair, parameters[shape], by_shape),
        Likelihood::Poisson => poisson(pair),
        Likelihood::NegativeBinomial => negative_binomial(pair, parameters[shape], by_shape),
        Likelihood::Ordinal { .. } => {
            ordinal(pair, parameters, by_shape, shape, comptime!(pass.likelihood.shape_len()))
        }
    }
}
