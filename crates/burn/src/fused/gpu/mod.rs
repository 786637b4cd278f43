//! The fused operations as CubeCL kernels, one source for wgpu and CUDA.
//!
//! Everything stays on the device. A step only queues launches, so the host draws the next batch
//! while the device works, and the tally is the one thing read back.

#![allow(clippy::too_many_arguments, reason = "a kernel takes each of its buffers as an argument")]
#![allow(
    clippy::collapsible_if,
    reason = "a test made when compiling cannot join one made when running"
)]

pub mod buffers;
pub mod horseshoe;
mod likelihood;
pub mod pairs;
mod segments;
pub mod shape;
pub mod tables;
pub mod tail;
mod terms;

use super::FusedBackend;
use buffers::{Buffer, DeviceSparse, Gpu, Segmented, cube, in_place};
use burn::tensor::Tensor;
use burn_cubecl::{BoolElement, CubeBackend, CubeRuntime};
use calsm_model::error::{Error, Result};
use calsm_model::network::{Lists, NON_EDGE};
use calsm_model::setting::ON_CPU;
use calsm_svi::batch::Batch;
use calsm_svi::layout::{Level, Pass};
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::{Tally, Update, Vectors};
use cubecl::prelude::*;
use segments::Segments;
use shape::{Shape, THREADS, status};
use std::sync::Arc;

/// One pass's pairs on the device.
struct Listing {
    /// The batch's lists and their number of shifts, kept so that a graph is uploaded only once.
    lists: Arc<Lists>,
    shifts: usize,
    pairs: Segmented,
    values: Buffer,
}

impl Listing {
    fn new<R: Runtime>(
        gpu: &Gpu<R>,
        batch: &Batch,
        width: usize,
        term_table: &[f32],
    ) -> Result<Self> {
        let (lists, shifts) = (batch.listed().clone(), batch.shifts.len());
        let mut segments = Segments::new(&lists.offsets, |node| shifts * batch.laps(node));
        if let Some(sides) = &batch.sides {
            segments.index.extend(
                (0..batch.nodes)
                    .map(|node| sides.rank(node) as u32 | (sides.of(node) as u32 * NON_EDGE)),
            );
            segments.index.extend([sides.members(0), sides.members(1)].concat());
        }
        let pairs = Segmented::new(gpu, "the pairs", segments, &lists.entries, width)?;
        Ok(Self {
            lists,
            shifts,
            pairs,
            values: gpu.upload("the weights", &[term_table, &batch.values].concat())?,
        })
    }
}

pub struct Workspace<R: Runtime> {
    pub gpu: Gpu<R>,
    shape: Shape,
    power: f32,
    fixed_precision: f32,

    z: DeviceSparse,
    transposed: DeviceSparse,
    coefficients: Buffer,
    /// Z B where it centres the prior, and later the gradient with respect to Z B.
    centres: Buffer,
    moments: Buffer,
    draws: Buffer,
    /// For each pass that has had a batch.
    listings: Vec<Listing>,

    sums: Buffer,
    term_table: Vec<f32>,
    fresh: bool,
    /// A fault in a step, reported with the next tally.
    fault: Option<Error>,
}

impl<R: Runtime> Workspace<R> {
    pub fn new(objective: Objective, gpu: Gpu<R>) -> Result<Self> {
        let shape = Shape::of(&objective, gpu.hardware());
        let layout = shape.layout;
        if shape.partners_a_tile() == 0 {
            return Err(Error::Device(format!(
                "{} draws in {} dimensions do not fit a GPU's shared memory; use {ON_CPU}, or lower model.dim or train.draws",
                shape.draws, layout.dim
            )));
        }
        gpu.check("the parameters", layout.len())?;
        let most_point_estimates =
            layout.passes().map(|pass| shape.point_estimates(pass)).max().unwrap_or(0);
        Ok(Self {
            shape,
            power: objective.power / objective.draws.max(1) as f32,
            fixed_precision: objective.fixed_precision(Level::Nodes).unwrap_or(1.0),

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
            listings: Vec::new(),
            sums: gpu.empty(
                "the sums",
                shape.affinity_sums() + shape.cubes(Level::Nodes) * most_point_estimates,
            )?,
            term_table: terms::table(objective.terms)?,
            fresh: true,
            fault: None,
            gpu,
        })
    }

    /// Puts a pass's batch on the device, and launches its kernel.
    fn likelihood(&mut self, number: usize, batch: &Batch, parameters: ArrayArg<R>) -> Result<()> {
        let Self { gpu, shape, listings, .. } = self;
        let pass = shape.layout.pass(number);
        let is_there = |own: &Listing| {
            Arc::ptr_eq(&own.lists, batch.listed()) && own.shifts == batch.shifts.len()
        };
        if !listings.get(number).is_some_and(is_there) {
            listings.truncate(number);
            listings.push(Listing::new(
                gpu,
                batch,
                shape.derivative_width(pass),
                &self.term_table,
            )?);
        }
        let (Listing { pairs, values, .. }, shifts) =
            (&listings[number], gpu.upload("the shifts", &batch.shifts)?);
        pairs::likelihood::launch(
            &gpu.client,
            gpu.grid(pairs.segments),
            cube(shape.threads),
            gpu.status.arg(),
            parameters,
            pairs.index.arg(),
            pairs.entries.arg(),
            shifts.arg(),
            self.moments.arg(),
            if shape.draws > 0 { self.draws.arg() } else { values.arg() },
            pairs.partials.arg(),
            pairs.segments as u32,
            batch.shifts.len() as u32,
            batch.edge_weight * self.power,
            batch.marked_weight * self.power,
            batch.shift_weight * self.power,
            *shape,
            pass,
        );
        Ok(())
    }

    fn last_pass(&self) -> usize {
        self.shape.layout.passes().count() - 1
    }

    fn rows(&self, level: Level, number: usize, parameters: ArrayArg<R>, gradient: ArrayArg<R>) {
        let Self { gpu, shape, .. } = self;
        let derivatives = match (level, self.listings.get(number)) {
            (Level::Covariates, _) => &self.transposed.segmented,
            (Level::Nodes, Some(listing)) => &listing.pairs,
            // Its batch did not fit, which the next tally reports.
            (Level::Nodes, None) => return,
        };
        horseshoe::rows::launch(
            &gpu.client,
            gpu.grid(shape.cubes(level)),
            cube(shape.threads),
            gpu.status.arg(),
            parameters,
            derivatives.index.arg(),
            derivatives.partials.arg(),
            self.centres.arg(),
            gradient,
            self.sums.arg(),
            self.fixed_precision,
            *shape,
            level,
            shape.layout.pass(number),
        );
    }

    fn tail(&mut self, pass: Pass, parameters: ArrayArg<R>, gradient: ArrayArg<R>) {
        let (gpu, fresh) = (&self.gpu, pass.is_last && std::mem::take(&mut self.fresh));
        tail::tail::launch(
            &gpu.client,
            gpu.grid(1),
            cube(THREADS),
            gpu.status.arg(),
            parameters,
            self.sums.arg(),
            gradient,
            self.fixed_precision,
            fresh.into(),
            self.shape,
            pass,
        );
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

    fn pair_passes(
        work: &mut Workspace<R>,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
        batches: &[Batch],
    ) {
        let Workspace { gpu, shape, moments, draws, z: DeviceSparse { segmented: z, .. }, .. } =
            work;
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
                batches[0].noise_key,
                *shape,
            );
        }
        for (number, batch) in batches.iter().enumerate() {
            if let Err(fault) = work.likelihood(number, batch, in_place(parameters)) {
                return work.fault = Some(fault);
            }
            // The last pass is finished together with the priors.
            if number < work.last_pass() {
                work.rows(Level::Nodes, number, in_place(parameters), in_place(gradient));
                work.tail(work.shape.layout.pass(number), in_place(parameters), in_place(gradient));
            }
        }
    }

    fn horseshoe(
        work: &mut Workspace<R>,
        level: Level,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    ) {
        work.rows(level, work.last_pass(), in_place(parameters), in_place(gradient));
    }

    fn project_back(work: &mut Workspace<R>) {
        work.transposed.times(&work.gpu, &work.centres, work.shape.layout.dim);
    }

    fn shared_terms(
        work: &mut Workspace<R>,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    ) {
        work.tail(
            work.shape.layout.pass(work.last_pass()),
            in_place(parameters),
            in_place(gradient),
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
            update.decays.first,
            update.decays.second,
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
