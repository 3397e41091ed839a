//! Predicts how far a quantity computed from lossily compressed data is from the true one.
//!
//! Compress a field, keep a few kilobytes of [`metadata`] about its errors, and throw the original
//! away. Any [`qoi`] over any region can then be answered with an interval, through [`query`].
//!
//! ```
//! # #[cfg(feature = "zfp")] {
//! use topiq::codec::{Bound, Compressed, Positive, Registry};
//! use topiq::field::Source;
//! use topiq::metadata::Metadata;
//! use topiq::query::{Question, Stored};
//! # let temporary = tempfile::tempdir().unwrap();
//! # let folder = temporary.path();
//!
//! // While the original is at hand: compress it and profile the errors, as `topiq compress` does.
//! let original = Source::parse("data/cesm1_T.npy").load()?.field;
//! let (zfp, bound) = (Registry::default().get("zfp")?, Bound::Relative(Positive::new(1e-3)?));
//! let (compressed, decompressed) = Compressed::new(&original, &zfp, bound)?;
//! compressed.save(&folder.join("T.zfp"))?;
//! Metadata::profile(&original, &decompressed)?.save(&folder.join("T.zfp.topiq"))?;
//!
//! // Later, from those two files alone.
//! let temperature = Stored::open(folder.join("T.zfp"))?;
//! let question = Question::new("mean(T^2)", &[("T", &temperature)])?;
//! let answer = question.ask("0:10, 20:50, 100:140")?;
//! let [low, high] = answer.interval.expect("the values are at hand");
//! println!("the true value is in [{low}, {high}] at 99.7%");
//! # use topiq::qoi::{Direct, Expression, Scope};
//! # let expression = Expression::compile("mean(T^2)", &Scope::default().field("T", &original))?;
//! # let truth = Direct::new(&expression).value(&[&original], &question.region(&answer.region)?)?;
//! # assert!(low < truth && truth < high);
//! # }
//! # Ok::<(), topiq::Error>(())
//! ```
//!
//! For values that are already in memory, from any compressor, use [`query::Stored::new`]. The models
//! themselves are in [`propagate`].
//!
//! With `--no-default-features` this is the engine, which needs no C++: [`field`], [`metadata`], [`qoi`],
//! [`propagate`] and [`query`]. The `harness` feature adds codecs, NetCDF, opening a stored field from its
//! files, and the command line.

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

#[cfg(feature = "harness")]
pub mod store;

pub mod qoi;

pub mod propagate;

pub mod query;

#[cfg(feature = "harness")]
mod evaluate;
#[cfg(feature = "harness")]
pub use evaluate::advice;

#[cfg(feature = "harness")]
mod fetch;

#[cfg(feature = "harness")]
mod sweep;

#[cfg(feature = "harness")]
mod report;

#[cfg(feature = "harness")]
mod mcp;

#[cfg(feature = "harness")]
pub mod cli;

pub use error::{Error, Result};
