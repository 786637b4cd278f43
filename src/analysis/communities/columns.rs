//! Whether one column of the node table has set the communities.
//!
//! A column's categories are perfect clusters, whatever the ties do. Many columns that agree are evidence of groups, but
//! one alone is not, so its communities must earn their place by the ties.

use super::levels::{MOST, NEARLY_ALL};
use super::nested::Nested;
use super::partition::Partition;
use crate::linalg::{Sparse, SparseSum};
use foldhash::HashMap;
use std::ops::Range;

/// A column leads if it holds this share of what sets the communities' covariates apart. No word of a text comes near it.
const LEADING_SHARE: f64 = 0.1;
/// Communities are in effect a column if it takes away this share of the errors in guessing them.
const IN_EFFECT: f64 = 0.8;

/// Whether one of the `columns`, or one covariate, holds much of the variance between the groups.
pub fn has_leading_column(z: &Sparse, columns: &[Range<usize>], partition: &Partition) -> bool {
    let (mut between, mut totals) = (vec![0.0; z.cols()], vec![0.0; z.cols()]);
    let (members, mut sums) = (partition.members(), SparseSum::<f64>::new(z.cols()));
    for nodes in (0..partition.count).map(|group| members.of(group)) {
        sums.clear();
        nodes
            .iter()
            .flat_map(|&node| z.row(node as usize))
            .for_each(|(k, x)| sums.add(k as u32, x.into()));
        for &(k, sum) in sums.entries() {
            between[k as usize] += sum * sum / nodes.len() as f64;
            totals[k as usize] += sum;
        }
    }
    between.iter_mut().zip(totals).for_each(|(own, total)| *own -= total * total / z.rows() as f64);
    let of_columns = columns.iter().map(|column| between[column.clone()].iter().sum::<f64>());
    let greatest = of_columns.chain(between.iter().copied()).fold(0.0, f64::max);
    greatest > LEADING_SHARE * between.iter().sum::<f64>()
}

/// Whether a partition falls short of what its `rival` explains of the ties: of most, if its covariates `help` to predict
/// links, and else of nearly all. What is explained is saved before each node's group is named, so that in a sparse network
/// a slight loss does not look like a great one.
pub fn explains_too_little(
    nested: &Nested,
    partition: &Partition,
    rival: &Partition,
    help: bool,
) -> bool {
    let nodes = rival.assignments.len() as f64;
    let names: f64 =
        rival.sizes().into_iter().map(|size| size as f64 * (nodes / size as f64).ln()).sum();
    nested.saving(partition) + names
        < (if help { MOST } else { NEARLY_ALL }) * (nested.saving(rival) + names)
}

/// Goodman and Kruskal's tau, with each node guessed from the others that have its values in the `column`.
fn tau(values: &Sparse, column: &Range<usize>, partition: &Partition) -> f64 {
    let mut sharing: HashMap<Vec<(usize, u32)>, Vec<u32>> = HashMap::default();
    for (node, &group) in partition.assignments.iter().enumerate() {
        let entries = values.row(node).filter(|entry| column.contains(&entry.0));
        sharing.entry(entries.map(|(k, x)| (k, x.to_bits())).collect()).or_default().push(group);
    }
    // The nodes that would be guessed right, if each took the group of another of these at random.
    let right = |groups: &mut Vec<u32>| {
        groups.sort_unstable();
        let pairs: usize =
            groups.chunk_by(|a, b| a == b).map(|alike| alike.len() * (alike.len() - 1)).sum();
        pairs as f64 / (groups.len() - 1).max(1) as f64
    };
    let by_chance = right(&mut partition.assignments.clone());
    (sharing.values_mut().map(right).sum::<f64>() - by_chance) / (values.rows() as f64 - by_chance)
}

/// The one of these named columns of the covariates, as they were given, that the communities are in effect.
pub fn matching_column(
    values: &Sparse,
    columns: Vec<(String, Range<usize>)>,
    assignments: &[u32],
) -> Option<String> {
    let partition = Partition::as_numbered(assignments.to_vec());
    let scored = columns
        .into_iter()
        .filter(|_| partition.count > 1)
        .map(|(name, column)| (tau(values, &column, &partition), name));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 >= IN_EFFECT).map(|best| best.1)
}
