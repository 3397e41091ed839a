//! Calling a C or C++ compressor in a child process, so that its crash is an error.

use std::ops::RangeInclusive;

use super::broker::{Brokered, Direction};
use super::{Codec, Layout};
use crate::error::ensure;
use crate::field::{Dtype, Field, Values};
use crate::support::isolation::{Budget, Child, Failure};
use crate::{Error, Result};

/// Where a compressor's code runs outside a sweep.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Isolation {
    /// Here. A command is a process already, and a user's Rust may need this one's threads.
    None,
    /// In a child.
    Child,
    /// In a child, and on a budget to decompress, since we know what a sound stream needs.
    Budgeted,
}

pub(super) struct Isolated<'a> {
    pub codec: &'a dyn Codec,
    pub isolation: Isolation,
    /// Who forks the child, if this process must not.
    pub brokered: Option<&'a Brokered>,
}

struct Bytes(Values);

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl AsMut<[u8]> for Bytes {
    fn as_mut(&mut self) -> &mut [u8] {
        self.0.as_bytes_mut()
    }
}

impl Codec for Isolated<'_> {
    fn version(&self) -> String {
        self.codec.version()
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        self.codec.ranks()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        if self.isolation == Isolation::None {
            return self.codec.compress(values, layout);
        } else if let Some(brokered) = self.brokered {
            return brokered.call(Direction::Compress, values.as_bytes(), layout);
        }
        Child::start(None, || self.codec.compress(values, layout))?
            .finish(&|| false, |length| Ok(vec![0; length]))
            .map_err(|failure| explain(failure, "compressing", layout))
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        if self.isolation == Isolation::None {
            return self.codec.decompress(stream, layout);
        } else if let Some(brokered) = self.brokered {
            let bytes = brokered.call(Direction::Decompress, stream, layout)?;
            return layout.values_from(&bytes).map_err(Error::Codec);
        }
        // Many times what the slowest and hungriest needs. An altered stream may ask for anything.
        let cells = layout.shape.cells();
        let budget = Budget { bytes: (1 << 29) + 512 * cells, cpu_seconds: 10 + cells / 20_000 };
        let allocate = |length| {
            ensure!(length == cells * layout.dtype.size(), "it returned {length} bytes");
            Ok(Bytes(Values::zeros(layout.dtype, cells)))
        };
        let budget = (self.isolation == Isolation::Budgeted).then_some(budget);
        Child::start(budget, || self.codec.decompress(stream, layout).map(Bytes))?
            .finish(&|| false, allocate)
            .map(|bytes| bytes.0)
            .map_err(|failure| explain(failure, "decompressing", layout))
    }
}

fn explain(failure: Failure, step: &str, layout: &Layout) -> Error {
    match failure {
        Failure::Error(error) => error,
        Failure::Died(how) => {
            Error::Codec(format!("while {step} {} of {}, it {how}", layout.shape, layout.dtype))
        }
    }
}

/// Adds to a compressor's failure that the field's values are large enough to have caused it.
pub(super) fn blame_overflow(error: Error, field: &Field) -> Error {
    let largest = field.range().map_or(0.0, |(min, max)| min.abs().max(max.abs()));
    let safe = if field.dtype() == Dtype::F32 { 1e36 } else { 1e150 };
    match error {
        Error::Codec(reason) if largest > safe => Error::Codec(format!(
            "{reason}. The values reach {largest:.1e}, where its arithmetic overflows; if they mark missing data pass --fill-value, and else rescale them"
        )),
        Error::Caused { error, source } => blame_overflow(*error, field).because(source),
        other => other,
    }
}

/// Adds to a compressor's failure on a stored stream that the stream is the likely cause.
pub(super) fn blame_stream(error: Error, compressor: &str) -> Error {
    match error {
        Error::Codec(reason) => Error::Codec(format!(
            "`{compressor}` cannot restore the stream, which may be damaged: {reason}"
        )),
        Error::Caused { error, source } => blame_stream(*error, compressor).because(source),
        other => other,
    }
}
