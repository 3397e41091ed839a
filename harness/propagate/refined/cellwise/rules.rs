//! Each operator on affine values.

use std::ops::Index;

use super::affine::{Affine, Inputs};
use super::column::Column;
use super::fit::Fit;
use super::lines;
use super::remainder::Remainders;
use crate::propagate::Warning;
use crate::propagate::plane::Plane;
use crate::qoi::{Binary, Op, Unary};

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
    match op {
        _ if a.is_exact() => Affine::exact(a.mean.map(move |mean| op.apply(mean))),
        Unary::Negate => Affine::exact(a.mean.map(|mean| -mean)).add(a, -1.0),
        Unary::WithinOne => {
            Affine::exact(a.mean.map(|mean| Unary::WithinOne.apply(mean))).add(a, 1.0)
        }
        Unary::Square => {
            Fit::new(a, inputs, |mean, variance| lines::taylor(Unary::Square, mean, variance))
                .finish(inputs)
        }
        Unary::Relu => relu(a, inputs),
        Unary::Abs => {
            let signs = a.mean.map(|mean| if mean > 0.0 { 1.0 } else { -1.0 });
            Fit::broken(a, inputs, [a.mean.map(f64::abs), signs], lines::abs).finish(inputs)
        }
        // Named apart, these have vector loops.
        Unary::Sigmoid => smooth(|| Unary::Sigmoid, a, inputs),
        Unary::Sqrt => smooth(|| Unary::Sqrt, a, inputs),
        _ => smooth(move || op, a, inputs),
    }
}

fn relu(a: &Affine, inputs: &mut impl Inputs) -> Affine {
    let sides =
        [a.mean.map(|mean| Unary::Relu.apply(mean)), a.mean.map(|mean| f64::from(mean > 0.0))];
    Fit::broken(a, inputs, sides, lines::relu).finish(inputs)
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
    // A result that is not finite makes its variance NaN, which is never parabolic.
    let variances = fit.variances.zip(&fit.means, |variance, result| variance + 0.0 * result);
    let curved =
        a.mean.places(&variances, move |mean, variance| !lines::is_parabolic(op(), mean, variance));
    fit.except(&curved, &|mean, variance| lines::quadrature(op(), mean, variance)).finish(inputs)
}

fn is_near(means: &Column, variances: &Column, point: f64) -> bool {
    let is_near = move |mean: f64, variance| (mean - point).powi(2) < NEAR_ZERO.powi(2) * variance;
    !means.places(variances, is_near).is_empty()
}

fn binary(op: Binary, a: &Affine, b: &Affine, inputs: &mut impl Inputs) -> Affine {
    let plain = || a.mean.zip(&b.mean, move |a, b| op.apply(a, b));
    let sum = |sign: f64| {
        Affine::exact(a.mean.zip(&b.mean, move |a, b| a + sign * b)).add(a, 1.0).add(b, sign)
    };
    match op {
        _ if a.is_exact() && b.is_exact() => Affine::exact(plain()),
        Binary::Add => sum(1.0),
        Binary::Subtract => sum(-1.0),
        Binary::Multiply | Binary::Weigh => {
            let line = Affine::exact(a.mean.times(&b.mean)).follow(a, &b.mean).follow(b, &a.mean);
            if a.is_exact() || b.is_exact() {
                return line;
            }
            add_product(line, [a, b], &a.mean.filled(1.0), inputs)
        }
        Binary::Divide => {
            let (reciprocals, quotients) =
                (b.mean.map(f64::recip), a.mean.zip(&b.mean, |a, b| a / b));
            let line = Affine::exact(quotients.clone()).follow(a, &reciprocals);
            if b.is_exact() {
                return line;
            }
            let line = line.follow(
                b,
                &quotients.zip(&reciprocals, |quotient, reciprocal| -quotient * reciprocal),
            );
            let variances = inputs.covariance(b, b);
            inputs.warnings().add_if(is_near(&b.mean, &variances, 0.0), Warning::NearZero);
            // The second-order term is the first-order one times `-db / b`, held back near a pole.
            let factors = b.mean.zip(&variances, |b, variance| -b / (b * b + variance));
            add_product(line.clone(), [&line, b], &factors, inputs)
        }
        Binary::Min | Binary::Max => {
            // `max(a, b)` is `b + relu(a - b)`, and `min(a, b)` is `a - relu(a - b)`.
            let (difference, (base, sign)) =
                (sum(-1.0), if op == Binary::Max { (b, 1.0) } else { (a, -1.0) });
            let excess = relu(&difference, inputs);
            let changes = excess
                .mean
                .zip(&difference.mean, move |excess, plain| sign * (excess - plain.max(0.0)));
            Affine::exact(plain().plus(&changes)).add(base, 1.0).add(&excess, sign)
        }
        Binary::Greater | Binary::AtLeast => {
            let (difference, at_zero) = (sum(-1.0), op.apply(0.0, 0.0));
            let side = move |mean: f64| {
                if mean == 0.0 { at_zero } else { Binary::Greater.apply(mean, 0.0) }
            };
            let sides = [difference.mean.map(side), a.mean.zeros()];
            Fit::broken(&difference, inputs, sides, lines::step).finish(inputs)
        }
        _ => through_plane(op, &plain(), [a, b], inputs),
    }
}

/// For an operator with no rule of its own, whose value at the means is `plain`.
fn through_plane(
    op: Binary,
    plain: &Column,
    [a, b]: [&Affine; 2],
    inputs: &mut impl Inputs,
) -> Affine {
    let covariances = [(a, a), (a, b), (b, b)].map(|(a, b)| inputs.covariance(a, b));
    let fit = |cell: usize| {
        Plane::fit(
            op,
            [a, b].map(|side| side.mean.at(cell)),
            covariances.each_ref().map(|all| all.at(cell)),
        )
    };
    let planes: Vec<Plane> = (0..plain.len()).map(fit).collect();
    let all = |of: fn(&Plane) -> f64| Column::from(planes.iter().map(of).collect::<Vec<f64>>());
    let curvatures = all(|plane| plane.curvature);
    Affine::exact(plain.plus(&curvatures))
        .follow(a, &all(|plane| plane.slopes[0]))
        .follow(b, &all(|plane| plane.slopes[1]))
        .with(Remainders::smooth(all(|plane| plane.variance), curvatures), inputs)
}

/// Adds each cell's factor times the product of two values' departures from their means.
fn add_product(
    line: Affine,
    [a, b]: [&Affine; 2],
    factors: &Column,
    inputs: &mut impl Inputs,
) -> Affine {
    let [aa, ab, bb] =
        [(a, a), (a, b), (b, b)].map(|(a, b)| inputs.covariance(a, b).times(factors));
    let variances = aa.times(&bb).plus(&ab.times(&ab));
    Affine { mean: line.mean.plus(&ab), ..line }.with(Remainders::smooth(variances, ab), inputs)
}
