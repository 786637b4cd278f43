//! Refusing a job that cannot fit in memory, before it is allocated.

use crate::error::{Error, Result};

/// Less than this is granted without asking the system.
const SMALL: u64 = 64 << 20;

/// The machine's memory, or the container's limit if that is lower.
fn installed() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let limit = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    Some(system.total_memory().min(limit)).filter(|&bytes| bytes > 0)
}

pub fn gibibytes(bytes: u64) -> String {
    format!("{:.2} GiB", bytes as f64 / f64::from(1 << 30))
}

pub fn require(bytes: u64, job: &str, remedy: &str) -> Result<()> {
    match (bytes > SMALL).then(installed).flatten() {
        Some(have) if bytes > have => Err(Error::invalid(format!(
            "{job} needs about {} of memory, and this machine has {}; {remedy}",
            gibibytes(bytes),
            gibibytes(have)
        ))),
        _ => Ok(()),
    }
}
