//! Roles: groups that may link in any pattern and direction, as in a food web or a chain of command.
//!
//! Nearly any real network is described a little better by a full matrix of rates, with groups that are split by their
//! degrees. So roles are the answer only where groups that link within miss most of the structure.

mod description;
mod search;

use super::columns::has_leading_column;
use super::count::{CountChoice, are_far};
use super::levels::{Chosen, EdgeLevels, MOST};
use super::partition::Partition;
use super::{Clusterer, Recipe, Sources};
use crate::ablation::Rule;
use description::{Blocks, saving_as_communities};
use search::Roles;

/// Past this many edges, roles are sought only if the fit or the spectra show ties that run across or one way.
const MOST_EDGES_UNPROMPTED: usize = 30_000;
/// Communities are also described by a full matrix, if they are no more than this.
const MOST_IN_A_MATRIX: usize = 64;
/// A count whose description is longer than the best by less than so many nats is about as good.
const TIED_NATS: f64 = 5.0;

/// The best roles at each count, if any may be wanted. The sides of a two-mode network are its roles already.
pub fn search(sources: Sources, recipe: &Recipe, edges: Option<&EdgeLevels>) -> Vec<Roles> {
    let observations = sources.observations;
    let is_prompted =
        recipe.disassortative || observations.signals.iter().any(|signal| signal.aspect.is_flow);
    let is_worth_it = is_prompted || observations.ties.edge_count() <= MOST_EDGES_UNPROMPTED;
    let by_default = edges.is_some() && recipe.refine && is_worth_it && Rule::Roles.holds();
    match recipe.roles.unwrap_or(by_default) && observations.ties.sides().is_none() {
        true => search::by_count(observations, &sources.posterior.positions),
        false => Vec::new(),
    }
}

impl Clusterer<'_> {
    /// Whether the `best` roles are a better answer than the `communities`.
    fn prefers(
        &self,
        sources: Sources,
        best: &Roles,
        all: &[Roles],
        edges: Option<&EdgeLevels>,
        communities: &Partition,
    ) -> bool {
        let as_communities =
            |partition: &Partition| saving_as_communities(self.observations, partition);
        // The nested description also has the weights.
        let of_finest = edges.and_then(|edges| Some((edges, edges.finest()?)));
        let of_finest = of_finest
            .map_or(0.0, |(edges, finest)| as_communities(finest).max(edges.nested.saving(finest)));
        let within = all.iter().map(|roles| roles.saving_as_communities).fold(of_finest, f64::max);
        let own = match communities.count <= MOST_IN_A_MATRIX {
            true => Blocks::new(self.observations, communities)
                .saving()
                .max(as_communities(communities)),
            false => as_communities(communities),
        };
        let misses_most = within < MOST * best.saving;
        if self.points.components.is_some()
            && !has_leading_column(sources.z, sources.columns, communities)
        {
            // Many covariates agree on the communities, so they have a say.
            let [of_roles, of_own] =
                [&best.partition, communities].map(|groups| self.saving_of_covariates(groups));
            return misses_most && best.saving + of_roles > own + of_own;
        }
        // Where unlike nodes link, clusters of the positions are a guess at roles, which the search has at least matched.
        (misses_most || (self.recipe.disassortative && within < best.saving))
            && best.saving > own - TIED_NATS
    }

    /// The roles with the shortest description, if they were asked for or are better than the `communities`.
    pub(super) fn favoured_roles(
        &self,
        sources: Sources,
        all: &[Roles],
        edges: Option<&EdgeLevels>,
        communities: &Partition,
    ) -> Option<Chosen> {
        let by_saving = |a: &&Roles, b: &&Roles| a.saving.total_cmp(&b.saving);
        let best = all.iter().max_by(by_saving)?;
        if !self
            .recipe
            .roles
            .unwrap_or_else(|| self.prefers(sources, best, all, edges, communities))
        {
            return None;
        }
        let count = best.partition.count;
        let tied = all.iter().filter(|roles| {
            roles.partition.count != count && roles.saving > best.saving - TIED_NATS
        });
        let far =
            tied.clone().filter(|roles| are_far(roles.partition.count, count)).max_by(by_saving);
        let (communities, rival) =
            (self.with_marginals(&best.partition, None, &[]), far.or(tied.max_by(by_saving)));
        let clarity = match (far, rival) {
            (Some(_), _) => "weak",
            (None, Some(_)) => "fair",
            (None, None) => "clear",
        };
        let choice = CountChoice {
            clarity: clarity.into(),
            runner_up: rival.map(|rival| rival.partition.count),
            ..CountChoice::default()
        };
        Some(Chosen {
            communities,
            choice: Some(choice),
            is_nested: false,
            rival: far.map(|far| far.partition.clone()),
        })
    }

    /// `count` roles: those that the search passed, or else the nearest fewer, split.
    pub(super) fn roles_at(&self, count: usize, all: &[Roles]) -> Option<Chosen> {
        let fewer = &all.iter().rfind(|roles| roles.partition.count <= count)?.partition;
        let partition = if fewer.count == count { fewer.clone() } else { self.split(fewer, count) };
        Some(Chosen {
            communities: self.with_marginals(&partition, None, &[]),
            choice: None,
            is_nested: false,
            rival: None,
        })
    }
}
