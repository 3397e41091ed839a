//! Cutting a graph down to what its result depends on.

use super::graph::{Graph, View, intern};
use super::{Op, Origin};

impl Graph {
    /// The scope's places of the fields that `root` depends on, in the order of their first mention.
    pub fn fields_read(&self, root: usize) -> Vec<usize> {
        let mut places = Vec::new();
        for view in self.live_views(&self.live_nodes(root)) {
            if let Origin::Field(place) = self.views[view].origin {
                intern(&mut places, place, usize::eq);
            }
        }
        places
    }

    /// Keeps only the nodes and views that `root` depends on, so that it becomes the last node. Fields
    /// are numbered anew from 0; the result is each one's place in the scope.
    pub fn prune(&mut self, root: usize) -> Vec<usize> {
        let (nodes, places) = (self.live_nodes(root), self.fields_read(root));
        let views = self.live_views(&nodes);
        let new = |live: &[usize], old: usize| live.partition_point(|&kept| kept < old);
        let renumbered = |op: Op| match op.renumbered(|node| new(&nodes, node)) {
            Op::Load(view) => Op::Load(new(&views, view)),
            Op::Net { net, view, sum, count } => {
                Op::Net { net, view: new(&views, view), sum, count }
            }
            other => other,
        };
        (self.ops, self.is_cellwise) =
            nodes.iter().map(|&node| (renumbered(self.ops[node]), self.is_cellwise[node])).unzip();
        for domain in &mut self.domains {
            domain.masked_views.retain(|view| views.contains(view));
            domain.masked_views.iter_mut().for_each(|view| *view = new(&views, *view));
        }
        let with_own_number = |view: View| match view.origin {
            Origin::Field(place) => {
                let field = places.iter().take_while(|&&read| read != place).count();
                View { origin: Origin::Field(field), ..view }
            }
            Origin::Weights(_) => view,
        };
        self.views = views.iter().map(|&view| with_own_number(self.views[view])).collect();
        places
    }

    fn live_nodes(&self, root: usize) -> Vec<usize> {
        let mut is_live = vec![false; root + 1];
        is_live[root] = true;
        for node in (0..=root).rev() {
            if is_live[node] {
                self.ops[node].arguments().for_each(|argument| is_live[argument] = true);
            }
        }
        (0..=root).filter(|&node| is_live[node]).collect()
    }

    /// The views whose values or masks these nodes read, in order.
    fn live_views(&self, nodes: &[usize]) -> Vec<usize> {
        let mut is_live = vec![false; self.views.len()];
        for &node in nodes {
            if let Op::Load(view) = self.ops[node] {
                is_live[view] = true;
            }
            if let Some(domain) = self.ops[node].domain() {
                self.domains[domain].masked_views.iter().for_each(|&view| is_live[view] = true);
            }
        }
        let is_of_field = |view: usize| matches!(self.views[view].origin, Origin::Field(_));
        // Counting an unmasked field reads nothing, and is still about its cells. So is a constant
        // such as `sum(x)^0`, whose field may also be masked.
        for is_masked in [false, true] {
            if !(0..is_live.len()).any(|view| is_live[view] && is_of_field(view)) {
                for (view, is_live) in is_live.iter_mut().enumerate() {
                    *is_live |= is_of_field(view) && self.views[view].is_masked == is_masked;
                }
            }
        }
        (0..is_live.len()).filter(|&view| is_live[view]).collect()
    }
}
