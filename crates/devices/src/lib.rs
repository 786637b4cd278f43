//! Where calsm's SVI runs: finding the devices, making an engine on one, and checking it. It is a part of the
//! `calsm` crate, and has no stable interface of its own.
//!
//! Making the engines compiles Burn's generic GPU code once for each back end, which is more machine code than all
//! the rest of calsm. It only builds kernels and queues them. So it has a crate to itself, which is not optimised,
//! and which no change to the readers or the answers builds again.

mod check;
mod device;
#[cfg(all(test, feature = "wgpu"))]
mod gpu_tests;
#[cfg(test)]
mod tests;

pub use check::{DeviceCheck, confirm_tensor_step};
pub use device::{Device, DeviceStatus};
