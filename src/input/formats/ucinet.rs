//! UCINET's DL: matrices, edge lists and node lists, of one mode or two, with any number of relations.

use super::pajek::words;
use crate::error::Result;
use crate::input::cells::Decimal;
use crate::input::edges::tie_value;
use crate::input::ids::Ids;
use crate::input::limits::check_shape;
use crate::input::parts::{EdgeList, Naming, Tie};
use crate::input::source::{Text, shown};

/// What stands before `data:`. Of each pair, the first is of the rows and the second of the columns.
#[derive(Default)]
struct Header {
    sizes: [Option<u64>; 2],
    format: String,
    labels: [Vec<String>; 2],
    embedded: [bool; 2],
    relations: Vec<String>,
    no_diagonal: bool,
    two_mode: bool,
}

type Line = (usize, Vec<String>);

fn lines(text: &Text) -> Result<Vec<Line>> {
    let split = |(line, content): (usize, &str)| {
        let found = words(content, &[','])
            .ok_or_else(|| text.error(line, "a quote opens here and never closes; close it"))?;
        Ok((line, found.into_iter().map(str::to_owned).collect()))
    };
    text.content_lines().map(split).collect()
}

/// Reads the header, and returns the lines of the data.
fn header(text: &Text) -> Result<(Header, Vec<Line>)> {
    let mut header = Header { format: "fullmatrix".into(), ..Header::default() };
    let mut all = lines(text)?;
    // The lists that plain words now belong to: the rows', the columns', the relations'.
    let mut listing = [false; 3];
    for at in 0..all.len() {
        let (line, words) = &all[at];
        let lower = words.join(" ").to_lowercase().replace(['=', ':'], " ");
        let keys: Vec<&str> = lower.split_whitespace().collect();
        let has_colon = words.iter().any(|word| word.ends_with(':'));
        let is_setting = at == 0
            || has_colon
            || words.iter().any(|word| word.contains('='))
            || keys.contains(&"embedded")
            || matches!(keys[..], ["data" | "labels"] | ["diagonal" | "format", _] | [_, "labels"]);
        let mut rest = &words[..];
        if is_setting {
            listing = [false; 3];
            let colon = words
                .iter()
                .position(|word| word.ends_with(':'))
                .map_or(words.len(), |colon| colon + 1);
            rest = &words[colon..];
            for (k, &key) in keys.iter().enumerate() {
                let next = keys.get(k + 1).copied().unwrap_or_default();
                let size = || {
                    next.parse()
                        .map(Some)
                        .map_err(|_| text.error(*line, format!("{key} needs a number after it")))
                };
                let whose = match k.checked_sub(1).map(|before| keys[before]) {
                    Some("row") => [true, false, false],
                    Some("col" | "column") => [false, true, false],
                    Some("matrix" | "level") => [false, false, true],
                    _ => [true, true, false],
                };
                match key {
                    "n" => header.sizes = [size()?; 2],
                    "nr" => (header.sizes[0], header.two_mode) = (size()?, true),
                    "nc" => header.sizes[1] = size()?,
                    "format" => header.format = next.to_owned(),
                    "diagonal" => header.no_diagonal = next == "absent",
                    "labels" if next == "embedded" => {
                        (0..2).for_each(|side| header.embedded[side] |= whose[side])
                    }
                    "labels" => {
                        listing = whose;
                        break;
                    }
                    "data" => {
                        let first = (*line, rest.to_vec());
                        return Ok((
                            header,
                            [first]
                                .into_iter()
                                .chain(all.drain(at + 1..))
                                .filter(|line| !line.1.is_empty())
                                .collect(),
                        ));
                    }
                    _ => {}
                }
            }
        }
        let [rows, columns] = &mut header.labels;
        for (list, _) in
            [rows, columns, &mut header.relations].into_iter().zip(listing).filter(|list| list.1)
        {
            list.extend_from_slice(rest);
        }
    }
    Err(text.error(1, "this UCINET DL file has no line \"data:\"; check that it is whole"))
}

struct Reader<'a> {
    text: &'a Text,
    header: Header,
    sizes: [usize; 2],
    /// The rows' ids, and in a two-mode file the columns'.
    ids: [Ids; 2],
    spellings: foldhash::HashMap<String, String>,
    ties: Vec<Tie>,
}

impl Reader<'_> {
    /// The place of the node that a word names, as a row (side 0) or a column (side 1).
    fn node(&mut self, side: usize, word: &str, line: usize) -> Result<u32> {
        let place = match self.header.embedded.contains(&true) {
            true => {
                // UCINET turns labels to upper case. The first spelling is kept.
                let spelling =
                    self.spellings.entry(word.to_uppercase()).or_insert_with(|| word.to_owned());
                Some(self.ids[side * usize::from(self.header.two_mode)].add(spelling))
            }
            false => word.parse::<u32>().ok().and_then(|number| number.checked_sub(1)),
        };
        let message = || {
            format!(
                "{} is none of the {} nodes that the header gives; mend one of them",
                shown(word),
                self.sizes[side]
            )
        };
        place
            .filter(|&place| (place as usize) < self.sizes[side])
            .ok_or_else(|| self.text.error(line, message()))
    }

    fn tie(&mut self, ends: (u32, u32), word: &str, layer: u32, line: usize) -> Result<()> {
        let message = || format!("{} is not a number; replace it with one", shown(word));
        let value =
            tie_value(word, Decimal::Point).ok_or_else(|| self.text.error(line, message()))?;
        self.ties.push(Tie { layer, ..Tie::new(ends, value, line) });
        Ok(())
    }

    fn lists(&mut self, data: &[Line]) -> Result<()> {
        let mut layer = 0;
        for (line, words) in data {
            match (&words[..], self.header.format.starts_with('n')) {
                ([mark], _) if mark == "!" || mark == "|" => layer += 1,
                ([source, targets @ ..], is_node_list) => {
                    let source = self.node(0, source, *line)?;
                    for target in
                        &targets[..if is_node_list { targets.len() } else { targets.len().min(1) }]
                    {
                        let ends = (source, self.node(1, target, *line)?);
                        self.tie(
                            ends,
                            targets.get(1).filter(|_| !is_node_list).map_or("1", String::as_str),
                            layer,
                            *line,
                        )?;
                    }
                }
                ([], _) => {}
            }
        }
        Ok(())
    }

    fn matrices(&mut self, data: &[Line]) -> Result<()> {
        let mut words = data
            .iter()
            .flat_map(|(line, words)| words.iter().map(|word| (*line, word.as_str())))
            .peekable();
        let (text, last) = (self.text, data.last().map_or(1, |line| line.0));
        let short = || {
            text.error(last, "the data end before the matrix does; check that the file is whole")
        };
        let [rows, columns] = self.sizes.map(|size| size as u32);
        for layer in 0.. {
            let Some(&(first_line, _)) = words.peek() else { break };
            let before = self.ties.len();
            let mut places = Vec::new();
            for j in 0..columns {
                let label =
                    self.header.embedded[1].then(|| words.next().ok_or_else(short)).transpose()?;
                places.push(label.map_or(Ok(j), |(line, word)| self.node(1, word, line))?);
            }
            let mut cells = 0;
            for i in 0..rows {
                let label =
                    self.header.embedded[0].then(|| words.next().ok_or_else(short)).transpose()?;
                let source = label.map_or(Ok(i), |(line, word)| self.node(0, word, line))?;
                let span = match &self.header.format[..1] {
                    "l" => 0..columns.min(i + 1),
                    "u" => i..columns,
                    _ => 0..columns,
                };
                for j in span {
                    if !(self.header.no_diagonal && i == j) {
                        let (line, word) = words.next().ok_or_else(short)?;
                        self.tie((source, places[j as usize]), word, layer, line)?;
                        cells += 1;
                    }
                }
            }
            if cells == 0 {
                return Err(text.error(
                    first_line,
                    "there are data, but the header leaves no room for any; mend its sizes",
                ));
            }
            let mut own = self.ties.split_off(before);
            own.retain(|tie| tie.value != 0.0);
            let mirrored = own.iter().map(|tie| Tie { ends: (tie.ends.1, tie.ends.0), ..*tie });
            let is_half = !self.header.format.starts_with('f') && !self.header.two_mode;
            self.ties.extend(own.iter().copied().chain(mirrored.filter(|_| is_half)));
        }
        Ok(())
    }
}

pub fn parse(text: &Text) -> Result<EdgeList> {
    text.check_line_lengths()?;
    let (mut header, data) = header(text)?;
    let [Some(rows), Some(columns)] = header.sizes else {
        return Err(
            text.error(1, "this UCINET DL file gives neither n nor both nr and nc; add them")
        );
    };
    let sizes = check_shape(&text.path, Some(1), [rows, columns], text.body.len())?;
    header.two_mode &= rows != columns
        || header.labels[0] != header.labels[1]
        || header.format.ends_with('2')
        || (header.embedded == [true; 2] && header.format.starts_with('f'));
    let repeated = |(_, id): (usize, String)| {
        text.error(1, format!("the label {} names two nodes; rename one", shown(&id)))
    };
    let [row_ids, column_ids] =
        header.labels.clone().map(|labels| Ids::distinct(labels).map_err(repeated));
    let spellings =
        header.labels.iter().flatten().map(|label| (label.to_uppercase(), label.clone())).collect();
    let mut reader =
        Reader { text, header, sizes, spellings, ids: [row_ids?, column_ids?], ties: Vec::new() };
    let is_matrix = match reader.header.format.as_str() {
        "fullmatrix" | "fm" | "lowerhalf" | "lh" | "upperhalf" | "uh" => true,
        "edgelist" | "edgelist1" | "edgelist2" | "el1" | "el2" | "nodelist" | "nodelist1"
        | "nodelist2" | "nl1" | "nl2" => false,
        other => {
            return Err(text.error(
                1,
                format!(
                    "the DL format {} is not read; export a full matrix or an edge list",
                    shown(other)
                ),
            ));
        }
    };
    if is_matrix {
        reader.matrices(&data)?
    } else {
        reader.lists(&data)?
    }

    let Reader { mut header, ids, mut ties, .. } = reader;
    // A square whose embedded labels are the same on both sides is of one mode.
    let as_rows: Option<Vec<u32>> = ids[1].names.iter().map(|name| ids[0].find(name)).collect();
    if let Some(places) = as_rows.filter(|places| {
        is_matrix && header.two_mode && places.len() == sizes[0] && rows == columns
    }) {
        ties.iter_mut().for_each(|tie| tie.ends.1 = places[tie.ends.1 as usize]);
        header.two_mode = false;
    }
    let [mut rows, mut columns] = ids.map(|ids| ids.names);
    for (names, size) in [(&mut rows, sizes[0]), (&mut columns, sizes[1])] {
        if names.len() > size {
            return Err(text.error(
                1,
                format!("there are {} labels for {size} nodes; mend one of them", names.len()),
            ));
        }
        names.extend(Ids::counting(names.len() + 1, size - names.len()));
    }
    let count = ties.iter().map(|tie| tie.layer as usize + 1).max().unwrap_or(0);
    let mut layers = header.relations;
    layers.extend(Ids::counting(layers.len() + 1, count.saturating_sub(layers.len())));
    let mut edges =
        EdgeList { naming: Naming::Listed, ties, layers, is_matrix, ..EdgeList::new(&text.path) };
    if header.two_mode {
        edges.set_sides(rows, columns)
    } else {
        edges.ids = rows
    }
    Ok(edges)
}
