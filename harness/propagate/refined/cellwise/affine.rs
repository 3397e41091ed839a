//! Statistical linearisation: each value on the tape as a mean plus a linear form in uncertain inputs.
//!
//! A nonlinear operator is replaced by the straight line that fits it best over its argument's normal
//! distribution. What the line misses becomes a new input, as in affine arithmetic.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::Index;

use crate::propagate::plane::Plane;
use crate::propagate::{Warning, Warnings};
use crate::qoi::{Binary, Op, Unary};

/// An argument within this many deviations of a pole or a domain's edge draws a warning.
const NEAR_ZERO: f64 = 6.0;

/// One entry for each cell of a chunk, or a single one for a scalar.
#[derive(Clone, Default)]
pub(super) struct Affine {
    pub mean: Vec<f64>,
    /// In the order of the inputs' numbers.
    pub slopes: Vec<(usize, Vec<f64>)>,
}

/// What a straight line leaves out of an operator, in one cell. It has mean zero.
#[derive(Clone, Copy, Default)]
pub(super) struct Remainder {
    pub variance: f64,
    /// The part of the operator's mean that is in proportion to its argument's variance, and as uncertain.
    pub curvature: f64,
    /// How far the mean can be off if the argument is not normal. Over values that are spread evenly
    /// about a threshold this cancels, and over values that pile up at it this adds up.
    pub pile_up: f64,
    /// 1 if the cell may cross a threshold.
    pub jump: f64,
}

pub(super) trait Inputs {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Vec<f64>;
    /// Adds an input that is unrelated to the others, and returns its number, which is the highest yet.
    fn add(&mut self, remainders: Vec<Remainder>) -> usize;
    fn warnings(&mut self) -> &mut Warnings;
}

/// An operator's best line in one cell.
#[derive(Clone, Copy, Default)]
struct Line {
    mean: f64,
    slope: f64,
    remainder: Remainder,
}

impl Remainder {
    /// Adds all but the variance of another, times `slope`.
    #[inline(always)]
    pub fn add(&mut self, other: &Remainder, slope: f64) {
        self.curvature += slope * other.curvature;
        self.pile_up += slope * other.pile_up;
        self.jump = self.jump.max(slope.abs() * other.jump);
    }
}

impl Affine {
    pub fn exact(mean: Vec<f64>) -> Affine {
        Affine { mean, slopes: Vec::new() }
    }

    pub fn input(mean: Vec<f64>, input: usize) -> Affine {
        Affine { slopes: vec![(input, vec![1.0; mean.len()])], mean }
    }

    /// Adds `other`'s slopes, times each cell's `factor`.
    pub fn follow(mut self, other: &Affine, factor: impl Fn(usize) -> f64) -> Affine {
        for (input, slopes) in &other.slopes {
            let terms = slopes.iter().enumerate().map(|(cell, slope)| factor(cell) * slope);
            match self.slopes.binary_search_by_key(input, |(input, _)| *input) {
                Ok(at) => {
                    self.slopes[at].1.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term)
                }
                Err(at) => self.slopes.insert(at, (*input, terms.collect())),
            }
        }
        self
    }

    fn is_exact(&self) -> bool {
        self.slopes.is_empty()
    }

    fn with(mut self, remainders: Vec<Remainder>, inputs: &mut impl Inputs) -> Affine {
        self.slopes.push((inputs.add(remainders), vec![1.0; self.mean.len()]));
        self
    }
}

/// A pointwise operation on earlier values.
pub(super) fn apply<I>(
    op: Op<I>,
    values: &impl Index<I, Output = Affine>,
    inputs: &mut impl Inputs,
) -> Affine {
    match op {
        Op::Unary(op, a) => unary(op, &values[a], inputs),
        Op::Binary(op, a, b) => binary(op, &values[a], &values[b], inputs),
        _ => unreachable!("the others read cells"),
    }
}

fn unary(op: Unary, a: &Affine, inputs: &mut impl Inputs) -> Affine {
    let plain = || Affine::exact(a.mean.iter().map(|&mean| op.apply(mean)).collect());
    match op {
        _ if a.is_exact() => plain(),
        Unary::Negate => plain().follow(a, |_| -1.0),
        Unary::WithinOne => plain().follow(a, |_| 1.0),
        Unary::Square => through(a, inputs, |mean, variance| taylor(Unary::Square, mean, variance)),
        Unary::Relu => through(a, inputs, relu),
        Unary::Abs => through(a, inputs, abs),
        _ => {
            let pole = op.pole();
            let mut is_near_zero = false;
            let result = through(a, inputs, |mean, variance| {
                let is_near = |point: f64| (mean - point).powi(2) < NEAR_ZERO.powi(2) * variance;
                is_near_zero |= pole.is_some_and(is_near);
                smooth(op, mean, variance)
            });
            inputs.warnings().add_if(is_near_zero, Warning::NearZero);
            result
        }
    }
}

fn binary(op: Binary, a: &Affine, b: &Affine, inputs: &mut impl Inputs) -> Affine {
    let plain = |op: Binary| {
        Affine::exact(a.mean.iter().zip(&b.mean).map(|(&a, &b)| op.apply(a, b)).collect())
    };
    let difference = || plain(Binary::Subtract).follow(a, |_| 1.0).follow(b, |_| -1.0);
    match op {
        _ if a.is_exact() && b.is_exact() => plain(op),
        Binary::Add => plain(op).follow(a, |_| 1.0).follow(b, |_| 1.0),
        Binary::Subtract => difference(),
        Binary::Multiply | Binary::Weigh => {
            let line = plain(op).follow(a, |cell| b.mean[cell]).follow(b, |cell| a.mean[cell]);
            if a.is_exact() || b.is_exact() {
                line
            } else {
                add_product(line, a, b, |_| 1.0, inputs)
            }
        }
        Binary::Divide => {
            let quotients = plain(op).mean;
            let line = plain(op)
                .follow(a, |cell| 1.0 / b.mean[cell])
                .follow(b, |cell| -quotients[cell] * (1.0 / b.mean[cell]));
            if b.is_exact() {
                return line;
            }
            let variances = inputs.covariance(b, b);
            let is_near =
                |(mean, variance): (&f64, &f64)| mean * mean < NEAR_ZERO.powi(2) * variance;
            inputs.warnings().add_if(b.mean.iter().zip(&variances).any(is_near), Warning::NearZero);
            // The second-order term is the first-order one times `-db / b`, held back near a pole.
            let factor = |cell: usize| -b.mean[cell] / (b.mean[cell].powi(2) + variances[cell]);
            add_product(line.clone(), &line, b, factor, inputs)
        }
        Binary::Min | Binary::Max => {
            // `max(a, b)` is `b + relu(a - b)`, and `min(a, b)` is `a - relu(a - b)`.
            let (difference, mut result) = (difference(), plain(op));
            let (excess, sign) =
                (through(&difference, inputs, relu), if op == Binary::Max { 1.0 } else { -1.0 });
            for ((mean, excess), difference) in
                result.mean.iter_mut().zip(&excess.mean).zip(&difference.mean)
            {
                *mean += sign * (excess - difference.max(0.0));
            }
            result.follow(if op == Binary::Max { b } else { a }, |_| 1.0).follow(&excess, |_| sign)
        }
        Binary::Greater | Binary::AtLeast => through(&difference(), inputs, |mean, variance| {
            step(mean, variance).unwrap_or(Line { mean: op.apply(mean, 0.0), ..Line::default() })
        }),
        _ => through_plane(op, a, b, inputs),
    }
}

/// For an operator with no rule of its own.
fn through_plane(op: Binary, a: &Affine, b: &Affine, inputs: &mut impl Inputs) -> Affine {
    let [aa, ab, bb] = [(a, a), (a, b), (b, b)].map(|(a, b)| inputs.covariance(a, b));
    let cells = 0..a.mean.len();
    let fit = |at: usize| Plane::fit(op, [a.mean[at], b.mean[at]], [aa[at], ab[at], bb[at]]);
    let planes: Vec<Plane> = cells.clone().map(fit).collect();
    let remainder = |&Plane { variance, curvature, .. }: &Plane| Remainder {
        variance,
        curvature,
        ..Remainder::default()
    };
    Affine::exact(cells.map(|at| op.apply(a.mean[at], b.mean[at]) + planes[at].curvature).collect())
        .follow(a, |cell| planes[cell].slopes[0])
        .follow(b, |cell| planes[cell].slopes[1])
        .with(planes.iter().map(remainder).collect(), inputs)
}

/// Passes a value through a function, given the function's line for a mean and a variance.
fn through(a: &Affine, inputs: &mut impl Inputs, mut line: impl FnMut(f64, f64) -> Line) -> Affine {
    let variances = inputs.covariance(a, a);
    let lines: Vec<Line> = a
        .mean
        .iter()
        .zip(variances)
        .map(|(&mean, variance)| line(mean, variance.max(0.0)))
        .collect();
    Affine::exact(lines.iter().map(|line| line.mean).collect())
        .follow(a, |cell| lines[cell].slope)
        .with(lines.iter().map(|line| line.remainder).collect(), inputs)
}

/// Adds `factor` times the product of two values' departures from their means.
fn add_product(
    mut line: Affine,
    a: &Affine,
    b: &Affine,
    factor: impl Fn(usize) -> f64,
    inputs: &mut impl Inputs,
) -> Affine {
    let [aa, ab, bb] = [(a, a), (a, b), (b, b)].map(|(a, b)| inputs.covariance(a, b));
    let remainder = |(cell, mean): (usize, &mut f64)| {
        let (factor, covariance) = (factor(cell), ab[cell]);
        *mean += factor * covariance;
        Remainder {
            variance: (factor * aa[cell]) * (factor * bb[cell]) + (factor * covariance).powi(2),
            curvature: factor * covariance,
            ..Remainder::default()
        }
    };
    let remainders = line.mean.iter_mut().enumerate().map(remainder).collect();
    line.with(remainders, inputs)
}

/// From a function's value at the mean, its slope, and half its second derivative times the variance.
#[inline(always)]
fn parabola(value: f64, slope: f64, curvature: f64) -> Line {
    let remainder =
        Remainder { variance: 2.0 * curvature * curvature, curvature, ..Remainder::default() };
    Line { mean: value + curvature, slope, remainder }
}

#[inline(always)]
fn taylor(op: Unary, mean: f64, variance: f64) -> Line {
    let [value, slope, second] = op.expand(mean);
    parabola(value, slope, 0.5 * second * variance)
}

/// Derivatives where the function is nearly a parabola, and else three-point Gauss-Hermite quadrature.
fn smooth(op: Unary, mean: f64, variance: f64) -> Line {
    // How far the argument must move for the function to change its character.
    let length = match (op, op.singularity()) {
        (_, Some(point)) => mean - point,
        (Unary::Power(_), None) => mean,
        _ => 1.0,
    };
    if variance == 0.0 {
        return Line { mean: op.apply(mean), ..Line::default() };
    } else if variance < 0.01 * length * length && op.apply(mean).is_finite() {
        return taylor(op, mean, variance);
    }
    let step = (3.0 * variance).sqrt();
    let at = |x: f64| {
        // The original was inside the domain, and not at a pole.
        let edge = op.singularity().unwrap_or(0.0);
        let (side, closest) = match op.apply(edge - 1.5).is_nan() {
            true => (1.0, if op.apply(edge).is_finite() { 0.0 } else { 0.1 * step }),
            false if op.singularity().is_some() => (length.signum(), 0.1 * step),
            false => return op.apply(x),
        };
        op.apply(edge + side * (side * (x - edge)).max(closest))
    };
    let [below, value, above] = [mean - step, mean, mean + step].map(at);
    parabola(value, (above - below) / (2.0 * step), (above + below - 2.0 * value) / 6.0)
}

/// A standard normal's chance of being under `mean / deviation`, its density there, and that score.
/// `None` where the argument is sure to keep its sign.
#[inline(always)]
fn normal_at(mean: f64, variance: f64) -> Option<[f64; 3]> {
    const SURE: f64 = 6.0;
    (mean * mean < SURE * SURE * variance).then(|| {
        let score = mean / variance.sqrt();
        [0.5 * libm::erfc(-score * FRAC_1_SQRT_2), (-0.5 * score * score).exp() / TAU.sqrt(), score]
    })
}

/// The second Hermite function, stretched by half: 1 at the threshold, and 0 in all over even scores.
fn hermite(score: f64) -> f64 {
    let square = (score / 1.5).powi(2);
    (1.0 - square) * (-0.5 * square).exp()
}

/// A cell at the threshold is given a chance of 1/2, and may really be at 0 or 1. A deviation of 1/5 for each
/// such cell keeps both inside the 99.7% interval.
fn step(mean: f64, variance: f64) -> Option<Line> {
    let [chance, density, score] = normal_at(mean, variance)?;
    let remainder = Remainder {
        variance: chance * (1.0 - chance) - density * density,
        curvature: -0.5 * score * density,
        pile_up: hermite(score) / 5.0,
        jump: 1.0,
    };
    Some(Line { mean: chance, slope: density / variance.sqrt(), remainder })
}

fn relu(mean: f64, variance: f64) -> Line {
    let Some([chance, density, score]) = normal_at(mean, variance) else {
        return Line {
            mean: Unary::Relu.apply(mean),
            slope: f64::from(mean > 0.0),
            ..Line::default()
        };
    };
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
fn abs(mean: f64, variance: f64) -> Line {
    let Line { mean: positive, slope, remainder } = relu(mean, variance);
    let remainder = Remainder {
        variance: 4.0 * remainder.variance,
        curvature: 2.0 * remainder.curvature,
        pile_up: 2.0 * remainder.pile_up,
        ..Remainder::default()
    };
    Line { mean: 2.0 * positive - mean, slope: 2.0 * slope - 1.0, remainder }
}
