//! Placing nodes that the fit never saw, with everything that it did see held fixed.

use crate::linalg::{Matrix, Sparse, dot};
use crate::model::Posterior;
use crate::model::special::sigmoid;
use crate::network::{Likelihood, Relations, Ties};
use crate::random::{Purpose, stream, subset};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// A new node's non-edges are stood for by at most this many old nodes.
const MOST_NON_EDGES: usize = 8192;
const MOST_STEPS: usize = 50;
/// Fisher scoring ends when a step promises to raise the log posterior by less than half this.
const LEAST_PROMISE: f64 = 1e-3;
/// A step that does not raise the log posterior is halved up to this many times.
const MOST_HALVINGS: i32 = 20;
/// The prior variance of an effect in a model that has none, which pins it at zero.
const NO_VARIANCE: f64 = 1e-9;

/// `old` with one more node for each row of `z`, at the prior that its covariates give it.
fn with_priors(old: &Posterior, z: &Sparse) -> Posterior {
    let (total, scale) = (old.positions.rows() + z.rows(), old.typical_node_scale());
    let mut all = old.clone();
    let centres = z.times(&old.coefficients);
    all.positions =
        Matrix::from_values(total, old.dim(), [old.positions.values(), centres.values()].concat());
    all.position_covariances = Matrix::zeros(total, 0);
    let variance = |i: usize| {
        scale * scale + z.row(i).map(|(k, x)| x * x * old.coefficient_variances[k]).sum::<f32>()
    };
    all.position_variances.extend((0..z.rows()).map(variance));
    all.node_scales.resize(total, scale);
    let mut relations = old.relations();
    for terms in &mut relations {
        for effects in &mut terms.effects {
            effects.means.extend(
                (old.positions.rows()..total).map(|i| -terms.distance * all.mean_square(i) / 2.0),
            );
            effects.variances.resize(total, effects.prior_variance);
        }
    }
    all.with_relations(relations)
}

/// One of a new node's pairs. With x its position and e the residuals of its effects, the pair's
/// eta is `offset` + `direction` . x - g |x|^2 / 2 + e[`effect`].
struct Case {
    direction: Vec<f32>,
    offset: f32,
    distance: f32,
    effect: usize,
    likelihood: Likelihood,
    /// 1 or 0 for a link, or the standardised log weight.
    value: f32,
    /// The pairs that it stands for times their power, and for a weight over the noise's variance.
    weight: f32,
}

/// The posterior of one new node. Its unknowns are its position, and then the residual of its effect in each
/// relation and at each end.
struct Newcomer {
    dim: usize,
    cases: Vec<Case>,
    prior_mean: DVector<f64>,
    prior_precision: DVector<f64>,
}

impl Newcomer {
    /// `others` stand for all the `fitted` nodes.
    fn new(
        all: &Posterior,
        given: &Ties,
        relations: &Relations,
        i: usize,
        fitted: usize,
        others: &[usize],
    ) -> Self {
        let candidates = (0..fitted).filter(|&j| given.could_link(i, j)).count();
        let mut variances = vec![all.position_variances[i]; all.dim()];
        let mut cases = Vec::new();
        for (number, relation) in relations.list.iter().enumerate() {
            let terms = all.terms(number);
            for (end, half) in relation.halves.iter().enumerate() {
                let case = |j: usize, value: f32, weight: f32| {
                    let position = all.positions.row(j);
                    Case {
                        direction: match terms.affinity {
                            None => position.to_vec(),
                            Some(affinity) if end == 0 => affinity.times(position).collect(),
                            Some(affinity) => affinity.transposed_times(position).collect(),
                        },
                        offset: terms.intercept
                            + terms.effects[1 - end].means[j]
                            + all.regression.offset(number, [i, j][end], [j, i][end]),
                        distance: terms.distance,
                        effect: variances.len(),
                        likelihood: relation.likelihood,
                        value,
                        weight: relation.power * weight,
                    }
                };
                let neighbours = half.lists.of(i);
                if relation.likelihood == Likelihood::Normal {
                    let values = &half.values[half.lists.offsets[i] as usize..];
                    cases.extend(
                        neighbours.iter().zip(values).map(|(&j, &value)| {
                            case(j as usize, value, terms.noise_variance.recip())
                        }),
                    );
                } else {
                    let is_stranger = |&&j: &&usize| {
                        given.could_link(i, j) && neighbours.binary_search(&(j as u32)).is_err()
                    };
                    let strangers: Vec<&usize> = others.iter().filter(is_stranger).collect();
                    let non_edges =
                        candidates - neighbours.partition_point(|&j| (j as usize) < fitted);
                    cases.extend(neighbours.iter().map(|&j| case(j as usize, 1.0, 1.0)));
                    cases.extend(
                        strangers
                            .iter()
                            .map(|&&j| case(j, 0.0, non_edges as f32 / strangers.len() as f32)),
                    );
                }
                variances.push(terms.effects[end].prior_variance);
            }
        }
        let centre = all.positions.row(i);
        Self {
            dim: all.dim(),
            cases,
            prior_mean: DVector::from_fn(variances.len(), |k, _| {
                centre.get(k).map_or(0.0, |&x| x.into())
            }),
            prior_precision: DVector::from_fn(variances.len(), |k, _| {
                f64::from(variances[k]).max(NO_VARIANCE).recip()
            }),
        }
    }

    /// The log posterior with its gradient and its Fisher information.
    fn expand(&self, at: &DVector<f64>) -> (f64, DVector<f64>, DMatrix<f64>) {
        let position: Vec<f32> = at.iter().take(self.dim).map(|&x| x as f32).collect();
        let square = dot(&position, &position);
        let away = at - &self.prior_mean;
        let mut gradient = -away.component_mul(&self.prior_precision);
        let mut total = away.dot(&gradient) / 2.0;
        // One column a case: the slopes of its eta, times the root of its curvature.
        let mut slopes = DMatrix::<f32>::zeros(at.len(), self.cases.len());
        for (case, column) in self.cases.iter().zip(slopes.as_mut_slice().chunks_mut(at.len())) {
            let eta = f64::from(
                case.offset + dot(&case.direction, &position) - case.distance * square / 2.0,
            ) + at[case.effect];
            let (value, weight) = (f64::from(case.value), f64::from(case.weight));
            let (term, mean, variance) = match case.likelihood {
                Likelihood::Bernoulli => {
                    let p = sigmoid(eta);
                    (value * eta - eta.max(0.0) - (-eta.abs()).exp().ln_1p(), p, p * (1.0 - p))
                }
                Likelihood::Normal => (-(value - eta).powi(2) / 2.0, eta, 1.0),
            };
            total += weight * term;
            column
                .iter_mut()
                .zip(case.direction.iter().zip(&position))
                .for_each(|(slope, (along, x))| *slope = along - case.distance * x);
            column[case.effect] = 1.0;
            let root_curvature = (weight * variance).sqrt() as f32;
            for (sum, slope) in gradient.iter_mut().zip(column) {
                *sum += weight * (value - mean) * f64::from(*slope);
                *slope *= root_curvature;
            }
        }
        let information = (&slopes * slopes.transpose()).cast::<f64>()
            + DMatrix::from_diagonal(&self.prior_precision);
        (total, gradient, information)
    }

    /// The mode and the variances of Laplace's approximation, by Fisher scoring.
    fn solve(&self) -> [DVector<f32>; 2] {
        let inverse = |information: &DMatrix<f64>| {
            let prior = || DMatrix::from_diagonal(&self.prior_precision.map(f64::recip));
            information.clone().cholesky().map_or_else(prior, |factor| factor.inverse())
        };
        let mut at = self.prior_mean.clone();
        let mut here = self.expand(&at);
        for _ in 0..MOST_STEPS {
            let step = inverse(&here.2) * &here.1;
            if step.dot(&here.1) < LEAST_PROMISE {
                break;
            }
            let mut tries = (0..MOST_HALVINGS)
                .map(|halvings| &at + &step * 0.5f64.powi(halvings))
                .map(|next| (self.expand(&next), next));
            let Some(better) = tries.find(|(there, _)| there.0 > here.0) else { break };
            (here, at) = better;
        }
        [at.cast(), inverse(&here.2).diagonal().cast()]
    }
}

/// `old` with one more node for each row of `z`. `given` is on old and new nodes together, and holds
/// only the edges of new ones; `relations` are its own, on the fit's scales. A new node without edges gets the
/// prior that its covariates give it. One with edges gets Laplace's approximation to its posterior, taking
/// unlisted pairs as non-edges.
pub fn extend(
    old: &Posterior,
    z: &Sparse,
    given: &Ties,
    relations: &Relations,
    seed: u64,
) -> Posterior {
    let (n, dim) = (old.positions.rows(), old.dim());
    let mut all = with_priors(old, z);
    let others = subset(n, MOST_NON_EDGES, &mut stream(seed, Purpose::Sample, 3));
    let place = |i: usize| (i, Newcomer::new(&all, given, relations, i, n, &others).solve());
    let linked = (n..n + z.rows()).into_par_iter().filter(|&i| given.graph().degree(i) > 0);
    let (placed, mut terms): (Vec<_>, _) = (linked.map(place).collect(), all.relations());
    for (i, [mode, variances]) in placed {
        all.positions.row_mut(i).copy_from_slice(&mode.as_slice()[..dim]);
        all.position_variances[i] = variances.rows(0, dim).mean();
        // The mode's effect already makes the node's edges as many as they are.
        let square = dot(all.positions.row(i), all.positions.row(i));
        let ends = terms.iter_mut().flat_map(|terms| {
            let distance = terms.distance;
            terms.effects.iter_mut().map(move |effects| (effects, distance))
        });
        for ((effects, distance), k) in ends.zip(dim..) {
            effects.means[i] = mode[k] - distance * square / 2.0;
            effects.variances[i] = variances[k];
        }
    }
    all.with_relations(terms)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::planted::latent;
    use crate::network::Graph;
    use crate::updated;

    #[test]
    fn new_nodes_lie_as_near_their_true_positions_as_their_variances_say() {
        const OLD: usize = 400;
        const NEW: usize = 200;
        let (truth, graph) = latent(OLD + NEW, 2, -2.0, 0);
        let old = updated!(Posterior {
            intercept: truth.intercept,
            effects: truth.effects[..OLD].to_vec(),
            effect_prior_variance: 0.3 * 0.3,
            node_scales: vec![0.7; OLD],
            ..Posterior::sure_of(truth.positions.select_rows(&(0..OLD).collect::<Vec<_>>()))
        });
        let to_old = graph.edges().filter(|&(i, j)| (i < OLD as u32) != (j < OLD as u32));
        let given = Ties::from(Graph::new(OLD + NEW, to_old.collect()).unwrap());
        let all = extend(&old, &Sparse::empty(NEW, 0), &given, &Relations::new(&given), 0);
        let error = |i: usize| {
            crate::linalg::squared_distance(all.positions.row(i), truth.positions.row(i)) / 2.0
        };
        let mean = |of: &dyn Fn(usize) -> f32| (OLD..OLD + NEW).map(of).sum::<f32>() / NEW as f32;
        let (found, stated) = (mean(&error), mean(&|i| all.position_variances[i]));
        assert!(found < 0.1 && (found / stated - 1.0).abs() < 0.2, "{found} against {stated}");
    }
}
