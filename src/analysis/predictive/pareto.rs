//! Pareto smoothed importance sampling, for leaving one observation out (Vehtari, Gelman and Gabry, 2017).

/// Zhang and Stephens's (2009) grid has this many points, and the root of the sample's size more.
const LEAST_GRID: usize = 30;
/// The shape is drawn toward one half, as if by so many more observations.
const PRIOR_COUNT: f64 = 10.0;
/// No distribution is fitted to a tail of fewer weights.
const SHORTEST_TAIL: usize = 5;

pub fn log_sum_exp(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let greatest = logs.clone().fold(f64::MIN, f64::max);
    greatest + logs.map(|log| (log - greatest).exp()).sum::<f64>().ln()
}

/// The greatest shape k at which so many draws give a sound estimate (Vehtari and others, 2024).
pub fn most_shape(draws: usize) -> f64 {
    (1.0 - (draws as f64).log10().recip()).min(0.7)
}

/// The shape and the scale of a generalised Pareto distribution of these ascending values, by Zhang and Stephens's
/// posterior mean.
fn fit(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let (quartile, greatest) = (values[(count / 4.0 + 0.5) as usize - 1], values[values.len() - 1]);
    let shape_at =
        |rate: f64| values.iter().map(|value| (-rate * value).ln_1p()).sum::<f64>() / count;
    let points = LEAST_GRID + count.sqrt() as usize;
    let rate_at = |point: usize| {
        greatest.recip() + (1.0 - (points as f64 / (point as f64 + 0.5)).sqrt()) / (3.0 * quartile)
    };
    let profile = |rate: f64| {
        let shape = shape_at(rate);
        (rate, count * ((-rate / shape).ln() - shape - 1.0))
    };
    let grid: Vec<(f64, f64)> = (0..points).map(rate_at).map(profile).collect();
    let total = log_sum_exp(grid.iter().map(|point| point.1));
    let rate: f64 = grid.iter().map(|(rate, log)| rate * (log - total).exp()).sum();
    let shape = shape_at(rate);
    ((count * shape + PRIOR_COUNT / 2.0) / (count + PRIOR_COUNT), -shape / rate)
}

/// From an observation's log likelihood in each draw, its log predictive density without it, and the shape k of the
/// weights' tail.
pub fn left_out(mut logs: Vec<f64>) -> (f64, f64) {
    let count = logs.len();
    let length = (count as f64 / 5.0).min(3.0 * (count as f64).sqrt()).ceil() as usize;
    // The greatest weights are those of the least likelihoods, and go first.
    if length < count {
        logs.select_nth_unstable_by(length, f64::total_cmp);
    }
    logs[..length].sort_unstable_by(f64::total_cmp);
    let mut log_weights: Vec<f64> = logs.iter().map(|log| logs[0] - log).collect();
    let cutoff = log_weights.get(length).map_or(0.0, |log| log.exp());
    let tail: Vec<f64> = log_weights[..length].iter().rev().map(|log| log.exp() - cutoff).collect();
    let (shape, scale) =
        if length < SHORTEST_TAIL { (f64::INFINITY, f64::NAN) } else { fit(&tail) };
    if scale > 0.0 {
        for (rank, log_weight) in log_weights[..length].iter_mut().enumerate() {
            let share_above = (rank as f64 + 0.5) / length as f64;
            let quantile = scale * (-shape * share_above.ln()).exp_m1() / shape;
            *log_weight = (cutoff + quantile).ln().min(0.0);
        }
    }
    let weighted = log_weights.iter().zip(&logs).map(|(log_weight, log)| log_weight + log);
    let score = log_sum_exp(weighted) - log_sum_exp(log_weights.iter().copied());
    // Weights that are all but equal need no smoothing, whatever the shape of their differences.
    let are_even = cutoff > 0.5;
    (score, if are_even || shape.is_nan() { 0.0 } else { shape })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    #[test]
    fn the_shape_of_a_pareto_tail_is_found() {
        for shape in [0.3, 0.9] {
            let quantile = |rank: i32| shape * ((f64::from(rank) + 0.5) / 1e5).ln();
            let found = left_out((0..100_000).map(quantile).collect()).1;
            assert!((found - shape).abs() < 0.02, "{found} against {shape}");
        }
    }

    #[test]
    fn a_normal_observation_has_its_exact_score() {
        // Without it the mean is normal about 0 with the variance 1/4, and with it about 2/5 with the variance 1/5.
        let rng = &mut stream(0, Purpose::Sample, 0);
        let log_density = |x: f64, variance: f64| {
            -(x * x / variance + (std::f64::consts::TAU * variance).ln()) / 2.0
        };
        let logs =
            (0..4000).map(|_| log_density(2.0 - 0.4 - f64::from(normal(rng)) * 0.2f64.sqrt(), 1.0));
        let (score, shape) = left_out(logs.collect());
        assert!((score - log_density(2.0, 1.25)).abs() < 0.05 && shape < 0.7, "{score}, {shape}");
    }
}
