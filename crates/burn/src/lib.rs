//! calsm's ELBO on Burn: in plain tensors under autodiff, and as a fused back-end extension with kernels for the CPU
//! and for GPUs. It is a part of the `calsm` crate, and has no stable interface of its own.

pub mod elbo;
pub mod fused;
mod likelihood;
mod tensor;

pub use fused::FusedEngine;
pub use tensor::TensorEngine;

use burn_ndarray::NdArray;
use calsm_model::error::Result;
use calsm_svi::engine::Engine;
use calsm_svi::{Objective, Vectors};

/// An engine on the CPU, with the fused kernels or with autodiff.
pub fn cpu_engine<'a>(
    objective: Objective<'a>,
    vectors: Vectors<Vec<f32>>,
    is_fused: bool,
) -> Result<Box<dyn Engine + 'a>> {
    let device = &Default::default();
    Ok(match is_fused {
        true => Box::new(FusedEngine::<NdArray>::new(objective, vectors, device)?),
        false => Box::new(TensorEngine::<NdArray>::new(objective, vectors, device)?),
    })
}
