//! What a straight line leaves out of an operator.

use crate::field::dot;
use crate::support::simd;

/// Of one cell, or of a sum. It has mean zero.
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

/// One for each cell of a chunk, or a single one for a scalar.
pub(super) struct Remainders {
    pub variances: Vec<f64>,
    pub curvatures: Vec<f64>,
    /// The few cells that are near a jump or a kink, with their `pile_up` and `jump`.
    pub rough: Vec<(usize, f64, f64)>,
}

impl Remainder {
    /// Adds all but the variance of another, times `slope`.
    pub fn add(&mut self, other: &Remainder, slope: f64) {
        self.curvature += slope * other.curvature;
        self.pile_up += slope * other.pile_up;
        self.jump = self.jump.max(slope.abs() * other.jump);
    }
}

impl Remainders {
    pub fn set(
        &mut self,
        cell: usize,
        Remainder { variance, curvature, pile_up, jump }: Remainder,
    ) {
        (self.variances[cell], self.curvatures[cell]) = (variance, curvature);
        self.rough.extend((pile_up != 0.0 || jump != 0.0).then_some((cell, pile_up, jump)));
    }

    /// All but the variance of their sum, each times its slope.
    pub fn total(&self, slopes: &[f64]) -> Remainder {
        let mut total =
            Remainder { curvature: dot(&self.curvatures, slopes), ..Remainder::default() };
        for &(cell, pile_up, jump) in &self.rough {
            total.add(&Remainder { pile_up, jump, ..Remainder::default() }, slopes[cell]);
        }
        total
    }

    /// The covariance of two such sums.
    pub fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        dot(&simd::collect(a.iter().zip(b).map(|(a, b)| a * b)), &self.variances)
    }
}
