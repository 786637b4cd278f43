//! What each relation adds to the shared positions:
//!
//! ```text
//! eta_ij = beta + a_i + b_j + x_i' M x_j,    a_i and b_i ~ Normal(-g |x_i|^2 / 2, tau^2)
//! ```
//!
//! With M = I, g = 0 is the inner product model, and g = 1 is Hoff's distance model.

use serde::{Deserialize, Serialize};

/// The affinity matrix M. It is block diagonal with blocks of 2 x 2, so that it costs O(d) a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Affinity {
    diagonal: Vec<f32>,
    /// For each row k, its entry in the other column of its block, k xor 1.
    cross: Vec<f32>,
}

impl Affinity {
    /// From the diagonal, and then the cross entries if there are any.
    pub fn new(dim: usize, entries: &[f32]) -> Self {
        let cross = |k: usize| entries.get(dim + k).filter(|_| k ^ 1 < dim).copied().unwrap_or(0.0);
        Self { diagonal: entries[..dim].to_vec(), cross: (0..dim).map(cross).collect() }
    }

    pub fn entries(&self) -> Vec<f32> {
        [&self.diagonal[..], &self.cross].concat()
    }

    /// The coordinate that shares a block with k, or k itself if it is the odd one out.
    fn partner(&self, k: usize) -> usize {
        (k ^ 1).min(self.diagonal.len() - 1)
    }

    pub fn transposed(&self) -> Self {
        Self {
            diagonal: self.diagonal.clone(),
            cross: (0..self.cross.len()).map(|k| self.cross[self.partner(k)]).collect(),
        }
    }

    /// M x.
    pub fn times<'a>(&'a self, x: &'a [f32]) -> impl Iterator<Item = f32> + 'a {
        (0..x.len()).map(move |k| self.diagonal[k] * x[k] + self.cross[k] * x[self.partner(k)])
    }

    /// M' x.
    pub fn transposed_times<'a>(&'a self, x: &'a [f32]) -> impl Iterator<Item = f32> + 'a {
        (0..x.len()).map(move |k| {
            self.diagonal[k] * x[k] + self.cross[self.partner(k)] * x[self.partner(k)]
        })
    }

    /// The sum of its diagonal.
    pub fn trace(&self) -> f32 {
        self.diagonal.iter().sum()
    }

    pub fn squared_norm(&self) -> f32 {
        self.diagonal.iter().chain(&self.cross).map(|x| x * x).sum()
    }

    pub fn fits(&self, dim: usize) -> bool {
        [self.diagonal.len(), self.cross.len()] == [dim; 2]
    }
}

/// Each node's effect on one end of a relation's pairs.
#[derive(Clone, Debug, PartialEq)]
pub struct Effects {
    pub means: Vec<f32>,
    /// Given the position.
    pub variances: Vec<f32>,
    pub prior_variance: f32,
}

#[derive(Clone, Copy)]
pub struct EffectsView<'a> {
    pub means: &'a [f32],
    pub variances: &'a [f32],
    pub prior_variance: f32,
}

impl Effects {
    pub fn view(&self) -> EffectsView<'_> {
        EffectsView {
            means: &self.means,
            variances: &self.variances,
            prior_variance: self.prior_variance,
        }
    }
}

/// The posterior of one relation's own parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct Terms {
    pub intercept: f32,
    pub intercept_variance: f32,
    /// The senders' and, if the network is directed, the receivers'.
    pub effects: Vec<Effects>,
    /// None for the identity.
    pub affinity: Option<Affinity>,
    /// g.
    pub distance: f32,
    /// The variance of a standardised log weight about its eta. Zero for links.
    pub noise_variance: f32,
}

#[derive(Clone, Copy)]
pub struct TermsView<'a> {
    pub intercept: f32,
    pub intercept_variance: f32,
    /// At the source and at the target, which are the same without directions.
    pub effects: [EffectsView<'a>; 2],
    pub affinity: Option<&'a Affinity>,
    pub distance: f32,
    pub noise_variance: f32,
}

impl Terms {
    pub fn view(&self) -> TermsView<'_> {
        TermsView {
            intercept: self.intercept,
            intercept_variance: self.intercept_variance,
            effects: [self.effects[0].view(), self.effects[self.effects.len() - 1].view()],
            affinity: self.affinity.as_ref(),
            distance: self.distance,
            noise_variance: self.noise_variance,
        }
    }
}
