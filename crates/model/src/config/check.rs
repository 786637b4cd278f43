//! The range of each setting.

use super::Config;
use crate::error::{Error, Result};
use std::ops::RangeInclusive;

fn whole(
    key: &'static str,
    value: Option<usize>,
    range: RangeInclusive<usize>,
) -> Option<(&'static str, String)> {
    let value = value.filter(|value| !range.contains(value))?;
    Some((
        key,
        format!("`{key}` is {value}, but must be from {} to {}", range.start(), range.end()),
    ))
}

fn real(
    key: &'static str,
    value: Option<f64>,
    (wanted, holds): (&str, fn(f64) -> bool),
) -> Option<(&'static str, String)> {
    let value = value.filter(|&value| !(value.is_finite() && holds(value)))?;
    Some((key, format!("`{key}` is {value}, but must be {wanted}")))
}

type Rule = (&'static str, fn(f64) -> bool);
const POSITIVE: Rule = ("above 0", |x| x > 0.0);
const NOT_NEGATIVE: Rule = ("0 or more", |x| x >= 0.0);
const FRACTION: Rule = ("above 0 and at most 1", |x| x > 0.0 && x <= 1.0);
const SHARE: Rule = ("from 0 to 0.5", |x| (0.0..=0.5).contains(&x));
const MANY: usize = 1_000_000_000;

impl Config {
    /// Checks every setting. Fitting does this first.
    pub fn validate(&self) -> Result<()> {
        self.faults().into_iter().next().map_or(Ok(()), |(_, message)| Err(Error::Invalid(message)))
    }

    /// (key, message) for each setting that is out of range.
    pub(super) fn faults(&self) -> Vec<(&'static str, String)> {
        let Self { data, model, train, cavi, mcmc, communities, links, output, .. } = self;
        let unknown_encoding = data
            .encoding
            .as_ref()
            .filter(|name| encoding_rs::Encoding::for_label(name.as_bytes()).is_none());
        let odd_decimal = data.decimal.as_ref().filter(|mark| !matches!(mark.as_str(), "." | ","));
        [
            (self.seed > i64::MAX as u64).then(|| ("seed", format!("`seed` must be at most {}", i64::MAX))),
            unknown_encoding.map(|name| {
                (
                    "data.encoding",
                    format!("`data.encoding` is \"{name}\", which is unknown; use a name such as \"windows-1252\""),
                )
            }),
            odd_decimal
                .map(|mark| ("data.decimal", format!("`data.decimal` is \"{mark}\", but must be \".\" or \",\""))),
            (data.date_order.as_ref().filter(|order| !matches!(order.as_str(), "dmy" | "mdy"))).map(|order| {
                ("data.date_order", format!("`data.date_order` is \"{order}\", but must be \"dmy\" or \"mdy\""))
            }),
            whole("threads", self.threads.value(), 1..=1024),
            whole("model.dim", model.dim.value(), 1..=256),
            real("model.node_scale", model.node_scale.value(), ("from 0.001 to 1000", |x| (1e-3..=1e3).contains(&x))),
            real("model.power", Some(model.power), FRACTION),
            whole("train.batch", Some(train.batch), 1..=MANY),
            whole("train.negatives", Some(train.negatives), 1..=1000),
            whole("train.draws", Some(train.draws), 0..=256),
            real("train.learning_rate", Some(train.learning_rate), POSITIVE),
            real("train.weight_decay", Some(train.weight_decay), NOT_NEGATIVE),
            real("train.clip_norm", Some(train.clip_norm), POSITIVE),
            real("train.rate_factor", Some(train.rate_factor), FRACTION),
            whole("train.rate_patience", train.rate_patience.value(), 1..=MANY),
            whole("train.patience", train.patience.value(), 1..=MANY),
            real("train.tolerance", train.tolerance.value(), NOT_NEGATIVE),
            whole("train.max_epochs", Some(train.max_epochs), 1..=MANY),
            real("train.validation", Some(train.validation), SHARE),
            whole("mcmc.chains", Some(mcmc.chains), 1..=64),
            whole("mcmc.warmup", Some(mcmc.warmup), 20..=MANY),
            whole("mcmc.max_depth", Some(mcmc.max_depth), 1..=15),
            whole("mcmc.folds", Some(mcmc.folds).filter(|&folds| folds > 0), 2..=100),
            whole("mcmc.ess", Some(mcmc.ess), 1..=MANY),
            whole("mcmc.max_draws", Some(mcmc.max_draws), 20..=MANY),
            whole("cavi.max_sweeps", Some(cavi.max_sweeps), 1..=MANY),
            real("cavi.tolerance", Some(cavi.tolerance), NOT_NEGATIVE),
            whole("communities.count", communities.count.value(), 1..=MANY),
            whole("communities.max_count", communities.cap(), 2..=MANY),
            whole("communities.restarts", Some(communities.restarts), 1..=10_000),
            whole("communities.smoothing", communities.smoothing.value(), 0..=1000),
            real("links.holdout", Some(links.holdout), SHARE),
            real("links.missing_share", Some(links.missing_share), ("above 0 and under 1", |x| x > 0.0 && x < 1.0)),
            real("output.checkpoint_seconds", output.checkpoint_seconds.value(), NOT_NEGATIVE),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}
