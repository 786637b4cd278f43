//! The linear predictor of a relation, from i to j:
//!
//! ```text
//! eta_ij = beta + theta' w_ij + a_i + b_j + x_i' M x_j,    a_i and b_i ~ Normal(-g |x_i|^2 / 2, tau^2)
//! ```
//!
//! With M = I, g = 0 is the inner product model, and g = 1 is Hoff's distance model.

use super::TermDesign;
use crate::linalg::dot;

/// M, which is block diagonal with blocks of 2 x 2, so that it costs O(d) a node. Without a diagonal it is the
/// identity.
#[derive(Clone, Copy, Default)]
pub struct AffinityView<'a> {
    pub diagonal: &'a [f32],
    /// For each row k, its entry in the other column of its block, k xor 1. It may be empty.
    pub cross: &'a [f32],
}

impl<'a> AffinityView<'a> {
    /// From the diagonal, and then the cross entries if there are any.
    pub fn new(dim: usize, entries: &'a [f32]) -> Self {
        let (diagonal, cross) = entries.split_at(dim.min(entries.len()));
        Self { diagonal, cross }
    }

    pub fn is_identity(self) -> bool {
        self.diagonal.is_empty()
    }

    /// What x becomes before it meets the other end's position: M' x at the source (0), and M x at the target (1).
    #[inline]
    pub fn times(self, end: usize, x: &'a [f32]) -> impl Iterator<Item = f32> + 'a {
        (0..x.len()).map(move |k| {
            let cross = self.cross.get(if end == 0 { k ^ 1 } else { k });
            let crossed = cross.zip(x.get(k ^ 1)).map_or(0.0, |(entry, x)| entry * x);
            self.diagonal.get(k).unwrap_or(&1.0) * x[k] + crossed
        })
    }

    /// x' M y.
    #[inline]
    pub fn product(self, x: &[f32], y: &[f32]) -> f32 {
        if self.is_identity() {
            return dot(x, y);
        }
        self.times(0, x).zip(y).map(|(x, y)| x * y).sum()
    }

    /// The sum of its diagonal.
    pub fn trace(self, dim: usize) -> f32 {
        if self.is_identity() { dim as f32 } else { self.diagonal.iter().sum() }
    }

    /// That of M M.
    pub fn trace_of_square(self, dim: usize) -> f32 {
        let crossed =
            self.cross.as_chunks::<2>().0.iter().map(|[upper, lower]| 2.0 * upper * lower);
        Self { cross: &[], ..self }.squared_norm(dim) + crossed.sum::<f32>()
    }

    /// The sum of the squares of its entries.
    pub fn squared_norm(self, dim: usize) -> f32 {
        if self.is_identity() {
            return dim as f32;
        }
        self.diagonal.iter().chain(self.cross).map(|x| x * x).sum()
    }
}

/// One end of a pair.
#[derive(Clone, Copy)]
pub struct End<'a> {
    pub node: usize,
    pub position: &'a [f32],
    /// With its part -g |x|^2 / 2.
    pub effect: f32,
}

/// The unknowns of a relation that all its pairs share.
#[derive(Clone, Copy)]
pub struct LinearPredictor<'a> {
    pub intercept: f32,
    pub design: &'a TermDesign,
    pub thetas: &'a [f32],
    pub affinity: AffinityView<'a>,
    pub distance: f32,
}

impl<'a> LinearPredictor<'a> {
    #[inline]
    pub fn eta(&self, source: End, target: End) -> f32 {
        let product = self.affinity.product(source.position, target.position);
        self.eta_given(product, source, target)
    }

    /// The same, for a caller that has x_i' M x_j at hand.
    #[inline]
    pub fn eta_given(&self, product: f32, source: End, target: End) -> f32 {
        let terms = self.design.values(source.node, target.node).zip(self.thetas);
        let of_terms: f32 = terms.map(|(value, theta)| value * theta).sum();
        self.intercept + (source.effect + target.effect) + product + of_terms
    }

    /// Where the prior centres the effect of a node whose position has this squared length.
    pub fn effect_centre(&self, squared_length: f32) -> f32 {
        -self.distance * squared_length / 2.0
    }

    /// The gradient of eta in the position `own` at one `end`, if the node's effect follows its centre.
    pub fn position_gradient(
        self,
        end: usize,
        own: &'a [f32],
        other: &'a [f32],
    ) -> impl Iterator<Item = f32> + 'a {
        self.affinity
            .times(1 - end, other)
            .zip(own)
            .map(move |(partner, x)| partner - self.distance * x)
    }
}
