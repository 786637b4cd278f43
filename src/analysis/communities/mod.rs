//! Communities at every level. The positions and the covariates show a few broad groups, which k-means finds.
//! The edges show groups of any number, which a nested description length finds, or roles, which link in any pattern.
//! A block model of all the relations mends the borders of the answer, and says how sure each node's place is.

mod answers;
mod beliefs;
mod block_model;
mod borders;
mod clusters;
mod columns;
mod count;
mod discriminant;
mod levels;
mod nested;
mod newcomers;
mod overlap;
mod partition;
mod points;
mod roles;
#[cfg(test)]
mod tests;

pub use answers::{Communities, Hierarchy};
pub use columns::matching_column;
pub use count::CountChoice;
pub use levels::EdgeLevels;
pub use newcomers::{Arrivals, place};
pub use overlap::{Membership, memberships};
pub use points::Recipe;

use crate::ablation::Rule;
use crate::config::Basis;
use crate::linalg::Sparse;
use crate::model::{Observations, Posterior};
use levels::Chosen;
use partition::Partition;
use points::Points;
use std::ops::Range;

/// What communities are found from.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub posterior: &'a Posterior,
    pub observations: &'a Observations,
    pub z: &'a Sparse,
    /// The covariates that each column of the node table became.
    pub columns: &'a [Range<usize>],
}

/// A fit made ready for clustering at any count.
struct Clusterer<'a> {
    observations: &'a Observations,
    points: Points,
    recipe: Recipe,
}

/// What a search for communities found.
pub struct Found {
    pub communities: Communities,
    pub hierarchy: Hierarchy,
    /// How the count was chosen, unless it was given.
    pub choice: Option<CountChoice>,
    /// What they were found from, which is never `Auto`.
    pub basis: Basis,
    /// Whether the communities are a level of the nested description, and not clusters of the positions.
    pub is_nested: bool,
    /// Whether they are roles, which may link in any pattern.
    pub are_roles: bool,
    /// The count that the evidence favoured, if a cap was under it.
    pub capped_from: Option<usize>,
}

/// How many communities are wanted.
#[derive(Clone, Copy)]
pub enum Count {
    Exactly(usize),
    AtMost(usize),
}

impl<'a> Clusterer<'a> {
    fn new(Sources { posterior, observations, z, .. }: Sources<'a>, recipe: Recipe) -> Self {
        Self {
            observations,
            points: Points::new(posterior, &observations.alike, z, &recipe),
            recipe,
        }
    }

    fn links(&self) -> Option<&'a Observations> {
        (self.recipe.basis != Basis::Covariates).then_some(self.observations)
    }

    /// The nats that a partition saves in describing the covariates, if they count.
    fn saving_of_covariates(&self, partition: &Partition) -> f64 {
        self.points.components.as_ref().map_or(0.0, |components| components.saving(partition))
    }
}

/// The communities that link within, at the count that the evidence favours. With `Basis::Auto` the covariates count,
/// unless a column would take over.
fn on_best_basis<'a>(
    sources: Sources<'a>,
    clusterer: Clusterer<'a>,
    basis: Basis,
    edges: Option<&EdgeLevels>,
) -> (Clusterer<'a>, Chosen) {
    let with_covariates = clusterer.favoured(edges);
    let partition = with_covariates.communities.partition();
    let is_suspect = || {
        Rule::RivalColumn.holds()
            && columns::has_leading_column(sources.z, sources.columns, &partition)
    };
    if let Some(edges) =
        edges.filter(|edges| basis == Basis::Auto && edges.finest().is_some() && is_suspect())
    {
        let of_links = Clusterer::new(sources, Recipe { basis: Basis::Links, ..clusterer.recipe });
        let without = of_links.favoured(Some(edges));
        if columns::explains_too_little(
            &edges.nested,
            &partition,
            &without.communities.partition(),
            clusterer.recipe.covariates_help,
        ) {
            return (of_links, without);
        }
    }
    (clusterer, with_covariates)
}

/// The communities and their hierarchy. The `edges`' own levels are sought here if they are needed and not given.
///
/// A count that is given is reached from the one that the evidence favours, so every route to it gives one answer.
pub fn find(sources: Sources, recipe: Recipe, edges: Option<EdgeLevels>, wanted: Count) -> Found {
    let first_basis = if recipe.basis == Basis::Auto { Basis::Both } else { recipe.basis };
    let (edges, clusterer) = rayon::join(
        || edges.or_else(|| recipe.has_levels().then(|| EdgeLevels::search(sources.observations))),
        || Clusterer::new(sources, Recipe { basis: first_basis, ..recipe }),
    );
    let edges = edges.as_ref();
    let ((clusterer, mut chosen), roles) = rayon::join(
        || on_best_basis(sources, clusterer, recipe.basis, edges),
        || roles::search(sources, &recipe, edges),
    );
    let favoured_roles =
        clusterer.favoured_roles(sources, &roles, edges, &chosen.communities.partition());
    let mut are_roles = favoured_roles.is_some();
    chosen = favoured_roles.unwrap_or(chosen);
    let hierarchy_of =
        |communities: &Communities, are_roles: bool| match edges.filter(|_| !are_roles) {
            Some(edges) => edges.hierarchy_around(&communities.partition()),
            None => Hierarchy::flat(communities),
        };

    let favoured = chosen.communities.sizes().len();
    let (count, choice) = match wanted {
        Count::Exactly(count) => (count, None),
        Count::AtMost(most) => (favoured.min(most), chosen.choice.take()),
    };
    if count != favoured {
        let of_roles = clusterer.roles_at(count, &roles).filter(|_| are_roles);
        are_roles = of_roles.is_some();
        chosen = of_roles.unwrap_or_else(|| {
            clusterer.at_count(count, edges, &hierarchy_of(&chosen.communities, false).levels)
        });
    }
    if let Some(rival) = chosen.rival.filter(|_| choice.is_some() && Rule::RivalCounts.holds()) {
        chosen.communities = chosen.communities.allowing_for(&rival);
    }
    Found {
        hierarchy: hierarchy_of(&chosen.communities, are_roles),
        communities: chosen.communities,
        choice,
        basis: clusterer.recipe.basis,
        is_nested: chosen.is_nested,
        are_roles,
        capped_from: (matches!(wanted, Count::AtMost(_)) && count < favoured).then_some(favoured),
    }
}
