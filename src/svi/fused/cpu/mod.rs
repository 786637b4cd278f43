//! The fused operations on the CPU, working in place on the storage of `NdArray` tensors.

mod adamw;
mod bounded;
mod drawn;
mod horseshoe;
mod partners;
mod tables;

use super::{FusedBackend, lane};
use crate::error::Result;
use crate::linalg::Transpose;
use crate::linalg::simd::padded;
use crate::model::horseshoe::Gamma;
use crate::svi::layout::{Layer, shared};
use crate::svi::objective::Objective;
use crate::svi::optimiser::{Tally, Update, Vectors};
use crate::svi::sampler::Batch;
use burn_ndarray::NdArray;
use burn_ndarray::NdArrayTensor;
use burn_tensor::{Tensor, TensorPrimitive};
use tables::Table;

/// Rows handed to a thread at a time. It is fixed, so that sums do not depend on the thread count.
const BLOCK: usize = 128;

/// Sums over the rows, which the shared terms need.
#[derive(Clone, Copy, Default)]
struct Sums {
    elbo: f64,
    /// For the likelihood, its slopes in the intercept's mean and variance. For a layer, the first is
    /// the sum of E[w] e over its rows.
    parts: [f64; 2],
}

impl Sums {
    fn plus(self, other: &Self) -> Self {
        Self {
            elbo: self.elbo + other.elbo,
            parts: [self.parts[0] + other.parts[0], self.parts[1] + other.parts[1]],
        }
    }

    fn total(blocks: impl rayon::iter::IndexedParallelIterator<Item = Self>) -> Self {
        blocks.collect::<Vec<Self>>().iter().fold(Self::default(), Self::plus)
    }
}

pub struct Workspace<'a> {
    objective: Objective<'a>,
    transposed: Transpose,
    /// B, and later the gradient with respect to it.
    coefficients: Table,
    /// Z B, with no rows if there are no covariates.
    centres: Table,
    positions: Table,
    draws: drawn::Scratch,
    /// The gradient with respect to the positions, and later to Z B.
    slopes: Table,
    /// Indexed by half the offset in the shared tail: the likelihood, then each global precision.
    sums: [Sums; shared::LEN / 2],
    elbo: f64,
    tally: Tally,
}

type Flat = Tensor<NdArray, 1>;

/// Lends the tensor's values without copying them.
fn read<T>(tensor: &Flat, with: impl FnOnce(&[f32]) -> T) -> T {
    match tensor.clone().into_primitive().tensor() {
        NdArrayTensor::F32(storage) => {
            with(storage.view().as_slice().expect("a flat vector is contiguous"))
        }
        _ => unreachable!("training vectors are f32"),
    }
}

/// Lends the tensor's values for change in place.
fn write<T>(tensor: &mut Flat, with: impl FnOnce(&mut [f32]) -> T) -> T {
    // The storage must have one owner, or it would be copied.
    let owned = std::mem::replace(tensor, Flat::empty([0], &Default::default()));
    let NdArrayTensor::F32(mut storage) = owned.into_primitive().tensor() else {
        unreachable!("training vectors are f32")
    };
    let result = with(storage.ensure_owned().as_slice_mut().expect("a flat vector is contiguous"));
    *tensor = Tensor::from_primitive(TensorPrimitive::Float(NdArrayTensor::F32(storage)));
    result
}

impl FusedBackend for NdArray {
    type Workspace<'a> = Workspace<'a>;

    fn workspace<'a>(objective: Objective<'a>, _: &Self::Device) -> Result<Workspace<'a>> {
        let layout = objective.layout();
        let width = padded(layout.dim + if objective.draws > 0 { 3 } else { lane::COUNT });

        Ok(Workspace {
            objective,
            transposed: Transpose::of(objective.covariates),
            coefficients: Table::new(layout.covariates, width),
            centres: Table::new(if objective.has_covariates() { layout.nodes } else { 0 }, width),
            positions: Table::new(layout.nodes, width),
            draws: drawn::Scratch::new(&objective),
            slopes: Table::new(layout.nodes, width),
            sums: Default::default(),
            elbo: 0.0,
            tally: Tally::default(),
        })
    }

    fn project(work: &mut Workspace, parameters: &Flat) {
        let Workspace { objective, coefficients, centres, .. } = work;
        read(parameters, |parameters| {
            tables::fill(objective, Layer::Covariates, parameters, None, coefficients)
        });
        objective.covariates.times_into(
            coefficients.values(),
            coefficients.width(),
            Some(objective.dim),
            centres.values_mut(),
        );
    }

    fn pair_likelihood(work: &mut Workspace, parameters: &Flat, batch: &Batch) {
        let Workspace { objective, centres, positions, draws, slopes, sums, .. } = work;
        let added = (objective.has_covariates() && !objective.centred).then_some(&*centres);
        sums[shared::INTERCEPT / 2] = read(parameters, |parameters| {
            tables::fill(objective, Layer::Nodes, parameters, added, positions);
            if objective.draws == 0 {
                bounded::likelihood(objective, parameters, batch, positions, slopes)
            } else {
                drawn::likelihood(objective, parameters, batch, positions, draws, slopes)
            }
        });
    }

    fn horseshoe(work: &mut Workspace, layer: Layer, parameters: &Flat, gradient: &mut Flat) {
        let Workspace { objective, centres, coefficients, slopes, sums, .. } = work;
        read(parameters, |parameters| {
            write(gradient, |gradient| {
                if layer == Layer::Nodes && objective.effects {
                    sums[shared::EFFECTS / 2] =
                        horseshoe::effects(objective, parameters, slopes, gradient);
                }
                let (centres, slopes) = match layer {
                    Layer::Nodes => (
                        (objective.has_covariates() && objective.centred).then_some(&*centres),
                        slopes,
                    ),
                    Layer::Covariates => (None, coefficients),
                };
                sums[layer.global() / 2] =
                    horseshoe::layer(objective, layer, parameters, centres, slopes, gradient);
            })
        });
    }

    fn project_back(work: &mut Workspace) {
        let Workspace { objective, transposed, coefficients, slopes, .. } = work;
        transposed.times_into(
            slopes.values(),
            slopes.width(),
            Some(objective.dim),
            coefficients.values_mut(),
        );
    }

    fn shared_terms(work: &mut Workspace, parameters: &Flat, gradient: &mut Flat) {
        let tail = work.objective.layout().shared();
        work.elbo = read(parameters, |parameters| {
            write(gradient, |gradient| {
                shared_terms(
                    &work.objective,
                    &work.sums,
                    &parameters[tail.clone()],
                    &mut gradient[tail],
                )
            })
        });
    }

    fn adamw(work: &mut Workspace, vectors: &mut Vectors<Flat>, gradient: &Flat, update: Update) {
        read(gradient, |gradient| {
            let factor = work
                .tally
                .count(work.elbo, update.clip_factor(work.elbo, adamw::squared_norm(gradient)));
            write(&mut vectors.parameters, |parameters| {
                write(&mut vectors.first, |first| {
                    write(&mut vectors.second, |second| {
                        write(&mut vectors.best, |best| {
                            adamw::apply(
                                Vectors { parameters, first, second, best },
                                gradient,
                                factor,
                                update,
                            )
                        })
                    })
                })
            })
        });
    }

    fn tally(work: &mut Workspace) -> Result<Tally> {
        Ok(std::mem::take(&mut work.tally))
    }
}

/// Fills the gradient of the shared tail, and returns the whole ELBO.
fn shared_terms(objective: &Objective, sums: &[Sums], tail: &[f32], gradient: &mut [f32]) -> f64 {
    let likelihood = sums[shared::INTERCEPT / 2];
    let (mean, log_sd) =
        (f64::from(tail[shared::INTERCEPT]), f64::from(tail[shared::INTERCEPT + 1]));
    let (variance, prior) = ((2.0 * log_sd).exp(), f64::from(objective.intercept_variance()));
    gradient[shared::INTERCEPT] = (likelihood.parts[0] - mean / prior) as f32;
    gradient[shared::INTERCEPT + 1] =
        (1.0 + variance * (2.0 * likelihood.parts[1] - 1.0 / prior)) as f32;
    let mut elbo = likelihood.elbo + log_sd - (mean * mean + variance) / (2.0 * prior);

    let layout = objective.layout();
    for (at, count, fixed_precision) in [
        (shared::NODES, layout.nodes * layout.dim, objective.node_precision),
        (shared::COVARIATES, layout.covariates * layout.dim, None),
        (shared::EFFECTS, layout.effect_mean().len(), None),
    ] {
        let (count, Sums { elbo: rows, parts: [spread, _] }) = (count as f64, sums[at / 2]);
        match fixed_precision.map(f64::from) {
            _ if count == 0.0 => {}
            Some(precision) => elbo += rows + (count * precision.ln() - precision * spread) / 2.0,
            None => {
                let global = Gamma::from_logs(tail[at], tail[at + 1]);
                elbo += rows + global.elbo(count) - global.mean() * spread / 2.0;
                gradient[at..at + 2]
                    .copy_from_slice(&global.gradient(count, spread).map(|slope| slope as f32));
            }
        }
    }
    elbo
}
