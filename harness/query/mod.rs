//! Questions about stored files, as the command line and the MCP server ask them.

mod answer;
mod describe;
mod stored;

pub(crate) use answer::{Answer, Question};
pub(crate) use describe::describe;
pub(crate) use stored::Stored;
