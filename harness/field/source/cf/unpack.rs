//! From stored numbers to values: signs, missing data, valid ranges and packing.

use std::ops::Range;

use super::Entry;
use crate::Result;
use crate::field::source::data::{Data, DataKind};
use crate::field::{Dtype, Values};

/// Read as unsigned, the default fill is in the middle of the range. It is data if other values come
/// close to it, unless it fills a whole row.
fn is_unwritten(stored: &Values, fill: f64, row: usize) -> bool {
    const CLOSE: f64 = 256.0;
    let is_close = |value: f64| value != fill && (value.abs() - fill.abs()).abs() < CLOSE;
    let fills_row = |start: usize| (start..start + row).all(|cell| stored.get(cell) == fill);
    !stored.iter().any(is_close) || row > 2 && (0..stored.len()).step_by(row).any(fills_row)
}

impl Entry<'_> {
    /// The unpacked values in a window, and the fill values that are still among them.
    pub fn values(
        &self,
        window: &[Range<usize>],
        masks_invalid: bool,
        warnings: &mut Vec<String>,
    ) -> Result<(Values, Vec<f64>)> {
        let mut stored = self.file.numbers(self.variable, window)?;
        let kind = self.variable.kind;
        let (is_float, width) = (kind.is_float(), kind.width());
        let turn = 256f64.powi(width as i32);
        let is_unsigned = self
            .text("_Unsigned")
            .filter(|_| !is_float)
            .and_then(|flag| flag.to_lowercase().parse().ok());
        let signed_rightly = move |value: f64| match is_unsigned {
            Some(true) if (-0.5 * turn..0.0).contains(&value) => value + turn,
            Some(false) if (0.5 * turn..turn).contains(&value) => value - turn,
            _ => value,
        };

        let mut fill_values = self.markers("_FillValue", warnings);
        if fill_values.is_empty() && (is_float || self.file.is_netcdf(&self.variable.path)) {
            let row = window.last().map_or(1, Range::len);
            let marks =
                |&fill: &f64| signed_rightly(fill) == fill || is_unwritten(&stored, fill, row);
            fill_values.extend(kind.default_fill().filter(marks));
        }
        fill_values.extend(self.markers("missing_value", warnings));
        let fill_values: Vec<f64> =
            Values::collect(stored.dtype(), fill_values.into_iter().map(signed_rightly))
                .iter()
                .collect();

        let packing = ["scale_factor", "add_offset"];
        let [scale, offset] = packing.map(|name| self.numbers(name).first().copied());
        let (scale, offset) = (scale.unwrap_or(1.0), offset.unwrap_or(0.0));
        let is_packed = (scale, offset) != (1.0, 0.0);

        if let Some((name, mut ends)) = self.valid_range() {
            let stated = match name {
                "valid_range" => format!("`valid_range`, {} to {}", ends[0], ends[1]),
                _ => format!("`valid_min` and `valid_max`, {} and {}", ends[0], ends[1]),
            };
            if is_packed && !is_float && self.has_floats(name) {
                // CF wants it packed, but one in floats is in the values' own units.
                let [from, to] = ends.map(|end| (end - offset) / scale);
                ends = [from.min(to) - 0.5, from.max(to) + 0.5];
            } else {
                ends = ends.map(|end| {
                    Values::collect(stored.dtype(), [signed_rightly(end)].into_iter()).get(0)
                });
            }
            let mut count = 0;
            for cell in 0..stored.len() {
                let value = signed_rightly(stored.get(cell));
                if (value < ends[0] || value > ends[1])
                    && value.is_finite()
                    && !fill_values.contains(&value)
                {
                    count += 1;
                    if masks_invalid {
                        stored.set(cell, f64::NAN);
                    }
                }
            }
            warnings.extend((count > 0 && !masks_invalid).then(|| format!(
                "{count} cells are outside its {stated}, and are kept because such limits are often wrong; mask them with `--mask-invalid`"
            )));
        }

        if is_float && !is_packed {
            return Ok((stored, fill_values));
        }
        let is_double = |name| matches!(self.variable.attribute(name), Some(Data::F64(_)));
        let needs_double = packing.into_iter().any(is_double) || width > 2 && kind != DataKind::F32;
        // A packed fill value means nothing once unpacked, so it becomes NaN.
        let unpack = |value: f64| match is_packed && fill_values.contains(&value) {
            true => f64::NAN,
            false => value * scale + offset,
        };
        let dtype = if needs_double { Dtype::F64 } else { Dtype::F32 };
        let values = Values::collect(dtype, stored.iter().map(signed_rightly).map(unpack));
        Ok((values, if is_packed { Vec::new() } else { fill_values }))
    }

    fn has_floats(&self, name: &str) -> bool {
        self.variable.attribute(name).is_some_and(|value| value.kind().is_float())
    }

    /// The values that an attribute marks as missing.
    fn markers(&self, name: &str, warnings: &mut Vec<String>) -> Vec<f64> {
        let mut numbers = self.numbers(name);
        if let Some(text) = self.text(name).filter(|text| numbers.is_empty() && !text.is_empty()) {
            warnings.push(format!("its `{name}` is `{text}`, which is no number; mask the value that is meant with `--fill-value`"));
        }
        // Doubles may hold -99.9 itself or the single nearest to it, whichever type the attribute has.
        if self.variable.kind == DataKind::F64 {
            let singles: Vec<f32> = numbers.iter().map(|&number| number as f32).collect();
            let twins = singles
                .into_iter()
                .flat_map(|single| [single.into(), single.to_string().parse().unwrap_or(f64::NAN)]);
            let twins: Vec<f64> =
                twins.filter(|twin: &f64| twin.fract() != 0.0 || twin.abs() >= 1e19).collect();
            numbers.extend(twins);
        }
        numbers
    }

    /// The attribute that limits the values, and their least and greatest.
    fn valid_range(&self) -> Option<(&'static str, [f64; 2])> {
        if let [least, most] = self.numbers("valid_range")[..] {
            return Some(("valid_range", [least, most]));
        }
        let [least, most] =
            ["valid_min", "valid_max"].map(|name| self.numbers(name).first().copied());
        let name = least.map(|_| "valid_min").or(most.map(|_| "valid_max"))?;
        Some((name, [least.unwrap_or(f64::NEG_INFINITY), most.unwrap_or(f64::INFINITY)]))
    }
}
