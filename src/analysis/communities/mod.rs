//! Communities at every level. The positions and the covariates show a few broad groups, which k-means finds.
//! The edges show groups of any number, which a nested description length finds. A block model of all the
//! relations mends the borders of the level that is favoured, and says how sure each node's place is.

mod answers;
mod beliefs;
mod block_model;
mod borders;
mod clusters;
mod count;
mod discriminant;
mod nested;
mod newcomers;
mod partition;
mod points;
#[cfg(test)]
mod tests;

pub use answers::{Communities, Hierarchy};
pub use count::CountChoice;
pub use newcomers::{Arrivals, place};
pub use points::Recipe;

use crate::ablation::Rule;
use crate::config::Basis;
use crate::linalg::Sparse;
use crate::model::{Observations, Posterior};
use clusters::Clusters;
use count::{FEWEST_GROUPS, ValidityIndex};
use nested::{Level, Nested};
use partition::Partition;
use points::Points;
use rayon::prelude::*;
use std::sync::atomic::AtomicBool;

/// The positions have too few dimensions to tell more communities apart than about this.
const MOST_CLUSTERS: usize = 64;

/// A level that saves less than this share of what the finest does, edge for edge, is at most one group that
/// was split in error.
const SLIGHT_SAVING: f64 = 0.03;

/// Where the search of the whole network found no finer groups, a search within each community seldom does. Past
/// this many nodes it is not worth its time.
const MOST_SEARCHED_AGAIN: usize = 200_000;

/// The favoured level must tell most of what the finest does, or it would hide more structure than it shows.
const ENOUGH_SHARE: f64 = 0.5;

/// A fit made ready for clustering at any count.
pub struct Clusterer<'a> {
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
    /// Whether the communities are a level of the nested description, and not clusters of the positions.
    pub is_nested: bool,
    /// The count that the evidence favoured, if a cap was under it.
    pub capped_from: Option<usize>,
}

/// The levels that the edges alone show. Their search needs no fit and takes one thread, so it can run beside one.
pub struct EdgeLevels {
    nested: Nested,
    /// The finest first.
    levels: Vec<Level>,
}

impl EdgeLevels {
    pub fn search(observations: &Observations) -> Self {
        Self::search_until(observations, &AtomicBool::new(false))
    }

    /// It finds none if it `is_abandoned` meanwhile.
    pub fn search_until(observations: &Observations, is_abandoned: &AtomicBool) -> Self {
        let nested = Nested::new(observations);
        Self { levels: nested.levels_until(is_abandoned), nested }
    }
}

/// What the points alone give: their clusters, and how the count was chosen unless it was given.
struct Broad {
    count: usize,
    clusters: Option<Clusters>,
    scored: Option<(ValidityIndex, CountChoice)>,
}

/// How many communities are wanted.
#[derive(Clone, Copy)]
pub enum Count {
    Exactly(usize),
    AtMost(usize),
}

impl<'a> Clusterer<'a> {
    pub fn new(
        posterior: &Posterior,
        observations: &'a Observations,
        z: &Sparse,
        recipe: Recipe,
    ) -> Self {
        Self {
            observations,
            points: Points::new(posterior, &observations.alike, z, &recipe),
            recipe,
        }
    }

    fn links(&self) -> Option<&'a Observations> {
        (self.recipe.basis != Basis::Covariates).then_some(self.observations)
    }

    /// The communities and their hierarchy. `edge_levels` are wanted if the recipe [`Recipe::has_levels`].
    pub fn find(&self, edge_levels: Option<EdgeLevels>, wanted: Count) -> Found {
        let (nested, levels) = edge_levels.map(|own| (own.nested, own.levels)).unzip();
        self.favoured(self.broad_groups(wanted), &levels.unwrap_or_default(), nested, wanted)
    }

    fn broad_groups(&self, wanted: Count) -> Broad {
        match wanted {
            Count::Exactly(count) => Broad {
                count,
                clusters: (count <= MOST_CLUSTERS).then(|| self.clusters(count)),
                scored: None,
            },
            Count::AtMost(_) => {
                let validity =
                    ValidityIndex::new(&self.points, self.links(), self.recipe.disassortative);
                self.chosen_from(validity, FEWEST_GROUPS)
            }
        }
    }

    fn chosen_from(&self, validity: ValidityIndex, fewest: usize) -> Broad {
        let (count, choice) = validity.choose(fewest);
        Broad { count, clusters: Some(self.clusters(count)), scored: Some((validity, choice)) }
    }

    /// What the favoured level must save, if the edges have a true hierarchy. The description knows only groups that link
    /// within, so it has no say where unlike nodes link.
    fn enough_saving(&self, levels: &[Level], savings: &[f64]) -> Option<f64> {
        let has_say = !self.recipe.disassortative
            && self.sole_level(levels).is_none()
            && Rule::FineEnough.holds();
        savings.first().filter(|_| has_say).map(|finest| ENOUGH_SHARE * finest)
    }

    /// The broad groups, chosen again among the counts that save `enough` if they do not. There may be no such count.
    fn fine_enough(&self, broad: Broad, nested: &Nested, enough: f64) -> Broad {
        let (Some(clusters), Some((validity, _))) = (&broad.clusters, &broad.scored) else {
            return broad;
        };
        let own = self.saving(nested, &Partition::new(clusters.best.assignments.clone()));
        // Groups that save nothing are of a kind that the description does not know.
        if own <= 0.0 || own >= enough {
            return broad;
        }
        let counts: Vec<usize> = (broad.count + 1..=validity.most_groups()).collect();
        let is_short =
            |&count: &usize| self.saving(nested, &validity.partition(&self.points, count)) < enough;
        match (counts.get(counts.partition_point(is_short)), broad.scored) {
            (Some(&fewest), Some((validity, _))) => self.chosen_from(validity, fewest),
            (_, scored) => Broad { clusters: None, scored, ..broad },
        }
    }

    /// The broad groups or a level of the edges' own, whichever the evidence favours.
    fn favoured(
        &self,
        broad: Broad,
        levels: &[Level],
        nested: Option<Nested>,
        wanted: Count,
    ) -> Found {
        // A count that is given, or clusters that are not to be refined, leave nothing to weigh.
        let weighed = nested.as_ref().filter(|_| self.recipe.refine && broad.scored.is_some());
        let savings: Vec<f64> = weighed.map_or(Vec::new(), |nested| {
            levels.par_iter().map(|level| self.saving(nested, &level.partition)).collect()
        });
        let enough = self.enough_saving(levels, &savings);
        let eligible: Vec<&Partition> = levels
            .iter()
            .zip(&savings)
            .filter(|(_, saving)| Some(**saving) >= enough)
            .map(|(level, _)| &level.partition)
            .collect();
        let Broad { count, clusters, scored } = match nested.as_ref().zip(enough) {
            Some((nested, enough)) => self.fine_enough(broad, nested, enough),
            None => broad,
        };
        let (validity, choice) = scored.unzip();
        let stack: Vec<Partition> = levels.iter().map(|level| level.partition.clone()).collect();
        let clusters = clusters.map(|clusters| self.refined(clusters, &stack));
        let rival = nested.as_ref().and_then(|nested| match (&clusters, &validity) {
            (None, None) => Some(self.cut(nested, &stack, count)),
            (None, Some(_)) => eligible.last().copied().cloned(),
            (Some(_), _) if !self.recipe.refine => None,
            (Some(clusters), None) => {
                let cut = self.sole_level(levels).map(|_| self.cut(nested, &stack, count));
                cut.filter(|cut| {
                    self.saving(nested, cut) >= self.saving(nested, &clusters.partition())
                })
            }
            (Some(clusters), Some(validity)) => {
                match self.sole_level(levels) {
                    // Groups with nothing above them are all the structure that there is.
                    Some(sole) => (savings[0] >= self.saving(nested, &clusters.partition()))
                        .then(|| sole.clone()),
                    None => better_level(&eligible, validity, &clusters.partition()),
                }
            }
        });
        let is_nested = rival.is_some();
        let mut communities = match rival {
            Some(level) => self.with_marginals(&level, None, &stack),
            None => clusters.unwrap_or_else(|| self.refined(self.clusters(count), &stack)),
        };
        let mut capped_from = None;
        if let Count::AtMost(most) = wanted
            && communities.sizes().len() > most
        {
            capped_from = Some(communities.sizes().len());
            communities = self.at_count_of(most, nested.as_ref().filter(|_| is_nested), &stack);
        }
        let around =
            |nested: Nested| hierarchy_around(&nested, &communities.partition(), stack.first());
        let hierarchy = nested.map_or_else(|| Hierarchy::flat(&communities), around);
        Found { communities, hierarchy, choice, is_nested, capped_from }
    }

    /// The finest level, if the edges between its groups are all but random. The description knows only groups that
    /// link within, so it cannot say that where unlike nodes link.
    fn sole_level<'l>(&self, levels: &'l [Level]) -> Option<&'l Partition> {
        let is_slight =
            |level: &Level| level.saving_an_edge < SLIGHT_SAVING * levels[0].saving_an_edge;
        let is_sole = Rule::SoleLevel.holds()
            && !self.recipe.disassortative
            && levels.get(1).is_none_or(is_slight);
        levels.first().filter(|_| is_sole).map(|finest| &finest.partition)
    }

    /// `count` communities, from the `hierarchy` if it has them or if the fit's own level `is_nested`.
    pub fn at_count(&self, count: usize, hierarchy: &Hierarchy, is_nested: bool) -> Communities {
        let stack: Vec<Partition> =
            hierarchy.levels.iter().rev().cloned().map(Partition::as_numbered).collect();
        let is_level = stack.iter().any(|level| level.count == count);
        let links = self.links().filter(|_| is_level || is_nested || count > MOST_CLUSTERS);
        self.at_count_of(count, links.map(Nested::new).as_ref(), &stack)
    }

    /// `count` communities from the `stack` of levels, or without `nested` from the points.
    fn at_count_of(
        &self,
        count: usize,
        nested: Option<&Nested>,
        stack: &[Partition],
    ) -> Communities {
        match nested {
            Some(nested) => self.with_marginals(&self.cut(nested, stack, count), None, stack),
            None => self.refined(self.clusters(count), stack),
        }
    }

    /// The nats that a partition saves in describing the edges and the covariates.
    fn saving(&self, nested: &Nested, partition: &Partition) -> f64 {
        let of_covariates =
            self.points.components.as_ref().map_or(0.0, |components| components.saving(partition));
        nested.saving(partition) + of_covariates
    }

    /// `count` groups from a `stack` of levels, the finest first: the nearest finer level merged, or else the
    /// finest split.
    fn cut(&self, nested: &Nested, stack: &[Partition], count: usize) -> Partition {
        match stack.iter().rfind(|level| level.count >= count) {
            Some(finer) => nested.merged_down(finer.clone(), count),
            None => self.split(
                &stack.first().cloned().unwrap_or_else(|| Partition::one(self.points.len())),
                count,
            ),
        }
    }
}

/// The level that the evidence favours over the broad `clusters`, if any. Among the levels of a true hierarchy the
/// description is always shortest at the finest, so the score of a count decides.
fn better_level(
    levels: &[&Partition],
    validity: &ValidityIndex,
    clusters: &Partition,
) -> Option<Partition> {
    let scored = levels.iter().map(|&level| (validity.score(level), level));
    let (score, best) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > validity.score(clusters)).then(|| best.clone())
}

/// The levels above and within the `favoured` one.
fn hierarchy_around(
    nested: &Nested,
    favoured: &Partition,
    finest: Option<&Partition>,
) -> Hierarchy {
    let has_parts = finest.is_some_and(|finest| finest.count > favoured.count);
    let is_searched = has_parts || favoured.assignments.len() <= MOST_SEARCHED_AGAIN;
    let search_within =
        || if is_searched { nested.within(favoured, finest).levels() } else { Vec::new() };
    let (above, within) = rayon::join(|| nested.levels_above(favoured), search_within);
    let from_coarsest =
        |levels: Vec<Level>| levels.into_iter().rev().map(|level| level.partition.assignments);
    let place = above.len();
    let levels =
        from_coarsest(above).chain([favoured.assignments.clone()]).chain(from_coarsest(within));
    Hierarchy { levels: levels.collect(), favoured: place }
}
