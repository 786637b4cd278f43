//! The fitted model, and the questions that it answers.

use super::grouping::check_basis;
use super::summary::Summary;
use crate::analysis::association::Association;
use crate::analysis::communities::{Clusterer, Communities, Recipe};
use crate::analysis::covariates::{self, ColumnImportance, Importance, Marker};
use crate::analysis::links::{Link, LinkRules, Predictor};
use crate::config::{Basis, Config};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::{Epoch, Posterior, Scaling};
use crate::network::{Graph, Labels, Origin, table_columns};

/// The links that a search finds at a time.
const LINKS_A_BATCH: usize = 160_000;

/// A fitted model. Nodes and covariates are known by their index in the input.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    pub(crate) ids: Vec<String>,
    pub(crate) labels: Option<Labels>,
    pub(crate) graph: Graph,
    pub(crate) held_out: Option<HeldOut>,
    pub(crate) covariate_names: Vec<String>,
    pub(crate) origins: Vec<Origin>,
    pub(crate) id_column: Option<String>,
    pub(crate) scaling: Scaling,
    pub(crate) z: Sparse,
    pub(crate) no_z: Sparse,
    pub(crate) posterior: Posterior,
    /// Whether a position's variance holds that of Z B, as in SVI's non-centred family.
    pub(crate) non_centred: bool,
    pub(crate) association: Option<Association>,
    pub(crate) rules: LinkRules,
    pub(crate) communities: Communities,
    /// Other levels of communities, for the report.
    pub(crate) levels: Vec<Communities>,
    pub(crate) mismatch: Vec<f32>,
    pub(crate) history: Vec<Epoch>,
    pub(crate) summary: Summary,
}

/// The graph that the fit saw when edges were held out, and its probabilities for those and for
/// as many non-edges.
#[derive(Clone, Debug, PartialEq)]
pub struct HeldOut {
    pub seen: Graph,
    pub edges: Vec<f64>,
    pub non_edges: Vec<f64>,
}

pub(super) fn check_pairs(pairs: &[(u32, u32)], nodes: usize) -> Result<()> {
    match pairs.iter().find(|&&(i, j)| i == j || i.max(j) as usize >= nodes) {
        Some((i, j)) => Err(Error::invalid(format!(
            "({i}, {j}) is not a pair of two different nodes from 0 to {}",
            nodes - 1
        ))),
        None => Ok(()),
    }
}

impl Fit {
    /// What the fit did and found.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The id of each node.
    pub fn ids(&self) -> &[String] {
        &self.ids
    }

    /// The name of each covariate.
    pub fn covariate_names(&self) -> &[String] {
        &self.covariate_names
    }

    /// The graph that was given.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Positions, coefficients and their uncertainty.
    pub fn posterior(&self) -> &Posterior {
        &self.posterior
    }

    /// The trace of the last stage.
    pub fn history(&self) -> &[Epoch] {
        &self.history
    }

    /// Which communities are there?
    pub fn communities(&self) -> &Communities {
        &self.communities
    }

    /// Another level of communities, without refitting. [`Basis::Auto`] is the fit's own basis.
    ///
    /// ```
    /// # use calsm::{Config, Design, Simulation, config::Basis};
    /// # let (network, _) = Simulation::new(Design::Papers).run()?;
    /// let fit = calsm::fit(&network, &Config::default(), &mut ())?;
    /// assert_eq!(fit.communities_at(2, Basis::Auto)?.sizes().len(), 2);
    /// # Ok::<(), calsm::Error>(())
    /// ```
    pub fn communities_at(&self, count: usize, basis: Basis) -> Result<Communities> {
        let mut config = Config::default();
        config.set("communities.count", &count.to_string())?;
        if count > self.ids.len() {
            let nodes = self.ids.len();
            return Err(Error::invalid(format!(
                "{count} communities were asked of {nodes} nodes; ask for fewer"
            )));
        }
        check_basis(basis, self.z.cols())?;
        crate::memory::require(
            20 * (count * self.ids.len()) as u64,
            "that many communities",
            "ask for fewer",
        )?;
        let own = self.summary.communities.recipe(self.summary.seed);
        let recipe = match basis {
            Basis::Auto => own,
            basis => {
                Recipe { basis, structured: own.structured || basis == Basis::Covariates, ..own }
            }
        };
        Ok(Clusterer::new(&self.posterior, self.seen_graph(), &self.z, recipe).partition(count))
    }

    /// Changes the share of real links that are taken to be unrecorded. It needs no refit.
    pub fn set_missing_share(&mut self, share: f64) -> Result<()> {
        Config::default().set("links.missing_share", &format!("{share:?}"))?;
        self.summary.missing_share = share;
        Ok(())
    }

    /// Whether the run is of format version 1, whose likeliest links were never calibrated.
    pub fn predates_calibration(&self) -> bool {
        self.rules.version_1
    }

    /// Which nodes disagree with their covariates? A standard score, higher for more disagreement.
    pub fn mismatch(&self) -> &[f32] {
        &self.mismatch
    }

    /// Which covariates matter? One entry for each.
    pub fn importance(&self) -> Vec<Importance> {
        covariates::importance(&self.posterior, &self.z, self.association.as_ref())
    }

    /// The same for each column of the node table as a whole, such as a category or a text.
    pub fn column_importance(&self) -> Vec<ColumnImportance> {
        let columns = table_columns(&self.origins, self.z.cols());
        covariates::column_importance(&self.posterior, &self.z, self.association.as_ref(), columns)
    }

    /// For each community, up to `most` covariates that set it apart.
    pub fn markers(&self, most: usize) -> Vec<Vec<Marker>> {
        covariates::markers(&self.communities, &self.z, most)
    }

    /// The chance of a link for each pair.
    pub fn predict(&self, pairs: &[(u32, u32)]) -> Result<Vec<Link>> {
        check_pairs(pairs, self.ids.len())?;
        Ok(self.predictor().pairs(pairs))
    }

    /// Which links are missing? The `count` likeliest for each of `nodes` in turn.
    pub fn missing_links(&self, nodes: &[usize], count: usize) -> Result<Vec<Link>> {
        let mut all = Vec::new();
        self.stream_missing_links(nodes, count, false, |links| {
            all.extend(links);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same, handed to `take` a batch at a time. A large network is searched through an index,
    /// unless `exact` asks that every pair be scored. An error from `take` ends the search.
    pub fn stream_missing_links(
        &self,
        nodes: &[usize],
        count: usize,
        exact: bool,
        mut take: impl FnMut(&[Link]) -> Result<()>,
    ) -> Result<()> {
        if let Some(i) = nodes.iter().find(|&&i| i >= self.ids.len()) {
            return Err(Error::invalid(format!(
                "node {i} is past the last, {}",
                self.ids.len() - 1
            )));
        }
        let predictor = self.predictor();
        let search = predictor.search(&self.graph, nodes.len(), exact);
        let mut batches =
            nodes.chunks((LINKS_A_BATCH / count.clamp(10, self.ids.len().max(10))).max(1));
        batches.try_for_each(|nodes| take(&predictor.top(&search, nodes, count)))
    }

    /// Whether the posterior has coefficients for the covariates.
    pub fn uses_covariates(&self) -> bool {
        self.posterior.coefficients.rows() > 0
    }

    pub(crate) fn seen_graph(&self) -> &Graph {
        self.held_out.as_ref().map_or(&self.graph, |held_out| &held_out.seen)
    }

    pub(crate) fn predictor(&self) -> Predictor<'_> {
        let z = if self.uses_covariates() { &self.z } else { &self.no_z };
        Predictor::new(
            &self.posterior,
            self.seen_graph(),
            z,
            &self.rules,
            self.summary.missing_share,
        )
        .with_spread(self.non_centred)
    }
}
