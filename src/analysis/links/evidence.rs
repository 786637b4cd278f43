//! What the model and the graph around it say of a pair: the features of the link correction.

use super::source::Source;
use crate::linalg::{Matrix, Sparse, dot};
use crate::model::{Logit, Posterior};
use crate::network::{Graph, Pair, Ties};
use rayon::prelude::*;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;

// The features' places. Stored corrections know them by these, so a new one goes at the end.
/// The model's log mean odds.
pub const MODEL: usize = 0;
/// The cosine of the positions, averaged over two steps of neighbours.
pub const DIRECTION: usize = 1;
/// The product of the covariates, and their cosine when averaged over one step.
pub const COVARIATES: usize = 2;
pub const AVERAGED_COVARIATES: usize = 3;
/// The fourth root of the weight of the walks of up to three steps.
pub const WALKS: usize = 4;
/// The sum and the greater of the log degrees, and how many ends are isolated.
pub const DEGREE_SUM: usize = 5;
pub const GREATER_DEGREE: usize = 6;
pub const ISOLATED: usize = 7;
pub const CONSTANT: usize = 8;
/// The root of the resource allocation index: common neighbours, each over its degree.
pub const COMMON_NEIGHBOURS: usize = 9;
/// The paper's kind of network has only the features so far.
pub const PLAIN_FEATURES: usize = 10;
/// The log of the source's out-degree, or of the degree on the first side; and of the target's in-degree.
pub const SOURCE_DEGREE: usize = 10;
pub const TARGET_DEGREE: usize = 11;
/// Whether the pair is linked the other way, and the share of the other layers that link it.
pub const REVERSE: usize = 12;
pub const OTHER_LAYERS: usize = 13;
/// Roots of the weights of the paths i -> k -> j, and of the walks i -> k <- l -> j.
pub const PATHS: usize = 14;
pub const SHARED_TARGETS: usize = 15;
pub const FEATURES: usize = 16;
pub type Features = [f32; FEATURES];

/// The most cells of averaged covariates that are held dense.
const MOST_DENSE_CELLS: usize = 1 << 24;
/// Past this many walks of two steps from an average node, they cost much and add nothing to the model.
const MOST_WALKS: usize = 100_000;

pub struct Evidence<'a> {
    pub posterior: &'a Posterior,
    pub ties: &'a Ties,
    pub layer: usize,
    /// That layer, without directions.
    pub graph: &'a Graph,
    pub z: &'a Sparse,
    pub counts_walks: bool,
    /// Whether so few pairs will be asked about that preparing for all would not pay.
    pub is_brief: bool,
    /// The mean of `shared_covariance` over all pairs, if that is used.
    usual_covariance: Option<f32>,
    surroundings: OnceLock<Surroundings>,
}

/// What the features need beyond the model. A fit without a correction never makes it.
pub struct Surroundings {
    pub smoother: Sparse,
    pub directions: Matrix,
    pub log_degrees: Vec<f32>,
    pub averaged: Averaged,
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
            dense.update_rows(|i, row| {
                smoother
                    .row(i)
                    .for_each(|(j, weight)| z.row(j).for_each(|(k, x)| row[k] += weight * x));
                let inverse_length = dot(row, row).max(f32::MIN_POSITIVE).powf(-0.5);
                row.iter_mut().for_each(|x| *x *= inverse_length);
            });
            return Self::Dense(dense);
        }
        Self::Lengths((0..n).map(|_| AtomicU32::new(0)).collect())
    }
}

impl<'a> Evidence<'a> {
    /// `z` has no columns if the fit used no covariates. With `shared`, the model's logits take in the
    /// covariance that two nodes have through B.
    pub fn new(
        posterior: &'a Posterior,
        ties: &'a Ties,
        layer: usize,
        z: &'a Sparse,
        shared: bool,
    ) -> Self {
        let graph = &ties.layers[layer].graph;
        let walks: usize = (0..z.rows()).map(|i| graph.degree(i).pow(2)).sum();
        let usual = || {
            let mut sums = vec![0.0f64; z.cols()];
            (0..z.rows()).flat_map(|i| z.row(i)).for_each(|(k, x)| sums[k] += f64::from(x));
            let term =
                |(sum, variance): (&f64, &f32)| (sum / z.rows() as f64).powi(2) as f32 * variance;
            sums.iter().zip(&posterior.coefficient_variances).map(term).sum()
        };
        Self {
            posterior,
            ties,
            layer,
            graph,
            z,
            is_brief: false,
            counts_walks: !shared || walks <= MOST_WALKS * z.rows(),
            usual_covariance: (shared && z.cols() > 0).then(usual),
            surroundings: OnceLock::new(),
        }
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
                directions: smoother.times(&smoother.times(&self.posterior.positions)).unit_rows(),
                log_degrees: (0..self.z.rows())
                    .map(|i| (self.graph.degree(i) as f32).ln_1p())
                    .collect(),
                averaged: Averaged::new(&smoother, self.z, self.is_brief),
                smoother,
            }
        })
    }

    /// The model's logit. Nodes that share a covariate share the doubt of its coefficients, which adds
    /// d sum_k z_ik z_jk var(b_k) to the mean of x_i . x_j. Training takes the nodes as independent,
    /// so the intercept holds that term's usual value.
    pub fn logit_given(
        &self,
        i: usize,
        j: usize,
        shared_covariance: impl FnOnce() -> f32,
    ) -> Logit {
        let mut logit = self.posterior.eta(self.layer, i, j);
        if let Some(usual) = self.usual_covariance {
            let trace = self
                .posterior
                .terms(self.layer)
                .affinity
                .map_or(self.posterior.dim() as f32, |affinity| affinity.trace());
            logit.mean += trace * (shared_covariance() - usual);
        }
        logit
    }

    pub fn logit(&self, i: usize, j: usize) -> Logit {
        self.logit_given(i, j, || {
            let mut theirs = self.z.row(j).peekable();
            let term = |(k, x): (usize, f32)| {
                while theirs.next_if(|entry| entry.0 < k).is_some() {}
                theirs
                    .next_if(|entry| entry.0 == k)
                    .map(|(_, y)| y * (x * self.posterior.coefficient_variances[k]))
            };
            self.z.row(i).filter_map(term).sum()
        })
    }

    /// Runs `work` on each item, with a source to hand. Few sources are made, since each is as long as
    /// the network. Without `all_features`, they give the model's alone.
    pub fn with_sources<I: Sync, T: Send>(
        &self,
        items: &[I],
        all_features: bool,
        work: impl Fn(&mut Source, usize, &I) -> T + Sync,
    ) -> Vec<T> {
        let surroundings = all_features.then(|| self.surroundings());
        let size = items.len().div_ceil(8 * rayon::current_num_threads()).max(1);
        let part = |(part, items): (usize, &[I])| {
            let mut source = Source::new(self, surroundings);
            (part * size..)
                .zip(items)
                .map(|(at, item)| work(&mut source, at, item))
                .collect::<Vec<T>>()
        };
        items.par_chunks(size).enumerate().flat_map_iter(part).collect()
    }

    /// `each` of the features of each pair, which depend on the order of its ends only if it is directed.
    pub fn map_features<T: Send>(
        &self,
        pairs: &[(u32, u32)],
        each: impl Fn(&Features) -> T + Sync,
    ) -> Vec<T> {
        let oriented = |(at, &(i, j)): (usize, &(u32, u32))| {
            if self.ties.is_directed() { (i, j, at) } else { (i.min(j), i.max(j), at) }
        };
        let mut order: Vec<(u32, u32, usize)> = pairs.iter().enumerate().map(oriented).collect();
        order.par_sort_unstable();
        let mut found = self.with_sources(&order, true, |source, _, &(i, j, at)| {
            source.move_to(i as usize);
            (at, each(&source.features(j as usize)))
        });
        found.par_sort_unstable_by_key(|entry| entry.0);
        found.into_iter().map(|entry| entry.1).collect()
    }
}
