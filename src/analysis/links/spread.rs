//! The variances behind the intervals.
//!
//! SVI's own are off in two ways. Its bound curves as p where the likelihood curves as p (1 - p), so
//! it is too sure where links are likely. And a prior scale that should be zero gets there too slowly,
//! so it is too doubtful where the covariates say all. Here each node gets Laplace's curvature, and
//! each prior variance is estimated again by the method of moments.

use crate::linalg::{Sparse, dot, squared_distance};
use crate::model::Posterior;
use crate::model::special::sigmoid;
use crate::network::Graph;
use rayon::prelude::*;

pub struct Spread {
    positions: Vec<f32>,
    effects: Vec<f32>,
}

/// What a mean-field fit says of one node's deviation from its prior centre, for each coordinate.
struct Deviation {
    mean_square: f32,
    variance: f32,
    prior_variance: f32,
    /// The mean of 1 - p over the node's edges.
    flattening: f32,
}

fn reestimated(deviations: Vec<Deviation>) -> Vec<f32> {
    let information = |own: &Deviation| {
        f64::from((own.variance.recip() - own.prior_variance.recip()).max(0.0) * own.flattening)
    };
    let (mut excess, mut weight) = (0.0, 0.0);
    for own in &deviations {
        let precision = information(own) + f64::from(own.prior_variance).recip();
        // The score at the prior's centre has variance I + I² times the true prior variance.
        excess += f64::from(own.mean_square) * precision * precision - information(own);
        weight += information(own).powi(2);
    }
    let prior = excess.max(0.0) / weight;
    if !prior.is_finite() {
        return deviations.iter().map(|own| own.variance).collect();
    }
    deviations.iter().map(|own| (prior / (1.0 + prior * information(own))) as f32).collect()
}

impl Spread {
    pub fn new(q: &Posterior, graph: &Graph, z: &Sparse, non_centred: bool) -> Self {
        let n = graph.node_count();
        // Edges are a sample of pairs in proportion to p, which is the weight that the bound gave them.
        let flattening = |i: usize| {
            let unlinked =
                |&j: &u32| sigmoid(-f64::from(q.logit(i, j as usize).log_mean_odds())) as f32;
            (graph.neighbours(i).iter().map(unlinked).sum::<f32>() + 1.0)
                / (graph.degree(i) + 1) as f32
        };
        let flattening: Vec<f32> = (0..n).into_par_iter().map(flattening).collect();
        let centres = z.times(&q.coefficients);
        let inherited = |i: usize| {
            z.row(i).map(|(k, x)| x * x * q.coefficient_variances[k]).sum::<f32>()
                * f32::from(non_centred)
        };
        let position = |i: usize| Deviation {
            mean_square: squared_distance(q.positions.row(i), centres.row(i)) / q.dim() as f32,
            variance: (q.position_variances[i] - inherited(i)).max(1e-8),
            prior_variance: q.node_scales[i].powi(2),
            flattening: flattening[i],
        };
        let mut positions = reestimated((0..n).into_par_iter().map(position).collect());
        positions.iter_mut().enumerate().for_each(|(i, variance)| *variance += inherited(i));

        let usual = q.effects.iter().sum::<f32>() / n as f32;
        let effect = |i: usize| Deviation {
            mean_square: (q.effects[i] - usual).powi(2),
            variance: q.effect_variances[i],
            prior_variance: q.effect_prior_variance,
            flattening: flattening[i],
        };
        Self { positions, effects: reestimated((0..n).map(effect).collect()) }
    }

    pub fn variance(&self, q: &Posterior, i: usize, j: usize) -> f32 {
        let (si, sj) = (self.positions[i], self.positions[j]);
        let square = |i: usize| dot(q.positions.row(i), q.positions.row(i));
        let product = si * square(j) + sj * square(i) + q.dim() as f32 * (si * sj);
        q.intercept_variance + (self.effects[i] + self.effects[j]) + product
    }
}
