//! SZ3, in absolute-error mode.

use std::borrow::Cow;

use ::sz3::{CompressionAlgorithm, Config, DimensionedData, ErrorBound, SZ3Error};

use super::{Codec, Layout};
use crate::error::invalid;
use crate::field::{Values, with_values};
use crate::support::text;
use crate::{Error, Result};

const VERSION: &str = "3.3.2";
const MAGIC: [u8; 4] = 0xF342_F310_u32.to_le_bytes();
/// The magic number, the version, and the length of the data, which the settings follow.
const HEADER_BYTES: usize = 16;
const LORENZO_REGRESSION: u8 = 0;

#[derive(Default)]
pub(super) struct Sz3(CompressionAlgorithm);

impl Sz3 {
    pub fn with_algorithm(name: &str) -> Result<Sz3> {
        let algorithms = [
            ("interpolation_lorenzo", CompressionAlgorithm::interpolation_lorenzo()),
            ("interpolation", CompressionAlgorithm::interpolation()),
            ("lorenzo_regression", CompressionAlgorithm::lorenzo_regression()),
            ("no_prediction", CompressionAlgorithm::no_prediction()),
        ];
        let found = algorithms.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let unknown = || {
            invalid!("{}", text::unknown("SZ3 algorithm", name, algorithms.map(|(name, _)| name)))
        };
        Ok(Sz3(found.ok_or_else(unknown)?.1))
    }
}

impl Codec for Sz3 {
    fn version(&self) -> String {
        VERSION.into()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        check_extents(layout)?;
        let config =
            Config::new(ErrorBound::Absolute(layout.abs_bound.get())).compression_algorithm(self.0);
        with_values!(values, values => {
            let builder = DimensionedData::build(values);
            let shaped = layout.shape.extents().iter().try_fold(builder, |builder, &extent| builder.dim(extent));
            shaped.and_then(|builder| ::sz3::compress_with_config(&builder.finish()?, &config)).map_err(failed)
        })
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        check_extents(layout)?;
        let stream = &*prepare(stream, layout)?;
        let mut restored = Values::zeros(layout.dtype, layout.shape.cells());
        with_values!(&mut restored, values => {
            let builder = DimensionedData::build_mut(values);
            let shaped = layout.shape.extents().iter().try_fold(builder, |builder, &extent| builder.dim(extent));
            shaped.and_then(|builder| ::sz3::decompress_into_dimensioned(stream, &mut builder.finish()?)).map_err(failed)?
        });
        Ok(restored)
    }
}

/// The library counts along an axis in 32-bit integers.
fn check_extents(layout: &Layout) -> Result<()> {
    let longest = layout.shape.extents().iter().copied().max().unwrap_or(0);
    Error::check_limit("the length of an axis for SZ3", longest as u128, i32::MAX as usize)
}

/// Checks what the library would follow blindly or throw for, and mends what it would trip on.
fn prepare<'a>(stream: &'a [u8], layout: &Layout) -> Result<Cow<'a, [u8]>> {
    let cut_short = || Error::Codec("the SZ3 stream is cut short".into());
    let (header, rest) = stream.split_first_chunk::<HEADER_BYTES>().ok_or_else(cut_short)?;
    if header[..4] != MAGIC {
        return Err(Error::Codec("it is not an SZ3 stream".into()));
    }
    let version = format!("{}.{}.{}", header[7], header[6], header[5]);
    if version != VERSION {
        return Err(Error::Codec(format!(
            "the stream is of SZ3 version {version}, and this topiq reads only {VERSION}; use the topiq that wrote it"
        )));
    }
    let length = |bytes: &[u8]| bytes.first_chunk().map(|bytes| u64::from_le_bytes(*bytes));
    let (data, settings) = length(&header[8..])
        .and_then(|length| rest.split_at_checked(length as usize))
        .ok_or_else(cut_short)?;
    let unpacked = length(data).ok_or_else(cut_short)?;
    // The settings open with their size, the rank, the bits of an extent, the extents and the cells.
    let &[size, rank, bits, ..] = settings else { return Err(cut_short()) };
    let algorithm = settings.get(3 + (usize::from(rank) * usize::from(bits)).div_ceil(8) + 8);
    let algorithm = algorithm.filter(|_| settings.len() >= size.into()).ok_or_else(cut_short)?;
    let mut stream = Cow::Borrowed(stream);
    if *algorithm == LORENZO_REGRESSION {
        // The decoder counts four bytes as read for each regression coefficient, though they are
        // packed smaller, and then asserts that bytes are left. There is at most one to a cell, so
        // this much more room in its buffer, which it never touches, keeps the count above zero.
        let roomy = unpacked.saturating_add(4 * layout.shape.cells() as u64);
        stream.to_mut()[HEADER_BYTES..][..8].copy_from_slice(&roomy.to_le_bytes());
    }
    Ok(stream)
}

fn failed(cause: SZ3Error) -> Error {
    Error::Codec(format!("SZ3 failed: {cause}"))
}
