//! What a unit stores. Result folders must stay readable, so fields may be added only with a default.

use serde::{Deserialize, Serialize};

use super::config::Settings;
use super::plan::QoiSummary;
use super::{DatasetSummary, Planned, TripMeasures};
use crate::codec::Status;
use crate::evaluate::{Exceedance, FieldPair, Score, Size, Timing};
use crate::propagate::Model;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct UnitResult {
    pub compressor_version: Option<String>,
    /// One for each of the dataset's fields.
    pub trips: Vec<RoundTrip>,
    pub evaluations: Vec<Evaluation>,
    pub field_pairs: Vec<FieldPair>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RoundTrip {
    pub status: Status,
    pub reason: Option<String>,
    pub abs_bound: Option<f64>,
    pub cpu_s: f64,
    /// `None` if no usable values came back.
    pub measured: Option<TripMeasures>,
}

/// Which regions are scored, and what the model sees. The first three go in `calibration.csv`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Protocol {
    /// Every full block, with its exact statistics.
    Blocks,
    /// Random boxes, with the stored metadata.
    Regions,
    /// Random boxes, with the stored metadata and the decompressed values.
    Values,
    NoAlpha,
    NoCovariance,
    Shuffled,
    /// Random boxes, with their exact statistics.
    OffGridExact,
    /// Random boxes of half the block's size, with the stored metadata.
    HalfBlock,
    /// Every full block, with its exact statistics and the covariances of the dataset's pairs.
    Paired,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Evaluation {
    pub qoi: usize,
    pub protocol: Protocol,
    pub model: Model,
    pub size: Size,
    pub score: Score,
    pub timing: Option<Timing>,
    pub exceedance: Option<Exceedance>,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        [
            "blocks",
            "regions",
            "values",
            "no alpha",
            "no covariance",
            "shuffled",
            "off-grid exact",
            "half block",
            "paired",
        ][self as usize]
    }

    pub fn is_experiment(self) -> bool {
        !matches!(self, Protocol::Blocks | Protocol::Regions | Protocol::Values)
    }
}

impl RoundTrip {
    pub fn failed(status: Status, reason: String) -> RoundTrip {
        RoundTrip { status, reason: Some(reason), abs_bound: None, cpu_s: 0.0, measured: None }
    }
}

impl Evaluation {
    /// Every evaluation that a QoI is due, so that none is missing from a table when its unit fails.
    pub fn due(
        qoi: usize,
        summary: &QoiSummary,
        settings: &Settings,
        unscored_because: &str,
    ) -> Vec<Evaluation> {
        let sizes = match summary.region {
            Some(region) => vec![Size::Own(region)],
            None if summary.is_block_only => vec![Size::Block],
            None => Size::ALL.into(),
        };
        let is_on_blocks = summary.region.is_none();
        let mut due =
            Vec::from_iter(is_on_blocks.then_some((Protocol::Blocks, Model::Paper, Size::Block)));
        for size in sizes {
            due.extend(
                [Model::Paper, Model::Refined].map(|model| (Protocol::Regions, model, size)),
            );
            due.extend((settings.with_values || !summary.is_smooth).then_some((
                Protocol::Values,
                Model::Refined,
                size,
            )));
        }
        if settings.measures.experiments && summary.is_smooth && is_on_blocks {
            let on_blocks = [Protocol::NoAlpha, Protocol::NoCovariance, Protocol::Shuffled];
            due.extend(on_blocks.map(|protocol| (protocol, Model::Paper, Size::Block)));
            due.extend((!summary.pairs.is_empty()).then_some((
                Protocol::Paired,
                Model::Paper,
                Size::Block,
            )));
            if !summary.is_block_only && summary.fields.len() == 1 {
                due.extend([
                    (Protocol::OffGridExact, Model::Paper, Size::Block),
                    (Protocol::HalfBlock, Model::Refined, Size::Block),
                    (Protocol::HalfBlock, Model::Paper, Size::Block),
                ]);
            }
        }
        let blank = |(protocol, model, size)| Evaluation {
            qoi,
            protocol,
            model,
            size,
            score: Score::unscored(unscored_because),
            timing: None,
            exceedance: None,
        };
        due.into_iter().map(blank).collect()
    }
}

impl UnitResult {
    /// The rows of a unit whose worker did not finish.
    pub fn failed(
        dataset: &DatasetSummary,
        settings: &Settings,
        status: Status,
        reason: &str,
    ) -> UnitResult {
        let evaluations = dataset
            .qois
            .iter()
            .enumerate()
            .flat_map(|(qoi, summary)| Evaluation::due(qoi, summary, settings, reason));
        let trips = dataset.fields.iter().map(|_| RoundTrip::failed(status, reason.to_owned()));
        UnitResult {
            trips: trips.collect(),
            evaluations: evaluations.collect(),
            ..UnitResult::default()
        }
    }

    /// Failures and time-outs may be the machine's fault, so a resumed sweep tries them again.
    pub fn is_final(&self) -> bool {
        self.trips.iter().all(|trip| !matches!(trip.status, Status::Failed | Status::Timeout))
    }

    /// One line for each round trip that failed or broke its bound.
    pub fn faults(&self, dataset: &DatasetSummary, unit: &Planned) -> Vec<String> {
        let faulty =
            self.trips.iter().zip(&dataset.fields).filter(|(trip, _)| !trip.status.is_acceptable());
        let line = |(trip, field): (&RoundTrip, &String)| {
            let reason = trip.reason.as_deref().unwrap_or("");
            format!(
                "{} on {}/{field} at {}: {}: {reason}",
                unit.compressor,
                dataset.label(),
                unit.setting(),
                trip.status
            )
        };
        faulty.map(line).collect()
    }

    pub fn fits(&self, dataset: &DatasetSummary) -> bool {
        self.trips.len() == dataset.fields.len()
            && self.evaluations.iter().all(|evaluation| evaluation.qoi < dataset.qois.len())
    }
}
