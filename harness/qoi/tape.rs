//! A graph flattened into the order in which it is run.

use std::collections::BTreeSet;
use std::sync::Arc;

use typed_index_collections::TiVec;

use super::graph::{Domain, View};
use super::index::Place;
use super::window::Window;
use super::{
    Binary, ByNode, ByRegister, ByView, FieldId, NetSlot, Node, Op, Origin, Register, Unary, ViewId,
};
use crate::field::{Field, Region, Shape};

/// A compiled expression.
pub struct Expression {
    /// Every node after its arguments. The last is the result.
    pub(crate) ops: ByNode<Op>,
    pub(crate) is_cellwise: ByNode<bool>,
    pub(crate) steps: Vec<Step>,
    pub(crate) views: ByView<View>,
    pub(crate) windows: Vec<Window>,
    pub(crate) domains: Vec<Domain>,
    pub(crate) weights: Vec<Arc<Field>>,
    pub(crate) nets: Vec<NetSlot>,
    /// Doubts about its weights, which hold for every region.
    pub(crate) warnings: Vec<String>,
    /// The domain that must be one cell, if the result was left unaggregated.
    pub(super) single_cell: Option<usize>,
    pub(super) is_indexed: bool,
    pub(super) shape: Shape,
    /// The fields that are read, in the order of their first mention.
    pub(super) inputs: TiVec<FieldId, Input>,
    pub(super) fields_in_scope: usize,
}

/// A field that an expression reads.
pub(super) struct Input {
    pub name: String,
    /// Its place in the scope, for the public functions that take a slice in that order.
    pub place: Place,
}

pub(crate) enum Step {
    Pass(Pass),
    Scalar(Node),
}

/// One run over a domain's cells, which yields several sums at once.
///
/// Its registers are its views, then its scalars, then the result of each instruction.
pub(crate) struct Pass {
    pub domain: usize,
    pub views: ByRegister<ViewId>,
    /// The nodes, computed earlier, that are the same in every cell.
    pub scalars: Vec<Node>,
    /// Unary and binary operations on registers.
    pub code: Vec<Op<Register>>,
    /// The registers to add up, and the node that each sum is.
    pub sums: Vec<(Register, Node)>,
    /// The registers to take a quantile of, each with its node and its fraction.
    pub quantiles: Vec<(Register, Node, f64)>,
    /// The node that is the number of valid cells, if one is wanted.
    pub count: Option<Node>,
    pub masked_registers: Vec<Register>,
}

/// The fields that one cell of a node reads, by their identities, each with its window.
type Reads = BTreeSet<(u64, Option<usize>)>;

fn has_neighbours(reads: &Reads) -> bool {
    reads.iter().zip(reads.iter().skip(1)).any(|(a, b)| a.0 == b.0)
}

impl Expression {
    /// The longest expression, in bytes.
    pub const MAX_BYTES: usize = 1 << 16;
    /// The deepest nesting of brackets, calls, signs and powers.
    pub const MAX_DEPTH: usize = 200;
    /// The most distinct operations.
    pub const MAX_OPERATIONS: usize = 4096;

    /// The shape of the fields that the expression reads.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The cells of each field that the expression reads when asked about `region`.
    pub fn cells_used(&self, region: &Region) -> Vec<(&str, Region)> {
        let mut used = Vec::new();
        for view in &self.views {
            let (Origin::Field(field), Some(window)) = (view.origin, view.window) else { continue };
            let entry =
                (self.inputs[field].name.as_str(), self.windows[window].picks.within(region));
            if !used.contains(&entry) {
                used.push(entry);
            }
        }
        used
    }

    /// One field's part of [`Expression::cells_used`].
    pub(crate) fn cells_of(&self, field: FieldId, region: &Region) -> Vec<Region> {
        let used = self.cells_used(region).into_iter();
        used.filter(|(name, _)| *name == self.inputs[field].name).map(|(_, cells)| cells).collect()
    }

    /// Whether a nonlinear step takes in two different cells of one field, as a squared difference does.
    /// Fields with the same `identity` are one.
    pub(crate) fn joins_neighbours(&self, identity: impl Fn(FieldId) -> u64) -> bool {
        let reads = self.cells_read(identity);
        self.ops.iter_enumerated().any(|(node, op)| {
            let is_linear = match *op {
                Op::Unary(op, _) => op == Unary::Negate,
                Op::Binary(Binary::Multiply | Binary::Weigh, a, b) => {
                    reads[a].is_empty() || reads[b].is_empty()
                }
                Op::Binary(Binary::Divide, _, b) => reads[b].is_empty(),
                Op::Binary(op, ..) => matches!(op, Binary::Add | Binary::Subtract),
                _ => true,
            };
            !is_linear && has_neighbours(&reads[node])
        })
    }

    /// Whether a threshold or a quantile does so, as in `diff(x, 0) > 0`. It then matters which of them tie.
    pub(crate) fn compares_neighbours(&self, identity: impl Fn(FieldId) -> u64) -> bool {
        let reads = self.cells_read(identity);
        self.ops.iter_enumerated().any(|(node, op)| match op {
            Op::Binary(op, ..) => op.is_comparison() && has_neighbours(&reads[node]),
            Op::Quantile { .. } => op.arguments().any(|own| has_neighbours(&reads[own])),
            _ => false,
        })
    }

    fn cells_read(&self, identity: impl Fn(FieldId) -> u64) -> ByNode<Reads> {
        let mut reads: ByNode<Reads> = ByNode::new();
        for (op, &is_cellwise) in self.ops.iter().zip(&self.is_cellwise) {
            let arguments = op.arguments().filter(|_| is_cellwise);
            let mut own: Reads = arguments.flat_map(|argument| &reads[argument]).copied().collect();
            if let Op::Load(view) = *op
                && let View { origin: Origin::Field(field), window, .. } = self.views[view]
            {
                own.insert((identity(field), window));
            }
            reads.push(own);
        }
        reads
    }

    /// The field behind a view that is known not to be of weights.
    #[inline]
    pub(crate) fn field_of(&self, view: ViewId) -> FieldId {
        match self.views[view].origin {
            Origin::Field(field) => field,
            Origin::Weights(_) => unreachable!("the view is of a field"),
        }
    }

    /// The node that is the result.
    #[inline]
    pub(crate) fn root(&self) -> Node {
        Node::from(self.ops.len() - 1)
    }

    pub(crate) fn for_nodes<T: Clone>(&self, item: T) -> ByNode<T> {
        vec![item; self.ops.len()].into()
    }

    pub(crate) fn is_constant(&self, node: Node) -> bool {
        matches!(self.ops[node], Op::Constant(_))
    }

    pub(crate) fn passes(&self) -> impl Iterator<Item = &Pass> {
        self.steps.iter().filter_map(|step| match step {
            Step::Pass(pass) => Some(pass),
            Step::Scalar(_) => None,
        })
    }

    /// The name of the first operator with a kink or a jump.
    pub(crate) fn rough_operator(&self) -> Option<&'static str> {
        self.ops.iter().find_map(|op| match op {
            Op::Net { net, .. } => self.nets[*net].rough_name(),
            _ => op.rough_name(),
        })
    }

    /// Whether every field is read on just the region's cells.
    pub(crate) fn is_plain(&self) -> bool {
        !self.is_indexed
    }

    /// Whether it takes an extreme or a quantile, whose error has no closed form.
    pub(crate) fn needs_members(&self) -> bool {
        self.passes().any(|pass| !pass.quantiles.is_empty())
    }
}

impl Pass {
    /// Whether any summand is more than a polynomial of the second degree in the views.
    pub fn is_beyond_quadratic(&self) -> bool {
        const HIGHER: u32 = 3;
        let mut degrees = ByRegister::from(vec![1; self.views.len()]);
        degrees.resize(self.views.len() + self.scalars.len(), 0);
        for op in &self.code {
            degrees.push(HIGHER.min(match *op {
                Op::Unary(Unary::Negate, a) => degrees[a],
                Op::Unary(Unary::Square, a) => 2 * degrees[a],
                Op::Binary(Binary::Add | Binary::Subtract, a, b) => degrees[a].max(degrees[b]),
                Op::Binary(Binary::Multiply | Binary::Weigh, a, b) => degrees[a] + degrees[b],
                Op::Binary(Binary::Divide, a, b) if degrees[b] == 0 => degrees[a],
                _ => HIGHER,
            }));
        }
        degrees.contains(&HIGHER)
    }

    /// Whether it has no value without a valid cell.
    pub fn needs_cells(&self) -> bool {
        !self.sums.is_empty() || !self.quantiles.is_empty()
    }

    pub fn for_registers<T: Clone>(&self, item: T) -> ByRegister<T> {
        vec![item; self.views.len() + self.scalars.len() + self.code.len()].into()
    }

    /// Each scalar's register, and its node.
    #[inline]
    pub fn scalar_registers(&self) -> impl Iterator<Item = (Register, Node)> {
        let scalars = self.scalars.iter().enumerate();
        scalars.map(|(at, &node)| (Register::from(self.views.len() + at), node))
    }

    /// Each instruction, after the register that it fills.
    #[inline]
    pub fn instructions(&self) -> impl DoubleEndedIterator<Item = (Register, Op<Register>)> {
        let first = self.views.len() + self.scalars.len();
        self.code.iter().enumerate().map(move |(at, &op)| (Register::from(first + at), op))
    }
}

impl<A> Op<A> {
    pub(crate) fn is_comparison(&self) -> bool {
        matches!(self, Op::Binary(op, ..) if op.is_comparison())
    }

    pub(crate) fn rough_name(&self) -> Option<&'static str> {
        match self {
            Op::Unary(op, _) => op.rough_name(),
            Op::Binary(op, ..) => op.rough_name(),
            Op::Quantile { .. } => Some("an extreme or a quantile"),
            _ => None,
        }
    }
}
