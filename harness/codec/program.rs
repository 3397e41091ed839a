//! Running one of a config's programs on a file, without a shell.

use std::ffi::OsString;
use std::fs::File;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::python_sources;
use crate::support::process::{self, Ended};
use crate::{Error, Result};

/// Where a compressor's programs run, and for how long.
pub(super) struct Runner {
    /// The config's folder.
    pub folder: PathBuf,
    pub timeout_s: f64,
}

/// A temporary folder for one call, with its input written.
pub(super) struct Scratch {
    folder: tempfile::TempDir,
    pub input: PathBuf,
    pub output: PathBuf,
}

/// A bare name is looked for on the path, and any other from the config's folder.
pub(super) fn find(folder: &Path, program: &str) -> Option<PathBuf> {
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let folders = if program.contains('/') {
        vec![folder.to_owned()]
    } else {
        std::env::split_paths(&search_path).collect()
    };
    folders.into_iter().map(|folder| folder.join(program)).find(|path| path.is_file())
}

/// The program, the files among its arguments, and what those in Python import.
pub(super) fn files(folder: &Path, command: &[String]) -> Vec<PathBuf> {
    let named = command.iter().map(|argument| folder.join(argument)).filter(|path| path.is_file());
    let program = command.first().and_then(|program| find(folder, program));
    let modules = command.windows(2).filter(|pair| pair[0] == "-m").map(|pair| &pair[1]);
    let scripts = command.iter().filter(|argument| argument.ends_with(".py"));
    let places = modules.chain(scripts).map(String::as_str);
    named.chain(python_sources::of(folder, program.as_deref(), places)).chain(program).collect()
}

impl Scratch {
    pub fn holding(contents: &[u8]) -> Result<Scratch> {
        let folder =
            tempfile::tempdir().map_err(Error::io("create a folder in", &std::env::temp_dir()))?;
        let (input, output) = (folder.path().join("input"), folder.path().join("output"));
        std::fs::write(&input, contents).map_err(Error::io("write", &input))?;
        Ok(Scratch { folder, input, output })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Runner {
    pub fn command(&self, program: &Path) -> Command {
        let is_bare = program.components().count() < 2;
        let mut command =
            Command::new(if is_bare { program.into() } else { self.folder.join(program) });
        command.current_dir(&self.folder);
        command
    }

    pub fn timeout(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.timeout_s).ok()
    }

    /// Runs a program to a successful end, and gives the end of what it printed, less what went to `stdout`.
    pub fn run(
        &self,
        arguments: &[OsString],
        scratch: &Scratch,
        stdout: Option<File>,
    ) -> Result<(Ended, String)> {
        let (mut command, name) = (self.command(arguments[0].as_ref()), arguments[0].display());
        command.args(&arguments[1..]).env("TMPDIR", scratch.path()).stdin(Stdio::null());
        let (ended, printed) = process::supervise_printing(command, self.timeout(), stdout)
            .map_err(|cause| {
                Error::Codec(format!("cannot run `{name}`: {cause}")).because(cause)
            })?;
        match ended.status {
            None => Err(Error::Timeout(
                ended.after(format!("`{name}` timed out after {} s", self.timeout_s)),
            )),
            Some(status) if status.success() => Ok((ended, printed)),
            Some(_) => Err(Error::Codec(format!("`{name}` {}", ended.describe()))),
        }
    }
}

/// The numbers of axes that a program takes: those of its `ranks` key, or else any.
pub(super) fn ranks(given: Option<[usize; 2]>) -> RangeInclusive<usize> {
    given.map_or(1..=4, |[fewest, most]| fewest..=most)
}
