//! `max(a, b)`.

use super::operator::{Operator, Rough, Written, unless_undefined};
use crate::qoi::interval::{Interval, greater};

pub(crate) struct Max;

impl Operator for Max {
    const WRITTEN: Written = Written::Call { call: "max(a, b)", meaning: "the greater of the two" };
    const ROUGH: Option<Rough> = Some(Rough::Kink("max"));

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        unless_undefined(a, b, greater(a, b))
    }

    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        [f64::from(a > b), f64::from(a <= b)]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        Interval::new(greater(a.low, b.low), greater(a.high, b.high))
    }

    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        a
    }
}
