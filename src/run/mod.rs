//! The run folder: claiming it, fitting into it with checkpoints, and writing the results.

mod atomic;
mod checkpoint;
mod export;
pub mod frames;
mod kinds;
mod model;
pub mod questions;
mod store;
pub mod tables;
mod terms;

pub use atomic::write_atomically;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::fit::{self, Fit, Seconds};
use crate::inference::Observer;
use crate::network::Network;
use crate::setting::{FORCE, OUT, RESUME};
use checkpoint::Fingerprint;
use rayon::prelude::*;
use serde_json::{Value, json};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Instant;

/// The version of the run folder that this release writes. It opens every earlier one.
pub const FORMAT_VERSION: u32 = 4;

const SUMMARY: &str = "summary.json";
const REPORT: &str = "report.html";
const CONFIG: &str = "config.toml";
type TableWriter = fn(&Fit, &mut dyn std::io::Write) -> std::io::Result<()>;
const TABLES: [(&str, TableWriter); 10] = [
    ("terms.csv", tables::terms),
    ("variances.csv", tables::variances),
    ("memberships.csv", tables::memberships),
    ("nodes.csv", tables::nodes),
    ("hierarchy.csv", tables::hierarchy),
    ("positions.csv", tables::positions),
    ("covariates.csv", tables::covariates),
    ("columns.csv", tables::columns),
    ("markers.csv", tables::markers),
    ("history.csv", tables::history),
];

fn outputs() -> impl Iterator<Item = &'static str> {
    [SUMMARY, model::FILE, CONFIG, REPORT].into_iter().chain(TABLES.map(|table| table.0))
}

/// What to do when the folder already holds a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Stop with an error.
    Refuse,
    /// Fit anew. The old results stay until the new ones are ready.
    Replace,
    /// Carry on from its checkpoints, if the data and the settings are the same.
    Resume,
}

/// A folder that one fit is about to fill.
#[derive(Debug)]
pub struct Run {
    folder: PathBuf,
    existing: Existing,
    clock: Instant,
}

/// Closing the file would not free it while a child that the process forked meanwhile holds a copy.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // A lock that cannot be freed here ends with the process.
        let _ = self.0.unlock();
    }
}

impl Run {
    /// Checks that the folder is free, without touching it. `seconds.total` counts from here.
    pub fn new(folder: impl Into<PathBuf>, existing: Existing) -> Result<Self> {
        let run = Self { folder: folder.into(), existing, clock: Instant::now() };
        if run.folder.exists() && !run.folder.is_dir() {
            return Err(Error::in_file(
                &run.folder,
                format!("this is a file, and a run needs a folder; choose another {OUT}"),
            ));
        }
        if existing == Existing::Refuse && run.begun().exists() {
            return Err(Error::in_file(
                &run.folder,
                format!(
                    "this folder holds an unfinished run; carry on with {RESUME}, replace it with {FORCE}, or choose another {OUT}"
                ),
            ));
        }
        let ours = existing == Existing::Resume
            && (run.begun().exists() || run.folder.join(SUMMARY).exists());
        match outputs().find(|name| run.folder.join(name).exists()) {
            Some(name) if existing != Existing::Replace && !ours => Err(Error::in_file(
                &run.folder,
                format!(
                    "this folder already holds {name}; replace it with {FORCE}, or choose another {OUT}"
                ),
            )),
            _ => Ok(run),
        }
    }

    fn checkpoints(&self) -> PathBuf {
        self.folder.join(checkpoint::FOLDER)
    }

    fn begun(&self) -> PathBuf {
        self.checkpoints().join("run.json")
    }

    /// Fits and writes the results. After an interruption, the checkpoints stay for [`Existing::Resume`].
    pub fn fit(
        self,
        network: &Network,
        config: &Config,
        observer: &mut dyn Observer,
    ) -> Result<Fit> {
        fit::check(network, config)?;
        self.spare_inputs(config)?;
        let (settings, fingerprint) = (config.to_toml()?, Fingerprint::new(network, config));
        let resuming = self.existing == Existing::Resume && self.begun().exists();
        if self.existing == Existing::Resume && !resuming && self.folder.join(SUMMARY).exists() {
            fingerprint
                .check_against(&read_fingerprint(&self.folder.join(SUMMARY))?.0, &self.folder)?;
            observer.note("this run had already finished");
            self.clear_checkpoints(true);
            return Fit::open(&self.folder);
        }
        let _lock = self.lock()?;
        let mut resumable = false;
        if resuming {
            let (begun, version) = read_fingerprint(&self.begun())?;
            fingerprint.check_against(&begun, &self.folder)?;
            // An earlier release set other edges aside, so its trials would have seen ours.
            resumable = version == u64::from(FORMAT_VERSION);
            observer.note(match resumable {
                true => "resuming from the checkpoints",
                false => "the checkpoints are of an earlier release, so the fit begins again",
            });
        }
        if !resumable {
            self.clear_checkpoints(false);
            write_json(
                &self.begun(),
                &json!({ "format_version": FORMAT_VERSION, "fingerprint": fingerprint }),
            )?;
        }
        let mut files =
            checkpoint::Files::new(self.checkpoints(), config.output.checkpoint_seconds);
        let (fit, seconds) = fit::fit_with_checkpoints(network, config, observer, &mut files)
            .inspect_err(|error| {
                // The same settings would fail the same way, so there is nothing to resume.
                if matches!(error, Error::Failed(_))
                    || (!resuming && matches!(error, Error::Invalid(_)))
                {
                    self.clear_checkpoints(true);
                }
            })?;
        observer.stage("writing", 0);
        self.write(&fit, &settings, Some(&fingerprint), || Seconds {
            train: seconds,
            total: self.clock.elapsed().as_secs_f64(),
        })?;
        self.clear_checkpoints(true);
        Ok(fit)
    }

    /// Writes a fit that was made in memory.
    pub fn save(self, fit: &Fit, seconds: Seconds) -> Result<()> {
        let _lock = self.lock()?;
        self.write(fit, &fit.config.to_toml()?, None, || seconds)?;
        self.clear_checkpoints(true);
        Ok(())
    }

    /// Not even `--force` may write over the data.
    fn spare_inputs(&self, config: &Config) -> Result<()> {
        let Ok(folder) = self.folder.canonicalize() else { return Ok(()) };
        let data = &config.data;
        let inputs =
            [&data.path, &data.edges, &data.features, &data.nodes, &data.labels, &data.unobserved]
                .into_iter()
                .flatten()
                .chain(data.pair_covariate_files())
                .filter_map(|path| path.canonicalize().ok());
        match inputs
            .into_iter()
            .find(|input| *input == folder || outputs().any(|name| *input == folder.join(name)))
        {
            Some(input) => Err(Error::in_file(
                &input,
                format!(
                    "this is an input, and the results would be written over it or among its files; choose another {OUT}"
                ),
            )),
            None => Ok(()),
        }
    }

    /// Makes the folder, which shows before any training that it can be written, and keeps other fits out.
    fn lock(&self) -> Result<Lock> {
        let path = self.checkpoints().join("lock");
        let file = fs::create_dir_all(self.checkpoints())
            .and_then(|()| File::create(&path))
            .map_err(|error| {
                Error::in_file(
                    &self.folder,
                    format!("cannot write to this folder ({error}); choose another {OUT}"),
                )
            })?;
        match file.try_lock() {
            Err(fs::TryLockError::WouldBlock) => Err(Error::in_file(
                &self.folder,
                format!(
                    "another fit is writing to this folder; wait for it, or choose another {OUT}"
                ),
            )),
            // Some network file systems have no locks, which is no reason to refuse a fit.
            _ => Ok(Lock(file)),
        }
    }

    /// Removes our own files alone, and `run.json` first: without it the rest are never read. A file
    /// that cannot be removed does no harm.
    fn clear_checkpoints(&self, with_folder: bool) {
        let _ = fs::remove_file(self.begun());
        for entry in self.checkpoints().read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if (name.starts_with("stage-") && name.ends_with(".safetensors"))
                || name.ends_with(".partial")
                || (with_folder && name == "lock")
            {
                let _ = fs::remove_file(entry.path());
            }
        }
        if with_folder {
            let _ = fs::remove_dir(self.checkpoints());
        }
    }

    /// The summary goes first and comes back last, so a folder that has one is whole.
    fn write(
        &self,
        fit: &Fit,
        settings: &str,
        fingerprint: Option<&Fingerprint>,
        seconds: impl FnOnce() -> Seconds,
    ) -> Result<()> {
        let summary_path = self.folder.join(SUMMARY);
        if summary_path.exists() {
            fs::remove_file(&summary_path).map_err(Error::writing(&summary_path))?;
        }
        let table = |(name, table): (&str, TableWriter)| {
            write_atomically(&self.folder.join(name), |out| table(fit, out))
        };
        // Each file waits for the disk, and the report has parts that take one thread, so all are made together.
        let files = || {
            rayon::join(
                || fit.model_file().save(&self.folder.join(model::FILE)),
                || TABLES.into_par_iter().map(table).collect::<Vec<_>>(),
            )
        };
        let (reported, (saved, tables)) = rayon::join(|| fit.write_report(&self.folder), files);
        saved.and(tables.into_iter().collect::<Result<()>>()).and(reported)?;
        write_atomically(&self.folder.join(CONFIG), |out| out.write_all(settings.as_bytes()))?;
        let mut summary = fit.summary_json(seconds());
        summary["fingerprint"] = json!(fingerprint);
        write_json(&summary_path, &summary)
    }
}

impl Fit {
    /// What `summary.json` holds.
    pub fn summary_json(&self, seconds: Seconds) -> Value {
        let mut summary = json!({ "format_version": FORMAT_VERSION, "calsm_version": env!("CARGO_PKG_VERSION"), "seconds": seconds });
        json!(self.summary)
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(key, value)| summary[key] = value.clone());
        summary
    }

    /// The report, as one page of HTML.
    pub fn report(&self) -> String {
        crate::report::page(self)
    }

    /// Writes `report.html` into a folder, and returns its path.
    pub fn write_report(&self, folder: impl AsRef<Path>) -> Result<PathBuf> {
        let path = folder.as_ref().join(REPORT);
        write_atomically(&path, |out| out.write_all(self.report().as_bytes()))?;
        Ok(path)
    }
}

pub fn write_json(path: &Path, value: &Value) -> Result<()> {
    write_atomically(path, |out| writeln!(out, "{value:#}"))
}

/// With the format version of its file.
fn read_fingerprint(path: &Path) -> Result<(Fingerprint, u64)> {
    let damaged = || {
        Error::in_file(
            path,
            format!("this file is damaged, so the run cannot be resumed; start again with {FORCE}"),
        )
    };
    let mut file: Value = fs::read(path)
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .filter(Value::is_object)
        .ok_or_else(damaged)?;
    let version = file["format_version"].as_u64().ok_or_else(damaged)?;
    store::check_version(path, version)?;
    Ok((serde_json::from_value(file["fingerprint"].take()).map_err(|_| damaged())?, version))
}
