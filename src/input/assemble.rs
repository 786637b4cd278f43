//! From all that a file says of pairs to the ties of a network, with a warning for each thing that is lost.

use super::notes::Notes;
use super::parts::{EdgeList, Naming, Tie};
use super::source::shown;
use super::values::{Pairing, Valued};
use crate::config::{Auto, DataConfig, LikelihoodChoice};
use crate::error::Result;
use crate::network::{Graph, Kind, Pair, Sides, Ties};
use crate::setting::{
    DIRECTED, LAYER_COLUMN, LAYERS_BY_RELATION, SIDE_COLUMN, SIGN_COLUMN, UNOBSERVED, WEIGHT_COLUMN,
};
use crate::updated;
use foldhash::HashSet;
use rayon::slice::ParallelSliceMut;

/// The names of the two layers of a signed tie.
pub const SIGNS: [&str; 2] = ["positive", "negative"];

/// What the user said of the network's kind.
#[derive(Default)]
pub struct Asked {
    pub directed: bool,
    pub weighted: bool,
    pub layered: bool,
    pub signed: bool,
    pub valued: Valued,
    /// Whether a column was named to say which rows are ties, so that a negative one is none, and no bad weight.
    pub has_tie_column: bool,
    pub sides: Option<Sides>,
    pub unobserved: Vec<(u32, u32)>,
}

impl Asked {
    /// Whether zero and negative numbers are values like any other.
    fn takes_any_number(&self) -> bool {
        self.valued.likelihood == LikelihoodChoice::Normal
    }

    fn pairing(&self, edges: &EdgeList, nodes: usize) -> Pairing {
        let Self { directed, layered, signed, .. } = *self;
        let across = |sides: &Sides| sides.members(0).len() * sides.members(1).len();
        let unordered = self.sides.as_ref().map_or(nodes * nodes.saturating_sub(1) / 2, across);
        let layers = if layered { edges.layers.len().max(1) } else { 1 };
        let observed =
            (unordered * (1 + usize::from(directed))).saturating_sub(self.unobserved.len());
        Pairing { directed, layered, signed, pairs: observed * layers }
    }

    /// Whether a tie of this value is an edge.
    fn is_edge(&self, value: f32) -> bool {
        value > 0.0 || (value < 0.0 && self.signed) || (self.takes_any_number() && !value.is_nan())
    }
}

/// The sides that the file's form gives, unless the settings decline them. `places` gives the node of each of its ids.
pub fn sides_by_form(
    edges: &EdgeList,
    places: &[u32],
    nodes: usize,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Option<Sides>> {
    let sides = match (&edges.sides, config.two_mode) {
        (None, Auto::Value(true)) => {
            return Err(edges.error(
                None,
                format!("this form of file cannot tell the two sides apart; give them with {SIDE_COLUMN}"),
            ));
        }
        (None, _) => return Ok(None),
        (Some(_), Auto::Value(false)) => {
            notes.warn(&edges.path, "the file is two-mode, and its sides were not used; CAVI, draws, minibatches and data.two_mode = false take a network as one mode");
            return Ok(None);
        }
        (Some(sides), _) => sides,
    };
    let mut is_second = vec![false; nodes];
    places.iter().zip(sides).for_each(|(&node, &second)| is_second[node as usize] = second);
    if config.two_mode == Auto::Auto {
        notes.warn(
            &edges.path,
            "this was read as a two-mode network; if it is not one, set data.two_mode = false",
        );
    }
    if nodes > places.len() {
        notes.warn(&edges.path, format!("nodes that it lacks were put on the first side: {}; give their sides with {SIDE_COLUMN}", nodes - places.len()));
    }
    let names = if edges.is_matrix { ["rows", "columns"] } else { ["sources", "targets"] };
    Ok(Sides::new(names.map(String::from), is_second).ok())
}

/// Refuses, by its line, a tie that the kind cannot have.
fn check(edges: &EdgeList, places: &[u32], asked: &Asked) -> Result<()> {
    if asked.layered && edges.layers.is_empty() && !edges.ties.is_empty() {
        return Err(edges
            .error(None, format!("no edge here has what {LAYER_COLUMN} names; check the name")));
    }
    for tie in &edges.ties {
        let [source, target] = [tie.ends.0, tie.ends.1].map(|end| end as usize);
        let side = |end: usize| {
            asked.sides.as_ref().map(|sides| &sides.names()[sides.of(places[end] as usize)])
        };
        let fault = match side(source) {
            Some(name)
                if asked.is_edge(tie.value)
                    && (tie.value != 0.0 || !edges.is_matrix)
                    && std::ptr::eq(name, side(target).unwrap_or(name)) =>
            {
                format!(
                    "lies within the side {}, and a two-mode network links only across; mend the sides, or remove it",
                    shown(name)
                )
            }
            _ if asked.weighted
                && ((tie.value < 0.0 && !asked.is_edge(tie.value) && !asked.has_tie_column)
                    || tie.value.is_infinite()) =>
            {
                format!(
                    "has the weight {}, and weights must be positive and finite; mend it, remove it, or give foes with {SIGN_COLUMN}",
                    tie.value
                )
            }
            _ if asked.weighted
                && tie.value.is_nan()
                && asked.valued.likelihood == LikelihoodChoice::Lognormal
                && !edges.is_matrix
                && (tie.line > 0 || edges.naming == Naming::Mentioned) =>
            {
                format!("has no weight; fill it in, or move the pair to {UNOBSERVED}")
            }
            _ => continue,
        };
        return Err(edges.error(
            Some(tie),
            format!(
                "the edge from {} to {} {fault}",
                shown(&edges.ids[source]),
                shown(&edges.ids[target])
            ),
        ));
    }
    Ok(())
}

/// Distinct ordered pairs, ascending, each with the sum of its weights if it `adds` them.
fn merged(mut pairs: Vec<(Pair, f32)>, adds: bool) -> Vec<(Pair, f32)> {
    pairs.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    pairs.dedup_by(|next, kept| {
        kept.1 = (kept.1 + if adds && next.0 == kept.0 { next.1 } else { 0.0 }).min(f32::MAX);
        next.0 == kept.0
    });
    pairs
}

/// Whether each pair stands in both orders with one weight, which is then one edge's and not two.
fn is_mirrored(pairs: &[(Pair, f32)]) -> bool {
    pairs.iter().all(|&(pair, weight)| {
        let reverse = Pair { source: pair.target, target: pair.source, ..pair };
        pairs
            .binary_search_by_key(&reverse, |entry| entry.0)
            .is_ok_and(|at| (pairs[at].1 - weight).abs() <= 1e-5 * weight.abs())
    })
}

/// Each layer becomes two, of its positive ties and of its negative ones, whose values lose their signs.
fn with_signs_as_layers(mut edges: EdgeList, is_layered: bool) -> EdgeList {
    for tie in &mut edges.ties {
        tie.layer = 2 * tie.layer * u32::from(is_layered) + u32::from(tie.value < 0.0);
        tie.value = tie.value.abs();
    }
    let prefixes = if is_layered {
        edges.layers.iter().map(|name| format!("{name}:")).collect()
    } else {
        vec![String::new()]
    };
    edges.layers =
        prefixes.iter().flat_map(|prefix| SIGNS.map(|sign| format!("{prefix}{sign}"))).collect();
    edges
}

/// `places` gives the node of each of the file's ids.
pub fn assemble(
    mut edges: EdgeList,
    places: &[u32],
    nodes: usize,
    mut asked: Asked,
    notes: &mut Notes,
) -> Result<Ties> {
    // Real values keep their signs, and need no layer of foes.
    asked.signed &= !asked.takes_any_number();
    let (pairing, finds_ratings) = (asked.pairing(&edges, nodes), asked.valued.ratings.is_empty());
    asked.valued.prepare(&mut edges, pairing, notes)?;
    let (likelihood, any_number) = (asked.valued.likelihood, asked.takes_any_number());
    check(&edges, places, &asked)?;
    let edges = if asked.signed { with_signs_as_layers(edges, asked.layered) } else { edges };
    let EdgeList { path, ties, layers, directed: says_directed, is_matrix, .. } = edges;
    let Asked { directed, weighted, layered, signed, sides, mut unobserved, valued, .. } = asked;
    let layered = layered || signed;
    if signed && ties.iter().all(|tie| tie.layer % 2 == 0) {
        notes.warn(&path, format!("no tie is negative; check {SIGN_COLUMN}"));
    }
    let ends = |tie: &Tie| (places[tie.ends.0 as usize], places[tie.ends.1 as usize]);
    let count = |is: fn(f32) -> bool| ties.iter().filter(|tie| is(tie.value)).count();
    let is_lognormal = likelihood == LikelihoodChoice::Lognormal;
    let [zeros, negatives, given, ones] = match any_number {
        true => [0, 0, count(|x| !x.is_nan()), 0],
        false => [count(|x| x == 0.0), count(|x| x < 0.0), count(|x| x > 0.0), count(|x| x == 1.0)],
    };
    let is_within_side = |pair: &Pair| {
        sides
            .as_ref()
            .is_some_and(|sides| sides.of(pair.source as usize) == sides.of(pair.target as usize))
    };
    let oriented = |(i, j): (u32, u32)| if directed { (i, j) } else { (i.min(j), i.max(j)) };
    let listed: HashSet<(u32, u32)> = unobserved.iter().copied().map(oriented).collect();
    let listed_gaps = unobserved.len();
    unobserved
        .extend(ties.iter().filter(|tie| tie.value.is_nan() && tie.ends.0 != tie.ends.1).map(ends));
    let gaps = unobserved.len() - listed_gaps;
    let pair = |tie: Tie| {
        (Pair { layer: if layered { tie.layer } else { 0 }, ..ends(&tie).into() }, tie.value)
    };
    let pairs: Vec<_> = ties
        .into_iter()
        .map(pair)
        .filter(|(pair, value)| {
            (*value > 0.0 || (any_number && !value.is_nan())) && pair.source != pair.target
        })
        .collect();
    let proper = pairs.len();
    let mut pairs = merged(pairs, likelihood.adds_repeats());
    // Only the zeros of a square matrix can be there.
    pairs.retain(|(pair, _)| !(any_number && is_within_side(pair)));
    let unhidden = pairs.len();
    let mut hidden = HashSet::<&(u32, u32)>::default();
    pairs.retain(|(pair, _)| {
        let ends = oriented((pair.source, pair.target));
        hidden.extend(listed.get(&ends));
        !listed.contains(&ends)
    });
    let distinct = pairs.len();
    let halved = weighted && !directed && is_mirrored(&pairs);
    pairs.retain(|(pair, _)| !halved || pair.source < pair.target);

    let is_two_mode = sides.is_some();
    let kind = updated!(Kind {
        likelihood,
        ratings: valued.ratings,
        signed,
        directed,
        weighted,
        layers: if layered { layers.clone() } else { Vec::new() },
        sides,
        unobserved,
        ..Kind::default()
    });
    let ties = match kind == Kind::default() {
        true => Graph::new(
            nodes,
            pairs.into_iter().map(|(pair, _)| (pair.source, pair.target)).collect(),
        )?
        .into(),
        false => Ties::new(nodes, pairs, kind)?,
    };
    let reversed = distinct - ties.edge_count();
    let summed =
        if weighted && likelihood.adds_repeats() { "; their weights were added" } else { "" };
    let both_ways = format!("{}; use it with {DIRECTED}", if halved { "" } else { summed });
    for (count, what, remedy) in [
        (
            if is_lognormal { zeros } else { 0 },
            "pairs whose tie is 0 or false were not taken as edges",
            "",
        ),
        (
            negatives,
            "negative ties were dropped",
            &format!("; fit them as foes with {SIGN_COLUMN}"),
        ),
        (gaps, "pairs whose tie is NA were taken as unobserved", ""),
        (
            hidden.len(),
            "edges that are also among the unobserved pairs were hidden from the fit",
            "",
        ),
        (given - proper, "self-loops dropped", ""),
        (proper - unhidden, "repeated edges merged", summed),
        (
            if is_matrix && (halved || !weighted) { 0 } else { reversed },
            "reversed edges merged, since direction is not used",
            &both_ways,
        ),
        (
            if weighted { 0 } else { given - ones },
            "weights ignored, each edge counting once whatever its weight",
            &format!("; use them with {WEIGHT_COLUMN}"),
        ),
    ] {
        if count > 0 {
            notes.warn(&path, format!("{what}: {count}{remedy}"));
        }
    }
    if weighted && is_lognormal && given == ones {
        notes.warn(&path, format!("every weight is 1; check {WEIGHT_COLUMN}"));
    }
    let unlisted = (0..ties.layers.len())
        .map(|layer| ties.non_edge_count(layer))
        .sum::<u64>()
        .saturating_sub(zeros as u64);
    if let Some(lowest) = ties
        .ratings()
        .first()
        .filter(|_| unlisted > 0 && !is_matrix && (ties.rating_scores()[0] != 0.0 || finds_ratings))
    {
        notes.warn(&path, format!("pairs that are not listed were given the lowest rating, {lowest}: {unlisted}; if they were not rated, name them with {UNOBSERVED}"));
    }
    if layers.len() > 1 && !layered {
        let names: Vec<String> = layers.iter().take(8).map(|name| shown(name)).collect();
        notes.warn(
            &path,
            format!(
                "{} relations were merged: {}; keep them apart with {LAYERS_BY_RELATION}",
                layers.len(),
                names.join(", ")
            ),
        );
    }
    if !directed
        && !is_two_mode
        && if is_matrix { reversed < ties.edge_count() } else { says_directed }
    {
        notes.warn(
            &path,
            format!("the edges are directed, and were read as undirected; use {DIRECTED}"),
        );
    }
    Ok(ties)
}
