//! The step between the values that an original can take, if it was packed or rounded.
//!
//! A threshold on such a field counts as if it lay half-way between two of them, wherever it is put.
//! A quantile can take only those values, and many cells share it.

use crate::Result;
use crate::field::Values;
use crate::support::bytes::{Reader, Writer};
use crate::support::stats;

/// Enough cells that values packed in 16 bits repeat, and few enough to read in milliseconds.
const CELLS: usize = 1 << 20;
/// The cells that place the bands of values to look in.
const SCOUTS: usize = 4096;

/// Packing leaves one step, and rounding to a few bits a step that grows with the value. Both are 0 if the
/// original is continuous.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Resolution {
    absolute: f64,
    relative: f64,
}

/// How one member is rounded. Neither the real steps' places nor their exact size is known, so members differ in both.
#[derive(Clone, Copy)]
pub(super) struct Rounding {
    largest: f64,
    stretch: f64,
    /// A share of a step.
    phase: f64,
}

impl Rounding {
    /// From the errors' mean square, and two numbers from 0 to 1. Rounding adds about that variance at most.
    pub fn new(error_power: f64, [phase, stretch]: [f64; 2]) -> Rounding {
        Rounding { largest: (12.0 * error_power).sqrt(), stretch: 0.75 + 0.5 * stretch, phase }
    }
}

impl Resolution {
    /// From a band of small values and one of large ones, in some parts of an original with this range.
    pub fn of(parts: &[&Values], range: (f64, f64)) -> Resolution {
        let cells: usize = parts.iter().map(|part| part.len()).sum();
        let sorted_sizes = |count: usize, keep: &dyn Fn(&f64) -> bool| {
            // An odd step does not keep to one column of an even grid.
            sorted_sizes(parts, range, (cells / count) | 1, keep)
        };
        let (scouts, _) = sorted_sizes(SCOUTS, &|size| !size.is_nan());
        let Some(last) = scouts.len().checked_sub(1) else { return Resolution::default() };
        // A small field needs a wider band to hold as many cells.
        let half = (last * SCOUTS / cells.min(CELLS)).min(last / 8).max(1);
        let [(absolute, _), (step, size)] = [last / 4, 3 * last / 4].map(|middle| {
            let band = scouts[middle.saturating_sub(half)]..=scouts[last.min(middle + half)];
            let (distinct, all) = sorted_sizes(CELLS, &|size| band.contains(size));
            let gaps = distinct.windows(2).map(|pair| pair[1] - pair[0]);
            // Where most values occur once, their gaps are those of chance.
            (
                stats::median(gaps).filter(|_| 3 * distinct.len() <= 2 * all).unwrap_or(0.0),
                scouts[middle],
            )
        });
        // A step doubles with each power of two, so it may be half as large again elsewhere in its own.
        Resolution {
            absolute,
            relative: if step > 1.5 * absolute && size > 0.0 { 1.5 * step / size } else { 0.0 },
        }
    }

    pub fn is_continuous(self) -> bool {
        self.absolute == 0.0 && self.relative == 0.0
    }

    pub fn at(self, value: f64) -> f64 {
        self.absolute.max(self.relative * value.abs())
    }

    /// Rounds as one member does.
    pub fn round(self, value: f64, Rounding { largest, stretch, phase }: Rounding) -> f64 {
        // The step is that of the power of two below the value, so that near values share it.
        const EXPONENT: u64 = 0x7ff << 52;
        let step = stretch * self.at(f64::from_bits(value.to_bits() & EXPONENT)).min(largest);
        if step > 0.0 { ((value / step + phase).round() - phase) * step } else { value }
    }

    pub fn write(self, writer: &mut Writer) {
        writer.f64(self.absolute);
        writer.f64(self.relative);
    }

    pub fn read(reader: &mut Reader) -> Result<Resolution> {
        Ok(Resolution { absolute: reader.finite()?, relative: reader.finite()? })
    }
}

/// Of every `step`th cell, the distinct distances from zero that are kept, and how many were kept in all.
/// A field that has both signs gives its larger side only, whose steps need not mirror the other's.
fn sorted_sizes(
    parts: &[&Values],
    (min, max): (f64, f64),
    step: usize,
    keep: &dyn Fn(&f64) -> bool,
) -> (Vec<f64>, usize) {
    let values = parts.iter().flat_map(|part| (0..part.len()).step_by(step).map(|at| part.get(at)));
    let sizes = values.map(|value| if max >= -min { value } else { -value });
    let mut kept: Vec<f64> = sizes.filter(|size| *size >= 0.0 && keep(size)).collect();
    kept.sort_unstable_by(f64::total_cmp);
    let all = kept.len();
    kept.dedup();
    (kept, all)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn a_rounded_field_shows_its_step_and_a_continuous_one_shows_none() {
        let mut random = Random::new(1);
        let values: Vec<f64> = (0..200_000).map(|_| 10.0 * random.normal().max(0.0)).collect();
        let found = |round: &dyn Fn(f64) -> f64| {
            let rounded = Values::F64(values.iter().map(|&value| round(value)).collect());
            Resolution::of(&[&rounded], (0.0, 50.0))
        };
        assert!(found(&|value| value).is_continuous());
        for step in [1e-3, 0.25] {
            assert!((found(&|value| (value / step).round() * step).at(20.0) - step).abs() < 1e-9);
        }
        // With 8 bits kept, the step from 16 to 32 is 1/16.
        let kept_bits = found(&|value| f64::from_bits(value.to_bits() >> 44 << 44));
        assert!((0.06..0.13).contains(&kept_bits.at(20.0)), "{kept_bits:?}");
    }
}
