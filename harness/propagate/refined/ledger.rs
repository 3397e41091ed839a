//! The scalar steps, linearised with respect to the errors of the sums.
//!
//! Every node's error is a known combination of a few *sources*, one for each sum and net. A field
//! that appears twice therefore cancels or adds up as it should.

use super::net::Linearised;
use crate::Result;
use crate::propagate::{Prediction, Warning, Warnings};
use crate::qoi::{Binary, Expression, Op};

pub(super) struct Ledger {
    pub values: Vec<f64>,
    /// Roughly how far a value estimated from metadata may be from the real one.
    pub doubts: Vec<f64>,
    pub warnings: Warnings,
    source_of: Vec<usize>,
    sources: usize,
    /// One row for each node, of its derivatives with respect to the sources.
    gradients: Vec<f64>,
    /// Each node's second-order bias and signed standard deviation.
    curvatures: Vec<[f64; 2]>,
    biases: Vec<f64>,
    covariances: Vec<f64>,
    has_values: bool,
}

impl Ledger {
    pub fn new(expression: &Expression) -> Ledger {
        let (nodes, mut sources) = (expression.ops.len(), 0);
        let next_source = |op: &Op| {
            let source = sources;
            sources += usize::from(matches!(op, Op::Sum { .. } | Op::Net { .. }));
            source
        };
        let source_of = expression.ops.iter().map(next_source).collect();
        Ledger {
            values: expression
                .ops
                .iter()
                .map(|op| if let Op::Constant(number) = op { number.0 } else { 0.0 })
                .collect(),
            doubts: vec![0.0; nodes],
            warnings: Warnings::default(),
            source_of,
            sources,
            gradients: vec![0.0; nodes * sources],
            curvatures: vec![[0.0; 2]; nodes],
            biases: vec![0.0; sources],
            covariances: vec![0.0; sources * sources],
            has_values: false,
        }
    }

    #[inline]
    pub fn begin(&mut self, warnings: Warnings, has_values: bool) {
        (self.warnings, self.has_values) = (warnings, has_values);
    }

    /// Starts a sum afresh, with an error of its own that is unrelated to any other so far.
    #[inline]
    pub fn open(&mut self, node: usize, value: f64, bias: f64, doubt: f64) {
        let (own, sources) = (self.source_of[node], self.sources);
        (self.values[node], self.doubts[node], self.curvatures[node], self.biases[own]) =
            (value, doubt, [0.0; 2], bias);
        for source in 0..sources {
            self.gradients[node * sources + source] = f64::from(source == own);
            self.covariances[own * sources + source] = 0.0;
            self.covariances[source * sources + own] = 0.0;
        }
    }

    /// Adds to one entry of the sums' covariance matrix; its mirror image is the caller's to add.
    #[inline]
    pub fn add_covariance(&mut self, a: usize, b: usize, covariance: f64) {
        self.covariances[self.source_of[a] * self.sources + self.source_of[b]] += covariance;
    }

    /// Makes `node` inherit `slope` times the error of the earlier `argument`.
    #[inline]
    pub fn inherit(&mut self, node: usize, argument: usize, slope: f64) {
        for source in 0..self.sources {
            self.gradients[node * self.sources + source] +=
                slope * self.gradients[argument * self.sources + source];
        }
        self.doubts[node] += slope.abs() * self.doubts[argument];
        self.curvatures[node] = std::array::from_fn(|order| {
            self.curvatures[node][order] + slope * self.curvatures[argument][order]
        });
    }

    /// Sets `node` to `value`, and its error to a combination of two earlier nodes'.
    #[inline]
    fn combine(&mut self, node: usize, value: f64, [a, b]: [usize; 2], [by_a, by_b]: [f64; 2]) {
        for source in 0..self.sources {
            let of = |argument: usize| self.gradients[argument * self.sources + source];
            self.gradients[node * self.sources + source] = by_a * of(a) + by_b * of(b);
        }
        self.values[node] = value;
        self.doubts[node] = by_a.abs() * self.doubts[a] + by_b.abs() * self.doubts[b];
        self.curvatures[node] = std::array::from_fn(|order| {
            by_a * self.curvatures[a][order] + by_b * self.curvatures[b][order]
        });
    }

    #[inline]
    fn gradient(&self, node: usize) -> &[f64] {
        &self.gradients[node * self.sources..][..self.sources]
    }

    #[inline]
    fn bias(&self, node: usize) -> f64 {
        self.gradient(node).iter().zip(&self.biases).map(|(slope, bias)| slope * bias).sum::<f64>()
            + self.curvatures[node][0]
    }

    #[inline]
    pub fn variance(&self, node: usize) -> f64 {
        let (mut variance, mut magnitude) = (0.0, 0.0);
        for (source, a) in
            self.gradient(node).iter().enumerate().filter(|(_, slope)| **slope != 0.0)
        {
            for (b, covariance) in
                self.gradient(node).iter().zip(&self.covariances[source * self.sources..])
            {
                let term = a * covariance * b;
                (variance, magnitude) = (variance + term, magnitude + term.abs());
            }
        }
        // What is left after terms cancel this closely is rounding.
        let first_order = if variance <= 1e-13 * magnitude { 0.0 } else { variance };
        first_order + self.curvatures[node][1].powi(2)
    }

    /// Whether a node's real value may be at `point`, allowing this many standard deviations.
    #[inline]
    fn may_reach(&self, node: usize, point: f64, deviations: f64) -> bool {
        let margin =
            (self.values[node] - point).abs() - 2.0 * self.doubts[node] - self.bias(node).abs();
        margin < 0.0 || margin * margin < deviations * deviations * self.variance(node)
    }

    #[inline]
    pub fn scalar(&mut self, node: usize, op: Op) {
        match op {
            Op::Unary(op, a) => {
                let [value, first, second] = op.expand(self.values[a]);
                self.combine(node, value, [a, a], [first, 0.0]);
                let variance = self.variance(a);
                // A value from metadata is taken half-way through the error, where there is no such bias.
                if self.has_values {
                    self.curvatures[node][0] -= 0.5 * second * (variance + self.bias(a).powi(2));
                }
                self.curvatures[node][1] += std::f64::consts::FRAC_1_SQRT_2 * second * variance;
                let near_zero =
                    op.singularity().is_some_and(|point| self.may_reach(a, point, 10.0));
                self.warnings.add_if(near_zero, Warning::NearZero);
                self.warnings.add_if(
                    op.rough_name().is_some() && self.may_reach(a, 0.0, 3.0),
                    Warning::NearThreshold,
                );
            }
            Op::Binary(op, a, b) => {
                let (left, right) = (self.values[a], self.values[b]);
                let may_switch = op.rough_name().is_some() && {
                    self.combine(node, left - right, [a, b], [1.0, -1.0]);
                    self.may_reach(node, 0.0, 3.0)
                };
                self.combine(node, op.apply(left, right), [a, b], op.partials(left, right));
                if may_switch && op.is_comparison() {
                    self.curvatures[node][1] = 0.5;
                }
                self.warnings.add_if(may_switch, Warning::NearThreshold);
                self.warnings.add_if(
                    op == Binary::Divide && self.may_reach(b, 0.0, 10.0),
                    Warning::NearZero,
                );
            }
            _ => {}
        }
    }

    /// A net's error is its mean gradient times the error of its cells' sum, plus noise of its own.
    pub fn net(&mut self, node: usize, sum: usize, net: Linearised) {
        self.open(node, net.value, 0.0, 0.0);
        self.inherit(node, sum, net.mean_gradient);
        let of_sum = self.variance(sum) + self.bias(sum).powi(2);
        self.add_covariance(node, node, net.noise + net.mean_gradient_variance * of_sum);
    }

    #[inline]
    pub fn prediction(&self) -> Result<Prediction> {
        let root = self.values.len() - 1;
        let bias = if self.values[root].is_finite() { self.bias(root) } else { f64::NAN };
        Prediction::new(bias, self.variance(root), self.warnings)
    }
}
