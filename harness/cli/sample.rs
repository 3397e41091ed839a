//! `topiq sample`.

use std::path::PathBuf;

use clap::Args;

use super::console::{Console, Meter};
use super::flags::Defined;
use crate::Result;
use crate::codec::Registry;
use crate::field::{Region, Source};
use crate::query::Stored;
use crate::support::files;

/// Draw plausible originals of a compressed field, to put an interval on any analysis
#[derive(Args)]
#[command(
    after_help = "Example:\n  topiq sample tas.sz3 --members 24 --region lat=30:60 -o members.nc\n\nRun your analysis on each member. With 24, the true result is within 3.4 standard deviations\n(ddof=1) of their mean at 99.7%, and within 2.1 at 95%."
)]
pub(super) struct Sample {
    /// A compressed file, or any compressor's decompressed output, with FILE.topiq beside it
    file: String,
    /// How many to draw
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    members: u32,
    /// The same seed gives the same members
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Half-open index ranges such as 0:10,20:44, or coordinates such as lat=30:40,month=7 [default: everything]
    #[arg(long, allow_hyphen_values = true)]
    region: Option<String>,
    /// The metadata, if it is not FILE.topiq
    #[arg(long, value_name = "FILE")]
    metadata: Option<PathBuf>,
    /// A .npy or .nc file, with the members along a new first axis
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    defined: Defined,
}

impl Sample {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let (source, registry) = (Source::parse(&self.file), self.defined.registry(registry)?);
        let sidecar = self.metadata.clone().unwrap_or_else(|| Stored::sidecar(&source.path));
        let inputs = [&*source.path, &sidecar].into_iter().chain(self.defined.config.as_deref());
        files::protect_inputs(&self.output, inputs)?;
        let stored = Stored::open_with(&source, self.metadata.as_deref(), &registry)?;
        let region = self.region.as_deref().unwrap_or(":");
        let region = Region::parse(region, stored.metadata().shape(), stored.coordinates())?;
        let (members, meter) = (stored.members(&region, self.seed)?, Meter::new());
        let saved = members.save(&self.output, self.members as usize, |done| {
            meter.show(done as u64, self.members.into(), "members")
        });
        meter.clear();
        saved?;
        console.line(format_args!(
            "{}: {} members of {}, {}",
            self.output.display(),
            self.members,
            members.shape(),
            members.dtype()
        ))
    }
}
