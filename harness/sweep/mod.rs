//! Running a config's datasets against its compressors and settings.
//!
//! A *unit* is one dataset, compressor and setting. A worker process runs it, and its result becomes
//! one file, named by a hash of all that it depends on. Crash isolation, time-outs, resuming and
//! shards all follow from that, and the report is a function of those files.

mod config;
mod cost;
mod dataset;
mod folder;
mod measures;
mod pictures;
mod plan;
mod qoi;
mod result;
mod run;
mod scheduler;
mod slurm;
mod turns;
mod unit;
mod watchdog;
mod worker;

pub(crate) use config::{Config, Selection};
pub(crate) use cost::Cost;
pub(crate) use folder::{Folder, Sitting};
pub(crate) use measures::TripMeasures;
pub(crate) use pictures::SearchFault;
pub(crate) use plan::{DatasetSummary, Plan, Planned, QoiSummary, Shard, label};
pub(crate) use result::{Evaluation, Protocol, RoundTrip, UnitResult};
pub(crate) use run::{Options, Progress, Sweep};
pub(crate) use slurm::Submission;
pub(crate) use worker::{Job, Task};
