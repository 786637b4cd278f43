//! The third stage: the posterior, from all the edges.

use super::prepare::{Order, Prepared};
use super::select::{Plan, UNIT_SCALE};
use crate::ablation::Rule;
use crate::analysis::links::LinkRules;
use crate::error::Result;
use crate::inference::{Conclusion, Context, Course, Trained};
use crate::model::Posterior;

/// Without trials, positions near zero may only mean a short run, unless their scale is under this too.
const COLLAPSED_SCALE: f32 = 0.2;

pub struct Inferred {
    /// As it was carried out.
    pub plan: Plan,
    /// Of the last approximate fit.
    pub course: Course,
    pub conclusion: Conclusion,
}

/// Whether the positions are wanted, and are only rounding noise. A learnt scale goes to zero when the evidence is slight.
pub(super) fn has_collapsed(prepared: &Prepared, plan: &Plan, q: &Posterior) -> bool {
    let abilities = prepared.method.abilities();
    let has_shrunk = !abilities.has_exact_updates && q.typical_node_scale() < COLLAPSED_SCALE;
    // Draws find their own scale, and terms may leave the positions nothing to explain.
    let needs_positions = !abilities.is_exact && prepared.term_design.columns.is_empty();
    (has_shrunk || !plan.trials.is_empty())
        && Rule::Collapse.holds()
        && needs_positions
        && plan.choices.node_scale.is_none()
        && q.dimensions_in_use() == 0
}

pub fn infer(prepared: &Prepared, mut plan: Plan, context: &mut Context) -> Result<Inferred> {
    let ties = &prepared.ties;
    let fit = |purpose: &str, plan: &mut Plan, context: &mut Context| {
        let order = Order {
            purpose,
            is_trial: false,
            ties,
            choices: plan.choices,
            start: plan.start.take(),
            rival: None,
        };
        prepared.approximate(order, context)
    };
    let mut trained = fit("fit", &mut plan, context)?;
    if has_collapsed(prepared, &plan, &trained.posterior) {
        context.journal.warn(
            "the positions collapsed to zero, so they were fitted again with their scale fixed at 1; either the \
             structure is faint, or the data were misread: check the counts and the columns that were taken"
                .into(),
        );
        plan.choices.node_scale = Some(UNIT_SCALE);
        plan.rules.fill(LinkRules::default());
        trained = fit("fit with a fixed scale", &mut plan, context)?;
    }
    let Trained { posterior, course, parameters } = trained;
    drop(parameters);
    if course.skipped_steps > 0 {
        context.journal.warn(format!(
            "{} steps were not finite and were skipped; a lower train.learning_rate may help",
            course.skipped_steps
        ));
    }
    if prepared.method.abilities().is_exact {
        // A scale that the trials fixed only made up for the approximation.
        plan.choices.node_scale = prepared.config.model.node_scale.value();
    }
    let data = prepared.data(ties);
    let conclusion =
        prepared.method.conclude(prepared.model(&data, plan.choices), ties, posterior, context)?;
    Ok(Inferred { plan, course, conclusion })
}
