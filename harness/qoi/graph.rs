//! An expression as a graph in which equal subexpressions are one node.

use std::collections::{BTreeSet, HashMap};
use std::ops::Index;
use std::sync::Arc;

use typed_index_collections::TiVec;

use super::binary::Binary;
use super::index::Place;
use super::unary::{Number, Unary};
use super::window::Window;
use super::{ByNode, ByView, FieldId, NetSlot, Node, ViewId};
use crate::field::{Field, Picks};

/// Its arguments are earlier nodes of the graph, or in a pass's code earlier registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op<A = Node> {
    Constant(Number),
    Load(ViewId),
    Unary(Unary, A),
    Binary(Binary, A, A),
    Sum {
        argument: A,
        domain: usize,
    },
    Count {
        domain: usize,
    },
    /// As NumPy interpolates it. The fractions 0 and 1 are the least and the greatest value.
    Quantile {
        argument: A,
        domain: usize,
        fraction: Number,
    },
    /// A net applied to the cells of one view, whose sum and count are the arguments.
    Net {
        net: usize,
        view: ViewId,
        sum: A,
        count: A,
    },
}

/// Where a view's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin<F = FieldId> {
    /// While parsing, a field is known by its [`Place`].
    Field(F),
    Weights(usize),
}

/// An array seen through a window. Weights have none unless `diff` moves them, and follow their sum's first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct View<F = FieldId> {
    pub origin: Origin<F>,
    pub window: Option<usize>,
    pub is_masked: bool,
    /// For weights that count the region's own cells from 0, the axis along which they do.
    pub counts_along: Option<usize>,
}

/// The cells that a sum runs over: those that are valid in every one of its masked views.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Domain {
    pub windows: Vec<usize>,
    pub masked_views: Vec<ViewId>,
}

/// What comparisons make of a node's values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Truth {
    /// It holds no comparison, unless inside a sum.
    Number,
    /// It is 0 or 1.
    Condition,
    Mixed,
}

#[derive(Default)]
pub(super) struct Graph {
    pub ops: ByNode<Op>,
    /// Whether each node has one value for each cell.
    pub is_cellwise: ByNode<bool>,
    pub views: ByView<View<Place>>,
    pub windows: Vec<Window>,
    pub domains: Vec<Domain>,
    pub weights: Vec<Arc<Field>>,
    pub nets: Vec<NetSlot>,
    pub warnings: Vec<String>,
    known: HashMap<Op, Node>,
}

impl<A: Copy> Op<A> {
    pub fn arguments(self) -> impl Iterator<Item = A> {
        let (first, second) = match self {
            Op::Constant(_) | Op::Load(_) | Op::Count { .. } => (None, None),
            Op::Unary(_, argument) | Op::Sum { argument, .. } | Op::Quantile { argument, .. } => {
                (Some(argument), None)
            }
            Op::Binary(_, a, b) | Op::Net { sum: a, count: b, .. } => (Some(a), Some(b)),
        };
        first.into_iter().chain(second)
    }

    /// The cells that an aggregate runs over.
    pub fn domain(self) -> Option<usize> {
        match self {
            Op::Sum { domain, .. } | Op::Count { domain } | Op::Quantile { domain, .. } => {
                Some(domain)
            }
            _ => None,
        }
    }

    /// The value of a constant or a pointwise operation, given those of all earlier nodes.
    pub fn evaluate(self, values: &impl Index<A, Output = f64>) -> f64 {
        match self {
            Op::Constant(Number(value)) => value,
            Op::Unary(op, a) => op.apply(values[a]),
            Op::Binary(op, a, b) => op.apply(values[a], values[b]),
            _ => unreachable!("the others read cells"),
        }
    }

    pub fn renumbered<B>(self, new: impl Fn(A) -> B) -> Op<B> {
        match self {
            Op::Constant(number) => Op::Constant(number),
            Op::Load(view) => Op::Load(view),
            Op::Count { domain } => Op::Count { domain },
            Op::Unary(op, argument) => Op::Unary(op, new(argument)),
            Op::Binary(op, a, b) => Op::Binary(op, new(a), new(b)),
            Op::Sum { argument, domain } => Op::Sum { argument: new(argument), domain },
            Op::Quantile { argument, domain, fraction } => {
                Op::Quantile { argument: new(argument), domain, fraction }
            }
            Op::Net { net, view, sum, count } => {
                Op::Net { net, view, sum: new(sum), count: new(count) }
            }
        }
    }
}

/// The position of `item`, which is added if it is new.
pub(super) fn intern<I: From<usize>, T>(
    items: &mut impl AsMut<TiVec<I, T>>,
    item: T,
    same: impl Fn(&T, &T) -> bool,
) -> I {
    let items = items.as_mut();
    items.position(|known| same(known, &item)).unwrap_or_else(|| items.push_and_get_key(item))
}

fn are_same(a: &Arc<Field>, b: &Arc<Field>) -> bool {
    Arc::ptr_eq(a, b) || a.shape() == b.shape() && a.values() == b.values()
}

/// What comparisons make of each node.
pub(super) fn truths(ops: &ByNode<Op>) -> ByNode<Truth> {
    let mut truths: ByNode<Truth> = ByNode::new();
    for &op in ops {
        let all_are = |truth| op.arguments().all(|argument| truths[argument] == truth);
        let is_condition = match op {
            Op::Unary(Unary::Square, _)
            | Op::Binary(Binary::Multiply | Binary::Min | Binary::Max, ..) => {
                all_are(Truth::Condition)
            }
            Op::Binary(Binary::Subtract, a, b) => {
                ops[a] == Op::Constant(Number(1.0)) && truths[b] == Truth::Condition
            }
            Op::Binary(op, ..) => op.is_comparison(),
            _ => false,
        };
        truths.push(match op {
            _ if is_condition => Truth::Condition,
            Op::Unary(..) | Op::Binary(..) if !all_are(Truth::Number) => Truth::Mixed,
            _ => Truth::Number,
        });
    }
    truths
}

impl Graph {
    pub fn add(&mut self, op: Op) -> Node {
        *self.known.entry(op).or_insert_with(|| {
            let is_cellwise = match op {
                Op::Load(_) => true,
                Op::Unary(..) | Op::Binary(..) => {
                    op.arguments().any(|argument| self.is_cellwise[argument])
                }
                _ => false,
            };
            self.is_cellwise.push(is_cellwise);
            self.ops.push_and_get_key(op)
        })
    }

    pub fn constant(&mut self, value: f64) -> Node {
        self.add(Op::Constant(Number(value)))
    }

    pub fn as_constant(&self, node: Node) -> Option<f64> {
        match self.ops[node] {
            Op::Constant(Number(value)) => Some(value),
            _ => None,
        }
    }

    pub fn view(&mut self, origin: Origin<Place>, picks: Option<Picks>, is_masked: bool) -> ViewId {
        let window = picks.map(|picks| intern(&mut self.windows, Window::of(picks), Window::eq));
        intern(&mut self.views, View { origin, window, is_masked, counts_along: None }, View::eq)
    }

    pub fn load_weights(&mut self, weights: Arc<Field>) -> Node {
        let is_masked = weights.masked() > 0;
        let origin = Origin::Weights(intern(&mut self.weights, weights, are_same));
        let view = self.view(origin, None, is_masked);
        self.add(Op::Load(view))
    }

    /// Each cell's place in the region along an axis. `ramp` counts from 0 along it, to the field's length.
    pub fn load_steps(&mut self, ramp: Field, axis: usize) -> Node {
        let origin = Origin::Weights(intern(&mut self.weights, Arc::new(ramp), are_same));
        let view = View { origin, window: None, is_masked: false, counts_along: Some(axis) };
        let view = intern(&mut self.views, view, View::eq);
        self.add(Op::Load(view))
    }

    pub fn unary(&mut self, op: Unary, argument: Node) -> Node {
        match self.as_constant(argument) {
            Some(value) => self.constant(op.apply(value)),
            None => self.add(Op::Unary(op, argument)),
        }
    }

    /// `a - a` is left as it is, because the paper's model must see two independent sides.
    pub fn binary(&mut self, op: Binary, a: Node, b: Node) -> Node {
        let [a, b] = self.aligned([a, b]);
        match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) => self.constant(op.apply(a, b)),
            _ if op == Binary::Multiply && a == b => self.unary(Unary::Square, a),
            _ => self.add(Op::Binary(op, a, b)),
        }
    }

    pub fn power(&mut self, base: Node, exponent: Node) -> Node {
        match self.as_constant(exponent) {
            // A one in each of the base's cells, which keeps its window and its mask.
            Some(0.0) if self.is_cellwise[base] => {
                let [zero, one] = [0.0, 1.0].map(|value| self.constant(value));
                let zeros = self.binary(Binary::Multiply, zero, base);
                self.binary(Binary::Add, zeros, one)
            }
            Some(0.0) => self.constant(1.0),
            Some(1.0) => base,
            Some(2.0) => self.unary(Unary::Square, base),
            Some(0.5) => self.unary(Unary::Sqrt, base),
            Some(exponent) => self.unary(Unary::Power(Number(exponent)), base),
            None => {
                let logarithm = self.unary(Unary::Log, base);
                let product = self.binary(Binary::Multiply, exponent, logarithm);
                self.unary(Unary::Exp, product)
            }
        }
    }

    pub fn truth(&self, node: Node) -> Truth {
        truths(&self.ops)[node]
    }

    /// The nodes that a node is computed from cell by cell, in order, and then itself.
    pub fn cellwise_under(&self, node: Node) -> Vec<Node> {
        let earlier = || self.ops[..=node].keys();
        let mut reached: ByNode<bool> = earlier().map(|other| other == node).collect();
        for node in earlier().rev() {
            reached[node] &= self.is_cellwise[node];
            if reached[node] {
                self.ops[node].arguments().for_each(|argument| reached[argument] = true);
            }
        }
        earlier().filter(|&node| reached[node]).collect()
    }

    /// The views that a node reads cell by cell.
    pub fn views_under(&self, node: Node) -> BTreeSet<ViewId> {
        let view = |node: Node| match self.ops[node] {
            Op::Load(view) => Some(view),
            _ => None,
        };
        self.cellwise_under(node).into_iter().filter_map(view).collect()
    }

    pub fn domain(&mut self, views: BTreeSet<ViewId>) -> usize {
        let mut windows: Vec<usize> =
            views.iter().filter_map(|&view| self.views[view].window).collect();
        if windows.is_empty() {
            windows.push(intern(&mut self.windows, Window::default(), Window::eq));
        }
        // Weights follow the first, which for a difference must be the cell that it belongs to.
        windows.sort_by_key(|&window| (self.windows[window].skipped, window));
        windows.dedup();
        let masked_views = views.into_iter().filter(|&view| self.views[view].is_masked).collect();
        intern(&mut self.domains, Domain { windows, masked_views }, Domain::eq)
    }

    pub fn domain_under(&mut self, node: Node) -> usize {
        self.domain(self.views_under(node))
    }

    pub fn sum(&mut self, argument: Node) -> Node {
        let domain = self.domain_under(argument);
        self.add(Op::Sum { argument, domain })
    }

    pub fn count(&mut self, argument: Node) -> Node {
        let domain = self.domain_under(argument);
        self.add(Op::Count { domain })
    }
}
