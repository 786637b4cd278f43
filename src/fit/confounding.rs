//! Fitting again where hidden groups follow a term's columns, and the cautions that remain.

use super::answers::Fit;
use super::infer::{self, Inferred};
use super::prepare::Prepared;
use super::select;
use crate::regression::cautions::{self, Doubt};

use crate::config::CovariateUse;
use crate::error::Result;
use crate::inference::svi::with_remedy;
use crate::inference::{self, Context};
use crate::linalg::dot;
use crate::regression::hidden_groups::{self, Evidence};
use crate::regression::table::TermEstimate;

/// Where a term's columns explain this share of the positions, too few nodes stray from them to tell the two apart.
const INSEPARABLE: f64 = 0.85;

/// Whether a row is one of a term's.
fn is_of(row: &TermEstimate, term: &str, prepared: &Prepared) -> bool {
    prepared.term_design.columns.iter().any(|column| column.term == term && column.name == row.term)
}

fn evidence(prepared: &Prepared, inferred: &Inferred) -> Vec<Evidence> {
    hidden_groups::test(&inferred.conclusion.posterior, prepared.ties.sides())
}

/// Answers take the prior to be about Z B, so each node's scale takes in what the carried columns add.
pub fn widen_scales(prepared: &Prepared, inferred: &mut Inferred) {
    let q = &mut inferred.conclusion.posterior;
    let own_parts = q
        .positions
        .clone()
        .plus(-1.0, &prepared.covariates(q.coefficients.rows() > 0).times(&q.coefficients));
    let variance = dot(own_parts.values(), own_parts.values()) / own_parts.values().len() as f32;
    let explained = (variance - q.typical_node_scale().powi(2)).max(0.0);
    q.node_scales.iter_mut().for_each(|scale| *scale = (scale.powi(2) + explained).sqrt());
}

/// The fit to report. The first had the prior that the settings give.
pub fn allow_for_hidden_groups(
    prepared: &mut Prepared,
    mut first: Inferred,
    context: &mut Context,
) -> Result<Inferred> {
    if hidden_groups::candidates(&prepared.term_design).is_empty() {
        return Ok(first);
    }
    context.journal.begin("testing for hidden groups")?;
    let settings = &prepared.config.model;
    let may_carry =
        settings.hidden_groups.value().is_none() && settings.covariates != CovariateUse::Never;
    let mut found = evidence(prepared, &first);
    let clear: Vec<String> =
        found.iter().filter(|own| own.is_clear).map(|own| own.term.clone()).collect();
    if may_carry && !clear.is_empty() {
        prepared.carry(clear);
        if let Some(better) = inference::choose_for_hidden_groups(&prepared.ties, prepared.config) {
            (prepared.method, prepared.method_reason) = better;
        }
        let mut second = infer::infer(prepared, select::select(prepared, context)?, context)?;
        for (row, earlier) in
            second.conclusion.table.rows.iter_mut().zip(&first.conclusion.table.rows)
        {
            row.if_independent = Some(earlier.estimate);
        }
        first = second;
        found = evidence(prepared, &first);
    }
    for Evidence { term, share, is_clear } in found {
        let caution = match (prepared.carried_terms.contains(&term), is_clear) {
            (true, _) if share > INSEPARABLE => "hidden groups follow its columns so closely that their effect cannot be told from its own".to_owned(),
            (true, _) if !prepared.method.abilities().is_exact => {
                with_remedy("hidden groups follow its columns, and in allowing for them SVI may make this estimate too small and too sure", &prepared.ties)
            }
            (false, true) => "hidden groups follow its columns, so it may hold their effect too; set model.hidden_groups = true".to_owned(),
            _ => continue,
        };
        let rows = first.conclusion.table.rows.iter_mut();
        rows.filter(|row| is_of(row, &term, prepared)).for_each(|row| row.add_caution(&caution));
    }
    Ok(first)
}

/// SVI's positions may shrink to nothing while a term takes the effect of hidden groups, which leaves the test nothing
/// to find. Those groups then still show in the ties beyond the terms.
pub fn missed_groups(fit: &Fit) -> Vec<Doubt> {
    let q = &fit.posterior;
    let has_candidates = !hidden_groups::candidates(&q.regression.design).is_empty();
    if !has_candidates || q.draws.is_some() || q.dimensions_in_use() > 0 || fit.signals.is_empty() {
        return Vec::new();
    }
    let reason =
        "the positions missed groups that remain beyond the terms, so a term may hold their effect";
    cautions::of_every_layer(fit.seen(), &with_remedy(reason, fit.seen()))
}
