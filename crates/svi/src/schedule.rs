//! The plateau schedule and the stopping rule.

use calsm_model::config::{Auto, TrainConfig};
use calsm_model::model::Stop;
use serde::{Deserialize, Serialize};

/// What `auto` waits on a small network, in epochs, and the gain for each edge that it waits for.
const RATE_PATIENCE: f64 = 10.0;
const PATIENCE: f64 = 25.0;
const TOLERANCE: f64 = 0.003;
/// Patience is for seeing through the ELBO's noise, which for each edge falls as the root of their
/// number. So past this many edges a fit waits less, up to a limit.
const MANY_EDGES: f64 = 100_000.0;
pub const MOST_SIZE_FACTOR: f64 = 4.0;
/// Patience must still outlast the swings of Adam's momentum, which take as many epochs at any size.
const MOST_PATIENCE_DIVISOR: f64 = 2.0;
/// A fit that starts from the end of a like one has little left to find.
const WARM_PATIENCE_DIVISOR: f64 = 2.0;
/// From a cold start that momentum overshoots once, for longer than a short patience would wait.
pub const FIRST_SWING: usize = 20;
/// The ELBO of a large network creeps up for hundreds of epochs after its answers have settled. So from this many
/// nodes a gain must be `GAIN_A_NODE` nats a node, and with fewer it falls in proportion.
const MANY_NODES: f64 = 20_000.0;
const GAIN_A_NODE: f64 = 0.7;

/// A trial has lost if it would still be this far behind in AUC after some more checkups at its present pace.
const CLEAR_DEFICIT: f64 = 0.03;
const CHECKUPS_TO_CATCH_UP: f64 = 5.0;
const CHECKUP_EPOCHS: usize = 10;
/// An ELBO under the best by this many times the best's own size is a fault, and no swing.
const FALL: f64 = 10.0;

/// By how much a network's size cuts the patience and the non-edges of a fit. It is under 1 for a small network.
pub fn size_factor(nodes: f64, edges: f64) -> f64 {
    let of_nodes = MOST_PATIENCE_DIVISOR * (nodes / MANY_NODES).min(1.0).sqrt();
    (edges / MANY_EDGES).sqrt().min(MOST_SIZE_FACTOR).max(of_nodes)
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub learning_rate: f64,
    /// The rate is multiplied by this after `rate_patience` epochs without improvement.
    pub rate_factor: f64,
    pub rate_patience: usize,
    /// Training stops after this many epochs without improvement.
    pub patience: usize,
    pub max_epochs: usize,
    /// The least gain in the ELBO that counts as an improvement.
    pub least_gain: f64,
    /// Epochs at the start that are not held against later ones.
    pub settling: usize,
    /// The least size that the best ELBO counts for, since that of weights may be near zero.
    pub least_size: f64,
    /// A trial whose ELBO is no improvement on this after its first swing has lost.
    pub pace: Option<f64>,
}

impl Rules {
    /// `warm` is whether the fit starts from the end of a like one.
    pub fn new(config: &TrainConfig, nodes: f64, edges: f64, power: f64, warm: bool) -> Self {
        let of_size = size_factor(nodes, edges);
        let divisor = (of_size * if warm { WARM_PATIENCE_DIVISOR } else { 1.0 })
            .clamp(1.0, MOST_PATIENCE_DIVISOR);
        let usual_gain =
            (TOLERANCE * edges).max(GAIN_A_NODE * (nodes / MANY_NODES).min(1.0) * nodes);
        let epochs = |set: Auto<usize>, usual: f64| {
            set.value().unwrap_or((usual / divisor).round() as usize)
        };
        let rate_patience = epochs(config.rate_patience, RATE_PATIENCE);
        let is_shortened = divisor > 1.0 && config.patience == Auto::Auto;
        Self {
            // Adam's first steps move every parameter by the whole rate, which shakes a warm start loose.
            learning_rate: config.learning_rate / if warm { 2.0 } else { 1.0 },
            rate_factor: config.rate_factor,
            rate_patience,
            patience: epochs(config.patience, PATIENCE),
            max_epochs: config.max_epochs,
            least_size: edges * power,
            pace: None,
            least_gain: config.tolerance.value().map_or(usual_gain, |tolerance| tolerance * edges)
                * power,
            settling: match (warm, is_shortened) {
                (true, _) => rate_patience,
                (false, true) => FIRST_SWING,
                (false, false) => 0,
            },
        }
    }
}

/// Where the schedule stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schedule {
    pub epochs: usize,
    pub learning_rate: f64,
    /// The highest ELBO so far, and the count of epochs when it was seen.
    best: Option<f64>,
    pub best_epoch: usize,
    /// The ELBO at the last improvement, which small gains do not move.
    bar: Option<f64>,
    improved_at: usize,
    slowed_at: usize,
    /// How far behind a rival the fit was when that was last asked, and whether it has lost.
    deficit: Option<f64>,
    pub has_lost: bool,
    /// Whether the last epoch was far under the best, and how often training has gone back for that.
    #[serde(default)]
    is_fallen: bool,
    #[serde(default)]
    pub falls: usize,
}

impl Schedule {
    pub fn new(rules: &Rules) -> Self {
        Self {
            epochs: 0,
            learning_rate: rules.learning_rate,
            best: None,
            best_epoch: 0,
            bar: None,
            improved_at: 0,
            slowed_at: 0,
            deficit: None,
            has_lost: false,
            is_fallen: false,
            falls: 0,
        }
    }

    /// Takes in an epoch's ELBO, if any of its steps was finite. Returns whether training should go back
    /// to the best state. One that is still low from there must climb by itself.
    pub fn record(&mut self, rules: &Rules, elbo: Option<f64>) -> bool {
        self.epochs += 1;
        self.has_lost |=
            self.epochs == FIRST_SWING && elbo < rules.pace.map(|pace| pace + rules.least_gain);
        let floor = self.best.map(|best| best - FALL * best.abs().max(rules.least_size));
        let was_fallen = std::mem::replace(&mut self.is_fallen, elbo.is_some() && elbo < floor);
        if self.is_fallen && !was_fallen {
            self.falls += 1;
            self.learning_rate *= rules.rate_factor;
            return true;
        }
        if self.epochs <= rules.settling && elbo.is_some() {
            (self.best, self.bar) = (None, None);
        }
        if elbo > self.best {
            (self.best, self.best_epoch) = (elbo, self.epochs);
        }
        if elbo > self.bar.map(|bar| bar + rules.least_gain) {
            (self.bar, self.improved_at) = (elbo, self.epochs);
        } else if self.epochs - self.improved_at.max(self.slowed_at) >= rules.rate_patience {
            (self.learning_rate, self.slowed_at) =
                (self.learning_rate * rules.rate_factor, self.epochs);
        }
        false
    }

    /// Whether it is time to compare the fit with its rival.
    pub fn is_checkup(&self) -> bool {
        self.epochs.is_multiple_of(CHECKUP_EPOCHS)
    }

    /// Takes in how far its validation AUC is under the rival's.
    pub fn record_deficit(&mut self, deficit: f64) {
        let gain = self.deficit.replace(deficit).map(|before| (before - deficit).max(0.0));
        self.has_lost =
            gain.is_some_and(|gain| deficit > CLEAR_DEFICIT + CHECKUPS_TO_CATCH_UP * gain);
    }

    /// Whether the epoch just recorded is the best so far.
    pub fn at_best(&self) -> bool {
        self.best_epoch == self.epochs
    }

    pub fn stop(&self, rules: &Rules) -> Option<Stop> {
        if self.has_lost || self.epochs - self.improved_at >= rules.patience {
            Some(Stop::Converged)
        } else {
            (self.epochs >= rules.max_epochs).then_some(Stop::MaxEpochs)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RULES: Rules = Rules {
        learning_rate: 1.0,
        rate_factor: 0.5,
        rate_patience: 20,
        patience: 50,
        max_epochs: 200,
        least_gain: 0.0,
        settling: 0,
        least_size: 100.0,
        pace: None,
    };

    /// The rate after each epoch, the final state, and why it ended.
    fn run(rules: Rules, elbo: impl Fn(usize) -> f64) -> (Vec<f64>, Schedule, Stop) {
        let (mut schedule, mut rates) = (Schedule::new(&rules), Vec::new());
        loop {
            schedule.record(&rules, Some(elbo(schedule.epochs + 1)));
            rates.push(schedule.learning_rate);
            if let Some(stop) = schedule.stop(&rules) {
                return (rates, schedule, stop);
            }
        }
    }

    #[test]
    fn a_plateau_halves_the_rate_twice_and_then_stops() {
        let (rates, schedule, stop) = run(RULES, |epoch| -(epoch as f64 - 10.0).abs());
        assert_eq!((schedule.best_epoch, schedule.epochs, stop), (10, 60, Stop::Converged));
        assert_eq!([rates[28], rates[29], rates[48], rates[49]], [1.0, 0.5, 0.5, 0.25]);
    }

    #[test]
    fn an_epoch_before_the_fit_has_settled_is_never_the_best() {
        let (_, schedule, _) = run(Rules { settling: 10, ..RULES }, |epoch| {
            if epoch == 1 { 9.0 } else { -(epoch as f64 - 30.0).abs() }
        });
        assert_eq!(schedule.best_epoch, 30);
    }

    #[test]
    fn a_trial_is_ended_only_if_it_is_far_behind_and_not_catching_up() {
        let ends = |deficits: [f64; 2]| {
            let mut schedule = Schedule::new(&RULES);
            deficits.into_iter().for_each(|deficit| schedule.record_deficit(deficit));
            schedule.stop(&RULES).is_some()
        };
        assert_eq!(
            [[0.11, 0.1], [0.15, 0.1], [0.02, 0.02], [0.0, -0.1]].map(ends),
            [true, false, false, false]
        );
    }

    #[test]
    fn a_trial_is_ended_if_its_first_swing_leaves_it_behind_the_pace() {
        let epochs =
            |pace: f64| run(Rules { pace: Some(pace), ..RULES }, |epoch| epoch as f64).1.epochs;
        assert_eq!(
            [epochs(FIRST_SWING as f64 + 1.0), epochs(FIRST_SWING as f64 - 1.0)],
            [FIRST_SWING, 200]
        );
    }

    #[test]
    fn a_great_fall_is_gone_back_from_once_at_a_lower_rate() {
        let mut schedule = Schedule::new(&RULES);
        let goes_back =
            [-50.0, -90.0, -1e6, -1e6, -40.0].map(|elbo| schedule.record(&RULES, Some(elbo)));
        assert_eq!(goes_back, [false, false, true, false, false]);
        assert_eq!((schedule.falls, schedule.learning_rate, schedule.best_epoch), (1, 0.5, 5));
    }

    #[test]
    fn steady_gains_run_to_the_limit_at_the_first_rate() {
        let (rates, _, stop) = run(RULES, |epoch| epoch as f64);
        assert_eq!((rates.len(), rates[199], stop), (200, 1.0, Stop::MaxEpochs));
    }

    #[test]
    fn small_gains_move_the_best_state_but_do_not_put_off_the_stop() {
        let (_, schedule, stop) =
            run(Rules { least_gain: 1.0, ..RULES }, |epoch| epoch as f64 * 0.001);
        assert_eq!((schedule.best_epoch, schedule.epochs, stop), (51, 51, Stop::Converged));
    }
}
