//! The compiled half of the R package. It only converts.
//!
//! All work is a task on other threads, which R polls, so that an interrupt is R's own. R keeps a fit as
//! its bytes, which is why one survives `saveRDS`.

mod from_r;
mod questions;
mod to_r;

use calsm::{Config, Error, IdPlaces, Job, Observer, Values, Vocabulary};
use from_r::Fields;
use savvy::{ListSexp, Sexp, savvy};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use to_r::Answer;

/// How long a poll waits, and so how soon an interrupt is seen.
const POLL: Duration = Duration::from_millis(50);

/// What a task and its caller tell each other.
#[derive(Default)]
struct Channel {
    cancelled: AtomicBool,
    progress: Mutex<String>,
}

impl Channel {
    fn check(&self) -> calsm::Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

impl Observer for &Channel {
    fn interrupted(&self) -> bool {
        self.check().is_err()
    }
}

#[savvy]
struct Task {
    result: Receiver<calsm::Result<Answer>>,
    channel: Arc<Channel>,
}

impl Task {
    fn start(
        threads: Option<usize>,
        work: impl FnOnce(&Channel) -> calsm::Result<Answer> + Send + 'static,
    ) -> savvy::Result<Self> {
        let ((sender, result), channel) = (channel(), Arc::new(Channel::default()));
        let shared = channel.clone();
        let run = move || calsm::with_threads(threads, || work(&shared)).flatten();
        std::thread::Builder::new()
            .spawn(move || _ = sender.send(Vocabulary::Arguments.apply(run)))?;
        Ok(Self { result, channel })
    }
}

fn explained(error: Error) -> savvy::Error {
    savvy::Error::new(error.to_string())
}

fn settings(fields: &Fields) -> savvy::Result<Config> {
    Vocabulary::Arguments.apply(|| {
        let mut config = fields
            .text("file")?
            .map_or_else(|| Ok(Config::default()), Config::load)
            .map_err(explained)?;
        for (key, value) in fields.names("keys")?.iter().zip(fields.names("values")?) {
            config.set(key, &value).map_err(explained)?;
        }
        Ok(config)
    })
}

fn id_places(places: IdPlaces) -> Answer {
    Answer::of([
        (
            "ends",
            Answer::Column(Values::Whole(places.ends.into_iter().map(|end| end as u32).collect())),
        ),
        ("attribute", Answer::texts(places.attribute.into_iter().collect())),
        ("covariates", Answer::texts(places.covariates.into_iter().collect())),
        ("is_numbered", Answer::Json(places.is_numbered.into())),
    ])
}

#[savvy]
fn start_inspection(held: ListSexp, config: ListSexp) -> savvy::Result<Task> {
    let (held, config) = (Fields(held).held()?, settings(&Fields(config))?);
    Task::start(config.threads.value(), move |_| {
        let inspection = held.read(&config.data)?.1;
        Ok(Answer::of([
            ("fields", Answer::Json(serde_json::json!(inspection))),
            ("text", Answer::texts(vec![inspection.to_string()])),
        ]))
    })
}

#[savvy]
fn start_fit(held: ListSexp, config: ListSexp) -> savvy::Result<Task> {
    let (held, config) = (Fields(held).held()?, settings(&Fields(config))?);

    Task::start(config.threads.value(), move |channel| {
        let (network, _, places) = held.read(&config.data)?;
        let job = Job::start(network, config)?;
        loop {
            if let Some(result) = job.wait(POLL) {
                let (fit, seconds) = result?;
                return Ok(Answer::of([
                    ("fit", questions::whole(&fit, seconds)),
                    ("places", id_places(places)),
                ]));
            }
            channel.check()?;
            let progress = job.progress();
            let epochs = if progress.max_epochs > 0 {
                format!(": epoch {}", progress.epoch)
            } else {
                String::new()
            };
            channel
                .progress
                .lock()
                .into_iter()
                .for_each(|mut line| *line = format!("{}{epochs}", progress.stage));
        }
    })
}

#[savvy]
fn start_question(question: &str, details: ListSexp) -> savvy::Result<Task> {
    Task::start(None, questions::prepare(question, &Fields(details))?)
}

/// The task's answer, which is a list, or while it runs a line on its progress.
#[savvy]
fn poll_task(task: &Task, cancel: bool) -> savvy::Result<Sexp> {
    if cancel {
        task.channel.cancelled.store(true, Ordering::Relaxed);
        return ().try_into();
    }
    match task.result.recv_timeout(POLL) {
        Ok(answer) => answer.map_err(explained)?.into_r(),
        Err(RecvTimeoutError::Timeout) => {
            task.channel.progress.lock().map(|line| line.clone()).unwrap_or_default().try_into()
        }
        Err(RecvTimeoutError::Disconnected) => {
            Err(savvy::Error::new("calsm failed inside; please report the lines above"))
        }
    }
}
