//! From the settings and what is known of a network to its communities.

use super::prepare::Prepared;
use super::select::Plan;
use super::summary::{CommunitySummary, CovariateVerdict};
use super::survey::Survey;
use crate::ablation::Rule;
use crate::analysis::communities::{
    Clusterer, Communities, Count, CountChoice, EdgeLevels, Found, Hierarchy, Recipe,
};
use crate::config::{Basis, Config};
use crate::error::Result;
use crate::inference::Journal;
use crate::linalg::Sparse;
use crate::model::Posterior;
use std::sync::atomic::{AtomicBool, Ordering};

/// So few covariates fall into clusters of their own, such as a category's, whatever the links do. Unless
/// they help to predict links, they count only through the positions.
const FEW_COVARIATES: usize = 32;
/// Steps of averaging over neighbours, unless the settings say otherwise.
const USUAL_SMOOTHING: usize = 10;
/// The positions have pooled the layers already, each by its worth. An average over their union would undo that.
const LAYERED_SMOOTHING: usize = 2;

pub struct Grouping {
    pub communities: Communities,
    pub hierarchy: Hierarchy,
    pub summary: CommunitySummary,
}

fn recipe(z: &Sparse, plan: &Plan, survey: &Survey, config: &Config) -> Recipe {
    let (settings, disassortative) = (&config.communities, plan.choices.disassortative);
    let has_groups = !survey.observations.signals.is_empty();
    let is_passed_over = z.cols() <= FEW_COVARIATES
        && Rule::FewCovariates.holds()
        && matches!(plan.verdict, CovariateVerdict::Unclear | CovariateVerdict::Hurt);
    let basis = match settings.basis {
        Basis::Auto if survey.is_related() && !(is_passed_over && has_groups) => Basis::Both,
        Basis::Auto => Basis::Links,
        basis => basis,
    };
    let is_layered = survey.observations.ties.layers.len() > 1 && Rule::LayeredSmoothing.holds();
    let smoothing = if is_layered { LAYERED_SMOOTHING } else { USUAL_SMOOTHING };
    Recipe {
        basis,
        smoothing: settings.smoothing.value().unwrap_or(smoothing),
        restarts: settings.restarts,
        refine: settings.refine,
        structured: has_groups
            || (disassortative && survey.is_only_disassortative)
            || survey.covariates_show_groups
            || basis == Basis::Covariates,
        disassortative,
        seed: config.seed,
    }
}

/// Runs `work`, and meanwhile seeks the edges' own levels if they will be needed whatever the trials choose.
/// With terms they are those of the ties that the fit leaves unexplained, so they must wait for it.
pub fn beside_edge_levels<T>(
    prepared: &Prepared,
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, Option<EdgeLevels>)> {
    let observations = &prepared.survey.observations;
    let are_needed =
        !observations.signals.is_empty() && prepared.config.communities.basis != Basis::Covariates;
    let (mut edge_levels, has_failed) = (None, AtomicBool::new(false));
    let result = rayon::in_place_scope(|scope| {
        if are_needed && prepared.term_design.columns.is_empty() {
            scope
                .spawn(|_| edge_levels = Some(EdgeLevels::search_until(observations, &has_failed)));
        }
        work().inspect_err(|_| has_failed.store(true, Ordering::Relaxed))
    });
    Ok((result?, edge_levels))
}

/// `edge_levels` are sought here if they are needed and have not been yet.
pub fn group(
    posterior: &Posterior,
    z: &Sparse,
    plan: &Plan,
    survey: &Survey,
    edge_levels: Option<EdgeLevels>,
    config: &Config,
    journal: &mut Journal,
) -> Result<Grouping> {
    let recipe = recipe(z, plan, survey, config);
    let asked = config.communities.count.value();
    if asked.is_none() && !recipe.structured {
        let communities = Communities::one(z.rows());
        let hierarchy = Hierarchy::flat(&communities);
        let found = Found {
            communities,
            hierarchy,
            choice: Some(CountChoice::no_structure()),
            is_nested: false,
            capped_from: None,
        };
        return Ok(Grouping::new(found, &recipe));
    }
    if asked > Some(1) && !recipe.structured {
        journal.warn("the network shows no community structure, so the communities that were asked for are arbitrary".into());
    }

    journal.check()?;
    let most = config.communities.cap().unwrap_or(usize::MAX);
    let wanted = asked.map_or(Count::AtMost(most), Count::Exactly);
    let observations = &survey.observations;
    let (edge_levels, clusterer) = rayon::join(
        || edge_levels.or_else(|| recipe.has_levels().then(|| EdgeLevels::search(observations))),
        || Clusterer::new(posterior, observations, z, recipe),
    );
    let found = clusterer.find(edge_levels, wanted);
    if let Some(favoured) = found.capped_from {
        journal.warn(format!("the evidence favours {favoured} communities, but communities.max_count allows only {most}; set it to 0 for no cap"));
    }
    let count = found.communities.sizes().len();
    if let Some(asked) = asked.filter(|&asked| count < asked) {
        journal.warn(format!("the positions fall into only {count} distinct groups, not {asked}"));
    }
    Ok(Grouping::new(found, &recipe))
}

impl Grouping {
    fn new(found: Found, recipe: &Recipe) -> Self {
        Self {
            summary: CommunitySummary::new(&found, recipe),
            communities: found.communities,
            hierarchy: found.hierarchy,
        }
    }
}
