//! The last stage: from the posterior to the communities, the scores and the summary.

use super::answers::{Fit, HeldOut};
use super::grouping::{self, Grouping};
use super::infer::Inferred;
use super::prepare::Prepared;
use super::summary::{CommunitySummary, ShapeEstimate, Size, Summary};
use super::survey::Survey;
use super::{confounding, folds};
use crate::analysis::association::Association;
use crate::analysis::communities::EdgeLevels;
use crate::analysis::metrics::{Agreement, LinkScores};
use crate::analysis::mismatch::mismatch;
use crate::analysis::predictive::{self, LeaveOneOut};
use crate::error::Result;
use crate::inference::{Context, Journal};
use crate::model::Role;
use crate::network::{KindSummary, Split};
use crate::regression::{self, cautions, variances};

pub fn summarise(
    mut prepared: Prepared,
    mut inferred: Inferred,
    edge_levels: Option<EdgeLevels>,
    mut context: Context,
) -> Result<Fit> {
    if let Some((sampling, draws)) =
        inferred.conclusion.sampling.as_ref().zip(inferred.conclusion.posterior.draws.as_ref())
    {
        sampling
            .warnings(&draws.unknowns)
            .into_iter()
            .for_each(|warning| context.journal.warn(warning));
    }
    let variances = variances::of(&inferred.conclusion.posterior, &prepared.ties);
    if !prepared.carried_terms.is_empty() {
        confounding::widen_scales(&prepared, &mut inferred);
    }
    let has_terms = !prepared.term_design.columns.is_empty();
    let beyond_terms = has_terms
        .then(|| regression::beyond_terms(&inferred.conclusion.posterior, &prepared.ties))
        .transpose()?;
    if prepared.network().ties.is_weighted() && !prepared.ties.is_weighted() {
        let seen = prepared.test.as_ref().map(|test| &test.kept).or(prepared.observed());
        let relations = prepared.relations(seen.unwrap_or(&prepared.network().ties));
        let of_weights = relations.into_iter().filter(|relation| relation.role == Role::Weights);
        inferred.conclusion.posterior =
            inferred.conclusion.posterior.with_equal_weights(of_weights);
    }

    context.journal.begin("finding communities")?;
    if let Some(ties) = &beyond_terms {
        let tested =
            prepared.offers_covariates().then_some((&prepared.network().covariates, &prepared.z));
        prepared.survey = Survey::of(ties, &prepared.scaling, tested);
    }
    let (posterior, plan, mut mismatches) =
        (&inferred.conclusion.posterior, &inferred.plan, Vec::new());
    // Much of the search for communities leaves threads idle.
    let Grouping { communities, hierarchy, memberships, summary } =
        rayon::in_place_scope(|scope| {
            let Prepared { z, survey, .. } = &prepared;
            scope.spawn(|_| {
                mismatches =
                    mismatch(posterior, &survey.observations, z, plan.choices.disassortative)
            });
            grouping::group(posterior, &prepared, plan, edge_levels, &mut context.journal)
        })?;

    context.journal.begin("scoring")?;
    let network = prepared.network();
    let metrics =
        network.labels.as_ref().and_then(|labels| Agreement::new(labels, &communities.assignments));
    let mut fit = Fit {
        summary: Summary {
            metrics,
            variances,
            ..summary_of(&prepared, &inferred, summary, &context)
        },
        fold_scores: Vec::new(),
        ids: network.ids.clone(),
        labels: network.labels.clone(),
        ties: network.ties.clone(),
        config: prepared.config.essentials(),
        held_out: None,
        observed: prepared.observed().cloned(),
        beyond_terms,
        covariate_names: prepared.scaling.names(&network.covariates.names, network.ties.sides()),
        given_names: network.covariates.names.clone(),
        origins: network.covariates.origins.clone(),
        id_column: network.covariates.id_column.clone(),
        term_sources: prepared.with_terms.map(|own| own.sources),
        mismatch: mismatches,
        alike: prepared.survey.observations.alike,
        signals: prepared.survey.observations.signals,
        association: prepared.survey.association,
        scaling: prepared.scaling,
        z: prepared.z,
        no_z: prepared.no_z,
        posterior: inferred.conclusion.posterior,
        corrections: inferred.conclusion.corrections,
        rules: inferred.plan.rules,
        communities,
        hierarchy,
        memberships: memberships.into(),
        levels: Vec::new(),
        history: inferred.course.history,
    };
    if let Some(test) = prepared.test {
        score_held_out(&mut fit, test);
    }
    let mut doubts = prepared.doubts;
    if !fit.summary.terms.is_empty() {
        let mut of_fit = cautions::of_reciprocity(&*fit.pairs(), fit.seen());
        of_fit.extend(confounding::missed_groups(&fit));
        of_fit.iter().for_each(|doubt| context.journal.warn(doubt.warning.clone()));
        doubts.extend(of_fit);
    }
    doubts.iter().for_each(|doubt| doubt.mark(&mut fit.summary.terms));
    score_left_out(&mut fit, &mut context.journal)?;
    fit.summary.warnings = context.journal.warnings;
    Ok(fit)
}

/// After MCMC: by the draws, or if those fail their check, by folds.
fn score_left_out(fit: &mut Fit, journal: &mut Journal) -> Result<()> {
    let Some((_, mut score)) = predictive::leave_one_out(&fit.posterior, fit.seen()) else {
        return Ok(());
    };
    let count = fit.config.mcmc.folds;
    if !score.passes_check() && count > 0 {
        fit.fold_scores = folds::scores(fit, count, journal.observer)?;
        score = LeaveOneOut::new(&fit.fold_scores, score.high_pareto_k, Some(count));
    }
    fit.summary.leave_one_out = Some(score);
    Ok(())
}

/// All but the scores, the variances and the warnings.
fn summary_of(
    prepared: &Prepared,
    inferred: &Inferred,
    communities: CommunitySummary,
    context: &Context,
) -> Summary {
    let (network, Inferred { plan, course, conclusion }) = (prepared.network(), inferred);
    Summary {
        method: prepared.method.abilities().setting,
        device: context.device,
        device_reason: context.device_reason.clone(),
        seed: prepared.config.seed,
        data: Size::of(network),
        kind: KindSummary::of(&network.ties),
        across: plan.choices.disassortative,
        epochs: context.cost.epochs,
        final_epochs: course.epochs,
        best_epoch: course.best_epoch,
        stopped: course.stop,
        skipped_steps: course.skipped_steps,
        elbo: course.history.iter().map(|epoch| epoch.elbo).fold(f64::MIN, f64::max),
        dim: plan.choices.dim,
        node_scale: plan.choices.node_scale,
        covariates: plan.verdict,
        covariates_related: prepared.survey.association.as_ref().map(Association::related),
        trials: plan.trials.clone(),
        link_correction: plan.rules.iter().any(|rules| rules.correction.is_some()),
        missing_share: prepared.config.links.missing_share,
        communities,
        metrics: None,
        held_out: None,
        warnings: Vec::new(),
        variances: Vec::new(),
        hidden_groups: prepared.carried_terms.clone(),
        term_features: prepared
            .with_terms
            .as_ref()
            .map_or(0, |own| own.sources.names.len() - own.sources.kept.len()),
        reading: network.reading.clone(),
        method_reason: prepared.method_reason.clone(),
        terms: conclusion.table.rows.clone(),
        term_covariance: conclusion.table.covariance.clone(),
        mcmc: conclusion.sampling.clone(),
        leave_one_out: None,
        shape: ShapeEstimate::of(&conclusion.posterior, &network.ties),
    }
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
