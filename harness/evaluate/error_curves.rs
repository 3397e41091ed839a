//! The shape of a round trip's errors: their histogram, spectrum and autocorrelation.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::field::Field;
use crate::support::stats;

/// Odd, so that errors of zero are in the middle of a bin.
const BINS: usize = 41;
/// Four periods of ZFP's blocks.
const LAGS: usize = 16;
/// The longest that the field and its mask allow is taken.
const SEGMENT_LENGTHS: [usize; 5] = [128, 64, 32, 16, 8];
/// With this many, a spectrum's standard error is under 5%.
const MOST_SEGMENTS: usize = 512;

type Curve = Vec<(f64, f64)>;

/// All but the histogram are along the last long axis, on evenly spread segments with no masked cell.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ErrorCurves {
    /// The density of the error over its largest size.
    pub histogram: Curve,
    /// Power by cycles per cell. White noise has its variance at every frequency.
    pub spectrum: Curve,
    pub original_spectrum: Curve,
    pub autocorrelation: Curve,
}

impl ErrorCurves {
    pub fn of(original: &Field, decompressed: &Field, max_error: f64) -> ErrorCurves {
        let error = |cell: usize| decompressed.values().get(cell) - original.values().get(cell);
        let (length, starts) = segments(original).unwrap_or_default();
        let cut = |of: &dyn Fn(usize) -> f64| -> Vec<Vec<f64>> {
            starts.iter().map(|&start| (start..start + length).map(of).collect()).collect()
        };
        let errors = cut(&error);
        ErrorCurves {
            histogram: histogram((0..original.shape().cells()).map(|cell| error(cell) / max_error)),
            spectrum: spectrum(&errors, length),
            original_spectrum: spectrum(&cut(&|cell| original.values().get(cell)), length),
            autocorrelation: autocorrelation(&errors, length),
        }
    }
}

/// The segments' length and first cells. Those of that length must cover a quarter of the valid cells.
fn segments(field: &Field) -> Option<(usize, Vec<usize>)> {
    let (cells, row) = (field.shape().cells(), *field.shape().squeezed().extents().last()?);
    SEGMENT_LENGTHS.into_iter().find_map(|length| {
        let length = length.min(row);
        let is_whole = |&start: &usize| {
            field
                .mask()
                .is_none_or(|mask| !(start..start + length).any(|cell| mask.is_masked(cell)))
        };
        let in_row = |first: usize| (first..=first + row - length).step_by(length);
        let whole: Vec<usize> = (0..cells).step_by(row).flat_map(in_row).filter(is_whole).collect();
        // An odd step sees every phase of a compressor's grid.
        let spread = whole.iter().copied().step_by(whole.len().div_ceil(MOST_SEGMENTS) | 1);
        (4 * whole.len() * length >= cells - field.masked()).then(|| (length, spread.collect()))
    })
}

/// Of values from -1 to 1.
fn histogram(values: impl Iterator<Item = f64>) -> Curve {
    let (mut counts, width) = ([0.0; BINS], 2.0 / BINS as f64);
    for value in values.filter(|value| !value.is_nan()) {
        counts[(((value + 1.0) / width) as usize).min(BINS - 1)] += 1.0;
    }
    let total: f64 = counts.iter().sum();
    let point = |bin: usize| (width * (bin as f64 + 0.5) - 1.0, counts[bin] / total / width);
    (0..BINS).filter(|_| total > 0.0).map(point).collect()
}

/// The mean periodogram, with each segment less its mean and under a Hann window. Segments are so
/// short and few that a fast transform would gain nothing.
fn spectrum(segments: &[Vec<f64>], length: usize) -> Curve {
    let turn: Vec<(f64, f64)> =
        (0..length).map(|step| (TAU * step as f64 / length as f64).sin_cos()).collect();
    let window: Vec<f64> = turn.iter().map(|(_, cosine)| 0.5 - 0.5 * cosine).collect();
    let tapered = |segment: &Vec<f64>| {
        let mean = stats::mean(segment);
        segment.iter().zip(&window).map(|(value, weight)| weight * (value - mean)).collect()
    };
    let tapered: Vec<Vec<f64>> = segments.iter().map(tapered).collect();
    let scale = segments.len() as f64 * window.iter().map(|weight| weight * weight).sum::<f64>();
    let point = |cycles: usize| {
        let wave: Vec<(f64, f64)> = (0..length).map(|cell| turn[cell * cycles % length]).collect();
        let power = |segment: &Vec<f64>| {
            let (mut odd, mut even) = (0.0, 0.0);
            for (value, (sine, cosine)) in segment.iter().zip(&wave) {
                (odd, even) = (odd + value * sine, even + value * cosine);
            }
            odd * odd + even * even
        };
        (cycles as f64 / length as f64, tapered.iter().map(power).sum::<f64>() / scale)
    };
    (1..=length / 2).map(point).collect()
}

fn autocorrelation(segments: &[Vec<f64>], length: usize) -> Curve {
    let point = |lag: usize| {
        let pairs = segments.iter().flat_map(|segment| segment.iter().zip(&segment[lag..]));
        Some((lag as f64, stats::correlation(pairs.map(|(&here, &there)| (here, there)))?))
    };
    (1..=LAGS.min(length / 2)).filter_map(point).collect()
}
