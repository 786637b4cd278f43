//! AdamW with global-norm clipping: the rule, and the state that it carries.

use calsm_model::linalg::pages;

/// The share of its means of the gradient and of its square that Adam keeps at each step.
#[derive(Clone, Copy, Debug)]
pub struct Decays {
    pub first: f32,
    pub second: f32,
}

impl Decays {
    /// PyTorch's, as the paper used. They average out the noise of minibatches.
    pub const LONG: Self = Self { first: 0.9, second: 0.999 };
    /// For steps that each see every edge. A long memory would only make those overshoot, and then crawl.
    pub const SHORT: Self = Self { first: 0.7, second: 0.95 };
}

/// PyTorch's value, as the paper used. Burn's default is a thousand times larger.
pub const EPSILON: f32 = 1e-8;

/// The numbers of one update, which climbs the gradient:
///
/// ```text
/// g = gradient * min(1, clip_norm / |gradient|)
/// first += (1 - decays.first) (g - first),  second += (1 - decays.second) (g^2 - second)
/// x = shrink x + rate first / (sqrt(second) second_scale + EPSILON)
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Update {
    pub decays: Decays,
    pub clip_norm: f32,
    pub shrink: f32,
    pub rate: f32,
    pub second_scale: f32,
    /// Whether the parameters are first copied to the best ones.
    pub keep_best: bool,
}

impl Update {
    /// The update of `step`, counted from 0, with Adam's bias corrections folded in.
    pub fn new(
        decays: Decays,
        step: u64,
        learning_rate: f64,
        weight_decay: f64,
        clip_norm: f64,
        keep_best: bool,
    ) -> Self {
        let seen = |decay: f32| 1.0 - f64::from(decay).powf(step as f64 + 1.0);
        Self {
            decays,
            clip_norm: clip_norm as f32,
            shrink: (1.0 - learning_rate * weight_decay) as f32,
            rate: (learning_rate / seen(decays.first)) as f32,
            second_scale: seen(decays.second).powf(-0.5) as f32,
            keep_best,
        }
    }

    /// What the gradient is multiplied by, or `None` if the step must be skipped.
    pub fn clip_factor(&self, elbo: f64, squared_norm: f64) -> Option<f32> {
        (elbo.is_finite() && squared_norm.is_finite())
            .then(|| (f64::from(self.clip_norm) / squared_norm.sqrt()).min(1.0) as f32)
    }
}

/// The vectors that training carries, on the host or on a device.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vectors<T> {
    pub parameters: T,
    pub first: T,
    pub second: T,
    pub best: T,
}

impl<T> Vectors<T> {
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Vectors<U> {
        Vectors {
            parameters: change(self.parameters),
            first: change(self.first),
            second: change(self.second),
            best: change(self.best),
        }
    }
}

impl Vectors<Vec<f32>> {
    pub fn starting_at(parameters: Vec<f32>) -> Self {
        let len = parameters.len();
        Self {
            first: pages::zeros(len),
            second: pages::zeros(len),
            best: pages::copy(&parameters),
            parameters,
        }
    }
}

/// What the steps since the last reading came to.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// The sum of the ELBO over the steps that were taken.
    pub elbo: f64,
    pub taken: usize,
    pub skipped: usize,
}

impl Tally {
    /// Counts a step, and passes its clip factor on.
    pub fn count(&mut self, elbo: f64, factor: Option<f32>) -> Option<f32> {
        match factor {
            Some(_) => (self.elbo, self.taken) = (self.elbo + elbo, self.taken + 1),
            None => self.skipped += 1,
        }
        factor
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clipping_shortens_only_long_gradients_and_skips_non_finite_ones() {
        let update = Update::new(Decays::LONG, 0, 0.1, 0.0, 2.0, false);
        assert_eq!(update.clip_factor(0.0, 64.0), Some(0.25));
        assert_eq!(update.clip_factor(0.0, 1.0), Some(1.0));
        assert_eq!(update.clip_factor(0.0, 0.0), Some(1.0));
        assert_eq!(update.clip_factor(f64::NAN, 1.0), None);
        assert_eq!(update.clip_factor(0.0, f64::INFINITY), None);
    }
}
