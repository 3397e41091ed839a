//! The cells that a view reads, and how `diff` moves them.
//!
//! A difference belongs to the first of its two cells. Terms that are combined cell by cell keep the
//! cells that all of them have, so each loses as many from the end of an axis as the one that loses most.

use std::collections::HashMap;

use super::graph::{Graph, View, intern};
use super::{Binary, Node, Op, Origin};
use crate::Result;
use crate::error::ensure;
use crate::field::{AXES, Index, Picks, Region};

/// What the brackets pick, or else the region has, less some cells at each end of each axis.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Window {
    pub picks: Picks,
    pub skipped: Index,
    dropped: Index,
}

impl Window {
    pub fn of(picks: Picks) -> Window {
        Window { picks, ..Window::default() }
    }

    /// The cells that it loses along an axis.
    pub fn margin(&self, axis: usize) -> usize {
        self.skipped[axis] + self.dropped[axis]
    }

    pub fn place(&self, query: &Region) -> Result<Region> {
        let mut region = self.picks.within(query);
        for axis in (0..AXES).filter(|&axis| self.margin(axis) > 0) {
            let (indices, margin) = (region.indices(axis), self.margin(axis));
            ensure!(
                indices.len() > margin,
                "`diff` needs {} cells along axis {}, and there are only {}",
                margin + 1,
                axis - query.field_shape().first_axis(),
                indices.len()
            );
            region =
                region.with_indices(axis, &indices[self.skipped[axis]..][..indices.len() - margin]);
        }
        Ok(region)
    }
}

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
