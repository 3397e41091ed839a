//! `topiq check-codec`.

use std::path::PathBuf;

use clap::Args;

use super::console::Console;
use crate::Result;
use crate::codec::{Case, Definitions, Registry, Setting, Status};
use crate::error::ensure;
use crate::sweep::{Config, Job, Task};

/// Test a compressor on awkward shapes and values, in both types, for its bound and for determinism
#[derive(Args)]
#[command(
    after_help = "Examples:\n  topiq check-codec uniform\n  topiq check-codec zfp-cli --config configs/zfp-cli.toml"
)]
pub(super) struct CheckCodec {
    /// The compressor
    name: String,
    /// A config that defines it, if it is not built in
    #[arg(long)]
    config: Option<PathBuf>,
}

impl CheckCodec {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        const MOST_TIMEOUTS: usize = 2;
        let definitions = self.config.map_or(Ok(Definitions::default()), |path| {
            Config::load(Some(&path)).map(|config| config.definitions)
        })?;
        let registry = registry.defining(&definitions)?;
        let compressor = registry.spelling(&self.name)?.to_owned();
        let (points, arrays) = (registry.points(&compressor)?, Case::all()?);
        let cases: Vec<_> =
            points.iter().flat_map(|own| arrays.iter().map(move |case| (own, case))).collect();
        let (mut passed, mut timeouts) = (0, 0);
        for &(own, case) in &cases {
            let title = match own.is_empty() {
                true => case.title(),
                false => format!("{}, {}", case.title(), Setting { limit: None, own: own.clone() }),
            };
            let job = Job {
                compressor: compressor.clone(),
                own: own.clone(),
                definitions: definitions.clone(),
                task: Task::Check(case.clone()),
            };
            let line = match job.dispatch::<()>(&std::env::temp_dir())? {
                Ok(_) => {
                    passed += 1;
                    format!("ok    {title}")
                }
                Err(failure) => {
                    timeouts += usize::from(failure.status == Status::Timeout);
                    format!("FAIL  {title}: {}", failure.reason)
                }
            };
            // The verdict is in the exit status too, so a closed pipe must not end the run.
            console.line(line).ok();
            ensure!(
                timeouts < MOST_TIMEOUTS,
                "`{compressor}` timed out {timeouts} times, so the other cases were not run"
            );
        }
        ensure!(
            passed == cases.len(),
            "`{compressor}` failed {} of {} cases",
            cases.len() - passed,
            cases.len()
        );
        console.line(format_args!("`{compressor}` passed all {passed} cases"))
    }
}
