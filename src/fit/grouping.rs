//! From the settings and what is known of a network to its communities.

use super::journal::Journal;
use super::summary::{CommunitySummary, CovariateVerdict};
use super::trials::Plan;
use crate::analysis::communities::{Clusterer, Communities, CountChoice, Recipe, USUAL_SMOOTHING};
use crate::config::{Basis, CommunitiesConfig};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::Posterior;
use crate::network::{Graph, Ties};
use rayon::prelude::*;

/// So few covariates fall into clusters of their own, such as a category's, whatever the links do. Unless
/// they help to predict links, they count only through the positions.
const FEW_COVARIATES: usize = 32;
/// Positions pool the layers already, and averaging over all their edges would blur them.
const LAYERED_SMOOTHING: usize = 2;
/// Under this mean degree a step of averaging reaches few nodes, so links alone get twice the steps.
const SPARSE_DEGREE: f64 = 10.0;
/// Past this many nodes the report's other levels are left to `calsm communities`.
const MOST_NODES_WITH_LEVELS: usize = 50_000;

/// What the tests that take no seed say of a network.
#[derive(Clone, Copy)]
pub struct Findings {
    /// Whether its links fall into groups.
    pub groups: bool,
    /// Whether its covariates are related to it, and may be used.
    pub related: bool,
    /// Whether groups that link across are worth a trial.
    pub may_link_across: bool,
    /// The share of the heaviest edges among which groups show best: 1 without weights.
    pub heaviest_share: f64,
}

pub struct Grouping {
    pub communities: Communities,
    /// Other levels, for the report.
    pub levels: Vec<Communities>,
    pub summary: CommunitySummary,
}

/// Refuses a basis that needs covariates where there are none.
pub fn check_basis(basis: Basis, covariates: usize) -> Result<()> {
    if covariates == 0 && matches!(basis, Basis::Covariates | Basis::Both) {
        return Err(Error::invalid(
            "communities.basis asks for covariates, and the network has none; use \"links\"",
        ));
    }
    Ok(())
}

pub fn group(
    (posterior, graph, z): (&Posterior, &Graph, &Sparse),
    (ties, plan): (&Ties, &Plan),
    findings: Findings,
    config: &CommunitiesConfig,
    seed: u64,
    journal: &mut Journal,
) -> Result<Grouping> {
    let across = plan.choices.across;
    let is_passed_over = z.cols() <= FEW_COVARIATES
        && matches!(plan.verdict, CovariateVerdict::Unclear | CovariateVerdict::Hurt);
    let basis = match config.basis {
        Basis::Auto if findings.related && !(is_passed_over && findings.groups) => Basis::Both,
        Basis::Auto => Basis::Links,
        basis => basis,
    };
    let structured = findings.groups || across || findings.related || basis == Basis::Covariates;
    let smoothing = config.smoothing.value().unwrap_or(match basis {
        _ if ties.layers.len() > 1 => LAYERED_SMOOTHING,
        Basis::Links if graph.mean_degree() < SPARSE_DEGREE => 2 * USUAL_SMOOTHING,
        _ => USUAL_SMOOTHING,
    });
    let recipe = Recipe {
        basis,
        smoothing,
        restarts: config.restarts,
        // The block model is of one layer and one kind of node.
        refine: config.refine && ties.layers.len() == 1 && ties.sides().is_none(),
        structured,
        across,
        seed,
    };
    let summary = |communities: &Communities, choice| CommunitySummary {
        heaviest_share: findings.heaviest_share,
        ..CommunitySummary::new(communities, &recipe, choice)
    };
    let asked = config.count.value();
    if asked.is_none() && !structured {
        let communities = Communities::one(graph.node_count());
        let summary = summary(&communities, Some(CountChoice::no_structure()));
        return Ok(Grouping { communities, levels: Vec::new(), summary });
    }
    if asked > Some(1) && !structured {
        journal.warn(
            "the network shows no community structure, so the communities that were asked for are arbitrary".into(),
        );
    }

    let clusterer = Clusterer::new(posterior, graph, z, recipe);
    journal.check()?;
    let (count, choice) = match asked {
        Some(count) => (count, None),
        None => {
            let (count, choice) = clusterer.choose_count(config.max_count);
            (count, Some(choice))
        }
    };
    let others = match &choice {
        Some(choice) => choice.alternatives(count),
        None => vec![count / 2, (2 * count).min(config.max_count.max(count))],
    };
    let n = graph.node_count();
    let is_level = |&other: &usize| {
        structured && n <= MOST_NODES_WITH_LEVELS && other != count && (2..=n / 2).contains(&other)
    };
    let counts: Vec<usize> =
        [count].into_iter().chain(others.into_iter().filter(is_level)).collect();
    journal.check()?;
    let mut levels: Vec<Communities> =
        counts.par_iter().map(|&count| clusterer.partition(count)).collect();
    let communities = levels.remove(0);
    let found = communities.sizes().len();
    if found < count {
        journal.warn(format!("the positions fall into only {found} distinct groups, not {count}"));
    }
    Ok(Grouping { summary: summary(&communities, choice), communities, levels })
}
