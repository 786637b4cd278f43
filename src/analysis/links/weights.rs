//! The weight that a pair would have if it were linked.
//!
//! The model's standardised log weight is regressed, on the validation edges, on itself and on a few
//! things that the model leaves out. The residuals there give the interval its width.

use super::Experiment;
use crate::model::{PairPosterior, RelationView, Z_95};
use crate::network::{Pair, Ties};
use nalgebra::{SMatrix, SVector};
use serde::{Deserialize, Serialize};

/// One, the model's mean, the log odds of a link, the ends' log degrees, and the surprise of the reverse edge.
const INPUTS: usize = 5;
const MODEL: usize = 1;
/// With fewer validation edges the model stands as it is.
const FEWEST_EDGES: usize = 20;
const MOST_EDGES: usize = 20_000;
/// The prior on each standardised coefficient counts for this many edges.
const PRIOR_EDGES: f64 = 20.0;

/// The weight of a pair, given that it is linked, in the units of the input.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Weight {
    /// Its mean.
    pub expected: f64,
    /// The lower end of a 90% interval for the weight itself.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WeightRule {
    coefficients: [f64; INPUTS],
    /// What the model's variance is multiplied by.
    inflation: f64,
    /// The mean weight over the median (Duan's smearing estimate).
    smearing: f64,
}

/// A rule for pairs without a reverse edge, and one for those with.
pub type WeightRules = [Option<WeightRule>; 2];

struct Case {
    inputs: SVector<f64, INPUTS>,
    variance: f64,
    has_reverse: bool,
}

fn of_weights(q: &dyn PairPosterior, layer: usize) -> Option<RelationView<'_>> {
    q.moments().weights_of(layer).map(|index| q.moments().relation(index))
}

impl Case {
    /// None unless the weights are a relation of their own.
    fn new(q: &dyn PairPosterior, seen: &Ties, pair: Pair) -> Option<Self> {
        let Pair { layer, source, target } = pair;
        let (layer, i, j) = (layer as usize, source as usize, target as usize);
        let (own, model) = (&seen.layers[layer], q.log_weight(layer, i, j)?);
        let scale = of_weights(q, layer)?.relation.scale;
        let reverse = seen.is_directed().then(|| seen.weight(pair.reversed())).flatten();
        let surprise = reverse.map_or(0.0, |weight| scale.standardised(weight) - model.mean);
        let degrees = (own.graph.degree(i) as f32).ln_1p() + (own.graph.degree(j) as f32).ln_1p();
        let inputs =
            [1.0, model.mean, q.moments().independent_eta(layer, i, j).mean, degrees, surprise]
                .map(f64::from)
                .into();
        Some(Self { inputs, variance: model.variance.into(), has_reverse: reverse.is_some() })
    }
}

/// `cases` come with their true standardised log weights, and `sd` is that of the log weights.
fn regress(cases: &[&(Case, f64)], sd: f64) -> Option<WeightRule> {
    let count = Some(cases.len()).filter(|&count| count >= FEWEST_EDGES)? as f64;
    let mean = |term: &dyn Fn(&Case, f64) -> f64| {
        cases.iter().map(|(case, truth)| term(case, *truth)).sum::<f64>() / count
    };
    let mut squares = SMatrix::<f64, INPUTS, INPUTS>::zeros();
    let mut products = SVector::<f64, INPUTS>::zeros();
    for (case, truth) in cases {
        squares += case.inputs * case.inputs.transpose();
        products += case.inputs * (truth - case.inputs[MODEL]);
    }
    for k in 1..INPUTS {
        let variance = squares[(k, k)] / count - mean(&|case, _| case.inputs[k]).powi(2);
        squares[(k, k)] += PRIOR_EDGES * variance.max(0.0) + 1.0;
    }
    let mut coefficients = squares.cholesky()?.solve(&products);
    coefficients[MODEL] += 1.0;
    let residual = |case: &Case, truth: f64| truth - case.inputs.dot(&coefficients);
    Some(WeightRule {
        coefficients: coefficients.into(),
        inflation: mean(&|case, truth| residual(case, truth).powi(2) / case.variance)
            * (count + INPUTS as f64)
            / (count - INPUTS as f64),
        smearing: mean(&|case, truth| (sd * residual(case, truth)).exp()),
    })
}

pub fn learn(experiments: &[Experiment], layer: usize) -> WeightRules {
    let Some(scale) = of_weights(&*experiments[0].pairs, layer).map(|own| own.relation.scale)
    else {
        return [None; 2];
    };
    let mut cases = Vec::new();
    for Experiment { pairs, split } in experiments {
        let own =
            split.edges.iter().zip(&split.weights).filter(|edge| edge.0.layer as usize == layer);
        let case = |(&pair, &weight)| {
            let truth = of_weights(&**pairs, layer)?.relation.scale.standardised(weight);
            Some((Case::new(&**pairs, &split.kept, pair)?, truth.into()))
        };
        cases.extend(own.take(MOST_EDGES).filter_map(case));
    }
    [false, true].map(|wanted| {
        regress(
            &cases.iter().filter(|(case, _)| case.has_reverse == wanted).collect::<Vec<_>>(),
            scale.sd,
        )
    })
}

/// None unless the weights are a relation of their own.
pub fn predict(
    pairs: &dyn PairPosterior,
    seen: &Ties,
    rules: &WeightRules,
    pair: Pair,
) -> Option<Weight> {
    let own = of_weights(pairs, pair.layer as usize)?;
    let (scale, case) = (own.relation.scale, Case::new(pairs, seen, pair)?);
    let (mean, variance, smearing) = match rules[usize::from(case.has_reverse)] {
        Some(rule) => (
            case.inputs.dot(&SVector::from(rule.coefficients)),
            rule.inflation * case.variance,
            rule.smearing,
        ),
        None => {
            let noise = own.shape[0];
            (
                case.inputs[MODEL],
                case.variance,
                (scale.sd * scale.sd * f64::from(noise) / 2.0).exp(),
            )
        }
    };
    let weight = |deviations: f64| scale.restored(mean + deviations * variance.sqrt());
    Some(Weight { expected: weight(0.0) * smearing, lower: weight(-Z_95), upper: weight(Z_95) })
}
