//! What can be learnt of a source without reading its values.

use std::path::{Path, PathBuf};

use super::cf::Entry;
use super::container::{Container, guarded};
use super::format::{self, FileKind, Reader};
use super::series::Series;
use super::{Source, Stored, Variable, fitted, variable, zarr};
use crate::Result;
use crate::error::{Within, ensure};
use crate::field::{Coordinates, Dtype, Selection, Shape, Values};
use crate::support::files;

impl Source {
    /// The units and axes that [`Source::load`] would give. No value of the variable is read, so it may
    /// be a lossy array of a store.
    pub fn coordinates(&self) -> Result<Option<Coordinates>> {
        let (format, files) = (self.format()?, files::named_by(&self.path));
        let Reader::Container(open) = format.reader else { return Ok(None) };
        let whole = guarded(|| {
            let file = open(&files[0])?;
            let variable = variable::meant(&*file, self.variable.as_deref())?;
            match files.len() {
                1 => Ok(Entry { file: &*file, variable }.coordinates(&mut Vec::new())),
                _ => Ok(Series::open(&files, &variable.path)?.coordinates),
            }
        });
        let whole = whole.map_err(|error| format.explained(&self.path, error));
        whole.and_then(|whole| self.as_loaded(whole)).within(self.path.display())
    }

    fn as_loaded(&self, whole: Coordinates) -> Result<Option<Coordinates>> {
        let extents = whole.axes.iter().map(|axis| axis.length).collect();
        let mut stored = Stored::plain(extents, Values::zeros(Dtype::F32, 0));
        stored.coordinates = Some(whole);
        if let Some(slice) = &self.slice {
            let (cells, kept) = stored.picked(&Selection::parse(slice)?)?;
            stored.extents = kept.iter().map(|&axis| cells[axis].len()).collect();
            stored.coordinates = stored.coordinates.map(|all| all.sliced(&cells, kept.into_iter()));
        }
        stored.merge_slowest_axes();
        Ok(fitted(stored.coordinates, Shape::new(&stored.extents)?))
    }

    /// The folder of the array that is meant, if this is one Zarr store. A store needs no name if it has
    /// one lossy array, or one array besides its coordinates; it is an error if it needs one and has none.
    pub fn zarr_array(&self) -> Result<Option<PathBuf>> {
        let [path] = &files::named_by(&self.path)[..] else { return Ok(None) };
        let folder = || {
            let store = zarr::Store::open(path)?;
            Ok(store.folder_of(variable::meant(&store, self.variable.as_deref())?))
        };
        zarr::recognises(path, &[]).then(folder).transpose().within(self.path.display())
    }

    pub(crate) fn is_store(path: &Path) -> bool {
        zarr::recognises(path, &[])
    }

    /// The paths of a store's lossy arrays; none for any other source.
    pub(crate) fn lossy_arrays(&self) -> Vec<String> {
        let Ok(store) = zarr::Store::open(&self.path) else { return Vec::new() };
        let lossy = store.contents().variables.iter().filter(|variable| variable.is_lossy);
        lossy.map(|variable| variable.path.clone()).collect()
    }

    /// A store is plain unless the array that is meant is lossy.
    pub(crate) fn kind(&self) -> Result<FileKind> {
        let is_lossy = |store: zarr::Store| {
            variable::meant(&store, self.variable.as_deref()).is_ok_and(|meant| meant.is_lossy)
        };
        Ok(match FileKind::of_head(&self.magic()?) {
            FileKind::Plain if zarr::Store::open(&self.path).is_ok_and(is_lossy) => {
                FileKind::LossyArray
            }
            kind => kind,
        })
    }

    /// Whether it has variables with dimensions and attributes, and so opens as a [`Dataset`](super::Dataset).
    pub(crate) fn is_dataset(&self) -> Result<bool> {
        Ok(matches!(self.format()?.reader, Reader::Container(_)))
    }

    /// The files and folders that loading reads. An array of a store takes its coordinates from the store.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let named = files::named_by(&self.path).into_iter();
        named.map(|path| zarr::store_around(&path).map_or(path, |(store, _)| store)).collect()
    }

    /// The variables of a file that can hold several; `None` for any other file, and for one array of a store.
    pub(crate) fn variables(&self) -> Result<Option<Vec<Variable>>> {
        let (format, path) = (self.format()?, self.first_file());
        let is_one_array = zarr::is_array(&path) || Source::is_store(&path) && self.slice.is_some();
        match format.reader {
            Reader::Archive(list, _) => list(&path).map(Some),
            Reader::Container(open) if !is_one_array => {
                guarded(|| variable::list(&*open(&path)?)).map(Some)
            }
            _ => Ok(None),
        }
        .map_err(|error| format.explained(&path, error))
        .within(self.path.display())
    }

    /// The file's first bytes, which tell its kind; none for a folder. One of topiq's own files is only
    /// read whole, so a variable or a slice of it is refused.
    pub(crate) fn magic(&self) -> Result<Vec<u8>> {
        let (head, name) = (format::head(&self.first_file())?, self.path.display());
        if FileKind::of_head(&head) != FileKind::Plain {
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
}
