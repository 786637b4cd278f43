//! A fit on a thread of its own, which the caller can watch and cancel.

use super::{Fit, fit_with_checkpoints};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::inference::Observer;
use crate::model::Epoch;
use crate::network::Network;
use crate::setting::Vocabulary;
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How long a fit took.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Seconds {
    /// In training.
    pub train: f64,
    /// In all.
    pub total: f64,
}

/// Where a fit has got to.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The name of its stage.
    pub stage: String,
    /// The epochs that the stage has run.
    pub epoch: usize,
    /// The most that it may run, or zero if it has none.
    pub max_epochs: usize,
}

#[derive(Clone, Default)]
struct Watch {
    progress: Arc<Mutex<Progress>>,
    cancelled: Arc<AtomicBool>,
}

impl Watch {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Watch {
    fn stage(&mut self, name: &str, max_epochs: usize) {
        *self.progress() = Progress { stage: name.to_owned(), epoch: 0, max_epochs };
    }

    fn epoch(&mut self, epoch: &Epoch) {
        self.progress().epoch = epoch.epoch;
    }

    fn sampled(&mut self, iterations: usize) {
        self.progress().epoch = iterations;
    }

    fn interrupted(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// Runs `work` on a pool of its own: of this many threads, or of one for each core. Unlike the shared
/// pool, it is sound in a process that was forked.
pub fn with_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> T + Send) -> Result<T> {
    let vocabulary = Vocabulary::current();
    let spawn = |thread: rayon::ThreadBuilder| {
        std::thread::Builder::new().spawn(move || vocabulary.apply(|| thread.run())).map(drop)
    };
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .spawn_handler(spawn)
        .build();
    Ok(pool.map_err(cannot_start)?.install(work))
}

fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::Failed(format!("cannot start a thread ({cause}); lower `threads`"))
}

/// A fit under way. Dropping it cancels the fit, which ends at its next epoch or stage.
///
/// ```
/// use calsm::{Config, Design, Job, Simulation};
/// use std::time::Duration;
///
/// let (network, _) = Simulation::new(Design::Papers).run()?;
/// let job = Job::start(network, Config::default())?;
/// let (fit, _seconds) = loop {
///     match job.wait(Duration::from_millis(100)) {
///         Some(result) => break result?,
///         None => println!("{}", job.progress().stage),
///     }
/// };
/// assert_eq!(fit.ids().len(), 400);
/// # Ok::<(), calsm::Error>(())
/// ```
pub struct Job {
    watch: Watch,
    result: Mutex<Receiver<Result<(Fit, Seconds)>>>,
}

impl Job {
    /// Starts the fit, and returns at once.
    pub fn start(network: Network, config: Config) -> Result<Self> {
        config.validate()?;
        let (watch, (sender, result), clock) = (Watch::default(), channel(), Instant::now());
        let mut observer = watch.clone();
        let work = move || {
            let fitted = with_threads(config.threads.value(), || {
                fit_with_checkpoints(&network, &config, &mut observer, &mut ())
            });
            let timed =
                |(fit, train)| (fit, Seconds { train, total: clock.elapsed().as_secs_f64() });
            // Nobody listens if the job was dropped.
            let _ = sender.send(fitted.flatten().map(timed));
        };
        let vocabulary = Vocabulary::current();
        std::thread::Builder::new().spawn(move || vocabulary.apply(work)).map_err(cannot_start)?;
        Ok(Self { watch, result: Mutex::new(result) })
    }

    /// Where it has got to.
    pub fn progress(&self) -> Progress {
        self.watch.progress().clone()
    }

    /// Asks it to stop, after which its result is [`Error::Interrupted`].
    pub fn cancel(&self) {
        self.watch.cancelled.store(true, Ordering::Relaxed);
    }

    /// Its result, if that comes within `patience`. The result is given once.
    pub fn wait(&self, patience: Duration) -> Option<Result<(Fit, Seconds)>> {
        match self.result.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(patience) {
            Ok(result) => Some(result),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(Error::Failed(
                "the fit has ended and has no result to give; start another".into(),
            ))),
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.cancel();
    }
}
