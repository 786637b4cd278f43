//! Leading eigenpairs of a symmetric operator that is known only by its products.

use super::Matrix;
use super::simd::padded;
use crate::random::{Purpose, stream};
use nalgebra::DMatrix;

/// Random columns that are this many times longer than their number need no whitening before their first product.
const NEARLY_ORTHOGONAL: usize = 100;

/// Eigenvalues, largest first, with one eigenvector a column.
pub struct Eigen {
    pub values: Vec<f32>,
    pub vectors: Matrix,
}

/// When the iteration ends.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most products with the operator.
    pub products: usize,
    /// Residuals under this share of the top eigenvalue count as converged.
    pub tolerance: f64,
}

/// The full decomposition of a small symmetric matrix, largest eigenvalue first.
pub fn decompose(matrix: DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let size = matrix.nrows();
    if size == 0 || matrix.iter().any(|x| !x.is_finite()) {
        return (vec![0.0; size], DMatrix::identity(size, size));
    }
    let eigen = ((&matrix + matrix.transpose()) / 2.0).symmetric_eigen();
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    (
        order.iter().map(|&k| eigen.eigenvalues[k]).collect(),
        eigen.eigenvectors.select_columns(&order),
    )
}

/// W such that a block with this Gram matrix, times W, is orthonormal. Directions that rounding
/// has swallowed become zero columns.
fn whitening(gram: DMatrix<f64>) -> DMatrix<f64> {
    let floor = gram.diagonal().max() * 1e-12;
    let unit = DMatrix::from_diagonal(
        &gram.diagonal().map(|x| if x > floor { x.powf(-0.5) } else { 0.0 }),
    );
    let (values, mut vectors) = decompose(&unit * gram * &unit);
    for (mut column, value) in vectors.column_iter_mut().zip(values) {
        column *= if value > 1e-6 { value.powf(-0.5) } else { 0.0 };
    }
    unit * vectors
}

/// The `count` leading eigenpairs of a positive semi-definite operator on `size` coordinates, by
/// subspace iteration with Rayleigh-Ritz steps. A block method finds repeated eigenvalues, which
/// disconnected graphs have. Pairs beyond the operator's rank are zero.
pub fn leading(
    size: usize,
    count: usize,
    limits: Limits,
    seed: u64,
    mut apply: impl FnMut(&Matrix) -> Matrix,
) -> Eigen {
    let width = padded(count + 8).min(size);
    let mut basis = Matrix::normal(size, width, 1.0, &mut stream(seed, Purpose::Eigen, 0));
    if limits.products < 2 || size < NEARLY_ORTHOGONAL * width {
        basis = basis.times(&Matrix::from_small(&whitening(basis.cross(&basis))));
    }
    for product in 1.. {
        let mut image = apply(&basis);
        let last = product >= limits.products;
        if last || (limits.tolerance > 0.0 && product % 4 == 0) {
            let (values, rotation) = decompose(basis.cross(&image));
            let rotation = Matrix::from_small(&rotation);
            let mut values: Vec<f32> = values.iter().map(|&x| x.max(0.0) as f32).collect();
            if !last {
                image = image.times(&rotation);
            }
            let vectors = basis.times(&rotation);
            let residual =
                || vectors.clone().scaled_columns(&values).plus(-1.0, &image).with_cols(count);
            if last
                || (residual().squared_norm() / count as f64).sqrt()
                    <= limits.tolerance * f64::from(values[0])
            {
                values.resize(count, 0.0);
                return Eigen { values, vectors: vectors.with_cols(count) };
            }
        }
        drop(basis);
        basis = image.times(&Matrix::from_small(&whitening(image.cross(&image))));
    }
    unreachable!("the last product returns")
}

/// The rotation that puts the columns of `points` in falling order of their sum of squares, with
/// those sums.
pub fn principal_axes(points: &Matrix) -> (Vec<f64>, Matrix) {
    let (values, vectors) = decompose(points.cross(points));
    (values, Matrix::from_small(&vectors))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits { products: 2000, tolerance: 1e-6 };

    #[test]
    fn matches_a_dense_decomposition() {
        for (size, rank, count) in [(120, 120, 6), (60, 3, 5), (4, 4, 7), (200, 40, 12)] {
            let factor = Matrix::normal(rank, size, 1.0, &mut stream(1, Purpose::Sample, 0));
            let dense = Matrix::from_small(&factor.cross(&factor));
            let (values, vectors) = decompose(factor.cross(&factor));
            let found = leading(size, count, LIMITS, 0, |block| dense.times(block));
            let overlap = found.vectors.cross(&Matrix::from_small(&vectors));
            for k in 0..count {
                let want = if k < rank { values[k] } else { 0.0 };
                assert!(
                    (f64::from(found.values[k]) - want).abs() < 1e-4 * values[0],
                    "{size}: value {k}"
                );
                assert!(
                    k >= rank || (overlap[(k, k)].abs() - 1.0).abs() < 1e-3,
                    "{size}: vector {k}"
                );
            }
        }
    }

    #[test]
    fn finds_a_repeated_eigenvalue_each_time_it_occurs() {
        let diagonal = |i: usize| if i < 4 { 2.0 } else { 1.0 / i as f32 };
        let found = leading(50, 5, LIMITS, 0, |x| {
            Matrix::from_fn(50, x.cols(), |i, k| diagonal(i) * x.row(i)[k])
        });
        for (got, want) in found.values.iter().zip([2.0, 2.0, 2.0, 2.0, 0.25]) {
            assert!((got - want).abs() < 1e-4);
        }
    }
}
