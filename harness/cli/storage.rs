//! `topiq compress`, `decompress` and `profile`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::console::{Console, warn};
use super::flags::{self, Defined, Reading};
use super::output_name;
use crate::Result;
use crate::codec::{Bound, Compressed, Positive, Registry};
use crate::error::{Within, ensure, invalid};
use crate::field::{Field, Shape, Source};
use crate::metadata::Metadata;
use crate::query::Stored;
use crate::support::files::{self, Staged};
use crate::support::text::significant;

/// Compress a field, and write the metadata that later gives its answers an interval
#[derive(Args)]
#[command(
    after_help = "Example:\n  topiq compress data/tas_monthly.nc:tas --compressor sz3 --rel 1e-3 -o tas.sz3\n\nIt writes OUT and OUT.topiq. Every value is checked, and any over the bound is stored exactly."
)]
pub(super) struct Compress {
    /// A raw file, a.npy, a.npz:NAME or a.nc:VARIABLE
    source: String,
    /// sz3, sperr, zfp, or any other that is built in or defined by --config
    #[arg(long, short)]
    compressor: String,
    /// The bound, as a fraction of the field's range
    #[arg(
        long,
        value_name = "R",
        allow_hyphen_values = true,
        required_unless_present = "abs",
        conflicts_with = "abs"
    )]
    rel: Option<Positive>,
    /// The bound, in the field's units
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    abs: Option<Positive>,
    /// The compressed file, in topiq's own format
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    grid: MetaBlock,
    #[command(flatten)]
    defined: Defined,
    #[command(flatten)]
    reading: Reading,
}

/// Restore a compressed field, with its masked cells as they were
#[derive(Args)]
#[command(after_help = "Example:\n  topiq decompress tas.sz3 -o tas.npy")]
pub(super) struct Decompress {
    /// A file written by `topiq compress`
    input: PathBuf,
    /// NumPy's format if it ends in .npy, and else raw little-endian values. Another format's name is refused
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    defined: Defined,
}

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

#[derive(Args)]
struct MetaBlock {
    /// The metadata's block, such as 150x150 or 24 [default: the smallest that fits in 0.1% of the field, or 4 KiB]
    #[arg(long, value_name = "SHAPE")]
    meta_block: Option<Shape>,
}

impl Compress {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let bound = self
            .rel
            .map(Bound::Relative)
            .or(self.abs.map(Bound::Absolute))
            .ok_or_else(|| invalid!("give --rel or --abs"))?;
        let compressor = self.defined.registry(registry)?.get(&self.compressor)?;
        let (source, sidecar) = (self.reading.source(&self.source), Stored::sidecar(&self.output));
        for output in [&self.output, &sidecar] {
            files::protect_inputs(
                output,
                [&*source.path].into_iter().chain(self.defined.config.as_deref()),
            )?;
        }
        output_name::check_compressed(&self.output, compressor.decoder())?;
        let loaded = flags::load(&source)?;
        let (compressed, decompressed) = Compressed::new(&loaded.field, &compressor, bound)?;
        let metadata = Metadata::profile_on(&loaded.field, &decompressed, self.grid.meta_block)?;
        let compressed = compressed.with_coordinates(loaded.coordinates);
        let (data, summary) = (compressed.to_bytes(), metadata.to_bytes());
        // Both are whole on disk before either replaces an earlier pair.
        let staged = [Staged::new(&self.output, &[&data])?, Staged::new(&sidecar, &[&summary])?];
        staged.into_iter().try_for_each(Staged::commit)?;
        if loaded.field.range().is_none() {
            warn("the field has no valid cell: all of it is masked");
        }
        if compressed.is_much_corrected() {
            warn(&format!(
                "{} left {} values over the bound; they are stored exactly, which costs ratio",
                compressor.name(),
                compressed.corrected()
            ));
        }
        let ratio = loaded.field.byte_size() as f64 / data.len() as f64;
        let [ratio, bound, largest] = [ratio, compressed.abs_bound(), metadata.max_error()]
            .map(|number| significant(number, 4));
        console.line(format_args!(
            "{}: {} bytes, ratio {ratio}, bound {bound}, largest error {largest}",
            self.output.display(),
            data.len()
        ))?;
        announce(&sidecar, &metadata, console)
    }
}

fn announce(path: &Path, metadata: &Metadata, console: &mut Console) -> Result<()> {
    console.line(format_args!(
        "{}: {} bytes, blocks of {}",
        path.display(),
        metadata.to_bytes().len(),
        metadata.block()
    ))
}

impl Decompress {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let sidecar = Stored::sidecar(&self.input);
        files::protect_inputs(
            &self.output,
            [&*self.input, &sidecar].into_iter().chain(self.defined.config.as_deref()),
        )?;
        let compressed = Compressed::load(&self.input)?;
        output_name::check_field(&self.output, compressed.dtype())?;
        let registry = self.defined.registry(registry)?;
        let field = compressed.decompress(&registry).within(self.input.display())?;
        field.save(&self.output)?;
        console.line(format_args!(
            "{}: {} of {}",
            self.output.display(),
            field.shape(),
            field.dtype()
        ))
    }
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
        let decompressed = if Compressed::recognises(&second.magic()?) {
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
