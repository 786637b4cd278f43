//! Where calsm's SVI runs: the ELBO in Burn's tensors, the fused back-end extension with its GPU kernels, and
//! the finding of devices. It is a part of the `calsm` crate, and has no stable interface of its own.

pub mod check;
mod device;
mod elbo;
mod fused;
mod tensor;
#[cfg(test)]
mod tests;

pub use check::DeviceCheck;
#[cfg(feature = "cuda")]
pub use device::Cuda;
#[cfg(feature = "wgpu")]
pub use device::Wgpu;
pub use device::{Device, DeviceStatus, Maker, fused_engine, reference_engine};
pub use tensor::TensorEngine;
