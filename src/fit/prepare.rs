//! The first stage: from a network and the settings to what every fit of it shares.

use super::checks;
use super::survey::Survey;
use crate::config::{Config, CovariateUse};
use crate::error::{Error, Result};
use crate::inference::{self, Context, Journal, Method, Request, Rival, Task, Trained};
use crate::linalg::Sparse;
use crate::model::{Data, Model, Relation, TermDesign};
use crate::network::{Network, Split, Ties};
use crate::regression::cautions::{self, Doubt};
use crate::regression::formula;
use crate::regression::{self, WithTerms, hidden_groups};
use crate::scaling::CovariateScaling;
use calsm_devices::Device;
use std::sync::Arc;
use std::time::Instant;

/// The settings that the validation edges may choose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choices {
    pub dim: usize,
    pub covariates: bool,
    pub disassortative: bool,
    pub node_scale: Option<f64>,
}

pub struct Prepared<'a> {
    given: &'a Network,
    pub config: &'a Config,
    pub with_terms: Option<WithTerms>,
    pub term_design: Arc<TermDesign>,
    /// The terms whose columns the positions' prior carries, and those columns.
    pub carried_terms: Vec<String>,
    term_covariates: Option<Sparse>,
    /// What the data alone say against rows of the table.
    pub doubts: Vec<Doubt>,
    pub method: &'static dyn Method,
    /// Why that method, if it was chosen for the user.
    pub method_reason: Option<String>,
    /// The first device, and why.
    pub device: (Device, String),
    pub scaling: CovariateScaling,
    /// The scaled covariates, and a matrix of no columns to stand in for them.
    pub z: Sparse,
    pub no_z: Sparse,
    /// The edges of `links.holdout`.
    pub test: Option<Split>,
    /// What is fitted: the ties less those, less any pairs that lack a term's value, and less weights that are all equal.
    pub ties: Ties,
    pub survey: Survey,
}

pub fn prepare<'a>(
    given: &'a Network,
    config: &'a Config,
    journal: &mut Journal,
) -> Result<Prepared<'a>> {
    let terms = formula::parse(&config.model.terms)?;
    let with_terms = (!terms.is_empty()).then(|| regression::prepare(given, &terms)).transpose()?;
    for warning in with_terms.iter().flat_map(|own| &own.warnings) {
        journal.warn(warning.clone());
    }
    let network = with_terms.as_ref().map_or(given, |own| &own.network);
    let observed =
        with_terms.as_ref().and_then(|own| own.observed.as_ref()).unwrap_or(&network.ties);
    let term_design = with_terms.as_ref().map(|own| own.design.clone()).unwrap_or_default();
    let doubts: Vec<Doubt> = with_terms
        .iter()
        .flat_map(|own| cautions::of_data(&own.design, observed, own.has_mutual))
        .collect();
    doubts.iter().for_each(|doubt| journal.warn(doubt.warning.clone()));
    let (method, method_reason) =
        inference::choose(&Request { ties: &network.ties, terms: &terms, config });
    let device = checks::select_device(network, &term_design, method.abilities(), config.device)?;
    journal.observer.note(&format!("device: {} ({})", device.0, device.1));
    let sides = network.ties.sides();
    let scaling = CovariateScaling::learn(&network.covariates, sides, config.model.scaling);
    let z = scaling.apply(&network.covariates, sides.map_or(&[], |sides| sides.is_second()));
    let test = hold_out(observed, config, journal);
    let ties = test.as_ref().map_or(observed, |test| &test.kept).without_equal_weights();
    warn_of_shape(network, journal);
    journal.begin("testing for structure")?;
    let survey =
        Survey::of(&ties, &scaling, offers(&z, config).then_some((&network.covariates, &z)));
    let no_z = Sparse::empty(z.rows(), 0);
    let mut prepared = Prepared {
        carried_terms: Vec::new(),
        term_covariates: None,
        doubts,
        given,
        config,
        with_terms,
        term_design,
        method,
        method_reason,
        device,
        scaling,
        z,
        no_z,
        test,
        ties,
        survey,
    };
    if config.model.hidden_groups.value() == Some(true) {
        prepared.carry(hidden_groups::candidates(&prepared.term_design));
    }
    Ok(prepared)
}

/// The data of a model.
pub struct Parts<'a> {
    pub data: &'a Data,
    pub covariates: &'a Sparse,
    pub terms: &'a Arc<TermDesign>,
    pub term_covariates: Option<&'a Sparse>,
}

impl<'a> Parts<'a> {
    /// The one place where the settings become a model.
    pub fn model(self, choices: Choices, config: &Config) -> Model<'a> {
        let (Self { data, covariates, terms, term_covariates }, settings) = (self, &config.model);
        Model {
            data,
            covariates,
            terms,
            term_covariates,
            dim: choices.dim,
            disassortative: choices.disassortative,
            node_scale: choices.node_scale.map(|scale| scale as f32),
            effects: settings.node_effects,
            // The draws know nothing of distances.
            distance: settings.distance && config.train.draws == 0,
            power: settings.power as f32,
        }
    }
}

fn offers(z: &Sparse, config: &Config) -> bool {
    z.cols() > 0 && config.model.covariates != CovariateUse::Never
}

/// One approximate fit that is wanted.
pub struct Order<'a> {
    pub purpose: &'a str,
    pub is_trial: bool,
    pub ties: &'a Ties,
    pub choices: Choices,
    pub start: Option<Vec<f32>>,
    pub rival: Option<Rival<'a>>,
}

impl Prepared<'_> {
    /// Without the covariates and the layers that the terms use.
    pub fn network(&self) -> &Network {
        self.with_terms.as_ref().map_or(self.given, |own| &own.network)
    }

    /// Its ties less the pairs that lack a term's value, if any do.
    pub fn observed(&self) -> Option<&Ties> {
        self.with_terms.as_ref()?.observed.as_ref()
    }

    /// Whether there are covariates, and the settings allow them.
    pub fn offers_covariates(&self) -> bool {
        offers(&self.z, self.config)
    }

    pub fn covariates(&self, are_used: bool) -> &Sparse {
        if are_used { &self.z } else { &self.no_z }
    }

    /// The model's relations, for these ties or a part of them. A table of terms is of the whole likelihood.
    pub fn relations(&self, ties: &Ties) -> Vec<Relation> {
        let has_mutual = self.with_terms.as_ref().is_some_and(|own| own.has_mutual);
        let balances_layers =
            self.config.model.balance_layers.value().unwrap_or(self.with_terms.is_none());
        Relation::of_model(ties, has_mutual, balances_layers)
    }

    pub fn data(&self, ties: &Ties) -> Data {
        Data::new(ties, &self.relations(ties))
    }

    /// Lets the positions' prior carry the columns of these terms.
    pub fn carry(&mut self, terms: Vec<String>) {
        self.term_covariates = hidden_groups::columns(&self.term_design, &terms);
        self.carried_terms = terms;
    }

    pub fn model<'m>(&'m self, data: &'m Data, choices: Choices) -> Model<'m> {
        let (covariates, term_covariates) =
            (self.covariates(choices.covariates), self.term_covariates.as_ref());
        Parts { data, covariates, terms: &self.term_design, term_covariates }
            .model(choices, self.config)
    }

    /// Runs one approximate fit as a stage of its own, and counts what it cost.
    pub fn approximate(&self, order: Order, context: &mut Context) -> Result<Trained> {
        let (Order { purpose, is_trial, ties, choices, start, rival }, clock) =
            (order, Instant::now());
        let without = if choices.covariates || self.z.cols() == 0 { "" } else { ", no covariates" };
        let disassortative = if choices.disassortative { ", linking across" } else { "" };
        let name = format!("{purpose} (d = {}{without}{disassortative})", choices.dim);
        context.journal.observer.stage(&name, self.method.most_epochs(self.config));
        let (data, signals) = (self.data(ties), &self.survey.observations.signals);
        let task = Task {
            purpose,
            is_trial,
            model: self.model(&data, choices),
            ties,
            signals,
            start,
            rival,
        };
        let trained = self.method.approximate(task, context)?;
        context.cost.stages += 1;
        context.cost.epochs += trained.course.epochs;
        context.cost.seconds += clock.elapsed().as_secs_f64();
        if !trained.posterior.is_finite() {
            return Err(Error::Failed(
                "the fit diverged: its parameters are too large to use; lower train.learning_rate, or scale the covariates".into(),
            ));
        }
        Ok(trained)
    }
}

fn hold_out(ties: &Ties, config: &Config, journal: &mut Journal) -> Option<Split> {
    let share = Some(config.links.holdout).filter(|&share| share > 0.0)?;
    let split = Split::new(ties, share, config.seed, 0).filter(|split| !split.non_edges.is_empty());
    if split.is_none() {
        journal.warn("no edges were held out: that needs two edges and one non-edge".into());
    }
    split
}

fn warn_of_shape(network: &Network, journal: &mut Journal) {
    let isolated = network.graph().isolated_count();
    if isolated > 0 {
        let placed = if network.covariates.values.cols() > 0 {
            "only their covariates, if those are used, can place them"
        } else {
            "nothing places them, so their communities mean nothing"
        };
        journal.warn(format!("isolated nodes: {isolated}; {placed} (degree 0 in nodes.csv)"));
    }
    if !network.ties.is_weighted()
        && (0..network.ties.layers.len()).all(|layer| network.ties.non_edge_count(layer) == 0)
    {
        journal.warn(
            "every pair of nodes is linked, so the edges say nothing of positions or communities"
                .into(),
        );
    }
}
