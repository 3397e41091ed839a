//! `a * b`.

use super::operator::{Level, Operator, Written};
use crate::qoi::Unary;
use crate::qoi::interval::{Interval, greater, lesser};

pub(crate) struct Multiply;

impl Operator for Multiply {
    const WRITTEN: Written = Written::Infix("*", Level::Product);

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        a * b
    }

    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        [b, a]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        let (p, q) = (product(a.low, b.low), product(a.low, b.high));
        let (r, s) = (product(a.high, b.low), product(a.high, b.high));
        Interval::rounded(lesser(lesser(p, q), lesser(r, s)), greater(greater(p, q), greater(r, s)))
    }

    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        a.unary(Unary::Square)
    }
}

/// Zero times a number without bound is zero.
#[inline(always)]
fn product(a: f64, b: f64) -> f64 {
    if (a * b).is_nan() { 0.0 } else { a * b }
}
