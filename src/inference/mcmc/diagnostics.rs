//! Whether chains agree, and how many independent draws they are worth: the rank-normalised split R-hat and the
//! bulk and tail effective samples of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

use crate::linalg::mean;
use crate::model::draws::interval;
use crate::model::special::normal_quantile;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mixing {
    pub ess: f64,
    /// The lesser of those of the 5% and the 95% quantiles.
    pub tail_ess: f64,
    pub rhat: f64,
}

/// The normal score of each rank, for so many values.
pub fn normal_scores(count: usize) -> Vec<f64> {
    (0..count).map(|rank| normal_quantile((rank as f64 + 0.625) / (count as f64 + 0.25))).collect()
}

fn by_rank(values: &[f32], scores: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut ranked = vec![0.0; values.len()];
    order.into_iter().zip(scores).for_each(|(at, &score)| ranked[at] = score);
    ranked
}

/// Of half-chains of this length, laid end to end, with the effective sample only if it is wanted.
fn mixing(values: &[f64], length: usize, wants_ess: bool) -> Mixing {
    let means: Vec<f64> = values.chunks(length).map(mean).collect();
    let autocovariance = |lag: usize| {
        let of = |(half, mean): (&[f64], &f64)| {
            half.iter().zip(&half[lag..]).map(|(a, b)| (a - mean) * (b - mean)).sum::<f64>()
        };
        values.chunks(length).zip(&means).map(of).sum::<f64>() / values.len() as f64
    };
    let (overall, spread) = (mean(&means), autocovariance(0));
    let within = spread * length as f64 / (length - 1) as f64;
    let total = spread
        + means.iter().map(|own| (own - overall).powi(2)).sum::<f64>() / (means.len() - 1) as f64;
    // Geyer's initial monotone sequence of the sums of two correlations.
    let (mut time, mut last) = (-1.0, f64::MAX);
    for lag in (0..length - 1).step_by(2).take_while(|_| wants_ess) {
        let both: f64 =
            (lag..lag + 2).map(|lag| 1.0 - (within - autocovariance(lag)) / total).sum();
        if both <= 0.0 {
            break;
        }
        last = last.min(both);
        time += 2.0 * last;
    }
    let count = values.len() as f64;
    let ess = count / time.max(count.log10().recip());
    Mixing { ess, tail_ess: ess, rhat: (total / within).sqrt() }
}

/// `chains` have one even length, and `scores` are the [`normal_scores`] for all their values.
pub fn of(chains: &[Vec<f32>], scores: &[f64]) -> Mixing {
    let (mut values, length) = (chains.concat(), chains[0].len() / 2);
    let bulk = mixing(&by_rank(&values, scores), length, true);
    let of_tail = |end: f64| {
        let is_under: Vec<f64> =
            values.iter().map(|&value| f64::from(f64::from(value) <= end)).collect();
        mixing(&is_under, length, true).ess
    };
    let [lower, upper] = interval(&mut values.clone()).map(of_tail);
    let bulk = Mixing { tail_ess: lower.min(upper), ..bulk };
    let median = *values.clone().select_nth_unstable_by(length * chains.len(), f32::total_cmp).1;
    values.iter_mut().for_each(|value| *value = (*value - median).abs());
    Mixing { rhat: bulk.rhat.max(mixing(&by_rank(&values, scores), length, false).rhat), ..bulk }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    fn autoregressive(correlation: f32, shift: f32) -> Mixing {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let mut value = 0.0;
        let mut chain = |number: usize| {
            let next = |_| {
                value =
                    correlation * value + (1.0 - correlation * correlation).sqrt() * normal(rng);
                value + shift * f32::from(number == 0)
            };
            (0..5000).map(next).collect()
        };
        of(&(0..4).map(&mut chain).collect::<Vec<_>>(), &normal_scores(20_000))
    }

    #[test]
    fn a_chain_that_sticks_in_a_tail_has_a_small_effective_sample_there() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let mut chain = |sticks: bool| -> Vec<f32> {
            let is_stuck = |at: usize| sticks && at % 1000 < 40;
            (0..2000).map(|at| normal(rng) - if is_stuck(at) { 5.0 } else { 0.0 }).collect()
        };
        let [free, stuck] =
            [false, true].map(|sticks| of(&[chain(sticks), chain(sticks)], &normal_scores(4000)));
        assert!(free.tail_ess > 3000.0 && stuck.tail_ess < stuck.ess / 2.0, "{free:?} {stuck:?}");
    }

    #[test]
    fn an_autoregression_is_worth_what_theory_says_and_a_stray_chain_shows() {
        for correlation in [0.0, 0.8] {
            let Mixing { ess, rhat, .. } = autoregressive(correlation, 0.0);
            let want = 20_000.0 * f64::from((1.0 - correlation) / (1.0 + correlation));
            assert!(
                (ess / want - 1.0).abs() < 0.15 && rhat < 1.005,
                "{ess} against {want}, {rhat}"
            );
        }
        assert!(autoregressive(0.0, 1.0).rhat > 1.08);
        assert!(
            (normal_quantile(0.95) - 1.644_854).abs() < 1e-5
                && (normal_quantile(1e-5) + 4.264_891).abs() < 1e-4
        );
    }
}
