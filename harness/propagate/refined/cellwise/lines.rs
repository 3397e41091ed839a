//! The straight line that fits a function best over a normal distribution, and what it leaves out.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::remainder::Remainder;
use crate::qoi::Unary;

/// An operator's best line in one cell.
#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    pub mean: f64,
    pub slope: f64,
    pub remainder: Remainder,
}

/// From a function's value at the mean, its slope, and half its second derivative times the variance.
#[inline(always)]
fn parabola(value: f64, slope: f64, curvature: f64) -> Line {
    let remainder =
        Remainder { variance: 2.0 * curvature * curvature, curvature, ..Remainder::default() };
    Line { mean: value + curvature, slope, remainder }
}

#[inline(always)]
pub(super) fn taylor(op: Unary, mean: f64, variance: f64) -> Line {
    let [value, slope, second] = op.expand(mean);
    parabola(value, slope, 0.5 * second * variance)
}

/// Whether a function is so nearly a parabola over the distribution that [`taylor`] serves.
#[inline(always)]
pub(super) fn is_parabolic(op: Unary, mean: f64, variance: f64) -> bool {
    // How far the argument must move for the function to change its character.
    let length = match (op, op.singularity()) {
        (_, Some(point)) => mean - point,
        (Unary::Power(_), None) => mean,
        _ => 1.0,
    };
    (variance > 0.0) & (variance < 0.01 * length * length)
}

/// Three-point Gauss-Hermite quadrature.
pub(super) fn quadrature(op: Unary, mean: f64, variance: f64) -> Line {
    if variance == 0.0 {
        return Line { mean: op.apply(mean), ..Line::default() };
    }
    let step = (3.0 * variance).sqrt();
    let at = |x: f64| {
        // The original was inside the domain, and not at a pole.
        let edge = op.singularity().unwrap_or(0.0);
        let (side, closest) = match op.apply(edge - 1.5).is_nan() {
            true => (1.0, if op.apply(edge).is_finite() { 0.0 } else { 0.1 * step }),
            false if op.singularity().is_some() => ((mean - edge).signum(), 0.1 * step),
            false => return op.apply(x),
        };
        op.apply(edge + side * (side * (x - edge)).max(closest))
    };
    let [below, value, above] = [mean - step, mean, mean + step].map(at);
    parabola(value, (above - below) / (2.0 * step), (above + below - 2.0 * value) / 6.0)
}

/// Whether an argument may have either sign. The lines of steps and kinks below are for one that may.
#[inline(always)]
pub(super) fn is_unsure(mean: f64, variance: f64) -> bool {
    const SURE: f64 = 6.0;
    mean * mean < SURE * SURE * variance
}

/// A standard normal's chance of being under `mean / deviation`, its density there, and that score.
fn normal_at(mean: f64, variance: f64) -> [f64; 3] {
    let score = mean / variance.sqrt();
    [0.5 * libm::erfc(-score * FRAC_1_SQRT_2), (-0.5 * score * score).exp() / TAU.sqrt(), score]
}

/// The second Hermite function, stretched by half: 1 at the threshold, and 0 in all over even scores.
fn hermite(score: f64) -> f64 {
    let square = (score / 1.5).powi(2);
    (1.0 - square) * (-0.5 * square).exp()
}

/// A cell at the threshold is given a chance of 1/2, and may really be at 0 or 1. A deviation of 1/5 for each
/// such cell keeps both inside the 99.7% interval.
pub(super) fn step(mean: f64, variance: f64) -> Line {
    let [chance, density, score] = normal_at(mean, variance);
    let remainder = Remainder {
        variance: chance * (1.0 - chance) - density * density,
        curvature: -0.5 * score * density,
        pile_up: hermite(score) / 5.0,
        jump: 1.0,
    };
    Line { mean: chance, slope: density / variance.sqrt(), remainder }
}

pub(super) fn relu(mean: f64, variance: f64) -> Line {
    let [chance, density, score] = normal_at(mean, variance);
    let (deviation, expected) = (variance.sqrt(), score * chance + density);
    let square = (1.0 + score * score) * chance + score * density;
    let remainder = Remainder {
        variance: variance * (square - expected * expected - chance * chance).max(0.0),
        curvature: 0.5 * deviation * density,
        // A cell at the kink is given 0.4 deviations, and may really give 0: a third of that keeps it inside.
        // The rest is a tenth of the curvature, by which uniform or Laplace errors differ from normal ones.
        pile_up: deviation * (hermite(score) * 0.4 / 3.0 + 0.05 * density),
        ..Remainder::default()
    };
    Line { mean: deviation * expected, slope: chance, remainder }
}

/// `2 relu(x) - x`.
pub(super) fn abs(mean: f64, variance: f64) -> Line {
    let Line { mean: positive, slope, remainder } = relu(mean, variance);
    let remainder = Remainder {
        variance: 4.0 * remainder.variance,
        curvature: 2.0 * remainder.curvature,
        pile_up: 2.0 * remainder.pile_up,
        ..Remainder::default()
    };
    Line { mean: 2.0 * positive - mean, slope: 2.0 * slope - 1.0, remainder }
}
