//! Closed intervals of the extended reals, and each unary operator on them.
//!
//! A result holds the operator's value wherever that is defined. Leaving out the rest of an argument
//! is sound, because one undefined cell makes the whole QoI undefined.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::unary::{Number, Unary};

/// Our exponential and NumPy's functions are each within 5 units in the last place, in either direction.
const FUNCTION_ERROR: f64 = 16.0 * f64::EPSILON;
/// Our exponential gives zero below 3.3e-308.
const UNDERFLOW: f64 = 2.0 * f64::MIN_POSITIVE;

/// Neither end is NaN. `low` is below infinity and `high` above its negative, so sums of ends are never NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

/// One instruction, unlike `f64::min`. It gives `b` if either is NaN.
#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Interval {
    pub const WHOLE: Interval = Interval::new(f64::NEG_INFINITY, f64::INFINITY);
    pub const NOT_NEGATIVE: Interval = Interval::new(0.0, f64::INFINITY);
    const UNIT: Interval = Interval::new(0.0, 1.0);
    const SIGNED_UNIT: Interval = Interval::new(-1.0, 1.0);

    #[inline(always)]
    pub const fn new(low: f64, high: f64) -> Interval {
        Interval { low, high }
    }

    pub fn point(value: f64) -> Interval {
        Interval::padded(value, value, 0.0)
    }

    /// Moves each end outward by a fraction of itself. An end that is NaN has no bound, and one that
    /// overflowed inward stands for any number past the largest.
    #[inline(always)]
    pub fn padded(low: f64, high: f64, fraction: f64) -> Interval {
        let (low, high) = (lesser(f64::MAX, low), greater(f64::MIN, high));
        Interval {
            low: greater(low - low.abs() * fraction, f64::NEG_INFINITY),
            high: lesser(high + high.abs() * fraction, f64::INFINITY),
        }
    }

    /// For ends that were rounded to nearest once.
    #[inline(always)]
    pub fn rounded(low: f64, high: f64) -> Interval {
        Interval::padded(low, high, f64::EPSILON)
    }

    /// For ends from a library function with values in `range`.
    #[inline(always)]
    pub fn approximate(low: f64, high: f64, range: Interval) -> Interval {
        Interval::padded(low - UNDERFLOW, high + UNDERFLOW, FUNCTION_ERROR).within(range)
    }

    /// The part that is in `limits`, or else their nearer end.
    #[inline(always)]
    pub fn within(self, limits: Interval) -> Interval {
        let clamp = |end: f64| lesser(greater(end, limits.low), limits.high);
        Interval::new(clamp(self.low), clamp(self.high))
    }

    #[inline(always)]
    pub fn magnitude(self) -> Interval {
        let Interval { low, high } = self;
        Interval::new(greater(greater(low, -high), 0.0), greater(high, -low))
    }

    #[inline(always)]
    pub fn unary(self, op: Unary) -> Interval {
        let Interval { low, high } = self;
        // No closure, which could be left out of line and so out of the vector loop.
        macro_rules! increasing {
            ($argument:expr, $range:expr) => {{
                let argument = $argument;
                Interval::approximate(op.apply(argument.low), op.apply(argument.high), $range)
            }};
        }
        match op {
            Unary::Negate => Interval::new(-high, -low),
            Unary::Abs => self.magnitude(),
            Unary::WithinOne => self.within(Interval::SIGNED_UNIT),
            Unary::Relu => self.within(Interval::NOT_NEGATIVE),
            Unary::Square => {
                let Interval { low, high } = self.magnitude();
                Interval::rounded(low * low, high * high)
            }
            Unary::Sqrt => {
                let Interval { low, high } = self.within(Interval::NOT_NEGATIVE);
                Interval::rounded(low.sqrt(), high.sqrt())
            }
            Unary::Exp => increasing!(self, Interval::NOT_NEGATIVE),
            Unary::Sigmoid => increasing!(self, Interval::UNIT),
            Unary::Tanh => increasing!(self, Interval::SIGNED_UNIT),
            Unary::Log => increasing!(self.within(Interval::NOT_NEGATIVE), Interval::WHOLE),
            Unary::Log1p => {
                increasing!(self.within(Interval::new(-1.0, f64::INFINITY)), Interval::WHOLE)
            }
            Unary::Sin => self.wave(op, FRAC_PI_2),
            Unary::Cos => self.wave(op, 0.0),
            Unary::Power(Number(exponent)) => self.power(exponent),
        }
    }

    /// A sine or cosine with a maximum at `crest`.
    fn wave(self, op: Unary, crest: f64) -> Interval {
        let [first, last] = [self.low, self.high].map(|end| (end - crest) / TAU);
        // Three roundings, and that of the two constants, could hide a turning point at an end.
        let slack = 4.0 * f64::EPSILON * (1.0 + first.abs().max(last.abs()));
        let passes = |turn: f64| (first - turn - slack).ceil() <= last - turn + slack;
        let [a, b] = [self.low, self.high].map(|end| op.apply(end));
        let low = if passes(0.5) { -1.0 } else { a.min(b) };
        let high = if passes(0.0) { 1.0 } else { a.max(b) };
        Interval::approximate(low, high, Interval::SIGNED_UNIT)
    }

    fn power(self, exponent: f64) -> Interval {
        let is_odd = exponent.abs() % 2.0 == 1.0;
        let has_pole = is_odd && exponent < 0.0 && self.low <= 0.0 && self.high >= 0.0;
        if has_pole || !exponent.is_finite() {
            return Interval::WHOLE;
        }
        // The part on which the power is monotonic.
        let base = match exponent.fract() == 0.0 {
            true if is_odd => self,
            true => self.magnitude(),
            // Minus infinity is the one negative number with a fractional power: that of infinity.
            false if self.low == f64::NEG_INFINITY => Interval::NOT_NEGATIVE,
            false => self.within(Interval::NOT_NEGATIVE),
        };
        let [a, b] = [base.low, base.high].map(|end| end.powf(exponent));
        let range = if base.low >= 0.0 { Interval::NOT_NEGATIVE } else { Interval::WHOLE };
        Interval::approximate(a.min(b), a.max(b), range)
    }
}

#[cfg(test)]
pub(super) mod awkward {
    use super::*;

    /// Zeros, poles, turning points, edges of domains, underflow and overflow.
    const SIZES: [f64; 12] =
        [0.0, 1e-310, 1e-170, 0.3, 1.0, FRAC_PI_2, 3.0, 4.8, 708.5, 800.0, 1e200, f64::INFINITY];

    /// Every interval between two awkward numbers, with those that it holds.
    pub fn cases() -> Vec<(Interval, Vec<f64>)> {
        let numbers: Vec<f64> = SIZES.iter().flat_map(|&size| [size, -size]).collect();
        let ends = numbers.iter().flat_map(|&low| numbers.iter().map(move |&high| (low, high)));
        let case = |(low, high): (f64, f64)| {
            let inside = numbers.iter().copied().filter(|number| (low..=high).contains(number));
            (Interval::new(low.min(f64::MAX), high.max(f64::MIN)), inside.collect())
        };
        ends.filter(|(low, high)| low <= high).map(case).collect()
    }

    pub fn holds(interval: Interval, value: f64) -> bool {
        let Interval { low, high } = interval;
        let is_well_formed = low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY;
        is_well_formed && (value.is_nan() || (low..=high).contains(&value))
    }
}

#[cfg(test)]
mod tests {
    use super::awkward::{cases, holds};
    use super::*;

    #[test]
    fn every_function_holds_its_values_at_awkward_arguments() {
        let powers = [3.0, 4.0, -1.0, -2.0, 1.5, -0.5, 1e300, f64::INFINITY];
        let others = powers.map(|exponent| Unary::Power(Number(exponent)));
        for op in Unary::PLAIN.into_iter().chain(others) {
            for (interval, inside) in cases() {
                let found = interval.unary(op);
                for x in inside {
                    assert!(holds(found, op.apply(x)), "{op:?} of {x} in {interval:?}: {found:?}");
                }
            }
        }
    }
}
