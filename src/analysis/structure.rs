//! Whether a graph has any community structure, by the Bethe Hessian.
//!
//! H = (r² - 1) I - r A + D has one negative eigenvalue for each group that can be detected, where
//! r² is the mean excess degree (Saade, Krzakala and Zdeborová, 2014). A random graph has one,
//! whatever its degrees. With W = D + (r² - 1) I, those are the eigenvalues over 1 of
//! r W^-1/2 A W^-1/2, which is the operator used here.

use crate::linalg::{dot, eigen};
use crate::network::{Graph, Sides};
use crate::random::{Purpose, normal, stream};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Steps that find the leading eigenvector, which every graph has and which says nothing.
const POWER_STEPS: usize = 24;
/// Enough Lanczos steps to see an eigenvalue half a percent clear of the rest.
const LANCZOS_STEPS: usize = 80;
/// Steps after which the search ends, if it has found structure.
const FEWEST_STEPS: usize = 16;
/// Just past 1, so that rounding finds no groups in a ring or a matching.
const THRESHOLD: f64 = 1.001;
/// r² is at most this many times the true branching. The margin is for a small random graph's fluctuations.
const BRANCHING_MARGIN: f64 = 1.15;
/// Past this many nodes the mean excess degree is taken as it is.
const MOST_WALKED_NODES: usize = 10_000;
/// Twigs and hubs give any sparse graph negative eigenvalues, so these must reach this share of the positive.
const ACROSS_SHARE: f64 = 0.9;

/// The operator's extreme eigenvalues, once the leading one is set aside.
#[derive(Clone, Copy, Debug)]
pub struct Structure {
    /// The greatest. It is over 1 if there are groups that link within themselves.
    pub within: f64,
    /// Less the least. It is over 1 if there are groups that link across, and in any two-mode network.
    pub across: f64,
    /// The greatest that a random graph would have.
    bar: f64,
}

/// The Bethe Hessian takes an edge's variance to be p, and on a dense graph it is only p (1 - p). There
/// the bar comes down to the edge of the spectrum, with room for its Tracy-Widom fluctuation.
fn bar(graph: &Graph, sides: Option<&Sides>) -> f64 {
    let pairs = sides.map_or(graph.pair_count() as f64, |sides| {
        sides.members(0).len() as f64 * sides.members(1).len() as f64
    });
    let sparsity = 1.0 - graph.edge_count() as f64 / pairs.max(1.0);
    let fluctuation = 2.0 * (graph.node_count() as f64).powf(-2.0 / 3.0);
    (sparsity.sqrt() * (1.0 + fluctuation)).clamp(0.01, THRESHOLD)
}

/// How fast the walks that never step straight back multiply. The mean excess degree estimates this, but
/// far too high in a small graph whose hubs do not link to each other, where it would hide plain groups.
fn branching(graph: &Graph) -> f64 {
    let n = graph.node_count();
    if n > MOST_WALKED_NODES {
        return f64::INFINITY;
    }
    let sum_around = |walks: &[f64], i: usize| {
        graph.neighbours(i).iter().map(|&j| walks[j as usize]).sum::<f64>()
    };
    // The walks of one and of two steps from each node, and then of ever more.
    let mut shorter: Vec<f64> = (0..n).map(|i| graph.degree(i) as f64).collect();
    let mut longer: Vec<f64> = (0..n).map(|i| sum_around(&shorter, i) - shorter[i]).collect();
    let mut totals = Vec::new();
    for _ in 0..POWER_STEPS {
        let next = (0..n)
            .map(|i| sum_around(&longer, i) - (graph.degree(i) as f64 - 1.0) * shorter[i])
            .collect();
        shorter = std::mem::replace(&mut longer, next);
        totals.push(longer.iter().sum::<f64>());
    }
    // Over an even number of steps, since a bipartite graph's walks grow by turns.
    (totals[POWER_STEPS - 1] / totals[POWER_STEPS - 3].max(1.0)).max(0.0).sqrt()
}

struct Operator<'a> {
    graph: &'a Graph,
    /// The diagonal of (W / r)^-1/2.
    scales: Vec<f32>,
}

impl Operator<'_> {
    fn times(&self, vector: &[f32]) -> Vec<f32> {
        let scaled: Vec<f32> =
            vector.iter().zip(&self.scales).map(|(x, scale)| x * scale).collect();
        let sum =
            |i: usize| self.graph.neighbours(i).iter().map(|&j| scaled[j as usize]).sum::<f32>();
        let nodes = (0..vector.len()).into_par_iter().with_min_len(4096);
        nodes.map(|i| self.scales[i] * sum(i)).collect()
    }
}

/// Scales a vector to length one, and returns the length that it had.
fn normalise(vector: &mut [f32]) -> f32 {
    let length = dot(vector, vector).sqrt();
    vector.iter_mut().for_each(|x| *x /= length.max(f32::MIN_POSITIVE));
    length
}

/// Takes out the part along a unit vector, and returns its size.
fn project_out(vector: &mut [f32], unit: &[f32]) -> f32 {
    let along = dot(vector, unit);
    vector.iter_mut().zip(unit).for_each(|(x, unit)| *x -= along * unit);
    along
}

impl Structure {
    /// It takes no seed, so its verdict is the graph's alone.
    pub fn of(graph: &Graph, sides: Option<&Sides>) -> Self {
        let degrees: Vec<f64> = (0..graph.node_count()).map(|i| graph.degree(i) as f64).collect();
        let excess_among = |is_member: &dyn Fn(usize) -> bool| {
            let own = || (0..degrees.len()).filter(|&i| is_member(i)).map(|i| degrees[i]);
            own().map(|degree| degree * (degree - 1.0)).sum::<f64>() / own().sum::<f64>().max(1.0)
        };
        // A walk in a two-mode network branches by each side's excess in turn.
        let of_sides = |sides: &Sides| {
            (excess_among(&|i| sides.of(i) == 0) * excess_among(&|i| sides.of(i) == 1)).sqrt()
        };
        let of_one_mode = || excess_among(&|_| true).min(BRANCHING_MARGIN * branching(graph));
        let excess = sides.map_or_else(of_one_mode, of_sides).max(1.0);
        let scale = |degree: &f64| (excess.sqrt() / (degree + excess - 1.0).max(1.0)).sqrt() as f32;
        let operator = Operator { graph, scales: degrees.iter().map(scale).collect() };

        let mut leading: Vec<f32> = degrees.iter().map(|degree| degree.sqrt() as f32).collect();
        normalise(&mut leading);
        for _ in 0..POWER_STEPS {
            // Adding the vector itself keeps it from swinging between the sides of a bipartite graph.
            let image = operator.times(&leading);
            leading.iter_mut().zip(image).for_each(|(x, image)| *x += image);
            normalise(&mut leading);
        }
        Self::by_lanczos(&operator, &leading, bar(graph, sides))
    }

    fn by_lanczos(operator: &Operator, leading: &[f32], bar: f64) -> Self {
        let rng = &mut stream(0, Purpose::Eigen, 1);
        let mut now: Vec<f32> = leading.iter().map(|_| normal(rng)).collect();
        project_out(&mut now, leading);
        normalise(&mut now);
        let mut before = vec![0.0; now.len()];
        let mut tridiagonal = DMatrix::zeros(LANCZOS_STEPS + 1, LANCZOS_STEPS + 1);
        for step in 0.. {
            let mut next = operator.times(&now);
            project_out(&mut next, &before);
            tridiagonal[(step, step)] = project_out(&mut next, &now).into();
            project_out(&mut next, leading);
            let length = f64::from(normalise(&mut next));
            tridiagonal[(step, step + 1)] = length;
            tridiagonal[(step + 1, step)] = length;
            let steps = step + 1;
            let exhausted = steps == LANCZOS_STEPS || length < 1e-4;
            if exhausted || steps % FEWEST_STEPS == 0 {
                let (values, _) =
                    eigen::decompose(tridiagonal.view((0, 0), (steps, steps)).into_owned());
                let found = Self { within: values[0], across: -values[steps - 1], bar };
                if exhausted || found.has_groups() {
                    return found;
                }
            }
            before = std::mem::replace(&mut now, next);
        }
        unreachable!("the last step returns")
    }

    /// Whether the links fall into groups more than a random graph's would.
    pub fn has_groups(self) -> bool {
        self.within > self.bar
    }

    /// How far they do, with 1 for a random graph.
    pub fn strength(self) -> f64 {
        self.within.max(0.0) / self.bar
    }

    /// Whether groups that link across are about as marked as any others, and so worth a trial.
    pub fn may_link_across(self) -> bool {
        self.across > self.bar.max(ACROSS_SHARE * self.within)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::planted::{blocks, graph_from};

    #[test]
    fn planted_blocks_have_groups_and_random_graphs_have_none() {
        for (nodes, degree, seed) in
            [(90, 8.0, 0), (300, 5.0, 1), (1000, 12.0, 2), (1000, 4.0, 3), (100, 30.0, 4)]
        {
            assert!(
                Structure::of(&blocks(nodes, 3, degree, 0.8, seed), None).has_groups(),
                "{nodes} nodes"
            );
            assert!(
                !Structure::of(&blocks(nodes, 3, degree, 0.0, seed), None).has_groups(),
                "{nodes} nodes"
            );
        }
    }

    #[test]
    fn walks_branch_by_one_less_than_a_regular_degree_and_not_at_all_in_a_tree() {
        let of = |linked: fn(usize, usize) -> bool| {
            branching(&graph_from(14, 0, |i, j| linked(i, j).into()))
        };
        assert!((of(|_, _| true) - 12.0).abs() < 1e-9 && of(|_, j| j == 0) == 0.0);
    }

    #[test]
    fn a_clique_a_star_and_a_ring_have_none_but_two_cliques_have() {
        let has_groups = |linked: fn(usize, usize) -> bool| {
            Structure::of(&graph_from(14, 0, |i, j| linked(i, j).into()), None).has_groups()
        };
        assert!(!has_groups(|_, _| true));
        assert!(!has_groups(|_, j| j == 0));
        assert!(!has_groups(|i, j| i - j == 1 || i - j == 13));
        assert!(has_groups(|i, j| i / 7 == j / 7));
    }
}
