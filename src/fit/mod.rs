//! The whole job: test the network, choose the settings, fit, and work out the answers.

mod answers;
mod checks;
mod embedding;
mod grouping;
mod job;
mod journal;
mod method;
mod observer;
mod sampling;
mod summary;
mod survey;
mod trainer;
mod trials;
mod validation;

pub use answers::{Fit, HeldOut};
pub use checks::check;
pub use embedding::Embedding;
pub use job::{Job, Progress, Seconds, with_threads};
pub use observer::{Checkpoints, Observer};
pub use summary::{CommunitySummary, CovariateVerdict, Size, Summary, Trial};

use crate::ablation::Rule;
use crate::analysis::association::Association;
use crate::updated;

use crate::analysis::inference::Inference;
use crate::analysis::links::LinkRules;
use crate::analysis::metrics::{Agreement, LinkScores};
use crate::analysis::mismatch::mismatch;
use crate::config::{Config, CovariateUse, Method};
use crate::error::Result;
use crate::formula;
use crate::linalg::Sparse;
use crate::mcmc::{self, Sampled};
use crate::network::{KindSummary, Network, Split, Ties, WeightScale};
use crate::regression::{self, table};
use crate::scaling::CovariateScaling;
use grouping::Grouping;
use journal::Journal;
use survey::Survey;
use trainer::{Effort, Stage, Trained, Trainer};
use trials::Plan;

/// Without trials, positions near zero may only mean a short run, unless their scale is under this too.
const COLLAPSED_SCALE: f32 = 0.2;

/// Fits the model and works out every answer. `config.data` and `config.output` are not used.
///
/// ```
/// use calsm::{Config, Graph, Network};
///
/// // Two cliques of six, joined by one edge.
/// let pairs = (0..12).flat_map(|i| (i / 6 * 6..i).map(move |j| (i, j)));
/// let graph = Graph::new(12, pairs.chain([(0, 6)]).collect())?;
/// let fit = calsm::fit(&Network::new(graph), &Config::default(), &mut ())?;
/// assert_eq!(fit.communities().sizes(), [6, 6]);
/// # Ok::<(), calsm::Error>(())
/// ```
pub fn fit(network: &Network, config: &Config, observer: &mut dyn Observer) -> Result<Fit> {
    Ok(fit_with_checkpoints(network, config, observer, &mut ())?.0)
}

/// Also returns the seconds spent in training.
pub fn fit_with_checkpoints(
    network: &Network,
    config: &Config,
    observer: &mut dyn Observer,
    checkpoints: &mut dyn Checkpoints,
) -> Result<(Fit, f64)> {
    check(network, config)?;
    let journal = Journal { observer, warnings: network.warnings.clone() };
    // On one of the pool's own threads, each short parallel step starts without a hand-over.
    let work = || steps(network, config, journal, checkpoints);
    match config.threads.value() {
        Some(threads) => with_threads(Some(threads), work)?,
        None => rayon::scope(|_| work()),
    }
}

fn steps(
    network: &Network,
    given_config: &Config,
    mut journal: Journal,
    checkpoints: &mut dyn Checkpoints,
) -> Result<(Fit, f64)> {
    let terms = formula::parse(&given_config.model.terms)?;
    let prepared = (!terms.is_empty()).then(|| regression::prepare(network, &terms)).transpose()?;
    prepared
        .iter()
        .flat_map(|prepared| &prepared.warnings)
        .for_each(|warning| journal.warn(warning.clone()));
    let network = prepared.as_ref().map_or(network, |prepared| &prepared.network);
    let observed = prepared.as_ref().and_then(|prepared| prepared.observed.as_ref());
    let term_design = prepared.as_ref().map(|prepared| prepared.design.clone()).unwrap_or_default();
    let (method, method_reason) = method::choose(&network.ties, &terms, given_config)?;
    let config = &mut updated!(Config { method, ..given_config.clone() });
    // The draws stand as they are.
    config.links.correction &= method != Method::Mcmc;
    let config = &*config;

    let (device, device_reason) = checks::select_device(network, &term_design, config)?;
    journal.observer.note(&format!("device: {device} ({device_reason})"));
    let sides = network.ties.sides();
    let design = CovariateScaling::learn(&network.covariates, sides, config.model.scaling);
    let z = design.apply(&network.covariates, sides.map_or(&[], |sides| sides.is_second()));
    let no_z = Sparse::empty(z.rows(), 0);
    let test = hold_out(observed.unwrap_or(&network.ties), config, &mut journal);
    let seen = test.as_ref().map_or(observed.unwrap_or(&network.ties), |test| &test.kept);
    let ties = &seen.without_equal_weights();
    warn_of_shape(network, &mut journal);

    journal.begin("testing for structure")?;
    let is_tested = z.cols() > 0 && config.model.covariates != CovariateUse::Never;
    let survey = Survey::of(ties, &design, is_tested.then_some((&network.covariates, &z)));

    let mut trainer = Trainer {
        config,
        checkpoints,
        z: &z,
        no_z: &no_z,
        signals: &survey.observations.signals,
        terms: &term_design,
        device,
        device_reason,
        effort: Effort::default(),
    };
    let mut train = || {
        let mut plan = trials::plan(&mut trainer, &mut journal, ties, &survey)?;
        last_fit(&mut trainer, &mut journal, ties, &mut plan).map(|trained| (plan, trained))
    };
    // With terms the levels are those of the ties that the fit leaves unexplained, so they must wait for it.
    let ((mut plan, mut trained), edge_levels) = match term_design.columns.is_empty() {
        true => grouping::beside_edge_levels(&survey, config, train)?,
        false => (train()?, None),
    };
    let (mut inference, mut sampling) = (trainer.inference(), None);
    let (terms, term_covariance) = if method == Method::Mcmc {
        let has_mutual = prepared.as_ref().is_some_and(|prepared| prepared.has_mutual);
        let Sampled { posterior, sampling: how, table } = sampling::sample(
            &mut trainer,
            &mut journal,
            ties,
            &trained.posterior,
            plan.choices,
            has_mutual,
        )?;
        (trained.posterior, sampling, inference) = (posterior, Some(how), Inference::default());
        plan.choices.node_scale = config.model.node_scale.value();
        table
    } else {
        table::by_curvature(&trained.posterior, ties)
    };
    let beyond_terms = (!term_design.columns.is_empty())
        .then(|| regression::beyond_terms(&trained.posterior, ties))
        .transpose()?;
    if seen.is_weighted() && !ties.is_weighted() {
        trained.posterior = trained.posterior.with_equal_weights(WeightScale::of_layers(seen));
    }

    let Trainer { device, device_reason, effort, .. } = trainer;

    journal.begin("finding communities")?;
    let survey = beyond_terms.as_ref().map_or(survey, |ties| {
        Survey::of(ties, &design, is_tested.then_some((&network.covariates, &z)))
    });
    let mut mismatches = Vec::new();
    // Much of the search for communities leaves threads idle.
    let Grouping { communities, hierarchy, summary } = rayon::in_place_scope(|scope| {
        let (posterior, across) = (&trained.posterior, plan.choices.across);
        let (mismatches, survey, z) = (&mut mismatches, &survey, &z);
        scope.spawn(move |_| *mismatches = mismatch(posterior, &survey.observations, z, across));
        grouping::group(posterior, z, &plan, survey, edge_levels, config, &mut journal)
    })?;

    journal.begin("scoring")?;
    let summary = Summary {
        method: config.method,
        device,
        device_reason,
        seed: config.seed,
        data: Size::of(network),
        kind: KindSummary::of(&network.ties),
        across: plan.choices.across,
        epochs: effort.epochs,
        final_epochs: trained.epochs,
        best_epoch: trained.best_epoch,
        stopped: trained.stop,
        skipped_steps: trained.skipped_steps,
        elbo: trained.history.iter().map(|epoch| epoch.elbo).fold(f64::MIN, f64::max),
        dim: plan.choices.dim,
        node_scale: plan.choices.node_scale,
        covariates: plan.verdict,
        covariates_related: survey.association.as_ref().map(Association::related),
        trials: plan.trials,
        link_correction: plan.rules.iter().any(|rules| rules.correction.is_some()),
        missing_share: config.links.missing_share,
        communities: summary,
        metrics: network
            .labels
            .as_ref()
            .and_then(|labels| Agreement::new(labels, &communities.assignments)),
        held_out: None,
        warnings: journal.warnings,
        reading: network.reading.clone(),
        method_reason,
        terms,
        term_covariance,
        mcmc: sampling,
        leave_one_out: None,
    };
    let mut fit = Fit {
        ids: network.ids.clone(),
        labels: network.labels.clone(),
        ties: network.ties.clone(),
        config: given_config.essentials(),
        held_out: None,
        observed: observed.cloned(),
        beyond_terms,
        term_sources: prepared.as_ref().map(|prepared| prepared.sources.clone()),
        covariate_names: design.names(&network.covariates.names, sides),
        given_names: network.covariates.names.clone(),
        origins: network.covariates.origins.clone(),
        id_column: network.covariates.id_column.clone(),
        mismatch: mismatches,
        alike: survey.observations.alike,
        signals: survey.observations.signals,
        design,
        z,
        no_z,
        posterior: trained.posterior,
        inference,
        association: survey.association,
        rules: plan.rules,
        communities,
        hierarchy,
        levels: Vec::new(),
        history: trained.history,
        summary,
    };
    if let Some(test) = test {
        score_held_out(&mut fit, test);
    }
    fit.summary.leave_one_out = fit.sampled().map(|sampled| mcmc::leave_one_out(&sampled));
    Ok((fit, effort.seconds))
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

/// The fit to all the edges.
fn last_fit(
    trainer: &mut Trainer,
    journal: &mut Journal,
    ties: &Ties,
    plan: &mut Plan,
) -> Result<Trained> {
    let stage = Stage {
        purpose: "fit",
        ties,
        rival: None,
        choices: plan.choices,
        start: plan.start.take(),
    };
    let mut trained = trainer.fit(stage, journal)?;
    let shrunk = trainer.config.method == Method::Svi
        && trained.posterior.typical_node_scale() < COLLAPSED_SCALE;
    let settled = shrunk || !plan.trials.is_empty();
    // The chains find their own scale, and terms may leave the positions nothing to explain.
    let needs_positions = trainer.config.method != Method::Mcmc && trainer.terms.columns.is_empty();
    if settled
        && Rule::Collapse.holds()
        && needs_positions
        && plan.choices.node_scale.is_none()
        && trained.posterior.dimensions_in_use() == 0
    {
        // A learnt scale goes to zero when the evidence is slight, and leaves only rounding noise.
        journal.warn(
            "the positions collapsed to zero, so they were fitted again with their scale fixed at 1; either the \
             structure is faint, or the data were misread: check the counts and the columns that were taken"
                .into(),
        );
        plan.choices.node_scale = Some(trials::UNIT_SCALE);
        plan.rules.fill(LinkRules::default());
        let stage = Stage {
            purpose: "fit with a fixed scale",
            ties,
            rival: None,
            choices: plan.choices,
            start: None,
        };
        trained = trainer.fit(stage, journal)?;
    }
    if trained.skipped_steps > 0 {
        journal.warn(format!(
            "{} steps were not finite and were skipped; a lower train.learning_rate may help",
            trained.skipped_steps
        ));
    }
    trained.parameters = None;
    Ok(trained)
}

fn score_held_out(fit: &mut Fit, test: Split) {
    fit.held_out =
        Some(HeldOut { seen: test.kept.clone(), edges: Vec::new(), non_edges: Vec::new() });
    let predictor = fit.predictor();
    let [edges, non_edges]: [Vec<f64>; 2] = [&test.edges, &test.non_edges]
        .map(|pairs| predictor.pairs(pairs).iter().map(|link| link.probability).collect());
    drop(predictor);
    fit.summary.held_out = Some(LinkScores::new(&edges, &non_edges));
    fit.held_out = Some(HeldOut { seen: test.kept, edges, non_edges });
}
