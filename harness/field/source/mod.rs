//! Loading a field from whichever kind of file holds it.
//!
//! The kind is told from the file's first bytes, not from its name. Each reader yields a [`Stored`]
//! array of any rank; slicing, masking and the warnings are then the same for all.

#[cfg(feature = "harness")]
mod cf;
#[cfg(feature = "harness")]
mod hdf5;
#[cfg(feature = "harness")]
mod netcdf;
pub(crate) mod npy;
mod raw;
mod suspicion;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::selection::Pick;
use super::{Coordinates, Dtype, Field, Selection, Shape, Values};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::support::{files, text};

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
    /// The file.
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
    window: Option<Vec<std::ops::Range<usize>>>,
    coordinates: Option<Coordinates>,
    fill_values: Vec<f64>,
    warnings: Vec<String>,
}

#[derive(PartialEq)]
enum Format {
    Raw,
    Npy,
    Npz,
    NetCdf,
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
            .or_else(|| splits().find(|(name, _)| Path::new(name).extension().is_some()))
            .filter(|_| !exists(rest));
        let (name, variable) =
            split.map_or((rest, None), |(name, variable)| (name, Some(variable.to_owned())));
        Source { path: folder.join(name), variable, slice, ..Source::default() }
    }

    /// Reads the field.
    pub fn load(&self) -> Result<Loaded> {
        let format = self.format()?;
        self.load_as(format).within(self.path.display())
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
        let mut stored = match format {
            Format::Raw => raw::read(self)?,
            Format::Npy => npy::read_file(&self.path)?,
            Format::Npz => npy::read_member(&self.path, &self.choose(&npy::list(&self.path)?)?)?,
            #[cfg(feature = "harness")]
            Format::NetCdf => {
                let name = netcdf::list(&self.path).and_then(|variables| self.choose(&variables));
                let name = name.map_err(|error| {
                    self.variable
                        .as_ref()
                        .and_then(|wanted| netcdf::unsupported(&self.path, wanted))
                        .unwrap_or(error)
                })?;
                netcdf::read(&self.path, &name, selection.as_ref(), self.mask_invalid)?
            }
            #[cfg(not(feature = "harness"))]
            Format::NetCdf => {
                return Err(invalid!("reading NetCDF and HDF5 needs the `harness` feature"));
            }
        };
        if let Some(selection) = selection {
            stored = stored.sliced(&selection)?;
        }
        let shape = Shape::new(&stored.extents)?;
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
        let warnings =
            [stored.warnings, suspicion::warnings(&field, format == Format::Raw)].concat();
        Ok(Loaded {
            field,
            coordinates: coordinates.filter(|coordinates| coordinates.fits(shape)),
            warnings,
        })
    }

    /// The variables of a file that can hold several; `None` for any other file.
    #[cfg(feature = "harness")]
    pub(crate) fn variables(&self) -> Result<Option<Vec<Variable>>> {
        match self.format()? {
            Format::Npz => npy::list(&self.path).map(Some),
            Format::NetCdf => netcdf::list(&self.path).map(Some),
            Format::Raw | Format::Npy => Ok(None),
        }
        .within(self.path.display())
    }

    /// The file's first bytes, which tell its kind. One of topiq's own is only read whole, so a
    /// variable or a slice of it is refused.
    #[cfg(feature = "harness")]
    pub(crate) fn magic(&self) -> Result<Vec<u8>> {
        let (head, name) = (files::head(&self.path, 8)?, self.path.display());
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
        const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";
        let head = files::head(&self.path, 4096 + 8)?;
        let starts = |offset: usize, magic: &[u8]| {
            head.get(offset..).is_some_and(|rest| rest.starts_with(magic))
        };
        let extension = self.path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if starts(0, npy::MAGIC) {
            Ok(Format::Npy)
        } else if starts(0, b"PK\x03\x04") {
            Ok(Format::Npz)
        } else if [b"CDF\x01", b"CDF\x02", b"CDF\x05"].iter().any(|magic| starts(0, *magic))
            // HDF5 allows a user block first, as in MATLAB's files.
            || [0, 512, 1024, 2048, 4096].iter().any(|&offset| starts(offset, HDF5))
        {
            Ok(Format::NetCdf)
        } else {
            let name = self.path.display();
            ensure!(
                !starts(0, b"TOPIQ"),
                "{name} was written by topiq and is not a plain field; use `topiq decompress` or `topiq query`"
            );
            ensure!(
                !starts(0, b"\x1f\x8b\x08") || extension != "gz",
                "{name} is compressed with gzip; unpack it first"
            );
            let promised = ["npy", "npz", "nc", "nc4", "h5", "hdf5"].contains(&extension.as_str());
            ensure!(
                !promised,
                "{name} does not start as a .{extension} file does; it is damaged, or of another kind"
            );
            Ok(Format::Raw)
        }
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
