//! A worker's time limit, and the notes by which its sweep learns where it stopped.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, thread};

use crate::support::process;

/// Left by a worker that stops itself because a call took too long. It holds the limit.
pub(super) const OVERDUE: &str = "overdue";
/// Says which field is in the compressor, in case the worker never comes out of it.
pub(super) const PLACE: &str = "place";

/// Ends the worker if a call into a compressor takes too long.
pub(crate) struct Watchdog {
    pub(super) seconds: Option<f64>,
    pub(super) folder: PathBuf,
}

impl Watchdog {
    pub fn on_field<T>(&self, name: &str, work: impl FnOnce() -> T) -> T {
        fs::write(self.folder.join(PLACE), format!("on the field `{name}`: ")).ok();
        let result = work();
        fs::remove_file(self.folder.join(PLACE)).ok();
        result
    }

    /// Says, should the worker now end, that it was not at the unit's own bound.
    pub fn note_search(&self, field: &str, abs_bound: f64) {
        let place = format!(
            "on the field `{field}`, at abs={abs_bound:e} in the search for the pictures' ratio: "
        );
        fs::write(self.folder.join(PLACE), place).ok();
    }

    pub fn guard<T>(&self, call: impl FnOnce() -> T) -> T {
        let (_disarms_when_dropped, disarmed) = mpsc::channel::<()>();
        if let Some((seconds, limit)) = self
            .seconds
            .and_then(|seconds| Some((seconds, Duration::try_from_secs_f64(seconds).ok()?)))
        {
            let marker = self.folder.join(OVERDUE);
            thread::spawn(move || {
                if disarmed.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                    fs::write(marker, seconds.to_string()).ok();
                    process::exit_at_once(1);
                }
            });
        }
        let result = call();
        process::flush_c_output();
        result
    }
}
