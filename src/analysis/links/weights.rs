//! The weight that a pair would have if it were linked.
//!
//! The model's standardised log weight is regressed, on the validation edges, on itself and on a few
//! things that the model leaves out. The residuals there give the interval its width.

use super::Experiment;
use crate::model::{PairPosterior, REACH};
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

impl Case {
    fn new(q: &dyn PairPosterior, seen: &Ties, Pair { layer, source, target }: Pair) -> Self {
        let (layer, i, j) = (layer as usize, source as usize, target as usize);
        let (own, model) = (&seen.layers[layer], q.log_weight(layer, i, j));
        let targets = own.lists(0);
        let reverse = targets.of(j).binary_search(&source).ok().filter(|_| seen.is_directed());
        let surprise = reverse.map_or(0.0, |at| {
            q.moments().weight_scales[layer]
                .standardised(own.weights[targets.offsets[j] as usize + at])
                - model.mean
        });
        let degrees = (own.graph.degree(i) as f32).ln_1p() + (own.graph.degree(j) as f32).ln_1p();
        let inputs =
            [1.0, model.mean, q.moments().independent_eta(layer, i, j).mean, degrees, surprise]
                .map(f64::from)
                .into();
        Self { inputs, variance: model.variance.into(), has_reverse: reverse.is_some() }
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
    let Some(scale) = experiments[0].pairs.moments().weight_scales.get(layer) else {
        return [None; 2];
    };
    let mut cases = Vec::new();
    for Experiment { pairs, split } in experiments {
        let own =
            split.edges.iter().zip(&split.weights).filter(|edge| edge.0.layer as usize == layer);
        let case = |(&pair, &weight)| {
            (
                Case::new(&**pairs, &split.kept, pair),
                pairs.moments().weight_scales[layer].standardised(weight).into(),
            )
        };
        cases.extend(own.take(MOST_EDGES).map(case));
    }
    [false, true].map(|wanted| {
        regress(
            &cases.iter().filter(|(case, _)| case.has_reverse == wanted).collect::<Vec<_>>(),
            scale.sd,
        )
    })
}

/// None if the network has no weights.
pub fn predict(
    pairs: &dyn PairPosterior,
    seen: &Ties,
    rules: &WeightRules,
    pair: Pair,
) -> Option<Weight> {
    let q = pairs.moments();
    let scale = q.weight_scales.get(pair.layer as usize)?;
    let case = Case::new(pairs, seen, pair);
    let (mean, variance, smearing) = match rules[usize::from(case.has_reverse)] {
        Some(rule) => (
            case.inputs.dot(&SVector::from(rule.coefficients)),
            rule.inflation * case.variance,
            rule.smearing,
        ),
        None => {
            let noise = q.terms(q.weight_scales.len() + pair.layer as usize).noise_variance;
            (
                case.inputs[MODEL],
                case.variance,
                (scale.sd * scale.sd * f64::from(noise) / 2.0).exp(),
            )
        }
    };
    let weight =
        |deviations: f64| (scale.centre + scale.sd * (mean + deviations * variance.sqrt())).exp();
    Some(Weight { expected: weight(0.0) * smearing, lower: weight(-REACH), upper: weight(REACH) })
}
