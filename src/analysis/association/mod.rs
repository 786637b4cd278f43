//! Which covariates are related to the network: a permutation test of Moran's I.
//!
//! A covariate is related if tied nodes are more alike in it, or less, than chance would have them, in any
//! relation. Each is permuted many times among the nodes that have it, and the strongest
//! association of any covariate in a permutation sets the critical value (Westfall and Young's max-T). The test uses neither
//! the fit nor the seed.

mod moran;
mod probes;
#[cfg(test)]
mod tests;

use crate::linalg::Sparse;
use crate::model::Observations;
use crate::random::{Purpose, stream};
use crate::scaling::Presence;
use moran::Permutable;
use probes::Probe;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Covariates of pure noise pass the critical value once in so many times. That is half of the 5% that we state, and leaves
/// room for noise that stands beside real effects.
const ONE_IN: usize = 40;
/// What passes beyond the degrees is called communities though the edges show none, and strata hold the degrees only roughly.
/// So that test has so many times the critical value, which normal scores pass about a tenth as often.
const STRICTER: f32 = 1.25;
/// Where permutations are cheap there are up to so many times more of them, which steadies the critical value at the same rate.
const MOST_ROUNDS: usize = 10;
/// The covariate entries at the ends of edges that all the rounds may come to.
const ENTRIES_FOR_ROUNDS: usize = 180_000;
/// The covariate entries that one permutation visits in the direct probes. Past it, the pairs are sampled.
const MOST_ENTRIES: usize = 1_000_000;
/// The fewest pairs that a probe samples, however long the rows, and the most, however short.
const SAMPLED_PAIRS: [usize; 2] = [4000, 250_000];

/// Normal scores of association, and the critical value that chance sets for their size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Association {
    /// For each covariate: positive where linked nodes are alike.
    pub parts: Vec<f32>,
    /// For each group of covariates that was tested as a whole.
    pub wholes: Vec<f32>,
    /// For all the covariates together.
    pub total: f32,
    #[serde(alias = "bar")]
    pub critical_value: f32,
}

/// What a test asks.
#[derive(Clone, Copy, Default)]
pub struct Question {
    /// Whether unlike nodes may link.
    pub disassortative: bool,
    /// Whether only what the degrees do not explain is to count.
    pub given_degrees: bool,
}

/// What one probe finds in one permutation.
struct Outcome {
    /// Each covariate's score, or in a random permutation only the largest.
    parts: Vec<f32>,
    /// The sum of the products of each group, and then of all.
    sums: Vec<f64>,
}

fn largest(scores: &[f32]) -> f32 {
    scores.iter().fold(0.0, |largest, score| largest.max(score.abs()))
}

/// Each probe's outcome. Permutation 0 is the covariates as they were given.
fn outcomes(
    blocks: &[Permutable],
    width: usize,
    groups: &[Range<usize>],
    probes: usize,
    number: usize,
) -> Vec<Outcome> {
    let rng = &mut stream(0, Purpose::Permutation, number as u64);
    let mut found = vec![(vec![0.0; width], vec![0.0; width]); probes];
    for block in blocks {
        let rows = block.rows((number > 0).then_some(&mut *rng));
        for (probe, (scores, sums)) in found.iter_mut().enumerate() {
            for (column, score, sum) in block.scores(probe, &rows) {
                scores[column] = score;
                sums[column] = sum;
            }
        }
    }
    let outcome = |(scores, sums): (Vec<f32>, Vec<f64>)| {
        let wholes = groups.iter().map(|group| &sums[group.clone()]).chain([&sums[..]]);
        Outcome {
            parts: if number == 0 { scores } else { vec![largest(&scores)] },
            sums: wholes.map(|sums| sums.iter().sum()).collect(),
        }
    };
    found.into_iter().map(outcome).collect()
}

/// Of each probe's scores, the largest in size, with the sign that the strongest direct probe gives it.
fn strongest(probes: &[Probe], scores: &[Vec<f32>]) -> Vec<f32> {
    let of = |k: usize| {
        let all = probes.iter().zip(scores).map(|(probe, scores)| (probe.is_direct, scores[k]));
        let direct = all.clone().filter(|own| own.0).map(|own| own.1);
        let sign = direct.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        let best = all.map(|own| own.1).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        if sign == 0.0 { best } else { best.copysign(sign) }
    };
    (0..scores[0].len()).map(of).collect()
}

impl Association {
    /// `presence` says which nodes have which columns of `z`. `groups` are runs of columns to test as
    /// wholes too, such as the indicators of one category.
    pub fn test(
        observations: &Observations,
        z: &Sparse,
        presence: &[Presence],
        groups: &[Range<usize>],
        question: Question,
    ) -> Self {
        let pairs = MOST_ENTRIES * z.rows() / z.nnz().max(1) / observations.relations.len();
        let probes =
            probes::all(observations, pairs.clamp(SAMPLED_PAIRS[0], SAMPLED_PAIRS[1]), question);
        let given_degrees = question.given_degrees.then(|| observations.ties.graph());
        let blocks: Vec<Permutable> =
            presence.iter().map(|own| Permutable::new(z, own, &probes, given_degrees)).collect();
        let entries = observations.ties.edge_count() * z.nnz() / z.rows();
        let rounds = (ENTRIES_FOR_ROUNDS / entries.max(1)).clamp(1, MOST_ROUNDS);
        let random_permutations = rounds * ONE_IN - 1;
        let permutations: Vec<Vec<Outcome>> = (0..=random_permutations)
            .into_par_iter()
            .map(|number| outcomes(&blocks, z.cols(), groups, probes.len(), number))
            .collect();

        // A whole has no simple variance, so each permutation's sum is measured against the other permutations'.
        let total_squares = |probe: usize| -> Vec<f64> {
            (0..=groups.len())
                .map(|group| {
                    permutations
                        .iter()
                        .map(|permutation| permutation[probe].sums[group].powi(2))
                        .sum()
                })
                .collect()
        };
        let total_squares: Vec<Vec<f64>> = (0..probes.len()).map(total_squares).collect();
        let scores = |number: usize, probe: usize| -> Vec<f32> {
            let whole = |group: usize| {
                let own = permutations[number][probe].sums[group];
                let others = (total_squares[probe][group] - own * own).max(0.0);
                (own / (others / random_permutations as f64).sqrt().max(1e-9)) as f32
            };
            permutations[number][probe]
                .parts
                .iter()
                .copied()
                .chain((0..=groups.len()).map(whole))
                .collect()
        };
        let of_permutation = |number: usize| -> Vec<Vec<f32>> {
            (0..probes.len()).map(|probe| scores(number, probe)).collect()
        };
        let mut by_chance: Vec<f32> = (1..=random_permutations)
            .map(|number| largest(&of_permutation(number).concat()))
            .collect();
        by_chance.sort_by(|a, b| b.total_cmp(a));
        let critical_value =
            by_chance[rounds - 1] * if question.given_degrees { STRICTER } else { 1.0 };
        let mut parts = strongest(&probes, &of_permutation(0));
        let mut wholes = parts.split_off(z.cols());
        let total = wholes.pop().unwrap_or_default();
        Self { parts, wholes, total, critical_value }
    }

    pub fn passes(&self, score: f32) -> bool {
        // A tie with a permutation, as on a complete graph, may differ from it by rounding.
        score.abs() > self.critical_value * 1.001 && score.abs() > 1.0
    }

    /// Whether any covariate, any group, or all of them together, are related to the network.
    pub fn related(&self) -> bool {
        self.parts.iter().chain(&self.wholes).chain([&self.total]).any(|&score| self.passes(score))
    }
}
