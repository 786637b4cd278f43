//! The fitted model, and the questions that it answers.

use super::summary::Summary;
use crate::analysis::communities::Communities;
use crate::analysis::correction::Correction;
use crate::analysis::covariates::{self, Importance, Marker};
use crate::analysis::embed;
use crate::analysis::links::{Link, Predictor};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::{Epoch, Posterior, Scaling};
use crate::network::{Covariates, Graph, Labels, Origin};
use rayon::prelude::*;

/// Up to this many pairs in all, the likeliest links are found by scoring every one.
const MOST_EXHAUSTIVE_PAIRS: usize = 25_000_000;

/// A fitted model. Nodes and covariates are known by their index in the input.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    pub(crate) ids: Vec<String>,
    pub(crate) labels: Option<Labels>,
    pub(crate) graph: Graph,
    pub(crate) held_out: Option<HeldOut>,
    pub(crate) covariate_names: Vec<String>,
    pub(crate) origins: Vec<Origin>,
    pub(crate) scaling: Scaling,
    pub(crate) z: Sparse,
    pub(crate) no_z: Sparse,
    pub(crate) posterior: Posterior,
    pub(crate) correction: Option<Correction>,
    pub(crate) communities: Communities,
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

/// New nodes, placed among the fitted ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Embedding {
    /// The fitted nodes and then the new ones.
    pub posterior: Posterior,
    /// The communities of the new nodes alone.
    pub communities: Communities,
    given: Graph,
}

fn check_pairs(pairs: &[(u32, u32)], nodes: usize) -> Result<()> {
    match pairs.iter().find(|&&(i, j)| i == j || i.max(j) as usize >= nodes) {
        Some((i, j)) => {
            Err(Error::invalid(format!("({i}, {j}) is not a pair of two different nodes from 0 to {}", nodes - 1)))
        }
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

    /// Which nodes disagree with their covariates? A standard score, higher for more disagreement.
    pub fn mismatch(&self) -> &[f32] {
        &self.mismatch
    }

    /// Which covariates matter? One entry for each.
    pub fn importance(&self) -> Vec<Importance> {
        covariates::importance(&self.posterior, &self.z)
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
        match nodes.iter().find(|&&i| i >= self.ids.len()) {
            Some(i) => Err(Error::invalid(format!("node {i} is past the last, {}", self.ids.len() - 1))),
            None => Ok(self.predictor().top(&self.graph, nodes, count, MOST_EXHAUSTIVE_PAIRS)),
        }
    }

    /// Where does a new node go? `covariates` has a row for each, in the units and columns of the
    /// fit's own. In `edges`, new nodes are numbered on from the fitted ones.
    pub fn embed(&self, covariates: &Covariates, edges: &[(u32, u32)]) -> Result<Embedding> {
        let (n, added, columns) = (self.ids.len(), covariates.values.rows(), covariates.values.cols());
        if columns != self.z.cols() || covariates.absent.len() != added {
            return Err(Error::invalid(format!(
                "the new nodes have {columns} covariates, but the fit had {}; give the same columns",
                self.z.cols()
            )));
        }
        check_pairs(edges, n + added)?;
        if let Some((i, j)) = edges.iter().find(|&&(i, j)| (i.max(j) as usize) < n) {
            return Err(Error::invalid(format!(
                "edge ({i}, {j}) joins two fitted nodes; give only edges of new nodes, or fit again"
            )));
        }
        let given = Graph::new(n + added, edges.to_vec())?;
        let z = if self.uses_covariates() { self.scaling.apply(covariates) } else { Sparse::empty(added, 0) };
        let posterior = embed::extend(&self.posterior, &z, &given, self.summary.seed);
        Ok(Embedding { communities: embed::join(&posterior, &self.communities), posterior, given })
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
        Predictor::new(&self.posterior, self.seen_graph(), z, self.correction.as_ref())
    }
}

impl Embedding {
    /// The chance of a link for each pair, by the model alone.
    pub fn predict(&self, pairs: &[(u32, u32)]) -> Result<Vec<Link>> {
        check_pairs(pairs, self.given.node_count())?;
        Ok(pairs
            .par_iter()
            .map(|&(i, j)| Link::new((i, j), self.posterior.logit(i as usize, j as usize), None))
            .collect())
    }

    /// Each new node's `count` likeliest links beyond those that it was given.
    pub fn missing_links(&self, count: usize) -> Vec<Link> {
        let all = self.given.node_count();
        let new: Vec<usize> = (all - self.communities.assignments.len()..all).collect();
        Predictor::new(&self.posterior, &self.given, &Sparse::empty(all, 0), None).top(
            &self.given,
            &new,
            count,
            MOST_EXHAUSTIVE_PAIRS,
        )
    }
}
