//! A graph flattened into the order in which it is run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use typed_index_collections::TiVec;

use super::binding::Input;
use super::graph::{Domain, Graph, View};
use super::index::Place;
use super::window::Window;
use super::{
    Binary, ByNode, ByRegister, ByView, FieldId, NetSlot, Node, Op, Origin, Register, Scope, Unary,
    ViewId, Windows, parser,
};
use crate::Result;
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

impl Expression {
    /// The longest expression, in bytes.
    pub const MAX_BYTES: usize = 1 << 16;
    /// The deepest nesting of brackets, calls, signs and powers.
    pub const MAX_DEPTH: usize = 200;
    /// The most distinct operations.
    pub const MAX_OPERATIONS: usize = 4096;

    /// Parses `text` and resolves its names. An error points at its place.
    pub fn compile(text: &str, scope: &Scope) -> Result<Expression> {
        let (mut graph, mut root, shape) = parser::parse(text, scope)?;
        let single_cell = graph.is_cellwise[root].then(|| graph.domain_under(root));
        if single_cell.is_some() {
            root = graph.sum(root);
        }
        let input = |place: Place| Input { name: scope.fields[place].name.clone(), place };
        let (places, views) = graph.prune(root);
        let inputs = places.into_iter().map(input).collect();
        let Graph { ops, is_cellwise, windows, domains, weights, nets, warnings, .. } = graph;
        let is_indexed = windows.iter().any(|window| *window != Window::default())
            || views.iter().any(|view| view.counts_along.is_some());
        let mut expression = Expression {
            is_indexed,
            ops,
            is_cellwise,
            steps: Vec::new(),
            views,
            windows,
            domains,
            weights,
            nets,
            warnings,
            single_cell,
            shape,
            inputs,
            fields_in_scope: scope.fields.len(),
        };
        expression.steps = expression.schedule();
        Ok(expression)
    }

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
        let mut reads: ByNode<BTreeSet<(u64, Option<usize>)>> = ByNode::new();
        for (op, &is_cellwise) in self.ops.iter().zip(&self.is_cellwise) {
            let mut own: BTreeSet<_> = op
                .arguments()
                .filter(|_| is_cellwise)
                .flat_map(|argument| &reads[argument])
                .copied()
                .collect();
            let is_linear = match *op {
                Op::Load(view) => {
                    if let View { origin: Origin::Field(field), window, .. } = self.views[view] {
                        own.insert((identity(field), window));
                    }
                    true
                }
                Op::Unary(op, _) => op == Unary::Negate,
                Op::Binary(Binary::Multiply | Binary::Weigh, a, b) => {
                    reads[a].is_empty() || reads[b].is_empty()
                }
                Op::Binary(Binary::Divide, _, b) => reads[b].is_empty(),
                Op::Binary(op, ..) => matches!(op, Binary::Add | Binary::Subtract),
                _ => true,
            };
            if !is_linear && own.iter().zip(own.iter().skip(1)).any(|(a, b)| a.0 == b.0) {
                return true;
            }
            reads.push(own);
        }
        false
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

    /// Checks that the windows, weights and nets fit a region, without reading a field.
    pub(crate) fn check_region(&self, region: &Region) -> Result<()> {
        let windows = Windows::place(self, region)?;
        for pass in self.passes() {
            let is_weights =
                |view: &&ViewId| matches!(self.views[**view].origin, Origin::Weights(_));
            for &view in pass.views.iter().filter(is_weights) {
                windows.weights(&windows.tiles(pass.domain, &[])[0], pass.domain, view)?;
            }
        }
        for op in &self.ops {
            if let Op::Net { net, view, .. } = *op {
                self.nets[net].check_inputs(windows.of_view(view).cells())?;
            }
        }
        Ok(())
    }

    /// A sum runs one stage after the sums inside it. Sums of one stage and domain share a pass.
    fn schedule(&self) -> Vec<Step> {
        let mut stages: ByNode<usize> = ByNode::new();
        let mut passes: BTreeMap<(usize, usize), Vec<Node>> = BTreeMap::new();
        let mut steps = Vec::new();
        for (node, op) in self.ops.iter_enumerated() {
            let mut stage = op.arguments().map(|argument| stages[argument]).max().unwrap_or(0);
            match op.domain() {
                Some(domain) => {
                    stage += 1;
                    passes.entry((stage, domain)).or_default().push(node);
                }
                _ if self.is_cellwise[node] => {}
                _ => steps.push((stage, Step::Scalar(node))),
            }
            stages.push(stage);
        }
        let passes = passes
            .into_iter()
            .map(|((stage, domain), nodes)| (stage, Step::Pass(self.pass(domain, &nodes))));
        let mut steps: Vec<(usize, Step)> = passes.chain(steps).collect();
        steps.sort_by_key(|(stage, _)| *stage);
        steps.into_iter().map(|(_, step)| step).collect()
    }

    fn pass(&self, domain: usize, outputs: &[Node]) -> Pass {
        let mut needed = self.for_nodes(false);
        for node in self.ops.keys().rev() {
            if outputs.contains(&node) || needed[node] && self.is_cellwise[node] {
                self.ops[node].arguments().for_each(|argument| needed[argument] = true);
            }
        }
        let needed = || self.ops.keys().filter(|&node| needed[node]);
        let mut views = ByRegister::from(self.domains[domain].masked_views.clone());
        let masked_registers = views.keys().collect();
        let mut registers = self.for_nodes(Register::default());
        for node in needed() {
            if let Op::Load(view) = self.ops[node] {
                registers[node] = super::graph::intern(&mut views, view, ViewId::eq);
            }
        }
        let scalars: Vec<Node> = needed().filter(|&node| !self.is_cellwise[node]).collect();
        let computed = needed()
            .filter(|&node| self.is_cellwise[node] && !matches!(self.ops[node], Op::Load(_)));
        let computed: Vec<Node> = computed.collect();
        for (register, &node) in (views.len()..).zip(scalars.iter().chain(&computed)) {
            registers[node] = Register::from(register);
        }
        let code = computed
            .iter()
            .map(|&node| self.ops[node].renumbered(|argument| registers[argument]))
            .collect();
        let (mut sums, mut quantiles) = (Vec::new(), Vec::new());
        for &node in outputs {
            match self.ops[node] {
                Op::Sum { argument, .. } => sums.push((registers[argument], node)),
                Op::Quantile { argument, fraction, .. } => {
                    quantiles.push((registers[argument], node, fraction.0))
                }
                _ => {}
            }
        }
        let count =
            outputs.iter().copied().find(|&node| matches!(self.ops[node], Op::Count { .. }));
        Pass { domain, views, scalars, code, sums, quantiles, count, masked_registers }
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
