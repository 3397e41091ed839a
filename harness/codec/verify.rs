//! Checking every value of a round trip against its bound.

use std::fmt;

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use crate::field::{Element, Values, with_both};
use crate::support::text;

/// How a round trip went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Ok,
    /// Over the bound by at most one unit in the value's last place.
    Rounding,
    BoundViolated,
    Failed,
    Timeout,
}

pub(crate) struct Verdict {
    pub status: Status,
    /// The valid cells that are over the bound, or not finite.
    pub offenders: Vec<usize>,
    /// The largest of their errors over its bound.
    worst: f64,
    is_finite: bool,
}

impl Status {
    pub fn is_acceptable(self) -> bool {
        matches!(self, Status::Ok | Status::Rounding)
    }
}

impl Verdict {
    pub const KEPT: Verdict =
        Verdict { status: Status::Ok, offenders: Vec::new(), worst: 0.0, is_finite: true };

    /// `original` holds NaN in its masked cells, which are not checked.
    pub fn of(original: &Values, decompressed: &Values, bound: f64) -> Verdict {
        Verdict::within(original, decompressed, |_| bound)
    }

    /// Like [`Verdict::of`], for a bound that is a fraction of each value's size.
    pub fn pointwise(original: &Values, decompressed: &Values, fraction: f64) -> Verdict {
        Verdict::within(original, decompressed, |value| fraction * value.abs())
    }

    fn within(original: &Values, decompressed: &Values, bound_at: impl Fn(f64) -> f64) -> Verdict {
        let offenders = with_both!(original, decompressed, original, decompressed => offenders(original, decompressed, &bound_at));
        let mut verdict = Verdict::KEPT;
        for &cell in &offenders {
            let (was, is) = (original.get(cell), decompressed.get(cell));
            let (error, bound) = ((is - was).abs(), bound_at(was));
            let is_rounding =
                error.is_finite() && error <= bound + original.dtype().ulp(was.abs().max(is.abs()));
            verdict.status = if is_rounding && verdict.status.is_acceptable() {
                Status::Rounding
            } else {
                Status::BoundViolated
            };
            verdict.worst = verdict.worst.max(error / bound);
            verdict.is_finite &= is.is_finite();
        }
        Verdict { offenders, ..verdict }
    }

    /// Why the status is not `ok`.
    pub fn reason(&self) -> Option<String> {
        let detail = match self.worst {
            _ if self.offenders.is_empty() => return None,
            _ if !self.is_finite => "and some are NaN or infinite".into(),
            f64::INFINITY => "and some had to stay exact".into(),
            times => format!("the worst at {} times it", text::significant(times, 5)),
        };
        Some(format!("{} values are over the bound, {detail}", self.offenders.len()))
    }
}

#[multiversion(targets = "simd")]
fn offenders<A: Element, B: Element, F: Fn(f64) -> f64>(
    original: &[A],
    decompressed: &[B],
    bound_at: &F,
) -> Vec<usize> {
    const CHUNK: usize = 4096;
    let is_fine = |(was, is): (&A, &B)| {
        ((is.widen() - was.widen()).abs() <= bound_at(was.widen())) | was.widen().is_nan()
    };
    let mut offenders = Vec::new();
    for (chunk, (original, decompressed)) in
        original.chunks(CHUNK).zip(decompressed.chunks(CHUNK)).enumerate()
    {
        let mut all_fine = true;
        for pair in original.iter().zip(decompressed) {
            all_fine &= is_fine(pair);
        }
        if !all_fine {
            let cells = (chunk * CHUNK..).zip(original.iter().zip(decompressed));
            offenders.extend(cells.filter(|(_, pair)| !is_fine(*pair)).map(|(cell, _)| cell));
        }
    }
    offenders
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Status::Ok => "ok",
            Status::Rounding => "rounding",
            Status::BoundViolated => "bound_violated",
            Status::Failed => "failed",
            Status::Timeout => "timeout",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_last_place_over_is_rounding_and_more_is_a_violation() {
        let status = |value: f32| {
            Verdict::of(&Values::F32(vec![f32::NAN, 280.0]), &Values::F32(vec![0.0, value]), 0.5)
                .status
        };
        assert_eq!(status(280.5), Status::Ok);
        assert_eq!(status(280.5f32.next_up()), Status::Rounding);
        assert_eq!(status(280.5f32.next_up().next_up()), Status::BoundViolated);
        assert_eq!(status(f32::NAN), Status::BoundViolated);
    }
}
