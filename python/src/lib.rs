//! The native module of the Python package: thin wrappers, whose arguments Python has put in order.
//!
//! Every call that may take long lets go of the GIL. `_topiq/native.pyi` has the types.

mod advice;
mod errors;
mod field;
mod question;
mod store;
mod stored;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::OnceLock;

use pyo3::prelude::*;
use topiq::cli::{self, Launcher};
use topiq::codec::Registry;

/// How the command line is started, and the compressors, whose brokers it runs.
static HOST: OnceLock<(Launcher, Registry)> = OnceLock::new();

fn host() -> &'static (Launcher, Registry) {
    HOST.get().expect("importing `_topiq` sets the launcher")
}

fn registry(config: Option<&Path>) -> topiq::Result<Registry> {
    config.map_or_else(|| Ok(host().1.clone()), |path| host().1.with_config(path))
}

/// Says that `program` with `arguments` starts the command line, and which file this module is.
#[pyfunction]
fn set_launcher(program: PathBuf, arguments: Vec<OsString>, library: PathBuf) {
    let launcher = Launcher::new(program, arguments, library);
    HOST.get_or_init(|| (launcher.clone(), Registry::default().with_brokers(launcher)));
}

/// Runs the command line, and tells whether it succeeded.
#[pyfunction]
fn command_line(py: Python, arguments: Vec<OsString>) -> bool {
    py.detach(|| cli::main_in(host().0.clone(), arguments, Registry::default()))
        == ExitCode::SUCCESS
}

#[pymodule]
mod native {
    #[pymodule_export]
    use super::advice::Search;
    #[pymodule_export]
    use super::field::{Field, coordinates};
    #[pymodule_export]
    use super::question::{Question, Scope};
    #[pymodule_export]
    use super::store::{Draft, decode_chunk, lossy_array, profile_chunks, run_task, write_array};
    #[pymodule_export]
    use super::stored::{Compressed, Stored, compress, profile};
    #[pymodule_export]
    use super::{command_line, set_launcher};

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "it is Python's name")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
