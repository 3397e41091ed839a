//! NetCDF-3, NetCDF-4 and HDF5 files, read by the CF conventions.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use netcdf_reader::{
    NcAttrValue, NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem,
    NcType, NcVariable,
};

use super::hdf5::Hdf5Dataset;
use super::{Stored, Variable};
use crate::error::{ensure, invalid};
use crate::field::coordinates::Axis;
use crate::field::{Coordinates, Dtype, Selection, Shape, Values};
use crate::support::machine;
use crate::{Error, Result};

const MAX_AXIS_VALUES: usize = 1 << 24;

pub(super) fn list(path: &Path) -> Result<Vec<Variable>> {
    fn walk(group: &NcGroup, prefix: &str, found: &mut Vec<Variable>) {
        let numeric = group.variables.iter().filter(|variable| is_numeric(variable));
        found.extend(numeric.map(|variable| Variable {
            name: format!("{prefix}{}", variable.name),
            shape: extents(variable),
            dtype: format!("{:?}", variable.dtype).to_lowercase(),
            dimensions:
                variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect(),
            units: text_attribute(variable, "units"),
        }));
        for inner in &group.groups {
            walk(inner, &format!("{prefix}{}/", inner.name), found);
        }
    }
    with_file(path, |file| {
        let mut found = Vec::new();
        walk(file.root_group().map_err(unreadable)?, "", &mut found);
        ensure!(!found.is_empty(), "this file holds no numeric variable");
        Ok(found)
    })
}

pub(super) fn read(path: &Path, name: &str, selection: Option<&Selection>) -> Result<Stored> {
    with_file(path, |file| {
        let variable = file.variable(name).map_err(unreadable)?;
        let extents = extents(variable);
        ensure!(!extents.contains(&0), "the variable `{name}` is empty");
        let coordinates = coordinates(file, name, variable);
        let mut window: Vec<Range<usize>> = extents.iter().map(|&extent| 0..extent).collect();
        if let Some(selection) = selection {
            for (window, pick) in
                window.iter_mut().zip(selection.resolve(&extents, Some(&coordinates))?)
            {
                let ranges = pick.iter().flat_map(|pick| pick.ranges.iter().cloned());
                if let Some(hull) = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) {
                    *window = hull;
                }
            }
        }
        let (values, fill_values) =
            read_values(file, name, variable, &window, Hdf5Dataset::open(path, name))?;
        Ok(Stored {
            extents,
            values,
            window: Some(window),
            coordinates: Some(coordinates),
            fill_values,
        })
    })
}

/// Why a dataset that the file does hold is not among its variables.
pub(super) fn unsupported(path: &Path, name: &str) -> Option<Error> {
    let exists = catch_unwind(|| Hdf5Dataset::open(path, name).is_some()).unwrap_or(false);
    exists.then(|| invalid!("the dataset `{name}` is not an array of 32-bit or 64-bit floats or of integers; convert it, or save it as .npy"))
}

/// What NetCDF leaves in cells that were never written. By its conventions, bytes have no such value.
fn default_fill(dtype: &NcType) -> Option<f64> {
    Some(match dtype {
        NcType::Float | NcType::Double => 9.969_209_968_386_869e36,
        NcType::Short => -32767.0,
        NcType::UShort => u16::MAX.into(),
        NcType::Int => -2_147_483_647.0,
        NcType::UInt => u32::MAX.into(),
        NcType::Int64 => (i64::MIN + 2) as f64,
        NcType::UInt64 => (u64::MAX - 1) as f64,
        _ => return None,
    })
}

fn with_file<T>(path: &Path, work: impl FnOnce(&NcFile) -> Result<T>) -> Result<T> {
    // Plain HDF5 lacks the dimension scales that strict NetCDF-4 demands.
    let options =
        NcOpenOptions { metadata_mode: NcMetadataMode::Lossy, ..NcOpenOptions::default() };
    let open_and_work = || work(&NcFile::open_with_options(path, options).map_err(unreadable)?);
    catch_unwind(AssertUnwindSafe(open_and_work))
        .unwrap_or_else(|_| Err(unreadable("its structure is inconsistent")))
}

pub(super) fn unreadable(cause: impl ToString) -> Error {
    invalid!("cannot read it as NetCDF or HDF5: {}", cause.to_string())
}

fn is_numeric(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

fn extents(variable: &NcVariable) -> Vec<usize> {
    variable.dimensions.iter().map(|dimension| dimension.size as usize).collect()
}

fn text_attribute(variable: &NcVariable, name: &str) -> Option<String> {
    Some(variable.attribute(name)?.value.as_string()?.trim_end_matches('\0').trim().to_owned())
}

fn number_attribute(variable: &NcVariable, name: &str) -> Vec<f64> {
    let numbers = variable.attribute(name).and_then(|attribute| attribute.value.as_f64_vec());
    numbers
        .or_else(|| Some(vec![text_attribute(variable, name)?.parse().ok()?]))
        .unwrap_or_default()
}

/// The unpacked values in a window, and the fill values that are still among them.
fn read_values(
    file: &NcFile,
    name: &str,
    variable: &NcVariable,
    window: &[Range<usize>],
    hdf5: Option<Hdf5Dataset>,
) -> Result<(Values, Vec<f64>)> {
    let cells = Shape::count_cells(&window.iter().map(Range::len).collect::<Vec<_>>())?;
    let width = variable.dtype.size().map_err(unreadable)?;
    machine::check_fits_in_memory(cells as u128 * width.max(4) as u128)?;
    let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
        start: range.start as u64,
        end: range.end as u64,
        step: 1,
    };
    let slice = NcSliceInfo { selections: window.iter().map(slice).collect() };
    let growable =
        hdf5.as_ref().map(|dataset| dataset.read_if_growable(window)).transpose()?.flatten();
    let stored = match variable.dtype {
        _ if let Some(values) = growable => values,
        NcType::Float => Values::F32(
            file.read_variable_slice::<f32>(name, &slice)
                .map_err(unreadable)?
                .into_iter()
                .collect(),
        ),
        _ => Values::F64(
            file.read_variable_slice_as_f64(name, &slice)
                .map_err(unreadable)?
                .into_iter()
                .collect(),
        ),
    };
    let is_float = matches!(variable.dtype, NcType::Float | NcType::Double);
    let mut fill_values = number_attribute(variable, "_FillValue");
    let is_unsigned = !is_float
        && text_attribute(variable, "_Unsigned")
            .is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    // In plain HDF5, or read as unsigned, the integers' default fills are ordinary values.
    let has_default_fill =
        is_float || !is_unsigned && hdf5.is_none_or(|dataset| dataset.is_netcdf());
    if fill_values.is_empty() && has_default_fill {
        fill_values.extend(default_fill(&variable.dtype));
    }
    fill_values.extend(number_attribute(variable, "missing_value"));

    let packing = ["scale_factor", "add_offset"];
    let [scale, offset] = packing.map(|name| number_attribute(variable, name).first().copied());
    let is_packed =
        scale.is_some_and(|scale| scale != 1.0) || offset.is_some_and(|offset| offset != 0.0);
    if is_float && !is_packed {
        return Ok((stored, fill_values));
    }
    let is_double = |name| {
        variable
            .attribute(name)
            .is_some_and(|attribute| matches!(attribute.value, NcAttrValue::Doubles(_)))
    };
    let needs_double =
        packing.into_iter().any(is_double) || width > 2 && variable.dtype != NcType::Float;
    let unsign = |value: f64| {
        if is_unsigned && value < 0.0 { value + 256f64.powi(width as i32) } else { value }
    };
    let fill_values: Vec<f64> =
        Values::collect(stored.dtype(), fill_values.into_iter().map(unsign)).iter().collect();
    // A packed fill value means nothing once unpacked, so it becomes NaN.
    let unpack = |value: f64| match is_packed && fill_values.contains(&value) {
        true => f64::NAN,
        false => value * scale.unwrap_or(1.0) + offset.unwrap_or(0.0),
    };
    let values = Values::collect(
        if needs_double { Dtype::F64 } else { Dtype::F32 },
        stored.iter().map(unsign).map(unpack),
    );
    Ok((values, if is_packed { Vec::new() } else { fill_values }))
}

fn coordinates(file: &NcFile, name: &str, variable: &NcVariable) -> Coordinates {
    // A coordinate variable is in the variable's own group or one above it.
    let read_nearby = |wanted: &str, cells: usize| {
        let groups = name.rmatch_indices('/').map(|(at, _)| &name[..=at]).chain([""]);
        let (path, found) = groups.map(|group| format!("{group}{wanted}")).find_map(|path| {
            let found = file.variable(&path).ok()?;
            Some((path, found))
        })?;
        if cells > MAX_AXIS_VALUES || Shape::count_cells(&extents(found)).ok()? != cells {
            return None;
        }
        let whole: Vec<_> = extents(found).into_iter().map(|extent| 0..extent).collect();
        let values: Vec<f64> =
            read_values(file, &path, found, &whole, None).ok()?.0.iter().collect();
        values.iter().all(|value| value.abs() < 1e30).then_some((found, values))
    };
    let axes = variable.dimensions.iter().map(|dimension| {
        let mut axis = Axis {
            name: dimension.name.clone(),
            length: dimension.size as usize,
            ..Axis::default()
        };
        if let Some((found, values)) = read_nearby(&axis.name, axis.length) {
            let bounds = text_attribute(found, "bounds")
                .and_then(|name| read_nearby(&name, 2 * axis.length));
            axis.bounds = bounds.map_or(Vec::new(), |(_, edges)| edges.as_chunks().0.to_vec());
            axis.units = text_attribute(found, "units");
            axis.calendar = text_attribute(found, "calendar");
            axis.values = values;
        }
        axis
    });
    Coordinates {
        units: text_attribute(variable, "units"),
        description: text_attribute(variable, "long_name")
            .or_else(|| text_attribute(variable, "standard_name")),
        axes: axes.collect(),
    }
}
