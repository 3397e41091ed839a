//! A result folder in memory, as flat lists of rows.

use super::relate::grouped;
use crate::error::{ensure, invalid};
use crate::evaluate::{Picture, Score, Size};
use crate::propagate::Model;
use crate::support::text;
use crate::sweep::{
    DatasetSummary, Evaluation, Folder, Plan, Planned, Protocol, QoiSummary, RoundTrip,
    SearchFault, Sitting, TripMeasures, UnitResult,
};
use crate::{Error, Result};

pub(crate) struct Results {
    pub plan: Plan,
    pub sittings: Vec<Sitting>,
    /// One for each of the plan's units; `None` if it has not been run.
    units: Vec<Option<UnitResult>>,
    /// The files of those that could not be read.
    damage: Vec<String>,
    /// The place of the compressor that BD-rates are against, if the user chose one.
    pub(super) named_reference: Option<usize>,
}

/// A finished unit.
#[derive(Clone, Copy)]
pub(super) struct Unit<'a> {
    pub dataset: &'a DatasetSummary,
    pub planned: &'a Planned,
    pub result: &'a UnitResult,
}

#[derive(Clone, Copy)]
pub(super) struct TripRow<'a> {
    pub unit: Unit<'a>,
    pub field: usize,
    pub trip: &'a RoundTrip,
}

#[derive(Clone, Copy)]
pub(super) struct ScoreRow<'a> {
    pub unit: Unit<'a>,
    pub qoi: &'a QoiSummary,
    pub evaluation: &'a Evaluation,
    pub score: &'a Score,
}

#[derive(Clone, Copy)]
pub(super) struct PictureRow<'a> {
    pub trip: TripRow<'a>,
    pub picture: &'a Picture,
    /// What cut short this compressor's search for the ratio on this field.
    pub fault: Option<&'a SearchFault>,
}

impl Results {
    pub(super) fn load(folder: &Folder, reference: Option<&str>) -> Result<Results> {
        let plan = folder.plan()?;
        let names = || plan.compressors.iter().map(String::as_str);
        ensure!(names().count() > 0, "plan.json names no compressor; run the sweep again");
        let place = |wanted: &str| {
            let found = names().position(|name| name.eq_ignore_ascii_case(wanted));
            found.ok_or_else(|| invalid!("{}", text::unknown("compressor", wanted, names())))
        };
        let named_reference = reference.or(plan.reference.as_deref()).map(place).transpose()?;
        let mut damage = Vec::new();
        let load = |unit| match folder.result(&plan, unit) {
            Err(error) if matches!(error.root(), Error::Damaged(_)) => {
                damage.push(format!("units/{}.json", unit.key));
                Ok(None)
            }
            result => result,
        };
        let units = plan.units.iter().map(load).collect::<Result<_>>()?;
        Ok(Results { sittings: folder.sittings(&plan), plan, units, damage, named_reference })
    }

    /// The place of a unit's compressor, which is its style in every chart.
    pub(super) fn place_of(&self, unit: Unit) -> usize {
        self.plan.compressors.iter().position(|name| *name == unit.planned.compressor).unwrap_or(0)
    }

    /// Of all the datasets together.
    pub(super) fn provenance(&self) -> &'static str {
        match self.plan.datasets.iter().filter(|dataset| dataset.is_synthetic).count() {
            0 => "real",
            synthetic if synthetic == self.plan.datasets.len() => "synthetic",
            _ => "real and synthetic",
        }
    }

    /// For each field, each compressor's picture that is nearest to the target ratio.
    pub(super) fn pictures(&self) -> Vec<Vec<PictureRow<'_>>> {
        let rows = self.trips().filter_map(|trip| {
            let measured = trip.trip.measured.as_ref()?;
            let (picture, fault) = (measured.picture.as_ref()?, measured.search_fault.as_ref());
            let is_its_work = !measured.is_bypassed() || picture.abs_bound.is_some();
            is_its_work.then_some(PictureRow { trip, picture, fault })
        });
        let field = |row: &PictureRow| (row.trip.unit.planned.dataset, row.trip.field);
        let nearest = grouped(rows, |row| (field(row), self.place_of(row.trip.unit)))
            .into_iter()
            .filter_map(|(_, rows)| {
                let nearest =
                    rows.iter().min_by(|a, b| a.picture.miss().total_cmp(&b.picture.miss()));
                Some(PictureRow { fault: rows.iter().find_map(|row| row.fault), ..*nearest? })
            });
        grouped(nearest, field).into_iter().map(|(_, rows)| rows).collect()
    }

    pub(super) fn units(&self) -> impl Iterator<Item = Unit<'_>> {
        self.plan.units.iter().zip(&self.units).filter_map(|(planned, result)| {
            Some(Unit {
                dataset: &self.plan.datasets[planned.dataset],
                planned,
                result: result.as_ref()?,
            })
        })
    }

    pub(super) fn trips(&self) -> impl Iterator<Item = TripRow<'_>> {
        self.units().flat_map(|unit| {
            unit.result.trips.iter().enumerate().map(move |(field, trip)| TripRow {
                unit,
                field,
                trip,
            })
        })
    }

    pub(super) fn scores(&self) -> impl Iterator<Item = ScoreRow<'_>> {
        self.units().flat_map(Unit::scores)
    }

    pub(super) fn scores_of(
        &self,
        protocol: Protocol,
        model: Model,
    ) -> impl Iterator<Item = ScoreRow<'_>> {
        self.scores()
            .filter(move |row| (row.evaluation.protocol, row.evaluation.model) == (protocol, model))
    }

    pub(super) fn codec_cpu_s(&self) -> f64 {
        self.trips().map(|row| row.trip.cpu_s).sum()
    }

    pub(super) fn versions(&self) -> Vec<(&str, &str)> {
        let of = |name: &str| {
            self.units()
                .filter(|unit| unit.planned.compressor == name)
                .find_map(|unit| unit.result.compressor_version.as_deref())
        };
        let compressors =
            self.plan.compressors.iter().map(|name| (name.as_str(), of(name).unwrap_or("unknown")));
        [("topiq", self.plan.topiq.as_str())].into_iter().chain(compressors).collect()
    }

    pub(super) fn missing_shards(&self) -> Vec<usize> {
        let missing =
            self.plan.units.iter().zip(&self.units).filter(|(_, result)| result.is_none());
        Vec::from_iter(
            missing.map(|(unit, _)| unit.shard).collect::<std::collections::BTreeSet<_>>(),
        )
    }

    /// What has not been run, in words.
    pub fn gap(&self) -> Option<String> {
        let missing = self.units.iter().filter(|result| result.is_none()).count();
        let shards = text::join(
            self.missing_shards().iter().map(|shard| format!("{shard}/{}", self.plan.shards)),
            ", ",
        );
        let remedy = if self.plan.shards > 1 {
            format!("missing shards: {shards}")
        } else {
            "run the sweep again to finish them".into()
        };
        let damage = if self.damage.is_empty() {
            String::new()
        } else {
            format!(" (damaged: {})", self.damage.join(", "))
        };
        (missing > 0).then(|| {
            format!("{missing} of {} units have no result{damage}; {remedy}", self.units.len())
        })
    }

    /// One line for each round trip that failed or broke its bound.
    pub fn faults(&self) -> Vec<String> {
        self.units().flat_map(|unit| unit.result.faults(unit.dataset, unit.planned)).collect()
    }
}

impl<'a> Unit<'a> {
    pub fn scores(self) -> impl Iterator<Item = ScoreRow<'a>> {
        self.result.evaluations.iter().map(move |evaluation| ScoreRow {
            unit: self,
            qoi: &self.dataset.qois[evaluation.qoi],
            evaluation,
            score: &evaluation.score,
        })
    }

    /// Whether all these fields were stored without the compressor.
    pub fn is_bypassed(self, fields: &[usize]) -> bool {
        let mut measures = fields.iter().map(|&field| self.result.trips[field].measured.as_ref());
        measures.all(|measured| measured.is_some_and(TripMeasures::is_bypassed))
    }

    /// The ratio of these fields together; `None` unless all came back.
    pub fn ratio(self, fields: &[usize]) -> Option<f64> {
        self.raw_bytes_over(fields, |measured| measured.cost.bytes as f64)
    }

    pub fn bit_rate(self, fields: &[usize]) -> Option<f64> {
        let bytes = self.total(fields, |measured| measured.cost.bytes as f64)?;
        Some(8.0 * bytes / (fields.len() * self.dataset.shape.cells()) as f64)
    }

    /// To compress and to decompress, in MB/s.
    pub fn speeds(self, fields: &[usize]) -> Option<[f64; 2]> {
        Some([
            self.raw_bytes_over(fields, |measured| 1e6 * measured.cost.compress_s.max(1e-9))?,
            self.raw_bytes_over(fields, |measured| 1e6 * measured.cost.decompress_s.max(1e-9))?,
        ])
    }

    fn raw_bytes_over(self, fields: &[usize], of: fn(&TripMeasures) -> f64) -> Option<f64> {
        let raw: usize = fields.iter().map(|&field| self.dataset.field_bytes[field]).sum();
        Some(raw as f64 / self.total(fields, of)?)
    }

    fn total(self, fields: &[usize], of: fn(&TripMeasures) -> f64) -> Option<f64> {
        fields.iter().map(|&field| self.result.trips[field].measured.as_ref().map(of)).sum()
    }
}

impl<'a> TripRow<'a> {
    pub fn name(&self) -> &'a str {
        &self.unit.dataset.fields[self.field]
    }

    /// Whether the compressor was given a bound to keep, and not a setting of its own.
    pub fn is_bounded(&self) -> bool {
        self.unit.planned.told.limit.is_some()
    }

    pub fn raw_bytes(&self) -> f64 {
        self.unit.dataset.field_bytes[self.field] as f64
    }

    /// The measures, if they are of the compressor's work.
    pub fn called(&self) -> Option<&'a TripMeasures> {
        self.trip.measured.as_ref().filter(|measured| !measured.is_bypassed())
    }

    pub fn is_bypassed(&self) -> bool {
        self.unit.is_bypassed(&[self.field])
    }

    /// The measures, if there is any error for alpha to describe.
    pub fn lossy(&self) -> Option<&'a TripMeasures> {
        self.trip.measured.as_ref().filter(|measured| measured.distortion.max_error > 0.0)
    }

    pub fn measure(&self, of: impl Fn(&TripMeasures) -> f64) -> Option<f64> {
        self.trip.measured.as_ref().map(of)
    }
}

impl PictureRow<'_> {
    /// What the compressor was told, to make it.
    pub fn setting(&self) -> String {
        let own = || self.trip.unit.planned.setting();
        self.picture.abs_bound.map_or_else(own, |bound| format!("abs={bound:e}"))
    }
}

impl<'a> ScoreRow<'a> {
    /// One region has no spread of z, so its evaluation can neither pass nor fail.
    pub fn is_too_small(&self) -> bool {
        self.score.n == 1
    }

    pub fn is_uncalibrated(&self) -> bool {
        !self.is_too_small() && !self.score.is_calibrated()
    }

    /// The same QoI of the same unit, scored another way.
    pub fn sibling(&self, protocol: Protocol, model: Model, size: Size) -> Option<&'a Score> {
        let wanted = (self.evaluation.qoi, protocol, model, size);
        let found = self
            .unit
            .result
            .evaluations
            .iter()
            .find(|other| (other.qoi, other.protocol, other.model, other.size) == wanted);
        found.map(|evaluation| &evaluation.score)
    }
}
