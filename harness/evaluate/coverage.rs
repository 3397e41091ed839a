//! How often the reported intervals miss the original's QoI.

use std::iter::Sum;

use serde::{Deserialize, Serialize};

use super::truth::Truth;
use crate::Result;
use crate::propagate::Prediction;
use crate::support::stats;

/// So many out of so many. Adding shares pools them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub part: usize,
    pub whole: usize,
}

/// The regions of one evaluation that fall outside their intervals.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Coverage {
    pub outside_95: Share,
    pub outside_997: Share,
    /// Of the answers that carried no warning.
    pub unwarned_outside_997: Share,
    pub median_width_997: Option<f64>,
}

impl Share {
    pub fn of_one(counts: bool) -> Share {
        Share { part: counts.into(), whole: 1 }
    }

    /// `None` out of nothing.
    pub fn fraction(self) -> Option<f64> {
        (self.whole > 0).then(|| self.part as f64 / self.whole as f64)
    }

    fn record(&mut self, counts: bool) {
        *self = [*self, Share::of_one(counts)].into_iter().sum();
    }
}

impl Sum for Share {
    fn sum<I: Iterator<Item = Share>>(shares: I) -> Share {
        shares.fold(Share::default(), |total, share| Share {
            part: total.part + share.part,
            whole: total.whole + share.whole,
        })
    }
}

impl Coverage {
    /// A region with no prediction or no truth is outside.
    pub(super) fn of(truths: &[Result<Truth>], predictions: &[Result<Prediction>]) -> Coverage {
        let (mut coverage, mut widths) = (Coverage::default(), Vec::with_capacity(truths.len()));
        for (truth, prediction) in truths.iter().zip(predictions) {
            let (truth, prediction) = (truth.as_ref().ok(), prediction.as_ref().ok());
            let intervals = [0.95, 0.997]
                .map(|confidence| prediction?.interval(truth?.decompressed, confidence).ok());
            let [outside_95, outside_997] = intervals.map(|interval| {
                !truth.zip(interval).is_some_and(|(truth, interval)| truth.is_within(interval))
            });
            coverage.outside_95.record(outside_95);
            coverage.outside_997.record(outside_997);
            if prediction.is_some_and(|prediction| prediction.warnings.iter().next().is_none()) {
                coverage.unwarned_outside_997.record(outside_997);
            }
            widths.extend(intervals[1].map(|[low, high]| high - low));
        }
        Coverage { median_width_997: stats::median(widths), ..coverage }
    }
}
