//! Which covariates matter, overall and in each community.

use super::association::Association;

use super::metrics::column_moments;
use crate::linalg::{Matrix, Sparse, dot};
use crate::model::Posterior;
use rayon::prelude::*;
use std::ops::Range;

/// The nominal chance of any false selection in a run of format version 1.
const FALSE_ALARM: f64 = 0.05;
/// A marker lies this many standard errors or more from its overall mean.
const LEAST_MARKER_SCORE: f64 = 3.0;

/// One covariate's part in the fit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Importance {
    /// How far it moves the nodes: the length of its coefficients times its standard deviation.
    pub importance: f64,
    /// The squared length of its coefficients over their variance.
    pub evidence: f64,
    /// Whether it is related to the network. The chance that any unrelated covariate is selected is
    /// at most 5%.
    pub selected: bool,
    /// How alike linked nodes are in it, as a normal score. It is negative if opposites link.
    pub association: f64,
}

/// The part in the fit of a whole column of the node table, such as all of a category's indicators.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ColumnImportance {
    /// Its header.
    pub name: String,
    /// The covariates that were made from it.
    pub covariates: Range<usize>,
    /// How far they move the nodes together: the standard deviation of their part of Z B.
    pub importance: f64,
    /// Whether it, or any one of its covariates, is related to the network.
    pub selected: bool,
    /// How alike linked nodes are in it, as a normal score.
    pub association: f64,
}

/// A covariate that sets a community apart.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Marker {
    /// The covariate's index.
    pub column: usize,
    /// Its mean in the community less its mean overall, in standard deviations.
    pub difference: f64,
}

/// `association` is lacking if the covariates were left out untested, or in a run of format version 1.
pub fn importance(
    posterior: &Posterior,
    z: &Sparse,
    association: Option<&Association>,
) -> Vec<Importance> {
    let mut found = by_coefficients(posterior, z);
    if let Some(association) = association {
        for (covariate, &score) in found.iter_mut().zip(&association.parts) {
            covariate.association = score.into();
            covariate.selected = association.passes(score);
        }
    }
    found
}

/// `columns` are the names and covariates of the groups that `association` tested.
pub fn column_importance(
    posterior: &Posterior,
    z: &Sparse,
    association: Option<&Association>,
    columns: Vec<(String, Range<usize>)>,
) -> Vec<ColumnImportance> {
    let parts = importance(posterior, z, association);
    let together = |covariates: &Range<usize>| {
        let b = &posterior.coefficients;
        let own = Matrix::from_fn(b.rows(), b.cols(), |k, c| {
            if covariates.contains(&k) { b.row(k)[c] } else { 0.0 }
        });
        if b.rows() == 0 {
            0.0
        } else {
            (z.times(&own).centred().squared_norm() / z.rows() as f64).sqrt()
        }
    };
    let whole = |(at, (name, covariates)): (usize, (String, Range<usize>))| {
        let own = &parts[covariates.clone()];
        let score = association.map_or(0.0, |association| association.wholes[at]);
        ColumnImportance {
            name,
            importance: if let [only] = own { only.importance } else { together(&covariates) },
            selected: own.iter().any(|part| part.selected)
                || association.is_some_and(|test| test.passes(score)),
            association: score.into(),
            covariates,
        }
    };
    columns.into_iter().enumerate().map(whole).collect()
}

/// What the posterior alone says, with the selection that a run of format version 1 reported. All
/// zero if the fit left the covariates out.
fn by_coefficients(posterior: &Posterior, z: &Sparse) -> Vec<Importance> {
    if posterior.coefficients.rows() == 0 {
        return vec![Importance::default(); z.cols()];
    }
    // Laurent and Massart's bound on the chi-squared tail, with Bonferroni's correction.
    let (dim, tail) = (posterior.dim() as f64, (z.cols() as f64 / FALSE_ALARM).ln());
    let critical_value = dim + 2.0 * (dim * tail).sqrt() + 2.0 * tail;
    let scatter = f64::from(posterior.typical_node_scale()).powi(2);
    let one = |(k, (mean, sd)): (usize, (f64, f64))| {
        let square = f64::from(dot(posterior.coefficients.row(k), posterior.coefficients.row(k)));
        // A mean-field variance takes each node's own offset as known. A regression's does not.
        let variance = f64::from(posterior.coefficient_variances[k])
            + scatter / (z.rows() as f64 * (mean * mean + sd * sd));
        Importance {
            importance: square.sqrt() * sd,
            evidence: square / variance,
            selected: sd > 0.0 && square / variance > critical_value,
            association: 0.0,
        }
    };
    column_moments(z).into_iter().enumerate().map(one).collect()
}

/// For each community, up to `most` covariates whose mean there is furthest from their overall
/// mean, among those three standard errors or more from it.
pub fn markers(assignments: &[u32], z: &Sparse, most: usize) -> Vec<Vec<Marker>> {
    let moments = column_moments(z);
    let mut members =
        vec![Vec::new(); assignments.iter().max().map_or(0, |&last| last as usize + 1)];
    assignments.iter().enumerate().for_each(|(i, &c)| members[c as usize].push(i));
    members.par_iter().map(|members| markers_of(members, z, &moments, most)).collect()
}

/// The same for one set of nodes, against these means and standard deviations of the covariates.
pub fn markers_of(
    members: &[usize],
    z: &Sparse,
    moments: &[(f64, f64)],
    most: usize,
) -> Vec<Marker> {
    let (size, mut sums) = (members.len() as f64, vec![0.0; z.cols()]);
    members.iter().flat_map(|&i| z.row(i)).for_each(|(k, x)| sums[k] += f64::from(x));
    let marker = |(column, (mean, sd)): (usize, &(f64, f64))| {
        (*sd > 0.0).then(|| Marker { column, difference: (sums[column] / size - mean) / sd })
    };
    let mut markers: Vec<Marker> = moments
        .iter()
        .enumerate()
        .filter_map(marker)
        .filter(|marker| marker.difference.abs() * size.sqrt() >= LEAST_MARKER_SCORE)
        .collect();
    markers.sort_by(|a, b| b.difference.abs().total_cmp(&a.difference.abs()));
    markers.truncate(most);
    markers
}
