//! Which file plays which part: from the settings, and from the names in a data folder.

use super::source::plain_name;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::setting::{DATA, EDGES, FEATURES, LABELS, NODES, Setting};
use std::path::{Path, PathBuf};

#[derive(Debug)]
pub struct Files {
    pub edges: PathBuf,
    pub features: Option<PathBuf>,
    pub feature_names: Option<PathBuf>,
    pub nodes: Option<PathBuf>,
    pub labels: Option<PathBuf>,
    /// Whether the folder's own labels give the order of its own feature rows, whatever table is added.
    pub labels_order_rows: bool,
}

/// The command that makes a well-known data folder.
fn how_to_get(path: &Path) -> String {
    match plain_name(path).as_str() {
        name @ ("cora" | "citeseer" | "pubmed" | "amazon_photo") => {
            format!("get it with `calsm fetch {name}`, or point {DATA} at a copy")
        }
        name @ ("yeast" | "lastfm100") => {
            format!(
                "make it with `Rscript scripts/convert_r_data.R {name} FILE` (see datasets/README.md), or point {DATA} at a copy"
            )
        }
        _ => "check the path".into(),
    }
}

/// The usual stem of a file's name, and the setting that names another file.
type Part = (&'static str, Setting);

struct Folder<'a> {
    path: &'a Path,
    /// (plain name, path), sorted.
    files: Vec<(String, PathBuf)>,
}

impl Folder<'_> {
    /// The file called `stem`, with any extension, or else the one whose name is `like` it.
    fn find(&self, (stem, setting): Part, like: impl Fn(&str) -> bool) -> Result<Option<PathBuf>> {
        let matching = |test: &dyn Fn(&str) -> bool| {
            self.files.iter().filter(|file| test(&file.0)).collect::<Vec<_>>()
        };
        let mut found = matching(&|name| name.rsplit_once('.').is_some_and(|(own, _)| own == stem));
        if found.is_empty() {
            found = matching(&like);
        }
        match found[..] {
            [] => Ok(None),
            [file] => Ok(Some(file.1.clone())),
            [a, b, ..] => {
                let [a, b] =
                    [a, b].map(|file| file.1.file_name().unwrap_or_default().to_string_lossy());
                Err(Error::in_file(
                    self.path,
                    format!("both {a} and {b} could be the {stem}; choose one with {setting}"),
                ))
            }
        }
    }
}

impl Files {
    /// The files about nodes that the settings name, beside a graph in memory.
    pub fn of_nodes(config: &DataConfig) -> Self {
        Self {
            edges: PathBuf::new(),
            features: config.features.clone(),
            feature_names: None,
            nodes: config.nodes.clone(),
            labels: config.labels.clone(),
            labels_order_rows: false,
        }
    }

    pub fn resolve(config: &DataConfig) -> Result<Self> {
        let path = config.path.as_deref();
        if let Some(absent) = path.filter(|path| !path.exists()) {
            return Err(Error::in_file(
                absent,
                format!("there is no such folder or file; {}", how_to_get(absent)),
            ));
        }
        let mut folder = Folder { path: path.unwrap_or(Path::new("")), files: Vec::new() };
        if folder.path.is_dir() {
            let entries = folder.path.read_dir().map_err(|error| {
                Error::in_file(
                    folder.path,
                    format!("cannot list this folder ({error}); check its permissions"),
                )
            })?;
            folder.files = entries
                .flatten()
                .map(|entry| (plain_name(&entry.path()), entry.path()))
                .filter(|file| !file.1.is_dir() && !file.0.starts_with(['.', '~']))
                .collect();
            folder.files.sort();
        }
        let ends =
            |name: &str, endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_a = |name: &str, part: &str| {
            name.rsplit_once('.').is_some_and(|(stem, _)| {
                stem.ends_with(part)
                    || stem.ends_with(&format!("{}list", part.trim_end_matches('s')))
            })
        };
        let or_find = |given: &Option<PathBuf>, part: Part, like: &dyn Fn(&str) -> bool| {
            given.clone().map_or_else(|| folder.find(part, like), |given| Ok(Some(given)))
        };
        let lone_file = path.filter(|path| !path.is_dir()).map(Path::to_owned);
        if let (Some(file), Some(_)) = (&lone_file, &config.edges) {
            return Err(Error::in_file(
                file,
                format!(
                    "a file given as {DATA} holds the edges, but {EDGES} names others; give only one, and covariates with {FEATURES}"
                ),
            ));
        }
        let only_file = folder.files.iter().filter(|file| !file.0.ends_with(".md")).count() == 1;
        let holds_edges = |name: &str| {
            is_a(name, "edges")
                || ends(
                    name,
                    &[
                        ".cites", ".edges", ".graphml", ".gml", ".net", ".paj", ".gexf", ".sif",
                        ".dl", ".adjlist",
                    ],
                )
                || (ends(name, &[".npz"]) && !name.contains("feature"))
                || (only_file && !name.ends_with(".md"))
        };
        let Some(edges) =
            or_find(&config.edges.clone().or(lone_file), ("edges", EDGES), &holds_edges)?
        else {
            return Err(match path {
                Some(path) => Error::in_file(
                    path,
                    format!(
                        "this folder has no edges.csv; name the edge file with {EDGES}, or {}",
                        how_to_get(path)
                    ),
                ),
                None => Error::invalid(format!(
                    "no data were given; use {DATA} FOLDER, or {EDGES} FILE, or set data.path in a config"
                )),
            });
        };
        // MUSAE names its files PTBR_edges.csv, PTBR.json and PTBR_target.csv.
        let musae =
            plain_name(&edges).strip_suffix("_edges.csv").map(|name| format!("{name}.json"));
        let holds_features = |name: &str| {
            is_a(name, "features")
                || ends(name, &[".content", ".feat", "feature_label.txt"])
                || Some(name) == musae.as_deref()
        };
        let features = or_find(&config.features, ("features", FEATURES), &holds_features)?;
        let beside_features = features
            .as_ref()
            .filter(|path| plain_name(path).starts_with("features."))
            .map(|path| path.with_file_name("feature_names.txt"));
        let holds_nodes = |name: &str| is_a(name, "nodes") && !only_file;
        let labels = or_find(&config.labels, ("labels", LABELS), &|_| false)?;
        let own_rows = features.is_some()
            && labels.is_some()
            && config.features.is_none()
            && config.labels.is_none();
        Ok(Self {
            nodes: or_find(&config.nodes, ("nodes", NODES), &holds_nodes)?,
            labels_order_rows: own_rows
                && matches!(folder.find(("nodes", NODES), holds_nodes), Ok(None)),
            labels,
            feature_names: beside_features.filter(|path| path.exists()),
            features,
            edges,
        })
    }
}
