//! Running the units that a folder still lacks.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::folder::Machine;
use super::unit::Unit;
use super::{Config, Folder, Job, Plan, Planned, Shard, Sitting, Task, UnitResult, scheduler};
use crate::Result;
use crate::codec::Registry;
use crate::error::{Within, ensure};
use crate::fetch::Catalogue;
use crate::support::{files, interrupt, text};

pub(crate) struct Options {
    pub shard: Shard,
    pub jobs: usize,
    pub memory: u64,
}

/// A checked config with its plan.
pub(crate) struct Sweep {
    config: Config,
    pub plan: Plan,
    started: Instant,
}

/// Told of the work as it goes.
pub(crate) trait Progress: Sync {
    /// `cost` is the total of the units that will run.
    fn begin(&self, units: usize, reused: usize, cost: u64);
    fn finish_unit(&self, cost: u64);
    fn warn(&self, text: &str);
}

impl Sweep {
    pub fn plan(
        config: Config,
        registry: &Registry,
        shards: usize,
        warn: &dyn Fn(&str),
    ) -> Result<Sweep> {
        let started = Instant::now();
        let missing = config.missing_files();
        ensure!(missing.is_empty(), "{}", Sweep::explain_missing(&missing));
        Ok(Sweep { plan: Plan::new(&config, registry, shards, warn)?, config, started })
    }

    pub fn explain_missing(missing: &[PathBuf]) -> String {
        let advice = if Catalogue::built_in()
            .is_ok_and(|catalogue| missing.iter().any(|path| catalogue.has(path)))
        {
            "These are SDRBench's. Download them with `topiq fetch --data-dir DIR`, and give the sweep the same --data-dir."
        } else {
            "Paths are relative to the config, or to --data-dir if that is given."
        };
        let count = if missing.len() == 1 {
            "1 file is".to_owned()
        } else {
            format!("{} files are", missing.len())
        };
        format!(
            "{count} missing:\n  {}\n{advice}",
            text::join(missing.iter().map(|path| path.display()), "\n  ")
        )
    }

    /// Refuses a folder in which a table, a figure or a record could land on an input.
    pub fn protect_inputs(&self, folder: &Folder, config: Option<&Path>) -> Result<()> {
        let inputs = self
            .config
            .datasets
            .iter()
            .flat_map(|dataset| dataset.files())
            .chain(config.map(Path::to_owned));
        let is_ours = |input: &PathBuf| {
            input.extension().is_some_and(|extension| {
                ["csv", "json", "html", "md", "tex", "svg", "png"]
                    .iter()
                    .any(|ours| extension == *ours)
            })
        };
        for input in inputs.filter(is_ours) {
            for inside in ["", "tables", "figures"] {
                files::protect_inputs(
                    &folder.0.join(inside).join(input.file_name().unwrap_or_default()),
                    [input.as_path()],
                )?;
            }
        }
        Ok(())
    }

    /// Runs the shard's unfinished units, and then `conclude` on its faults while it still holds the folder.
    pub fn run<T>(
        &self,
        folder: &Folder,
        options: &Options,
        progress: &dyn Progress,
        conclude: impl FnOnce(Vec<String>) -> Result<T>,
    ) -> Result<T> {
        interrupt::defer();
        let (plan, scratch) = (&self.plan, folder.claim(options.shard)?);
        if plan.shards > 1 && folder.plan().is_ok_and(|earlier| !earlier.has_same_work(plan)) {
            progress.warn(&format!("{} held a sweep with other arguments, data or binary, and now holds this one. Run every shard as this one was run", folder.0.display()));
        }
        folder.save_plan(plan)?;
        let is_done = |unit: &&Planned| {
            folder
                .result(plan, unit)
                .is_ok_and(|result| result.is_some_and(|result| result.is_final()))
        };
        let (reused, mut pending): (Vec<&Planned>, Vec<&Planned>) =
            plan.units.iter().filter(|unit| unit.shard == options.shard.number).partition(is_done);
        let cost = |unit: &Planned| plan.datasets[unit.dataset].cost();
        pending.sort_by_key(|unit| {
            let bound = unit.told.limit.map(|limit| limit.value().get().to_bits());
            std::cmp::Reverse((cost(unit), bound))
        });
        progress.begin(pending.len(), reused.len(), pending.iter().map(|unit| cost(unit)).sum());

        let needed = (0..plan.datasets.len())
            .filter(|&dataset| pending.iter().any(|unit| unit.dataset == dataset));
        self.generate(needed, &scratch.path, options)?;
        let tasks =
            pending.iter().map(|&unit| (unit, plan.datasets[unit.dataset].memory())).collect();
        scheduler::run_all(tasks, options.jobs, options.memory, |unit| {
            folder.save_result(unit, &self.run_unit(unit, &scratch.path)?)?;
            progress.finish_unit(cost(unit));
            Ok(())
        })?;
        let wall_s = self.started.elapsed().as_secs_f64();
        let results = |units: &[&Planned]| {
            units.iter().map(|unit| folder.result(plan, unit)).collect::<Result<Vec<_>>>()
        };
        let (earlier, new) = (results(&reused)?, results(&pending)?);
        if let Some(warning) = unsteady(plan, pending.iter().copied().zip(&new)) {
            progress.warn(&warning);
        }
        let sitting = Sitting {
            wall_s,
            codec_cpu_s: Some(
                new.iter().flatten().flat_map(|result| &result.trips).map(|trip| trip.cpu_s).sum(),
            ),
            jobs: options.jobs,
            units_run: pending.len(),
            units_reused: reused.len(),
            machine: Machine::this(),
        };
        // A run with nothing to do leaves the record of the one that did the work.
        if !pending.is_empty() || folder.sittings(plan).len() < plan.shards {
            folder.save_sitting(options.shard, &sitting)?;
        }
        let units = reused.into_iter().chain(pending).zip(earlier.into_iter().chain(new));
        let faults = units
            .filter_map(|(unit, result)| Some(result?.faults(&plan.datasets[unit.dataset], unit)));
        conclude(faults.flatten().collect())
    }

    /// Where each of a dataset's synthetic fields is kept while the sweep runs.
    fn generated(&self, number: usize, scratch: &Path) -> Vec<Option<PathBuf>> {
        let dataset = &self.config.datasets[number];
        let fields = dataset.fields.iter().enumerate();
        fields
            .map(|(field, (_, spec))| {
                spec.synthetic_shape(dataset).map(|_| scratch.join(format!("{number}-{field}.npy")))
            })
            .collect()
    }

    /// Writes each synthetic field once, for all of its units to read.
    fn generate(
        &self,
        datasets: impl Iterator<Item = usize>,
        scratch: &Path,
        options: &Options,
    ) -> Result<()> {
        let mut tasks = Vec::new();
        for number in datasets {
            let dataset = &self.config.datasets[number];
            let fields = dataset
                .fields
                .iter()
                .zip(self.generated(number, scratch))
                .zip(&self.plan.datasets[number].field_bytes);
            tasks.extend(fields.filter_map(|((field, path), &bytes)| {
                Some(((dataset, field, path?), 3 * bytes as u64))
            }));
        }
        tasks.sort_by_key(|(_, memory)| std::cmp::Reverse(*memory));
        scheduler::run_all(tasks, options.jobs, options.memory, |(dataset, (name, spec), path)| {
            interrupt::check()?;
            dataset
                .load(name, spec)
                .within(format_args!("dataset `{}`", dataset.name))?
                .field
                .save(&path)
        })
    }

    fn run_unit(&self, planned: &Planned, scratch: &Path) -> Result<UnitResult> {
        let (dataset, summary) =
            (&self.config.datasets[planned.dataset], &self.plan.datasets[planned.dataset]);
        let unit = Unit {
            dataset: dataset.clone(),
            data_dir: dataset.folder.clone(),
            generated: self.generated(planned.dataset, scratch),
            memo: scratch.join(format!("memo-{}", planned.dataset)),
            qois: summary.qois.clone(),
            block: summary.block,
            limit: planned.told.limit,
            turns: scratch.join("turns"),
            is_showcase: planned.is_showcase,
            settings: self.plan.settings,
        };
        let job = Job {
            compressor: planned.compressor.clone(),
            own: planned.told.own.clone(),
            definitions: self.config.definitions.clone(),
            task: Task::Unit(Box::new(unit)),
        };
        Ok(match job.dispatch::<UnitResult>(scratch)? {
            Ok((mut result, ended)) => {
                for trip in result.trips.iter_mut().filter(|trip| !trip.status.is_acceptable()) {
                    trip.reason = trip.reason.take().map(|reason| ended.after(reason));
                }
                result
            }
            Err(failure) => {
                UnitResult::failed(summary, &self.plan.settings, failure.status, &failure.reason)
            }
        })
    }
}

/// A warning that names the round trips whose timed rounds had outliers.
fn unsteady<'a>(
    plan: &Plan,
    units: impl Iterator<Item = (&'a Planned, &'a Option<UnitResult>)>,
) -> Option<String> {
    const MOST_NAMED: usize = 3;
    let mut names = Vec::new();
    for (unit, result) in units {
        let dataset = &plan.datasets[unit.dataset];
        for (trip, field) in result.iter().flat_map(|result| &result.trips).zip(&dataset.fields) {
            if trip.measured.as_ref().is_some_and(|measured| measured.cost.outliers > 0) {
                let (compressor, setting) = (&unit.compressor, unit.setting());
                names.push(format!("{compressor} on {}/{field} at {setting}", dataset.label()));
            }
        }
    }
    let advice = if plan.settings.rounds.is_alone { "" } else { " with --time-alone" };
    (!names.is_empty()).then(|| {
        format!(
            "the timings of {} round trips have outliers, as in {}. Their medians resist a few; if the spreads in compression.csv are wide too, time them{advice} on a quiet machine",
            names.len(),
            text::join(names.iter().take(MOST_NAMED), "; ")
        )
    })
}
