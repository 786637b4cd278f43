//! A self-check of a device: its kernels against the CPU's, and a short timing.

use super::device::Device;
use calsm_svi::batch::Batch;

use calsm_model::config::Scheme;
use calsm_model::error::{Error, Result};
use calsm_model::setting::ON_CPU;
use calsm_svi::layout::{Layout, Level};
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::{Decays, Tally, Update, Vectors};
use calsm_svi::problem::{Problem, Variant, kind, scattered};
use std::time::Instant;

/// How a device compared with the CPU.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DeviceCheck {
    /// The worst relative difference in the ELBO, in any group of gradients, or after an update.
    pub error: f64,
    /// Seconds for one default step on a made-up network of PubMed's size.
    pub seconds_a_step: f64,
}

impl DeviceCheck {
    /// The greatest error that passes.
    pub const TOLERANCE: f64 = 1e-4;

    /// Whether the device gave the CPU's answers.
    pub fn passed(&self) -> bool {
        self.error <= Self::TOLERANCE
    }
}

/// What one step gave.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub tally: Tally,
    pub gradient: Vec<f32>,
    pub vectors: Vectors<Vec<f32>>,
}

/// A device, and whether its kernels are the fused ones.
pub type EngineOn = (Device, bool);

/// One step from the middle of a fit, so that every term of AdamW counts.
pub fn one_step(
    engine: EngineOn,
    objective: Objective,
    parameters: &[f32],
    batch: &[Batch],
) -> Result<Outcome> {
    let filled = |value: f32| vec![value; parameters.len()];
    let vectors = Vectors {
        parameters: parameters.to_vec(),
        first: filled(1e-3),
        second: filled(1e-4),
        best: filled(0.0),
    };
    let (device, is_fused) = engine;
    let mut engine = device.engine(objective, vectors, is_fused)?;
    engine.step(batch, Update::new(Decays::LONG, 30, 0.5, 0.1, 1.0, true));
    Ok(Outcome { tally: engine.tally()?, gradient: engine.gradient()?, vectors: engine.vectors()? })
}

/// Burn's own kernels do not show that they ran, so one step of them is checked against the CPU's.
pub fn confirm_tensor_step(
    device: Device,
    objective: Objective,
    parameters: &[f32],
    batch: &[Batch],
) -> Result<()> {
    /// Far past rounding, and far short of what a lost kernel does.
    const TOLERANCE: f64 = 0.01;
    let own = one_step((device, false), objective, parameters, batch)?;
    let wanted = one_step((Device::Cpu, true), objective, parameters, batch)?;
    if (own.tally.elbo / wanted.tally.elbo - 1.0).abs() < TOLERANCE {
        return Ok(());
    }
    Err(Error::Device(format!("device {device} does not give the CPU's ELBO; use {ON_CPU}")))
}

/// Whether a step whose ELBO overflows is counted and changes nothing. A shader compiler's fast maths
/// may take every float to be finite.
pub fn skips_a_non_finite_step(engine: EngineOn) -> Result<bool> {
    let problem = Problem::random(20, 30, 4, 30, 0);
    let objective = problem.objective(3, 0, Variant::USUAL);
    let mut parameters = scattered(&objective, 0);
    parameters[objective.layout().level(Level::Nodes).log_sd.start] = 60.0;
    let Outcome { tally, vectors, .. } =
        one_step(engine, objective, &parameters, &problem.batch(Scheme::Cyclic, 0))?;
    let unchanged = vectors.parameters == parameters && vectors.first.iter().all(|&x| x == 1e-3);
    Ok(unchanged && tally == Tally { elbo: 0.0, taken: 0, skipped: 1 })
}

impl Outcome {
    /// The worst relative difference over the groups of numbers, each of which one kernel's terms fill.
    pub fn difference(&self, other: &Self, layout: Layout) -> f64 {
        let relative = |a: &[f32], b: &[f32]| {
            let norm = |terms: &mut dyn Iterator<Item = f32>| {
                terms.map(|x| f64::from(x).powi(2)).sum::<f64>().sqrt()
            };
            norm(&mut a.iter().zip(b).map(|(a, b)| a - b)) / norm(&mut b.iter().copied()).max(1e-30)
        };
        // The tail's blocks are a number or two each, which may cancel to nothing, so they go together.
        let of_rows = layout
            .parts()
            .into_iter()
            .map(|block| block.1)
            .filter(|place| place.start < layout.tail());
        let groups = of_rows.chain(std::iter::once(layout.tail()..layout.len()));
        let (own, theirs) = (&self.vectors, &other.vectors);
        let vectors = [
            (&own.parameters, &theirs.parameters),
            (&own.first, &theirs.first),
            (&own.second, &theirs.second),
            (&own.best, &theirs.best),
        ];
        let errors = groups
            .into_iter()
            .map(|group| relative(&self.gradient[group.clone()], &other.gradient[group]));
        let errors = errors
            .chain(vectors.map(|(a, b)| relative(a, b)))
            .chain([(self.tally.elbo / other.tally.elbo - 1.0).abs()]);
        errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max)
    }
}

impl Device {
    /// Compares one step of the fused kernels with the CPU's, for each kind of model, and times them.
    /// The CPU itself is compared with the tensor ELBO.
    pub fn check(self) -> Result<DeviceCheck> {
        self.guarded(|| {
            let mut error = 0.0f64;
            for (kinds, dim, draws, variant, scheme) in [
                (0, 28, 0, Variant::USUAL, Scheme::Cyclic),
                (0, 5, 10, Variant::PAPERS, Scheme::Anchored),
                (0, 9, 0, Variant::FIXED, Scheme::Uniform),
                (0, 3, 4, Variant::USUAL, Scheme::Cyclic),
                (kind::EVERY | kind::WEIGHTED, 7, 0, Variant::USUAL, Scheme::Cyclic),
                (kind::DIRECTED | kind::MUTUAL, 3, 0, Variant::USUAL, Scheme::Cyclic),
            ]
            .into_iter()
            .chain(kind::LIKELIHOODS.map(|(bit, _)| (bit, 3, 0, Variant::USUAL, Scheme::Cyclic)))
            {
                let problem = Problem::of_kind(kinds, 700, 2000, 90, 5000, 0);
                let (objective, batch) =
                    (problem.objective(dim, draws, variant), problem.batch(scheme, 0));
                let parameters = scattered(&objective, 0);

                let reference =
                    one_step((Self::Cpu, self != Self::Cpu), objective, &parameters, &batch)?;
                error = error.max(
                    one_step((self, true), objective, &parameters, &batch)?
                        .difference(&reference, objective.layout()),
                );
            }
            if !skips_a_non_finite_step((self, true))? {
                return Err(Error::Device(format!(
                    "it took a step that was not finite; use {ON_CPU}"
                )));
            }
            let problem = Problem::random(20_000, 44_000, 500, 1_200_000, 0);
            let (objective, batch) =
                (problem.objective(28, 0, Variant::USUAL), problem.batch(Scheme::Cyclic, 0));
            let mut engine =
                self.engine(objective, Vectors::starting_at(scattered(&objective, 0)), true)?;
            let (mut clock, mut steps) = (Instant::now(), 0);
            while steps < 3 || (steps < 200 && clock.elapsed().as_secs_f64() < 1.0) {
                engine.step(&batch, Update::new(Decays::LONG, steps, 0.01, 0.0, 1.0, false));
                engine.tally()?;
                if steps == 0 {
                    // The first step compiled the kernels.
                    clock = Instant::now();
                }
                steps += 1;
            }
            Ok(DeviceCheck {
                error,
                seconds_a_step: clock.elapsed().as_secs_f64() / (steps - 1) as f64,
            })
        })
    }
}
