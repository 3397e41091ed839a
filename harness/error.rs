//! The one error type of the crate.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// The failure of the system or of a library.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why a step failed, in words that can be shown to a user as they are.
///
/// The message is complete. [`source`](std::error::Error::source) is for programs: it goes straight to
/// the error of the system or of a library, if there was one. Match on [`Error::root`] for the kind.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    Io {
        /// What was being done, such as "read".
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        cause: std::io::Error,
    },
    /// An argument, a setting or an input makes no sense.
    Invalid(String),
    /// An input is past one of the stated limits.
    Limit {
        /// The quantity.
        what: &'static str,
        /// Its size in the input.
        found: u128,
        /// The largest size allowed.
        limit: u128,
    },
    /// Stored bytes are truncated or altered.
    Damaged(String),
    /// An expression cannot be compiled.
    Expression {
        /// What is wrong.
        message: String,
        /// The byte offset of the fault in the expression.
        offset: usize,
        /// The faulty line, with a caret under the fault.
        excerpt: String,
    },
    /// A compressor reported a failure or returned nonsense.
    Codec(String),
    /// A compressor ran past its time limit.
    Timeout(String),
    /// Every cell that a sum or mean covers is masked.
    NoValidCell,
    /// Another error, with the place where it arose.
    Within {
        /// The file, field or line.
        place: String,
        /// The error.
        cause: Box<Error>,
    },
    /// A chunk of a store could not be read.
    #[non_exhaustive]
    Chunk {
        /// Its file.
        path: PathBuf,
        /// The error.
        cause: Box<Error>,
    },
    /// Another error, with the failure of the system or of a library that it puts into words.
    #[non_exhaustive]
    Caused {
        /// The error.
        error: Box<Error>,
        /// The failure.
        source: Box<dyn std::error::Error + Send + Sync>,
    },
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Error::Io { action, path, cause } => {
                write!(formatter, "cannot {action} {}: {cause}", path.display())
            }
            Error::Invalid(text) | Error::Codec(text) | Error::Timeout(text) => {
                formatter.write_str(text)
            }
            Error::Limit { what, found, limit } => {
                write!(formatter, "{what} is {found}, past the limit of {limit}")
            }
            Error::Damaged(reason) => write!(formatter, "the file is damaged: {reason}"),
            Error::Expression { message, excerpt, .. } => {
                write!(formatter, "{message}\n  {excerpt}")
            }
            Error::NoValidCell => {
                formatter.write_str("the region has no valid cell: all of it is masked")
            }
            Error::Within { place, cause } => write!(formatter, "{place}: {cause}"),
            Error::Chunk { path, cause } => {
                write!(formatter, "the chunk {}: {cause}", path.display())
            }
            Error::Caused { error, .. } => error.fmt(formatter),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Error::Io { cause, .. } => Some(cause),
            Error::Caused { source, .. } => Some(&**source),
            // Our own layers are passed over, since each would only repeat the message's end.
            Error::Within { cause, .. } | Error::Chunk { cause, .. } => cause.source(),
            _ => None,
        }
    }
}

impl Error {
    /// The innermost error, without the places around it.
    pub fn root(&self) -> &Error {
        self.layers().last().unwrap_or(self)
    }

    pub(crate) fn is_of_a_chunk(&self) -> bool {
        self.layers().any(|layer| matches!(layer, Error::Chunk { .. }))
    }

    /// Itself, and each error inside it.
    fn layers(&self) -> impl Iterator<Item = &Error> {
        std::iter::successors(Some(self), |error| match error {
            Error::Within { cause: inner, .. }
            | Error::Chunk { cause: inner, .. }
            | Error::Caused { error: inner, .. } => Some(inner),
            _ => None,
        })
    }

    /// Keeps the failure that this error's words describe.
    pub(crate) fn because(self, source: impl Into<Cause>) -> Error {
        Error::Caused { error: Box::new(self), source: source.into() }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chunks_failure_is_told_by_its_kind_under_any_place() {
        let placed = |error: Error| Err::<(), _>(error).within("field `T`").unwrap_err();
        let chunk =
            placed(Error::Chunk { path: "c/0".into(), cause: Box::new(invalid!("it is missing")) });
        assert!(chunk.is_of_a_chunk() && !placed(invalid!("it overflows")).is_of_a_chunk());
        assert_eq!(chunk.to_string(), "field `T`: the chunk c/0: it is missing");
        assert!(matches!(chunk.root(), Error::Invalid(_)));
    }
}
