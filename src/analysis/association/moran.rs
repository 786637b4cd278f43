//! Moran's I of covariates that the same nodes have, as normal scores.

use super::probes::{Comparison, Probe};
use crate::linalg::Sparse;
use crate::network::Graph;
use crate::random::Stream;
use crate::scaling::Presence;
use rand::seq::SliceRandom;
use std::borrow::Cow;

/// How many pairs ahead their rows, which a permutation scatters, are asked of the cache.
const AHEAD: usize = 6;
/// A covariate that follows the degrees has its extremes at the hubs, and so varies more than a free permutation says.
/// Permutations within so many strata of the degrees keep that, and a stratum of this size still has many orders.
const STRATA: usize = 20;
const LEAST_STRATUM: usize = 8;

/// A column's mean, and its second and third moments about the mean.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub mean: f64,
    pub variance: f64,
    third: f64,
}

pub fn moments(z: &Sparse) -> Vec<Moments> {
    let mut sums = vec![[0.0; 3]; z.cols()];
    for (k, x) in z.entries() {
        let x = f64::from(x);
        sums[k] = [sums[k][0] + x, sums[k][1] + x * x, sums[k][2] + x * x * x];
    }
    let central = |sums: [f64; 3]| {
        let [mean, squares, cubes] = sums.map(|sum| sum / z.rows().max(1) as f64);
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

/// The sums of the pairs' weights, of their squares, and of their cubes.
fn power_sums(pairs: &[Comparison]) -> [f64; 3] {
    [1, 2, 3].map(|power| pairs.iter().map(|pair| f64::from(pair.1).powi(power)).sum())
}

/// For each column, the weighted sum over `pairs` of the product of its two centred values, less what chance
/// gives, when node i is given the row `rows[i]`. The pairs are in order of their first node.
pub fn products(z: &Sparse, moments: &[Moments], pairs: &[Comparison], rows: &[u32]) -> Vec<f64> {
    let mut centred: Vec<f32> = moments.iter().map(|moments| -moments.mean as f32).collect();
    let baseline = centred.clone();
    let (mut sums, mut total) = (vec![0.0f64; z.cols()], 0.0);
    let rows_at = |at: usize| {
        pairs.get(at).into_iter().flat_map(|pair| pair.0).map(|i| rows[i as usize] as usize)
    };
    let mut at = 0;
    for own in pairs.chunk_by(|a, b| a.0[0] == b.0[0]) {
        let row = z.row(rows[own[0].0[0] as usize] as usize);
        let weight: f32 = own.iter().map(|pair| pair.1).sum();
        total += f64::from(weight);
        for (k, x) in row.clone() {
            centred[k] += x;
            sums[k] += f64::from(weight * x * baseline[k]);
        }
        for &([_, j], weight) in own {
            at += 1;
            rows_at(at + 2 * AHEAD).for_each(|row| z.prefetch_offset(row));
            rows_at(at + AHEAD).for_each(|row| z.prefetch_row(row));
            z.row(rows[j as usize] as usize)
                .for_each(|(k, x)| sums[k] += f64::from(weight * x * centred[k]));
        }
        row.for_each(|(k, _)| centred[k] = baseline[k]);
    }
    // Drawn without replacement, two values have a slightly negative covariance.
    let excess =
        |moments: &Moments| moments.mean.powi(2) + moments.variance / (z.rows().max(2) - 1) as f64;
    sums.iter().zip(moments).map(|(sum, moments)| sum + total * excess(moments)).collect()
}

/// Such a sum as a normal score. A rare word's sum is nearly a Poisson count, so this is the signed root
/// of the deviance of the Poisson law with the same skewness.
fn normal_score(sum: f64, [_, squares, cubes]: [f64; 3], moments: Moments) -> f64 {
    if moments.variance == 0.0 || squares == 0.0 {
        return 0.0;
    }
    let standard = sum / (moments.variance * squares.sqrt());
    let skewness = moments.third.powi(2) / moments.variance.powi(3) * cubes / squares.powf(1.5);
    if skewness.abs() < 1e-4 {
        return standard;
    }
    let expected = skewness.powi(-2);
    let seen = (expected + standard / skewness).max(1e-9 * expected);
    let deviance = 2.0 * (seen * (seen / expected).ln() - (seen - expected));
    deviance.max(0.0).sqrt().copysign(standard)
}

/// Some columns of Z, among only the nodes that have them.
pub struct Permutable<'a> {
    columns: &'a [usize],
    z: Cow<'a, Sparse>,
    moments: Vec<Moments>,
    /// For each probe, its pairs of those nodes, and their [`power_sums`].
    probes: Vec<(Vec<Comparison>, [f64; 3])>,
    /// The nodes by their degrees, if rows are to be permuted only among nodes of like degree. Else it is empty.
    by_degree: Vec<u32>,
}

impl<'a> Permutable<'a> {
    pub fn new(
        z: &'a Sparse,
        presence: &'a Presence,
        probes: &[Probe],
        given_degrees: Option<&Graph>,
    ) -> Self {
        let Presence { nodes, columns } = presence;
        let mut by_degree = Vec::new();
        if let Some(graph) = given_degrees {
            by_degree.extend(0..nodes.len() as u32);
            by_degree.sort_by_key(|&rank| graph.degree(nodes[rank as usize] as usize));
        }
        let mut ranks = vec![None; z.rows()];
        nodes.iter().zip(0..).for_each(|(&node, rank)| ranks[node as usize] = Some(rank));
        let among = |probe: &Probe| {
            let ranked = |&([i, j], weight): &Comparison| {
                Some(([ranks[i as usize]?, ranks[j as usize]?], weight))
            };
            let pairs: Vec<Comparison> = probe.pairs.iter().filter_map(ranked).collect();
            let sums = power_sums(&pairs);
            (pairs, sums)
        };
        let mut own = Cow::Borrowed(z);
        if [nodes.len(), columns.len()] != [z.rows(), z.cols()] {
            let mut part = Sparse::empty(0, columns.len());
            for &node in nodes {
                part.push_row(
                    z.row(node as usize)
                        .filter_map(|(k, x)| Some((columns.binary_search(&k).ok()?, x))),
                );
            }
            own = Cow::Owned(part);
        }
        Self {
            columns,
            moments: moments(&own),
            z: own,
            probes: probes.iter().map(among).collect(),
            by_degree,
        }
    }

    /// The row that each node is given: at random, or without a generator its own.
    pub fn rows(&self, rng: Option<&mut Stream>) -> Vec<u32> {
        let mut rows: Vec<u32> = (0..self.z.rows() as u32).collect();
        match rng {
            Some(rng) if self.by_degree.is_empty() => rows.shuffle(rng),
            Some(rng) => {
                for stratum in self.by_degree.chunks(rows.len().div_ceil(STRATA).max(LEAST_STRATUM))
                {
                    let mut shuffled = stratum.to_vec();
                    shuffled.shuffle(rng);
                    stratum.iter().zip(shuffled).for_each(|(&node, row)| rows[node as usize] = row);
                }
            }
            None => {}
        }
        rows
    }

    /// (column of Z, score, sum of products) for each of its columns.
    pub fn scores(&self, probe: usize, rows: &[u32]) -> impl Iterator<Item = (usize, f32, f64)> {
        let (pairs, power_sums) = &self.probes[probe];
        let sums = products(&self.z, &self.moments, pairs, rows).into_iter().zip(&self.moments);
        let scored = move |(&column, (sum, &moments))| {
            (column, normal_score(sum, *power_sums, moments) as f32, sum)
        };
        self.columns.iter().zip(sums).map(scored)
    }
}
