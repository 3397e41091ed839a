//! The one error type of the crate.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a step failed, in words that can be shown to a user as they are.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was being done, such as "read".
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        cause: std::io::Error,
    },
    /// An argument, a setting or an input makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// An input is past one of the stated limits.
    #[error("{what} is {found}, past the limit of {limit}")]
    Limit {
        /// The quantity.
        what: &'static str,
        /// Its size in the input.
        found: u128,
        /// The largest size allowed.
        limit: u128,
    },
    /// Stored bytes are truncated or altered.
    #[error("the file is damaged: {0}")]
    Damaged(String),
    /// An expression cannot be compiled.
    #[error("{message}\n  {excerpt}")]
    Expression {
        /// What is wrong.
        message: String,
        /// The byte offset of the fault in the expression.
        offset: usize,
        /// The faulty line, with a caret under the fault.
        excerpt: String,
    },
    /// A compressor reported a failure or returned nonsense.
    #[error("{0}")]
    Codec(String),
    /// A compressor ran past its time limit.
    #[error("{0}")]
    Timeout(String),
    /// Every cell that a sum or mean covers is masked.
    #[error("the region has no valid cell: all of it is masked")]
    NoValidCell,
    /// Another error, with the place where it arose.
    #[error("{place}: {cause}")]
    Within {
        /// The file, field or line.
        place: String,
        /// The error.
        cause: Box<Error>,
    },
}

impl Error {
    /// The innermost error, without the places around it.
    pub fn root(&self) -> &Error {
        match self {
            Error::Within { cause, .. } => cause.root(),
            other => other,
        }
    }

    pub(crate) fn io(action: &'static str, path: &Path) -> impl Fn(std::io::Error) -> Error {
        move |cause| Error::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn check_limit(what: &'static str, found: u128, limit: usize) -> Result<()> {
        let limit = limit as u128;
        if found > limit { Err(Error::Limit { what, found, limit }) } else { Ok(()) }
    }
}

/// Adds a place to an error.
pub(crate) trait Within<T> {
    fn within(self, place: impl Display) -> Result<T>;
}

impl<T> Within<T> for Result<T> {
    fn within(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Within { place: place.to_string(), cause: Box::new(cause) })
    }
}

/// Builds an [`Error::Invalid`] from a format string.
macro_rules! invalid {
    ($($format:tt)*) => { $crate::Error::Invalid(format!($($format)*)) };
}

/// Returns an [`Error::Invalid`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($format:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::invalid!($($format)*));
        }
    };
}

pub(crate) use {ensure, invalid};
