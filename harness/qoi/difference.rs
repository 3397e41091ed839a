//! `diff`, which moves the windows of the views under a node.
//!
//! A difference belongs to the first of its two cells. Terms that are combined cell by cell keep the
//! cells that all of them have, so each loses as many from the end of an axis as the one that loses most.

use std::collections::HashMap;

use super::graph::{Graph, View, intern};
use super::window::Window;
use super::{Binary, Node, Op, Origin};
use crate::field::AXES;

impl Graph {
    /// Each cell's successor along an axis, less the cell. `node` must read a field.
    pub fn difference(&mut self, node: Node, axis: usize) -> Node {
        // Weights follow the first field, and must move with it.
        let first = self.windows_under(node).swap_remove(0);
        let lower = self.moved(node, Some(&first), |window| window.dropped[axis] += 1);
        let upper = self.moved(node, Some(&first), |window| window.skipped[axis] += 1);
        self.add(Op::Binary(Binary::Subtract, upper, lower))
    }

    /// Two terms on the cells that they have in common. One whose brackets pick other cells of an
    /// axis was cut to fit by its author, and is left alone there.
    pub fn aligned(&mut self, terms: [Node; 2]) -> [Node; 2] {
        if self.windows.iter().all(|window| window.dropped == [0; AXES]) {
            return terms;
        }
        let all = terms.map(|term| self.windows_under(term)).concat();
        let align = |window: &mut Window| {
            for axis in 0..AXES {
                let alike = all.iter().filter(|other| other.picks.agrees_on(&window.picks, axis));
                let most = alike.map(|other| other.margin(axis)).max().unwrap_or(0);
                window.dropped[axis] += most.saturating_sub(window.margin(axis));
            }
        };
        terms.map(|term| self.moved(term, None, align))
    }

    /// The windows of the fields that a node reads, the least moved first.
    fn windows_under(&self, node: Node) -> Vec<Window> {
        let views = self.views_under(node).into_iter().map(|view| self.views[view]);
        let of_fields = views.filter(|view| matches!(view.origin, Origin::Field(_)));
        let mut windows: Vec<Window> =
            of_fields.filter_map(|view| Some(self.windows[view.window?].clone())).collect();
        windows.sort_by_key(|window| window.skipped);
        windows
    }

    /// A copy of a node with each of its windows changed. Weights that have none get `fallback`.
    fn moved(
        &mut self,
        node: Node,
        fallback: Option<&Window>,
        change: impl Fn(&mut Window),
    ) -> Node {
        let mut copies: HashMap<Node, Node> = HashMap::new();
        for old in self.cellwise_under(node) {
            let op = match self.ops[old] {
                Op::Load(view) => {
                    let view = self.views[view];
                    let window =
                        view.window.map(|window| &self.windows[window]).or(fallback).cloned();
                    let window = window.map(|mut window| {
                        change(&mut window);
                        intern(&mut self.windows, window, Window::eq)
                    });
                    Op::Load(intern(&mut self.views, View { window, ..view }, View::eq))
                }
                op => op.renumbered(|argument| copies.get(&argument).copied().unwrap_or(argument)),
            };
            copies.insert(old, self.add(op));
        }
        copies.get(&node).copied().unwrap_or(node)
    }
}
