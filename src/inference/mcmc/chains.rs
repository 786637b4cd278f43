//! Several chains of the No-U-Turn sampler, which go on until they are worth enough.

use super::density::Evaluator;
use super::diagnostics::{self, Mixing};
use super::nuts::Chain;
use super::sampling::{POSITIONS, Sampling};
use super::target::Target;
use super::{moments, scales};
use crate::config::Config;
use crate::error::Result;
use crate::inference::Conclusion;
use crate::inference::svi::Corrections;
use crate::model::draws::{Draws, Trace};
use crate::model::{Model, Posterior};
use crate::network::Ties;
use crate::random::{Purpose, key, stream};
use crate::regression::table::{self, Row, TermEstimate};
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The iterations between two looks at whether to stop for the user, and the draws between two at the mixing.
const ROUND: usize = 10;
const DRAWS_A_CHECK: usize = 100;
/// The whole draws that are kept in all, of which at least half are there at the end.
const MOST_KEPT: usize = 1600;
/// The pairs whose log odds are watched.
const WATCHED_PAIRS: usize = 8;
/// The mean chance of acceptance that the step is tuned for: without the horseshoe, and under its long tails.
pub(super) const ACCEPTANCE: [f64; 2] = [0.8, 0.95];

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

/// A quantity that is watched: a constant, plus some unknowns, each times its weight.
struct Watched {
    name: String,
    weights: Vec<(usize, f64)>,
    constant: f64,
}

impl Watched {
    fn one(name: String, place: usize, unit: f64) -> Self {
        Self { name, weights: vec![(place, unit)], constant: 0.0 }
    }

    fn value(&self, draw: &[f32]) -> f32 {
        let parts = self.weights.iter().map(|&(place, weight)| weight * f64::from(draw[place]));
        (self.constant + parts.sum::<f64>()) as f32
    }
}

pub struct Chains<'a> {
    target: Target<'a>,
    /// SVI's posterior of the same model.
    start: &'a Posterior,
    config: &'a Config,
    rows: Vec<TermEstimate>,
    /// The terms and then the scales. Only what is identified is watched, and never a coordinate.
    watched: Vec<Watched>,
    pairs: Vec<(usize, usize, usize)>,
}

impl<'a> Chains<'a> {
    pub fn new(model: Model<'a>, ties: &Ties, start: &'a Posterior, config: &'a Config) -> Self {
        let target = Target::new(model, ties, start);
        let unknowns = target.unknowns;
        let (mut rows, mut watched, mut scales) = (Vec::new(), Vec::new(), Vec::new());
        if !unknowns.has_fixed_scale {
            scales.push(Watched::one(POSITIONS.into(), unknowns.node_scale(), 1.0));
        }
        for index in 0..unknowns.relations() {
            let (at, relation) = (unknowns.relation(index), model.relation(index));
            let label = |name: &str| TermEstimate::new(name, ties, relation).label();
            let places: Vec<usize> =
                at.terms.chain([at.intercept]).chain(at.shape.clone()).collect();
            for Row { estimate, weights, constant } in table::rows_of(relation, model.terms, ties) {
                let weights = weights.into_iter().map(|(k, weight)| (places[k], weight)).collect();
                watched.push(Watched { name: estimate.label(), weights, constant });
                rows.push(estimate);
            }
            let ends: &[&str] = if unknowns.directed {
                &["senders' effects", "receivers' effects"]
            } else {
                &["effects"]
            };
            for (end, place) in ends.iter().zip(at.effects).filter(|_| unknowns.effects) {
                scales.push(Watched::one(label(&format!("scale of the {end}")), place, 1.0));
            }
            for ((name, unit), place) in relation.shape_names(ties).into_iter().zip(at.shape) {
                scales.push(Watched::one(label(&name), place, unit));
            }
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
        Self { target, start, config, rows, watched, pairs }
    }

    fn first_records(&self) -> Vec<Record> {
        let record = |number: usize| {
            let (position, variances) = moments::start(
                &self.target,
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
            record.chain.position.len() == self.target.unknowns.count()
                && record.traces.len() == self.watched.len() + self.pairs.len()
        };
        records.len() == self.config.mcmc.chains && records.iter().all(fits)
    }

    fn advance(&self, number: usize, record: &mut Record, density: &mut Evaluator) {
        let (settings, unknowns) = (&self.config.mcmc, &self.target.unknowns);
        let rng = &mut stream(
            key(self.config.seed, Purpose::Chain, number as u64),
            Purpose::Chain,
            record.chain.iterations as u64,
        );
        scales::redraw(&self.target, &mut record.chain.position, rng);
        record.chain.advance(
            density,
            rng,
            settings,
            ACCEPTANCE[usize::from(unknowns.covariates > 0)],
        );
        let Some(drawn) = record.chain.iterations.checked_sub(settings.warmup + 1) else { return };
        let draw = density.draw_at(&record.chain.position).to_vec();
        let eta = |&(relation, i, j): &(usize, usize, usize)| {
            unknowns.eta(&draw, &unknowns.relation(relation), self.target.model.terms, i, j)
        };
        let log_odds = self.pairs.iter().map(eta);
        let values = self.watched.iter().map(|watched| watched.value(&draw)).chain(log_odds);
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

    fn diagnose(&self, records: &[Record]) -> (Sampling, Vec<Mixing>) {
        let traces = Self::traces(records);
        let (chains, draws) = (records.len(), traces[0][0].len());
        let scores = diagnostics::normal_scores(chains * draws);
        let mixings: Vec<Mixing> =
            traces.par_iter().map(|trace| diagnostics::of(trace, &scores)).collect();
        let (rows, rest) = mixings.split_at(self.rows.len());
        let (scales, pairs) = rest.split_at(self.watched.len() - self.rows.len());
        let names = self.watched[self.rows.len()..].iter().map(|watched| watched.name.as_str());
        let sampling = Sampling {
            chains,
            draws,
            divergences: records.iter().map(|record| record.chain.divergences).sum(),
            at_max_depth: records.iter().map(|record| record.chain.at_max_depth).sum(),
            ..Sampling::of(
                &[rows, pairs].concat(),
                &names.zip(scales).collect::<Vec<_>>(),
                self.config.mcmc.ess,
            )
        };
        (sampling, mixings)
    }

    /// Samples from the start, or on from a saved state.
    pub fn run(self, saved: Option<Vec<Record>>, watch: &mut Watcher) -> Result<Conclusion> {
        let settings = &self.config.mcmc;
        let mut records = saved.unwrap_or_else(|| self.first_records());
        loop {
            let iterations = records[0].chain.iterations;
            let draws = iterations.saturating_sub(settings.warmup);
            if draws >= settings.max_draws || (draws > 0 && draws.is_multiple_of(DRAWS_A_CHECK)) {
                let (sampling, mixings) = self.diagnose(&records);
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
                let density = &mut Evaluator::new(&self.target);
                (0..round).for_each(|_| self.advance(number, record, density));
            });
            watch(iterations + round, &records)?;
        }
    }

    fn finish(mut self, records: &[Record], sampling: Sampling, mixings: &[Mixing]) -> Conclusion {
        let traces: Vec<Trace> = self
            .watched
            .into_iter()
            .zip(Self::traces(records))
            .map(|(watched, chains)| Trace::new(watched.name, chains))
            .collect();
        for (row, mixing) in self.rows.iter_mut().zip(mixings) {
            (row.ess, row.tail_ess, row.rhat) =
                (Some(mixing.ess), Some(mixing.tail_ess), Some(mixing.rhat));
            row.caution = Sampling::caution(mixing);
        }
        let table = table::by_draws(self.rows, &traces);
        let values = records.iter().flat_map(|record| record.kept.concat()).collect();
        let draws = Draws { unknowns: self.target.unknowns, values, traces };
        let posterior = moments::posterior(draws, self.start);
        Conclusion {
            posterior,
            corrections: Corrections::default(),
            table,
            sampling: Some(sampling),
        }
    }
}
