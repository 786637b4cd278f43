//! The variances of the node effects and of the positions, as a table of their own.

use super::table::TermEstimate;
use crate::linalg::mean;
use crate::model::Posterior;
use crate::model::draws::interval;
use crate::network::Ties;
use serde::{Deserialize, Serialize};

/// One row of `variances.csv`. Only MCMC gives more than an estimate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VarianceEstimate {
    /// What varies: "positions", "effects", "senders" or "receivers"; or "senders with receivers", which is a covariance.
    pub name: String,
    /// As in the table of terms. Both are empty for the positions, which all relations share.
    pub relation: String,
    /// The layer's name.
    pub layer: String,
    /// The posterior mean, on the scale of the linear predictor.
    pub estimate: f64,
    /// The posterior standard deviation.
    pub sd: Option<f64>,
    /// The lower end of a 90% interval.
    pub lower: Option<f64>,
    /// Its upper end.
    pub upper: Option<f64>,
}

/// Each is about its prior centre: Z B for a coordinate, and -g |x|^2 / 2 for an effect.
pub fn of(q: &Posterior, ties: &Ties) -> Vec<VarianceEstimate> {
    let row = |name: &str, relation: Option<usize>, point: f32, of_draw: &dyn Fn(&[f32]) -> f32| {
        let own = relation.map(|index| q.relation(index).relation);
        let unit = own.map_or(1.0, |own| own.scale.sd.powi(2));
        let named = own.map(|own| TermEstimate::new(name, ties, own));
        let (relation, layer) = named.map(|row| (row.relation, row.layer)).unwrap_or_default();
        let mut row = VarianceEstimate {
            name: name.into(),
            relation,
            layer,
            estimate: unit * f64::from(point),
            sd: None,
            lower: None,
            upper: None,
        };
        if let Some(draws) = &q.draws {
            let mut values: Vec<f32> = draws.each().map(of_draw).collect();
            let all: Vec<f64> = values.iter().map(|&value| unit * f64::from(value)).collect();
            row.estimate = mean(&all);
            row.sd = Some(
                mean(&all.iter().map(|value| (value - row.estimate).powi(2)).collect::<Vec<_>>())
                    .sqrt(),
            );
            [row.lower, row.upper] = interval(&mut values).map(|end| Some(unit * end));
        }
        row
    };
    let unknowns = q.draws.as_ref().map(|draws| draws.unknowns);
    let scale_at = unknowns.map_or(0, |unknowns| unknowns.node_scale());
    let mut rows = vec![row("positions", None, q.typical_node_scale().powi(2), &|draw| {
        draw[scale_at].powi(2)
    })];
    let names: &[&str] = if ties.is_directed() { &["senders", "receivers"] } else { &["effects"] };
    // A model without effects has no such variance, and nor have weights that are all equal.
    for index in
        (0..q.relation_count()).filter(|&index| q.relation(index).effects[0].prior_variance > 0.0)
    {
        let at = unknowns.map(|unknowns| unknowns.relation(index));
        let (scales, slope_at) = at.map_or(([0; 2], None), |at| (at.effects, at.effect_regression));
        // A receiver's effect is c times the sender's, plus its own.
        let slope = |draw: &[f32]| slope_at.map_or(0.0, |at| draw[at]);
        for (end, name) in names.iter().enumerate() {
            let of_draw = |draw: &[f32]| {
                draw[scales[end]].powi(2) + (end as f32 * slope(draw) * draw[scales[0]]).powi(2)
            };
            rows.push(row(
                name,
                Some(index),
                q.relation(index).effects[end].prior_variance,
                &of_draw,
            ));
        }
        if slope_at.is_some() {
            rows.push(row("senders with receivers", Some(index), 0.0, &|draw| {
                slope(draw) * draw[scales[0]].powi(2)
            }));
        }
    }
    rows
}
