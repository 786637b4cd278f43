//! Keeping the pool's threads awake between the short parallel parts of a step.
//!
//! An idle thread of Rayon's sleeps after a few microseconds, and waking it can take longer than its
//! share of a small network's next loop.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Longer than the serial gaps in a step, and too short to notice once training has ended.
const PATIENCE: Duration = Duration::from_micros(200);

thread_local! {
    static IS_WATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Has each other thread watch for work, until none has come for a while.
pub fn keep_threads_awake() {
    if rayon::current_num_threads() == 1 {
        return;
    }
    let caller = rayon::current_thread_index();
    rayon::spawn_broadcast(move |thread| {
        if Some(thread.index()) == caller || IS_WATCHING.replace(true) {
            return;
        }
        let mut last_work = Instant::now();
        while last_work.elapsed() < PATIENCE {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_work = Instant::now(),
                // Where threads outnumber the cores, one that has work gets this core at once.
                _ => std::thread::yield_now(),
            }
        }
        IS_WATCHING.set(false);
    });
}
