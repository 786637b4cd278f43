//! The client, its buffers, and the proof that every kernel ran.

use super::segments::Segments;
use super::shape::{Hardware, LAUNCH_PERIOD, THREADS, status};
use super::tables;
use burn::tensor::Tensor;
use burn_cubecl::{BoolElement, CubeBackend, CubeRuntime};
use calsm_model::error::{Error, Result};
use calsm_model::linalg::Sparse;
use calsm_model::memory::gibibytes;
use calsm_model::setting::ON_CPU;
use cubecl::prelude::*;
use cubecl::server::Handle;
use std::cell::Cell;

/// 32-bit words on the device.
#[derive(Clone)]
pub struct Buffer {
    pub handle: Handle,
    pub len: usize,
}

impl Buffer {
    pub fn arg<R: Runtime>(&self) -> ArrayArg<R> {
        // SAFETY: the handle was allocated with `len` words, and launches check their bounds.
        unsafe { ArrayArg::from_raw_parts(self.handle.clone(), self.len) }
    }
}

/// A tensor's own buffer. The engine holds the only tensor on it, so a kernel may write there.
pub fn in_place<R: CubeRuntime, Bool: BoolElement>(
    tensor: &Tensor<CubeBackend<R, f32, i32, Bool>, 1>,
) -> ArrayArg<R> {
    Buffer { len: tensor.dims()[0], handle: tensor.clone().into_primitive().tensor().handle }.arg()
}

/// The client, with the adapter's limits and a count of what was asked of it.
pub struct Gpu<R: Runtime> {
    pub client: ComputeClient<R>,
    pub most_bytes: u64,
    pub most_cubes: u32,
    pub launches: Cell<usize>,
    pub read_backs: Cell<usize>,
    /// The one buffer that is read back.
    pub status: Buffer,
}

impl<R: Runtime> Gpu<R> {
    pub fn new(client: ComputeClient<R>) -> Self {
        let (memory, hardware) = (&client.properties().memory, &client.properties().hardware);
        let handle = client.create_from_slice(bytemuck::cast_slice(&[0.0f32; status::COUNT]));
        Self {
            // Kernels index with 32 bits, and a grid may overshoot its work a little.
            most_bytes: memory.max_page_size.min(15 << 30),
            most_cubes: hardware.max_cube_count.0,
            launches: Cell::new(0),
            read_backs: Cell::new(0),
            status: Buffer { handle, len: status::COUNT },
            client,
        }
    }

    pub fn hardware(&self) -> Hardware {
        let hardware = &self.client.properties().hardware;
        Hardware {
            plane: hardware.plane_size_max as usize,
            shared_bytes: hardware.max_shared_memory_size,
        }
    }

    /// Reads the status, which must show that every kernel that was launched has run.
    pub fn confirmed_status(&self) -> Result<Vec<f32>> {
        self.read_backs.set(self.read_backs.get() + 1);
        let failed = |error: cubecl::server::ServerError| {
            let cause = error.to_string().split_whitespace().take(60).collect::<Vec<_>>().join(" ");
            Error::Device(format!("the device failed ({cause}); use {ON_CPU}"))
        };
        let bytes = self.client.read_one(self.status.handle.clone()).map_err(failed)?;
        let state: Vec<f32> = bytemuck::pod_collect_to_vec(&bytes[..]);
        if state.get(status::LAUNCHES) != Some(&((self.launches.get() % LAUNCH_PERIOD) as f32)) {
            return Err(Error::Device(format!(
                "the device did not run every kernel, as when it is short of memory or its driver refuses one; use {ON_CPU}"
            )));
        }
        Ok(state)
    }

    /// A buffer past the limit would fail only at read-back, so it is refused before it is made.
    pub fn check(&self, what: &str, words: usize) -> Result<()> {
        let bytes = 4 * words as u64;
        if bytes <= self.most_bytes {
            return Ok(());
        }
        Err(Error::Device(format!(
            "this device allows {} in one buffer, but {} is needed for {what}; use {ON_CPU}, or lower model.dim or train.draws",
            gibibytes(self.most_bytes),
            gibibytes(bytes)
        )))
    }

    pub fn empty(&self, what: &str, words: usize) -> Result<Buffer> {
        self.check(what, words)?;
        Ok(Buffer { handle: self.client.empty(4 * words.max(1)), len: words.max(1) })
    }

    pub fn upload<T: bytemuck::Pod>(&self, what: &str, words: &[T]) -> Result<Buffer> {
        self.check(what, words.len())?;
        if words.is_empty() {
            return self.empty(what, 0);
        }
        Ok(Buffer {
            handle: self.client.create_from_slice(bytemuck::cast_slice(words)),
            len: words.len(),
        })
    }

    /// The grid of one launch, folded onto a second axis where one is too short.
    pub fn grid(&self, cubes: usize) -> CubeCount {
        self.launches.set(self.launches.get() + 1);
        let levels = cubes.max(1).div_ceil(self.most_cubes as usize);
        CubeCount::Static(cubes.max(1).div_ceil(levels) as u32, levels as u32, 1)
    }

    pub fn threads(&self, threads: usize) -> CubeCount {
        self.grid(threads.div_ceil(THREADS))
    }
}

pub fn cube(threads: usize) -> CubeDim {
    CubeDim::new_1d(threads as u32)
}

/// Rows cut into segments, with room for each segment's sums.
pub struct Segmented {
    pub index: Buffer,
    pub entries: Buffer,
    pub partials: Buffer,
    pub segments: usize,
}

impl Segmented {
    pub fn new<R: Runtime>(
        gpu: &Gpu<R>,
        what: &str,
        Segments { index, count }: Segments,
        entries: &[u32],
        width: usize,
    ) -> Result<Self> {
        Ok(Self {
            index: gpu.upload(what, &index)?,
            entries: gpu.upload(what, entries)?,
            partials: gpu.empty(what, count * width)?,
            segments: count,
        })
    }
}

pub struct DeviceSparse {
    pub rows: usize,
    pub segmented: Segmented,
    pub values: Buffer,
}

impl DeviceSparse {
    pub fn new<R: Runtime>(gpu: &Gpu<R>, matrix: &Sparse, dim: usize) -> Result<Self> {
        let (offsets, columns, values) = matrix.parts();
        let what = "the covariates";
        Ok(Self {
            rows: matrix.rows(),
            segmented: Segmented::new(gpu, what, Segments::new(offsets, |_| 0), columns, dim + 1)?,
            values: gpu.upload(what, values)?,
        })
    }

    pub fn times<R: Runtime>(&self, gpu: &Gpu<R>, table: &Buffer, dim: usize) {
        let Segmented { index, entries, partials, segments } = &self.segmented;
        let grid = gpu.threads(segments * (dim + 1));
        tables::sparse_product::launch(
            &gpu.client,
            grid,
            cube(THREADS),
            gpu.status.arg(),
            index.arg(),
            entries.arg(),
            self.values.arg(),
            table.arg(),
            partials.arg(),
            *segments as u32,
            self.rows,
            dim,
        );
    }
}
