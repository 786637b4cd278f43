//! Communities that link within: the broad groups of the points, or a level of the edges' own.

use super::clusters::Clusters;
use super::count::{CountChoice, FEWEST_GROUPS, ValidityIndex};
use super::nested::{Level, Nested};
use super::partition::Partition;
use super::{Clusterer, Communities, Hierarchy};
use crate::ablation::Rule;
use crate::config::Basis;
use crate::model::Observations;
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

/// An answer must tell most of what a rival does, or it would hide more structure than it shows.
pub const MOST: f64 = 0.5;
/// Where the edges are all the evidence, nothing speaks for a level that tells much less than the finest.
pub const NEARLY_ALL: f64 = 0.9;

/// The levels that the edges alone show. Their search needs no fit and takes one thread, so it can run beside one.
pub struct EdgeLevels {
    pub(super) nested: Nested,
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

    /// The finest first.
    pub(super) fn partitions(&self) -> Vec<Partition> {
        self.levels.iter().map(|level| level.partition.clone()).collect()
    }

    pub(super) fn finest(&self) -> Option<&Partition> {
        self.levels.first().map(|level| &level.partition)
    }

    /// The levels above and within the `favoured` one.
    pub(super) fn hierarchy_around(&self, favoured: &Partition) -> Hierarchy {
        let (nested, finest) = (&self.nested, self.finest());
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
}

/// One level of communities.
pub struct Chosen {
    pub communities: Communities,
    /// How the count was chosen, unless it was given.
    pub choice: Option<CountChoice>,
    /// Whether they are a level of the nested description, and not clusters of the positions.
    pub is_nested: bool,
    /// A partition of a far count that is about as good, if there is one.
    pub rival: Option<Partition>,
}

impl Clusterer<'_> {
    /// What the favoured level must save, if the edges have a true hierarchy. The description knows only groups that link
    /// within, so it has no say where unlike nodes link.
    fn enough_saving(&self, edges: &EdgeLevels, savings: &[f64]) -> Option<f64> {
        let has_say = !self.recipe.disassortative
            && self.sole_level(edges).is_none()
            && Rule::FineEnough.holds();
        let share = if self.recipe.basis == Basis::Links && Rule::FinerByLinks.holds() {
            NEARLY_ALL
        } else {
            MOST
        };
        savings.first().filter(|_| has_say).map(|finest| share * finest)
    }

    /// The fewest broad groups that save `enough`, which is any count if the best `clusters` do. None if no count does.
    fn fewest_groups(
        &self,
        validity: &ValidityIndex,
        clusters: &Clusters,
        nested: &Nested,
        enough: f64,
    ) -> Option<usize> {
        let own = self.saving(nested, &Partition::new(clusters.best.assignments.clone()));
        // Groups that save nothing are of a kind that the description does not know.
        if own <= 0.0 || own >= enough {
            return Some(FEWEST_GROUPS);
        }
        let counts: Vec<usize> =
            (clusters.best.centres.rows() + 1..=validity.most_groups()).collect();
        let is_short =
            |&count: &usize| self.saving(nested, &validity.partition(&self.points, count)) < enough;
        counts.get(counts.partition_point(is_short)).copied()
    }

    /// The broad groups or a level of the edges' own, whichever the evidence favours.
    pub(super) fn favoured(&self, edges: Option<&EdgeLevels>) -> Chosen {
        let validity = ValidityIndex::new(&self.points, self.links(), self.recipe.disassortative);
        let (mut count, mut choice) = validity.choose(FEWEST_GROUPS);
        let (mut clusters, stack) =
            (self.clusters(count), edges.map_or(Vec::new(), EdgeLevels::partitions));
        // Clusters that are not to be refined leave nothing to weigh.
        let Some(edges) = edges.filter(|_| self.recipe.refine) else {
            let broad = Chosen {
                communities: self.refined(clusters, &stack),
                choice: Some(choice),
                is_nested: false,
                rival: None,
            };
            return self.with_rival(broad, &validity, FEWEST_GROUPS, &[], edges);
        };
        let savings: Vec<f64> =
            stack.par_iter().map(|level| self.saving(&edges.nested, level)).collect();
        let enough = self.enough_saving(edges, &savings);
        let eligible: Vec<&Partition> = stack
            .iter()
            .zip(&savings)
            .filter(|own| Some(*own.1) >= enough)
            .map(|own| own.0)
            .collect();
        let of_level = |level: &Partition, choice: CountChoice| Chosen {
            communities: self.with_marginals(level, None, &stack),
            choice: Some(CountChoice { clarity: "clear".into(), runner_up: None, ..choice }),
            is_nested: true,
            rival: None,
        };
        let fewest = enough.map_or(Some(FEWEST_GROUPS), |enough| {
            self.fewest_groups(&validity, &clusters, &edges.nested, enough)
        });
        if let (None, Some(coarsest)) = (fewest, eligible.last()) {
            return of_level(coarsest, choice);
        }
        let fewest = fewest.unwrap_or(FEWEST_GROUPS);
        if fewest > FEWEST_GROUPS {
            (count, choice) = validity.choose(fewest);
            clusters = self.clusters(count);
        }
        let broad = self.refined(clusters, &stack);
        let better = match self.sole_level(edges) {
            // Groups with nothing above them are all the structure that there is.
            Some(sole) if savings[0] >= self.saving(&edges.nested, &broad.partition()) => {
                return of_level(sole, choice);
            }
            Some(_) => None,
            None => better_level(&eligible, &validity, &broad.partition()),
        };
        let chosen = match better {
            Some(level) => of_level(level, choice),
            None => {
                Chosen { communities: broad, choice: Some(choice), is_nested: false, rival: None }
            }
        };
        self.with_rival(chosen, &validity, fewest, &eligible, Some(edges))
    }

    /// The choice is weak if a far count scores about as well, and has a description that is no longer.
    fn with_rival(
        &self,
        mut chosen: Chosen,
        validity: &ValidityIndex,
        fewest: usize,
        levels: &[&Partition],
        edges: Option<&EdgeLevels>,
    ) -> Chosen {
        // The description has no say where unlike nodes link.
        let nested = edges.map(|edges| &edges.nested).filter(|_| !self.recipe.disassortative);
        let (own, saving) = (chosen.communities.partition(), |partition: &Partition| {
            nested.map(|nested| self.saving(nested, partition))
        });
        let least = saving(&own);
        chosen.rival = validity
            .far_rivals(&self.points, &own, fewest, levels)
            .find(|rival| saving(rival) >= least);
        if let Some((rival, choice)) = chosen.rival.as_ref().zip(chosen.choice.as_mut()) {
            (choice.clarity, choice.runner_up) = ("weak".into(), Some(rival.count));
        }
        chosen
    }

    /// The finest level, if the edges between its groups are all but random. The description knows only groups that
    /// link within, so it cannot say that where unlike nodes link.
    fn sole_level<'l>(&self, edges: &'l EdgeLevels) -> Option<&'l Partition> {
        let levels = &edges.levels;
        let is_slight =
            |level: &Level| level.saving_an_edge < SLIGHT_SAVING * levels[0].saving_an_edge;
        let is_sole = Rule::SoleLevel.holds()
            && !self.recipe.disassortative
            && levels.get(1).is_none_or(is_slight);
        edges.finest().filter(|_| is_sole)
    }

    /// `count` communities. The clusters of the points give way to a level of the `hierarchy` that has so many, or to a
    /// cut of a sole level, if that is better.
    pub(super) fn at_count(
        &self,
        count: usize,
        edges: Option<&EdgeLevels>,
        hierarchy: &[Vec<u32>],
    ) -> Chosen {
        let stack = edges.map_or(Vec::new(), EdgeLevels::partitions);
        let of_clusters =
            |communities| Chosen { communities, choice: None, is_nested: false, rival: None };
        let of_level = |level: &Partition| Chosen {
            communities: self.with_marginals(level, None, &stack),
            choice: None,
            is_nested: true,
            rival: None,
        };
        let edges = match edges {
            Some(edges) if count > MOST_CLUSTERS => {
                return of_level(&self.cut(&edges.nested, &stack, count));
            }
            Some(edges) if self.recipe.refine => edges,
            _ => return of_clusters(self.refined(self.clusters(count), &stack)),
        };
        let clusters = self.refined(self.clusters(count), &stack);
        let (own, sole) = (clusters.partition(), self.sole_level(edges));
        let levels =
            hierarchy.iter().cloned().map(Partition::as_numbered).chain(stack.iter().cloned());
        let rivals = sole
            .map(|_| self.cut(&edges.nested, &stack, count))
            .into_iter()
            .chain(levels.filter(|level| level.count == count));
        let best = rivals
            .map(|level| (self.saving(&edges.nested, &level), level))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        // The description alone decides where edges that link within are all the evidence, or have just one level.
        let scores_better = |level: &Partition| {
            let is_decided = sole.is_some()
                || (self.recipe.basis == Basis::Links && !self.recipe.disassortative);
            let validity =
                || ValidityIndex::new(&self.points, self.links(), self.recipe.disassortative);
            is_decided || better_level(&[level], &validity(), &own).is_some()
        };
        match best.filter(|(saving, level)| {
            *saving >= self.saving(&edges.nested, &own) && scores_better(level)
        }) {
            Some((_, level)) => of_level(&level),
            None => of_clusters(clusters),
        }
    }

    /// The nats that a partition saves in describing the edges and the covariates.
    fn saving(&self, nested: &Nested, partition: &Partition) -> f64 {
        nested.saving(partition) + self.saving_of_covariates(partition)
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
fn better_level<'l>(
    levels: &[&'l Partition],
    validity: &ValidityIndex,
    clusters: &Partition,
) -> Option<&'l Partition> {
    let scored = levels.iter().map(|&level| (validity.score(level), level));
    let (score, best) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > validity.score(clusters)).then_some(best)
}
