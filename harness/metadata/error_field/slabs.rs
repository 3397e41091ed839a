//! Errors that a whole level, time step or other slab has in common.
//!
//! They are too faint to show in boxes of a few thousand cells, and yet decide a global mean.

use std::array::from_fn;

use super::ErrorField;
use super::brick::Brick;
use crate::field::{AXES, Cuboid, Shape, indices};
use crate::metadata::quantiser::Quantiser;

/// Steps of 2^(1/4), from 2^-30 to 4.
pub(super) const SHARES: Quantiser =
    Quantiser::log(7, 1.0 / (1 << 30) as f64, 1.189_207_115_002_721);
/// A smaller slab is no larger than the self-test's boxes, which then cover it.
const FEWEST_CELLS: usize = 4096;

/// For each axis with large slabs, each slab's sum of residuals and of deviations.
pub(super) struct SlabSums([Vec<[f64; 2]>; AXES]);

/// Whether a share would change the variance of a sum with this many cells in each slab by over 0.1%.
pub(super) fn matters(share: f64, cells: usize) -> bool {
    share * cells as f64 > 1e-3
}

impl SlabSums {
    pub fn new(shape: Shape) -> SlabSums {
        let slabs = |length: usize| {
            if length > 1 && shape.cells() / length >= FEWEST_CELLS { length } else { 0 }
        };
        SlabSums(shape.padded().map(|length| vec![[0.0; 2]; slabs(length)]))
    }

    pub fn add(&mut self, brick: &Brick, errors: &[f32]) {
        let ([a, b, c, length], start) = (brick.cuboid.extents(), brick.cuboid.start);
        let rows = brick.cells.chunks_exact(length).zip(errors.chunks_exact(length));
        let mut terms = Vec::new();
        for (step, (cells, errors)) in indices([a, b, c, 1]).zip(rows) {
            terms.clear();
            terms.extend(cells.iter().zip(errors).map(|(cell, error)| {
                match cell.deviation > 0.0 {
                    true => [error - cell.mean, cell.deviation].map(f64::from),
                    false => [0.0; 2],
                }
            }));
            let add = |a: [f64; 2], b: &[f64; 2]| [a[0] + b[0], a[1] + b[1]];
            let total = terms.iter().fold([0.0; 2], add);
            for axis in 0..3 {
                if let Some(sums) = self.0[axis].get_mut(start[axis] + step[axis]) {
                    *sums = add(*sums, &total);
                }
            }
            for (sums, term) in self.0[3].iter_mut().skip(start[3]).zip(&terms) {
                *sums = add(*sums, term);
            }
        }
    }

    /// For each axis, the share of the variance that a slab has in common, beyond what `field` explains.
    pub fn shares(&self, field: &ErrorField) -> [f32; AXES] {
        /// The largest slab's sum is known, so it is kept this many deviations inside the 99.7% interval's 3.
        const LARGEST_SCORE: f64 = 2.5;
        /// The slabs on which the rest of the model's variance is worked out.
        const TRIED: usize = 3;
        from_fn(|axis| {
            let slabs: Vec<(usize, [f64; 2])> = self.0[axis]
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, sums)| sums[1] > 0.0)
                .collect();
            let [mut variances, mut weights] = [0.0, f64::MIN_POSITIVE];
            for (slab, [_, deviations]) in
                (0..TRIED).filter_map(|at| slabs.get((2 * at + 1) * slabs.len() / (2 * TRIED)))
            {
                let mut cuboid = Cuboid::whole(field.metadata.shape());
                (cuboid.start[axis], cuboid.end[axis]) = (*slab, slab + 1);
                let support = field.box_support(&cuboid);
                variances += support.variance(&vec![1.0 / support.scale; support.cells.len()]);
                weights += deviations * deviations;
            }
            let squares =
                slabs.iter().map(|(_, [residuals, deviations])| (residuals / deviations).powi(2));
            let typical = squares.clone().sum::<f64>() / slabs.len() as f64;
            let share = typical.max(squares.fold(0.0, f64::max) / LARGEST_SCORE.powi(2));
            SHARES.round((share - variances / weights).max(0.0))
        })
    }
}
