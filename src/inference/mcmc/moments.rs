//! From SVI's posterior to the chains' starts, and from their draws to means and variances.

use super::density::Evaluator;
use super::target::Target;
use crate::linalg::{Matrix, dot};
use crate::model::draws::{Draws, Unknowns};
use crate::model::{Affinity, Effects, Posterior, Prior, Regression, RelationPosterior};
use crate::random::{Stream, normal};
use crate::updated;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Each chain starts this far from SVI's means in each unknown, so that their agreeing means something.
const SCATTER: f32 = 0.3;
/// No scale starts under this. SVI's are too small on a small network.
const LEAST_SCALE: f32 = 0.5;
/// The first guess at the posterior variance of an unknown that every pair informs, and of any other.
const FIRST_VARIANCES: [f32; 2] = [0.01, 0.2];

/// A chain's first position, and a guess at the variances there.
pub fn start(target: &Target, q: &Posterior, rng: &mut Stream) -> (Vec<f32>, Vec<f32>) {
    let unknowns = &target.unknowns;
    let centre = |prior: &Prior| if let Prior::Normal(normal) = prior { normal.mean } else { 0.0 };
    let mut free: Vec<f32> = target.priors().iter().map(centre).collect();
    let mut variances = vec![FIRST_VARIANCES[1]; free.len()];
    let root_mean_square =
        |values: &[f32]| (dot(values, values) / values.len().max(1) as f32).sqrt().max(LEAST_SCALE);
    let mut scaled = |first: usize, scale_at: usize, values: &[f32], fixed: Option<f32>| {
        let scale = fixed.unwrap_or(root_mean_square(values));
        free[first..].iter_mut().zip(values).for_each(|(slot, value)| *slot = value / scale);
        free[scale_at] = scale.ln();
    };
    let own_parts = q.positions.clone().plus(-1.0, &target.model.covariates.times(&q.coefficients));
    scaled(0, unknowns.node_scale(), own_parts.values(), target.model.node_scale);
    if unknowns.covariates > 0 {
        scaled(
            unknowns.coefficients().start,
            unknowns.coefficient_scales().end - 1,
            q.coefficients.values(),
            None,
        );
    }
    for relation in 0..unknowns.relations() {
        let (own, at) = (q.relation(relation), unknowns.relation(relation));
        for (first, effects) in at.effects.into_iter().zip(own.effects) {
            scaled(first + 1, first, &q.residual_effects(effects, own.predictor.distance), None);
        }
    }
    for relation in 0..unknowns.relations() {
        let at = unknowns.relation(relation);
        let own = q.relation(relation);
        free[at.intercept] = own.predictor.intercept;
        free[at.shape.clone()].copy_from_slice(&own.family().unconstrained(own.shape));
        free[at.terms.clone()]
            .iter_mut()
            .zip(q.regression.coefficients.get(relation).into_iter().flatten())
            .for_each(|(slot, theta)| *slot = *theta);
        let shared = [at.intercept, unknowns.node_scale()]
            .into_iter()
            .chain(at.shape)
            .chain(at.terms)
            .chain(at.affinity)
            .chain(at.effects);
        shared.for_each(|at| variances[at] = FIRST_VARIANCES[0]);
    }
    let stated = Evaluator::new(target).draw_at(&free).to_vec();
    for at in (0..unknowns.relations()).map(|relation| unknowns.relation(relation)) {
        for place in at.coefficients().filter(|&place| target.is_learnt(&at, place)) {
            let reparameterisation = free[place] - stated[place];
            free[place] += reparameterisation;
        }
    }
    free.iter_mut().for_each(|x| *x += SCATTER * normal(rng));
    (free, variances)
}

/// The rotation that brings `positions` nearest to `reference` (Procrustes'). The dimensions along which alike
/// nodes link turn among themselves, and so do the others.
fn rotation(positions: &DMatrix<f32>, reference: &DMatrix<f32>, alike_dims: usize) -> DMatrix<f32> {
    let (cross, dim) = (positions.tr_mul(reference), positions.ncols());
    let mut rotation = DMatrix::identity(dim, dim);
    for (first, size) in
        [(0, alike_dims), (alike_dims, dim - alike_dims)].into_iter().filter(|block| block.1 > 0)
    {
        let block = cross.view((first, first), (size, size)).into_owned();
        if let Some((Some(u), Some(v_t))) =
            block.try_svd(true, true, f32::EPSILON, 1000).map(|svd| (svd.u, svd.v_t))
        {
            rotation.view_mut((first, first), (size, size)).copy_from(&(u * v_t));
        }
    }
    rotation
}

/// A draw with its positions, B and each M turned toward the reference.
fn aligned(unknowns: &Unknowns, draw: &[f32], reference: &DMatrix<f32>) -> Vec<f32> {
    let (dim, mut turned) = (unknowns.dim, draw.to_vec());
    let rows = |values: &[f32]| DMatrix::from_row_slice(values.len() / dim, dim, values);
    let rotation =
        rotation(&rows(&draw[..unknowns.node_scale()]), reference, unknowns.alike_dims());
    for place in [0..unknowns.node_scale(), unknowns.coefficients()] {
        turned[place.clone()]
            .copy_from_slice((rows(&draw[place]) * &rotation).transpose().as_slice());
    }
    for place in (0..unknowns.relations()).map(|relation| unknowns.relation(relation).affinity) {
        // Entry k is of row k mod dim, on the diagonal and then beside it.
        let cells = (0..place.len())
            .map(|k| (k % dim, if k < dim { k } else { (k % dim) ^ 1 }))
            .zip(place)
            .filter(|(cell, _)| cell.1 < dim);
        let mut affinity = DMatrix::zeros(dim, dim);
        cells.clone().for_each(|(cell, at)| affinity[cell] = draw[at]);
        let affinity = rotation.tr_mul(&affinity) * &rotation;
        cells.for_each(|(cell, at)| turned[at] = affinity[cell]);
    }
    turned
}

/// Each unknown's mean and variance over the aligned draws. They are aligned to the first, and then to their mean.
fn aligned_moments(draws: &Draws) -> (Vec<f32>, Vec<f32>) {
    let (unknowns, count) = (&draws.unknowns, draws.each().len() as f64);
    let (mut means, mut variances) = (draws.values[..unknowns.count()].to_vec(), Vec::new());
    for _ in 0..2 {
        let reference =
            DMatrix::from_row_slice(unknowns.nodes, unknowns.dim, &means[..unknowns.node_scale()]);
        let mut sums = vec![[0.0f64; 2]; unknowns.count()];
        for draw in draws.each() {
            for ([sum, squares], x) in sums.iter_mut().zip(aligned(unknowns, draw, &reference)) {
                *sum += f64::from(x) / count;
                *squares += f64::from(x).powi(2) / count;
            }
        }
        (means, variances) = sums
            .into_iter()
            .map(|[mean, square]| (mean as f32, (square - mean * mean).max(0.0) as f32))
            .unzip();
    }
    (means, variances)
}

/// The draws with their summaries, for the same model as `q`.
pub fn posterior(draws: Draws, q: &Posterior) -> Posterior {
    let (unknowns, (means, variances)) = (draws.unknowns, aligned_moments(&draws));
    let (nodes, dim) = (unknowns.nodes, unknowns.dim);
    let row_variances = |place: std::ops::Range<usize>| {
        variances[place].chunks(dim).map(|row| row.iter().sum::<f32>() / dim as f32).collect()
    };
    let of_relation = |relation: usize| {
        let at = unknowns.relation(relation);
        let effects = |&first: &usize| Effects {
            means: means[first + 1..][..nodes].to_vec(),
            variances: variances[first + 1..][..nodes].to_vec(),
            prior_variance: means[first].powi(2) + variances[first],
        };
        RelationPosterior {
            relation: *q.relation(relation).relation,
            intercept: means[at.intercept],
            intercept_variance: variances[at.intercept],
            effects: at.effects[..unknowns.halves()].iter().map(effects).collect(),
            affinity: (!at.affinity.is_empty())
                .then(|| Affinity::new(dim, &means[at.affinity.clone()])),
            distance: means[at.distance],
            shape: means[at.shape].to_vec(),
        }
    };
    let relations = 0..unknowns.relations();
    let thetas = relations
        .clone()
        .filter(|_| unknowns.terms > 0)
        .map(|relation| means[unknowns.relation(relation).terms].to_vec());
    let posterior = updated!(Posterior {
        position_variances: row_variances(0..nodes * dim),
        coefficients: Matrix::from_values(
            unknowns.covariates,
            dim,
            means[unknowns.coefficients()].to_vec(),
        ),
        coefficient_variances: row_variances(unknowns.coefficients()),
        node_scales: (0..nodes)
            .map(|i| means[unknowns.local_scales().nth(i).unwrap_or(unknowns.node_scale())])
            .collect(),
        power: q.power,
        regression: Regression {
            design: q.regression.design.clone(),
            coefficients: thetas.collect(),
        },
        draws: Some(Arc::new(draws)),
        ..Posterior::sure_of(Matrix::from_values(nodes, dim, means[..nodes * dim].to_vec()))
    });
    posterior.with_relations(relations.map(of_relation).collect())
}
