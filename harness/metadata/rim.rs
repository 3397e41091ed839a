//! The variance that comes from the blocks that a region covers only in part.
//!
//! A part with `k` of a block's `n` cells misses its share of the block's known sums by a variance of
//! `k (1 - k/n)` times a [`Rim`], whose four terms are weighted according to the region's shape.

use std::array::from_fn;

/// A variance in the part that acts from cell to cell, and the part that persists over a region.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scales {
    pub near: f64,
    pub persistent: f64,
}

/// A variance, or the weights of one, for a gradient's level over the block and for how it varies there.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rim {
    pub level: Scales,
    pub slope: Scales,
}

impl Scales {
    #[inline]
    pub fn total(self) -> f64 {
        self.near + self.persistent
    }

    #[inline]
    pub fn weighted(self, by: Scales) -> Scales {
        Scales { near: self.near * by.near, persistent: self.persistent * by.persistent }
    }
}

impl Rim {
    pub const LANES: usize = 4;

    /// As a row of a [`super::BlockTable`] holds it.
    #[inline]
    pub fn lanes(self) -> [f64; Rim::LANES] {
        [self.level.near, self.level.persistent, self.slope.near, self.slope.persistent]
    }

    #[inline]
    fn from_lanes([a, b, c, d]: [f64; Rim::LANES]) -> Rim {
        Rim { level: Scales { near: a, persistent: b }, slope: Scales { near: c, persistent: d } }
    }

    /// Of a region, from a table of each block's cells times its rim. The slices start at the rim's lanes.
    #[inline]
    pub fn of_region(by_share: &[f64], by_square: &[f64]) -> Rim {
        Rim::from_lanes(from_fn(|lane| uncovered(by_share[lane], by_square[lane])))
    }

    /// Of the covariance of two parts of one block, which have `common` cells. One part's excess must be
    /// the rest's shortfall, so parts that share no cell covary negatively.
    #[inline]
    pub fn of_parts(self, [first, second]: [f64; 2], common: f64, block_cells: f64) -> Rim {
        self.map(|term| term * (common - first * second / block_cells.max(first).max(second)))
    }

    #[inline]
    pub fn map(self, of: impl Fn(f64) -> f64) -> Rim {
        Rim::from_lanes(self.lanes().map(of))
    }

    #[inline]
    pub fn zip(self, other: Rim, combine: impl Fn(f64, f64) -> f64) -> Rim {
        Rim::from_lanes(from_fn(|lane| combine(self.lanes()[lane], other.lanes()[lane])))
    }

    #[inline]
    pub fn weighted(self, by: Rim) -> Rim {
        self.zip(by, |term, weight| term * weight)
    }

    #[inline]
    pub fn total(self) -> f64 {
        self.level.total() + self.slope.total()
    }
}

/// The sum over blocks of `f (1 - f)` times a number, for `f` the covered share, from the sums of `f`
/// and of `f²` times it. What is left of whole blocks is rounding.
#[inline]
pub(crate) fn uncovered(by_share: f64, by_square: f64) -> f64 {
    let difference = by_share - by_square;
    if difference.abs() > 1e-12 * by_share.abs() { difference } else { 0.0 }
}
