//! How the sums of one tile move with each field's errors.

use crate::metadata::{Block, Gradient, Rim};
use crate::propagate::{Warning, Warnings};
use crate::qoi::{Binary, Kernel, Op, Pass, Register};

/// Everything is per cell, with one entry for each of the pass's sums, or for each pair of them.
#[derive(Clone)]
pub(super) struct Response {
    pub values: Vec<f64>,
    /// The deviation of the summand within the block, where its values are not known.
    pub value_deviations: Vec<f64>,
    pub biases: Vec<f64>,
    /// What each bias may be off by. Only the error's slope on the field's own values is stored, and the
    /// rest of a gradient may be related to the error too.
    pub bias_deviations: Vec<f64>,
    /// The block's mean error times the deviation of the gradient's scatter, whose mean over a part is not known.
    pub bias_scatters: Vec<f64>,
    /// The covariance of what no straight line in the error explains, as at a threshold.
    pub noise: Vec<f64>,
    /// The views that have errors.
    pub views: Vec<ViewResponse>,
    /// The derivative of each sum with respect to each computed scalar that the pass uses.
    pub by_scalars: Vec<f64>,
    pub warnings: Warnings,
}

#[derive(Clone)]
pub(super) struct ViewResponse {
    pub register: Register,
    pub gradients: Vec<Gradient>,
    /// The covariance of the gradients about their lines.
    pub scatter: Vec<f64>,
}

/// A scalar whose error a pass inherits, with the step by which to differentiate.
pub(super) struct Nudge {
    pub register: Register,
    pub value: f64,
    pub step: f64,
}

impl Response {
    pub fn new(sums: usize, nudges: usize) -> Response {
        Response {
            values: vec![0.0; sums],
            value_deviations: vec![0.0; sums],
            biases: vec![0.0; sums],
            bias_deviations: vec![0.0; sums],
            bias_scatters: vec![0.0; sums],
            noise: vec![0.0; sums * sums],
            views: Vec::new(),
            by_scalars: vec![0.0; sums * nudges],
            warnings: Warnings::default(),
        }
    }

    /// `None` for a view without errors.
    pub fn view(&self, register: Register) -> Option<&ViewResponse> {
        self.views.iter().find(|view| view.register == register)
    }

    /// Adds a view, of whose scatter the share `whiteness` changes from cell to cell and so meets no persistent error.
    pub fn add_view(&mut self, mut view: ViewResponse, block: &Block, whiteness: f64) {
        if whiteness > 0.0 {
            for (noise, scatter) in self.noise.iter_mut().zip(&mut view.scatter) {
                *noise += whiteness * *scatter * block.near.variance;
                *scatter *= 1.0 - whiteness;
            }
        }
        self.views.push(view);
    }

    /// Adds `weight` times the derivatives by the scalars over the cells that are loaded.
    pub fn nudge_scalars(
        &mut self,
        kernel: &mut Kernel,
        cells: usize,
        nudges: &[Nudge],
        weight: f64,
    ) {
        let sums = &kernel.pass.sums;
        for (nudge, slopes) in nudges.iter().zip(self.by_scalars.chunks_exact_mut(sums.len())) {
            let [above, below] = [1.0, -1.0].map(|sign| {
                kernel.register_mut(nudge.register).fill(nudge.value + sign * nudge.step);
                summands(kernel, cells)
            });
            kernel.register_mut(nudge.register).fill(nudge.value);
            for (sum, slope) in slopes.iter_mut().enumerate() {
                let changes = (sum * cells..(sum + 1) * cells).map(|at| above[at] - below[at]);
                *slope += weight * changes.filter(|change| change.is_finite()).sum::<f64>()
                    / (2.0 * nudge.step);
            }
        }
    }
}

impl ViewResponse {
    /// Each sum's gradient, its row of the scatter, and its row of `matrix`, unless the sum does not move.
    /// A threshold that is far from a block's values does not.
    pub fn rows<'r>(
        &'r self,
        matrix: &'r mut [f64],
    ) -> impl Iterator<Item = (Gradient, &'r [f64], &'r mut [f64])> {
        let sums = self.gradients.len();
        let rows = self.scatter.chunks_exact(sums).zip(matrix.chunks_exact_mut(sums));
        self.gradients.iter().zip(rows).enumerate().filter_map(|(sum, (&own, (scatter, row)))| {
            ([own.level, own.slope, scatter[sum]] != [0.0; 3]).then_some((own, scatter, row))
        })
    }

    /// The covariance of sums `a` and `b` over `k` of the block's cells: its rim, and the term that `k²` multiplies.
    pub fn covariance(&self, block: &Block, a: usize, b: usize) -> (Rim, f64) {
        let scatter = self.scatter[a * self.gradients.len() + b];
        covariance(block, self.gradients[a], self.gradients[b], scatter)
    }

    /// Adds `total` of every pair's [`ViewResponse::covariance`] to a matrix. `total` must be linear, so
    /// that a row is a mix of three of its values.
    pub fn add_covariances(
        &self,
        block: &Block,
        total: impl Fn((Rim, f64)) -> f64,
        matrix: &mut [f64],
    ) {
        let none = Gradient::default();
        let by_scatter = total(covariance(block, none, none, 1.0));
        for (own, scatter, row) in self.rows(matrix) {
            let [by_level, by_slope] =
                [Gradient { level: 1.0, ..none }, Gradient { slope: 1.0, ..none }]
                    .map(|unit| total(covariance(block, own, unit, 0.0)));
            for ((entry, scatter), other) in row.iter_mut().zip(scatter).zip(&self.gradients) {
                *entry += by_level * other.level + by_slope * other.slope + by_scatter * scatter;
            }
        }
    }
}

fn covariance(block: &Block, first: Gradient, second: Gradient, scatter: f64) -> (Rim, f64) {
    let [near, far, persistent] = block.under_scatter().map(|variance| variance * scatter);
    let mut rim = block.rim(first, second);
    rim.slope.near += near;
    rim.slope.persistent += persistent;
    // No stored sum predicts the scatter's share, so it does not vanish as the block is covered.
    (rim, block.noise(first, second) + far / block.cells)
}

/// What one sum's tiles add up to, of the things that are not known without the values.
#[derive(Clone, Copy, Default)]
pub(super) struct Unknowns {
    /// The summand's deviation, summed over the tiles' rims and in squares.
    pub value_over_rims: f64,
    pub value_squares: f64,
    /// See [`Response::bias_deviations`], and over the tiles' rims [`Response::bias_scatters`].
    pub bias_deviation: f64,
    pub bias_over_rims: f64,
}

impl Unknowns {
    /// The deviation of the sum's estimate, and the variance of its bias.
    #[inline]
    pub fn resolve(&self, coherence: f64) -> [f64; 2] {
        // A region's coherence is of all its tiles together, and one that outweighs the rest has more.
        let dominance = (self.value_squares.max(0.0).sqrt() / self.value_over_rims).min(1.0);
        let coherence = coherence + (coherence.sqrt() - coherence).max(0.0) * dominance;
        [
            coherence * self.value_over_rims,
            self.bias_deviation.powi(2) + (coherence * self.bias_over_rims).powi(2),
        ]
    }
}

/// The change from each value to the next, over the root of two: for white noise it has the values' variance.
pub(super) fn steps(values: &[f64]) -> Vec<f64> {
    values.windows(2).map(|pair| (pair[1] - pair[0]) * std::f64::consts::FRAC_1_SQRT_2).collect()
}

/// How far a roughness, the variance of [`steps`] over that of the values, is from a baseline to white noise.
pub(super) fn whiteness(roughness: f64, baseline: f64) -> f64 {
    let share = (roughness - baseline) / (1.0 - baseline);
    if baseline < 1.0 && share > 0.0 { share.min(1.0) } else { 0.0 }
}

/// Runs the kernel, and returns each sum's summands, one after the other.
pub(super) fn summands(kernel: &mut Kernel, cells: usize) -> Vec<f64> {
    kernel.run(cells);
    let mut summands = Vec::with_capacity(kernel.pass.sums.len() * cells);
    for &(register, _) in &kernel.pass.sums {
        summands.extend_from_slice(&kernel.register(register)[..cells]);
    }
    summands
}

pub(super) fn has_jumps(pass: &Pass) -> bool {
    pass.code.iter().any(Op::is_comparison)
}

/// How far each cell is from the points where the pass's operators misbehave.
pub(super) fn margins(kernel: &Kernel, cells: usize) -> Vec<(Warning, Vec<f64>)> {
    let register = |register: Register| kernel.register(register)[..cells].iter();
    let margin = |(result, op): (Register, Op<Register>)| match op {
        Op::Binary(op, ..) if op.is_root() => {
            Some((Warning::NearZero, register(result).copied().collect()))
        }
        Op::Unary(op, a) if let Some(point) = op.singularity() => {
            Some((Warning::NearZero, register(a).map(|a| a - point).collect()))
        }
        Op::Binary(Binary::Divide, _, b) => {
            Some((Warning::NearZero, register(b).copied().collect()))
        }
        _ if op.rough_name().is_none() => None,
        Op::Unary(_, a) => Some((Warning::NearThreshold, register(a).copied().collect())),
        Op::Binary(_, a, b) => Some((
            Warning::NearThreshold,
            register(a).zip(register(b)).map(|(a, b)| a - b).collect(),
        )),
        _ => None,
    };
    kernel.pass.instructions().filter_map(margin).collect()
}

/// Compares margins before and after an error of `deviations` standard deviations. Returns whether any
/// cell is within six of a singularity, and how many crossed a threshold.
pub(super) fn approach(
    before: &[(Warning, Vec<f64>)],
    after: &[(Warning, Vec<f64>)],
    deviations: f64,
) -> (bool, usize) {
    let (mut near_zero, mut crossings) = (false, 0);
    for ((kind, before), (_, after)) in before.iter().zip(after) {
        let mut pairs = before.iter().zip(after);
        if *kind == Warning::NearZero {
            near_zero |= pairs
                .any(|(before, after)| 6.0 * (after - before).abs() > deviations * before.abs());
        } else {
            crossings = crossings
                .max(pairs.filter(|(before, after)| (**before > 0.0) != (**after > 0.0)).count());
        }
    }
    (near_zero, crossings)
}
