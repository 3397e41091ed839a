//! The two floating-point types, and flat arrays of either.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::invalid;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::machine;
use crate::{Error, Result};

/// The type of a field's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Dtype {
    /// IEEE 754 single precision.
    F32,
    /// IEEE 754 double precision.
    F64,
}

impl Dtype {
    /// Bytes per value.
    pub fn size(self) -> usize {
        match self {
            Dtype::F32 => 4,
            Dtype::F64 => 8,
        }
    }

    /// The gap between `value` and the next number of this type away from zero.
    pub(crate) fn ulp(self, value: f64) -> f64 {
        match self {
            Dtype::F32 => f64::from((value.abs() as f32).next_up() - value.abs() as f32),
            Dtype::F64 => value.abs().next_up() - value.abs(),
        }
    }

    pub(crate) fn write(self, writer: &mut Writer) {
        writer.byte(self.size() as u8);
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Dtype> {
        match reader.byte()? {
            4 => Ok(Dtype::F32),
            8 => Ok(Dtype::F64),
            _ => Err(damaged("its value type is unknown")),
        }
    }
}

impl FromStr for Dtype {
    type Err = Error;

    fn from_str(name: &str) -> Result<Dtype> {
        match name.trim().to_lowercase().as_str() {
            "f32" | "float32" | "float" | "single" => Ok(Dtype::F32),
            "f64" | "float64" | "double" => Ok(Dtype::F64),
            _ => Err(invalid!("unknown value type `{name}`; use f32 or f64")),
        }
    }
}

impl TryFrom<String> for Dtype {
    type Error = Error;

    fn try_from(name: String) -> Result<Dtype> {
        name.parse()
    }
}

impl From<Dtype> for String {
    fn from(dtype: Dtype) -> String {
        dtype.to_string()
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(if *self == Dtype::F32 { "f32" } else { "f64" })
    }
}

/// An array's values in C order.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// Single precision.
    F32(Vec<f32>),
    /// Double precision.
    F64(Vec<f64>),
}

/// Runs generic code on whichever vector a [`Values`] holds.
macro_rules! with_values {
    ($values:expr, $vector:ident => $body:expr) => {
        match $values {
            $crate::field::Values::F32($vector) => $body,
            $crate::field::Values::F64($vector) => $body,
        }
    };
}

/// Like [`with_values`], for two arrays.
macro_rules! with_both {
    ($first:expr, $second:expr, $a:ident, $b:ident => $body:expr) => {
        $crate::field::with_values!($first, $a => $crate::field::with_values!($second, $b => $body))
    };
}

pub(crate) use {with_both, with_values};

// Files and compressors see our memory as it is, and their byte order is little-endian.
const _: () = assert!(cfg!(target_endian = "little"), "topiq needs a little-endian machine");

impl Values {
    /// An array of zeros.
    pub fn zeros(dtype: Dtype, length: usize) -> Values {
        let mut values = match dtype {
            Dtype::F32 => Values::F32(vec![0.0; length]),
            Dtype::F64 => Values::F64(vec![0.0; length]),
        };
        machine::prefer_huge_pages(values.as_bytes_mut());
        values
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        match self {
            Values::F32(_) => Dtype::F32,
            Values::F64(_) => Dtype::F64,
        }
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        with_values!(self, vector => vector.len())
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value at a flat offset.
    pub fn get(&self, offset: usize) -> f64 {
        with_values!(self, vector => vector[offset].widen())
    }

    /// Sets the value at a flat offset, rounding it to the array's type.
    pub fn set(&mut self, offset: usize, value: f64) {
        with_values!(self, vector => vector[offset] = Element::narrow(value));
    }

    /// Every value, as `f64`.
    pub fn iter(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.len()).map(|offset| self.get(offset))
    }

    /// The values as little-endian bytes.
    pub fn as_bytes(&self) -> &[u8] {
        with_values!(self, vector => bytemuck::cast_slice(vector))
    }

    /// The values as little-endian bytes, for a reader or a C library to fill.
    pub fn as_bytes_mut(&mut self) -> &mut [u8] {
        with_values!(self, vector => bytemuck::cast_slice_mut(vector))
    }

    pub(crate) fn collect(dtype: Dtype, values: impl Iterator<Item = f64>) -> Values {
        match dtype {
            Dtype::F32 => Values::F32(values.map(Element::narrow).collect()),
            Dtype::F64 => Values::F64(values.collect()),
        }
    }

    /// Copies whole values out of little-endian bytes.
    pub(crate) fn from_bytes(dtype: Dtype, bytes: &[u8]) -> Values {
        let length = bytes.len() / dtype.size();
        let mut values = Values::zeros(dtype, length);
        values.as_bytes_mut().copy_from_slice(&bytes[..length * dtype.size()]);
        values
    }

    /// Adds values of the same type at the end.
    pub(crate) fn append(&mut self, more: Values) {
        match (self, more) {
            (all, more) if all.is_empty() => *all = more,
            (Values::F32(all), Values::F32(more)) => all.extend(more),
            (Values::F64(all), Values::F64(more)) => all.extend(more),
            _ => panic!("the two arrays have other types"),
        }
    }

    pub(crate) fn swap_bytes(&mut self) {
        let size = self.dtype().size();
        self.as_bytes_mut().chunks_exact_mut(size).for_each(<[u8]>::reverse);
    }

    /// A value's bit pattern, which unlike the value keeps a NaN's payload.
    pub(crate) fn bits(&self, offset: usize) -> u64 {
        match self {
            Values::F32(vector) => vector[offset].to_bits().into(),
            Values::F64(vector) => vector[offset].to_bits(),
        }
    }

    pub(crate) fn set_bits(&mut self, offset: usize, bits: u64) {
        match self {
            Values::F32(vector) => vector[offset] = f32::from_bits(bits as u32),
            Values::F64(vector) => vector[offset] = f64::from_bits(bits),
        }
    }
}

/// `f32` or `f64`.
pub(crate) trait Element: bytemuck::Pod + Into<f64> + PartialOrd + Send + Sync {
    fn widen(self) -> f64;
    fn narrow(value: f64) -> Self;
    fn is_nan(self) -> bool;
    /// This and [`Element::greater`] ignore NaN.
    fn lesser(self, other: Self) -> Self;
    fn greater(self, other: Self) -> Self;
}

macro_rules! element {
    ($float:ty) => {
        impl Element for $float {
            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn is_nan(self) -> bool {
                <$float>::is_nan(self)
            }

            #[inline(always)]
            fn lesser(self, other: Self) -> Self {
                self.min(other)
            }

            #[inline(always)]
            fn greater(self, other: Self) -> Self {
                self.max(other)
            }
        }
    };
}

element!(f32);
element!(f64);
