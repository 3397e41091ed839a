//! The cells that a vector loop takes at once.

/// Cells per run: enough to hide the interpreter, and few enough for the first-level cache.
pub(crate) const CHUNK: usize = 512;

#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Chunk(pub [f64; CHUNK]);
