//! The variances behind the intervals.
//!
//! SVI's own are off in two ways. Its bound curves as p where the likelihood curves as p (1 - p), so
//! it is too sure where links are likely. And a prior scale that should be zero gets there too slowly,
//! so it is too doubtful where the covariates say all. Here each node gets Laplace's curvature, and
//! each prior variance is estimated again by the method of moments.

use crate::ablation::Rule;
use crate::linalg::Sparse;
use crate::linalg::simd::prefetch;
use crate::linalg::squared_distance;
use crate::model::special::sigmoid;
use crate::model::{EffectsView, Posterior};
use crate::network::Ties;
use rayon::prelude::*;

/// An estimate of a variance that lies further under zero, in standard errors, shows that its formula
/// does not hold, as when most dimensions are idle. The fit's own variances then stand.
const MOST_ERRORS_UNDER_ZERO: f64 = 3.0;

/// One layer's variances.
#[derive(Debug, PartialEq)]
pub struct Variances {
    layer: usize,
    positions: Vec<f32>,
    /// The sources' and, if the network is directed, the targets'.
    effects: Vec<Vec<f32>>,
}

/// What a mean-field fit says of one node's deviation from its prior centre, for each coordinate.
struct Deviation {
    mean_square: f32,
    variance: f32,
    prior_variance: f32,
    /// The likelihood's Fisher weight over the bound's: the mean of 1 - p over the node's edges.
    fisher_ratio: f32,
}

impl Deviation {
    /// What the node's pairs say of it, as a precision.
    fn information(&self) -> f64 {
        let learnt = self.variance.recip() - self.prior_variance.recip();
        f64::from(learnt.max(0.0) * self.fisher_ratio)
    }

    fn precision(&self) -> f64 {
        self.information() + f64::from(self.prior_variance).recip()
    }

    /// The posterior variance, if the true prior variance is `prior`.
    fn variance_under(&self, prior: f64) -> f32 {
        (prior / (1.0 + prior * self.information())) as f32
    }
}

/// Each node's variance, for deviations of `dim` coordinates.
fn reestimated(deviations: Vec<Deviation>, dim: usize) -> Vec<f32> {
    // The score at the prior's centre has variance I + I² times the true prior variance.
    let excess =
        |own: &Deviation| f64::from(own.mean_square) * own.precision().powi(2) - own.information();
    let weight: f64 = deviations.iter().map(|own| own.information().powi(2)).sum();
    let prior = deviations.iter().map(excess).sum::<f64>() / weight;
    let error_at_zero = (2.0 / (dim as f64 * weight)).sqrt();
    let is_absurd = prior <= -MOST_ERRORS_UNDER_ZERO * error_at_zero && Rule::OwnVariances.holds();
    if prior.is_finite() && !is_absurd {
        deviations.iter().map(|own| own.variance_under(prior.max(0.0))).collect()
    } else {
        deviations.iter().map(|own| own.variance).collect()
    }
}

/// The mean of 1 - p over a node's edges as their source, or for `half` 1 as their target. Edges are a
/// sample of pairs in proportion to p, which is the weight that the bound gave them.
fn fisher_ratio(q: &Posterior, ties: &Ties, layer: usize, half: usize, node: usize) -> f32 {
    let unlinked = |&other: &u32| {
        let [i, j] = if half == 0 { [node, other as usize] } else { [other as usize, node] };
        let logit = q.independent_eta(layer, i, j);
        sigmoid(-f64::from(logit.log_mean_odds())) as f32
    };
    let lists = ties.layers[layer].lists(half);
    let effects = q.relation(layer).effects[1 - half];
    for j in lists.of((node + 1).min(ties.node_count() - 1)).iter().map(|&j| j as usize) {
        prefetch(q.positions.row(j));
        [&q.position_variances[..], effects.means, effects.variances]
            .into_iter()
            .for_each(|values| prefetch(&values[j..=j]));
    }
    let others = lists.of(node);
    // One unlikely edge is imagined, for the sake of a node that has none.
    (others.iter().map(unlinked).sum::<f32>() + 1.0) / (others.len() + 1) as f32
}

fn effect_variances(
    q: &Posterior,
    effects: EffectsView,
    distance: f32,
    fisher_ratios: &[f32],
) -> Vec<f32> {
    let residuals = q.residual_effects(effects, distance);
    let usual = residuals.iter().sum::<f32>() / residuals.len() as f32;
    let deviation = |(i, &fisher_ratio): (usize, &f32)| Deviation {
        mean_square: (residuals[i] - usual).powi(2),
        variance: effects.variances[i],
        prior_variance: effects.prior_variance,
        fisher_ratio,
    };
    reestimated(fisher_ratios.iter().enumerate().map(deviation).collect(), 1)
}

impl Variances {
    /// `non_centred` says that the posterior is of SVI's non-centred family.
    pub fn of_layers(q: &Posterior, z: &Sparse, ties: &Ties, non_centred: bool) -> Vec<Self> {
        let nodes = || (0..ties.node_count()).into_par_iter();
        let halves = 1 + usize::from(ties.is_directed());
        let centres = z.times(&q.coefficients);
        let inherit = |i: usize| {
            z.row(i).map(|(k, x)| x * x * q.coefficient_variances[k]).sum::<f32>()
                * f32::from(non_centred)
        };
        let inherited: Vec<f32> = nodes().map(inherit).collect();
        // The other likelihoods' bounds curve as they do.
        let has_loose_bound =
            q.first_relation.likelihood.is_binary() && Rule::FisherWeights.holds();
        let of_layer = |layer: usize| {
            let of_half =
                |half: usize| {
                    nodes()
                        .map(|i| {
                            if has_loose_bound {
                                fisher_ratio(q, ties, layer, half, i)
                            } else {
                                1.0
                            }
                        })
                        .collect()
                };
            let fisher_ratios: Vec<Vec<f32>> = (0..halves).map(of_half).collect();
            let position = |i: usize| Deviation {
                mean_square: squared_distance(q.positions.row(i), centres.row(i)) / q.dim() as f32,
                variance: (q.position_variances[i] - inherited[i]).max(1e-8),
                prior_variance: q.node_scales[i].powi(2),
                fisher_ratio: fisher_ratios.iter().map(|half| half[i]).sum::<f32>() / halves as f32,
            };
            let mut positions = reestimated(nodes().map(position).collect(), q.dim());
            positions
                .iter_mut()
                .zip(&inherited)
                .for_each(|(variance, inherited)| *variance += inherited);
            let own = q.relation(layer);
            let ends = own.effects.into_iter().zip(&fisher_ratios);
            let effects = ends.map(|(effects, fisher_ratios)| {
                effect_variances(q, effects, own.predictor.distance, fisher_ratios)
            });
            Self { layer, positions, effects: effects.collect() }
        };
        (0..ties.layers.len()).map(of_layer).collect()
    }

    /// With the variances of the nodes that `all` has after ours.
    pub fn extended(&self, all: &Posterior) -> Self {
        let extend = |own: &[f32], all: &[f32]| [own, &all[own.len()..]].concat();
        let ends = self.effects.iter().zip(all.relation(self.layer).effects);
        Self {
            layer: self.layer,
            positions: extend(&self.positions, &all.position_variances),
            effects: ends.map(|(own, all)| extend(own, all.variances)).collect(),
        }
    }

    /// That of the logit from i to j.
    pub fn variance(&self, q: &Posterior, i: usize, j: usize) -> f32 {
        let own = q.relation(self.layer);
        let product = q.product(&own, [i, j], [self.positions[i], self.positions[j]]).variance;
        let effects = self.effects[0][i] + self.effects[self.effects.len() - 1][j];
        own.intercept_variance + effects + product
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    /// The variance that is stated for normal means of variance 1, each seen with precision 2 and shrunk
    /// as if under `prior_variance`.
    fn stated(prior_variance: f32, further_shrinkage: f32) -> f32 {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let variance = (2.0 + prior_variance.recip()).recip();
        let node = |_| {
            let seen = normal(rng) + normal(rng) / 2f32.sqrt();
            let mean = 2.0 * variance * seen * further_shrinkage;
            Deviation { mean_square: mean * mean, variance, prior_variance, fisher_ratio: 1.0 }
        };
        reestimated((0..20_000).map(node).collect(), 1)[0]
    }

    #[test]
    fn the_true_posterior_variance_is_found_from_a_prior_that_is_too_tight_or_too_loose() {
        for prior_variance in [0.1, 1.0, 10.0] {
            assert!((stated(prior_variance, 1.0) - 1.0 / 3.0).abs() < 0.01, "{prior_variance}");
        }
    }

    #[test]
    fn means_that_no_prior_explains_keep_their_own_variances() {
        assert!((stated(0.5, 0.1) - 0.25).abs() < 1e-6);
    }
}
