//! Datasets in Zarr v3 stores, compressed chunk by chunk.

mod array;
mod cache;
mod chunk;
mod chunking;
mod draft;
mod hierarchy;
mod ledger;
mod new_array;
mod passes;
mod task;
mod workers;

pub use array::Array;
pub use chunk::decode_chunk;
pub use draft::Draft;
pub use new_array::NewArray;
pub use passes::profile;
pub use task::{Outcome, Task};
pub use workers::{Reader, Threads, Workers};
