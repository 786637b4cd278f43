//! The raw flags, and how they become settings.

use super::fetch::FetchArgs;
use calsm::config::DataConfig;
use calsm::{Config, Design, Error, Result};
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

/// How tables are read.
#[derive(Args)]
#[command(next_help_heading = "Columns")]
pub struct ColumnArgs {
    /// The column of node ids
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// The column of each edge's first node, by name or number
    #[arg(long, value_name = "NAME")]
    source_column: Option<String>,
    /// The column of each edge's second node
    #[arg(long, value_name = "NAME")]
    target_column: Option<String>,
    /// The column that says which rows of the edges are ties, or "none"
    #[arg(long, value_name = "NAME")]
    tie_column: Option<String>,
    /// The sheet of a workbook that holds the edges, by name or number
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The sheet that holds the nodes
    #[arg(long, value_name = "NAME")]
    node_sheet: Option<String>,
    /// Words such as None that are values here, and not missing ones
    #[arg(long, value_name = "WORDS", value_delimiter = ',')]
    not_missing: Vec<String>,
    /// The order of day and month in dates, where it cannot be told
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy"])]
    date_order: Option<String>,
    /// The decimal mark, where it cannot be told
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
    /// The encoding of text that is not UTF-8 or UTF-16, such as windows-1251
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Change any setting; may be repeated
    #[arg(long, value_name = "SECTION.KEY=VALUE", help_heading = "Options")]
    set: Vec<String>,
}

#[derive(Args)]
pub struct InputArgs {
    /// A TOML file of settings, which the flags override
    #[arg(value_name = "CONFIG")]
    pub config: Option<PathBuf>,
    /// A data folder, or one file that holds a network
    #[arg(long, value_name = "FOLDER_OR_FILE", help_heading = "Data")]
    data: Option<PathBuf>,
    /// An edge list, a matrix, a workbook, or a graph file such as GraphML or GEXF
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    edges: Option<PathBuf>,
    /// Covariates: a matrix, or a table
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    features: Option<PathBuf>,
    /// A table of nodes, whose columns become covariates
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    nodes: Option<PathBuf>,
    /// A table of labels, used only to score the communities
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    labels: Option<PathBuf>,
    /// The column of labels, which never becomes a covariate
    #[arg(long, value_name = "NAME", help_heading = "Columns")]
    label_column: Option<String>,
    /// Columns to leave out of the covariates
    #[arg(
        long,
        alias = "ignore-column",
        value_name = "NAMES",
        value_delimiter = ',',
        help_heading = "Columns"
    )]
    ignore_columns: Vec<String>,
    /// Columns of numbers that stand for categories
    #[arg(
        long,
        alias = "category-column",
        value_name = "NAMES",
        value_delimiter = ',',
        help_heading = "Columns"
    )]
    category_columns: Vec<String>,
    #[command(flatten)]
    columns: ColumnArgs,
}

#[derive(Args)]
pub struct ModelArgs {
    /// Where to train [default: auto]
    #[arg(long, value_parser = ["auto", "cpu", "wgpu", "cuda"])]
    device: Option<String>,
    /// Fixes every random choice [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// The number of communities [default: auto]
    #[arg(long, value_name = "K|auto")]
    communities: Option<String>,
    /// svi for any size, or cavi for small dense networks [default: svi]
    #[arg(long, value_parser = ["svi", "cavi"])]
    method: Option<String>,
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

fn replace<T: Clone>(setting: &mut Option<T>, flag: &Option<T>) {
    *setting = flag.clone().or(setting.take());
}

impl ColumnArgs {
    fn apply(&self, config: &mut Config) -> Result<()> {
        for setting in &self.set {
            let (key, value) = setting.split_once('=').ok_or_else(|| {
                Error::Invalid(format!(
                    "--set {setting} has no value; write it as --set section.key=value"
                ))
            })?;
            config.set(key, value)?;
        }
        let data = &mut config.data;
        replace(&mut data.id_column, &self.id_column);
        replace(&mut data.source_column, &self.source_column);
        replace(&mut data.target_column, &self.target_column);
        replace(&mut data.tie_column, &self.tie_column);
        replace(&mut data.sheet, &self.sheet);
        replace(&mut data.node_sheet, &self.node_sheet);
        replace(&mut data.date_order, &self.date_order);
        data.not_missing.extend_from_slice(&self.not_missing);
        replace(&mut data.decimal, &self.decimal);
        replace(&mut data.encoding, &self.encoding);
        config.validate()
    }

    /// For the commands that read files against a finished fit.
    pub fn data(&self) -> Result<DataConfig> {
        if let Some(setting) = self.set.iter().find(|setting| !setting.trim().starts_with("data."))
        {
            return Err(Error::Invalid(format!(
                "--set {setting} cannot change a finished fit; only data.* keys apply here"
            )));
        }
        let mut config = Config::default();
        self.apply(&mut config)?;
        Ok(config.data)
    }
}

impl InputArgs {
    /// Flags over `--set`, over the config, over the defaults.
    pub fn resolve(&self, model: Option<&ModelArgs>) -> Result<Config> {
        if let Some(folder) = self.config.as_ref().filter(|path| path.is_dir()) {
            return Err(Error::Invalid(format!(
                "{0} is a folder, not a config; use --data {0}",
                folder.display()
            )));
        }
        let mut config =
            self.config.as_ref().map_or_else(|| Ok(Config::default()), Config::load)?;
        self.columns.apply(&mut config)?;
        let data = &mut config.data;
        if self.data.is_some() {
            // Other data were asked for, so the config's own files must not be mixed into them.
            (data.path, data.edges, data.features, data.nodes, data.labels) =
                (self.data.clone(), None, None, None, None);
        }
        replace(&mut data.edges, &self.edges);
        replace(&mut data.features, &self.features);
        replace(&mut data.nodes, &self.nodes);
        replace(&mut data.labels, &self.labels);
        replace(&mut data.label_column, &self.label_column);
        for (setting, flag) in [
            (&mut data.ignore_columns, &self.ignore_columns),
            (&mut data.category_columns, &self.category_columns),
        ] {
            if !flag.is_empty() {
                setting.clone_from(flag);
            }
        }
        for (key, flag) in model.iter().flat_map(|model| {
            [
                ("device", &model.device),
                ("seed", &model.seed),
                ("communities.count", &model.communities),
                ("method", &model.method),
            ]
        }) {
            flag.iter().try_for_each(|value| config.set(key, value))?;
        }
        Ok(config)
    }
}
