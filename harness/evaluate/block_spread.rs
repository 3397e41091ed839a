//! How unlike each other a field's blocks are, which one alpha for the whole field cannot follow.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::Trip;
use crate::field::Cuboid;
use crate::metadata::{Grid, Moments};
use crate::support::stats;

/// A block's own alpha comes from this many parts along each axis.
const PARTS_ACROSS: usize = 4;
const PERCENT_STEP: usize = 5;

/// Over the full blocks.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct BlockSpread {
    pub blocks: usize,
    /// The standard deviation inside a block, of the original and of the errors.
    pub deviation: Percentiles,
    pub error_deviation: Percentiles,
    pub alpha: Percentiles,
}

/// Every fifth percentile, from the least value to the greatest. Empty if there were no values.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Percentiles(Vec<f64>);

impl BlockSpread {
    pub fn of(trip: &Trip) -> BlockSpread {
        let blocks = || trip.survey.full_blocks();
        let deviations = |variance: fn(Moments) -> f64| {
            Percentiles::of(blocks().map(|(_, block)| variance(block.moments()).max(0.0).sqrt()))
        };
        BlockSpread {
            blocks: blocks().count(),
            deviation: deviations(|moments| moments.variance),
            error_deviation: deviations(|moments| moments.error_variance),
            alpha: Percentiles::of(
                blocks().filter_map(|(cuboid, block)| alpha(trip, &cuboid, block.moments())),
            ),
        }
    }
}

/// A block has only one error sum, so its alpha is that of its parts: how much more their sums vary
/// than those of independent errors would.
fn alpha(trip: &Trip, block: &Cuboid, moments: Moments) -> Option<f64> {
    let (shape, extents) = (trip.original.shape(), block.extents());
    let part = extents.map(|extent| (extent / PARTS_ACROSS).max(2).min(extent));
    let (mut parts, mut cells, mut between) = (0.0, 0.0, 0.0);
    for part in Grid::new(shape.resized(extents), part).cuboids() {
        let part = Cuboid::at(from_fn(|axis| block.start[axis] + part.start[axis]), part.extents());
        let errors = part
            .offsets(shape)
            .map(|cell| trip.decompressed.values().get(cell) - trip.original.values().get(cell));
        let (count, sum) =
            errors.filter(|error| !error.is_nan()).fold((0.0, 0.0), |(count, sum), error| {
                (count + 1.0, sum + error - moments.error_mean)
            });
        if count > 0.0 {
            (parts, cells, between) = (parts + 1.0, cells + count, between + sum * sum / count);
        }
    }
    // Errors that are all the same leave only rounding to divide.
    let varies = moments.error_variance > f64::EPSILON * moments.error_mean.powi(2);
    (varies && parts > 1.0)
        .then(|| between / (parts - 1.0) / (moments.error_variance * cells / (cells - 1.0)))
}

impl Percentiles {
    fn of(values: impl Iterator<Item = f64>) -> Percentiles {
        let mut values: Vec<f64> = values.collect();
        values.sort_by(f64::total_cmp);
        let at = |percent: usize| stats::quantile(values.iter().copied(), percent as f64 / 100.0);
        Percentiles((0..=100).step_by(PERCENT_STEP).filter_map(at).collect())
    }

    pub fn at(&self, percent: usize) -> Option<f64> {
        self.0.get(percent / PERCENT_STEP).copied()
    }

    /// The greatest over the least, unless that is zero.
    pub fn spread(&self) -> Option<f64> {
        Some(self.at(100)? / self.at(0)?).filter(|spread| spread.is_finite())
    }

    /// Each percent with its value.
    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..).step_by(PERCENT_STEP).map(|percent: u32| f64::from(percent)).zip(self.0.clone())
    }
}
