//! A pointwise-relative bound for any codec.
//!
//! One that takes only an absolute bound is given the logarithms of the values' sizes, in which a
//! relative error is an absolute one. The signs and the zeros are stored beside its stream, exactly.

use std::ops::RangeInclusive;

use super::adapter::Packing;
use super::{Codec, Layout, Packed, Positive, zstd};
use crate::Result;
use crate::error::ensure;
use crate::field::{Dtype, Field, Values};
use crate::support::bytes::{Reader, Writer};

pub(super) struct Pointwise<'a> {
    pub codec: &'a dyn Codec,
    pub bound: Positive,
}

const NEGATIVE: u8 = 1;
const ZERO: u8 = 2;

impl Pointwise<'_> {
    /// The layout for a codec that keeps the bound by itself.
    fn native(&self, layout: &Layout) -> Option<Layout> {
        let layout = Layout { pw_rel_bound: Some(self.bound), ..*layout };
        self.codec.takes_pw_rel_bound().then_some(layout)
    }

    /// The type for logarithms up to `largest`, and their bound once rounding has had its share.
    fn bound_on_logarithms(&self, dtype: Dtype, largest: f64) -> Result<(Dtype, f64)> {
        // A codec may be a last place over its bound, and the logarithm is rounded both ways.
        let rounding = |of: Dtype| 2.0 * of.ulp(largest.max(1.0)) + dtype.ulp(1.0);
        let whole = self.bound.get().ln_1p();
        let wide = if rounding(dtype) < whole / 4.0 { dtype } else { Dtype::F64 };
        ensure!(
            rounding(wide) < whole,
            "a pointwise-relative bound of {} is past the precision of {dtype}",
            self.bound
        );
        Ok((wide, whole - rounding(wide)))
    }
}

impl Codec for Pointwise<'_> {
    fn version(&self) -> String {
        self.codec.version()
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        if self.codec.takes_pw_rel_bound() { self.codec.ranks() } else { 1..=4 }
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        if let Some(layout) = self.native(layout) {
            return self.codec.compress(values, &layout);
        }
        let mut kinds = vec![0; values.len().div_ceil(4)];
        let mut largest = 0.0f64;
        for (cell, value) in values.iter().enumerate() {
            let kind = if value == 0.0 { ZERO } else { NEGATIVE * u8::from(value < 0.0) };
            kinds[cell / 4] |= kind << (cell % 4 * 2);
        }
        // A zero has no logarithm, so it is bridged like a masked cell.
        let logarithms: Vec<f64> = values
            .iter()
            .map(|value| if value == 0.0 { f64::NAN } else { value.abs().ln() })
            .inspect(|logarithm| largest = largest.max(logarithm.abs()))
            .collect();
        let (dtype, bound) = self.bound_on_logarithms(layout.dtype, largest)?;
        let field = Field::new(layout.shape, Values::collect(dtype, logarithms.into_iter()))?;
        let packed = Packed::new(self.codec, &field, bound)?;
        let mut writer = Writer::default();
        dtype.write(&mut writer);
        writer.f64(bound);
        writer.byte(packed.packing as u8);
        writer.section(&zstd::compress(&kinds, zstd::DEFAULT_LEVEL)?);
        writer.section(&packed.stream);
        Ok(writer.0)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        if let Some(layout) = self.native(layout) {
            return self.codec.decompress(stream, &layout);
        }
        let (mut reader, shape) = (Reader(stream), layout.shape);
        let (dtype, abs_bound) = (Dtype::read(&mut reader)?, reader.finite()?);
        let packing = Packing::read(&mut reader)?;
        let kinds = zstd::decompress(reader.section()?, shape.cells().div_ceil(4))?;
        let packed =
            Packed { packing, shape, dtype, abs_bound, stream: reader.section()?.to_vec() };
        let most = if layout.dtype == Dtype::F32 { f32::MAX.into() } else { f64::MAX };
        let restore = |(cell, logarithm): (usize, f64)| {
            let size = logarithm.exp().clamp(0.0, most);
            match kinds[cell / 4] >> (cell % 4 * 2) & 3 {
                ZERO => 0.0,
                NEGATIVE => -size,
                _ => size,
            }
        };
        let logarithms = packed.unpack(self.codec)?;
        Ok(Values::collect(layout.dtype, logarithms.iter().enumerate().map(restore)))
    }
}
