//! Errors that a whole level, time step or other slab has in common.
//!
//! They are too faint to show in boxes of a few thousand cells, and yet decide a global mean.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::brick::Brick;
use super::cells::Cells;
use super::fit::Sampled;
use crate::field::{AXES, Cuboid, Index, Shape, dot, indices, sum};
use crate::metadata::quantiser::Quantiser;
use crate::support::simd;

/// Steps of 2^(1/4), from 2^-30 to 4.
pub(super) const SHARES: Quantiser =
    Quantiser::log(7, 1.0 / (1 << 30) as f64, 1.189_207_115_002_721);
/// A smaller slab is no larger than the self-test's boxes, which then cover it.
const FEWEST_CELLS: usize = 4096;

/// For each axis with large slabs, each slab's sum of residuals, of deviations and of variances, within a box.
#[derive(Serialize, Deserialize)]
pub(super) struct SlabSums {
    start: Index,
    sums: [Vec<[f64; 3]>; AXES],
}

fn add(a: [f64; 3], b: &[f64; 3]) -> [f64; 3] {
    from_fn(|at| a[at] + b[at])
}

/// Whether a share would change the variance of a sum with this many cells in each slab by over 0.1%.
pub(super) fn matters(share: f64, cells: usize) -> bool {
    share * cells as f64 > 1e-3
}

impl SlabSums {
    pub fn new(shape: Shape, cuboid: &Cuboid) -> SlabSums {
        let slabs = |axis: usize| {
            let length = shape.padded()[axis];
            let are_large = length > 1 && shape.cells() / length >= FEWEST_CELLS;
            vec![[0.0; 3]; if are_large { cuboid.extents()[axis] } else { 0 }]
        };
        SlabSums { start: cuboid.start, sums: from_fn(slabs) }
    }

    pub fn add(&mut self, brick: &Brick, errors: &[f32]) {
        let [a, b, c, length] = brick.cuboid.extents();
        let start: Index = from_fn(|axis| brick.cuboid.start[axis] - self.start[axis]);
        let Cells { means, deviations, .. } = &brick.cells;
        let mut columns: [Vec<f64>; 3] = from_fn(|_| vec![0.0; length]);
        let mut terms = columns.clone();
        for (step, first) in indices([a, b, c, 1]).zip((0..).step_by(length)) {
            let [residuals, sizes, squares] = &mut terms;
            let cells = errors[first..].iter().zip(&means[first..]).zip(&deviations[first..]);
            let row = residuals.iter_mut().zip(sizes).zip(squares);
            simd::each(
                row.zip(cells),
                |(((residual, size), square), ((error, mean), &deviation))| {
                    *residual = if deviation > 0.0 { error - mean } else { 0.0 }.into();
                    (*size, *square) = (deviation.into(), f64::from(deviation).powi(2));
                },
            );
            let total = terms.each_ref().map(|terms| sum(terms));
            for axis in 0..3 {
                if let Some(sums) = self.sums[axis].get_mut(start[axis] + step[axis]) {
                    *sums = add(*sums, &total);
                }
            }
            for (columns, terms) in columns.iter_mut().zip(&terms) {
                simd::each(columns.iter_mut().zip(terms), |(sum, term)| *sum += term);
            }
        }
        for (column, sums) in self.sums[3].iter_mut().skip(start[3]).take(length).enumerate() {
            *sums = add(*sums, &from_fn(|at| columns[at][column]));
        }
    }

    /// Adds those of a box inside this one's.
    pub fn merge(&mut self, part: &SlabSums) {
        for axis in 0..AXES {
            let own = self.sums[axis].iter_mut().skip(part.start[axis] - self.start[axis]);
            own.zip(&part.sums[axis]).for_each(|(sums, added)| *sums = add(*sums, added));
        }
    }

    /// For each axis, the share of the variance that a slab has in common, beyond what the rest of the model explains.
    pub fn shares(&self, bricks: &[Sampled]) -> [f32; AXES] {
        /// The largest slab's sum is known, so it is kept this many deviations inside the 99.7% interval's 3.
        const LARGEST_SCORE: f64 = 2.5;
        from_fn(|axis| {
            let slabs = || self.sums[axis].iter().filter(|sums| sums[1] > 0.0);
            let [variances, weights] = slabs().fold([0.0, f64::MIN_POSITIVE], |[a, b], sums| {
                [a + sums[2], b + sums[1] * sums[1]]
            });
            let explained = if variances > 0.0 { inflation(bricks, axis) * variances } else { 0.0 };
            let squares =
                slabs().map(|[residuals, deviations, _]| (residuals / deviations).powi(2));
            let typical = squares.clone().sum::<f64>() / slabs().count() as f64;
            let share = typical.max(squares.fold(0.0, f64::max) / LARGEST_SCORE.powi(2));
            SHARES.round((share - explained / weights).max(0.0))
        })
    }
}

/// The variance that the model gives a slab's sum, over that of independent cells.
fn inflation(bricks: &[Sampled], axis: usize) -> f64 {
    /// The slabs of each brick on which it is worked out.
    const TRIED: usize = 3;
    let [mut modelled, mut independent] = [0.0, f64::MIN_POSITIVE];
    for Sampled { cuboid, field, .. } in bricks {
        let length = cuboid.extents()[axis];
        // A slab that is much of its brick is not worth taking again.
        let tried = TRIED.min(length.div_ceil(8));
        for at in 0..tried {
            let mut slab = *cuboid;
            slab.start[axis] += (2 * at + 1) * length / (2 * tried);
            slab.end[axis] = slab.start[axis] + 1;
            let support = field.box_support(&slab);
            modelled += support.variance(vec![1.0 / support.scale; support.cells.len()]);
            independent += dot(&support.cells.deviations, &support.cells.deviations);
        }
    }
    modelled / independent
}
