//! Letting one worker be timed while the sweep's others stand still.
//!
//! Each worker shares a lock on one file while it works, and holds it alone while it is timed. The
//! system frees the lock of a worker that dies.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Holds nothing if timings may overlap with other work.
pub(super) struct Turns(Option<(File, PathBuf)>);

impl Turns {
    /// Waits until no other worker is being timed.
    pub fn join(path: Option<&Path>) -> Result<Turns> {
        let open = |path: &Path| {
            let file = File::options().read(true).append(true).create(true).open(path);
            file.map(|file| (file, path.to_owned())).map_err(Error::io("create", path))
        };
        let turns = Turns(path.map(open).transpose()?);
        turns.take(File::lock_shared)?;
        Ok(turns)
    }

    pub fn alone<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.take(File::lock)?;
        let result = work();
        self.take(File::lock_shared)?;
        result
    }

    fn take(&self, lock: fn(&File) -> std::io::Result<()>) -> Result<()> {
        let Some((file, path)) = &self.0 else { return Ok(()) };
        // Two that each waited to be alone while still sharing would wait for ever.
        file.unlock().and_then(|()| lock(file)).map_err(Error::io("lock", path))
    }
}
