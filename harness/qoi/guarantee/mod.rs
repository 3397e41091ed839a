//! An interval that holds the original's QoI for certain, by interval arithmetic on the tape.
//!
//! Each original cell is within its field's largest error of its decompressed value, and inside the
//! original's range. [`Interval`] carries that through each operator, [`cells`] through a pass and
//! [`net`] through a net. Ends are rounded outward, so the result holds the exact QoI, and the QoI as
//! computed in double precision with its sums in any order.

mod cells;
mod net;

use typed_index_collections::TiVec;

use super::graph::{Truth, View, truths};
use super::interval::Interval;
use super::unary::Number;
use super::{
    Binary, Binding, ByNode, ByView, Expression, Node, Op, Origin, SizedNet, Step, Unary, Windows,
};
use crate::Result;
use crate::field::{Field, Region};
use crate::metadata::Metadata;
use cells::IntervalKernel;

/// Bounds the original's QoI, whatever the compressor did within its largest error.
pub struct Guarantee<'a> {
    expression: &'a Expression,
    bounds: ByView<Bounds>,
    kernels: Vec<IntervalKernel<'a>>,
    nets: Vec<SizedNet<'a>>,
    nodes: ByNode<Interval>,
    is_finite: ByNode<bool>,
    truths: ByNode<Truth>,
}

/// What is certain about an original cell.
#[derive(Clone, Copy)]
struct Bounds {
    error: f64,
    range: Interval,
}

impl Bounds {
    const EXACT: Bounds = Bounds { error: 0.0, range: Interval::WHOLE };

    fn of(metadata: &Metadata) -> Bounds {
        let (min, max) = metadata.range();
        // The largest error is a difference, which may itself have been rounded down.
        Bounds {
            error: metadata.max_error() * (1.0 + f64::EPSILON),
            range: Interval::new(min, max),
        }
    }

    /// It needs no padding: the original is a double, and rounding never carries an end past one.
    #[inline(always)]
    fn around(self, value: f64) -> Interval {
        Interval::new(value - self.error, value + self.error).within(self.range)
    }
}

impl<'a> Guarantee<'a> {
    /// `metadata` is that of the fields of the expression's scope, in order.
    pub fn new(expression: &'a Expression, metadata: &[&Metadata]) -> Result<Guarantee<'a>> {
        Guarantee::bound(expression, &expression.bind_in_scope_order(metadata)?)
    }

    pub(crate) fn bound(
        expression: &'a Expression,
        metadata: &Binding<&Metadata>,
    ) -> Result<Guarantee<'a>> {
        expression.check_fields(metadata, |metadata| metadata.shape())?;
        let of_view = |view: &View| match view.origin {
            Origin::Field(field) => Bounds::of(metadata[field]),
            Origin::Weights(_) => Bounds::EXACT,
        };
        let bounds: ByView<Bounds> = expression.views.iter().map(of_view).collect();
        let mut is_finite = expression.for_nodes(false);
        is_finite[expression.root()] = true;
        mark_finite(expression.ops.keys().zip(expression.ops.iter().copied()), &mut is_finite);
        Ok(Guarantee {
            expression,
            kernels: expression
                .passes()
                .map(|pass| IntervalKernel::new(pass, &bounds, &is_finite))
                .collect(),
            nets: expression.nets.iter().map(SizedNet::new).collect(),
            nodes: expression.for_nodes(Interval::WHOLE),
            truths: truths(&expression.ops),
            bounds,
            is_finite,
        })
    }

    /// Where the original's QoI over `region` lies, if it has a finite one. An end with no bound is infinite.
    pub fn interval(&mut self, decompressed: &[&Field], region: &Region) -> Result<[f64; 2]> {
        self.evaluate(&self.expression.bind_in_scope_order(decompressed)?, region)
    }

    /// [`Guarantee::interval`] for bound fields.
    pub(crate) fn evaluate(
        &mut self,
        decompressed: &Binding<&Field>,
        region: &Region,
    ) -> Result<[f64; 2]> {
        let expression = self.expression;
        expression.check_fields(decompressed, |field| field.shape())?;
        let windows = Windows::place(expression, region)?;
        let mut passes = 0;
        for step in &expression.steps {
            match *step {
                Step::Pass(ref pass) => {
                    self.kernels[passes].run(&windows, decompressed, &mut self.nodes)?;
                    passes += 1;
                    pass.sums.iter().for_each(|&(_, node)| self.round_tally(node));
                }
                Step::Scalar(node) => {
                    self.nodes[node] = self.scalar(node, &windows, decompressed)?
                }
            }
        }
        let Interval { low, high } = self.nodes[expression.root()];
        // Adding zero turns a negative zero into the ordinary one.
        Ok([low + 0.0, high + 0.0])
    }

    /// What the tape gives for `mean(x)`, when these are the valid values of `x`.
    pub(crate) fn of_mean(metadata: &Metadata, values: &[f64]) -> [f64; 2] {
        let sum = cells::enclose_plain_sum(values, Bounds::of(metadata));
        let mean = over_count(sum, Interval::point(values.len() as f64)).unwrap_or(Interval::WHOLE);
        [mean.low + 0.0, mean.high + 0.0]
    }

    /// A sum of conditions is a whole number, which takes its padding off again.
    fn round_tally(&mut self, sum: Node) {
        if self.expression.ops[sum].arguments().all(|term| self.truths[term] == Truth::Condition) {
            let Interval { low, high } = self.nodes[sum];
            self.nodes[sum] = Interval::new(low.ceil(), high.floor());
        }
    }

    fn scalar(
        &mut self,
        node: Node,
        windows: &Windows,
        fields: &Binding<&Field>,
    ) -> Result<Interval> {
        let nodes = &self.nodes;
        Ok(match self.expression.ops[node] {
            Op::Constant(Number(value)) => Interval::point(value),
            Op::Unary(op, a) => nodes[a].unary(op),
            Op::Binary(op, a, b) if a == b => op.enclose_with_itself(nodes[a]),
            Op::Binary(Binary::Divide, a, b)
                if let Some(exact) = over_count(nodes[a], nodes[b]) =>
            {
                exact
            }
            Op::Binary(op, a, b) => op.enclose(nodes[a], nodes[b], self.is_finite[node]),
            Op::Net { net, view, .. } => {
                let (field, window) =
                    (fields[self.expression.field_of(view)], windows.of_view(view));
                net::enclose(
                    self.nets[net].sized(window.cells())?,
                    field,
                    window,
                    self.bounds[view],
                )
            }
            Op::Load(_) | Op::Sum { .. } | Op::Count { .. } | Op::Quantile { .. } => {
                unreachable!("a pass computes these")
            }
        })
    }
}

/// Division by a count, padded only at an end that rounds. So the mean of one cell is no wider than
/// the cell, and a share of cells stays within 0 and 1.
fn over_count(sum: Interval, count: Interval) -> Option<Interval> {
    let divisor = Some(count.low).filter(|&low| low == count.high && low >= 1.0)?;
    let (low, high) = (sum.low / divisor, sum.high / divisor);
    let padded = Interval::rounded(low, high);
    let is_exact = |quotient: f64, end: f64| quotient.mul_add(divisor, -end) == 0.0;
    Some(Interval::new(
        if is_exact(low, sum.low) { low } else { padded.low },
        if is_exact(high, sum.high) { high } else { padded.high },
    ))
}

/// Marks each value that cannot be infinite unless one that is already marked is infinite or NaN too.
fn mark_finite<I: Copy>(
    ops: impl DoubleEndedIterator<Item = (I, Op<I>)>,
    is_finite: &mut TiVec<I, bool>,
) where
    usize: From<I>,
{
    for (result, op) in ops.rev() {
        let passes_on = match op {
            Op::Sum { .. }
            | Op::Unary(Unary::Negate | Unary::Square | Unary::Sqrt | Unary::Log | Unary::Abs, _)
            | Op::Binary(Binary::Divide, ..) => 1,
            Op::Binary(Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Weigh, ..) => 2,
            _ => 0,
        };
        if is_finite[result] {
            op.arguments().take(passes_on).for_each(|argument| is_finite[argument] = true);
        }
    }
}
