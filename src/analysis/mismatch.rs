//! How far each node's covariates disagree with its links.
//!
//! Two cosines are taken against the nodes within two steps in any relation that shows groups, itself left out: that of
//! B'z with their positions, and that of its centred covariates with theirs. The first suits a few
//! telling columns among many, and the second a bag of words.

use super::metrics::{column_moments, mean};
use crate::ablation::Rule;
use crate::linalg::simd::padded;
use crate::linalg::{Matrix, Sparse, dot};
use crate::model::{Channel, Observations, Posterior};
use crate::random::{Purpose, key};

/// Past so many, columns are hashed together with random signs. That keeps the cost linear, and moves a cosine by
/// about one over the root of the width: 0.02, or 0.06 in a large network, where time matters more.
const MOST_COLUMNS: usize = 4096;
const MOST_COLUMNS_OF_MANY: usize = 256;
const MANY_NODES: usize = 50_000;
/// Covariates are made dense this many columns at a time.
const STRIP: usize = 32;

/// The walks of two steps, out and back along one channel, that end elsewhere.
struct Walks {
    first: Sparse,
    second: Sparse,
    /// The weight of the walks that come back.
    returning: Vec<f32>,
}

impl Walks {
    /// Where tied nodes `are_alike`, a walk may also rest after one step.
    fn new(Channel { modularity, share }: Channel, are_alike: bool) -> Self {
        let (strengths, rest) = (modularity.strengths(), f32::from(are_alike));
        let weight =
            |i: usize, j: usize, own: f32| ((strengths[i] + own) * (strengths[j] + own)).powf(-0.5);
        let back = if modularity.is_flow { -1.0 } else { 1.0 };
        let second = Sparse::from_rows(strengths.len(), strengths.len(), |i, row| {
            row.extend(
                modularity.observed.row(i).map(|(j, value)| (j, back * value * weight(i, j, rest))),
            );
            row.extend(are_alike.then(|| (i, weight(i, i, rest))));
        });
        let returning = |i: usize| {
            let there_and_back = |(j, value): (usize, f32)| {
                share * value * value * weight(i, j, 0.0) * weight(i, j, rest)
            };
            modularity.observed.row(i).map(there_and_back).sum()
        };
        Self {
            first: modularity.observed.map(|i, j, value| share * value * weight(i, j, 0.0)),
            second,
            returning: (0..strengths.len()).map(returning).collect(),
        }
    }

    /// Fills `around` with the product. All three have rows of one width, in whole vectors.
    fn times_into(&self, values: &Matrix, halfway: &mut Matrix, around: &mut Matrix) {
        self.second.times_into(values.values(), values.cols(), None, halfway.values_mut());
        self.first.times_into(halfway.values(), values.cols(), None, around.values_mut());
        around.update_rows(|i, row| {
            row.iter_mut().zip(values.row(i)).for_each(|(x, y)| *x -= self.returning[i] * y)
        });
    }
}

/// The nodes that the relations say are like each node.
struct Surroundings {
    walks: Vec<Walks>,
    /// Room for the products, since a fresh table costs a large network as much as a product does.
    halfway: Matrix,
    around: Matrix,
}

impl Surroundings {
    fn new(observations: &Observations, disassortative: bool) -> Self {
        let walks = |channel: Channel| {
            let are_alike = !(disassortative || channel.modularity.is_flow)
                && observations.ties.sides().is_none();
            Walks::new(channel, are_alike)
        };
        Self {
            walks: observations.channels().into_iter().map(walks).collect(),
            halfway: Matrix::default(),
            around: Matrix::default(),
        }
    }

    /// Adds (own . around, |own|^2, |around|^2) to each node's sums.
    fn compare(&mut self, own: &Matrix, others: &Matrix, sums: &mut Matrix) {
        let Self { walks, halfway, around } = self;
        let room = || Matrix::zeros(others.rows(), others.cols());
        if around.cols() != others.cols() {
            (*halfway, *around) = (room(), room());
        }
        walks[0].times_into(others, halfway, around);
        for walks in &walks[1..] {
            let mut part = room();
            walks.times_into(others, halfway, &mut part);
            *around = part.plus(1.0, around);
        }
        sums.update_rows(|i, sums| {
            let (own, around) = (own.row(i), &around.row(i)[..own.cols()]);
            sums.iter_mut()
                .zip([dot(own, around), dot(own, own), dot(around, around)])
                .for_each(|(sum, x)| *sum += x);
        });
    }
}

/// A standard score for each node: higher means more disagreement. It is zero for a node without
/// neighbours or without covariates, of which nothing can be said.
pub fn mismatch(
    posterior: &Posterior,
    observations: &Observations,
    z: &Sparse,
    disassortative: bool,
) -> Vec<f32> {
    let graph = observations.ties.graph();
    let n = graph.node_count();
    let judged: Vec<usize> =
        (0..n).filter(|&i| graph.degree(i) > 0 && z.row(i).next().is_some()).collect();
    if judged.is_empty() {
        return vec![0.0; n];
    }
    let mut surroundings = Surroundings::new(observations, disassortative);
    let (mut by_model, mut by_covariates) = (Matrix::zeros(n, 3), Matrix::zeros(n, 3));
    if posterior.coefficients.rows() > 0 && Rule::MismatchByModel.holds() {
        surroundings.compare(
            &z.times(&posterior.coefficients),
            &posterior.positions.with_cols(padded(posterior.dim())),
            &mut by_model,
        );
    }
    let width = z.cols().min(if n <= MANY_NODES { MOST_COLUMNS } else { MOST_COLUMNS_OF_MANY });
    let fold = |k: usize| {
        (
            k % width,
            if k < width || key(0, Purpose::Sample, k as u64) & 1 == 0 { 1.0 } else { -1.0 },
        )
    };
    let (slots, signs): (Vec<usize>, Vec<f32>) = (0..z.cols()).map(fold).unzip();
    let mut means = vec![0.0; width.next_multiple_of(STRIP)];
    for (k, (mean, _)) in column_moments(z).into_iter().enumerate() {
        means[slots[k]] += signs[k] * mean as f32;
    }
    // Each strip's own entries, so that none has to read them all.
    let mut entries = vec![Vec::new(); width.div_ceil(STRIP)];
    for i in 0..n {
        for (k, x) in z.row(i) {
            entries[slots[k] / STRIP].push((i as u32, (slots[k] % STRIP) as u8, signs[k] * x));
        }
    }
    let mut strip = Matrix::zeros(n, STRIP);
    for (entries, means) in entries.into_iter().zip(means.chunks(STRIP)) {
        // A node without covariates stays at zero, where it says nothing of its neighbours.
        strip.update_rows(|i, row| {
            let is_known = f32::from(z.row(i).next().is_some());
            row.iter_mut().zip(means).for_each(|(x, mean)| *x = -is_known * mean)
        });
        for (i, slot, x) in entries {
            strip.row_mut(i as usize)[usize::from(slot)] += x;
        }
        surroundings.compare(&strip, &strip, &mut by_covariates);
    }

    // A mismatched node has cosines near zero, so the weights mean / variance best tell it from the rest.
    let mut scores = vec![0.0; judged.len()];
    for sums in [by_model, by_covariates] {
        let cosine = |sums: &[f32]| {
            if sums[1] * sums[2] > 0.0 {
                f64::from(sums[0] / (sums[1] * sums[2]).sqrt())
            } else {
                0.0
            }
        };
        let cosines: Vec<f64> = judged.iter().map(|&i| cosine(sums.row(i))).collect();
        let (centre, variance) = centre_and_variance(&cosines);
        scores
            .iter_mut()
            .zip(cosines)
            .for_each(|(score, cosine)| *score -= cosine * centre / variance);
    }
    let (centre, variance) = centre_and_variance(&scores);
    let mut mismatch = vec![0.0; n];
    judged
        .iter()
        .zip(scores)
        .for_each(|(&i, score)| mismatch[i] = ((score - centre) / variance.sqrt()) as f32);
    mismatch
}

fn centre_and_variance(values: &[f64]) -> (f64, f64) {
    let centre = mean(values);
    (centre, values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / values.len() as f64 + 1e-9)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planted::{blocks, covariates};

    #[test]
    fn walks_are_those_of_two_steps_that_end_elsewhere() {
        let graph = blocks(30, 3, 6.0, 0.5, 0);
        let observations = Observations::new(&graph.clone().into(), Vec::new());
        let walks = Walks::new(observations.channels().remove(0), false);
        let (mut halfway, mut found) = (Matrix::zeros(30, 32), Matrix::zeros(30, 32));
        walks.times_into(
            &Matrix::from_fn(30, 32, |i, j| f32::from(i == j)),
            &mut halfway,
            &mut found,
        );
        let degree = |i: usize| graph.degree(i) as f32;
        for (i, j) in (0..30).flat_map(|i| (0..30).map(move |j| (i, j))) {
            let shared =
                graph.neighbours(i).iter().filter(|k| i != j && graph.neighbours(j).contains(k));
            let want: f32 =
                shared.map(|&k| (degree(i) * degree(j)).powf(-0.5) / degree(k as usize)).sum();
            assert!(
                (found.row(i)[j] - want).abs() < 1e-5,
                "{i}, {j}: {} against {want}",
                found.row(i)[j]
            );
        }
    }

    #[test]
    fn nodes_with_the_covariates_of_another_block_score_highest() {
        let (graph, honest) = (blocks(300, 3, 14.0, 0.9, 1), covariates(300, 30, 30, 3, 1));
        let mut z = Sparse::empty(0, 30);
        (0..300).for_each(|i| z.push_row(honest.row(if i < 10 { i + 1 } else { i })));
        let observations = Observations::new(&graph.into(), Vec::new());
        let scores = mismatch(&Posterior::sure_of(Matrix::zeros(300, 2)), &observations, &z, false);
        let least = scores[..10].iter().copied().fold(f32::MAX, f32::min);
        assert!(scores[10..].iter().filter(|&&score| score > least).count() < 3, "{scores:?}");
    }
}
