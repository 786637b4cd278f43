//! Counts of launches and read-backs, the adapter's limits, and the CUDA source of every kernel.

use crate::tests::has_wgpu;
use burn_wgpu::Wgpu;
use calsm_burn::FusedEngine;
use calsm_burn::fused::gpu::Workspace;
use calsm_burn::fused::gpu::buffers::Gpu;
use calsm_model::config::Scheme;
use calsm_model::error::Error;
use calsm_svi::engine::Engine;
use calsm_svi::optimiser::{Decays, Update};
use calsm_svi::problem::{Problem, Variant, scattered};
use calsm_svi::{Objective, Vectors};
use cubecl::prelude::*;
use cubecl::wgpu::WgpuRuntime;

fn engine(objective: Objective) -> FusedEngine<Wgpu> {
    FusedEngine::new(objective, Vectors::starting_at(scattered(&objective, 0)), &Default::default())
        .unwrap()
}

#[test]
fn a_step_takes_at_most_ten_launches_and_an_epoch_one_read_back() {
    let problem = Problem::random(200, 400, 20, 500, 0);
    for (draws, scheme, launches) in
        [(0, Scheme::Cyclic, 9), (10, Scheme::Anchored, 10)].into_iter().filter(|_| has_wgpu())
    {
        let mut engine = engine(problem.objective(4, draws, Variant::USUAL));
        for epoch in 0..2 {
            (0..3).for_each(|step| {
                engine.step(
                    &problem.batch(scheme, step),
                    Update::new(Decays::SHORT, 3 * epoch + step, 0.01, 0.0, 1.0, step == 0),
                )
            });
            assert_eq!(engine.tally().unwrap().taken, 3);
        }
        assert_eq!(
            (engine.work.gpu.launches.get(), engine.work.gpu.read_backs.get()),
            (6 * launches, 2)
        );
    }
}

#[test]
fn a_kernel_that_never_ran_is_a_fault_of_the_device() {
    if has_wgpu() {
        let problem = Problem::random(50, 100, 0, 0, 0);
        let mut engine = engine(problem.objective(4, 0, Variant::USUAL));
        engine.step(
            &problem.batch(Scheme::Cyclic, 0),
            Update::new(Decays::SHORT, 0, 0.01, 0.0, 1.0, false),
        );
        engine.work.gpu.grid(1);
        assert!(matches!(
            (engine.tally(), engine.vectors()),
            (Err(Error::Device(_)), Err(Error::Device(_)))
        ));
    }
}

#[test]
fn work_past_the_dispatch_limit_is_folded_onto_a_second_axis() {
    if !has_wgpu() {
        return;
    }
    let problem = Problem::random(300, 600, 20, 900, 0);
    let [whole, folded] = [65_535, 7].map(|most_cubes| {
        let mut engine = engine(problem.objective(4, 3, Variant::USUAL));
        engine.work.gpu.most_cubes = most_cubes;
        engine.step(
            &problem.batch(Scheme::Cyclic, 0),
            Update::new(Decays::SHORT, 0, 0.01, 0.0, 1.0, true),
        );
        engine.vectors().unwrap()
    });
    assert!(whole == folded && whole.parameters != whole.best);
}

#[test]
fn a_problem_past_the_buffer_limit_is_refused_with_its_size() {
    if !has_wgpu() {
        return;
    }
    let problem = Problem::random(100_000, 10, 0, 0, 0);
    let gpu = Gpu { most_bytes: 32 << 20, ..Gpu::new(WgpuRuntime::client(&Default::default())) };
    let message =
        Workspace::new(problem.objective(251, 0, Variant::USUAL), gpu).err().unwrap().to_string();
    assert!(
        message.contains("0.03 GiB")
            && message.contains("0.10 GiB")
            && message.contains("--device cpu"),
        "{message}"
    );
}

/// Writes the sources to the folder `CALSM_CUDA_SOURCES`, if set, for `scripts/compile_cuda.py`.
#[cfg(feature = "cuda")]
#[test]
fn every_kernel_turns_into_cuda() {
    use calsm_burn::fused::gpu::buffers::cube;
    use calsm_burn::fused::gpu::shape::{self, Shape, THREADS};
    use calsm_burn::fused::gpu::{horseshoe, pairs, tables, tail};
    use calsm_svi::layout::Level;
    use calsm_svi::problem::kind;
    use cubecl::Compiler;
    use cubecl_cpp::cuda::{CudaDialect, mma::CudaWmmaCompiler};
    use cubecl_cpp::shared::{CompilationOptions, CppCompiler};
    if !has_wgpu() {
        return;
    }
    // Defining a kernel needs a client, though any will do: the definition knows no device.
    let client = WgpuRuntime::client(&Default::default());
    let mut kernels = std::collections::BTreeSet::new();
    let mut count = 0;
    let mut emit = |name: &'static str, kernel: &dyn CubeKernel| {
        let mut options = CompilationOptions::default();
        options.supports_features.grid_constants = true;
        let mut compiler = CppCompiler::<CudaDialect<CudaWmmaCompiler>>::default();
        let source = compiler
            .compile(kernel.define(), &options, ExecutionMode::Checked, kernel.address_type())
            .unwrap()
            .to_string();
        assert!(source.contains("__global__"));
        if let Some(folder) = std::env::var_os("CALSM_CUDA_SOURCES") {
            std::fs::write(
                std::path::Path::new(&folder).join(format!("{name}_{count}.cu")),
                source,
            )
            .unwrap();
        }
        kernels.insert(name);
        count += 1;
    };
    let a = || ArrayCompilationArg { inplace: None };
    macro_rules! emit {
        ($module:ident::$name:ident::$kernel:ident, $threads:expr, $($argument:expr),*) => {
            emit(stringify!($name), &$module::$name::$kernel::<WgpuRuntime>::new(KernelSettings::default().cube_dim(cube($threads)), client.clone(), a(), $($argument),*))
        };
    }
    let likelihoods = kind::LIKELIHOODS.map(|(bit, _)| (bit, 0, 3, 0, Variant::USUAL));
    for (kinds, covariates, dim, draws, variant) in [
        (0, 30, 28, 0, Variant::USUAL),
        (0, 30, 5, 10, Variant::PAPERS),
        (0, 0, 3, 4, Variant::FIXED),
        (kind::EVERY | kind::WEIGHTED | kind::MUTUAL, 30, 7, 0, Variant::USUAL),
    ]
    .into_iter()
    .chain(likelihoods)
    {
        let shape = Shape::of(
            &Problem::of_kind(kinds, 100, 200, covariates, 300, 0).objective(dim, draws, variant),
            shape::Hardware { plane: 32, shared_bytes: 48 << 10 },
        );
        emit!(tables::coefficients::Coefficients, THREADS, a(), a(), shape);
        emit!(
            tables::sparse_product::SparseProduct,
            THREADS,
            a(),
            a(),
            a(),
            a(),
            a(),
            (),
            100,
            dim
        );
        emit!(tables::moments::Moments, THREADS, a(), a(), a(), a(), a(), shape);
        if draws > 0 {
            emit!(tables::draws::Draws, THREADS, a(), a(), a(), (), shape);
        }
        emit!(tables::adamw::Adamw, THREADS, a(), a(), a(), a(), a(), (), (), (), (), (), (), ());
        for pass in shape.layout.passes().filter(|pass| pass.is_first || pass.is_last) {
            emit!(
                pairs::likelihood::Likelihood,
                shape.threads,
                a(),
                a(),
                a(),
                a(),
                a(),
                a(),
                a(),
                (),
                (),
                (),
                (),
                (),
                shape,
                pass
            );
            for level in [Level::Nodes, Level::Covariates] {
                emit!(
                    horseshoe::rows::Rows,
                    shape.threads,
                    a(),
                    a(),
                    a(),
                    a(),
                    a(),
                    a(),
                    (),
                    shape,
                    level,
                    pass
                );
            }
            emit!(tail::tail::Tail, THREADS, a(), a(), a(), (), (), shape, pass);
        }
    }
    let sources = [
        include_str!("../../burn/src/fused/gpu/tables.rs"),
        include_str!("../../burn/src/fused/gpu/pairs.rs"),
        include_str!("../../burn/src/fused/gpu/horseshoe.rs"),
        include_str!("../../burn/src/fused/gpu/tail.rs"),
    ];
    assert_eq!(
        kernels.len(),
        sources.concat().matches("#[cube(launch)]").count(),
        "a kernel is missing from this test"
    );
}
