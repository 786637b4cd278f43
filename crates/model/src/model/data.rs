//! What each relation observed, as lists of each node's partners.

use super::likelihood::{Frequencies, reciprocal};
use super::{Likelihood, Relation, Role};
use crate::network::{Graph, Lists, NON_EDGE, Pair, Sides, Ties};
use std::sync::Arc;

/// A relation as seen from one end of its pairs.
#[derive(Clone)]
pub struct Half {
    /// Each node's edges, and with [`NON_EDGE`] its unobserved pairs, in order of the other node. With `mutual`, it
    /// has each pair of which either arc is one of those, unmarked.
    pub lists: Arc<Lists>,
    /// A value for each entry, unless each edge is a one. With `mutual` it is the code of both arcs.
    pub values: Arc<Vec<f32>>,
}

pub struct Observed {
    pub relation: Relation,
    /// From the sources and, if the network is directed, from the targets.
    pub halves: Vec<Half>,
    pub frequencies: Frequencies,
}

/// A network, ready for its relations' likelihoods.
pub struct Data {
    pub relations: Vec<Observed>,
    pub sides: Option<Arc<Sides>>,
    /// The graph whose edges the paper's samplers take.
    pub graph: Graph,
}

/// A layer's lists with its unobserved pairs among them.
fn with_gaps(ties: &Ties, layer: usize, half: usize) -> Arc<Lists> {
    let own = &ties.layers[layer];
    if ties.unobserved.is_empty() {
        return own.lists(half).clone();
    }
    let mut items: Vec<(u32, u32)> = own.lists(half).items().collect();
    for &(i, j) in ties.unobserved.iter().filter(|&&(i, j)| !own.has_edge(i, j)) {
        let ends = [(i, j | NON_EDGE), (j, i | NON_EDGE)];
        items.extend(if ties.is_directed() { &ends[half..=half] } else { &ends });
    }
    items.sort_unstable_by_key(|&(node, other)| (node, other & !NON_EDGE));
    Arc::new(Lists::group(ties.node_count(), items.into_iter()))
}

impl Half {
    fn new(ties: &Ties, relation: &Relation, half: usize) -> Self {
        if relation.likelihood == Likelihood::Reciprocal {
            return Self::of_dyads(ties, relation.layer, half);
        }
        let layer = &ties.layers[relation.layer];
        let lists = match relation.likelihood.has_zeros() {
            true => with_gaps(ties, relation.layer, half),
            false => layer.lists(half).clone(),
        };
        if relation.likelihood.is_binary() {
            return Self { lists, values: Arc::default() };
        }
        let mut weights = layer.beside_lists(half, &layer.weights).into_iter();
        let value = |entry: &u32| {
            let weight = (entry & NON_EDGE == 0).then(|| weights.next()).flatten();
            weight.map_or(0.0, |weight| relation.value_of_edge(weight))
        };
        Self { values: Arc::new(lists.entries.iter().map(value).collect()), lists }
    }

    fn of_dyads(ties: &Ties, layer: usize, half: usize) -> Self {
        let arcs = ties.layers[layer].edges().chain(ties.unobserved.iter().copied());
        let lists = Graph::from_pairs(ties.node_count(), arcs.collect()).lists().clone();
        let code = |(node, other): (u32, u32)| {
            let ends = [node, other];
            let own = Pair { layer: layer as u32, source: ends[half], target: ends[1 - half] };
            reciprocal::code([ties.state(own), ties.state(own.reversed())])
        };
        Self { values: Arc::new(lists.items().map(code).collect()), lists }
    }
}

impl Data {
    /// The relations may be those of another network of the same kind.
    pub fn new(ties: &Ties, relations: &[Relation]) -> Self {
        let observed = |&relation: &Relation| Observed {
            relation,
            halves: (0..ties.halves()).map(|half| Half::new(ties, &relation, half)).collect(),
            frequencies: relation.frequencies(ties),
        };
        Self {
            relations: relations.iter().map(observed).collect(),
            sides: ties.sides.clone(),
            graph: ties.graph().clone(),
        }
    }

    pub fn is_directed(&self) -> bool {
        self.relations[0].halves.len() == 2
    }

    /// One for each layer.
    pub fn of_ties(&self) -> impl Iterator<Item = &Observed> {
        self.relations.iter().filter(|observed| observed.relation.role == Role::Ties)
    }

    /// The edges that count, for the patience of a fit.
    pub fn effective_edges(&self) -> f64 {
        self.of_ties().map(|own| own.frequencies.edges * f64::from(own.relation.power)).sum()
    }
}
