//! Asking about compressed data: open a [`Stored`] field, put a [`Question`], and read its [`Answer`].
//!
//! The command line and the MCP server answer through these.

mod answer;
#[cfg(feature = "harness")]
mod describe;
#[cfg(feature = "harness")]
mod open;
mod question;
mod stored;

pub use answer::{Answer, CellsUsed};
pub use question::Question;
pub use stored::Stored;

#[cfg(feature = "harness")]
pub(crate) use describe::describe;
