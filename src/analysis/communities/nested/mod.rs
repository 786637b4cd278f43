//! Groups, and groups of groups, for as long as each level shortens the description of what the one
//! below left unexplained (after Peixoto, 2014).

mod description;
mod quotient;
mod search;

use super::partition::Partition;
use crate::model::Observations;
use crate::random::{Purpose, stream};
use description::Description;
use quotient::Quotient;
use rayon::prelude::*;
use search::Search;
use std::sync::atomic::{AtomicBool, Ordering};

/// The nodes that the searches of one level take in all. A small network so gets several, and the best is kept.
const SEARCHED_NODES: usize = 4000;
const MOST_SEARCHES: usize = 8;

/// One level of a nested partition.
#[derive(Clone)]
pub struct Level {
    /// Of the nodes themselves.
    pub partition: Partition,
    /// The nats that it saves for each edge that the level below left unexplained.
    pub saving_an_edge: f64,
}

/// A network made ready for the search of its groups within some parents. The search takes no seed.
pub struct Nested {
    network: Quotient,
    parents: Partition,
    description: Description,
    /// Where the search of its lowest level begins, if not at single nodes.
    start: Option<Partition>,
}

impl Nested {
    pub fn new(observations: &Observations) -> Self {
        Self::of(Quotient::of(observations), Partition::one(observations.node_count()))
    }

    fn of(network: Quotient, parents: Partition) -> Self {
        let network = network.into_level(&parents);
        Self { description: Description::new(&network, &parents), network, parents, start: None }
    }

    /// The same network, to be searched within these groups. The search begins at their pieces of the `finest` level.
    pub fn within(&self, parents: &Partition, finest: Option<&Partition>) -> Self {
        Self {
            start: finest.map(|finest| finest.cut_by(parents)),
            ..Self::of(self.network.within(parents), parents.clone())
        }
    }

    /// The nats that a partition saves as the only level.
    pub fn saving(&self, partition: &Partition) -> f64 {
        self.description.saving(&self.network.groups(&partition.assignments, partition.count))
    }

    /// The best partition, if it is better than the parents are.
    fn lowest_level(&self, is_abandoned: &AtomicBool) -> Option<Level> {
        let n = self.network.len();
        let search = |number: usize| {
            let rng = &mut stream(0, Purpose::Clusters, number as u64);
            let mut search = Search { description: &self.description, rng, is_abandoned };
            let start = match &self.start {
                Some(start) if number == 0 => start.clone(),
                _ => Partition::singletons(n),
            };
            let partition = search.improve(&self.network, &self.parents, start);
            (self.saving(&partition), partition)
        };
        let searches: Vec<_> =
            (0..(SEARCHED_NODES / n).clamp(1, MOST_SEARCHES)).into_par_iter().map(search).collect();
        let (saving, partition) = searches.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_new = (self.parents.count + 1..n).contains(&partition.count);
        (is_new && saving > 0.0)
            .then(|| Level { partition, saving_an_edge: saving / self.description.edges() })
    }

    /// All the levels under the parents, the finest first.
    pub fn levels(&self) -> Vec<Level> {
        self.levels_until(&AtomicBool::new(false))
    }

    /// The same, unless the search `is_abandoned` meanwhile. It then ends soon, with none.
    pub fn levels_until(&self, is_abandoned: &AtomicBool) -> Vec<Level> {
        let Some(lowest) = self.lowest_level(is_abandoned) else { return Vec::new() };
        if is_abandoned.load(Ordering::Relaxed) {
            return Vec::new();
        }
        let higher = self.levels_above(&lowest.partition);
        [lowest].into_iter().chain(higher).collect()
    }

    /// The levels between a partition and the parents, the finest first.
    pub fn levels_above(&self, partition: &Partition) -> Vec<Level> {
        let groups = self.network.merged(&partition.assignments, partition.count);
        let of_nodes =
            |level: Level| Level { partition: partition.merged_by(&level.partition), ..level };
        Self::of(groups, self.parents.of_groups(partition))
            .levels()
            .into_iter()
            .map(of_nodes)
            .collect()
    }

    /// The partition with its groups merged until there are `count`.
    pub fn merged_down(&self, partition: Partition, count: usize) -> Partition {
        search::merge_down(&self.description, &self.network, partition, count)
    }
}
