//! Which method fits a network, and why.

use crate::config::{Config, Method};
use crate::error::{Error, Result};
use crate::formula::{Kind, Term};
use crate::network::Ties;
use crate::setting::{BY_MCMC, BY_SVI};

/// Up to this many nodes SVI's intervals are too narrow, and MCMC takes seconds.
pub const MOST_SMALL_NODES: usize = 200;
/// The pairs of all the relations, past which MCMC would take hours. A plain network of 2,000 nodes has as many.
const MOST_SAMPLED_PAIRS: u64 = 2_000_000;

/// The method, with the reason if it was chosen for the user.
pub fn choose(ties: &Ties, terms: &[Term], config: &Config) -> Result<(Method, Option<String>)> {
    let (nodes, mutual) = (ties.node_count(), terms.iter().find(|term| term.kind == Kind::Mutual));
    let (method, reason) = match config.method {
        Method::Auto if terms.is_empty() => (Method::Svi, None),
        Method::Auto if nodes <= MOST_SMALL_NODES => (
            Method::Mcmc,
            Some(format!(
                "with terms and no more than {MOST_SMALL_NODES} nodes, SVI would shrink the estimates"
            )),
        ),
        Method::Auto if mutual.is_some() => (Method::Mcmc, Some("only MCMC fits mutual".into())),
        Method::Auto => (
            Method::Svi,
            Some(format!(
                "past {MOST_SMALL_NODES} nodes its standard errors, which allow for the positions and the node effects, serve"
            )),
        ),
        method => (method, None),
    };
    if let Some(mutual) = mutual.filter(|_| method != Method::Mcmc) {
        return Err(mutual.error(format!("is fitted only by MCMC; use {BY_MCMC}, or remove it")));
    }
    if !terms.is_empty() && config.fits_only_the_papers_model() {
        return Err(Error::invalid(
            "CAVI, draws and minibatches fit only the paper's model, which has no terms; set method = \"auto\", train.draws = 0 and train.sampler = \"cyclic\"",
        ));
    }
    let pairs = (nodes * nodes.saturating_sub(1) / 2 * ties.layers.len()) as u64
        * (1 + u64::from(ties.is_directed()))
        * (1 + u64::from(ties.is_weighted()));
    if method == Method::Mcmc && pairs > MOST_SAMPLED_PAIRS {
        let without = if mutual.is_some() { ", without mutual" } else { "" };
        return Err(Error::invalid(format!(
            "MCMC visits every pair, and takes at most {MOST_SAMPLED_PAIRS}, but this network has {pairs}; use SVI, with {BY_SVI}{without}"
        )));
    }
    Ok((method, reason))
}
