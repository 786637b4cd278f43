//! From the settings and what is known of a network to its communities.

use super::prepare::Prepared;
use super::select::Plan;
use super::summary::CommunitySummary;
use super::survey::Survey;
use crate::ablation::Rule;
use crate::analysis::communities::{
    self, Communities, Count, CountChoice, EdgeLevels, Found, Hierarchy, Membership, Recipe,
    Sources,
};
use crate::config::{Basis, Config};
use crate::error::Result;
use crate::inference::Journal;
use crate::model::Posterior;
use crate::network::table_columns;
use std::sync::atomic::{AtomicBool, Ordering};

/// Steps of averaging over neighbours, unless the settings say otherwise.
const USUAL_SMOOTHING: usize = 10;
/// The positions have pooled the layers already, each by its worth. An average over their union would undo that.
const LAYERED_SMOOTHING: usize = 2;

pub struct Grouping {
    pub communities: Communities,
    pub hierarchy: Hierarchy,
    pub memberships: Vec<Membership>,
    pub summary: CommunitySummary,
}

fn recipe(plan: &Plan, survey: &Survey, config: &Config) -> Recipe {
    let (settings, disassortative) = (&config.communities, plan.choices.disassortative);
    let has_groups = !survey.observations.signals.is_empty();
    let basis = match settings.basis {
        Basis::Auto if !survey.is_related() => Basis::Links,
        basis => basis,
    };
    let is_layered = survey.observations.ties.layers.len() > 1 && Rule::LayeredSmoothing.holds();
    let smoothing = if is_layered { LAYERED_SMOOTHING } else { USUAL_SMOOTHING };
    Recipe {
        basis,
        covariates_help: plan.verdict.may_help(),
        roles: settings.roles.value(),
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
    prepared: &Prepared,
    plan: &Plan,
    edge_levels: Option<EdgeLevels>,
    journal: &mut Journal,
) -> Result<Grouping> {
    let Prepared { z, survey, config, .. } = prepared;
    let recipe = recipe(plan, survey, config);
    let asked = config.communities.count.value();
    if asked.is_none() && !recipe.structured {
        let communities = Communities::one(z.rows());
        let found = Found {
            hierarchy: Hierarchy::flat(&communities),
            communities,
            choice: Some(CountChoice::no_structure()),
            basis: if recipe.basis == Basis::Auto { Basis::Both } else { recipe.basis },
            is_nested: false,
            are_roles: false,
            capped_from: None,
        };
        return Ok(Grouping::new(found, &recipe, prepared));
    }
    if asked > Some(1) && !recipe.structured {
        journal.warn("the network shows no community structure, so the communities that were asked for are arbitrary".into());
    }

    journal.check()?;
    let most = config.communities.cap().unwrap_or(usize::MAX);
    let wanted = asked.map_or(Count::AtMost(most), Count::Exactly);
    let (given, sides) = (&prepared.network().covariates, prepared.ties.sides());
    let columns = prepared.scaling.column_places(&given.origins, given.values.cols(), sides);
    let sources = Sources { posterior, observations: &survey.observations, z, columns: &columns };
    let found = communities::find(sources, recipe, edge_levels, wanted);
    if recipe.roles == Some(true) && sides.is_some() {
        journal.warn(
            "communities.roles was not used, since the sides of a two-mode network are its roles"
                .into(),
        );
    }
    if let Some(favoured) = found.capped_from {
        journal.warn(format!("the evidence favours {favoured} communities, but communities.max_count allows only {most}; set it to 0 for no cap"));
    }
    let count = found.communities.sizes().len();
    if let Some(asked) = asked.filter(|&asked| count < asked) {
        journal.warn(format!("the positions fall into only {count} distinct groups, not {asked}"));
    }
    Ok(Grouping::new(found, &recipe, prepared))
}

impl Grouping {
    fn new(found: Found, recipe: &Recipe, prepared: &Prepared) -> Self {
        let (assignments, given) = (&found.communities.assignments, &prepared.network().covariates);
        let (memberships, column) = rayon::join(
            || communities::memberships(&prepared.survey.observations, assignments),
            || {
                communities::matching_column(
                    &given.values,
                    table_columns(&given.origins, given.values.cols()),
                    assignments,
                )
            },
        );
        let several = memberships.chunk_by(|a, b| a.node == b.node).filter(|own| own.len() > 1);
        Self {
            summary: CommunitySummary {
                column,
                in_several: Some(several.count()),
                ..CommunitySummary::new(&found, recipe)
            },
            communities: found.communities,
            hierarchy: found.hierarchy,
            memberships,
        }
    }
}
