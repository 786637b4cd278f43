//! All the ties of a network, whatever its kind: directed, weighted, two-mode, layered or partly unobserved.

use super::layer::Layer;
use super::values::{self, fault_of_value};
use super::{Graph, Lists, MOST_NODES_OR_EDGES, Sides};
use crate::config::LikelihoodChoice;
use crate::error::{Error, Result};
use rayon::slice::ParallelSliceMut;
use std::sync::Arc;

/// A layer counts for at most this many edges a node, unless every layer is denser.
const MOST_EDGES_A_NODE: usize = 5;

/// Two nodes and a layer, each by its index. The order of the nodes matters only in a directed network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair {
    /// The layer: 0 in a network of one.
    pub layer: u32,
    /// The first node.
    pub source: u32,
    /// The second.
    pub target: u32,
}

impl Pair {
    /// The same pair, from its other end.
    pub fn reversed(self) -> Self {
        Self { source: self.target, target: self.source, ..self }
    }
}

impl From<(u32, u32)> for Pair {
    fn from((source, target): (u32, u32)) -> Self {
        Self { layer: 0, source, target }
    }
}

/// What kind of network some edges make. The default is the paper's: undirected, unweighted, of one
/// mode and one layer, and fully observed.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Kind {
    /// Whether an edge from i to j is another than that from j to i.
    pub directed: bool,
    /// Whether the edges' weights are modelled.
    pub weighted: bool,
    /// The names of the layers, if there are any.
    pub layers: Vec<String>,
    /// The sides of a two-mode network.
    pub sides: Option<Sides>,
    /// Pairs that are neither edges nor non-edges, in any layer that has no edge for them.
    pub unobserved: Vec<(u32, u32)>,
    /// Whether the layers come in twos: of friends, and then of foes. A foe's weight is its size.
    pub signed: bool,
    /// What the weights are. Under `Normal` they are any numbers, and a pair without an edge is unobserved.
    pub likelihood: LikelihoodChoice,
    /// Under `Ordinal`, the ratings from the lowest, which is that of a pair without an edge. An edge's weight is
    /// its rating's place here, from 1.
    pub ratings: Vec<String>,
}

/// The edges of a network, with its kind. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Ties {
    directed: bool,
    weighted: bool,
    signed: bool,
    pub(super) likelihood: LikelihoodChoice,
    pub(super) ratings: Arc<Vec<String>>,
    #[doc(hidden)]
    pub layers: Vec<Layer>,
    #[doc(hidden)]
    pub sides: Option<Arc<Sides>>,
    /// Ascending, and without directions the lesser end first.
    #[doc(hidden)]
    pub unobserved: Arc<Vec<(u32, u32)>>,
    graph: Graph,
}

impl From<Graph> for Ties {
    fn from(graph: Graph) -> Self {
        let layers = vec![Layer::plain(graph.clone())];
        Self {
            directed: false,
            weighted: false,
            signed: false,
            likelihood: LikelihoodChoice::Lognormal,
            ratings: Arc::default(),
            layers,
            sides: None,
            unobserved: Arc::default(),
            graph,
        }
    }
}

pub(super) fn oriented((i, j): (u32, u32), directed: bool) -> (u32, u32) {
    if directed { (i, j) } else { (i.min(j), i.max(j)) }
}

impl Ties {
    /// Builds the ties of nodes `0..nodes` from pairs and their weights. Self-loops are left out, and
    /// repeated pairs are one edge with the sum of their weights. Ratings and real values do not add up, and must agree.
    ///
    /// ```
    /// # use calsm_model as calsm;
    /// use calsm::{Kind, Ties};
    ///
    /// let mut kind = Kind::default();
    /// (kind.directed, kind.weighted) = (true, true);
    /// let ties = Ties::new(3, vec![((0, 1).into(), 2.5), ((1, 0).into(), 1.0)], kind)?;
    /// assert_eq!((ties.edge_count(), ties.graph().edge_count()), (2, 1));
    /// # Ok::<(), calsm::Error>(())
    /// ```
    pub fn new(nodes: usize, mut edges: Vec<(Pair, f32)>, kind: Kind) -> Result<Self> {
        values::check_kind(&kind)?;
        let Kind {
            directed,
            weighted,
            mut layers,
            sides,
            mut unobserved,
            signed,
            likelihood,
            ratings,
        } = kind;
        let weighted = weighted || likelihood != LikelihoodChoice::Lognormal;
        if signed && (layers.is_empty() || layers.len() % 2 == 1) {
            return Err(Error::invalid(
                "a signed network needs two layers for each kind of tie: name one of friends, and then one of foes",
            ));
        }
        if nodes.max(edges.len()) > MOST_NODES_OR_EDGES
            || sides.as_ref().is_some_and(|sides| sides.is_second().len() != nodes)
        {
            return Err(Error::invalid(format!(
                "a network holds at most {MOST_NODES_OR_EDGES} nodes and as many edges, and one side for each node"
            )));
        }
        layers.resize(layers.len().max(1), String::new());
        let is_within_side = |i: u32, j: u32| {
            sides.as_ref().is_some_and(|sides| sides.of(i as usize) == sides.of(j as usize))
        };
        let gaps = unobserved.iter().map(|&pair| (Pair::from(pair), 1.0, false));
        for (Pair { layer, source, target }, weight, is_edge) in
            edges.iter().map(|edge| (edge.0, edge.1, true)).chain(gaps)
        {
            let fault = match () {
                () if source.max(target) as usize >= nodes => {
                    format!("lies outside the {nodes} nodes, which count from 0")
                }
                () if layer as usize >= layers.len() => {
                    format!("is in layer {layer}, which has no name")
                }
                () if is_edge && is_within_side(source, target) => {
                    "lies within one side of a two-mode network".to_owned()
                }
                () => match fault_of_value(likelihood, ratings.len(), weight)
                    .filter(|_| weighted && is_edge)
                {
                    Some(fault) => format!("has the weight {weight}, which {fault}"),
                    None => continue,
                },
            };
            return Err(Error::invalid(format!("the pair ({source}, {target}) {fault}")));
        }
        edges.retain(|(pair, _)| pair.source != pair.target);
        for (pair, _) in &mut edges {
            (pair.source, pair.target) = oriented((pair.source, pair.target), directed);
        }
        edges.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        if let Some(Pair { source, target, .. }) = values::merge_repeats(&mut edges, likelihood) {
            return Err(Error::invalid(format!(
                "the pair ({source}, {target}) has two different values, which cannot be added; give it one"
            )));
        }
        let layer = |(name, number): (String, u32)| {
            let own = &edges[edges.partition_point(|edge| edge.0.layer < number)
                ..edges.partition_point(|edge| edge.0.layer <= number)];
            let pairs: Vec<_> = own.iter().map(|(pair, _)| (pair.source, pair.target)).collect();
            Layer::new(
                name,
                nodes,
                &pairs,
                own.iter().filter(|_| weighted).map(|edge| edge.1).collect(),
                directed,
            )
        };
        let layers: Vec<Layer> = layers.into_iter().zip(0..).map(layer).collect();
        unobserved.retain(|&(i, j)| {
            i != j && !is_within_side(i, j) && !layers.iter().all(|layer| layer.has_edge(i, j))
        });
        unobserved.iter_mut().for_each(|pair| *pair = oriented(*pair, directed));
        unobserved.par_sort_unstable();
        unobserved.dedup();
        let graph = union(&layers, signed);
        Ok(Self {
            directed,
            weighted,
            signed,
            likelihood,
            ratings: Arc::new(ratings),
            layers,
            sides: sides.map(Arc::new),
            unobserved: Arc::new(unobserved),
            graph,
        })
    }

    /// The same kind of network with other edges.
    #[doc(hidden)]
    pub fn with_layers(&self, layers: Vec<Layer>) -> Self {
        let graph = union(&layers, self.signed);
        Self { layers, graph, ..self.clone() }
    }

    /// What [`Ties::new`] needs to build these again.
    pub fn kind(&self) -> Kind {
        Kind {
            directed: self.directed,
            weighted: self.weighted,
            layers: self.layer_names().map(str::to_owned).collect(),
            sides: self.sides().cloned(),
            unobserved: self.unobserved.to_vec(),
            signed: self.signed,
            likelihood: self.likelihood,
            ratings: self.ratings.to_vec(),
        }
    }

    /// Every pair that is tied in any way, without directions, weights or layers.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The union of some layers, without directions.
    #[doc(hidden)]
    pub fn union_of(&self, layers: &[usize]) -> Graph {
        if layers.len() == self.layers.len() {
            return self.graph.clone();
        }
        let powers = self.powers();
        flattened(
            &layers.iter().map(|&at| (&self.layers[at].graph, powers[at])).collect::<Vec<_>>(),
        )
    }

    /// Whether each kind of tie has two layers: of its friends, and then of its foes.
    pub fn is_signed(&self) -> bool {
        self.signed
    }

    /// Whether a relation is the links of foes, or their weights.
    #[doc(hidden)]
    pub fn is_of_foes(&self, relation: usize) -> bool {
        self.signed && relation % 2 == 1
    }

    /// Whether each layer's weights are all the same.
    #[doc(hidden)]
    pub fn has_equal_weights(&self) -> bool {
        self.layers
            .iter()
            .all(|layer| layer.weights.iter().all(|&weight| weight == layer.weights[0]))
    }

    /// The same ties without log-normal weights that are all equal, and so say nothing.
    #[doc(hidden)]
    pub fn without_equal_weights(&self) -> Self {
        if self.likelihood != LikelihoodChoice::Lognormal || !self.has_equal_weights() {
            return self.clone();
        }
        Self {
            weighted: false,
            layers: self.layers.iter().map(Layer::without_weights).collect(),
            ..self.clone()
        }
    }

    /// Two with directions, and else one.
    #[doc(hidden)]
    pub fn halves(&self) -> usize {
        1 + usize::from(self.directed)
    }

    /// Whether the edges have directions.
    pub fn is_directed(&self) -> bool {
        self.directed
    }

    /// Whether they have weights.
    pub fn is_weighted(&self) -> bool {
        self.weighted
    }

    /// The sides, if the network is two-mode.
    pub fn sides(&self) -> Option<&Sides> {
        self.sides.as_deref()
    }

    /// The layers' names. There are none if the network was given no layers.
    pub fn layer_names(&self) -> impl Iterator<Item = &str> {
        let is_named = self.layers.len() > 1 || !self.layers[0].name.is_empty();
        self.layers.iter().filter(move |_| is_named).map(|layer| layer.name.as_str())
    }

    /// Whether this is the paper's kind of network.
    #[doc(hidden)]
    pub fn is_plain(&self) -> bool {
        !self.directed
            && !self.weighted
            && self.layers.len() == 1
            && self.sides.is_none()
            && self.unobserved.is_empty()
    }

    /// The number of nodes.
    pub fn node_count(&self) -> usize {
        self.graph.node_count()
    }

    /// The number of edges in all the layers, each direction counting as one.
    pub fn edge_count(&self) -> usize {
        self.layers.iter().map(Layer::edge_count).sum()
    }

    /// Every edge once with its weight, or 1, in ascending order.
    pub fn edges(&self) -> impl Iterator<Item = (Pair, f32)> + '_ {
        self.layers.iter().zip(0..).flat_map(|(own, layer)| {
            let weights = own.weights.iter().copied().chain(std::iter::repeat(1.0));
            own.edges().map(move |(source, target)| Pair { layer, source, target }).zip(weights)
        })
    }

    /// Whether the pair is an edge. One that is out of range is not.
    pub fn has_edge(&self, pair: Pair) -> bool {
        let layer = self
            .layers
            .get(pair.layer as usize)
            .filter(|_| (pair.source as usize) < self.node_count());
        layer.is_some_and(|layer| layer.has_edge(pair.source, pair.target))
    }

    /// The weight of the pair's edge, or 1, if it has one.
    #[doc(hidden)]
    pub fn weight(&self, pair: Pair) -> Option<f32> {
        self.layers[pair.layer as usize].weight(pair.source, pair.target)
    }

    /// Whether the pair has an edge, if it was observed.
    #[doc(hidden)]
    pub fn state(&self, pair: Pair) -> Option<bool> {
        if self.has_edge(pair) { Some(true) } else { self.is_non_edge(pair).then_some(false) }
    }

    /// Why a pair cannot be asked about, if it cannot.
    #[doc(hidden)]
    pub fn fault_of(&self, Pair { layer, source, target }: Pair) -> Option<String> {
        let (i, j) = (source as usize, target as usize);
        let fault = match () {
            () if i == j || i.max(j) >= self.node_count() => {
                format!("is not a pair of two different nodes from 0 to {}", self.node_count() - 1)
            }
            () if layer as usize >= self.layers.len() => {
                format!("is in layer {layer}, and the last is {}", self.layers.len() - 1)
            }
            () if !self.could_link(i, j) => "lies within one side of a two-mode network".to_owned(),
            () => return None,
        };
        Some(format!("({i}, {j}) {fault}"))
    }

    /// Whether two nodes could be linked: they differ, and are not of one side.
    #[doc(hidden)]
    pub fn could_link(&self, i: usize, j: usize) -> bool {
        self.sides.as_ref().map_or(i != j, |sides| sides.of(i) != sides.of(j))
    }

    #[doc(hidden)]
    pub fn is_unobserved(&self, i: u32, j: u32) -> bool {
        self.unobserved.binary_search(&oriented((i, j), self.directed)).is_ok()
    }

    /// Whether a pair was seen to have no edge.
    #[doc(hidden)]
    pub fn is_non_edge(&self, pair: Pair) -> bool {
        self.has_zeros()
            && self.could_link(pair.source as usize, pair.target as usize)
            && !self.has_edge(pair)
            && !self.is_unobserved(pair.source, pair.target)
    }

    /// The pairs that could be linked in one layer.
    #[doc(hidden)]
    pub fn pair_count(&self) -> u64 {
        let across = |sides: &Sides| sides.members(0).len() as u64 * sides.members(1).len() as u64;
        self.sides().map_or(self.graph.pair_count(), across) * (1 + u64::from(self.directed))
    }

    #[doc(hidden)]
    pub fn non_edge_count(&self, layer: usize) -> u64 {
        if !self.has_zeros() {
            return 0;
        }
        let own = &self.layers[layer];
        let gaps = self.unobserved.iter().filter(|&&(i, j)| !own.has_edge(i, j)).count();
        self.pair_count() - (own.edge_count() + gaps) as u64
    }

    /// The log odds of an edge, kept finite on an empty or a complete layer.
    #[doc(hidden)]
    pub fn log_odds(&self, layer: usize) -> f64 {
        ((self.layers[layer].edge_count() as f64 + 0.5) / (self.non_edge_count(layer) as f64 + 0.5))
            .ln()
    }

    /// The power on each layer's likelihood, which keeps a dense layer from drowning a sparse one.
    #[doc(hidden)]
    pub fn powers(&self) -> Vec<f32> {
        powers(
            self.node_count(),
            &self.layers.iter().map(Layer::edge_count).collect::<Vec<_>>(),
            self.signed,
        )
    }
}

/// For layers with these numbers of edges, the share of each that counts. Friends and foes are one kind of tie.
fn powers(nodes: usize, edges: &[usize], signed: bool) -> Vec<f32> {
    let signs = 1 + usize::from(signed);
    let totals: Vec<usize> = edges.chunks(signs).map(|kind| kind.iter().sum()).collect();
    let budget = totals.iter().copied().min().unwrap_or(0).max(MOST_EDGES_A_NODE * nodes);
    (0..edges.len()).map(|layer| (budget as f32 / totals[layer / signs] as f32).min(1.0)).collect()
}

fn union(layers: &[Layer], signed: bool) -> Graph {
    let edges: Vec<usize> = layers.iter().map(|layer| layer.graph.edge_count()).collect();
    let powers = powers(layers[0].graph.node_count(), &edges, signed);
    flattened(&layers.iter().map(|layer| &layer.graph).zip(powers).collect::<Vec<_>>())
}

/// The union of some layers, each with its power. An edge's strength is the sum of its layers' powers.
fn flattened(layers: &[(&Graph, f32)]) -> Graph {
    let [(first, _), _, ..] = layers else { return layers[0].0.clone() };
    let n = first.node_count();
    let (mut lists, mut strengths, mut row) =
        (Lists { offsets: vec![0], entries: Vec::new() }, Vec::new(), Vec::new());
    for i in 0..n {
        row.clear();
        layers.iter().for_each(|&(layer, power)| {
            row.extend(layer.neighbours(i).iter().map(|&j| (j, power)))
        });
        row.sort_by_key(|entry| entry.0);
        for same in row.chunk_by(|a, b| a.0 == b.0) {
            lists.entries.push(same[0].0);
            strengths.push(same.iter().map(|entry| entry.1).sum());
        }
        lists.offsets.push(lists.entries.len() as u32);
    }
    Graph::with_strengths(lists, strengths)
}
