//! CALSM: a Bayesian latent space model for a network whose nodes carry many covariates.
//!
//! Get a [`Network`] from files with [`read`], or build one from a [`Graph`]. Then [`fit`] gives a
//! [`Fit`], which answers the questions. [`Run`] does the same into a folder, with checkpoints.
//!
//! ```
//! use calsm::{Config, Design, Simulation};
//!
//! let (network, _truth) = Simulation::new(Design::Papers).run()?;
//! let fit = calsm::fit(&network, &Config::default(), &mut ())?;
//!
//! assert_eq!(fit.summary().communities.count, 4);
//! let likeliest = fit.missing_links(&[0], 3)?;
//! assert!(likeliest[0].probability >= likeliest[2].probability);
//! # Ok::<(), calsm::Error>(())
//! ```
//!
//! The model is that of Zhao and Niu, "Robust High-Dimensional Covariate-Assisted Network Modeling"
//! (arXiv 2505.02986).

#![warn(missing_docs)]

mod analysis;
mod baselines;
#[cfg(feature = "cli")]
pub mod cli;
mod compare;
mod fit;
mod inference;
mod input;
mod network;
#[cfg(test)]
mod planted;
mod regression;
mod report;
mod run;
mod scaling;
mod simulate;
mod text;

use calsm_model::{ablation, error, linalg, memory, model, random, setting, updated};

pub use analysis::communities::{Communities, CountChoice, Hierarchy, Membership};
pub use analysis::covariates::{ColumnImportance, Importance, Marker};
pub use analysis::links::{Link, Signs, Value, Weight};
pub use analysis::metrics::{Agreement, LinkScores};
pub use analysis::predictive::LeaveOneOut;
pub use analysis::replicate::{GraphStatistics, ValueStatistics};
pub use calsm_devices::{Device, DeviceCheck, DeviceStatus};
#[doc(inline)]
pub use calsm_model::config;
pub use compare::{Comparison, compare};
pub use config::Config;
pub use error::{Error, Result};
pub use fit::{
    CommunitySummary, CovariateVerdict, Embedding, Fit, Job, Progress, Seconds, ShapeEstimate,
    Size, Summary, Trial, fit, with_threads,
};
pub use fit::{FitComparison, ScoredFit, compare_fits};
pub use inference::Observer;
pub use inference::mcmc::Sampling;
pub use input::{
    Column, ColumnReport, EdgeTable, Inspection, NewNodes, read, read_pairs, read_ties,
};
pub use linalg::{Matrix, Sparse};
pub use model::draws::Trace;
pub use model::{Epoch, Posterior, Stop};
pub use network::{Covariates, Graph, Kind, KindSummary, Labels, Network, Pair, Sides, Ties};
pub use regression::table::TermEstimate;
pub use regression::variances::VarianceEstimate;

pub use run::tables::{write_communities, write_embedding, write_link_table, write_links};
pub use run::{Existing, FORMAT_VERSION, Run, write_atomically};
pub use setting::Vocabulary;
pub use simulate::{Design, SimulatedKind, Simulation, Truth};

// What the Python and R packages are made of. It stays as released, and a Rust program has no need of it.
#[doc(hidden)]
pub use {
    analysis::predictive::LogLikelihoods,
    input::{Caller, DataFrame, GraphObject, IdPlaces, Index, NamedMatrix, Series},
    input::{InMemory, InMemoryCovariates, InMemoryGraph},
    input::{InMemory as Held, InMemoryCovariates as HeldCovariates, InMemoryGraph as HeldGraph},
    regression::can_work_out,
    run::frames::{Frame, Values},
    run::questions::{Newcomers, Placed},
    setting::without_flags,
};
