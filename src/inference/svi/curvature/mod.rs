//! The coefficients after SVI, and their covariance with the positions and the node effects integrated out.
//!
//! That is theta's block of the inverse of the whole Fisher information, which conjugate gradients find without
//! forming that matrix. The curvature in theta alone would take the rest as known, and be far too sure.
//!
//! SVI leaves theta off by more than its standard error in a large network: its steps are noisy, and its bound
//! shrinks every coefficient. The same columns of the inverse give one Newton step, which mends both.

use super::correlated_effects::{self, Coupling};
use super::expected::{self, Expectations, Expected};
use crate::linalg::simd::prefetch;
use crate::linalg::{Matrix, dot};
use crate::model::{Block, CorrelatedPrior, Likelihood, Model, Posterior, Structure, TermDesign};
use crate::network::Ties;
use crate::random::{Purpose, stream};
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rayon::prelude::*;
use std::ops::Range;

/// About this many pairs for each edge are kept for the information, each with a chance that follows its curvature.
const KEPT_AN_EDGE: f64 = 4.0;
/// How many pairs ahead their rows are asked of the cache.
const AHEAD: usize = 8;
const MOST_STEPS: usize = 400;
/// The steps end when some more of them would raise a variance by less than this share.
const SETTLED: f64 = 2e-3;
const STEPS_A_CHECK: usize = 8;
/// The prior variance of an effect in a model that has none.
const NO_VARIANCE: f32 = 1e-6;

/// The Fisher information of one relation. Its unknowns are theta, the intercept, the likelihood's
/// unconstrained shape, the effects of each end, and the positions.
struct Information<'a> {
    q: &'a Posterior,
    relation: usize,
    /// M' x and M x of each node.
    turned: [Matrix; 2],
    distance: f32,
    /// The pairs that are kept, and for each its values of w, a one, and what the shape does to its eta.
    pairs: Vec<Expected>,
    values: Matrix,
    /// What is known of the shape beyond that, and the likelihood's gradient in it.
    shape_information: DMatrix<f64>,
    shape_gradient: DVector<f64>,
    /// Where the sources' effects start, the targets', and the positions.
    starts: [usize; 3],
    prior_precisions: Vec<f32>,
    /// The prior precision between a node's two effects.
    coupling: f32,
    /// If the positions' prior carries columns of the terms.
    correlated: Option<CorrelatedPrior>,
}

/// About `wanted` of the pairs, whose curvature and noise stand for those of all. Each run of `together` is kept whole.
fn thinned(pairs: &[Expected], together: usize, wanted: f64, relation: usize) -> Vec<Expected> {
    let total = pairs.iter().map(|pair| f64::from(pair.curvature)).sum::<f64>();
    let least = (together as f64 * total / wanted) as f32;
    let (rng, mut kept) = (&mut stream(1, Purpose::Terms, relation as u64), Vec::new());
    for run in pairs.chunks(together) {
        let curvature: f32 = run.iter().map(|pair| pair.curvature).sum();
        if rng.random::<f32>() * least < curvature {
            let factor = (least / curvature).max(1.0);
            kept.extend(run.iter().map(|pair| Expected {
                curvature: factor * pair.curvature,
                with_reverse: factor * pair.with_reverse,
                noise: factor * pair.noise,
                ..*pair
            }));
        }
    }
    if together == 1 {
        kept.par_sort_unstable_by_key(|pair| pair.ends);
    }
    kept
}

/// A pair's values of w, and a one for the intercept. An offset's is zero, since its theta cannot move.
fn values_of(design: &TermDesign, (i, j): (u32, u32)) -> impl Iterator<Item = f32> {
    let values = design.values(i as usize, j as usize).zip(&design.columns);
    values.map(|(value, column)| if column.offset.is_some() { 0.0 } else { value }).chain([1.0])
}

/// M' times each row at the source's `end`, or M at the target's.
fn turned(q: &Posterior, relation: usize, rows: &Matrix, end: usize) -> Matrix {
    let (affinity, mut turned) = (q.relation(relation).predictor.affinity, rows.clone());
    if !affinity.is_identity() {
        turned.update_rows(|i, row| {
            row.iter_mut().zip(affinity.times(end, rows.row(i))).for_each(|(slot, x)| *slot = x)
        });
    }
    turned
}

impl<'a> Information<'a> {
    fn new(
        structure: &Structure,
        q: &'a Posterior,
        ties: &Ties,
        relation: usize,
        expected: &Expectations,
    ) -> Self {
        let (n, own, design) = (ties.node_count(), q.relation(relation), &q.regression.design);
        let (shape_len, halves) = (own.shape.len(), ties.halves());
        let width = design.columns.len() + 1 + shape_len;
        let edges = ties.layers[own.relation.layer].edge_count().max(1);
        let together = 1 + usize::from(own.relation.likelihood == Likelihood::Reciprocal);
        let pairs = thinned(&expected.pairs, together, KEPT_AN_EDGE * edges as f64, relation);
        // Column k is the gradient of the shape's entry k in the unconstrained numbers.
        let mut jacobian = DMatrix::<f64>::identity(shape_len, shape_len);
        let unconstrained = own.family().unconstrained(own.shape);
        for column in jacobian.as_mut_slice().chunks_mut(shape_len.max(1)) {
            own.family().chain_rule(&unconstrained, column);
        }
        let of_shape = |pair: &Expected, row: usize| -> f32 {
            let entries = pair.shape_places.iter().zip(pair.shape_values);
            entries.map(|(&place, value)| jacobian[(row, place.into())] as f32 * value).sum()
        };
        let values = pairs.iter().flat_map(|pair| {
            values_of(design, pair.ends).chain((0..shape_len).map(move |row| of_shape(pair, row)))
        });
        let precision = |block: Block| structure.normal_prior(block, 0).precision;
        let mut prior_precisions = vec![precision(Block::Terms(relation)); design.columns.len()];
        prior_precisions.push(precision(Block::Intercept(relation)));
        prior_precisions.resize(width, precision(Block::Shape(relation)));
        for effects in &own.effects[..halves] {
            prior_precisions
                .extend(std::iter::repeat_n(effects.prior_variance.max(NO_VARIANCE).recip(), n));
        }
        prior_precisions.extend(q.node_scales.iter().flat_map(|scale| {
            std::iter::repeat_n(scale.powi(2).max(NO_VARIANCE).recip(), q.dim())
        }));
        Self {
            q,
            relation,
            turned: [0, 1].map(|end| turned(q, relation, &q.positions, end)),
            distance: own.predictor.distance,
            shape_information: &jacobian * &expected.shape_information * jacobian.transpose(),
            shape_gradient: &jacobian * &expected.shape_gradient,
            values: Matrix::from_values(pairs.len(), width, values.collect()),
            pairs,
            starts: [width, width + (halves - 1) * n, width + halves * n],
            prior_precisions,
            coupling: 0.0,
            correlated: None,
        }
    }

    /// The prior precision times a vector of the unknowns.
    fn prior_times(&self, vector: &[f32]) -> Vec<f32> {
        let mut image: Vec<f32> =
            vector.iter().zip(&self.prior_precisions).map(|(x, precision)| x * precision).collect();
        for (sender, receiver) in (self.starts[0]..self.starts[1]).zip(self.starts[1]..) {
            image[sender] += self.coupling * vector[receiver];
            image[receiver] += self.coupling * vector[sender];
        }
        if let Some(correlated) = &self.correlated {
            correlated.subtract(
                &vector[self.starts[2]..],
                self.q.dim(),
                &mut image[self.starts[2]..],
            );
        }
        image
    }

    /// The shape, in a vector of the unknowns.
    fn shape_places(&self) -> Range<usize> {
        self.starts[0] - self.shape_gradient.len()..self.starts[0]
    }

    /// One node's position, in a vector of the unknowns.
    fn position_of(&self, node: usize) -> Range<usize> {
        let first = self.starts[2] + node * self.q.dim();
        first..first + self.q.dim()
    }

    /// Asks the cache for what a later pair will read of its target, since pairs are in order of their sources.
    fn prefetch_target(&self, pair: Option<&Expected>, vector: &[f32]) {
        if let Some(target) = pair.map(|pair| pair.ends.1 as usize) {
            prefetch(self.turned[1].row(target));
            prefetch(&vector[self.position_of(target)]);
        }
    }

    /// The derivatives of the ELBO with quadrature in place of the bound. The positions have their whole gradient if
    /// their prior `centres` are given. Else they are taken to be at the bound's peak, and have only what quadrature adds.
    fn gradient(&self, pairs: &[Expected], centres: Option<&Matrix>) -> Vec<f64> {
        let (q, g) = (self.q, self.distance);
        // M M' x and M' M x.
        let twice = [0, 1].map(|end| turned(q, self.relation, &self.turned[end], 1 - end));
        let mut gradient = self.gradient_of_priors(centres);
        gradient[self.shape_places()]
            .iter_mut()
            .zip(&self.shape_gradient)
            .for_each(|(sum, part)| *sum += part);
        for (at, pair) in pairs.iter().enumerate() {
            let Expected { ends, gradient: derivative, .. } = *pair;
            let whole = [derivative, -pair.curvature / 2.0];
            let [by_mean, by_variance] = if centres.is_some() { whole } else { pair.beyond_bound };
            if let Some(later) = pairs.get(at + AHEAD).map(|pair| pair.ends.1 as usize) {
                [&q.positions, &self.turned[1], &twice[1]]
                    .iter()
                    .for_each(|rows| prefetch(rows.row(later)));
                prefetch(&gradient[self.position_of(later)]);
            }
            let nodes = [ends.0 as usize, ends.1 as usize];
            for (sum, value) in gradient.iter_mut().zip(values_of(&q.regression.design, ends)) {
                *sum += f64::from(derivative * value);
            }
            for end in 0..2 {
                let (own, other) = (nodes[end], nodes[1 - end]);
                gradient[self.starts[end] + own] += f64::from(derivative);
                let (x, partner) = (q.positions.row(own), self.turned[1 - end].row(other));
                let [own_variance, other_variance] = [own, other].map(|i| q.position_variances[i]);
                let sums = &mut gradient[self.position_of(own)];
                for ((sum, twice), (partner, x)) in
                    sums.iter_mut().zip(twice[end].row(own)).zip(partner.iter().zip(x))
                {
                    let of_mean = partner - g * x;
                    let of_variance =
                        2.0 * (other_variance * (twice - g * partner) - g * own_variance * of_mean);
                    *sum += f64::from(by_mean * of_mean + by_variance * of_variance);
                }
            }
        }
        gradient
    }

    /// The derivatives of the log prior. The positions' are left out unless their `centres` are given.
    fn gradient_of_priors(&self, centres: Option<&Matrix>) -> Vec<f64> {
        let (q, own) = (self.q, self.q.relation(self.relation));
        let mut means = own.predictor.thetas.to_vec();
        means.push(own.predictor.intercept);
        means.extend(own.family().unconstrained(own.shape));
        let halves = 1 + usize::from(self.starts[1] > self.starts[0]);
        for &effects in &own.effects[..halves] {
            means.extend(q.residual_effects(effects, self.distance));
        }
        if let Some(centres) = centres {
            means.extend(
                q.positions.values().iter().zip(centres.values()).map(|(x, centre)| x - centre),
            );
        }
        means.resize(self.prior_precisions.len(), 0.0);
        self.prior_times(&means).into_iter().map(|pull| f64::from(-pull)).collect()
    }

    /// How much each kept pair's eta changes along a vector of the unknowns.
    fn changes(&self, vector: &[f32]) -> Vec<f32> {
        let of_length =
            |i: usize| -self.distance * dot(self.q.positions.row(i), &vector[self.position_of(i)]);
        let of_end = |end: usize| -> Vec<f32> {
            (0..self.q.positions.rows())
                .map(|i| vector[self.starts[end] + i] + of_length(i))
                .collect()
        };
        let (of_sources, of_targets) = (of_end(0), of_end(1));
        let change = |(at, pair): (usize, &Expected)| {
            self.prefetch_target(self.pairs.get(at + AHEAD), vector);
            let (i, j) = (pair.ends.0 as usize, pair.ends.1 as usize);
            dot(self.values.row(at), &vector[..self.starts[0]])
                + (of_sources[i] + of_targets[j])
                + dot(self.turned[1].row(j), &vector[self.position_of(i)])
                + dot(self.turned[0].row(i), &vector[self.position_of(j)])
        };
        self.pairs.par_iter().enumerate().with_min_len(1024).map(change).collect()
    }

    fn diagonal(&self) -> Vec<f32> {
        let mut diagonal = self.prior_precisions.clone();
        diagonal[self.shape_places()]
            .iter_mut()
            .zip(&self.shape_information.diagonal())
            .for_each(|(sum, &part)| *sum += part as f32);
        for (at, &Expected { ends: (i, j), curvature, .. }) in self.pairs.iter().enumerate() {
            diagonal
                .iter_mut()
                .zip(self.values.row(at))
                .for_each(|(sum, w)| *sum += curvature * w * w);
            for (end, own, other) in [(0, i as usize, j as usize), (1, j as usize, i as usize)] {
                diagonal[self.starts[end] + own] += curvature;
                let derivatives =
                    self.turned[1 - end].row(other).iter().zip(self.q.positions.row(own));
                for (sum, (partner, x)) in
                    diagonal[self.position_of(own)].iter_mut().zip(derivatives)
                {
                    *sum += curvature * (partner - self.distance * x).powi(2);
                }
            }
        }
        diagonal
    }

    fn times(&self, vector: &[f32]) -> Vec<f32> {
        let mut image = self.prior_times(vector);
        // Every pair adds to the terms, so their sums need the longer numbers.
        let mut of_terms = vec![0.0f64; self.starts[0]];
        let mut of_nodes = vec![0.0f32; self.q.positions.rows()];
        let along_shape = DVector::from_column_slice(&vector[self.shape_places()]).cast::<f64>();
        of_terms[self.shape_places()]
            .copy_from_slice((&self.shape_information * along_shape).as_slice());
        let changes = self.changes(vector);
        for (at, (pair, change)) in self.pairs.iter().zip(&changes).enumerate() {
            self.prefetch_target(self.pairs.get(at + AHEAD), &image);
            let (i, j) = (pair.ends.0 as usize, pair.ends.1 as usize);
            let pull =
                pair.curvature * change + pair.with_reverse * changes.get(at ^ 1).unwrap_or(&0.0);
            of_terms
                .iter_mut()
                .zip(self.values.row(at))
                .for_each(|(sum, w)| *sum += f64::from(pull * w));
            for (end, own, other) in [(0, i, j), (1, j, i)] {
                image[self.starts[end] + own] += pull;
                of_nodes[own] += pull;
                let sums = image[self.position_of(own)].iter_mut();
                sums.zip(self.turned[1 - end].row(other))
                    .for_each(|(sum, partner)| *sum += pull * partner);
            }
        }
        image.iter_mut().zip(of_terms).for_each(|(sum, part)| *sum += part as f32);
        for (i, pull) in of_nodes.into_iter().enumerate() {
            let sums = image[self.position_of(i)].iter_mut();
            sums.zip(self.q.positions.row(i)).for_each(|(sum, x)| *sum -= self.distance * pull * x);
        }
        image
    }

    /// Column k of the inverse, by conjugate gradients with the diagonal as the preconditioner.
    fn inverse_column(&self, k: usize, diagonal: &[f32]) -> Vec<f32> {
        let scaled = |residual: &[f32]| -> Vec<f32> {
            residual.iter().zip(diagonal).map(|(x, entry)| x / entry).collect()
        };
        let (mut solution, mut residual) = (vec![0.0; diagonal.len()], vec![0.0; diagonal.len()]);
        residual[k] = 1.0;
        let mut direction = scaled(&residual);
        let (mut size, mut last_variance) = (dot(&residual, &direction), 0.0);
        for step in 1..=MOST_STEPS {
            let image = self.times(&direction);
            let length = size / dot(&direction, &image);
            if !(length.is_finite() && length > 0.0) {
                break;
            }
            solution.iter_mut().zip(&direction).for_each(|(x, along)| *x += length * along);
            residual.iter_mut().zip(&image).for_each(|(x, along)| *x -= length * along);
            if step % STEPS_A_CHECK == 0 {
                let variance = f64::from(solution[k]);
                if variance - std::mem::replace(&mut last_variance, variance) < SETTLED * variance {
                    break;
                }
            }
            let next = scaled(&residual);
            let next_size = dot(&residual, &next);
            direction.iter_mut().zip(next).for_each(|(x, next)| *x = next + next_size / size * *x);
            size = next_size;
        }
        solution
    }
}

/// One relation's theta, its intercept, and then `mutual` if it has that.
pub struct Estimates {
    pub means: Vec<f64>,
    /// It includes the noise of the step, from the sampled non-edges.
    pub covariance: Vec<Vec<f64>>,
    /// The variance that the doubt of the positions and the effects gives the eta of a pair, averaged over the information.
    pub latent_variance: f64,
}

pub fn estimates(model: Model, q: &Posterior, ties: &Ties, relation: usize) -> Estimates {
    let structure = &model.structure();
    let independent = Coupling::default();
    let mut expected = expected::of_relation(q, ties, relation, &independent);
    let refitted = structure
        .correlates_effects(relation)
        .then(|| correlated_effects::refit(q, relation, &expected.pairs));
    let (q, coupling) = refitted.as_ref().map_or((q, &independent), |(q, coupling)| (q, coupling));
    if refitted.is_some() {
        expected = expected::of_relation(q, ties, relation, coupling);
    }
    let (own, design) = (q.relation(relation), &q.regression.design);
    let mut information = Information::new(structure, q, ties, relation, &expected);
    information.coupling = coupling.prior_precision;
    information.correlated = model.term_covariates.map(|columns| {
        let of_positions = information.prior_precisions[information.starts[2]..].iter();
        let precisions: Vec<f32> = of_positions.step_by(q.dim()).copied().collect();
        // The columns may move a node as far as the positions vary.
        let variance = q.positions.squared_norm() as f32 / q.positions.values().len() as f32;
        CorrelatedPrior::new(columns, &precisions, variance.max(NO_VARIANCE).recip())
    });
    // Each wanted unknown's place, and where SVI left it.
    let mut wanted: Vec<(usize, f32)> = own.predictor.thetas.iter().copied().enumerate().collect();
    wanted.push((wanted.len(), own.predictor.intercept));
    if own.relation.likelihood == Likelihood::Reciprocal {
        wanted.push((information.shape_places().start, own.shape[0]));
    }
    let inverse_columns = || -> Vec<Vec<f32>> {
        let diagonal = information.diagonal();
        let column = |&(place, _): &(usize, f32)| match place == design.columns.len()
            && !design.shows_intercept
        {
            true => vec![0.0; diagonal.len()],
            false => information.inverse_column(place, &diagonal),
        };
        wanted.par_iter().map(column).collect()
    };
    // Large counts know a position far more closely than SVI's steps settle it, so it is never at its peak. With
    // other relations its whole gradient is not known here.
    let is_alone = structure.relations() == 1 && !structure.likelihood.is_binary();
    let centres = is_alone.then(|| model.covariates.times(&q.coefficients));
    let (gradient, columns) =
        rayon::join(|| information.gradient(&expected.pairs, centres.as_ref()), inverse_columns);
    let stepped = |(&(_, start), column): (&(usize, f32), &Vec<f32>)| {
        let step: f64 = column
            .iter()
            .zip(&gradient)
            .map(|(&entry, derivative)| f64::from(entry) * derivative)
            .sum();
        f64::from(start) + step
    };
    let influences = |column: &Vec<f32>| -> Vec<f32> {
        information
            .changes(column)
            .into_iter()
            .zip(&information.pairs)
            .map(|(change, pair)| change * pair.noise.sqrt())
            .collect()
    };
    let influences: Vec<Vec<f32>> = columns.iter().map(influences).collect();
    let entry = |a: usize, b: usize| {
        let of_inverse = (columns[a][wanted[b].0] + columns[b][wanted[a].0]) / 2.0;
        f64::from(of_inverse + dot(&influences[a], &influences[b]))
    };
    let covariance = (0..wanted.len()).map(|a| (0..wanted.len()).map(|b| entry(a, b)).collect());
    let weighted = |pair: &Expected| {
        f64::from(
            pair.curvature
                * q.independent_eta(relation, pair.ends.0 as usize, pair.ends.1 as usize).variance,
        )
    };
    let total: f64 = information.pairs.iter().map(|pair| f64::from(pair.curvature)).sum();
    Estimates {
        means: wanted.iter().zip(&columns).map(stepped).collect(),
        covariance: covariance.collect(),
        latent_variance: information.pairs.iter().map(weighted).sum::<f64>() / total,
    }
}

#[cfg(test)]
mod tests;
