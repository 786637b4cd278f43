//! Draws from the exact posterior, and what they say of a pair.

use super::special::{sigmoid, softplus};
use super::{Logit, PairPosterior, Posterior, TermDesign};
use crate::network::{Pair, Ties};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A mean and a variance need no more draws than this.
const DRAWS_FOR_MOMENTS: usize = 128;
/// The share of the draws beyond each end of a 90% interval.
const TAIL: f64 = 0.05;

/// The sizes that fix the sampler's vector of unknowns. A draw has the same places, with each unknown as the
/// model states it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unknowns {
    pub nodes: usize,
    pub dim: usize,
    /// The dimensions along which alike nodes link, which come first.
    pub alike_dims: usize,
    pub covariates: usize,
    pub terms: usize,
    pub layers: usize,
    pub directed: bool,
    pub weighted: bool,
    pub mutual: bool,
}

/// Where one relation's own unknowns are.
pub struct RelationPlaces {
    pub intercept: usize,
    /// The noise's variance for weights, and for links the coefficient of `mutual`.
    pub extra: usize,
    pub distance: usize,
    pub terms: Range<usize>,
    /// M's diagonal and then any cross entries. It is empty for the identity.
    pub affinity: Range<usize>,
    /// At the source and at the target, which are the same without directions: the scale, and then the effects.
    pub effects: [usize; 2],
    pub end: usize,
}

impl RelationPlaces {
    /// The intercept, and then the terms.
    pub fn coefficients(&self) -> impl Iterator<Item = usize> + use<> {
        [self.intercept].into_iter().chain(self.terms.clone())
    }
}

impl Unknowns {
    pub fn relations(&self) -> usize {
        self.layers * (1 + usize::from(self.weighted))
    }

    pub fn halves(&self) -> usize {
        1 + usize::from(self.directed)
    }

    /// The positions come first, node by node, and then their global scale.
    pub fn node_scale(&self) -> usize {
        self.nodes * self.dim
    }

    /// Each node's own scale, if there are covariates for it to stray from.
    pub fn local_scales(&self) -> Range<usize> {
        let start = self.node_scale() + 1;
        start..start + if self.covariates > 0 { self.nodes } else { 0 }
    }

    /// B, row by row.
    pub fn coefficients(&self) -> Range<usize> {
        let start = self.local_scales().end;
        start..start + self.covariates * self.dim
    }

    /// The scale of each row of B, and then their global one.
    pub fn coefficient_scales(&self) -> Range<usize> {
        let start = self.coefficients().end;
        start..start + self.covariates + usize::from(self.covariates > 0)
    }

    pub fn relation(&self, relation: usize) -> RelationPlaces {
        let is_identity = self.layers == 1 && !self.directed && self.alike_dims == self.dim;
        let affinity_len =
            |at: usize| if at == 0 && is_identity { 0 } else { self.dim * self.halves() };
        let size = |at: usize| 3 + self.terms + affinity_len(at) + self.halves() * (self.nodes + 1);
        let start = self.coefficient_scales().end + (0..relation).map(size).sum::<usize>();
        let terms = start + 3..start + 3 + self.terms;
        let affinity = terms.end..terms.end + affinity_len(relation);
        RelationPlaces {
            intercept: start,
            extra: start + 1,
            distance: start + 2,
            effects: [0, self.halves() - 1].map(|half| affinity.end + half * (self.nodes + 1)),
            end: start + size(relation),
            terms,
            affinity,
        }
    }

    pub fn len(&self) -> usize {
        self.relation(self.relations() - 1).end
    }

    /// Each draw's eta from i to j.
    pub fn etas<'a>(
        &self,
        draws: impl Iterator<Item = &'a [f32]>,
        design: &TermDesign,
        (relation, i, j): (usize, usize, usize),
    ) -> Vec<f32> {
        let (at, dim) = (self.relation(relation), self.dim);
        let values: Vec<f32> = design.values(i, j).collect();
        let eta = |draw: &[f32]| {
            let (source, target, entries) =
                (&draw[i * dim..][..dim], &draw[j * dim..][..dim], &draw[at.affinity.clone()]);
            let row = |k: usize| {
                let crossed =
                    entries.get(dim + k).zip(target.get(k ^ 1)).map_or(0.0, |(entry, x)| entry * x);
                source[k] * (entries.get(k).unwrap_or(&1.0) * target[k] + crossed)
            };
            let of_terms: f32 = values
                .iter()
                .zip(&draw[at.terms.clone()])
                .map(|(value, theta)| value * theta)
                .sum();
            let of_effects = draw[at.effects[0] + 1 + i] + draw[at.effects[1] + 1 + j];
            draw[at.intercept] + of_terms + of_effects + (0..dim).map(row).sum::<f32>()
        };
        draws.map(eta).collect()
    }
}

/// One quantity's value in each iteration of each chain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trace {
    /// A term's name, or that of a scale.
    pub name: String,
    /// One list a chain, all of one length.
    pub chains: Vec<Vec<f32>>,
}

impl Trace {
    #[doc(hidden)]
    pub fn new(name: String, chains: Vec<Vec<f32>>) -> Self {
        Self { name, chains }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Draws {
    pub unknowns: Unknowns,
    /// A thinned set of whole draws, one after another.
    pub values: Vec<f32>,
    pub traces: Vec<Trace>,
}

impl Draws {
    pub fn each(&self) -> std::slice::ChunksExact<'_, f32> {
        self.values.chunks_exact(self.unknowns.len())
    }

    /// No more than `most` of them, evenly spaced.
    pub fn some(&self, most: usize) -> impl Iterator<Item = &[f32]> + Clone {
        self.each().step_by(self.each().len().div_ceil(most).max(1))
    }
}

/// The log odds of an arc whose reverse has the predictor `back`, and is or is not there, or was not observed.
pub fn log_odds_given(eta: f64, back: f64, mutual: f64, reverse: Option<bool>) -> f64 {
    eta + reverse.map_or_else(
        || softplus(back + mutual) - softplus(back),
        |is_there| mutual * f64::from(is_there),
    )
}

/// What MCMC says of pairs. With `mutual`, an arc's chance is given the reverse arc, where that was observed.
pub struct Sampled<'a> {
    pub moments: &'a Posterior,
    pub draws: &'a Draws,
    pub seen: &'a Ties,
}

impl Sampled<'_> {
    /// For up to `most` draws, the log odds of a link, or the mean of a weight.
    pub fn predictors(&self, relation: usize, i: usize, j: usize, most: usize) -> Vec<f32> {
        let (unknowns, design) = (&self.draws.unknowns, &self.moments.regression.design);
        let etas = unknowns.etas(self.draws.some(most), design, (relation, i, j));
        if !unknowns.mutual || relation >= unknowns.layers {
            return etas;
        }
        let reverse = Pair { layer: relation as u32, source: j as u32, target: i as u32 };
        let reverse =
            [(self.seen.has_edge(reverse), true), (self.seen.is_non_edge(reverse), false)];
        let reverse = reverse.into_iter().find_map(|(holds, is_there)| holds.then_some(is_there));
        let backs = unknowns.etas(self.draws.some(most), design, (relation, j, i));
        let mutual = unknowns.relation(relation).extra;
        let given = |((eta, back), draw): ((f32, f32), &[f32])| {
            log_odds_given(eta.into(), back.into(), draw[mutual].into(), reverse) as f32
        };
        etas.into_iter().zip(backs).zip(self.draws.some(most)).map(given).collect()
    }
}

impl PairPosterior for Sampled<'_> {
    fn moments(&self) -> &Posterior {
        self.moments
    }

    fn eta(&self, relation: usize, i: usize, j: usize) -> Logit {
        if relation >= self.draws.unknowns.relations() {
            return self.moments.independent_eta(relation, i, j);
        }
        let etas = self.predictors(relation, i, j, DRAWS_FOR_MOMENTS);
        let mean = etas.iter().sum::<f32>() / etas.len() as f32;
        Logit {
            mean,
            variance: etas.iter().map(|eta| (eta - mean).powi(2)).sum::<f32>() / etas.len() as f32,
        }
    }

    fn link(&self, layer: usize, i: usize, j: usize) -> (f64, [f64; 2]) {
        let mut etas = self.predictors(layer, i, j, usize::MAX);
        let probability =
            etas.iter().map(|&eta| sigmoid(eta.into())).sum::<f64>() / etas.len() as f64;
        (probability, interval(&mut etas))
    }
}

/// The ends of the middle 90% of some values, which it reorders.
pub fn interval(values: &mut [f32]) -> [f64; 2] {
    let beyond = (TAIL * values.len() as f64) as usize;
    [beyond, values.len() - 1 - beyond]
        .map(|rank| f64::from(*values.select_nth_unstable_by(rank, f32::total_cmp).1))
}
