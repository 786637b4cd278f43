//! One layer's horseshoe under coordinate ascent.

use crate::model::horseshoe::Gamma;

pub struct Scales {
    dim: f64,
    /// Empty for a layer with a global scale alone.
    local: Vec<Gamma>,
    global: Gamma,
    /// A precision that stands in for both.
    fixed: Option<f64>,
}

impl Scales {
    pub fn new(local_rows: usize, dim: usize, fixed: Option<f64>) -> Self {
        Self { dim: dim as f64, local: vec![Gamma::START; local_rows], global: Gamma::START, fixed }
    }

    /// E[w_i] E[t].
    pub fn precision(&self, row: usize) -> f64 {
        self.fixed.unwrap_or_else(|| {
            self.local.get(row).map_or(1.0, |local| local.mean()) * self.global.mean()
        })
    }

    /// Updates the local factors and then the global one, given each row's expected squared distance
    /// from its centre. Returns the layer's share of the ELBO, but for the rows' entropy.
    pub fn update(&mut self, spreads: &[f64]) -> f64 {
        let count = self.dim * spreads.len() as f64;
        if spreads.is_empty() {
            return 0.0;
        }
        if let Some(precision) = self.fixed {
            return (count * precision.ln() - precision * spreads.iter().sum::<f64>()) / 2.0;
        }
        for (local, spread) in self.local.iter_mut().zip(spreads) {
            *local = local.updated(self.dim, self.global.mean() * spread);
        }
        let spread: f64 = spreads
            .iter()
            .enumerate()
            .map(|(row, spread)| self.local.get(row).map_or(1.0, |local| local.mean()) * spread)
            .sum();
        self.global = self.global.updated(count, spread);
        self.local.iter().map(|local| local.elbo(self.dim)).sum::<f64>() + self.global.elbo(count)
            - self.global.mean() * spread / 2.0
    }
}
