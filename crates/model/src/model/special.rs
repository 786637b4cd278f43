//! Special functions that the standard library lacks.

/// Arguments are raised past this by recurrence before an asymptotic series is used.
const LARGE: f64 = 12.0;

pub fn digamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while (0.0..LARGE).contains(&x) {
        sum -= 1.0 / x;
        x += 1.0;
    }
    let s = 1.0 / (x * x);
    sum + x.ln() - 0.5 / x - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s / 240.0)))
}

pub fn trigamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while (0.0..LARGE).contains(&x) {
        sum += 1.0 / (x * x);
        x += 1.0;
    }
    let s = 1.0 / (x * x);
    sum + s / 2.0 + (1.0 + s * (1.0 / 6.0 - s * (1.0 / 30.0 - s * (1.0 / 42.0 - s / 30.0)))) / x
}

pub fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

pub fn normal_cdf(x: f64) -> f64 {
    libm::erfc(-x / std::f64::consts::SQRT_2) / 2.0
}

/// The inverse of that, by Newton's method from the logistic approximation.
pub fn normal_quantile(share: f64) -> f64 {
    let step = |x: f64, _| {
        x - (normal_cdf(x) - share) * std::f64::consts::TAU.sqrt() * (x * x / 2.0).exp()
    };
    let start = (share / (1.0 - share)).ln();
    (0..6).fold(start / (2.5 + start.abs() / 2.0).sqrt(), step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digamma_and_trigamma_are_derivatives_of_lgamma() {
        for x in [0.2, 1.0, 3.7, 11.9, 400.0] {
            let derivative = |f: fn(f64) -> f64| (f(x + 1e-5) - f(x - 1e-5)) / 2e-5;
            assert!((digamma(x) - derivative(libm::lgamma)).abs() < 1e-6);
            assert!((trigamma(x) - derivative(digamma)).abs() < 1e-6);
        }
    }
}
