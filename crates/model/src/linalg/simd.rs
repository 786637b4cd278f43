//! Eight-lane arithmetic, compiled for each instruction set and chosen at run time.
//!
//! Everything here is `inline(always)`: code gets the chosen instructions only once it is inlined
//! into a [`vectorised!`] block.

pub use super::functions::{exp, horner, ln, sigmoid_softplus, wide};
pub use fearless_simd::prelude::*;
use fearless_simd::{f32x8, u32x8};

pub const LANES: usize = 8;
pub type Floats<S> = f32x8<S>;
pub type Words<S> = u32x8<S>;
/// One vector's worth of memory.
pub type Chunk = [f32; LANES];

/// Evaluates the expression with `$simd` bound to the best instruction set of this processor. On
/// x86-64 that is AVX2 or else SSE2: eight lanes gain little from the others, and each set compiled
/// is another copy of every kernel.
#[cfg(target_arch = "x86_64")]
#[macro_export]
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
#[macro_export]
macro_rules! vectorised {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub use vectorised;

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

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch_line<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch is a hint that reads nothing, and SSE is part of x86-64.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for the cache lines of `values` ahead of a gather.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    const CACHE_LINE: usize = 64;
    let start = values.as_ptr().cast::<u8>();
    // Values that begin within a line may end in one more than their length would fill.
    let skew = start.addr() % CACHE_LINE;
    for offset in (0..skew + size_of_val(values)).step_by(CACHE_LINE) {
        prefetch_line(start.wrapping_add(offset));
    }
}
