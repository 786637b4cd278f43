//! Pajek's `.net` and `.paj`: vertices, edges, arcs, their lists, a matrix, partitions and vectors.

use super::attributed::Attributed;
use crate::error::Result;
use crate::input::limits::check_shape;
use crate::input::source::{Text, shown};

/// The keys after a vertex's name that only say how it is drawn.
const DRAWING: [&str; 17] = [
    "ic", "bc", "bw", "lc", "la", "lr", "lphi", "fos", "font", "phi", "r", "q", "s_size", "x_fact", "y_fact", "url",
    "sh",
];
const SHAPES: [&str; 9] = ["ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"];

/// The words of a line, one in quotes counting as one.
fn words(mut rest: &str) -> Option<Vec<&str>> {
    let mut words = Vec::new();
    while !rest.is_empty() {
        let (word, after) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start();
    }
    Some(words)
}

pub fn parse(text: &Text) -> Result<Attributed<'_>> {
    text.check_line_lengths()?;
    let mut graph = Attributed::new(text);
    // The section, the attribute that it fills if any, and the rows read in it.
    let (mut section, mut attribute, mut row, mut count) = (String::new(), None, 0, None);
    for (line, content) in text.content_lines().filter(|(_, content)| !content.starts_with('#')) {
        let words = words(content).ok_or_else(|| text.error(line, "a quote opens here and never closes; close it"))?;
        if let Some(name) = words[0].strip_prefix('*') {
            (section, row) = (name.to_lowercase(), 0);
            match section.as_str() {
                "partition" | "vector" => {
                    attribute =
                        Some((words.get(1).map_or(section.clone(), |_| words[1..].join(" ")), section == "partition"))
                }
                "vertices" if attribute.is_some() => section = "values".into(),
                "vertices" if count.is_none() => {
                    let claimed = words
                        .get(1)
                        .and_then(|word| word.parse().ok())
                        .ok_or_else(|| text.error(line, "*Vertices needs their number after it"))?;
                    let [nodes, _] = check_shape(&text.path, Some(line), [claimed, 1], text.body.len())?;
                    for vertex in 1..=nodes {
                        let node = graph.node(line, &vertex.to_string())?;
                        graph.set(node, "name", &vertex.to_string());
                    }
                    count = Some(nodes);
                }
                "network" if count.is_none() => {}
                "edges" | "arcs" | "edgeslist" | "arcslist" | "matrix" => attribute = None,
                _ => {
                    return Err(text.error(
                        line,
                        format!(
                            "the section {} is not read here; keep one network, with its partitions and vectors",
                            shown(words[0])
                        ),
                    ));
                }
            }
            continue;
        }
        let count = count.unwrap_or(0);
        let vertex = |word: Option<&&str>| {
            let number = word.and_then(|word| word.parse::<usize>().ok()).filter(|number| (1..=count).contains(number));
            number.ok_or_else(|| {
                text.error(line, format!("{} needs vertex numbers from 1 to {count}; mend the line", shown(content)))
            })
        };
        row += 1;
        graph.directed |= section.starts_with("arcs");
        match (section.as_str(), &attribute) {
            ("vertices", _) => {
                let node = vertex(words.first())? - 1;
                words.get(1).into_iter().for_each(|name| graph.set(node, "name", name));
                // NetworkX writes attributes as pairs, after the coordinates and the shape.
                let rest: Vec<&str> = words
                    .iter()
                    .skip(2)
                    .copied()
                    .skip_while(|word| word.parse::<f64>().is_ok() || SHAPES.contains(word))
                    .collect();
                rest.chunks_exact(2)
                    .filter(|pair| !DRAWING.contains(&pair[0]))
                    .for_each(|pair| graph.set(node, pair[0], pair[1]));
            }
            ("values", Some((name, is_class))) if row <= count => {
                // A partition's numbers are classes, not amounts.
                graph.set(row - 1, name, &if *is_class { format!("class{}", words[0]) } else { words[0].to_owned() });
            }
            ("edges" | "arcs", _) => {
                graph.edge(line, &vertex(words.first())?.to_string(), &vertex(words.get(1))?.to_string());
                words
                    .get(2)
                    .into_iter()
                    .filter(|word| word.parse::<f64>().is_ok())
                    .for_each(|weight| graph.weight(weight));
            }
            ("edgeslist" | "arcslist", _) => {
                let source = vertex(words.first())?.to_string();
                for word in &words[1..] {
                    graph.edge(line, &source, &vertex(Some(word))?.to_string());
                }
            }
            ("matrix", _)
                if row <= count
                    && words.len() == count
                    && words.iter().all(|word| word.parse::<f64>().is_ok_and(f64::is_finite)) =>
            {
                for (column, word) in (1..).zip(&words).filter(|(_, word)| word.parse() != Ok(0.0)) {
                    graph.edge(line, &row.to_string(), &column.to_string());
                    graph.weight(word);
                }
            }
            _ => {
                return Err(text.error(
                    line,
                    format!("{} does not fit its section, of {count} vertices; mend the line", shown(content)),
                ));
            }
        }
    }
    Ok(graph)
}
