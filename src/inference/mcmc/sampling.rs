//! How the sampling went: whether it is enough, and what to do where it is not.

use super::diagnostics::Mixing;
use crate::model::Structure;
use serde::{Deserialize, Serialize};

/// The name of the positions' scale among the traces.
pub const POSITIONS: &str = "scale of the positions";

/// Sampling goes on until R-hat is under the first, and a fit that ends over the second has a warning.
const AGREEMENT: [f64; 2] = [1.01, 1.02];
/// The scales mix far more slowly than what is asked of a fit, and need only this share of its effective sample.
const SHARE_FOR_SCALES: f64 = 0.25;
/// The tails need this share, which by default is the 400 that Vehtari and others (2021) ask for.
const SHARE_FOR_TAILS: f64 = 2.0 / 3.0;
/// With a smaller effective sample in its tails, the ends of a row's interval are off by a fifth of its sd or more.
const LEAST_TAIL_ESS: f64 = 100.0;
/// A greater share of divergent paths than this may bias the draws.
const TOLERABLE_DIVERGENCE: f64 = 0.005;
/// A greater share of paths that were cut short than this slows the chains.
const TOLERABLE_CUTS: f64 = 0.1;
/// No advice lowers the dimension under that of a map.
const LEAST_ADVISED_DIM: usize = 2;

/// How the sampling went.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sampling {
    /// The chains.
    pub chains: usize,
    /// Each one's draws, after its warm-up.
    pub draws: usize,
    /// The least effective sample of any term, or of the log odds of some pairs.
    pub least_ess: f64,
    /// The worst R-hat of those, and of the scales.
    pub worst_rhat: f64,
    /// The paths that could not follow the posterior.
    pub divergences: usize,
    /// Whether it ended because the draws were enough, and not at `mcmc.max_draws`.
    pub is_enough: bool,
    /// The paths that were cut short at `mcmc.max_depth`, which slows the mixing but biases nothing.
    #[serde(default)]
    pub at_max_depth: usize,
    /// The least effective sample of the 5% or the 95% quantile of a term or of those log odds.
    #[serde(default)]
    pub least_tail_ess: Option<f64>,
    /// A scale that has not mixed, if all else has.
    #[serde(default)]
    pub slow_scale: Option<String>,
}

impl Sampling {
    /// From the mixing of the terms and the pairs, and of each named scale. The counts are left at zero.
    pub(super) fn of(main: &[Mixing], scales: &[(&str, &Mixing)], wanted: usize) -> Self {
        let least = |of: fn(&Mixing) -> f64| main.iter().map(of).fold(f64::MAX, f64::min);
        let (least_ess, least_tail_ess, wanted) =
            (least(|own| own.ess), least(|own| own.tail_ess), wanted as f64);
        let main_rhat = main.iter().map(|own| own.rhat).fold(0.0, f64::max);
        let has_main = least_ess >= wanted
            && least_tail_ess >= SHARE_FOR_TAILS * wanted
            && main_rhat < AGREEMENT[0];
        let is_slow =
            |own: &Mixing| own.ess < SHARE_FOR_SCALES * wanted || own.rhat >= AGREEMENT[1];
        let slow_scale = scales.iter().find(|own| is_slow(own.1)).map(|own| own.0.to_owned());
        Self {
            chains: 0,
            draws: 0,
            least_ess,
            worst_rhat: scales.iter().map(|own| own.1.rhat).fold(main_rhat, f64::max),
            divergences: 0,
            is_enough: has_main && slow_scale.is_none(),
            at_max_depth: 0,
            least_tail_ess: Some(least_tail_ess),
            slow_scale: slow_scale.filter(|_| has_main),
        }
    }

    /// That of a row which mixed so.
    pub(super) fn caution(mixing: &Mixing) -> Option<String> {
        let reason = match mixing {
            Mixing { rhat, .. } if *rhat > AGREEMENT[1] => "the chains disagree on it",
            Mixing { tail_ess, .. } if *tail_ess < LEAST_TAIL_ESS => {
                "too few draws set the ends of its interval"
            }
            _ => return None,
        };
        Some(format!("{reason}; raise mcmc.max_draws"))
    }

    /// The chains and their mixing, in a sentence.
    pub(crate) fn sentence(&self, dim: usize) -> String {
        let Self { chains, draws, least_ess, worst_rhat, at_max_depth, .. } = self;
        let in_tails =
            self.least_tail_ess.map(|ess| format!(" ({ess:.0} in the tails)")).unwrap_or_default();
        let cuts = if *at_max_depth > 0 {
            format!(" {at_max_depth} paths were cut short at mcmc.max_depth.")
        } else {
            String::new()
        };
        format!(
            "MCMC ran {chains} chains of {draws} draws, in {dim} dimensions; the least effective sample is {least_ess:.0}{in_tails}, and the worst R-hat {worst_rhat:.3}.{cuts}"
        )
    }

    /// Each advises only what would change a `model` like this one.
    pub(crate) fn warnings(&self, model: &Structure) -> Vec<String> {
        let Self { worst_rhat, least_ess, divergences, at_max_depth, .. } = *self;
        let total = self.chains * self.draws;
        let remedies = |first: &str| {
            let others = [
                (model.dim > LEAST_ADVISED_DIM, "lower model.dim"),
                (!model.has_fixed_scale, "fix model.node_scale"),
                (model.covariates > 0, "set model.covariates = \"never\""),
            ];
            let all: Vec<&str> = [first]
                .into_iter()
                .chain(others.iter().filter(|own| own.0).map(|own| own.1))
                .collect();
            all.join(", or ")
        };
        let of_mixing = match self.slow_scale.as_deref() {
            _ if self.is_enough => None,
            Some(POSITIONS) => Some(format!(
                "the chains agree on the terms and the pairs, but the {POSITIONS} stays long in one place, as it does where the data leave open whether positions are needed; trust neither their variance nor the map, and to settle it fix model.node_scale, or raise mcmc.max_draws"
            )),
            Some(name) => Some(format!(
                "the chains agree on the terms and the pairs, but not yet on the {name}; raise mcmc.max_draws if you need that"
            )),
            None if worst_rhat > AGREEMENT[1] => Some(format!(
                "the chains disagree (R-hat {worst_rhat:.3}), so the estimates cannot be trusted; {}",
                remedies("raise mcmc.max_draws")
            )),
            None => Some(format!(
                "sampling reached mcmc.max_draws with an effective sample of {least_ess:.0}, and of {:.0} in the tails; raise it for steadier intervals",
                self.least_tail_ess.unwrap_or(least_ess)
            )),
        };
        let is_past = |count: usize, share: f64| count as f64 > share * total as f64;
        let of_divergence = is_past(divergences, TOLERABLE_DIVERGENCE).then(|| {
            format!("{divergences} of {total} paths diverged, so the draws may miss part of the posterior; {}", remedies("raise mcmc.warmup"))
        });
        let of_cuts = (!self.is_enough && is_past(at_max_depth, TOLERABLE_CUTS))
            .then(|| format!("{at_max_depth} of {total} paths were cut short at mcmc.max_depth, which slows the chains; raise it"));
        [of_mixing, of_divergence, of_cuts].into_iter().flatten().collect()
    }
}
