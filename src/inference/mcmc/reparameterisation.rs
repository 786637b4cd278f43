//! The change of unknowns that frees the intercept and the terms from the positions and the effects.
//!
//! Whatever the latent part of eta does, the intercept and the terms must make up for it, and a sampler would
//! creep along that ridge. So it moves their coefficients plus those of the latent part's regression on them
//! (Hanks, Schliep, Hooten and Hoeting, 2015). That is a shear, so it has no Jacobian and the model is unchanged.

use super::dyads::Dyads;
use crate::linalg::dot;
use crate::model::Posterior;
use crate::model::terms::TermColumn;
use crate::network::Ties;
use nalgebra::DMatrix;

/// Added to the regression's diagonal, for a term that no edge has. It is the weight of one edge.
const RIDGE: f32 = 1.0;

/// One relation's regression. It is over the edges, which stand for all pairs once each is weighted by its
/// information over its chance of being an edge.
pub struct Reparameterisation {
    /// Each edge's direction, and its place in that direction's triangle.
    pub places: Vec<(usize, usize)>,
    /// For the intercept and then each term, what each edge's latent part adds to its coefficient.
    projection: Vec<Vec<f32>>,
}

impl Reparameterisation {
    /// `start` gives those.
    pub fn new(ties: &Ties, dyads: &Dyads, start: &Posterior, relation: usize) -> Self {
        let own = start.relation(relation);
        let (design, layer) = (own.predictor.design, own.relation.layer);
        let edges: Vec<(usize, usize)> =
            ties.layers[layer].edges().map(|(i, j)| (i as usize, j as usize)).collect();
        let width = 1 + design.columns.len();
        // An offset's theta makes up for nothing.
        let learnt =
            |(value, column): (f32, &TermColumn)| if column.offset.is_some() { 0.0 } else { value };
        let row = |&(i, j): &(usize, usize)| {
            [1.0].into_iter().chain(design.values(i, j).zip(&design.columns).map(learnt))
        };
        let values = edges.iter().flat_map(row);
        let values = DMatrix::from_iterator(width, edges.len(), values);
        let mut weighted = values.clone();
        for (mut column, &(i, j)) in weighted.column_iter_mut().zip(&edges) {
            let eta = f64::from(start.independent_eta(relation, i, j).mean);
            // A count's information depends on its value, which is taken at its mean.
            let value = if own.relation.likelihood.has_logit_link() { 0.0 } else { eta.exp() };
            let chance =
                if own.relation.likelihood.has_zeros() { own.tie_chance(eta) } else { 1.0 };
            column *= (own.family().derivatives(value, eta, own.shape).information
                / chance.max(f64::EPSILON)) as f32;
        }
        let gram = &weighted * values.transpose() + DMatrix::identity(width, width) * RIDGE;
        // Any such change leaves the model as it is, so none at all will do.
        let projection = gram.try_inverse().unwrap_or(DMatrix::zeros(width, width)) * weighted;
        Self {
            places: edges.iter().map(|&(i, j)| dyads.place(i, j)).collect(),
            projection: projection.row_iter().map(|row| row.iter().copied().collect()).collect(),
        }
    }

    /// The coefficients of the regression of these values at the edges.
    #[inline(always)]
    pub fn coefficients<'a>(&'a self, at_edges: &'a [f32]) -> impl Iterator<Item = f32> + 'a {
        self.projection.iter().map(
            #[inline(always)]
            |row| dot(row, at_edges),
        )
    }

    /// From the derivatives in those coefficients to the derivatives in the values.
    #[inline(always)]
    pub fn backward(&self, derivatives: impl Iterator<Item = f32>, at_edges: &mut [f32]) {
        at_edges.fill(0.0);
        for (row, derivative) in self.projection.iter().zip(derivatives) {
            at_edges.iter_mut().zip(row).for_each(|(sum, entry)| *sum += derivative * entry);
        }
    }
}
