//! The regression terms and MCMC's draws, in `model.safetensors`.

use super::kinds::{read_ties, write_ties};
use super::store::{Reader, Writer};
use crate::error::Result;
use crate::fit::Fit;
use crate::model::draws::{Draws, Unknowns};
use crate::model::{Likelihood, Structure};
use crate::network::Ties;
use serde::Deserialize;
use std::sync::Arc;

pub fn write_terms<'a>(file: &mut Writer<'a>, fit: &'a Fit) {
    file.json("regression", &fit.posterior.regression);
    file.json("term_sources", &fit.term_sources);
    if !fit.fold_scores.is_empty() {
        file.vector("fold_scores", &fit.fold_scores);
    }
    for (name, ties) in [("observed", &fit.observed), ("beyond_terms", &fit.beyond_terms)] {
        ties.iter().for_each(|ties| write_ties(file, name, ties));
    }
    if let Some(draws) = &fit.posterior.draws {
        file.vector("draws", &draws.values);
        file.json("draws.unknowns", &draws.unknowns);
        file.json("draws.traces", &draws.traces);
    }
}

pub fn read_optional_ties(file: &Reader, name: &str, nodes: usize) -> Result<Option<Ties>> {
    file.has(name).then(|| read_ties(file, name, nodes)).transpose()
}

/// The sizes of a draw, as format version 3 stored them.
#[derive(Deserialize)]
struct Version3 {
    nodes: usize,
    dim: usize,
    alike_dims: usize,
    covariates: usize,
    terms: usize,
    layers: usize,
    directed: bool,
    weighted: bool,
    mutual: bool,
}

impl From<Version3> for Unknowns {
    /// A draw holds every scale, effect and distance, whether or not it was learnt.
    fn from(old: Version3) -> Self {
        let Version3 {
            nodes,
            dim,
            alike_dims,
            covariates,
            terms,
            layers,
            directed,
            weighted,
            mutual,
        } = old;
        Self(Structure {
            nodes,
            covariates,
            dim,
            disassortative: alike_dims < dim,
            has_fixed_scale: false,
            effects: true,
            distance: true,
            correlated_effects: false,
            terms,
            layers,
            directed,
            likelihood: if mutual { Likelihood::Reciprocal } else { Likelihood::Bernoulli },
            weighted,
        })
    }
}

pub fn read_draws(file: &Reader) -> Result<Option<Arc<Draws>>> {
    let draws = || {
        Ok(Arc::new(Draws {
            unknowns: match file.version {
                ..4 => file.json::<Version3>("draws.unknowns")?.into(),
                _ => file.json("draws.unknowns")?,
            },
            values: file.vector("draws")?,
            traces: file.json("draws.traces")?,
        }))
    };
    file.has("draws").then(draws).transpose()
}

/// Whether those parts have the sizes that the rest of the fit gives them.
pub fn terms_agree(fit: &Fit) -> bool {
    let (q, nodes, design) = (&fit.posterior, fit.ids.len(), &fit.posterior.regression.design);
    let draws_agree = |draws: &Arc<Draws>| {
        let unknowns = &draws.unknowns;
        [unknowns.nodes, unknowns.dim, unknowns.terms, unknowns.layers]
            == [nodes, q.dim(), design.columns.len(), fit.ties.layers.len()]
            && unknowns.likelihood == q.first_relation.likelihood
            && unknowns.relations() <= q.relation_count()
            && draws.each().len() > 0
    };
    design.fits(nodes)
        && q.draws.as_ref().is_none_or(draws_agree)
        && fit
            .term_sources
            .as_ref()
            .is_none_or(|sources| sources.fits(design, fit.given_names.len()))
}
