//! Every setting, with its default. `docs/configuration.md` explains them to users.

mod check;
mod load;
mod values;

pub use values::{
    Auto, Basis, CovariateUse, DeviceChoice, Family, LikelihoodChoice, Method, ScalingRule, Scheme,
    Start, Unlisted,
};

use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// Declares a table of settings, each with its default beside it.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}

section! {
    /// All settings. Start from [`Config::default`] or [`Config::load`], and change fields or call
    /// [`Config::set`].
    Config {
        /// Fixes every random choice.
        seed: u64 = 0,
        /// Where SVI runs.
        device: DeviceChoice = DeviceChoice::Auto,
        /// How the posterior is fitted.
        method: Method = Method::Auto,
        /// The processor's threads that a fit uses. They change no result.
        threads: Auto<usize> = Auto::Auto,
        /// The input files.
        data: DataConfig = DataConfig::default(),
        /// The model.
        model: ModelConfig = ModelConfig::default(),
        /// Stochastic variational inference.
        train: TrainConfig = TrainConfig::default(),
        /// Coordinate ascent.
        cavi: CaviConfig = CaviConfig::default(),
        /// Markov chain Monte Carlo.
        mcmc: McmcConfig = McmcConfig::default(),
        /// Clustering.
        communities: CommunitiesConfig = CommunitiesConfig::default(),
        /// Link prediction.
        links: LinksConfig = LinksConfig::default(),
        /// The run folder.
        output: OutputConfig = OutputConfig::default(),
    }
}

section! {
    /// The input files and how to read them.
    DataConfig {
        /// A data folder, or one file that holds a network.
        path: Option<PathBuf> = None,
        /// The edges.
        edges: Option<PathBuf> = None,
        /// The covariates.
        features: Option<PathBuf> = None,
        /// A table of nodes, whose other columns become covariates.
        nodes: Option<PathBuf> = None,
        /// A table of labels, for scoring only.
        labels: Option<PathBuf> = None,
        /// The column of node ids.
        id_column: Option<String> = None,
        /// The column of labels.
        label_column: Option<String> = None,
        /// The column of each edge's first node.
        source_column: Option<String> = None,
        /// The column of each edge's second node.
        target_column: Option<String> = None,
        /// The column that says which rows of the edge file are ties, or "none".
        tie_column: Option<String> = None,
        /// Whether an edge from i to j is another than that from j to i.
        directed: bool = false,
        /// The column of the edges' weights.
        weight_column: Option<String> = None,
        /// A copy of `model.likelihood` for the readers, which [`Config::set`] and [`Config::load`] keep.
        #[serde(skip)]
        likelihood: LikelihoodChoice = LikelihoodChoice::Lognormal,
        /// The ratings of the weight column in their order, the lowest first, if they are not numbers.
        ratings: Vec<String> = Vec::new(),
        /// The column of each edge's sign, which may be that of its weight too.
        sign_column: Option<String> = None,
        /// The column of each edge's layer.
        layer_column: Option<String> = None,
        /// The column of the node table that gives each node's side, in a two-mode network.
        side_column: Option<String> = None,
        /// Whether the sources and the targets are two kinds of node. `auto` goes by the file's form.
        two_mode: Auto<bool> = Auto::Auto,
        /// A list of pairs that are neither edges nor non-edges.
        unobserved: Option<PathBuf> = None,
        /// A table or a matrix of covariates of pairs, for `edgecov`.
        pair_covariates: Option<PathBuf> = None,
        /// Any others. A list that is given for `pair_covariates` fills both.
        more_pair_covariates: Vec<PathBuf> = Vec::new(),
        /// Whether the reader of a graph file keeps every attribute of the edges, as it does for pair covariates.
        #[serde(skip)]
        #[doc(hidden)]
        keeps_edge_attributes: bool = false,
        /// The value of a pair that such a table does not list.
        unlisted_pairs: Unlisted = Unlisted::Missing,
        /// The sheet of a workbook that holds the edges.
        sheet: Option<String> = None,
        /// The sheet that holds the nodes.
        node_sheet: Option<String> = None,
        /// Columns to leave out of the covariates.
        ignore_columns: Vec<String> = Vec::new(),
        /// Columns to treat as categories even if they hold numbers.
        category_columns: Vec<String> = Vec::new(),
        /// Words that are values here, though they usually mean a missing one.
        not_missing: Vec<String> = Vec::new(),
        /// The order of a date's day and month, where that cannot be told: "dmy" or "mdy".
        date_order: Option<String> = None,
        /// Whether the edge file has a header row, where that cannot be told.
        edge_header: Auto<bool> = Auto::Auto,
        /// The decimal mark, where that cannot be told: "." or ",".
        decimal: Option<String> = None,
        /// The encoding of text that is neither UTF-8 nor UTF-16.
        encoding: Option<String> = None,
        /// Whether an edge may name a node that the node table lacks.
        allow_unlisted_nodes: bool = true,
    }
}

section! {
    /// The model.
    ModelConfig {
        /// The dimension of the positions.
        dim: Auto<usize> = Auto::Auto,
        /// How the values of the weight column arise.
        likelihood: LikelihoodChoice = LikelihoodChoice::Lognormal,
        /// Which quantities carry the Gaussian factors.
        family: Family = Family::NonCentred,
        /// Whether the covariates enter the fit.
        covariates: CovariateUse = CovariateUse::Auto,
        /// How the covariates are scaled.
        scaling: ScalingRule = ScalingRule::Auto,
        /// Whether each node has its own propensity to link.
        node_effects: bool = true,
        /// Whether those may follow -|x|^2 / 2 as far as the data ask, which is the distance model.
        distance: bool = true,
        /// A fixed prior standard deviation of the positions, in place of their horseshoe.
        node_scale: Auto<f64> = Auto::Auto,
        /// The power on the likelihood, in (0, 1].
        power: f64 = 1.0,
        /// Whether a dense layer's likelihood gets a power that keeps it from drowning a sparse one. `auto` gives it
        /// one unless there are terms.
        balance_layers: Auto<bool> = Auto::Auto,
        /// Whether unlike nodes may link. `auto` allows it if validation edges clearly favour it.
        across: Auto<bool> = Auto::Auto,
        /// Regression terms, as in "nodematch(office) + absdiff(age)".
        terms: String = String::new(),
        /// Whether the positions' prior carries the terms' columns, so that hidden groups which follow a column do not
        /// pass for its effect. `auto` lets it carry those that the positions follow.
        hidden_groups: Auto<bool> = Auto::Auto,
    }
}

section! {
    /// Stochastic variational inference.
    TrainConfig {
        /// How pairs are drawn.
        sampler: Scheme = Scheme::Cyclic,
        /// Edges a step, for the anchored and uniform samplers.
        batch: usize = 1024,
        /// Non-edges for each edge.
        negatives: usize = 5,
        /// Reparameterised draws a step. Zero uses the closed-form bound.
        draws: usize = 0,
        /// The first positions.
        start: Start = Start::Spectral,
        /// AdamW's first step size.
        learning_rate: f64 = 0.1,
        /// AdamW's weight decay.
        weight_decay: f64 = 1e-4,
        /// The limit on the gradient's global norm.
        clip_norm: f64 = 1.0,
        /// What the step size is multiplied by on a plateau.
        rate_factor: f64 = 0.5,
        /// Epochs without improvement before the step size falls.
        rate_patience: Auto<usize> = Auto::Auto,
        /// Epochs without improvement before training stops.
        patience: Auto<usize> = Auto::Auto,
        /// The least gain in the ELBO, for each edge, that counts as an improvement.
        tolerance: Auto<f64> = Auto::Auto,
        /// The limit on epochs in each fit.
        max_epochs: usize = 600,
        /// The share of edges set aside while `auto` settings are chosen.
        validation: f64 = 0.1,
        /// Whether to use the fused kernels, and not the tensor ELBO under autodiff.
        fused: bool = true,
    }
}

section! {
    /// Coordinate ascent.
    CaviConfig {
        /// The limit on sweeps.
        max_sweeps: usize = 200,
        /// The mean absolute change of the probabilities that ends the fit.
        tolerance: f64 = 5e-4,
        /// Whether the tolerance is a share of the density.
        relative: bool = true,
    }
}

section! {
    /// Markov chain Monte Carlo.
    McmcConfig {
        /// The chains.
        chains: usize = 4,
        /// The iterations in which each tunes itself, and which are not kept.
        warmup: usize = 400,
        /// The effective sample at which sampling ends, if the chains agree.
        ess: usize = 600,
        /// The limit on each chain's draws.
        max_draws: usize = 4000,
        /// A path has at most 2 to this power of steps.
        max_depth: usize = 8,
        /// The folds on which the model is refitted if the leave-one-out score fails its check, or 0 for none.
        folds: usize = 10,
    }
}

section! {
    /// Clustering.
    CommunitiesConfig {
        /// The number of communities.
        count: Auto<usize> = Auto::Auto,
        /// The most communities that `auto` may choose, or 0 for no cap.
        max_count: usize = 0,
        /// Starts of k-means.
        restarts: usize = 50,
        /// Steps of averaging over neighbours before k-means. Zero is the paper's way.
        smoothing: Auto<usize> = Auto::Auto,
        /// What the communities are found from.
        basis: Basis = Basis::Auto,
        /// Whether a block model may move nodes after k-means.
        refine: bool = true,
        /// Whether they are roles, which may link in any pattern and direction. `auto` leaves it to the evidence.
        roles: Auto<bool> = Auto::Auto,
    }
}

section! {
    /// Link prediction.
    LinksConfig {
        /// The share of edges kept from the fit and used only to score it.
        holdout: f64 = 0.0,
        /// Whether predictions may be corrected by what the validation edges show.
        correction: bool = true,
        /// The share of real links that are taken to be unrecorded.
        missing_share: f64 = 0.1,
    }
}

section! {
    /// The run folder.
    OutputConfig {
        /// Where the run is written.
        folder: Option<PathBuf> = None,
        /// Seconds between checkpoints.
        checkpoint_seconds: Auto<f64> = Auto::Auto,
    }
}

impl DataConfig {
    /// The columns of the edge file that the settings name.
    #[doc(hidden)]
    pub fn edge_columns(&self) -> impl Iterator<Item = &String> {
        [
            &self.source_column,
            &self.target_column,
            &self.tie_column,
            &self.weight_column,
            &self.sign_column,
            &self.layer_column,
        ]
        .into_iter()
        .flatten()
    }

    /// Every file of pair covariates.
    pub fn pair_covariate_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.pair_covariates.iter().chain(&self.more_pair_covariates)
    }

    /// Makes these the files of pair covariates.
    pub fn set_pair_covariate_files(&mut self, files: Vec<PathBuf>) {
        let mut files = files.into_iter();
        self.pair_covariates = files.next();
        self.more_pair_covariates = files.collect();
    }

    #[doc(hidden)]
    pub fn edges_are_in(&self, file: &std::path::Path) -> bool {
        self.edges.as_ref().or(self.path.as_ref()).is_some_and(|edges| edges == file)
    }
}

impl CommunitiesConfig {
    #[doc(hidden)]
    pub fn cap(&self) -> Option<usize> {
        (self.max_count > 0).then_some(self.max_count)
    }
}

impl Config {
    /// Whether the way of fitting is one that knows only the paper's model: CAVI, draws, or minibatches.
    pub fn fits_only_the_papers_model(&self) -> bool {
        self.method == Method::Cavi || self.train.draws > 0 || self.train.sampler != Scheme::Cyclic
    }

    /// The settings alone that shape a fit's results.
    #[doc(hidden)]
    pub fn essentials(&self) -> Self {
        Self {
            threads: Auto::Auto,
            data: DataConfig::default(),
            output: OutputConfig::default(),
            ..self.clone()
        }
    }

    /// The published model and recipe, with none of this crate's additions.
    pub fn paper() -> Self {
        Self {
            method: Method::Svi,
            model: ModelConfig {
                dim: Auto::Value(5),
                family: Family::Centred,
                covariates: CovariateUse::Always,
                scaling: ScalingRule::UnitRows,
                node_effects: false,
                across: Auto::Value(false),
                ..ModelConfig::default()
            },
            train: TrainConfig {
                sampler: Scheme::Anchored,
                draws: 10,
                start: Start::Random,
                learning_rate: 0.005,
                rate_patience: Auto::Value(20),
                patience: Auto::Value(50),
                tolerance: Auto::Value(0.0),
                max_epochs: 200,
                validation: 0.0,
                ..TrainConfig::default()
            },
            cavi: CaviConfig { tolerance: 1e-4, relative: false, ..CaviConfig::default() },
            communities: CommunitiesConfig {
                restarts: 10,
                smoothing: Auto::Value(0),
                basis: Basis::Links,
                refine: false,
                ..CommunitiesConfig::default()
            },
            links: LinksConfig { correction: false, ..LinksConfig::default() },
            ..Self::default()
        }
    }
}
