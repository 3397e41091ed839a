//! Choosing the compressor and bound with the best ratio that keep a QoI within a tolerance.
//!
//! The QoI's error is measured, not predicted: the originals are at hand, and a sample of regions
//! costs less than a round trip. Every field gets the same bound relative to its range.

mod samples;
mod steps;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;
use serde::Serialize;
use serde_json::{Value, json};

use crate::Result;
use crate::codec::{Bound, Compressed, Compressor, Positive};
use crate::error::ensure;
use crate::field::{Field, Loaded, Region, Shape};
use crate::qoi::{Binding, Direct, Expression, Op, Scope};
use samples::Samples;
use steps::next_bound;

/// The share of regions that must be within the tolerance.
const COVERAGE: f64 = 0.997;
/// One more round trip is kept for the worst-case bound.
const SEARCH_TRIPS: usize = 7;

/// A QoI of some originals, and how closely it must be kept.
pub struct Request<'a> {
    expression: Expression,
    originals: Binding<&'a Field>,
    /// What their coordinates add to the compressed files.
    coordinate_bytes: usize,
    region_shape: Shape,
    tolerance: Positive,
    cancelled: Option<&'a AtomicBool>,
}

impl<'a> Request<'a> {
    /// The tolerance is for regions of this shape. `extras` holds any weights and nets.
    pub fn new(
        text: &str,
        fields: &'a [(String, Loaded)],
        extras: Scope,
        region_shape: Shape,
        tolerance: Positive,
    ) -> Result<Request<'a>> {
        let scope = fields.iter().fold(extras, |scope, (name, loaded)| {
            scope.field(name, &loaded.field).coordinates(loaded.coordinates.as_ref())
        });
        let expression = Expression::compile(text, &scope)?;
        let originals =
            expression.bind(fields.iter().map(|(name, loaded)| (name.as_str(), &loaded.field)))?;
        ensure!(
            originals.iter().any(|field| field.span() > 0.0),
            "the expression reads no field that varies; a constant one is stored exactly at any bound"
        );
        let read =
            fields.iter().filter(|(name, _)| expression.field_names().any(|read| read == name));
        let coordinates = read.filter_map(|(_, loaded)| loaded.coordinates.as_ref());
        Ok(Request {
            coordinate_bytes: coordinates.map(Compressed::cost_of).sum(),
            region_shape: expression.shape().fit(region_shape, "region shape")?,
            expression,
            originals,
            tolerance,
            cancelled: None,
        })
    }

    /// Once `flag` is set, the search starts no more round trips, and fails.
    pub fn cancelled_by(self, flag: &'a AtomicBool) -> Request<'a> {
        Request { cancelled: Some(flag), ..self }
    }

    fn check_wanted(&self) -> Result<()> {
        ensure!(!self.cancelled.is_some_and(|flag| flag.load(Ordering::Relaxed)), "cancelled");
        Ok(())
    }
}

/// Each compressor's best bound for a [`Request`].
pub struct Advice {
    /// One for each compressor, the best first.
    pub(crate) candidates: Vec<Candidate>,
    /// How many regions were searched with, and how many others were checked.
    pub(crate) regions: usize,
    /// Whether those are all that the field has, which leaves no others and no sampling error.
    pub(crate) is_exhaustive: bool,
    /// The best compressor at the bound that holds the tolerance even if every error is as bad as it can be.
    pub(crate) worst_case: Option<Setting>,
}

#[derive(Serialize)]
pub(crate) struct Candidate {
    pub compressor: String,
    pub round_trips: usize,
    #[serde(flatten)]
    pub setting: Option<Setting>,
    /// Why no bound will do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// Whether that is the compressor's fault, and not the tolerance's.
    #[serde(skip)]
    pub is_faulty: bool,
}

#[derive(Clone, Serialize)]
pub(crate) struct Setting {
    pub rel_bound: f64,
    pub abs_bounds: BTreeMap<String, f64>,
    pub ratio: f64,
    /// The share of regions within the tolerance, of those that the search did not use, or of all.
    pub checked_coverage: f64,
}

struct Search<'a> {
    request: &'a Request<'a>,
    samples: Samples,
}

struct Trial {
    setting: Setting,
    /// The searched regions' error at the required quantile, over the tolerance.
    load: f64,
    is_lossless: bool,
    /// Whether the compressor left over 1% of the values past the bound, to be stored exactly.
    broke_bound: bool,
}

impl Advice {
    /// Searches with each of the compressors, on all cores.
    pub fn seek(request: &Request, compressors: &[Compressor]) -> Result<Advice> {
        let search = Search::new(request)?;
        let worst_case = search.worst_case_bound()?;
        // Independent errors average down by the root of the cells; real ones by somewhat less.
        let first = worst_case
            .filter(|_| !search.has_thresholds())
            .map_or(1e-3, |bound| bound * (request.region_shape.cells() as f64).powf(0.4));
        let mut candidates: Vec<(Candidate, &Compressor)> = compressors
            .par_iter()
            .map(|compressor| (search.run(compressor, first), compressor))
            .collect();
        let ratio =
            |candidate: &Candidate| candidate.setting.as_ref().map_or(0.0, |setting| setting.ratio);
        candidates.sort_by(|a, b| ratio(&b.0).total_cmp(&ratio(&a.0)));
        let worst_case = candidates
            .first_mut()
            .filter(|(best, _)| best.setting.is_some())
            .zip(worst_case)
            .and_then(|((best, compressor), worst_case)| {
                best.round_trips += 1;
                Some(search.attempt(compressor, worst_case).ok()?.setting)
            });
        request.check_wanted()?;
        Ok(Advice {
            candidates: candidates.into_iter().map(|(candidate, _)| candidate).collect(),
            regions: search.samples.searched.len(),
            is_exhaustive: search.samples.checked.is_none(),
            worst_case,
        })
    }

    /// What `topiq advise --json` prints. `abs_bound` is a number for one field, and a table for several.
    pub fn to_json(&self) -> Value {
        let (compressor, setting) = self.choice().unzip();
        let abs_bound = setting.map(|setting| match setting.abs_bounds.first_key_value() {
            Some((_, bound)) if setting.abs_bounds.len() == 1 => json!(bound),
            _ => json!(setting.abs_bounds),
        });
        json!({
            "compressor": compressor,
            "abs_bound": abs_bound,
            "rel_bound": setting.map(|setting| setting.rel_bound),
            "ratio": setting.map(|setting| setting.ratio),
            "checked_coverage": setting.map(|setting| setting.checked_coverage),
            "regions": self.regions,
            "is_exhaustive": self.is_exhaustive,
            "gain_over_worst_case": self.gain(),
            "worst_case": self.worst_case,
            "candidates": self.candidates,
        })
    }

    /// The choice's ratio over the ratio at the worst-case bound.
    pub fn gain(&self) -> Option<f64> {
        Some(self.choice()?.1.ratio / self.worst_case.as_ref()?.ratio)
    }

    pub(crate) fn choice(&self) -> Option<(&str, &Setting)> {
        let best = self.candidates.first()?;
        Some((&best.compressor, best.setting.as_ref()?))
    }
}

impl<'a> Search<'a> {
    fn new(request: &'a Request<'a>) -> Result<Search<'a>> {
        let samples = Samples::draw(&request.expression, &request.originals, request.region_shape)?;
        Ok(Search { request, samples })
    }

    fn has_thresholds(&self) -> bool {
        self.request.expression.ops.iter().any(Op::is_comparison)
    }

    fn abs_bounds(&self, rel_bound: f64) -> Binding<f64> {
        self.request.originals.map(|field| rel_bound * field.span())
    }

    /// The relative bound at which the worst case just meets the tolerance, in the most sensitive of some regions.
    /// There is none for a threshold on an aggregate, whose error has no slope to follow.
    fn worst_case_bound(&self) -> Result<Option<f64>> {
        let expression = &self.request.expression;
        if expression
            .ops
            .iter()
            .zip(&expression.is_cellwise)
            .any(|(op, is_cellwise)| op.is_comparison() && !is_cellwise)
        {
            return Ok(None);
        }
        let mut direct = Direct::new(expression);
        let mut load = |bound: f64| -> Result<f64> {
            let (bounds, mut regions) =
                (self.abs_bounds(bound), self.samples.searched.iter().take(300));
            regions.try_fold(0.0, |worst, (region, _)| {
                Ok((direct.worst_case(&self.request.originals, region, &bounds)?
                    / self.request.tolerance.get())
                .max(worst))
            })
        };
        let (mut holds, mut fails) = (1e-17f64, 1.0);
        if self.has_thresholds() {
            // The worst case grows in steps, so it is bisected.
            while fails > 1.01 * holds {
                let middle = (holds * fails).sqrt();
                *(if load(middle)? <= 1.0 { &mut holds } else { &mut fails }) = middle;
            }
        } else {
            holds = (0..4).try_fold(1e-5, |bound: f64, _| {
                load(bound).map(|load| (bound / load.max(1e-6)).clamp(1e-300, 1.0))
            })?;
        }
        Ok(Some(holds))
    }

    fn attempt(&self, compressor: &Compressor, rel_bound: f64) -> Result<Trial> {
        self.request.check_wanted()?;
        let Request { expression, originals, .. } = self.request;
        let bound = Bound::Relative(Positive::new(rel_bound)?);
        let trips = originals.map(|field| Compressed::new(field, compressor, bound)).transpose()?;
        let (mut raw_bytes, mut bytes, mut is_lossless) = (0, self.request.coordinate_bytes, true);
        let (mut broke_bound, mut abs_bounds) = (false, BTreeMap::new());
        for ((name, original), (compressed, decompressed)) in
            expression.field_names().zip(originals.iter()).zip(trips.iter())
        {
            (raw_bytes, bytes) =
                (raw_bytes + original.byte_size(), bytes + compressed.to_bytes().len());
            is_lossless &= decompressed.values().as_bytes() == original.values().as_bytes();
            broke_bound |= compressed.is_much_corrected();
            abs_bounds.insert(name.to_owned(), compressed.abs_bound());
        }
        let fields = trips.map(|(_, decompressed)| decompressed);
        let mut direct = Direct::new(expression);
        let mut load = |(region, original): &(Region, f64)| {
            direct
                .evaluate(&fields, region)
                .map_or(f64::MAX, |value| (value - original).abs() / self.request.tolerance.get())
        };
        let Samples { searched, checked } = &self.samples;
        let mut loads: Vec<f64> = searched.iter().map(&mut load).collect();
        // Aiming two standard errors high lets the choice hold on regions that it has not seen.
        let margin =
            checked.as_ref().map_or(0.0, |_| 2.0 * ((1.0 - COVERAGE) / loads.len() as f64).sqrt());
        let needed = (((COVERAGE + margin) * loads.len() as f64).ceil() as usize).min(loads.len());
        let checked = checked
            .as_ref()
            .map_or_else(|| loads.clone(), |checked| checked.iter().map(&mut load).collect());
        let checked_coverage =
            checked.iter().filter(|&&load| load <= 1.0).count() as f64 / checked.len() as f64;
        let load = *loads.select_nth_unstable_by(needed - 1, f64::total_cmp).1;
        let setting = Setting {
            rel_bound,
            abs_bounds,
            ratio: raw_bytes as f64 / bytes as f64,
            checked_coverage,
        };
        Ok(Trial { setting, load, is_lossless, broke_bound })
    }

    fn run(&self, compressor: &Compressor, first: f64) -> Candidate {
        let resolution = |field: &&Field| {
            field.dtype().ulp(field.range().map_or(0.0, |(min, max)| max.abs().max(min.abs())))
                / field.span()
        };
        let finest =
            (0.5 * self.request.originals.iter().map(resolution).fold(1.0, f64::min)).max(1e-17);
        let (mut trials, mut failure) = (Vec::new(), None);
        let mut next = Some(first.clamp(finest, 0.1f64.max(finest)));
        while let Some(bound) = next.filter(|_| trials.len() < SEARCH_TRIPS) {
            match self.attempt(compressor, bound) {
                Ok(trial) => trials.push(trial),
                Err(error) => failure = Some(error.to_string()),
            }
            let is_new = |bound: &f64| {
                trials.iter().all(|trial| (trial.setting.rel_bound / bound).ln().abs() > 0.004)
            };
            next = failure.is_none().then(|| next_bound(&trials).clamp(finest, 1.0)).filter(is_new);
        }
        let holds = trials.iter().filter(|trial| {
            trial.load <= 1.0 && trial.setting.checked_coverage >= COVERAGE && !trial.is_lossless
        });
        let setting =
            holds.map(|trial| &trial.setting).max_by(|a, b| a.ratio.total_cmp(&b.ratio)).cloned();
        let tightest = trials.iter().map(|trial| trial.setting.rel_bound).fold(1.0, f64::min);
        // Near the values' own resolution, sound compressors break bounds too.
        let is_broken =
            trials.iter().any(|trial| trial.broke_bound && trial.setting.rel_bound > 1e3 * finest);
        let failure = failure.or(is_broken
            .then(|| "it does not hold its pointwise bound; try `topiq check-codec`".to_owned()));
        let is_faulty = failure.is_some();
        let reason = failure.unwrap_or_else(|| {
            format!("no lossy bound down to {tightest:.1e} of the range holds the tolerance")
        });
        Candidate {
            compressor: compressor.name().to_owned(),
            round_trips: trials.len(),
            reason: setting.is_none().then_some(reason),
            is_faulty,
            setting,
        }
    }
}
