//! Cutting a graph down to what its result depends on.

use typed_index_collections::TiVec;

use super::graph::{Graph, View, intern};
use super::index::Place;
use super::{ByNode, ByView, FieldId, Node, Op, Origin, ViewId};

impl Graph {
    /// The scope's places of the fields that `root` depends on, in the order of their first mention.
    pub fn fields_read(&self, root: Node) -> TiVec<FieldId, Place> {
        let mut places = TiVec::new();
        for view in self.live_views(&self.live_nodes(root)) {
            if let Origin::Field(place) = self.views[view].origin {
                intern::<FieldId, _>(&mut places, place, Place::eq);
            }
        }
        places
    }

    /// Keeps only the nodes that `root` depends on, so that it becomes the last. The result is the place
    /// of each field that they read, and their views.
    pub fn prune(&mut self, root: Node) -> (TiVec<FieldId, Place>, ByView<View>) {
        let (nodes, places) = (self.live_nodes(root), self.fields_read(root));
        let views = self.live_views(&nodes);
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
        let with_own_number = |&view: &ViewId| {
            let View { origin, window, is_masked, counts_along } = self.views[view];
            let origin = match origin {
                Origin::Field(place) => {
                    Origin::Field(places.position(|&read| read == place).expect("its view is live"))
                }
                Origin::Weights(weights) => Origin::Weights(weights),
            };
            View { origin, window, is_masked, counts_along }
        };
        let views = views.iter().map(with_own_number).collect();
        (places, views)
    }

    fn live_nodes(&self, root: Node) -> Vec<Node> {
        let mut is_live: ByNode<bool> = self.ops.keys().map(|node| node == root).collect();
        for node in self.ops.keys().rev() {
            if is_live[node] {
                self.ops[node].arguments().for_each(|argument| is_live[argument] = true);
            }
        }
        self.ops.keys().filter(|&node| is_live[node]).collect()
    }

    /// The views whose values or masks these nodes read, in order.
    fn live_views(&self, nodes: &[Node]) -> Vec<ViewId> {
        let mut is_live = ByView::from(vec![false; self.views.len()]);
        for &node in nodes {
            if let Op::Load(view) = self.ops[node] {
                is_live[view] = true;
            }
            if let Some(domain) = self.ops[node].domain() {
                self.domains[domain].masked_views.iter().for_each(|&view| is_live[view] = true);
            }
        }
        let is_of_field = |view: ViewId| matches!(self.views[view].origin, Origin::Field(_));
        // Counting an unmasked field reads nothing, and is still about its cells. So is a constant
        // such as `sum(x)^0`, whose field may also be masked.
        for is_masked in [false, true] {
            if !is_live.keys().any(|view| is_live[view] && is_of_field(view)) {
                for (view, is_live) in is_live.iter_mut_enumerated() {
                    *is_live |= is_of_field(view) && self.views[view].is_masked == is_masked;
                }
            }
        }
        is_live.keys().filter(|&view| is_live[view]).collect()
    }
}

/// What an index becomes when only the `live` ones are kept.
fn new<I: Ord + From<usize>>(live: &[I], old: I) -> I {
    I::from(live.partition_point(|kept| *kept < old))
}
