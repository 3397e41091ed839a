//! The operators of one argument, with their derivatives.

use std::hash::{Hash, Hasher};

use multiversion::multiversion;

/// A number that can be a key: equal only to the same bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Number(pub f64);

impl PartialEq for Number {
    fn eq(&self, other: &Number) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Number {}

impl Hash for Number {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.to_bits().hash(hasher);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Negate,
    Square,
    Power(Number),
    Sqrt,
    Exp,
    Log,
    Log1p,
    Sin,
    Cos,
    Tanh,
    Sigmoid,
    Relu,
    Abs,
    /// Of a value that can pass -1 or 1 only by rounding, or in its guarantee.
    WithinOne,
}

impl Unary {
    /// All that have no parameter.
    #[cfg(test)]
    pub const PLAIN: [Unary; 13] = {
        use Unary::*;
        [Negate, Square, Sqrt, Exp, Log, Log1p, Sin, Cos, Tanh, Sigmoid, Relu, Abs, WithinOne]
    };

    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Unary::Negate => -x,
            Unary::Square => x * x,
            Unary::Power(Number(exponent)) => x.powf(exponent),
            Unary::Sqrt => x.sqrt(),
            Unary::Exp => exp(x),
            Unary::Log => x.ln(),
            Unary::Log1p => x.ln_1p(),
            Unary::Sin => x.sin(),
            Unary::Cos => x.cos(),
            Unary::Tanh => x.tanh(),
            Unary::Sigmoid => sigmoid(x),
            Unary::Relu if x <= 0.0 => 0.0,
            Unary::Relu => x,
            Unary::Abs => x.abs(),
            Unary::WithinOne => x.clamp(-1.0, 1.0),
        }
    }

    /// The value, and the first and second derivative.
    #[inline(always)]
    pub fn expand(self, x: f64) -> [f64; 3] {
        let f = self.apply(x);
        let (first, second) = match self {
            Unary::Negate => (-1.0, 0.0),
            Unary::Square => (2.0 * x, 2.0),
            Unary::Power(Number(p)) => (p * x.powf(p - 1.0), p * (p - 1.0) * x.powf(p - 2.0)),
            Unary::Sqrt => (0.5 / f, -0.25 / (x * f)),
            Unary::Exp => (f, f),
            Unary::Log => (1.0 / x, -1.0 / (x * x)),
            Unary::Log1p => (1.0 / (1.0 + x), -1.0 / (1.0 + x).powi(2)),
            Unary::Sin => (x.cos(), -f),
            Unary::Cos => (-x.sin(), -f),
            Unary::Tanh => (1.0 - f * f, -2.0 * f * (1.0 - f * f)),
            Unary::Sigmoid => (f * (1.0 - f), f * (1.0 - f) * (1.0 - 2.0 * f)),
            Unary::Relu => (f64::from(x > 0.0), 0.0),
            Unary::Abs => (x.signum(), 0.0),
            Unary::WithinOne => (1.0, 0.0),
        };
        [f, first, second]
    }

    /// The argument at which the function or its slope is unbounded.
    #[inline]
    pub fn singularity(self) -> Option<f64> {
        match self {
            Unary::Sqrt | Unary::Log => Some(0.0),
            Unary::Log1p => Some(-1.0),
            Unary::Power(Number(exponent)) if exponent < 1.0 => Some(0.0),
            _ => None,
        }
    }

    /// The argument at which the function itself is unbounded. A root is steep at zero, but has none.
    #[inline]
    pub fn pole(self) -> Option<f64> {
        self.singularity().filter(|&point| !self.apply(point).is_finite())
    }

    /// The operator's name, if it has a kink.
    pub fn rough_name(self) -> Option<&'static str> {
        match self {
            Unary::Relu => Some("relu"),
            Unary::Abs => Some("abs"),
            _ => None,
        }
    }
}

#[multiversion(targets = "simd")]
pub(crate) fn sigmoids(values: &mut [f64]) {
    for value in values {
        *value = Unary::Sigmoid.apply(*value);
    }
}

#[inline(always)]
fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + exp(-x))
}

/// The exponential to within a few units in the last place, without branches so that it vectorises.
#[inline(always)]
fn exp(x: f64) -> f64 {
    // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN_2_HIGH: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() & !0xffff_ffff);
    const LN_2_LOW: f64 = (std::f64::consts::LN_2 - LN_2_HIGH) + 2.319_046_813_846_3e-17;
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut power) = ([1.0; 14], 1);
        while power < terms.len() {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    let clamped = x.clamp(-708.0, 710.0);
    let shifted = clamped * std::f64::consts::LOG2_E + ROUNDER;
    let doublings = shifted - ROUNDER;
    let r = (clamped - doublings * LN_2_HIGH) - doublings * LN_2_LOW;
    // Estrin's scheme, whose chain of dependent operations is a third as long as Horner's.
    let (r2, r4) = (r * r, (r * r) * (r * r));
    let pair = |power: usize| TAYLOR[power] + TAYLOR[power + 1] * r;
    let four = |power: usize| pair(power) + pair(power + 2) * r2;
    let series = (four(0) + four(4) * r4) + (four(8) + pair(12) * r4) * (r4 * r4);
    let half_scale = f64::from_bits(shifted.to_bits().wrapping_add(1022) << 52);
    if x < -708.0 { 0.0 } else { series * half_scale * 2.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_matches_the_standard_library() {
        for step in -7000..7090 {
            let x = f64::from(step) * 0.1001;
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-15, "exp({x})");
        }
        assert_eq!([exp(-1e9), exp(0.0), exp(1e9)], [0.0, 1.0, f64::INFINITY]);
        assert!(exp(f64::NAN).is_nan());
    }

    #[test]
    fn every_derivative_matches_a_finite_difference() {
        for op in Unary::PLAIN.into_iter().chain([Unary::Power(Number(-1.5))]) {
            let (x, h) = (0.7, 1e-4);
            let [f, first, second] = op.expand(x);
            let (above, below) = (op.apply(x + h), op.apply(x - h));
            assert!(((above - below) / (2.0 * h) - first).abs() < 1e-6, "{op:?}");
            assert!(((above - 2.0 * f + below) / (h * h) - second).abs() < 1e-5, "{op:?}");
        }
    }
}
