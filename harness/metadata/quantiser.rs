//! Numbers stored in a few bits each, on a fixed scale.

use crate::Result;
use crate::support::bytes::{Reader, Writer};

/// Code `k` stands for the point `k` steps along a curve. A number beyond either end gets that end.
#[derive(Clone, Copy)]
pub(super) struct Quantiser {
    pub bits: u32,
    curve: Curve,
}

#[derive(Clone, Copy)]
enum Curve {
    Linear { first: f64, step: f64 },
    Log { first: f64, ratio: f64 },
    Asinh { unit: f64, limit: f64 },
}

impl Quantiser {
    /// `first + k step`.
    pub const fn linear(bits: u32, first: f64, step: f64) -> Quantiser {
        Quantiser { bits, curve: Curve::Linear { first, step } }
    }

    /// `first ratio^k`.
    pub const fn log(bits: u32, first: f64, ratio: f64) -> Quantiser {
        Quantiser { bits, curve: Curve::Log { first, ratio } }
    }

    /// Even in `asinh(value / unit)`, with `-limit` at code 0 and zero at the middle code.
    pub const fn asinh(bits: u32, unit: f64, limit: f64) -> Quantiser {
        Quantiser { bits, curve: Curve::Asinh { unit, limit } }
    }

    fn middle(self) -> f64 {
        f64::from(1 << (self.bits - 1))
    }

    fn code(self, value: f64) -> u32 {
        let position = match self.curve {
            Curve::Linear { first, step } => (value - first) / step,
            Curve::Log { first, ratio } => libm::log(value / first) / libm::log(ratio),
            Curve::Asinh { unit, limit } => {
                self.middle() * (1.0 + libm::asinh(value / unit) / libm::asinh(limit / unit))
            }
        };
        (position.round() as u32).min((1 << self.bits) - 1)
    }

    fn value(self, code: u32) -> f32 {
        let code = f64::from(code);
        (match self.curve {
            Curve::Linear { first, step } => first + code * step,
            Curve::Log { first, ratio } => first * libm::pow(ratio, code),
            Curve::Asinh { unit, limit } => {
                unit * libm::sinh((code / self.middle() - 1.0) * libm::asinh(limit / unit))
            }
        }) as f32
    }

    /// What a reader will get.
    pub fn round(self, value: f64) -> f32 {
        self.value(self.code(value))
    }

    pub fn write<'a>(self, writer: &mut Writer, values: impl IntoIterator<Item = &'a f32>) {
        let codes: Vec<u32> = values.into_iter().map(|&value| self.code(value.into())).collect();
        writer.packed(&codes, self.bits);
    }

    pub fn read_array<const N: usize>(self, reader: &mut Reader) -> Result<[f32; N]> {
        let values = self.read(reader, N)?;
        Ok(std::array::from_fn(|at| values[at]))
    }

    pub fn read(self, reader: &mut Reader, count: usize) -> Result<Vec<f32>> {
        Ok(reader.packed(count, self.bits)?.into_iter().map(|code| self.value(code)).collect())
    }
}
