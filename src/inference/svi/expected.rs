//! What one relation's likelihood expects of its edges and of a sample of its other pairs, after SVI.

use super::correlated_effects::Coupling;
use crate::model::likelihood::reciprocal::{Arcs, Dyad};
use crate::model::likelihood::{Derivatives, QUADRATURE, ShapeDerivatives};
use crate::model::{Likelihood, Logit, Posterior, RelationView};
use crate::network::{Pair, Ties};
use crate::regression::non_edges;
use nalgebra::{DMatrix, DVector, Matrix2, Vector2};
use rayon::prelude::*;

/// The non-edges that are looked at for each edge, and in all.
const NON_EDGES_AN_EDGE: u64 = 100;
const MOST_NON_EDGES: u64 = 4_000_000;
/// Pairs handed to a thread at a time. It is fixed, so that sums do not depend on the threads.
const BLOCK: usize = 4096;

/// One pair's part in the expected log likelihood, times the pairs that it stands for.
#[derive(Clone, Copy, Default)]
pub struct Expected {
    pub ends: (u32, u32),
    /// The derivative in the mean of eta, and minus the second.
    pub gradient: f32,
    pub curvature: f32,
    /// With `mutual` a pair's two arcs stand side by side, and this is minus the derivative in both.
    pub with_reverse: f32,
    /// The derivatives in the mean and in the variance of eta, less those of the bound that SVI climbed.
    pub beyond_bound: [f32; 2],
    /// The variance of `gradient` that comes from sampling the non-edges.
    pub noise: f32,
    /// Up to two places of the shape, and how far eta would have to move to do what each of them does.
    pub shape_places: [u8; 2],
    pub shape_values: [f32; 2],
}

/// The pairs, and what they say of the shape.
pub struct Expectations {
    pub pairs: Vec<Expected>,
    pub shape_gradient: DVector<f64>,
    /// The information on the shape that no move of eta stands for.
    pub shape_information: DMatrix<f64>,
}

/// A relation's pairs, as they are worked through.
struct Worker<'a> {
    q: &'a Posterior,
    ties: &'a Ties,
    index: usize,
    own: RelationView<'a>,
    coupling: &'a Coupling,

    /// The whole power on its likelihood.
    power: f64,
}

impl Expected {
    fn new(
        ends: (u32, u32),
        own: Derivatives,
        of_bound: Derivatives,
        power: f64,
        stands_for: f64,
    ) -> Self {
        let weight = power * stands_for;
        let beyond =
            [own.gradient - of_bound.gradient, (of_bound.information - own.information) / 2.0];
        Self {
            ends,
            gradient: (weight * own.gradient) as f32,
            curvature: (weight * own.information) as f32,
            beyond_bound: beyond.map(|x| (weight * x) as f32),
            noise: if stands_for > 1.0 { (weight * own.gradient).powi(2) as f32 } else { 0.0 },
            ..Self::default()
        }
    }
}

impl Expectations {
    fn new(shape_len: usize) -> Self {
        Self {
            pairs: Vec::new(),
            shape_gradient: DVector::zeros(shape_len),
            shape_information: DMatrix::zeros(shape_len, shape_len),
        }
    }

    /// Adds a pair's derivatives in the shape, and gives it their regression on eta, whose `information` it has.
    fn add_shape(
        &mut self,
        pair: &mut Expected,
        of_shape: ShapeDerivatives,
        information: f64,
        weight: f64,
    ) {
        let places = || (0..2).filter_map(|k| Some((k, of_shape.places[k]?)));
        for (k, place) in places() {
            let regression = of_shape.with_eta[k] / information.max(f64::MIN_POSITIVE);
            (pair.shape_places[k], pair.shape_values[k]) = (place as u8, regression as f32);
            self.shape_gradient[place] += weight * of_shape.gradient[k];
            for (l, other) in places() {
                let residual = of_shape.information[k][l] - regression * of_shape.with_eta[l];
                self.shape_information[(place, other)] += weight * residual;
            }
        }
    }
}

/// The mean derivatives of a pair of arcs whose etas are jointly normal, by quadrature along their Cholesky factor.
fn mean_dyad(seen: Arcs, [forth, back]: [Logit; 2], covariance: f32, mutual: f64) -> Dyad {
    let shared = f64::from(covariance / forth.variance.sqrt().max(f32::EPSILON));
    let apart = (f64::from(back.variance) - shared * shared).max(0.0).sqrt();
    let mut mean = Dyad::default();
    for (first, first_weight) in QUADRATURE {
        for (second, second_weight) in QUADRATURE {
            let etas = [forth.at(first), f64::from(back.mean) + shared * first + apart * second];
            let (there, weight) = (Dyad::new(seen, etas, mutual), first_weight * second_weight);
            for k in 0..3 {
                mean.gradient[k] += weight * there.gradient[k];
                (0..3).for_each(|l| mean.information[k][l] += weight * there.information[k][l]);
            }
        }
    }
    mean
}

impl Worker<'_> {
    fn eta(&self, (i, j): (u32, u32)) -> Logit {
        self.q.independent_eta(self.index, i as usize, j as usize)
    }

    fn add_pair(&self, sums: &mut Expectations, ends: (u32, u32), value: f64, stands_for: f64) {
        let (family, eta) = (self.own.family(), self.eta(ends));
        let own = family.mean_derivatives(value, eta, self.own.shape);
        let of_bound = family.derivatives_of_bound(value, eta).unwrap_or(own);
        let mut pair = Expected::new(ends, own, of_bound, self.power, stands_for);
        if let Some(of_shape) = family.shape_derivatives(value, eta, self.own.shape) {
            sums.add_shape(&mut pair, of_shape, own.information, self.power * stands_for);
        }
        sums.pairs.push(pair);
    }

    /// Both arcs of a pair. SVI's bound takes their etas as independent, and this does not.
    fn add_dyad(&self, sums: &mut Expectations, (i, j): (u32, u32), stands_for: f64) {
        let (ends, mutual) = ([(i, j), (j, i)], f64::from(self.own.shape[0]));
        let layer = self.own.relation.layer as u32;
        let seen = ends.map(|(source, target)| self.ties.state(Pair { layer, source, target }));
        let etas = ends.map(|ends| self.eta(ends));
        let of_effects = |node: u32| self.coupling.covariances.get(node as usize).unwrap_or(&0.0);
        let covariance = self.q.covariance_of_arcs(self.index, i as usize, j as usize)
            + of_effects(i)
            + of_effects(j);
        let Dyad { gradient, information, .. } = mean_dyad(seen, etas, covariance, mutual);
        let of_bound = Dyad::new(seen, etas.map(|eta| eta.log_mean_odds().into()), mutual).gradient;
        let with_mutual = Vector2::new(information[0][2], information[1][2]);
        // Where one arc was not observed, the information has rank one.
        let ridge =
            Matrix2::identity() * (information[0][0] + information[1][1]) * f64::from(f32::EPSILON);
        let of_arcs = Matrix2::from_fn(|k, l| information[k][l]) + ridge;
        let regression = of_arcs.try_inverse().unwrap_or_default() * with_mutual;
        let weight = self.power * stands_for;
        sums.shape_gradient[0] += weight * gradient[2];
        sums.shape_information[0] +=
            weight * (information[2][2] - regression.dot(&with_mutual)).max(0.0);
        for arc in 0..2 {
            let own = Derivatives { gradient: gradient[arc], information: information[arc][arc] };
            let value = f64::from(seen[arc] == Some(true));
            let of_bound =
                Derivatives { gradient: of_bound[arc], information: value - of_bound[arc] };
            sums.pairs.push(Expected {
                with_reverse: (weight * information[0][1]) as f32,
                shape_values: [regression[arc] as f32, 0.0],
                ..Expected::new(ends[arc], own, of_bound, self.power, stands_for)
            });
        }
    }
}

/// The edges, and up to a hundred non-edges for each.
pub fn of_relation(q: &Posterior, ties: &Ties, index: usize, coupling: &Coupling) -> Expectations {
    let own = q.relation(index);
    let worker =
        Worker { q, ties, index, own, coupling, power: (q.power * own.relation.power).into() };
    let (relation, layer) = (own.relation, &ties.layers[own.relation.layer]);
    let is_dyadic = relation.likelihood == Likelihood::Reciprocal;
    let most = (NON_EDGES_AN_EDGE * layer.edge_count() as u64).min(MOST_NON_EDGES);
    let (mut others, stands_for) = match relation.likelihood.has_zeros() {
        true => non_edges(ties, relation.layer, most),
        false => (Vec::new(), 1.0),
    };
    others.par_sort_unstable();
    let mut edges: Vec<(u32, u32)> = layer.edges().collect();
    if is_dyadic {
        // Each pair is taken once: by an arc that is there, or else by an arc that is not.
        let state = |source: u32, target: u32| {
            ties.state(Pair { layer: relation.layer as u32, source, target })
        };
        edges.retain(|&(i, j)| i < j || state(j, i) != Some(true));
        others.retain(|&(i, j)| state(j, i).is_none_or(|is_there| i < j && !is_there));
    }
    let blocks = edges
        .chunks(BLOCK)
        .map(|block| (block, true))
        .chain(others.chunks(BLOCK).map(|block| (block, false)));
    let of_block = |(block, are_edges): (&[(u32, u32)], bool)| {
        let (mut sums, stands_for) =
            (Expectations::new(own.shape.len()), if are_edges { 1.0 } else { stands_for });
        for &(i, j) in block {
            if is_dyadic {
                worker.add_dyad(&mut sums, (i, j), stands_for);
            } else {
                let weight = are_edges.then(|| layer.weight(i, j)).flatten();
                let value = weight.map_or(0.0, |weight| relation.value_of_edge(weight));
                worker.add_pair(&mut sums, (i, j), value.into(), stands_for);
            }
        }
        sums
    };
    let parts: Vec<Expectations> =
        blocks.collect::<Vec<_>>().into_par_iter().map(of_block).collect();
    let mut all = Expectations::new(own.shape.len());
    all.pairs.reserve(parts.iter().map(|part| part.pairs.len()).sum());
    for part in parts {
        all.pairs.extend(part.pairs);
        all.shape_gradient += part.shape_gradient;
        all.shape_information += part.shape_information;
    }
    all
}
