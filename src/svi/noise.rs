//! Standard normal noise as a pure function of (key, node, coordinate, draw).
//!
//! No generator state exists, so every device and thread count sees the same noise and a resumed fit
//! continues exactly. One 32-bit hash gives a radius and an angle, and Box-Muller gives two draws:
//! draws 16 g + l and 16 g + 8 + l share a hash. Coordinate `dim` is the node effect, and node `n`
//! is the intercept.

use crate::linalg::simd::*;

pub const HASH_FIRST: u32 = 0x7feb_352d;
pub const HASH_SECOND: u32 = 0x846c_a68b;
pub const STRIDE: u32 = 0x9e37_79b9;

/// Wellons's 32-bit mixer, on a word or on a vector of them.
macro_rules! hash {
    ($x:expr, $times:expr) => {{
        let x = $x;
        let x = $times(x ^ (x >> 16), HASH_FIRST);
        let x = $times(x ^ (x >> 15), HASH_SECOND);
        x ^ (x >> 16)
    }};
}

#[inline(always)]
pub fn node_key(key: u32, node: usize) -> u32 {
    hash!(key.wrapping_add(node as u32), u32::wrapping_mul)
}

#[inline(always)]
fn times<S: Simd>(x: Words<S>, factor: u32) -> Words<S> {
    x * factor
}

/// The sixteen draws of `group`, which counts on across a node's coordinates.
#[inline(always)]
fn sixteen<S: Simd>(simd: S, node_key: u32, group: usize) -> [Floats<S>; 2] {
    let lanes = Words::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7].map(|lane: u32| lane.wrapping_mul(STRIDE)));
    let bits = hash!(lanes + node_key.wrapping_add(((group * LANES) as u32).wrapping_mul(STRIDE)), times);
    let high: Floats<S> = (bits >> 16).cast_signed().to_float();
    let low: Floats<S> = (bits & 0xffff).cast_signed().to_float();
    let radius = (ln(high.mul_add(1.0 / 65536.0, 0.5 / 65536.0)) * -2.0).sqrt();
    // Half the angle lies within a right angle of zero, where short series suffice.
    let half = (low - 32767.5) * (std::f32::consts::PI / 65536.0);
    let square = half * half;
    let sin = half * horner(square, [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]);
    let cos = horner(square, [-1.0 / 3_628_800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0]);
    [radius * (cos * cos - sin * sin), radius * (sin + sin) * cos]
}

/// Fills `out` with draws of one coordinate from Normal(mean, sd^2).
#[inline(always)]
pub fn fill<S: Simd>(simd: S, node_key: u32, coordinate: usize, mean: f32, sd: f32, out: &mut [Chunk]) {
    let groups = out.len().div_ceil(2);
    for (group, out) in out.chunks_mut(2).enumerate() {
        let [first, second] = sixteen(simd, node_key, coordinate * groups + group);
        first.mul_add(sd, mean).store_array(&mut out[0]);
        if let Some(out) = out.get_mut(1) {
            second.mul_add(sd, mean).store_array(out);
        }
    }
}

/// Standard normal noise of shape [nodes, coordinates, draws].
pub fn table(key: u32, nodes: std::ops::Range<usize>, coordinates: std::ops::Range<usize>, draws: usize) -> Vec<f32> {
    let mut row = vec![0.0; padded(draws)];
    let mut table = Vec::with_capacity(nodes.len() * coordinates.len() * draws);
    for node in nodes {
        for coordinate in coordinates.clone() {
            vectorised!(simd => fill(simd, node_key(key, node), coordinate, 0.0, 1.0, chunks_mut(&mut row)));
            table.extend(&row[..draws]);
        }
    }
    table
}

#[cfg(test)]
mod tests {
    #[test]
    fn noise_is_standard_normal_and_uncorrelated() {
        let noise = super::table(7, 0..4000, 0..5, 20);
        let mean = |term: &dyn Fn(usize) -> f32| (0..399_000).map(|i| f64::from(term(i))).sum::<f64>() / 399_000.0;
        assert!(mean(&|i| noise[i]).abs() < 0.006);
        assert!((mean(&|i| noise[i].powi(2)) - 1.0).abs() < 0.01);
        assert!((mean(&|i| noise[i].powi(4)) - 3.0).abs() < 0.06);
        for lag in [1, 8, 16, 20, 100] {
            assert!(mean(&|i| noise[i] * noise[i + lag]).abs() < 0.006, "lag {lag}");
        }
    }
}
