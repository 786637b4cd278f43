//! How many communities: a score for each count, and the counts that are about as good as the best.
//!
//! The score is how far apart the clusters lie, times how much of the network they explain. The
//! first favours few clusters and the second many, so their product has a peak where each is flat.

use super::points::Points;
use crate::analysis::kmeans::{self, Cloud, map_distances};
use crate::analysis::metrics::mean;
use crate::linalg::{Matrix, dot, squared_distance};
use crate::network::Graph;
use crate::random::{Purpose, stream, subset};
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
/// Levels that are named differ by this factor or more, so that each shows something new.
const LEVEL_RATIO: f64 = 1.3;
/// Each is clustered afresh for the report, and `calsm communities` gives any other.
const MOST_LEVELS: usize = 2;

/// How the number of communities was chosen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CountChoice {
    /// "clear" if no other count is good, "fair" if only nearby ones are, else "weak"; or "none"
    /// for a network without community structure.
    pub clarity: String,
    /// The count that came second.
    pub runner_up: Option<usize>,
    /// (count, mean silhouette) for each count tried.
    pub silhouettes: Vec<(usize, f64)>,
    /// (count, score) for each count tried: its silhouette times the share that it explains.
    #[serde(default)]
    pub scores: Vec<(usize, f64)>,
    /// Other good counts, ascending.
    #[serde(default)]
    pub levels: Vec<usize>,
}

impl CountChoice {
    pub(crate) fn no_structure() -> Self {
        Self { clarity: "none".into(), ..Self::default() }
    }

    /// The best few counts that lie well apart from `count` and from each other, good or not.
    pub(crate) fn alternatives(&self, count: usize) -> Vec<usize> {
        let mut ranked = self.scores.clone();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut chosen = vec![count];
        for (other, _) in ranked {
            let apart =
                |&taken: &usize| taken.max(other) as f64 >= LEVEL_RATIO * taken.min(other) as f64;
            if chosen.len() <= MOST_LEVELS && chosen.iter().all(apart) {
                chosen.push(other);
            }
        }
        chosen.remove(0);
        chosen.sort_unstable();
        chosen
    }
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

/// Newman's modularity, from the communities of the two ends of each edge in turn.
fn modularity(ends: &[u32]) -> f64 {
    let inside = ends.chunks(2).filter(|ends| ends[0] == ends[1]).count() as f64;
    let chance: f64 =
        super::sizes(ends).iter().map(|&size| (size as f64 / ends.len() as f64).powi(2)).sum();
    2.0 * inside / ends.len() as f64 - chance
}

/// Its like for groups that may link across: the share of the edges that would have to move, for the
/// communities of their two ends to be independent.
fn dependence(ends: &[u32]) -> f64 {
    let sizes = super::sizes(ends);
    let (count, total) = (sizes.len(), ends.len() as f64);
    let mut shares = vec![0.0; count * count];
    for (a, b) in ends.chunks(2).map(|ends| (ends[0] as usize, ends[1] as usize)) {
        shares[a * count + b] += 1.0 / total;
        shares[b * count + a] += 1.0 / total;
    }
    let excess = |(at, share): (usize, &f64)| {
        (share - (sizes[at / count] * sizes[at % count]) as f64 / (total * total)).max(0.0)
    };
    shares.iter().enumerate().map(excess).sum()
}

/// The share of the variance that lies between the clusters, beyond what chance would put there.
fn explained_variance(centred: &Matrix, assignments: &[u32], count: usize) -> f64 {
    let (centres, sizes) = kmeans::means(centred, assignments, count);
    let between =
        (0..count).map(|c| sizes[c] as f64 * f64::from(dot(centres.row(c), centres.row(c))));
    let chance = (count - 1) as f64 / (assignments.len() - 1) as f64;
    between.sum::<f64>() / centred.squared_norm().max(f64::MIN_POSITIVE) - chance
}

/// How well one count does.
struct Judged {
    count: usize,
    separation: f64,
    score: f64,
    tie_break: f64,
}

/// The best count from 2 to `most`. It takes no seed, which keeps the choice repeatable.
pub fn choose(
    points: &Points,
    graph: Option<&Graph>,
    most: usize,
    across: bool,
) -> (usize, CountChoice) {
    let rng = &mut stream(0, Purpose::Sample, 2);
    let sample = points.select(&subset(points.len(), SAMPLED_NODES.max(20 * most), rng));
    let components = sample.components.clone().map(Matrix::centred);
    let ends = graph.map(|graph| {
        let ends = graph
            .sample_edges(SAMPLED_EDGES, rng)
            .into_iter()
            .flat_map(|(i, j)| [i as usize, j as usize]);
        points.select(&ends.collect::<Vec<_>>())
    });
    let explained_links = if across { dependence } else { modularity };
    let judge = |count: usize| {
        let own = sample.for_count(count);
        let found = kmeans::finalists(&own, count, RESTARTS, 0).swap_remove(0);
        let assign = |points: &Matrix| Cloud::new(points).nearest(&found.centres).0;
        let assignments = assign(&own);
        let of_links =
            ends.as_ref().map_or(0.0, |ends| explained_links(&assign(&ends.for_count(count))));
        let of_covariates =
            components.as_ref().map_or(0.0, |own| explained_variance(own, &assignments, count));
        let separation = silhouette(&own, &assignments, count).max(0.0);
        let score = separation * (of_links + of_covariates).max(0.0);
        // Dependence rises with any split, so it cannot tell a true one.
        let tie_break = if ends.is_some() && !across { of_links } else { score };
        Judged { count, separation, score, tie_break }
    };
    let most = most.min(sample.len() / 3).max(2);
    let judged: Vec<Judged> = (2..most + 1).into_par_iter().with_max_len(1).map(judge).collect();
    let silhouettes = judged.iter().map(|own| (own.count, own.separation)).collect();
    let scores: Vec<_> = judged.iter().map(|own| (own.count, own.score)).collect();

    let best = scores.iter().map(|entry| entry.1).fold(0.0, f64::max);
    // A small cluster hardly moves the score, whether it is a community or only some nodes with odd
    // covariates. Modularity tells them apart, so it chooses within the first plateau.
    let is_tied = |own: &&Judged| own.score >= TIED * best;
    let first_plateau = judged.iter().skip_while(|own| !is_tied(own)).take_while(is_tied);
    let chosen = first_plateau.min_by(|a, b| b.tie_break.total_cmp(&a.tie_break));
    let count = chosen.map_or(2, |own| own.count);
    let good: Vec<usize> =
        judged.iter().filter(|own| own.score >= GOOD * best).map(|own| own.count).collect();
    let runner_up =
        scores.iter().filter(|entry| entry.0 != count).max_by(|a, b| a.1.total_cmp(&b.1));
    let mut choice = CountChoice {
        runner_up: runner_up.map(|entry| entry.0),
        silhouettes,
        scores,
        ..CountChoice::default()
    };
    choice.levels = choice.alternatives(count);
    choice.levels.retain(|level| good.contains(level));
    choice.clarity = match (good.len(), choice.levels.len()) {
        (1, _) => "clear",
        (_, 0) => "fair",
        _ => "weak",
    }
    .into();
    (count, choice)
}
