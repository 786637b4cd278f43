//! Hidden groups that follow a term's columns, and so pass for its effect.
//!
//! The usual prior takes the positions to be independent of the terms. Where a permutation test finds that they are not,
//! the prior carries that term's columns too (Mundlak, 1978), and the term keeps only what they cannot explain.

use crate::linalg::eigen::{self, Limits};
use crate::linalg::{Matrix, Sparse};
use crate::model::terms::{Factor, Form};
use crate::model::{CorrelatedPrior, Posterior, TermDesign};
use crate::network::{PairValues, Sides};
use crate::random::{Purpose, stream, subset};
use rand::seq::SliceRandom;
use rayon::prelude::*;

/// The categories of one term that are carried, the largest first. The work grows as the square of their number.
const MOST_CATEGORIES: usize = 100;
/// A pair covariate has no columns of the nodes, so its leading eigenvectors stand in for them.
const EIGENVECTORS: usize = 4;
const EIGEN_LIMITS: Limits = Limits { products: 30, tolerance: 1e-2 };
/// The chance that any term of a fit is carried where no hidden groups follow it.
const LEVEL: f64 = 0.01;
const PERMUTATIONS: u64 = 200;
/// The nodes on which the test is made. More would only find what is too slight to matter.
const MOST_TESTED: usize = 5000;
/// The least variance of the positions that a term's columns must explain. About that much would be added to the
/// difference that the term makes to eta, and mean-field fits leave less in dimensions that are idle.
const LEAST_EXPLAINED: f64 = 0.02;

type Column = Vec<(u32, f32)>;

/// One with a mean of zero and a variance of one, unless it is constant.
fn standardised(values: Vec<f32>) -> Option<Column> {
    let centred = Matrix::from_values(values.len(), 1, values).centred();
    let sd = centred.column_mean_squares()[0].sqrt();
    (sd > 0.0).then(|| (0..).zip(centred.values().iter().map(|value| value / sd)).collect())
}

/// An indicator for each of the commonest codes that two nodes or more have.
fn indicators(codes: impl Iterator<Item = f32>) -> Vec<Column> {
    let mut coded: Vec<(f32, u32)> = codes.zip(0..).collect();
    coded.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut groups: Vec<&[(f32, u32)]> =
        coded.chunk_by(|a, b| a.0 == b.0).filter(|own| own.len() > 1).collect();
    groups.sort_by_key(|own| std::cmp::Reverse(own.len()));
    groups
        .iter()
        .take(MOST_CATEGORIES)
        .map(|own| own.iter().map(|node| (node.1, 1.0)).collect())
        .collect()
}

/// Those of W W' + W' W, once the means of its rows and its columns are taken out, which the node effects stand for.
fn eigenvectors(table: &PairValues, nodes: usize) -> Vec<Column> {
    let mut values = Sparse::empty(0, nodes);
    for row in &table.rows {
        values.push_row(row.iter().map(|&(j, value)| (j as usize, value - table.unlisted)));
    }
    let transposed = values.transposed();
    let both = |first: &Sparse, second: &Sparse, block: &Matrix| {
        second.times(&first.times(block).centred()).centred()
    };
    let apply = |block: &Matrix| {
        let block = block.clone().centred();
        both(&values, &transposed, &block).plus(1.0, &both(&transposed, &values, &block))
    };
    let found = eigen::leading(nodes, EIGENVECTORS.min(nodes), EIGEN_LIMITS, 0, apply);
    let is_large = |&k: &usize| {
        f64::from(found.values[k]) > EIGEN_LIMITS.tolerance * f64::from(found.values[0])
    };
    let vector =
        |k: usize| standardised((0..nodes).map(|node| found.vectors.row(node)[k]).collect());
    (0..found.values.len()).filter(is_large).filter_map(vector).collect()
}

fn columns_of_factor(design: &TermDesign, factor: &Factor) -> Vec<Column> {
    let nodes = design.listed_nodes;
    let numbers =
        |slot: usize| (0..nodes).map(move |node| design.nodes[node * design.width + slot]);
    match factor.form {
        Form::Listed => eigenvectors(&design.tables[factor.slot], nodes),
        Form::Match => indicators(numbers(factor.slot)),
        _ if numbers(factor.slot).all(|value| value == 0.0 || value == 1.0)
            && factor.form.width() == 1 =>
        {
            vec![(0..).zip(numbers(factor.slot)).filter(|entry| entry.1 != 0.0).collect()]
        }
        form => (factor.slot..factor.slot + form.width())
            .filter_map(|slot| standardised(numbers(slot).collect()))
            .collect(),
    }
}

/// The terms that hidden groups could pass for. The node effects alone are what could pass for the others.
pub fn candidates(design: &TermDesign) -> Vec<String> {
    let columns =
        design.columns.iter().filter(|column| !column.is_additive() && column.offset.is_none());
    let mut terms: Vec<String> = columns.map(|column| column.term.clone()).collect();
    terms.dedup();
    terms
}

/// G, for these terms, or None if they have no columns. Its rows have a mean square length of one.
pub fn columns(design: &TermDesign, terms: &[String]) -> Option<Sparse> {
    let carried = design.columns.iter().filter(|column| terms.contains(&column.term));
    let mut factors: Vec<&Factor> = carried.flat_map(|column| &column.factors).collect();
    let source = |factor: &&Factor| (factor.form == Form::Listed, factor.slot);
    factors.sort_by_key(source);
    factors.dedup_by_key(|factor| source(factor));
    let columns: Vec<Column> =
        factors.into_iter().flat_map(|factor| columns_of_factor(design, factor)).collect();
    let squares: f32 = columns.iter().flatten().map(|entry| entry.1 * entry.1).sum();
    let scale = (design.listed_nodes as f32 / squares).sqrt();
    let entries = (0..)
        .zip(&columns)
        .flat_map(|(k, column)| column.iter().map(move |&(node, value)| (node, k, scale * value)));
    Sparse::from_entries(design.listed_nodes, columns.len(), entries.collect())
        .ok()
        .filter(|all| all.nnz() > 0)
}

/// What a term's columns explain of the positions.
#[derive(Clone, Debug)]
pub struct Evidence {
    pub term: String,
    /// The share of their variance.
    pub share: f64,
    /// Whether that is more than chance would give, and enough to matter.
    pub is_clear: bool,
}

/// The mean positions of these nodes, about the mean of their side.
fn centred_positions(q: &Posterior, nodes: &[usize], side_of: &dyn Fn(usize) -> usize) -> Matrix {
    let mut positions = q.positions.select_rows(nodes);
    for side in 0..2 {
        let rows: Vec<usize> =
            (0..nodes.len()).filter(|&row| side_of(nodes[row]) == side).collect();
        let centred = positions.select_rows(&rows).centred();
        rows.iter()
            .enumerate()
            .for_each(|(at, &row)| positions.row_mut(row).copy_from_slice(centred.row(at)));
    }
    positions
}

/// A permutation test for each candidate. Chance explains a sum of squares that is near a multiple of a chi-square,
/// whose cube root is near normal (Wilson and Hilferty), so a few permutations give a far tail.
pub fn test(q: &Posterior, sides: Option<&Sides>) -> Vec<Evidence> {
    let (design, side_of) =
        (&q.regression.design, |node: usize| sides.map_or(0, |sides| sides.of(node)));
    let nodes =
        subset(q.positions.rows(), MOST_TESTED, &mut stream(0, Purpose::Permutation, u64::MAX));
    let (positions, terms) = (centred_positions(q, &nodes, &side_of), candidates(design));
    let critical_value =
        crate::model::special::normal_quantile(1.0 - LEVEL / terms.len().max(1) as f64);
    let of_term = |term: &String| {
        let all = columns(design, std::slice::from_ref(term))?;
        let mut own = Sparse::empty(0, all.cols());
        nodes.iter().for_each(|&node| own.push_row(all.row(node)));
        // With a ridge of next to nothing, this is the projection on the columns.
        let projection = CorrelatedPrior::new(&own, &vec![1.0; nodes.len()], 1e-3);
        let explained = |positions: &Matrix| {
            projection
                .subtract(positions.values(), q.dim(), &mut positions.values().to_vec())
                .max(0.0)
        };
        let permuted = |number: u64| {
            let mut order: Vec<usize> = (0..nodes.len()).collect();
            order.shuffle(&mut stream(0, Purpose::Permutation, number));
            explained(&positions.select_rows(&order))
        };
        let by_chance: Vec<f64> = (0..PERMUTATIONS).into_par_iter().map(permuted).collect();
        let roots: Vec<f64> = by_chance.iter().map(|sum| sum.cbrt()).collect();
        let mean = crate::linalg::mean(&roots);
        let sd = crate::linalg::mean(
            &roots.iter().map(|root| (root - mean).powi(2)).collect::<Vec<_>>(),
        )
        .sqrt();
        let observed = explained(&positions);
        let beyond_chance = observed - crate::linalg::mean(&by_chance);
        Some(Evidence {
            term: term.clone(),
            share: observed / positions.squared_norm().max(f64::MIN_POSITIVE),
            is_clear: observed.cbrt() - mean > critical_value * sd
                && beyond_chance > LEAST_EXPLAINED * nodes.len() as f64,
        })
    };
    terms.iter().filter_map(of_term).collect()
}
