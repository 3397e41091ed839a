//! `topiq compress`.

use std::path::PathBuf;

use clap::Args;

use super::console::{Console, Stages, warn};
use super::flags::{self, Defined, MetaBlock, Reading};
use super::{info, output_name, profile};
use crate::Result;
use crate::codec::{Bound, Compressed, Positive, Registry};
use crate::error::{ensure, invalid};
use crate::field::Source;
use crate::metadata::Metadata;
use crate::query::Stored;
use crate::store::{self, Contents, Draft, Recipe, Run};
use crate::support::files::{self, Staged};
use crate::support::text::significant;

/// Compress a field or a whole dataset, with the metadata that later gives its answers an interval
#[derive(Args)]
#[command(
    after_help = "Examples:\n  topiq compress data/tas_monthly.nc:tas --compressor sz3 --rel 1e-3 -o tas.sz3\n  topiq compress 'run_*.nc' --compressor sz3 --rel 1e-3 --abs tas=0.05 -o run.zarr\n  topiq compress next.nc --append -o run.zarr\n\nOne field goes to OUT and OUT.topiq, and any number of variables to a store, whose name ends in .zarr.\nEvery value is checked, and any over the bound is stored exactly."
)]
pub(super) struct Compress {
    /// A raw file, a.npy, a.npz:NAME or a.nc:VARIABLE. For a store also a.nc, a.nc:NAME,NAME, or several files
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<String>,
    /// sz3, sperr, zfp, or any other that is built in or defined by --config
    #[arg(long, short, required_unless_present = "append")]
    compressor: Option<String>,
    /// The bound, as a fraction of the field's range. In a store, NAME=R is one variable's
    #[arg(
        long,
        value_name = "R",
        allow_hyphen_values = true,
        value_parser = bound,
        required_unless_present_any = ["abs", "append"]
    )]
    rel: Vec<(Option<String>, Positive)>,
    /// The bound, in the field's units. In a store, NAME=A is one variable's
    #[arg(long, value_name = "A", allow_hyphen_values = true, value_parser = bound)]
    abs: Vec<(Option<String>, Positive)>,
    /// A store, if it ends in .zarr, and else a compressed file in topiq's own format
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    grid: MetaBlock,
    #[command(flatten)]
    defined: Defined,
    /// Variables to keep exactly, besides coordinates and the like
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = STORES)]
    exact: Vec<String>,
    /// The chunks of the lossy variables, such as 24x96x144
    #[arg(long, value_name = "SHAPE", value_parser = chunk, help_heading = STORES)]
    chunk: Option<Chunk>,
    /// Add later time steps to the store, with its own compressors, absolute bounds and chunks
    #[arg(long, help_heading = STORES)]
    append: bool,
    #[command(flatten)]
    reading: Reading,
}

const STORES: &str = "Writing a store";

/// Of any rank, unlike a field's shape.
#[derive(Clone)]
struct Chunk(Vec<usize>);

fn chunk(text: &str) -> Result<Chunk> {
    let lengths = text.trim_matches(['(', ')', '[', ']']).split(['x', 'X', '×', ',']);
    let lengths = lengths.map(|length| length.trim().parse().ok().filter(|&length| length > 0));
    let lengths: Option<Vec<usize>> = lengths.collect();
    lengths.map(Chunk).map_or_else(
        || text.parse().map(|shape: crate::field::Shape| Chunk(shape.extents().to_vec())),
        Ok,
    )
}

fn bound(text: &str) -> Result<(Option<String>, Positive)> {
    let (name, number) =
        text.rsplit_once('=').map_or((None, text), |(name, number)| (Some(name), number));
    Ok((name.map(variable_name), number.parse()?))
}

fn variable_name(text: &str) -> String {
    text.trim().trim_start_matches('/').to_owned()
}

impl Compress {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let (recipe, registry) = (self.recipe()?, self.defined.registry(registry)?);
        let sources: Vec<Source> =
            self.sources.iter().map(|text| self.reading.source(text)).collect();
        if output_name::is_store(&self.output) {
            return self.to_store(&sources, &recipe, &registry, console);
        }
        let for_stores = [
            (sources.len() > 1, "several sources"),
            (!recipe.own.is_empty(), "a variable's own bound, or --exact"),
            (self.chunk.is_some(), "--chunk"),
            (self.append, "--append"),
        ];
        if let Some((_, what)) = for_stores.iter().find(|(is_given, _)| *is_given) {
            return Err(invalid!("only a store takes {what}; end the output's name in .zarr"));
        }
        self.to_file(&sources[0], &recipe, &registry, console)
    }

    fn recipe(&self) -> Result<Recipe> {
        let relative = self.rel.iter().map(|(name, it)| (name.clone(), Bound::Relative(*it)));
        let absolute = self.abs.iter().map(|(name, it)| (name.clone(), Bound::Absolute(*it)));
        let (mut general, mut own) = (Vec::new(), Vec::new());
        for (name, bound) in relative.chain(absolute) {
            match name {
                Some(name) => own.push((name, Some(bound))),
                None => general.push(bound),
            }
        }
        ensure!(
            general.len() <= 1,
            "one --rel or --abs cannot be used with another, unless it names its variable, as in `--abs tas=0.05`"
        );
        own.extend(self.exact.iter().map(|name| (variable_name(name), None)));
        Ok(Recipe {
            compressor: self.compressor.clone(),
            bound: general.pop(),
            own,
            chunk: self.chunk.clone().map(|chunk| chunk.0),
            meta_block: self.grid.meta_block,
        })
    }

    fn to_store(
        &self,
        sources: &[Source],
        recipe: &Recipe,
        registry: &Registry,
        console: &mut Console,
    ) -> Result<()> {
        let inputs = sources.iter().map(|source| &*source.path);
        Draft::protect_inputs(&self.output, inputs.chain(self.defined.config.as_deref()))?;
        let contents = Contents::of_sources(sources, registry)?;
        contents.warnings.iter().for_each(|warning| warn(warning));
        let stages = Stages::new();
        let run = Run {
            registry,
            progress: &|label, done, of| stages.show(label, done, of),
            warn: &|warning| stages.warn(warning),
        };
        let notes = match self.append {
            true => recipe.append(contents, &self.output, &run).map(|()| Vec::new())?,
            false => recipe.compress(&contents, &self.output, &run)?,
        };
        drop(stages);
        let arrays = store::list(&self.output)?;
        for array in &arrays {
            let note = notes.iter().find(|(name, _)| *name == array.name).and_then(|it| it.1);
            console.line(info::summary(array, note))?;
        }
        let bytes =
            |it: &store::Listed| it.bytes + it.lossy.as_ref().map_or(0, |loss| loss.metadata_bytes);
        let bytes: u64 = arrays.iter().map(bytes).sum();
        console
            .line(format_args!("{}: {bytes} bytes of chunks and metadata", self.output.display()))
    }

    fn to_file(
        &self,
        source: &Source,
        recipe: &Recipe,
        registry: &Registry,
        console: &mut Console,
    ) -> Result<()> {
        let (compressor, bound) = (recipe.compressor.as_deref().zip(recipe.bound))
            .ok_or_else(|| invalid!("give --compressor, and --rel or --abs"))?;
        let (compressor, sidecar) = (registry.get(compressor)?, Stored::sidecar(&self.output));
        for output in [&self.output, &sidecar] {
            files::protect_inputs(
                output,
                [&*source.path].into_iter().chain(self.defined.config.as_deref()),
            )?;
        }
        output_name::check_compressed(&self.output, compressor.decoder())?;
        let loaded = flags::load(source)?;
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
        profile::announce(&sidecar, &metadata, console)
    }
}
