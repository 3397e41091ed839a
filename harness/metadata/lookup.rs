//! The blocks' statistics averaged over a region by overlap, in constant time.
//!
//! A sum weighted by overlap is a summed-area table interpolated linearly at the region's corners.

use std::array::from_fn;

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
    is_masked: bool,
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
                mean,
                mean * mean + variance,
                error_variance,
                covariance,
                error_mean,
                error_mean * error_mean,
                1.0,
                0.0,
            ];
            table[shape.offset(from_fn(|axis| position[axis] + pad(axis)))].0 =
                per_cell.map(|term| block.cells * term);
        }
        shape.accumulate(&mut table, |a, b| Aligned(add_scaled(a.0, 1.0, &b.0)));
        let [_, _, error_variance, _, _, _, cells, _] = table[table.len() - 1].0;
        let (rounding, is_masked) = (1e-14 * error_variance, cells < grid.shape.cells() as f64);
        Lookup { grid: *grid, strides: shape.strides(), origin, rounding, is_masked, table }
    }

    /// Inlined whole, so that a caller pays only for the averages that it uses.
    #[inline(always)]
    pub fn averages(&self, region: &Region) -> Averages {
        let (sums, cells) = match region.as_cuboid() {
            Some(cuboid) if !self.is_masked => (self.sums(cuboid), cuboid.cells() as i64 as f64),
            Some(cuboid) => {
                let sums = self.sums(cuboid);
                (sums, sums[6])
            }
            None => self.sums_and_valid_cells(region),
        };
        let per_cell = 1.0 / cells;
        let [mean, square, error_variance, covariance, error_mean, squared_bias, ..] =
            sums.map(|sum| sum * per_cell);
        let error_variance = if sums[2] > self.rounding { error_variance } else { 0.0 };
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

    #[inline(never)]
    fn sums_and_valid_cells(&self, region: &Region) -> (Lanes, f64) {
        let sums = region
            .cuboids()
            .fold([0.0; LANES], |sums, cuboid| add_scaled(sums, 1.0, &self.sums(&cuboid)));
        (sums, sums[6])
    }

    #[inline(always)]
    fn sums(&self, cuboid: &Cuboid) -> Lanes {
        match self.grid.shape.rank() {
            1 => sums::<1>(self, cuboid),
            2 => sums::<2>(self, cuboid),
            3 => sums::<3>(self, cuboid),
            _ => sums::<4>(self, cuboid),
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
#[inline(always)]
fn sums<const RANK: usize>(lookup: &Lookup, cuboid: &Cuboid) -> Lanes {
    let mut taps = [[(0, 1.0); 4]; AXES];
    for (axis, taps) in taps.iter_mut().enumerate().skip(AXES - RANK) {
        *taps = lookup.taps(axis, cuboid);
    }
    let along = |axis: usize| &taps[axis][..if axis + RANK >= AXES { 4 } else { 1 }];
    // Adding a negative zero changes nothing, so the compiler drops it.
    let mut total = [-0.0; LANES];
    for &(a, a_weight) in along(0) {
        for &(b, b_weight) in along(1) {
            for &(c, c_weight) in along(2) {
                let mut line = [-0.0; LANES];
                for &(d, d_weight) in along(3) {
                    line = add_scaled(line, d_weight, &lookup.table[a + b + c + d].0);
                }
                total = add_scaled(total, a_weight * b_weight * c_weight, &line);
            }
        }
    }
    total
}
