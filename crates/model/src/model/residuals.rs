//! What each relation observed, beside what its node effects alone would give.
//!
//! This null model is what every test and every grouping is measured against. For links it expects
//! mass_i mass_j edges of a pair that could be linked (Chung and Lu, 2002). For weights it expects a_i + b_j.

use super::{Half, Observed, Role};
use crate::network::{NON_EDGE, Sides};
use rayon::prelude::*;
use std::sync::Arc;

/// Rounds of scaling or of backfitting. Either has settled to a percent by then.
const ROUNDS: usize = 12;
/// A weight's residual is cut off at this many standard deviations. Counts that are nearly all 1 have far
/// heavier tails than the normal, under which a few edges would outweigh all the links.
const MOST_DEVIATIONS: f32 = 2.0;
/// Standardised log weights that the effects explain to within this have nothing left to say.
const ROUNDING: f32 = 0.01;

/// One relation, against its null model. Half 0 sees it from the sources, and half 1 from the targets.
#[derive(Clone)]
pub struct Residuals {
    pub role: Role,
    pub power: f32,
    /// For weights the values are the standardised residuals.
    halves: Vec<Half>,
    /// For each half, each node's mass. Weights have none.
    masses: Vec<Vec<f32>>,
    sides: Option<Arc<Sides>>,
    /// For weights: each half's effects, and what a residual is multiplied by.
    effects: Vec<Vec<f32>>,
    scale: f32,
}

impl Residuals {
    pub fn new(Observed { relation, halves, .. }: &Observed, sides: Option<Arc<Sides>>) -> Self {
        let mut residuals = Self {
            role: relation.role,
            power: relation.power,
            halves: halves.clone(),
            masses: Vec::new(),
            sides,
            effects: Vec::new(),
            scale: 0.0,
        };
        match relation.role {
            Role::Ties => residuals.fit_masses(),
            Role::Weights => residuals.remove_effects(),
        }
        residuals
    }

    pub fn node_count(&self) -> usize {
        self.halves[0].lists.offsets.len() - 1
    }

    /// Two with directions, and else one.
    pub fn half_count(&self) -> usize {
        self.halves.len()
    }

    /// The half that sees the same pairs from their other ends.
    pub fn opposite(&self, half: usize) -> usize {
        self.halves.len() - 1 - half
    }

    /// Two in a two-mode network, and else one.
    pub fn side_count(&self) -> usize {
        1 + usize::from(self.sides.is_some())
    }

    #[inline]
    pub fn side_of(&self, node: usize) -> usize {
        self.sides.as_ref().map_or(0, |sides| sides.of(node))
    }

    /// The side to which the nodes of `side` can link.
    pub fn side_facing(&self, side: usize) -> usize {
        self.side_count() - 1 - side
    }

    /// The other end of each of a node's edges, with 1 for a link or the residual of a weight.
    #[inline]
    pub fn observed(
        &self,
        half: usize,
        node: usize,
    ) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        let Half { lists, values } = &self.halves[half];
        let entries = lists.of(node).iter().zip(lists.offsets[node] as usize..);
        let edges = entries.filter(|(other, _)| *other & NON_EDGE == 0);
        edges.map(|(&other, at)| (other as usize, values.get(at).copied().unwrap_or(1.0)))
    }

    /// The other end of each of its unobserved pairs, with the edges that are expected there.
    #[inline]
    pub fn unobserved(
        &self,
        half: usize,
        node: usize,
    ) -> impl Iterator<Item = (usize, f32)> + Clone + '_ {
        let gaps = self.halves[half].lists.of(node).iter().filter(|&other| other & NON_EDGE != 0);
        let others = gaps.map(|&other| (other & !NON_EDGE) as usize);
        others.map(move |other| (other, self.expected(half, node, other)))
    }

    /// Zero for weights.
    #[inline]
    pub fn mass(&self, half: usize, node: usize) -> f32 {
        self.masses.get(half).map_or(0.0, |masses| masses[node])
    }

    /// What the null model expects of a pair that could be linked.
    #[inline]
    pub fn expected(&self, half: usize, node: usize, other: usize) -> f32 {
        self.mass(half, node) * self.mass(self.opposite(half), other)
    }

    /// A new node's edges as [`Residuals::observed`] would give them, from their standardised log weights.
    pub fn of_newcomer(&self, half: usize, edges: &[(usize, f32)]) -> Vec<(usize, f32)> {
        let Some(others) = self.effects.get(self.opposite(half)) else { return edges.to_vec() };
        let own = edges.iter().map(|&(j, value)| value - others[j]).sum::<f32>()
            / (edges.len() + 1) as f32;
        let residual = |&(j, value): &(usize, f32)| {
            (j, (self.scale * (value - others[j] - own)).clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS))
        };
        edges.iter().map(residual).collect()
    }

    /// Iterative proportional fitting, until each node expects its own degree of its observed pairs.
    fn fit_masses(&mut self) {
        let (n, halves) = (self.node_count(), 0..self.half_count());
        let degrees_in =
            |half: usize| (0..n).map(|i| self.observed(half, i).count() as f32).collect();
        let degrees: Vec<Vec<f32>> = halves.clone().map(degrees_in).collect();
        let has_gaps = self.halves[0].lists.entries.iter().any(|other| other & NON_EDGE != 0);
        self.masses = degrees.clone();
        // Without gaps the first round is exact.
        for _ in 0..if has_gaps { 2 * ROUNDS } else { 1 } {
            let scaled = |half: usize| {
                let mut totals = [0.0f64; 2];
                (0..n).for_each(|j| {
                    totals[self.side_of(j)] += f64::from(self.mass(self.opposite(half), j))
                });
                let mass = |i: usize| {
                    let own = self.mass(half, i);
                    let of_all = own * totals[self.side_facing(self.side_of(i))] as f32;
                    let of_gaps: f32 = self.unobserved(half, i).map(|gap| gap.1).sum();
                    // Both ends of a pair are scaled at once, so each takes the root.
                    own * (degrees[half][i] / (of_all - of_gaps).max(ROUNDING * ROUNDING)).sqrt()
                };
                (0..n).into_par_iter().map(mass).collect()
            };
            self.masses = halves.clone().map(scaled).collect();
        }
    }

    /// Backfitting: each node's mean residual is taken off in turn. What is left is standardised.
    fn remove_effects(&mut self) {
        let mut effects = self.take_out_effects();
        let sd = self.mean_of(|x| x * x).sqrt();
        let scale = if sd > ROUNDING { sd.recip() } else { 0.0 };
        self.map_values(|x| (x * scale).clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS));
        let centre = self.mean_of(|x| x);
        self.map_values(|x| x - centre);
        // An edge that was cut off still lowers the residuals of its ends' other edges, which would pass for groups.
        for (first, second) in effects.iter_mut().zip(self.take_out_effects()) {
            first.iter_mut().zip(second).for_each(|(effect, more)| *effect += more * sd);
        }
        (self.effects, self.scale) = (effects, scale);
    }

    fn mean_of(&self, term: impl Fn(f32) -> f32) -> f32 {
        let values = &self.halves[0].values;
        let sum: f64 = values.iter().map(|&x| f64::from(term(x))).sum();
        (sum / values.len().max(1) as f64) as f32
    }

    fn map_values(&mut self, map: impl Fn(f32) -> f32) {
        for half in &mut self.halves {
            half.values = Arc::new(half.values.iter().map(|&x| map(x)).collect());
        }
    }

    /// Fits each half's effects by backfitting, and leaves the residuals as the values.
    fn take_out_effects(&mut self) -> Vec<Vec<f32>> {
        let n = self.node_count();
        let mut effects = vec![vec![0.0f32; n]; self.half_count()];
        for _ in 0..ROUNDS {
            for (half, i) in (0..self.half_count()).flat_map(|half| (0..n).map(move |i| (half, i)))
            {
                let others = &effects[self.opposite(half)];
                let edges = self.observed(half, i);
                let sum: f32 = edges.clone().map(|(j, value)| value - others[j]).sum();
                // One more edge of the usual weight is imagined, so that a lone edge keeps a residual.
                effects[half][i] = sum / (edges.count() + 1) as f32;
            }
        }
        let residuals_in = |half: usize| -> Vec<f32> {
            let (own, others) = (&effects[half], &effects[self.opposite(half)]);
            let of = |i: usize| {
                self.observed(half, i).map(move |(j, value)| value - (own[i] + others[j]))
            };
            (0..n).flat_map(of).collect()
        };
        let residuals: Vec<Vec<f32>> = (0..self.half_count()).map(residuals_in).collect();
        for (half, residuals) in self.halves.iter_mut().zip(residuals) {
            half.values = Arc::new(residuals);
        }
        effects
    }
}
