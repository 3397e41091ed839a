//! SZ3.

#![expect(unsafe_code, reason = "calls SZ3's C++ interface")]

use std::borrow::Cow;

use sz3_sys::{SZ3, SZ3_Config, impl_f32, impl_f64};

use crate::codec::options::one_mode;
use crate::codec::{Codec, Layout, Options, Positive};
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Values};
use crate::support::text;
use crate::{Error, Result};

const VERSION: &str = "3.3.2";
const MAGIC: [u8; 4] = 0xF342_F310_u32.to_le_bytes();
/// The magic number, the version, and the length of the data, which the settings follow.
const HEADER_BYTES: usize = 16;
const ALGORITHMS: [(&str, SZ3::ALGO); 4] = [
    ("interpolation_lorenzo", SZ3::ALGO_ALGO_INTERP_LORENZO),
    ("interpolation", SZ3::ALGO_ALGO_INTERP),
    ("lorenzo_regression", SZ3::ALGO_ALGO_LORENZO_REG),
    ("no_prediction", SZ3::ALGO_ALGO_NOPRED),
];

pub(super) struct Sz3 {
    algorithm: SZ3::ALGO,
    /// A mode and its target, in place of the bound.
    quality: Option<(SZ3::EB, f64)>,
}

impl Default for Sz3 {
    fn default() -> Sz3 {
        Sz3 { algorithm: SZ3::ALGO_ALGO_INTERP_LORENZO, quality: None }
    }
}

impl Sz3 {
    /// The library's defaults, and ours. It points into `layout`.
    fn config(&self, layout: &Layout) -> SZ3_Config {
        let (mode, target) = self.quality.unwrap_or((SZ3::EB_EB_ABS, layout.abs_bound.get()));
        let target_if = |wanted| if mode == wanted { target } else { 0.0 };
        SZ3_Config {
            N: layout.shape.rank() as _,
            dims: layout.shape.extents().as_ptr().cast_mut(),
            num: layout.shape.cells(),
            cmprAlgo: self.algorithm as u8,
            errorBoundMode: mode as u8,
            absErrorBound: target_if(SZ3::EB_EB_ABS),
            relErrorBound: 0.0,
            psnrErrorBound: target_if(SZ3::EB_EB_PSNR),
            l2normErrorBound: target_if(SZ3::EB_EB_L2NORM),
            lorenzo: true,
            lorenzo2: false,
            regression: true,
            openmp: false,
            dataType: data_type(layout.dtype),
            quantbinCnt: 1 << 16,
            blockSize: [128, 16, 6, 6][layout.shape.rank() - 1],
        }
    }
}

fn data_type(dtype: Dtype) -> u8 {
    if dtype == Dtype::F32 { impl_f32::DATA_TYPE_TYPE } else { impl_f64::DATA_TYPE_TYPE }
}

impl Codec for Sz3 {
    fn version(&self) -> String {
        VERSION.into()
    }

    fn with_options(&self, options: &mut Options) -> Result<Box<dyn Codec>> {
        let name: String = options.take("algorithm")?.unwrap_or(ALGORITHMS[0].0.into());
        let found = ALGORITHMS.iter().find(|(known, _)| known.eq_ignore_ascii_case(&name));
        let unknown = || {
            invalid!("{}", text::unknown("SZ3 algorithm", &name, ALGORITHMS.map(|(name, _)| name)))
        };
        let psnr = options.take_within("psnr", 1.0..=300.0)?;
        let norm = options.take("l2_norm")?.map(Positive::get);
        let quality = one_mode([
            ("psnr", psnr.map(|psnr| (SZ3::EB_EB_PSNR, psnr))),
            ("l2_norm", norm.map(|norm| (SZ3::EB_EB_L2NORM, norm))),
        ])?;
        Ok(Box::new(Sz3 { algorithm: found.ok_or_else(unknown)?.1, quality }))
    }

    fn needs_options_to_decompress(&self) -> bool {
        false
    }

    fn takes_abs_bound(&self) -> bool {
        self.quality.is_none()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        check_extents(layout)?;
        layout.check(values)?;
        let config = self.config(layout);
        // SAFETY: the config describes the values, as checked above. SZ3 writes the length that it
        // returns, within the room that it is given, which is at least what it asks for.
        unsafe {
            let least = match layout.dtype {
                Dtype::F32 => impl_f32::compress_size_bound(config),
                Dtype::F64 => impl_f64::compress_size_bound(config),
            };
            // If its codes outgrow the room before their last stage, as at tight bounds, SZ3 silently
            // stores the values losslessly. So it gets twice their size, as pysz gives it.
            let room = least.max(2 * values.as_bytes().len());
            let mut stream = Vec::<u8>::with_capacity(room);
            let start = stream.as_mut_ptr().cast();
            stream.set_len(match values {
                Values::F32(values) => impl_f32::compress(config, values.as_ptr(), start, room),
                Values::F64(values) => impl_f64::compress(config, values.as_ptr(), start, room),
            });
            Ok(stream)
        }
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        check_extents(layout)?;
        let stream = prepare(stream, layout)?;
        let (start, length) = (stream.as_ptr().cast(), stream.len());
        // SAFETY: `prepare` found the settings inside the stream. Their extents are SZ3's to free.
        let fits = unsafe {
            let stored = sz3_sys::decompress_config(start, length);
            let extents = std::slice::from_raw_parts(stored.dims, stored.N as usize);
            let fits = extents == layout.shape.extents()
                && (stored.num, stored.dataType) == (layout.shape.cells(), data_type(layout.dtype));
            sz3_sys::dealloc_size_t(stored.dims);
            fits
        };
        if !fits {
            return Err(Error::Codec(format!(
                "the SZ3 stream does not hold {} of {}",
                layout.shape, layout.dtype
            )));
        }
        let mut restored = Values::zeros(layout.dtype, layout.shape.cells());
        // SAFETY: the stream is of as many values of this type as there is room for.
        unsafe {
            match &mut restored {
                Values::F32(values) => impl_f32::decompress(start, length, values.as_mut_ptr()),
                Values::F64(values) => impl_f64::decompress(start, length, values.as_mut_ptr()),
            }
        }
        Ok(restored)
    }
}

/// The library counts along an axis in 32-bit integers.
fn check_extents(layout: &Layout) -> Result<()> {
    ensure!(!layout.shape.extents().contains(&1), "SZ3 takes no axis of length 1");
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
    if SZ3::ALGO::from(*algorithm) == SZ3::ALGO_ALGO_LORENZO_REG {
        // The decoder counts four bytes as read for each regression coefficient, though they are
        // packed smaller, and then asserts that bytes are left. There is at most one to a cell, so
        // this much more room in its buffer, which it never touches, keeps the count above zero.
        let roomy = unpacked.saturating_add(4 * layout.shape.cells() as u64);
        stream.to_mut()[HEADER_BYTES..][..8].copy_from_slice(&roomy.to_le_bytes());
    }
    Ok(stream)
}
