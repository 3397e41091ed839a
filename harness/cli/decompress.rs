//! `topiq decompress`.

use std::path::PathBuf;

use clap::Args;

use super::console::{Console, Stages, warn};
use super::flags::Defined;
use super::output_name;
use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::Within;
use crate::field::Source;
use crate::query::Stored;
use crate::store::{Contents, Draft};
use crate::support::text;

/// Restore a compressed field or a store to plain files, with its masked cells as they were
#[derive(Args)]
#[command(
    after_help = "Examples:\n  topiq decompress run.zarr -o run.nc\n  topiq decompress tas.sz3 -o tas.npy"
)]
pub(super) struct Decompress {
    /// A file or store written by `topiq compress`, or STORE.zarr:NAME
    input: PathBuf,
    /// NetCDF, Zarr or NumPy's format if it ends in .nc, .zarr or .npy, and else raw little-endian values. Another format's name is refused
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    defined: Defined,
}

impl Decompress {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let source = match self.input.to_str().filter(|_| !self.input.exists()) {
            Some(text) => Source::parse(text),
            None => Source { path: self.input.clone(), ..Source::default() },
        };
        let (output, sidecar) = (&self.output, Stored::sidecar(&source.path));
        let inputs = [&*source.path, &sidecar].into_iter().chain(self.defined.config.as_deref());
        Draft::protect_inputs(output, inputs)?;
        let registry = self.defined.registry(registry)?;
        let written = if output_name::is_store(output) || output_name::is_netcdf(output) {
            let (contents, stages) = (Contents::of_compressed(&source, &registry)?, Stages::new());
            let save = if output_name::is_store(output) {
                Contents::save_zarr
            } else {
                Contents::save_netcdf
            };
            save(&contents, output, &|label, done, of| stages.show(label, done, of))?;
            match contents.variable_count() {
                1 => "1 variable".to_owned(),
                count => format!("{count} variables"),
            }
        } else if source.path.is_dir() {
            let (field, stages) =
                (Contents::of_compressed(&source, &registry)?.into_field()?, Stages::new());
            output_name::check_field(output, field.dtype())?;
            field.save(output, &|label, done, of| stages.show(label, done, of))?;
            format!("{} of {}", text::join(field.extents(), "x"), field.dtype())
        } else {
            source.magic()?;
            let compressed = Compressed::load(&source.path)?;
            output_name::check_field(output, compressed.dtype())?;
            let (field, slack) =
                compressed.decompress_with_slack(&registry).within(source.path.display())?;
            if slack > 0.0 {
                let slack = text::significant(slack, 2);
                warn(&format!(
                    "this build of the decoder rounds otherwise than the one that wrote the file, so values may pass the bound by up to {slack}"
                ));
            }
            field.save(output)?;
            format!("{} of {}", field.shape(), field.dtype())
        };
        console.line(format_args!("{}: {written}", output.display()))
    }
}
