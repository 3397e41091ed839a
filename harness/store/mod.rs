//! Datasets in Zarr v3 stores, compressed chunk by chunk.

mod append;
mod array;
mod cache;
mod chunk;
mod chunking;
mod compress;
mod contents;
mod coordinates;
mod decompress;
mod draft;
mod exact;
mod floats;
mod gather;
mod hierarchy;
mod ledger;
mod listing;
mod new_array;
mod passes;
mod roles;
mod slice;
mod sources;
mod steps;
mod task;
mod variable;
mod workers;

pub use array::Array;
pub use chunk::decode_chunk;
pub use draft::Draft;
pub use new_array::NewArray;
pub use passes::profile;
pub use task::{Outcome, Task};
pub use workers::{Reader, Threads, Workers};

pub(crate) use compress::{Recipe, Run};
pub(crate) use contents::Contents;
pub(crate) use coordinates::check_coordinates;
pub(crate) use hierarchy::is_ours;
pub(crate) use listing::{Listed, list};

/// Told what is being done, and how many of how many parts are. An error cancels the work.
pub(crate) type Progress<'a> = dyn Fn(&str, usize, usize) -> crate::Result<()> + Sync + 'a;
