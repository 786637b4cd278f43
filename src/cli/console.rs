//! Progress, notes and warnings on stderr, and Ctrl-C.

use crate::{Epoch, Observer};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Whether a fit that can save its place is under way, and whether it has been asked to stop.
static SAVING: AtomicBool = AtomicBool::new(false);
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// The first Ctrl-C, SIGTERM or SIGHUP lets a fit save a checkpoint. A second, or one at any other time, exits at once.
pub fn catch_interrupts() {
    let is_under_nohup = ignore_hangups();
    // Without a handler Ctrl-C still ends the process, so a failure here loses only the last epochs.
    let _ = ctrlc::set_handler(|| {
        if !SAVING.load(Ordering::SeqCst) || INTERRUPTED.swap(true, Ordering::SeqCst) {
            std::process::exit(130);
        }
    });
    // The handler has taken SIGHUP too, which would end the fit when its user logs out.
    if is_under_nohup {
        ignore_hangups();
    }
}

/// Returns whether SIGHUP was ignored already.
#[cfg(unix)]
fn ignore_hangups() -> bool {
    // SAFETY: ignoring a signal installs no code.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) == libc::SIG_IGN }
}

#[cfg(not(unix))]
fn ignore_hangups() -> bool {
    false
}

pub fn defer_interrupts() {
    SAVING.store(true, Ordering::SeqCst);
}

/// Users' text without the control characters that would steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() && c != '\n' { char::REPLACEMENT_CHARACTER } else { c })
        .collect()
}

/// A closed stderr is no reason to stop a fit.
pub fn tell(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub struct Console {
    quiet: bool,
    bar: ProgressBar,
    stage: String,
    limit: usize,
    /// When the stage's first epoch ended, and its number.
    first: Option<(Instant, usize)>,
    last_line: Instant,
    warned: Vec<String>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self {
            quiet,
            bar: ProgressBar::hidden(),
            stage: String::new(),
            limit: 0,
            first: None,
            last_line: Instant::now(),
            warned: Vec::new(),
        }
    }

    /// Replaces the bar. It is drawn only on a terminal.
    pub fn bar(&mut self, length: u64, template: &str) -> ProgressBar {
        self.clear();
        if !self.quiet && std::io::stderr().is_terminal() {
            self.bar = ProgressBar::new(length)
                .with_style(ProgressStyle::with_template(template).expect("the template is valid"));
            self.bar.enable_steady_tick(Duration::from_millis(120));
        }
        self.bar.clone()
    }

    pub fn clear(&mut self) {
        std::mem::replace(&mut self.bar, ProgressBar::hidden()).finish_and_clear();
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Observer for Console {
    fn stage(&mut self, name: &str, max_epochs: usize) {
        (self.stage, self.limit, self.first) = (name.to_owned(), max_epochs, None);
        self.bar(
            max_epochs as u64,
            if max_epochs > 0 {
                "{prefix} {bar:20} {pos}/{len} {wide_msg}"
            } else {
                "{spinner} {prefix}"
            },
        )
        .set_prefix(name.to_owned());
        if self.bar.is_hidden() && max_epochs == 0 {
            self.note(name);
        }
    }

    fn sampled(&mut self, iterations: usize) {
        if !self.bar.is_hidden() {
            self.bar.set_position(iterations as u64);
            self.bar.set_message("it ends once the draws are enough");
        } else if !self.quiet && self.last_line.elapsed() > Duration::from_secs(2) {
            self.last_line = Instant::now();
            tell(&format!("{}: iteration {iterations} of at most {}", self.stage, self.limit));
        }
    }

    fn epoch(&mut self, epoch: &Epoch) {
        let is_first = self.first.is_none();
        let (since, from) = *self.first.get_or_insert((Instant::now(), epoch.epoch));
        let due = is_first
            || self.last_line.elapsed()
                > if self.bar.is_hidden() {
                    Duration::from_secs(2)
                } else {
                    Duration::from_millis(100)
                };
        if self.quiet || !due {
            return;
        }
        self.last_line = Instant::now();
        let mut status = format!("ELBO {:.1}", epoch.elbo);
        if epoch.learning_rate > 0.0 {
            status += &format!(", rate {:.2e}", epoch.learning_rate);
        }
        if epoch.epoch > from {
            let speed = (epoch.epoch - from) as f64 / since.elapsed().as_secs_f64();
            status += &format!(
                ", {speed:.1} epochs/s, at most {:.0} s left",
                self.limit.saturating_sub(epoch.epoch) as f64 / speed
            );
        }
        if self.bar.is_hidden() {
            tell(&format!("{}: epoch {}/{}, {status}", self.stage, epoch.epoch, self.limit));
        } else {
            self.bar.set_position(epoch.epoch as u64);
            self.bar.set_message(status);
        }
    }

    fn note(&mut self, message: &str) {
        if !self.quiet {
            self.bar.suspend(|| tell(message));
        }
    }

    /// Each warning appears once, though `compare` fits many times.
    fn warning(&mut self, message: &str) {
        if !self.warned.iter().any(|earlier| earlier == message) {
            self.warned.push(message.to_owned());
            self.bar.suspend(|| tell(&format!("warning: {message}")));
        }
    }

    fn interrupted(&self) -> bool {
        INTERRUPTED.load(Ordering::SeqCst)
    }
}
