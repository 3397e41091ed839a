//! Writing what was compressed to plain files that any tool opens.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::exact::{self, Chunks};
use super::floats::LIMITS;
use super::variable::{Origin, Variable};
use super::{Contents, Draft, Progress, hierarchy};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Data, DataKind, Described, Dtype, Sink, Values, npy};
use crate::support::{files, text};

impl Contents {
    pub(crate) fn variable_count(&self) -> usize {
        self.variables.len()
    }

    pub(crate) fn save_netcdf(&self, path: &Path, progress: &Progress) -> Result<()> {
        let described: Vec<Described> =
            self.variables.iter().map(|it| it.described.clone()).collect();
        Sink::netcdf(path, &self.groups, &described, |sink| {
            let mut variables = self.variables.iter().enumerate();
            variables.try_for_each(|(number, variable)| variable.pour(sink, number, progress))
        })
    }

    pub(crate) fn save_zarr(&self, store: &Path, progress: &Progress) -> Result<()> {
        let draft = Draft::afresh(store)?;
        for variable in &self.variables {
            let described = &variable.described;
            let chunks = Chunks {
                folder: hierarchy::folder_of(draft.folder(), &described.path)?,
                chunk: variable.chunk().map_or_else(|| exact::chunk_of(described), <[_]>::to_vec),
            };
            let read = |window: &[Range<usize>]| variable.plain(window);
            chunks.write(described, |_| true, read, progress)?;
        }
        self.commit(draft)
    }

    /// The one field that is meant, for a file that holds no more.
    pub(crate) fn into_field(mut self) -> Result<Lone> {
        let has_chosen = self.variables.iter().any(|it| it.is_chosen);
        self.variables.retain(|it| if has_chosen { it.is_chosen } else { it.described.is_lossy });
        let names = text::join(self.paths(), ", ");
        let [variable] = <[Variable; 1]>::try_from(self.variables).map_err(|_| {
            invalid!("only .nc and .zarr hold a whole dataset; for one field, name it, as in STORE.zarr:NAME. Its fields: {names}")
        })?;
        let Described { path, kind, .. } = &variable.described;
        ensure!(
            kind.is_float(),
            "`{path}` is {}, which only .nc and .zarr keep",
            exact::type_name(*kind)
        );
        Ok(Lone(variable))
    }
}

/// One array of floats.
pub(crate) struct Lone(Variable);

impl Lone {
    pub fn dtype(&self) -> Dtype {
        if self.0.described.kind == DataKind::F32 { Dtype::F32 } else { Dtype::F64 }
    }

    pub fn extents(&self) -> Vec<usize> {
        self.0.described.extents()
    }

    /// In NumPy's format if the name ends in `.npy`, and else raw.
    pub fn save(&self, path: &Path, progress: &Progress) -> Result<()> {
        let is_npy = files::extension(path) == "npy";
        let header = if is_npy { npy::header(&self.extents(), self.dtype()) } else { Vec::new() };
        Sink::bare(path, header, &self.0.described, |sink| self.0.pour(sink, 0, progress))
    }
}

impl Variable {
    /// Readers mask what is outside a stated valid range, so such a variable is held to its original's range.
    /// That only brings values closer to the truth.
    fn plain(&self, window: &[Range<usize>]) -> Result<Data> {
        let is_limited = LIMITS.iter().any(|name| self.described.attribute(name).is_some());
        let (Origin::Lossy(array, registry), true) = (&self.origin, is_limited) else {
            return self.origin.read(window);
        };
        let (values, (min, max)) = (array.read(window, registry)?, array.metadata().range());
        let fill_values = Values::collect(values.dtype(), array.ledger.fill_values.iter().copied());
        let is_masked =
            |value: f64| !value.is_finite() || fill_values.iter().any(|fill| fill == value);
        let held =
            values.iter().map(|value| if is_masked(value) { value } else { value.clamp(min, max) });
        Ok(Values::collect(values.dtype(), held).into())
    }

    fn pour(&self, sink: &Sink, number: usize, progress: &Progress) -> Result<()> {
        let (tiles, done) = (self.tiles(), AtomicUsize::new(0));
        let label = format!("{}: writing", self.described.path);
        tiles.par_iter().try_for_each(|tile| {
            sink.write(number, tile, &self.plain(tile)?)?;
            progress(&label, done.fetch_add(1, Ordering::Relaxed) + 1, tiles.len())
        })
    }
}
