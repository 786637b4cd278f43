//! Finding the devices, and making an engine on one.

use calsm_model::config::DeviceChoice;
use calsm_model::error::{Error, Result};
use calsm_model::setting::{ON_ANY_DEVICE, ON_CPU};
use calsm_svi::engine::Engine;
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::Vectors;
use serde::{Deserialize, Serialize};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A new engine on one of Burn's back ends for GPUs.
#[cfg(feature = "gpu")]
macro_rules! engine_on {
    ($backend:ty, $objective:expr, $vectors:expr, $is_fused:expr) => {{
        use calsm_burn::{FusedEngine, TensorEngine};
        let device = &Default::default();
        Ok(match $is_fused {
            true => Box::new(FusedEngine::<$backend>::new($objective, $vectors, device)?),
            false => Box::new(TensorEngine::<$backend>::new($objective, $vectors, device)?),
        })
    }};
}

/// Under this many edges and covariate entries together, starting a GPU and compiling its kernels
/// would take about as long as the whole fit on a CPU. PubMed has just over a million.
const LEAST_GPU_WORK: usize = 1_000_000;

/// Somewhere SVI can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Device {
    /// The processor.
    Cpu,
    /// The best Vulkan or Metal adapter, unless `CUBECL_WGPU_DEFAULT_DEVICE` names another.
    Wgpu,
    /// The first NVIDIA GPU.
    Cuda,
}

/// What a look for a device found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum DeviceStatus {
    /// It is there, under this name.
    Hardware(String),
    /// A driver of this name imitates it on the CPU. `auto` passes it over.
    Software(String),
    /// It cannot be used, for this reason.
    Absent(String),
}

impl std::fmt::Display for Device {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.pad(match self {
            Self::Cpu => "cpu",
            Self::Wgpu => "wgpu",
            Self::Cuda => "cuda",
        })
    }
}

impl Device {
    /// Every kind, in the order that `auto` prefers them.
    pub const ALL: [Self; 3] = [Self::Cuda, Self::Wgpu, Self::Cpu];

    /// Looks for the device without starting it.
    pub fn status(self) -> DeviceStatus {
        let found = self.guarded(|| {
            Ok(match self {
                Self::Cpu => {
                    DeviceStatus::Hardware(format!("{} threads", rayon::current_num_threads()))
                }
                #[cfg(feature = "wgpu")]
                Self::Wgpu => wgpu_status(),
                #[cfg(feature = "cuda")]
                Self::Cuda => cuda_status(),
                #[cfg(not(all(feature = "wgpu", feature = "cuda")))]
                _ => DeviceStatus::Absent(format!("this build lacks the `{self}` feature")),
            })
        });
        found.unwrap_or_else(|error| DeviceStatus::Absent(error.to_string()))
    }

    /// Fails at once if a device that is asked for by name is absent.
    pub fn require(choice: DeviceChoice) -> Result<()> {
        Self::select(choice, 0, Self::status).map(drop)
    }

    /// The device for a network with `work` edges and covariate entries, and why.
    #[doc(hidden)]
    pub fn select(
        choice: DeviceChoice,
        work: usize,
        status: impl Fn(Self) -> DeviceStatus,
    ) -> Result<(Self, String)> {
        let named = match choice {
            DeviceChoice::Cpu => Self::Cpu,
            DeviceChoice::Wgpu => Self::Wgpu,
            DeviceChoice::Cuda => Self::Cuda,
            DeviceChoice::Auto if work < LEAST_GPU_WORK => {
                return Ok((Self::Cpu, "the network is too small to gain from a GPU".into()));
            }
            _ => {
                let found = Self::first_hardware(&[Self::Cuda, Self::Wgpu], status);
                return Ok(found.unwrap_or((Self::Cpu, "no hardware GPU was found".into())));
            }
        };
        match status(named) {
            DeviceStatus::Absent(why) => Err(Error::invalid(format!(
                "device {named} is not available: {why}; use {ON_CPU} or {ON_ANY_DEVICE}"
            ))),
            _ if named == Self::Cpu => Ok((named, "as asked".into())),
            DeviceStatus::Hardware(name) => Ok((named, format!("as asked; {name}"))),
            DeviceStatus::Software(name) => {
                Ok((named, format!("as asked; {name} is a software driver, and slow")))
            }
        }
    }

    fn first_hardware(
        among: &[Self],
        status: impl Fn(Self) -> DeviceStatus,
    ) -> Option<(Self, String)> {
        among.iter().find_map(|&device| match status(device) {
            DeviceStatus::Hardware(name) => Some((device, format!("found {name}"))),
            _ => None,
        })
    }

    /// What `auto` tries when this one has failed.
    #[doc(hidden)]
    pub fn fallback(self, status: impl Fn(Self) -> DeviceStatus) -> Self {
        let later: &[Self] = if self == Self::Cuda { &[Self::Wgpu] } else { &[] };
        Self::first_hardware(later, status).map_or(Self::Cpu, |found| found.0)
    }

    /// Runs `work`, turning a GPU runtime's panic, which is how it reports most faults, into an error.
    #[doc(hidden)]
    pub fn guarded<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self == Self::Cpu {
            return work();
        }
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            let cause =
                message.and_then(|text| text.trim().lines().next()).unwrap_or("no reason given");
            Err(Error::Device(format!("device {self} failed ({cause}); use {ON_CPU}")))
        })
    }

    /// An engine with the fused kernels, or with autodiff.
    #[doc(hidden)]
    pub fn engine<'a>(
        self,
        objective: Objective<'a>,
        vectors: Vectors<Vec<f32>>,
        is_fused: bool,
    ) -> Result<Box<dyn Engine + 'a>> {
        match self {
            Self::Cpu => calsm_burn::cpu_engine(objective, vectors, is_fused),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => engine_on!(burn_wgpu::Wgpu, objective, vectors, is_fused),
            #[cfg(feature = "cuda")]
            Self::Cuda => engine_on!(burn_cuda::Cuda, objective, vectors, is_fused),
            #[cfg(not(all(feature = "wgpu", feature = "cuda")))]
            device => {
                Err(Error::Device(format!("this build lacks the `{device}` feature; use {ON_CPU}")))
            }
        }
    }
}

/// The kind and number of the adapter that CubeCL takes for a value such as `DiscreteGpu(1)`.
#[cfg(feature = "wgpu")]
fn named_adapter(name: &str) -> Option<(wgpu::DeviceType, usize)> {
    use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, VirtualGpu};
    if name == "Cpu" {
        return Some((Cpu, 0));
    }
    let (kind, number) = name.strip_suffix(')')?.split_once('(')?;
    let kind = [DiscreteGpu, IntegratedGpu, VirtualGpu]
        .into_iter()
        .find(|known| format!("{known:?}") == kind)?;
    Some((kind, number.parse().ok()?))
}

#[cfg(feature = "wgpu")]
fn wgpu_status() -> DeviceStatus {
    use cubecl::wgpu::{AutoGraphicsApi, GraphicsApi};
    // The same request that Burn makes for its default device.
    let backends = AutoGraphicsApi::backend().into();
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    let options = wgpu::RequestAdapterOptions {
        power_preference: wgpu::PowerPreference::HighPerformance,
        ..Default::default()
    };
    let named = std::env::var("CUBECL_WGPU_DEFAULT_DEVICE").ok();
    let found = match named.as_deref().and_then(named_adapter) {
        Some((kind, number)) => {
            let all: Vec<_> = cubecl::future::block_on(instance.enumerate_adapters(backends))
                .iter()
                .map(wgpu::Adapter::get_info)
                .collect();
            let nth =
                |kind| all.iter().filter(|info| info.device_type == kind).nth(number).cloned();
            nth(kind)
                .or_else(|| nth(wgpu::DeviceType::Other))
                .ok_or("CUBECL_WGPU_DEFAULT_DEVICE names an adapter that is not there")
        }
        None => {
            let adapter = cubecl::future::block_on(instance.request_adapter(&options));
            adapter.map(|adapter| adapter.get_info()).map_err(|_| "no graphics adapter was found")
        }
    };
    match found {
        Ok(info) if info.device_type == wgpu::DeviceType::Cpu => DeviceStatus::Software(info.name),
        Ok(info) => DeviceStatus::Hardware(info.name),
        Err(why) => DeviceStatus::Absent(why.into()),
    }
}

#[cfg(feature = "cuda")]
fn cuda_status() -> DeviceStatus {
    // Any other call into cudarc panics when a library is missing.
    // SAFETY: these only load NVIDIA's own shared libraries, whose initialisers ask nothing of us.
    let (driver, compiler) = unsafe {
        (cudarc::driver::sys::is_culib_present(), cudarc::nvrtc::sys::is_culib_present())
    };
    let headers =
        cubecl::cuda::install::cuda_path().is_some_and(|path| path.join("include").is_dir());
    if !driver {
        return DeviceStatus::Absent("the NVIDIA driver is not installed".into());
    }
    if !(compiler && headers) {
        return DeviceStatus::Absent(
            "NVRTC or its headers are missing (install the CUDA toolkit, or set CUDA_PATH)".into(),
        );
    }
    match cudarc::driver::CudaContext::new(0).and_then(|context| context.name()) {
        Ok(name) => DeviceStatus::Hardware(name),
        Err(error) => {
            DeviceStatus::Absent(format!("the NVIDIA driver has no usable GPU ({:?})", error.0))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_prefers_cuda_then_hardware_wgpu_and_only_for_large_networks() {
        let [hardware, software, absent] =
            [DeviceStatus::Hardware, DeviceStatus::Software, DeviceStatus::Absent]
                .map(|status| status("x".into()));
        let pick = |choice, work, cuda: &DeviceStatus, wgpu: &DeviceStatus| {
            Device::select(choice, work, |device| {
                if device == Device::Cuda { cuda.clone() } else { wgpu.clone() }
            })
            .ok()
            .map(|found| found.0)
        };
        let large = LEAST_GPU_WORK;
        assert_eq!(pick(DeviceChoice::Auto, large, &hardware, &hardware), Some(Device::Cuda));
        assert_eq!(pick(DeviceChoice::Auto, large, &absent, &hardware), Some(Device::Wgpu));
        assert_eq!(pick(DeviceChoice::Auto, large, &absent, &software), Some(Device::Cpu));
        assert_eq!(pick(DeviceChoice::Auto, large - 1, &hardware, &hardware), Some(Device::Cpu));
        assert_eq!(pick(DeviceChoice::Wgpu, 1, &absent, &software), Some(Device::Wgpu));
        assert_eq!(pick(DeviceChoice::Cuda, large, &absent, &hardware), None);
        assert_eq!(Device::Cuda.fallback(|_| hardware.clone()), Device::Wgpu);
        assert_eq!(
            [
                Device::Cuda.fallback(|_| software.clone()),
                Device::Wgpu.fallback(|_| hardware.clone())
            ],
            [Device::Cpu; 2]
        );
    }
}
