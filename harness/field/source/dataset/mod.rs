//! A whole dataset: every group, variable and attribute, with values read a window at a time.

mod joined;

use std::ops::Range;
use std::path::PathBuf;

use super::cf::Entry;
use super::container::{Container, Contents, Described, Group, Unreadable, guarded};
use super::data::Data;
use super::format;
use crate::Result;
use crate::error::{Within, ensure};
use crate::field::{Coordinates, Values};
use crate::support::{files, text};
use joined::Joined;

/// A NetCDF-3, NetCDF-4 or HDF5 file or a Zarr store, or a series of them joined along time.
///
/// Reading takes memory bounded by the window and by one of the file's own chunks, and may be done from
/// several threads at once.
pub struct Dataset(Files);

enum Files {
    One { label: String, file: Box<dyn Container> },
    Series(Box<Joined>),
}

impl Dataset {
    /// Each path may be a pattern. The files of a series are put in the order of their times, and checked.
    ///
    /// A series has the attributes of its earliest file. Times in other units are converted, and a variable
    /// whose type, packing or fill value changes between files is unpacked, with NaN in its holes.
    pub fn open(paths: &[PathBuf]) -> Result<Dataset> {
        Dataset::open_for(paths, None)
    }

    /// A series is joined by the times of `variable`, if it has any. Its files need then share no other.
    pub(crate) fn open_for(paths: &[PathBuf], variable: Option<&str>) -> Result<Dataset> {
        let paths: Vec<PathBuf> = paths.iter().flat_map(|path| files::named_by(path)).collect();
        ensure!(!paths.is_empty(), "a dataset needs a file");
        Ok(Dataset(match &paths[..] {
            [path] => Files::One { label: path.display().to_string(), file: format::open(path)? },
            _ => Files::Series(Box::new(guarded(|| Joined::open(&paths, variable))?)),
        }))
    }

    fn contents(&self) -> &Contents {
        match &self.0 {
            Files::One { file, .. } => file.contents(),
            Files::Series(series) => &series.contents,
        }
    }

    /// The root, and then each other group before those in it.
    pub fn groups(&self) -> &[Group] {
        &self.contents().groups
    }

    /// Every variable that can be read, with those of text and the scalars.
    pub fn variables(&self) -> &[Described] {
        &self.contents().variables
    }

    /// The variables that cannot: compound, ragged and enumerated types, and what a series cannot join.
    pub fn unreadable(&self) -> &[Unreadable] {
        &self.contents().unreadable
    }

    /// Gaps in a series, and whatever else had to be left out.
    pub fn warnings(&self) -> &[String] {
        &self.contents().warnings
    }

    /// A variable by its path. The error says why there is none.
    pub fn variable(&self, path: &str) -> Result<&Described> {
        self.contents().find(path.trim_start_matches('/'))
    }

    /// The extents of the pieces in which a variable is stored, if it is. Each piece that a window
    /// touches is decoded whole, so windows that are made of whole pieces are the fastest.
    pub fn chunk(&self, variable: &str) -> Option<Vec<usize>> {
        match &self.0 {
            Files::One { file, .. } => file.chunk(variable),
            Files::Series(series) => series.chunk(variable),
        }
    }

    /// A variable's units and axes.
    pub(crate) fn coordinates(&self, variable: &str) -> Result<Coordinates> {
        let variable = self.variable(variable)?;
        guarded(|| match &self.0 {
            Files::One { file, .. } => {
                Ok(Entry { file: &**file, variable }.coordinates(&mut Vec::new()))
            }
            Files::Series(series) => series.coordinates(&variable.path),
        })
    }

    /// The cells in a window, exactly as they are stored.
    pub fn read(&self, variable: &str, window: &[Range<usize>]) -> Result<Data> {
        let variable = self.around(variable, window)?;
        match &self.0 {
            Files::One { label, file } => guarded(|| file.read(variable, window)).within(label),
            Files::Series(series) => guarded(|| series.read(variable, window)),
        }
    }

    /// The values in a window, unpacked by the CF conventions, and the fill values that are still among them.
    ///
    /// With `mask_invalid`, values outside the variable's valid range become NaN.
    pub fn field(
        &self,
        variable: &str,
        window: &[Range<usize>],
        mask_invalid: bool,
    ) -> Result<(Values, Vec<f64>)> {
        let variable = self.around(variable, window)?;
        ensure!(variable.kind.is_numeric(), "`{}` is text, and not a field", variable.path);
        match &self.0 {
            Files::One { label, file } => {
                let entry = Entry { file: &**file, variable };
                guarded(|| entry.values(window, mask_invalid, &mut Vec::new())).within(label)
            }
            Files::Series(series) => guarded(|| series.field(variable, window, mask_invalid)),
        }
    }

    /// The variable, if the window lies within it.
    fn around(&self, path: &str, window: &[Range<usize>]) -> Result<&Described> {
        let variable = self.variable(path)?;
        let extents = variable.extents();
        let fits =
            |(range, &extent): (&Range<usize>, _)| range.start <= range.end && range.end <= extent;
        ensure!(
            window.len() == extents.len() && window.iter().zip(&extents).all(fits),
            "the window {window:?} is not within `{path}`, which is {}",
            text::join(&extents, "x")
        );
        Ok(variable)
    }
}
