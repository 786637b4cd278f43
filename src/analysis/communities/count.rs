//! How many communities: a score for each count, and the counts that are about as good as the best.
//!
//! The score is how far apart the clusters lie, times how much of the network they explain. The
//! first favours few clusters and the second many, so their product has a peak where each is flat.

use super::partition::Partition;
use super::points::Points;
use crate::ablation::Rule;
use crate::analysis::kmeans::{self, Cloud, map_distances};
use crate::analysis::metrics::mean;
use crate::linalg::{Matrix, dot, squared_distance};
use crate::model::{Channel, Observations};
use crate::random::{Purpose, Stream, stream, subset};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The nodes and edges on which the counts are compared.
const SAMPLED_NODES: usize = 3000;
const SAMPLED_EDGES: usize = 4000;
const RESTARTS: usize = 5;
/// Scores within this share of the best differ by less than two seeds do, so they are tied.
const TIED: f64 = 0.95;
/// A count with this share of the best score is a good level too.
const GOOD: f64 = 0.9;
/// The broad groups that are sought among the points. The nested description finds any more.
const MOST_BROAD_GROUPS: usize = 20;
pub const FEWEST_GROUPS: usize = 2;
/// A silhouette means little with fewer nodes than this to a group.
const NODES_A_GROUP: usize = 3;
/// A good count makes the choice weak if it differs from the chosen one by this factor or more.
const FAR: f64 = 1.3;

/// How the number of communities was chosen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CountChoice {
    /// "clear" if no other count is good, "weak" if a far one is as good by every measure, else "fair"; or "none"
    /// for a network without community structure.
    pub clarity: String,
    /// The count that came second.
    pub runner_up: Option<usize>,
    /// (count, mean silhouette) for each count tried.
    pub silhouettes: Vec<(usize, f64)>,
    /// (count, score) for each count tried: its silhouette times the share that it explains.
    #[serde(default)]
    pub scores: Vec<(usize, f64)>,
    /// The counts of the other levels, ascending.
    #[serde(default)]
    pub levels: Vec<usize>,
}

impl CountChoice {
    pub(crate) fn no_structure() -> Self {
        Self { clarity: "none".into(), ..Self::default() }
    }
}

pub fn are_far(count: usize, other: usize) -> bool {
    other.max(count) as f64 >= FAR * other.min(count) as f64
}

/// The mean silhouette, with root mean square distances to each cluster, which need no pairs.
fn silhouette(points: &Matrix, assignments: &[u32], count: usize) -> f64 {
    let (centres, sizes) = kmeans::means(points, assignments, count);
    let mut spreads = vec![0.0; count];
    for (i, &c) in assignments.iter().enumerate() {
        spreads[c as usize] +=
            squared_distance(points.row(i), centres.row(c as usize)) / sizes[c as usize] as f32;
    }
    mean(&map_distances(points, &centres, |i, distances| {
        let own = assignments[i] as usize;
        let size = sizes[own] as f32;
        let others =
            (0..count).filter(|&c| c != own && sizes[c] > 0).map(|c| distances[c] + spreads[c]);
        let within = ((distances[own] + spreads[own]) * size / (size - 1.0)).sqrt();
        let between = others.fold(f32::INFINITY, f32::min).sqrt();
        let score = (between - within) / between.max(within);
        if size > 1.0 && score.is_finite() { score.into() } else { 0.0 }
    }))
}

/// A sample of one channel's edges.
struct Edges {
    /// The two ends of each in turn, and their points.
    ends: Vec<usize>,
    points: Points,
    values: Vec<f32>,
    is_flow: bool,
    /// Whether the members of a group are tied to each other.
    is_assortative: bool,
    share: f64,
}

impl Edges {
    fn sample(
        Channel { modularity, share }: Channel,
        points: &Points,
        disassortative: bool,
        rng: &mut Stream,
    ) -> Self {
        let (offsets, others, values) = modularity.observed.parts();
        let entries = subset(others.len(), SAMPLED_EDGES, rng);
        let ends_of = |&at: &usize| {
            [offsets.partition_point(|&first| first as usize <= at) - 1, others[at] as usize]
        };
        let ends: Vec<usize> = entries.iter().flat_map(ends_of).collect();
        Self {
            points: points.select(&ends),
            ends,
            values: entries.iter().map(|&at| values[at]).collect(),
            is_flow: modularity.is_flow,
            is_assortative: !(disassortative || modularity.is_flow),
            share: share.into(),
        }
    }

    /// The share of their values that lies where the groups of their ends put it, beyond what each group's
    /// total would. Within groups that is Newman's modularity. Else any two groups may have an excess.
    fn explained(&self, groups: &[u32], count: usize) -> f64 {
        let whole = 2.0 * self.values.iter().map(|value| f64::from(value.abs())).sum::<f64>();
        let back = if self.is_flow { -1.0 } else { 1.0 };
        let (mut shares, mut totals, mut cells) =
            (vec![0.0; count], vec![0.0; count], vec![0.0; count * count]);
        for (ends, &value) in groups.chunks(2).zip(&self.values) {
            let (a, b, value) = (ends[0] as usize, ends[1] as usize, f64::from(value) / whole);
            for (own, other, value) in [(a, b, value), (b, a, back * value)] {
                shares[own] += value.abs();
                totals[own] += value;
                cells[own * count + other] += value;
            }
        }
        let total: f64 = totals.iter().sum();
        let excess = |a: usize, b: usize| {
            cells[a * count + b]
                - totals[a] * shares[b]
                - shares[a] * (back * totals[b] - total * shares[b])
        };
        if self.is_assortative {
            return (0..count).map(|a| excess(a, a)).sum();
        }
        (0..count * count).map(|at| excess(at / count, at % count).max(0.0)).sum()
    }
}

/// The share of the variance that lies between the clusters, beyond what chance would put there.
fn explained_variance(centred: &Matrix, assignments: &[u32], count: usize) -> f64 {
    let (centres, sizes) = kmeans::means(centred, assignments, count);
    let between =
        (0..count).map(|c| sizes[c] as f64 * f64::from(dot(centres.row(c), centres.row(c))));
    let chance = (count - 1) as f64 / (assignments.len() - 1) as f64;
    between.sum::<f64>() / centred.squared_norm().max(f64::MIN_POSITIVE) - chance
}

/// How well one partition does.
struct Scored {
    count: usize,
    separation: f64,
    score: f64,
    tie_break: f64,
}

/// A score of partitions, on a sample of the nodes and of the edges. It takes no seed, which keeps the choice
/// repeatable.
pub struct ValidityIndex {
    nodes: Vec<usize>,
    sample: Points,
    /// The sample's components, centred.
    components: Option<Matrix>,
    edges: Vec<Edges>,
    /// For each count from the fewest, how its clusters do, and their centres.
    scored: Vec<Scored>,
    centres: Vec<Matrix>,
}

impl ValidityIndex {
    pub fn new(points: &Points, links: Option<&Observations>, disassortative: bool) -> Self {
        let rng = &mut stream(0, Purpose::Sample, 2);
        let nodes = subset(points.len(), SAMPLED_NODES, rng);
        let channels = links.into_iter().flat_map(Observations::channels);
        let edges =
            channels.map(|channel| Edges::sample(channel, points, disassortative, rng)).collect();
        let sample = points.select(&nodes);
        let most = MOST_BROAD_GROUPS.min(nodes.len() / NODES_A_GROUP).max(FEWEST_GROUPS);
        let validity = Self {
            components: sample.components.as_ref().map(|own| own.values.clone().centred()),
            sample,
            nodes,
            edges,
            scored: Vec::new(),
            centres: Vec::new(),
        };
        let counts = (FEWEST_GROUPS..most + 1).into_par_iter().with_max_len(1);
        let (scored, centres) = counts.map(|count| validity.score_clusters(count)).unzip();
        Self { scored, centres, ..validity }
    }

    pub fn most_groups(&self) -> usize {
        FEWEST_GROUPS + self.scored.len() - 1
    }

    /// All the `points`, each with the nearest centre of the sample's `count` clusters.
    pub fn partition(&self, points: &Points, count: usize) -> Partition {
        let centres = &self.centres[count - FEWEST_GROUPS];
        Partition::new(Cloud::new(&points.for_count(count)).nearest(centres).0)
    }

    /// `assignments` are those of the sampled nodes, whose points are `own`.
    fn evaluate(
        &self,
        own: &Matrix,
        count: usize,
        assignments: &[u32],
        of_ends: impl Fn(&Edges) -> Vec<u32>,
    ) -> Scored {
        let (mut of_links, mut modularity) = (0.0, None);
        for edges in &self.edges {
            let explained = edges.share * edges.explained(&of_ends(edges), count);
            of_links += explained;
            if edges.is_assortative {
                *modularity.get_or_insert(0.0) += explained;
            }
        }
        let of_covariates =
            self.components.as_ref().map_or(0.0, |own| explained_variance(own, assignments, count));
        let separation = silhouette(own, assignments, count).max(0.0);
        let score = separation * (of_links + of_covariates).max(0.0);
        // Any other excess rises with any split, so it cannot tell a true one.
        let tie_break = modularity.filter(|_| Rule::ModularityBreaksTies.holds()).unwrap_or(score);
        Scored { count, separation, score, tie_break }
    }

    fn score_clusters(&self, count: usize) -> (Scored, Matrix) {
        let own = self.sample.for_count(count);
        let found = kmeans::finalists(&own, count, RESTARTS, 0).swap_remove(0);
        let assign = |points: &Matrix| Cloud::new(points).nearest(&found.centres).0;
        let scored = self
            .evaluate(&own, count, &assign(&own), |edges| assign(&edges.points.for_count(count)));
        (scored, found.centres)
    }

    /// The score of any partition. One with more groups than the sample could show has none.
    pub fn score(&self, partition: &Partition) -> f64 {
        let of =
            |nodes: &[usize]| nodes.iter().map(|&i| partition.assignments[i]).collect::<Vec<u32>>();
        if partition.count > self.nodes.len() / NODES_A_GROUP {
            return 0.0;
        }

        self.evaluate(
            &self.sample.for_count(partition.count),
            partition.count,
            &of(&self.nodes),
            |edges| of(&edges.ends),
        )
        .score
    }

    /// The partitions whose counts are far from the `chosen` one's and that score about as well, the best first: of the
    /// broad groups from `fewest` up, and of these `levels`.
    pub fn far_rivals<'a>(
        &'a self,
        points: &'a Points,
        chosen: &Partition,
        fewest: usize,
        levels: &[&'a Partition],
    ) -> impl Iterator<Item = Partition> + use<'a> {
        let broad =
            self.scored[fewest - FEWEST_GROUPS..].iter().map(|own| (own.score, own.count, None));
        let all =
            broad.chain(levels.iter().map(|&level| (self.score(level), level.count, Some(level))));
        let least = GOOD * self.score(chosen);
        let mut good: Vec<_> =
            all.filter(|own| are_far(own.1, chosen.count) && own.0 > least).collect();
        good.sort_by(|a, b| b.0.total_cmp(&a.0));
        good.into_iter().map(|(_, count, level)| {
            level.cloned().unwrap_or_else(|| self.partition(points, count))
        })
    }

    /// The best count of broad groups, from `fewest` up.
    pub fn choose(&self, fewest: usize) -> (usize, CountChoice) {
        let scored = &self.scored[fewest - FEWEST_GROUPS..];
        let silhouettes = scored.iter().map(|own| (own.count, own.separation)).collect();
        let scores: Vec<_> = scored.iter().map(|own| (own.count, own.score)).collect();

        let best = scores.iter().map(|entry| entry.1).fold(0.0, f64::max);
        // A small cluster hardly moves the score, whether it is a community or only some nodes with odd
        // covariates. Modularity tells them apart, so it chooses within the first plateau.
        let is_tied = |own: &Scored| own.score >= TIED * best;
        let first_plateau = scored
            .iter()
            .skip_while(|own| !is_tied(own))
            .take_while(|own| is_tied(own) || !Rule::FirstPlateau.holds())
            .filter(|own| is_tied(own));
        let chosen = first_plateau.min_by(|a, b| b.tie_break.total_cmp(&a.tie_break));
        let count = chosen.map_or(fewest, |own| own.count);
        let good: Vec<usize> =
            scored.iter().filter(|own| own.score >= GOOD * best).map(|own| own.count).collect();
        let runner_up =
            scores.iter().filter(|entry| entry.0 != count).max_by(|a, b| a.1.total_cmp(&b.1));
        let clarity = if good.len() == 1 { "clear" } else { "fair" };
        (
            count,
            CountChoice {
                clarity: clarity.into(),
                runner_up: runner_up.map(|entry| entry.0),
                silhouettes,
                scores,
                levels: Vec::new(),
            },
        )
    }
}
