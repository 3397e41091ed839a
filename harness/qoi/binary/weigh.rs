//! Multiplication by known weights, for which the paper has a rule of its own.

use super::multiply::Multiply;
use super::operator::{Operator, Written};
use crate::qoi::interval::Interval;

pub(crate) struct Weigh;

impl Operator for Weigh {
    const WRITTEN: Written = Written::Never;

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        Multiply::apply(a, b)
    }

    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        Multiply::partials(a, b)
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, is_finite: bool) -> Interval {
        Multiply::enclose(a, b, is_finite)
    }

    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        Multiply::enclose_with_itself(a)
    }
}
