//! One slice of a field and of its reconstruction, at a ratio that all compressors share.

use std::f64::consts::LN_2;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::codec::Positive;
use crate::error::Within;
use crate::evaluate::{Picture, Plane, Trip};
use crate::field::{Field, Shape};
use crate::{Error, Result};

/// High enough for compressors' artefacts to show, and within the reach of most.
const DEFAULT_RATIO: f64 = 20.0;
/// The search ends this near the target, as the logarithm of a factor, or after this many round trips.
const NEAR_ENOUGH: f64 = 0.03;
const MOST_RERUNS: usize = 5;
/// How fast a stream's size falls with the bound, on logarithmic axes, at a few bits for each value.
const USUAL_SLOPE: f64 = 0.4;
/// A step changes the bound by at most a factor of 100.
const LONGEST_STEP: f64 = 4.6;

/// A dataset's `picture`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PictureSpec {
    ratio: Option<Positive>,
    slice: Option<String>,
}

impl PictureSpec {
    /// `None` for a field that is a line.
    pub fn plane(&self, shape: Shape) -> Result<Option<Plane>> {
        let chosen = self.slice.as_ref().map(|slice| Plane::parse(slice, shape));
        Ok(chosen.transpose().within("`picture.slice`")?.or(Plane::middle(shape)))
    }
}

/// The round trip that ended a search for the target ratio.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SearchFault {
    abs_bound: f64,
    is_timeout: bool,
    reason: String,
}

impl SearchFault {
    pub fn outcome(&self) -> &'static str {
        if self.is_timeout { "timed out" } else { "failed" }
    }
}

impl fmt::Display for SearchFault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let SearchFault { abs_bound, reason, .. } = self;
        write!(
            formatter,
            "the search for the ratio {} at abs={abs_bound:e}: {reason}",
            self.outcome()
        )
    }
}

/// Runs the unit's compressor on the same field at another absolute bound, and gives the stream's size and the values.
pub(super) type Rerun<'a> = &'a dyn Fn(f64) -> Result<(usize, Field)>;

/// Takes the picture of a round trip whose stream has `own_bytes`, or of a rerun that is nearer the target.
pub(super) fn take(
    spec: &PictureSpec,
    trip: &Trip,
    own_bytes: usize,
    rerun: Option<Rerun>,
) -> (Option<Picture>, Option<SearchFault>) {
    let (original, mut search_fault) = (&trip.original, None);
    let target = spec.ratio.map_or(DEFAULT_RATIO, Positive::get);
    let plane = spec.plane(original.shape()).ok().flatten();
    let miss = |bytes: usize| (target * bytes.max(1) as f64 / original.byte_size() as f64).ln();
    let mut nearest = (own_bytes, None);
    if let Some(rerun) = rerun.filter(|_| original.span() > 0.0) {
        let error = Some(trip.survey.max_error).filter(|&error| error > 0.0);
        let start =
            Probe { at: error.unwrap_or(1e-3 * original.span()).ln(), miss: miss(nearest.0) };
        search(start, original.span().ln(), |at| {
            let outcome = rerun(at.exp()).and_then(|(bytes, field)| {
                let is_whole = field.masked() == original.masked();
                let fault = || Error::Codec("some values came back NaN or infinite".into());
                is_whole.then_some((bytes, field)).ok_or_else(fault)
            });
            // The user did not ask for this bound, so its failure is told, and does not fail the row.
            search_fault = outcome.as_ref().err().map(|error| SearchFault {
                abs_bound: at.exp(),
                is_timeout: matches!(error.root(), Error::Timeout(_)),
                reason: error.to_string(),
            });
            let (bytes, field) = outcome.ok()?;
            if miss(bytes).abs() < miss(nearest.0).abs() {
                nearest = (bytes, Some((at.exp(), field)));
            }
            Some(miss(bytes))
        });
    }
    // One that cannot come near is shown as it was run, not at whatever wild bound was tried last.
    let is_near = miss(nearest.0).abs() < LN_2;
    let (bytes, found) = if is_near { nearest } else { (own_bytes, None) };
    let (abs_bound, found) = found.unzip();
    let fields = [original, found.as_ref().unwrap_or(&trip.decompressed)];
    (Picture::of(fields, bytes, abs_bound, target, plane), search_fault)
}

/// The logarithms of a bound, and of its stream's size over the size that is wanted.
#[derive(Clone, Copy)]
struct Probe {
    at: f64,
    miss: f64,
}

/// Tries bounds up to `highest`, by secants until the target is bracketed and by false position after.
/// `start` is a guess, since a compressor's largest error may be far under its bound.
fn search(start: Probe, highest: f64, mut miss_at: impl FnMut(f64) -> Option<f64>) {
    let (mut last, mut slope) = (start, USUAL_SLOPE);
    let (mut too_tight, mut too_loose) = (None::<Probe>, None::<Probe>);
    for round in 0..MOST_RERUNS {
        let at = match too_tight.zip(too_loose) {
            Some((tight, loose)) => {
                let share = tight.miss / (tight.miss - loose.miss);
                tight.at + share.clamp(0.1, 0.9) * (loose.at - tight.at)
            }
            None => highest.min(last.at + (last.miss / slope).clamp(-LONGEST_STEP, LONGEST_STEP)),
        };
        if last.miss.abs() < NEAR_ENOUGH || at == last.at {
            return;
        }
        let Some(miss) = miss_at(at) else { return };
        if round > 0 {
            // ZFP's size falls in steps, so a flat stretch is a reason to stride out.
            slope = ((last.miss - miss) / (at - last.at)).max(slope / 3.0);
        }
        last = Probe { at, miss };
        *(if miss > 0.0 { &mut too_tight } else { &mut too_loose }) = Some(last);
    }
}
