//! `a >= b`, which is 1 or 0.

use super::operator::{Operator, Rough, Written, unless_undefined};
use crate::qoi::interval::Interval;

pub(crate) struct AtLeast;

impl Operator for AtLeast {
    const WRITTEN: Written = Written::Comparison(">=", "<=");
    const ROUGH: Option<Rough> = Some(Rough::Threshold("a threshold (`>=` or `<=`)"));

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        unless_undefined(a, b, f64::from(a >= b))
    }

    #[inline]
    fn partials(_: f64, _: f64) -> [f64; 2] {
        [0.0, 0.0]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        Interval::new(f64::from(a.low >= b.high), f64::from(a.high >= b.low))
    }

    #[inline(always)]
    fn enclose_with_itself(_: Interval) -> Interval {
        Interval::new(1.0, 1.0)
    }
}
