//! Loading a field from whichever kind of file holds it.
//!
//! The kind is told from the file's first bytes, not from its name. Each reader yields a [`Stored`]
//! array of any rank; slicing, masking and the warnings are then the same for all.

#[cfg(feature = "harness")]
mod cf;
#[cfg(feature = "harness")]
mod container;
mod ensemble;
mod format;
mod fortran;
#[cfg(feature = "harness")]
mod hdf5;
#[cfg(feature = "harness")]
mod netcdf;
pub(crate) mod npy;
mod raw;
#[cfg(feature = "harness")]
mod series;
mod suspicion;

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::selection::Pick;
use super::{AXES, Coordinates, Dtype, Field, Selection, Shape, Values};
use crate::error::{Within, ensure, invalid};
use crate::support::{files, text};
use crate::{Error, Result};
use format::Format;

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
    /// The file, or a pattern such as `tas_*.nc` for NetCDF files that continue one another in time.
    pub path: PathBuf,
    /// The variable in a NetCDF, HDF5 or `.npz` file; not needed if there is only one.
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
        let exists = |name: &str| folder.join(name).is_file();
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
        Source { path: folder.join(name), variable, slice, ..Source::default() }
    }

    /// Reads the field.
    pub fn load(&self) -> Result<Loaded> {
        let format = self.format()?;
        let mut loaded = self.load_as(format).map_err(|error| self.explained(format, error));
        // What is left of a file may hold one variable whole, and lack its coordinates.
        if let Ok(loaded) = &mut loaded {
            loaded.warnings.extend(self.shortfall(format));
        }
        loaded.within(self.path.display())
    }

    /// Says so if the file is not whole.
    fn shortfall(&self, format: Format) -> Option<String> {
        match format {
            Format::Npz if format::zip_is_cut_short(&self.path) => {
                Some(format!("the file was cut short; {}", format::FETCH_AGAIN))
            }
            #[cfg(feature = "harness")]
            Format::NetCdf => container::shortfall(&self.path),
            _ => None,
        }
    }

    /// A file that was cut short fails in many ways, of which none names the cause.
    fn explained(&self, format: Format, error: Error) -> Error {
        self.shortfall(format).map_or(error, Error::Invalid)
    }

    /// The file that stands for all of a series.
    fn first_file(&self) -> PathBuf {
        files::named_by(&self.path).swap_remove(0)
    }

    fn load_as(&self, format: Format) -> Result<Loaded> {
        let selection = self.slice.as_deref().map(Selection::parse).transpose()?;
        if let Some(variable) = &self.variable {
            let has_variables = matches!(format, Format::Npz | Format::NetCdf);
            ensure!(
                has_variables,
                "this is not a NetCDF, HDF5 or .npz file, so it has no variable `{variable}`"
            );
        }
        let files = files::named_by(&self.path);
        ensure!(
            files.len() == 1 || format == Format::NetCdf,
            "it matches {} files, and only NetCDF and HDF5 files have times to be joined by",
            files.len()
        );
        let path = &files[0];
        let mut stored = match format {
            Format::Raw => raw::read(self, path)?,
            Format::Npy => npy::read_file(path)?,
            Format::Npz => npy::read_member(path, &self.choose(&npy::list(path)?)?)?,
            #[cfg(feature = "harness")]
            Format::NetCdf if files.len() > 1 => series::read(self, &files, selection.as_ref())?,
            #[cfg(feature = "harness")]
            Format::NetCdf => {
                netcdf::read(path, &self.variable_in(path)?, selection.as_ref(), self.mask_invalid)?
            }
            #[cfg(not(feature = "harness"))]
            Format::NetCdf => {
                return Err(invalid!("reading NetCDF and HDF5 needs the `harness` feature"));
            }
        };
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
        if let Some(given) = self.shape.filter(|_| format != Format::Raw && self.slice.is_none()) {
            ensure!(
                given.squeezed() == shape.squeezed(),
                "its shape is {shape}, not the {given} that was given"
            );
        }
        let coordinates = stored.coordinates.map(|mut coordinates| {
            coordinates.axes.retain(|axis| axis.length > 1 || shape.rank() == stored.extents.len());
            coordinates
        });
        stored.fill_values.extend(&self.fill_values);
        let field = Field::with_fill_values(shape, stored.values, &stored.fill_values)?;
        stored.warnings.extend(suspicion::warnings(&field, format == Format::Raw));
        Ok(Loaded {
            field,
            coordinates: coordinates.filter(|coordinates| coordinates.fits(shape)),
            warnings: stored.warnings,
            unmerged_extents,
        })
    }

    /// The full name of the variable that is meant in a NetCDF or HDF5 file.
    #[cfg(feature = "harness")]
    fn variable_in(&self, path: &Path) -> Result<String> {
        let variable = self.variable.as_deref().map(hdf5::Catalogue::shown);
        let shown = Source { variable, ..self.clone() };
        netcdf::list(path).and_then(|variables| shown.choose(&variables)).map_err(|error| {
            shown.variable.and_then(|name| container::unsupported(path, &name)).unwrap_or(error)
        })
    }

    /// The variables of a file that can hold several; `None` for any other file.
    #[cfg(feature = "harness")]
    pub(crate) fn variables(&self) -> Result<Option<Vec<Variable>>> {
        let (format, path) = (self.format()?, self.first_file());
        match format {
            Format::Npz => npy::list(&path).map(Some),
            Format::NetCdf => netcdf::list(&path).map(Some),
            Format::Raw | Format::Npy => Ok(None),
        }
        .map_err(|error| self.explained(format, error))
        .within(self.path.display())
    }

    /// The file's first bytes, which tell its kind. One of topiq's own is only read whole, so a
    /// variable or a slice of it is refused.
    #[cfg(feature = "harness")]
    pub(crate) fn magic(&self) -> Result<Vec<u8>> {
        let (head, name) = (files::head(&self.first_file(), 8)?, self.path.display());
        if head.starts_with(b"TOPIQ") {
            ensure!(
                self.variable.is_none(),
                "{name} holds one field and no variables; give its path alone"
            );
            ensure!(
                self.slice.is_none(),
                "{name} cannot be sliced; choose its cells with a query's region, or with brackets in the expression"
            );
        }
        Ok(head)
    }

    /// Whether the file is bare values, which need a shape and a type.
    pub(crate) fn is_raw(&self) -> Result<bool> {
        Ok(self.format()? == Format::Raw)
    }

    fn format(&self) -> Result<Format> {
        Format::of(&self.first_file(), raw::expected_size(self))
    }

    /// The full name of the variable that is meant.
    fn choose(&self, variables: &[Variable]) -> Result<String> {
        let names = || variables.iter().map(|variable| variable.name.as_str());
        let Some(wanted) = self.variable.as_deref().map(|name| name.trim_start_matches('/')) else {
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

    fn sliced(self, selection: &Selection) -> Result<Stored> {
        ensure!(!self.extents.contains(&0), "the array is empty");
        let picks = selection.resolve(&self.extents, self.coordinates.as_ref())?;
        let cells_of = |(pick, &extent): (&Option<Pick>, &usize)| match pick {
            Some(pick) => pick.ranges.iter().cloned().flatten().collect(),
            None => (0..extent).collect(),
        };
        let cells: Vec<Vec<usize>> = picks.iter().zip(&self.extents).map(cells_of).collect();
        let window =
            self.window.unwrap_or_else(|| self.extents.iter().map(|&extent| 0..extent).collect());
        let mut stride = self.values.len();
        let offsets = cells.iter().zip(&window).map(|(cells, window)| {
            stride /= window.len();
            cells.iter().map(|cell| (cell - window.start) * stride).collect()
        });
        let values = gather(&self.values, &offsets.collect::<Vec<_>>());
        let kept = || {
            (0..cells.len()).filter(|&axis| !picks[axis].as_ref().is_some_and(|pick| pick.is_point))
        };
        let coordinates = self.coordinates.map(|whole| whole.sliced(&cells, kept()));
        let extents = kept().map(|axis| cells[axis].len()).collect();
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
