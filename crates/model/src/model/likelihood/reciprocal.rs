//! The two arcs of a pair together, by Holland and Leinhardt's model. With f and b their etas, the four states have
//! chances in proportion to 1, exp(f), exp(b) and exp(f + b + mutual). An arc that was not observed is summed out.

use super::Family;
use super::run::{Run, Term};
use crate::linalg::simd::*;
use crate::model::special::softplus;

/// Whether each arc of a pair is there, if it was observed.
pub type Arcs = [Option<bool>; 2];

/// An arc's part of [`code`]: 0 if it is absent, 1 if it is there, and else this.
pub const UNOBSERVED: u32 = 2;
/// What the reverse arc's part is multiplied by.
pub const REVERSE: u32 = 3;

/// Both arcs as one value, which is zero for a pair that has neither.
pub fn code(arcs: Arcs) -> f32 {
    let [own, reverse] = arcs.map(|arc| arc.map_or(UNOBSERVED, u32::from));
    (own + REVERSE * reverse) as f32
}

/// The inverse of that.
#[inline(always)]
pub fn arcs(code: f32) -> Arcs {
    [code as u32 % REVERSE, code as u32 / REVERSE]
        .map(|part| (part != UNOBSERVED).then_some(part == 1))
}

/// The log odds of an arc whose reverse has the predictor `back`, and is or is not there, or was not observed.
pub fn log_odds_given(eta: f64, back: f64, mutual: f64, reverse: Option<bool>) -> f64 {
    eta + reverse.map_or_else(
        || softplus(back + mutual) - softplus(back),
        |is_there| mutual * f64::from(is_there),
    )
}

/// A pair's log density, and its derivatives in f, in b and in `mutual`.
#[derive(Clone, Copy, Default)]
pub struct Dyad {
    pub log_density: f64,
    pub gradient: [f64; 3],
    /// Fisher's.
    pub information: [[f64; 3]; 3],
}

/// What each state multiplies f, b and `mutual` by.
const STATES: [[f64; 3]; 4] = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.0, 1.0]];

impl Dyad {
    /// A pair that has only its first arc, under any likelihood.
    pub fn of_one(family: &dyn Family, value: f64, eta: f64, shape: &[f32]) -> Self {
        let mut one =
            Self { log_density: family.log_density(value, eta, shape), ..Self::default() };
        let derivatives = family.derivatives(value, eta, shape);
        (one.gradient[0], one.information[0][0]) = (derivatives.gradient, derivatives.information);
        one
    }

    pub fn new(seen: Arcs, etas: [f64; 2], mutual: f64) -> Self {
        let logs = [0.0, etas[0], etas[1], etas[0] + etas[1] + mutual];
        let greatest = logs.into_iter().fold(0.0, f64::max);
        let weights = logs.map(|log| (log - greatest).exp().max(f64::MIN_POSITIVE));
        // The weight of the states that agree with these arcs, and their mean.
        let given = |arcs: Arcs| {
            let (mut total, mut sums) = (0.0, [0.0; 3]);
            for (state, weight) in STATES.iter().zip(weights) {
                if (0..2)
                    .all(|arc| arcs[arc].is_none_or(|is_there| f64::from(is_there) == state[arc]))
                {
                    total += weight;
                    (0..3).for_each(|k| sums[k] += weight * state[k]);
                }
            }
            (total, sums.map(|sum| sum / total))
        };
        let (total, mean) = given([None; 2]);
        let score = |own: [f64; 3]| [0, 1, 2].map(|k| own[k] - mean[k]);
        let mut information = [[0.0; 3]; 3];
        for (state, weight) in STATES.into_iter().zip(weights) {
            let as_seen = [0, 1].map(|arc| seen[arc].map(|_| state[arc] == 1.0));
            let score = score(if seen.contains(&None) { given(as_seen).1 } else { state });
            for (row, own) in information.iter_mut().zip(score) {
                (0..3).for_each(|k| row[k] += weight / total * own * score[k]);
            }
        }
        let (of_seen, mean_of_seen) = given(seen);
        Self { log_density: (of_seen / total).ln(), gradient: score(mean_of_seen), information }
    }
}

/// The same code for eight lanes and, for the sampler, sixteen.
macro_rules! on_vectors {
    () => {
        /// One arc of each of some pairs.
        #[derive(Clone, Copy)]
        pub struct ArcLanes<S: Simd> {
            pub eta: Floats<S>,
            /// 1 if it is there, and 1 if it was observed.
            pub value: Floats<S>,
            pub is_seen: Floats<S>,
        }

        /// The log density and the gradient of a `Dyad`, on vectors.
        #[inline(always)]
        pub fn on_vectors<S: Simd>(
            forth: ArcLanes<S>,
            back: ArcLanes<S>,
            mutual: f32,
        ) -> (Floats<S>, [Floats<S>; 3]) {
            let (f, b, y_f, y_b) = (forth.eta, back.eta, forth.value, back.value);
            let both = forth.is_seen * back.is_seen;
            let (only_f, only_b) = (forth.is_seen - both, back.is_seen - both);
            let either = forth.is_seen + only_b;
            // The four states sum to (1 + e^f) (1 + e^(b + softplus(f + mutual) - softplus(f))).
            let (alone, softplus_alone) = sigmoid_softplus(f);
            let (returned, softplus_returned) = sigmoid_softplus(f + mutual);
            let (p_back, softplus_back) = sigmoid_softplus(b + softplus_returned - softplus_alone);
            let (hidden, softplus_hidden) =
                sigmoid_softplus(only_f * b + only_b * f + (y_f + y_b) * mutual);
            let log_density =
                y_f * f + y_b * b + y_f * y_b * mutual + (only_f + only_b) * softplus_hidden
                    - either * (softplus_alone + softplus_back);
            let by_forth = y_f + only_b * hidden - either * (alone + p_back * (returned - alone));
            let by_back = y_b + only_f * hidden - either * p_back;
            let by_mutual =
                y_f * y_b + (only_f * y_f + only_b * y_b) * hidden - either * p_back * returned;
            (log_density, [by_forth, by_back, by_mutual])
        }
    };
}

on_vectors!();

pub mod wide {
    use crate::linalg::simd::Simd;
    use crate::linalg::simd::wide::{Floats, sigmoid_softplus};

    on_vectors!();
}

/// SVI's terms for a run of arcs, whose values are codes, given the moments of their reverses. They are the log
/// density at mean + variance / 2, as in Jensen's bound for plain links. Each arc has half of its pair's.
pub fn sum_run(
    run: Run,
    back_means: &[Chunk],
    back_half_variances: &[Chunk],
    mutual: f32,
    by_mutual: &mut f64,
) -> f32 {
    vectorised!(simd => {
        let (mut backs, mut sum) = (back_means.iter().zip(back_half_variances), splat(simd, 0.0));
        let total = run.sum(simd, #[inline(always)] |pairs| {
            let (mean, half_variance) = backs.next().expect("each arc has its reverse");
            let [forth, back] = decoded(pairs.value, [pairs.mean + pairs.half_variance, load(simd, mean) + load(simd, half_variance)]);
            let (log_density, [by_forth, _, of_mutual]) = on_vectors(forth, back, mutual);
            sum = of_mutual.mul_add(pairs.weight, sum);
            Term {
                value: log_density * 0.5 - forth.value * pairs.half_variance,
                by_mean: by_forth,
                by_half_variance: by_forth - forth.value,
            }
        });
        *by_mutual += f64::from(sum.reduce_sum() / 2.0);
        total as f32
    })
}

/// [`arcs`] on vectors.
#[inline(always)]
fn decoded<S: Simd>(code: Floats<S>, etas: [Floats<S>; 2]) -> [ArcLanes<S>; 2] {
    let (zero, one) = (splat(code.simd, 0.0), splat(code.simd, 1.0));
    let reverse = ((code + 0.5) / REVERSE as f32).floor();
    let own = code - reverse * REVERSE as f32;
    let unobserved = UNOBSERVED as f32;
    [
        ArcLanes {
            eta: etas[0],
            value: own.simd_eq(one).select(one, zero),
            is_seen: own.simd_lt(unobserved).select(one, zero),
        },
        ArcLanes {
            eta: etas[1],
            value: reverse.simd_eq(one).select(one, zero),
            is_seen: reverse.simd_lt(unobserved).select(one, zero),
        },
    ]
}
