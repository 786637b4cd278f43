//! NumPy archives: SciPy's sparse matrices, the gnn-benchmark layout, or one plain array.

use super::npy::{Array, finite};
use crate::error::{Error, Result};
use crate::input::ids::Ids;
use crate::input::limits::{check_shape, most_unpacked};
use crate::input::notes::Notes;
use crate::input::parts::{Entries, Features, GraphFile};
use crate::input::source::{Source, shown, unpack};
use crate::setting::DATA;
use std::collections::BTreeMap;
use std::path::Path;

struct Archive<'a> {
    path: &'a Path,
    members: BTreeMap<String, Vec<u8>>,
}

impl<'a> Archive<'a> {
    fn open(source: &'a Source, notes: &mut Notes) -> Result<Self> {
        let path = &source.path;
        let damaged = |error| {
            Error::in_file(
                path,
                format!("this is not a whole .npz archive ({error}); copy or download it again"),
            )
        };
        let mut zip = zip::ZipArchive::new(std::io::Cursor::new(&source.bytes)).map_err(damaged)?;
        if zip
            .decompressed_size()
            .is_some_and(|bytes| bytes > most_unpacked(source.bytes.len()).into())
        {
            return Err(Error::in_file(
                path,
                "this claims to unpack to more than the limit for its size; if that is right, save it uncompressed",
            ));
        }
        let (mut members, mut found) = (BTreeMap::new(), false);
        for index in 0..zip.len() {
            let member = zip.by_index(index).map_err(damaged)?;
            let (name, size) =
                (String::from_utf8_lossy(member.name_raw()).into_owned(), member.size());
            let Some(name) = name.strip_suffix(".npy") else { continue };
            // The PPNP code writes adj_matrix.data where gnn-benchmark writes adj_data.
            let name =
                &name.replace("_matrix.", "_").replace("adj.", "adj_").replace("attr.", "attr_");
            found = true;
            // No member may outgrow its claim, which was checked above.
            let bytes = unpack(path, std::io::Read::take(member, size + 1), source.bytes.len())?;
            if Array::is_pickle(&bytes) {
                notes.warn(
                    path,
                    format!("{} holds pickled Python objects, which are never opened", shown(name)),
                );
            } else {
                members.insert(name.to_owned(), bytes);
            }
        }
        if !found {
            return Err(Error::in_file(
                path,
                format!(
                    "this is a zip archive that holds neither NumPy arrays nor a workbook; unpack it, and give its folder with {DATA}"
                ),
            ));
        }
        Ok(Self { path, members })
    }

    fn has(&self, name: &str) -> bool {
        self.members.contains_key(name)
    }

    fn array(&self, name: &str) -> Result<Array<'_>> {
        let missing = || {
            Error::in_file(
                self.path,
                format!(
                    "the archive has no plain array {}; save the matrix with scipy.sparse.save_npz, and without pickled objects",
                    shown(name)
                ),
            )
        };
        Array::parse(self.path, self.members.get(name).ok_or_else(missing)?)
    }

    /// A member of exactly `count` items, as text.
    fn texts(&self, name: &str, count: usize) -> Result<Option<Vec<String>>> {
        match self.has(name).then(|| self.array(name)).transpose()?.map(|array| array.texts()) {
            Some(texts) if texts.len() != count => Err(Error::in_file(
                self.path,
                format!(
                    "{} has {} items where {count} are needed; save the archive again",
                    shown(name),
                    texts.len()
                ),
            )),
            texts => Ok(texts),
        }
    }

    /// The sparse matrix whose members' names start with `prefix`.
    fn sparse(&self, prefix: &str) -> Result<Entries> {
        let broken = || {
            Error::in_file(
                self.path,
                format!(
                    "the arrays of the sparse matrix {prefix}* do not agree with each other; save it again"
                ),
            )
        };
        let indices = |name: &str| -> Result<Vec<usize>> {
            self.array(&format!("{prefix}{name}"))?
                .numbers()?
                .map(|x| (x >= 0.0 && x.fract() == 0.0).then_some(x as usize).ok_or_else(broken))
                .collect()
        };
        let [rows, columns] = indices("shape")?[..] else { return Err(broken()) };
        let shape = check_shape(
            self.path,
            None,
            [rows as u64, columns as u64],
            self.members.values().map(Vec::len).sum(),
        )?;
        let values: Vec<f64> = self.array(&format!("{prefix}data"))?.numbers()?.collect();
        let format = self
            .texts(&format!("{prefix}format"), 1)?
            .map_or("csr".to_owned(), |texts| texts.concat());
        let expanded = |count: usize| {
            let offsets = indices("indptr")?;
            let sound = offsets.len() == count + 1
                && offsets[0] == 0
                && offsets.is_sorted()
                && offsets[count] == values.len();
            sound
                .then(|| {
                    offsets
                        .windows(2)
                        .enumerate()
                        .flat_map(|(at, ends)| std::iter::repeat_n(at, ends[1] - ends[0]))
                        .collect()
                })
                .ok_or_else(broken)
        };
        let (row_of, column_of): (Vec<usize>, Vec<usize>) = match format.as_str() {
            "csr" => (expanded(rows)?, indices("indices")?),
            "csc" => (indices("indices")?, expanded(columns)?),
            "coo" => (indices("row")?, indices("col")?),
            other => {
                return Err(Error::in_file(
                    self.path,
                    format!("the sparse format {} is not read; save matrix.tocsr()", shown(other)),
                ));
            }
        };
        if row_of.len() != values.len()
            || column_of.len() != values.len()
            || row_of.iter().any(|&i| i >= rows)
            || column_of.iter().any(|&k| k >= columns)
        {
            return Err(broken());
        }
        let entries = row_of
            .into_iter()
            .zip(column_of)
            .zip(values)
            .map(|(place, value)| finite(self.path, place, value));
        Ok(Entries { shape, entries: entries.collect::<Result<_>>()? })
    }

    fn only_array(&self) -> Result<Array<'_>> {
        match self.members.keys().collect::<Vec<_>>()[..] {
            [name] => self.array(name),
            ref names => Err(Error::in_file(
                self.path,
                format!(
                    "the archive holds {} plain arrays and no known layout; save the one that is meant with numpy.save",
                    names.len()
                ),
            )),
        }
    }

    fn node_names(&self, count: usize) -> Result<Option<Vec<String>>> {
        let repeated = |(_, id): (usize, String)| {
            Error::in_file(
                self.path,
                format!("node_names has {} twice; ids must be distinct", shown(&id)),
            )
        };
        self.texts("node_names", count)?
            .map(|names| Ids::distinct(names).map(|ids| ids.names).map_err(repeated))
            .transpose()
    }

    fn labels(&self, count: usize) -> Result<Option<Vec<String>>> {
        let classes =
            if self.has("class_names") { self.array("class_names")?.texts() } else { Vec::new() };
        let name = |label: String| match label.parse::<i64>() {
            Ok(..0) => String::new(),
            Ok(code) => classes.get(code as usize).cloned().unwrap_or(label),
            Err(_) => label,
        };
        Ok(self.texts("labels", count)?.map(|labels| labels.into_iter().map(name).collect()))
    }

    /// The covariates of the gnn-benchmark layout.
    fn attributes(&self) -> Result<Option<Features>> {
        let entries = match (self.has("attr_data"), self.has("attr_matrix")) {
            (true, _) => self.sparse("attr_")?,
            (_, true) => self.array("attr_matrix")?.entries()?,
            _ => return Ok(None),
        };
        let [rows, columns] = entries.shape;
        Ok(Some(Features {
            ids: self.node_names(rows)?,
            names: self.texts("attr_names", columns)?,
            labels: self.labels(rows)?,
            ..Features::unnamed(self.path, entries)?
        }))
    }
}

pub fn graph(source: &Source, notes: &mut Notes) -> Result<GraphFile> {
    let archive = Archive::open(source, notes)?;
    if archive.has("adj_data") {
        let adjacency = archive.sparse("adj_")?;
        let nodes = adjacency.shape[0];
        let edges = adjacency.into_edges(&source.path, archive.node_names(nodes)?, 0)?;
        return Ok(GraphFile {
            edge_attributes: None,
            edges,
            attributes: None,
            features: archive.attributes()?,
            labels: archive.labels(nodes)?,
        });
    }
    Ok(if archive.has("format") {
        archive.sparse("")?.into_edges(&source.path, None, 0)?
    } else {
        archive.only_array()?.edges()?
    }
    .into())
}

pub fn features(source: &Source, notes: &mut Notes) -> Result<Features> {
    let archive = Archive::open(source, notes)?;
    match archive.attributes()? {
        Some(features) => Ok(features),
        None => Features::unnamed(
            &source.path,
            if archive.has("format") {
                archive.sparse("")?
            } else {
                archive.only_array()?.entries()?
            },
        ),
    }
}
