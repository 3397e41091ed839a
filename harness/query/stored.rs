//! A field's metadata, with its decompressed values if they are at hand.

use std::path::{Path, PathBuf};

use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::{Within, ensure, invalid};
use crate::field::{Coordinates, Dtype, Field, Source, Values};
use crate::metadata::Metadata;
use crate::support::files;

pub(crate) struct Stored {
    pub metadata: Metadata,
    pub values: Option<Field>,
    pub coordinates: Option<Coordinates>,
}

impl Stored {
    /// Where the metadata of a data file is kept.
    pub fn sidecar(path: &Path) -> PathBuf {
        files::with_suffix(path, ".topiq")
    }

    /// Opens a `.topiq` file, a compressed file, or any compressor's decompressed output.
    pub fn open(source: &Source, metadata: Option<&Path>, registry: &Registry) -> Result<Stored> {
        let (path, head) = (&source.path, source.magic()?);
        let is_named_as_metadata = path.extension().is_some_and(|extension| extension == "topiq")
            && !Compressed::recognises(&head);
        if Metadata::recognises(&head) || is_named_as_metadata {
            ensure!(
                metadata.is_none(),
                "{} is itself metadata, so --metadata does not apply to it",
                path.display()
            );
            return Ok(Stored { metadata: Metadata::load(path)?, values: None, coordinates: None });
        }
        let sidecar = metadata.map_or_else(|| Stored::sidecar(path), Path::to_owned);
        ensure!(
            sidecar.exists(),
            "{} has no metadata: {} is missing. `topiq compress` writes it, and `topiq profile` makes it for any compressor's output",
            path.display(),
            sidecar.display()
        );
        let metadata = Metadata::load(&sidecar)?;
        let mismatch = || {
            let is_mask_lost = metadata.is_masked()
                && metadata.exact_mask().is_none()
                && !head.starts_with(b"TOPIQ");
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
        let is_plain = !head.starts_with(b"TOPIQ")
            && (!source.is_raw()? || Stored::raw_dtype(path, &metadata).is_some());
        let (values, coordinates) = if is_plain {
            let shape = source.is_raw()?.then(|| metadata.shape());
            let loaded =
                Source { shape, dtype: Stored::raw_dtype(path, &metadata), ..source.clone() }
                    .load()?;
            let mut values = loaded.field.into_values();
            if values.len() != metadata.shape().cells() {
                return Err(mismatch());
            }
            mask_as_profiled(&mut values, &metadata);
            (Field::new(metadata.shape(), values)?, loaded.coordinates)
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
        if !metadata.describes(&values) {
            return Err(mismatch());
        }
        Ok(Stored {
            coordinates: coordinates.filter(|coordinates| coordinates.fits(values.shape())),
            metadata,
            values: Some(values),
        })
    }

    /// The type under which a raw file has the metadata's shape.
    fn raw_dtype(path: &Path, metadata: &Metadata) -> Option<Dtype> {
        let size = std::fs::metadata(path).ok()?.len();
        [Dtype::F32, Dtype::F64]
            .into_iter()
            .find(|dtype| (metadata.shape().cells() * dtype.size()) as u64 == size)
    }

    pub fn byte_size(&self) -> usize {
        // A mask is a byte a cell, and its table of counts four more.
        let mask_bytes =
            if self.metadata.is_masked() { 6 * self.metadata.shape().cells() } else { 0 };
        self.values.as_ref().map_or(0, Field::byte_size)
            + size_of_val(self.metadata.blocks())
            + mask_bytes
    }
}

/// Puts NaN in the cells that were masked in the original. Without the mask, those are the cells that
/// no valid value could have become.
fn mask_as_profiled(values: &mut Values, metadata: &Metadata) {
    if let Some(mask) = metadata.exact_mask() {
        mask.offsets().for_each(|cell| values.set(cell, f64::NAN));
    } else if metadata.is_masked() {
        let ((min, max), reach) = (metadata.range(), 2.0 * metadata.max_error());
        for cell in 0..values.len() {
            if !(min - reach..=max + reach).contains(&values.get(cell)) {
                values.set(cell, f64::NAN);
            }
        }
    }
}
