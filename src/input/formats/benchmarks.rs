//! The covariate files of three public collections: LINQS, MUSAE and Geom-GCN.

use crate::error::{Error, Result};
use crate::input::ids::Ids;
use crate::input::limits::check_shape;
use crate::input::parts::{Entries, Features};
use crate::input::source::{Text, shown};
use crate::setting::EDGES;
use serde::de::{Deserializer, MapAccess, Visitor};

#[derive(Default)]
struct Rows {
    ids: Ids,
    labels: Vec<String>,
    entries: Vec<(u32, u32, f32)>,
    width: Option<usize>,
}

impl Rows {
    fn start(&mut self, id: &str) -> std::result::Result<u32, String> {
        match self.ids.find(id) {
            Some(_) => Err(format!("the node {} has a second row; remove one", shown(id))),
            None => Ok(self.ids.add(id)),
        }
    }

    /// A row that gives every column's value.
    fn dense<'a>(
        &mut self,
        id: &str,
        values: impl Iterator<Item = &'a str>,
    ) -> std::result::Result<(), String> {
        let (row, mut width) = (self.start(id)?, 0);
        for word in values {
            let value =
                fast_float2::parse::<f32, _>(word.trim()).ok().filter(|value| value.is_finite());
            let value = value.ok_or_else(|| {
                format!("{} is not a finite number; replace it with one", shown(word))
            })?;
            self.entries.extend((value != 0.0).then_some((row, width as u32, value)));
            width += 1;
        }
        match *self.width.get_or_insert(width) {
            first if first == width => Ok(()),
            first => {
                Err(format!("{width} values where the first row had {first}; complete the line"))
            }
        }
    }

    /// A row that lists the columns which are 1.
    fn listed(&mut self, id: &str, mut columns: Vec<u32>) -> std::result::Result<(), String> {
        let row = self.start(id)?;
        columns.sort_unstable();
        columns.dedup();
        self.width = self.width.max(columns.last().map(|&last| last as usize + 1));
        self.entries.extend(columns.into_iter().map(|column| (row, column, 1.0)));
        Ok(())
    }

    fn finish(self, text: &Text) -> Result<Features> {
        let shape = check_shape(
            &text.path,
            None,
            [self.ids.names.len() as u64, self.width.unwrap_or(0) as u64],
            text.body.len(),
        )?;
        let features = Features::unnamed(&text.path, Entries { shape, entries: self.entries })?;
        Ok(Features {
            ids: Some(self.ids.names),
            labels: Some(self.labels).filter(|labels| !labels.is_empty()),
            ..features
        })
    }
}

fn lines(text: &Text) -> Result<impl Iterator<Item = (usize, &str)>> {
    text.check_line_lengths()?;
    Ok((1..).zip(text.body.lines()).filter(|(_, line)| !line.trim().is_empty()))
}

/// Lines of an id, a value for each word, and a label.
pub fn linqs(text: &Text) -> Result<Features> {
    let mut rows = Rows::default();
    for (line, content) in lines(text)? {
        let cells: Vec<&str> = if content.contains('\t') {
            content.trim().split('\t').collect()
        } else {
            content.split_whitespace().collect()
        };
        let [id, values @ .., label] = &cells[..] else {
            return Err(text.error(line, "a line needs an id, its values and a label; complete it"));
        };
        rows.dense(id.trim(), values.iter().copied())
            .map_err(|message| text.error(line, message))?;
        rows.labels.push(label.trim().to_owned());
    }
    rows.finish(text)
}

/// A header, then lines of an id, values joined by commas, and a label. Where the header gives a
/// `feature_amount`, the values are the numbers of the columns that are 1.
pub fn geom_gcn(text: &Text) -> Result<Features> {
    let (mut rows, mut lines) = (Rows::default(), lines(text)?);
    let listed = lines.next().is_some_and(|(_, header)| header.contains("feature_amount"));
    for (line, content) in lines {
        let [id, values, label] = content.split('\t').map(str::trim).collect::<Vec<_>>()[..] else {
            return Err(text.error(
                line,
                "a line needs an id, its values and a label, with tabs between; complete it",
            ));
        };
        let columns = || {
            values.split(',').filter(|word| !word.is_empty()).map(|word| {
                word.trim()
                    .parse()
                    .map_err(|_| format!("{} is not a column's number; mend it", shown(word)))
            })
        };
        let read = if listed {
            columns()
                .collect::<std::result::Result<_, _>>()
                .and_then(|columns| rows.listed(id, columns))
        } else {
            rows.dense(id, values.split(','))
        };
        read.map_err(|message| text.error(line, message))?;
        rows.labels.push(label.to_owned());
    }
    rows.finish(text)
}

impl<'de> Visitor<'de> for Rows {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> std::result::Result<Self, M::Error> {
        while let Some((id, columns)) = map.next_entry::<String, Vec<u32>>()? {
            self.listed(&id, columns).map_err(serde::de::Error::custom)?;
        }
        Ok(self)
    }
}

/// A JSON object from each id to the numbers, from 0, of its features.
pub fn musae(text: &Text) -> Result<Features> {
    let mut reader = serde_json::Deserializer::from_str(&text.body);
    let rows = reader.deserialize_map(Rows::default()).and_then(|rows| reader.end().map(|()| rows));
    let explained = |error: serde_json::Error| {
        Error::at_line(
            &text.path,
            error.line().max(1),
            format!(
                "{error}; JSON covariates must look like {{\"node\": [3, 17]}}, and a graph is given with {EDGES}"
            ),
        )
    };
    let mut features = rows.map_err(explained)?.finish(text)?;
    features.names = Some(Ids::counting(0, features.values.cols()));
    features.is_open = true;
    Ok(features)
}
