//! The one flat vector that the optimiser updates: the variational factors of each of the model's blocks.

use calsm_model::model::{Likelihood, Structure};
use std::ops::Range;

/// The two sets of rows under a horseshoe prior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    /// The rows of X, or of X - Z B in the non-centred family.
    Nodes,
    /// The rows of B.
    Covariates,
}

/// The places of one level's parameters, which follow each other in this order.
pub struct LevelPlaces {
    pub mean: Range<usize>,
    pub log_sd: Range<usize>,
    pub log_shape: Range<usize>,
    pub log_rate: Range<usize>,
    /// The (log shape, log rate) of its global precision.
    pub global: usize,
}

/// Where the effects of one pass start. Without node effects there are none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EffectPlaces {
    pub mean: usize,
    pub log_sd: usize,
    /// The (log shape, log rate) of their precision.
    pub precision: usize,
}

/// One visit to a relation's pairs, from one of their ends. An undirected relation has one pass, which
/// meets each pair from both ends, and a directed one has two. So each pair is always met twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pass {
    pub relation: usize,
    /// 0 from the sources, and 1 from the targets.
    pub half: usize,
    /// Whether it is its relation's last, and whether it is the first or the last of all.
    pub closes: bool,
    pub is_first: bool,
    pub is_last: bool,
    pub likelihood: Likelihood,
    /// The effects at the visiting end, and at the other.
    pub own: EffectPlaces,
    pub other: EffectPlaces,
    /// The intercept's (mean, log sd).
    pub intercept: usize,
    /// Where the likelihood's unconstrained shape starts. It ends at `distance`.
    pub shape: usize,
    /// The log odds of g, the share of -|x|^2 / 2 that the effects follow, if the model has one.
    pub distance: usize,
    /// Where the affinity starts, and its number of entries: 0 for the identity, else d or 2 d.
    pub affinity: usize,
    pub affinity_len: usize,
    /// Where the terms' coefficients start, which is where the affinity ends.
    pub terms: usize,
}

impl Pass {
    pub fn shape_places(&self) -> Range<usize> {
        self.shape..self.distance
    }
}

/// What a part of the vector holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    /// Normal factors.
    Means(Level),
    LogSds(Level),
    EffectMeans,
    EffectLogSds,
    Intercept {
        relation: usize,
    },
    /// Gamma factors: their log shapes, and then their log rates.
    Precisions,
    /// Point estimates.
    Shape {
        relation: usize,
    },
    Distance,
    Affinity {
        relation: usize,
    },
    Terms,
}

/// The places in the vector, for a model of this structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout(pub Structure);

impl std::ops::Deref for Layout {
    type Target = Structure;

    fn deref(&self) -> &Structure {
        &self.0
    }
}

impl Layout {
    pub fn rows(&self, level: Level) -> usize {
        match level {
            Level::Nodes => self.nodes,
            Level::Covariates => self.covariates,
        }
    }

    /// Whether each of a level's rows has a precision of its own.
    pub fn has_local_scales(&self, level: Level) -> bool {
        level == Level::Covariates || self.has_node_scales()
    }

    fn pass_count(&self) -> usize {
        self.relations() * self.halves()
    }

    /// The effects of each pass.
    pub fn effect_count(&self) -> usize {
        self.nodes * usize::from(self.effects)
    }

    /// Where the parameters start that belong to no row. The paper's model has the first eight: its
    /// intercept, and the global precisions of the nodes, the covariates and the effects.
    pub fn tail(&self) -> usize {
        (self.nodes + self.covariates) * (self.dim + 3)
            + 2 * self.effect_count() * self.pass_count()
    }

    pub fn level(&self, level: Level) -> LevelPlaces {
        let start = if level == Level::Nodes { 0 } else { self.nodes * (self.dim + 3) };
        let rows = self.rows(level);
        let column = |k: usize| start + rows * (self.dim + k)..start + rows * (self.dim + k + 1);
        LevelPlaces {
            mean: start..start + rows * self.dim,
            log_sd: column(0),
            log_shape: column(1),
            log_rate: column(2),
            global: self.tail() + if level == Level::Nodes { 2 } else { 4 },
        }
    }

    fn effect_places(&self, pass: usize) -> EffectPlaces {
        let mean = (self.nodes + self.covariates) * (self.dim + 3) + 2 * self.effect_count() * pass;
        EffectPlaces {
            mean,
            log_sd: mean + self.effect_count(),
            precision: self.tail() + 6 + 2 * pass,
        }
    }

    /// Where a relation's own parameters start: its intercept unless it is the first, its shape, its g, its affinity
    /// and its terms.
    fn relation_start(&self, relation: usize) -> usize {
        let size = |at: usize| {
            2 * usize::from(at > 0)
                + self.likelihood_of(at).shape_len()
                + usize::from(self.distance)
                + self.affinity_len(at)
                + self.terms
        };
        self.tail() + 6 + 2 * self.pass_count() + (0..relation).map(size).sum::<usize>()
    }

    #[expect(clippy::len_without_is_empty, reason = "there is always an intercept")]
    pub fn len(&self) -> usize {
        self.relation_start(self.relations())
    }

    pub fn pass(&self, number: usize) -> Pass {
        let (relation, half) = (number / self.halves(), number % self.halves());
        let (start, likelihood) = (self.relation_start(relation), self.likelihood_of(relation));
        let shape = start + 2 * usize::from(relation > 0);
        let distance = shape + likelihood.shape_len();
        Pass {
            relation,
            half,
            closes: half + 1 == self.halves(),
            is_first: number == 0,
            is_last: number + 1 == self.pass_count(),
            likelihood,
            own: self.effect_places(number),
            other: self.effect_places(number ^ usize::from(self.directed)),
            intercept: if relation == 0 { self.tail() } else { start },
            shape,
            distance,
            affinity: distance + usize::from(self.distance),
            affinity_len: self.affinity_len(relation),
            terms: distance + usize::from(self.distance) + self.affinity_len(relation),
        }
    }

    /// The pass over the same relation from the other end of its pairs.
    pub fn reverse(&self, pass: &Pass) -> Pass {
        self.pass((pass.relation + 1) * self.halves() - 1 - pass.half)
    }

    pub fn passes(&self) -> impl Iterator<Item = Pass> + '_ {
        (0..self.pass_count()).map(|number| self.pass(number))
    }

    /// Every part, with its place. Together they fill the vector.
    pub fn parts(&self) -> Vec<(Part, Range<usize>)> {
        let run = |start: usize, len: usize| start..start + len;
        let mut parts = Vec::new();
        for level in [Level::Nodes, Level::Covariates] {
            let at = self.level(level);
            parts.push((Part::Means(level), at.mean));
            parts.push((Part::LogSds(level), at.log_sd));
            parts.push((Part::Precisions, at.log_shape.start..at.log_rate.end));
            parts.push((Part::Precisions, run(at.global, 2)));
        }
        for at in self.passes() {
            parts.push((Part::EffectMeans, run(at.own.mean, self.effect_count())));
            parts.push((Part::EffectLogSds, run(at.own.log_sd, self.effect_count())));
            parts.push((Part::Precisions, run(at.own.precision, 2)));
            if at.closes {
                let relation = at.relation;
                parts.push((Part::Intercept { relation }, run(at.intercept, 2)));
                parts.push((Part::Shape { relation }, at.shape_places()));
                parts.push((Part::Distance, at.distance..at.affinity));
                parts.push((Part::Affinity { relation }, run(at.affinity, at.affinity_len)));
                parts.push((Part::Terms, run(at.terms, self.terms)));
            }
        }
        parts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blocks_fill_the_vector_without_overlap() {
        for bits in 0..64 {
            let [effects, layered, directed, weighted, disassortative, distance] =
                [0, 1, 2, 3, 4, 5].map(|bit| bits >> bit & 1 == 1);
            let likelihoods =
                [Likelihood::Bernoulli, Likelihood::Normal, Likelihood::Ordinal { ratings: 5 }];
            let layout = Layout(Structure {
                has_fixed_scale: false,
                correlated_effects: false,
                likelihood: likelihoods[bits / 7 % 3],
                nodes: 5,
                covariates: 2,
                dim: 3,
                effects,
                distance,
                layers: 1 + 2 * usize::from(layered),
                directed,
                weighted,
                disassortative,
                terms: bits % 3,
            });
            let mut places: Vec<usize> =
                layout.parts().into_iter().flat_map(|part| part.1).collect();
            places.sort_unstable();
            assert!(places.into_iter().eq(0..layout.len()), "{layout:?}");
        }
    }
}
