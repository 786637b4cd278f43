//! The gradient's norm and the AdamW update, each in one pass over the flat vectors.

use crate::optimiser::{EPSILON, Update, Vectors};
use calsm_model::linalg::dot;
use calsm_model::linalg::simd::*;
use rayon::prelude::*;

const BLOCK: usize = 8192;

pub fn squared_norm(gradient: &[f32]) -> f64 {
    let blocks: Vec<f32> =
        gradient.par_chunks(BLOCK).with_min_len(4).map(|block| dot(block, block)).collect();
    blocks.into_iter().map(f64::from).sum()
}

/// With no `factor` the step is skipped, though the best parameters are still kept if asked.
pub fn apply(vectors: Vectors<&mut [f32]>, gradient: &[f32], factor: Option<f32>, update: Update) {
    let Vectors { parameters, first, second, best } =
        vectors.map(|vector| vector.par_chunks_mut(BLOCK));
    (parameters, first, second, best, gradient.par_chunks(BLOCK)).into_par_iter().for_each(
        |(parameters, first, second, best, gradient)| {
            if update.keep_best {
                best.copy_from_slice(parameters);
            }
            if let Some(factor) = factor {
                vectorised!(_simd => block([parameters, first, second], gradient, factor, update));
            }
        },
    );
}

#[inline(always)]
fn block(
    [parameters, first, second]: [&mut [f32]; 3],
    gradient: &[f32],
    factor: f32,
    update: Update,
) {
    let decays = update.decays;
    for (((x, first), second), g) in parameters.iter_mut().zip(first).zip(second).zip(gradient) {
        let g = g * factor;
        *first = *first * decays.first + g * (1.0 - decays.first);
        *second = *second * decays.second + g * g * (1.0 - decays.second);
        *x = *x * update.shrink
            + update.rate * *first / (second.sqrt() * update.second_scale + EPSILON);
    }
}
