//! Reading settings from TOML and from `key=value` words, and writing them back.

use super::Config;
use crate::error::{Error, Result};
use serde_json::Value;
use std::path::{Path, PathBuf};
use toml::de::{DeTable, DeValue};

/// The dotted keys and values of a nested table.
fn leaves(value: Value, prefix: &str) -> Vec<(String, Value)> {
    match value {
        Value::Object(table) => table
            .into_iter()
            .flat_map(|(key, value)| {
                leaves(value, &if prefix.is_empty() { key } else { format!("{prefix}.{key}") })
            })
            .collect(),
        value => vec![(prefix.to_owned(), value)],
    }
}

/// The line on which a dotted key is set.
fn line_of(text: &str, key: &str) -> Option<usize> {
    let root = DeTable::parse(text).ok()?.into_inner();
    let (mut table, mut offset) = (&root, 0);
    for part in key.split('.') {
        let (name, value) = table.iter().find(|(name, _)| name.get_ref() == part)?;
        offset = name.span().start;
        if let DeValue::Table(inner) = value.get_ref() {
            table = inner;
        }
    }
    Some(line_at(text, offset))
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

impl Config {
    fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let data = &mut self.data;
        let singles = [
            &mut data.path,
            &mut data.edges,
            &mut data.features,
            &mut data.nodes,
            &mut data.labels,
            &mut data.unobserved,
            &mut data.pair_covariates,
            &mut self.output.folder,
        ];
        singles.into_iter().flatten().chain(&mut data.more_pair_covariates)
    }

    /// Reads a TOML file over the defaults. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = std::fs::read(path).map_err(|error| {
            Error::in_file(path, format!("cannot read this config ({error}); check the path"))
        })?;
        let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
        if malformed {
            let line = line_at(&text, text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
            return Err(Error::at_line(
                path,
                line,
                "this is not UTF-8 text; save the config as UTF-8",
            ));
        }
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let line = line_at(&text, error.span().map_or(0, |span| span.start));
            Error::at_line(
                path,
                line,
                format!(
                    "{}; a config is TOML, with text in quotes, as in dim = \"auto\"",
                    error.message().trim()
                ),
            )
        })?;
        let mut config = Self::default();
        for (key, value) in leaves(serde_json::to_value(table).unwrap_or_default(), "") {
            config.assign(&key, value).map_err(|message| Error::Input {
                path: path.to_owned(),
                line: line_of(&text, &key),
                message,
            })?;
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        for path in config.paths_mut() {
            *path = tidy(&folder.join(&*path));
        }
        Ok(config)
    }

    /// Changes one setting, as `--set key=value` does. Text needs no quotes.
    ///
    /// ```
    /// # use calsm_model as calsm;
    /// let mut config = calsm::Config::default();
    /// config.set("train.max_epochs", "60")?;
    /// assert_eq!(config.train.max_epochs, 60);
    /// assert!(config.set("train.max_epoch", "60").is_err());
    /// # Ok::<(), calsm::Error>(())
    /// ```
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let parsed = value
            .trim()
            .parse::<toml::Value>()
            .ok()
            .and_then(|value| serde_json::to_value(value).ok());
        let list = Value::from(value.split(',').map(str::trim).collect::<Vec<_>>());
        let mut first_error = None;
        for reading in parsed.into_iter().chain([Value::from(value), list]) {
            match self.assign(key.trim(), reading) {
                Ok(()) => return Ok(()),
                Err(message) => first_error.get_or_insert(message),
            };
        }
        Err(Error::Invalid(first_error.unwrap_or_default()))
    }

    /// Every dotted key with its value, `null` where it is unset.
    pub fn entries(&self) -> Vec<(String, Value)> {
        leaves(self.tree(), "")
    }

    fn tree(&self) -> Value {
        serde_json::to_value(self.with_paths(|path| path.to_string_lossy().into_owned().into()))
            .expect("settings are plain data")
    }

    fn with_paths(&self, change: impl Fn(&Path) -> PathBuf) -> Self {
        let mut config = self.clone();
        for path in config.paths_mut() {
            *path = change(path);
        }
        config
    }

    fn assign(&mut self, key: &str, value: Value) -> std::result::Result<(), String> {
        let key = if key == "model.disassortative" { "model.across" } else { key };
        if key == "data.pair_covariates"
            && let Ok(files) = serde_json::from_value(value.clone())
        {
            self.data.set_pair_covariate_files(files);
            return Ok(());
        }
        let keys: Vec<String> = self.entries().into_iter().map(|entry| entry.0).collect();
        if !keys.iter().any(|known| known == key) {
            // A right name in the wrong section is nearer than any misspelling.
            let name = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
            let distance = |known: &&String| {
                let whole = strsim::damerau_levenshtein(key, known);
                (
                    !known.starts_with(&format!("{key}.")),
                    whole + 2 * strsim::damerau_levenshtein(&name(key), &name(known)),
                )
            };
            let nearest = keys.iter().min_by_key(distance).map_or("", String::as_str);
            return Err(format!("unknown key `{key}`; the nearest valid key is `{nearest}`"));
        }
        if value.is_null() {
            return Err(format!("`{key}` must be a finite value"));
        }
        let mut tree = self.tree();
        *key.split('.').fold(&mut tree, |table, part| &mut table[part]) = value;
        let changed: Self = serde_json::from_value(tree).map_err(|error| {
            let plain = [
                ("usize", "a whole number from 0"),
                ("u64", "a whole number from 0"),
                ("f64", "a number"),
                ("variant", "value"),
            ];
            let cause =
                plain.iter().fold(error.to_string(), |text, (from, to)| text.replace(from, to));
            format!("bad value for `{key}`: {cause}")
        })?;
        match changed.faults().into_iter().find(|fault| fault.0 == key) {
            Some((_, message)) => Err(message),
            None => {
                *self = changed;
                self.data.likelihood = self.model.likelihood;
                Ok(())
            }
        }
    }

    /// The TOML that repeats a run from any folder: data paths are absolute, and no output is named.
    pub fn to_toml(&self) -> Result<String> {
        let mut config =
            self.with_paths(|path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned()));
        config.output.folder = None;
        toml::to_string(&config).map_err(|error| {
            Error::invalid(format!(
                "the settings cannot be written as TOML ({error}); use paths that are valid UTF-8"
            ))
        })
    }
}

/// Shortens `a/b/../c` to `a/c`, for messages' sake, where `a/b` is a real folder and not a link.
fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in path.components() {
        let real_folder = || {
            tidy.file_name().is_some() && tidy.symlink_metadata().is_ok_and(|about| about.is_dir())
        };
        if part == std::path::Component::ParentDir && real_folder() {
            tidy.pop();
        } else {
            tidy.push(part);
        }
    }
    if tidy.as_os_str().is_empty() { PathBuf::from(".") } else { tidy }
}
