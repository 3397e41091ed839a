//! `a + b`.

use super::operator::{Level, Operator, Written};
use crate::qoi::interval::Interval;

pub(crate) struct Add;

impl Operator for Add {
    const WRITTEN: Written = Written::Infix("+", Level::Sum);

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        a + b
    }

    #[inline]
    fn partials(_: f64, _: f64) -> [f64; 2] {
        [1.0, 1.0]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        Interval::rounded(a.low + b.low, a.high + b.high)
    }

    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        Interval::rounded(2.0 * a.low, 2.0 * a.high)
    }
}
