//! NetCDF-3, NetCDF-4 and HDF5 files, read by the CF conventions.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use netcdf_reader::{
    NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcType,
    NcVariable,
};

use super::cf::{Entry, Variables, text_attribute};
use super::hdf5::Hdf5Dataset;
use super::{Stored, Variable};
use crate::error::{ensure, invalid};
use crate::field::{Selection, Shape, Values};
use crate::support::machine;
use crate::{Error, Result};

struct Opened<'a> {
    file: &'a NcFile,
    path: &'a Path,
}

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

pub(super) fn read(
    path: &Path,
    name: &str,
    selection: Option<&Selection>,
    masks_invalid: bool,
) -> Result<Stored> {
    with_file(path, |file| {
        let variable = file.variable(name).map_err(unreadable)?;
        let extents = extents(variable);
        ensure!(!extents.contains(&0), "the variable `{name}` is empty");
        let entry = Entry { file: &Opened { file, path }, path: name.to_owned(), variable };
        let mut warnings = Vec::new();
        let coordinates = entry.coordinates(&mut warnings);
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
        let (values, fill_values) = entry.values(&window, masks_invalid, &mut warnings)?;
        Ok(Stored {
            extents,
            values,
            window: Some(window),
            coordinates: Some(coordinates),
            fill_values,
            warnings,
        })
    })
}

/// Why a dataset that the file does hold is not among its variables.
pub(super) fn unsupported(path: &Path, name: &str) -> Option<Error> {
    let exists = catch_unwind(|| Hdf5Dataset::open(path, name).is_some()).unwrap_or(false);
    exists.then(|| invalid!("the dataset `{name}` is not an array of 32-bit or 64-bit floats or of integers; convert it, or save it as .npy"))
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

impl Variables for Opened<'_> {
    fn variable(&self, path: &str) -> Option<&NcVariable> {
        self.file.variable(path).ok()
    }

    fn is_netcdf(&self, path: &str) -> bool {
        Hdf5Dataset::open(self.path, path).is_none_or(|dataset| dataset.is_netcdf())
    }

    fn stored(&self, name: &str, window: &[Range<usize>]) -> Result<Values> {
        let (file, hdf5) = (self.file, Hdf5Dataset::open(self.path, name));
        let variable = file.variable(name).map_err(unreadable)?;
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
        Ok(match variable.dtype {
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
        })
    }
}
