//! Ids that are spelt in more than one way.

use super::ids::{Ids, as_integer, canonical, loose};
use super::notes::Notes;
use super::parts::{EdgeList, Naming};
use super::source::shown;
use foldhash::HashMap;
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
        !id.starts_with(['0', ' ']) && !id.ends_with([' ', '.']) && !id.contains(char::is_uppercase)
    };
    if edges.naming != Naming::Mentioned || edges.ids.iter().all(|id| id == "0" || is_plain(id)) {
        return;
    }
    let mut seen = HashMap::default();
    let twins: Vec<_> =
        edges.ids.iter().filter_map(|id| Some((seen.insert(loose(id), id)?, id))).collect();
    if let Some((a, b)) = twins.first() {
        let message = format!(
            "ids that differ only in letter case, padding, leading zeros or a final full stop were kept as different nodes: {}, first {} and {}",
            twins.len(),
            shown(a),
            shown(b)
        );
        notes.warn(&edges.path, message);
    }
}
