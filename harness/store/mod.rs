//! Datasets in Zarr v3 stores, compressed chunk by chunk.

mod draft;
mod hierarchy;

pub use draft::Draft;
