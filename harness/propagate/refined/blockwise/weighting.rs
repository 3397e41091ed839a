//! Sums that are proportional to known weights, as `mean(x, w)` and `area_mean(x)` are.
//!
//! Their response in a tile follows from the one at unit weight. The weights' mean scales the gradient,
//! and their deviation about it adds to the gradient's scatter.

use std::array::from_fn;

use super::marginal::Marginal;
use super::response::{Response, whiteness};
use super::sampled::{Known, relation};
use crate::field::Cuboid;
use crate::propagate::weights::FieldWeights;
use crate::qoi::{Binary, ByRegister, Expression, Op, Origin, Pass, Register, Unary};

pub(super) struct Weighting<'a> {
    pub register: Register,
    pub weights: FieldWeights<'a>,
    /// Whether each sum is proportional to the weights. The others do not depend on them.
    pub is_weighted: Vec<bool>,
}

/// The mean of a tile's weights, their root mean square, and their deviation.
pub(super) type Factors = [f64; 3];

#[inline]
pub(super) fn factors(mean: f64, variance: f64) -> Factors {
    [mean, (mean * mean + variance).sqrt(), variance.sqrt()]
}

impl<'a> Weighting<'a> {
    /// What a tile's weights are replaced by for sampling.
    pub const UNIT: Known<'static> =
        Known::Weights(Marginal { mean: 1.0, deviation: 0.0, low: 1.0, high: 1.0 }, 0.0);

    /// `None` unless the pass has one window and one view of weights, and is linear in those.
    pub fn of(expression: &'a Expression, pass: &Pass) -> Option<Weighting<'a>> {
        let mut views = pass
            .views
            .iter_enumerated()
            .filter(|&(_, &view)| matches!(expression.views[view].origin, Origin::Weights(_)));
        let (register, &view) = views.next()?;
        if views.next().is_some() || expression.domains[pass.domain].windows.len() > 1 {
            return None;
        }
        let mut is = pass.for_registers(false);
        is[register] = true;
        for (result, op) in pass.instructions() {
            is[result] = match op {
                _ if !op.arguments().any(|argument| is[argument]) => false,
                Op::Unary(Unary::Negate, _) => true,
                Op::Binary(Binary::Add | Binary::Subtract, a, b) if is[a] && is[b] => true,
                Op::Binary(Binary::Multiply | Binary::Weigh, a, b) if is[a] != is[b] => true,
                Op::Binary(Binary::Divide, _, b) if !is[b] => true,
                _ => return None,
            };
        }
        let is_weighted = pass.sums.iter().map(|&(register, _)| is[register]).collect();
        Some(Weighting { register, weights: FieldWeights::of(expression, view)?, is_weighted })
    }

    /// The share of the weights' variance in a block that is from one cell of a row to the next.
    pub fn whiteness(&self, block: &Cuboid) -> f64 {
        let (values, shape) = (self.weights.values.values(), self.weights.shape);
        let start = from_fn(|axis| block.start[axis].min(shape.padded()[axis] - 1));
        let own = Cuboid { start, end: block.end }.intersect(&Cuboid::whole(shape));
        let (mut origin, mut cells, mut steps) = (None, [0.0; 3], [0.0; 2]);
        for row in own.rows(shape) {
            let mut previous = f64::NAN;
            for weight in row.map(|cell| values.get(cell)).filter(|weight| !weight.is_nan()) {
                let (offset, step) = (weight - *origin.get_or_insert(weight), weight - previous);
                cells = [cells[0] + 1.0, cells[1] + offset, cells[2] + offset * offset];
                if !step.is_nan() {
                    steps = [steps[0] + 1.0, steps[1] + 0.5 * step * step];
                }
                previous = weight;
            }
        }
        let variance = cells[2] / cells[0] - (cells[1] / cells[0]).powi(2);
        whiteness(steps[1] / steps[0] / variance, Weighting::SMOOTH)
    }

    /// The roughness that a short row or an edge can give weights that are not noisy.
    pub const SMOOTH: f64 = 0.25;

    /// Turns a response at unit weight into a tile's. No term is a product of two different factors.
    pub fn apply(
        &self,
        response: &mut Response,
        known: &ByRegister<Known>,
        [mean, size, deviation]: Factors,
        whiteness: f64,
    ) {
        let sums = self.is_weighted.len();
        let of = |sum: usize, factor: f64| if self.is_weighted[sum] { factor } else { 1.0 };
        for (terms, factor) in [
            (&mut response.values, mean),
            (&mut response.biases, mean),
            (&mut response.by_scalars, mean),
            (&mut response.value_deviations, size),
            (&mut response.bias_deviations, size),
            (&mut response.bias_scatters, size),
        ] {
            terms.iter_mut().enumerate().for_each(|(at, term)| *term *= of(at % sums, factor));
        }
        let pairs = || (0..sums).flat_map(|a| (0..sums).map(move |b| (a, b))).enumerate();
        let are_weighted = |a: usize, b: usize| self.is_weighted[a] && self.is_weighted[b];
        for (pair, (a, b)) in pairs() {
            response.noise[pair] *=
                if are_weighted(a, b) { size * size } else { of(a, mean) * of(b, mean) };
        }
        let mut related = vec![0.0; sums];
        for view in &mut response.views {
            let Some(block) = known[view.register].block() else { continue };
            for (pair, (a, b)) in pairs() {
                let (first, second) = (view.gradients[a], view.gradients[b]);
                let of_lines =
                    first.level * second.level + block.spread.powi(2) * first.slope * second.slope;
                let variance = if are_weighted(a, b) { deviation * deviation } else { 0.0 };
                let added = variance * (of_lines + view.scatter[pair]);
                view.scatter[pair] *= of(a, mean) * of(b, mean);
                view.scatter[pair] += (1.0 - whiteness) * added;
                response.noise[pair] += whiteness * added * block.near.variance;
            }
            for (sum, gradient) in view.gradients.iter_mut().enumerate() {
                related[sum] += relation(block) * gradient.level;
                gradient.level *= of(sum, mean);
                gradient.slope *= of(sum, mean);
            }
        }
        // Its sign lets blocks cancel, and is that of the fields' relations, as in the sampled response.
        let blocks = known.iter().filter_map(Known::block);
        let smooth = deviation * (1.0 - whiteness).sqrt();
        let sign = blocks.map(relation).sum();
        for sum in (0..sums).filter(|&sum| self.is_weighted[sum]) {
            response.bias_deviations[sum] += smooth * related[sum].copysign(sign);
        }
    }
}
