//! Communities: k-means on the positions and covariates, refined by a block model that also says how
//! sure each node's place is.

mod beliefs;
mod block_model;
mod levels;
mod newcomers;
mod points;
#[cfg(test)]
mod tests;

pub use levels::CountChoice;
pub use newcomers::place;

use super::kmeans::{self, Cloud, Clustering};
use crate::config::Basis;
use crate::linalg::{Matrix, Sparse};
use crate::model::Posterior;
use crate::network::Graph;
use points::Points;
use rayon::prelude::*;

/// Steps of averaging over neighbours, unless the settings say otherwise.
pub const USUAL_SMOOTHING: usize = 10;
/// A start of k-means whose sum of squares is within this factor of the best is as good an answer.
const RIVAL_INERTIA: f64 = 1.02;
/// Groups that link across are just what a block model describes, so it is estimated this many times over.
const ACROSS_ROUNDS: usize = 4;

/// A partition of the nodes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Communities {
    /// Each node's community, numbered from 0 in falling order of size.
    pub assignments: Vec<u32>,
    /// The probability that the node belongs there.
    pub confidence: Vec<f32>,
}

/// How the nodes are clustered, with nothing left to `auto`.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    pub basis: Basis,
    pub smoothing: usize,
    pub restarts: usize,
    /// Whether the block model may move nodes.
    pub refine: bool,
    /// Whether the network has structure. Without it, any partition is as good as another.
    pub structured: bool,
    /// Whether unlike nodes link.
    pub across: bool,
    pub seed: u64,
}

/// A fit made ready for clustering at any count.
pub struct Clusterer<'a> {
    graph: &'a Graph,
    points: Points,
    recipe: Recipe,
}

impl<'a> Clusterer<'a> {
    pub fn new(posterior: &Posterior, graph: &'a Graph, z: &Sparse, recipe: Recipe) -> Self {
        Self { graph, points: Points::new(posterior, graph, z, &recipe), recipe }
    }

    /// The count from 2 to `most` that suits the network best.
    pub fn choose_count(&self, most: usize) -> (usize, CountChoice) {
        levels::choose(&self.points, self.links(), most, self.recipe.across)
    }

    fn links(&self) -> Option<&Graph> {
        (self.recipe.basis != Basis::Covariates).then_some(self.graph)
    }

    /// `count` communities, or fewer if the points fall into fewer distinct groups.
    pub fn partition(&self, count: usize) -> Communities {
        let n = self.graph.node_count();
        if count == 1 {
            return Communities::one(n);
        }
        let points = self.points.for_count(count);
        let cloud = Cloud::new(&points);
        let starts = kmeans::finalists(&points, count, self.recipe.restarts, self.recipe.seed);
        let best = cloud.converge(starts[0].centres.clone());
        let agreement = agreement(&cloud, &best, &starts);
        let propagate = |start: &Clustering| {
            beliefs::propagate(self.links(), self.points.components.as_ref(), &points, start)
        };
        let likeliest = |beliefs: &Matrix| {
            (0..n).map(|i| beliefs::likeliest(beliefs.row(i))).collect::<Vec<u32>>()
        };
        let mut beliefs = propagate(&best);
        for _ in (1..ACROSS_ROUNDS).filter(|_| self.recipe.across && self.recipe.refine) {
            beliefs = propagate(&Clustering {
                assignments: likeliest(&beliefs),
                centres: best.centres.clone(),
                ..best
            });
        }
        let refined = likeliest(&beliefs);
        // The count that was asked for stands, so a refinement that empties a community is not taken.
        let takes = self.recipe.refine
            && self.recipe.structured
            && distinct(&refined) == distinct(&best.assignments);
        let assignments = if takes { refined } else { best.assignments };
        let chance = 1.0 / distinct(&assignments) as f32;
        let confidence = |i: usize| {
            let trust = if self.recipe.structured { agreement[i] } else { 0.0 };
            trust * beliefs.row(i)[assignments[i] as usize] + (1.0 - trust) * chance
        };
        Communities { confidence: (0..n).map(confidence).collect(), assignments }.by_size()
    }
}

fn distinct(assignments: &[u32]) -> usize {
    sizes(assignments).iter().filter(|&&size| size > 0).count()
}

fn sizes(assignments: &[u32]) -> Vec<usize> {
    let mut sizes = vec![0; assignments.iter().max().map_or(0, |&last| last as usize + 1)];
    assignments.iter().for_each(|&c| sizes[c as usize] += 1);
    sizes
}

/// For each node, the share of the good starts that keep it with its community. A real network is no
/// block model: it has rival partitions, of which the beliefs alone know nothing.
fn agreement(cloud: &Cloud, best: &Clustering, starts: &[Clustering]) -> Vec<f32> {
    let count = best.centres.rows();
    let agrees = |rival: &Clustering| -> Vec<bool> {
        let (theirs, _) = cloud.nearest(&rival.centres);
        let mut overlap = Matrix::zeros(count, count);
        let both = theirs.iter().zip(&best.assignments);
        both.clone().for_each(|(&a, &b)| overlap.row_mut(a as usize)[b as usize] += 1.0);
        let matched: Vec<u32> = (0..count).map(|c| beliefs::likeliest(overlap.row(c))).collect();
        both.map(|(&a, &b)| matched[a as usize] == b).collect()
    };
    let rivals =
        starts[1..].par_iter().filter(|rival| rival.inertia <= RIVAL_INERTIA * starts[0].inertia);
    let votes: Vec<Vec<bool>> = rivals.map(agrees).collect();
    let share = |i: usize| {
        (1 + votes.iter().filter(|votes| votes[i]).count()) as f32 / (1 + votes.len()) as f32
    };
    (0..best.assignments.len()).map(share).collect()
}

impl Communities {
    pub(crate) fn one(nodes: usize) -> Self {
        Self { assignments: vec![0; nodes], confidence: vec![1.0; nodes] }
    }

    /// Numbered in falling order of size.
    fn by_size(mut self) -> Self {
        let sizes = self.sizes();
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        order.sort_by_key(|&c| std::cmp::Reverse(sizes[c]));
        let mut numbers = vec![0; sizes.len()];
        order.iter().zip(0..).for_each(|(&c, number)| numbers[c] = number);
        self.assignments.iter_mut().for_each(|c| *c = numbers[*c as usize]);
        self
    }

    /// The size of each community.
    pub fn sizes(&self) -> Vec<usize> {
        sizes(&self.assignments)
    }
}
