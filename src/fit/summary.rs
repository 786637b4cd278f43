//! What a fit did and found, as `summary.json` holds it.

use crate::analysis::communities::{CountChoice, Found, Recipe};
use crate::analysis::links::USUAL_MISSING_SHARE;
use crate::analysis::metrics::{Agreement, LinkScores};
use crate::analysis::predictive::LeaveOneOut;
use crate::config::{Basis, CommunitiesConfig, Method};
use crate::inference::MOST_SMALL_NODES;
use crate::inference::mcmc::Sampling;
use crate::model::{Posterior, Stop};
use crate::network::{KindSummary, Network, Ties};
use crate::regression::table::TermEstimate;
use crate::regression::variances::VarianceEstimate;
use calsm_devices::Device;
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
    /// Its kind.
    #[serde(default)]
    pub kind: KindSummary,
    /// Whether the fit lets unlike nodes link.
    #[serde(default)]
    pub across: bool,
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
    /// Whether the covariates improved link prediction, and so what became of them.
    pub covariates: CovariateVerdict,
    /// Whether they are related to the network, which is another question. `None` if it was not asked.
    #[serde(default)]
    pub covariates_related: Option<bool>,
    /// The trial fits by which the `auto` settings were chosen.
    pub trials: Vec<Trial>,
    /// Whether link probabilities are corrected by the validation edges.
    pub link_correction: bool,
    /// The share of real links that `missing_probability` takes to be unrecorded.
    #[serde(default = "usual_missing_share")]
    pub missing_share: f64,
    /// The communities.
    pub communities: CommunitySummary,
    /// Agreement with the labels, if there are any.
    pub metrics: Option<Agreement>,
    /// Scores on the edges of `links.holdout`.
    pub held_out: Option<LinkScores>,
    /// All that the user was warned of, in reading and in fitting.
    pub warnings: Vec<String>,
    /// How the network was read, in a sentence or two.
    #[serde(default)]
    pub reading: Vec<String>,
    /// Why the method was chosen, where the terms chose it.
    #[serde(default)]
    pub method_reason: Option<String>,
    /// The table of the regression terms.
    #[serde(default)]
    pub terms: Vec<TermEstimate>,
    /// The covariance of their estimates.
    #[serde(default)]
    pub term_covariance: Vec<Vec<f64>>,
    /// How MCMC went.
    #[serde(default)]
    pub mcmc: Option<Sampling>,
    /// From MCMC, a score by which two fits of one network can be compared.
    #[serde(default)]
    pub leave_one_out: Option<LeaveOneOut>,
    /// What the likelihood of counts, ratings or real values learnt beside eta.
    #[serde(default)]
    pub shape: Vec<ShapeEstimate>,
    /// The variances of the positions and of the node effects.
    #[serde(default)]
    pub variances: Vec<VarianceEstimate>,
    /// The terms whose columns the positions' prior carried.
    #[serde(default)]
    pub hidden_groups: Vec<String>,
    /// The covariates that were read but went to the terms, and so are not among those of `data`.
    #[serde(default)]
    pub term_features: usize,
}

/// One of a likelihood's own numbers: a negative binomial's size, a cut point, or the variance of the noise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShapeEstimate {
    /// What it is.
    pub name: String,
    /// The layer's name, which is empty in a network of one.
    pub layer: String,
    /// Its estimate, in the values' own units.
    pub estimate: f64,
}

impl ShapeEstimate {
    pub(super) fn of(q: &Posterior, ties: &Ties) -> Vec<Self> {
        let mut all = Vec::new();
        for own in (0..q.relation_count()).map(|index| q.relation(index)) {
            for ((name, unit), &value) in own.relation.shape_names(ties).into_iter().zip(own.shape)
            {
                let layer = ties.layers[own.relation.layer].name.clone();
                all.push(Self { name, layer, estimate: unit * f64::from(value) });
            }
        }
        all
    }
}

fn usual_missing_share() -> f64 {
    USUAL_MISSING_SHARE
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
        let graph = network.graph();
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
    /// They did not predict clearly better, nor are they related to the network, and were left out.
    DidNotHelp,
    /// They predicted clearly worse, but were kept because they are related to the network.
    Hurt,
}

impl CovariateVerdict {
    /// Whether they helped to predict links, or were taken on trust.
    pub(super) fn may_help(self) -> bool {
        !matches!(self, Self::Unclear | Self::Hurt)
    }

    /// The verdict in a sentence.
    pub fn sentence(self) -> &'static str {
        match self {
            Self::None => "There are no covariates.",
            Self::Ignored => "The covariates were left out, as asked.",
            Self::Untested => "The covariates were used, without a test of whether they help.",
            Self::Helped => "The covariates helped to predict links.",
            Self::Unclear => {
                "The covariates did not help clearly to predict links; they did no harm, and were kept."
            }
            Self::DidNotHelp => {
                "The covariates did not help to predict links, and were left out of the fit."
            }
            Self::Hurt => {
                "The covariates were kept, though links are predicted better with model.covariates = \"never\"."
            }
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
    /// Which validation edges scored it, from 0. Only a small network has more than one fold.
    #[serde(default)]
    pub fold: usize,
    /// Whether it let unlike nodes link.
    #[serde(default)]
    pub across: bool,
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
    /// What they were found from.
    #[serde(default = "auto_basis")]
    pub basis: Basis,
    /// Whether the network has community structure at all. `None` if that was not tested.
    #[serde(default)]
    pub structure: Option<bool>,
    /// Whether the block model was let move nodes.
    #[serde(default)]
    pub refined: bool,
    /// Starts of k-means.
    #[serde(default = "usual_restarts")]
    pub restarts: usize,
    /// The share of the edges, the heaviest first, that they were found from. It is 1 but in some weighted runs of format version 2.
    #[serde(default = "every_edge")]
    pub heaviest_share: f64,
    /// The number of communities at each level of the hierarchy, from the coarsest.
    #[serde(default)]
    pub levels: Vec<usize>,
    /// Whether they are a level of the nested description of the edges, and not clusters of the positions.
    #[serde(default)]
    pub nested: bool,
    /// Whether they are roles, which may link in any pattern and direction, and not groups that link within.
    #[serde(default)]
    pub roles: bool,
    /// The column of the node table that they are in effect, if there is one.
    #[serde(default)]
    pub column: Option<String>,
    /// The nodes that belong to several of them. `None` in a run that did not count them.
    #[serde(default)]
    pub in_several: Option<usize>,
}

fn every_edge() -> f64 {
    1.0
}

fn auto_basis() -> Basis {
    Basis::Auto
}

fn usual_restarts() -> usize {
    CommunitiesConfig::default().restarts
}

impl CommunitySummary {
    pub(super) fn new(found: &Found, recipe: &Recipe) -> Self {
        let (sizes, levels) = (found.communities.sizes(), found.hierarchy.counts());
        let others = levels.iter().copied().filter(|&count| count != sizes.len());
        let choice =
            found.choice.clone().map(|choice| CountChoice { levels: others.collect(), ..choice });
        Self {
            count: sizes.len(),
            sizes,
            smoothing: recipe.smoothing,
            choice,
            basis: found.basis,
            structure: Some(recipe.structured),
            refined: recipe.refine,
            restarts: recipe.restarts,
            heaviest_share: 1.0,
            levels,
            nested: found.is_nested,
            roles: found.are_roles,
            column: None,
            in_several: None,
        }
    }

    pub(super) fn recipe(&self, fit: &Summary, roles: Option<bool>) -> Recipe {
        Recipe {
            basis: self.basis,
            covariates_help: fit.covariates.may_help(),
            roles,
            smoothing: self.smoothing,
            restarts: self.restarts.max(1),
            refine: self.refined,
            structured: self.structure != Some(false),
            disassortative: fit.across,
            seed: fit.seed,
        }
    }

    /// What kind of groups they are, and how they overlap.
    fn remarks(&self, across: bool) -> Vec<String> {
        let of_kind = match (self.roles, across) {
            _ if self.count == 1
                || self.basis == Basis::Covariates
                || self.structure == Some(false) =>
            {
                None
            }
            (true, _) => Some(
                "The communities are roles: nodes with like partners, which may link in any pattern.",
            ),
            (false, true) => Some(
                "Unlike nodes link here, so a community is nodes with like partners, which need not link to each other.",
            ),
            (false, false) => Some("The communities are groups that link within."),
        };
        let of_column = self.column.as_ref().map(|column| {
        format!("They are in effect the column {column:?}; to look beyond it, fit with the term nodematch({column:?}).")
    });
        let of_overlap = self.in_several.filter(|&nodes| nodes > 0).map(|nodes| {
            format!(
                "{nodes} {} to several of them.",
                if nodes == 1 { "node belongs" } else { "nodes belong" }
            )
        });
        of_kind.map(str::to_owned).into_iter().chain(of_column).chain(of_overlap).collect()
    }

    /// The count, and how sure it is, in a sentence.
    pub fn sentence(&self) -> String {
        if self.structure == Some(false) && self.count == 1 {
            return "1 community: the network shows no community structure beyond a random graph's.".into();
        }
        let how =
            self.choice.as_ref().map_or("as asked".to_owned(), |choice| match choice.runner_up {
                Some(count) => format!("a {} choice; {count} came second", choice.clarity),
                None => format!("a {} choice", choice.clarity),
            });
        let counts: Vec<String> = self.levels.iter().map(usize::to_string).collect();
        let levels = if counts.len() > 1 {
            format!(" The levels of the hierarchy have {}.", counts.join(", "))
        } else {
            String::new()
        };
        let basis = match self.basis {
            Basis::Both => ", from the links and the covariates",
            Basis::Covariates => ", from the covariates alone",
            _ => "",
        };
        format!(
            "{} {} ({how}){basis}.{levels}",
            self.count,
            if self.count == 1 { "community" } else { "communities" }
        )
    }
}

impl Summary {
    fn choice_of_method(&self) -> Option<String> {
        let name = if self.method == Method::Mcmc { "MCMC" } else { "SVI" };
        match &self.method_reason {
            Some(reason) => Some(format!("The method is {name}: {reason}.")),
            None if self.method == Method::Svi && self.data.nodes <= MOST_SMALL_NODES => {
                Some("On so small a network the intervals are too narrow; method = \"mcmc\" gives exact ones.".into())
            }
            None => None,
        }
    }

    /// Such as "57 edges", or with directions "80 arcs".
    pub fn count_of_ties(&self) -> String {
        self.kind.count_of_ties(self.data.edges)
    }

    /// What was found, a sentence a line, with the communities last.
    pub fn sentences(&self) -> Vec<String> {
        let share = self.communities.heaviest_share;
        let lines = [
self.division_of_covariates(),
self.kind.words().map(|words| format!("The network is {words}.")),
Some(self.convergence()),
            self.choice_of_method(),
            self.shape_sentence(),
self.relation().filter(|_| !self.only_helped()).map(str::to_owned),
Some(self.covariate_sentence().to_owned()),
self.leave_one_out.map(|score| score.sentence()),
(!self.terms.is_empty()).then(|| "The communities are those that remain beyond the terms.".to_owned()),
(share < 1.0).then(|| format!("Groups show best among the heaviest {}% of the edges, so those were used to find them.", 100.0 * share)),
Some(self.communities.remarks(self.across).join(" ")).filter(|remarks| !remarks.is_empty()),
Some(self.communities.sentence()),
];
        self.reading.iter().cloned().chain(lines.into_iter().flatten()).collect()
    }

    fn division_of_covariates(&self) -> Option<String> {
        let (taken, left) = (self.term_features, self.data.features);
        (taken > 0 && left > 0).then(|| {
            format!(
                "The terms' columns are {taken} of those, which leaves {left} for the positions."
            )
        })
    }

    /// Such as "8 covariates", with any that went to the terms.
    pub fn count_of_covariates(&self) -> String {
        format!("{} covariates", self.data.features + self.term_features)
    }

    fn shape_sentence(&self) -> Option<String> {
        let part = |own: &ShapeEstimate| {
            let of_layer =
                if own.layer.is_empty() { String::new() } else { format!(" [{}]", own.layer) };
            let decimals = (2.0 - own.estimate.abs().log10().floor()).clamp(0.0, 9.0) as usize;
            format!("{}{of_layer} {:.decimals$}", own.name, own.estimate)
        };
        let parts: Vec<String> = self.shape.iter().map(part).collect();
        (!parts.is_empty()).then(|| format!("The likelihood learnt: {}.", parts.join(", ")))
    }

    fn only_helped(&self) -> bool {
        self.covariates == CovariateVerdict::Helped && self.covariates_related == Some(false)
    }

    fn covariate_sentence(&self) -> &'static str {
        if self.covariates == CovariateVerdict::None && !self.terms.is_empty() {
            return "There are no covariates but those of the terms.";
        }
        if self.only_helped() {
            return "Together the covariates helped to predict links, though the test of association could not single any out.";
        }
        self.covariates.sentence()
    }

    /// Whether the covariates are related to the network, in a sentence, if that was asked.
    pub fn relation(&self) -> Option<&'static str> {
        self.covariates_related.map(|related| match related {
            true => "The covariates are related to the network.",
            false => "The covariates are no more related to the network than if they were permuted at random.",
        })
    }

    /// Whether the fit converged, in a sentence.
    pub fn convergence(&self) -> String {
        if let Some(sampling) = &self.mcmc {
            return sampling.sentence(self.dim);
        }
        let unit = if self.method == Method::Cavi { "sweeps" } else { "epochs" };
        match self.stopped {
            Stop::Converged => {
                format!(
                    "The fit converged after {} {unit}, in {} dimensions.",
                    self.final_epochs, self.dim
                )
            }
            _ => format!(
                "The fit ran to its limit of {} {unit} before it converged, in {} dimensions.",
                self.final_epochs, self.dim
            ),
        }
    }
}
