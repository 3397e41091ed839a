//! A bias that repeats every few cells.
//!
//! A compressor that works on small tiles or halved grids treats each place in them differently. The
//! resulting bias cancels over a whole period, but adds up over a face of a region that cuts one. It
//! is stored as one pattern for the field and an amplitude for each block, and so is predicted as
//! bias instead of widening every interval.

use std::array::from_fn;

use super::{Cover, Grid, Measured};
use crate::Result;
use crate::field::{AXES, Cuboid, Index};
use crate::support::bytes::{Reader, Writer};

/// It takes in a period of two as well.
pub(super) const PERIOD: usize = 4;

/// One number for each axis and each place in the period.
pub(super) type Phases<T> = [[T; PERIOD]; AXES];

/// A cell's bias is its block's amplitude times the sum of its place's entry on each axis.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Ripple(Phases<i8>);

impl Ripple {
    /// Finds the pattern that explains the most, if one stands out, and sets the blocks' amplitudes.
    pub(super) fn fit(grid: &Grid, blocks: &mut [Measured]) -> Ripple {
        let ripple = Ripple::principal(grid, blocks);
        for (block, cuboid) in blocks.iter_mut().zip(grid.cuboids()).filter(|_| ripple.is_present())
        {
            let (mut projection, mut power) = (0.0, 0.0);
            for (axis, pattern) in ripple.0.iter().enumerate() {
                let entries = (cuboid.start[axis]..cuboid.end[axis])
                    .map(|cell| f64::from(pattern[cell % PERIOD]));
                let (length, sum, squares) = entries
                    .fold((0.0, 0.0, 0.0), |(n, sum, squares), entry| {
                        (n + 1.0, sum + entry, squares + entry * entry)
                    });
                power += block.cells * (squares / length - (sum / length).powi(2));
                projection += pattern
                    .iter()
                    .zip(block.phases[axis])
                    .map(|(&entry, sum)| f64::from(entry) * sum)
                    .sum::<f64>();
            }
            block.ripple = if power > 0.5 { projection / power } else { 0.0 };
        }
        ripple
    }

    /// The first principal component of the blocks' phase sums, by power iteration.
    fn principal(grid: &Grid, blocks: &[Measured]) -> Ripple {
        const ENTRIES: usize = AXES * PERIOD;
        /// How many times the variance of the other components the first must have.
        const STANDS_OUT: f64 = 2.5;
        let mut products = [[0.0; ENTRIES]; ENTRIES];
        for block in blocks.iter().filter(|block| block.near[0] > 0.0) {
            let sums = block.phases.as_flattened();
            // Each block counts by its signal against its noise, up to a point.
            let weight = 1.0
                / (block.cells * block.near[0]
                    + 0.1 * sums.iter().map(|sum| sum * sum).sum::<f64>());
            for (row, a) in products.iter_mut().zip(sums) {
                row.iter_mut().zip(sums).for_each(|(product, b)| *product += weight * a * b);
            }
        }
        let (mut direction, mut variance): ([f64; ENTRIES], f64) =
            (from_fn(|entry| 1.0 + (entry * entry % 7) as f64), 0.0);
        for _ in 0..30 {
            direction = products
                .map(|row| row.iter().zip(direction).map(|(product, part)| product * part).sum());
            variance = direction.iter().map(|part| part * part).sum::<f64>().sqrt();
            direction = direction.map(|part| part / variance);
        }
        let others =
            grid.block.iter().map(|extent| extent.min(&PERIOD) - 1).sum::<usize>() as f64 - 1.0;
        let total: f64 = (0..ENTRIES).map(|entry| products[entry][entry]).sum();
        let largest = direction.iter().fold(0.0, |largest, part| part.abs().max(largest));
        let stands_out = others > 0.0 && variance * others > STANDS_OUT * (total - variance);
        Ripple(from_fn(|axis| {
            from_fn(|place| {
                if stands_out {
                    (127.0 * direction[axis * PERIOD + place] / largest).round() as i8
                } else {
                    0
                }
            })
        }))
    }

    #[inline]
    pub fn is_present(&self) -> bool {
        *self != Ripple::default()
    }

    /// The pattern at one cell.
    #[inline]
    pub fn at(&self, cell: Index) -> f64 {
        f64::from((0..AXES).map(|axis| i32::from(self.0[axis][cell[axis] % PERIOD])).sum::<i32>())
    }

    /// The faces of a box that cut the pattern. Summed with these shares, each block's cells times its
    /// amplitude give the pattern's sum over the box, less the box's share of its sum over the blocks.
    pub fn faces(
        &self,
        grid: &Grid,
        cuboid: &Cuboid,
        cover: [Cover; AXES],
    ) -> impl Iterator<Item = [Cover; AXES]> + use<> {
        let mut faces = [None; 2 * AXES];
        for axis in (grid.shape.first_axis()..AXES).filter(|_| self.is_present()) {
            let pattern = self.0[axis].map(i64::from);
            let before = |cell: usize| {
                (cell / PERIOD) as i64 * pattern.iter().sum::<i64>()
                    + pattern[..cell % PERIOD].iter().sum::<i64>()
            };
            let Cover { first, last, .. } = cover[axis];
            for (side, block) in
                [first, last].into_iter().enumerate().take(1 + usize::from(first != last))
            {
                let (start, end) = (
                    block * grid.block[axis],
                    ((block + 1) * grid.block[axis]).min(grid.shape.padded()[axis]),
                );
                let (from, to) = (start.max(cuboid.start[axis]), end.min(cuboid.end[axis]));
                let excess = (before(to) - before(from)) * (end - start) as i64
                    - (before(end) - before(start)) * (to - from) as i64;
                let (mut face, share) = (cover, excess as f64 / ((end - start) as f64).powi(2));
                face[axis] = Cover { first: block, last: block, head: share, tail: share };
                faces[2 * axis + side] = (excess != 0).then_some(face);
            }
        }
        faces.into_iter().flatten()
    }

    /// The pattern's mean over a part of one block, less its mean over the block. `covered` is the part's
    /// share of the block's valid cells: where a mask hides the rest, nothing is left to differ from.
    pub fn excess(&self, grid: &Grid, part: &Cuboid, covered: f64) -> f64 {
        let (cover, share) = (grid.cover(part), |cover: [Cover; AXES]| {
            cover.iter().map(|axis| axis.head).product::<f64>()
        });
        let left = ((1.0 - covered) / (1.0 - share(cover)).max(1e-9)).clamp(0.0, 1.0);
        left * self.faces(grid, part, cover).map(share).sum::<f64>() / share(cover)
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.raw(bytemuck::cast_slice(&self.0));
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Ripple> {
        Ok(Ripple(bytemuck::pod_read_unaligned(reader.raw(size_of::<Ripple>())?)))
    }
}
