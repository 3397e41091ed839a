//! Each operator on affine values.

use std::ops::Index;

use super::affine::{Affine, Inputs, zip};
use super::fit::Fit;
use super::lines::{self, Line};
use super::remainder::Remainders;
use crate::propagate::Warning;
use crate::propagate::plane::Plane;
use crate::qoi::{Binary, Op, Unary};
use crate::support::simd;

/// An argument within this many deviations of a pole or a domain's edge draws a warning.
const NEAR_ZERO: f64 = 6.0;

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
        Unary::Negate => plain().add(a, -1.0),
        Unary::WithinOne => plain().add(a, 1.0),
        Unary::Square => {
            Fit::new(a, inputs, |mean, variance| lines::taylor(Unary::Square, mean, variance))
                .finish(inputs)
        }
        Unary::Relu => relu(a, inputs),
        Unary::Abs => Fit::new(a, inputs, |mean, _| {
            Line::exact(mean.abs(), if mean > 0.0 { 1.0 } else { -1.0 })
        })
        .near_zero(lines::abs)
        .finish(inputs),
        // Named apart, these have vector loops.
        Unary::Sigmoid => smooth(|| Unary::Sigmoid, a, inputs),
        Unary::Sqrt => smooth(|| Unary::Sqrt, a, inputs),
        _ => smooth(move || op, a, inputs),
    }
}

fn relu(a: &Affine, inputs: &mut impl Inputs) -> Affine {
    let line = |mean: f64, _| Line::exact(Unary::Relu.apply(mean), f64::from(mean > 0.0));
    Fit::new(a, inputs, line).near_zero(lines::relu).finish(inputs)
}

fn smooth(op: impl Fn() -> Unary + Copy, a: &Affine, inputs: &mut impl Inputs) -> Affine {
    let fit = Fit::new(
        a,
        inputs,
        #[inline(always)]
        move |mean, variance| lines::taylor(op(), mean, variance),
    );
    let is_near = op().pole().is_some_and(|pole| is_near(&a.mean, &fit.variances, pole));
    inputs.warnings().add_if(is_near, Warning::NearZero);
    let cells = a.mean.iter().zip(&fit.variances).zip(&fit.means);
    let is_curved = simd::collect(cells.map(move |((&mean, &variance), result)| {
        !(lines::is_parabolic(op(), mean, variance) & result.is_finite())
    }));
    fit.except(&is_curved, &|mean, variance| lines::quadrature(op(), mean, variance)).finish(inputs)
}

fn is_near(means: &[f64], variances: &[f64], point: f64) -> bool {
    zip(means, variances, move |mean, variance| {
        (mean - point).powi(2) < NEAR_ZERO.powi(2) * variance
    })
    .contains(&true)
}

fn binary(op: Binary, a: &Affine, b: &Affine, inputs: &mut impl Inputs) -> Affine {
    let plain =
        || Affine::exact(a.mean.iter().zip(&b.mean).map(|(&a, &b)| op.apply(a, b)).collect());
    let sum = |sign: f64| {
        Affine::exact(zip(&a.mean, &b.mean, move |a, b| a + sign * b)).add(a, 1.0).add(b, sign)
    };
    match op {
        _ if a.is_exact() && b.is_exact() => plain(),
        Binary::Add => sum(1.0),
        Binary::Subtract => sum(-1.0),
        Binary::Multiply | Binary::Weigh => {
            let line = Affine::exact(zip(&a.mean, &b.mean, |a, b| a * b))
                .follow(a, &b.mean)
                .follow(b, &a.mean);
            if a.is_exact() || b.is_exact() {
                return line;
            }
            add_product(line, [a, b], &vec![1.0; a.mean.len()], inputs)
        }
        Binary::Divide => {
            let reciprocals = simd::collect(b.mean.iter().map(|b| 1.0 / b));
            let quotients = zip(&a.mean, &b.mean, |a, b| a / b);
            let by_b = zip(&quotients, &reciprocals, |quotient, reciprocal| -quotient * reciprocal);
            let line = Affine::exact(quotients).follow(a, &reciprocals).follow(b, &by_b);
            if b.is_exact() {
                return line;
            }
            let variances = inputs.covariance(b, b);
            inputs.warnings().add_if(is_near(&b.mean, &variances, 0.0), Warning::NearZero);
            // The second-order term is the first-order one times `-db / b`, held back near a pole.
            let factors = zip(&b.mean, &variances, |b, variance| -b / (b * b + variance));
            add_product(line.clone(), [&line, b], &factors, inputs)
        }
        Binary::Min | Binary::Max => {
            // `max(a, b)` is `b + relu(a - b)`, and `min(a, b)` is `a - relu(a - b)`.
            let (difference, mut result) = (sum(-1.0), plain());
            let (excess, sign) =
                (relu(&difference, inputs), if op == Binary::Max { 1.0 } else { -1.0 });
            let changes =
                zip(&excess.mean, &difference.mean, |excess, plain| excess - plain.max(0.0));
            simd::add(&mut result.mean, sign, &changes);
            result.add(if op == Binary::Max { b } else { a }, 1.0).add(&excess, sign)
        }
        Binary::Greater | Binary::AtLeast => {
            let (difference, at_zero) = (sum(-1.0), op.apply(0.0, 0.0));
            let line = move |mean: f64, _| {
                Line::exact(
                    if mean == 0.0 { at_zero } else { Binary::Greater.apply(mean, 0.0) },
                    0.0,
                )
            };
            Fit::new(&difference, inputs, line).near_zero(lines::step).finish(inputs)
        }
        _ => through_plane(op, plain(), [a, b], inputs),
    }
}

/// For an operator with no rule of its own, whose value at the means is `plain`.
fn through_plane(
    op: Binary,
    mut plain: Affine,
    [a, b]: [&Affine; 2],
    inputs: &mut impl Inputs,
) -> Affine {
    let [aa, ab, bb] = [(a, a), (a, b), (b, b)].map(|(a, b)| inputs.covariance(a, b));
    let fit = |at: usize| Plane::fit(op, [a.mean[at], b.mean[at]], [aa[at], ab[at], bb[at]]);
    let planes: Vec<Plane> = (0..a.mean.len()).map(fit).collect();
    let all = |of: fn(&Plane) -> f64| planes.iter().map(of).collect::<Vec<f64>>();
    let (variances, curvatures) = (all(|plane| plane.variance), all(|plane| plane.curvature));
    simd::add(&mut plain.mean, 1.0, &curvatures);
    plain
        .follow(a, &all(|plane| plane.slopes[0]))
        .follow(b, &all(|plane| plane.slopes[1]))
        .with(Remainders { variances, curvatures, rough: Vec::new() }, inputs)
}

/// Adds each cell's factor times the product of two values' departures from their means.
fn add_product(
    mut line: Affine,
    [a, b]: [&Affine; 2],
    factors: &[f64],
    inputs: &mut impl Inputs,
) -> Affine {
    let [aa, curvatures, bb] = [(a, a), (a, b), (b, b)].map(|(a, b)| {
        zip(factors, &inputs.covariance(a, b), |factor, covariance| factor * covariance)
    });
    simd::add(&mut line.mean, 1.0, &curvatures);
    let variances = aa.iter().zip(&bb).zip(&curvatures).map(|((aa, bb), ab)| aa * bb + ab * ab);
    line.with(
        Remainders { variances: simd::collect(variances), curvatures, rough: Vec::new() },
        inputs,
    )
}
