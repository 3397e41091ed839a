//! `topiq pair`.

use std::path::PathBuf;

use clap::Args;

use super::console::Console;
use super::flags::{self, Defined, Reading};
use super::output_name;
use crate::Result;
use crate::codec::Registry;
use crate::error::{ensure, invalid};
use crate::field::{Field, Source};
use crate::metadata;
use crate::query::Stored;
use crate::support::files;

/// Store how two fields' errors go together, for `topiq query --model paper --pair`
#[derive(Args)]
#[command(after_help = "Example:\n  topiq pair u.npy u.zfp v.npy v.zfp -o uv.pair")]
pub(super) struct Pair {
    /// The first field's original
    first_original: String,
    /// Its compressed file, or its decompressed values with their metadata
    first_stored: String,
    /// The second field's original
    second_original: String,
    /// Its compressed file, or its decompressed values with their metadata
    second_stored: String,
    /// The pair file
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    defined: Defined,
    #[command(flatten)]
    reading: Reading,
}

impl Pair {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let registry = self.defined.registry(registry)?;
        output_name::check_metadata(&self.output, "pair")?;
        let open = |original: &str, stored: &str| -> Result<[Field; 2]> {
            let (source, kept) = (self.reading.source(original), Source::parse(stored));
            let inputs = [&*source.path, &kept.path, &Stored::sidecar(&kept.path)];
            files::protect_inputs(
                &self.output,
                inputs.into_iter().chain(self.defined.config.as_deref()),
            )?;
            let (was, kept) =
                (flags::load(&source)?.field, Stored::open_with(&kept, None, &registry)?);
            let is = kept.values().ok_or_else(|| {
                invalid!("{stored} is only metadata, or in a store; give a compressed file")
            })?;
            let limit = kept.metadata().max_error();
            let is_near =
                |(was, is): (f64, f64)| (is - was).abs() <= limit || was.is_nan() && is.is_nan();
            ensure!(
                was.shape() == is.shape()
                    && was.values().iter().zip(is.values().iter()).all(is_near),
                "{original} is not the original of {stored}"
            );
            Ok([was, is.clone()])
        };
        let first = open(&self.first_original, &self.first_stored)?;
        let second = open(&self.second_original, &self.second_stored)?;
        let pair = metadata::Pair::profile(first.each_ref(), second.each_ref())?;
        pair.save(&self.output)?;
        console.line(format_args!(
            "{}: the errors' correlation is {:.3} in a cell, and {:.3} over large regions",
            self.output.display(),
            pair.correlation(1),
            pair.correlation(usize::MAX)
        ))
    }
}
