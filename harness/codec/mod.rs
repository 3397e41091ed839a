//! Compressors behind one trait, and the compressed file that wraps their output.
//!
//! A [`Codec`] sees only what every compressor can take: finite values, no axis of length 1, a rank
//! that it supports, and a positive bound. The adapter brings any field into that form.

mod adapter;
mod bound;
mod broker;
pub(crate) mod broker_loop;
mod built_in;
mod conformance;
mod container;
mod definition;
mod definitions;
mod entry;
mod external;
mod isolated;
mod libpressio;
mod numcodecs;
mod options;
mod plugin;
mod pointwise;
mod program;
mod python_sources;
mod registry;
mod setting;
mod stopwatch;
mod template;
mod variant;
mod verify;
mod zstd;

use std::ops::RangeInclusive;

use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Shape, Values};

pub use bound::{Bound, Positive};
pub use container::Compressed;
pub use options::Options;
pub use registry::{Compressor, Registry};

pub(crate) use adapter::Packed;
pub(crate) use conformance::Case;
pub(crate) use definitions::Definitions;
pub(crate) use setting::{Limit, Own, Setting, Target};
pub(crate) use verify::{Status, Verdict};

/// An error-bounded lossy compressor.
pub trait Codec: Send + Sync {
    /// The library's version, for reports.
    fn version(&self) -> String;

    /// The numbers of axes that it takes. Others are mapped onto these.
    fn ranks(&self) -> RangeInclusive<usize> {
        1..=4
    }

    /// The same codec with the options of a `[variant.NAME]`, each of which it takes and checks.
    fn with_options(&self, _options: &mut Options) -> Result<Box<dyn Codec>> {
        Err(invalid!("its base takes no options"))
    }

    /// Whether its streams need those options to be read. If not, a variant's files open without its config.
    fn needs_options_to_decompress(&self) -> bool {
        true
    }

    /// Whether it keeps [`Layout::abs_bound`]. One that takes no bound runs once in a sweep, and is held to none.
    fn takes_abs_bound(&self) -> bool {
        true
    }

    /// Whether it keeps [`Layout::pw_rel_bound`] by itself. If not, it is given logarithms and an absolute bound.
    fn takes_pw_rel_bound(&self) -> bool {
        false
    }

    /// The seconds of its calls so far that a sweep should not count, such as those of starting a program.
    /// `None` if there were some and it cannot tell how many.
    fn overhead_s(&self) -> Option<f64> {
        Some(0.0)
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
    /// The largest error allowed. Where a sweep sets no such bound, it is the range of the values.
    pub abs_bound: Positive,
    /// The largest error allowed as a fraction of each value's size, for a codec that takes such a bound.
    pub pw_rel_bound: Option<Positive>,
}

impl Layout {
    /// Describes an array and its bound.
    pub fn new(shape: Shape, dtype: Dtype, abs_bound: Positive) -> Layout {
        Layout { shape, dtype, abs_bound, pw_rel_bound: None }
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
