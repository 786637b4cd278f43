//! The No-U-Turn sampler (Hoffman and Gelman, 2014), with Betancourt's (2017) draw among a path's points, and
//! the tuning of its step and of a diagonal mass matrix.
//!
//! A chain is plain data, and each iteration's randomness follows from its number. So a run can stop at any
//! iteration and go on from a file, which the samplers in other crates cannot.

use crate::config::McmcConfig;
use crate::random::{Stream, normal};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// An error in the energy past this shows that the steps cannot follow the posterior there.
const DIVERGENT_ENERGY: f64 = 1000.0;
/// Each path's step is within this share of the tuned one, so that no path comes round on itself every time.
const STEP_JITTER: f64 = 0.15;
const FIRST_STEP: f64 = 0.05;
/// The variances are learnt in the windows between these shares of the warm-up.
const WINDOWS: [f64; 4] = [0.1, 0.2, 0.4, 0.85];

/// A log density, which also writes its gradient.
pub trait Density {
    fn evaluate(&mut self, at: &[f32], gradient: &mut [f32]) -> f64;
}

#[derive(Clone)]
struct Point {
    position: Vec<f32>,
    momentum: Vec<f32>,
    gradient: Vec<f32>,
    log_density: f64,
}

/// The momenta of a run of steps: at its first and its last, and their sum.
#[derive(Clone)]
struct Momenta {
    ends: [Vec<f32>; 2],
    sum: Vec<f32>,
}

impl Momenta {
    fn of_one(momentum: &[f32]) -> Self {
        Self { ends: [momentum.to_vec(), momentum.to_vec()], sum: momentum.to_vec() }
    }
}

/// A run of steps that has not turned back.
struct Subtree {
    momenta: Momenta,
    log_weight: f64,
    chosen: Vec<f32>,
}

/// One iteration's path.
struct Path<'a, D> {
    density: &'a mut D,
    variances: &'a [f32],
    rng: &'a mut Stream,
    first_energy: f64,
    acceptance: f64,
    steps: usize,
    has_diverged: bool,
}

fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

impl<D: Density> Path<'_, D> {
    /// The product of two momenta, in the metric of the mass matrix.
    fn product(&self, a: &[f32], b: &[f32]) -> f32 {
        let scaled: Vec<f32> =
            a.iter().zip(self.variances).map(|(x, variance)| x * variance).collect();
        crate::linalg::dot(&scaled, b)
    }

    fn energy(&self, point: &Point) -> f64 {
        f64::from(self.product(&point.momentum, &point.momentum)) / 2.0 - point.log_density
    }

    /// Whether a run with these momenta at its ends, and this sum of two parts between, has not turned back.
    fn goes_on(&self, ends: [&[f32]; 2], parts: [&[f32]; 2]) -> bool {
        let scaled = |((a, b), variance): ((&f32, &f32), &f32)| (a + b) * variance;
        let sum: Vec<f32> = parts[0].iter().zip(parts[1]).zip(self.variances).map(scaled).collect();
        ends.iter().all(|end| crate::linalg::dot(end, &sum) > 0.0)
    }

    /// Puts a `later` run after an earlier one, and says whether the whole has not turned back. As in Stan, each is also
    /// checked with the other's nearest step, or a turn at the seam could go unseen.
    fn join(&self, earlier: &mut Momenta, later: Momenta, are_single_steps: bool) -> bool {
        let ([first, before], [after, last]) = (&earlier.ends, &later.ends);
        let passes_the_seam = || {
            self.goes_on([first, after], [&earlier.sum, after])
                && self.goes_on([before, last], [before, &later.sum])
        };
        let goes_on = self.goes_on([first, last], [&earlier.sum, &later.sum])
            && (are_single_steps || passes_the_seam());
        earlier.sum.iter_mut().zip(&later.sum).for_each(|(sum, part)| *sum += part);
        [_, earlier.ends[1]] = later.ends;
        goes_on
    }

    fn leapfrog(&mut self, point: &mut Point, step: f32) {
        let Point { position, momentum, gradient, log_density } = point;
        for ((x, p), (derivative, variance)) in
            position.iter_mut().zip(&mut *momentum).zip(gradient.iter().zip(self.variances))
        {
            *p += step / 2.0 * derivative;
            *x += step * variance * *p;
        }
        *log_density = self.density.evaluate(position, gradient);
        momentum
            .iter_mut()
            .zip(gradient)
            .for_each(|(p, derivative)| *p += step / 2.0 * *derivative);
    }

    /// Takes 2 to the `depth` steps on from `end`. None if they turn back or diverge.
    fn extend(&mut self, end: &mut Point, step: f32, depth: usize) -> Option<Subtree> {
        if depth == 0 {
            self.leapfrog(end, step);
            self.steps += 1;
            let log_weight = self.first_energy - self.energy(end);
            if !log_weight.is_finite() || log_weight < -DIVERGENT_ENERGY {
                self.has_diverged = true;
                return None;
            }
            self.acceptance += log_weight.min(0.0).exp();
            return Some(Subtree {
                momenta: Momenta::of_one(&end.momentum),
                log_weight,
                chosen: end.position.clone(),
            });
        }
        let mut tree = self.extend(end, step, depth - 1)?;
        let later = self.extend(end, step, depth - 1)?;
        tree.log_weight = log_sum(tree.log_weight, later.log_weight);
        if self.rng.random::<f64>() < (later.log_weight - tree.log_weight).exp() {
            tree.chosen = later.chosen;
        }
        self.join(&mut tree.momenta, later.momenta, depth == 1).then_some(tree)
    }

    /// The next position, and whether the path was cut short at `max_depth`.
    fn run(&mut self, start: Point, step: f32, max_depth: usize) -> (Vec<f32>, bool) {
        self.first_energy = self.energy(&start);
        let (mut chosen, mut log_weight) = (start.position.clone(), 0.0);
        // The momenta run toward the side that was last extended.
        let (mut momenta, mut last_side) = (Momenta::of_one(&start.momentum), 0);
        let mut ends = [start.clone(), start];
        for depth in 0..max_depth {
            let side = usize::from(self.rng.random::<bool>());
            let Some(tree) = self.extend(&mut ends[side], [-step, step][side], depth) else {
                return (chosen, false);
            };
            if self.rng.random::<f64>() < (tree.log_weight - log_weight).exp() {
                chosen = tree.chosen;
            }
            log_weight = log_sum(log_weight, tree.log_weight);
            if side != std::mem::replace(&mut last_side, side) {
                momenta.ends.reverse();
            }
            if !self.join(&mut momenta, tree.momenta, depth == 0) {
                return (chosen, false);
            }
        }
        (chosen, true)
    }
}

/// Nesterov's dual averaging of the log of the step, with Hoffman and Gelman's constants.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct StepTuner {
    count: f64,
    centre: f64,
    mean_error: f64,
    log_step: f64,
    mean_log_step: f64,
}

impl StepTuner {
    fn new(step: f64) -> Self {
        Self {
            count: 0.0,
            centre: (2.0 * step).ln(),
            mean_error: 0.0,
            log_step: step.ln(),
            mean_log_step: step.ln(),
        }
    }

    fn update(&mut self, error: f64) {
        const DELAY: f64 = 10.0;
        const SHRINKAGE: f64 = 0.05;
        const FORGETTING: f64 = 0.75;
        self.count += 1.0;
        self.mean_error += (error - self.mean_error) / (self.count + DELAY);
        self.log_step = self.centre - self.count.sqrt() / SHRINKAGE * self.mean_error;
        self.mean_log_step += (self.log_step - self.mean_log_step) * self.count.powf(-FORGETTING);
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chain {
    pub position: Vec<f32>,
    pub iterations: usize,
    /// Since the warm-up.
    pub divergences: usize,
    #[serde(default)]
    pub at_max_depth: usize,
    variances: Vec<f32>,
    tuner: StepTuner,
    /// In the present window: the count, and each unknown's sums of x, x^2 and its derivative's square.
    seen: f64,
    sums: Vec<[f64; 3]>,
}

impl Chain {
    /// `variances` are a first guess at the posterior's.
    pub fn new(position: Vec<f32>, variances: Vec<f32>) -> Self {
        Self {
            sums: vec![[0.0; 3]; position.len()],
            position,
            iterations: 0,
            divergences: 0,
            at_max_depth: 0,
            variances,
            tuner: StepTuner::new(FIRST_STEP),
            seen: 0.0,
        }
    }

    /// Each scale is the geometric mean of the one that the draws show and the one that the derivatives do, which suits
    /// correlated unknowns better than either (Seyboldt's rule).
    fn learn_variances(&mut self, start: &Point, warmup: usize) {
        let bounds = WINDOWS.map(|share| (share * warmup as f64) as usize);
        if self.iterations > bounds[0] {
            self.seen += 1.0;
            for ([sum, squares, derivatives], (&x, &derivative)) in
                self.sums.iter_mut().zip(start.position.iter().zip(&start.gradient))
            {
                *sum += f64::from(x);
                *squares += f64::from(x).powi(2);
                *derivatives += f64::from(derivative).powi(2);
            }
        }
        if bounds[1..].contains(&self.iterations) {
            for (variance, sums) in self.variances.iter_mut().zip(&mut self.sums) {
                let [sum, squares, derivatives] = std::mem::take(sums);
                let learnt = ((squares - sum * sum / self.seen) / derivatives).sqrt() as f32;
                *variance = if learnt.is_normal() { learnt } else { *variance };
            }
            (self.seen, self.tuner) = (0.0, StepTuner::new(self.tuner.mean_log_step.exp()));
        }
    }

    /// One iteration. In the warm-up the step is tuned for this mean chance of acceptance.
    pub fn advance(
        &mut self,
        density: &mut impl Density,
        rng: &mut Stream,
        settings: &McmcConfig,
        acceptance: f64,
    ) {
        let mut gradient = vec![0.0; self.position.len()];
        let log_density = density.evaluate(&self.position, &mut gradient);
        let momentum =
            self.variances.iter().map(|variance| normal(rng) / variance.sqrt()).collect();
        let start = Point { position: self.position.clone(), momentum, gradient, log_density };
        let is_warming = self.iterations < settings.warmup;
        let log_step = if is_warming { self.tuner.log_step } else { self.tuner.mean_log_step };
        let step = log_step.exp() * (1.0 + STEP_JITTER * rng.random_range(-1.0..1.0));
        let mut path = Path {
            density,
            variances: &self.variances,
            rng,
            first_energy: 0.0,
            acceptance: 0.0,
            steps: 0,
            has_diverged: false,
        };
        let is_cut_short;
        (self.position, is_cut_short) = path.run(start.clone(), step as f32, settings.max_depth);
        self.iterations += 1;
        if is_warming {
            self.tuner.update(acceptance - path.acceptance / path.steps as f64);
            self.learn_variances(&start, settings.warmup);
        } else {
            self.divergences += usize::from(path.has_diverged);
            self.at_max_depth += usize::from(is_cut_short);
        }
    }
}
