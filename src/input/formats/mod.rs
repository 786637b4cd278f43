//! One reader for each file format, and the choice among them by a file's content.

mod attributed;
mod benchmarks;
pub mod edge_list;
mod gml;
mod graphml;
mod matrix_market;
mod npy;
mod npz;
mod pajek;

use super::delimited;
use super::notes::Notes;
use super::parts::{Features, GraphFile, Ids};
use super::source::{Source, Text, plain_name};
use super::table::Table;
use crate::config::DataConfig;
use crate::error::{Error, Result};

enum Content {
    Npy(Source),
    Npz(Source),
    Text(TextFormat, Text),
}

#[derive(Clone, Copy, PartialEq)]
enum TextFormat {
    MatrixMarket,
    GraphMl,
    Gml,
    Pajek,
    Json,
    Linqs,
    GeomGcn,
    Delimited,
}

fn text_format(text: &Text) -> TextFormat {
    let (start, name) = (text.body.trim_start(), plain_name(&text.path));
    let head = start[..start.floor_char_boundary(4000)].to_lowercase();
    let mut lines = head.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(['%', '#']));
    let first = lines.clone().next().unwrap_or_default();
    let words: Vec<&str> = lines
        .by_ref()
        .skip_while(|line| line.starts_with("creator ") || line.starts_with("version "))
        .flat_map(str::split_whitespace)
        .take(2)
        .collect();
    if head.starts_with("%%matrixmarket") || name.ends_with(".mtx") {
        TextFormat::MatrixMarket
    } else if head.starts_with("<?xml") || head.contains("<graphml") {
        TextFormat::GraphMl
    } else if matches!(words[..], ["graph", "[", ..] | ["graph[", ..]) || name.ends_with(".gml") {
        TextFormat::Gml
    } else if first.starts_with("*vertices") || first.starts_with("*network") {
        TextFormat::Pajek
    } else if name.ends_with(".json") || head.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"')) {
        TextFormat::Json
    } else if name.ends_with(".content") {
        TextFormat::Linqs
    } else if first.starts_with("node_id\tfeature") && first.ends_with("\tlabel") && first.matches('\t').count() == 2 {
        TextFormat::GeomGcn
    } else {
        TextFormat::Delimited
    }
}

/// Tells the format, and notes the file under its `part`.
fn open(source: Source, part: &str, config: &DataConfig, notes: &mut Notes) -> Result<Content> {
    let path = source.path.clone();
    let content = match &source.bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Content::Npy(source),
        [b'P', b'K', 3, 4, ..] => Content::Npz(source),
        _ => source.into_text(config.encoding.as_deref(), notes).map(|text| Content::Text(text_format(&text), text))?,
    };
    let format = match content {
        Content::Npy(_) => "NumPy array",
        Content::Npz(_) => "NumPy archive",
        Content::Text(format, _) => {
            ["MatrixMarket", "GraphML", "GML", "Pajek", "MUSAE JSON", "LINQS", "Geom-GCN", "delimited text"]
                [format as usize]
        }
    };
    notes.files.push(format!("{part}: {} ({format})", path.display()));
    Ok(content)
}

/// `known` are the nodes of the node table, which help to tell a header from an edge.
pub fn read_graph(source: Source, config: &DataConfig, known: Option<&Ids>, notes: &mut Notes) -> Result<GraphFile> {
    let path = &source.path.clone();
    match open(source, "edges", config, notes)? {
        Content::Npy(source) => Ok(npy::Array::parse(path, &source.bytes)?.edges()?.into()),
        Content::Npz(source) => npz::graph(&source, notes),
        Content::Text(format, text) => match format {
            TextFormat::MatrixMarket => Ok(matrix_market::parse(&text)?.into_edges(path, None, 1)?.into()),
            TextFormat::GraphMl => graphml::parse(&text)?.finish(config),
            TextFormat::Gml => gml::parse(&text)?.finish(config),
            TextFormat::Pajek => pajek::parse(&text)?.finish(config),
            TextFormat::Delimited => {
                Ok(edge_list::read(delimited::parse(&text, 2, notes)?, config, known, notes)?.into())
            }
            TextFormat::Json | TextFormat::Linqs | TextFormat::GeomGcn => {
                Err(Error::in_file(path, "this is a format for covariates, not for edges; give it with --features"))
            }
        },
    }
}

/// A file about nodes.
pub enum NodeFile {
    Matrix(Features),
    /// Its header is not yet taken.
    Table(Table),
}

pub fn read_nodes(source: Source, part: &str, config: &DataConfig, notes: &mut Notes) -> Result<NodeFile> {
    let path = &source.path.clone();
    Ok(NodeFile::Matrix(match open(source, part, config, notes)? {
        Content::Npy(source) => Features::unnamed(path, npy::Array::parse(path, &source.bytes)?.entries()?)?,
        Content::Npz(source) => npz::features(&source, notes)?,
        Content::Text(format, text) => match format {
            TextFormat::MatrixMarket => Features::unnamed(path, matrix_market::parse(&text)?)?,
            TextFormat::Json => benchmarks::musae(&text)?,
            TextFormat::Linqs => benchmarks::linqs(&text)?,
            TextFormat::GeomGcn => benchmarks::geom_gcn(&text)?,
            TextFormat::Delimited => return Ok(NodeFile::Table(delimited::parse(&text, 1, notes)?)),
            TextFormat::GraphMl | TextFormat::Gml | TextFormat::Pajek => {
                return Err(Error::in_file(path, "this holds a whole graph; give it with --data or --edges"));
            }
        },
    }))
}
