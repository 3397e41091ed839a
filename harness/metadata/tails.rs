//! How far a quantity strays in practice, for each standard deviation that a model gives it.

use std::array::from_fn;

use super::quantiser::Quantiser;
use crate::Result;
use crate::support::bytes::{Reader, Writer};
use crate::support::stats;

/// The normal quantiles of the two intervals at which tails are measured: 95% and 99.7%.
const QUANTILES: [f64; 2] = [1.959_963_984_540_054, 2.967_737_925_341_794];
/// Steps of 2^(1/16), from 2^-9 to 2^7.
pub(super) const FACTORS: Quantiser = Quantiser::log(8, 1.0 / 512.0, 1.044_273_782_427_414);
/// The classes of size, which are this many times apart: from 1 cell to 4096.
pub(super) const SIZES: usize = 5;
pub(super) const SIZE_RATIO: f64 = 8.0;
/// The classes of a [`Kind`]'s ratio: well under 1, near it, and well over it.
const RATIOS: usize = 3;
const RATIO_STEP: f64 = 3.0;

/// A distribution about its mean: its standard deviation, and for each side the deviations of the normal
/// curves that have its 95% and its 99.7% point. Between and beyond those it is Tukey's h-distribution.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Spread {
    pub deviation: f64,
    pub below: [f64; 2],
    pub above: [f64; 2],
}

/// The kind of sum that a score is of, as a place among the classes of size and of ratio.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    size: f64,
    ratio: f64,
}

/// A [`Spread`] for each class of size and of ratio.
#[derive(Clone, Debug)]
pub(crate) struct Tails([[Spread; RATIOS]; SIZES]);

impl Spread {
    pub const fn normal(deviation: f64) -> Spread {
        Spread { deviation, below: [deviation; 2], above: [deviation; 2] }
    }

    #[inline]
    pub fn is_finite(self) -> bool {
        self.numbers().iter().sum::<f64>().is_finite()
    }

    fn numbers(self) -> [f64; 5] {
        [self.deviation, self.below[0], self.below[1], self.above[0], self.above[1]]
    }

    fn from_numbers([deviation, a, b, c, d]: [f64; 5]) -> Spread {
        Spread { deviation, below: [a, b], above: [c, d] }
    }

    #[inline(always)]
    pub fn zip(self, other: Spread, combine: impl Fn(f64, f64) -> f64) -> Spread {
        let (mut numbers, others) = (self.numbers(), other.numbers());
        for (own, other) in numbers.iter_mut().zip(others) {
            *own = combine(*own, other);
        }
        Spread::from_numbers(numbers)
    }

    /// Of the quantity times `factor`, which turns it round if negative.
    #[inline(always)]
    pub fn times(self, factor: f64) -> Spread {
        let turned = Spread { below: self.above, above: self.below, ..self };
        let spread = if factor < 0.0 { turned } else { self };
        Spread::from_numbers(spread.numbers().map(|number| number * factor.abs()))
    }

    /// Of the sum of two unrelated quantities. Adding each point in quadrature errs on the wide side.
    pub fn plus(self, other: Spread) -> Spread {
        self.zip(other, libm::hypot)
    }

    /// Part of the way to another.
    #[inline(always)]
    pub fn towards(self, other: Spread, share: f64) -> Spread {
        self.zip(other, |own, other| own + share * (other - own))
    }

    /// Times a log-normal factor whose logarithm has this variance, `s²`, up to 1. For a normal variable
    /// the logarithm of the 95% and of the 99.7% point then grows by about `a s² / (1 + b s)`. The two pairs
    /// of constants are fitted to that product's quantiles.
    #[inline]
    pub fn with_uncertain_scale(self, variance: f64) -> Spread {
        if variance == 0.0 {
            return self;
        }
        let factors = [(0.8, 0.35), (3.2, 1.25)]
            .map(|(a, b)| (a * variance / (1.0 + b * variance.sqrt())).exp());
        let [below, above] =
            [self.below, self.above].map(|side| from_fn(|at| side[at] * factors[at]));
        Spread { below, above, ..self }
    }

    /// Further out on both sides, by this much at 95% and at 99.7%.
    pub fn extended(self, by: impl Fn(f64) -> f64) -> Spread {
        let [below, above] = [self.below, self.above]
            .map(|side| from_fn(|at| side[at] + by(QUANTILES[at]) / QUANTILES[at]));
        Spread { below, above, ..self }
    }

    /// Widened to take in a value this far from the mean, in those intervals whose normal quantile is
    /// at least `score`.
    pub fn including(mut self, offset: f64, score: f64) -> Spread {
        let side = if offset < 0.0 { &mut self.below } else { &mut self.above };
        for (deviation, quantile) in side.iter_mut().zip(QUANTILES).filter(|(_, q)| *q >= score) {
            // A hair more, so that rounding leaves the value inside.
            *deviation = deviation.max(offset.abs() / quantile * (1.0 + 1e-6));
            self.deviation = self.deviation.max(offset.abs() / QUANTILES[1]);
        }
        self
    }

    /// How far below and above the mean an interval reaches, given the quantile that a normal one has.
    pub fn margins(&self, quantile: f64) -> [f64; 2] {
        let [inner, outer] = QUANTILES.map(|quantile| quantile * quantile);
        let position = (quantile * quantile - inner) / (outer - inner);
        [self.below, self.above].map(|[a, b]| match (a < b, a > 0.0) {
            (true, true) => quantile * a * libm::pow(b / a, position),
            (true, false) => quantile * b,
            // A light tail is not followed past where it was measured, and a wider interval holds a narrower.
            (false, _) => {
                let [near, far] = [a * QUANTILES[0], (b * QUANTILES[1]).max(a * QUANTILES[0])];
                let share = (quantile - QUANTILES[0]) / (QUANTILES[1] - QUANTILES[0]);
                match share {
                    ..0.0 => quantile * a,
                    ..1.0 => near + share * (far - near),
                    _ => far * quantile / QUANTILES[1],
                }
            }
        })
    }

    /// Of scores that are as likely to be negative as positive.
    pub(super) fn symmetric(scores: &[f64]) -> Spread {
        let side = fit_side(scores.iter().map(|score| score.abs()).collect(), 2.0);
        Spread { deviation: root_mean_square(scores), below: side, above: side }
    }

    pub(super) fn skewed(scores: &[f64]) -> Spread {
        let [below, above] = [-1.0, 1.0]
            .map(|sign| fit_side(scores.iter().map(|score| sign * score).collect(), 1.0));
        Spread { deviation: root_mean_square(scores), below, above }
    }
}

/// With the few largest held to the rest, or one of them would decide it.
fn root_mean_square(scores: &[f64]) -> f64 {
    let limit = stats::quantile(scores.iter().map(|score| score.abs()), 0.999).unwrap_or(0.0);
    let squares: Vec<f64> = scores.iter().map(|score| score.abs().min(limit).powi(2)).collect();
    stats::mean(&squares).sqrt()
}

/// Reads off the 95% point, and from there fits Tukey's h to the largest scores. `tails` is how many of
/// the distribution's tails the scores' upper one stands for.
fn fit_side(mut scores: Vec<f64>, tails: f64) -> [f64; 2] {
    scores.sort_by(|a, b| b.total_cmp(a));
    let count = scores.len() as f64;
    let rank = |chance: f64| (chance * tails * count) as usize;
    let inner = (scores[rank(0.025)] / QUANTILES[0]).max(1e-3);
    let [mut products, mut squares] = [0.0; 2];
    for (score, place) in scores[..rank(0.005).max(2)].iter().zip(1..) {
        let quantile = -stats::normal_quantile(f64::from(place) / (count + 1.0) / tails);
        let position = (quantile.powi(2) - QUANTILES[0].powi(2)).max(0.5);
        products += position * libm::log((score / quantile).max(1e-3) / inner);
        squares += position * position;
    }
    [inner, inner * libm::exp(products / squares * (QUANTILES[1].powi(2) - QUANTILES[0].powi(2)))]
}

impl Kind {
    /// The sum is as good as one of `cells` equal cells. `ratio` is a second thing that its tails depend
    /// on, which each table chooses so that it is 1 for a middling sum.
    #[inline]
    pub(super) fn new(cells: f64, ratio: f64) -> Kind {
        let steps = |value: f64, step: f64| stats::rough_log(value.abs()) / stats::rough_log(step);
        Kind { size: steps(cells, SIZE_RATIO), ratio: 1.0 + steps(ratio, RATIO_STEP) }
    }

    /// With its number of cells raised to a power.
    #[inline]
    pub(super) fn sized(self, power: f64) -> Kind {
        Kind { size: power * self.size, ..self }
    }

    #[inline]
    pub(super) fn position(self) -> [f64; 2] {
        [self.size.clamp(0.0, (SIZES - 1) as f64), self.ratio.clamp(0.0, (RATIOS - 1) as f64)]
    }
}

/// The two entries on either side of a position, and its share of the way between them.
#[inline]
pub(super) fn bracket<T>(entries: &[T], position: f64) -> (&T, &T, f64) {
    let below = (position as usize).min(entries.len() - 2);
    (&entries[below], &entries[below + 1], position - below as f64)
}

impl Tails {
    pub(super) const NORMAL: Tails = Tails([[Spread::normal(1.0); RATIOS]; SIZES]);
    /// Fewer scores than this say too little about a tail, so their class borrows the nearest others.
    const ENOUGH_SCORES: usize = 600;
    /// With fewer than this in all, the tails are taken to be normal.
    const FEWEST_SCORES: usize = 100;

    pub(super) fn fit(scores: &[(Kind, f64)], fit: fn(&[f64]) -> Spread) -> Tails {
        let usable = scores.iter().filter(|(_, score)| score.is_finite());
        let placed: Vec<([f64; 2], f64)> =
            usable.map(|&(kind, score)| (kind.position(), score)).collect();
        if placed.len() < Tails::FEWEST_SCORES {
            return Tails::NORMAL;
        }
        let of_class = |size: usize, ratio: usize| {
            let distance = |[a, b]: [f64; 2]| (a - size as f64).abs().max((b - ratio as f64).abs());
            let mut distances: Vec<f64> = placed.iter().map(|(at, _)| distance(*at)).collect();
            let last = Tails::ENOUGH_SCORES.min(placed.len()) - 1;
            let radius = distances.select_nth_unstable_by(last, f64::total_cmp).1.max(0.5);
            let near = placed.iter().filter(|(at, _)| distance(*at) <= radius);
            let numbers = fit(&near.map(|(_, score)| *score).collect::<Vec<_>>()).numbers();
            Spread::from_numbers(numbers.map(|number| FACTORS.round(number).into()))
        };
        Tails(from_fn(|size| from_fn(|ratio| of_class(size, ratio))))
    }

    #[inline(always)]
    pub fn at(&self, kind: Kind) -> Spread {
        let [size, ratio] = kind.position();
        let (smaller, larger, share) = bracket(&self.0, size);
        let ((a, b, along), (c, d, _)) = (bracket(smaller, ratio), bracket(larger, ratio));
        a.towards(*b, along).towards(c.towards(*d, along), share)
    }

    /// Symmetric tails leave out what is above the mean.
    pub(super) fn write(&self, writer: &mut Writer, is_symmetric: bool) {
        let numbers =
            |spread: &Spread| spread.numbers().into_iter().take(if is_symmetric { 3 } else { 5 });
        let numbers: Vec<f32> =
            self.0.as_flattened().iter().flat_map(numbers).map(|n| n as f32).collect();
        FACTORS.write(writer, &numbers);
    }

    pub(super) fn read(reader: &mut Reader, is_symmetric: bool) -> Result<Tails> {
        let (width, columns) =
            if is_symmetric { (3, [0, 1, 2, 1, 2]) } else { (5, [0, 1, 2, 3, 4]) };
        let numbers = FACTORS.read(reader, width * RATIOS * SIZES)?;
        let spread = |class: usize| {
            Spread::from_numbers(columns.map(|at| numbers[width * class + at].into()))
        };
        Ok(Tails(from_fn(|size| from_fn(|ratio| spread(size * RATIOS + ratio)))))
    }
}
