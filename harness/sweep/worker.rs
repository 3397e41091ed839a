//! Both ends of a worker process. A compressor's code runs only there.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::unit::Unit;
use super::watchdog::{OVERDUE, PLACE, Watchdog};
use crate::codec::{Case, Definitions, Own, Registry, Status};
use crate::error::invalid;
use crate::support::process::{self, Ended};
use crate::support::{files, interrupt, launcher, threads};
use crate::{Error, Result};

const JOB: &str = "job.json";
const ANSWER: &str = "answer.json";

#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    pub compressor: String,
    /// The point of its `sweep`.
    pub own: Own,
    pub definitions: Definitions,
    pub task: Task,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Task {
    /// Answers with a `UnitResult`.
    Unit(Box<Unit>),
    /// Answers with nothing.
    Check(Case),
}

/// Why a job gave no answer.
#[derive(Serialize, Deserialize)]
pub(crate) struct Failure {
    pub status: Status,
    pub reason: String,
}

impl Job {
    /// Runs the job in a process of its own, with a folder in `scratch` that is gone afterwards.
    pub fn dispatch<T: DeserializeOwned>(
        &self,
        scratch: &Path,
    ) -> Result<std::result::Result<(T, Ended), Failure>> {
        let guard = tempfile::Builder::new()
            .prefix("topiq-worker-")
            .tempdir_in(scratch)
            .map_err(Error::io("create a folder in", scratch))?;
        let (folder, mut command) = (files::absolute(guard.path())?, launcher::command()?);
        write_json(&folder.join(JOB), self)?;
        let program = PathBuf::from(command.get_program());
        command.arg("worker").arg(&folder).env("TMPDIR", &folder).stdin(Stdio::piped());
        let ended = process::supervise(command, None).map_err(Error::io("run", &program))?;
        interrupt::check()?;
        let place = fs::read_to_string(folder.join(PLACE)).unwrap_or_default();
        let answer = fs::read(folder.join(ANSWER)).ok().and_then(|bytes| {
            serde_json::from_slice::<std::result::Result<T, Failure>>(&bytes).ok()
        });
        Ok(match (answer, fs::read_to_string(folder.join(OVERDUE))) {
            (Some(Ok(answer)), _) => Ok((answer, ended)),
            (Some(Err(Failure { status, reason })), _) => {
                Err(Failure { status, reason: ended.after(reason) })
            }
            (None, Ok(seconds)) => Err(Failure {
                status: Status::Timeout,
                reason: ended.after(format!("{place}timed out after {seconds} s")),
            }),
            (None, Err(_)) => Err(Failure {
                status: Status::Failed,
                reason: format!("{place}the worker {}", ended.describe()),
            }),
        })
    }

    /// The worker's side: runs the job in `folder`, and leaves its answer there.
    pub fn serve(folder: &Path, registry: &Registry) -> Result<()> {
        let job: Job = serde_json::from_slice(&files::read(&folder.join(JOB))?)
            .map_err(|cause| invalid!("not a worker's job: {cause}").because(cause))?;
        let own_folder = folder.to_owned();
        process::become_worker(move || drop(fs::remove_dir_all(own_folder)));
        threads::keep_to_one();
        let answer = job.run(registry, folder).map_err(|error| {
            let status = if matches!(error.root(), Error::Timeout(_)) {
                Status::Timeout
            } else {
                Status::Failed
            };
            Failure { status, reason: error.to_string() }
        });
        write_json(&folder.join(ANSWER), &answer)?;
        process::exit_at_once(0)
    }

    fn run(self, registry: &Registry, folder: &Path) -> Result<serde_json::Value> {
        let registry = registry.defining(&self.definitions)?;
        let watchdog = Watchdog {
            seconds: registry.watchdog_seconds(&self.compressor),
            folder: folder.to_owned(),
        };
        let compressor = watchdog.guard(|| registry.at(&self.compressor, &self.own))?;
        // Ending the worker ends all that the codec started, and a library's clean-up may hang.
        let compressor = std::mem::ManuallyDrop::new(compressor);
        match self.task {
            Task::Unit(unit) => {
                unit.run(compressor.codec(), &watchdog).map(|result| serde_json::json!(result))
            }
            Task::Check(case) => {
                watchdog.guard(|| case.run(compressor.codec())).map(|()| serde_json::Value::Null)
            }
        }
    }
}

fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let bytes = serde_json::to_vec(value)
        .map_err(|cause| invalid!("cannot describe the job to a worker: {cause}").because(cause))?;
    fs::write(path, bytes).map_err(Error::io("write", path))
}
