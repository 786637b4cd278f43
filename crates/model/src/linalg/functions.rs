//! The exponential, the logarithm and the logistic functions on vectors.

/// Each function is one long chain of dependent operations, so a processor runs two of them side by
/// side in little more time than one. Hence the same code for eight lanes and for sixteen.
macro_rules! functions {
    () => {
        /// The polynomial with these coefficients, highest power first.
        #[inline(always)]
        pub fn horner<S: Simd, const N: usize>(x: Floats<S>, coefficients: [f32; N]) -> Floats<S> {
            let mut sum = Floats::splat(x.simd, coefficients[0]);
            for &c in &coefficients[1..] {
                sum = sum.mul_add(x, c);
            }
            sum
        }

        /// e^x. It saturates at e^-60 below, which keeps later products clear of slow subnormal numbers.
        #[inline(always)]
        pub fn exp<S: Simd>(x: Floats<S>) -> Floats<S> {
            let x = x.simd_lt(-60.0).select(Floats::splat(x.simd, -60.0), x);
            // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
            const ROUNDER: f32 = 12_582_912.0;
            let shifted = x.mul_add(std::f32::consts::LOG2_E, ROUNDER);
            let whole = shifted - ROUNDER;
            // ln 2 in two parts, the first with few enough bits that its multiples are exact.
            let rest = whole.mul_add(2.121_944_4e-4, whole.mul_add(-355.0 / 512.0, x));
            let series =
                horner(rest, [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]);
            let power: Floats<S> = ((shifted.bitcast::<Words<S>>() + 127) << 23).bitcast();
            x.simd_gt(88.0).select(Floats::splat(x.simd, f32::INFINITY), series * power)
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
            let bits: Integers<S> = x.bitcast();
            let exponent = (bits - 0x3f2a_aaab) >> 23;
            let m: Floats<S> = (bits - (exponent << 23)).bitcast();
            exponent
                .to_float::<Floats<S>>()
                .mul_add(std::f32::consts::LN_2, twice_atanh((m - 1.0) / (m + 1.0)))
        }

        /// (sigmoid x, softplus x), sharing one exponential and one division.
        #[inline(always)]
        pub fn sigmoid_softplus<S: Simd>(x: Floats<S>) -> (Floats<S>, Floats<S>) {
            let small = exp(-x.abs());
            let (plus_one, plus_two) = (small + 1.0, small + 2.0);
            let shared = Floats::splat(x.simd, 1.0) / (plus_one * plus_two);
            let upper = shared * plus_two;
            let negative = x.simd_lt(0.0);
            // The floor keeps the square inside the series from going subnormal.
            let t = small * shared * plus_one;
            let log = t.simd_lt(1e-10).select(t + t, twice_atanh(t.max(1e-10)));
            (negative.select(upper * small, upper), negative.select(log, log + x))
        }
    };
}

use fearless_simd::{f32x8 as Floats, i32x8 as Integers, prelude::*, u32x8 as Words};
functions!();

pub mod wide {
    pub use fearless_simd::{f32x16 as Floats, u32x16 as Words};
    use fearless_simd::{i32x16 as Integers, prelude::*};

    pub const LANES: usize = 16;
    functions!();
}

#[cfg(test)]
mod tests {
    use crate::linalg::simd::*;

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
