//! Integers and floats of any width, precision and bit layout.

use hdf5_reader::io::Cursor;

use super::{COPY_IT, Parsed, check};
use crate::field::source::data::{Data, DataKind, swap_bytes};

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
    pub fn data_kind(self) -> DataKind {
        match self.kind {
            Kind::Float { exponent, mantissa, bias, .. } => {
                let largest = (1i64 << exponent.1) - 2 - i64::from(bias);
                let fits = mantissa.1 <= 23 && bias <= 127 && largest <= 127;
                if fits { DataKind::F32 } else { DataKind::F64 }
            }
            Kind::Integer { bits, .. } if bits.1 > 64 => DataKind::F64,
            Kind::Integer { is_signed, .. } => DataKind::integer(self.width, is_signed),
        }
    }

    /// A value of another type as HDF5 converts it to this one.
    pub fn convert(self, value: f64) -> f64 {
        let Kind::Integer { bits, is_signed } = self.kind else { return value };
        let span = libm::ldexp(1.0, bits.1 as i32);
        let least = if is_signed { -0.5 * span } else { 0.0 };
        value.trunc().clamp(least, least + span - 1.0)
    }

    /// Decodes one value into a cell of `data`.
    fn decode(self, bytes: &[u8], data: &mut Data, cell: usize) {
        let push = |word: u128, byte: &u8| word << 8 | u128::from(*byte);
        let word = match self.is_big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rev().fold(0, push),
        };
        match self.kind {
            Kind::Integer { bits, is_signed: true } => {
                let unused = 128 - bits.1;
                data.set_integer(cell, (bits.of(word) << unused) as i128 >> unused);
            }
            Kind::Integer { bits, .. } if bits.1 > 64 => data.set(cell, bits.of(word) as f64),
            Kind::Integer { bits, .. } => data.set_integer(cell, bits.of(word) as i128),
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
                data.set(cell, if word >> sign & 1 == 1 { -size } else { size });
            }
        }
    }

    /// Decodes a run of values into `data`, which has this type's kind, from the cell `start`.
    pub fn decode_into(self, bytes: &[u8], data: &mut Data, start: usize) {
        let is_plain = match self.kind {
            Kind::Integer { bits, .. } => bits == Bits(0, 8 * self.width as u32) && bits.1 <= 64,
            float => [SINGLE, DOUBLE].contains(&float),
        };
        if is_plain && self.width == data.kind().width() {
            let place = &mut data.as_bytes_mut()[start * self.width..][..bytes.len()];
            place.copy_from_slice(bytes);
            if self.is_big_endian {
                swap_bytes(place, self.width);
            }
        } else {
            for (cell, bytes) in (start..).zip(bytes.chunks_exact(self.width)) {
                self.decode(bytes, data, cell);
            }
        }
    }
}
