//! `min(a, b)`.

use super::operator::{Operator, Rough, Written, unless_undefined};
use crate::qoi::interval::{Interval, lesser};

pub(crate) struct Min;

impl Operator for Min {
    const WRITTEN: Written = Written::Call { call: "min(a, b)", meaning: "the lesser of the two" };
    const ROUGH: Option<Rough> = Some(Rough::Kink("min"));

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        unless_undefined(a, b, lesser(a, b))
    }

    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        [f64::from(a < b), f64::from(a >= b)]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        Interval::new(lesser(a.low, b.low), lesser(a.high, b.high))
    }

    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        a
    }
}
