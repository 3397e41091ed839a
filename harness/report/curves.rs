//! Each compressor's curve of rate against quality, on every field and every QoI, and what two curves say of each other.

use super::front;
use super::pchip::Pchip;
use super::point::Point;
use super::relate::grouped;
use super::results::{Results, Unit};
use crate::codec::Setting;
use crate::evaluate::Size;
use crate::propagate::Model;
use crate::support::text;
use crate::sweep::{DatasetSummary, Protocol, QoiSummary};

const NOT_CALLED: &str = "it was not called, since the field is constant or stored exactly";

/// One field's PSNR or one QoI's error, with a curve for each of the plan's compressors.
pub(super) struct Contest<'a> {
    pub dataset: &'a DatasetSummary,
    pub fields: Vec<usize>,
    pub qoi: Option<&'a QoiSummary>,
    pub curves: Vec<Curve<'a>>,
}

pub(super) struct Curve<'a> {
    pub compressor: &'a str,
    /// From the worst quality to the best.
    pub points: Vec<Point>,
    /// The points that are left off it, since other settings are as good in fewer bits.
    pub dominated: Vec<Point>,
    /// Why the first of its units that gave no point gave none.
    loss: Option<&'a str>,
}

pub(super) struct BdRate {
    /// The mean, over the qualities that both curves reach, of the logarithm of the one's rate over the other's.
    pub log_factor: f64,
    /// The share of the qualities that either reaches which both do.
    pub overlap: f64,
    span: [f64; 2],
    log_rates: [Pchip; 2],
}

/// A unit's quality, or why it has none.
type Entry<'a> = (Unit<'a>, Result<f64, &'a str>);

pub(super) fn of_fields(results: &Results) -> Vec<Contest<'_>> {
    let fields = grouped(results.trips(), |row| (row.unit.planned.dataset, row.field));
    let contests = fields.into_iter().map(|((_, field), rows)| {
        let entries = rows.iter().map(|row| {
            let psnr = row.trip.measured.as_ref().and_then(|measured| measured.distortion.psnr());
            (row.unit, psnr.ok_or(row.trip.reason.as_deref().unwrap_or("the field is constant")))
        });
        Contest::new(results, vec![field], None, entries.collect())
    });
    contests.collect()
}

/// On each QoI's own regions, or else on block-sized ones.
pub(super) fn of_qois(results: &Results) -> Vec<Contest<'_>> {
    let rows = results
        .scores_of(Protocol::Regions, Model::Refined)
        .filter(|row| matches!(row.evaluation.size, Size::Block | Size::Own(_)));
    let qois = grouped(rows, |row| (row.unit.planned.dataset, row.evaluation.qoi));
    let contests = qois.into_iter().map(|(_, rows)| {
        let entries = rows.iter().map(|row| {
            let quality = row.score.rms_error.map(|error| -20.0 * error.log10());
            (row.unit, quality.ok_or(row.score.note.as_deref().unwrap_or("it has no finite value")))
        });
        Contest::new(results, rows[0].qoi.fields.clone(), Some(rows[0].qoi), entries.collect())
    });
    contests.collect()
}

/// The place, among the plan's compressors, of the one that BD-rates are against.
pub(super) fn reference(results: &Results) -> usize {
    results.named_reference.unwrap_or_else(|| most_complete(&of_fields(results)))
}

/// The first compressor that has a curve on the most of these.
pub(super) fn most_complete(contests: &[Contest]) -> usize {
    let places = 0..contests.first().map_or(0, |contest| contest.curves.len());
    let gaps = |&place: &usize| {
        contests.iter().filter(|contest| contest.curves[place].stretch().is_none()).count()
    };
    places.min_by_key(gaps).unwrap_or(0)
}

impl<'a> Contest<'a> {
    fn new(
        results: &'a Results,
        fields: Vec<usize>,
        qoi: Option<&'a QoiSummary>,
        mut entries: Vec<Entry<'a>>,
    ) -> Contest<'a> {
        for (_, quality) in entries.iter_mut().filter(|(unit, _)| unit.is_bypassed(&fields)) {
            *quality = Err(NOT_CALLED);
        }
        let curve = |compressor: &'a String| {
            let own = || entries.iter().filter(|(unit, _)| unit.planned.compressor == *compressor);
            let settings: Vec<&Setting> = own().map(|(unit, _)| &unit.planned.told).collect();
            let named = Setting::series(&settings).into_iter().zip(own());
            let found = named.filter_map(|(series, &(unit, quality))| {
                Some((series, Point::of(unit, &fields, quality.ok()?)?))
            });
            let series = grouped(found, |(series, _)| series.clone())
                .into_iter()
                .map(|(_, members)| members.into_iter().map(|(_, point)| point).collect());
            let (points, dominated) = front::part(series.collect());
            let loss = own().find_map(|(_, quality)| quality.err());
            Curve { compressor, points, dominated, loss }
        };
        let curves = results.plan.compressors.iter().map(curve).collect();
        Contest { dataset: entries[0].0.dataset, fields, qoi, curves }
    }

    pub fn field_names(&self) -> String {
        text::join(self.fields.iter().map(|&field| &self.dataset.fields[field]), "+")
    }

    /// The QoI's name, or else the field's.
    pub fn subject(&self) -> String {
        self.qoi.map_or_else(|| self.field_names(), |qoi| qoi.name.clone())
    }

    pub fn place(&self) -> String {
        format!("{} of {}", self.subject(), self.dataset.label())
    }

    /// A quality in the measure's own terms: a PSNR, or an RMS error.
    pub fn level(&self, quality: f64) -> f64 {
        if self.qoi.is_some() { 10f64.powf(-quality / 20.0) } else { quality }
    }

    pub fn describe(&self, quality: f64) -> String {
        match self.qoi {
            Some(_) => text::significant(self.level(quality), 3),
            None => format!("{quality:.1} dB"),
        }
    }

    /// What a curve spans, in words, or why it spans nothing.
    pub fn extent_of(&self, curve: &Curve) -> String {
        let measure = if self.qoi.is_some() { "RMS error" } else { "PSNR" };
        match curve.span().map(|span| (span, span.map(|end| self.describe(end)))) {
            Some(([low, high], [only, _])) if low == high => {
                format!("has only one {measure}, {only}")
            }
            Some((_, [worst, best])) => format!("runs from {worst} to {best} in {measure}"),
            None if !curve.points.is_empty() => "makes no error".to_owned(),
            None => format!("has no result ({})", curve.loss.unwrap_or("it has not been run")),
        }
    }

    /// The middle of the qualities that the most curves share, and of the lowest if several are shared by as many.
    pub fn common_quality(&self) -> Option<f64> {
        let spans: Vec<[f64; 2]> = self.curves.iter().filter_map(Curve::span).collect();
        let reaching = |quality: f64| {
            spans.iter().filter(move |[low, high]| (*low..=*high).contains(&quality))
        };
        let starts = spans.iter().map(|span| (reaching(span[0]).count(), span[0]));
        let (_, low) = starts.max_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)))?;
        Some(0.5 * (low + reaching(low).map(|span| span[1]).reduce(f64::min)?))
    }

    /// Bjøntegaard's delta rate of one curve against another, or why there is none.
    pub fn bd_rate(&self, curve: &Curve, reference: &Curve) -> Result<BdRate, String> {
        let (own, other) = (self.extent_of(curve), self.extent_of(reference));
        let [a, b] = curve.stretch().ok_or_else(|| format!("it {own}"))?;
        let [c, d] = reference
            .stretch()
            .ok_or_else(|| format!("the reference, {}, {other}", reference.compressor))?;
        let (low, high) = (a.max(c), b.min(d));
        if low >= high {
            return Err(format!(
                "it {own} and {} {other}, which do not overlap",
                reference.compressor
            ));
        }
        let log_rates =
            [curve, reference].map(|curve| Pchip::through(&curve.knots(|point| point.bit_rate)));
        Ok(BdRate {
            log_factor: log_rates[0].mean([low, high]) - log_rates[1].mean([low, high]),
            log_rates,
            span: [low, high],
            overlap: (high - low) / (b.max(d) - a.min(c)),
        })
    }
}

impl Curve<'_> {
    /// Its span, if it has the two qualities that a BD-rate needs.
    pub fn stretch(&self) -> Option<[f64; 2]> {
        self.span().filter(|[low, high]| low < high)
    }

    /// Each finite quality, with the logarithm of `of` at its smallest stream.
    fn knots(&self, of: impl Fn(&Point) -> f64) -> Vec<(f64, f64)> {
        let lossy = self.points.iter().filter(|point| point.quality.is_finite());
        let mut knots: Vec<(f64, f64)> =
            lossy.map(|point| (point.quality, of(point).ln())).collect();
        knots.dedup_by_key(|knot| knot.0);
        knots
    }

    /// The worst and the best of its finite qualities.
    fn span(&self) -> Option<[f64; 2]> {
        let knots = self.knots(|point| point.ratio);
        Some([knots.first()?.0, knots.last()?.0])
    }

    /// `of`, interpolated on logarithmic axes; `None` outside the curve.
    pub fn at(&self, quality: f64, of: impl Fn(&Point) -> f64) -> Option<f64> {
        let knots = self.knots(of);
        let above = knots.partition_point(|knot| knot.0 < quality);
        let (x1, y1) = *knots.get(above)?;
        if x1 == quality {
            return Some(y1.exp());
        }
        let (x0, y0) = knots[above.checked_sub(1)?];
        Some((y0 + (y1 - y0) * (quality - x0) / (x1 - x0)).exp())
    }

    /// Like [`Curve::at`], but outside the curve it takes the nearest point that is better.
    pub fn at_least(&self, quality: f64, of: impl Fn(&Point) -> f64) -> Option<f64> {
        let better = || self.points.iter().find(|point| point.quality >= quality);
        self.at(quality, &of).or_else(|| better().map(&of))
    }
}

impl BdRate {
    /// The one's rate over the other's, at evenly spaced qualities that both reach.
    pub fn factors(&self) -> Vec<(f64, f64)> {
        const STEPS: u32 = 32;
        let ([low, high], [own, reference]) = (self.span, &self.log_rates);
        let qualities =
            (0..=STEPS).map(|step| low + (high - low) * f64::from(step) / f64::from(STEPS));
        qualities
            .map(|quality| (quality, (own.at(quality) - reference.at(quality)).exp()))
            .collect()
    }
}

/// A BD-rate as it is quoted: negative for fewer bits.
pub(super) fn percent(log_factor: f64) -> f64 {
    100.0 * log_factor.exp_m1()
}
