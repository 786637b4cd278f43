//! Whether a network has any community structure, by the Bethe Hessian of each of its modularity matrices.
//!
//! For a graph, H = (r² - 1) I - r A + D has one negative eigenvalue for each group that can be detected,
//! where r² is the rate at which walks branch (Saade, Krzakala and Zdeborová, 2014). Here A is a modularity matrix,
//! from which the degrees' own eigenvalue is gone, and each edge counts in D and in r² by its variance.
//! With W the diagonal of H, groups are then the eigenvalues over 1 of r W^-1/2 A W^-1/2.

use crate::ablation::Rule;
use crate::linalg::{Sparse, dot, eigen};
use crate::model::{Aspect, ModularityMatrix, Observations, Signal};
use crate::random::{Purpose, normal, stream};
use nalgebra::DMatrix;
use rayon::prelude::*;

/// Steps of the walks whose growth gives r².
const WALK_STEPS: usize = 12;
/// Enough Lanczos steps to see an eigenvalue half a percent clear of the rest.
const LANCZOS_STEPS: usize = 80;
/// Steps after which the search ends, if it has found structure.
const FEWEST_STEPS: usize = 16;
/// An edge keeps this share of its variance however likely the null model makes it, since that model
/// does not know that a probability ends at 1.
const LEAST_VARIANCE: f32 = 0.1;
/// Twigs and hubs give any sparse graph negative eigenvalues, so these must reach this share of the positive.
const ACROSS_SHARE: f64 = 0.9;

/// Two hubs can have only one edge, however many their degrees call for. That looks like groups that link across,
/// but a polynomial of this degree in the degrees holds it.
const DEGREE_POWERS: i32 = 3;

/// What the spectra say. They take no seed, so the verdict is the network's alone.
pub struct Structure {
    /// The aspects in which groups show.
    pub signals: Vec<Signal>,
    /// Whether groups that link across are about as marked as any others, and so worth a trial.
    pub may_be_disassortative: bool,
    /// Whether they are the only groups, and more than a function of the degrees.
    pub is_only_disassortative: bool,
}

/// A modularity matrix's extreme eigenvalues, each over the greatest that chance would give.
#[derive(Clone, Copy)]
struct Extremes {
    within: f64,
    /// Less the least.
    disassortative: f64,
}

/// The greatest of `tests` largest eigenvalues passes this once in a hundred random networks. Each lies
/// s / (2 n^(2/3)) past 1, where s has the Tracy-Widom law, whose tail is about exp(-2/3 s^1.5) / 14.
fn critical_value(nodes: usize, tests: usize) -> f64 {
    let quantile = (1.5 * (100.0 / 14.0 * tests as f64).ln()).powf(2.0 / 3.0);
    1.0 + quantile / (2.0 * (nodes.max(1) as f64).powf(2.0 / 3.0))
}

/// The spectral radius of the non-backtracking matrix, whose edges have these weights. The mean excess
/// degree would put it far too high in a small graph whose hubs do not link to each other.
fn branching(weights: &Sparse) -> f64 {
    /// Enough to be worth a thread.
    const LEAST_EDGES: usize = 1 << 14;
    let (offsets, others, values) = weights.parts();
    let owners: Vec<u32> = offsets
        .windows(2)
        .zip(0..)
        .flat_map(|(span, i)| (span[0]..span[1]).map(move |_| i))
        .collect();
    // For each edge of each node, the weight of the walks that leave by it, and of those that arrive.
    let mut walks: Vec<[f32; 2]> = values.iter().map(|&value| [value; 2]).collect();
    let mut growths = [0.0; 2];
    let mut before = 1.0;
    for step in 0..WALK_STEPS {
        let arriving = |span: &[u32]| {
            walks[span[0] as usize..span[1] as usize].iter().map(|walk| walk[1]).sum::<f32>()
        };
        let totals: Vec<f32> = offsets.par_windows(2).map(arriving).collect();
        let total: f64 = totals.iter().map(|&own| f64::from(own)).sum();
        if total <= 0.0 {
            return 0.0;
        }
        growths[step % 2] = total / before;
        before = weights.rows() as f64;
        let scale = (before / total) as f32;
        (&mut walks, &owners, others, values).into_par_iter().with_min_len(LEAST_EDGES).for_each(
            |(walk, &owner, &other, value)| {
                let [leaving, arriving] = *walk;
                let onward = [totals[owner as usize] - arriving, totals[other as usize] - leaving];
                *walk = onward.map(|walk| scale * value * walk.max(0.0));
            },
        );
    }
    // Over two steps, since a two-mode network's walks grow by turns.
    (growths[0] * growths[1]).sqrt()
}

/// The diagonal of (W / r)^-1/2.
fn bethe_scales(modularity: &ModularityMatrix) -> Vec<f32> {
    // An edge that is expected with probability p has the variance p (1 - p), and not p.
    let variances = modularity.observed.map(|i, j, value| {
        value * value * (1.0 - modularity.expected_at(i, j) / value).clamp(LEAST_VARIANCE, 1.0)
    });
    let total = |i: usize| variances.row(i).map(|entry| f64::from(entry.1)).sum::<f64>();
    let degrees: Vec<f64> = (0..variances.rows()).map(total).collect();
    let usual = degrees.iter().sum::<f64>() / variances.nnz().max(1) as f64;
    let growth = branching(&variances).max(usual);
    let scale = |&degree: &f64| {
        if degree > 0.0 { (growth.sqrt() / (degree + growth - usual)).sqrt() as f32 } else { 0.0 }
    };
    degrees.iter().map(scale).collect()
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

/// An orthonormal basis of the first `count` powers of the degrees, as the scaled modularity matrix sees them.
fn functions_of_degree(modularity: &ModularityMatrix, scales: &[f32], count: i32) -> Vec<Vec<f32>> {
    /// What is left of a power that the lower ones already span.
    const ROUNDING: f32 = 1e-3;
    let mut basis: Vec<Vec<f32>> = Vec::new();
    for power in 1..=count {
        let mut vector: Vec<f32> = modularity
            .strengths()
            .iter()
            .zip(scales)
            .map(|(degree, scale)| scale * degree.powi(power))
            .collect();
        normalise(&mut vector);
        basis.iter().for_each(|unit| _ = project_out(&mut vector, unit));
        if normalise(&mut vector) > ROUNDING {
            basis.push(vector);
        }
    }
    basis
}

/// By Lanczos's method. For a flow, which is antisymmetric, the same steps give plus and minus its
/// greatest singular value. The first few powers of the degrees may be left out of the space.
fn extremes(modularity: &ModularityMatrix, tests: usize, degree_powers: i32) -> Extremes {
    /// A step that leaves less than this has found every eigenvalue.
    const ROUNDING: f64 = 1e-4;
    let scales = bethe_scales(modularity);
    let critical_value = critical_value(scales.iter().filter(|&&scale| scale > 0.0).count(), tests);
    let left_out = functions_of_degree(modularity, &scales, degree_powers);
    let restrict =
        |vector: &mut [f32]| left_out.iter().for_each(|unit| _ = project_out(vector, unit));
    let rng = &mut stream(0, Purpose::Eigen, 1);
    let mut now: Vec<f32> = scales.iter().map(|_| normal(rng)).collect();
    restrict(&mut now);
    normalise(&mut now);
    let mut before = vec![0.0; now.len()];
    let mut tridiagonal = DMatrix::zeros(LANCZOS_STEPS + 1, LANCZOS_STEPS + 1);
    for step in 0.. {
        let mut next = modularity.scaled_times(&scales, &now);
        restrict(&mut next);
        project_out(&mut next, &before);
        tridiagonal[(step, step)] = project_out(&mut next, &now).into();
        let length = f64::from(normalise(&mut next));
        tridiagonal[(step, step + 1)] = length;
        tridiagonal[(step + 1, step)] = length;
        let steps = step + 1;
        let is_exhausted = steps == LANCZOS_STEPS || length < ROUNDING;
        if is_exhausted || steps % FEWEST_STEPS == 0 {
            let (values, _) =
                eigen::decompose(tridiagonal.view((0, 0), (steps, steps)).into_owned());
            let found = Extremes {
                within: values[0] / critical_value,
                disassortative: -values[steps - 1] / critical_value,
            };
            if is_exhausted || found.within > 1.0 {
                return found;
            }
        }
        before = std::mem::replace(&mut now, next);
    }
    unreachable!("the last step returns")
}

impl Structure {
    pub fn of(observations: &Observations) -> Self {
        let aspects = observations.aspects();
        let (mut signals, mut within, mut disassortative) = (Vec::new(), 0.0f64, 0.0f64);
        for &aspect in &aspects {
            let mut found = extremes(&observations.modularity(aspect), aspects.len(), 0);
            let residuals = &observations.relations[aspect.relation];
            if aspect.is_flow || residuals.side_count() == 2 {
                // The spectrum is symmetric, so its lower end says nothing more.
                found.disassortative = 0.0;
            }
            if !aspect.is_flow && observations.ties.is_of_foes(aspect.relation) {
                found.within = 0.0;
            }
            signals
                .extend((found.within > 1.0).then_some(Signal { aspect, strength: found.within }));
            within = within.max(found.within);
            disassortative = disassortative.max(found.disassortative);
        }
        let may_be_disassortative = disassortative > (ACROSS_SHARE * within).max(1.0);
        let beyond_degrees = |aspect: &Aspect| {
            !aspect.is_flow
                && extremes(
                    &observations.modularity(*aspect),
                    aspects.len(),
                    if Rule::BeyondDegrees.holds() { DEGREE_POWERS } else { 0 },
                )
                .disassortative
                    > 1.0
        };
        let is_only_disassortative =
            may_be_disassortative && signals.is_empty() && aspects.iter().any(beyond_degrees);
        Self { signals, may_be_disassortative, is_only_disassortative }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::Graph;
    use crate::planted::{blocks, graph_from};

    fn has_groups(graph: Graph) -> bool {
        !Structure::of(&Observations::new(&graph.into(), Vec::new())).signals.is_empty()
    }

    #[test]
    fn planted_blocks_have_groups_and_random_graphs_have_none() {
        for (nodes, degree, seed) in
            [(90, 8.0, 0), (300, 5.0, 1), (1000, 12.0, 2), (1000, 4.0, 3), (100, 30.0, 4)]
        {
            assert!(has_groups(blocks(nodes, 3, degree, 0.8, seed)), "{nodes} nodes");
            assert!(!has_groups(blocks(nodes, 3, degree, 0.0, seed)), "{nodes} nodes");
        }
    }

    #[test]
    fn walks_branch_by_one_less_than_a_regular_degree_and_not_at_all_in_a_tree() {
        let of = |linked: fn(usize, usize) -> bool| {
            branching(&graph_from(14, 0, |i, j| linked(i, j).into()).matrix(|_, _| 1.0, |_| 0.0))
        };
        assert!((of(|_, _| true) - 12.0).abs() < 1e-4 && of(|_, j| j == 0) == 0.0);
    }

    #[test]
    fn a_clique_a_star_and_a_ring_have_none_but_two_cliques_have() {
        let of = |linked: fn(usize, usize) -> bool| {
            has_groups(graph_from(14, 0, |i, j| linked(i, j).into()))
        };
        assert!(!of(|_, _| true));
        assert!(!of(|_, j| j == 0));
        assert!(!of(|i, j| i - j == 1 || i - j == 13));
        assert!(of(|i, j| i / 7 == j / 7));
    }
}
