//! Long work that leaves Python free, and that Ctrl-C ends.

use crate::convert::exception;
use calsm::Vocabulary;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// How often Python is asked whether a signal has come.
const POLL: Duration = Duration::from_millis(50);

/// Runs `work` on other threads, without the GIL. After a signal it is left to end by itself, and its
/// argument turns true to say that nobody waits for it.
pub fn patiently<T: Send + 'static>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce(&AtomicBool) -> calsm::Result<T> + Send + 'static,
) -> PyResult<T> {
    let ((sender, mut receiver), abandoned) = (channel(), Arc::new(AtomicBool::new(false)));
    let told = abandoned.clone();
    let run = move || calsm::with_threads(threads, || work(&told)).flatten();
    std::thread::Builder::new().spawn(move || _ = sender.send(Vocabulary::Arguments.apply(run)))?;
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(POLL)) {
            Ok(result) => return result.map_err(exception),
            Err(RecvTimeoutError::Timeout) => {
                py.check_signals().inspect_err(|_| abandoned.store(true, Ordering::Relaxed))?
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err(
                    "calsm failed inside; please report the lines above",
                ));
            }
        }
    }
}
