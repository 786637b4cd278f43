//! Graphs as JSON: the node-link form of NetworkX and D3, NetworkX's adjacency form, and Cytoscape's.

use super::attributed::Attributed;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::source::Text;
use serde_json::{Map, Value};

/// What only says where or how a node is drawn.
const DRAWING: [&str; 7] = ["index", "vx", "vy", "fx", "fy", "SUID", "selected"];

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
        if let Some(Value::Object(inner)) = fields.shift_remove(nested) {
            fields.extend(inner);
        }
    }
    fields
}

pub fn parse<'a>(text: &'a Text, config: &'a DataConfig) -> Result<Attributed<'a>> {
    let whole: Value = serde_json::from_str(&text.body).map_err(|error| {
        text.error(
            error.line().max(1),
            format!("this is not valid JSON ({error}); export it again"),
        )
    })?;
    let places = [&whole, &whole["elements"], &whole["graph"]];
    let list = |names: &[&str]| {
        places.iter().find_map(|place| names.iter().find_map(|&name| place[name].as_array()))
    };
    let directed = places.iter().any(|place| place["directed"] == true);
    let mut edges: Vec<_> =
        list(&["edges", "links"]).or(whole.as_array()).into_iter().flatten().map(fields).collect();
    let nodes: Vec<_> = list(&["nodes"]).into_iter().flatten().map(fields).collect();
    let adjacency = list(&["adjacency"]);
    if edges.is_empty() && adjacency.is_none() && nodes.is_empty() {
        let message = "this JSON holds no \"nodes\" and \"edges\"; save a graph with networkx.node_link_data, or give covariates with --features";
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
    for (node, id) in nodes.iter().zip(&ids) {
        let place = graph.node(0, id)?;
        let attributes = node.iter().filter(|(name, value)| {
            Some(name.as_str()) != key && !value.is_object() && !DRAWING.contains(&name.as_str())
        });
        attributes.for_each(|(name, value)| graph.set(place, name, &cell(value)));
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
