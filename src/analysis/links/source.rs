//! One node's side of the features of its pairs.

use super::evidence::{Averaged, Evidence, Surroundings, average_into};
use super::features::*;
use super::scatter::Scatter;
use crate::analysis::index::cut_to_top;
use crate::linalg::Sparse;
use crate::linalg::dot;
use crate::linalg::simd::prefetch;
use crate::model::Logit;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU32, Ordering};

/// Few enough to stay in the cache.
const KEPT_PRODUCTS: usize = 1 << 13;

/// One node's side of the features, spread out so that many partners can be looked up against it.
pub struct Source<'a> {
    pub evidence: &'a Evidence<'a>,
    surroundings: Option<&'a Surroundings>,
    node: usize,
    /// The node's covariates, and those times their coefficients' variances.
    own: Vec<[f32; 2]>,
    averaged: Scatter,
    /// (this node, another, the product of `averaged` with its covariates), at the other's remainder. In a dense
    /// network the partners share most of their neighbours.
    products: Vec<(u32, u32, f32)>,
    /// Room for a partner's averaged covariates.
    theirs: Scatter,

    two_steps: Scatter,
    three_steps: Scatter,
    /// The resource allocation index of each node two steps away.
    pub common: Scatter,
    /// With directions: the weight of the paths to each node, and how far each shares this one's targets.
    paths: Scatter,
    alike: Scatter,
}

impl<'a> Source<'a> {
    pub fn new(evidence: &'a Evidence<'a>, surroundings: Option<&'a Surroundings>) -> Self {
        let n = if surroundings.is_some() { evidence.z.rows() } else { 0 };
        Self {
            evidence,
            surroundings,
            node: usize::MAX,
            own: vec![[0.0; 2]; evidence.z.cols()],
            averaged: Scatter::new(evidence.z.cols()),
            products: vec![(u32::MAX, 0, 0.0); KEPT_PRODUCTS],
            theirs: Scatter::new(evidence.z.cols()),

            two_steps: Scatter::new(n),
            three_steps: Scatter::new(n),
            common: Scatter::new(n),
            paths: Scatter::new(n * usize::from(evidence.ties.is_directed())),
            alike: Scatter::new(n * usize::from(evidence.ties.is_directed())),
        }
    }

    pub fn move_to(&mut self, i: usize) {
        let (Evidence { graph, z, .. }, posterior) = (self.evidence, self.evidence.posterior());
        let before = std::mem::replace(&mut self.node, i);
        if before == i {
            return;
        }
        if before != usize::MAX {
            z.row(before).for_each(|(k, _)| self.own[k] = [0.0; 2]);
        }
        z.row(i).for_each(|(k, x)| self.own[k] = [x, x * posterior.coefficient_variances[k]]);
        let Some(Surroundings { smoother, averaged, .. }) = self.surroundings else { return };
        let neighbours = smoother.row(i).map(|(k, _)| k);
        smoother.prefetch_rows(neighbours.clone());
        if matches!(averaged, Averaged::Lengths(_)) {
            z.prefetch_rows(neighbours);
            self.averaged.set(z, smoother.row(i));
        }
        if !self.evidence.counts_walks {
            return;
        }
        self.two_steps.set(smoother, smoother.row(i));
        self.common.clear();
        for &k in graph.neighbours(i) {
            self.common.share_among(graph.neighbours(k as usize));
        }
        self.paths.clear();
        self.alike.clear();
        for &k in self.evidence.arcs(0, i).iter().filter(|_| self.evidence.ties.is_directed()) {
            let [targets, sources] = [0, 1].map(|half| self.evidence.arcs(half, k as usize));
            self.paths.share_among(targets);
            self.alike.share_among(sources);
        }
    }

    /// Up to `count` nodes three steps away, to which most walks lead, each with their weight.
    pub fn further_out(&mut self, count: usize) -> Vec<(f32, u32)> {
        /// A hub shares its walks among too many nodes to single any out.
        const MOST_ONWARD: usize = 200;
        let Some(Surroundings { smoother, .. }) = self.surroundings.filter(|_| count > 0) else {
            return Vec::new();
        };
        let reached = self.two_steps.touched.iter().map(|&k| k as usize);
        smoother.prefetch_rows(reached.clone());
        let onward = reached.filter(|&k| self.evidence.graph.degree(k) <= MOST_ONWARD);
        self.three_steps.set(smoother, onward.map(|k| (k, self.two_steps.values[k])));
        let is_new = |&&j: &&u32| self.two_steps.values[j as usize] == 0.0;
        let mut found = self
            .three_steps
            .touched
            .iter()
            .filter(is_new)
            .map(|&j| (self.three_steps.values[j as usize], j))
            .collect();
        cut_to_top(&mut found, count);
        found
    }

    /// The features that only other kinds of network have.
    fn add_kind(&self, j: usize, features: &mut Features) {
        let (evidence, ties, i) = (self.evidence, self.evidence.ties, self.node);
        let log_degree =
            |half: usize, node: usize| (evidence.arcs(half, node).len() as f32).ln_1p();
        if ties.is_directed() {
            features[SOURCE_DEGREE] = log_degree(0, i);
            features[TARGET_DEGREE] = log_degree(1, j);
            features[REVERSE] = ties.has_edge(evidence.pair(j, i)).into();
            features[PATHS] = self.paths.values[j].sqrt();
            let share = |&l: &u32| {
                self.alike.values[l as usize] / evidence.arcs(0, l as usize).len() as f32
            };
            features[SHARED_TARGETS] =
                evidence.arcs(1, j).iter().map(share).sum::<f32>().abs().sqrt().sqrt();
        } else if let Some(sides) = ties.sides() {
            features[SOURCE_DEGREE] = log_degree(0, [i, j][sides.of(i)]);
        }
        let others = (0..ties.layers.len()).filter(|&layer| layer != evidence.layer);
        let linked =
            others.filter(|&layer| ties.layers[layer].has_edge(i as u32, j as u32)).count();
        features[OTHER_LAYERS] = linked as f32 / (ties.layers.len() - 1).max(1) as f32;
    }

    /// The model's logit for the partner j, and the product of their covariates.
    pub fn logit(&self, j: usize) -> (Logit, f32) {
        let add = |sums: [f32; 2], (k, x): (usize, f32)| {
            [sums[0] + x * self.own[k][0], sums[1] + x * self.own[k][1]]
        };
        let [product, covariance] = self.evidence.z.row(j).fold([0.0; 2], add);
        (self.evidence.pairs.eta_given(self.evidence.layer, self.node, j, covariance), product)
    }

    /// Asks the cache for what [`Source::cheap_features`] will read, so that many waits overlap.
    pub fn prefetch(&self, j: usize) {
        let (z, posterior) = (self.evidence.z, self.evidence.posterior());
        prefetch(posterior.positions.row(j));
        for values in
            [&posterior.position_variances, &posterior.effects, &posterior.effect_variances]
        {
            prefetch(&values[j..=j]);
        }
        z.prefetch_row(j);
        if let Some(Surroundings { smoother, directions, log_degrees, .. }) = self.surroundings {
            prefetch(directions.row(j));
            prefetch(&log_degrees[j..=j]);
            smoother.prefetch_row(j);
        }
    }

    /// Asks for what [`Source::prefetch`] itself would wait for.
    pub fn prefetch_offsets(&self, j: usize) {
        self.evidence.z.prefetch_offset(j);
        self.surroundings.inspect(|surroundings| surroundings.smoother.prefetch_offset(j));
    }

    /// Asks for what [`Source::averaged_cosine`] will read of these partners, if that is costly.
    pub fn prefetch_averaged(&self, partners: impl Iterator<Item = usize> + Clone) {
        let Some(Surroundings { smoother, averaged: Averaged::Lengths(lengths), .. }) =
            self.surroundings
        else {
            return;
        };
        partners.clone().for_each(|j| prefetch(&lengths[j..=j]));
        /// A hub's neighbours would only push each other out of the cache.
        const MOST_NEIGHBOURS: usize = 16;
        let neighbours =
            partners.flat_map(|j| smoother.row_parts(j).0.iter().take(MOST_NEIGHBOURS));
        self.evidence.z.prefetch_rows(neighbours.map(|&k| k as usize));
    }

    /// Whether the cosine of the averaged covariates costs far more than the other features.
    pub fn has_costly_feature(&self) -> bool {
        self.surroundings
            .is_some_and(|surroundings| matches!(surroundings.averaged, Averaged::Lengths(_)))
    }

    pub fn features(&mut self, j: usize) -> Features {
        self.prefetch_averaged(std::iter::once(j));
        let mut features = self.cheap_features(j);
        features[AVERAGED_COVARIATES] = self.averaged_cosine(j);
        features
    }

    /// All but that one.
    pub fn cheap_features(&self, j: usize) -> Features {
        let (logit, product) = self.logit(j);
        let mut features = [0.0; FEATURES];
        features[MODEL] = self.evidence.relation().ranking_score(logit);
        features[COVARIATES] = product;
        features[CONSTANT] = 1.0;
        let Some(Surroundings { smoother, directions, log_degrees, .. }) = self.surroundings else {
            return features;
        };
        let degrees = [log_degrees[self.node], log_degrees[j]];
        features[DIRECTION] = dot(directions.row(self.node), directions.row(j));
        features[WALKS] = self.two_steps.long_dot(smoother, j).sqrt().sqrt();
        features[DEGREE_SUM] = degrees[0] + degrees[1];
        features[GREATER_DEGREE] = degrees[0].max(degrees[1]);
        features[ISOLATED] = f32::from(degrees[0] == 0.0) + f32::from(degrees[1] == 0.0);
        features[COMMON_NEIGHBOURS] = self.common.seldom(j).sqrt();
        if self.evidence.width() > PLAIN_FEATURES {
            self.add_kind(j, &mut features);
        }
        features
    }

    pub fn averaged_cosine(&mut self, j: usize) -> f32 {
        let (z, Some(Surroundings { smoother, averaged, hubs, .. })) =
            (self.evidence.z, self.surroundings)
        else {
            return 0.0;
        };
        let inverse_lengths = match averaged {
            Averaged::Dense(rows) => return dot(rows.row(self.node), rows.row(j)),
            Averaged::Lengths(inverse_lengths) => inverse_lengths,
        };
        let mut inverse_length =
            |i: usize| inverse_length(&inverse_lengths[i], &mut self.theirs, z, smoother.row(i));
        let own = inverse_length(self.node);
        if let Some(kept) = hubs.get(&j) {
            let averaged = || {
                let mut row = vec![0.0; z.cols()];
                average_into(&mut row, smoother, z, j);
                row
            };
            return own * dot(&self.averaged.values, kept.get_or_init(averaged));
        }
        let (theirs, mut product) = (inverse_length(j), 0.0);
        for (k, weight) in smoother.row(j) {
            let (ends, kept) =
                ((self.node as u32, k as u32), &mut self.products[k % KEPT_PRODUCTS]);
            if (kept.0, kept.1) != ends {
                *kept = (ends.0, ends.1, self.averaged.dot(z, k));
            }
            product += weight * kept.2;
        }

        product * own * theirs
    }
}

/// One over the length of the sum of z's rows with these weights. Threads that race to keep it agree.
fn inverse_length(
    kept: &AtomicU32,
    sum: &mut Scatter,
    z: &Sparse,
    weights: impl Iterator<Item = (usize, f32)>,
) -> f32 {
    if let bits @ 1.. = kept.load(Ordering::Relaxed) {
        return f32::from_bits(bits);
    }
    let square = sum.squared_length_of(z, weights);
    let inverse = if square > 0.0 { square.powf(-0.5) } else { 0.0 };
    kept.store(inverse.to_bits(), Ordering::Relaxed);
    inverse
}

impl Evidence<'_> {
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
