//! The distribution of a pair's value, with eta integrated out.

use crate::model::Logit;
use crate::model::special::normal_quantile;

/// Past this mean a count's quantiles are those of a gamma distribution, and are not summed up to.
const MOST_SUMMED_MEAN: f64 = 200.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Predictive {
    Normal {
        mean: f64,
        variance: f64,
    },
    /// The negative binomial with the right mean, and the right variance: mean + dispersion mean^2.
    Count {
        mean: f64,
        dispersion: f64,
    },
    /// For each rank from 1, the chance of that rating or a higher one.
    Ratings {
        at_least: Vec<f64>,
    },
}

impl Predictive {
    /// Of a count whose mean is exp(eta), and which has this dispersion given eta.
    pub(super) fn of_count(eta: Logit, dispersion: f64) -> Self {
        let dispersion = f64::from(eta.variance).exp() * (1.0 + dispersion) - 1.0;
        Self::Count {
            mean: f64::from(eta.log_mean_odds()).exp(),
            dispersion: dispersion.max(f32::EPSILON.into()),
        }
    }

    /// The least value of an edge that is not passed by this share of edges. For counts and ratings, that is given
    /// a value over zero.
    pub fn quantile_of_edge(&self, share: f64) -> f64 {
        match *self {
            Self::Normal { mean, variance } => mean + normal_quantile(share) * variance.sqrt(),
            Self::Count { mean, dispersion } => positive_count_quantile(mean, dispersion, share),
            Self::Ratings { ref at_least } => {
                let is_reached = |&&chance: &&f64| chance > (1.0 - share) * at_least[0];
                at_least.iter().filter(is_reached).count().max(1) as f64
            }
        }
    }
}

fn positive_count_quantile(mean: f64, dispersion: f64, share: f64) -> f64 {
    let (size, odds) = (dispersion.recip(), mean * dispersion);
    let log_of_zero = -size * odds.ln_1p();
    let of_any = -log_of_zero.exp_m1();
    if mean > MOST_SUMMED_MEAN * of_any {
        // Wilson and Hilferty: the cube root of a gamma variable is nearly normal.
        let variance = (dispersion + mean.recip()) / 9.0;
        let root = 1.0 - variance + normal_quantile(1.0 - of_any * (1.0 - share)) * variance.sqrt();
        return (mean * root.powi(3)).round().max(1.0);
    }
    let (mut chance, mut reached, mut count) = (log_of_zero.exp(), 0.0, 0.0);
    while reached < share * of_any && chance > 0.0 {
        chance *= (count + size) / (count + 1.0) * odds / (1.0 + odds);
        reached += chance;
        count += 1.0;
    }
    count.max(1.0)
}
