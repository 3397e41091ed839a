//! Compressors behind one trait, and the compressed file that wraps their output.
//!
//! A [`Codec`] sees only what every compressor can take: finite values, no axis of length 1, a rank
//! that it supports, and a positive bound. The adapter brings any field into that form.

mod adapter;
mod bound;
mod conformance;
mod container;
mod external;
mod isolated;
mod plugin;
mod registry;
#[cfg(feature = "sperr")]
mod sperr;
#[cfg(feature = "sz3")]
mod sz3;
mod verify;
#[cfg(feature = "zfp")]
mod zfp;

use std::ops::RangeInclusive;

use crate::Result;
use crate::error::ensure;
use crate::field::{Dtype, Shape, Values};

pub use bound::{Bound, Positive};
pub use container::Compressed;
pub use registry::{Compressor, Registry};

pub(crate) use adapter::Packed;
pub(crate) use conformance::Case;
pub(crate) use registry::Definitions;
pub(crate) use verify::{Status, Verdict};

/// An error-bounded lossy compressor.
pub trait Codec: Send + Sync {
    /// The library's version, for reports.
    fn version(&self) -> String;

    /// The numbers of axes that it takes. Others are mapped onto these.
    fn ranks(&self) -> RangeInclusive<usize> {
        1..=4
    }

    /// Compresses finite values so that none comes back further than the layout's bound.
    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>>;

    /// Restores what [`Codec::compress`] made from the same layout.
    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values>;
}

/// What a codec is told about an array, on the way in and on the way out.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Layout {
    /// The extents, slowest first.
    pub shape: Shape,
    /// The type of the values.
    pub dtype: Dtype,
    /// The largest error allowed.
    pub abs_bound: Positive,
}

impl Layout {
    /// Describes an array and its bound.
    pub fn new(shape: Shape, dtype: Dtype, abs_bound: Positive) -> Layout {
        Layout { shape, dtype, abs_bound }
    }

    /// Makes it safe to hand `values` to C as this layout.
    fn check(&self, values: &Values) -> Result<()> {
        let fits = (values.len(), values.dtype()) == (self.shape.cells(), self.dtype);
        ensure!(
            fits,
            "{} values of {} are not {} of {}",
            values.len(),
            values.dtype(),
            self.shape,
            self.dtype
        );
        Ok(())
    }

    /// Values from raw bytes, if there are as many as the array has.
    fn values_from(&self, bytes: &[u8]) -> std::result::Result<Values, String> {
        let needed = self.shape.cells() * self.dtype.size();
        if bytes.len() != needed {
            return Err(format!(
                "returned {} bytes, and {} of {} needs {needed}",
                bytes.len(),
                self.shape,
                self.dtype
            ));
        }
        Ok(Values::from_bytes(self.dtype, bytes))
    }
}

/// The values times a power of two, which brings them into the range that a library can handle.
#[cfg(any(feature = "sperr", feature = "zfp"))]
fn scaled(values: std::borrow::Cow<Values>, factor: f64) -> std::borrow::Cow<Values> {
    if factor == 1.0 {
        return values;
    }
    std::borrow::Cow::Owned(Values::collect(
        values.dtype(),
        values.iter().map(|value| value * factor),
    ))
}
