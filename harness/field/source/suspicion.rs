//! Signs that values are not what their file was taken to hold.

use crate::field::{Dtype, Field, Values};
use crate::support::stats;

pub(crate) fn warnings(field: &Field, is_raw: bool) -> Vec<String> {
    let misread = if is_raw { misreading(field) } else { None };
    Vec::from_iter(misread.or_else(|| undeclared_fill_value(field)))
}

/// Bytes read the wrong way put mantissa bits in the exponent, so neighbours differ hugely.
fn misreading(field: &Field) -> Option<String> {
    const STRETCHES: usize = 64;
    const STRETCH_BYTES: usize = 512;
    let values = field.restored();
    let chunks = values.as_bytes().chunks(STRETCH_BYTES);
    let step = chunks.len().div_ceil(STRETCHES);
    let sample: Vec<u8> = chunks.step_by(step).flatten().copied().collect();
    let as_read = roughness(&Values::from_bytes(field.dtype(), &sample))?;
    let mut swapped = Values::from_bytes(field.dtype(), &sample);
    swapped.swap_bytes();
    let is_far_smoother =
        |values| roughness(values).is_some_and(|other| as_read > 12.0 && other < as_read / 4.0);
    // Small whole numbers have empty low bytes, which swap into equally tiny values.
    let is_all_subnormal = field.range().is_some_and(|(min, max)| {
        let smallest_normal =
            if field.dtype() == Dtype::F32 { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
        min.abs().max(max.abs()) < smallest_normal
    });
    if is_far_smoother(&swapped) || is_all_subnormal {
        Some("the values look byte-swapped; try the other `--byte-order`".to_owned())
    } else if field.dtype() == Dtype::F32
        && is_far_smoother(&Values::from_bytes(Dtype::F64, &sample))
    {
        Some(
            "the values look like f64 read as f32; try `--dtype f64`, and check the shape"
                .to_owned(),
        )
    } else {
        None
    }
}

/// The mean jump in binary exponent between neighbours that are not zero.
fn roughness(values: &Values) -> Option<f64> {
    const FEWEST_VALUES: usize = 16;
    let usable = values.iter().filter(|value| value.is_finite() && *value != 0.0);
    let exponents: Vec<f64> = usable.map(|value| value.abs().log2()).collect();
    let jumps: Vec<f64> = exponents.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    (jumps.len() >= FEWEST_VALUES).then(|| stats::mean(&jumps))
}

/// An extreme that is enormous, or a customary marker, and far from every other value.
fn undeclared_fill_value(field: &Field) -> Option<String> {
    const MARKERS: [f64; 6] = [999.0, 9999.0, 99999.0, 999_999.0, 32767.0, 32768.0];
    let (min, max) = field.range()?;
    let suspect = |value: &f64| value.abs() >= 1e15 || MARKERS.contains(&value.abs());
    [min, max].into_iter().filter(suspect).find_map(|extreme| {
        let others = field.values().iter().filter(|value| !value.is_nan() && *value != extreme);
        let (count, low, high) = others.fold((0, f64::INFINITY, f64::NEG_INFINITY), |(count, low, high), value| {
            (count + 1, low.min(value), high.max(value))
        });
        let gap = (low - extreme).abs().min((high - extreme).abs());
        let cells = field.shape().cells() - field.masked() - count;
        let written = if field.dtype() == Dtype::F32 { format!("{:e}", extreme as f32) } else { format!("{extreme:e}") };
        (extreme.abs() >= 1e30 && field.dtype() == Dtype::F32 || count > 0 && gap > 2.0 * (high - low)).then(|| {
            format!("{cells} cells hold {written}, which looks like an undeclared fill value and would set the range; mask it with `--fill-value={written}`")
        })
    })
}
