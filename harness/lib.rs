//! Predicts how far a quantity computed from lossily compressed data is from the true one.
//!
//! Compress a field, keep a few kilobytes of [`metadata`] about its errors, and throw the original
//! away. Any [`qoi`] over any region can then be answered with an interval, by a model from
//! [`propagate`].
//!
//! ```
//! # #[cfg(feature = "zfp")] {
//! use topiq::codec::{Bound, Compressed, Positive, Registry};
//! use topiq::field::{Region, Source};
//! use topiq::metadata::Metadata;
//! use topiq::propagate::Refined;
//! use topiq::qoi::{Direct, Expression, Scope};
//!
//! // While the original is at hand: compress it, and profile the errors.
//! let original = Source::parse("data/cesm1_T.npy").load()?.field;
//! let (registry, bound) = (Registry::default(), Bound::Relative(Positive::new(1e-3)?));
//! let (compressed, decompressed) = Compressed::new(&original, &registry.get("zfp")?, bound)?;
//! let stored = (compressed.to_bytes(), Metadata::profile(&original, &decompressed)?.to_bytes());
//!
//! // Later, from the stored bytes alone.
//! let field = Compressed::from_bytes(&stored.0)?.decompress(&registry)?;
//! let metadata = Metadata::from_bytes(&stored.1)?;
//! let expression = Expression::compile("mean(T^2)", &Scope::default().profiled("T", &metadata))?;
//! let mut model = Refined::new(&expression, &[&metadata])?;
//! let mut held = 0;
//! for step in 0..100 {
//!     let (level, row) = (step % 20, step % 61);
//!     let region = Region::new(field.shape(), &[level..level + 10, row..row + 30, step..step + 40])?;
//!     let (value, prediction) = model.predict_with_values(&[&field], &region)?;
//!     let [low, high] = prediction.interval(value, 0.997)?;
//!
//!     // An interval is a bet, which the original lets us check.
//!     let truth = Direct::new(&expression).value(&[&original], &region)?;
//!     held += usize::from(low < truth && truth < high);
//! }
//! assert!(held >= 97);
//! # }
//! # Ok::<(), topiq::Error>(())
//! ```
//!
//! With `--no-default-features` this is the engine, which needs no C++: [`field`], [`metadata`], [`qoi`] and
//! [`propagate`]. The `harness` feature adds codecs, NetCDF and the command line.

#![cfg_attr(
    not(feature = "harness"),
    allow(dead_code, unused_imports, reason = "parts of the engine serve only the harness")
)]

// Each module uses only those above it.
mod error;
mod support;

pub mod field;

pub mod metadata;

#[cfg(feature = "harness")]
pub mod codec;

pub mod qoi;

pub mod propagate;

#[cfg(feature = "harness")]
mod evaluate;
#[cfg(feature = "harness")]
mod query;
#[cfg(feature = "harness")]
mod sweep;

#[cfg(feature = "harness")]
mod report;

#[cfg(feature = "harness")]
mod mcp;

#[cfg(feature = "harness")]
pub mod cli;

pub use error::{Error, Result};
