//! Statistical linearisation: each value on the tape as a mean plus a linear form in uncertain inputs.
//!
//! A nonlinear operator is replaced by the straight line that fits it best over its argument's normal
//! distribution. What the line misses becomes a new input, as in affine arithmetic.

use super::remainder::Remainders;
use crate::propagate::Warnings;
use crate::support::simd;

/// One entry for each cell of a chunk, or a single one for a scalar.
#[derive(Clone, Default)]
pub(super) struct Affine {
    pub mean: Vec<f64>,
    /// In the order of the inputs' numbers.
    pub slopes: Vec<(usize, Vec<f64>)>,
}

pub(super) trait Inputs {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Vec<f64>;
    /// Adds an input that is unrelated to the others, and returns its number, which is the highest yet.
    fn add(&mut self, remainders: Remainders) -> usize;
    fn warnings(&mut self) -> &mut Warnings;
}

impl Affine {
    pub fn exact(mean: Vec<f64>) -> Affine {
        Affine { mean, slopes: Vec::new() }
    }

    pub fn input(mean: Vec<f64>, input: usize) -> Affine {
        Affine { slopes: vec![(input, vec![1.0; mean.len()])], mean }
    }

    /// Adds `other`'s slopes, times `factor`.
    pub fn add(self, other: &Affine, factor: f64) -> Affine {
        self.merge(other, |slopes| simd::collect(slopes.iter().map(move |slope| factor * slope)))
    }

    /// Adds `other`'s slopes, times each cell's factor.
    pub fn follow(self, other: &Affine, factors: &[f64]) -> Affine {
        self.merge(other, |slopes| zip(factors, slopes, |factor, slope| factor * slope))
    }

    fn merge(mut self, other: &Affine, terms: impl Fn(&[f64]) -> Vec<f64>) -> Affine {
        for (input, slopes) in &other.slopes {
            match self.slopes.binary_search_by_key(input, |(input, _)| *input) {
                Ok(at) => simd::add(&mut self.slopes[at].1, 1.0, &terms(slopes)),
                Err(at) => self.slopes.insert(at, (*input, terms(slopes))),
            }
        }
        self
    }

    /// Exactly zero in the flagged cells.
    pub fn zeroed(mut self, flags: &[bool]) -> Affine {
        for all in self.slopes.iter_mut().map(|(_, slopes)| slopes).chain([&mut self.mean]) {
            all.iter_mut()
                .zip(flags)
                .filter(|(_, flag)| **flag)
                .for_each(|(entry, _)| *entry = 0.0);
        }
        self
    }

    pub fn is_exact(&self) -> bool {
        self.slopes.is_empty()
    }

    pub fn with(mut self, remainders: Remainders, inputs: &mut impl Inputs) -> Affine {
        self.slopes.push((inputs.add(remainders), vec![1.0; self.mean.len()]));
        self
    }
}

pub(super) fn zip<T>(a: &[f64], b: &[f64], of: impl Fn(f64, f64) -> T) -> Vec<T> {
    simd::collect(a.iter().zip(b).map(move |(&a, &b)| of(a, b)))
}
