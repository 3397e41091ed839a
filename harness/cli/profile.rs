//! `topiq profile`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::console::{Console, warn};
use super::flags::{self, Defined, MetaBlock, Reading};
use super::output_name;
use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::{Within, ensure};
use crate::field::{Field, FileKind, Source};
use crate::metadata::Metadata;
use crate::support::files;
use crate::support::text::significant;

/// Make the metadata for any compressor's output
#[derive(Args)]
#[command(after_help = "Example:\n  topiq profile T.f32 T.out --shape 30x192x288 -o T.out.topiq")]
pub(super) struct Profile {
    /// The original field
    original: String,
    /// The same field after a round trip. If raw, it has the original's shape and type
    decompressed: String,
    /// The metadata file. Named DECOMPRESSED.topiq, it lets `topiq query` read the values too
    #[arg(long, short, value_name = "FILE.topiq")]
    output: PathBuf,
    #[command(flatten)]
    grid: MetaBlock,
    #[command(flatten)]
    defined: Defined,
    #[command(flatten)]
    reading: Reading,
}

pub(super) fn announce(path: &Path, metadata: &Metadata, console: &mut Console) -> Result<()> {
    console.line(format_args!(
        "{}: {} bytes, blocks of {}",
        path.display(),
        metadata.to_bytes().len(),
        metadata.block()
    ))
}

impl Profile {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let (first, second) =
            (self.reading.source(&self.original), Source::parse(&self.decompressed));
        files::protect_inputs(
            &self.output,
            [&*first.path, &second.path].into_iter().chain(self.defined.config.as_deref()),
        )?;
        output_name::check_metadata(&self.output, "topiq")?;
        let original = flags::load(&first)?.field;
        let decompressed = if second.kind()? == FileKind::Compressed {
            let registry = self.defined.registry(registry)?;
            Compressed::load(&second.path)?.decompress(&registry).within(second.path.display())?
        } else {
            let (shape, dtype) = (
                second.is_raw()?.then(|| original.shape()),
                first.dtype.or(Some(original.dtype())),
            );
            Source {
                shape,
                dtype,
                byte_order: first.byte_order,
                fill_values: first.fill_values,
                ..second
            }
            .load()?
            .field
        };
        let (was, is) = (original.shape(), decompressed.shape());
        ensure!(
            was.squeezed() == is.squeezed(),
            "the original is {was}, and the decompressed field is {is}"
        );
        let metadata = Metadata::profile_on(
            &original,
            &Field::new(was, decompressed.into_values())?,
            self.grid.meta_block,
        )?;
        metadata.save(&self.output)?;
        if metadata.max_error() > 0.5 * original.span() {
            warn(&format!(
                "the largest error, {}, is over half the field's range; check that the two files are one field, in one byte order",
                significant(metadata.max_error(), 4)
            ));
        }
        announce(&self.output, &metadata, console)
    }
}
