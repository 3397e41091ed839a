//! A list of coordinates, stored exactly in few bytes.
//!
//! Each number becomes an integer, in whichever way leaves the smallest differences. Those of an
//! evenly spaced axis are all zero, which deflate then all but removes.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;

use crate::Result;
use crate::support::bytes::{Reader, Writer, damaged};

/// Decimal places, halves, and the hours, minutes and seconds of a day.
const DIVISORS: [f64; 14] =
    [1., 2., 8., 10., 12., 24., 48., 100., 1e3, 1440., 1e4, 86400., 1e5, 1e6];
/// The ways are compared on this many numbers.
const SAMPLE: usize = 1 << 15;

#[derive(Clone, Copy)]
enum Way {
    /// A number is its integer over this.
    Quotient(f64),
    /// Its bits are its integer plus those of `start + index * step`.
    Line { is_single: bool, start: f64, step: f64 },
}

impl Way {
    fn bits(is_single: bool, number: f64) -> i64 {
        if is_single { (number as f32).to_bits().into() } else { number.to_bits() as i64 }
    }

    fn integer(self, index: usize, number: f64) -> i64 {
        match self {
            Way::Quotient(divisor) => (number * divisor).round() as i64,
            Way::Line { is_single, start, step } => Way::bits(is_single, number)
                .wrapping_sub(Way::bits(is_single, start + index as f64 * step)),
        }
    }

    fn number(self, index: usize, integer: i64) -> f64 {
        match self {
            Way::Quotient(divisor) => integer as f64 / divisor,
            Way::Line { is_single, start, step } => {
                let bits = integer.wrapping_add(Way::bits(is_single, start + index as f64 * step));
                if is_single {
                    f32::from_bits(bits as u32).into()
                } else {
                    f64::from_bits(bits as u64)
                }
            }
        }
    }

    /// The ways that give every number back.
    fn all_for(numbers: &[f64]) -> Vec<Way> {
        let is_exact = |way: &Way| {
            let mut all = numbers.iter().enumerate();
            all.all(|(index, &number)| {
                way.number(index, way.integer(index, number)).to_bits() == number.to_bits()
            })
        };
        let mut lines = vec![(0.0, 0.0)];
        if let [first, second, .., last] = *numbers {
            let mean = (last - first) / (numbers.len() - 1) as f64;
            let rounded = format!("{mean:.5e}").parse().unwrap_or(mean);
            lines.extend(
                [second - first, mean, rounded, 1.0 / (1.0 / mean).round()]
                    .map(|step| (first, step)),
            );
        }
        lines.retain(|(start, step)| (start + step).is_finite());
        let is_single = is_exact(&Way::Line { is_single: true, start: 0.0, step: 0.0 });
        let quotient = DIVISORS.map(Way::Quotient).into_iter().find(is_exact);
        quotient
            .into_iter()
            .chain(lines.into_iter().map(|(start, step)| Way::Line { is_single, start, step }))
            .collect()
    }

    /// The integers, differenced at each lag in turn, with their signs moved to the lowest bit.
    fn codes(self, numbers: &[f64], lags: [usize; 2]) -> impl Iterator<Item = u64> + use<> {
        let mut integers: Vec<i64> = numbers
            .iter()
            .enumerate()
            .map(|(index, &number)| self.integer(index, number))
            .collect();
        for lag in lags.into_iter().filter(|&lag| lag > 0) {
            for index in (lag..integers.len()).rev() {
                integers[index] = integers[index].wrapping_sub(integers[index - lag]);
            }
        }
        integers.into_iter().map(|integer| ((integer << 1) ^ (integer >> 63)) as u64)
    }
}

/// Writes numbers that lie in rows of `row`.
pub(super) fn write(writer: &mut Writer, numbers: &[f64], row: usize) {
    writer.varint(numbers.len());
    if numbers.is_empty() {
        return;
    }
    let sample = &numbers[..numbers.len().min(SAMPLE)];
    let choices = Way::all_for(numbers)
        .into_iter()
        .flat_map(|way| [[0, 0], [1, 0], [1, 1], [1, row]].map(|lags| (way, lags)));
    let bits = |&(way, lags): &(Way, [usize; 2])| {
        way.codes(sample, lags).map(|code| 64 - code.leading_zeros()).sum::<u32>()
    };
    let (way, lags) = choices.min_by_key(bits).expect("a level line fits any numbers");
    match way {
        Way::Quotient(divisor) => {
            writer.byte(0);
            writer.varint(divisor as usize);
        }
        Way::Line { is_single, start, step } => {
            writer.byte(if is_single { 4 } else { 8 });
            writer.f64(start);
            writer.f64(step);
        }
    }
    lags.into_iter().for_each(|lag| writer.varint(lag));
    let codes: Vec<u64> = way.codes(numbers, lags).collect();
    let planes: Vec<u8> =
        (0..8).flat_map(|plane| codes.iter().map(move |code| code.to_le_bytes()[plane])).collect();
    let used = planes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    let deflated = encoder.write_all(&planes[..used]).and_then(|()| encoder.finish());
    writer.section(&deflated.expect("writing to memory cannot fail"));
}

/// Reads a list that is empty or has `length` numbers.
pub(super) fn read(reader: &mut Reader, length: usize) -> Result<Vec<f64>> {
    let unreadable = || damaged("its coordinates are unreadable");
    match reader.varint()? {
        0 => return Ok(Vec::new()),
        count if count != length => return Err(unreadable()),
        count => crate::support::machine::check_fits_in_memory(16 * count as u128)?,
    }
    let way = match reader.byte()? {
        0 => Way::Quotient(reader.varint()? as f64),
        size @ (4 | 8) => {
            Way::Line { is_single: size == 4, start: reader.finite()?, step: reader.finite()? }
        }
        _ => return Err(unreadable()),
    };
    let (lags, mut planes) = ([reader.varint()?, reader.varint()?], Vec::new());
    DeflateDecoder::new(reader.section()?)
        .take(8 * length as u64)
        .read_to_end(&mut planes)
        .map_err(|cause| unreadable().because(cause))?;
    let mut codes = vec![0u64; length];
    for (plane, bytes) in planes.chunks(length).enumerate() {
        codes
            .iter_mut()
            .zip(bytes)
            .for_each(|(code, &byte)| *code |= u64::from(byte) << (8 * plane));
    }
    let mut integers: Vec<i64> =
        codes.into_iter().map(|code| (code >> 1) as i64 ^ -((code & 1) as i64)).collect();
    for lag in lags.into_iter().filter(|&lag| lag > 0) {
        for index in lag..length {
            integers[index] = integers[index].wrapping_add(integers[index - lag]);
        }
    }
    Ok(integers
        .into_iter()
        .enumerate()
        .map(|(index, integer)| way.number(index, integer))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored_size(numbers: &[f64]) -> usize {
        let mut writer = Writer::default();
        write(&mut writer, numbers, 7);
        let back = read(&mut Reader(&writer.0), numbers.len()).unwrap();
        assert!(
            back.iter()
                .map(|number| number.to_bits())
                .eq(numbers.iter().map(|number| number.to_bits()))
        );
        writer.0.len()
    }

    #[test]
    fn any_numbers_come_back_bit_for_bit() {
        stored_size(&[f64::NAN, -0.0, 1e300, -1e-300, f64::MAX, 0.1, 3.0, f64::MIN, 5e-324]);
        stored_size(&[-0.0]);
        stored_size(&Vec::from_iter(
            (0..500).map(|index| f64::from(f64::from(index).sin() as f32)),
        ));
    }

    #[test]
    fn an_even_axis_takes_under_a_kilobyte_however_it_was_computed() {
        let axes: [fn(f64) -> f64; 5] = [
            |n| n,
            |n| 0.1 * n,
            |n| (n + 876_000.0) / 24.0,
            |n| 36500.0 + n * (1.0 / 24.0),
            |n| f64::from((0.1 * n) as f32),
        ];
        for (which, axis) in axes.into_iter().enumerate() {
            let size = stored_size(&Vec::from_iter((0..100_000).map(|index| axis(index.into()))));
            assert!(size < 1000, "{which}: {size}");
        }
    }
}
