//! What an operator's file must say about it.

use crate::qoi::interval::Interval;

/// [`Operator::apply`] and the interval rules run in vector loops: inline them always, and keep calls out of them.
pub(crate) trait Operator {
    const WRITTEN: Written;
    const ROUGH: Option<Rough> = None;
    /// Whether its slope turns without limit where its value is zero, as a root's does. The models warn near there.
    const IS_ROOT: bool = false;

    /// NaN in gives NaN out, so that an undefined value cannot hide.
    fn apply(a: f64, b: f64) -> f64;

    /// The derivatives with respect to `a` and `b`.
    fn partials(a: f64, b: f64) -> [f64; 2];

    /// Holds every value that is defined, both the exact one and the rounded one. `is_finite` says that
    /// the QoI has no value where this result is infinite.
    fn enclose(a: Interval, b: Interval, is_finite: bool) -> Interval;

    /// The same, with one and the same number on both sides.
    #[inline(always)]
    fn enclose_with_itself(a: Interval) -> Interval {
        Self::enclose(a, a, false)
    }
}

pub(crate) enum Written {
    Infix(&'static str, Level),
    /// Its symbol, and the one that swaps its sides.
    Comparison(&'static str, &'static str),
    /// As `topiq functions` lists it.
    Call {
        call: &'static str,
        meaning: &'static str,
    },
    /// It is only a part of what some function becomes.
    Never,
}

/// How tightly a symbol binds, the loosest first.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Level {
    Comparison,
    Sum,
    Product,
}

/// What happens where the two arguments are equal, with the operator's name in a message.
pub(crate) enum Rough {
    Kink(&'static str),
    /// It jumps between 0 and 1.
    Threshold(&'static str),
}

/// For a value that a comparison chose, which is false of NaN.
#[inline(always)]
pub(super) fn unless_undefined(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}
