//! The methods that fit a model, behind one trait.

mod cavi;
mod journal;
pub mod mcmc;
mod observer;
pub mod svi;
#[cfg(test)]
mod tests;

pub use journal::Journal;
pub use observer::{Checkpoints, Observer};

use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::model::{Epoch, Model, PairPosterior, Posterior, Signal, Stop};
use crate::network::{KindSummary, Ties};
use crate::regression::formula::Term;
use crate::regression::table::Table;
use crate::setting::FORCE;
use calsm_devices::Device;
use mcmc::Sampling;
use svi::Corrections;

/// Up to this many nodes SVI's intervals are too narrow, and MCMC takes seconds.
pub const MOST_SMALL_NODES: usize = 200;
/// SVI overcorrects for hidden groups, so with those MCMC is worth a minute. It takes about that on so many pairs, which
/// a plain network of 500 nodes has.
const MOST_PAIRS_WITH_HIDDEN_GROUPS: usize = 125_000;

/// A way to fit a model.
pub trait Method: Sync {
    fn abilities(&self) -> Abilities;

    /// Refuses, with the remedy, what it cannot fit.
    fn supports(&self, request: &Request) -> Result<()>;

    /// The most epochs of [`Method::approximate`].
    fn most_epochs(&self, config: &Config) -> usize {
        config.train.max_epochs
    }

    /// A quick posterior, by which settings are chosen and from which the last one is made.
    fn approximate(&self, task: Task, context: &mut Context) -> Result<Trained>;

    /// What the factors of that posterior leave out.
    fn corrections(&self, config: &Config) -> Corrections;

    /// The last posterior, and its table of terms.
    fn conclude(
        &self,
        model: Model,
        ties: &Ties,
        approximate: Posterior,
        context: &mut Context,
    ) -> Result<Conclusion>;
}

/// What the rest of a fit needs to know of a method.
#[derive(Clone, Copy)]
pub struct Abilities {
    /// As a setting, which is never `Auto`, and in a sentence.
    pub setting: config::Method,
    pub name: &'static str,
    pub runs_on_gpus: bool,
    /// The most dimensions that `auto` tries.
    pub most_dimensions: usize,
    /// Whether its answers are draws, which need no correction and find their own scale.
    pub is_exact: bool,
    /// Whether it ends only when nothing moves, so that small positions are never those of a short run.
    pub has_exact_updates: bool,
}

/// What a user asked to have fitted.
pub struct Request<'a> {
    pub ties: &'a Ties,
    pub terms: &'a [Term],
    pub config: &'a Config,
}

impl Request<'_> {
    /// For the ways of fitting that know only the paper's model.
    fn require_the_papers_model(&self) -> Result<()> {
        let beyond = [
            KindSummary::of(self.ties).words().map(|words| format!("this network is {words}")),
            (self.config.model.across.value() == Some(true)).then(|| "model.across is true".into()),
        ];
        let remedy = "train.draws = 0 and train.sampler = \"cyclic\"";
        let limit = "CAVI, draws and minibatches fit only the paper's model";
        if !self.terms.is_empty() {
            return Err(Error::invalid(format!(
                "{limit}, which has no terms; set method = \"auto\", {remedy}"
            )));
        }
        match beyond.into_iter().flatten().next() {
            Some(asked) => {
                Err(Error::invalid(format!("{limit}, and {asked}; set method = \"svi\", {remedy}")))
            }
            None => Ok(()),
        }
    }
}

/// The method for a request, with the reason if it was chosen for the user.
pub fn choose(request: &Request) -> (&'static dyn Method, Option<String>) {
    match request.config.method {
        config::Method::Svi => (&svi::Svi, None),
        config::Method::Cavi => (&cavi::Cavi, None),
        config::Method::Mcmc => (&mcmc::Mcmc, None),
        _ if request.terms.is_empty() => (&svi::Svi, None),
        _ if request.ties.node_count() <= MOST_SMALL_NODES => {
            let reason = format!(
                "with terms and no more than {MOST_SMALL_NODES} nodes, SVI would shrink the estimates"
            );
            (&mcmc::Mcmc, Some(reason))
        }
        _ => {
            let reason = format!(
                "past {MOST_SMALL_NODES} nodes its standard errors, which allow for the positions and the node effects, serve"
            );
            (&svi::Svi, Some(reason))
        }
    }
}

/// The method to change to once hidden groups are found to follow a term, and why, if there is a better one.
pub fn choose_for_hidden_groups(
    ties: &Ties,
    config: &Config,
) -> Option<(&'static dyn Method, Option<String>)> {
    let is_worth_it = config.method == config::Method::Auto
        && mcmc::sampled_pairs(ties) <= MOST_PAIRS_WITH_HIDDEN_GROUPS;
    is_worth_it.then(|| {
        (&mcmc::Mcmc as &dyn Method, Some("SVI would overcorrect for the hidden groups".to_owned()))
    })
}

/// What lasts from one stage of a fit to the next.
pub struct Context<'a> {
    pub config: &'a Config,
    pub journal: Journal<'a>,
    pub checkpoints: &'a mut dyn Checkpoints,
    pub device: Device,
    pub device_reason: String,
    pub cost: Cost,
}

/// The training that has been done so far.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub stages: usize,
    pub epochs: usize,
    pub seconds: f64,
}

/// One approximate fit to be run.
#[derive(Clone)]
pub struct Task<'a> {
    pub purpose: &'a str,
    /// Whether it only helps to choose the settings.
    pub is_trial: bool,
    pub model: Model<'a>,
    pub ties: &'a Ties,
    /// Where groups show, and so what a fit starts from, unless it has the parameters of a like one.
    pub signals: &'a [Signal],
    pub start: Option<Vec<f32>>,
    /// For a trial that may end once it has clearly lost.
    pub rival: Option<Rival<'a>>,
}

/// What a trial has to reach.
#[derive(Clone, Copy)]
pub enum Rival<'a> {
    /// How far a posterior's AUC on the validation pairs is under that of a finished fit.
    Deficit(&'a dyn Fn(&dyn PairPosterior) -> f64),
    /// The ELBO that a fit with the same priors had after its first swing.
    Pace(f64),
}

pub struct Trained {
    pub posterior: Posterior,
    /// SVI's flat vector, from which a later stage can start.
    pub parameters: Option<Vec<f32>>,
    pub course: Course,
}

/// How an approximate fit went.
pub struct Course {
    pub history: Vec<Epoch>,
    pub epochs: usize,
    pub best_epoch: usize,
    pub skipped_steps: usize,
    pub stop: Stop,
    /// Whether it ended for being behind its rival.
    pub has_lost: bool,
}

pub struct Conclusion {
    pub posterior: Posterior,
    pub corrections: Corrections,
    pub table: Table,
    pub sampling: Option<Sampling>,
}

fn foreign_checkpoint() -> Error {
    Error::invalid(format!("the checkpoint does not fit this model; start again with {FORCE}"))
}
