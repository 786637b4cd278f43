//! From all that a file says of pairs to one simple graph, with a warning for each thing that is lost.

use super::ids::{Ids, as_integer, canonical, loose};
use super::notes::Notes;
use super::parts::{EdgeList, Naming};
use super::source::shown;
use crate::error::Result;
use crate::network::Graph;
use foldhash::HashMap;
use rayon::slice::ParallelSliceMut;
use std::borrow::Cow;

/// Merges the ids that differ only in number format, Unicode form or kind of space.
pub fn merge_spellings(edges: &mut EdgeList, notes: &mut Notes) {
    // `numpy.savetxt` writes every id as 1.000000000000000000e+00.
    let is_savetxt = |id: &String| id.len() == 24 && id.contains("e+") && as_integer(id).is_some();
    let savetxt = !edges.ids.is_empty() && edges.ids.iter().all(is_savetxt);
    if savetxt {
        notes.note(&edges.path, "ids in NumPy's float format were read as whole numbers");
    }
    let is_respelt = |id: &String| matches!(canonical(id), Cow::Owned(_));
    if edges.naming != Naming::Mentioned || !edges.ids.iter().any(is_respelt) {
        return;
    }
    let mut merged = Ids::default();
    let places: Vec<u32> = edges.ids.iter().map(|id| merged.add(&canonical(id))).collect();
    let repeat = (0..places.len()).find(|&at| places[at] as usize != at);
    if let Some(at) = repeat {
        let message = format!(
            "ids that differ only in number format, Unicode form or kind of space were merged: {}, first {} and {}",
            places.len() - merged.names.len(),
            shown(&edges.ids[places[at] as usize]),
            shown(&edges.ids[at])
        );
        notes.warn(&edges.path, message);
    }
    if savetxt || repeat.is_some() {
        edges
            .ties
            .iter_mut()
            .for_each(|tie| tie.ends = (places[tie.ends.0 as usize], places[tie.ends.1 as usize]));
        edges.ids = merged.names;
    }
}

/// Warns of ids that are kept apart though they may be one node's, such as `Ann` and `ann`.
pub fn warn_of_twins(edges: &EdgeList, notes: &mut Notes) {
    let is_plain = |id: &String| {
        !id.starts_with(['0', ' ']) && !id.ends_with(' ') && !id.contains(char::is_uppercase)
    };
    if edges.naming != Naming::Mentioned || edges.ids.iter().all(|id| id == "0" || is_plain(id)) {
        return;
    }
    let mut seen = HashMap::default();
    let twins: Vec<_> =
        edges.ids.iter().filter_map(|id| Some((seen.insert(loose(id), id)?, id))).collect();
    if let Some((a, b)) = twins.first() {
        let message = format!(
            "ids that differ only in letter case, padding or leading zeros were kept as different nodes: {}, first {} and {}",
            twins.len(),
            shown(a),
            shown(b)
        );
        notes.warn(&edges.path, message);
    }
}

/// `places` gives the node of each of the file's ids.
pub fn simplify(edges: EdgeList, places: &[u32], nodes: usize, notes: &mut Notes) -> Result<Graph> {
    let EdgeList { path, mut ties, layers, sides, directed, is_matrix, .. } = edges;
    let count = |is: fn(f32) -> bool| ties.iter().filter(|tie| is(tie.value)).count();
    let [zeros, negatives, unobserved] =
        [count(|x| x == 0.0), count(|x| x < 0.0), count(f32::is_nan)];
    ties.retain(|tie| tie.value > 0.0);
    let weighted = ties.iter().filter(|tie| tie.value != 1.0).count();
    let mut pairs: Vec<(u32, u32)> =
        ties.iter().map(|tie| (places[tie.ends.0 as usize], places[tie.ends.1 as usize])).collect();
    let given = pairs.len();
    pairs.retain(|(i, j)| i != j);
    let proper = pairs.len();
    pairs.par_sort_unstable();
    pairs.dedup();
    let distinct = pairs.len();
    let graph = Graph::new(nodes, pairs)?;
    let reversed = distinct - graph.edge_count();
    for (count, what) in [
        (zeros, "pairs whose tie is 0 or false were not taken as edges"),
        (negatives, "negative ties were dropped, since the model has no foes"),
        (unobserved, "pairs whose tie is NA were not taken as edges"),
        (given - proper, "self-loops dropped"),
        (proper - distinct, "repeated edges merged"),
        (
            if is_matrix { 0 } else { reversed },
            "reversed edges merged, since direction is not used",
        ),
        (weighted, "weights ignored, each edge counting once whatever its weight"),
    ] {
        if count > 0 {
            notes.warn(&path, format!("{what}: {count}"));
        }
    }
    if layers.len() > 1 {
        let names: Vec<String> = layers.iter().take(8).map(|name| shown(name)).collect();
        notes.warn(&path, format!("{} relations were merged: {}", layers.len(), names.join(", ")));
    }
    if sides.is_some() {
        notes.warn(&path, "the network is two-mode");
    } else if if is_matrix { reversed < graph.edge_count() } else { directed } {
        notes.warn(&path, "the edges are directed, and were read as undirected");
    }
    Ok(graph)
}
