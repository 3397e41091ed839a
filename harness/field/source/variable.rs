//! One variable of a NetCDF file, an HDF5 file or a Zarr store, read as a field by the CF conventions.

use super::cf::Entry;
use super::container::{Container, Described};
use super::{Stored, Variable, choose, hdf5};
use crate::error::{ensure, invalid};
use crate::field::Selection;
use crate::{Error, Result};

pub(super) fn list(file: &dyn Container) -> Result<Vec<Variable>> {
    let numeric = file.contents().variables.iter().filter(|variable| variable.kind.is_numeric());
    let listed = |variable: &Described| Variable {
        name: variable.path.clone(),
        shape: variable.extents(),
        dtype: variable.kind.to_string(),
        dimensions: variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect(),
        units: variable.text("units"),
    };
    let found: Vec<Variable> = numeric.map(listed).collect();
    let first_fault = file.contents().unreadable.first();
    let cause = first_fault.map_or(String::new(), |fault| format!("; {}", fault.reason));
    ensure!(!found.is_empty(), "this file holds no numeric variable{cause}");
    Ok(found)
}

/// The variable that is meant.
pub(super) fn meant<'a>(file: &'a dyn Container, wanted: Option<&str>) -> Result<&'a Described> {
    if let (None, Some(implied)) = (wanted, file.implied()) {
        return Ok(implied);
    }
    let wanted = wanted.map(|name| hdf5::shown(name.trim_start_matches('/')));
    let chosen = list(file).and_then(|variables| choose(wanted.as_deref(), &variables));
    let path = chosen.map_err(|error| match wanted {
        Some(path) if file.contents().variable(&path).is_some() => {
            invalid!("`{path}` is text, and not an array of floats or integers")
        }
        Some(path) => file.fault(&path).map_or(error, Error::Invalid),
        None => error,
    })?;
    file.contents().find(&path)
}

pub(super) fn read(
    file: &dyn Container,
    variable: &Described,
    selection: Option<&Selection>,
    masks_invalid: bool,
) -> Result<Stored> {
    let extents = variable.extents();
    ensure!(!extents.contains(&0), "the variable `{}` is empty", variable.path);
    let (entry, mut warnings) = (Entry { file, variable }, Vec::new());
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
}
