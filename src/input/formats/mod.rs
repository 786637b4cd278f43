//! One reader for each file format, and the choice among them by a file's content.

mod attributed;
mod benchmarks;
mod gexf;
mod gml;
mod graphml;
mod json;
mod matrix_market;
#[cfg(feature = "workbooks")]
mod merged_cells;
mod npy;
mod npz;
mod pajek;
#[cfg(feature = "parquet")]
mod parquet;
mod sif;
pub mod triples;
mod ucinet;
mod unread;
#[cfg(feature = "workbooks")]
mod workbook;
mod xml;

use super::ids::Ids;
use super::notes::{Notes, file_name};
use super::parts::{Features, GraphFile, NodeFile};
use super::source::{Source, Text, plain_name, shown};
use super::table::Table;
use super::{delimited, edges};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::setting::{DATA, EDGES, FEATURES, LAYER_COLUMN};
use std::path::Path;

enum Content {
    Npy(Source),
    Npz(Source),
    Table(Table),
    Text(TextFormat, Text),
}

#[derive(Clone, Copy, PartialEq)]
enum TextFormat {
    MatrixMarket,
    GraphMl,
    Gexf,
    Gml,
    Pajek,
    Ucinet,
    Sif,
    Json,
    Linqs,
    GeomGcn,
    Delimited,
}

impl TextFormat {
    fn name(self) -> &'static str {
        match self {
            Self::MatrixMarket => "MatrixMarket",
            Self::GraphMl => "GraphML",
            Self::Gexf => "GEXF",
            Self::Gml => "GML",
            Self::Pajek => "Pajek",
            Self::Ucinet => "UCINET DL",
            Self::Sif => "SIF",
            Self::Json => "JSON",
            Self::Linqs => "LINQS",
            Self::GeomGcn => "Geom-GCN",
            Self::Delimited => "delimited text",
        }
    }

    fn of(text: &Text) -> Result<Self> {
        let (start, name) = (text.body.trim_start(), plain_name(&text.path));
        let head = start[..start.floor_char_boundary(8000)].to_lowercase();
        let lines = head
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with(['%', '#']));
        let first = lines.clone().next().unwrap_or_default();
        let is_preamble =
            |line: &&str| line.starts_with("creator ") || line.starts_with("version ");
        let words: Vec<&str> =
            lines.clone().skip_while(is_preamble).flat_map(str::split_whitespace).take(2).collect();
        let opens = |open: char, next: &[char]| {
            head.strip_prefix(open).is_some_and(|rest| rest.trim_start().starts_with(next))
        };
        let sizes_follow = |word: &str| {
            ["n", "nr", "nc", "nm", "format"].contains(&word.split('=').next().unwrap_or_default())
        };
        let is_pajek = ["*vertices", "*network", "*partition", "*vector"]
            .iter()
            .any(|start| first.starts_with(start));
        Ok(match xml::root(&head).filter(|_| head.starts_with('<')) {
            Some("graphml") => Self::GraphMl,
            Some("gexf") => Self::Gexf,
            Some(root)
                if head.starts_with("<?xml")
                    || head.starts_with("<!")
                    || ["html", "graph"].contains(&root) =>
            {
                let name = if root == "graph" {
                    "an XGMML graph".to_owned()
                } else {
                    format!("XML of the kind {}", shown(root))
                };
                return Err(unread::refusal(
                    &text.path,
                    &name,
                    "export it as GraphML or GEXF, or as CSV",
                ));
            }
            _ if head.starts_with("%%matrixmarket") || name.ends_with(".mtx") => Self::MatrixMarket,
            _ if matches!(words[..], ["graph", "[", ..] | ["graph[", ..])
                || name.ends_with(".gml") =>
            {
                Self::Gml
            }
            _ if is_pajek => Self::Pajek,
            _ if matches!(words[..], ["dl" | "dl,", next] if sizes_follow(next)) => Self::Ucinet,
            _ if unread::is_multinet(&text.body, &name) => {
                return Err(unread::refusal(
                    &text.path,
                    "a multinet .mpx file",
                    &format!(
                        "save the rows under #EDGES as CSV, and name the third column in {LAYER_COLUMN}"
                    ),
                ));
            }
            _ if name.ends_with(".sif") => Self::Sif,
            _ if name.ends_with(".json") || opens('{', &['"']) || opens('[', &['{', '[']) => {
                Self::Json
            }
            _ if name.ends_with(".content") => Self::Linqs,
            _ if first.starts_with("node_id\tfeature")
                && first.ends_with("\tlabel")
                && first.matches('\t').count() == 2 =>
            {
                Self::GeomGcn
            }
            _ => match lines
                .clone()
                .find(|line| !line.starts_with("c "))
                .and_then(|line| unread::text_format(line, &name))
            {
                Some((name, remedy)) => return Err(unread::refusal(&text.path, name, remedy)),
                None => Self::Delimited,
            },
        })
    }
}

/// Runs another crate's parser, which may panic on a damaged file.
#[cfg(any(feature = "parquet", feature = "workbooks"))]
fn guarded<T>(source: &Source, parse: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse)).unwrap_or_else(|_| {
        Err(Error::in_file(&source.path, "this file is damaged; save it again, or as CSV"))
    })
}

fn is_workbook(bytes: &[u8]) -> bool {
    let has = |name: &[u8]| memchr::memmem::find(bytes, name).is_some();
    let is_zipped = bytes.starts_with(b"PK\x03\x04")
        && (has(b"xl/workbook.") || has(b"opendocument.spreadsheet"));
    is_zipped || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// Whether a file of edges is a workbook that has a sheet of nodes too.
pub fn holds_nodes(source: &Source, config: &DataConfig) -> bool {
    #[cfg(feature = "workbooks")]
    if is_workbook(&source.bytes) && workbook::has_nodes(source) {
        return true;
    }
    is_workbook(&source.bytes) && config.node_sheet.is_some()
}

/// Tells the format, and notes the file under its `part`.
fn open(source: Source, part: &str, config: &DataConfig, notes: &mut Notes) -> Result<Content> {
    let path = source.path.clone();
    unread::refuse_binary(&source)?;
    #[cfg(feature = "workbooks")]
    let sheet;
    let (format, content) = match &source.bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => ("NumPy array", Content::Npy(source)),
        #[cfg(feature = "workbooks")]
        bytes if is_workbook(bytes) => {
            let (table, name) = workbook::table(&source, part, config)?;
            sheet = format!("workbook, sheet {}", shown(&name));
            (sheet.as_str(), Content::Table(table))
        }
        #[cfg(feature = "parquet")]
        [b'P', b'A', b'R', b'1', 0..32, ..] => {
            ("Parquet", Content::Table(parquet::table(&source, part)?))
        }
        bytes if is_workbook(bytes) || matches!(bytes, [b'P', b'A', b'R', b'1', 0..32, ..]) => {
            return Err(Error::in_file(
                &path,
                "this build lacks the `workbooks` or `parquet` feature that this file needs; save it as CSV",
            ));
        }
        [b'P', b'K', 3, 4, ..] => ("NumPy archive", Content::Npz(source)),
        _ => {
            let text = source.into_text(config.encoding.as_deref(), notes)?;
            match TextFormat::of(&text)? {
                format @ TextFormat::Delimited => {
                    let least_width = if part == "edges" { 2 } else { 1 };
                    (format.name(), Content::Table(delimited::parse(&text, least_width, notes)?))
                }
                format => (format.name(), Content::Text(format, text)),
            }
        }
    };
    notes.files.push(format!("{part}: {} ({format})", path.display()));
    if part == "edges" {
        notes.format = format!("{} ({format})", file_name(&path));
    }
    Ok(content)
}

/// `known` are the nodes of the node table, which help to tell a header from an edge.
pub fn read_graph(
    source: Source,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<GraphFile> {
    let path = source.path.clone();
    graph_of(open(source, "edges", config, notes)?, &path, config, known, notes)
}

fn graph_of(
    content: Content,
    path: &Path,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<GraphFile> {
    match content {
        Content::Npy(source) => Ok(npy::Array::parse(path, &source.bytes)?.edges()?.into()),
        Content::Npz(source) => npz::graph(&source, notes),
        Content::Table(table) => Ok(edges::read(table, config, known, notes)?.into()),
        Content::Text(format, text) => match format {
            TextFormat::MatrixMarket => {
                Ok(matrix_market::parse(&text)?.into_edges(path, None, 1)?.into())
            }
            TextFormat::GraphMl => graphml::parse(&text, config)?.finish(notes),
            TextFormat::Gexf => gexf::parse(&text, config)?.finish(notes),
            TextFormat::Gml => gml::parse(&text, config)?.finish(notes),
            TextFormat::Pajek => pajek::parse(&text, config, notes)?.finish(notes),
            TextFormat::Json => json::parse(&text, config, notes)?.finish(notes),
            TextFormat::Ucinet => Ok(ucinet::parse(&text)?.into()),
            TextFormat::Sif => Ok(sif::parse(&text)?.into()),
            _ => Err(Error::in_file(
                path,
                format!("this is a format for covariates, not for edges; give it with {FEATURES}"),
            )),
        },
    }
}

/// A file of values for pairs.
pub enum Pairs {
    Table(Table),
    Graph(Box<GraphFile>),
}

pub fn read_pair_file(source: Source, config: &DataConfig, notes: &mut Notes) -> Result<Pairs> {
    let path = source.path.clone();
    match open(source, "edges", config, notes)? {
        Content::Table(table) => Ok(Pairs::Table(table)),
        content => Ok(Pairs::Graph(graph_of(content, &path, config, None, notes)?.into())),
    }
}

/// A file that lists pairs to ask about.
pub fn read_table(source: Source, config: &DataConfig, notes: &mut Notes) -> Result<Table> {
    let path = &source.path.clone();
    match open(source, "edges", config, notes)? {
        Content::Table(table) => Ok(table),
        _ => Err(Error::in_file(
            path,
            "pairs are read from a table with one pair a row; save them as CSV",
        )),
    }
}

pub fn read_nodes(
    source: Source,
    part: &str,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<NodeFile> {
    let path = &source.path.clone();
    Ok(NodeFile::Matrix(match open(source, part, config, notes)? {
        Content::Npy(source) => {
            Features::unnamed(path, npy::Array::parse(path, &source.bytes)?.entries()?)?
        }
        Content::Npz(source) => npz::features(&source, notes)?,
        Content::Table(table) => return Ok(NodeFile::Table(table)),
        Content::Text(format, text) => match format {
            TextFormat::MatrixMarket => Features::unnamed(path, matrix_market::parse(&text)?)?,
            TextFormat::Json => benchmarks::musae(&text)?,
            TextFormat::Linqs => benchmarks::linqs(&text)?,
            TextFormat::GeomGcn => benchmarks::geom_gcn(&text)?,
            _ => {
                return Err(Error::in_file(
                    path,
                    format!(
                        "this {} holds a whole graph; give it with {DATA} or {EDGES}",
                        format.name()
                    ),
                ));
            }
        },
    }))
}
