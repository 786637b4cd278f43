//! Graphs as JSON: the node-link form of NetworkX and D3, NetworkX's adjacency form, and Cytoscape's.

use super::attributed::Attributed;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::notes::Notes;
use crate::input::source::{Text, shown};
use crate::setting::FEATURES;
use serde_json::{Map, Value};
use std::collections::BTreeSet;

/// What D3 and Cytoscape add to each node to draw it. The last two are only theirs beside one of the others.
const DRAWING: [&str; 7] = ["vx", "vy", "fx", "fy", "SUID", "index", "selected"];
const SURELY_DRAWING: usize = 5;

/// Python writes NaN and Infinity, which JSON lacks. Each becomes null.
fn with_nulls(body: &str) -> String {
    let (mut mended, mut rest) = (String::new(), body);
    let (mut is_quoted, mut is_escaped) = (false, false);
    while let Some(letter) = rest.chars().next() {
        let word = ["NaN", "-Infinity", "Infinity"]
            .into_iter()
            .find(|word| !is_quoted && rest.starts_with(word));
        let length = word.map_or(letter.len_utf8(), str::len);
        mended.push_str(if word.is_some() { "null" } else { &rest[..length] });
        is_quoted ^= letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        rest = &rest[length..];
    }
    mended
}

/// The elements of a list, or of an object that has each under its id.
fn elements(holder: &Value) -> Option<Vec<Map<String, Value>>> {
    let keyed = |(id, element): (&String, &Value)| {
        let mut own = fields(element);
        own.insert("id".to_owned(), id.as_str().into());
        own
    };
    match holder {
        Value::Array(elements) => Some(elements.iter().map(fields).collect()),
        Value::Object(elements) => Some(elements.iter().map(keyed).collect()),
        _ => None,
    }
}

/// A value as a table's cell would hold it. A list becomes `a;b`.
fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(";"),
        // After a layout, D3 has put each end's whole node in its place.
        Value::Object(node) => node.get("id").or(node.get("name")).map(cell).unwrap_or_default(),
        Value::Null => String::new(),
        value => value.to_string(),
    }
}

/// An element's attributes, wherever its dialect keeps them.
fn fields(element: &Value) -> Map<String, Value> {
    let mut fields = match element {
        Value::Object(fields) => fields.clone(),
        Value::Array(ends) => ["source", "target", "weight"]
            .map(String::from)
            .into_iter()
            .zip(ends.iter().cloned())
            .collect(),
        id => [("id".to_owned(), id.clone())].into_iter().collect(),
    };
    for nested in ["data", "attributes", "metadata"] {
        if fields.get(nested).is_some_and(Value::is_object)
            && let Some(Value::Object(inner)) = fields.shift_remove(nested)
        {
            fields.extend(inner);
        }
    }
    fields
}

pub fn parse<'a>(
    text: &'a Text,
    config: &'a DataConfig,
    notes: &mut Notes,
) -> Result<Attributed<'a>> {
    let whole: Value = serde_json::from_str(&text.body)
        .or_else(|_| serde_json::from_str(&with_nulls(&text.body)))
        .map_err(|error| {
            text.error(
                error.line().max(1),
                format!("this is not valid JSON ({error}); export it again"),
            )
        })?;
    let places = [&whole, &whole["elements"], &whole["graph"], &whole["graphs"][0]];
    let list = |names: &[&str]| {
        places.iter().find_map(|place| names.iter().find_map(|&name| place[name].as_array()))
    };
    let directed = places.iter().any(|place| place["directed"] == true);
    let listed = |names: &[&str]| {
        places.iter().find_map(|place| names.iter().find_map(|&name| elements(&place[name])))
    };
    // Cytoscape.js may keep nodes and edges in one list.
    let mixed = list(&["elements"]).or(whole.as_array()).into_iter().flatten().map(fields);
    let is_edge = |element: &Map<String, Value>| {
        element.contains_key("source")
            || element.contains_key("from")
            || !element.contains_key("id")
    };
    let (mixed_edges, mixed_nodes) = mixed.partition(is_edge);
    let mut edges = listed(&["edges", "links"]).unwrap_or(mixed_edges);
    let nodes = listed(&["nodes"]).unwrap_or(mixed_nodes);
    let adjacency = list(&["adjacency"]);
    if edges.is_empty() && adjacency.is_none() && nodes.is_empty() {
        let message = format!(
            "this JSON holds no \"nodes\" and \"edges\"; save a graph with networkx.node_link_data, or give covariates with {FEATURES}"
        );
        return Err(Error::in_file(&text.path, message));
    }

    let mut graph = Attributed::new(text, config);
    let key = ["id", "key", "name", "label"]
        .into_iter()
        .find(|&key| nodes.iter().all(|node| node.contains_key(key)));
    let ids: Vec<String> = nodes
        .iter()
        .enumerate()
        .map(|(at, node)| key.map_or(at.to_string(), |key| cell(&node[key])))
        .collect();
    let is_drawn = nodes
        .iter()
        .any(|node| DRAWING[..SURELY_DRAWING].iter().any(|&name| node.contains_key(name)));
    // networkx.cytoscape_data repeats each id as `value` and as `name`.
    let repeats_id = |name: &str| {
        nodes
            .iter()
            .zip(&ids)
            .all(|(node, id)| node.get(name).is_some_and(|value| cell(value) == *id))
    };
    let copies: Vec<&str> =
        ["value", "name"].into_iter().filter(|name| repeats_id(name)).chain(key).collect();
    let mut left_out = BTreeSet::new();
    for (node, id) in nodes.iter().zip(&ids) {
        let place = graph.node(0, id)?;
        for (name, value) in node.iter().filter(|(name, _)| !copies.contains(&name.as_str())) {
            if value.is_object() || (is_drawn && DRAWING.contains(&name.as_str())) {
                left_out.insert(name);
            } else {
                graph.set(place, name, &cell(value));
            }
        }
    }
    if !left_out.is_empty() {
        let names: Vec<String> = left_out.iter().take(12).map(|name| shown(name)).collect();
        notes.warn(
            &text.path,
            format!(
                "attributes that are nested, or only for drawing, were left out: {}",
                names.join(", ")
            ),
        );
    }
    for (id, neighbours) in ids.iter().zip(adjacency.into_iter().flatten()) {
        for mut edge in neighbours.as_array().into_iter().flatten().map(fields) {
            let target = edge.shift_remove("id").unwrap_or_default();
            edge.extend([("source".to_owned(), id.as_str().into()), ("target".to_owned(), target)]);
            edges.push(edge);
        }
    }
    let end = |edge: &Map<String, Value>, names: [&str; 2]| {
        names.iter().find_map(|&name| edge.get(name)).cloned()
    };
    let ends = |edge: &Map<String, Value>| {
        Some([end(edge, ["source", "from"])?, end(edge, ["target", "to"])?])
    };
    let ends: Vec<[Value; 2]> = edges.iter().map(ends).collect::<Option<_>>().ok_or_else(|| {
        Error::in_file(
            &text.path,
            "an edge of this JSON has no \"source\" or no \"target\"; save a graph with networkx.node_link_data",
        )
    })?;
    // D3 numbers the ends by the nodes' places, unless the nodes have numbers as ids.
    let place = |end: &Value| ids.get(usize::try_from(end.as_u64()?).ok()?);
    let by_place = ends.iter().flatten().all(|end| place(end).is_some())
        && !ends.iter().flatten().all(|end| graph.has_node(&cell(end)));
    for (edge, ends) in edges.iter().zip(&ends) {
        let [source, target] = ends
            .each_ref()
            .map(|end| place(end).filter(|_| by_place).cloned().unwrap_or_else(|| cell(end)));
        for id in [&source, &target] {
            if nodes.is_empty() && !graph.has_node(id) {
                graph.node(0, id)?;
            }
        }
        graph.edge(0, &source, &target, directed);
        edge.iter().try_for_each(|(name, value)| graph.set_on_edge(name, &cell(value)))?;
    }
    Ok(graph)
}
