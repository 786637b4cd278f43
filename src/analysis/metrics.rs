//! Scores for partitions and for rankings.

use crate::linalg::Sparse;
pub use crate::linalg::mean;
use crate::network::Labels;
use serde::{Deserialize, Serialize};

/// How well communities agree with labels, over the nodes that have one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Agreement {
    /// The share of pairs treated alike. Even random clusters score high: read it beside the others.
    pub rand_index: f64,
    /// The Rand index adjusted for chance.
    pub ari: f64,
    /// Mutual information over the mean of the two entropies.
    pub nmi: f64,
    /// The share of nodes that are right under the best one-to-one matching.
    pub accuracy: f64,
}

impl Agreement {
    /// Compares one community a node with the labels. `None` unless two nodes have labels.
    pub fn new(labels: &Labels, communities: &[u32]) -> Option<Self> {
        let mut pairs: Vec<(u32, u32)> = labels
            .codes
            .iter()
            .zip(communities)
            .filter_map(|(label, &found)| Some(((*label)?, found)))
            .collect();
        if pairs.len() < 2 {
            return None;
        }
        pairs.sort_unstable();
        let n = pairs.len() as f64;
        let cells: Vec<((u32, u32), f64)> =
            pairs.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64)).collect();
        let mut rows = vec![0.0; labels.names.len()];
        let mut columns = vec![0.0; *communities.iter().max()? as usize + 1];
        for &((label, found), count) in &cells {
            rows[label as usize] += count;
            columns[found as usize] += count;
        }
        let joint: Vec<f64> = cells.iter().map(|cell| cell.1).collect();
        let together = |counts: &[f64]| counts.iter().map(|c| c * (c - 1.0) / 2.0).sum::<f64>();
        let entropy = |counts: &[f64]| {
            counts.iter().filter(|&&c| c > 0.0).map(|c| -c / n * (c / n).ln()).sum::<f64>()
        };
        let ratio = |top: f64, bottom: f64| if bottom.abs() < 1e-12 { 1.0 } else { top / bottom };
        let (both, by_label, by_community, all) =
            (together(&joint), together(&rows), together(&columns), together(&[n]));
        let (chance, entropies) =
            (by_label * by_community / all, entropy(&rows) + entropy(&columns));
        Some(Self {
            rand_index: 1.0 - (by_label + by_community - 2.0 * both) / all,
            ari: ratio(both - chance, (by_label + by_community) / 2.0 - chance),
            nmi: ratio(2.0 * (entropies - entropy(&joint)), entropies).max(0.0),
            accuracy: best_matching(&cells, rows.len(), columns.len()) / n,
        })
    }
}

/// The greatest total of cells with no two in one row or column, by shortest augmenting paths.
fn best_matching(cells: &[((u32, u32), f64)], rows: usize, columns: usize) -> f64 {
    let (few, many) = (rows.min(columns), rows.max(columns));
    let mut by_row = vec![Vec::new(); few];
    for &((a, b), count) in cells {
        let (row, column) = if rows <= columns { (a, b) } else { (b, a) };
        by_row[row as usize].push((column as usize, count));
    }
    // Column `many` is a spare, from which each search sets out.
    let (mut row_price, mut column_price, mut owner) =
        (vec![0.0; few], vec![0.0; many + 1], vec![None; many + 1]);
    let mut gains = vec![0.0; many];
    for new in 0..few {
        let (mut slack, mut from, mut reached) =
            (vec![f64::INFINITY; many], vec![many; many], vec![false; many + 1]);
        let mut at = many;
        owner[at] = Some(new);
        while let Some(row) = owner[at] {
            reached[at] = true;
            gains.fill(0.0);
            by_row[row].iter().for_each(|&(column, count)| gains[column] = count);
            let mut nearest = (f64::INFINITY, many);
            for column in (0..many).filter(|&column| !reached[column]) {
                let cost = -gains[column] - row_price[row] - column_price[column];
                if cost < slack[column] {
                    (slack[column], from[column]) = (cost, at);
                }
                if slack[column] < nearest.0 {
                    nearest = (slack[column], column);
                }
            }
            for column in 0..=many {
                match owner[column] {
                    Some(row) if reached[column] => {
                        (row_price[row], column_price[column]) =
                            (row_price[row] + nearest.0, column_price[column] - nearest.0)
                    }
                    _ => slack[column] -= nearest.0,
                }
            }
            at = nearest.1;
        }
        while at != many {
            (owner[at], at) = (owner[from[at]], from[at]);
        }
    }
    let matched = |(row, cells): (usize, &Vec<(usize, f64)>)| {
        cells.iter().find(|cell| owner[cell.0] == Some(row)).map(|cell| cell.1)
    };
    by_row.iter().enumerate().filter_map(matched).sum()
}

/// For each positive, the share of negatives that score below it, ties counting half.
pub fn placements(positives: &[f64], negatives: &[f64]) -> Vec<f64> {
    let mut sorted = negatives.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let place = |x: &f64| {
        (sorted.partition_point(|y| y < x) + sorted.partition_point(|y| y <= x)) as f64
            / (2 * sorted.len()) as f64
    };
    positives.iter().map(place).collect()
}

/// The mean of `a - b` in standard errors. Zero if nothing can be told.
pub fn paired_z(a: &[f64], b: &[f64]) -> f64 {
    let gains: Vec<f64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let gain = mean(&gains);
    let error = (gains.iter().map(|x| (x - gain).powi(2)).sum::<f64>()
        / (gains.len() * gains.len().saturating_sub(1)) as f64)
        .sqrt();
    if error > 0.0 { gain / error } else { 0.0 }
}

/// Pearson's correlation. Zero if either side is constant.
pub fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let (mean_a, mean_b) = (mean(a), mean(b));
    let (mut ab, mut aa, mut bb) = (0.0, 0.0, 0.0);
    for (a, b) in a.iter().zip(b).map(|(a, b)| (a - mean_a, b - mean_b)) {
        (ab, aa, bb) = (ab + a * b, aa + a * a, bb + b * b);
    }
    if aa * bb > 0.0 { ab / (aa * bb).sqrt() } else { 0.0 }
}

/// How well held-out edges were told from as many non-edges.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkScores {
    /// The number of edges held out.
    pub edges: usize,
    /// The area under the ROC curve.
    pub auc: f64,
    /// The mean precision at each held-out edge.
    pub average_precision: f64,
}

impl LinkScores {
    /// From the scores of edges and of non-edges.
    pub fn new(positives: &[f64], negatives: &[f64]) -> Self {
        let (mut found, mut precision) = (0.0, 0.0);
        for (true_ones, false_ones) in threshold_counts(positives, negatives) {
            precision += (true_ones - found) * true_ones / (true_ones + false_ones);
            found = true_ones;
        }
        Self {
            edges: positives.len(),
            auc: mean(&placements(positives, negatives)),
            average_precision: precision / found.max(1.0),
        }
    }
}

/// (positives, negatives) at or above each distinct score, from the top down.
pub fn threshold_counts(positives: &[f64], negatives: &[f64]) -> Vec<(f64, f64)> {
    let mut all: Vec<(f64, f64)> =
        positives.iter().map(|&x| (x, 1.0)).chain(negatives.iter().map(|&x| (x, 0.0))).collect();
    all.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let running = all.chunk_by(|a, b| a.0 == b.0).scan((0.0, 0.0), |counts, tied| {
        let hits: f64 = tied.iter().map(|entry| entry.1).sum();
        *counts = (counts.0 + hits, counts.1 + tied.len() as f64 - hits);
        Some(*counts)
    });
    running.collect()
}

/// (mean, standard deviation) of each column.
pub fn column_moments(z: &Sparse) -> Vec<(f64, f64)> {
    let (n, mut sums) = (z.rows() as f64, vec![(0.0, 0.0); z.cols()]);
    for (k, x) in z.entries() {
        sums[k] = (sums[k].0 + f64::from(x), sums[k].1 + f64::from(x).powi(2));
    }
    sums.into_iter()
        .map(|(sum, squares)| (sum / n, (squares / n - (sum / n).powi(2)).max(0.0).sqrt()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};
    use rand::RngExt;

    #[test]
    fn agreement_matches_a_worked_example() {
        let labels =
            Labels::new(["a", "a", "a", "b", "b", "b"].map(Some).into_iter().chain([None]));
        let scores = Agreement::new(&labels, &[0, 0, 1, 1, 2, 2, 0]).unwrap();
        let nmi = (2.0 / 3.0 * 2f64.ln()) / (6f64.ln() / 2.0);
        for (got, want) in [
            (scores.rand_index, 10.0 / 15.0),
            (scores.ari, 0.8 / 3.3),
            (scores.nmi, nmi),
            (scores.accuracy, 4.0 / 6.0),
        ] {
            assert!((got - want).abs() < 1e-12, "{got} against {want}");
        }
    }

    #[test]
    fn the_matching_is_the_best_of_all_matchings() {
        fn brute(table: &[Vec<f64>], used: u32) -> f64 {
            let Some((row, rest)) = table.split_first() else { return 0.0 };
            (0..row.len())
                .filter(|k| used >> k & 1 == 0)
                .map(|k| row[k] + brute(rest, used | 1 << k))
                .fold(brute(rest, used), f64::max)
        }
        let rng = &mut stream(0, Purpose::Sample, 0);
        for _ in 0..200 {
            let (rows, columns) = (rng.random_range(1..6), rng.random_range(1..6));
            let table: Vec<Vec<f64>> = (0..rows)
                .map(|_| (0..columns).map(|_| rng.random_range(0..5).into()).collect())
                .collect();
            let cells = (0..rows * columns).map(|c| {
                (((c / columns) as u32, (c % columns) as u32), table[c / columns][c % columns])
            });
            assert_eq!(
                best_matching(
                    &cells.filter(|cell| cell.1 > 0.0).collect::<Vec<_>>(),
                    rows,
                    columns
                ),
                brute(&table, 0)
            );
        }
    }

    #[test]
    fn link_scores_match_a_worked_example_with_a_tie() {
        let scores = LinkScores::new(&[0.9, 0.5], &[0.7, 0.5, 0.1]);
        assert!((scores.auc - 4.5 / 6.0).abs() < 1e-12);
        assert!((scores.average_precision - (1.0 + 0.5) / 2.0).abs() < 1e-12);
    }
}
