//! `topiq report` and `topiq compare`.

use std::path::PathBuf;

use clap::Args;

use super::console::{Console, note};
use crate::Result;
use crate::codec::Positive;
use crate::error::{ensure, invalid};
use crate::report::{self, Comparison, Results};
use crate::sweep::Folder;

const MOST_LINES: usize = 20;

/// Rebuild a sweep's tables, figures and report.html, without compressing anything
#[derive(Args)]
#[command(
    after_help = "Example:\n  topiq report topiq-out/default\n\nIf shards are missing, it names them, reports on the rest, and exits non-zero."
)]
pub(super) struct Report {
    /// The sweep's folder
    dir: PathBuf,
    /// The compressor that BD-rates are against [default: the config's `reference`, or the first with the most curves]
    #[arg(long, value_name = "COMPRESSOR")]
    reference: Option<String>,
}

/// Compare two sweeps on answers outside the interval, ratio, error and speed, and exit non-zero on a regression
#[derive(Args)]
#[command(after_help = "Example:\n  topiq compare before after")]
pub(super) struct Compare {
    /// The folder of the sweep to compare against
    old: PathBuf,
    /// The folder of the sweep to judge
    new: PathBuf,
    /// The fraction by which a compressor may slow down
    #[arg(long, value_name = "FRACTION", default_value = "0.25")]
    slowdown: Positive,
    /// Ignore speed, as when the sweeps ran on different machines
    #[arg(long, conflicts_with = "slowdown")]
    ignore_speed: bool,
}

impl Report {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let folder = Folder(self.dir);
        announce(&report::write(&folder, self.reference.as_deref())?, &folder, console, false)
    }
}

pub(super) fn write(folder: &Folder, console: &mut Console, fails_on_faults: bool) -> Result<()> {
    announce(&report::write(folder, None)?, folder, console, fails_on_faults)
}

fn announce(
    results: &Results,
    folder: &Folder,
    console: &mut Console,
    fails_on_faults: bool,
) -> Result<()> {
    let printed = console.line(format_args!(
        "{}\nReport: {}",
        report::summary(results)?,
        folder.0.join("report.html").display()
    ));
    if let Some(gap) = results.gap() {
        return Err(invalid!("the report is incomplete: {gap}"));
    }
    match refuse_faults(&results.faults()) {
        Err(faults) if fails_on_faults => return Err(faults),
        Err(faults) => note(format_args!("warning: {faults}")),
        Ok(()) => {}
    }
    printed
}

pub(super) fn refuse_faults(faults: &[String]) -> Result<()> {
    ensure!(
        faults.is_empty(),
        "{} round trips failed or broke their bound:\n{}",
        faults.len(),
        excerpt(faults)
    );
    Ok(())
}

fn excerpt(lines: &[String]) -> String {
    let more = lines.len().checked_sub(MOST_LINES + 1).map(|more| format!("and {} more", more + 1));
    crate::support::text::join(
        lines.iter().take(MOST_LINES).chain(&more).map(|line| format!("  {line}")),
        "\n",
    )
}

impl Compare {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let Comparison { rows, headlines, regressions, speeds } = Comparison::between(
            &self.old,
            &self.new,
            (!self.ignore_speed).then(|| self.slowdown.get()),
        )?;
        let lines = headlines
            .into_iter()
            .chain(speeds)
            .chain(regressions.iter().map(|regression| format!("regression: {regression}")));
        let printed = lines
            .chain([format!("{rows} rows compared, {} regressions", regressions.len())])
            .try_for_each(|line| console.line(line));
        ensure!(
            regressions.is_empty(),
            "{} is worse than {}",
            self.new.display(),
            self.old.display()
        );
        printed
    }
}
