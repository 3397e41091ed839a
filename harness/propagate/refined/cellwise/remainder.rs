//! What a straight line leaves out of an operator.

use super::column::Column;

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
    pub variances: Column,
    pub curvatures: Column,
    /// The few cells that are near a jump or a kink, for their `pile_up` and `jump`.
    pub rough: Vec<(usize, Remainder)>,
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
    pub fn smooth(variances: Column, curvatures: Column) -> Remainders {
        Remainders { variances, curvatures, rough: Vec::new() }
    }

    /// All but the variance of their sum, each times its slope.
    pub fn total(&self, slopes: &Column) -> Remainder {
        let mut total = Remainder::default();
        self.rough.iter().for_each(|(cell, own)| total.add(own, slopes.at(*cell)));
        Remainder { curvature: self.curvatures.dot(slopes), ..total }
    }

    /// The covariance of two such sums.
    pub fn covariance(&self, a: &Column, b: &Column) -> f64 {
        self.variances.times(a).dot(b)
    }
}
