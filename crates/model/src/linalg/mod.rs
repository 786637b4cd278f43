//! Dense and sparse matrices and a matrix-free eigensolver.
//!
//! Work is cut into blocks whose size depends on the data alone, and block results are added in
//! order, so that every result has the same bytes at any thread count.

mod columns;
mod dense;
pub mod eigen;
mod functions;
pub mod pages;
mod product;
pub mod simd;
mod sliced;
mod sparse;
mod sparse_sum;

pub use columns::Columns;
pub use dense::{Matrix, dot, squared_distance};
pub use product::Transpose;
pub use sliced::{NARROW, Sliced};
pub use sparse::{Sparse, check_offsets};
pub use sparse_sum::SparseSum;

/// Zero for no values.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}
