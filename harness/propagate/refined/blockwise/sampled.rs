//! A tile's response from metadata alone, by quadrature over plausible values.

use std::array::from_fn;

use super::marginal::{Marginal, SAMPLES, Samples, covariance, mean};
use super::response::{Nudge, Response, ViewResponse, approach, has_jumps, margins, summands};
use crate::field::{Index, dots, indices};
use crate::metadata::{Block, Gradient, Metadata};
use crate::propagate::Warning;
use crate::qoi::{ByRegister, Kernel, Register};
use crate::support::random::Random;
use crate::support::stats;

/// What is known of one view in a tile.
pub(super) enum Known<'a> {
    /// A field, by the block that holds this cell.
    Block(&'a Metadata, Index),
    /// Weights, with their whiteness.
    Weights(Marginal, f64),
    /// The very cells of an earlier view, written another way.
    Twin,
}

/// Normal scores for each view: the same quantiles in different orders, made exactly uncorrelated.
#[derive(Default)]
pub(super) struct Sampler {
    design: Vec<Samples>,
}

impl<'a> Known<'a> {
    pub fn block(&self) -> Option<&'a Block> {
        match *self {
            Known::Block(metadata, cell) => {
                Some(&metadata.blocks()[metadata.grid().block_of(cell)])
            }
            Known::Weights(..) | Known::Twin => None,
        }
    }

    fn marginal(&self) -> Marginal {
        match *self {
            Known::Weights(marginal, _) => marginal,
            Known::Twin => Marginal::default(),
            Known::Block(metadata, cell) => {
                let block = &metadata.blocks()[metadata.grid().block_of(cell)];
                let ((min, max), error) = (metadata.range(), block.error_power().sqrt());
                Marginal {
                    mean: block.centre,
                    deviation: block.spread,
                    low: min - error,
                    high: max + error,
                }
            }
        }
    }

    /// How closely two fields move together in a tile.
    ///
    /// Metadata is per field and cannot say, so this is read off the means of the surrounding blocks.
    fn correlation(&self, other: &Known) -> f64 {
        const STRONGEST: f64 = 0.97;
        let (&Known::Block(first, cell), &Known::Block(second, other_cell)) = (self, other) else {
            return 0.0;
        };
        // Two windows of one field may fall in the same blocks, which would claim a perfect match.
        if cell != other_cell || std::ptr::eq(first, second) {
            return 0.0;
        }
        let grid = first.grid();
        let position: Index = from_fn(|axis| cell[axis] / grid.block[axis]);
        let window = grid
            .counts
            .padded()
            .map(|count| count.min(if grid.shape.squeezed().rank() > 2 { 3 } else { 5 }));
        let corner: Index = from_fn(|axis| {
            position[axis]
                .saturating_sub(window[axis] / 2)
                .min(grid.counts.padded()[axis] - window[axis])
        });
        let blocks = indices(window).map(|step| {
            let cuboid = grid.cuboid(from_fn(|axis| corner[axis] + step[axis]));
            let middle = from_fn(|axis| (cuboid.start[axis] + cuboid.end[axis]) / 2);
            [first, second].map(|metadata| &metadata.blocks()[metadata.grid().block_of(middle)])
        });
        let centres: Vec<(f64, f64)> = blocks
            .filter(|[a, b]| a.cells * b.cells > 0.0)
            .map(|[a, b]| (a.centre, b.centre))
            .collect();
        stats::correlation(centres.iter().copied())
            .filter(|_| centres.len() >= 5)
            .map_or(0.0, |found| found.clamp(-STRONGEST, STRONGEST))
    }
}

impl Sampler {
    fn extend_design(&mut self, views: usize) {
        while self.design.len() < views {
            let mut scores: Samples =
                from_fn(|sample| stats::normal_quantile((sample as f64 + 0.5) / SAMPLES as f64));
            Random::new(self.design.len() as u64).shuffle(&mut scores);
            for earlier in self.design.iter().take(SAMPLES / 2) {
                let common = covariance(earlier, &scores);
                scores = from_fn(|sample| scores[sample] - common * earlier[sample]);
            }
            self.design.push(standardised(scores));
        }
    }

    /// Mixes the design by the Cholesky factor of the views' correlations.
    fn scores(&mut self, known: &ByRegister<Known>) -> Vec<Samples> {
        self.extend_design(known.len());
        let mut factor: Vec<Vec<f64>> = Vec::new();
        for (view, this) in known.iter().enumerate() {
            let mut row: Vec<f64> = Vec::new();
            for (earlier, other) in factor.iter().zip(known) {
                let explained: f64 = row.iter().zip(earlier).map(|(a, b)| a * b).sum();
                row.push((this.correlation(other) - explained) / earlier[row.len()]);
            }
            row.push((1.0 - row.iter().map(|part| part * part).sum::<f64>()).max(0.02).sqrt());
            debug_assert_eq!(row.len(), view + 1);
            factor.push(row);
        }
        let mix = |row: &Vec<f64>| {
            from_fn(|sample| {
                row.iter().zip(&self.design).map(|(part, scores)| part * scores[sample]).sum()
            })
        };
        factor.iter().map(mix).map(standardised).collect()
    }

    pub fn respond(
        &mut self,
        kernel: &mut Kernel,
        known: &ByRegister<Known>,
        nudges: &[Nudge],
    ) -> Response {
        let samples: ByRegister<Samples> = known
            .iter()
            .zip(self.scores(known))
            .map(|(known, scores)| known.marginal().samples(&scores))
            .collect();
        for (register, samples) in samples.iter_enumerated() {
            kernel.register_mut(register)[..SAMPLES].copy_from_slice(samples);
        }
        let mut response = Response::new(kernel.pass.sums.len(), nudges.len());
        for (sum, summands) in summands(kernel, SAMPLES).chunks_exact_mut(SAMPLES).enumerate() {
            response.warnings.add_if(patch_undefined(summands), Warning::NearZero);
            response.values[sum] = mean(summands);
            // A sum of terms of both signs gets to zero far sooner than one of a single sign, which only nears it.
            let (mean, size) = (
                response.values[sum],
                mean(&summands.iter().map(|term| term.abs()).collect::<Vec<_>>()),
            );
            let cancelling =
                if size > 0.0 { (4.0 * (1.0 - mean.abs() / size)).min(1.0) } else { 0.0 };
            response.value_deviations[sum] = stats::variance(summands).sqrt() * (1.0 + cancelling);
        }
        let before = margins(kernel, SAMPLES);
        let changes_sign =
            |margins: &[f64]| margins.iter().any(|margin| (*margin > 0.0) != (margins[0] > 0.0));
        let crosses_zero = before
            .iter()
            .any(|(kind, margins)| *kind == Warning::NearZero && changes_sign(margins));
        response.warnings.add_if(crosses_zero, Warning::NearZero);

        let whiteness = known
            .iter()
            .map(|known| if let Known::Weights(_, whiteness) = known { *whiteness } else { 0.0 })
            .fold(0.0, f64::max);
        // Added up over the views sample by sample, so that what two fields' errors share can cancel.
        let (mut unknown, mut signs) = (vec![[0.0; 2]; response.values.len() * SAMPLES], [0.0; 2]);
        for ((register, known), samples) in known.iter_enumerated().zip(&samples) {
            let Some(block) = known.block().filter(|block| block.error_power() > 0.0) else {
                continue;
            };
            let error = block.error_power().sqrt();
            // Too few samples lie within the error of a threshold, so it is felt with a wider step.
            let step = 0.5 * if has_jumps(kernel.pass) { error.max(block.spread) } else { error };
            let [above, below] = [step, -step].map(|step| {
                kernel.register_mut(register)[..SAMPLES]
                    .copy_from_slice(&samples.map(|value| value + step));
                summands(kernel, SAMPLES)
            });
            response.warnings.add_if(
                approach(&before, &margins(kernel, SAMPLES), step / error).0,
                Warning::NearZero,
            );
            kernel.register_mut(register)[..SAMPLES].copy_from_slice(samples);
            let mut slopes: Vec<f64> = above
                .iter()
                .zip(below)
                .map(|(above, below)| (above - below) / (2.0 * step))
                .collect();
            for slopes in slopes.chunks_exact_mut(SAMPLES) {
                response.warnings.add_if(patch_undefined(slopes), Warning::NearZero);
            }
            let offsets = samples.map(|value| value - block.centre);
            let view = fit_lines(register, offsets, &mut slopes);
            if has_jumps(kernel.pass) {
                // A cell flips with chance |e| times the density, of which the step saw its own width.
                let chance = (2.0 * step - error) * 0.8 * error;
                add_products(&view, covariance(&offsets, &offsets), chance, &mut response.noise);
            }
            response
                .biases
                .iter_mut()
                .zip(&view.gradients)
                .for_each(|(bias, &gradient)| *bias += block.expected(gradient));
            let relation = relation(block);
            for (total, scatter) in unknown.iter_mut().zip(&slopes) {
                *total = [total[0] + relation * scatter, total[1] + block.bias * scatter];
            }
            signs = [signs[0] + relation, signs[1] + block.bias];
            response.add_view(view, block, whiteness);
        }
        for (sum, unknown) in unknown.chunks_exact(SAMPLES).enumerate() {
            [response.bias_deviations[sum], response.bias_scatters[sum]] = [0, 1].map(|at| {
                let squares: f64 = unknown.iter().map(|terms| terms[at] * terms[at]).sum();
                ((1.0 - whiteness) * squares / SAMPLES as f64).sqrt().copysign(signs[at])
            });
        }
        response.nudge_scalars(kernel, SAMPLES, nudges, 1.0 / SAMPLES as f64);
        response
    }
}

/// How the error goes with a gradient's scatter, for each unit of that. It is taken to be up to a third of
/// how it goes with the values.
pub(super) fn relation(block: &Block) -> f64 {
    if block.spread > 0.0 { block.coupling / block.spread / 3.0 } else { 0.0 }
}

/// Leaves in `slopes` their scatter about the lines.
fn fit_lines(register: Register, offsets: Samples, slopes: &mut [f64]) -> ViewResponse {
    let variance = covariance(&offsets, &offsets);
    let fit = |slopes: &mut [f64]| {
        let level = mean(slopes);
        slopes.iter_mut().for_each(|slope| *slope -= level);
        let slope = if variance > 0.0 { covariance(slopes, &offsets) / variance } else { 0.0 };
        slopes.iter_mut().zip(offsets).for_each(|(rest, offset)| *rest -= slope * offset);
        Gradient { level, slope }
    };
    let gradients = slopes.chunks_exact_mut(SAMPLES).map(fit).collect();
    ViewResponse { register, gradients, scatter: products(slopes) }
}

/// Adds `weight` times the mean product of each pair of gradients, which is that of their lines plus that of
/// their scatter. `variance` is that of the values.
fn add_products(view: &ViewResponse, variance: f64, weight: f64, matrix: &mut [f64]) {
    for (a, scatter, row) in view.rows(matrix) {
        for ((entry, scatter), b) in row.iter_mut().zip(scatter).zip(&view.gradients) {
            *entry += weight * (a.level * b.level + variance * a.slope * b.slope + scatter);
        }
    }
}

/// The mean product of each pair of sets of samples.
fn products(sets: &[f64]) -> Vec<f64> {
    let (sets, count) = (sets.as_chunks::<SAMPLES>().0, sets.len() / SAMPLES);
    let mut products = vec![0.0; count * count];
    // A threshold that is far from a block's values has no gradient there.
    let live: Vec<usize> =
        (0..count).filter(|&set| sets[set].iter().any(|&sample| sample != 0.0)).collect();
    for (place, &a) in live.iter().enumerate() {
        for others in live[place..].chunks(4) {
            let [found] =
                dots([&sets[a]], from_fn(|at| &sets[others[at.min(others.len() - 1)]][..]));
            for (&b, dot) in others.iter().zip(found) {
                let product = dot / SAMPLES as f64;
                (products[a * count + b], products[b * count + a]) = (product, product);
            }
        }
    }
    products
}

fn standardised(scores: Samples) -> Samples {
    let deviation = covariance(&scores, &scores).sqrt();
    scores.map(|score| score / deviation)
}

/// Replaces samples that fell outside a function's domain by the mean of the rest, and says if any did.
fn patch_undefined(samples: &mut [f64]) -> bool {
    if mean(samples).is_finite() {
        return false;
    }
    let defined: Vec<f64> = samples.iter().copied().filter(|sample| sample.is_finite()).collect();
    let patch = stats::mean(&defined);
    samples.iter_mut().filter(|sample| !sample.is_finite()).for_each(|sample| *sample = patch);
    true
}
