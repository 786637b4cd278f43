//! How raw covariates become the Z of the model. It is learnt once and stored, so new nodes get the same.

use crate::config::ScalingRule;
use crate::linalg::Sparse;
use crate::network::Covariates;
use serde::{Deserialize, Serialize};

/// Standard scores are cut off here, so that one wild value cannot place its node alone.
const MOST_DEVIATIONS: f64 = 6.0;
/// With this many sparse columns they are read as a bag of words, whose length says nothing.
const FEWEST_WORDS: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    /// What each sparse column is multiplied by.
    weights: Vec<f64>,
    /// Whether each row's sparse part is then scaled to length one.
    unit_rows: bool,
    /// (column, mean, standard deviation) of each dense column, ascending.
    dense: Vec<(usize, f64, f64)>,
    /// What a standard score is multiplied by.
    dense_weight: f64,
    /// Whether a sparse entry counts by its square root: a word's tenth use says less than its first.
    #[serde(default)]
    damps_counts: bool,
}

#[derive(Clone, Default)]
struct Column {
    filled: f64,
    first: f64,
    varies: bool,
    sum: f64,
    squares: f64,
    /// The sum of the absolute values.
    sizes: f64,
    deviations: f64,
}

impl Scaling {
    pub fn learn(covariates: &Covariates, rule: ScalingRule) -> Self {
        let z = &covariates.values;
        let mut scaling = Self {
            weights: vec![1.0; z.cols()],
            unit_rows: rule == ScalingRule::UnitRows,
            dense: Vec::new(),
            dense_weight: 0.0,
            damps_counts: false,
        };
        if rule != ScalingRule::Auto {
            return scaling;
        }
        let n = covariates.absent.iter().filter(|&&absent| !absent).count() as f64;
        let entries = || {
            (0..z.rows())
                .filter(|&i| !covariates.absent[i])
                .flat_map(|i| z.row(i))
                .map(|(k, x)| (k, f64::from(x)))
        };
        let mut columns = vec![Column::default(); z.cols()];
        for (k, x) in entries() {
            let column = &mut columns[k];
            column.first = if column.filled == 0.0 { x } else { column.first };
            column.varies |= x != column.first;
            column.sizes += x.abs();
            (column.filled, column.sum, column.squares) =
                (column.filled + 1.0, column.sum + x, column.squares + x * x);
        }
        entries().for_each(|(k, x)| columns[k].deviations += (x - columns[k].sum / n).powi(2));
        let is_dense = |column: &Column| column.varies && column.filled > n / 2.0;
        let is_sparse =
            |column: &Column| !is_dense(column) && column.filled > 0.0 && column.filled < n;
        let sparse = || columns.iter().filter(|column| is_sparse(column));
        let are_words = sparse().count() >= FEWEST_WORDS;
        (scaling.unit_rows, scaling.damps_counts) = (are_words, are_words);
        let mut sparse_squares = 0.0;
        for (k, (column, weight)) in columns.iter().zip(&mut scaling.weights).enumerate() {
            *weight = 0.0;
            if is_dense(column) {
                let mean = column.sum / n;
                scaling.dense.push((
                    k,
                    mean,
                    ((column.deviations + (n - column.filled) * mean * mean) / n).sqrt(),
                ));
            } else if is_sparse(column) {
                // Dividing by the typical entry takes the column's units out before the rarity goes in.
                let rarity = 1.0 + ((1.0 + n) / (1.0 + column.filled)).ln();
                let squares = if are_words { column.sizes } else { column.squares };
                *weight = rarity / (squares / column.filled).sqrt();
                sparse_squares += rarity * rarity * column.filled;
            }
        }
        if sparse_squares > 0.0 {
            scaling.weights.iter_mut().for_each(|weight| *weight /= (sparse_squares / n).sqrt());
        }
        // Rows of length one would ask for huge coefficients where a few of many columns matter,
        // so the dense part's length grows slowly with its width.
        let width = scaling.dense.len().max(1) as f64;
        scaling.dense_weight = (width.powf(0.25)).max(1.0) / width.sqrt();
        if are_words {
            // Beside words, a dense column counts as one word more. A few would else outweigh them all.
            let words_a_row = sparse().map(|column| column.filled).sum::<f64>() / n;
            scaling.dense_weight = scaling.dense_weight.min(words_a_row.powf(-0.5));
        }
        scaling
    }

    /// The number of columns that it was learnt on, if its parts agree.
    pub fn columns(&self) -> Option<usize> {
        let ascending = self.dense.is_sorted_by(|a, b| a.0 < b.0);
        (ascending && self.dense.last().is_none_or(|last| last.0 < self.weights.len()))
            .then_some(self.weights.len())
    }

    /// A node whose row is absent gets zeros: the prior's own centre.
    pub fn apply(&self, covariates: &Covariates) -> Sparse {
        let z = &covariates.values;
        let damped = |x: f32| if self.damps_counts { x.abs().sqrt().copysign(x) } else { x };
        let weighted = |(k, x): (usize, f32)| (k, f64::from(damped(x)) * self.weights[k]);
        Sparse::from_rows(z.rows(), z.cols(), |i, row| {
            if covariates.absent[i] {
                return;
            }
            let sparse = z.row(i).map(weighted).filter(|entry| entry.1 != 0.0);
            let length = match self.unit_rows {
                true => sparse.clone().map(|(_, x)| x * x).sum::<f64>().sqrt(),
                false => 1.0,
            };
            row.extend(sparse.map(|(k, x)| (k, (x / length) as f32)));
            let (columns, values) = z.row_parts(i);
            for &(k, mean, sd) in &self.dense {
                let value = columns.binary_search(&(k as u32)).map_or(0.0, |at| values[at]);
                let score =
                    ((f64::from(value) - mean) / sd).clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS);
                row.push((k, (score * self.dense_weight) as f32));
            }
            row.sort_by_key(|entry| entry.0);
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;

    fn scaled(rule: ScalingRule, entry: impl Fn(usize, usize) -> f32) -> Matrix {
        let covariates = Covariates::new(Sparse::from_dense(&Matrix::from_fn(40, 4, entry)));
        let identity = Matrix::from_fn(4, 4, |i, k| f32::from(i == k));
        Scaling::learn(&covariates, rule).apply(&covariates).times(&identity)
    }

    /// A measurement, a rare count, an indicator and a constant.
    fn mixed(i: usize, k: usize) -> f32 {
        [i as f32, if i.is_multiple_of(5) { i as f32 } else { 0.0 }, (i % 2) as f32, 7.0][k]
    }

    #[test]
    fn units_and_origins_do_not_matter() {
        let plain = scaled(ScalingRule::Auto, mixed);
        let other = scaled(ScalingRule::Auto, |i, k| {
            mixed(i, k) * [1.8, 1000.0, 0.01, 3.0][k] + [32.0, 0.0, 0.0, 0.0][k]
        });
        assert!(other.plus(-1.0, &plain).squared_norm() < 1e-9);
        let column = |k: usize| (0..40).map(|i| plain.row(i)[k].powi(2)).sum::<f32>() / 40.0;
        assert!((column(0) - 1.0).abs() < 1e-5 && plain.column_means()[0].abs() < 1e-6);
        assert_eq!(column(3), 0.0);
    }

    #[test]
    fn the_published_rule_gives_unit_rows() {
        let rows = scaled(ScalingRule::UnitRows, mixed);
        assert!((rows.row(3)[0] - 3.0 / 59f32.sqrt()).abs() < 1e-6);
    }
}
