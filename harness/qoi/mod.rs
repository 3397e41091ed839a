//! Quantities of interest: the expression language, its tape, and direct evaluation.
//!
//! An expression is parsed into a deduplicated graph and flattened into a tape. The tape alternates
//! between *passes*, which run over cells and yield sums, and scalar steps, which combine sums.
//! [`Direct`], [`Guarantee`] and both models run that one tape, so no QoI has code of its own.

mod batch;
mod binary;
mod binding;
mod chunk;
mod compile;
mod cursor;
mod difference;
mod direct;
mod graph;
mod guarantee;
mod index;
mod interval;
mod kernel;
mod lexer;
mod net;
mod net_file;
mod net_layers;
mod parser;
mod prune;
mod quantile;
mod scope;
mod steps;
mod tape;
mod tiles;
mod unary;
mod window;
mod worst_case;

pub use direct::Direct;
pub use guarantee::Guarantee;
pub use net::{Activation, Net};
pub use scope::Scope;
pub use tape::Expression;

pub(crate) use binary::{Binary, Infix};
pub(crate) use binding::Binding;
pub(crate) use chunk::CHUNK;
pub(crate) use cursor::Cursor;
pub(crate) use direct::Total;
pub(crate) use graph::{Op, Origin};
pub(crate) use index::{ByNode, ByRegister, ByView, FieldId, Node, Register, ViewId, index_types};
pub(crate) use kernel::Kernel;
pub(crate) use net::{NetSlot, SizedNet};
pub(crate) use parser::{FUNCTIONS, Function};
pub(crate) use tape::{Pass, Step};
pub(crate) use tiles::{Tile, Windows};
pub(crate) use unary::{Unary, sigmoids};
