//! `hypot(x, y)`.

use std::f64::consts::FRAC_1_SQRT_2;

use super::operator::{Operator, Written};
use crate::qoi::interval::{Interval, greater};

/// 2^600, by which scaling is exact.
const SCALE: f64 = f64::from_bits((1023 + 600) << 52);

pub(crate) struct Hypot;

impl Operator for Hypot {
    const WRITTEN: Written = Written::Call {
        call: "hypot(x, y)",
        meaning: "sqrt(x^2 + y^2), such as a wind's speed from its components",
    };
    const IS_ROOT: bool = true;

    /// Unlike the standard library's, it vectorises. Scaling keeps the squares from overflow and underflow.
    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        let (before, after) = match greater(a.abs(), b.abs()) {
            size if size > 1e150 => (1.0 / SCALE, SCALE),
            size if size < 1e-140 => (SCALE, 1.0 / SCALE),
            _ => (1.0, 1.0),
        };
        let (a, b) = (a * before, b * before);
        (a * a + b * b).sqrt() * after
    }

    /// The origin has a slope of 1 in every direction, so it is given one of them.
    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        let length = Hypot::apply(a, b);
        if length == 0.0 { [FRAC_1_SQRT_2; 2] } else { [a / length, b / length] }
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, _: bool) -> Interval {
        let (a, b) = (a.magnitude(), b.magnitude());
        let (low, high) = (Hypot::apply(a.low, b.low), Hypot::apply(a.high, b.high));
        Interval::approximate(low, high, Interval::NOT_NEGATIVE)
    }
}
