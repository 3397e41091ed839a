//! Opening a stored field from its files.

use std::path::{Path, PathBuf};

use super::Stored;
use super::stored::CHUNK_CACHE_BYTES;
use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::{Within, ensure, invalid};
use crate::field::{Dtype, FileKind, Source};
use crate::metadata::Metadata;
use crate::store::{self, Array};
use crate::support::files;

impl Stored {
    /// Opens a compressed file or any compressor's decompressed output, with `PATH.topiq` beside it, or a
    /// `.topiq` file alone, or a store's lossy array, as `STORE.zarr:NAME`. Values that the metadata does not describe are refused.
    pub fn open(path: impl AsRef<Path>) -> Result<Stored> {
        let path = path.as_ref();
        let source = path
            .to_str()
            .map_or_else(|| Source { path: path.to_owned(), ..Source::default() }, Source::parse);
        Stored::open_with(&source, None, &Registry::default())
    }

    /// Like [`Stored::open`], with the metadata in another place, or with compressors of your own.
    pub fn open_with(
        source: &Source,
        metadata: Option<&Path>,
        registry: &Registry,
    ) -> Result<Stored> {
        let (path, kind) = (&source.path, source.kind()?);
        let sidecar = metadata.map_or_else(|| Stored::sidecar(path), Path::to_owned);
        // Another program's store is a plain field, if it was profiled.
        let is_profiled = kind == FileKind::Plain && sidecar.exists();
        if !is_profiled && let Some(folder) = source.zarr_array()? {
            let stored = Stored::from_array(Array::open(&folder)?, registry);
            ensure!(
                metadata.is_none(),
                "{} has its own metadata, so --metadata does not apply to it",
                folder.display()
            );
            ensure!(
                source.slice.is_none(),
                "{} cannot be sliced; choose its cells with a query's region, or with brackets in the expression",
                folder.display()
            );
            store::check_coordinates(&folder)?;
            return Ok(stored.with_coordinates(source.coordinates()?));
        }
        let is_named_as_metadata =
            files::extension(path) == "topiq" && kind != FileKind::Compressed;
        if kind == FileKind::Metadata || is_named_as_metadata {
            ensure!(
                metadata.is_none(),
                "{} is itself metadata, so --metadata does not apply to it",
                path.display()
            );
            return Metadata::load(path).map(Stored::from_metadata);
        }
        ensure!(
            sidecar.exists(),
            "{} has no metadata: {} is missing. `topiq compress` writes it, and `topiq profile` makes it for any compressor's output",
            path.display(),
            sidecar.display()
        );
        let metadata = Metadata::load(&sidecar)?;
        let is_mask_lost =
            metadata.is_masked() && metadata.exact_mask().is_none() && kind == FileKind::Plain;
        let mismatch = || {
            let or_else = if is_mask_lost {
                ". Or its masked cells cannot be told from the rest: the mask was too intricate to store, so set them to NaN"
            } else {
                ""
            };
            invalid!(
                "{} belongs to other data than {}; they must come from the same round trip{or_else}",
                sidecar.display(),
                path.display()
            )
        };
        let is_plain =
            kind == FileKind::Plain && (!source.is_raw()? || raw_dtype(path, &metadata).is_some());
        let (values, coordinates) = if is_plain {
            let shape = source.is_raw()?.then(|| metadata.shape());
            let loaded =
                Source { shape, dtype: raw_dtype(path, &metadata), ..source.clone() }.load()?;
            (loaded.field, loaded.coordinates)
        } else {
            let compressed = Compressed::load(path)?;
            if !compressed.is_described_by(&metadata) {
                return Err(mismatch());
            }
            (
                compressed.decompress(registry).within(path.display())?,
                compressed.coordinates().cloned(),
            )
        };
        Ok(Stored::checked(values, metadata).ok_or_else(mismatch)?.with_coordinates(coordinates))
    }

    /// A store's lossy array. Its values stay on disk, and a question reads only the chunks that it touches.
    pub fn from_array(array: Array, registry: &Registry) -> Stored {
        let (chunks, metadata) = array.into_chunks(registry, CHUNK_CACHE_BYTES);
        Stored::in_chunks(chunks, metadata)
    }

    /// Where the metadata of a data file is kept.
    pub(crate) fn sidecar(path: &Path) -> PathBuf {
        files::with_suffix(path, ".topiq")
    }
}

/// The type under which a raw file has the metadata's shape.
fn raw_dtype(path: &Path, metadata: &Metadata) -> Option<Dtype> {
    let size = std::fs::metadata(path).ok()?.len();
    [Dtype::F32, Dtype::F64]
        .into_iter()
        .find(|dtype| (metadata.shape().cells() * dtype.size()) as u64 == size)
}
