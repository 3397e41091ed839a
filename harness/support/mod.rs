//! Small tools that know nothing about fields or compressors.

pub(crate) mod bytes;
#[cfg(feature = "harness")]
pub(crate) mod faults;
pub(crate) mod files;
pub(crate) mod golomb;
#[cfg(feature = "harness")]
pub(crate) mod interrupt;
#[cfg(feature = "harness")]
pub(crate) mod isolation;
#[cfg(feature = "harness")]
pub(crate) mod launcher;
pub(crate) mod machine;
#[cfg(feature = "harness")]
mod orphans;
#[cfg(feature = "harness")]
pub(crate) mod process;
pub(crate) mod random;
pub(crate) mod simd;
pub(crate) mod stats;
pub(crate) mod text;
pub(crate) mod threads;
#[cfg(feature = "zfp")]
pub(crate) mod zfp;
