//! One block of a member: its residuals, made to fit what is stored of the block.

use std::array::from_fn;

use multiversion::multiversion;

use super::ErrorField;
use super::brick::Brick;
use super::cells::Cells;
use super::features::CURVATURE_UNITS;
use super::limits::before_clipping;
use crate::field::{AXES, Cuboid, Element, LANES, with_values};
use crate::support::random::Random;

/// Each round of restoring a block's sum clips more cells. Most blocks need two, and a nearly flat one several.
const MOST_ROUNDS: usize = 8;
/// The miss that may be left in a block's sum, over the deviation of its rounding. Misses add up over blocks.
const TOLERANCE: f32 = 0.01;

/// What every member needs of a block's cells, in units of the model's scale.
pub(super) struct BlockCells {
    pub number: usize,
    pub cuboid: Cuboid,
    deviations: Vec<f32>,
    anomalies: Vec<f32>,
    curvatures: Vec<[i8; AXES]>,
    /// The errors' means before they are clipped, and what then multiplies their residuals.
    centres: Vec<f32>,
    widenings: Vec<f32>,
    bound: f32,
    /// The errors that leave the original within the bound and its range.
    lows: Vec<f32>,
    highs: Vec<f32>,
    /// The sum of the errors, and the deviation of its rounding.
    total: f32,
    rounding: f32,
    /// For that and for the sum of anomaly times error, the share of a miss that is taken out, over the sum that spreads it.
    gains: [f32; 2],
    /// The cells that may be exactly at the value where the block has a flat patch, with the errors then.
    flats: Vec<(u32, f32)>,
    flat_cells: f64,
    /// The sum of the errors with every original as near to that value as it can be, if it is an end of the range.
    total_if_flat: Option<f32>,
    /// The sign of the change in an error when its original leaves that value.
    away_from_flat: f32,
}

/// Memory that is used again for each block.
#[derive(Default)]
pub(super) struct Work {
    limits: [Vec<f32>; 2],
    flats: Vec<(u32, f32)>,
}

/// What the tables get wrong over a whole region, as one member has it.
#[derive(Clone, Copy)]
pub(super) struct Slip {
    /// The residuals' slope on the curvature along each axis.
    slopes: [f32; AXES],
    variance: f32,
    /// From 0 to 2: what multiplies the blocks' shares of flat cells.
    flatness: f32,
    /// From 0 to 1: where a packed original's steps lie, and how large they are.
    pub of_steps: [f64; 2],
}

impl Slip {
    /// With these deviations of the slope and of the variance. A slip is common to the whole field, so
    /// chance in a few of them would make every interval too narrow at once. They therefore follow
    /// Richtmyer's evenly spread sequence, from a random start.
    pub fn new([slope, variance]: [f32; 2], ensemble: u64, number: u64) -> Slip {
        let mut starts = Random::new(ensemble);
        let steps = [2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0].map(f64::sqrt);
        let [of_variance, of_flatness, of_slopes @ .., of_phase, of_stretch] =
            steps.map(|step| (starts.uniform() + step * f64::from(number as u32)).fract());
        // This power of a uniform number has that relative deviation.
        let squared = f64::from(variance).powi(2);
        let power = squared + (squared * squared + squared).sqrt();
        Slip {
            slopes: of_slopes.map(|uniform| slope * standardised(uniform)),
            variance: ((1.0 + power) * libm::pow(of_variance, power)) as f32,
            flatness: 2.0 * of_flatness as f32,
            of_steps: [of_phase, of_stretch],
        }
    }

    /// Nothing stored says whether values within their error of an end of the range reach it, as a clear
    /// sky does, or only come near, as drizzle does. So the few members with fewest flat cells keep away from it.
    fn floor(self) -> f32 {
        (1.0 - 2.0 * self.flatness).max(0.0)
    }
}

impl BlockCells {
    /// The memory that a cell takes here.
    pub const BYTES_PER_CELL: usize = 28;

    /// `gain` multiplies the deviations.
    pub fn new(
        field: &ErrorField,
        brick: &Brick,
        (number, cuboid): (usize, Cuboid),
        gain: f32,
    ) -> BlockCells {
        let (metadata, per_scale) = (field.metadata, 1.0 / field.model.scale);
        let (block, totals, (min, max)) =
            (&metadata.blocks()[number], brick.totals(number), metadata.range());
        let (mut cells, mut values) = (Cells::default(), Vec::with_capacity(cuboid.cells()));
        for row in cuboid.inside(&brick.cuboid).rows(brick.shape) {
            cells.append(&brick.cells, row, cuboid.cells());
        }
        let Cells { means, deviations, anomalies, curvatures, .. } = cells;
        with_values!(field.values.values, all => for row in field.values.frame.rows(&cuboid) {
            values.extend(all[row].iter().map(|value| value.widen()));
        });
        let bound = (metadata.max_error() * per_scale) as f32;
        let to = |end: f64| values.iter().map(move |value| ((value - end) * per_scale) as f32);
        let limit = |end: f64| {
            let limit = |(error, &deviation): (f32, &f32)| {
                if deviation > 0.0 { error.clamp(-bound, bound) } else { 0.0 }
            };
            to(end).zip(&deviations).map(limit).collect()
        };
        let (lows, highs): (Vec<f32>, Vec<f32>) = (limit(max), limit(min));
        let unclipped = means.iter().zip(&deviations).zip(lows.iter().zip(&highs));
        let (centres, widenings) = unclipped
            .map(|((&mean, deviation), (&low, &high))| {
                let [centre, widening] = before_clipping(mean, gain * deviation, [low, high]);
                (centre, gain * widening)
            })
            .unzip();
        let per = |share: f64, total: f64| if total > 0.0 { (share / total) as f32 } else { 0.0 };
        let may_be_flat =
            |&(at, error): &(u32, f32)| error.abs() <= bound && deviations[at as usize] > 0.0;
        let flats = (0..)
            .zip(to(0f64.clamp(min, max)))
            .take_while(|_| block.flat_share > 0.0)
            .filter(may_be_flat);
        let flats: Vec<(u32, f32)> = flats.collect();
        // A field that cannot be negative may dip below zero by rounding.
        let is_at_end = min.abs().min(max.abs()) < 1e-6 * (max - min) || min > 0.0 || max < 0.0;
        let nearest = if max > -min { &highs } else { &lows };
        let total_if_flat = (is_at_end && !flats.is_empty())
            .then(|| nearest.iter().map(|&error| f64::from(error)).sum::<f64>() as f32);
        BlockCells {
            total_if_flat,
            away_from_flat: if max > -min { -1.0 } else { 1.0 },
            number,
            cuboid,
            curvatures: (0..means.len())
                .map(|cell| from_fn(|axis| *curvatures[axis].get(cell).unwrap_or(&0)))
                .collect(),
            total: means.iter().map(|&mean| f64::from(mean)).sum::<f64>() as f32,
            rounding: (block.cells * block.bias_noise.sqrt() * per_scale) as f32,
            gains: [
                per(1.0, totals.level),
                per(1.0 - (1.0 - totals.reliability).sqrt(), totals.slope),
            ],
            flats,
            flat_cells: block.flat_share * block.cells,
            deviations,
            anomalies,
            centres,
            widenings,
            bound,
            lows,
            highs,
        }
    }

    /// Turns standardised residuals into errors. A cell that is flat in this member gets NaN.
    pub fn draw(&self, errors: &mut [f32], slip: Slip, random: &mut Random, work: &mut Work) {
        let rounding = self.rounding * standardised(random.uniform());
        scale(self, errors, slip);
        condition(self, errors, [rounding, 0.0]);
        let Work { limits: [lows, highs], flats } = work;
        shift(self, errors, slip.floor(), [lows, highs]);
        // The share of flat cells is stored roughly. They are those that this member has nearest to being so.
        flats.clone_from(&self.flats);
        let count = (self.flat_cells * f64::from(slip.flatness)) as usize;
        if count < flats.len() {
            flats.select_nth_unstable_by_key(count, |&(at, error)| {
                ((error - errors[at as usize]).abs().to_bits(), at)
            });
            flats.truncate(count);
        }
        for &(at, error) in &*flats {
            let at = at as usize;
            [errors[at], lows[at], highs[at]] = [error; 3];
        }
        let total = self.nearly_flat_total(slip).unwrap_or(self.total + rounding);
        // If the flat cells or the floor leave no room for the block's sum, they give way: it is known better.
        for limits in [[&lows[..], highs], [&self.lows, &self.highs]] {
            if (0..MOST_ROUNDS).any(|_| restore_sum(self, errors, total, limits)) {
                break;
            }
        }
        for &(at, error) in &*flats {
            errors[at as usize] =
                if errors[at as usize] == error { f32::NAN } else { errors[at as usize] };
        }
    }

    /// The sum of the errors, if its rounding leaves it possible that every cell is flat. The rounding
    /// can then err only one way, and would bias every such block alike. But the more of a block is
    /// flat, the likelier it is that the rest is nearly so.
    fn nearly_flat_total(&self, slip: Slip) -> Option<f32> {
        /// A wholly flat block's mean then keeps a twentieth of what rounding allows.
        const STEEPEST: f64 = 18.0;
        let (all_flat, widest) = (self.total_if_flat?, self.rounding * 3f32.sqrt());
        let excess = self.total - all_flat;
        let share = (self.flat_cells / self.flats.len() as f64).min(1.0);
        let kept = libm::pow(1.0 - 0.5 * f64::from(slip.flatness), 1.0 + STEEPEST * share) as f32;
        let away = self.away_from_flat;
        (away * excess < widest).then(|| all_flat + away * kept * (away * excess + widest).max(0.0))
    }
}

/// A number from 0 to 1, moved to a mean of 0 and a variance of 1.
fn standardised(uniform: f64) -> f32 {
    ((uniform - 0.5) * 12f64.sqrt()) as f32
}

#[multiversion(targets = "simd")]
fn scale(block: &BlockCells, residuals: &mut [f32], slip: Slip) {
    let (gain, slopes) = (slip.variance.sqrt(), slip.slopes.map(|slope| slope / CURVATURE_UNITS));
    for ((residual, deviation), curvatures) in
        residuals.iter_mut().zip(&block.deviations).zip(&block.curvatures)
    {
        let [a, b, c, d]: [f32; AXES] = from_fn(|axis| slopes[axis] * f32::from(curvatures[axis]));
        *residual = deviation * (gain * *residual + ((a + b) + (c + d)));
    }
}

/// Moves the cells, in proportion to their deviations, until they give the two sums.
#[multiversion(targets = "simd")]
fn condition(block: &BlockCells, errors: &mut [f32], wanted: [f32; 2]) {
    let anomalies = &block.anomalies[..];
    let found = [
        sum(errors, errors, errors, |error, _, _| error),
        sum(errors, anomalies, anomalies, |error, anomaly, _| error * anomaly),
    ];
    let [level, slope]: [f32; 2] = from_fn(|at| block.gains[at] * (wanted[at] - found[at]));
    for ((error, deviation), anomaly) in
        errors.iter_mut().zip(&block.deviations).zip(&block.anomalies)
    {
        *error += deviation * (level + slope * anomaly);
    }
}

/// Gives the residuals their means, and clips them. `floor` keeps the originals that many deviations from the range's ends.
#[multiversion(targets = "simd")]
fn shift(block: &BlockCells, errors: &mut [f32], floor: f32, [lows, highs]: [&mut Vec<f32>; 2]) {
    let (cells, bound) = (errors.len(), block.bound);
    lows.clone_from(&block.lows);
    highs.clone_from(&block.highs);
    let (deviations, centres, gains) =
        (&block.deviations[..cells], &block.centres[..cells], &block.widenings[..cells]);
    for (at, ((error, low), high)) in errors.iter_mut().zip(lows).zip(highs).enumerate() {
        let (margin, [least, most]) = (floor * deviations[at], [*low, *high]);
        *low = if least > -bound { clip(least + margin, least, most) } else { least };
        *high = if most < bound { clip(most - margin, *low, most) } else { most };
        *error = clip(centres[at] + gains[at] * *error, *low, *high);
    }
}

/// Clipping has changed the block's sum, so the cells that have room take up the difference.
/// Returns whether there was none.
#[multiversion(targets = "simd")]
fn restore_sum(
    block: &BlockCells,
    errors: &mut [f32],
    total: f32,
    [lows, highs]: [&[f32]; 2],
) -> bool {
    let miss = total - sum(errors, errors, errors, |error, _, _| error);
    if miss.abs() <= TOLERANCE * block.rounding {
        return true;
    }
    let limits = if miss > 0.0 { highs } else { lows };
    let free = sum(
        errors,
        limits,
        &block.deviations,
        |error, limit, deviation| if error == limit { 0.0 } else { deviation },
    );
    let step = if free > 0.0 { miss / free } else { 0.0 };
    for (((error, deviation), &low), &high) in
        errors.iter_mut().zip(&block.deviations).zip(lows).zip(highs)
    {
        *error = clip(*error + step * deviation, low, high);
    }
    false
}

/// Unlike `clamp`, it is two instructions.
#[inline(always)]
fn clip(value: f32, low: f32, high: f32) -> f32 {
    let raised = if value > low { value } else { low };
    if raised < high { raised } else { high }
}

/// Of a term made from three arrays. The lanes are fixed, so every machine agrees.
#[inline(always)]
fn sum(a: &[f32], b: &[f32], c: &[f32], term: impl Fn(f32, f32, f32) -> f32) -> f32 {
    let [(a, last_a), (b, last_b), (c, last_c)] = [a, b, c].map(|all| all.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for ((a, b), c) in a.iter().zip(b).zip(c) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane], c[lane]);
        }
    }
    let last = last_a.iter().zip(last_b).zip(last_c).map(|((&a, &b), &c)| term(a, b, c));
    lanes.into_iter().chain(last).sum()
}
