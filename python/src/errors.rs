//! The engine's errors as Python's exceptions.

use pyo3::exceptions::PyOSError;
use pyo3::import_exception;
use pyo3::prelude::*;
use topiq::Error;

import_exception!(_topiq.errors, CompressorError);
import_exception!(_topiq.errors, DamagedError);
import_exception!(_topiq.errors, InputError);

pub fn raised(error: Error) -> PyErr {
    let text = error.to_string();
    match error.root() {
        // Given a number, Python chooses the subclass, such as `FileNotFoundError`.
        Error::Io { cause, .. } => match cause.raw_os_error() {
            Some(number) => PyOSError::new_err((number, text)),
            None => PyOSError::new_err(text),
        },
        Error::Damaged(_) => DamagedError::new_err(text),
        Error::Codec(_) | Error::Timeout(_) => CompressorError::new_err(text),
        _ => InputError::new_err(text),
    }
}

/// Runs the engine while other Python threads go on.
pub fn released<T: Send>(
    py: Python,
    work: impl FnOnce() -> topiq::Result<T> + Send,
) -> PyResult<T> {
    py.detach(work).map_err(raised)
}
