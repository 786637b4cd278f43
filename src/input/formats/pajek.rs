//! Pajek's `.net` and `.paj`: vertices of one mode or two, edges, arcs, their lists, matrices, relations,
//! partitions and vectors.

use super::attributed::Attributed;
use crate::config::DataConfig;
use crate::error::Result;
use crate::input::limits::check_shape;
use crate::input::notes::Notes;
use crate::input::source::{Text, shown};

/// The keys after a vertex's name that only say how it is drawn.
const DRAWING: [&str; 17] = [
    "ic", "bc", "bw", "lc", "la", "lr", "lphi", "fos", "font", "phi", "r", "q", "s_size", "x_fact",
    "y_fact", "url", "sh",
];
const SHAPES: [&str; 9] =
    ["ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"];

/// The words of a line, parted by spaces or `separators`. One in quotes counts as one.
pub fn words<'a>(line: &'a str, separators: &[char]) -> Option<Vec<&'a str>> {
    let parts = |c: char| c.is_whitespace() || separators.contains(&c);
    let (mut words, mut rest) = (Vec::new(), line.trim_start_matches(parts));
    while !rest.is_empty() {
        let (word, after) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => rest.split_once(parts).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start_matches(parts);
    }
    Some(words)
}

/// A partition or a vector: one value for each vertex.
struct Values<'a> {
    name: String,
    is_class: bool,
    values: Vec<&'a str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Vertices,
    /// Whether they are arcs, and whether a line lists many.
    Ties {
        directed: bool,
        listed: bool,
    },
    Matrix,
    Values,
    /// What says nothing of the first network.
    Skipped,
}

struct Parser<'a> {
    text: &'a Text,
    graph: Attributed<'a>,
    section: Section,
    /// The rows read in the section.
    row: usize,
    /// The vertices, once they are declared, and how many are of the first mode.
    count: Option<usize>,
    first_mode: usize,
    /// The section's relation.
    relation: Option<String>,
    attributes: Vec<Values<'a>>,
    later_networks: usize,
}

impl<'a> Parser<'a> {
    fn declare(&mut self, line: usize, words: &[&str]) -> Result<()> {
        let number = |at: usize| words.get(at).and_then(|word| word.parse::<u64>().ok());
        let claimed = number(1)
            .ok_or_else(|| self.text.error(line, "*Vertices needs their number after it"))?;
        let [count, _] =
            check_shape(&self.text.path, Some(line), [claimed, 1], self.text.body.len())?;
        for vertex in 1..=count {
            let node = self.graph.node(line, &vertex.to_string())?;
            self.graph.set(node, "name", &vertex.to_string());
        }
        self.count = Some(count);
        self.first_mode = number(2).filter(|&first| first < claimed).unwrap_or(0) as usize;
        self.graph.sides =
            (self.first_mode > 0).then(|| (0..count).map(|at| at >= self.first_mode).collect());
        Ok(())
    }

    fn begin(&mut self, line: usize, words: &[&str]) -> Result<()> {
        let name = words[0][1..].to_lowercase();
        let number = words.get(1).and_then(|word| word.strip_prefix(':'));
        self.relation = number.map(|number| words.get(2).copied().unwrap_or(number).to_owned());
        self.row = 0;
        self.section = match name.as_str() {
            "partition" | "vector" => {
                let own = if words.len() > 1 { words[1..].join(" ") } else { name.clone() };
                self.attributes.push(Values {
                    name: own,
                    is_class: name == "partition",
                    values: Vec::new(),
                });
                Section::Values
            }
            "network" => {
                self.later_networks += usize::from(self.count.is_some());
                if self.count.is_some() { Section::Skipped } else { Section::Vertices }
            }
            "vertices" if matches!(self.section, Section::Values | Section::Skipped) => {
                self.section
            }
            "vertices" if self.count.is_none() => {
                self.declare(line, words).map(|()| Section::Vertices)?
            }
            "permutation" | "cluster" | "hierarchy" => Section::Skipped,
            "edges" | "arcs" | "edgeslist" | "arcslist" | "matrix" if self.later_networks > 0 => {
                Section::Skipped
            }
            "edges" | "arcs" | "edgeslist" | "arcslist" => {
                Section::Ties { directed: name.starts_with('a'), listed: name.ends_with("list") }
            }
            "matrix" => Section::Matrix,
            _ => {
                let message = format!(
                    "the section {} is not read here; keep one network, with its partitions and vectors",
                    shown(words[0])
                );
                return Err(self.text.error(line, message));
            }
        };
        Ok(())
    }

    fn tie(
        &mut self,
        line: usize,
        ends: [usize; 2],
        directed: bool,
        relation: Option<&str>,
        weight: Option<&str>,
    ) -> Result<()> {
        self.graph.edge(line, &ends[0].to_string(), &ends[1].to_string(), directed);
        relation.or(self.relation.as_deref()).inspect(|relation| self.graph.set_layer(relation));
        weight
            .filter(|word| word.parse::<f64>().is_ok())
            .into_iter()
            .try_for_each(|weight| self.graph.set_on_edge("weight", weight))
    }

    fn row(&mut self, line: usize, content: &str, words: &[&'a str]) -> Result<()> {
        let (text, count) = (self.text, self.count.unwrap_or(0));
        let vertex = |word: Option<&&str>| {
            let number = word
                .and_then(|word| word.parse::<usize>().ok())
                .filter(|number| (1..=count).contains(number));
            number.ok_or_else(|| {
                text.error(
                    line,
                    format!(
                        "{} needs vertex numbers from 1 to {count}; mend the line",
                        shown(content)
                    ),
                )
            })
        };
        self.row += 1;
        let height = if self.first_mode > 0 { self.first_mode } else { count };
        let is_finite = |word: &&str| word.parse::<f64>().is_ok_and(f64::is_finite);
        match self.section {
            Section::Skipped => {}
            Section::Values => self
                .attributes
                .last_mut()
                .into_iter()
                .for_each(|attribute| attribute.values.extend(words)),
            Section::Vertices => {
                let node = vertex(words.first())? - 1;
                words.get(1).inspect(|name| self.graph.set(node, "name", name));
                // NetworkX writes attributes as pairs, among the coordinates and the shape.
                let mut rest = words.iter().skip(2);
                while let Some(key) = rest.find(|word| {
                    !is_finite(word) && !SHAPES.contains(word) && !word.starts_with('[')
                }) {
                    rest.next()
                        .filter(|_| !DRAWING.contains(key))
                        .inspect(|value| self.graph.set(node, key, value));
                }
            }
            Section::Ties { directed, listed } => {
                let relation = words[0].strip_suffix(':');
                let words = &words[usize::from(relation.is_some())..];
                let source = vertex(words.first())?;
                for at in 1..if listed { words.len() } else { 2 } {
                    self.tie(
                        line,
                        [source, vertex(words.get(at))?],
                        directed,
                        relation,
                        words.get(2).copied().filter(|_| !listed),
                    )?;
                }
            }
            Section::Matrix
                if self.row <= height
                    && words.len() == count - self.first_mode
                    && words.iter().all(is_finite) =>
            {
                self.graph.is_matrix = true;
                for (column, word) in
                    (self.first_mode + 1..).zip(words).filter(|(_, word)| word.parse() != Ok(0.0))
                {
                    self.tie(line, [self.row, column], true, None, Some(word))?;
                }
            }
            Section::Matrix => {
                return Err(text.error(
                    line,
                    format!(
                        "{} does not fit its section, of {count} vertices; mend the line",
                        shown(content)
                    ),
                ));
            }
        }
        Ok(())
    }
}

pub fn parse<'a>(
    text: &'a Text,
    config: &'a DataConfig,
    notes: &mut Notes,
) -> Result<Attributed<'a>> {
    text.check_line_lengths()?;
    let mut parser = Parser {
        text,
        graph: Attributed::new(text, config),
        section: Section::Vertices,
        row: 0,
        count: None,
        first_mode: 0,
        relation: None,
        attributes: Vec::new(),
        later_networks: 0,
    };
    for (line, content) in text.content_lines().filter(|(_, content)| !content.starts_with('#')) {
        let words = words(content, &[])
            .ok_or_else(|| text.error(line, "a quote opens here and never closes; close it"))?;
        if words[0].starts_with('*') {
            parser.begin(line, &words)?
        } else {
            parser.row(line, content, &words)?
        }
    }
    if parser.later_networks > 0 {
        notes.warn(
            &text.path,
            format!(
                "only the project's first network was read; later ones: {}",
                parser.later_networks
            ),
        );
    }
    for Values { name, is_class, values } in parser.attributes {
        if Some(values.len()) != parser.count {
            notes.warn(
                &text.path,
                format!(
                    "{} was left out, since its {} values are not one a vertex",
                    shown(&name),
                    values.len()
                ),
            );
            continue;
        }
        for (node, value) in values.into_iter().enumerate() {
            // A partition's numbers are classes, not amounts.
            parser.graph.set(
                node,
                &name,
                &if is_class { format!("class{value}") } else { value.to_owned() },
            );
        }
    }
    Ok(parser.graph)
}
