//! What the model and the graph around it say of a pair: the features of the link correction.

use super::features::{FEATURES, PLAIN_FEATURES};
use crate::linalg::{Matrix, Sparse, dot};
use crate::model::{PairPosterior, Posterior, RelationView};
use crate::network::{Graph, Pair, Ties};

use foldhash::HashMap;
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, OnceLock};

/// Past this many walks of two steps from an average node, they cost much and add nothing to the model.
const MOST_WALKS: usize = 100_000;

/// Whether a graph's walks are few enough to count.
pub fn has_few_walks(graph: &Graph) -> bool {
    (0..graph.node_count()).map(|i| graph.degree(i).pow(2)).sum::<usize>()
        <= MOST_WALKS * graph.node_count()
}

/// The most cells of averaged covariates that are held dense.
const MOST_DENSE_CELLS: usize = 1 << 24;
pub struct Evidence<'a> {
    pub pairs: Arc<dyn PairPosterior + 'a>,
    pub ties: &'a Ties,
    pub layer: usize,

    /// That layer, without directions.
    pub graph: &'a Graph,
    pub z: &'a Sparse,
    pub counts_walks: bool,
    /// Whether so few pairs will be asked about that preparing for all would not pay.
    pub is_brief: bool,

    surroundings: OnceLock<Surroundings>,
}

/// What the features need beyond the model. A fit without a correction never makes it.
pub struct Surroundings {
    pub smoother: Sparse,
    pub directions: Matrix,
    pub log_degrees: Vec<f32>,
    pub averaged: Averaged,
    /// The averaged covariates of the hubs, each made on first use. A hub is a candidate of nearly every node, and
    /// would cost each its whole degree.
    pub hubs: HashMap<usize, OnceLock<Vec<f32>>>,
}

/// The nodes whose neighbours' covariates have more entries than a dense row has, as many as may be held.
fn hubs(graph: &Graph, z: &Sparse) -> HashMap<usize, OnceLock<Vec<f32>>> {
    /// With fewer neighbours a node is too cheap to be worth looking up.
    const LEAST_DEGREE: usize = 100;
    let least = LEAST_DEGREE.max(z.cols() * z.rows() / z.nnz().max(1));
    let mut hubs: Vec<usize> = (0..z.rows()).filter(|&i| graph.degree(i) >= least).collect();
    hubs.sort_by_key(|&i| std::cmp::Reverse(graph.degree(i)));
    hubs.truncate(MOST_DENSE_CELLS / z.cols().max(1));
    hubs.into_iter().map(|i| (i, OnceLock::new())).collect()
}

/// Fills a row of zeros with node i's averaged covariates, at length one.
pub fn average_into(row: &mut [f32], smoother: &Sparse, z: &Sparse, i: usize) {
    for (j, weight) in smoother.row(i) {
        z.row(j).for_each(|(k, x)| row[k] += weight * x);
    }
    let inverse_length = dot(row, row).max(f32::MIN_POSITIVE).powf(-0.5);
    row.iter_mut().for_each(|x| *x *= inverse_length);
}

/// The covariates averaged over one step of neighbours, as unit rows.
pub enum Averaged {
    Dense(Matrix),
    /// The rows are worked out when they are needed. This keeps the bits of one over each one's length,
    /// or zero until it is known.
    Lengths(Vec<AtomicU32>),
}

impl Averaged {
    fn new(smoother: &Sparse, z: &Sparse, is_brief: bool) -> Self {
        let n = z.rows();
        // A dense product takes about an eighth of the time of a sparse one, entry for entry.
        let sparse_cost = 8 * (smoother.nnz() * z.nnz() / n / n);
        if z.cols() == 0
            || (!is_brief && n * z.cols() <= MOST_DENSE_CELLS && z.cols() <= sparse_cost)
        {
            let mut dense = Matrix::zeros(n, z.cols());
            dense.update_rows(|i, row| average_into(row, smoother, z, i));
            return Self::Dense(dense);
        }
        Self::Lengths((0..n).map(|_| AtomicU32::new(0)).collect())
    }
}

impl<'a> Evidence<'a> {
    /// `z` has no columns if the fit used no covariates.
    pub fn new(
        pairs: &Arc<dyn PairPosterior + 'a>,
        ties: &'a Ties,
        layer: usize,
        z: &'a Sparse,
        counts_walks: bool,
    ) -> Self {
        let graph = &ties.layers[layer].graph;
        Self {
            pairs: pairs.clone(),
            ties,
            layer,
            graph,
            z,
            is_brief: false,
            counts_walks,
            surroundings: OnceLock::new(),
        }
    }

    /// For questions about this many nodes' pairs.
    pub fn for_sources(mut self, sources: usize) -> Self {
        /// Preparing for every node pays once about one in so many is asked about.
        const NODES_A_SOURCE: usize = 10;
        self.is_brief = NODES_A_SOURCE * sources < self.graph.node_count();
        self
    }

    pub fn posterior(&self) -> &Posterior {
        self.pairs.moments()
    }

    /// The layer's ties in the posterior.
    pub fn relation(&self) -> RelationView<'_> {
        self.posterior().relation(self.layer)
    }

    /// The features that this kind of network has. They come first.
    pub fn width(&self) -> usize {
        let is_plain =
            !self.ties.is_directed() && self.ties.layers.len() == 1 && self.ties.sides().is_none();
        if is_plain { PLAIN_FEATURES } else { FEATURES }
    }

    pub fn pair(&self, source: usize, target: usize) -> Pair {
        Pair { layer: self.layer as u32, source: source as u32, target: target as u32 }
    }

    /// A node's targets, or for `half` 1 its sources.
    pub fn arcs(&self, half: usize, node: usize) -> &'a [u32] {
        self.ties.layers[self.layer].lists(half).of(node)
    }

    /// It is made on first use, which must not be inside a parallel loop.
    pub fn surroundings(&self) -> &Surroundings {
        self.surroundings.get_or_init(|| {
            let smoother = self.graph.smoother().for_gathers();
            Surroundings {
                directions: smoother
                    .times(&smoother.times(&self.posterior().positions))
                    .unit_rows(),
                log_degrees: (0..self.z.rows())
                    .map(|i| (self.graph.degree(i) as f32).ln_1p())
                    .collect(),
                averaged: Averaged::new(&smoother, self.z, self.is_brief),
                hubs: hubs(self.graph, self.z),
                smoother,
            }
        })
    }
}
