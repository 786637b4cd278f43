//! The fitted model, and the questions that it answers.

use super::checks::check_basis;
use super::summary::Summary;
use crate::analysis::association::Association;
use crate::analysis::communities::{
    self, Communities, Count, Hierarchy, Membership, Recipe, Sources,
};
use crate::analysis::covariates::{self, ColumnImportance, Importance, Marker};
use crate::analysis::links::{Link, LinkRules, Predictor};
use crate::analysis::predictive::LogLikelihoods;
use crate::inference::svi::Corrections;

use crate::config::{Basis, Config};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::draws::{DrawnPairs, Trace};
use crate::model::{Epoch, Observations, PairPosterior, Posterior, Signal, draw_network};
use crate::network::{Graph, Labels, Origin, Pair, Ties, table_columns};
use crate::regression::TermSources;
use crate::scaling::CovariateScaling;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The links that a search finds at a time.
const LINKS_A_BATCH: usize = 160_000;
/// About a minute's work.
const MOST_SIMULATED_PAIRS: u64 = 2_000_000_000;

/// A fitted model. Nodes and covariates are known by their index in the input.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    pub(crate) ids: Vec<String>,
    pub(crate) labels: Option<Labels>,
    pub(crate) ties: Ties,
    /// Where groups show in the ties that the fit saw, and the graph of those that join alike nodes.
    pub(crate) signals: Vec<Signal>,
    pub(crate) alike: Graph,
    pub(crate) config: Config,
    pub(crate) held_out: Option<HeldOut>,
    /// With terms: the ties less the pairs that lack a value, if any do; the ties as they would be without the
    /// terms; and how those were read off the covariates.
    pub(crate) observed: Option<Ties>,
    pub(crate) beyond_terms: Option<Ties>,
    pub(crate) term_sources: Option<TermSources>,
    /// Of the columns of Z, and of the covariates as they were given. They differ only with two sides.
    pub(crate) covariate_names: Vec<String>,
    pub(crate) given_names: Vec<String>,
    pub(crate) origins: Vec<Origin>,
    pub(crate) id_column: Option<String>,
    pub(crate) scaling: CovariateScaling,
    pub(crate) z: Sparse,
    pub(crate) no_z: Sparse,
    pub(crate) posterior: Posterior,
    pub(crate) corrections: Corrections,
    pub(crate) association: Option<Association>,
    pub(crate) rules: Vec<LinkRules>,
    pub(crate) communities: Communities,
    pub(crate) hierarchy: Hierarchy,
    /// A run from before there were any works them out when they are first wanted.
    pub(crate) memberships: OnceLock<Vec<Membership>>,
    /// The other levels of a run of format version 2, which are not nested.
    pub(crate) levels: Vec<Communities>,
    pub(crate) mismatch: Vec<f32>,
    pub(crate) history: Vec<Epoch>,
    /// Each pair's score, if the summary's is from folds.
    pub(crate) fold_scores: Vec<f64>,
    pub(crate) summary: Summary,
}

/// The graph that the fit saw when edges were held out, and its probabilities for those and for
/// as many non-edges.
#[derive(Clone, Debug, PartialEq)]
pub struct HeldOut {
    pub seen: Ties,
    pub edges: Vec<f64>,
    pub non_edges: Vec<f64>,
}

pub(super) fn check_pairs(pairs: &[Pair], ties: &Ties) -> Result<()> {
    pairs
        .iter()
        .find_map(|&pair| ties.fault_of(pair))
        .map_or(Ok(()), |fault| Err(Error::Invalid(fault)))
}

pub(super) fn in_first_layer(pairs: &[(u32, u32)]) -> Vec<Pair> {
    pairs.iter().map(|&pair| pair.into()).collect()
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

    /// The graph that was given, without directions, weights or layers.
    pub fn graph(&self) -> &Graph {
        self.ties.graph()
    }

    /// The edges with all that was known of them.
    pub fn ties(&self) -> &Ties {
        &self.ties
    }

    /// The settings that shaped it.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The names of the covariates as they were given, which new nodes must have too. In a two-mode network
    /// [`Fit::covariate_names`] has each once for each side that varies in it.
    pub fn given_covariate_names(&self) -> &[String] {
        self.term_sources.as_ref().map_or(&self.given_names, |sources| &sources.names)
    }

    /// How the last of those were made from a table.
    pub(crate) fn given_origins(&self) -> &[Origin] {
        self.term_sources.as_ref().map_or(&self.origins, |sources| &sources.origins)
    }

    /// The place among them of the one that a column of Z was made from.
    pub(crate) fn given_column(&self, column: usize) -> usize {
        let source = self.scaling.source(column);
        self.term_sources.as_ref().map_or(source, |sources| sources.kept[source])
    }

    /// After MCMC, every draw of each term and of each scale.
    pub fn traces(&self) -> &[Trace] {
        self.posterior.draws.as_ref().map_or(&[], |draws| &draws.traces)
    }

    /// After MCMC, each observed pair's log likelihood in draws of each chain, unless those would be too many.
    #[doc(hidden)]
    pub fn log_likelihoods(&self) -> Option<LogLikelihoods> {
        LogLikelihoods::of(&self.posterior, self.seen(), self.summary.mcmc.as_ref()?.chains)
    }

    pub(crate) fn drawn(&self) -> Option<DrawnPairs<'_>> {
        self.posterior.draws.as_deref().map(|draws| DrawnPairs {
            moments: &self.posterior,
            draws,
            seen: self.seen(),
        })
    }

    /// Whether the covariates were all made from the columns of a table, so that new ones are for [`Fit::encode`].
    pub fn has_table(&self) -> bool {
        !self.given_origins().is_empty()
            && self.given_origins().len() == self.given_covariate_names().len()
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

    /// Each community that each node belongs to, with its own first. Most nodes have just that one.
    pub fn memberships(&self) -> &[Membership] {
        self.memberships.get_or_init(|| {
            communities::memberships(&self.observations(), &self.communities.assignments)
        })
    }

    /// The communities at every level, from the coarsest to the finest.
    pub fn hierarchy(&self) -> &Hierarchy {
        &self.hierarchy
    }

    /// The communities that a fit with this count would give, without refitting. [`Basis::Auto`] is the fit's own basis.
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
        let is_own_basis = [Basis::Auto, self.summary.communities.basis].contains(&basis);
        if is_own_basis && count == self.summary.communities.count {
            return Ok(self.communities.clone());
        }
        let own =
            self.summary.communities.recipe(&self.summary, self.config.communities.roles.value());
        let recipe = match basis {
            Basis::Auto => own,
            basis => {
                Recipe { basis, structured: own.structured || basis == Basis::Covariates, ..own }
            }
        };
        let columns =
            self.scaling.column_places(&self.origins, self.given_names.len(), self.ties.sides());
        let sources = Sources {
            posterior: &self.posterior,
            observations: &self.observations(),
            z: &self.z,
            columns: &columns,
        };
        Ok(communities::find(sources, recipe, None, Count::Exactly(count)).communities)
    }

    /// Changes the share of real links that are taken to be unrecorded. It needs no refit.
    pub fn set_missing_share(&mut self, share: f64) -> Result<()> {
        Config::default().set("links.missing_share", &format!("{share:?}"))?;
        self.summary.missing_share = share;
        Ok(())
    }

    /// Whether the run is of format version 1, whose likeliest links were never calibrated.
    pub fn predates_calibration(&self) -> bool {
        self.rules[0].version_1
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
        let columns = self.table_columns();
        covariates::column_importance(&self.posterior, &self.z, self.association.as_ref(), columns)
    }

    /// For each community, up to `most` covariates that set it apart.
    pub fn markers(&self, most: usize) -> Vec<Vec<Marker>> {
        covariates::markers(&self.communities.assignments, &self.z, most)
    }

    /// The chance of a link for each pair, in the first layer.
    pub fn predict(&self, pairs: &[(u32, u32)]) -> Result<Vec<Link>> {
        self.predict_pairs(&in_first_layer(pairs))
    }

    /// A network drawn from the fitted model, without the link correction. Its time grows as the pairs do.
    pub fn simulate(&self, seed: u64) -> Result<Ties> {
        if self.ties.pair_count() > MOST_SIMULATED_PAIRS {
            return Err(Error::invalid(format!(
                "drawing a network visits every pair, and this has more than {MOST_SIMULATED_PAIRS}; use a part of it"
            )));
        }
        let (q, z) = (&self.posterior, self.fitted_z());
        let edges = match self.drawn() {
            Some(drawn) => drawn.simulate(&self.ties, seed),
            None => {
                let pairs = self.corrections.for_means(q, z).pairs(q, z, None);
                let shapes: Vec<_> =
                    (0..q.relation_count()).map(|index| q.relation(index).shape).collect();
                draw_network(
                    q,
                    |relation, i, j| pairs.eta(relation, i, j),
                    &shapes,
                    &self.ties,
                    seed,
                )
            }
        };
        Ties::new(self.ids.len(), edges, self.ties.kind())
    }

    /// The chance of a link for each pair, in its own layer.
    pub fn predict_pairs(&self, pairs: &[Pair]) -> Result<Vec<Link>> {
        check_pairs(pairs, &self.ties)?;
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
        let search = predictor.search(&self.ties, nodes.len(), exact);
        let batches =
            nodes.chunks((LINKS_A_BATCH / count.clamp(10, self.ids.len().max(10))).max(1));
        let mut last: Option<Vec<Link>> = None;
        for nodes in batches {
            // Each batch is sought while the last is taken.
            let mut next = None;
            rayon::in_place_scope(|scope| {
                scope.spawn(|_| next = Some(predictor.top(&search, nodes, count)));
                last.map_or(Ok(()), |links| take(&links))
            })?;
            last = next;
        }
        last.map_or(Ok(()), |links| take(&links))
    }

    /// Whether the posterior has coefficients for the covariates.
    pub fn uses_covariates(&self) -> bool {
        self.posterior.coefficients.rows() > 0
    }

    /// Each column of the node table, with its run of columns of Z.
    pub(crate) fn table_columns(&self) -> Vec<(String, Range<usize>)> {
        self.scaling.runs(table_columns(&self.origins, self.given_names.len()), self.ties.sides())
    }

    pub(crate) fn seen(&self) -> &Ties {
        self.held_out
            .as_ref()
            .map_or(self.observed.as_ref().unwrap_or(&self.ties), |held_out| &held_out.seen)
    }

    pub(crate) fn observations(&self) -> Observations {
        Observations::new(self.beyond_terms.as_ref().unwrap_or(self.seen()), self.signals.clone())
    }

    /// The covariates that the posterior has coefficients for.
    pub(crate) fn fitted_z(&self) -> &Sparse {
        if self.uses_covariates() { &self.z } else { &self.no_z }
    }

    /// What the model says of pairs, short of intervals.
    pub(crate) fn pairs(&self) -> Arc<dyn PairPosterior + '_> {
        let (q, z) = (&self.posterior, self.fitted_z());
        match self.drawn() {
            Some(drawn) => Arc::new(drawn),
            None => self.corrections.for_means(q, z).pairs(q, z, Some(self.seen().into())),
        }
    }

    pub(crate) fn predictor(&self) -> Predictor<'_> {
        let (q, z) = (&self.posterior, self.fitted_z());
        let pairs = if q.draws.is_some() {
            self.pairs()
        } else {
            self.corrections.for_intervals(q, z, self.seen()).pairs(q, z, Some(self.seen().into()))
        };
        Predictor::new(pairs, self.seen(), z, &self.rules, self.summary.missing_share)
    }
}
