//! The error of a plain sum along one axis. A map has one for each of its cells, so no support is built.

use std::array::from_fn;

use super::cells::Cells;
use super::correlation::{CLASSES, COMPONENTS};
use super::covariance::GradientSummary;
use super::support::Part;
use super::{ErrorField, slabs};
use crate::field::{AXES, Cuboid};
use crate::metadata::Spread;

/// Sums along one axis.
pub(crate) struct Lines<'a> {
    field: ErrorField<'a>,
    axis: usize,
    correlations: [f64; COMPONENTS],
    amplitudes: [[f64; COMPONENTS]; CLASSES],
}

impl<'a> ErrorField<'a> {
    pub fn lines(self, axis: usize) -> Lines<'a> {
        let all: Vec<_> = self.model.correlation.components().collect();
        let amplitudes = from_fn(|class| from_fn(|component| all[component].1[class]));
        Lines {
            field: self,
            axis,
            correlations: from_fn(|component| all[component].0[axis]),
            amplitudes,
        }
    }
}

impl Lines<'_> {
    /// The mean and the spread of the sum of a line's errors, as its [`super::Support`] would give them.
    pub fn sum(&self, line: &Cuboid) -> (f64, Spread) {
        let (axis, ErrorField { metadata, model, .. }) = (self.axis, self.field);
        let side = metadata.grid().block[axis];
        let [mut mean, mut sizes, mut squares, mut variance, mut total, mut apart] = [0.0; 6];
        // For each component, the gradient by the innovation of the cell last seen, and the others' squares.
        let [mut carried, mut finished] = [[0.0; COMPONENTS]; 2];
        let mut at = line.start;
        while at[axis] < line.end[axis] {
            let (brick, number) = (self.field.brick_at(at), metadata.grid().block_of(at));
            let length = (at[axis] + 1).next_multiple_of(side).min(line.end[axis]) - at[axis];
            let first = brick.shape.offset(from_fn(|axis| at[axis] - brick.cuboid.start[axis]));
            let cells = (first..).step_by(brick.shape.strides()[axis]).take(length);
            let Cells { means, deviations, anomalies, classes, .. } = &brick.cells;
            let mut sums = [0.0; 3];
            for cell in cells.clone() {
                let [deviation, anomaly] = [deviations[cell], anomalies[cell]].map(f64::from);
                sums = [
                    sums[0] + deviation,
                    sums[1] + deviation * anomaly,
                    sums[2] + deviation * anomaly * anomaly,
                ];
                (mean, squares) = (mean + f64::from(means[cell]), squares + deviation * deviation);
            }
            let part =
                Part::new(sums, brick.totals(number), &metadata.blocks()[number], model.scale);
            let [level, slope] = part.known.map(|row| row[0] * sums[0] + row[1] * sums[1]);
            (sizes, variance) = (sizes + sums[0], variance + part.rounding * sums[0] * sums[0]);
            for cell in cells {
                let term = f64::from(deviations[cell])
                    * (1.0 - level - slope * f64::from(anomalies[cell]));
                let amplitudes = &self.amplitudes[usize::from(classes[cell])];
                finished = from_fn(|k| finished[k] + carried[k] * carried[k]);
                carried = from_fn(|k| term * amplitudes[k] + self.correlations[k] * carried[k]);
                (total, apart) = (total + term, apart + term * term);
            }
            at[axis] += length;
        }
        for (k, rho) in self.correlations.iter().enumerate() {
            variance += (1.0 - rho * rho) * finished[k] + carried[k] * carried[k];
        }
        for other in 0..AXES {
            let share = f64::from(model.slab_shares[other]);
            let (cells, slab_squares) =
                if other == axis { (1, apart) } else { (line.cells(), total * total) };
            variance += if slabs::matters(share, cells) { share * slab_squares } else { 0.0 };
        }
        let summary = GradientSummary {
            size: if squares > 0.0 { sizes * sizes / squares } else { line.cells() as f64 },
            cancellation: 0.0,
            independent: squares * model.scale * model.scale,
            along_curvature: 0.0,
        };
        (
            mean * model.scale,
            model.calibration.linear(variance * model.scale * model.scale, summary),
        )
    }
}
