//! calsm's tensor ELBO under autodiff, on each device. It is a part of the `calsm` crate, and has no stable
//! interface of its own.
//!
//! These few lines compile Burn's own GPU operations once for each back end, which is more machine code than all
//! the rest of calsm. Only `train.fused = false` runs it. So it has a crate to itself, which is not optimised and
//! which no change to the readers or the answers builds again.

use calsm_devices::check::one_step;
use calsm_devices::{Device, fused_engine, reference_engine};
use calsm_model::error::{Error, Result};
use calsm_model::setting::ON_CPU;
use calsm_svi::batch::Batch;
use calsm_svi::engine::Engine;
use calsm_svi::{Objective, Vectors};

/// An engine that differentiates the tensor ELBO on this device.
pub fn tensor_engine<'a>(
    device: Device,
    objective: Objective<'a>,
    vectors: Vectors<Vec<f32>>,
) -> Result<Box<dyn Engine + 'a>> {
    match device {
        Device::Cpu => reference_engine(device, objective, vectors),
        #[cfg(feature = "wgpu")]
        Device::Wgpu => {
            use calsm_devices::{TensorEngine, Wgpu};
            Ok(Box::new(TensorEngine::<Wgpu>::new(objective, vectors, &Default::default())?))
        }
        #[cfg(feature = "cuda")]
        Device::Cuda => {
            use calsm_devices::{Cuda, TensorEngine};
            Ok(Box::new(TensorEngine::<Cuda>::new(objective, vectors, &Default::default())?))
        }
        device => Err(device.not_built()),
    }
}

/// Burn's own kernels do not show that they ran, so one step of them is checked against the CPU's.
pub fn confirm_step(
    device: Device,
    objective: Objective,
    parameters: &[f32],
    batch: &[Batch],
) -> Result<()> {
    /// Far past rounding, and far short of what a lost kernel does.
    const TOLERANCE: f64 = 0.01;
    let own = one_step((tensor_engine, device), objective, parameters, batch)?;
    let wanted = one_step((fused_engine, Device::Cpu), objective, parameters, batch)?;
    if (own.tally.elbo / wanted.tally.elbo - 1.0).abs() < TOLERANCE {
        return Ok(());
    }
    Err(Error::Device(format!("device {device} does not give the CPU's ELBO; use {ON_CPU}")))
}
