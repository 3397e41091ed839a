//! A tile's response from its decompressed values, for metadata of version 1.
//!
//! Each cell is evaluated at several originals that it could have come from. A straight line through
//! the results gives its gradient, and what the line misses is noise. That one recipe covers smooth
//! functions, kinks and thresholds. It is kept so that stored files give the answers that they gave.

mod pile;

use pile::Pile;

use super::ledger::Ledger;
use super::response::{
    Nudge, Response, ViewResponse, approach, has_jumps, margins, steps, summands, whiteness,
};
use super::sampled::Known;
use crate::field::{dot, sum};
use crate::metadata::{Block, Gradient};
use crate::propagate::Warning;
use crate::qoi::{ByRegister, Cursor, Kernel, Pass, Register};

/// A warning is due when more than this share of cells is within the error of a threshold.
const CROWDED: f64 = 0.2;

/// What the values add to a pass's response, summed over its cells.
pub(super) struct Extras {
    /// The part of each sum's bias that comes from curvature, and so rests on a tile's errors being as
    /// large as its block's. On a flat patch they are not, so all of it is uncertain.
    curvature_biases: Vec<f64>,
    /// The most that one cell can change each sum by crossing a threshold.
    jumps: Vec<f64>,
    /// The cells within the error of a threshold or kink.
    crowding: f64,
    pile: Pile,
}

impl Extras {
    pub fn new(sums: usize) -> Extras {
        let zeros = || vec![0.0; sums];
        Extras { curvature_biases: zeros(), jumps: zeros(), crowding: 0.0, pile: Pile::new(sums) }
    }

    pub fn record(&self, pass: &Pass, cells: f64, ledger: &mut Ledger) {
        let sums = || pass.sums.iter().map(|&(_, node)| node).enumerate();
        for (a, first) in sums() {
            for (b, second) in sums() {
                ledger.add_covariance(
                    first,
                    second,
                    self.curvature_biases[a] * self.curvature_biases[b],
                );
            }
            // A count moves in whole steps, so an interval that allows any flip must be wide enough for one.
            let steps = (self.jumps[a] / 3.0).powi(2);
            ledger.add_covariance(first, first, steps + self.pile.deviation(a).powi(2));
        }
        let is_crowded = self.crowding > CROWDED * cells || self.pile.share() > 0.0;
        ledger.warnings.add_if(is_crowded, Warning::NearThreshold);
    }
}

/// Running sums over the cells of one view. Offsets are from the block's centre.
struct Tally<'a> {
    register: Register,
    block: &'a Block,
    /// The errors about the block's mean error that are tried, with their chances.
    nodes: Vec<(f64, f64)>,
    offsets: f64,
    squared_offsets: f64,
    gradients: Vec<f64>,
    gradients_by_offsets: Vec<f64>,
    /// The expected effects, less what the gradients and the block's mean error explain.
    curvatures: Vec<f64>,
    gradient_products: Vec<f64>,
    /// The squared steps of the offsets, and for each sum those of its gradient and the two's products.
    offset_steps: f64,
    gradient_steps: Vec<[f64; 2]>,
}

/// The response, and the number of valid cells.
pub(super) fn respond(
    kernel: &mut Kernel,
    known: &ByRegister<Known>,
    nudges: &[Nudge],
    cursors: &mut [Cursor],
    mut remaining: usize,
    extras: &mut Extras,
) -> (Response, f64) {
    let sums = kernel.pass.sums.len();
    let is_rough = kernel.pass.code.iter().any(|op| op.rough_name().is_some());
    let tallies = known.iter_enumerated().filter_map(|(register, known)| {
        let (&Known::Block(metadata, _), Some(block)) = (known, known.block()) else { return None };
        let deviation = Some(block.near.variance.sqrt()).filter(|&deviation| deviation > 0.0)?;
        let nodes = if is_rough {
            bounded_nodes(deviation, metadata.max_error() + block.bias.abs())
        } else {
            normal_nodes(deviation)
        };
        let [gradients, gradients_by_offsets, curvatures, gradient_products] =
            [sums, sums, sums, sums * sums].map(|length| vec![0.0; length]);
        Some(Tally {
            register,
            block,
            nodes,
            offsets: 0.0,
            squared_offsets: 0.0,
            gradients,
            gradients_by_offsets,
            curvatures,
            gradient_products,
            offset_steps: 0.0,
            gradient_steps: vec![[0.0; 2]; sums],
        })
    });
    let mut tallies: Vec<Tally> = tallies.collect();
    let (mut response, mut valid) = (Response::new(sums, nudges.len()), 0);
    while let Some(cells) = kernel.load(cursors, &mut remaining) {
        valid += cells;
        if cells > 0 && sums > 0 {
            let base = summands(kernel, cells);
            let before = margins(kernel, cells);
            tallies
                .iter_mut()
                .for_each(|tally| tally.add(kernel, &base, &before, &mut response, extras));
            response.nudge_scalars(kernel, cells, nudges, 1.0);
        }
    }
    let cells = valid.max(1) as f64;
    let totals =
        response.biases.iter_mut().chain(&mut response.noise).chain(&mut response.by_scalars);
    totals.for_each(|total| *total /= cells);
    tallies.into_iter().for_each(|tally| tally.finish(cells, &mut response, extras));
    (response, valid as f64)
}

impl Tally<'_> {
    fn add(
        &mut self,
        kernel: &mut Kernel,
        base: &[f64],
        before: &[(Warning, Vec<f64>)],
        response: &mut Response,
        extras: &mut Extras,
    ) {
        let cells = base.len() / self.gradients.len();
        let values = kernel.register(self.register)[..cells].to_vec();
        let variance = self.block.near.variance;
        // What each cell's error would add to the QoI, were its error that of each node.
        let mut effects: Vec<Vec<f64>> = Vec::new();
        let (mut shifts, mut gradients) = (vec![0.0; base.len()], vec![0.0; base.len()]);
        for (node, &(error, chance)) in self.nodes.iter().enumerate() {
            let originals = values.iter().map(|value| value - (self.block.bias + error));
            kernel
                .register_mut(self.register)
                .iter_mut()
                .zip(originals)
                .for_each(|(cell, original)| *cell = original);
            let mut effect = summands(kernel, cells);
            effect.iter_mut().zip(base).for_each(|(effect, base)| *effect = base - *effect);
            if !sum(&effect).is_finite() {
                response.warnings.add_if(true, Warning::NearZero);
                effect
                    .iter_mut()
                    .filter(|effect| !effect.is_finite())
                    .for_each(|effect| *effect = 0.0);
            }
            if node == 0 || node + 1 == self.nodes.len() {
                let after = margins(kernel, cells);
                if node == 0 {
                    extras.pile.count(before, &after);
                }
                let (near_zero, crossings) =
                    approach(before, &after, error.abs() / variance.sqrt());
                response.warnings.add_if(near_zero, Warning::NearZero);
                extras.crowding += crossings as f64;
            }
            let leverage = chance * error / variance;
            for ((shift, gradient), effect) in shifts.iter_mut().zip(&mut gradients).zip(&effect) {
                *shift += chance * effect;
                *gradient += leverage * effect;
            }
            effects.push(effect);
        }
        kernel.register_mut(self.register)[..cells].copy_from_slice(&values);

        // For each cell, the mean square of what is not a straight line through zero error.
        // Only a threshold or kink can have a pile, so a smooth pass leaves this empty.
        let can_pile = before.iter().any(|(kind, _)| *kind == Warning::NearThreshold);
        let curvatures = shifts
            .iter()
            .zip(&gradients)
            .map(|(shift, gradient)| shift - self.block.bias * gradient);
        let mut bends: Vec<f64> = if can_pile {
            curvatures.map(|curvature| curvature * curvature).collect()
        } else {
            Vec::new()
        };
        for (mut misses, &(error, chance)) in effects.into_iter().zip(&self.nodes) {
            misses
                .iter_mut()
                .zip(&shifts)
                .zip(&gradients)
                .for_each(|((miss, shift), gradient)| *miss -= shift + gradient * error);
            add_products(&mut response.noise, chance, &misses, cells);
            bends.iter_mut().zip(&misses).for_each(|(bend, miss)| *bend += chance * miss * miss);
            if has_jumps(kernel.pass) {
                for (jump, misses) in extras.jumps.iter_mut().zip(misses.chunks_exact(cells)) {
                    *jump = misses.iter().fold(*jump, |jump, miss| jump.max(miss.abs()));
                }
            }
        }
        if can_pile {
            extras.pile.add_effects(&bends);
        }
        let offsets: Vec<f64> =
            values.iter().map(|value| value - 0.5 * self.block.bias - self.block.centre).collect();
        let offset_steps = steps(&offsets);
        self.offset_steps += dot(&offset_steps, &offset_steps);
        self.offsets += sum(&offsets);
        self.squared_offsets += dot(&offsets, &offsets);
        add_products(&mut self.gradient_products, 1.0, &gradients, cells);
        for (output, (gradients, shifts)) in
            gradients.chunks_exact(cells).zip(shifts.chunks_exact(cells)).enumerate()
        {
            let (steps, [squares, products]) = (steps(gradients), &mut self.gradient_steps[output]);
            *squares += dot(&steps, &steps);
            *products += dot(&steps, &offset_steps);
            self.gradients[output] += sum(gradients);
            self.gradients_by_offsets[output] += dot(gradients, &offsets);
            response.biases[output] += sum(shifts);
            if !has_jumps(kernel.pass) {
                self.curvatures[output] += sum(shifts) - self.block.bias * sum(gradients);
            }
        }
    }

    fn finish(self, cells: f64, response: &mut Response, extras: &mut Extras) {
        let (block, sums) = (self.block, self.gradients.len());
        let offset = self.offsets / cells;
        let variance = self.squared_offsets / cells - offset * offset;
        // Values that differ by far less than their errors say nothing about a slope.
        let variance = if variance > 1e-3 * block.near.variance + 1e-12 * offset * offset {
            variance
        } else {
            f64::INFINITY
        };
        let levels: Vec<f64> = self.gradients.iter().map(|total| total / cells).collect();
        let covariances: Vec<f64> = self
            .gradients_by_offsets
            .iter()
            .zip(&levels)
            .map(|(total, level)| total / cells - level * offset)
            .collect();
        let covered = (cells / block.cells).min(1.0);
        let error_by_value =
            block.coupling - covered * block.bias * offset + 0.5 * block.near.variance;
        // A part of a block spans less of its values, and takes that share of what depends on them.
        // Its size earns it more, unless it is flat and the rest of the block holds all the variation.
        let variance_share = (variance / block.spread.powi(2)).min(1.0);
        let span = variance_share
            + (1.0 - variance_share) * covered * variance_share.sqrt().powf(1.0 - covered);
        for (bias, covariance) in response.biases.iter_mut().zip(&covariances) {
            *bias += covariance / variance * error_by_value * span;
        }
        let unmeasured = if variance.is_finite() { 1.0 - span } else { 1.0 };
        for (bias, curvature) in extras.curvature_biases.iter_mut().zip(&self.curvatures) {
            *bias += curvature * unmeasured;
        }
        let gradient = |(&level, covariance): (&f64, &f64)| Gradient {
            level,
            slope: covariance / (variance.sqrt() * block.spread.max(f64::MIN_POSITIVE)),
        };
        let scatter = self.gradient_products.iter().enumerate().map(|(pair, total)| {
            let (a, b) = (pair / sums, pair % sums);
            total / cells - levels[a] * levels[b] - covariances[a] * covariances[b] / variance
        });
        let mut view = ViewResponse {
            register: self.register,
            gradients: levels.iter().zip(&covariances).map(gradient).collect(),
            scatter: scatter.collect(),
        };
        let roughness = self.gradient_steps.iter().enumerate().map(|(sum, [squares, products])| {
            let (slope, scatter) = (covariances[sum] / variance, view.scatter[sum * (sums + 1)]);
            let is_real = scatter > 1e-6 * self.gradient_products[sum * (sums + 1)] / cells;
            if is_real {
                (squares - 2.0 * slope * products + slope * slope * self.offset_steps)
                    / cells
                    / scatter
            } else {
                0.0
            }
        });
        let whiteness =
            whiteness(roughness.fold(0.0, f64::max), self.offset_steps / cells / variance);
        let (persistent, white_remainder) =
            (block.persistence_from_errors(), (1.0 - covered) * block.near.remainder);
        for (pair, noise) in response.noise.iter_mut().enumerate() {
            *noise += (1.0 - persistent)
                * white_remainder
                * view.gradients[pair / sums].slope
                * view.gradients[pair % sums].slope;
        }
        view.gradients.iter_mut().for_each(|gradient| gradient.slope *= persistent.sqrt());
        response.add_view(view, block, 1.0 - (1.0 - whiteness) * persistent);
    }
}

fn add_products(totals: &mut [f64], weight: f64, sets: &[f64], cells: usize) {
    let products =
        sets.chunks_exact(cells).flat_map(|a| sets.chunks_exact(cells).map(move |b| dot(a, b)));
    totals.iter_mut().zip(products).for_each(|(total, product)| *total += weight * product);
}

/// Three-point Gauss-Hermite quadrature.
fn normal_nodes(deviation: f64) -> Vec<(f64, f64)> {
    let step = 3f64.sqrt() * deviation;
    vec![(-step, 1.0 / 6.0), (0.0, 2.0 / 3.0), (step, 1.0 / 6.0)]
}

/// The distribution of greatest entropy with this deviation and limit: uniform for a quantiser that
/// uses its whole bound, and normal for a transform that stays far inside it.
fn bounded_nodes(deviation: f64, limit: f64) -> Vec<(f64, f64)> {
    const NODES: usize = 20;
    let widest = (limit / deviation).clamp(1.2, 5.0);
    let scores = (0..NODES).map(|node| widest * ((2 * node + 1) as f64 / NODES as f64 - 1.0));
    let weight = |score: f64, narrowing: f64| (-narrowing * score * score).exp();
    let mut narrowing = 0.0;
    for _ in 0..12 {
        let moment = |power: i32| {
            scores.clone().map(|score| score.powi(power) * weight(score, narrowing)).sum::<f64>()
        };
        let (variance, fourth) = (moment(2) / moment(0), moment(4) / moment(0));
        narrowing += (variance - 1.0) / (fourth - variance * variance);
    }
    let total: f64 = scores.clone().map(|score| weight(score, narrowing)).sum();
    scores.map(|score| (score * deviation, weight(score, narrowing) / total)).collect()
}
