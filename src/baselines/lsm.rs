//! LSM (Ma, Ma and Yuan 2020): logits a 1' + 1 a' + X X' by projected gradient descent.

use super::Estimate;
use super::spectral::{LIMITS, svd};
use crate::linalg::eigen::{decompose, leading};
use crate::linalg::simd::*;
use crate::linalg::{Matrix, Sparse, dot};
use crate::network::Graph;

/// Its start holds every pair, and each of its steps visits them all.
const MOST_NODES: usize = 8000;
const STEPS: usize = 500;

/// (a, X) from the logits of a low-rank estimate of the probabilities.
fn start(graph: &Graph, dim: usize, seed: u64) -> (Vec<f32>, Matrix) {
    let n = graph.node_count();
    let (left, right) = svd(graph, &Sparse::empty(n, 0), (n as f64).cbrt().ceil() as usize, seed)
        .factors
        .expect("an SVD has factors");
    let mut logits = Matrix::beside(&[left.clone(), right.clone()])
        .scaled(0.5)
        .times(&Matrix::beside(&[right, left]).transposed());
    logits.update_rows(|_, row| {
        row.iter_mut().for_each(|x| *x = (1.0 / x.clamp(1e-5, 1.0 - 1e-5) - 1.0).recip().ln())
    });
    let means = logits.column_means();
    let overall = means.iter().sum::<f32>() / n as f32;
    logits.update_rows(|i, row| {
        row.iter_mut().zip(&means).for_each(|(x, mean)| *x += overall - mean - means[i])
    });
    // The top eigenpairs lie among those of greatest size, which the square's iteration finds.
    let basis =
        leading(n, (3 * dim + 4).min(n), LIMITS, seed, |block| logits.times(&logits.times(block)))
            .vectors;
    let (values, rotation) = decompose(basis.cross(&logits.times(&basis)));
    let roots: Vec<f32> = values.iter().map(|value| value.max(0.0).sqrt() as f32).collect();
    (
        means.iter().map(|mean| mean - overall / 2.0).collect(),
        basis.times(&Matrix::from_small(&rotation)).scaled_columns(&roots).with_cols(dim),
    )
}

/// Matrices whose rows' products are the logits: [X, 1, a] and [X, a, 1].
fn factors(x: &Matrix, a: &[f32]) -> (Matrix, Matrix) {
    let with = |place: usize| {
        Matrix::beside(&[
            x.clone(),
            Matrix::from_fn(a.len(), 2, |i, k| if k == place { a[i] } else { 1.0 }),
        ])
    };
    (with(1), with(0))
}

/// Row i of P [X, 1], from its logits and the columns of [X, 1].
#[inline(always)]
fn expected<S: Simd>(
    simd: S,
    i: usize,
    logits: &mut [f32],
    columns: &Matrix,
    count: usize,
) -> Vec<f32> {
    for chunk in logits.chunks_mut(LANES) {
        store_some(splat(simd, 1.0) / (exp(-load_some(simd, chunk)) + 1.0), chunk);
    }
    logits[i] = 0.0;
    let mut sums = Vec::with_capacity(count);
    for k in 0..count {
        sums.push(dot(logits, columns.row(k)));
    }
    sums
}

pub fn fit(graph: &Graph, dim: usize, seed: u64) -> Result<Estimate, String> {
    let n = graph.node_count();
    if n > MOST_NODES {
        return Err(format!("holds all pairs, and takes at most {MOST_NODES} nodes"));
    }
    let (adjacency, (mut a, mut x)) = (graph.matrix(|_, _| 1.0, |_| 0.0), start(graph, dim, seed));
    let rate = 0.6 / decompose(x.cross(&x)).0[0].max(1e-6) as f32;
    for _ in 0..STEPS {
        let (left, right) = factors(&x, &a);
        let (observed, columns) = (adjacency.times(&left), left.transposed());
        let expected = right.map_products(
            &columns,
            |i, logits| vectorised!(simd => expected(simd, i, logits, &columns, dim + 1)),
        );
        x.update_rows(|i, row| {
            row.iter_mut()
                .enumerate()
                .for_each(|(k, x)| *x += rate * (observed.row(i)[k] - expected[i][k]))
        });
        x = x.centred();
        a.iter_mut()
            .enumerate()
            .for_each(|(i, a)| *a += 0.3 * (observed.row(i)[dim] - expected[i][dim]) / n as f32);
    }
    if !x.squared_norm().is_finite() {
        return Err("its gradient steps diverged".into());
    }
    Ok(Estimate { factors: Some(factors(&x, &a)), points: x, logistic: true })
}
