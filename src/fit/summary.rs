//! What a fit did and found, as `summary.json` holds it.

use crate::analysis::communities::CountChoice;
use crate::analysis::metrics::{Agreement, LinkScores};
use crate::config::Method;
use crate::model::Stop;
use crate::network::Network;
use crate::svi::Device;
use serde::{Deserialize, Serialize};

/// The facts of a fit. Times are kept apart, so that equal fits have equal summaries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// How the posterior was fitted.
    pub method: Method,
    /// Where.
    pub device: Device,
    /// Why there.
    pub device_reason: String,
    /// The seed.
    pub seed: u64,
    /// The size of the input.
    pub data: Size,
    /// Epochs, or sweeps, of all stages together.
    pub epochs: usize,
    /// Those of the last stage, which gave the posterior.
    pub final_epochs: usize,
    /// The one of those whose state was kept.
    pub best_epoch: usize,
    /// Why the last stage ended.
    pub stopped: Stop,
    /// Its steps that were not finite.
    pub skipped_steps: usize,
    /// Its best ELBO, up to a constant.
    pub elbo: f64,
    /// The dimension of the positions.
    pub dim: usize,
    /// The prior scale of the positions, if it was fixed and not learnt.
    pub node_scale: Option<f64>,
    /// What became of the covariates.
    pub covariates: CovariateVerdict,
    /// The trial fits by which the `auto` settings were chosen.
    pub trials: Vec<Trial>,
    /// Whether link probabilities are corrected by the validation edges.
    pub link_correction: bool,
    /// The communities.
    pub communities: CommunitySummary,
    /// Agreement with the labels, if there are any.
    pub metrics: Option<Agreement>,
    /// Scores on the edges of `links.holdout`.
    pub held_out: Option<LinkScores>,
    /// All that the user was warned of, in reading and in fitting.
    pub warnings: Vec<String>,
}

/// The size of a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Size {
    /// Nodes.
    pub nodes: usize,
    /// Distinct undirected edges, without self-loops.
    pub edges: usize,
    /// Covariates.
    pub features: usize,
    /// Nodes without an edge.
    pub isolated: usize,
}

impl Size {
    /// Counts a network.
    pub fn of(network: &Network) -> Self {
        let graph = &network.graph;
        Self {
            nodes: graph.node_count(),
            edges: graph.edge_count(),
            features: network.covariates.values.cols(),
            isolated: graph.isolated_count(),
        }
    }
}

/// What became of the covariates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CovariateVerdict {
    /// There were none.
    None,
    /// The settings left them out.
    Ignored,
    /// They were used without a test.
    Untested,
    /// They predicted the validation edges better, by two standard errors or more.
    Helped,
    /// They made no clear difference, and were kept.
    Unclear,
    /// They predicted worse, by a standard error or more, and were left out.
    DidNotHelp,
}

impl CovariateVerdict {
    /// The verdict in a sentence.
    pub fn sentence(self) -> &'static str {
        match self {
            Self::None => "There are no covariates.",
            Self::Ignored => "The covariates were left out, as asked.",
            Self::Untested => "The covariates were used, without a test of whether they help.",
            Self::Helped => "The covariates helped: validation edges were predicted better with them.",
            Self::Unclear => "The covariates did not help clearly; they did no harm, and were kept.",
            Self::DidNotHelp => "The covariates did not help, and were left out of the fit.",
        }
    }
}

/// One trial fit, scored on the validation edges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// Its dimension.
    pub dim: usize,
    /// Whether it had the covariates.
    pub covariates: bool,
    /// The directions that its positions really used.
    pub dimensions_in_use: usize,
    /// The mean log probability of the truth, with edges and non-edges equally common.
    pub log_score: f64,
    /// The area under the ROC curve.
    pub auc: f64,
    /// Its epochs.
    pub epochs: usize,
}

/// The communities in brief.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommunitySummary {
    /// How many there are.
    pub count: usize,
    /// Their sizes.
    pub sizes: Vec<usize>,
    /// Steps of averaging over neighbours before clustering.
    pub smoothing: usize,
    /// How the count was chosen, unless it was given.
    pub choice: Option<CountChoice>,
}

impl CommunitySummary {
    /// The count, and how sure it is, in a sentence.
    pub fn sentence(&self) -> String {
        let how = self.choice.as_ref().map_or("as asked".to_owned(), |choice| {
            let second = choice.runner_up.map(|count| format!("; {count} came second")).unwrap_or_default();
            let at_limit =
                choice.silhouettes.len() > 1 && choice.silhouettes.last().is_some_and(|last| last.0 == self.count);
            format!(
                "a {} choice{}{second}",
                choice.clarity,
                if at_limit { ", and the most that were tried" } else { "" }
            )
        });
        format!("{} {} ({how}).", self.count, if self.count == 1 { "community" } else { "communities" })
    }
}

impl Summary {
    /// Whether the fit converged, in a sentence.
    pub fn convergence(&self) -> String {
        let unit = if self.method == Method::Cavi { "sweeps" } else { "epochs" };
        match self.stopped {
            Stop::Converged => {
                format!("The fit converged after {} {unit}, in {} dimensions.", self.final_epochs, self.dim)
            }
            Stop::MaxEpochs => format!(
                "The fit ran to its limit of {} {unit} before it converged, in {} dimensions.",
                self.final_epochs, self.dim
            ),
        }
    }
}
