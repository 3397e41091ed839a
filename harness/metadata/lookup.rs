//! The blocks' statistics averaged over a region by overlap, in constant time.
//!
//! A sum weighted by overlap is a summed-area table interpolated linearly at the region's corners.

use std::array::from_fn;

use multiversion::multiversion;

use super::table::{Aligned, add_scaled};
use super::{Block, Grid, LANES, Lanes, Moments};
use crate::field::{AXES, Cuboid, Index, Region, indices};

#[derive(Debug)]
pub(crate) struct Lookup {
    grid: Grid,
    strides: Index,
    /// Values are summed from here, so that the variance does not drown in the mean.
    origin: f64,
    /// A sum of error variances below this is the table's rounding.
    rounding: f64,
    table: Vec<Aligned>,
}

/// A region's averages.
#[derive(Clone, Copy, Default)]
pub(crate) struct Averages {
    pub moments: Moments,
    /// The mean of the blocks' squared mean errors.
    pub squared_bias: f64,
}

impl Lookup {
    pub(super) fn new(grid: &Grid, blocks: &[Block], (min, max): (f64, f64)) -> Lookup {
        let origin = 0f64.clamp(min, max);
        let pad = |axis| usize::from(axis >= grid.shape.first_axis());
        let shape = grid.shape.resized(from_fn(|axis| grid.counts.padded()[axis] + pad(axis)));
        let mut table = vec![Aligned([0.0; LANES]); shape.cells()];
        for (position, block) in indices(grid.counts.padded()).zip(blocks) {
            let Moments { mean, variance, error_mean, error_variance, covariance } =
                block.moments();
            let mean = mean - origin;
            let per_cell = [
                1.0,
                mean,
                mean * mean + variance,
                error_variance,
                covariance,
                error_mean,
                error_mean * error_mean,
                0.0,
            ];
            table[shape.offset(from_fn(|axis| position[axis] + pad(axis)))].0 =
                per_cell.map(|term| block.cells * term);
        }
        shape.accumulate(&mut table, |a, b| Aligned(add_scaled(a.0, 1.0, &b.0)));
        let rounding = 1e-14 * table[table.len() - 1].0[3];
        Lookup { grid: *grid, strides: shape.strides(), origin, rounding, table }
    }

    #[inline]
    pub fn averages(&self, region: &Region) -> Averages {
        let sums = match region.as_cuboid() {
            Some(cuboid) => sum(self, cuboid),
            None => region
                .cuboids()
                .fold([0.0; LANES], |sums, cuboid| add_scaled(sums, 1.0, &sum(self, &cuboid))),
        };
        let per_cell = 1.0 / sums[0];
        let [_, mean, square, error_variance, covariance, error_mean, squared_bias, _] =
            sums.map(|sum| sum * per_cell);
        let error_variance = if sums[3] > self.rounding { error_variance } else { 0.0 };
        let variance = (square - mean * mean).max(0.0);
        Averages {
            moments: Moments {
                mean: mean + self.origin,
                variance,
                error_mean,
                error_variance,
                covariance,
            },
            squared_bias,
        }
    }

    /// The four table offsets along one axis whose weighted sum is the box's stretch of it.
    #[inline(always)]
    fn taps(&self, axis: usize, cuboid: &Cuboid) -> [(usize, f64); 4] {
        let (first, skipped) = self.grid.locate(axis, cuboid.start[axis], cuboid.start[axis]);
        let (last, taken) = self.grid.locate(axis, cuboid.end[axis] - 1, cuboid.end[axis]);
        let stride = self.strides[axis];
        let (first, last) = (first * stride, last * stride);
        [
            (first, skipped - 1.0),
            (first + stride, -skipped),
            (last, 1.0 - taken),
            (last + stride, taken),
        ]
    }
}

#[multiversion(targets = "simd")]
fn sum(lookup: &Lookup, cuboid: &Cuboid) -> Lanes {
    const ONLY: [(usize, f64); 1] = [(0, 1.0)];
    #[inline(always)]
    fn over<const A: usize, const B: usize, const C: usize>(
        table: &[Aligned],
        a: [(usize, f64); A],
        b: [(usize, f64); B],
        c: [(usize, f64); C],
        d: [(usize, f64); 4],
    ) -> Lanes {
        let mut total = [0.0; LANES];
        for (a, a_weight) in a {
            for (b, b_weight) in b {
                for (c, c_weight) in c {
                    let mut line = [0.0; LANES];
                    for (d, d_weight) in d {
                        line = add_scaled(line, d_weight, &table[a + b + c + d].0);
                    }
                    total = add_scaled(total, a_weight * b_weight * c_weight, &line);
                }
            }
        }
        total
    }
    let (table, last) = (&lookup.table[..], lookup.taps(AXES - 1, cuboid));
    match lookup.grid.shape.rank() {
        1 => over(table, ONLY, ONLY, ONLY, last),
        2 => over(table, ONLY, ONLY, lookup.taps(2, cuboid), last),
        3 => over(table, ONLY, lookup.taps(1, cuboid), lookup.taps(2, cuboid), last),
        _ => over(
            table,
            lookup.taps(0, cuboid),
            lookup.taps(1, cuboid),
            lookup.taps(2, cuboid),
            last,
        ),
    }
}
