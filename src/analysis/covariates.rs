//! Which covariates matter, overall and in each community.

use super::communities::Communities;
use crate::linalg::{Sparse, dot};
use crate::model::Posterior;

/// The chance that any covariate without an effect is selected.
const FALSE_ALARM: f64 = 0.05;

/// One covariate's part in the fit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Importance {
    /// How far it moves the nodes: the length of its coefficients times its standard deviation.
    pub importance: f64,
    /// The squared length of its coefficients over their variance.
    pub evidence: f64,
    /// Whether the evidence is past what chance would give any of the covariates.
    pub selected: bool,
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

/// (mean, standard deviation) of each column.
pub fn column_moments(z: &Sparse) -> Vec<(f64, f64)> {
    let (n, mut sums) = (z.rows() as f64, vec![(0.0, 0.0); z.cols()]);
    for (k, x) in (0..z.rows()).flat_map(|i| z.row(i)) {
        sums[k] = (sums[k].0 + f64::from(x), sums[k].1 + f64::from(x).powi(2));
    }
    sums.into_iter().map(|(sum, squares)| (sum / n, (squares / n - (sum / n).powi(2)).max(0.0).sqrt())).collect()
}

/// All zero if the fit left the covariates out.
pub fn importance(posterior: &Posterior, z: &Sparse) -> Vec<Importance> {
    if posterior.coefficients.rows() == 0 {
        return vec![Importance::default(); z.cols()];
    }
    // Laurent and Massart's bound on the chi-squared tail, with Bonferroni's correction.
    let (dim, tail) = (posterior.dim() as f64, (z.cols() as f64 / FALSE_ALARM).ln());
    let bar = dim + 2.0 * (dim * tail).sqrt() + 2.0 * tail;
    let scatter = f64::from(posterior.typical_node_scale()).powi(2);
    let one = |(k, (mean, sd)): (usize, (f64, f64))| {
        let square = f64::from(dot(posterior.coefficients.row(k), posterior.coefficients.row(k)));
        // A mean-field variance takes each node's own offset as known. A regression's does not.
        let variance =
            f64::from(posterior.coefficient_variances[k]) + scatter / (z.rows() as f64 * (mean * mean + sd * sd));
        Importance {
            importance: square.sqrt() * sd,
            evidence: square / variance,
            selected: sd > 0.0 && square / variance > bar,
        }
    };
    column_moments(z).into_iter().enumerate().map(one).collect()
}

/// For each community, up to `most` covariates whose mean there is furthest from their overall
/// mean, among those three standard errors or more from it.
pub fn markers(communities: &Communities, z: &Sparse, most: usize) -> Vec<Vec<Marker>> {
    let moments = column_moments(z);
    let mut members = vec![Vec::new(); communities.sizes().len()];
    communities.assignments.iter().enumerate().for_each(|(i, &c)| members[c as usize].push(i));
    let of = |members: Vec<usize>| {
        let (size, mut sums) = (members.len() as f64, vec![0.0; z.cols()]);
        members.iter().flat_map(|&i| z.row(i)).for_each(|(k, x)| sums[k] += f64::from(x));
        let marker = |(column, (mean, sd)): (usize, &(f64, f64))| {
            (*sd > 0.0).then(|| Marker { column, difference: (sums[column] / size - mean) / sd })
        };
        let mut markers: Vec<Marker> = moments
            .iter()
            .enumerate()
            .filter_map(marker)
            .filter(|marker| marker.difference.abs() * size.sqrt() >= 3.0)
            .collect();
        markers.sort_by(|a, b| b.difference.abs().total_cmp(&a.difference.abs()));
        markers.truncate(most);
        markers
    };
    members.into_iter().map(of).collect()
}
