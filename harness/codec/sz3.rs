//! SZ3, in absolute-error mode.

use ::sz3::{CompressionAlgorithm, Config, DimensionedData, ErrorBound, SZ3Error};

use super::{Codec, Layout};
use crate::error::invalid;
use crate::field::{Values, with_values};
use crate::support::text;
use crate::{Error, Result};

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
        "3.3.2".into()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        let config =
            Config::new(ErrorBound::Absolute(layout.abs_bound.get())).compression_algorithm(self.0);
        with_values!(values, values => {
            let builder = DimensionedData::build(values);
            let shaped = layout.shape.extents().iter().try_fold(builder, |builder, &extent| builder.dim(extent));
            shaped.and_then(|builder| ::sz3::compress_with_config(&builder.finish()?, &config)).map_err(failed)
        })
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        // The library follows this length without checking it.
        let claimed =
            stream.get(8..).and_then(<[u8]>::first_chunk).map(|length| u64::from_le_bytes(*length));
        if claimed.is_none_or(|claimed| claimed >= (stream.len() - 16) as u64) {
            return Err(Error::Codec("the SZ3 stream is cut short".into()));
        }
        let mut restored = Values::zeros(layout.dtype, layout.shape.cells());
        with_values!(&mut restored, values => {
            let builder = DimensionedData::build_mut(values);
            let shaped = layout.shape.extents().iter().try_fold(builder, |builder, &extent| builder.dim(extent));
            shaped.and_then(|builder| ::sz3::decompress_into_dimensioned(stream, &mut builder.finish()?)).map_err(failed)?
        });
        Ok(restored)
    }
}

fn failed(cause: SZ3Error) -> Error {
    Error::Codec(format!("SZ3 failed: {cause}"))
}
