//! Asking about compressed data: open a [`Stored`] field, put a [`Question`], and read its [`Answer`].
//!
//! A question can also give a [`Map`], and a field its [`Members`]. The command line and the MCP server answer through these.

mod answer;
mod asking;
#[cfg(feature = "harness")]
mod describe;
mod excerpts;
#[cfg(feature = "harness")]
mod export;
mod kept;
mod map;
mod members;
#[cfg(feature = "harness")]
mod open;
mod predictor;
mod question;
mod stored;

pub use answer::{Answer, CellsUsed};
pub use map::Map;
#[cfg(feature = "harness")]
pub use map::tiles::{KeptAxis, Tiling};
pub use members::Members;
pub use question::Question;
pub use stored::Stored;

#[cfg(feature = "harness")]
pub(crate) use describe::describe;
