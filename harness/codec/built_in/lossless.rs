//! The lossless baseline: the values' bytes grouped by their place, then Zstandard.

use crate::Result;
use crate::codec::{Codec, Layout, Options, zstd};
use crate::field::{Dtype, Values};

pub(super) struct Lossless {
    level: i32,
}

impl Default for Lossless {
    fn default() -> Lossless {
        Lossless { level: zstd::DEFAULT_LEVEL }
    }
}

impl Lossless {
    pub fn new(options: &mut Options) -> Result<Lossless> {
        Ok(Lossless { level: options.take_within("level", 1..=22)?.unwrap_or(zstd::DEFAULT_LEVEL) })
    }
}

impl Codec for Lossless {
    fn version(&self) -> String {
        zstd::version()
    }

    fn with_options(&self, options: &mut Options) -> Result<Box<dyn Codec>> {
        Ok(Box::new(Lossless::new(options)?))
    }

    fn takes_abs_bound(&self) -> bool {
        false
    }

    fn needs_options_to_decompress(&self) -> bool {
        false
    }

    fn compress(&self, values: &Values, _: &Layout) -> Result<Vec<u8>> {
        let planes = match values.dtype() {
            Dtype::F32 => shuffle::<4>(values.as_bytes()),
            Dtype::F64 => shuffle::<8>(values.as_bytes()),
        };
        zstd::compress(&planes, self.level)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let planes = zstd::decompress(stream, layout.shape.cells() * layout.dtype.size())?;
        let mut values = Values::zeros(layout.dtype, layout.shape.cells());
        match layout.dtype {
            Dtype::F32 => unshuffle::<4>(&planes, values.as_bytes_mut()),
            Dtype::F64 => unshuffle::<8>(&planes, values.as_bytes_mut()),
        }
        Ok(values)
    }
}

fn shuffle<const SIZE: usize>(bytes: &[u8]) -> Vec<u8> {
    let (values, mut planes) = (bytes.as_chunks::<SIZE>().0, Vec::with_capacity(bytes.len()));
    (0..SIZE).for_each(|place| planes.extend(values.iter().map(|value| value[place])));
    planes
}

fn unshuffle<const SIZE: usize>(planes: &[u8], bytes: &mut [u8]) {
    let values = bytes.as_chunks_mut::<SIZE>().0;
    let count = values.len();
    let planes: [&[u8]; SIZE] = std::array::from_fn(|place| &planes[place * count..][..count]);
    for (cell, value) in values.iter_mut().enumerate() {
        *value = planes.map(|plane| plane[cell]);
    }
}
