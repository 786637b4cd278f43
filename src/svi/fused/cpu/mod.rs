//! The fused operations on the CPU, working in place on the storage of `NdArray` tensors.

mod adamw;
mod awake;
mod drawn;
mod horseshoe;
mod pairs;
mod partners;
mod tables;
mod tail;
mod terms;

use super::{FusedBackend, lane};
use crate::error::Result;
use crate::linalg::simd::padded;
use crate::linalg::{NARROW, Sliced, Transpose};
use crate::svi::batch::Batch;
use crate::svi::layout::Level;
use crate::svi::objective::Objective;
use crate::svi::optimiser::{Tally, Update, Vectors};
use burn::tensor::{Tensor, TensorPrimitive};
use burn_ndarray::NdArray;
use burn_ndarray::NdArrayTensor;
use tables::Table;
use tail::{PairSums, PriorSums};

/// Rows handed to a thread at a time. It is fixed, so that sums do not depend on the thread count.
const BLOCK: usize = 128;

pub struct Workspace<'a> {
    objective: Objective<'a>,
    /// Z, in a fit of so few dimensions that this form is quicker.
    sliced: Option<Sliced>,
    transposed: Transpose,
    /// B, and later the gradient with respect to it.
    coefficients: Table,
    /// Z B, with no rows if there are no covariates.
    centres: Table,
    /// The nodes as sources and, with directions, as targets.
    positions: Vec<Table>,
    draws: drawn::Scratch,
    /// The gradient with respect to the positions, and later to Z B.
    slopes: Table,
    /// The sums of each pass and of its effects, and those of the nodes and of the covariates.
    passes: Vec<(PairSums, PriorSums)>,
    levels: [PriorSums; 2],
    elbo: f64,
    tally: Tally,
}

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

impl FusedBackend for NdArray {
    type Workspace<'a> = Workspace<'a>;

    fn workspace<'a>(objective: Objective<'a>, _: &Self::Device) -> Result<Workspace<'a>> {
        let layout = objective.layout();
        let width = padded(layout.dim + if objective.draws > 0 { 3 } else { lane::COUNT });

        let (z, is_narrow) =
            (objective.covariates, objective.has_covariates() && layout.dim < NARROW);
        Ok(Workspace {
            objective,
            sliced: is_narrow.then(|| Sliced::of(z)).flatten(),
            transposed: if is_narrow { Transpose::sliced(z) } else { Transpose::of(z) },
            coefficients: Table::new(layout.covariates, width),
            centres: Table::new(if objective.has_covariates() { layout.nodes } else { 0 }, width),
            positions: (0..layout.halves()).map(|_| Table::new(layout.nodes, width)).collect(),
            draws: drawn::Scratch::new(&objective),
            slopes: Table::new(layout.nodes, width),
            passes: Vec::new(),
            levels: Default::default(),
            elbo: 0.0,
            tally: Tally::default(),
        })
    }

    fn project(work: &mut Workspace, parameters: &Flat) {
        let Workspace { objective, sliced, coefficients, centres, .. } = work;
        read(parameters, |parameters| {
            tables::fill(objective, None, parameters, None, coefficients)
        });
        let (table, out) = (coefficients.values(), centres.values_mut());
        match sliced {
            Some(z) => z.times_into(table, objective.dim, out),
            None => objective.covariates.times_into(
                table,
                coefficients.width(),
                Some(objective.dim),
                out,
            ),
        }
    }

    fn pair_passes(
        work: &mut Workspace,
        parameters: &Flat,
        gradient: &mut Flat,
        batches: &[Batch],
    ) {
        let Workspace { objective, centres, positions, draws, slopes, passes, .. } = work;
        let layout = objective.layout();
        let added = (objective.has_covariates() && !objective.centred).then_some(&*centres);
        passes.clear();
        awake::keep_threads_awake();
        read(parameters, |parameters| {
            for (number, (pass, batch)) in layout.passes().zip(batches).enumerate() {
                for (half, table) in positions.iter_mut().enumerate().filter(|_| pass.half == 0) {
                    tables::fill(
                        objective,
                        Some(&layout.pass(number + half)),
                        parameters,
                        added,
                        table,
                    );
                }
                let (own, other) =
                    (&positions[pass.half], &positions[positions.len() - 1 - pass.half]);
                let pairs = match objective.draws {
                    0 => pairs::pass(objective, &pass, parameters, batch, [own, other], slopes),
                    _ => drawn::likelihood(objective, parameters, batch, own, draws, slopes),
                };
                let effects = write(gradient, |gradient| {
                    horseshoe::effects(objective, pass.own, parameters, slopes, gradient)
                });
                passes.push((pairs, effects));
            }
        });
    }

    fn horseshoe(work: &mut Workspace, level: Level, parameters: &Flat, gradient: &mut Flat) {
        let Workspace { objective, centres, coefficients, slopes, levels, .. } = work;
        let (centres, slopes) = match level {
            Level::Nodes => {
                ((objective.has_covariates() && objective.centred).then_some(&*centres), slopes)
            }
            Level::Covariates => (None, coefficients),
        };
        levels[level as usize] = read(parameters, |parameters| {
            write(gradient, |gradient| {
                horseshoe::level(objective, level, parameters, centres, slopes, gradient)
            })
        });
    }

    fn project_back(work: &mut Workspace) {
        let Workspace { objective, transposed, coefficients, slopes, .. } = work;
        transposed.times_into(
            slopes.values(),
            slopes.width(),
            Some(objective.dim),
            coefficients.values_mut(),
        );
    }

    fn shared_terms(work: &mut Workspace, parameters: &Flat, gradient: &mut Flat) {
        let Workspace { objective, passes, levels, .. } = work;
        work.elbo = read(parameters, |parameters| {
            write(gradient, |gradient| tail::terms(objective, passes, levels, parameters, gradient))
        });
    }

    fn adamw(work: &mut Workspace, vectors: &mut Vectors<Flat>, gradient: &Flat, update: Update) {
        read(gradient, |gradient| {
            let factor = work
                .tally
                .count(work.elbo, update.clip_factor(work.elbo, adamw::squared_norm(gradient)));
            write(&mut vectors.parameters, |parameters| {
                write(&mut vectors.first, |first| {
                    write(&mut vectors.second, |second| {
                        write(&mut vectors.best, |best| {
                            adamw::apply(
                                Vectors { parameters, first, second, best },
                                gradient,
                                factor,
                                update,
                            )
                        })
                    })
                })
            })
        });
    }

    /// Burn's own copy goes a number at a time.
    fn download(vector: Flat) -> Result<Vec<f32>> {
        Ok(read(&vector, crate::linalg::pages::copy))
    }

    fn tally(work: &mut Workspace) -> Result<Tally> {
        Ok(std::mem::take(&mut work.tally))
    }
}
