//! Loading a field from whichever kind of file holds it.
//!
//! The kind is told from the file's first bytes, not from its name. Each reader yields a [`Stored`]
//! array of any rank; slicing, masking and the warnings are then the same for all.

#[cfg(feature = "harness")]
mod bare;
#[cfg(feature = "harness")]
mod cf;
#[cfg(feature = "harness")]
mod container;
#[cfg(feature = "harness")]
mod data;
#[cfg(feature = "harness")]
mod dataset;
mod ensemble;
mod format;
mod fortran;
#[cfg(feature = "harness")]
mod inquiry;
mod raw;
#[cfg(feature = "harness")]
mod series;
pub(crate) mod suspicion;
#[cfg(feature = "harness")]
mod variable;
#[cfg(feature = "harness")]
mod window;
#[cfg(feature = "zfp")]
mod zfp;

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::selection::Pick;
use super::{AXES, Coordinates, Dtype, Field, Selection, Shape, Values};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::support::{files, text};
pub(crate) use format::FileKind;
use format::{Format, Reader};
#[cfg(feature = "harness")]
pub(crate) use {bare::Bare, data::swap_bytes};
#[cfg(feature = "harness")]
pub use {
    container::{Attribute, Described, Dimension, Group, Unreadable},
    data::{Data, DataKind},
    dataset::Dataset,
    zarr::{attributes_to_json, note_unlimited},
};

/// Declares each format's file, which has its `FORMAT`, and `FORMATS`.
macro_rules! formats {
    ($($(#[$feature:meta])? $visibility:vis mod $file:ident;)*) => {
        $($(#[$feature])? $visibility mod $file;)*

        /// Every kind of input but bare values, which have nothing to be told by. They are tried in order.
        const FORMATS: &[Format] = &[$($(#[$feature])? $file::FORMAT,)*];
    };
}

formats! {
    pub(crate) mod npy;
    pub(crate) mod npz;
    #[cfg(feature = "harness")] mod classic;
    #[cfg(feature = "harness")] mod hdf5;
    #[cfg(feature = "harness")] mod zarr;
}

/// The byte order of a raw file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ByteOrder {
    /// Least significant byte first.
    #[default]
    Little,
    /// Most significant byte first.
    Big,
}

/// Where a field is stored, and how to read it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Source {
    /// The file or Zarr store, or a pattern such as `tas_*.nc` for those that continue one another in time.
    pub path: PathBuf,
    /// The variable in a NetCDF, HDF5 or `.npz` file or a Zarr store; not needed if there is only one.
    pub variable: Option<String>,
    /// The part to take, such as `0` or `month=7`. An axis chosen by a single value is dropped.
    pub slice: Option<String>,
    /// The shape of a raw file.
    pub shape: Option<Shape>,
    /// The value type of a raw file; `f32` if not given.
    pub dtype: Option<Dtype>,
    /// The byte order of a raw file.
    pub byte_order: ByteOrder,
    /// The number of bytes to skip at the start of a raw file.
    pub header_bytes: u64,
    /// Values that mark missing data, besides those that the file declares.
    pub fill_values: Vec<f64>,
    /// Whether to mask the values outside a variable's `valid_range`, `valid_min` or `valid_max`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mask_invalid: bool,
}

/// A field, with what else its file said.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// The values and their mask.
    pub field: Field,
    /// Units and axes, if the file has them.
    pub coordinates: Option<Coordinates>,
    /// Signs that the file was misread, or has undeclared fill values.
    pub warnings: Vec<String>,
    /// The extents in the file, if it has more than four long axes, whose slowest were merged.
    pub unmerged_extents: Option<Vec<usize>>,
}

impl Loaded {
    /// A field that is in memory already. Coordinates of another shape are left out.
    pub fn new(field: Field, coordinates: Option<Coordinates>) -> Loaded {
        let coordinates = coordinates.filter(|coordinates| coordinates.fits(field.shape()));
        Loaded {
            warnings: suspicion::warnings(&field, false),
            field,
            coordinates,
            unmerged_extents: None,
        }
    }
}

/// One entry in the listing of a file.
#[derive(Serialize)]
pub(crate) struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    pub dtype: String,
    pub dimensions: Vec<String>,
    pub units: Option<String>,
}

/// An array as a reader found it.
struct Stored {
    extents: Vec<usize>,
    values: Values,
    /// Where `values` starts in the whole array, if a reader left out what the slice does not need.
    window: Option<Vec<Range<usize>>>,
    coordinates: Option<Coordinates>,
    fill_values: Vec<f64>,
    warnings: Vec<String>,
}

impl Source {
    /// Parses `PATH`, `PATH:VARIABLE`, or either followed by `[SLICE]`.
    pub fn parse(text: &str) -> Source {
        Source::parse_in(text, Path::new(""))
    }

    /// Like [`Source::parse`], for a path relative to `folder`.
    pub(crate) fn parse_in(text: &str, folder: &Path) -> Source {
        // A name may itself hold colons and brackets, so a file that exists settles the question.
        let exists = |name: &str| !name.is_empty() && folder.join(name).exists();
        let sliced =
            text.strip_suffix(']').and_then(|text| text.rsplit_once('[')).filter(|_| !exists(text));
        let (rest, slice) =
            sliced.map_or((text, None), |(rest, slice)| (rest, Some(slice.to_owned())));
        let splits = || rest.rmatch_indices(':').map(|(at, _)| (&rest[..at], &rest[at + 1..]));
        let split = splits()
            .find(|(name, _)| exists(name))
            .or_else(|| {
                splits()
                    .find(|(name, _)| Path::new(name).extension().is_some() || name.contains('*'))
            })
            .filter(|_| !exists(rest));
        let (name, variable) =
            split.map_or((rest, None), |(name, variable)| (name, Some(variable.to_owned())));
        // A shell completes a store's name with a slash, which must not reach its sidecar's.
        let name = Some(name.trim_end_matches('/')).filter(|name| !name.is_empty()).unwrap_or(name);
        Source { path: folder.join(name), variable, slice, ..Source::default() }
    }

    /// Reads the field.
    pub fn load(&self) -> Result<Loaded> {
        let format = self.format()?;
        let mut loaded = self.load_as(format).map_err(|error| format.explained(&self.path, error));
        // What is left of a file may hold one variable whole, and lack its coordinates.
        if let Ok(loaded) = &mut loaded {
            loaded.warnings.extend(format.shortfall(&self.path));
        }
        loaded.within(self.path.display())
    }

    /// The file that stands for all of a series.
    fn first_file(&self) -> PathBuf {
        files::named_by(&self.path).swap_remove(0)
    }

    fn load_as(&self, format: Format) -> Result<Loaded> {
        let selection = self.slice.as_deref().map(Selection::parse).transpose()?;
        let mut stored = self.read(format.reader, selection.as_ref())?;
        if let Some(selection) = selection {
            stored = stored.sliced(&selection)?;
        }
        let unmerged_extents = stored.merge_slowest_axes();
        let shape = Shape::new(&stored.extents)?;
        if shape.rank() < stored.extents.len() {
            stored.warnings.push(format!(
                "a field has at most {AXES} axes, so those of length 1 in its {} are dropped, and regions index it as {shape}",
                text::join(&stored.extents, "x")
            ));
        }
        if let Some(given) = self.shape.filter(|_| !format.is_raw() && self.slice.is_none()) {
            ensure!(
                given.squeezed() == shape.squeezed(),
                "its shape is {shape}, not the {given} that was given"
            );
        }
        stored.fill_values.extend(&self.fill_values);
        let field = Field::with_fill_values(shape, stored.values, &stored.fill_values)?;
        stored.warnings.extend(suspicion::warnings(&field, format.is_raw()));
        Ok(Loaded {
            field,
            coordinates: fitted(stored.coordinates, shape),
            warnings: stored.warnings,
            unmerged_extents,
        })
    }

    /// The array, or at least the part of it that `selection` takes.
    #[cfg_attr(not(feature = "harness"), expect(unused_variables))]
    fn read(&self, reader: Reader, selection: Option<&Selection>) -> Result<Stored> {
        let (files, wanted) = (files::named_by(&self.path), self.variable.as_deref());
        let path = &files[0];
        match (reader, wanted) {
            #[cfg(feature = "harness")]
            (Reader::Container(open), _) => container::guarded(|| {
                let file = open(path)?;
                let variable = variable::meant(&*file, wanted)?;
                match files.len() {
                    1 => variable::read(&*file, variable, selection, self.mask_invalid),
                    _ => series::Series::open(&files, &variable.path)?
                        .read(selection, self.mask_invalid),
                }
            }),
            (Reader::Raw | Reader::Array(_), Some(variable)) => Err(invalid!(
                "this is not a NetCDF, HDF5 or .npz file, so it has no variable `{variable}`"
            )),
            _ if files.len() > 1 => Err(invalid!(
                "it matches {} files, and only NetCDF and HDF5 files and Zarr stores have times to be joined by",
                files.len()
            )),
            (Reader::Raw, _) => raw::read(self, path),
            (Reader::Array(read), _) => read(path),
            (Reader::Archive(list, read), _) => read(path, &choose(wanted, &list(path)?)?),
        }
    }

    /// Whether the file is bare values, which need a shape and a type.
    pub(crate) fn is_raw(&self) -> Result<bool> {
        Ok(self.format()?.is_raw())
    }

    fn format(&self) -> Result<Format> {
        Format::of(&self.first_file(), raw::expected_size(self))
    }
}

/// The full name of the variable that is meant.
fn choose(wanted: Option<&str>, variables: &[Variable]) -> Result<String> {
    let names = || variables.iter().map(|variable| variable.name.as_str());
    let Some(wanted) = wanted.map(|name| name.trim_start_matches('/')) else {
        ensure!(
            variables.len() == 1,
            "name a variable, as in FILE:VARIABLE. It holds: {}",
            text::join(names(), ", ")
        );
        return Ok(variables[0].name.clone());
    };
    let found = names().find(|name| *name == wanted);
    found
        .map(str::to_owned)
        .ok_or_else(|| invalid!("{}", text::unknown("variable", wanted, names())))
}

/// Coordinates without the axes of length 1 that their field had to drop.
fn fitted(coordinates: Option<Coordinates>, shape: Shape) -> Option<Coordinates> {
    let mut coordinates = coordinates?;
    if coordinates.axes.len() > shape.rank() {
        coordinates.axes.retain(|axis| axis.length > 1);
    }
    coordinates.fits(shape).then_some(coordinates)
}

impl Stored {
    fn plain(extents: Vec<usize>, values: Values) -> Stored {
        Stored {
            extents,
            values,
            window: None,
            coordinates: None,
            fill_values: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The cells that a slice takes of each axis, and the axes that it keeps.
    fn picked(&self, selection: &Selection) -> Result<(Vec<Vec<usize>>, Vec<usize>)> {
        ensure!(!self.extents.contains(&0), "the array is empty");
        let picks = selection.resolve(&self.extents, self.coordinates.as_ref())?;
        let cells_of = |(pick, &extent): (&Option<Pick>, &usize)| match pick {
            Some(pick) => pick.ranges.iter().cloned().flatten().collect(),
            None => (0..extent).collect(),
        };
        let is_kept = |&axis: &usize| !picks[axis].as_ref().is_some_and(|pick| pick.is_point);
        let cells = picks.iter().zip(&self.extents).map(cells_of).collect();
        Ok((cells, (0..picks.len()).filter(is_kept).collect()))
    }

    fn sliced(self, selection: &Selection) -> Result<Stored> {
        let (cells, kept) = self.picked(selection)?;
        let window =
            self.window.unwrap_or_else(|| self.extents.iter().map(|&extent| 0..extent).collect());
        let mut stride = self.values.len();
        let offsets = cells.iter().zip(&window).map(|(cells, window)| {
            stride /= window.len();
            cells.iter().map(|cell| (cell - window.start) * stride).collect()
        });
        let values = gather(&self.values, &offsets.collect::<Vec<_>>());
        let coordinates = self.coordinates.map(|whole| whole.sliced(&cells, kept.iter().copied()));
        let extents = kept.iter().map(|&axis| cells[axis].len()).collect();
        Ok(Stored { extents, values, window: None, coordinates, ..self })
    }
}

/// The smallest box that holds what a slice takes.
#[cfg(feature = "harness")]
fn window(
    selection: Option<&Selection>,
    extents: &[usize],
    coordinates: &Coordinates,
) -> Result<Vec<Range<usize>>> {
    let mut window: Vec<Range<usize>> = extents.iter().map(|&extent| 0..extent).collect();
    let Some(selection) = selection else { return Ok(window) };
    for (window, pick) in window.iter_mut().zip(selection.resolve(extents, Some(coordinates))?) {
        let ranges = pick.iter().flat_map(|pick| pick.ranges.iter().cloned());
        if let Some(hull) = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) {
            *window = hull;
        }
    }
    Ok(window)
}

/// The values at every sum of one offset from each axis, last axis fastest.
fn gather(values: &Values, offsets: &[Vec<usize>]) -> Values {
    let Some((last, outer)) = offsets.split_last() else { return values.clone() };
    let rows = outer.iter().fold(vec![0], |rows: Vec<usize>, axis| {
        rows.iter().flat_map(|row| axis.iter().map(move |offset| row + offset)).collect()
    });
    let cells = rows.iter().flat_map(|row| last.iter().map(move |offset| row + offset));
    match values {
        Values::F32(vector) => Values::F32(cells.map(|cell| vector[cell]).collect()),
        Values::F64(vector) => Values::F64(cells.map(|cell| vector[cell]).collect()),
    }
}
