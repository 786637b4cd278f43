//! Which covariates are related to the network: a permutation test of Moran's I.
//!
//! A covariate is related if linked nodes are more alike in it, or less, than chance would have them.
//! The covariates are dealt out to the nodes at random many times, and the strongest association of
//! any of them in any deal is the bar (Westfall and Young's max-T). The test uses neither the fit
//! nor the seed.

use crate::linalg::Sparse;
use crate::network::{Graph, Sides};
use crate::random::{Purpose, stream};
use rand::seq::{IndexedRandom, SliceRandom};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Covariates of pure noise beat all of these once in 40 times. That is half of the 5% that we
/// state, and leaves room for noise that stands beside real effects.
const DEALS: usize = 39;
/// The covariate entries that one deal visits. Past it, the edges are sampled.
const MOST_ENTRIES: usize = 1_000_000;
/// The fewest edges that are sampled, however long the rows.
const FEWEST_EDGES: usize = 4000;

/// Normal scores of association, and the bar that chance sets for their size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Association {
    /// For each covariate: positive where linked nodes are alike.
    pub parts: Vec<f32>,
    /// For each group of covariates that was tested as a whole.
    pub wholes: Vec<f32>,
    /// For all the covariates together.
    pub total: f32,
    pub bar: f32,
}

/// A column's mean, and its second and third moments about the mean.
#[derive(Clone, Copy, Default)]
struct Moments {
    mean: f64,
    variance: f64,
    third: f64,
}

fn moments(z: &Sparse) -> Vec<Moments> {
    let mut sums = vec![[0.0; 3]; z.cols()];
    for (k, x) in (0..z.rows()).flat_map(|i| z.row(i)) {
        let x = f64::from(x);
        sums[k] = [sums[k][0] + x, sums[k][1] + x * x, sums[k][2] + x * x * x];
    }
    let central = |sums: [f64; 3]| {
        let [mean, squares, cubes] = sums.map(|sum| sum / z.rows() as f64);
        let variance = squares - mean * mean;
        Moments {
            mean,
            // What is left of a constant column is rounding.
            variance: if variance > 1e-6 * squares { variance } else { 0.0 },
            third: cubes - 3.0 * mean * squares + 2.0 * mean.powi(3),
        }
    };
    sums.into_iter().map(central).collect()
}

/// For each column, the sum over `pairs` of the product of its two centred values, when node i is
/// dealt the row `rows[i]`. The pairs are in order of their first node.
fn products(z: &Sparse, moments: &[Moments], pairs: &[(u32, u32)], rows: &[u32]) -> Vec<f64> {
    let mut centred: Vec<f32> = moments.iter().map(|moments| -moments.mean as f32).collect();
    let baseline = centred.clone();
    let mut sums = vec![0.0f64; z.cols()];
    for own in pairs.chunk_by(|a, b| a.0 == b.0) {
        let row = z.row(rows[own[0].0 as usize] as usize);
        for (k, x) in row.clone() {
            centred[k] += x;
            sums[k] += f64::from(own.len() as f32 * x * baseline[k]);
        }
        for &(_, j) in own {
            z.row(rows[j as usize] as usize)
                .for_each(|(k, x)| sums[k] += f64::from(x * centred[k]));
        }
        row.for_each(|(k, _)| centred[k] = baseline[k]);
    }
    let count = pairs.len() as f64;
    // Drawn without replacement, two values have a slightly negative covariance.
    let excess =
        |moments: &Moments| moments.mean.powi(2) + moments.variance / (z.rows() - 1).max(1) as f64;
    sums.iter().zip(moments).map(|(sum, moments)| sum + count * excess(moments)).collect()
}

/// A sum of `count` products as a normal score. A rare word's sum is nearly a Poisson count, so this
/// is the signed root of the deviance of the Poisson law with the same skewness.
fn normal_score(sum: f64, count: f64, moments: Moments) -> f64 {
    if moments.variance == 0.0 || count == 0.0 {
        return 0.0;
    }
    let standard = sum / (moments.variance * count.sqrt());
    let skewness = moments.third.powi(2) / moments.variance.powi(3) / count.sqrt();
    if skewness < 1e-4 {
        return standard;
    }
    let expected = skewness.powi(-2);
    let seen = (expected + standard / skewness).max(1e-9 * expected);
    let deviance = 2.0 * (seen * (seen / expected).ln() - (seen - expected));
    deviance.max(0.0).sqrt().copysign(standard)
}

/// For each edge of each of these nodes, the node and a random other end of that neighbour's edges.
fn two_steps(graph: &Graph, nodes: impl Iterator<Item = u32>) -> Vec<(u32, u32)> {
    let rng = &mut stream(0, Purpose::Deal, 0);
    let edges = nodes.flat_map(|i| graph.neighbours(i as usize).iter().map(move |&k| (i, k)));
    edges.filter_map(|(i, k)| Some((i, *graph.neighbours(k as usize).choose(rng)?))).collect()
}

impl Association {
    /// `groups` are runs of columns to test as wholes too, such as the indicators of one category.
    pub fn test(graph: &Graph, z: &Sparse, groups: &[Range<usize>]) -> Self {
        let most = (MOST_ENTRIES * z.rows() / z.nnz().max(1)).clamp(FEWEST_EDGES, MOST_ENTRIES / 4);
        let pairs = graph.sample_edges(most, &mut stream(0, Purpose::Deal, 0));
        let moments = moments(z);

        // Deal 0 is the covariates as they were given.
        let deal = |number: usize| {
            let mut rows: Vec<u32> = (0..z.rows() as u32).collect();
            if number > 0 {
                rows.shuffle(&mut stream(0, Purpose::Deal, number as u64));
            }
            let sums = products(z, &moments, &pairs, &rows);
            let score = |(&sum, &moments)| normal_score(sum, pairs.len() as f64, moments) as f32;
            let mut parts: Vec<f32> = sums.iter().zip(&moments).map(score).collect();
            if number > 0 {
                parts = vec![largest(&parts)];
            }
            let wholes = groups.iter().map(|group| &sums[group.clone()]).chain([&sums[..]]);
            (parts, wholes.map(|sums| sums.iter().sum()).collect::<Vec<f64>>())
        };
        let (mut parts, sums): (Vec<_>, Vec<_>) = (0..=DEALS).into_par_iter().map(deal).unzip();

        // A whole has no simple variance, so each deal's sum is measured against the other deals'.
        let wholes = |number: usize| -> Vec<f32> {
            let score = |group: usize| {
                let others = (0..=DEALS).filter(|&other| other != number);
                let squares: f64 = others.map(|other| sums[other][group].powi(2)).sum();
                (sums[number][group] / (squares / DEALS as f64).sqrt().max(1e-9)) as f32
            };
            (0..=groups.len()).map(score).collect()
        };
        let strongest = |number: usize| largest(&parts[number]).max(largest(&wholes(number)));
        let bar = (1..=DEALS).map(strongest).fold(0.0, f32::max);
        let mut wholes = wholes(0);
        let total = wholes.pop().unwrap_or_default();
        Self { parts: parts.swap_remove(0), wholes, total, bar }
    }

    /// Where groups link across, a covariate shows far better among nodes that share a neighbour. So this
    /// tests those pairs too, and keeps each covariate's stronger score, with the sign that the edges give it.
    pub fn test_across(graph: &Graph, z: &Sparse, groups: &[Range<usize>]) -> Self {
        let nodes = graph.node_count();
        let mut found = Self::test(graph, z, groups);
        let other =
            Self::test(&Graph::from_pairs(nodes, two_steps(graph, 0..nodes as u32)), z, groups);
        let scale = found.bar / other.bar.max(1.0);
        let own = found.parts.iter_mut().chain(&mut found.wholes).chain([&mut found.total]);
        for (score, other) in own.zip(other.parts.iter().chain(&other.wholes).chain([&other.total]))
        {
            *score = score.abs().max(other * scale).copysign(*score);
        }
        found
    }

    /// The test on each side of a two-mode network, among nodes that share a neighbour. The first
    /// `first_width` columns, and the groups among them, are the first side's.
    pub fn test_sides(
        graph: &Graph,
        sides: &Sides,
        z: &Sparse,
        first_width: usize,
        groups: &[Range<usize>],
    ) -> Self {
        let mut all = Self { parts: Vec::new(), wholes: Vec::new(), total: 0.0, bar: 0.0 };
        for (side, columns) in [0..first_width, first_width..z.cols()]
            .into_iter()
            .enumerate()
            .filter(|side| !side.1.is_empty())
        {
            let mut own = Sparse::empty(0, columns.len());
            for &i in sides.members(side) {
                own.push_row(z.row(i as usize).map(|(k, x)| (k - columns.start, x)));
            }
            let rank = |i: u32| sides.rank(i as usize) as u32;
            let pairs = two_steps(graph, sides.members(side).iter().copied())
                .into_iter()
                .map(|(i, j)| (rank(i), rank(j)));
            let groups = groups.iter().filter(|group| columns.contains(&group.start));
            let groups: Vec<_> = groups
                .map(|group| group.start - columns.start..group.end - columns.start)
                .collect();
            let found = Self::test(&Graph::from_pairs(own.rows(), pairs.collect()), &own, &groups);
            all.parts.extend(found.parts);
            all.wholes.extend(found.wholes);
            all.total = if found.total.abs() > all.total.abs() { found.total } else { all.total };
            all.bar = all.bar.max(found.bar);
        }
        all
    }

    pub fn passes(&self, score: f32) -> bool {
        // A tie with a deal, as on a complete graph, may differ from it by rounding.
        score.abs() > self.bar * 1.001 && score.abs() > 1.0
    }

    /// Whether any covariate, any group, or all of them together, are related to the network.
    pub fn related(&self) -> bool {
        self.parts.iter().chain(&self.wholes).chain([&self.total]).any(|&score| self.passes(score))
    }
}

fn largest(scores: &[f32]) -> f32 {
    scores.iter().fold(0.0, |largest, score| largest.max(score.abs()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::planted::{blocks, covariates, graph_from};
    use crate::linalg::Matrix;
    use rand::RngExt;

    #[test]
    fn the_sums_match_a_plain_loop() {
        let z = covariates(30, 4, 2, 3, 0).map(|_, _, x| x.max(0.0));
        let pairs: Vec<_> = blocks(30, 3, 6.0, 0.5, 0).edges().collect();
        let (moments, rows) = (moments(&z), (0..30).rev().collect::<Vec<u32>>());
        for (k, got) in products(&z, &moments, &pairs, &rows).into_iter().enumerate() {
            let value =
                |i: u32| z.row(29 - i as usize).find(|e| e.0 == k).map_or(0.0, |e| e.1.into());
            let product =
                |&(i, j): &(u32, u32)| (value(i) - moments[k].mean) * (value(j) - moments[k].mean);
            let want =
                pairs.iter().map(|pair| product(pair) + moments[k].variance / 29.0).sum::<f64>();
            assert!((got - want).abs() < 1e-3, "{got} against {want}");
        }
    }

    #[test]
    fn noise_is_selected_in_under_a_twentieth_of_networks_and_the_truth_in_all() {
        let mut false_alarms = 0;
        for seed in 0..120 {
            let rng = &mut stream(seed, Purpose::Simulation, 0);
            // One true indicator, five measurements, and rare words.
            let z = Sparse::from_dense(&Matrix::from_fn(200, 30, |i, k| match k {
                0 => f32::from(i % 4 == 0),
                1..6 => rng.random(),
                _ => f32::from(rng.random_bool(0.03)),
            }));
            let found = Association::test(&blocks(200, 4, 8.0, 0.7, seed), &z, &[1..6, 6..30]);
            assert!(found.passes(found.parts[0]) && found.parts[0] > 0.0);
            let mut noise = found.parts[1..].iter().chain(&found.wholes);
            false_alarms += usize::from(noise.any(|&score| found.passes(score)));
        }
        assert!(false_alarms <= 6, "{false_alarms} of 120");
    }

    #[test]
    fn opposites_that_attract_are_related_and_nothing_is_on_a_complete_graph() {
        let z = Sparse::from_dense(&Matrix::from_fn(60, 1, |i, _| (i % 2) as f32));
        let across = graph_from(60, 0, |i, j| if (i + j) % 2 == 1 { 0.2 } else { 0.05 });
        let found = Association::test(&across, &z, &[]);
        assert!(found.related() && found.parts[0] < 0.0);
        assert!(!Association::test(&graph_from(60, 0, |_, _| 1.0), &z, &[]).related());
    }
}
