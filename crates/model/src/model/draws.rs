//! Draws from the exact posterior, and what they say of a pair.

use super::likelihood::reciprocal::log_odds_given;
use super::{
    AffinityView, Block, End, Likelihood, LinearPredictor, Logit, PairPosterior, Posterior,
    RelationView, Structure, TermDesign, draw_network,
};
use crate::network::{Pair, Ties};
use crate::random::{Purpose, key, stream};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A mean and a variance need no more draws than this.
const DRAWS_FOR_MOMENTS: usize = 128;
/// The share of the draws beyond each end of a 90% interval.
const TAIL: f64 = 0.05;

/// Where each of a model's blocks is in one vector. The sampler moves in one such, and a draw is another, with each
/// unknown as the model states it. Saved runs hold draws, so these places stay as they are.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unknowns(pub Structure);

impl std::ops::Deref for Unknowns {
    type Target = Structure;

    fn deref(&self) -> &Structure {
        &self.0
    }
}

/// Where one relation's own unknowns are.
pub struct RelationPlaces {
    pub intercept: usize,
    pub shape: Range<usize>,
    pub distance: usize,
    pub terms: Range<usize>,
    pub affinity: Range<usize>,
    /// At the source and at the target, which are the same without directions: the scale, and then the effects.
    pub effects: [usize; 2],
    /// c, if the effects are correlated.
    pub effect_regression: Option<usize>,
    pub end: usize,
}

impl RelationPlaces {
    /// The intercept, and then the terms.
    pub fn coefficients(&self) -> impl Iterator<Item = usize> + use<> {
        [self.intercept].into_iter().chain(self.terms.clone())
    }
}

impl Unknowns {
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
        let start = relation
            .checked_sub(1)
            .map_or(self.coefficient_scales().end, |before| self.relation(before).end);
        let shape_len = self.likelihood_of(relation).shape_len();
        // A likelihood without a shape leaves one place idle.
        let distance = start + 1 + shape_len.max(1);
        let terms = distance + 1..distance + 1 + self.terms;
        let affinity = terms.end..terms.end + self.affinity_len(relation);
        let after_effects = affinity.end + self.halves() * (self.nodes + 1);
        let effect_regression = self.correlates_effects(relation).then_some(after_effects);
        RelationPlaces {
            intercept: start,
            shape: start + 1..start + 1 + shape_len,
            distance,
            effects: [0, self.halves() - 1].map(|half| affinity.end + half * (self.nodes + 1)),
            effect_regression,
            end: after_effects + usize::from(effect_regression.is_some()),
            terms,
            affinity,
        }
    }

    /// The length of the vector.
    pub fn count(&self) -> usize {
        self.relation(self.relations() - 1).end
    }

    /// The blocks that the model has, with their places. Any other place is idle.
    pub fn blocks(&self) -> Vec<(Block, Range<usize>)> {
        let one = |at: usize, is_there: bool| at..at + usize::from(is_there);
        let (locals, scales) = (self.local_scales(), self.coefficient_scales());
        let mut blocks = vec![
            (Block::Positions, 0..self.node_scale()),
            (Block::PositionScale, one(self.node_scale(), !self.has_fixed_scale)),
            (Block::NodeScales, if self.has_node_scales() { locals } else { 0..0 }),
            (Block::Coefficients, self.coefficients()),
            (Block::CovariateScales, scales.start..scales.start + self.covariates),
            (Block::CoefficientScale, scales.start + self.covariates..scales.end),
        ];
        for relation in 0..self.relations() {
            let at = self.relation(relation);
            blocks.push((Block::Intercept(relation), one(at.intercept, true)));
            blocks.push((Block::Shape(relation), at.shape));
            blocks.push((Block::Distance(relation), one(at.distance, self.distance)));
            blocks.push((Block::Terms(relation), at.terms));
            blocks.push((Block::Affinity(relation), at.affinity));
            for &scale in at.effects[..self.halves()].iter().filter(|_| self.effects) {
                blocks.push((Block::EffectScale(relation), one(scale, true)));
                blocks.push((Block::Effects(relation), scale + 1..scale + 1 + self.nodes));
            }
            blocks.extend(
                at.effect_regression.map(|at| (Block::EffectRegression(relation), one(at, true))),
            );
        }
        blocks
    }

    /// A draw's eta from i to j, in the relation with these places.
    #[inline]
    pub fn eta(
        &self,
        draw: &[f32],
        at: &RelationPlaces,
        design: &TermDesign,
        i: usize,
        j: usize,
    ) -> f32 {
        let predictor = LinearPredictor {
            intercept: draw[at.intercept],
            design,
            thetas: &draw[at.terms.clone()],
            affinity: AffinityView::new(self.dim, &draw[at.affinity.clone()]),
            distance: draw[at.distance],
        };
        let end = |node: usize, effects: usize| End {
            node,
            position: &draw[node * self.dim..][..self.dim],
            effect: draw[effects + 1 + node],
        };
        predictor.eta(end(i, at.effects[0]), end(j, at.effects[1]))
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
        self.values.chunks_exact(self.unknowns.count())
    }

    /// No more than `most` of them, evenly spaced.
    pub fn some(&self, most: usize) -> impl Iterator<Item = &[f32]> + Clone {
        self.each().step_by(self.each().len().div_ceil(most).max(1))
    }
}

/// What MCMC says of pairs. With `mutual`, an arc's chance is given the reverse arc, where that was observed.
pub struct DrawnPairs<'a> {
    pub moments: &'a Posterior,
    pub draws: &'a Draws,
    pub seen: &'a Ties,
}

impl DrawnPairs<'_> {
    /// For up to `most` draws, eta and the likelihood's shape.
    pub fn predictors(
        &self,
        relation: usize,
        i: usize,
        j: usize,
        most: usize,
    ) -> impl Iterator<Item = (f32, &[f32])> {
        let (unknowns, design) = (&self.draws.unknowns, &self.moments.regression.design);
        let at = unknowns.relation(relation);
        let own = self.moments.relation(relation).relation;
        let reverse = Pair { layer: own.layer as u32, source: j as u32, target: i as u32 };
        let reverse = (own.likelihood == Likelihood::Reciprocal).then(|| self.seen.state(reverse));
        self.draws.some(most).map(move |draw| {
            let (eta, shape) = (unknowns.eta(draw, &at, design, i, j), &draw[at.shape.clone()]);
            let given = |reverse: Option<bool>| {
                let back = reverse.map_or_else(|| unknowns.eta(draw, &at, design, j, i), |_| 0.0);
                log_odds_given(eta.into(), back.into(), shape[0].into(), reverse) as f32
            };
            (reverse.map_or(eta, given), shape)
        })
    }

    /// The edges of a network like this one, from one draw of the unknowns.
    pub fn simulate(&self, like: &Ties, seed: u64) -> Vec<(Pair, f32)> {
        let (q, unknowns) = (self.moments, &self.draws.unknowns);
        let rng = &mut stream(key(seed, Purpose::Simulation, 13), Purpose::Simulation, 0);
        let Some(draw) = self.draws.each().nth(rng.random_range(0..self.draws.each().len())) else {
            return Vec::new();
        };
        let places: Vec<_> = (0..unknowns.relations()).map(|at| unknowns.relation(at)).collect();
        // Weights that are all equal were not sampled.
        let shape = |relation: usize| {
            places.get(relation).map_or(q.relation(relation).shape, |at| &draw[at.shape.clone()])
        };
        let eta = |relation: usize, i: usize, j: usize| Logit {
            mean: places
                .get(relation)
                .map_or(0.0, |at| unknowns.eta(draw, at, &q.regression.design, i, j)),
            variance: 0.0,
        };
        draw_network(q, eta, &(0..q.relation_count()).map(shape).collect::<Vec<_>>(), like, seed)
    }
}

impl PairPosterior for DrawnPairs<'_> {
    fn moments(&self) -> &Posterior {
        self.moments
    }

    fn eta(&self, relation: usize, i: usize, j: usize) -> Logit {
        if relation >= self.draws.unknowns.relations() {
            return self.moments.independent_eta(relation, i, j);
        }
        let etas: Vec<f32> =
            self.predictors(relation, i, j, DRAWS_FOR_MOMENTS).map(|draw| draw.0).collect();
        let mean = etas.iter().sum::<f32>() / etas.len() as f32;
        Logit {
            mean,
            variance: etas.iter().map(|eta| (eta - mean).powi(2)).sum::<f32>() / etas.len() as f32,
        }
    }

    fn link(&self, layer: usize, i: usize, j: usize) -> (f64, [f64; 2]) {
        let own = self.moments.relation(layer);
        let (mut log_odds, mut total) = (Vec::new(), 0.0);
        for (eta, shape) in self.predictors(layer, i, j, usize::MAX) {
            let drawn = RelationView { shape, ..own };
            total += drawn.tie_chance(eta.into());
            log_odds.push(drawn.tie_log_odds(eta.into()) as f32);
        }
        (total / log_odds.len() as f64, interval(&mut log_odds))
    }
}

/// The ends of the middle 90% of some values, which it reorders.
pub fn interval(values: &mut [f32]) -> [f64; 2] {
    let beyond = (TAIL * values.len() as f64) as usize;
    [beyond, values.len() - 1 - beyond]
        .map(|rank| f64::from(*values.select_nth_unstable_by(rank, f32::total_cmp).1))
}
