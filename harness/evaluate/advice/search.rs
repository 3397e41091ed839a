//! One compressor's round trips, and the best of them.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::samples::{Sample, Samples};
use super::steps::next_bound;
use super::trial::Trial;
use super::{Candidate, Request, Setting};
use crate::Result;
use crate::codec::{Bound, Compressed, Compressor, Positive};
use crate::field::Field;
use crate::qoi::Direct;

/// The share of regions that must be within the tolerance.
const COVERAGE: f64 = 0.997;
/// One more round trip is kept for the worst-case bound.
const SEARCH_TRIPS: usize = 7;

pub(super) struct Search<'a> {
    request: &'a Request<'a>,
    pub samples: Samples,
    /// The round trips that are done or no longer needed, of `most_trips`.
    trips: Mutex<usize>,
    most_trips: usize,
}

/// When a round trip is tried on the regions that were kept for checking.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Check {
    IfItHolds,
    Always,
}

impl<'a> Search<'a> {
    pub fn new(request: &'a Request<'a>, compressors: usize) -> Result<Search<'a>> {
        let most_trips = compressors * SEARCH_TRIPS + 1;
        (request.progress)(0, most_trips);
        let samples = Samples::draw(&request.expression, &request.originals, request.region_shape)?;
        Ok(Search { request, samples, trips: Mutex::new(0), most_trips })
    }

    pub fn advance(&self, trips: usize) {
        let mut done = self.trips.lock().unwrap_or_else(PoisonError::into_inner);
        *done += trips;
        (self.request.progress)(*done, self.most_trips);
    }

    pub fn attempt(&self, compressor: &Compressor, rel_bound: f64, check: Check) -> Result<Trial> {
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
        let mut loads_of = |sample: &Sample| -> Vec<f64> {
            let load = |(value, original): (Result<f64>, &f64)| {
                value.map_or(f64::MAX, |value| {
                    (value - original).abs() / self.request.tolerance.get()
                })
            };
            direct
                .values(&fields, &sample.boxes)
                .into_iter()
                .zip(&sample.originals)
                .map(load)
                .collect()
        };
        let Samples { searched, checked } = &self.samples;
        let mut loads = loads_of(searched);
        // Aiming two standard errors high lets the choice hold on regions that it has not seen.
        let margin =
            checked.as_ref().map_or(0.0, |_| 2.0 * ((1.0 - COVERAGE) / loads.len() as f64).sqrt());
        let needed = (((COVERAGE + margin) * loads.len() as f64).ceil() as usize).min(loads.len());
        let load = *loads.select_nth_unstable_by(needed - 1, f64::total_cmp).1;
        let ratio = raw_bytes as f64 / bytes as f64;
        let setting = (check == Check::Always || load <= 1.0).then(|| {
            let checked = checked.as_ref().map_or(loads, loads_of);
            let within = checked.iter().filter(|&&load| load <= 1.0).count();
            Setting {
                rel_bound,
                abs_bounds,
                ratio,
                checked_coverage: within as f64 / checked.len() as f64,
            }
        });
        Ok(Trial { rel_bound, ratio, load, setting, is_lossless, broke_bound })
    }

    pub fn run(&self, compressor: &Compressor, first: f64) -> Candidate {
        let resolution = |field: &&Field| {
            field.dtype().ulp(field.range().map_or(0.0, |(min, max)| max.abs().max(min.abs())))
                / field.span()
        };
        let finest =
            (0.5 * self.request.originals.iter().map(resolution).fold(1.0, f64::min)).max(1e-17);
        let (mut trials, mut failure) = (Vec::new(), None);
        let mut next = Some(first.clamp(finest, 0.1f64.max(finest)));
        while let Some(bound) = next.filter(|_| trials.len() < SEARCH_TRIPS) {
            match self.attempt(compressor, bound, Check::IfItHolds) {
                Ok(trial) => {
                    trials.push(trial);
                    self.advance(1);
                }
                Err(error) => failure = Some(error.to_string()),
            }
            let is_new = |bound: &f64| {
                trials.iter().all(|trial| (trial.rel_bound / bound).ln().abs() > 0.004)
            };
            next = failure.is_none().then(|| next_bound(&trials).clamp(finest, 1.0)).filter(is_new);
        }
        self.advance(SEARCH_TRIPS - trials.len());
        let lossy = trials.iter().filter(|trial| !trial.is_lossless);
        let holds = lossy
            .filter_map(|trial| trial.setting.as_ref())
            .filter(|setting| setting.checked_coverage >= COVERAGE);
        let setting = holds.max_by(|a, b| a.ratio.total_cmp(&b.ratio)).cloned();
        let tightest = trials.iter().map(|trial| trial.rel_bound).fold(1.0, f64::min);
        // Near the values' own resolution, sound compressors break bounds too.
        let is_broken =
            trials.iter().any(|trial| trial.broke_bound && trial.rel_bound > 1e3 * finest);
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
