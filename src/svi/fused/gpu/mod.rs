//! The fused operations as CubeCL kernels, one source for wgpu and CUDA.
//!
//! Everything stays on the device. A step only queues launches, so the host draws the next batch
//! while the device works, and the tally is the one thing read back.

#![allow(clippy::too_many_arguments, reason = "a kernel takes each of its buffers as an argument")]

mod horseshoe;
mod pairs;
mod segments;
mod shape;
mod tables;
#[cfg(all(test, feature = "wgpu"))]
mod tests;

use super::FusedBackend;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::memory::gibibytes;
use crate::network::Lists;
use crate::svi::layout::Layer;
use crate::svi::objective::Objective;
use crate::svi::optimiser::{Tally, Update, Vectors};
use crate::svi::sampler::Batch;
use burn_cubecl::{BoolElement, CubeBackend, CubeRuntime};
use burn_tensor::Tensor;
use cubecl::prelude::*;
use cubecl::server::Handle;
use segments::Segments;
use shape::{LAUNCH_PERIOD, Shape, THREADS, TILE_THREADS, slope, status, sum};
use std::cell::Cell;
use std::sync::Arc;

/// 32-bit words on the device.
#[derive(Clone)]
struct Buffer {
    handle: Handle,
    len: usize,
}

impl Buffer {
    fn arg<R: Runtime>(&self) -> ArrayArg<R> {
        // SAFETY: the handle was allocated with `len` words, and launches check their bounds.
        unsafe { ArrayArg::from_raw_parts(self.handle.clone(), self.len) }
    }
}

/// A tensor's own buffer. The engine holds the only tensor on it, so a kernel may write there.
fn in_place<R: CubeRuntime, Bool: BoolElement>(
    tensor: &Tensor<CubeBackend<R, f32, i32, Bool>, 1>,
) -> ArrayArg<R> {
    Buffer { len: tensor.dims()[0], handle: tensor.clone().into_primitive().tensor().handle }.arg()
}

/// The client, with the adapter's limits and a count of what was asked of it.
struct Gpu<R: Runtime> {
    client: ComputeClient<R>,
    most_bytes: u64,
    most_cubes: u32,
    launches: Cell<usize>,
    read_backs: Cell<usize>,
    /// The one buffer that is read back.
    status: Buffer,
}

impl<R: Runtime> Gpu<R> {
    fn new(client: ComputeClient<R>) -> Self {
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

    /// Reads the status, which must show that every kernel that was launched has run.
    fn confirmed_status(&self) -> Result<Vec<f32>> {
        self.read_backs.set(self.read_backs.get() + 1);
        let failed = |error: cubecl::server::ServerError| {
            let cause = error.to_string().split_whitespace().take(60).collect::<Vec<_>>().join(" ");
            Error::Device(format!("the device failed ({cause}); use --device cpu"))
        };
        let bytes = self.client.read_one(self.status.handle.clone()).map_err(failed)?;
        let state: Vec<f32> = bytemuck::pod_collect_to_vec(&bytes[..]);
        if state.get(status::LAUNCHES) != Some(&((self.launches.get() % LAUNCH_PERIOD) as f32)) {
            return Err(Error::Device(
                "the device did not run every kernel, as when it is short of memory or its driver refuses one; use --device cpu".into(),
            ));
        }
        Ok(state)
    }

    /// A buffer past the limit would fail only at read-back, so it is refused before it is made.
    fn check(&self, what: &str, words: usize) -> Result<()> {
        let bytes = 4 * words as u64;
        if bytes <= self.most_bytes {
            return Ok(());
        }
        Err(Error::Device(format!(
            "this device allows {} in one buffer, but {} is needed for {what}; use --device cpu, or lower model.dim or train.draws",
            gibibytes(self.most_bytes),
            gibibytes(bytes)
        )))
    }

    fn empty(&self, what: &str, words: usize) -> Result<Buffer> {
        self.check(what, words)?;
        Ok(Buffer { handle: self.client.empty(4 * words.max(1)), len: words.max(1) })
    }

    fn upload<T: bytemuck::Pod>(&self, what: &str, words: &[T]) -> Result<Buffer> {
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
    fn grid(&self, cubes: usize) -> CubeCount {
        self.launches.set(self.launches.get() + 1);
        let layers = cubes.max(1).div_ceil(self.most_cubes as usize);
        CubeCount::Static(cubes.max(1).div_ceil(layers) as u32, layers as u32, 1)
    }

    fn threads(&self, threads: usize) -> CubeCount {
        self.grid(threads.div_ceil(THREADS))
    }
}

fn cube(threads: usize) -> CubeDim {
    CubeDim::new_1d(threads as u32)
}

/// Rows cut into segments, with room for each segment's sums.
struct Segmented {
    index: Buffer,
    entries: Buffer,
    partials: Buffer,
    segments: usize,
}

impl Segmented {
    fn new<R: Runtime>(
        gpu: &Gpu<R>,
        what: &str,
        offsets: &[u32],
        entries: &[u32],
        extra: usize,
        width: usize,
    ) -> Result<Self> {
        let Segments { index, count } = Segments::new(offsets, extra);
        Ok(Self {
            index: gpu.upload(what, &index)?,
            entries: gpu.upload(what, entries)?,
            partials: gpu.empty(what, count * width)?,
            segments: count,
        })
    }
}

struct DeviceSparse {
    rows: usize,
    segmented: Segmented,
    values: Buffer,
}

impl DeviceSparse {
    fn new<R: Runtime>(gpu: &Gpu<R>, matrix: &Sparse, dim: usize) -> Result<Self> {
        let (offsets, columns, values) = matrix.parts();
        let what = "the covariates";
        Ok(Self {
            rows: matrix.rows(),
            segmented: Segmented::new(gpu, what, offsets, columns, 0, dim + 1)?,
            values: gpu.upload(what, values)?,
        })
    }

    fn times<R: Runtime>(&self, gpu: &Gpu<R>, table: &Buffer, dim: usize) {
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

pub struct Workspace<R: Runtime> {
    gpu: Gpu<R>,
    shape: Shape,
    power: f32,
    fixed_precision: f32,
    intercept_prior: f32,
    z: DeviceSparse,
    transposed: DeviceSparse,
    coefficients: Buffer,
    /// Z B where it centres the prior, and later the gradient with respect to Z B.
    centres: Buffer,
    moments: Buffer,
    draws: Buffer,
    /// The batch's lists and their number of shifts, kept so that the graph is uploaded only once.
    listed: (Arc<Lists>, usize),
    pairs: Segmented,
    sums: Buffer,
    fresh: bool,
    /// A fault in a step, reported with the next tally.
    fault: Option<Error>,
}

impl<R: Runtime> Workspace<R> {
    fn new(objective: Objective, gpu: Gpu<R>) -> Result<Self> {
        let shape = Shape::of(&objective);
        let (layout, lists) = (shape.layout, objective.graph.lists());
        if shape.partners_a_tile() == 0 {
            return Err(Error::Device(format!(
                "{} draws in {} dimensions do not fit a GPU's shared memory; use --device cpu, or lower model.dim or train.draws",
                shape.draws, layout.dim
            )));
        }
        gpu.check("the parameters", layout.len())?;
        Ok(Self {
            shape,
            power: objective.power / objective.draws.max(1) as f32,
            fixed_precision: objective.node_precision.unwrap_or(1.0),
            intercept_prior: objective.intercept_variance(),
            draws: gpu.empty(
                "the draws",
                if shape.draws > 0 { (layout.nodes + 1) * shape.gathered_width() } else { 0 },
            )?,
            z: DeviceSparse::new(&gpu, objective.covariates, layout.dim)?,
            transposed: DeviceSparse::new(&gpu, &objective.covariates.transposed(), layout.dim)?,
            coefficients: gpu.empty("the coefficients", layout.covariates * (layout.dim + 1))?,
            centres: gpu.empty(
                "the positions",
                if objective.has_covariates() { layout.nodes * (layout.dim + 1) } else { 0 },
            )?,
            moments: gpu.empty("the positions", layout.nodes * shape.moments_width())?,
            listed: (lists.clone(), 0),
            pairs: Segmented::new(
                &gpu,
                "the pairs",
                &lists.offsets,
                &lists.entries,
                0,
                layout.dim + slope::COUNT,
            )?,
            sums: gpu.empty(
                "the sums",
                (shape.cubes(Layer::Nodes) + shape.cubes(Layer::Covariates)) * sum::COUNT,
            )?,
            fresh: true,
            fault: None,
            gpu,
        })
    }

    /// Puts the batch on the device, and returns its shifts.
    fn take(&mut self, batch: &Batch) -> Result<Buffer> {
        if !Arc::ptr_eq(&self.listed.0, batch.listed()) || self.listed.1 != batch.shifts.len() {
            let width = self.shape.layout.dim + slope::COUNT;
            self.pairs = Segmented::new(
                &self.gpu,
                "the pairs",
                &batch.listed().offsets,
                &batch.listed().entries,
                batch.shifts.len(),
                width,
            )?;
            self.listed = (batch.listed().clone(), batch.shifts.len());
        }
        self.gpu.upload("the shifts", &batch.shifts)
    }
}

impl<R: CubeRuntime, Bool: BoolElement> FusedBackend for CubeBackend<R, f32, i32, Bool> {
    type Workspace<'a> = Workspace<R>;

    fn workspace<'a>(objective: Objective<'a>, device: &Self::Device) -> Result<Workspace<R>> {
        Workspace::new(objective, Gpu::new(R::client(device)))
    }

    fn project(work: &mut Workspace<R>, parameters: &Tensor<Self, 1>) {
        let Workspace { gpu, shape, coefficients, .. } = work;
        tables::coefficients::launch(
            &gpu.client,
            gpu.threads(coefficients.len),
            cube(THREADS),
            gpu.status.arg(),
            in_place(parameters),
            coefficients.arg(),
            *shape,
        );
        work.z.times(gpu, coefficients, shape.layout.dim);
    }

    fn pair_likelihood(work: &mut Workspace<R>, parameters: &Tensor<Self, 1>, batch: &Batch) {
        let shifts = match work.take(batch) {
            Ok(shifts) => shifts,
            Err(fault) => return work.fault = Some(fault),
        };
        let Workspace {
            gpu,
            shape,
            moments,
            draws,
            z: DeviceSparse { segmented: z, .. },
            pairs,
            ..
        } = work;
        let client = &gpu.client;
        tables::moments::launch(
            client,
            gpu.threads(moments.len),
            cube(THREADS),
            gpu.status.arg(),
            in_place(parameters),
            z.index.arg(),
            z.partials.arg(),
            work.centres.arg(),
            moments.arg(),
            *shape,
        );
        if shape.draws > 0 {
            tables::draws::launch(
                client,
                gpu.threads(draws.len),
                cube(THREADS),
                gpu.status.arg(),
                in_place(parameters),
                moments.arg(),
                draws.arg(),
                batch.noise_key,
                *shape,
            );
        }
        pairs::likelihood::launch(
            client,
            gpu.grid(pairs.segments),
            cube(TILE_THREADS),
            gpu.status.arg(),
            in_place(parameters),
            pairs.index.arg(),
            pairs.entries.arg(),
            shifts.arg(),
            moments.arg(),
            draws.arg(),
            pairs.partials.arg(),
            pairs.segments as u32,
            batch.shifts.len() as u32,
            batch.edge_weight * work.power,
            batch.non_edge_weight * work.power,
            *shape,
        );
    }

    fn horseshoe(
        work: &mut Workspace<R>,
        layer: Layer,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    ) {
        let Workspace { gpu, shape, .. } = work;
        let slopes = if layer == Layer::Nodes { &work.pairs } else { &work.transposed.segmented };
        horseshoe::rows::launch(
            &gpu.client,
            gpu.grid(shape.cubes(layer)),
            cube(TILE_THREADS),
            gpu.status.arg(),
            in_place(parameters),
            slopes.index.arg(),
            slopes.partials.arg(),
            work.centres.arg(),
            in_place(gradient),
            work.sums.arg(),
            work.fixed_precision,
            *shape,
            layer,
        );
    }

    fn project_back(work: &mut Workspace<R>) {
        work.transposed.times(&work.gpu, &work.centres, work.shape.layout.dim);
    }

    fn shared_terms(
        work: &mut Workspace<R>,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    ) {
        let fresh = u32::from(std::mem::take(&mut work.fresh));
        horseshoe::tail::launch(
            &work.gpu.client,
            work.gpu.grid(1),
            cube(THREADS),
            work.gpu.status.arg(),
            in_place(parameters),
            work.sums.arg(),
            in_place(gradient),
            work.fixed_precision,
            work.intercept_prior,
            fresh,
            work.shape,
        );
    }

    fn adamw(
        work: &mut Workspace<R>,
        vectors: &mut Vectors<Tensor<Self, 1>>,
        gradient: &Tensor<Self, 1>,
        update: Update,
    ) {
        let Vectors { parameters, first, second, best } = vectors;
        tables::adamw::launch(
            &work.gpu.client,
            work.gpu.threads(work.shape.layout.len()),
            cube(THREADS),
            work.gpu.status.arg(),
            in_place(gradient),
            in_place(parameters),
            in_place(first),
            in_place(second),
            in_place(best),
            update.clip_norm,
            update.shrink,
            update.rate,
            update.second_scale,
            update.keep_best.into(),
        );
    }

    fn confirm(work: &Workspace<R>) -> Result<()> {
        work.gpu.confirmed_status().map(drop)
    }

    fn tally(work: &mut Workspace<R>) -> Result<Tally> {
        if let Some(fault) = work.fault.take() {
            return Err(fault);
        }
        work.fresh = true;
        let state = work.gpu.confirmed_status()?;
        Ok(Tally {
            elbo: state[status::ELBO].into(),
            taken: state[status::TAKEN] as usize,
            skipped: state[status::SKIPPED] as usize,
        })
    }
}
