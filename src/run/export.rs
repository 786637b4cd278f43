//! A fit in other tools' formats: GraphML for Gephi and igraph, and `.npy` for NumPy.

use super::atomic::write_atomically;
use super::frames::Values;
use crate::error::{Error, Result};
use crate::fit::Fit;
use crate::report::layout;
use std::io::{self, Write};
use std::path::Path;

/// Text as XML. Line ends are escaped too, since a parser would turn them into spaces.
fn xml(text: &str) -> String {
    quick_xml::escape::escape(text)
        .replace('\n', "&#10;")
        .replace('\r', "&#13;")
        .replace('\t', "&#9;")
}

impl Fit {
    /// Writes the graph with each node's community, confidence, mismatch and position. `x` and `y`
    /// are the first two principal axes, scaled for Gephi's canvas.
    pub fn export_graphml(&self, path: impl AsRef<Path>) -> Result<()> {
        let labels = self.labels.iter().flat_map(|labels| &labels.names);
        let is_forbidden = |c: char| {
            (c < ' ' && !matches!(c, '\t' | '\n' | '\r')) || matches!(c, '\u{fffe}' | '\u{ffff}')
        };
        if let Some(name) = self
            .ids
            .iter()
            .chain(labels)
            .chain(self.ties.layers.iter().map(|layer| &layer.name))
            .chain(self.ties.sides().into_iter().flat_map(|sides| sides.names()))
            .find(|name| name.contains(is_forbidden))
        {
            return Err(Error::invalid(format!(
                "{name:?} holds a control character, which XML cannot; rename it and fit again, or use nodes.csv"
            )));
        }
        write_atomically(path.as_ref(), |out| self.graphml(out))
    }

    fn graphml(&self, out: &mut dyn Write) -> io::Result<()> {
        let (q, plane) = (&self.posterior, layout::principal_plane(&self.posterior.positions));
        writeln!(
            out,
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">"
        )?;
        let reals: Vec<String> = ["confidence", "mismatch", "sd", "x", "y"]
            .map(String::from)
            .into_iter()
            .chain((1..=q.dim()).map(|k| format!("x{k}")))
            .collect();
        let keys = [("name", "string"), ("community", "int")]
            .into_iter()
            .chain(self.labels.iter().map(|_| ("class", "string")));
        for (name, kind) in keys.chain(reals.iter().map(|name| (name.as_str(), "double"))) {
            writeln!(
                out,
                "<key id=\"{name}\" for=\"node\" attr.name=\"{name}\" attr.type=\"{kind}\"/>"
            )?;
        }
        let (of_kind, layers) =
            (self.kind_frame().columns, self.ties.layer_names().map(xml).collect::<Vec<_>>());
        for (number, (name, values)) in of_kind.iter().enumerate() {
            let kind = if matches!(values, Values::Text(_)) { "string" } else { "double" };
            writeln!(
                out,
                "<key id=\"k{number}\" for=\"node\" attr.name=\"{}\" attr.type=\"{kind}\"/>",
                xml(name)
            )?;
        }
        for (name, kind, _) in
            [("weight", "double", self.ties.is_weighted()), ("layer", "string", !layers.is_empty())]
                .iter()
                .filter(|key| key.2)
        {
            writeln!(
                out,
                "<key id=\"{name}\" for=\"edge\" attr.name=\"{name}\" attr.type=\"{kind}\"/>"
            )?;
        }
        writeln!(
            out,
            "<graph edgedefault=\"{}directed\">",
            if self.ties.is_directed() { "" } else { "un" }
        )?;
        let ids: Vec<String> = self.ids.iter().map(|id| xml(id)).collect();
        for (i, id) in ids.iter().enumerate() {
            write!(
                out,
                "<node id=\"{id}\"><data key=\"name\">{id}</data><data key=\"community\">{}</data>",
                self.communities.assignments[i] + 1
            )?;
            if let Some(label) = self.labels.as_ref().and_then(|labels| labels.of(i)) {
                write!(out, "<data key=\"class\">{}</data>", xml(label))?;
            }
            let own = [
                self.communities.confidence[i],
                self.mismatch[i],
                q.position_variances[i].sqrt(),
                300.0 * plane.row(i)[0],
                300.0 * plane.row(i)[1],
            ];
            reals
                .iter()
                .zip(own.iter().chain(q.positions.row(i)))
                .try_for_each(|(name, value)| write!(out, "<data key=\"{name}\">{value}</data>"))?;
            for (number, (_, values)) in of_kind.iter().enumerate() {
                let value = match values {
                    Values::Text(texts) => xml(&texts[i]),
                    Values::Real(reals) => (reals[i] as f32).to_string(),
                    Values::Whole(counts) | Values::Nodes(counts) => counts[i].to_string(),
                    Values::Truth(truths) => u8::from(truths[i]).to_string(),
                };
                write!(out, "<data key=\"k{number}\">{value}</data>")?;
            }
            writeln!(out, "</node>")?;
        }
        for (pair, weight) in self.ties.given_edges() {
            write!(
                out,
                "<edge source=\"{}\" target=\"{}\"",
                ids[pair.source as usize], ids[pair.target as usize]
            )?;
            let weight =
                self.ties.is_weighted().then(|| format!("<data key=\"weight\">{weight}</data>"));
            let layer = layers
                .get(pair.layer as usize)
                .map(|name| format!("<data key=\"layer\">{name}</data>"));
            match weight.into_iter().chain(layer).collect::<String>() {
                data if data.is_empty() => writeln!(out, "/>")?,
                data => writeln!(out, ">{data}</edge>")?,
            }
        }
        writeln!(out, "</graph>\n</graphml>")
    }

    /// Writes the mean positions as a float32 array, one row a node in the order of `nodes.csv`.
    pub fn export_npy(&self, path: impl AsRef<Path>) -> Result<()> {
        let positions = &self.posterior.positions;
        let header = format!(
            "{{'descr': '<f4', 'fortran_order': False, 'shape': ({}, {}), }}",
            positions.rows(),
            positions.cols()
        );
        write_atomically(path.as_ref(), |out| {
            // Magic, version 1.0, and a header of 118 bytes, so that the data start at 128.
            out.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
            writeln!(out, "{header:<117}")?;
            positions.values().iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
        })
    }
}
