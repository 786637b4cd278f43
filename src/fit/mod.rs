//! The whole job, in four stages: prepare the network, select the settings, infer the posterior, and summarise it.

mod answers;
mod checks;
mod comparison;
mod confounding;
mod embedding;
mod folds;
mod grouping;
mod infer;
mod job;
mod prepare;
mod select;
mod summarise;
mod summary;
mod survey;
mod term_lines;
#[cfg(test)]
mod tests;
mod validation;

pub use answers::{Fit, HeldOut};
pub use checks::check;
pub use comparison::{FitComparison, ScoredFit, compare_fits};
pub use embedding::Embedding;
pub use job::{Job, Progress, Seconds, with_threads};
pub use summary::{CommunitySummary, CovariateVerdict, ShapeEstimate, Size, Summary, Trial};

use crate::config::Config;
use crate::error::Result;
use crate::inference::{Checkpoints, Context, Cost, Journal, Observer};
use crate::network::Network;
use crate::setting::Vocabulary;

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
    let vocabulary = Vocabulary::current();
    // On one of the pool's own threads, each short parallel step starts without a hand-over.
    let work = || stages(network, config, journal, checkpoints);
    match config.threads.value() {
        Some(threads) => with_threads(Some(threads), work)?,
        None => rayon::scope(|_| vocabulary.apply(work)),
    }
}

fn stages<'a>(
    network: &Network,
    config: &'a Config,
    mut journal: Journal<'a>,
    checkpoints: &'a mut dyn Checkpoints,
) -> Result<(Fit, f64)> {
    let mut prepared = prepare::prepare(network, config, &mut journal)?;
    let (device, device_reason) = prepared.device.clone();
    let mut context =
        Context { config, journal, checkpoints, device, device_reason, cost: Cost::default() };
    let (inferred, edge_levels) = grouping::beside_edge_levels(&prepared, || {
        let plan = select::select(&prepared, &mut context)?;
        infer::infer(&prepared, plan, &mut context)
    })?;
    let inferred = confounding::allow_for_hidden_groups(&mut prepared, inferred, &mut context)?;
    let seconds = context.cost.seconds;
    Ok((summarise::summarise(prepared, inferred, edge_levels, context)?, seconds))
}
