//! ZFP, with default rounding. The stream has no header.

#![expect(unsafe_code, reason = "calls ZFP's C interface")]

use std::borrow::Cow;
use std::ffi::c_void;

use zfp_sys as sys;

use crate::codec::options::one_mode;
use crate::codec::{Codec, Layout, Options, scaled};
use crate::field::{Dtype, Values};
use crate::support::zfp::Session;
use crate::{Error, Result};

#[derive(Clone, Copy, Default)]
pub(super) enum Zfp {
    #[default]
    Accuracy,
    /// Bits for each value.
    Rate(f64),
    /// Bit planes.
    Precision(u32),
    Reversible,
}

impl Zfp {
    /// A field and a stream, set up for one call.
    ///
    /// # Safety
    /// `values` must point to the layout's values for as long as the session lives.
    unsafe fn open(self, values: *mut c_void, layout: &Layout) -> Session {
        let kind = if layout.dtype == Dtype::F32 {
            sys::zfp_type_zfp_type_float
        } else {
            sys::zfp_type_zfp_type_double
        };
        let [w, z, y, x] = layout.shape.padded();
        // SAFETY: these allocate and fill in ZFP's own structures. The buffer is as large as ZFP can ever need.
        unsafe {
            let field = match layout.shape.rank() {
                1 => sys::zfp_field_1d(values, kind, x),
                2 => sys::zfp_field_2d(values, kind, x, y),
                3 => sys::zfp_field_3d(values, kind, x, y, z),
                _ => sys::zfp_field_4d(values, kind, x, y, z, w),
            };
            let mut session = Session::new(field);
            let stream = session.stream();
            let (rank, bound) = (layout.shape.rank() as u32, layout.abs_bound.get());
            match self {
                Zfp::Accuracy => {
                    _ = sys::zfp_stream_set_accuracy(stream, bound * magnification(layout))
                }
                Zfp::Rate(rate) => _ = sys::zfp_stream_set_rate(stream, rate, kind, rank, 0),
                Zfp::Precision(planes) => _ = sys::zfp_stream_set_precision(stream, planes),
                Zfp::Reversible => sys::zfp_stream_set_reversible(stream),
            }
            session.reserve(sys::zfp_stream_maximum_size(stream, field).div_ceil(8));
            session
        }
    }
}

/// ZFP's scaling of a block overflows for values near the bottom of the type's range, which silently
/// breaks the bound. Multiplying by a power of two lifts them out, and is exact.
fn magnification(layout: &Layout) -> f64 {
    let (tiny, lift) = if layout.dtype == Dtype::F32 { (-86, 64) } else { (-940, 140) };
    if layout.abs_bound.get() < libm::ldexp(1.0, tiny) { libm::ldexp(1.0, lift) } else { 1.0 }
}

impl Codec for Zfp {
    fn version(&self) -> String {
        format!("{}.{}.{}", sys::ZFP_VERSION_MAJOR, sys::ZFP_VERSION_MINOR, sys::ZFP_VERSION_PATCH)
    }

    fn with_options(&self, options: &mut Options) -> Result<Box<dyn Codec>> {
        // Under that rate even the largest block, of 256 values, would get less than a bit.
        let mode = one_mode([
            ("rate", options.take_within("rate", 0.004..=64.0)?.map(Zfp::Rate)),
            ("precision", options.take_within("precision", 1..=64)?.map(Zfp::Precision)),
            ("reversible", options.take("reversible")?.filter(|&is| is).map(|_| Zfp::Reversible)),
        ])?;
        Ok(Box::new(mode.unwrap_or_default()))
    }

    fn takes_abs_bound(&self) -> bool {
        matches!(self, Zfp::Accuracy)
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        layout.check(values)?;
        let values = scaled(Cow::Borrowed(values), magnification(layout));
        // SAFETY: the values fit the layout, outlive the session, and are only read.
        let (mut session, length) = unsafe {
            let session = self.open(values.as_bytes().as_ptr().cast_mut().cast(), layout);
            let length = sys::zfp_compress(session.stream(), session.field());
            (session, length)
        };
        match length {
            0 => Err(Error::Codec(format!(
                "ZFP could not compress {} of {}",
                layout.shape, layout.dtype
            ))),
            _ => Ok(session.buffer()[..length].to_vec()),
        }
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let misfit = || {
            Error::Codec(format!(
                "the ZFP stream does not hold {} of {}",
                layout.shape, layout.dtype
            ))
        };
        let mut values = Values::zeros(layout.dtype, layout.shape.cells());
        // SAFETY: the values fit the layout and outlive the session.
        let mut session = unsafe { self.open(values.as_bytes_mut().as_mut_ptr().cast(), layout) };
        session.buffer().get_mut(..stream.len()).ok_or_else(misfit)?.copy_from_slice(stream);
        // SAFETY: the buffer is as long as any stream of this layout, so even a short one is not overrun.
        let length = unsafe { sys::zfp_decompress(session.stream(), session.field()) };
        if length != stream.len() {
            return Err(misfit());
        }
        Ok(scaled(Cow::Owned(values), magnification(layout).recip()).into_owned())
    }
}
