//! Writing a file so that it is either whole or untouched.

use crate::error::{Error, Result};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// Writes beside `path`, and renames into place only once all of it is on the disk.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    // Process ids repeat across the machines of a cluster, so the name is random.
    let own = RandomState::new().hash_one(std::process::id());
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let partial = path.with_file_name(format!(".{name}.{own:016x}.partial"));
    let write = || {
        let mut out = BufWriter::with_capacity(1 << 16, File::create_new(&partial)?);
        fill(&mut out)?;
        out.into_inner()?.sync_all()?;
        std::fs::rename(&partial, path)
    };
    write().map_err(Error::writing(path)).inspect_err(|_| drop(std::fs::remove_file(&partial)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_writers_at_once_each_leave_a_whole_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let outer = |out: &mut dyn Write| {
            write_atomically(&path, |out| out.write_all(b"the inner one")).unwrap();
            out.write_all(b"outer")
        };
        write_atomically(&path, outer).unwrap();
        assert_eq!(std::fs::read(&path).unwrap(), b"outer");
    }

    #[test]
    fn a_full_disk_leaves_the_old_file_whole_and_nothing_beside_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write_atomically(&path, |out| out.write_all(b"old")).unwrap();
        let full = |out: &mut dyn Write| {
            out.write_all(&[0; 100_000]).and(Err(io::ErrorKind::StorageFull.into()))
        };
        assert!(write_atomically(&path, full).unwrap_err().to_string().contains("free some space"));
        assert_eq!(
            (std::fs::read(&path).unwrap(), folder.path().read_dir().unwrap().count()),
            (b"old".to_vec(), 1)
        );
    }
}
