//! `a / b`.

use super::operator::{Level, Operator, Written};
use crate::qoi::Unary;
use crate::qoi::interval::Interval;

pub(crate) struct Divide;

impl Operator for Divide {
    const WRITTEN: Written = Written::Infix("/", Level::Product);

    #[inline(always)]
    fn apply(a: f64, b: f64) -> f64 {
        a / b
    }

    #[inline]
    fn partials(a: f64, b: f64) -> [f64; 2] {
        [1.0 / b, -(a / b) * (1.0 / b)]
    }

    #[inline(always)]
    fn enclose(a: Interval, b: Interval, is_finite: bool) -> Interval {
        let is_negative = b.low < 0.0;
        let Interval { low, high } = if is_negative { a.unary(Unary::Negate) } else { a };
        let size = b.magnitude();
        let (least, most) = (size.low, size.high.abs());
        let quotient = Interval::rounded(
            low / if low >= 0.0 { most } else { least },
            high / if high <= 0.0 { most } else { least },
        );
        // A divisor that ends at zero may be either signed zero, so it bounds the quotient on one side
        // only if infinite quotients do not count.
        let has_pole = (is_negative & (b.high > 0.0)) | (!is_finite & (least == 0.0));
        if has_pole { Interval::WHOLE } else { quotient }
    }

    #[inline(always)]
    fn enclose_with_itself(_: Interval) -> Interval {
        Interval::new(1.0, 1.0)
    }
}
