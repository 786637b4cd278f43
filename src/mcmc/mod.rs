//! Draws from the exact posterior, by several chains that go on until they are worth enough.

mod density;
mod diagnostics;
mod dyads;
mod model;
mod moments;
mod nuts;
mod scales;
mod scores;
mod shear;
#[cfg(test)]
mod tests;

pub use scores::{LeaveOneOut, leave_one_out, simulate};

use crate::config::Config;
use crate::error::Result;
use crate::linalg::Sparse;
use crate::model::Posterior;
use crate::model::draws::{Draws, Trace, Unknowns};
use crate::network::Ties;
use crate::random::{Purpose, key, stream};
use crate::regression::table::{self, Table, TermEstimate};
use density::Evaluator;
use diagnostics::Mixing;
use model::Model;
use nuts::Chain;
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use shear::Shear;

/// The iterations between two looks at whether to stop for the user, and the draws between two at the mixing.
const ROUND: usize = 10;
const DRAWS_A_CHECK: usize = 100;
/// The whole draws that are kept in all, of which at least half are there at the end.
const MOST_KEPT: usize = 1600;
/// The pairs whose log odds are watched.
const WATCHED_PAIRS: usize = 8;
/// Sampling goes on until R-hat is under the first, and a fit that ends over the second has a warning.
const AGREEMENT: [f64; 2] = [1.01, 1.02];
/// The scales mix far more slowly than what is asked of a fit, and need only this share of its effective sample.
const SHARE_FOR_SCALES: f64 = 0.25;
/// A greater share of divergent paths than this may bias the draws.
const TOLERABLE_DIVERGENCE: f64 = 0.005;
/// The mean chance of acceptance that the step is tuned for: without the horseshoe, and under its long tails.
const ACCEPTANCE: [f64; 2] = [0.8, 0.95];

/// How the sampling went.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sampling {
    /// The chains.
    pub chains: usize,
    /// Each one's draws, after its warm-up.
    pub draws: usize,
    /// The least effective sample of any term, or of the log odds of some pairs.
    pub least_ess: f64,
    /// The worst R-hat of those, and of the scales.
    pub worst_rhat: f64,
    /// The paths that could not follow the posterior.
    pub divergences: usize,
    /// Whether it ended because the draws were enough, and not at `mcmc.max_draws`.
    pub is_enough: bool,
}

impl Sampling {
    pub(crate) fn warnings(&self) -> Vec<String> {
        let Self { worst_rhat, least_ess, divergences, .. } = self;
        let total = self.chains * self.draws;
        let warnings = [
            (*worst_rhat > AGREEMENT[1]).then(|| format!("the chains disagree (R-hat {worst_rhat:.3}), so the estimates cannot be trusted; raise mcmc.max_draws, or lower model.dim")),
            (!self.is_enough && *worst_rhat <= AGREEMENT[1]).then(|| format!("sampling reached mcmc.max_draws with an effective sample of {least_ess:.0}; raise it for steadier intervals")),
            (*divergences as f64 > TOLERABLE_DIVERGENCE * total as f64).then(|| format!("{divergences} of {total} paths diverged, so the draws may miss part of the posterior; raise mcmc.warmup, fix model.node_scale, or set model.covariates = \"never\"")),
        ];
        warnings.into_iter().flatten().collect()
    }
}

/// One chain, with all that it has gathered. It is the whole state of a run under way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    chain: Chain,
    /// Each watched quantity in each iteration.
    traces: Vec<Vec<f32>>,
    /// Every `stride`-th draw.
    kept: Vec<Vec<f32>>,
    stride: usize,
}

/// Called after each round with the iterations so far, and the state. An error ends the sampling.
pub type Watcher<'a> = dyn FnMut(usize, &[Record]) -> Result<()> + 'a;

/// An unknown that is watched, and what it is multiplied by.
type Watched = (String, usize, f32);

pub struct Mcmc<'a> {
    model: Model<'a>,
    /// SVI's posterior of the same model.
    start: &'a Posterior,
    config: &'a Config,
    rows: Vec<TermEstimate>,
    /// The terms and then the scales. Only what is identified is watched, and never a coordinate.
    watched: Vec<Watched>,
    pairs: Vec<(usize, usize, usize)>,
}

/// What the sampling found.
pub struct Sampled {
    pub posterior: Posterior,
    pub sampling: Sampling,
    pub table: Table,
}

impl<'a> Mcmc<'a> {
    /// `z` has the covariates that `start` has coefficients for.
    pub fn new(
        ties: &Ties,
        z: &'a Sparse,
        start: &'a Posterior,
        across: bool,
        mutual: bool,
        config: &'a Config,
    ) -> Self {
        let (design, dim) = (&start.regression.design, start.dim());
        let unknowns = Unknowns {
            nodes: ties.node_count(),
            dim,
            alike_dims: if across { dim / 2 } else { dim },
            covariates: z.cols(),
            terms: design.columns.len(),
            layers: ties.layers.len(),
            directed: ties.is_directed(),
            weighted: ties.is_weighted(),
            mutual,
        };
        let dyads = dyads::Dyads::new(ties, design);
        let shear = |relation: usize| Shear::new(ties, &dyads, start, relation);
        let model = Model {
            unknowns,
            shears: (0..unknowns.relations()).map(shear).collect(),
            dyads,
            z,
            node_scale: config.model.node_scale.value().map(|scale| scale as f32),
            effects: config.model.node_effects,
            distance: config.model.distance && config.model.node_effects && config.train.draws == 0,
            power: config.model.power as f32,
        };
        let (mut rows, mut watched, mut scales) = (Vec::new(), Vec::new(), Vec::new());
        scales.extend(
            model
                .node_scale
                .is_none()
                .then(|| ("scale of the positions".to_owned(), unknowns.node_scale(), 1.0)),
        );
        for relation in 0..unknowns.relations() {
            let (at, units) = (
                unknowns.relation(relation),
                table::units(design, unknowns.layers, &start.weight_scales, relation),
            );
            let terms = design
                .columns
                .iter()
                .zip(at.terms)
                .zip(units)
                .map(|((column, at), unit)| (column.name.as_str(), at, unit as f32));
            for (name, at, unit) in terms
                .chain((mutual && relation < unknowns.layers).then_some(("mutual", at.extra, 1.0)))
            {
                rows.push(TermEstimate::new(name, ties, relation));
                watched.push((rows[rows.len() - 1].label(), at, unit));
            }
            let ends: &[&str] = if unknowns.directed {
                &["senders' effects", "receivers' effects"]
            } else {
                &["effects"]
            };
            let named = |(end, at): (&&str, usize)| {
                (TermEstimate::new(&format!("scale of the {end}"), ties, relation).label(), at, 1.0)
            };
            scales.extend(ends.iter().zip(at.effects).filter(|_| model.effects).map(named));
        }
        watched.extend(scales);
        let rng = &mut stream(0, Purpose::Chain, 0);
        let drawn = std::iter::repeat_with(|| {
            (
                rng.random_range(0..unknowns.relations()),
                rng.random_range(0..unknowns.nodes),
                rng.random_range(0..unknowns.nodes),
            )
        });
        let pairs = drawn.filter(|&(_, i, j)| ties.could_link(i, j)).take(WATCHED_PAIRS).collect();
        Self { model, start, config, rows, watched, pairs }
    }

    fn first_records(&self) -> Vec<Record> {
        let record = |number: usize| {
            let (position, variances) = moments::start(
                &self.model,
                self.start,
                &mut stream(self.config.seed, Purpose::Chain, number as u64),
            );
            Record {
                chain: Chain::new(position, variances),
                traces: vec![Vec::new(); self.watched.len() + self.pairs.len()],
                kept: Vec::new(),
                stride: 1,
            }
        };
        (0..self.config.mcmc.chains).map(record).collect()
    }

    /// Whether a saved state is of this model.
    pub fn fits(&self, records: &[Record]) -> bool {
        let fits = |record: &Record| {
            record.chain.position.len() == self.model.unknowns.len()
                && record.traces.len() == self.watched.len() + self.pairs.len()
        };
        records.len() == self.config.mcmc.chains && records.iter().all(fits)
    }

    fn advance(&self, number: usize, record: &mut Record, density: &mut Evaluator) {
        let (settings, unknowns) = (&self.config.mcmc, &self.model.unknowns);
        let rng = &mut stream(
            key(self.config.seed, Purpose::Chain, number as u64),
            Purpose::Chain,
            record.chain.iterations as u64,
        );
        scales::redraw(&self.model, &mut record.chain.position, rng);
        record.chain.advance(
            density,
            rng,
            settings.warmup,
            ACCEPTANCE[usize::from(unknowns.covariates > 0)],
        );
        let Some(drawn) = record.chain.iterations.checked_sub(settings.warmup + 1) else { return };
        let draw = density.draw_at(&record.chain.position).to_vec();
        let log_odds = self.pairs.iter().flat_map(|&pair| {
            unknowns.etas([&draw[..]].into_iter(), &self.start.regression.design, pair)
        });
        let values = self.watched.iter().map(|&(_, at, unit)| draw[at] * unit).chain(log_odds);
        record.traces.iter_mut().zip(values).for_each(|(trace, value)| trace.push(value));
        if drawn.is_multiple_of(record.stride) {
            record.kept.push(draw);
        }
        if record.kept.len() > MOST_KEPT / settings.chains {
            record.kept = std::mem::take(&mut record.kept).into_iter().step_by(2).collect();
            record.stride *= 2;
        }
    }

    /// The chains of each watched quantity, cut to an even length.
    fn traces(records: &[Record]) -> Vec<Vec<Vec<f32>>> {
        let of = |k: usize| {
            records
                .iter()
                .map(|record| record.traces[k][..record.traces[k].len() & !1].to_vec())
                .collect()
        };
        (0..records[0].traces.len()).map(of).collect()
    }

    fn judge(&self, records: &[Record]) -> (Sampling, Vec<Mixing>) {
        let traces = Self::traces(records);
        let (chains, draws) = (records.len(), traces[0][0].len());
        let scores = diagnostics::normal_scores(chains * draws);
        let mixings: Vec<Mixing> =
            traces.par_iter().map(|trace| diagnostics::of(trace, &scores)).collect();
        let scales = self.rows.len()..self.watched.len();
        let least = |of_scales: bool| {
            (0..mixings.len())
                .filter(|k| scales.contains(k) == of_scales)
                .map(|k| mixings[k].ess)
                .fold(f64::MAX, f64::min)
        };
        let worst = |with_scales: bool| {
            (0..mixings.len())
                .filter(|k| with_scales || !scales.contains(k))
                .map(|k| mixings[k].rhat)
                .fold(0.0, f64::max)
        };
        let wanted = self.config.mcmc.ess as f64;
        let is_enough = least(false) >= wanted
            && least(true) >= SHARE_FOR_SCALES * wanted
            && worst(false) < AGREEMENT[0]
            && worst(true) < AGREEMENT[1];
        let divergences = records.iter().map(|record| record.chain.divergences).sum();
        (
            Sampling {
                chains,
                draws,
                least_ess: least(false),
                worst_rhat: worst(true),
                divergences,
                is_enough,
            },
            mixings,
        )
    }

    /// Samples from the start, or on from a saved state.
    pub fn run(self, saved: Option<Vec<Record>>, watch: &mut Watcher) -> Result<Sampled> {
        let settings = &self.config.mcmc;
        let mut records = saved.unwrap_or_else(|| self.first_records());
        loop {
            let iterations = records[0].chain.iterations;
            let draws = iterations.saturating_sub(settings.warmup);
            if draws >= settings.max_draws || (draws > 0 && draws.is_multiple_of(DRAWS_A_CHECK)) {
                let (sampling, mixings) = self.judge(&records);
                if sampling.is_enough || draws >= settings.max_draws {
                    return Ok(self.finish(&records, sampling, &mixings));
                }
            }
            let until = if iterations < settings.warmup {
                settings.warmup
            } else {
                settings.warmup + settings.max_draws
            };
            let round = ROUND.min(until - iterations);
            records.par_iter_mut().enumerate().with_max_len(1).for_each(|(number, record)| {
                let density = &mut Evaluator::new(&self.model);
                (0..round).for_each(|_| self.advance(number, record, density));
            });
            watch(iterations + round, &records)?;
        }
    }

    fn finish(mut self, records: &[Record], sampling: Sampling, mixings: &[Mixing]) -> Sampled {
        let traces: Vec<Trace> = self
            .watched
            .into_iter()
            .zip(Self::traces(records))
            .map(|((name, ..), chains)| Trace::new(name, chains))
            .collect();
        self.rows
            .iter_mut()
            .zip(mixings)
            .for_each(|(row, mixing)| (row.ess, row.rhat) = (Some(mixing.ess), Some(mixing.rhat)));
        let table = table::by_draws(self.rows, &traces);
        let values = records.iter().flat_map(|record| record.kept.concat()).collect();
        let draws = Draws { unknowns: self.model.unknowns, values, traces };
        Sampled { posterior: moments::posterior(draws, self.start), sampling, table }
    }
}
