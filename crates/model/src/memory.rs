//! Refusing a job that cannot fit in memory, before it is allocated.

use crate::error::{Error, Result};
use std::fs::read_to_string;
use std::path::Path;

/// Less than this is granted without asking the system.
const SMALL: u64 = 16 << 20;

/// The least limit of the process's own cgroup and of those above it, in either version.
fn cgroup_limit(root: &Path, membership: &str) -> Option<u64> {
    let limits = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit = |group: &Path| {
            read_to_string(mount.join(group).join(file)).ok()?.trim().parse::<u64>().ok()
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.min()
}

/// The first number on the line of a file under /proc that starts with `label`.
fn figure(file: &str, label: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The tightest bound on this process's memory, and the words that name it.
fn tightest() -> Option<(u64, &'static str)> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let cgroup = read_to_string("/proc/self/cgroup")
        .ok()
        .and_then(|own| cgroup_limit(Path::new("/sys/fs/cgroup"), &own));
    let left = |limit: &str, used: &str| {
        Some(
            figure("/proc/self/limits", limit)?
                .saturating_sub(1024 * figure("/proc/self/status", used)?),
        )
    };
    let bounds = [
        (Some(system.total_memory()).filter(|&bytes| bytes > 0), "this machine has"),
        (cgroup, "the limit of this job's cgroup is"),
        (left("Max address space", "VmSize:"), "the limit on address space (ulimit -v) leaves"),
        (left("Max data size", "VmData:"), "the limit on data (ulimit -d) leaves"),
    ];
    bounds.into_iter().filter_map(|(bytes, name)| Some((bytes?, name))).min()
}

pub fn gibibytes(bytes: u64) -> String {
    format!("{:.2} GiB", bytes as f64 / f64::from(1 << 30))
}

pub fn require(bytes: u64, job: &str, remedy: &str) -> Result<()> {
    match (bytes > SMALL).then(tightest).flatten() {
        Some((have, bound)) if bytes > have => Err(Error::invalid(format!(
            "{job} needs about {} of memory, and {bound} {}; {remedy}",
            gibibytes(bytes),
            gibibytes(have)
        ))),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_on_a_job_binds_its_steps_in_either_version() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("slurm/job/memory.max", "4000"),
            ("slurm/job/step/memory.max", "max"),
            ("memory/job/memory.limit_in_bytes", "3000"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        assert_eq!(cgroup_limit(root.path(), "0::/slurm/job/step\n"), Some(4000));
        assert_eq!(cgroup_limit(root.path(), "5:cpu:/other\n4:memory:/job/step\n"), Some(3000));
        assert_eq!(cgroup_limit(root.path(), "0::/slurm\n"), None);
    }
}
