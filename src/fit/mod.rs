//! The whole job: choose the settings, fit, and work out the answers.

mod answers;
mod observer;
mod search;
mod stages;
mod summary;

pub use answers::{Embedding, Fit, HeldOut};
pub use observer::{Checkpoints, Observer};
pub use summary::{CommunitySummary, CovariateVerdict, Size, Summary, Trial};

use crate::analysis::communities::{self, Communities};
use crate::analysis::links::Predictor;
use crate::analysis::metrics::{Agreement, LinkScores};
use crate::analysis::mismatch::mismatch;
use crate::config::{Config, DeviceChoice, Method};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::Scaling;
use crate::network::{Graph, Network, Split};
use crate::svi::Device;
use search::Plan;
use stages::{Choices, Stages, Trained};

/// Fits the model and works out every answer. `config.data` and `config.output` are not used.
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
    // On one of the pool's own threads, each short parallel step starts without a hand-over.
    rayon::scope(|_| {
        let device = select_device(network, config)?;
        observer.note(&format!("device: {} ({})", device.0, device.1));
        let scaling = Scaling::learn(&network.covariates, config.model.scaling);
        let (z, no_z) = (scaling.apply(&network.covariates), Sparse::empty(network.ids.len(), 0));
        let mut stages = Stages {
            config,
            observer,
            checkpoints,
            z: &z,
            no_z: &no_z,
            device,
            warnings: network.warnings.clone(),
            done: (0, 0, 0.0),
        };
        let test = hold_out(&mut stages, &network.graph);
        let graph = test.as_ref().map_or(&network.graph, |test| &test.kept);
        warn_of_shape(&mut stages, &network.graph);

        let mut plan = search::plan(&mut stages, graph)?;
        let Trained { posterior, history, epochs, best_epoch, skipped_steps, stop, .. } =
            last_fit(&mut stages, graph, &mut plan)?;
        let Plan { choices, verdict, smoothing, correction, trials, .. } = plan;

        stages.begin("finding communities")?;
        let mut points = communities::points(
            &posterior,
            graph,
            (verdict == CovariateVerdict::Helped).then_some(&z),
            smoothing,
            config.seed,
        );
        let (count, choice) = match config.communities.count.value() {
            Some(count) => (count, None),
            None => {
                let (count, choice) = communities::choose_count(&points, config.communities.max_count, config.seed);
                (count, Some(choice))
            }
        };
        if points.cols() > posterior.dim() {
            points = communities::shared_part(&points, count);
        }
        let communities = Communities::find(&points, count, config.communities.restarts, config.seed);
        drop(points);
        let sizes = communities.sizes();
        if sizes.len() < count {
            stages.warn(format!("the positions fall into only {} distinct groups, not {count}", sizes.len()));
        }

        stages.begin("scoring")?;
        let mismatch = mismatch(&posterior, graph, &z);
        let held_out = test.map(|test| {
            let predictor =
                Predictor::new(&posterior, &test.kept, stages.covariates(choices.covariates), correction.as_ref());
            let [edges, non_edges] = [&test.edges, &test.non_edges]
                .map(|pairs| predictor.pairs(pairs).iter().map(|link| link.probability).collect());
            HeldOut { seen: test.kept.clone(), edges, non_edges }
        });
        let Stages { device: (device, device_reason), warnings, done: (_, all_epochs, seconds), .. } = stages;
        let summary = Summary {
            method: config.method,
            device,
            device_reason,
            seed: config.seed,
            data: Size::of(network),
            epochs: all_epochs,
            final_epochs: epochs,
            best_epoch,
            stopped: stop,
            skipped_steps,
            elbo: history.iter().map(|epoch| epoch.elbo).fold(f64::MIN, f64::max),
            dim: choices.dim,
            node_scale: choices.node_scale,
            covariates: verdict,
            trials,
            link_correction: correction.is_some(),
            communities: CommunitySummary { count: sizes.len(), sizes, smoothing, choice },
            metrics: network.labels.as_ref().and_then(|labels| Agreement::new(labels, &communities.assignments)),
            held_out: held_out.as_ref().map(|held_out| LinkScores::new(&held_out.edges, &held_out.non_edges)),
            warnings,
        };
        let fit = Fit {
            ids: network.ids.clone(),
            labels: network.labels.clone(),
            graph: network.graph.clone(),
            held_out,
            covariate_names: network.covariates.names.clone(),
            origins: network.covariates.origins.clone(),
            scaling,
            z,
            no_z,
            posterior,
            correction,
            communities,
            mismatch,
            history,
            summary,
        };
        Ok((fit, seconds))
    })
}

/// Refuses at once what cannot be fitted.
pub fn check(network: &Network, config: &Config) -> Result<()> {
    config.validate()?;
    let Size { nodes, edges, .. } = Size::of(network);
    if edges == 0 {
        return Err(Error::invalid(format!(
            "the network has {nodes} nodes and no edge between two of them, so there is nothing to fit; check the edge file"
        )));
    }
    for (key, value) in
        [("communities.count (--communities)", config.communities.count), ("model.dim", config.model.dim)]
    {
        if let Some(value) = value.value().filter(|&value| value > nodes) {
            return Err(Error::invalid(format!(
                "{key} is {value}, but the network has only {nodes} nodes; lower it, or use auto"
            )));
        }
    }
    let dim = search::ladder(config, nodes)[0];
    if config.method == Method::Cavi {
        crate::cavi::check_size(nodes, dim)?;
    }
    crate::memory::require(bytes_needed(network, config, dim), "this fit", "lower model.dim, or use fewer covariates")
}

/// The formula of `docs/devices.md`.
fn bytes_needed(network: &Network, config: &Config, dim: usize) -> u64 {
    let Size { nodes, edges, features, .. } = Size::of(network);
    let drawn = nodes * (dim + 1) * config.train.draws.next_multiple_of(8);
    let negatives = if config.train.sampler == crate::config::Scheme::Cyclic {
        usize::from(config.train.draws > 0) * edges * config.train.negatives
    } else {
        (8 * config.train.batch).min(edges) * config.train.negatives
    };
    (56 * (nodes + features) * (dim + 8)
        + 80 * edges
        + 32 * network.covariates.values.nnz()
        + 4 * drawn
        + 24 * negatives) as u64
}

fn select_device(network: &Network, config: &Config) -> Result<(Device, String)> {
    match (config.method, config.device) {
        (Method::Svi, choice) => {
            Device::select(choice, network.graph.edge_count() + network.covariates.values.nnz(), Device::status)
        }
        (Method::Cavi, DeviceChoice::Auto | DeviceChoice::Cpu) => Ok((Device::Cpu, "CAVI runs on the CPU".into())),
        (Method::Cavi, _) => Err(Error::invalid("CAVI runs only on the CPU; use --device cpu, or --method svi")),
    }
}

fn hold_out(stages: &mut Stages, graph: &Graph) -> Option<Split> {
    let share = Some(stages.config.links.holdout).filter(|&share| share > 0.0)?;
    let split = Split::new(graph, share, stages.config.seed, 0);
    if split.is_none() {
        stages.warn("no edges were held out: that needs two edges and one non-edge".into());
    }
    split
}

fn warn_of_shape(stages: &mut Stages, graph: &Graph) {
    let isolated = graph.isolated_count();
    if isolated > 0 {
        let placed = if stages.z.cols() > 0 {
            "only their covariates, if those are used, can place them"
        } else {
            "nothing places them, so their communities mean nothing"
        };
        stages.warn(format!("isolated nodes: {isolated}; {placed} (degree 0 in nodes.csv)"));
    }
    if graph.non_edge_count() == 0 {
        stages.warn("every pair of nodes is linked, so the edges say nothing of positions or communities".into());
    }
}

/// The fit to all the edges.
fn last_fit(stages: &mut Stages, graph: &Graph, plan: &mut Plan) -> Result<Trained> {
    let mut trained = stages.fit("fit", graph, plan.choices, plan.start.take())?;
    // Without trials, positions near zero may only mean a short run, unless their scale has shrunk too.
    let shrunk = stages.config.method == Method::Svi && trained.posterior.typical_node_scale() < 0.2;
    let settled = shrunk || !plan.trials.is_empty();
    if settled && plan.choices.node_scale.is_none() && trained.posterior.dimensions_in_use() == 0 {
        // A learnt scale goes to zero when the evidence is slight, and leaves only rounding noise.
        stages.warn("the positions collapsed to zero, as they do when the structure is faint, so they were fitted again with their scale fixed at 1; treat the communities with care".into());
        plan.choices = Choices { node_scale: Some(1.0), ..plan.choices };
        plan.correction = None;
        trained = stages.fit("fit with a fixed scale", graph, plan.choices, None)?;
    }
    if trained.skipped_steps > 0 {
        stages.warn(format!(
            "{} steps were not finite and were skipped; a lower train.learning_rate may help",
            trained.skipped_steps
        ));
    }
    trained.parameters = None;
    Ok(trained)
}
