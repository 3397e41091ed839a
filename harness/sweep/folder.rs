//! A result folder: the plan, one file for each finished unit, and a record of each shard's last run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Plan, Planned, Shard, UnitResult};
use crate::error::{Within, ensure, invalid};
use crate::support::{files, machine};
use crate::{Error, Result};

const FORMAT: u32 = 1;

pub(crate) struct Folder(pub PathBuf);

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    contents: T,
}

/// One run of one shard.
#[derive(Serialize, Deserialize)]
pub(crate) struct Sitting {
    pub wall_s: f64,
    /// Of the units that it ran.
    #[serde(default)]
    pub codec_cpu_s: Option<f64>,
    pub jobs: usize,
    pub units_run: usize,
    pub units_reused: usize,
    pub machine: Machine,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub memory_gib: Option<f64>,
    pub system: String,
}

/// A shard's claim on the folder, with room for its temporary files. Both end when it is dropped.
pub(super) struct Scratch {
    pub path: PathBuf,
    _lock: File,
}

impl Folder {
    pub fn plan(&self) -> Result<Plan> {
        let path = self.0.join("plan.json");
        ensure!(path.exists(), "{} is not a sweep's folder: it has no plan.json", self.0.display());
        let plan: Plan = load(&path)?;
        ensure!(plan.is_consistent(), "{} is damaged; run the sweep again", path.display());
        Ok(plan)
    }

    pub fn save_plan(&self, plan: &Plan) -> Result<()> {
        save(&self.0.join("plan.json"), plan)
    }

    /// `None` if the unit has not been run.
    pub fn result(&self, plan: &Plan, unit: &Planned) -> Result<Option<UnitResult>> {
        let path = self.result_path(unit);
        let result: Option<UnitResult> = path.exists().then(|| load(&path)).transpose()?;
        match result {
            Some(result) if !result.fits(&plan.datasets[unit.dataset]) => {
                Err(Error::Damaged("it does not match the plan".into())).within(path.display())
            }
            result => Ok(result),
        }
    }

    pub fn save_result(&self, unit: &Planned, result: &UnitResult) -> Result<()> {
        save(&self.result_path(unit), result)
    }

    pub fn sittings(&self, plan: &Plan) -> Vec<Sitting> {
        (1..=plan.shards.min(Shard::MAX_COUNT))
            .filter_map(|number| {
                load(&self.sitting_path(Shard { number, count: plan.shards })).ok()
            })
            .collect()
    }

    pub fn save_sitting(&self, shard: Shard, sitting: &Sitting) -> Result<()> {
        save(&self.sitting_path(shard), sitting)
    }

    /// Takes the shard's lock, and clears what a killed run of it left behind.
    pub(super) fn claim(&self, shard: Shard) -> Result<Scratch> {
        let path =
            files::absolute(&self.0.join(format!(".scratch-{}-of-{}", shard.number, shard.count)))?;
        files::create_dir(&path)?;
        let lock = File::create(path.join("lock")).map_err(Error::io("write in", &path))?;
        ensure!(
            files::claim(&lock),
            "another sweep is running in {}; wait for it, or choose another --out",
            self.0.display()
        );
        let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
        for leftover in entries(&path).filter(|entry| entry.file_name() != "lock") {
            fs::remove_dir_all(leftover.path()).or_else(|_| fs::remove_file(leftover.path())).ok();
        }
        if shard == Shard::WHOLE {
            let written = ["", "units", "tables", "figures"]
                .into_iter()
                .flat_map(|folder| entries(&self.0.join(folder)));
            for partial in written.filter(|entry| {
                entry.file_name().to_string_lossy().starts_with(files::Staged::PREFIX)
            }) {
                fs::remove_file(partial.path()).ok();
            }
        }
        Ok(Scratch { path, _lock: lock })
    }

    fn result_path(&self, unit: &Planned) -> PathBuf {
        self.0.join(format!("units/{}.json", unit.key))
    }

    fn sitting_path(&self, shard: Shard) -> PathBuf {
        self.0.join(format!("shards/{}-of-{}.json", shard.number, shard.count))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.path).ok();
    }
}

impl Machine {
    pub fn this() -> Machine {
        Machine {
            cpu: machine::proc_entry("/proc/cpuinfo", "model name")
                .unwrap_or_else(|| "unknown".into()),
            cores: machine::cores(),
            memory_gib: machine::memory()
                .map(|bytes| (bytes as f64 / f64::from(1 << 30) * 10.0).round() / 10.0),
            system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        }
    }
}

fn save(path: &Path, contents: &impl Serialize) -> Result<()> {
    files::create_dir(files::folder_of(path))?;
    files::write(path, serde_json::json!(Versioned { format: FORMAT, contents }).to_string())
}

fn load<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = files::read(path)?;
    let damaged = |cause: serde_json::Error| Error::Damaged(cause.to_string()).because(cause);
    let parsed = serde_json::from_slice(&bytes).map_err(damaged).and_then(
        |Versioned::<serde_json::Value> { format, contents }| match format {
            FORMAT => serde_json::from_value(contents).map_err(damaged),
            _ => Err(invalid!(
                "it has format version {format}, and this topiq reads up to {FORMAT}; upgrade topiq"
            )),
        },
    );
    parsed.within(path.display())
}
