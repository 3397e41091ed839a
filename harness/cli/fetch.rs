//! `topiq fetch`.

use std::path::PathBuf;

use clap::Args;
use indicatif::HumanBytes;

use super::console::{Console, Meter, note};
use crate::Result;
use crate::error::{Within, ensure};
use crate::fetch::{Catalogue, Mirror};
use crate::support::text;

/// Download the paper's eleven SDRBench fields, 3 GB in all
#[derive(Args)]
#[command(
    after_help = "Example:\n  topiq fetch --data-dir sdrbench && topiq sweep paper --data-dir sdrbench\n\nAn interrupted download resumes. The proxy variables are read as curl reads them, and so are SSL_CERT_FILE and SSL_CERT_DIR."
)]
pub(super) struct Fetch {
    /// cesm-atm, nyx, scale-letkf or hurricane-isabel [default: all]
    #[arg(value_delimiter = ',')]
    dataset: Vec<String>,
    /// Where to put the files
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
    /// A server with the same paths as the default one
    #[arg(long, value_name = "URL", default_value = Mirror::DEFAULT)]
    mirror: String,
    /// A list of files in place of the built-in one, in the form of data/sdrbench.toml
    #[arg(long, value_name = "FILE")]
    catalogue: Option<PathBuf>,
}

impl Fetch {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let catalogue = self.catalogue.map_or_else(Catalogue::built_in, |path| {
            Catalogue::parse(&text::read(&path)?).within(path.display())
        })?;
        let mirror = Mirror::new(&self.mirror)?;
        let downloads = catalogue.downloads(&self.dataset, &mirror, &self.data_dir)?;
        let mut failed = 0;
        for download in &downloads {
            let (meter, size) = (Meter::new(), HumanBytes(download.bytes));
            let progress = |held: u64| {
                meter.show(
                    held,
                    download.bytes,
                    format_args!("{}: {} of {size}", download.name, HumanBytes(held)),
                )
            };
            let outcome = mirror.fetch(download, &progress, &|warning| meter.warn(warning));
            meter.clear();
            match outcome {
                Ok(is_new) => drop(console.line(format_args!(
                    "{}: {}, {size}, from {}",
                    download.name,
                    if is_new { "fetched" } else { "already there" },
                    download.producer
                ))),
                Err(error) => {
                    failed += 1;
                    note(format_args!("error: {error}"));
                }
            }
        }
        ensure!(failed == 0, "{failed} of {} files were not fetched", downloads.len());
        console.line("Every file passed its SHA-256 check. Cite SDRBench (Zhao et al., 2020) and the producers.")
    }
}
