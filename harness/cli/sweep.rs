//! `topiq sweep`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use clap::Args;

use super::console::{Console, Meter, note, warn};
use super::flags;
use crate::Result;
use crate::codec::{Positive, Registry};
use crate::error::Within;
use crate::support::{files, machine, text};
use crate::sweep::{self, Config, Folder, Options, Progress, Selection, Shard, Submission};

/// Run datasets against compressors and their settings, score both models, and write a report
#[derive(Args)]
#[command(
    after_help = "Examples:\n  topiq sweep\n  topiq sweep configs/paper.toml --data-dir sdrbench --dataset nyx --bound 1e-3\n  topiq sweep my.toml --slurm --shards 16 -- --partition=short --mem=8G\n\nRunning a sweep again resumes it. It exits non-zero if a round trip failed or broke its bound."
)]
pub(super) struct Sweep {
    /// A config file, or the built-in `paper`, `questions` or `full-size` [default: 552 evaluations on small fields]
    config: Option<PathBuf>,
    /// The folder for results [default: topiq-out/CONFIG]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// What the config's data paths are relative to [default: the config's folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Run only these datasets
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    dataset: Vec<String>,
    /// Run these compressors in place of the config's
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    compressor: Vec<String>,
    /// Run these relative bounds in place of all the config's bounds
    #[arg(long, value_name = "1e-3,...", value_delimiter = ',', allow_hyphen_values = true)]
    bound: Vec<Positive>,
    /// Time each round trip this many times after a warm-up, and report the median [default: the config's, or 1]
    #[arg(long, value_name = "N")]
    repeats: Option<NonZeroUsize>,
    /// Hold the other units still while a compressor is timed
    #[arg(long)]
    time_alone: bool,
    /// How many units run at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run fewer units at once if they would need more than this, such as 12GiB [default: 80% of the machine's, or of the job's]
    #[arg(long, value_name = "SIZE", value_parser = flags::size)]
    memory: Option<u64>,
    /// Leave out SSIM, autocorrelation and the paper's experiments
    #[arg(long)]
    skip_costly: bool,
    /// List the evaluations and any missing files, and run nothing
    #[arg(long)]
    dry_run: bool,
    /// Run only the I-th of N equal shares of the work; `topiq report` joins them
    #[arg(long, value_name = "I/N", conflicts_with = "slurm")]
    shard: Option<Shard>,
    /// Submit the shards as a Slurm job array, with a job for the report after it
    #[arg(long)]
    slurm: bool,
    /// The size of the job array [default: one for each unit, up to 32]
    #[arg(long, value_name = "N", requires = "slurm")]
    shards: Option<NonZeroUsize>,
    /// The most shards that run at once [default: as many as Slurm allows]
    #[arg(long, value_name = "N", requires = "slurm")]
    throttle: Option<NonZeroUsize>,
    /// Options for sbatch
    #[arg(last = true, value_name = "SBATCH_OPTIONS", requires = "slurm")]
    sbatch: Vec<OsString>,
}

impl Sweep {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let config = Config::load(self.config.as_deref())?;
        let registry = registry.defining(&config.definitions).within(&config.name)?;
        let selection = Selection {
            data_dir: self.data_dir.clone(),
            datasets: self.dataset.clone(),
            compressors: self.compressor.clone(),
            rel_bounds: self.bound.clone(),
            skips_costly: self.skip_costly,
            repeats: self.repeats.map(usize::from),
            time_alone: self.time_alone,
        };
        let config = config.select(&selection, &registry)?;
        if self.dry_run {
            return dry_run(config, &registry, console);
        }
        let stem = Path::new(&config.name).file_stem().unwrap_or_default();
        let folder = Folder(self.out.clone().unwrap_or_else(|| Path::new("topiq-out").join(stem)));
        let units = config.datasets.len() * config.run_count();
        let shard = self.shard.unwrap_or(Shard::WHOLE);
        let shards =
            if self.slurm { self.shards.map_or(32, usize::from).min(units) } else { shard.count };
        let sweep = sweep::Sweep::plan(config, &registry, shards, &warn)?;
        sweep.protect_inputs(&folder, self.config.as_deref())?;
        if self.slurm {
            return self.submit(&sweep, &folder, console);
        }
        let options = Options {
            shard,
            jobs: self.jobs.map_or_else(machine::cores, usize::from),
            memory: self.memory.unwrap_or_else(|| {
                machine::allowed_memory().map_or(u64::MAX, |bytes| bytes as u64 / 5 * 4)
            }),
        };
        for dataset in
            sweep.plan.datasets.iter().filter(|dataset| dataset.memory() > options.memory)
        {
            warn(&format!(
                "a unit of `{}` needs about {} MiB, which is over --memory, so it runs alone",
                dataset.name,
                dataset.memory() >> 20
            ));
        }
        let progress = Units { meter: Meter::new(), counts: Mutex::default() };
        sweep.run(&folder, &options, &progress, |faults| {
            progress.meter.clear();
            if shard == Shard::WHOLE {
                return super::report::write(&folder, console, true);
            }
            console.line(format_args!(
                "Shard {shard} is done. When all are, run `topiq report {}`.",
                folder.0.display()
            ))?;
            super::report::refuse_faults(&faults)
        })
    }

    fn submit(self, sweep: &sweep::Sweep, folder: &Folder, console: &mut Console) -> Result<()> {
        let out = files::absolute(&folder.0)?;
        let mut arguments: Vec<OsString> = vec!["sweep".into()];
        let mut flag = |name: &str, value: Option<OsString>| {
            arguments.extend(value.map(|value| [OsString::from(name), value].join("=".as_ref())))
        };
        let list = |items: String| (!items.is_empty()).then(|| items.into());
        flag("--out", Some(out.clone().into()));
        flag("--data-dir", self.data_dir.map(OsString::from));
        flag("--dataset", list(self.dataset.join(",")));
        flag("--compressor", list(self.compressor.join(",")));
        flag("--bound", list(text::join(&self.bound, ",")));
        flag("--memory", self.memory.map(|bytes| format!("{bytes}B").into()));
        flag("--repeats", self.repeats.map(|count| count.to_string().into()));
        arguments.extend(self.time_alone.then(|| "--time-alone".into()));
        arguments.extend(self.skip_costly.then(|| "--skip-costly".into()));
        arguments.extend(self.config.map(OsString::from));
        folder.save_plan(&sweep.plan)?;
        let submission = Submission {
            out,
            arguments,
            shards: sweep.plan.shards,
            jobs: self.jobs.map(usize::from),
            throttle: self.throttle.map(usize::from),
            sbatch_options: self.sbatch,
        };
        let [array, report] = submission.submit()?;
        console.line(format_args!(
            "Submitted {} shards as job {array}, and the report as job {report}. Logs: {}",
            submission.shards,
            folder.0.join("slurm").display()
        ))
    }
}

fn dry_run(config: Config, registry: &Registry, console: &mut Console) -> Result<()> {
    let (mut evaluations, mut trips) = (0, 0);
    for dataset in &config.datasets {
        let label = sweep::label(&dataset.name, dataset.is_synthetic());
        for (compressor, setting) in config
            .runs
            .iter()
            .flat_map(|(compressor, settings)| settings.iter().map(move |each| (compressor, each)))
        {
            let bound = setting.to_string();
            let bound = bound.strip_prefix("rel=").unwrap_or(&bound);
            (evaluations, trips) = (evaluations + dataset.qois.len(), trips + dataset.fields.len());
            dataset.qois.keys().try_for_each(|qoi| {
                console.line(format_args!("{label}\t{compressor}\t{bound}\t{qoi}"))
            })?;
        }
    }
    console.line(format_args!(
        "{evaluations} evaluations from {trips} round trips, each also scored on random regions"
    ))?;
    match config.missing_files() {
        missing if missing.is_empty() => sweep::Sweep::plan(config, registry, 1, &warn).map(drop),
        missing => console.line(sweep::Sweep::explain_missing(&missing)),
    }
}

struct Units {
    meter: Meter,
    /// Units, then cost, each as done and total.
    counts: Mutex<[[u64; 2]; 2]>,
}

impl Units {
    fn update(&self, change: impl FnOnce(&mut [[u64; 2]; 2])) {
        let mut counts = self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut counts);
        let [[done, units], [spent, cost]] = *counts;
        self.meter.show(spent, cost, format_args!("{done} of {units} units"));
    }
}

impl Progress for Units {
    fn begin(&self, units: usize, reused: usize, cost: u64) {
        note(format_args!("{units} units to run, {reused} already done"));
        self.update(|counts| *counts = [[0, units as u64], [0, cost]]);
    }

    fn warn(&self, text: &str) {
        self.meter.warn(text);
    }

    fn finish_unit(&self, cost: u64) {
        self.update(|[units, costs]| (units[0], costs[0]) = (units[0] + 1, costs[0] + cost));
    }
}
