//! The blocks' statistics averaged over a region by overlap, in constant time.
//!
//! A sum weighted by overlap is a summed-area table interpolated linearly at the region's corners.

use std::array::from_fn;

use multiversion::multiversion;

use super::table::{Aligned, add_scaled};
use super::{Block, Grid, LANES, Moments};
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

    #[inline(always)]
    pub fn averages(&self, region: &Region) -> Averages {
        let mut sums = Aligned([0.0; LANES]);
        match region.as_cuboid() {
            Some(cuboid) => self.add(cuboid, &mut sums),
            None => region.cuboids().for_each(|cuboid| self.add(&cuboid, &mut sums)),
        }
        let Aligned(sums) = sums;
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

    #[inline(always)]
    fn add(&self, cuboid: &Cuboid, sums: &mut Aligned) {
        match self.grid.shape.rank() {
            1 => add::<1>(self, cuboid, sums),
            2 => add::<2>(self, cuboid, sums),
            3 => add::<3>(self, cuboid, sums),
            _ => add::<4>(self, cuboid, sums),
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

/// One copy for each rank, so that the loops unroll.
#[multiversion(targets = "simd")]
fn add<const RANK: usize>(lookup: &Lookup, cuboid: &Cuboid, sums: &mut Aligned) {
    let mut taps = [[(0, 1.0); 4]; AXES];
    for (axis, taps) in taps.iter_mut().enumerate().skip(AXES - RANK) {
        *taps = lookup.taps(axis, cuboid);
    }
    let along = |axis: usize| &taps[axis][..if axis + RANK >= AXES { 4 } else { 1 }];
    let mut total = sums.0;
    for &(a, a_weight) in along(0) {
        for &(b, b_weight) in along(1) {
            for &(c, c_weight) in along(2) {
                let mut line = [0.0; LANES];
                for &(d, d_weight) in along(3) {
                    line = add_scaled(line, d_weight, &lookup.table[a + b + c + d].0);
                }
                total = add_scaled(total, a_weight * b_weight * c_weight, &line);
            }
        }
    }
    sums.0 = total;
}
