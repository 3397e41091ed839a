//! One view of NetCDF-3, NetCDF-4, HDF5 and Zarr: groups, variables, attributes and stored values.

use std::collections::HashSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::data::{Data, DataKind};
use crate::error::{Cause, invalid};
use crate::field::Values;
use crate::{Error, Result};

/// A named note on a group or a variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Attribute {
    /// Such as `units`.
    pub name: String,
    /// Ordinary text is [`Data::Char`].
    pub value: Data,
}

/// One axis of a variable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dimension {
    /// `dim_LENGTH` if the file gives it none.
    pub name: String,
    /// Its number of cells.
    pub length: usize,
    /// Whether NetCDF lets it grow.
    pub is_unlimited: bool,
}

/// A group of variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// With no leading slash, and empty for the root.
    pub path: String,
    /// In the file's order.
    pub attributes: Vec<Attribute>,
}

/// A variable, without its values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Described {
    /// Its groups and its name, with no leading slash.
    pub path: String,
    /// Slowest first, and none for a scalar.
    pub dimensions: Vec<Dimension>,
    /// The type of its cells.
    pub kind: DataKind,
    /// In the file's order.
    pub attributes: Vec<Attribute>,
    /// Whether it is a Zarr array with the `topiq` codec, which is not read as a plain one.
    pub is_lossy: bool,
}

/// A variable or a group that is in a file, and cannot be read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unreadable {
    /// As in [`Described::path`].
    pub path: String,
    /// A sentence that names it and says why.
    pub reason: String,
}

/// What a file holds.
#[derive(Clone, Debug, Default)]
pub(super) struct Contents {
    /// The root is first, and each group comes before those in it.
    pub groups: Vec<Group>,
    pub variables: Vec<Described>,
    pub unreadable: Vec<Unreadable>,
    /// The attributes that had to be left out.
    pub warnings: Vec<String>,
}

/// An open file of variables.
pub(super) trait Container: Send + Sync {
    fn contents(&self) -> &Contents;

    /// A window that lies within the variable, in memory bounded by it and by one of the file's chunks.
    fn read(&self, variable: &Described, window: &[Range<usize>]) -> Result<Data>;

    /// The same as f32 for a variable of floats, and else as f64.
    fn numbers(&self, variable: &Described, window: &[Range<usize>]) -> Result<Values> {
        self.read(variable, window)?.into_values()
    }

    /// The extents of the pieces that are decoded whole, if the variable is stored in such.
    fn chunk(&self, _path: &str) -> Option<Vec<usize>> {
        None
    }

    /// Whether NetCDF wrote the variable, and so an integer type's default fill value applies.
    fn is_netcdf(&self, _path: &str) -> bool {
        false
    }

    /// The path of the variable that the file attaches to an axis as its coordinates.
    fn scale(&self, _path: &str, _axis: usize) -> Option<String> {
        None
    }

    /// The variable that is meant when none is named, although there are several.
    fn implied(&self) -> Option<&Described> {
        None
    }

    /// Why a name that the file does hold, or a group on the way to it, gives no variable.
    fn fault(&self, path: &str) -> Option<String> {
        self.contents().fault(path)
    }
}

/// The libraries under the readers may panic on a damaged file.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(unreadable("its structure is inconsistent")))
}

pub(super) fn unreadable(cause: impl Into<Cause>) -> Error {
    let cause = cause.into();
    invalid!("cannot read it as NetCDF or HDF5: {cause}").because(cause)
}

impl Attribute {
    pub(crate) fn text(name: &str, text: &str) -> Attribute {
        Attribute { name: name.to_owned(), value: Data::Char(text.into()) }
    }
}

pub(super) fn attribute<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a Data> {
    attributes.iter().find(|attribute| attribute.name == name).map(|found| &found.value)
}

impl Dimension {
    /// A name for an axis that has none. Axes of one length are taken to be one, in different variables.
    pub(super) fn unused_name(length: usize, earlier: &[Dimension]) -> String {
        let first = format!("dim_{length}");
        let is_like = |name: &str| name == first || name.starts_with(&format!("{first}_"));
        match earlier.iter().filter(|dimension| is_like(&dimension.name)).count() {
            0 => first,
            taken => format!("{first}_{}", taken + 1),
        }
    }
}

impl Described {
    /// Its path without its groups.
    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// The length of each dimension.
    pub fn extents(&self) -> Vec<usize> {
        self.dimensions.iter().map(|dimension| dimension.length).collect()
    }

    /// The window that is all of it.
    pub fn whole(&self) -> Vec<Range<usize>> {
        self.dimensions.iter().map(|dimension| 0..dimension.length).collect()
    }

    /// The value of an attribute.
    pub fn attribute(&self, name: &str) -> Option<&Data> {
        attribute(&self.attributes, name)
    }

    /// An attribute's text, trimmed.
    pub fn text(&self, name: &str) -> Option<String> {
        Some(self.attribute(name)?.text()?.trim_end_matches('\0').trim().to_owned())
    }
}

impl Unreadable {
    pub(super) fn new(path: &str, cause: &str) -> Unreadable {
        let reason = match cause.strip_prefix("it is ") {
            Some(rest) => format!("`{path}` is {rest}"),
            None => format!("`{path}` cannot be read: {cause}"),
        };
        Unreadable { path: path.to_owned(), reason }
    }
}

impl Contents {
    pub fn variable(&self, path: &str) -> Option<&Described> {
        self.variables.iter().find(|variable| variable.path == path)
    }

    pub fn find(&self, path: &str) -> Result<&Described> {
        let missing = || format!("there is no variable `{path}`");
        self.variable(path).ok_or_else(|| Error::Invalid(self.fault(path).unwrap_or_else(missing)))
    }

    pub fn fault(&self, path: &str) -> Option<String> {
        let found = self.unreadable.iter().find(|other| Path::new(path).starts_with(&other.path));
        found.map(|other| other.reason.clone())
    }

    /// The numeric variables that are not there to describe others, as coordinates and bounds are.
    pub fn data_variables(&self) -> Vec<&Described> {
        const REFERENCES: [&str; 6] =
            ["coordinates", "bounds", "climatology", "edges", "grid_mapping", "cell_measures"];
        let of_groups = self.groups.iter().flat_map(|group| &group.attributes);
        let lists: Vec<String> = (self.variables.iter().flat_map(|variable| &variable.attributes))
            .chain(of_groups)
            .filter(|attribute| REFERENCES.contains(&attribute.name.as_str()))
            .filter_map(|attribute| attribute.value.text())
            .collect();
        let dimensions = self.variables.iter().flat_map(|variable| &variable.dimensions);
        let describers: HashSet<&str> = (lists.iter().flat_map(|list| list.split([' ', ',', ':'])))
            .filter_map(|reference| reference.rsplit('/').next())
            .chain(dimensions.map(|dimension| dimension.name.as_str()))
            .collect();
        let numeric = self.variables.iter().filter(|variable| variable.kind.is_numeric());
        numeric.filter(|variable| !describers.contains(variable.name())).collect()
    }
}
