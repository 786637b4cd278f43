//! The schedule and the loop. The kernels are tested beside the devices.

use super::engine::Engine;
use super::optimiser::{Tally, Update};
use super::problem::{Problem, Variant};
use super::*;
use calsm_model::config::Auto;
use calsm_model::updated;

#[test]
fn only_auto_settings_grow_less_patient_on_a_large_network() {
    let rules = |nodes: usize, edges: usize, config: &TrainConfig| {
        let problem = Problem::random(nodes, edges, 0, 0, 0);
        let rules = Trainer {
            objective: problem.objective(2, 0, Variant::USUAL),
            config,
            seed: 0,
            warm: false,
            is_trial: false,
            deficit: None,
            pace: None,
        }
        .training()
        .rules;
        (rules.rate_patience, rules.patience, rules.settling)
    };
    let (usual, set) = (
        TrainConfig::default(),
        updated!(TrainConfig { patience: Auto::Value(40), ..TrainConfig::default() }),
    );
    assert_eq!(
        [
            rules(2000, 9000, &usual),
            rules(50_000, 9000, &usual),
            rules(2000, 420_000, &usual),
            rules(2000, 420_000, &set)
        ],
        [(10, 25, 0), (5, 13, FIRST_SWING), (5, 13, FIRST_SWING), (5, 40, 0)]
    );
}

/// An engine whose one parameter counts its steps, and whose ELBO follows a script.
struct Scripted(Vectors<Vec<f32>>, fn(f32) -> f64);

impl Engine for Scripted {
    fn step(&mut self, _: &[Batch], update: Update) {
        if update.keep_best {
            self.0.best = self.0.parameters.clone();
        }
        self.0.parameters[0] += 1.0;
    }

    fn tally(&mut self) -> Result<Tally> {
        let (elbo, mut tally) = (self.1(self.0.parameters[0]), Tally::default());
        tally.count(elbo, elbo.is_finite().then_some(1.0));
        Ok(tally)
    }

    fn vectors(&self) -> Result<Vectors<Vec<f32>>> {
        Ok(self.0.clone())
    }

    fn finish(self: Box<Self>, present: bool) -> Result<Vec<f32>> {
        Ok(if present { self.0.parameters } else { self.0.best })
    }

    fn gradient(&self) -> Result<Vec<f32>> {
        Ok(vec![1.0])
    }
}

#[test]
fn the_loop_returns_the_best_state_counts_skips_and_reports_divergence() {
    let (problem, config) = (
        Problem::random(20, 30, 0, 0, 0),
        updated!(TrainConfig {
            max_epochs: 100,
            tolerance: Auto::Value(0.0),
            ..TrainConfig::default()
        }),
    );
    let trainer = Trainer {
        objective: problem.objective(2, 0, Variant::USUAL),
        config: &config,
        seed: 0,
        warm: false,
        is_trial: false,
        deficit: None,
        pace: None,
    };
    let watched = |script: fn(f32) -> f64, watch: &mut Watcher| {
        let mut progress = Progress::new(&trainer.training().rules);
        let engine_at = |vectors| Ok(Box::new(Scripted(vectors, script)) as Box<dyn Engine>);
        let start = Vectors::starting_at(vec![0.0]);
        train::train(
            &engine_at,
            start,
            &trainer.sampler(),
            &trainer.training(),
            &mut progress,
            watch,
        )
        .map(|(best, stop)| (best[0], stop, progress))
    };
    let run = |script| {
        watched(script, &mut |_, _| Ok(()))
            .map(|(best, stop, progress)| (best, stop, progress.skipped))
    };
    assert_eq!(run(|step| -f64::from(step - 7.0).abs()).unwrap(), (7.0, Stop::Converged, 0));
    // Step 21 is ruinous, so the state after it is that of step 20 again.
    let ruined = |step: f32| if step == 21.0 { -1e11 } else { f64::from(step) - 100.0 };
    let mut states = Vec::new();
    let watch: &mut Watcher = &mut |_, vectors| vectors().map(|now| states.push(now.parameters[0]));
    let (.., progress) = watched(ruined, watch).unwrap();
    assert_eq!((&states[18..21], progress.schedule.falls), (&[19.0, 20.0, 20.0][..], 1));
    assert_eq!(
        run(|step| if step == 3.0 { f64::NAN } else { step.into() }).unwrap(),
        (100.0, Stop::MaxEpochs, 1)
    );
    assert!(
        run(|step| if step > 3.0 { f64::NAN } else { 0.0 })
            .unwrap_err()
            .to_string()
            .contains("diverged")
    );
}
