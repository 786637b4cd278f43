//! The commands and their flags.

use super::fetch::FetchArgs;
use super::settings::{ColumnArgs, InputArgs, ModelArgs};
use crate::Design;
use clap::{ArgGroup, Args, Parser, Subcommand};
use std::path::PathBuf;

/// Communities, missing links and the covariates that matter, from a Bayesian latent space model
#[derive(Parser)]
#[command(
    name = "calsm",
    version,
    after_help = "Example:\n  calsm simulate --design papers --out papers\n  calsm fit --data papers --out run"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Show no progress or notes; warnings, errors and results still appear
    #[arg(long, short, global = true, display_order = 1000)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit the model and write a run folder
    #[command(
        after_help = "Examples:\n  calsm fit --edges edges.csv --nodes nodes.csv --out run\n  calsm fit configs/paper/cora.toml --seed 1 --set train.max_epochs=60"
    )]
    Fit(FitArgs),
    /// Print link probabilities with 90% intervals, as CSV
    #[command(
        after_help = "Examples:\n  calsm predict run --pairs pairs.csv\n  calsm predict run --top 5 --node paper-001"
    )]
    Predict(PredictArgs),
    /// Print another level of communities as CSV, without refitting
    #[command(after_help = "Example:\n  calsm communities run --count 12")]
    Communities {
        /// A run folder
        run: PathBuf,
        /// The number of communities
        #[arg(long, value_name = "K")]
        count: usize,
        /// What they are found from [default: as in the run]
        #[arg(long, value_parser = ["links", "covariates", "both"])]
        basis: Option<String>,
    },
    /// Place nodes that the fit never saw, and print them as CSV
    #[command(
        after_help = "Examples:\n  calsm embed run --features new.csv\n  calsm embed run --features new.csv --edges new_edges.csv --top 5"
    )]
    Embed(EmbedArgs),
    /// Write a run's report.html again
    #[command(after_help = "Example:\n  calsm report run")]
    Report {
        /// A run folder
        run: PathBuf,
    },
    /// Write a run for Gephi, igraph or NumPy
    #[command(
        after_help = "Example:\n  calsm export run --graphml network.graphml --npy positions.npy"
    )]
    Export(ExportArgs),
    /// Show what is understood of the data, without fitting
    #[command(
        after_help = "Example:\n  calsm inspect --edges edges.csv --nodes nodes.csv --label-column party"
    )]
    Inspect {
        #[command(flatten)]
        input: InputArgs,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Write a simulated data folder, with the truth beside it
    #[command(
        after_help = "Examples:\n  calsm simulate --design recovery --case 2 --signal 3 --out sim\n  calsm simulate --design blocks --nodes 1000000 --edges 5000000 --out large"
    )]
    Simulate(SimulateArgs),
    /// Run CALSM and the paper's baselines on the same data
    #[command(
        after_help = "Example:\n  calsm compare --data datasets/cora --seeds 3 --csv table.csv"
    )]
    Compare(CompareArgs),
    /// Compare runs of one network by how well they predict pairs that are left out
    #[command(after_help = "Example:\n  calsm compare-fits plain with-office")]
    CompareFits {
        /// Run folders
        #[arg(required = true, num_args = 2..)]
        runs: Vec<PathBuf>,
    },
    /// Download a public network
    #[command(after_help = "Example:\n  calsm fetch cora\n  calsm fit --data datasets/cora")]
    Fetch(FetchArgs),
    /// List the devices that a fit can use
    #[command(after_help = "Example:\n  calsm devices --check")]
    Devices {
        /// Compare each device's kernels with the CPU's, and time them
        #[arg(long)]
        check: bool,
    },
    /// Print shell completions
    #[command(
        after_help = "Example:\n  calsm completions bash > ~/.local/share/bash-completion/completions/calsm"
    )]
    Completions {
        /// Your shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct FitArgs {
    /// The run folder [default: a new one under runs/]
    #[arg(long, value_name = "FOLDER")]
    pub out: Option<PathBuf>,
    /// Carry on from the folder's checkpoints
    #[arg(long, conflicts_with = "force")]
    pub resume: bool,
    /// Replace a run that the folder already holds
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub model: ModelArgs,
    #[command(flatten)]
    pub input: InputArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("question").required(true).args(["pairs", "top"])))]
pub struct PredictArgs {
    /// A run folder
    pub run: PathBuf,
    /// A list of pairs, answered in its order
    #[arg(long, value_name = "FILE")]
    pub pairs: Option<PathBuf>,
    /// Each node's K likeliest missing links
    #[arg(long, value_name = "K")]
    pub top: Option<std::num::NonZeroUsize>,
    /// With --top, only this node; may be repeated
    #[arg(long, value_name = "ID", conflicts_with = "pairs", allow_hyphen_values = true)]
    pub node: Vec<String>,
    /// With --top, score every pair, however many there are
    #[arg(long, conflicts_with = "pairs")]
    pub exact: bool,
    /// The share of real links that are taken to be unrecorded [default: as in the run]
    #[arg(long, value_name = "SHARE")]
    pub missing_share: Option<f64>,
    #[command(flatten)]
    pub columns: ColumnArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("new").required(true).multiple(true).args(["features", "nodes"])))]
pub struct EmbedArgs {
    /// A run folder
    pub run: PathBuf,
    /// The new nodes' covariates, in the form that the fit had
    #[arg(long, value_name = "FILE")]
    pub features: Option<PathBuf>,
    /// A table of the new nodes, which also names the rows of a matrix [default: new1, new2, ...]
    #[arg(long, value_name = "FILE")]
    pub nodes: Option<PathBuf>,
    /// Edges of the new nodes
    #[arg(long, value_name = "FILE")]
    pub edges: Option<PathBuf>,
    /// Print the probabilities of these pairs instead of positions
    #[arg(long, value_name = "FILE", conflicts_with = "top")]
    pub pairs: Option<PathBuf>,
    /// Print each new node's K likeliest links instead of positions
    #[arg(long, value_name = "K")]
    pub top: Option<std::num::NonZeroUsize>,
    #[command(flatten)]
    pub columns: ColumnArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("format").required(true).multiple(true).args(["graphml", "npy"])))]
pub struct ExportArgs {
    /// A run folder
    pub run: PathBuf,
    /// Write the graph with communities and positions
    #[arg(long, value_name = "FILE")]
    pub graphml: Option<PathBuf>,
    /// Write the mean positions
    #[arg(long, value_name = "FILE")]
    pub npy: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct SimulateArgs {
    /// The data folder to write
    #[arg(long, value_name = "FOLDER")]
    pub out: PathBuf,
    /// Write into a folder that is not empty
    #[arg(long)]
    pub force: bool,
    /// The kind of network
    #[arg(long, value_enum, default_value = "blocks")]
    pub design: Design,
    /// Fixes every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Nodes [default: 2000 for blocks, 400 for papers, else 200]
    #[arg(long, value_name = "N")]
    pub nodes: Option<usize>,
    /// Covariates [default: 1000 for blocks, 500 for the paper's designs]
    #[arg(long, value_name = "P")]
    pub covariates: Option<usize>,
    /// The share of nodes whose covariates disagree with their links
    #[arg(long, value_name = "SHARE", conflicts_with = "case")]
    pub mismatch: Option<f64>,
    /// The paper's cases: no node disagrees, five do, or all do
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=3))]
    pub case: Option<u8>,
    /// The greatest coordinate, k [default: 2]
    #[arg(long, value_name = "K", help_heading = "The paper's designs")]
    pub signal: Option<f64>,
    /// The dimension of the positions [default: 2]
    #[arg(long, value_name = "D", help_heading = "The paper's designs")]
    pub dim: Option<usize>,
    /// Blocks [default: 10]
    #[arg(long, value_name = "K", help_heading = "Planted blocks")]
    pub blocks: Option<usize>,
    /// Edges [default: 5 for each node, or 3 for papers]
    #[arg(long, value_name = "M", help_heading = "Planted blocks")]
    pub edges: Option<usize>,
    /// Covariate entries for each node [default: 10]
    #[arg(long, value_name = "N", help_heading = "Planted blocks")]
    pub words: Option<usize>,
    /// The share of edges that join two blocks [default: 0.2]
    #[arg(long, value_name = "SHARE", help_heading = "Planted blocks")]
    pub mixing: Option<f64>,
    #[command(flatten)]
    pub kind: crate::SimulatedKind,
}

#[derive(Args)]
pub struct CompareArgs {
    /// How many seeds each method runs on
    #[arg(long, value_name = "N", default_value = "3")]
    pub seeds: std::num::NonZeroUsize,
    /// Only these: CALSM, LSM, SVDy, SVDyz, SVDyzO, CAcluster, NACcluster
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub methods: Vec<String>,
    /// Also write the table as CSV; with -, print the CSV instead
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Replace the CSV file if it exists
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub model: ModelArgs,
    #[command(flatten)]
    pub input: InputArgs,
}
