//! Eight-lane arithmetic, compiled for each instruction set and chosen at run time.
//!
//! Everything here is `inline(always)`: code gets the chosen instructions only once it is inlined
//! into a [`vectorised!`] block.

pub use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8, u32x8};

pub const LANES: usize = 8;
pub type Floats<S> = f32x8<S>;
pub type Words<S> = u32x8<S>;
/// One vector's worth of memory.
pub type Chunk = [f32; LANES];

/// Evaluates the expression with `$simd` bound to the best instruction set of this processor. On
/// x86-64 that is AVX2 or else SSE2: eight lanes gain little from the others, and each set compiled
/// is another copy of every kernel.
#[cfg(target_arch = "x86_64")]
macro_rules! vectorised {
    ($simd:ident => $body:expr) => {{
        let level = fearless_simd::Level::new();
        match level.as_avx2() {
            Some($simd) => $simd.vectorize(
                #[inline(always)]
                || $body,
            ),
            None => {
                let $simd = level.as_sse2().expect("SSE2 is part of x86-64");
                $body
            }
        }
    }};
}
#[cfg(not(target_arch = "x86_64"))]
macro_rules! vectorised {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub(crate) use vectorised;

pub fn padded(width: usize) -> usize {
    width.next_multiple_of(LANES)
}

#[inline(always)]
pub fn chunks(values: &[f32]) -> &[Chunk] {
    values.as_chunks().0
}

#[inline(always)]
pub fn chunks_mut(values: &mut [f32]) -> &mut [Chunk] {
    values.as_chunks_mut().0
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f32) -> Floats<S> {
    Floats::splat(simd, value)
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, chunk: &Chunk) -> Floats<S> {
    Floats::load_array_ref(simd, chunk)
}

/// The first lanes' worth of `values`, with zeros where they run out.
#[inline(always)]
pub fn load_some<S: Simd>(simd: S, values: &[f32]) -> Floats<S> {
    match values.first_chunk() {
        Some(chunk) => load(simd, chunk),
        None => {
            let mut chunk = [0.0; LANES];
            chunk[..values.len()].copy_from_slice(values);
            load(simd, &chunk)
        }
    }
}

/// Stores as many lanes as `values` has room for.
#[inline(always)]
pub fn store_some<S: Simd>(vector: Floats<S>, values: &mut [f32]) {
    match values.first_chunk_mut() {
        Some(chunk) => vector.store_array(chunk),
        None => values.copy_from_slice(&vector.to_array()[..values.len()]),
    }
}

/// 0, 1, ..., 7.
#[inline(always)]
pub fn lane_numbers<S: Simd>(simd: S) -> Floats<S> {
    load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0])
}

/// `vector` with every lane from `count` on set to zero, even one that held a NaN.
#[inline(always)]
pub fn first_lanes<S: Simd>(vector: Floats<S>, count: usize) -> Floats<S> {
    lane_numbers(vector.simd).simd_lt(count as i32 as f32).select(vector, splat(vector.simd, 0.0))
}

/// Lane k is the sum of the lanes of vector k.
#[inline(always)]
pub fn sum_each<S: Simd>(v: [Floats<S>; LANES]) -> Floats<S> {
    #[inline(always)]
    fn fold<S: Simd>(a: Floats<S>, b: Floats<S>) -> Floats<S> {
        let (even, odd) = a.deinterleave(b);
        even + odd
    }
    #[inline(always)]
    fn halves<S: Simd>(a: Floats<S>, b: Floats<S>) -> Floats<S> {
        let ((a0, a1), (b0, b1)) = (a.split(), b.split());
        a0.combine(b0) + a1.combine(b1)
    }
    fold(fold(halves(v[0], v[1]), halves(v[2], v[3])), fold(halves(v[4], v[5]), halves(v[6], v[7])))
}

/// The polynomial with these coefficients, highest power first.
#[inline(always)]
pub fn horner<S: Simd, const N: usize>(x: Floats<S>, coefficients: [f32; N]) -> Floats<S> {
    let mut sum = splat(x.simd, coefficients[0]);
    for &c in &coefficients[1..] {
        sum = sum.mul_add(x, c);
    }
    sum
}

/// e^x. It saturates at e^-60 below, which keeps later products clear of slow subnormal numbers.
#[inline(always)]
pub fn exp<S: Simd>(x: Floats<S>) -> Floats<S> {
    let x = x.simd_lt(-60.0).select(splat(x.simd, -60.0), x);
    // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let shifted = x.mul_add(std::f32::consts::LOG2_E, ROUNDER);
    let whole = shifted - ROUNDER;
    // ln 2 in two parts, the first with few enough bits that its multiples are exact.
    let rest = whole.mul_add(2.121_944_4e-4, whole.mul_add(-355.0 / 512.0, x));
    let series = horner(rest, [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]);
    let power: Floats<S> = ((shifted.bitcast::<Words<S>>() + 127) << 23).bitcast();
    x.simd_gt(88.0).select(splat(x.simd, f32::INFINITY), series * power)
}

/// 2 atanh(t) = ln((1 + t) / (1 - t)), for |t| <= 1/3.
#[inline(always)]
fn twice_atanh<S: Simd>(t: Floats<S>) -> Floats<S> {
    t * horner(t * t, [2.0 / 11.0, 2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0])
}

/// ln x, for positive, finite x.
#[inline(always)]
pub fn ln<S: Simd>(x: Floats<S>) -> Floats<S> {
    // x = 2^e m, with m between 2/3 and 4/3.
    let bits: i32x8<S> = x.bitcast();
    let exponent = (bits - 0x3f2a_aaab) >> 23;
    let m: Floats<S> = (bits - (exponent << 23)).bitcast();
    exponent.to_float::<Floats<S>>().mul_add(std::f32::consts::LN_2, twice_atanh((m - 1.0) / (m + 1.0)))
}

/// (sigmoid x, softplus x), sharing one exponential and one division.
#[inline(always)]
pub fn sigmoid_softplus<S: Simd>(x: Floats<S>) -> (Floats<S>, Floats<S>) {
    let small = exp(-x.abs());
    let (plus_one, plus_two) = (small + 1.0, small + 2.0);
    let shared = splat(x.simd, 1.0) / (plus_one * plus_two);
    let upper = shared * plus_two;
    let negative = x.simd_lt(0.0);
    // The floor keeps the square inside the series from going subnormal.
    let t = small * shared * plus_one;
    let log = t.simd_lt(1e-10).select(t + t, twice_atanh(t.max(1e-10)));
    (negative.select(upper * small, upper), negative.select(log, log + x))
}

/// Asks for the cache lines of `values` ahead of a gather.
#[inline(always)]
pub fn prefetch(values: &[Chunk]) {
    #[cfg(target_arch = "x86_64")]
    for line in values.iter().step_by(2).chain(values.last()) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch is a hint that reads nothing, and SSE is part of x86-64.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(line.as_ptr().cast()) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[inline(always)]
    fn all<S: Simd>(simd: S, x: f32) -> [f32; 4] {
        let v = splat(simd, x);
        let (sigmoid, softplus) = sigmoid_softplus(v);
        [exp(v)[0], ln(exp(v))[0], sigmoid[0], softplus[0]]
    }

    #[test]
    fn functions_match_their_scalar_twins() {
        for step in -550..550 {
            let x = step as f32 * 0.1 + 0.03;
            let e = f64::from(x).exp();
            let want = [e, f64::from(x), e / (1.0 + e), e.ln_1p()];
            for (got, want) in vectorised!(simd => all(simd, x)).into_iter().zip(want) {
                assert!((f64::from(got) / want - 1.0).abs() < 1e-5, "at {x}: {got} against {want}");
            }
        }
    }

    #[test]
    fn trouble_is_not_hidden() {
        let [exp, _, sigmoid, softplus] = vectorised!(simd => all(simd, f32::NAN));
        assert!(exp.is_nan() && sigmoid.is_nan() && softplus.is_nan());
        assert_eq!(vectorised!(simd => all(simd, 200.0))[0], f32::INFINITY);
    }
}
