//! Placing nodes that the fit never saw, with everything that it did see held fixed.

use crate::linalg::{Matrix, Sparse, dot};
use crate::model::likelihood::reciprocal::{Arcs, Dyad};
use crate::model::{End, Likelihood, Posterior, RelationView};
use crate::network::{Pair, Ties};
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
    for own in &mut relations {
        for effects in &mut own.effects {
            effects.means.extend(
                (old.positions.rows()..total).map(|i| -own.distance * all.mean_square(i) / 2.0),
            );
            effects.variances.resize(total, effects.prior_variance);
        }
    }
    all.with_relations(relations)
}

/// One of a new node's pairs in one relation, with the new node at this `end` of it.
struct Case {
    other: usize,
    end: usize,
    value: f64,
    /// With `mutual`, both arcs: that from the new node, and its reverse.
    arcs: Option<Arcs>,
    /// The pairs that it stands for, times their power.
    weight: f64,
}

/// The posterior of one new node. Its unknowns are its position, and then the residual of its effect in each
/// relation and at each end.
struct Newcomer<'a> {
    all: &'a Posterior,
    node: usize,
    halves: usize,
    /// For each relation.
    cases: Vec<Vec<Case>>,
    prior_mean: DVector<f64>,
    prior_precision: DVector<f64>,
}

/// The cases of new node i in one relation. `others` stand for all the `fitted` nodes.
fn cases_of(
    own: &RelationView,
    power: f32,
    given: &Ties,
    i: usize,
    fitted: usize,
    others: &[usize],
) -> Vec<Case> {
    let (relation, layer) = (own.relation, &given.layers[own.relation.layer]);
    let is_dyadic = relation.likelihood == Likelihood::Reciprocal;
    let candidates = (0..fitted).filter(|&j| given.could_link(i, j)).count();
    let mut cases = Vec::new();
    for end in 0..if is_dyadic { 1 } else { given.halves() } {
        let neighbours = if is_dyadic { layer.graph.neighbours(i) } else { layer.lists(end).of(i) };
        let case = |other: usize, stands_for: f32| {
            let (source, target) = ([i, other][end], [other, i][end]);
            let pair =
                Pair { layer: relation.layer as u32, source: source as u32, target: target as u32 };
            Case {
                other,
                end,
                value: relation.value(given, source, target).unwrap_or(0.0).into(),
                arcs: is_dyadic.then(|| [given.state(pair), given.state(pair.reversed())]),
                weight: (power * relation.power * stands_for).into(),
            }
        };
        cases.extend(neighbours.iter().map(|&j| case(j as usize, 1.0)));
        if relation.likelihood.has_zeros() {
            let is_stranger = |&&j: &&usize| {
                given.could_link(i, j) && neighbours.binary_search(&(j as u32)).is_err()
            };
            let strangers: Vec<&usize> = others.iter().filter(is_stranger).collect();
            let non_edges = candidates - neighbours.partition_point(|&j| (j as usize) < fitted);
            cases.extend(
                strangers.iter().map(|&&j| case(j, non_edges as f32 / strangers.len() as f32)),
            );
        }
    }
    cases
}

impl<'a> Newcomer<'a> {
    fn new(all: &'a Posterior, given: &Ties, node: usize, fitted: usize, others: &[usize]) -> Self {
        let relations = (0..all.relation_count()).map(|index| all.relation(index));
        let mut variances = vec![all.position_variances[node]; all.dim()];
        for own in relations.clone() {
            variances
                .extend(own.effects[..given.halves()].iter().map(|effects| effects.prior_variance));
        }
        let centre = all.positions.row(node);
        Self {
            all,
            node,
            halves: given.halves(),
            cases: relations
                .map(|own| cases_of(&own, all.power, given, node, fitted, others))
                .collect(),
            prior_mean: DVector::from_fn(variances.len(), |k, _| {
                centre.get(k).map_or(0.0, |&x| x.into())
            }),
            prior_precision: DVector::from_fn(variances.len(), |k, _| {
                f64::from(variances[k]).max(NO_VARIANCE).recip()
            }),
        }
    }

    /// A pair's eta at these unknowns. Its gradient in them is added to `columns`.
    fn eta(
        &self,
        index: usize,
        other: usize,
        end: usize,
        at: &[f32],
        columns: &mut Vec<f32>,
    ) -> f64 {
        let (own, dim) = (self.all.relation(index), self.all.dim());
        let (position, effect) = (&at[..dim], dim + index * self.halves + end);
        let new = End {
            node: self.node,
            position,
            effect: at[effect] + own.predictor.effect_centre(dot(position, position)),
        };
        let old = End {
            node: other,
            position: self.all.positions.row(other),
            effect: own.effects[1 - end].means[other],
        };
        columns.extend(own.predictor.position_gradient(end, position, old.position));
        columns.extend((dim..at.len()).map(|k| f32::from(k == effect)));
        own.predictor.eta([new, old][end], [old, new][end]).into()
    }

    /// The log posterior with its gradient and its Fisher information.
    fn expand(&self, at: &DVector<f64>) -> (f64, DVector<f64>, DMatrix<f64>) {
        let (unknowns, away) = (at.clone().cast::<f32>(), at - &self.prior_mean);
        let mut gradient = -away.component_mul(&self.prior_precision);
        let mut total = away.dot(&gradient) / 2.0;
        // One column an arc: the gradient of its eta, which is then multiplied by a root of the information.
        let mut columns = Vec::new();
        for (index, cases) in self.cases.iter().enumerate() {
            let own = self.all.relation(index);
            for case in cases {
                let first = columns.len();
                let mut eta = |end: usize| {
                    self.eta(index, case.other, end, unknowns.as_slice(), &mut columns)
                };
                let dyad = match case.arcs {
                    Some(arcs) => Dyad::new(arcs, [eta(0), eta(1)], own.shape[0].into()),
                    None => Dyad::of_one(own.family(), case.value, eta(case.end), own.shape),
                };
                total += case.weight * dyad.log_density;
                let (forth, back) = columns[first..].split_at_mut(at.len());
                let information = |k: usize, l: usize| case.weight * dyad.information[k][l];
                let root = information(0, 0).sqrt().max(f64::MIN_POSITIVE);
                let shared = information(0, 1) / root;
                let rest = (information(1, 1) - shared * shared).max(0.0).sqrt();
                for (k, entry) in forth.iter_mut().enumerate() {
                    let [of_forth, of_back] =
                        [*entry, back.get(k).copied().unwrap_or(0.0)].map(f64::from);
                    gradient[k] +=
                        case.weight * (dyad.gradient[0] * of_forth + dyad.gradient[1] * of_back);
                    *entry = (root * of_forth + shared * of_back) as f32;
                }
                back.iter_mut().for_each(|entry| *entry *= rest as f32);
            }
        }
        let columns = DMatrix::from_vec(at.len(), columns.len() / at.len(), columns);
        let information = (&columns * columns.transpose()).cast::<f64>()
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
/// only the edges of new ones. A new node without edges gets the
/// prior that its covariates give it. One with edges gets Laplace's approximation to its posterior, taking
/// unlisted pairs as non-edges.
pub fn extend(old: &Posterior, z: &Sparse, given: &Ties, seed: u64) -> Posterior {
    let (n, dim) = (old.positions.rows(), old.dim());
    let mut all = with_priors(old, z);
    let others = subset(n, MOST_NON_EDGES, &mut stream(seed, Purpose::Sample, 3));
    let place = |i: usize| (i, Newcomer::new(&all, given, i, n, &others).solve());
    let linked = (n..n + z.rows()).into_par_iter().filter(|&i| given.graph().degree(i) > 0);
    let (placed, mut relations): (Vec<_>, _) = (linked.map(place).collect(), all.relations());
    for (i, [mode, variances]) in placed {
        all.positions.row_mut(i).copy_from_slice(&mode.as_slice()[..dim]);
        all.position_variances[i] = variances.rows(0, dim).mean();
        // The mode's effect already makes the node's edges as many as they are.
        let square = dot(all.positions.row(i), all.positions.row(i));
        let ends = relations.iter_mut().flat_map(|own| {
            let distance = own.distance;
            own.effects.iter_mut().map(move |effects| (effects, distance))
        });
        for ((effects, distance), k) in ends.zip(dim..) {
            effects.means[i] = mode[k] - distance * square / 2.0;
            effects.variances[i] = variances[k];
        }
    }
    all.with_relations(relations)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::Graph;
    use crate::planted::latent;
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
        let all = extend(&old, &Sparse::empty(NEW, 0), &given, 0);
        let error = |i: usize| {
            crate::linalg::squared_distance(all.positions.row(i), truth.positions.row(i)) / 2.0
        };
        let mean = |of: &dyn Fn(usize) -> f32| (OLD..OLD + NEW).map(of).sum::<f32>() / NEW as f32;
        let (found, stated) = (mean(&error), mean(&|i| all.position_variances[i]));
        assert!(found < 0.1 && (found / stated - 1.0).abs() < 0.2, "{found} against {stated}");
    }
}
