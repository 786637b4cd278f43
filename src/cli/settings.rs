//! The flags that say what to read and how to fit it, and how they become settings.

use crate::config::{Auto, DataConfig};
use crate::{Config, Error, Result};
use clap::Args;
use std::path::PathBuf;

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
    /// The column of the edges' weights, counts, ratings or real values; for a matrix, any name
    #[arg(long, value_name = "NAME")]
    weight_column: Option<String>,
    /// The column of each edge's sign: numbers, or words such as friend and foe; for a matrix, any name
    #[arg(long, value_name = "NAME")]
    sign_column: Option<String>,
    /// The column of each edge's layer

    #[arg(long, value_name = "NAME")]
    layer_column: Option<String>,
    /// The column of the node table that gives each node's side, in a two-mode network
    #[arg(long, value_name = "NAME")]
    side_column: Option<String>,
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
    /// A list of pairs that are neither edges nor non-edges
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    unobserved: Option<PathBuf>,
    /// Covariates of pairs, for edgecov: a table of source, target and a column for each, a matrix or a graph; may be repeated
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    pair_covariates: Vec<PathBuf>,
    /// Take each edge to run from its source to its target
    #[arg(long, help_heading = "Data")]
    directed: bool,
    /// How the values of --weight-column arise: lognormal, poisson, negbin, ordinal or normal
    #[arg(long, value_name = "NAME")]
    likelihood: Option<String>,
    /// The ratings of --weight-column in their order, the lowest first, with commas between; if one has a comma, use data.ratings
    #[arg(long, value_name = "WORDS", value_delimiter = ',', allow_hyphen_values = true)]
    ratings: Vec<String>,
    /// Take the sources and the targets as two kinds of node
    #[arg(long, help_heading = "Data")]
    two_mode: bool,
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
    /// svi for any size, mcmc for the exact posterior of a small network, or cavi [default: svi, or mcmc for a
    /// small network with terms]
    #[arg(long, value_parser = ["auto", "svi", "cavi", "mcmc"])]
    method: Option<String>,
    /// Regression terms, as in "nodematch(office) + absdiff(age) + edgecov(distance)"
    #[arg(long, value_name = "FORMULA")]
    terms: Option<String>,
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
        replace(&mut data.weight_column, &self.weight_column);
        replace(&mut data.sign_column, &self.sign_column);
        replace(&mut data.layer_column, &self.layer_column);
        replace(&mut data.side_column, &self.side_column);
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
            data.unobserved = None;
            data.set_pair_covariate_files(Vec::new());
        }
        replace(&mut data.edges, &self.edges);
        replace(&mut data.features, &self.features);
        replace(&mut data.nodes, &self.nodes);
        replace(&mut data.labels, &self.labels);
        replace(&mut data.unobserved, &self.unobserved);
        if !self.pair_covariates.is_empty() {
            data.set_pair_covariate_files(self.pair_covariates.clone());
        }
        data.directed |= self.directed;
        if self.two_mode {
            data.two_mode = Auto::Value(true);
        }
        if !self.ratings.is_empty() {
            data.ratings.clone_from(&self.ratings);
        }
        replace(&mut data.label_column, &self.label_column);
        for (setting, flag) in [
            (&mut data.ignore_columns, &self.ignore_columns),
            (&mut data.category_columns, &self.category_columns),
        ] {
            if !flag.is_empty() {
                setting.clone_from(flag);
            }
        }
        self.likelihood.iter().try_for_each(|value| config.set("model.likelihood", value))?;
        for (key, flag) in model.iter().flat_map(|model| {
            [
                ("device", &model.device),
                ("seed", &model.seed),
                ("communities.count", &model.communities),
                ("method", &model.method),
                ("model.terms", &model.terms),
            ]
        }) {
            flag.iter().try_for_each(|value| config.set(key, value))?;
        }
        // A fault in the terms is told before any file is read.
        crate::regression::formula::parse(&config.model.terms)?;
        if config.fits_only_the_papers_model() && config.data.two_mode == Auto::Auto {
            config.data.two_mode = Auto::Value(false);
        }
        Ok(config)
    }
}
