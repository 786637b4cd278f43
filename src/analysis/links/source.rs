//! One node's side of the features of its pairs.

use super::evidence::*;
use crate::linalg::dot;
use crate::model::Logit;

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
            products: Scatter::new(n),
            two_steps: Scatter::new(n),
            common: Scatter::new(n),
            paths: Scatter::new(n * usize::from(evidence.ties.is_directed())),
            alike: Scatter::new(n * usize::from(evidence.ties.is_directed())),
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
        if !self.evidence.counts_walks {
            return;
        }
        self.two_steps.set(smoother, smoother.row(i));
        self.common.clear();
        for &k in graph.neighbours(i) {
            let share = 1.0 / graph.degree(k as usize) as f32;
            graph.neighbours(k as usize).iter().for_each(|&j| self.common.add(j, share));
        }
        self.paths.clear();
        self.alike.clear();
        for &k in self.evidence.arcs(0, i).iter().filter(|_| self.evidence.ties.is_directed()) {
            let [targets, sources] = [0, 1].map(|half| self.evidence.arcs(half, k as usize));
            targets.iter().for_each(|&j| self.paths.add(j, 1.0 / targets.len() as f32));
            sources.iter().for_each(|&l| self.alike.add(l, 1.0 / sources.len() as f32));
        }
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
        if self.evidence.width() > PLAIN_FEATURES {
            self.add_kind(j, &mut features);
        }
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
