//! SPERR: its 2-D coder for planes, and chunks for volumes.

#![expect(unsafe_code, reason = "calls SPERR's C interface")]

use std::borrow::Cow;
use std::ffi::{c_int, c_void};
use std::ops::RangeInclusive;
use std::ptr::null_mut;

use crate::codec::options::one_mode;
use crate::codec::{Codec, Layout, Options, scaled};
use crate::error::ensure;
use crate::field::{Dtype, Shape, Values};
use crate::{Error, Result};

const RATE: c_int = 1;
const PSNR: c_int = 2;
const POINTWISE_ERROR: c_int = 3;
const PLANE_HEADER_BYTES: usize = 10;

pub(super) struct Sperr {
    /// Slowest axis first.
    chunk: [usize; 3],
    /// A mode and its target, in place of the bound.
    quality: Option<(c_int, f64)>,
}

/// Memory that SPERR allocated.
struct Output(*mut c_void);

impl Default for Sperr {
    fn default() -> Sperr {
        Sperr { chunk: [256; 3], quality: None }
    }
}

impl Sperr {
    fn with_chunk(chunk: Shape) -> Result<Sperr> {
        let chunk = match *chunk.extents() {
            [side] => [side; 3],
            [z, y, x] => [z, y, x],
            _ => [0; 3],
        };
        ensure!(
            chunk.iter().all(|&extent| extent >= 8),
            "SPERR's chunk needs one or three extents, each at least 8"
        );
        // The stream's header holds them in 16 bits, and the library cuts them without a word.
        let longest = chunk.into_iter().max().unwrap_or(0) as u128;
        Error::check_limit("an extent of SPERR's chunk", longest, u16::MAX.into())?;
        Ok(Sperr { chunk, quality: None })
    }
}

/// SPERR rounds errors to 64-bit integers in the data's own units, and crashes on a volume if they do not
/// fit. So extreme bounds are brought near 1.
fn magnification(layout: &Layout) -> f64 {
    let exponent = libm::ilogb(layout.abs_bound.get());
    if (-200..40).contains(&exponent) {
        1.0
    } else {
        libm::ldexp(1.0, -exponent.clamp(-1000, 1000))
    }
}

impl Codec for Sperr {
    fn version(&self) -> String {
        "0.8.5".into()
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        2..=3
    }

    fn with_options(&self, options: &mut Options) -> Result<Box<dyn Codec>> {
        let chunked = options.take("chunk")?.map_or(Ok(Sperr::default()), Sperr::with_chunk)?;
        let quality = one_mode([
            ("rate", options.take_within("rate", 0.001..=64.0)?.map(|rate| (RATE, rate))),
            ("psnr", options.take_within("psnr", 1.0..=300.0)?.map(|psnr| (PSNR, psnr))),
        ])?;
        Ok(Box::new(Sperr { quality, ..chunked }))
    }

    fn needs_options_to_decompress(&self) -> bool {
        false
    }

    fn takes_abs_bound(&self) -> bool {
        self.quality.is_none()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        layout.check(values)?;
        let values = scaled(Cow::Borrowed(values), magnification(layout));
        let (source, is_float) =
            (values.as_bytes().as_ptr().cast(), c_int::from(layout.dtype == Dtype::F32));
        let bound = layout.abs_bound.get() * magnification(layout);
        let (mode, quality) = self.quality.unwrap_or((POINTWISE_ERROR, bound));
        let [chunk_z, chunk_y, chunk_x] = self.chunk;
        let (mut output, mut length) = (Output(null_mut()), 0);
        // SAFETY: `source` holds the layout's values, as checked above, and `output` starts null as SPERR demands.
        let status = unsafe {
            match *layout.shape.extents() {
                [y, x] => sperr_sys::sperr_comp_2d(
                    source,
                    is_float,
                    x,
                    y,
                    mode,
                    quality,
                    1,
                    &mut output.0,
                    &mut length,
                ),
                [z, y, x] => sperr_sys::sperr_comp_3d(
                    source,
                    is_float,
                    x,
                    y,
                    z,
                    chunk_x,
                    chunk_y,
                    chunk_z,
                    mode,
                    quality,
                    1,
                    &mut output.0,
                    &mut length,
                ),
                _ => -1,
            }
        };
        if status != 0 {
            return Err(failed("compress", layout));
        }
        // SAFETY: on success SPERR has written `length` bytes.
        Ok(unsafe { std::slice::from_raw_parts(output.0.cast(), length) }.to_vec())
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        // The header holds a version, flags, and the extents from fastest to slowest.
        let extents = stream
            .get(2..)
            .unwrap_or_default()
            .as_chunks()
            .0
            .iter()
            .map(|extent| u32::from_le_bytes(*extent) as usize);
        if !extents.take(layout.shape.rank()).eq(layout.shape.extents().iter().rev().copied()) {
            return Err(failed("decompress", layout));
        }
        let (is_float, body) = (
            c_int::from(layout.dtype == Dtype::F32),
            stream.get(PLANE_HEADER_BYTES..).unwrap_or_default(),
        );
        let (mut output, [mut x, mut y, mut z]) = (Output(null_mut()), [0; 3]);
        // SAFETY: the pointers and lengths are those of live slices, and `output` starts null.
        let status = unsafe {
            match *layout.shape.extents() {
                [y, x] => sperr_sys::sperr_decomp_2d(
                    body.as_ptr().cast(),
                    body.len(),
                    is_float,
                    x,
                    y,
                    &mut output.0,
                ),
                [_, _, _] => sperr_sys::sperr_decomp_3d(
                    stream.as_ptr().cast(),
                    stream.len(),
                    is_float,
                    1,
                    &mut x,
                    &mut y,
                    &mut z,
                    &mut output.0,
                ),
                _ => -1,
            }
        };
        if status != 0 {
            return Err(failed("decompress", layout));
        }
        // SAFETY: on success SPERR has written one value of the asked type for each cell in the header.
        let bytes = unsafe {
            std::slice::from_raw_parts(output.0.cast(), layout.shape.cells() * layout.dtype.size())
        };
        Ok(scaled(
            Cow::Owned(Values::from_bytes(layout.dtype, bytes)),
            magnification(layout).recip(),
        )
        .into_owned())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        // SAFETY: the pointer is null, or SPERR's and not yet freed.
        unsafe { sperr_sys::free_dst(self.0) };
    }
}

fn failed(step: &str, layout: &Layout) -> Error {
    Error::Codec(format!(
        "SPERR could not {step} {} of {} at the bound {}",
        layout.shape, layout.dtype, layout.abs_bound
    ))
}
