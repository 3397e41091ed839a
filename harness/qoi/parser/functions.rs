//! Every function of the language. The help, the server's description and the manual are made from this list.

use std::sync::LazyLock;

use super::Parser;
use crate::Result;
use crate::qoi::binary::Written;
use crate::qoi::{Binary, Node, Unary};

pub(crate) struct Function {
    /// Its name and parameters.
    pub call: &'static str,
    pub meaning: &'static str,
    pub(super) lowering: Lowering,
}

/// What a call becomes in the graph.
pub(super) enum Lowering {
    Unary(Unary),
    Binary(Binary),
    /// From the arguments' nodes.
    With(fn(&mut Parser, &[Node]) -> Result<Node>),
    /// From a node and an axis.
    Along(fn(&mut Parser, Node, usize) -> Result<Node>),
}

const fn unary(call: &'static str, meaning: &'static str, op: Unary) -> Function {
    Function { call, meaning, lowering: Lowering::Unary(op) }
}

fn binary(&op: &Binary) -> Option<Function> {
    let Written::Call { call, meaning } = op.written() else { return None };
    Some(Function { call, meaning, lowering: Lowering::Binary(op) })
}

const fn with(
    call: &'static str,
    meaning: &'static str,
    lower: fn(&mut Parser, &[Node]) -> Result<Node>,
) -> Function {
    Function { call, meaning, lowering: Lowering::With(lower) }
}

const fn along(
    call: &'static str,
    meaning: &'static str,
    lower: fn(&mut Parser, Node, usize) -> Result<Node>,
) -> Function {
    Function { call, meaning, lowering: Lowering::Along(lower) }
}

/// Each kind of function, under its heading.
#[rustfmt::skip]
pub(crate) static FUNCTIONS: LazyLock<[(&str, Vec<Function>); 2]> = LazyLock::new(|| [
    ("One value for each cell", [
        unary("sqrt(x)", "the square root", Unary::Sqrt),
        unary("exp(x)", "the exponential", Unary::Exp),
        unary("log(x)", "the natural logarithm", Unary::Log),
        unary("log1p(x)", "log(1 + x)", Unary::Log1p),
        unary("sin(x)", "the sine, in radians", Unary::Sin),
        unary("cos(x)", "the cosine, in radians", Unary::Cos),
        unary("tanh(x)", "the hyperbolic tangent", Unary::Tanh),
        unary("sigmoid(x)", "1 / (1 + exp(-x))", Unary::Sigmoid),
        unary("relu(x)", "x, or 0 if that is greater", Unary::Relu),
        unary("abs(x)", "the absolute value", Unary::Abs),
    ].into_iter().chain(Binary::ALL.iter().filter_map(binary)).chain([
        along("diff(x, AXIS)", "the next cell along the axis, less this one", |p, x, axis| p.difference(x, axis)),
    ]).collect()),
    ("One value for the region", vec![
        with("sum(x)", "the sum", |p, a| Ok(p.sum_of(a[0]))),
        with("sum(x, w)", "the sum of x times the weights w", |p, a| Ok(p.weighted(a[0], a[1])[0])),
        with("mean(x)", "the mean", |p, a| Ok(p.mean(a[0]))),
        with("mean(x, w)", "the mean under the weights w", |p, a| Ok(p.weighted_mean(a[0], a[1]))),
        with("area_mean(x)", "the mean under the cells' areas, which is the right one on a globe", |p, a| p.area_mean(a[0])),
        with("count()", "the number of valid cells in the region", |p, _| p.count_region()),
        with("count(x)", "the number of valid cells of a field, or of true cells of a condition", |p, a| p.count(a[0])),
        with("var(x)", "the variance, which divides by the number of cells", |p, a| p.variance(a[0])),
        with("std(x)", "the standard deviation, likewise", |p, a| p.variance(a[0]).map(|node| p.graph.unary(Unary::Sqrt, node))),
        with("corr(x, y)", "Pearson's correlation, over the cells that are valid in both", |p, a| p.correlation(a[0], a[1])),
        along("trend(x, AXIS)", "the least-squares slope of all the cells, for each step along the axis", |p, x, axis| p.trend(x, axis)),
        with("min(x)", "the least value", |p, a| p.quantile(a[0], 0.0)),
        with("max(x)", "the greatest value", |p, a| p.quantile(a[0], 1.0)),
        with("median(x)", "the median", |p, a| p.quantile(a[0], 0.5)),
        with("quantile(x, q)", "the quantile at q, from 0 to 1, interpolated linearly", |p, a| p.quantile(a[0], p.fraction(a[1])?)),
        with("mlp(x)", "the output of the TOPIQ paper's seeded net", |p, a| p.net(None, a[0])),
    ]),
]);

impl Function {
    pub fn all() -> impl Iterator<Item = &'static Function> + Clone {
        FUNCTIONS.iter().flat_map(|(_, functions)| functions)
    }

    pub fn name(&self) -> &'static str {
        self.call.split('(').next().unwrap_or(self.call)
    }

    pub(super) fn arity(&self) -> usize {
        if self.call.ends_with("()") { 0 } else { self.call.split(',').count() }
    }

    pub(super) fn takes_axis(&self) -> bool {
        matches!(self.lowering, Lowering::Along(_))
    }
}
