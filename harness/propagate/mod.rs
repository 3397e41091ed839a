//! Predicting a QoI's compression error from metadata.
//!
//! Both models predict the mean and standard deviation of `q(decompressed) - q(original)`. [`Paper`]
//! is the TOPIQ paper's, as printed. [`Refined`] is ours, and is the one to trust.
//! `docs/models.md` explains each.

mod cells;
mod paper;
mod plane;
mod prediction;
mod refined;
mod weights;

pub use paper::Paper;
pub use prediction::{Method, Model, Prediction, Warning, Warnings};
pub use refined::Refined;

pub(crate) use refined::{Means, error_field};

#[cfg(feature = "harness")]
pub(crate) use {
    cells::Validity,
    paper::{Input, Rules},
};
