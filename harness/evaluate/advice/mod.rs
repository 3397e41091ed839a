//! Choosing the compressor and bound with the best ratio that keep a QoI within a tolerance.
//!
//! The QoI's error is measured, not predicted: the originals are at hand, and a sample of regions
//! costs less than a round trip. Every field gets the same bound relative to its range.

mod request;
mod samples;
mod search;
mod steps;
mod trial;
mod worst_case;

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Serialize;
use serde_json::{Value, json};

use crate::Result;
use crate::codec::Compressor;
pub use request::Request;
use search::{Check, Search};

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

impl Advice {
    /// Searches with each of the compressors, on all cores.
    pub fn seek(request: &Request, compressors: &[Compressor]) -> Result<Advice> {
        let search = Search::new(request, compressors.len())?;
        let worst_case = worst_case::bound(request, &search.samples.searched)?;
        // Independent errors average down by the root of the cells; real ones by somewhat less.
        let first = worst_case
            .filter(|_| !request.has_thresholds())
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
                search.attempt(compressor, worst_case, Check::Always).ok()?.setting
            });
        search.advance(1);
        request.check_wanted()?;
        Ok(Advice {
            candidates: candidates.into_iter().map(|(candidate, _)| candidate).collect(),
            regions: search.samples.searched.boxes.len(),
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
