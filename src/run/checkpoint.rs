//! The checkpoints of an unfinished run, and the proof that a resumed run is the same one.

use super::store::{Reader, Writer};
use crate::config::{Auto, Config};
use crate::error::{Error, Result};
use crate::inference::Checkpoints;
use crate::inference::mcmc::Record;
use crate::network::Network;
use crate::setting::{FORCE, RESUME};
use calsm_svi::{State, Vectors};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::path::{Path, PathBuf};
use std::time::Instant;

pub const FOLDER: &str = "checkpoint";
/// The format in which ties are summed up. It stays, so that a run of an earlier release can be resumed.
const FINGERPRINT_VERSION: u32 = 3;
/// The stage of MCMC.
const CHAINS: &str = "chains";
/// The part of a fingerprint that only other kinds of network than the paper's have.
const KIND: &str = "directions, weights, layers, sides or unobserved pairs";

/// A part that was a sum of how pair covariates were then held, and cannot be worked out again.
const PAIRS_OF_VERSION_3: &str = "pair covariates";

/// Checksums of the data as they were understood, and every setting that shapes the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    data: Map<String, Value>,
    settings: Map<String, Value>,
}

impl Fingerprint {
    pub fn new(network: &Network, config: &Config) -> Self {
        let sum = |parts: &[&[u8]]| {
            let mut hasher = crc32fast::Hasher::new();
            parts.iter().for_each(|part| hasher.update(part));
            Value::from(format!("{:08x}", hasher.finalize()))
        };
        let (lists, covariates) = (network.graph().lists(), &network.covariates);
        let (offsets, columns, values) = covariates.values.parts();
        let words = bytemuck::cast_slice::<u32, u8>;
        let json = |value: Value| value.to_string().into_bytes();
        let labels =
            network.labels.as_ref().map(|labels| serde_json::json!([labels.names, labels.codes]));
        let data = [
            ("nodes", sum(&[network.ids.join("\0").as_bytes()])),
            ("edges", sum(&[words(&lists.offsets), words(&lists.entries)])),
            (
                "features",
                sum(&[
                    words(offsets),
                    words(columns),
                    bytemuck::cast_slice(values),
                    covariates.names.join("\0").as_bytes(),
                    bytemuck::cast_slice(&covariates.absent),
                ]),
            ),
            ("labels", sum(&[&json(labels.into())])),
        ];
        let mut kind = Writer::default();
        let kind = (!network.ties.is_plain()).then(|| {
            super::kinds::write_ties(&mut kind, "", &network.ties);
            sum(&[&kind.into_bytes_of_version(FINGERPRINT_VERSION)])
        });
        let pairs = (!network.pair_covariates.is_empty())
            .then(|| sum(&[format!("{:?}", network.pair_covariates).as_bytes()]));
        let columns = (!config.model.terms.is_empty())
            .then(|| sum(&[format!("{:?}", covariates.given).as_bytes()]));
        // Where the files lie, the threads, and where and how often the run is saved, change no result.
        let settings = config.entries().into_iter().filter(|(key, _)| {
            !key.starts_with("data.") && !key.starts_with("output.") && key != "threads"
        });
        Self {
            data: data
                .into_iter()
                .chain(kind.map(|sum| (KIND, sum)))
                .chain(pairs.map(|sum| ("covariates of pairs", sum)))
                .chain(columns.map(|sum| ("columns", sum)))
                .map(|(part, sum)| (part.to_owned(), sum))
                .collect(),
            settings: settings.collect(),
        }
    }

    /// Refuses, by name, whatever differs from the run that was begun.
    pub fn check_against(&self, begun: &Self, folder: &Path) -> Result<()> {
        let parts = begun.data.keys().map(String::as_str);
        let parts = parts.filter(|part| ![KIND, PAIRS_OF_VERSION_3].contains(part)).chain([KIND]);
        let data = parts
            .filter(|&part| self.data.get(part) != begun.data.get(part))
            .map(|part| format!("the data's {part} differ"));
        let settings = begun.settings.iter().filter_map(|(key, was)| {
            self.settings
                .get(key)
                // Before there was `auto`, SVI was the default.
                .filter(|now| *now != was && !(key == "method" && *was == "svi" && *now == "auto"))
                .map(|now| format!("{key} was {was} and is now {now}"))
        });
        let changes: Vec<String> = data.chain(settings).collect();
        if changes.is_empty() {
            return Ok(());
        }
        Err(Error::in_file(
            folder,
            format!(
                "this run cannot be resumed, because {}; change that back, or start again with {FORCE}",
                changes.join(", and ")
            ),
        ))
    }
}

/// One file for each stage.
pub struct Files {
    folder: PathBuf,
    interval: Auto<f64>,
    last: Instant,
    /// The seconds that the slowest save took.
    slowest: f64,
}

impl Files {
    pub fn new(folder: PathBuf, interval: Auto<f64>) -> Self {
        Self { folder, interval, last: Instant::now(), slowest: 0.0 }
    }

    fn path(&self, stage: impl std::fmt::Display) -> PathBuf {
        self.folder.join(format!("stage-{stage}.safetensors"))
    }

    /// What `read` makes of a stage's file, if there is one.
    fn open<T>(
        &self,
        stage: impl std::fmt::Display,
        read: impl FnOnce(&Reader) -> Result<T>,
    ) -> Result<Option<T>> {
        let path = self.path(stage);
        let bytes = match std::fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            read => read.map_err(|error| {
                Error::in_file(
                    &path,
                    format!("cannot read this checkpoint ({error}); check its permissions"),
                )
            })?,
        };
        read(&Reader::new(
            &path,
            &bytes,
            &format!("delete it and {RESUME} again, or start again with {FORCE}"),
        )?)
        .map(Some)
    }

    /// Saves a stage's file, whose writing began at `clock`.
    fn keep(&mut self, stage: impl std::fmt::Display, file: Writer, clock: Instant) -> Result<()> {
        file.save(&self.path(stage))?;
        (self.last, self.slowest) =
            (Instant::now(), self.slowest.max(clock.elapsed().as_secs_f64()));
        Ok(())
    }
}

impl Checkpoints for Files {
    fn load_chains(&mut self, stage: usize) -> Result<Option<Vec<Record>>> {
        self.open(format!("{stage}-{CHAINS}"), |file| file.json(CHAINS))
    }

    fn save_chains(&mut self, stage: usize, records: &[Record]) -> Result<()> {
        let (mut file, clock) = (Writer::default(), Instant::now());
        file.json(CHAINS, &records);
        self.keep(format!("{stage}-{CHAINS}"), file, clock)
    }

    fn load(&mut self, stage: usize) -> Result<Option<State>> {
        self.open(stage, |file| {
            let vectors = Vectors {
                parameters: file.vector("parameters")?,
                first: file.vector("first")?,
                second: file.vector("second")?,
                best: file.vector("best")?,
            };
            Ok(State { progress: file.json("progress")?, vectors })
        })
    }

    fn due(&self) -> bool {
        self.last.elapsed().as_secs_f64()
            >= self.interval.value().unwrap_or(f64::max(30.0, 30.0 * self.slowest))
    }

    fn save(&mut self, stage: usize, State { progress, vectors }: &State) -> Result<()> {
        let (mut file, clock) = (Writer::default(), Instant::now());
        file.json("progress", progress);
        for (name, vector) in [
            ("parameters", &vectors.parameters),
            ("first", &vectors.first),
            ("second", &vectors.second),
            ("best", &vectors.best),
        ] {
            file.vector(name, vector);
        }
        self.keep(stage, file, clock)
    }
}
