//! What each function and aggregate becomes in the graph.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Parser;
use crate::Result;
use crate::error::invalid;
use crate::field::Picks;
use crate::qoi::graph::{Truth, intern};
use crate::qoi::{Binary, Net, NetSlot, Op, Origin, Unary};
use crate::support::text;

const OTHER_FUNCTIONS: [&str; 7] = ["min", "max", "sum", "mean", "count", "area_mean", "mlp"];

impl Parser<'_> {
    pub(super) fn call(&mut self, name: &str, arguments: &[usize]) -> Result<usize> {
        let own_net = self.scope.nets.iter().find(|(known, _)| known == name);
        let pointwise = Unary::FUNCTIONS.into_iter().find(|(known, _)| *known == name);
        match (name, arguments) {
            (_, &[argument]) if own_net.is_some() || name == "mlp" => {
                self.net(own_net.map(|(_, net)| net.clone()), argument)
            }
            (_, &[argument]) if let Some((_, op)) = pointwise => Ok(self.graph.unary(op, argument)),
            ("min", &[a, b]) => Ok(self.graph.binary(Binary::Min, a, b)),
            ("max", &[a, b]) => Ok(self.graph.binary(Binary::Max, a, b)),
            ("min" | "max", _) => Err(invalid!(
                "`{name}` is pointwise and takes two arguments; a region's extreme is not supported"
            )),
            ("count", []) => self.count_region(),
            // Aggregating a single cell, or any other scalar, leaves it as it is.
            ("sum" | "mean" | "area_mean", &[argument]) if self.is_computed_scalar(argument) => {
                Ok(argument)
            }
            ("count", &[argument]) => self.count(argument),
            ("sum", &[argument]) => Ok(self.graph.sum(argument)),
            ("mean", &[argument]) => {
                let (sum, count) = (self.graph.sum(argument), self.graph.count(argument));
                Ok(self.graph.binary(Binary::Divide, sum, count))
            }
            ("sum" | "mean", &[argument, weights]) => {
                self.weighted(argument, weights, name == "mean")
            }
            ("area_mean", &[argument]) => {
                let weights = self.area_weights(argument)?;
                self.weighted(argument, weights, true)
            }
            _ if own_net.is_some() || pointwise.is_some() || OTHER_FUNCTIONS.contains(&name) => {
                Err(invalid!("`{name}` cannot take {} arguments", arguments.len()))
            }
            _ => {
                let built_in =
                    Unary::FUNCTIONS.map(|(name, _)| name).into_iter().chain(OTHER_FUNCTIONS);
                let known = built_in.chain(self.scope.nets.iter().map(|(name, _)| name.as_str()));
                Err(invalid!("{}", text::unknown("function", name, known)))
            }
        }
    }

    /// The cells where a condition holds, or else the valid ones.
    fn count(&mut self, argument: usize) -> Result<usize> {
        match self.graph.truth(argument) {
            Truth::Condition => return self.call("sum", &[argument]),
            Truth::Mixed => {
                return Err(invalid!(
                    "`count` takes a field or a condition, and this is neither; join conditions with `*` for and, `max` for or, and `1 - c` for not"
                ));
            }
            Truth::Number => {}
        }
        match self.graph.ops[argument] {
            _ if !self.is_computed_scalar(argument) => Ok(self.graph.count(argument)),
            Op::Sum { domain, .. } if self.single_cells.contains(&argument) => {
                Ok(self.graph.add(Op::Count { domain }))
            }
            _ => Err(invalid!(
                "`count` takes a field or a condition, and this is already one number"
            )),
        }
    }

    fn is_computed_scalar(&self, node: usize) -> bool {
        !self.graph.is_cellwise[node] && !matches!(self.graph.ops[node], Op::Constant(_))
    }

    pub(super) fn fields_under(&self, node: usize) -> impl Iterator<Item = usize> {
        self.graph.views_under(node).into_iter().filter_map(|view| {
            match self.graph.views[view].origin {
                Origin::Field(field) => Some(field),
                Origin::Weights(_) => None,
            }
        })
    }

    /// The region's cells that are valid in every field that the expression reads, or else in all of the scope's.
    fn count_region(&mut self) -> Result<usize> {
        self.counts_region = true;
        let scope = self.scope;
        let views = self.counted.clone().into_iter().map(|field| {
            self.field_named(&scope.fields[field].name)
                .map(|field| self.view(field, Picks::default()))
        });
        let mut views: BTreeSet<usize> = views.collect::<Result<_>>()?;
        if let Some(stencil) = &scope.stencil {
            let kept = self.graph.load_weights(stencil.weights()?);
            views.extend(self.graph.views_under(kept));
        }
        let domain = self.graph.domain(views);
        Ok(self.graph.add(Op::Count { domain }))
    }

    fn weighted(&mut self, argument: usize, weights: usize, is_mean: bool) -> Result<usize> {
        let is_known = self.fields_under(weights).next().is_none();
        let product = self.graph.binary(
            if is_known { Binary::Weigh } else { Binary::Multiply },
            argument,
            weights,
        );
        let domain = self.graph.domain_under(product);
        let sum = self.graph.add(Op::Sum { argument: product, domain });
        if !is_mean {
            return Ok(sum);
        }
        let total = self.graph.add(Op::Sum { argument: weights, domain });
        Ok(self.graph.binary(Binary::Divide, sum, total))
    }

    fn net(&mut self, own: Option<Arc<Net>>, argument: usize) -> Result<usize> {
        let (Op::Load(view), Some(field)) =
            (self.graph.ops[argument], self.fields_under(argument).next())
        else {
            return Err(invalid!(
                "a net takes a field, or a part of one in whole rows and columns"
            ));
        };
        let slot = own.map_or(
            NetSlot::Seeded { range: self.scope.fields[field].range, last: Default::default() },
            NetSlot::Own,
        );
        let net = intern(&mut self.graph.nets, slot, NetSlot::is_same);
        let (sum, count) = (self.graph.sum(argument), self.graph.count(argument));
        Ok(self.graph.add(Op::Net { net, view, sum, count }))
    }
}
