//! From an expression's text to its tape.

use std::collections::BTreeMap;

use super::graph::Graph;
use super::index::Place;
use super::tape::Input;
use super::window::Window;
use super::{
    ByNode, ByRegister, Expression, Node, Op, Pass, Register, Scope, Step, ViewId, parser,
};
use crate::Result;

impl Expression {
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
