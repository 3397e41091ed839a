//! The bit-rounding baseline: mantissas rounded to their leading bits, ties to even, then the lossless baseline.

use super::lossless::Lossless;
use crate::Result;
use crate::codec::{Codec, Layout, Options};
use crate::field::Values;

#[derive(Default)]
pub(super) struct BitRound {
    /// If left out, the fewest that keep the bound.
    keepbits: Option<u32>,
    coder: Lossless,
}

/// Rounding to `k` bits moves a value by at most `2^-(k + 1)` of the power of two below it.
fn bits_for_bound(values: &Values, layout: &Layout) -> u32 {
    let exponent = |value: f64| i64::from(libm::ilogb(value));
    let share = match layout.pw_rel_bound {
        Some(bound) => exponent(bound.get()),
        None => {
            let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
            exponent(layout.abs_bound.get()) - exponent(largest)
        }
    };
    (-1 - share).clamp(0, 52) as u32
}

/// Subnormal numbers, and those that would round to infinity, stay as they are.
macro_rules! rounded {
    ($float:ty, $values:expr, $keepbits:expr) => {{
        let dropped = (<$float>::MANTISSA_DIGITS - 1).saturating_sub($keepbits);
        let round = |&value: &$float| {
            let bits = value.to_bits();
            let raised = bits.wrapping_add((1 << (dropped - 1)) - 1 + (bits >> dropped & 1));
            let rounded = <$float>::from_bits(raised >> dropped << dropped);
            if value.is_normal() && rounded.is_finite() { rounded } else { value }
        };
        if dropped == 0 { $values.clone() } else { $values.iter().map(round).collect() }
    }};
}

impl Codec for BitRound {
    fn version(&self) -> String {
        self.coder.version()
    }

    fn with_options(&self, options: &mut Options) -> Result<Box<dyn Codec>> {
        let keepbits = options.take_within("keepbits", 0..=52)?;
        Ok(Box::new(BitRound { keepbits, coder: Lossless::new(options)? }))
    }

    fn takes_abs_bound(&self) -> bool {
        self.keepbits.is_none()
    }

    fn takes_pw_rel_bound(&self) -> bool {
        self.keepbits.is_none()
    }

    fn needs_options_to_decompress(&self) -> bool {
        false
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        let keepbits = self.keepbits.unwrap_or_else(|| bits_for_bound(values, layout));
        let rounded = match values {
            Values::F32(values) => Values::F32(rounded!(f32, values, keepbits)),
            Values::F64(values) => Values::F64(rounded!(f64, values, keepbits)),
        };
        self.coder.compress(&rounded, layout)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        self.coder.decompress(stream, layout)
    }
}
