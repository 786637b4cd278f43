//! What is refused before any work, and the choice of a device.

use super::select::dimension_grid;
use super::summary::Size;
use crate::config::{Basis, Config, DeviceChoice, LikelihoodChoice};
use crate::error::{Error, Result};
use crate::inference::{self, Abilities, Request};
use crate::model::TermDesign;
use crate::network::Network;
use crate::setting::{BY_SVI, COMMUNITY_COUNT, ON_CPU};
use calsm_devices::Device;

/// Refuses a basis that needs covariates where there are none.
pub fn check_basis(basis: Basis, covariates: usize) -> Result<()> {
    if covariates == 0 && matches!(basis, Basis::Covariates | Basis::Both) {
        return Err(Error::invalid(
            "communities.basis asks for covariates, and the network has none; use \"links\"",
        ));
    }
    Ok(())
}

/// Refuses at once what cannot be fitted.
pub fn check(network: &Network, config: &Config) -> Result<()> {
    config.validate()?;
    let Size { nodes, edges, .. } = Size::of(network);
    if edges == 0 {
        return Err(Error::invalid(format!(
            "the network has {nodes} nodes and no edge between two of them, so there is nothing to fit; check the edge file"
        )));
    }
    for (key, value) in [
        (COMMUNITY_COUNT.to_string(), config.communities.count),
        ("model.dim".into(), config.model.dim),
    ] {
        if let Some(value) = value.value().filter(|&value| value > nodes) {
            return Err(Error::invalid(format!(
                "{key} is {value}, but the network has only {nodes} nodes; lower it, or use auto"
            )));
        }
    }
    let (asked, read) = (config.model.likelihood, network.ties.likelihood());
    if asked != read && asked != LikelihoodChoice::Lognormal {
        return Err(Error::invalid(format!(
            "model.likelihood is {asked}, but the network was made for {read}; read it after Config::set, or set Kind::likelihood"
        )));
    }
    let terms = crate::regression::formula::parse(&config.model.terms)?;
    let request = Request { ties: &network.ties, terms: &terms, config };
    let (method, _) = inference::choose(&request);
    method.supports(&request)?;
    check_basis(config.communities.basis, network.covariates.values.cols())?;
    let dim = dimension_grid(config, method.abilities(), nodes)[0];
    crate::memory::require(
        bytes_needed(network, config, dim),
        "this fit",
        "lower model.dim, or use fewer covariates",
    )
}

/// The formula of `docs/devices.md`.
fn bytes_needed(network: &Network, config: &Config, dim: usize) -> u64 {
    let Size { nodes, features, .. } = Size::of(network);
    let (ties, edges) = (&network.ties, network.ties.edge_count());
    let passes = ties.layers.len()
        * (1 + usize::from(ties.is_directed()))
        * (1 + usize::from(ties.is_weighted()));
    let drawn = nodes * (dim + 1) * config.train.draws.next_multiple_of(8);
    let negatives = if config.train.sampler == crate::config::Scheme::Cyclic {
        usize::from(config.train.draws > 0) * edges * config.train.negatives
    } else {
        (8 * config.train.batch).min(edges) * config.train.negatives
    };
    (56 * (nodes + features) * (dim + 8)
        + 120 * edges
        + 100 * nodes * (passes - 1)
        + 32 * network.covariates.values.nnz()
        + 4 * drawn
        + 24 * negatives) as u64
}

pub fn select_device(
    network: &Network,
    terms: &TermDesign,
    method: Abilities,
    choice: DeviceChoice,
) -> Result<(Device, String)> {
    let on_cpu = match method.runs_on_gpus {
        false => Some(method.name),
        true => (!terms.tables.is_empty()).then_some("edgecov"),
    };
    match (on_cpu, choice) {
        (None, choice) => Device::select(
            choice,
            network.ties.edge_count() + network.covariates.values.nnz(),
            Device::status,
        ),
        (Some(what), DeviceChoice::Auto | DeviceChoice::Cpu) => {
            Ok((Device::Cpu, format!("{what} runs on the CPU")))
        }
        (Some(what), _) => {
            let other = if method.runs_on_gpus { String::new() } else { format!(", or {BY_SVI}") };
            Err(Error::invalid(format!("{what} runs only on the CPU; use {ON_CPU}{other}")))
        }
    }
}
