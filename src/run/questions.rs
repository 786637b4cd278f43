//! Questions to a fit that come as data frames, and whose answers are data frames. Python and R ask these.

use super::frames::Frame;
use crate::error::{Error, Result};
use crate::fit::Fit;
use crate::input::{DataFrame, InMemoryCovariates};
use crate::network::{Pair, table_columns};

/// Nodes that a fit never saw, and what is asked about them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Newcomers {
    /// In the form that the fit had.
    pub covariates: InMemoryCovariates,
    /// Their edges.
    pub edges: Option<DataFrame>,
    /// In a two-mode network, the side of each.
    pub sides: Option<Vec<String>>,
    /// Or the column of the covariates that holds those.
    pub side_column: Option<String>,
    /// Pairs whose probabilities are wanted in place of the positions.
    pub pairs: Option<DataFrame>,
    /// Or the number of each one's likeliest links that are.
    pub top: Option<usize>,
}

impl Newcomers {
    /// Nodes with these covariates and no edges, whose positions are wanted.
    pub fn new(covariates: InMemoryCovariates) -> Self {
        Self { covariates, edges: None, sides: None, side_column: None, pairs: None, top: None }
    }
}

/// The answer about new nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Placed {
    /// Its nodes count on from the fitted ones.
    pub frame: Frame,
    /// The new nodes' ids.
    pub ids: Vec<String>,
    /// The header of the column that held those.
    pub id_column: Option<String>,
    /// What was assumed.
    pub warnings: Vec<String>,
}

fn without_weights(ties: Vec<(Pair, f32)>) -> Vec<Pair> {
    ties.into_iter().map(|tie| tie.0).collect()
}

#[doc(hidden)]
impl Fit {
    /// The columns of the node table that gave covariates, which new nodes must have too.
    pub fn given_columns(&self) -> Vec<String> {
        table_columns(self.given_origins(), self.given_covariate_names().len())
            .into_iter()
            .map(|column| column.0)
            .collect()
    }

    /// The chance of a link for each row, and any warnings.
    pub fn predict_frame(&self, pairs: DataFrame) -> Result<(Frame, Vec<String>)> {
        let mut warnings = Vec::new();
        let asked = pairs
            .into_ties(&self.ids, &self.ties, false, |warning| warnings.push(warning.to_owned()))?;
        Ok((
            Frame::of_links(&self.predict_pairs(&without_weights(asked))?, &[&self.ties]),
            warnings,
        ))
    }

    /// What to tell someone who places new nodes in this fit.
    pub fn embedding_warnings(&self) -> Vec<String> {
        let warnings = [
            (!self.uses_covariates()).then_some("this fit does not use covariates, so only edges can place a new node"),
            (!self.posterior.regression.design.tables.is_empty()).then_some("a new node's pairs have no value for edgecov, so each takes the mean of the fitted pairs"),
        ];
        warnings.into_iter().flatten().map(str::to_owned).collect()
    }

    /// Places new nodes, and answers what is asked about them.
    pub fn place(&self, newcomers: Newcomers) -> Result<Placed> {
        let Newcomers { covariates, edges, sides, side_column, pairs, top } = newcomers;
        let (new, id_column) = self.new_nodes(covariates, side_column.as_deref())?;
        let (ids, mut warnings) = ([&self.ids[..], &new.ids].concat(), new.warnings);
        let is_named = edges.is_some() || pairs.is_some() || top.is_some();
        let fresh: foldhash::HashSet<&String> = new.ids.iter().collect();
        if let Some(id) = self.ids.iter().find(|id| is_named && fresh.contains(id)) {
            return Err(Error::invalid(format!(
                "the node {id:?} is in the fit already; give new nodes ids of their own"
            )));
        }
        let mut ties = |frame: Option<DataFrame>, with_weights: bool| {
            frame
                .map(|frame| {
                    frame.into_ties(&ids, &self.ties, with_weights, |warning| {
                        warnings.push(warning.to_owned())
                    })
                })
                .transpose()
        };
        let (edges, pairs) = (ties(edges, true)?.unwrap_or_default(), ties(pairs, false)?);
        let embedding = self.embed_ties(&new.covariates, sides.or(new.sides).as_deref(), edges)?;
        let of_links = |links: Vec<_>| Frame::of_links(&links, &[&self.ties, embedding.ties()]);
        let frame = match (pairs, top) {
            (Some(pairs), _) => of_links(embedding.predict_pairs(&without_weights(pairs))?),
            (None, Some(count)) => of_links(embedding.missing_links(count)),
            (None, None) => embedding.frame(),
        };
        warnings.extend(self.embedding_warnings());
        Ok(Placed { frame, ids: new.ids, id_column, warnings })
    }
}
