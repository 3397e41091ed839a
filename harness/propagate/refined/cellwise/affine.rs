//! Statistical linearisation: each value on the tape as a mean plus a linear form in uncertain inputs.
//!
//! A nonlinear operator is replaced by the straight line that fits it best over its argument's normal
//! distribution. What the line misses becomes a new input, as in affine arithmetic.

use super::column::Column;
use super::remainder::Remainders;
use crate::propagate::Warnings;

/// Of a chunk's cells, or of a scalar.
#[derive(Clone, Default)]
pub(super) struct Affine {
    pub mean: Column,
    /// In the order of the inputs' numbers.
    pub slopes: Vec<(usize, Column)>,
}

pub(super) trait Inputs {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Column;
    /// Adds an input that is unrelated to the others, and returns its number, which is the highest yet.
    fn add(&mut self, remainders: Remainders) -> usize;
    fn warnings(&mut self) -> &mut Warnings;
}

impl Affine {
    pub fn exact(mean: Column) -> Affine {
        Affine { mean, slopes: Vec::new() }
    }

    pub fn input(mean: Column, input: usize) -> Affine {
        Affine { slopes: vec![(input, mean.filled(1.0))], mean }
    }

    /// Adds `other`'s slopes, times `factor`.
    pub fn add(self, other: &Affine, factor: f64) -> Affine {
        self.follow(other, &other.mean.filled(factor))
    }

    /// Adds `other`'s slopes, times each cell's factor.
    pub fn follow(mut self, other: &Affine, factors: &Column) -> Affine {
        for (input, slopes) in &other.slopes {
            let terms = slopes.times(factors);
            match self.slopes.binary_search_by_key(input, |(input, _)| *input) {
                Ok(at) => self.slopes[at].1 = self.slopes[at].1.plus(&terms),
                Err(at) => self.slopes.insert(at, (*input, terms)),
            }
        }
        self
    }

    /// Exactly zero in the flagged cells.
    pub fn zeroed(self, flags: &[bool]) -> Affine {
        let kept = Column::from(flags.iter().map(|&flag| f64::from(!flag)).collect::<Vec<_>>());
        Affine::exact(self.mean.times(&kept)).follow(&self, &kept)
    }

    pub fn is_exact(&self) -> bool {
        self.slopes.is_empty()
    }

    /// Its slopes by one input, if it has any.
    pub fn by(&self, input: usize) -> Option<&Column> {
        let found = self.slopes.binary_search_by_key(&input, |(input, _)| *input);
        found.ok().map(|at| &self.slopes[at].1)
    }

    pub fn with(mut self, remainders: Remainders, inputs: &mut impl Inputs) -> Affine {
        self.slopes.push((inputs.add(remainders), self.mean.filled(1.0)));
        self
    }
}
