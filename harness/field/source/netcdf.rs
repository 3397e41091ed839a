//! NetCDF-3, NetCDF-4 and HDF5 files, read by the CF conventions.

use std::path::Path;

use netcdf_reader::{NcGroup, NcType, NcVariable};

use super::cf::{Entry, text_attribute};
use super::container::with_file;
use super::{Stored, Variable};
use crate::Result;
use crate::error::ensure;
use crate::field::Selection;
use crate::field::coordinates::Axis;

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
        walk(file.root_group()?, "", &mut found);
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
        let variable = file.find(name)?;
        let extents = extents(variable);
        ensure!(!extents.contains(&0), "the variable `{name}` is empty");
        let entry = Entry { file, path: name.to_owned(), variable };
        let mut warnings = Vec::new();
        let coordinates = entry.coordinates(&mut warnings);
        let window = super::window(selection, &extents, &coordinates)?;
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

/// The time of a variable that is one step, and so has no axis for it.
pub(super) fn scalar_time(path: &Path, name: &str) -> Result<Option<Axis>> {
    with_file(path, |file| {
        Ok(Entry { file, path: name.to_owned(), variable: file.find(name)? }.scalar_time())
    })
}

fn is_numeric(variable: &NcVariable) -> bool {
    variable.dtype.is_primitive() && !matches!(variable.dtype, NcType::Char | NcType::String)
}

fn extents(variable: &NcVariable) -> Vec<usize> {
    variable.dimensions.iter().map(|dimension| dimension.size as usize).collect()
}
