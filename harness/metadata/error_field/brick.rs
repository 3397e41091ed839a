//! The error field over a run of whole blocks: the tables, adjusted to each block and conditioned
//! on its stored sums.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ErrorField;
use super::cells::{Cells, gather};
use super::correlation::class_of;
use super::features::Features;
use super::surroundings::{all_known, long_axes};
use super::tables::{Tables, lagged_product};
use crate::Result;
use crate::field::{AXES, Cuboid, Shape, dot, sum};
use crate::metadata::Block;
use crate::metadata::quantiser::Quantiser;
use crate::support::bytes::{Reader, Writer};
use crate::support::simd;

/// From no regression at all to 1.75 times it.
const MEAN_GAINS: Quantiser = Quantiser::linear(3, 0.0, 0.25);
/// Steps of 2^(1/3), from 2^-15 to 2^6.
const VARIANCE_GAINS: Quantiser = Quantiser::log(6, 1.0 / 32768.0, 1.259_921_049_894_873);
/// Steps of 1/8, from -1/2 to 3/8.
const PERSISTENCE_SHIFTS: Quantiser = Quantiser::linear(3, -0.5, 0.125);
/// Persistence is the correlation at this distance. At 1, interpolation alone would show as some.
const LAG: usize = 2;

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

#[derive(Clone, Debug)]
pub(super) struct Brick {
    pub cuboid: Cuboid,
    pub shape: Shape,
    pub cells: Cells,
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
    /// Of some whole blocks of the brick `whole`.
    pub fn new(
        field: ErrorField,
        cuboid: Cuboid,
        whole: &Cuboid,
        mut adjustments: Adjustments,
    ) -> Brick {
        let ErrorField { metadata, model, .. } = field;
        let shape = metadata.shape().resized(cuboid.extents());
        let mut brick = Brick { cuboid, shape, cells: Cells::default(), blocks: vec![] };
        field.features(&cuboid, whole, |number, part, features| {
            let rows: Vec<Range<usize>> = part.inside(&cuboid).rows(shape).collect();
            let mut fit = BlockFit::new(features, &model.tables);
            let block = (&metadata.blocks()[number], model.scale);
            let (totals, adjustment) = match &mut adjustments {
                Adjustments::Stored(all) => {
                    (fit.condition(block, all[number].mean_gain), all[number])
                }
                Adjustments::Fitted(errors, all) => {
                    let errors = gather(errors, &rows);
                    let mean_gain = fit.mean_gain(&errors);
                    let totals = fit.condition(block, mean_gain);
                    let shapes = [metadata.shape(), shape.resized(part.extents())];
                    let adjustment = fit.adjustment(&errors, shapes, mean_gain);
                    all.push((number, adjustment));
                    (totals, adjustment)
                }
            };
            brick.blocks.push((number, fit.rescale(totals, adjustment)));
            brick.cells.paste(&fit.cells, &rows, shape.cells());
        });
        brick.blocks.sort_unstable_by_key(|&(number, _)| number);
        brick
    }

    pub fn totals(&self, block: usize) -> Totals {
        self.blocks[self.blocks.partition_point(|&(number, _)| number < block)].1
    }
}

/// One block's cells, on their way from the tables to a brick.
struct BlockFit {
    cells: Cells,
    persistences: Vec<f32>,
    /// The valid cells.
    count: f64,
}

impl BlockFit {
    /// The deviations are still shares of the block's.
    fn new(features: Features, tables: &Tables) -> BlockFit {
        let (mut means, [mut deviations, persistences]) =
            (tables.means(&features), tables.residuals(&features));
        let (Features { mut anomalies, curvatures, .. }, mut count) = (features, 0u64);
        simd::each(
            anomalies.iter_mut().zip(&mut means).zip(&mut deviations),
            |((anomaly, mean), variance)| {
                let is_valid = anomaly.is_finite();
                count += u64::from(is_valid);
                (*anomaly, *mean, *variance) =
                    if is_valid { (*anomaly, *mean, variance.sqrt()) } else { (0.0, 0.0, 0.0) };
            },
        );
        let cells = Cells { means, deviations, anomalies, classes: Vec::new(), curvatures };
        BlockFit { cells, persistences, count: count as f64 }
    }

    /// Moves the means until they give the block's sums of error and of value times error. The
    /// change goes to the cells in proportion to their deviations, as in kriging.
    fn condition(&mut self, (block, scale): (&Block, f64), mean_gain: f32) -> Totals {
        let (Cells { means, deviations, anomalies, .. }, count) = (&mut self.cells, self.count);
        let per_scale = 1.0 / scale;
        let (bias, power) = (block.bias * per_scale, block.error_power() * per_scale * per_scale);
        let root = power.sqrt() as f32;
        simd::each(means.iter_mut().zip(&mut *deviations), move |(mean, deviation)| {
            (*mean, *deviation) = (*mean * mean_gain, *deviation * root)
        });
        let level = sum(deviations);
        if level == 0.0 {
            means.fill(0.0);
            anomalies.fill(0.0);
            return Totals::default();
        }
        let centre = dot(deviations, anomalies) / level;
        let centred =
            simd::collect(anomalies.iter().zip(&*deviations).map(move |(&anomaly, &deviation)| {
                if deviation > 0.0 { f64::from(anomaly) - centre } else { 0.0 }
            }));
        let squares = simd::collect(centred.iter().map(|anomaly| anomaly * anomaly));
        let (slope, product) = (dot(deviations, &squares), dot(means, &centred));
        // The stored product is of values half-way through the error.
        let known = count * (block.coupling * per_scale * per_scale + 0.5 * power - centre * bias);
        let rounding = (block.coupling_noise * per_scale * per_scale
            + centre * centre * block.bias_noise)
            * per_scale
            * per_scale
            + (0.5 * power * block.variance_rounding).powi(2);
        let prior = power * sum(&squares);
        let reliability =
            if prior > 0.0 { prior / (prior + count * count * rounding) } else { 0.0 };
        let by_anomaly = if slope > 0.0 { reliability * (known - product) / slope } else { 0.0 };
        let by_level = (count * bias - sum(means)) / level;
        let cells = means.iter_mut().zip(&*deviations).zip(anomalies).zip(&centred);
        simd::each(cells, move |(((mean, deviation), anomaly), &centred)| {
            *anomaly = centred as f32;
            *mean += deviation * (by_level + by_anomaly * f64::from(*anomaly)) as f32;
        });
        Totals { level, slope, reliability }
    }

    fn rescale(&mut self, totals: Totals, adjustment: Adjustment) -> Totals {
        let (gain, shift) = (adjustment.variance_gain.sqrt(), adjustment.persistence_shift);
        simd::each(self.cells.deviations.iter_mut(), move |deviation| *deviation *= gain);
        self.cells.classes =
            simd::collect(self.persistences.iter().map(move |own| class_of(own + shift)));
        Totals {
            level: totals.level * f64::from(gain),
            slope: totals.slope * f64::from(gain),
            ..totals
        }
    }

    /// The slope of the errors on the means, shrunk towards 1 where the means are too small to show it.
    fn mean_gain(&self, errors: &[f32]) -> f32 {
        /// A prior deviation of 1/2, if the errors are as good as one independent cell in four.
        const PRIOR_CELLS: f64 = 16.0;
        let (means, errors) = (&self.cells.means, &all_known(errors));
        let (n, m, e) = (self.count, sum(means), sum(errors));
        let prior = PRIOR_CELLS * (dot(errors, errors) - e * e / n) / n;
        MEAN_GAINS.round(
            (dot(means, errors) - m * e / n + prior) / (dot(means, means) - m * m / n + prior),
        )
    }

    fn adjustment(&self, errors: &[f32], [field, block]: [Shape; 2], mean_gain: f32) -> Adjustment {
        /// As if this many more cells agreed with the tables.
        const PRIOR_CELLS: f64 = 16.0;
        let cells = errors.iter().zip(&self.cells.means).zip(&self.cells.deviations);
        let scores =
            simd::collect(cells.map(|((error, mean), deviation)| (error - mean) / deviation));
        let valid = all_known(&scores);
        let count = scores.iter().filter(|score| score.is_finite()).count() as f64;
        let variance_gain = VARIANCE_GAINS.round((1.0 + dot(&valid, &valid)) / (1.0 + count));

        let per_gain = 1.0 / f64::from(variance_gain).sqrt();
        let [firsts, seconds] = lags(field).map(|lag| ahead(&scores, block, lag));
        let (mut products, mut weights) = (vec![0.0; scores.len()], vec![0.0; scores.len()]);
        let triples = scores.iter().zip(&firsts).zip(&seconds);
        simd::each(
            products.iter_mut().zip(&mut weights).zip(triples),
            #[inline(always)]
            move |((product, weight), ((&own, &a), &b))| {
                let scaled = |score: f32| f64::from(score) * per_gain;
                let found = lagged_product(scaled(own), [scaled(a), scaled(b)]);
                [*product, *weight] = if found[0].is_nan() { [0.0; 2] } else { found };
            },
        );
        let excess = sum(&products) - dot(&self.persistences, &weights);
        Adjustment {
            mean_gain,
            variance_gain,
            persistence_shift: PERSISTENCE_SHIFTS.round(excess / (PRIOR_CELLS + sum(&weights))),
        }
    }
}

/// For each cell of an array, the one that is so far along an axis, or NaN past its end.
fn ahead(all: &[f32], shape: Shape, (axis, distance): (usize, usize)) -> Vec<f32> {
    let (stride, extent) = (shape.strides()[axis], shape.padded()[axis]);
    let (shift, length) = (stride * distance.min(extent), stride * extent);
    let mut shifted = [&all[shift..], &all[..shift]].concat();
    shifted.chunks_exact_mut(length).for_each(|line| line[length - shift..].fill(f32::NAN));
    shifted
}
