//! Integers and floats of any width, precision and bit layout.

use hdf5_reader::io::Cursor;
use netcdf_reader::NcType;

use super::{COPY_IT, Parsed, check};
use crate::field::{Dtype, Element, Values, with_values};

#[derive(Clone, Copy)]
pub(super) struct Number {
    pub width: usize,
    is_big_endian: bool,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Integer { bits: Bits, is_signed: bool },
    Float { sign: u32, exponent: Bits, mantissa: Bits, bias: u32, has_hidden_bit: bool },
}

/// The lowest bit of a part, and how many it has.
#[derive(Clone, Copy, PartialEq)]
struct Bits(u32, u32);

const SINGLE: Kind = ieee(8, 23);
const DOUBLE: Kind = ieee(11, 52);

const fn ieee(exponent: u32, mantissa: u32) -> Kind {
    Kind::Float {
        sign: exponent + mantissa,
        exponent: Bits(mantissa, exponent),
        mantissa: Bits(0, mantissa),
        bias: (1 << (exponent - 1)) - 1,
        has_hidden_bit: true,
    }
}

impl Bits {
    fn of(self, word: u128) -> u128 {
        word >> self.0 & u128::MAX >> (128 - self.1)
    }
}

impl Number {
    /// Reads a datatype message; `None` for any other class of type.
    pub fn parse(message: &[u8]) -> Parsed<Option<Number>> {
        let mut cursor = Cursor::new(message);
        let (class, flags) = (cursor.read_u8()? & 15, cursor.read_uvar(3)? as u32);
        let width = cursor.read_u32_le()? as usize;
        if class > 1 || width > 16 {
            return Ok(None);
        }
        let part = |start: u32, length: u32| {
            let fits = length > 0 && (start + length) as usize <= 8 * width;
            check(fits, "its type has bits outside its bytes").map(|()| Bits(start, length))
        };
        let bits = part(cursor.read_u16_le()?.into(), cursor.read_u16_le()?.into())?;
        let kind = if class == 0 {
            Kind::Integer { bits, is_signed: flags & 8 != 0 }
        } else {
            check(flags & 0x40 == 0, &format!("its floats are in VAX order; {COPY_IT}"))?;
            let exponent = part(cursor.read_u8()?.into(), cursor.read_u8()?.into())?;
            check(exponent.1 <= 32, "its type has an impossible exponent")?;
            Kind::Float {
                sign: part(flags >> 8 & 255, 1)?.0,
                exponent,
                mantissa: part(cursor.read_u8()?.into(), cursor.read_u8()?.into())?,
                bias: cursor.read_u32_le()?,
                has_hidden_bit: flags >> 4 & 3 == 2,
            }
        };
        Ok(Some(Number { width, is_big_endian: flags & 1 != 0, kind }))
    }

    /// The narrowest of NetCDF's types that holds these values.
    pub fn netcdf_type(self) -> NcType {
        match self.kind {
            Kind::Float { exponent, mantissa, bias, .. } => {
                let largest = (1i64 << exponent.1) - 2 - i64::from(bias);
                let fits = mantissa.1 <= 23 && bias <= 127 && largest <= 127;
                if fits { NcType::Float } else { NcType::Double }
            }
            Kind::Integer { is_signed, .. } => match (self.width, is_signed) {
                (1, true) => NcType::Byte,
                (1, false) => NcType::UByte,
                (2, true) => NcType::Short,
                (2, false) => NcType::UShort,
                (3 | 4, true) => NcType::Int,
                (3 | 4, false) => NcType::UInt,
                (_, true) => NcType::Int64,
                (_, false) => NcType::UInt64,
            },
        }
    }

    pub fn dtype(self) -> Dtype {
        if self.netcdf_type() == NcType::Float { Dtype::F32 } else { Dtype::F64 }
    }

    /// A value of another type as HDF5 converts it to this one.
    pub fn convert(self, value: f64) -> f64 {
        let Kind::Integer { bits, is_signed } = self.kind else { return value };
        let span = libm::ldexp(1.0, bits.1 as i32);
        let least = if is_signed { -0.5 * span } else { 0.0 };
        value.trunc().clamp(least, least + span - 1.0)
    }

    pub fn decode(self, bytes: &[u8]) -> f64 {
        let push = |word: u128, byte: &u8| word << 8 | u128::from(*byte);
        let word = match self.is_big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rev().fold(0, push),
        };
        match self.kind {
            Kind::Integer { bits, is_signed } => {
                let unused = 128 - bits.1;
                let signed = (bits.of(word) << unused) as i128 >> unused;
                match is_signed {
                    // From 64 bits is one instruction, and from 128 a call.
                    true if bits.1 <= 64 => signed as i64 as f64,
                    true => signed as f64,
                    false if bits.1 <= 64 => bits.of(word) as u64 as f64,
                    false => bits.of(word) as f64,
                }
            }
            Kind::Float { sign, exponent, mantissa, bias, has_hidden_bit } => {
                let (power, digits) = (exponent.of(word) as i64, mantissa.of(word));
                let point = mantissa.1 - u32::from(!has_hidden_bit);
                let size = if power == (1 << exponent.1) - 1 {
                    if digits.trailing_zeros() >= point { f64::INFINITY } else { f64::NAN }
                } else {
                    let hidden = u128::from(has_hidden_bit && power > 0).unbounded_shl(point);
                    let scale = power.max(1) - i64::from(bias) - i64::from(point);
                    libm::ldexp((digits | hidden) as f64, scale.clamp(-4096, 4096) as i32)
                };
                if word >> sign & 1 == 1 { -size } else { size }
            }
        }
    }

    /// Decodes a run of values into `values`, which has this type's `dtype`, from the cell `start`.
    pub fn decode_into(self, bytes: &[u8], values: &mut Values, start: usize) {
        if [(SINGLE, 4), (DOUBLE, 8)].contains(&(self.kind, self.width)) {
            let place = &mut values.as_bytes_mut()[start * self.width..][..bytes.len()];
            place.copy_from_slice(bytes);
            if self.is_big_endian {
                place.chunks_exact_mut(self.width).for_each(<[u8]>::reverse);
            }
        } else {
            with_values!(values, vector => {
                for (value, bytes) in vector[start..].iter_mut().zip(bytes.chunks_exact(self.width)) {
                    *value = Element::narrow(self.decode(bytes));
                }
            });
        }
    }
}
