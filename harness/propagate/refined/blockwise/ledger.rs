//! The scalar steps, linearised with respect to the errors of the sums.
//!
//! Every node's error is a known combination of a few *sources*, one for each sum and net. A field
//! that appears twice therefore cancels or adds up as it should.

use super::net::Linearised;
use crate::Result;
use crate::metadata::{Extent, Metadata, Rim, Spread};
use crate::propagate::{Prediction, Warning, Warnings};
use crate::qoi::{Binary, Binding, ByNode, Expression, FieldId, Node, Op, Pass};

pub(super) struct Ledger {
    pub values: ByNode<f64>,
    /// Roughly how far a value estimated from metadata may be from the real one.
    pub value_deviations: ByNode<f64>,
    pub warnings: Warnings,
    /// Whether a field may be zero all over the region, though its blocks are not.
    may_be_flat: bool,
    /// Version 1 does not say where its flat patches are, so they may be anywhere.
    hides_flats: bool,
    /// Whether any field has flat patches anywhere.
    is_patchy: bool,
    /// Whether a gradient may grow faster than the values do.
    is_steep: bool,
    /// Whether a node depends on a sum or a net, as a count does not.
    is_uncertain: ByNode<bool>,
    source_of: ByNode<usize>,
    sources: usize,
    /// One row for each node, of its derivatives with respect to the sources.
    gradients: Vec<f64>,
    /// Each node's second-order bias and signed standard deviation.
    curvatures: ByNode<[f64; 2]>,
    biases: Vec<f64>,
    covariances: Vec<f64>,
    /// For each source and field, the part of its variance that is from the field's rim, and that region's extent.
    rims: Vec<(Rim, Extent)>,
    fields: usize,
    /// The variance of the logarithm of the result's deviation, from denominators that are only estimates.
    scale_variance: f64,
    has_values: bool,
}

impl Ledger {
    pub fn new(expression: &Expression, metadata: &Binding<&Metadata>) -> Ledger {
        let (fields, blocks) =
            (metadata.len(), metadata.iter().flat_map(|metadata| metadata.blocks()));
        let (nodes, mut sources) = (expression.ops.len(), 0);
        let next_source = |op: &Op| {
            let source = sources;
            sources += usize::from(matches!(op, Op::Sum { .. } | Op::Net { .. }));
            source
        };
        let source_of = expression.ops.iter().map(next_source).collect();
        let mut is_uncertain = ByNode::new();
        for op in &expression.ops {
            is_uncertain.push(
                matches!(op, Op::Sum { .. } | Op::Net { .. })
                    || op.arguments().any(|own| is_uncertain[own]),
            );
        }
        Ledger {
            is_uncertain,
            values: expression
                .ops
                .iter()
                .map(|op| if let Op::Constant(number) = op { number.0 } else { 0.0 })
                .collect(),
            value_deviations: expression.for_nodes(0.0),
            warnings: Warnings::default(),
            is_steep: expression.passes().any(Pass::is_beyond_quadratic),
            may_be_flat: false,
            hides_flats: metadata.iter().any(|metadata| metadata.error_model().is_none()),
            is_patchy: blocks.into_iter().any(|block| block.flat_share > 0.0),
            source_of,
            sources,
            gradients: vec![0.0; nodes * sources],
            curvatures: expression.for_nodes([0.0; 2]),
            biases: vec![0.0; sources],
            covariances: vec![0.0; sources * sources],
            rims: vec![Default::default(); sources * fields],
            fields,
            scale_variance: 0.0,
            has_values: false,
        }
    }

    #[inline]
    pub fn begin(&mut self, warnings: Warnings, has_values: bool) {
        (self.warnings, self.has_values, self.scale_variance) = (warnings, has_values, 0.0);
        self.may_be_flat = self.hides_flats;
        self.rims.fill(Default::default());
    }

    /// Starts a sum afresh, with an error of its own that is unrelated to any other so far.
    #[inline]
    pub fn open(&mut self, node: Node, value: f64, bias: f64, value_deviation: f64) {
        let (own, sources) = (self.source_of[node], self.sources);
        (self.values[node], self.value_deviations[node], self.curvatures[node], self.biases[own]) =
            (value, value_deviation, [0.0; 2], bias);
        for source in 0..sources {
            self.gradients[usize::from(node) * sources + source] = f64::from(source == own);
            self.covariances[own * sources + source] = 0.0;
            self.covariances[source * sources + own] = 0.0;
        }
    }

    /// Adds to one entry of the sums' covariance matrix; its mirror image is the caller's to add.
    #[inline]
    pub fn add_covariance(&mut self, a: Node, b: Node, covariance: f64) {
        self.covariances[self.source_of[a] * self.sources + self.source_of[b]] += covariance;
    }

    /// Notes where a part of a sum's variance came from, which decides its tails.
    #[inline]
    pub fn note_rim(&mut self, node: Node, field: FieldId, rim: Rim, extent: Extent) {
        let entry = &mut self.rims[self.source_of[node] * self.fields + usize::from(field)];
        *entry = (entry.0.zip(rim, |total, term| total + term), extent);
    }

    /// Notes a region's sums over blocks of its cells times their flat share, and times its share of them.
    /// A part can lie wholly in a block's flat cells only if it is no larger than they are.
    #[inline]
    pub fn note_flats(&mut self, flat: f64, covered: f64) {
        self.may_be_flat |= flat > covered;
    }

    /// Makes `node` inherit `slope` times the error of the earlier `argument`.
    #[inline]
    pub fn inherit(&mut self, node: Node, argument: Node, slope: f64) {
        for source in 0..self.sources {
            self.gradients[usize::from(node) * self.sources + source] +=
                slope * self.gradients[usize::from(argument) * self.sources + source];
        }
        self.value_deviations[node] += slope.abs() * self.value_deviations[argument];
        self.curvatures[node] = std::array::from_fn(|order| {
            self.curvatures[node][order] + slope * self.curvatures[argument][order]
        });
    }

    /// Sets `node` to `value`, and its error to a combination of two earlier nodes'.
    #[inline]
    fn combine(&mut self, node: Node, value: f64, [a, b]: [Node; 2], [by_a, by_b]: [f64; 2]) {
        for source in 0..self.sources {
            let of = |argument: Node| self.gradients[usize::from(argument) * self.sources + source];
            self.gradients[usize::from(node) * self.sources + source] = by_a * of(a) + by_b * of(b);
        }
        self.values[node] = value;
        self.value_deviations[node] =
            by_a.abs() * self.value_deviations[a] + by_b.abs() * self.value_deviations[b];
        self.curvatures[node] = std::array::from_fn(|order| {
            by_a * self.curvatures[a][order] + by_b * self.curvatures[b][order]
        });
    }

    #[inline]
    fn gradient(&self, node: Node) -> &[f64] {
        &self.gradients[usize::from(node) * self.sources..][..self.sources]
    }

    #[inline]
    fn bias(&self, node: Node) -> f64 {
        self.gradient(node).iter().zip(&self.biases).map(|(slope, bias)| slope * bias).sum::<f64>()
            + self.curvatures[node][0]
    }

    #[inline]
    pub fn variance(&self, node: Node) -> f64 {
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

    /// Whether a node's real value may be on the other side of zero, allowing two deviations of its
    /// estimate and three of its error.
    #[inline]
    fn may_change_sign(&self, node: Node) -> bool {
        let margin =
            self.values[node].abs() - 2.0 * self.value_deviations[node] - self.bias(node).abs();
        margin < 0.0 || margin * margin < 9.0 * self.variance(node)
    }

    /// Allows for a step whose slope is unbounded where `node` is at `point`. At a pole its value is too.
    #[inline]
    fn approach(&mut self, node: Node, point: f64, is_pole: bool) {
        /// First order is poor once the error is a tenth of the distance.
        const DEVIATIONS: f64 = 10.0;
        let distance = (self.values[node] - point).abs() - self.bias(node).abs();
        let variation = self.value_deviations[node] / distance;
        let is_near = is_pole && distance < DEVIATIONS * self.variance(node).sqrt();
        // Positive values that vary by less than their mean stay well above zero. But in a field with
        // flat patches, such as clouds, much of a block may be near zero even where none is flat. The two
        // lower limits are empirical: the highest at which unwarned ratios of cloud fraction still held.
        let most_variation = match (self.may_be_flat, is_pole, self.is_patchy) {
            (true, ..) => 0.25,
            (false, true, true) => 0.4,
            (false, true, false) => 1.0,
            (false, false, _) => f64::INFINITY,
        };
        let may_be_near = variation > most_variation && !self.has_values;
        self.warnings.add_if(is_near || may_be_near, Warning::NearZero);
        // A sum's error grows as the root of its weights, which leaves half of a pole's change, and of a
        // root's about a quarter. The cap is where a warning takes over.
        if variation > 0.0 {
            self.scale_variance +=
                variation.powi(2).ln_1p().min(2.0) * if is_pole { 0.25 } else { 0.06 };
        }
    }

    #[inline]
    pub fn scalar(&mut self, node: Node, op: Op) {
        match op {
            Op::Unary(op, a) => {
                let ([value, first, second], variance) =
                    (op.expand(self.values[a]), self.variance(a));
                // The root of an exact zero is exact, though its slope is infinite.
                let is_exact = !first.is_finite() && variance == 0.0 && self.bias(a) == 0.0;
                let [first, second] = if is_exact { [0.0; 2] } else { [first, second] };
                self.combine(node, value, [a, a], [first, 0.0]);
                // A value from metadata is taken half-way through the error, where there is no such bias.
                if self.has_values {
                    self.curvatures[node][0] -= 0.5 * second * (variance + self.bias(a).powi(2));
                }
                self.curvatures[node][1] += std::f64::consts::FRAC_1_SQRT_2 * second * variance;
                if let Some(point) = op.singularity() {
                    self.approach(a, point, op.pole().is_some());
                }
                self.warnings.add_if(
                    op.rough_name().is_some() && self.may_change_sign(a),
                    Warning::NearThreshold,
                );
            }
            Op::Binary(op, a, b) => {
                let (left, right) = (self.values[a], self.values[b]);
                let may_switch = op.rough_name().is_some() && {
                    self.combine(node, left - right, [a, b], [1.0, -1.0]);
                    self.may_change_sign(node)
                };
                self.combine(node, op.apply(left, right), [a, b], op.partials(left, right));
                if may_switch && op.is_comparison() {
                    self.curvatures[node][1] = 0.5;
                }
                self.warnings.add_if(may_switch, Warning::NearThreshold);
                if op == Binary::Divide && self.is_uncertain[b] {
                    self.approach(b, 0.0, true);
                } else if op.is_root() {
                    self.approach(node, 0.0, false);
                }
            }
            _ => {}
        }
    }

    /// A net's error is its mean gradient times the error of its cells' sum, plus noise of its own.
    pub fn net(&mut self, node: Node, sum: Node, net: Linearised) {
        self.open(node, net.value, 0.0, 0.0);
        self.inherit(node, sum, net.mean_gradient);
        let of_sum = self.variance(sum) + self.bias(sum).powi(2);
        self.add_covariance(node, node, net.noise + net.mean_gradient_variance * of_sum);
    }

    #[inline]
    pub fn prediction(&self, metadata: &Binding<&Metadata>) -> Result<Prediction> {
        let root = self.values.last_key().expect("an expression has a node");
        let bias = if self.values[root].is_finite() { self.bias(root) } else { f64::NAN };
        let variance = self.variance(root);
        let deviation = if variance < 0.0 { 0.0 } else { variance.sqrt() };
        Prediction::spread(bias, self.tails(root, metadata).times(deviation), self.warnings)
    }

    /// For each unit of deviation: each rim's measured tails, by its share of the sources' variances.
    /// What comes from no rim is normal.
    #[inline]
    fn tails(&self, root: Node, metadata: &Binding<&Metadata>) -> Spread {
        const NORMAL: Spread = Spread::normal(1.0);
        let slopes = self.gradient(root);
        let own =
            |source: usize| slopes[source].powi(2) * self.covariances[source * (self.sources + 1)];
        let per_variance = 1.0 / (0..self.sources).map(own).sum::<f64>();
        let (mut spread, mut sloped) = (NORMAL, 0.0);
        for (field, metadata) in metadata.iter_enumerated() {
            let (mut rim, mut extent) = (Rim::default(), Extent::default());
            for (source, slope) in slopes.iter().enumerate() {
                let (own, own_extent) = self.rims[source * self.fields + usize::from(field)];
                rim = rim.zip(own, |total, term| total + slope * slope * term);
                extent = if own_extent.cells > extent.cells { own_extent } else { extent };
            }
            let Some(spreads) = metadata.ladder().spreads(rim, extent) else { return NORMAL };
            sloped += (rim.slope.total() * per_variance).max(0.0);
            for (part, tails) in [rim.level, rim.slope].into_iter().zip(spreads) {
                let share = part.total() * per_variance;
                let share = if share > 0.0 { share.min(1.0) } else { 0.0 };
                spread = spread.zip(tails, |total, own| total + share * (own - 1.0));
            }
        }
        // The slope's tails were measured on a gradient that is a line. One that is steeper yet where the
        // values are large, as a cube's is, shows in a value that is hard to estimate. The factor is
        // empirical: it brings the third moments of rain and cloud under 0.8% of misses.
        let variation = (self.value_deviations[root] / self.values[root]).powi(2);
        let steepness = if self.is_steep && variation > 0.0 {
            0.05 * sloped.min(1.0) * variation.min(4.0)
        } else {
            0.0
        };
        spread.with_uncertain_scale((self.scale_variance + steepness).min(1.0))
    }
}
