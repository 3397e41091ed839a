//! A variable as the floats that a compressor takes.

use std::ops::Range;

use super::roles;
use super::variable::{Origin, Variable};
use crate::Result;
use crate::error::ensure;
use crate::field::{
    Attribute, Data, Described, Dtype, Element, Field, Shape, Values, suspicion, windows,
    with_values,
};

const MARKERS: [&str; 2] = ["_FillValue", "missing_value"];
const PACKING: [&str; 3] = ["scale_factor", "add_offset", "_Unsigned"];
pub(super) const LIMITS: [&str; 3] = ["valid_range", "valid_min", "valid_max"];

pub(super) struct Floats<'a> {
    variable: &'a Variable,
    pub dtype: Dtype,
    /// Those that masked cells keep. Any other becomes NaN.
    pub fill_values: Vec<f64>,
    /// Those that mask a cell where these values are going, which no valid cell may equal.
    pub reserved: Vec<f64>,
}

impl<'a> Floats<'a> {
    pub fn new(variable: &'a Variable) -> Result<Floats<'a>> {
        let described = &variable.described;
        let (cell, mut fill_values) =
            variable.origin.field(&vec![0..1; described.dimensions.len()])?;
        if is_converted(described) {
            fill_values.clear();
        }
        fill_values.extend(&variable.fill_values);
        fill_values.retain(|fill| fill.is_finite());
        Ok(Floats { variable, dtype: cell.dtype(), fill_values, reserved: Vec::new() })
    }

    pub fn read(&self, window: &[Range<usize>]) -> Result<Values> {
        let (mut values, mut others) = self.variable.origin.field(window)?;
        others.extend(&self.variable.fill_values);
        others.retain(|fill| fill.is_finite() && !self.fill_values.contains(fill));
        with_values!(&mut values, values => mask(values, &others));
        let foreign = self.reserved.iter().filter(|fill| !self.fill_values.contains(fill));
        for fill in Values::collect(self.dtype, foreign.copied()).iter() {
            ensure!(
                values.iter().all(|value| value != fill),
                "it has valid cells of {fill}, which in the store marks a missing one; compress the series in one run"
            );
        }
        if values.dtype() == self.dtype {
            return Ok(values);
        }
        ensure!(self.dtype == Dtype::F64, "its values are f64 here, and f32 before");
        Ok(Values::collect(self.dtype, values.iter()))
    }

    /// Signs of a misread file or an undeclared fill value, from the first cells.
    pub fn warnings(&self) -> Result<Vec<String>> {
        let is_raw = matches!(&self.variable.origin, Origin::Bare(bare) if bare.is_raw);
        let extents = self.variable.described.extents();
        let slab = windows::slab(&extents, &vec![1; extents.len()], 1 << 20);
        let (values, cells) = (self.read(&windows::whole(&slab))?, slab.iter().product());
        let field = Field::with_fill_values(Shape::new(&[cells])?, values, &self.fill_values)?;
        let place =
            if slab == extents { String::new() } else { format!("in its first {cells} cells, ") };
        Ok(suspicion::warnings(&field, is_raw)
            .iter()
            .map(|sign| format!("{place}{sign}"))
            .collect())
    }

    /// The variable as it is in the store. Packed values stay unpacked, since rounding them to
    /// integers again would break the bound, so the attributes are made to speak of those.
    pub fn described(&self) -> Described {
        let old = &self.variable.described;
        let mut new = Described { kind: self.dtype.into(), is_lossy: true, ..old.clone() };
        let data = |numbers: Vec<f64>| Data::from(Values::collect(self.dtype, numbers.into_iter()));
        if is_converted(old) {
            new.attributes.retain(|attribute| !PACKING.contains(&attribute.name.as_str()));
            for Attribute { name, value } in &mut new.attributes {
                if MARKERS.contains(&name.as_str()) {
                    *value = data(vec![f64::NAN]);
                } else if LIMITS.contains(&name.as_str()) && value.kind().is_numeric() {
                    let (unpacked, numbers) = unpacked_limit(old, name, value);
                    (*name, *value) = (unpacked, data(numbers));
                }
            }
        }
        if let Some(&given) = self.variable.fill_values.first()
            && MARKERS.iter().all(|marker| new.attribute(marker).is_none())
        {
            new.attributes
                .push(Attribute { name: MARKERS[0].to_owned(), value: data(vec![given]) });
        }
        new
    }
}

/// Says so if valid cells with this range pass the variable's stated limits.
pub(super) fn past_limits(variable: &Described, (min, max): (f64, f64)) -> Option<String> {
    let limit = |name: &str, at: usize| variable.attribute(name)?.numbers()?.get(at).copied();
    let least = limit("valid_range", 0).or(limit("valid_min", 0)).unwrap_or(min);
    let most = limit("valid_range", 1).or(limit("valid_max", 0)).unwrap_or(max);
    // Limits and values may have been rounded apart.
    let margin = f64::from(f32::EPSILON) * min.abs().max(max.abs());
    (min < least - margin || max > most + margin).then(|| format!(
        "its values run from {min} to {max}, outside its valid range, and are kept because such limits are often wrong; mask them with `--mask-invalid`"
    ))
}

fn mask<T: Element>(values: &mut [T], fill_values: &[f64]) {
    for fill in fill_values.iter().map(|&fill| T::narrow(fill)) {
        values
            .iter_mut()
            .filter(|value| **value == fill)
            .for_each(|hole| *hole = T::narrow(f64::NAN));
    }
}

pub(super) fn is_converted(variable: &Described) -> bool {
    !variable.kind.is_float() || roles::is_packed(variable)
}

/// A limit's name and numbers. One that is in floats on integers is unpacked already.
fn unpacked_limit(variable: &Described, name: &str, value: &Data) -> (String, Vec<f64>) {
    let mut numbers = value.numbers().unwrap_or_default();
    if value.kind().is_float() && !variable.kind.is_float() {
        return (name.to_owned(), numbers);
    }
    let (scale, offset) = roles::packing(variable);
    let is_unsigned = variable.text("_Unsigned").is_some_and(|it| it.eq_ignore_ascii_case("true"));
    let turn = if is_unsigned { 256f64.powi(variable.kind.width() as i32) } else { 0.0 };
    let unpack = |number: f64| (number + if number < 0.0 { turn } else { 0.0 }) * scale + offset;
    numbers = numbers.into_iter().map(unpack).collect();
    numbers.sort_by(f64::total_cmp);
    let name = match name {
        "valid_min" if scale < 0.0 => "valid_max",
        "valid_max" if scale < 0.0 => "valid_min",
        same => same,
    };
    (name.to_owned(), numbers)
}
