//! Standard normal noise as a pure function of (key, node, coordinate, draw).
//!
//! No generator state exists, so every device and thread count sees the same noise and a resumed fit
//! continues exactly. A node's numbers run through the draws of each coordinate in turn, with the
//! node effect as coordinate `dim`; node `n` is the intercept. One 32-bit hash gives a radius and an
//! angle, from which Box-Muller gives numbers 32 g + l and 32 g + 16 + l.

use calsm_model::linalg::simd::*;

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
fn times<S: Simd>(x: wide::Words<S>, factor: u32) -> wide::Words<S> {
    x * factor
}

/// Numbers made at a time.
pub const GROUP: usize = 2 * wide::LANES;

/// A node's numbers from `GROUP * group` on.
#[inline(always)]
pub fn group<S: Simd>(simd: S, node_key: u32, group: usize) -> [Floats<S>; GROUP / LANES] {
    let lanes =
        wide::Words::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15])
            * STRIDE;
    let bits = hash!(
        lanes + node_key.wrapping_add(((group * wide::LANES) as u32).wrapping_mul(STRIDE)),
        times
    );
    let high: wide::Floats<S> = (bits >> 16).cast_signed().to_float();
    let low: wide::Floats<S> = (bits & 0xffff).cast_signed().to_float();
    let radius = (wide::ln(high.mul_add(1.0 / 65536.0, 0.5 / 65536.0)) * -2.0).sqrt();
    // Half the angle lies within a right angle of zero, where short series suffice.
    let half = (low - 32767.5) * (std::f32::consts::PI / 65536.0);
    let square = half * half;
    let sin =
        half * wide::horner(square, [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]);
    let cos = wide::horner(
        square,
        [-1.0 / 3_628_800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0],
    );
    let (first, second) =
        ((radius * (cos * cos - sin * sin)).split(), (radius * (sin + sin) * cos).split());
    [first.0, first.1, second.0, second.1]
}

/// Standard normal noise of shape [nodes, coordinates, draws].
pub fn table(
    key: u32,
    nodes: std::ops::Range<usize>,
    coordinates: std::ops::Range<usize>,
    draws: usize,
) -> Vec<f32> {
    let (mut row, mut table) =
        (Vec::new(), Vec::with_capacity(nodes.len() * coordinates.len() * draws));
    for node in nodes {
        row.clear();
        for g in 0..(coordinates.end * draws).div_ceil(GROUP) {
            row.extend(
                vectorised!(simd => group(simd, node_key(key, node), g).map(Floats::to_array))
                    .as_flattened(),
            );
        }
        table.extend(&row[coordinates.start * draws..coordinates.end * draws]);
    }
    table
}

#[cfg(test)]
mod tests {
    #[test]
    fn noise_is_standard_normal_and_uncorrelated() {
        let noise = super::table(7, 0..4000, 0..5, 20);
        let mean = |term: &dyn Fn(usize) -> f32| {
            (0..399_000).map(|i| f64::from(term(i))).sum::<f64>() / 399_000.0
        };
        assert!(mean(&|i| noise[i]).abs() < 0.006);
        assert!((mean(&|i| noise[i].powi(2)) - 1.0).abs() < 0.01);
        assert!((mean(&|i| noise[i].powi(4)) - 3.0).abs() < 0.06);
        for lag in [1, 16, 20, 32, 100] {
            assert!(mean(&|i| noise[i] * noise[i + lag]).abs() < 0.006, "lag {lag}");
        }
    }
}
