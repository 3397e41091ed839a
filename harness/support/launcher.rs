//! How this program is started again, as a sweep's worker, as a broker, or in a Slurm job.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use crate::{Error, Result};

static HOSTED: OnceLock<Launcher> = OnceLock::new();

/// What stands for the `topiq` binary when the command line runs inside another program, such as Python.
#[derive(Clone, Debug)]
pub struct Launcher {
    host: PathBuf,
    arguments: Vec<OsString>,
    library: PathBuf,
}

impl Launcher {
    /// `host` with `arguments` starts the command line, whose code is in the file `library`.
    pub fn new(host: PathBuf, arguments: Vec<OsString>, library: PathBuf) -> Launcher {
        Launcher { host, arguments, library }
    }

    pub(crate) fn command(&self) -> Command {
        let mut command = Command::new(&self.host);
        command.args(&self.arguments);
        command
    }

    pub(crate) fn install(self) {
        HOSTED.get_or_init(|| self);
    }
}

/// The file that holds the running code. A binary is found even if a rebuild has since replaced it.
pub(crate) fn code() -> Result<PathBuf> {
    let own = PathBuf::from(format!("/proc/{}/exe", std::process::id()));
    match HOSTED.get() {
        Some(launcher) => Ok(launcher.library.clone()),
        None if own.exists() => Ok(own),
        None => binary(),
    }
}

/// Starts this program on this machine.
pub(crate) fn command() -> Result<Command> {
    if let Some(launcher) = HOSTED.get() {
        return Ok(launcher.command());
    }
    let mut command = Command::new(code()?);
    command.arg0("topiq");
    Ok(command)
}

/// The words that start this program from a script.
pub(crate) fn words() -> Result<Vec<OsString>> {
    Ok(match HOSTED.get() {
        Some(Launcher { host, arguments, .. }) => [&[host.into()], &arguments[..]].concat(),
        None => vec![binary()?.into()],
    })
}

fn binary() -> Result<PathBuf> {
    std::env::current_exe().map_err(Error::io("locate", Path::new("the topiq program")))
}
