//! The CPU's fused operations, working in place on the storage of `NdArray` tensors.

use super::FusedBackend;
use burn::tensor::{Tensor, TensorPrimitive};
use burn_ndarray::{NdArray, NdArrayTensor};
use calsm_model::error::Result;
use calsm_model::linalg::pages;
use calsm_svi::batch::Batch;
use calsm_svi::cpu::Workspace;
use calsm_svi::layout::Level;
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::{Tally, Update, Vectors};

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

/// Lends the parameters, and the gradient for change.
fn read_and_write(parameters: &Flat, gradient: &mut Flat, with: impl FnOnce(&[f32], &mut [f32])) {
    read(parameters, |parameters| write(gradient, |gradient| with(parameters, gradient)));
}

impl FusedBackend for NdArray {
    type Workspace<'a> = Workspace<'a>;

    fn workspace<'a>(objective: Objective<'a>, _: &Self::Device) -> Result<Workspace<'a>> {
        Ok(Workspace::new(objective))
    }

    fn project(work: &mut Workspace, parameters: &Flat) {
        read(parameters, |parameters| work.project(parameters));
    }

    fn pair_passes(
        work: &mut Workspace,
        parameters: &Flat,
        gradient: &mut Flat,
        batches: &[Batch],
    ) {
        read_and_write(parameters, gradient, |parameters, gradient| {
            work.pair_passes(parameters, gradient, batches)
        });
    }

    fn horseshoe(work: &mut Workspace, level: Level, parameters: &Flat, gradient: &mut Flat) {
        read_and_write(parameters, gradient, |parameters, gradient| {
            work.horseshoe(level, parameters, gradient)
        });
    }

    fn project_back(work: &mut Workspace) {
        work.project_back();
    }

    fn shared_terms(work: &mut Workspace, parameters: &Flat, gradient: &mut Flat) {
        read_and_write(parameters, gradient, |parameters, gradient| {
            work.shared_terms(parameters, gradient)
        });
    }

    fn adamw(work: &mut Workspace, vectors: &mut Vectors<Flat>, gradient: &Flat, update: Update) {
        read_and_write(gradient, &mut vectors.parameters, |gradient, parameters| {
            write(&mut vectors.first, |first| {
                write(&mut vectors.second, |second| {
                    write(&mut vectors.best, |best| {
                        work.adamw(Vectors { parameters, first, second, best }, gradient, update)
                    })
                })
            })
        });
    }

    /// Burn's own copy goes a number at a time.
    fn download(vector: Flat) -> Result<Vec<f32>> {
        Ok(read(&vector, pages::copy))
    }

    fn tally(work: &mut Workspace) -> Result<Tally> {
        Ok(work.tally())
    }
}
