//! The one flat vector that the optimiser updates: a list of named blocks, each with its prior.

use calsm_model::network::Likelihood;
use std::ops::Range;

/// A standardised log weight's noise variance is this plus the exponential of its parameter. The floor
/// keeps equal weights from being fitted infinitely well.
pub const LEAST_NOISE: f32 = 0.15;
/// An affinity's entries have a prior precision of this for each node. Their likelihood grows with the
/// nodes too, and would else drive them to zero while the positions are still noise.
pub const AFFINITY_PRECISION: f32 = 0.1;
/// Where the diagonal of the weights' affinity is centred: well under 1, since weights are standardised.
pub const WEIGHT_AFFINITY: f32 = 0.3;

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
    /// The noise's parameter, under the normal likelihood.
    pub noise: usize,
    /// The log odds of g, the share of -|x|^2 / 2 that the effects follow, if the model has one.
    pub distance: usize,
    /// Where the affinity starts, and its number of entries: 0 for the identity, else d or 2 d.
    pub affinity: usize,
    pub affinity_len: usize,
    /// Where the terms' coefficients start, which is where the affinity ends.
    pub terms: usize,
}

/// What a block holds, and so what its prior is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Block {
    /// Normal about its centre, with a local precision times a global one.
    Means(Level),
    LogSds(Level),
    /// Half-Cauchy on the scale, as are the next two.
    LocalPrecisions(Level),
    GlobalPrecision(Level),
    EffectPrecision {
        pass: usize,
    },
    /// Normal about zero, with that precision.
    EffectMeans {
        pass: usize,
    },
    EffectLogSds {
        pass: usize,
    },
    /// Normal about zero, with variance log n. The noise is a point estimate.
    Intercept {
        relation: usize,
    },
    Noise {
        relation: usize,
    },
    /// A point estimate, with the intercept's prior.
    Distance {
        relation: usize,
    },
    /// A point estimate, normal about [`Layout::affinity_centre`].
    Affinity {
        relation: usize,
    },
    /// A point estimate, with a weak normal prior about zero.
    Terms {
        relation: usize,
    },
}

/// The sizes that fix the vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub nodes: usize,
    pub covariates: usize,
    pub dim: usize,
    pub effects: bool,
    /// Whether the effects' prior is centred on -g |x|^2 / 2, with g learnt.
    pub distance: bool,
    pub layers: usize,
    pub directed: bool,
    pub weighted: bool,
    /// Whether unlike nodes link, along the later half of the dimensions.
    pub across: bool,
    /// The columns of the regression terms.
    pub terms: usize,
}

impl Layout {
    pub fn rows(&self, level: Level) -> usize {
        match level {
            Level::Nodes => self.nodes,
            Level::Covariates => self.covariates,
        }
    }

    pub fn relations(&self) -> usize {
        self.layers * (1 + usize::from(self.weighted))
    }

    pub fn halves(&self) -> usize {
        1 + usize::from(self.directed)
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

    fn affinity_len(&self, relation: usize) -> usize {
        let is_identity = relation == 0 && self.layers == 1 && !self.directed && !self.across;
        if is_identity { 0 } else { self.dim * self.halves() }
    }

    /// Where a relation's own parameters start: its intercept unless it is the first, its noise if it
    /// is of weights, its g, and its affinity.
    fn relation_start(&self, relation: usize) -> usize {
        let size = |at: usize| {
            2 * usize::from(at > 0)
                + usize::from(at >= self.layers)
                + usize::from(self.distance)
                + self.affinity_len(at)
                + self.terms
        };
        self.tail() + 6 + 2 * self.pass_count() + (0..relation).map(size).sum::<usize>()
    }

    pub fn len(&self) -> usize {
        self.relation_start(self.relations())
    }

    pub fn pass(&self, number: usize) -> Pass {
        let (relation, half) = (number / self.halves(), number % self.halves());
        let (start, is_weights) = (self.relation_start(relation), relation >= self.layers);
        let noise = start + 2 * usize::from(relation > 0);
        let distance = noise + usize::from(is_weights);
        Pass {
            relation,
            half,
            closes: half + 1 == self.halves(),
            is_first: number == 0,
            is_last: number + 1 == self.pass_count(),
            likelihood: if is_weights { Likelihood::Normal } else { Likelihood::Bernoulli },
            own: self.effect_places(number),
            other: self.effect_places(number ^ usize::from(self.directed)),
            intercept: if relation == 0 { self.tail() } else { start },
            noise,
            distance,
            affinity: distance + usize::from(self.distance),
            affinity_len: self.affinity_len(relation),
            terms: distance + usize::from(self.distance) + self.affinity_len(relation),
        }
    }

    pub fn passes(&self) -> impl Iterator<Item = Pass> + '_ {
        (0..self.pass_count()).map(|number| self.pass(number))
    }

    /// The dimensions along which alike nodes link. They come first.
    pub fn alike_dims(&self) -> usize {
        if self.across { self.dim / 2 } else { self.dim }
    }

    /// The size of the diagonal on which a relation's affinity is centred, which is also the greatest g.
    pub fn affinity_scale(&self, relation: usize) -> f32 {
        if relation < self.layers { 1.0 } else { WEIGHT_AFFINITY }
    }

    /// The prior mean of an affinity's entry: the diagonal's come first, and then the cross ones.
    pub fn affinity_centre(&self, relation: usize, entry: usize) -> f32 {
        match entry {
            _ if entry < self.alike_dims() => self.affinity_scale(relation),
            _ if entry < self.dim => -self.affinity_scale(relation),
            _ => 0.0,
        }
    }

    pub fn affinity_precision(&self) -> f32 {
        AFFINITY_PRECISION * self.nodes as f32
    }

    /// Every block, with its place. Together they fill the vector.
    pub fn blocks(&self) -> Vec<(Block, Range<usize>)> {
        let run = |start: usize, len: usize| start..start + len;
        let mut blocks = Vec::new();
        for level in [Level::Nodes, Level::Covariates] {
            let at = self.level(level);
            blocks.push((Block::Means(level), at.mean));
            blocks.push((Block::LogSds(level), at.log_sd));
            blocks.push((Block::LocalPrecisions(level), at.log_shape.start..at.log_rate.end));
            blocks.push((Block::GlobalPrecision(level), run(at.global, 2)));
        }
        for (pass, at) in self.passes().enumerate() {
            blocks.push((Block::EffectMeans { pass }, run(at.own.mean, self.effect_count())));
            blocks.push((Block::EffectLogSds { pass }, run(at.own.log_sd, self.effect_count())));
            blocks.push((Block::EffectPrecision { pass }, run(at.own.precision, 2)));
            if at.closes {
                let relation = at.relation;
                blocks.push((Block::Intercept { relation }, run(at.intercept, 2)));
                blocks.push((Block::Noise { relation }, at.noise..at.distance));
                blocks.push((Block::Distance { relation }, at.distance..at.affinity));
                blocks.push((Block::Affinity { relation }, run(at.affinity, at.affinity_len)));
                blocks.push((Block::Terms { relation }, run(at.terms, self.terms)));
            }
        }
        blocks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blocks_fill_the_vector_without_overlap() {
        for bits in 0..64 {
            let [effects, layered, directed, weighted, across, distance] =
                [0, 1, 2, 3, 4, 5].map(|bit| bits >> bit & 1 == 1);
            let layout = Layout {
                nodes: 5,
                covariates: 2,
                dim: 3,
                effects,
                distance,
                layers: 1 + 2 * usize::from(layered),
                directed,
                weighted,
                across,
                terms: bits % 3,
            };
            let mut places: Vec<usize> =
                layout.blocks().into_iter().flat_map(|block| block.1).collect();
            places.sort_unstable();
            assert!(places.into_iter().eq(0..layout.len()), "{layout:?}");
        }
    }
}
