//! Formats that are not read, each known by its first bytes and refused by its name.

use crate::error::{Error, Result};
use crate::input::source::{Source, plain_name};

const UNPACK: &str = "unpack it, or pack it with gzip";
const FROM_R: &str =
    "in R, write it with write.csv or igraph's write_graph, or use the calsm package";
const FROM_PYTHON: &str = "in Python, write it as CSV or Parquet, or use the calsm package";
const UNPACK_FOLDER: &str = "unpack it, and give its folder as the data";
const AS_CSV: &str = "export the edges and the nodes as CSV";
const AS_GRAPHML: &str = "export it as GraphML or GEXF, or as CSV";

/// (first bytes, name, remedy).
const MAGIC: [(&[u8], &str, &str); 24] = [
    (b"MATLAB ", "a MATLAB .mat file", "save each matrix with scipy.io.mmwrite, or as CSV"),
    (b"\x89HDF\r\n", "an HDF5 file", FROM_PYTHON),
    (b"\xfd7zXZ\0", "packed with xz", UNPACK),
    (b"\x28\xb5\x2f\xfd", "packed with Zstandard", UNPACK),
    (b"\x04\x22\x4d\x18", "packed with LZ4", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (b"Rar!\x1a", "a RAR archive", UNPACK),
    (b"RDX2\n", "an R data file", FROM_R),
    (b"RDX3\n", "an R data file", FROM_R),
    (b"X\n\0\0\0", "an R .rds file", FROM_R),
    (b"ARROW1", "a Feather or Arrow file", FROM_PYTHON),
    (b"FEA1", "a Feather file", FROM_PYTHON),
    (b"\x80\x02", "a Python pickle, which is never opened", FROM_PYTHON),
    (b"\x80\x03", "a Python pickle, which is never opened", FROM_PYTHON),
    (b"\x80\x04", "a Python pickle, which is never opened", FROM_PYTHON),
    (b"\x80\x05", "a Python pickle, which is never opened", FROM_PYTHON),
    (b"$FL2", "an SPSS file", AS_CSV),
    (b"$FL3", "an SPSS file", AS_CSV),
    (b"<stata_dta>", "a Stata file", AS_CSV),
    (b"SQLite format 3", "an SQLite database", AS_CSV),
    (b"\xe2\x9b\xbe gt", "a graph-tool file", AS_GRAPHML),
    (b"%PDF-", "a PDF document", AS_CSV),
    (b"LEDA.GRAPH", "a LEDA graph", AS_GRAPHML),
    (b"nodedef>", "a GDF graph", AS_GRAPHML),
];

/// (ending, name, remedy), for formats without first bytes of their own.
const ENDINGS: [(&str, &str, &str); 9] = [
    (".mat", "a MATLAB .mat file", "save each matrix with scipy.io.mmwrite, or as CSV"),
    (".dta", "a Stata file", AS_CSV),
    (".sas7bdat", "a SAS file", AS_CSV),
    (".##h", "a UCINET data set", "export it as DL, or as CSV"),
    (".##d", "a UCINET data set", "export it as DL, or as CSV"),
    (".gephi", "a Gephi project", AS_GRAPHML),
    (".cys", "a Cytoscape session", AS_GRAPHML),
    (".pt", "a PyTorch file, which is never opened", FROM_PYTHON),
    (".tar", "a tar archive", UNPACK_FOLDER),
];

pub fn refusal(path: &std::path::Path, name: &str, remedy: &str) -> Error {
    Error::in_file(path, format!("this is {name}, which calsm does not read; {remedy}"))
}

/// The name of a text format that is not read, from its first line in lower case.
pub fn text_format(first: &str, name: &str) -> Option<(&'static str, &'static str)> {
    let words: Vec<&str> = first.split_whitespace().collect();
    let found = match words[..] {
        ["digraph" | "graph" | "strict", ..]
            if first.contains('{') || name.ends_with(".dot") || name.ends_with(".gv") =>
        {
            "a Graphviz DOT graph"
        }
        ["digraph{" | "graph{", ..] => "a Graphviz DOT graph",
        ["*node" | "*tie", "data" | "properties"] => "a NetDraw VNA graph",
        ["p", "edge" | "sp" | "max" | "col", _, _] => "a DIMACS graph",
        ["(tlp", ..] => "a Tulip graph",
        _ if name.ends_with(".tgf") => "a TGF graph",
        _ if name.ends_with(".graph6") || name.ends_with(".g6") => "a graph6 file",
        _ => return None,
    };
    Some((found, AS_GRAPHML))
}

/// Whether a text is in the sections of the multinet library.
pub fn is_multinet(body: &str, name: &str) -> bool {
    let is_section =
        |line: &str| ["#ACTORS", "#ACTOR ATTRIBUTES", "#LAYERS", "#TYPE"].contains(&line.trim());
    name.ends_with(".mpx") || (body.lines().take(20).any(is_section) && body.contains("#EDGES"))
}

pub fn refuse_binary(source: &Source) -> Result<()> {
    let (bytes, name) = (&source.bytes, plain_name(&source.path));
    let is_binary = bytes.iter().take(2000).any(|&byte| byte == 0);
    let by_magic =
        MAGIC.iter().find(|entry| bytes.starts_with(entry.0)).map(|entry| (entry.1, entry.2));
    let by_ending = ENDINGS
        .iter()
        .find(|entry| is_binary && name.ends_with(entry.0))
        .map(|entry| (entry.1, entry.2));
    let bzip2 = (bytes.starts_with(b"BZh") && bytes.get(4..10) == Some(b"1AY&SY"))
        .then_some(("packed with bzip2", UNPACK));
    let tar = (bytes.get(257..262) == Some(b"ustar")).then_some(("a tar archive", UNPACK_FOLDER));
    by_magic
        .or(by_ending)
        .or(bzip2)
        .or(tar)
        .map_or(Ok(()), |(name, remedy)| Err(refusal(&source.path, name, remedy)))
}
