//! The regression terms and MCMC's draws, in `model.safetensors`.

use super::kinds::{read_ties, write_ties};
use super::store::{Reader, Writer};
use crate::error::Result;
use crate::fit::Fit;
use crate::model::draws::Draws;
use crate::network::Ties;
use std::sync::Arc;

pub fn write_terms<'a>(file: &mut Writer<'a>, fit: &'a Fit) {
    file.json("regression", &fit.posterior.regression);
    file.json("term_sources", &fit.term_sources);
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

pub fn read_draws(file: &Reader) -> Result<Option<Arc<Draws>>> {
    let draws = || {
        Ok(Arc::new(Draws {
            unknowns: file.json("draws.unknowns")?,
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
            && draws.each().len() > 0
    };
    design.fits(nodes)
        && q.draws.as_ref().is_none_or(draws_agree)
        && fit
            .term_sources
            .as_ref()
            .is_none_or(|sources| sources.fits(design, fit.given_names.len()))
}
