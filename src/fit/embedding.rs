//! New nodes, placed among the fitted ones without refitting.

use super::answers::{Fit, check_pairs};
use crate::analysis::communities::{self, Communities};
use crate::analysis::embed;
use crate::analysis::links::{Link, LinkRules, Predictor};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::Posterior;
use crate::network::{Covariates, Graph};

/// New nodes, placed among the fitted ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Embedding {
    /// The fitted nodes and then the new ones.
    pub posterior: Posterior,
    /// The communities of the new nodes alone.
    pub communities: Communities,
    given: Graph,
    missing_share: f64,
}

impl Fit {
    /// Where does a new node go? `covariates` has a row for each, in the units and columns of the
    /// fit's own. In `edges`, new nodes are numbered on from the fitted ones.
    pub fn embed(&self, covariates: &Covariates, edges: &[(u32, u32)]) -> Result<Embedding> {
        let (n, added, columns) =
            (self.ids.len(), covariates.values.rows(), covariates.values.cols());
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
        let z = if self.uses_covariates() {
            self.scaling.apply(covariates)
        } else {
            Sparse::empty(added, 0)
        };
        let posterior = embed::extend(&self.posterior, &z, &given, self.summary.seed);
        let communities =
            communities::place(&self.communities, (self.seen_graph(), &self.z), (&given, &z));
        Ok(Embedding { posterior, communities, given, missing_share: self.summary.missing_share })
    }
}

impl Embedding {
    fn with_predictor<T>(&self, ask: impl FnOnce(&Predictor) -> T) -> T {
        let no_z = Sparse::empty(self.given.node_count(), 0);
        ask(&Predictor::new(
            &self.posterior,
            &self.given,
            &no_z,
            &LinkRules::default(),
            self.missing_share,
        ))
    }

    /// The chance of a link for each pair, by the model alone.
    pub fn predict(&self, pairs: &[(u32, u32)]) -> Result<Vec<Link>> {
        check_pairs(pairs, self.given.node_count())?;
        Ok(self.with_predictor(|predictor| predictor.pairs(pairs)))
    }

    /// Each new node's `count` likeliest links beyond those that it was given.
    pub fn missing_links(&self, count: usize) -> Vec<Link> {
        let all = self.given.node_count();
        let new: Vec<usize> = (all - self.communities.assignments.len()..all).collect();
        self.with_predictor(|predictor| {
            predictor.top(&predictor.search(&self.given, new.len(), false), &new, count)
        })
    }
}
