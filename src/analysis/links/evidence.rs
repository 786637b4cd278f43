//! What the model and the graph around it say of a pair: the features of the link correction.

use crate::linalg::{Matrix, Sparse, dot};
use crate::model::{Logit, Posterior};
use crate::network::Graph;
use rayon::prelude::*;
use std::sync::OnceLock;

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
pub const FEATURES: usize = 10;
pub type Features = [f32; FEATURES];

/// The most cells of averaged covariates that are held dense.
const MOST_DENSE_CELLS: usize = 1 << 24;

pub struct Evidence<'a> {
    pub posterior: &'a Posterior,
    pub graph: &'a Graph,
    pub z: &'a Sparse,
    /// The mean of `shared_covariance` over all pairs, if that is used.
    usual_covariance: Option<f32>,
    surroundings: OnceLock<Surroundings>,
}

/// What the features need beyond the model. A fit without a correction never makes it.
pub struct Surroundings {
    smoother: Sparse,
    pub directions: Matrix,
    pub log_degrees: Vec<f32>,
    averaged: Averaged,
}

/// The covariates averaged over one step of neighbours, as unit rows.
enum Averaged {
    Dense(Matrix),
    /// Only one over each row's length: the rows are worked out when they are needed.
    Lengths(Vec<f32>),
}

/// A dense vector that is cleared in the time it took to fill.
pub struct Scatter {
    pub values: Vec<f32>,
    pub touched: Vec<u32>,
}

impl Scatter {
    fn new(len: usize) -> Self {
        Self { values: vec![0.0; len], touched: Vec::new() }
    }

    fn clear(&mut self) {
        self.touched.drain(..).for_each(|k| self.values[k as usize] = 0.0);
    }

    #[inline]
    fn add(&mut self, place: u32, value: f32) {
        let slot = &mut self.values[place as usize];
        if *slot == 0.0 {
            self.touched.push(place);
        }
        *slot += value;
    }

    /// Becomes the sum of the rows of `matrix` with these weights.
    fn set(&mut self, matrix: &Sparse, weights: impl Iterator<Item = (usize, f32)>) {
        self.clear();
        for (row, weight) in weights {
            matrix.row(row).for_each(|(k, x)| self.add(k as u32, weight * x));
        }
    }

    fn dot(&self, matrix: &Sparse, row: usize) -> f32 {
        matrix.row(row).map(|(k, x)| x * self.values[k]).sum()
    }
}

impl Averaged {
    fn new(smoother: &Sparse, z: &Sparse) -> Self {
        let n = z.rows();
        // A dense product takes about an eighth of the time of a sparse one, entry for entry.
        let sparse_cost = 8 * (smoother.nnz() * z.nnz() / n / n);
        if n * z.cols() <= MOST_DENSE_CELLS && z.cols() <= sparse_cost {
            let mut dense = Matrix::zeros(n, z.cols());
            dense.update_rows(|i, row| {
                smoother
                    .row(i)
                    .for_each(|(j, weight)| z.row(j).for_each(|(k, x)| row[k] += weight * x));
            });
            return Self::Dense(dense.unit_rows());
        }
        let inverse_length = |row: &mut Scatter, i: usize| {
            row.set(z, smoother.row(i));
            // Taking each value as it is read counts a column that was touched twice only once.
            let square: f32 = row
                .touched
                .iter()
                .map(|&k| std::mem::take(&mut row.values[k as usize]).powi(2))
                .sum();
            if square > 0.0 { square.powf(-0.5) } else { 0.0 }
        };
        Self::Lengths(
            (0..n).into_par_iter().map_init(|| Scatter::new(z.cols()), inverse_length).collect(),
        )
    }
}

impl<'a> Evidence<'a> {
    /// `z` has no columns if the fit used no covariates. With `shared`, the model's logits take in the
    /// covariance that two nodes have through B.
    pub fn new(posterior: &'a Posterior, graph: &'a Graph, z: &'a Sparse, shared: bool) -> Self {
        let usual = || {
            let mut sums = vec![0.0f64; z.cols()];
            (0..z.rows()).flat_map(|i| z.row(i)).for_each(|(k, x)| sums[k] += f64::from(x));
            let term =
                |(sum, variance): (&f64, &f32)| (sum / z.rows() as f64).powi(2) as f32 * variance;
            sums.iter().zip(&posterior.coefficient_variances).map(term).sum()
        };
        Self {
            posterior,
            graph,
            z,
            usual_covariance: (shared && z.cols() > 0).then(usual),
            surroundings: OnceLock::new(),
        }
    }

    /// It is made on first use, which must not be inside a parallel loop.
    pub fn surroundings(&self) -> &Surroundings {
        self.surroundings.get_or_init(|| {
            let smoother = self.graph.smoother();
            Surroundings {
                directions: smoother.times(&smoother.times(&self.posterior.positions)).unit_rows(),
                log_degrees: (0..self.z.rows())
                    .map(|i| (self.graph.degree(i) as f32).ln_1p())
                    .collect(),
                averaged: Averaged::new(&smoother, self.z),
                smoother,
            }
        })
    }

    /// The model's logit. Nodes that share a covariate share the doubt of its coefficients, which adds
    /// d sum_k z_ik z_jk var(b_k) to the mean of x_i . x_j. Training takes the nodes as independent,
    /// so the intercept holds that term's usual value.
    fn logit_given(&self, i: usize, j: usize, shared_covariance: impl FnOnce() -> f32) -> Logit {
        let mut logit = self.posterior.logit(i, j);
        if let Some(usual) = self.usual_covariance {
            logit.mean += self.posterior.dim() as f32 * (shared_covariance() - usual);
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

    /// `each` of the features of each pair, which do not depend on the order of its ends.
    pub fn map_features<T: Send>(
        &self,
        pairs: &[(u32, u32)],
        each: impl Fn(&Features) -> T + Sync,
    ) -> Vec<T> {
        let mut order: Vec<(u32, u32, usize)> =
            pairs.iter().enumerate().map(|(at, &(i, j))| (i.min(j), i.max(j), at)).collect();
        order.par_sort_unstable();
        let mut found = self.with_sources(&order, true, |source, _, &(i, j, at)| {
            source.move_to(i as usize);
            (at, each(&source.features(j as usize)))
        });
        found.par_sort_unstable_by_key(|entry| entry.0);
        found.into_iter().map(|entry| entry.1).collect()
    }
}

/// One node's side of the features, spread out so that many partners can be looked up against it.
pub struct Source<'a> {
    evidence: &'a Evidence<'a>,
    surroundings: Option<&'a Surroundings>,
    node: usize,
    /// The node's covariates, and those times their coefficients' variances.
    own: Vec<[f32; 2]>,
    averaged: Scatter,
    /// z_k . averaged, for the nodes k asked for so far.
    products: Scatter,
    two_steps: Scatter,
    /// The resource allocation index of each node two steps away.
    pub common: Scatter,
}

impl<'a> Source<'a> {
    fn new(evidence: &'a Evidence<'a>, surroundings: Option<&'a Surroundings>) -> Self {
        let n = if surroundings.is_some() { evidence.z.rows() } else { 0 };
        Self {
            evidence,
            surroundings,
            node: usize::MAX,
            own: vec![[0.0; 2]; evidence.z.cols()],
            averaged: Scatter::new(evidence.z.cols()),
            products: Scatter::new(n),
            two_steps: Scatter::new(n),
            common: Scatter::new(n),
        }
    }

    pub fn move_to(&mut self, i: usize) {
        let Evidence { posterior, graph, z, .. } = *self.evidence;
        let before = std::mem::replace(&mut self.node, i);
        if before == i {
            return;
        }
        if before != usize::MAX {
            z.row(before).for_each(|(k, _)| self.own[k] = [0.0; 2]);
        }
        z.row(i).for_each(|(k, x)| self.own[k] = [x, x * posterior.coefficient_variances[k]]);
        let Some(Surroundings { smoother, averaged, .. }) = self.surroundings else { return };
        if matches!(averaged, Averaged::Lengths(_)) {
            self.averaged.set(z, smoother.row(i));
            self.products.clear();
        }
        self.two_steps.set(smoother, smoother.row(i));
        self.common.clear();
        for &k in graph.neighbours(i) {
            let share = 1.0 / graph.degree(k as usize) as f32;
            graph.neighbours(k as usize).iter().for_each(|&j| self.common.add(j, share));
        }
    }

    /// The model's logit for the partner j, and the product of their covariates.
    pub fn logit(&self, j: usize) -> (Logit, f32) {
        let add = |sums: [f32; 2], (k, x): (usize, f32)| {
            [sums[0] + x * self.own[k][0], sums[1] + x * self.own[k][1]]
        };
        let [product, covariance] = self.evidence.z.row(j).fold([0.0; 2], add);
        (self.evidence.logit_given(self.node, j, || covariance), product)
    }

    pub fn features(&mut self, j: usize) -> Features {
        let (logit, product) = self.logit(j);
        let mut features = [0.0; FEATURES];
        features[MODEL] = logit.log_mean_odds();
        features[COVARIATES] = product;
        features[CONSTANT] = 1.0;
        let Some(Surroundings { smoother, directions, log_degrees, averaged }) = self.surroundings
        else {
            return features;
        };
        let degrees = [log_degrees[self.node], log_degrees[j]];
        features[DIRECTION] = dot(directions.row(self.node), directions.row(j));
        features[WALKS] = self.two_steps.dot(smoother, j).sqrt().sqrt();
        features[DEGREE_SUM] = degrees[0] + degrees[1];
        features[GREATER_DEGREE] = degrees[0].max(degrees[1]);
        features[ISOLATED] = f32::from(degrees[0] == 0.0) + f32::from(degrees[1] == 0.0);
        features[COMMON_NEIGHBOURS] = self.common.values[j].sqrt();
        if let Averaged::Dense(rows) = averaged {
            features[AVERAGED_COVARIATES] = dot(rows.row(self.node), rows.row(j));
        }
        if let Averaged::Lengths(inverse_lengths) = averaged {
            let mut sum = 0.0;
            for (k, weight) in smoother.row(j) {
                if self.products.values[k] == 0.0 {
                    self.products
                        .add(k as u32, self.averaged.dot(self.evidence.z, k) + f32::MIN_POSITIVE);
                }
                sum += weight * self.products.values[k];
            }
            features[AVERAGED_COVARIATES] = sum * inverse_lengths[self.node] * inverse_lengths[j];
        }
        features
    }
}
