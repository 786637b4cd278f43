//! The fitted posterior's moments, the same from SVI, CAVI and MCMC.

use super::draws::Draws;
use super::{
    Affinity, AffinityView, Effects, EffectsView, End, LinearPredictor, Regression, Relation,
    RelationPosterior, RelationView, Role,
};
use crate::linalg::{Matrix, dot, eigen};
use std::sync::Arc;

/// A direction is in use if the means vary along it by this share of what they do along the first, and by this
/// variance. Mean-field fits take a spare direction far under both.
const LEAST_SHARE_IN_USE: f64 = 0.03;
const LEAST_VARIANCE_IN_USE: f64 = 0.01;

/// Means and variances of the model's unknowns.
///
/// Positions are identified only up to a rotation: compare probabilities between fits, never coordinates.
/// The intercept and the effects are those of the first layer, and with directions the senders'.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Posterior {
    /// The mean of the intercept, beta.
    pub intercept: f32,
    /// Its variance.
    pub intercept_variance: f32,
    /// The mean positions X, one row a node.
    pub positions: Matrix,
    /// For each node, the variance of a coordinate, averaged over the coordinates.
    pub position_variances: Vec<f32>,
    /// Each node's full covariance, row by row, from CAVI. No columns after SVI, whose factors are round.
    pub position_covariances: Matrix,
    /// The mean of each node's effect on its logits. Zero if the model has none.
    pub effects: Vec<f32>,
    /// Their variances, given the positions.
    pub effect_variances: Vec<f32>,
    /// The learnt prior variance of the effects.
    pub effect_prior_variance: f32,
    /// The mean coefficients B, one row a scaled covariate. No rows if the fit used none.
    pub coefficients: Matrix,
    /// For each covariate, the variance of a coefficient.
    pub coefficient_variances: Vec<f32>,
    /// For each node, lambda_i tau: how far it may stray from where its covariates put it.
    pub node_scales: Vec<f32>,
    /// The rest of the first relation: what it is, the receivers' effects where `effects` are the senders', M, g
    /// and the likelihood's shape.
    #[doc(hidden)]
    pub first_relation: Relation,
    #[doc(hidden)]
    pub receivers: Option<Effects>,
    #[doc(hidden)]
    pub affinity: Option<Affinity>,
    #[doc(hidden)]
    pub distance: f32,
    #[doc(hidden)]
    pub shape: Vec<f32>,
    #[doc(hidden)]
    pub later_relations: Vec<RelationPosterior>,
    /// The power on the whole likelihood.
    #[doc(hidden)]
    pub power: f32,
    #[doc(hidden)]
    pub regression: Regression,
    /// From MCMC, of which all the above are summaries.
    #[doc(hidden)]
    pub draws: Option<Arc<Draws>>,
}

/// The posterior of one pair's eta, which for links is a logit, taken as normal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Logit {
    pub mean: f32,
    pub variance: f32,
}

impl Logit {
    /// The value so many standard deviations over the mean.
    pub fn at(self, deviations: f64) -> f64 {
        f64::from(self.mean) + deviations * f64::from(self.variance).sqrt()
    }

    /// The mean of a smooth function that grows no faster than exp, by the trapezoid rule.
    pub fn mean_of(self, function: impl Fn(f64) -> f64) -> f64 {
        let (step, reach) = self.grid();
        let weight = |point: f64| (-point * point / 2.0).exp();
        let points = (-reach..=reach).map(|at| f64::from(at) * step);
        let sum: f64 = points.clone().map(|point| weight(point) * function(self.at(point))).sum();
        sum / points.map(weight).sum::<f64>()
    }

    /// The step of a grid in standard deviations, and its points on each side. It shrinks as a sigmoid steepens,
    /// and reaches the tail that carries a rare link's mass.
    fn grid(self) -> (f64, i32) {
        let sd = f64::from(self.variance).sqrt();
        let step = (1.0 / sd).clamp(0.1, 1.0);
        (step, ((5.0 + sd.min(5.0)) / step) as i32)
    }

    /// The log of the mean odds, which orders rare links as their probabilities do.
    pub fn log_mean_odds(self) -> f32 {
        self.mean + self.variance / 2.0
    }

    /// The median of a normal logit with this variance, from the log odds of its mean probability. That mean
    /// lies nearer one half than the median does.
    pub fn median(log_odds: f64, variance: f64) -> f64 {
        log_odds + variance / 2.0 * (log_odds / (2.0 + variance / 2.0)).tanh()
    }

    /// E[sigmoid], by the trapezoid rule, which converges geometrically on this integrand.
    pub fn probability(self) -> f64 {
        /// Keeps an exponential finite and over zero.
        const MOST_EXPONENT: f64 = 700.0;
        let (mean, sd) = (f64::from(self.mean), f64::from(self.variance).sqrt());
        let (step, reach) = self.grid();
        // The odds against and the normal's weights each follow from the last point's by one product.
        let exp = |x: f64| x.clamp(-MOST_EXPONENT, MOST_EXPONENT).exp();
        let (growth, narrowing) = (exp(sd * step), (-step * step).exp());
        let (mut below, mut above) = (exp(-mean), exp(-mean));
        let (mut weight, mut fall) = (1.0, narrowing.sqrt());
        let (mut sum, mut total) = (1.0 / (1.0 + below), 1.0);
        for _ in 0..reach {
            (below, above) = (below * growth, above / growth);
            (weight, fall) = (weight * fall, fall * narrowing);
            sum += weight / (1.0 + below) + weight / (1.0 + above);
            total += 2.0 * weight;
        }
        sum / total
    }
}

impl Posterior {
    /// The dimension of the positions.
    pub fn dim(&self) -> usize {
        self.positions.cols()
    }

    /// The mean of |x_i|^2.
    #[doc(hidden)]
    pub fn mean_square(&self, i: usize) -> f32 {
        dot(self.positions.row(i), self.positions.row(i))
            + self.dim() as f32 * self.position_variances[i]
    }

    /// Each node's mean effect without the part -g |x|^2 / 2 that the `distance` g gives it. The prior is on these.
    #[doc(hidden)]
    pub fn residual_effects(&self, effects: EffectsView, distance: f32) -> Vec<f32> {
        let residual = |(i, mean): (usize, &f32)| mean + distance * self.mean_square(i) / 2.0;
        effects.means.iter().enumerate().map(residual).collect()
    }

    /// The paper's model, sure of these positions and with nothing else.
    #[doc(hidden)]
    pub fn sure_of(positions: Matrix) -> Self {
        let (nodes, dim) = (positions.rows(), positions.cols());
        Self {
            intercept: 0.0,
            intercept_variance: 0.0,
            positions,
            position_variances: vec![1e-4; nodes],
            position_covariances: Matrix::zeros(nodes, 0),
            effects: vec![0.0; nodes],
            effect_variances: vec![0.0; nodes],
            effect_prior_variance: 0.0,
            coefficients: Matrix::zeros(0, dim),
            coefficient_variances: Vec::new(),
            node_scales: vec![1.0; nodes],
            first_relation: Relation::PLAIN,
            receivers: None,
            affinity: None,
            distance: 0.0,
            shape: Vec::new(),
            later_relations: Vec::new(),
            power: 1.0,
            regression: Regression::default(),
            draws: None,
        }
    }

    /// With these relations, of which there is at least one.
    #[doc(hidden)]
    pub fn with_relations(self, mut relations: Vec<RelationPosterior>) -> Self {
        let mut first = relations.remove(0);
        let Effects { means, variances, prior_variance } = first.effects.remove(0);
        Self {
            intercept: first.intercept,
            intercept_variance: first.intercept_variance,
            effects: means,
            effect_variances: variances,
            effect_prior_variance: prior_variance,
            first_relation: first.relation,
            receivers: first.effects.pop(),
            affinity: first.affinity,
            distance: first.distance,
            shape: first.shape,
            later_relations: relations,
            ..self
        }
    }

    /// The inverse of that.
    #[doc(hidden)]
    pub fn relations(&self) -> Vec<RelationPosterior> {
        let senders = Effects {
            means: self.effects.clone(),
            variances: self.effect_variances.clone(),
            prior_variance: self.effect_prior_variance,
        };
        let first = RelationPosterior {
            relation: self.first_relation,
            intercept: self.intercept,
            intercept_variance: self.intercept_variance,
            effects: [senders].into_iter().chain(self.receivers.clone()).collect(),
            affinity: self.affinity.clone(),
            distance: self.distance,
            shape: self.shape.clone(),
        };
        [first].into_iter().chain(self.later_relations.iter().cloned()).collect()
    }

    #[doc(hidden)]
    pub fn relation_count(&self) -> usize {
        1 + self.later_relations.len()
    }

    /// A layer's ties have the layer's own index.
    #[doc(hidden)]
    #[inline]
    pub fn relation<'a>(&'a self, index: usize) -> RelationView<'a> {
        let predictor =
            |intercept: f32, affinity: &'a Option<Affinity>, distance: f32| LinearPredictor {
                intercept,
                design: &self.regression.design,
                thetas: self.regression.coefficients.get(index).map_or(&[], Vec::as_slice),
                affinity: affinity.as_ref().map_or(AffinityView::default(), Affinity::view),
                distance,
            };
        if let Some(own) = index.checked_sub(1).map(|later| &self.later_relations[later]) {
            return RelationView {
                relation: &own.relation,
                predictor: predictor(own.intercept, &own.affinity, own.distance),
                intercept_variance: own.intercept_variance,
                effects: [own.effects[0].view(), own.effects[own.effects.len() - 1].view()],
                shape: &own.shape,
            };
        }
        let senders = EffectsView {
            means: &self.effects,
            variances: &self.effect_variances,
            prior_variance: self.effect_prior_variance,
        };
        RelationView {
            relation: &self.first_relation,
            predictor: predictor(self.intercept, &self.affinity, self.distance),
            intercept_variance: self.intercept_variance,
            effects: [senders, self.receivers.as_ref().map_or(senders, Effects::view)],
            shape: &self.shape,
        }
    }

    /// The index of the relation of a layer's weights, if they have one of their own.
    #[doc(hidden)]
    pub fn weights_of(&self, layer: usize) -> Option<usize> {
        let is_wanted = |own: &RelationPosterior| {
            own.relation.role == Role::Weights && own.relation.layer == layer
        };
        self.later_relations.iter().position(is_wanted).map(|later| later + 1)
    }

    /// The linear predictor of a pair, from i to j, in one relation, if the factors are independent.
    #[doc(hidden)]
    pub fn independent_eta(&self, relation: usize, i: usize, j: usize) -> Logit {
        let own = self.relation(relation);
        let [a, b] = own.effects;
        let product = if self.position_covariances.cols() == 0 {
            self.product(&own, [i, j], [self.position_variances[i], self.position_variances[j]])
        } else {
            self.product_of_full_factors(i, j)
        };
        let end = |node: usize, effects: EffectsView| End {
            node,
            position: self.positions.row(node),
            effect: effects.means[node],
        };
        Logit {
            mean: own.predictor.eta_given(product.mean, end(i, a), end(j, b)),
            variance: own.intercept_variance + (a.variances[i] + b.variances[j]) + product.variance,
        }
    }

    /// The covariance of the etas of a pair's two arcs, which share the positions.
    #[doc(hidden)]
    pub fn covariance_of_arcs(&self, relation: usize, i: usize, j: usize) -> f32 {
        let (own, dim) = (self.relation(relation), self.dim());
        let LinearPredictor { affinity, distance, .. } = own.predictor;
        let of_node = |node: usize, other: usize| {
            let (x, y, variance) = (
                self.positions.row(node),
                self.positions.row(other),
                self.position_variances[node],
            );
            let gradients = own
                .predictor
                .position_gradient(0, x, y)
                .zip(own.predictor.position_gradient(1, x, y));
            let linear: f32 = gradients.map(|(forth, back)| forth * back).sum();
            variance * (linear + distance * distance * dim as f32 * variance / 2.0)
        };
        let of_product =
            affinity.trace_of_square(dim) * self.position_variances[i] * self.position_variances[j];
        own.intercept_variance + of_node(i, j) + of_node(j, i) + of_product
    }

    /// That of the first layer's links.
    #[doc(hidden)]
    pub fn logit(&self, i: usize, j: usize) -> Logit {
        self.independent_eta(0, i, j)
    }

    /// With the relations of weights that are all equal, and so were not fitted.
    #[doc(hidden)]
    pub fn with_equal_weights(self, of_weights: impl Iterator<Item = Relation>) -> Self {
        let mut relations = self.relations();
        let effects = vec![Effects::none(self.positions.rows()); relations[0].effects.len()];
        let constant = |relation: Relation| RelationPosterior {
            relation,
            intercept: 0.0,
            intercept_variance: 0.0,
            effects: effects.clone(),
            affinity: Some(Affinity::new(self.dim(), &vec![0.0; self.dim()])),
            distance: 0.0,
            shape: vec![1.0],
        };
        relations.extend(of_weights.map(constant));
        self.with_relations(relations)
    }

    /// The mean of x_i' M x_j, and the variance of that less g (|x_i|^2 + |x_j|^2) / 2, if each coordinate
    /// of the two nodes has these variances.
    #[doc(hidden)]
    pub fn product(
        &self,
        relation: &RelationView,
        [i, j]: [usize; 2],
        [si, sj]: [f32; 2],
    ) -> Logit {
        let (mi, mj) = (self.positions.row(i), self.positions.row(j));
        let (g, dim) = (relation.predictor.distance, self.dim() as f32);
        let squares = [dot(mi, mi), dot(mj, mj)];
        // The squared lengths of M' m_i, of M m_j and of M.
        let (mean, [sent, received], norm) = match relation.predictor.affinity {
            affinity if affinity.is_identity() => (dot(mi, mj), squares, dim),
            affinity => {
                let (mut mean, mut lengths) = (0.0, [0.0; 2]);
                for ((sent, received), x) in
                    affinity.times(0, mi).zip(affinity.times(1, mj)).zip(mj)
                {
                    mean += sent * x;
                    lengths[0] += sent * sent;
                    lengths[1] += received * received;
                }
                (mean, lengths, affinity.squared_norm(self.dim()))
            }
        };
        let of_square = |s: f32, square: f32| s * g * (g * (square + dim * s / 2.0) - 2.0 * mean);
        let of_product = si * received + sj * sent + norm * (si * sj);
        let variance = of_product + (of_square(si, squares[0]) + of_square(sj, squares[1]));
        Logit { mean, variance: variance.max(0.0) }
    }

    /// x_i . x_j, for factors with full covariances.
    fn product_of_full_factors(&self, i: usize, j: usize) -> Logit {
        let (mi, mj) = (self.positions.row(i), self.positions.row(j));
        let (si, sj) = (self.position_covariances.row(i), self.position_covariances.row(j));
        let form = |s: &[f32], m: &[f32]| {
            s.chunks(m.len()).zip(m).map(|(row, x)| x * dot(row, m)).sum::<f32>()
        };
        Logit { mean: dot(mi, mj), variance: (form(si, mj) + form(sj, mi) + dot(si, sj)).max(0.0) }
    }

    /// The probability that nodes `i` and `j`, which must exist, are linked: from i to j, and in the first
    /// layer. It takes the factors as independent; [`crate::Fit::predict`] knows better.
    pub fn probability(&self, i: usize, j: usize) -> f64 {
        self.relation(0).tie_probability(self.logit(i, j))
    }

    /// How many directions the means really use. Mean-field fits switch spare ones off.
    #[doc(hidden)]
    pub fn dimensions_in_use(&self) -> usize {
        let (squares, _) = eigen::principal_axes(&self.positions);
        let floor = (LEAST_SHARE_IN_USE * squares[0])
            .max(LEAST_VARIANCE_IN_USE * self.positions.rows() as f64);
        squares.iter().filter(|&&square| square > floor).count()
    }

    /// The median prior standard deviation of a position about its centre.
    #[doc(hidden)]
    pub fn typical_node_scale(&self) -> f32 {
        let mut scales = self.node_scales.clone();
        let middle = scales.len() / 2;
        *scales.select_nth_unstable_by(middle, f32::total_cmp).1
    }

    #[doc(hidden)]
    pub fn is_finite(&self) -> bool {
        let scalars = [self.intercept, self.intercept_variance, self.effect_prior_variance];
        let parts = [
            &scalars,
            self.positions.values(),
            &self.position_variances,
            self.position_covariances.values(),
            &self.effects,
            &self.effect_variances,
            self.coefficients.values(),
            &self.coefficient_variances,
            &self.node_scales,
            &self.shape,
        ];
        // Past this a product of two values would overflow.
        parts.iter().all(|part| part.iter().all(|x| x.abs() < 1e15))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::special::sigmoid;

    #[test]
    fn the_predictive_probability_of_an_extreme_logit_is_a_probability() {
        let of = |mean: f32, variance: f32| Logit { mean, variance }.probability();
        assert!(
            of(-1e4, 1.0) < 1e-290 && of(1e4, 1.0) == 1.0 && (of(0.0, 1e12) - 0.5).abs() < 1e-9
        );
    }

    #[test]
    fn the_predictive_probability_matches_a_fine_sum() {
        for (mean, variance) in [(0.0, 1.0), (-12.0, 4.0), (3.0, 0.0), (-2.0, 25.0), (-7.0, 0.3)] {
            let at = |k: i32| f64::from(k) * 1e-3;
            let density = |t: f64| (-t * t / 2.0).exp() / std::f64::consts::TAU.sqrt();
            let want: f64 = (-12_000..12_000)
                .map(|k| 1e-3 * density(at(k)) * sigmoid(mean + f64::sqrt(variance) * at(k)))
                .sum();
            let got = Logit { mean: mean as f32, variance: variance as f32 }.probability();
            assert!((got / want - 1.0).abs() < 1e-4, "{mean} {variance}: {got} against {want}");
        }
    }
}
