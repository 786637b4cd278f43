//! A network as the model sees it: a list of relations over shared nodes.
//!
//! Each layer is a relation over all its pairs, of which the edges are the ones. Its weights are one
//! more, over the edges alone.

use super::layer::Layer;
use super::{Graph, Lists, Sides, Ties};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Marks a listed partner as no edge.
pub const NON_EDGE: u32 = 1 << 31;

/// How a pair's value follows from its linear predictor, eta.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Likelihood {
    /// An edge has the log odds eta.
    Bernoulli,
    /// The standardised log weight is normal about eta.
    Normal,
}

/// A relation as seen from one end of its pairs.
#[derive(Clone)]
pub struct Half {
    /// Each node's edges, and with [`NON_EDGE`] its unobserved pairs, in order of the other node.
    pub lists: Arc<Lists>,
    /// A value for each entry, under the normal likelihood.
    pub values: Arc<Vec<f32>>,
}

pub struct Relation {
    pub likelihood: Likelihood,
    /// From the sources and, if the network is directed, from the targets.
    pub halves: Vec<Half>,
    pub edges: usize,
    pub power: f32,
    /// Where its intercept starts.
    pub baseline: f32,
}

/// The mean and the standard deviation of a layer's log weights.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WeightScale {
    pub centre: f64,
    pub sd: f64,
}

impl WeightScale {
    /// One for each layer, if there are weights. Friends and foes share theirs.
    pub fn of_layers(ties: &Ties) -> Vec<Self> {
        let kinds =
            ties.layers.chunks(1 + usize::from(ties.is_signed())).filter(|_| ties.is_weighted());
        kinds.flat_map(|layers| vec![Self::of(layers); layers.len()]).collect()
    }

    fn of(layers: &[Layer]) -> Self {
        let logs = || {
            layers
                .iter()
                .flat_map(|layer| layer.weights.iter())
                .map(|&weight| f64::from(weight).ln())
        };
        let count = logs().count().max(1) as f64;
        let centre = logs().sum::<f64>() / count;
        // Equal weights keep a scale just over their rounding.
        Self {
            centre,
            sd: (logs().map(|log| (log - centre).powi(2)).sum::<f64>() / count).sqrt().max(1e-4),
        }
    }

    pub fn standardised(self, weight: f32) -> f32 {
        ((f64::from(weight).ln() - self.centre) / self.sd) as f32
    }
}

pub struct Relations {
    /// The links of each layer, and then the weights of each.
    pub list: Vec<Relation>,
    pub layers: usize,
    pub sides: Option<Arc<Sides>>,
    pub weight_scales: Vec<WeightScale>,
    /// The graph whose edges the paper's samplers take.
    pub graph: Graph,
}

/// A layer's lists with its unobserved pairs among them.
fn with_gaps(ties: &Ties, layer: usize, half: usize) -> Arc<Lists> {
    let own = &ties.layers[layer];
    if ties.unobserved.is_empty() {
        return own.lists(half).clone();
    }
    let lists = own.lists(half);
    let mut items: Vec<(u32, u32)> = (0..ties.node_count())
        .flat_map(|i| lists.of(i).iter().map(move |&j| (i as u32, j)))
        .collect();
    for &(i, j) in ties.unobserved.iter().filter(|&&(i, j)| !own.has_edge(i, j)) {
        let ends = [(i, j | NON_EDGE), (j, i | NON_EDGE)];
        items.extend(if ties.is_directed() { &ends[half..=half] } else { &ends });
    }
    items.sort_unstable_by_key(|&(node, other)| (node, other & !NON_EDGE));
    Arc::new(Lists::group(ties.node_count(), items.into_iter()))
}

impl Relations {
    pub fn new(ties: &Ties) -> Self {
        Self::on_scales(ties, WeightScale::of_layers(ties), &ties.powers())
    }

    /// With the weights' scales and the layers' powers of another network of the same kind.
    pub fn on_scales(ties: &Ties, weight_scales: Vec<WeightScale>, powers: &[f32]) -> Self {
        let halves = 0..1 + usize::from(ties.is_directed());

        let links = (0..ties.layers.len()).map(|at| Relation {
            likelihood: Likelihood::Bernoulli,
            halves: halves
                .clone()
                .map(|half| Half { lists: with_gaps(ties, at, half), values: Arc::default() })
                .collect(),
            edges: ties.layers[at].edge_count(),
            power: powers[at],
            baseline: ties.log_odds(at) as f32,
        });

        let weights =
            ties.layers.iter().zip(&weight_scales).zip(powers).map(|((layer, scale), &power)| {
                let values: Vec<f32> =
                    layer.weights.iter().map(|&weight| scale.standardised(weight)).collect();
                let half = |half| Half {
                    lists: layer.lists(half).clone(),
                    values: Arc::new(layer.beside_lists(half, &values)),
                };
                let halves = halves.clone().map(half).collect();
                Relation {
                    likelihood: Likelihood::Normal,
                    halves,
                    edges: values.len(),
                    power,
                    baseline: 0.0,
                }
            });
        Self {
            list: links.chain(weights).collect(),
            layers: ties.layers.len(),
            sides: ties.sides.clone(),
            weight_scales,
            graph: ties.graph().clone(),
        }
    }

    pub fn is_directed(&self) -> bool {
        self.list[0].halves.len() == 2
    }

    /// The edges that count, for the patience of a fit.
    pub fn effective_edges(&self) -> f64 {
        self.list[..self.layers]
            .iter()
            .map(|relation| relation.edges as f64 * f64::from(relation.power))
            .sum()
    }
}
