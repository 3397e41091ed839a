//! The error field over a run of whole blocks: the tables, adjusted to each block and conditioned
//! on its stored sums.

use std::array::from_fn;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::correlation::class_of;
use super::features::{Features, long_axes};
use super::tables::{Tables, lagged_product};
use crate::Result;
use crate::field::{AXES, Cuboid, Shape};
use crate::metadata::quantiser::Quantiser;
use crate::metadata::{Block, Metadata};
use crate::support::bytes::{Reader, Writer};

/// From no regression at all to 1.75 times it.
const MEAN_GAINS: Quantiser = Quantiser::linear(3, 0.0, 0.25);
/// Steps of 2^(1/3), from 2^-15 to 2^6.
const VARIANCE_GAINS: Quantiser = Quantiser::log(6, 1.0 / 32768.0, 1.259_921_049_894_873);
/// Steps of 1/8, from -1/2 to 3/8.
const PERSISTENCE_SHIFTS: Quantiser = Quantiser::linear(3, -0.5, 0.125);
/// Persistence is the correlation at this distance. At 1, interpolation alone would show as some.
const LAG: usize = 2;

/// What is known of one cell's error, in units of the model's scale. A masked cell is all zeros.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cell {
    pub mean: f32,
    pub deviation: f32,
    persistence: f32,
    /// The class of its persistence.
    pub(super) class: u8,
    /// The value less its block's mean, which is weighted by the deviations.
    pub(super) anomaly: f32,
    pub(super) curvatures: [i8; AXES],
}

/// How one block differs from the tables.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Adjustment {
    mean_gain: f32,
    variance_gain: f32,
    persistence_shift: f32,
}

/// A block's sums of `deviation` and of `deviation * anomaly²`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub level: f64,
    pub slope: f64,
    /// How much of the sum of anomaly times error is known, after the rounding of what was stored.
    pub reliability: f64,
}

#[derive(Debug)]
pub(super) struct Brick {
    pub cuboid: Cuboid,
    pub shape: Shape,
    pub cells: Vec<Cell>,
    /// Each block's number and totals, in order.
    pub blocks: Vec<(usize, Totals)>,
}

/// Where a brick's adjustments come from.
pub(super) enum Adjustments<'a> {
    Stored(&'a [Adjustment]),
    /// They are fitted to the brick's true errors, and noted here by block.
    Fitted(&'a [f32], &'a mut Vec<(usize, Adjustment)>),
}

impl Adjustment {
    pub const BITS: u32 = MEAN_GAINS.bits + VARIANCE_GAINS.bits + PERSISTENCE_SHIFTS.bits;
    pub const NONE: Adjustment =
        Adjustment { mean_gain: 1.0, variance_gain: 1.0, persistence_shift: 0.0 };

    pub fn write(all: &[Adjustment], writer: &mut Writer) {
        MEAN_GAINS.write(writer, all.iter().map(|block| &block.mean_gain));
        VARIANCE_GAINS.write(writer, all.iter().map(|block| &block.variance_gain));
        PERSISTENCE_SHIFTS.write(writer, all.iter().map(|block| &block.persistence_shift));
    }

    pub fn read(reader: &mut Reader, blocks: usize) -> Result<Vec<Adjustment>> {
        let means = MEAN_GAINS.read(reader, blocks)?;
        let variances = VARIANCE_GAINS.read(reader, blocks)?;
        let shifts = PERSISTENCE_SHIFTS.read(reader, blocks)?;
        let adjustment = |block: usize| Adjustment {
            mean_gain: means[block],
            variance_gain: variances[block],
            persistence_shift: shifts[block],
        };
        Ok((0..blocks).map(adjustment).collect())
    }
}

/// The steps from a cell to the two whose residuals show its persistence, as (axis, distance).
pub(super) fn lags(shape: Shape) -> [(usize, usize); 2] {
    match long_axes(shape)[..] {
        [.., before, last] => [(last, LAG), (before, LAG)],
        [last] => [(last, LAG), (last, 2 * LAG)],
        [] => [(AXES - 1, LAG); 2],
    }
}

impl Brick {
    pub fn new(
        metadata: &Metadata,
        cuboid: Cuboid,
        (features, tables, scale): (&Features, &Tables, f64),
        mut adjustments: Adjustments,
    ) -> Brick {
        let shape = metadata.shape().resized(cuboid.extents());
        let mut brick =
            Brick { cuboid, shape, cells: from_tables(features, tables), blocks: vec![] };
        for (number, part) in metadata.grid().parts(&cuboid) {
            let start = from_fn(|axis| part.start[axis] - cuboid.start[axis]);
            let rows: Vec<Range<usize>> = Cuboid::at(start, part.extents()).rows(shape).collect();
            let mut cells = gather(&brick.cells, &rows);
            let block = BlockFit { block: &metadata.blocks()[number], scale };
            let totals = match &mut adjustments {
                Adjustments::Stored(all) => {
                    let totals = block.condition(&mut cells, all[number].mean_gain);
                    rescale(&mut cells, totals, all[number])
                }
                Adjustments::Fitted(errors, all) => {
                    let errors = gather(errors, &rows);
                    let mean_gain = fit_mean_gain(&cells, &errors);
                    let totals = block.condition(&mut cells, mean_gain);
                    let shapes = [metadata.shape(), shape.resized(part.extents())];
                    let adjustment = fit_residuals(&cells, &errors, shapes, mean_gain);
                    all.push((number, adjustment));
                    rescale(&mut cells, totals, adjustment)
                }
            };
            for (row, cells) in rows.iter().zip(cells.chunks_exact(part.extents()[3])) {
                brick.cells[row.clone()].copy_from_slice(cells);
            }
            brick.blocks.push((number, totals));
        }
        brick
    }

    pub fn totals(&self, block: usize) -> Totals {
        self.blocks[self.blocks.partition_point(|&(number, _)| number < block)].1
    }
}

fn gather<T: Copy>(all: &[T], rows: &[Range<usize>]) -> Vec<T> {
    let mut gathered = Vec::with_capacity(rows.len() * rows[0].len());
    rows.iter().for_each(|row| gathered.extend_from_slice(&all[row.clone()]));
    gathered
}

/// The deviations are still shares of each block's.
fn from_tables(features: &Features, tables: &Tables) -> Vec<Cell> {
    let (means, variances) = (tables.means(features), tables.variances(features));
    let persistences = tables.persistences(features);
    let cell = |(at, &anomaly): (usize, &f32)| {
        if !anomaly.is_finite() {
            return Cell::default();
        }
        Cell {
            mean: means[at],
            deviation: variances[at].sqrt(),
            persistence: persistences[at],
            class: 0,
            anomaly,
            curvatures: features.curvatures[at],
        }
    };
    features.anomalies.iter().enumerate().map(cell).collect()
}

struct BlockFit<'a> {
    block: &'a Block,
    scale: f64,
}

impl BlockFit<'_> {
    /// Moves the means until they give the block's sums of error and of value times error. The
    /// change goes to the cells in proportion to their deviations, as in kriging.
    fn condition(&self, cells: &mut [Cell], mean_gain: f32) -> Totals {
        let (block, per_scale) = (self.block, 1.0 / self.scale);
        let (bias, power) = (block.bias * per_scale, block.error_power() * per_scale * per_scale);
        let [mut count, mut level, mut centre, mut error] = [0.0; 4];
        for cell in cells.iter_mut() {
            count += f64::from(cell.deviation > 0.0);
            (cell.mean, cell.deviation) =
                (cell.mean * mean_gain, cell.deviation * power.sqrt() as f32);
            level += f64::from(cell.deviation);
            centre += f64::from(cell.deviation) * f64::from(cell.anomaly);
            error += f64::from(cell.mean);
        }
        if level == 0.0 {
            cells.fill(Cell::default());
            return Totals::default();
        }
        centre /= level;
        let [mut slope, mut squares, mut product] = [0.0; 3];
        for cell in cells.iter_mut().filter(|cell| cell.deviation > 0.0) {
            let anomaly = f64::from(cell.anomaly) - centre;
            cell.anomaly = anomaly as f32;
            slope += f64::from(cell.deviation) * anomaly * anomaly;
            squares += anomaly * anomaly;
            product += f64::from(cell.mean) * anomaly;
        }
        // The stored product is of values half-way through the error.
        let known = count * (block.coupling * per_scale * per_scale + 0.5 * power - centre * bias);
        let rounding = (block.coupling_noise * per_scale * per_scale
            + centre * centre * block.bias_noise)
            * per_scale
            * per_scale
            + (0.5 * power * block.variance_rounding).powi(2);
        let prior = power * squares;
        let reliability =
            if prior > 0.0 { prior / (prior + count * count * rounding) } else { 0.0 };
        let by_anomaly = if slope > 0.0 { reliability * (known - product) / slope } else { 0.0 };
        let by_level = (count * bias - error) / level;
        for cell in cells {
            cell.mean += cell.deviation * (by_level + by_anomaly * f64::from(cell.anomaly)) as f32;
        }
        Totals { level, slope, reliability }
    }
}

fn rescale(cells: &mut [Cell], totals: Totals, adjustment: Adjustment) -> Totals {
    let gain = adjustment.variance_gain.sqrt();
    for cell in cells {
        cell.deviation *= gain;
        cell.class = class_of(cell.persistence + adjustment.persistence_shift);
    }
    Totals {
        level: totals.level * f64::from(gain),
        slope: totals.slope * f64::from(gain),
        ..totals
    }
}

/// The slope of the errors on the means, shrunk towards 1 where the means are too small to show it.
fn fit_mean_gain(cells: &[Cell], errors: &[f32]) -> f32 {
    /// A prior deviation of 1/2, if the errors are as good as one independent cell in four.
    const PRIOR_CELLS: f64 = 16.0;
    let [mut n, mut m, mut e, mut mm, mut me, mut ee] = [0.0; 6];
    for (cell, &error) in cells.iter().zip(errors).filter(|(cell, _)| cell.deviation > 0.0) {
        let (mean, error) = (f64::from(cell.mean), f64::from(error));
        (n, m, e) = (n + 1.0, m + mean, e + error);
        (mm, me, ee) = (mm + mean * mean, me + mean * error, ee + error * error);
    }
    let prior = PRIOR_CELLS * (ee - e * e / n) / n;
    MEAN_GAINS.round((me - m * e / n + prior) / (mm - m * m / n + prior))
}

fn fit_residuals(
    cells: &[Cell],
    errors: &[f32],
    [field, block]: [Shape; 2],
    mean_gain: f32,
) -> Adjustment {
    /// As if this many more cells agreed with the tables.
    const PRIOR_CELLS: f64 = 16.0;
    let score = |(cell, error): (&Cell, &f32)| f64::from((error - cell.mean) / cell.deviation);
    let scores: Vec<f64> = cells.iter().zip(errors).map(score).collect();
    let [squares, count] = scores
        .iter()
        .filter(|score| score.is_finite())
        .fold([1.0; 2], |[squares, count], score| [squares + score * score, count + 1.0]);
    let variance_gain = VARIANCE_GAINS.round(squares / count);

    let (per_gain, lags) = (1.0 / f64::from(variance_gain).sqrt(), lags(field));
    let mut firsts = Cuboid::whole(block);
    for (axis, distance) in lags {
        firsts.end[axis] = block.padded()[axis].saturating_sub(distance);
    }
    let steps = lags.map(|(axis, distance)| distance * block.strides()[axis]);
    let [mut excess, mut total] = [0.0, PRIOR_CELLS];
    for cell in firsts.offsets(block) {
        let [product, weight] = lagged_product(
            scores[cell] * per_gain,
            steps.map(|step| scores[cell + step] * per_gain),
        );
        if product.is_finite() {
            excess += product - weight * f64::from(cells[cell].persistence);
            total += weight;
        }
    }
    Adjustment {
        mean_gain,
        variance_gain,
        persistence_shift: PERSISTENCE_SHIFTS.round(excess / total),
    }
}
