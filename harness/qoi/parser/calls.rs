//! Calls, and what sums, means, counts and nets become in the graph.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Parser;
use super::functions::{Function, Lowering};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Picks, find_axis};
use crate::qoi::graph::{Truth, intern};
use crate::qoi::index::Place;
use crate::qoi::lexer::Token;
use crate::qoi::{Binary, Net, NetSlot, Node, Op, Origin, ViewId};
use crate::support::text;

impl Parser<'_> {
    /// Parses the arguments after `name(`, whose token is `at`. A user's net hides a function of its name.
    pub(super) fn call(&mut self, name: &str, at: usize) -> Result<Node> {
        let own_net = self.scope.nets.iter().find(|(known, _)| known == name);
        let namesakes = Function::all().filter(|function| function.name() == name);
        let takes_axis = own_net.is_none() && namesakes.clone().any(Function::takes_axis);
        let (arguments, axis) = self.arguments(takes_axis)?;
        let given = arguments.len() + usize::from(axis.is_some());
        let function = namesakes.clone().find(|function| function.arity() == given);
        let node = match (own_net, function.map(|function| &function.lowering)) {
            (Some((_, net)), _) if arguments.len() == 1 => {
                self.net(Some(net.clone()), arguments[0])
            }
            (_, Some(Lowering::Unary(op))) => Ok(self.graph.unary(*op, arguments[0])),
            (_, Some(Lowering::Binary(op))) => {
                Ok(self.graph.binary(*op, arguments[0], arguments[1]))
            }
            (None, Some(Lowering::With(lower))) => lower(self, &arguments),
            (None, Some(Lowering::Along(lower))) => {
                lower(self, arguments[0], axis.expect("it is the second argument"))
            }
            (Some(_), _) => Err(invalid!("`{name}` cannot take {given} arguments")),
            (None, None) if namesakes.clone().next().is_some() => Err(invalid!(
                "`{name}` cannot take {given} arguments; write {}",
                text::join(namesakes.map(|function| function.call), " or ")
            )),
            (None, None) => {
                let nets = self.scope.nets.iter().map(|(name, _)| name.as_str());
                let known: BTreeSet<&str> =
                    Function::all().map(|function| function.name()).chain(nets).collect();
                Err(invalid!("{}", text::unknown("function", name, known)))
            }
        };
        let node = node.map_err(|error| self.error(at, error))?;
        self.check_size().map(|()| node)
    }

    /// The arguments' nodes. With `takes_axis`, the second argument is an axis instead.
    fn arguments(&mut self, takes_axis: bool) -> Result<(Vec<Node>, Option<usize>)> {
        let (mut arguments, mut axis) = (Vec::new(), None);
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            match arguments[..] {
                [first] if takes_axis && axis.is_none() => axis = Some(self.axis(first)?),
                _ => arguments.push(self.comparison()?),
            }
        }
        Ok((arguments, axis))
    }

    /// An axis of the fields that `node` reads.
    fn axis(&mut self, node: Node) -> Result<usize> {
        let (at, sign) = (self.next, if self.eat("-") { "-" } else { "" });
        let written = match self.peek(0) {
            Token::Number(number) if number.fract() == 0.0 => format!("{sign}{number}"),
            Token::Name(name) if sign.is_empty() => name.to_owned(),
            _ => return Err(self.expected("an axis: its name, or its number from 0")),
        };
        self.next += 1;
        let shape = self.shape.ok_or_else(|| self.error(at, "an axis needs a field"))?;
        let all = self
            .fields_under(node)
            .chain(self.scope.fields.keys())
            .map(|field| &self.scope.fields[field]);
        let coordinates =
            all.filter(|field| field.shape == shape).find_map(|field| field.coordinates.as_ref());
        let found = find_axis(&written, shape, coordinates).and_then(|axis| {
            let periods =
                coordinates.map(|known| known.periods(&written, axis - shape.first_axis()));
            ensure!(
                periods.transpose()?.flatten().is_none(),
                "a step is one cell of the time axis, which need not be a {written}; write `time`"
            );
            Ok(axis)
        });
        found.map_err(|error| self.error(at, error))
    }

    /// Aggregating a single cell, or any other scalar, leaves it as it is.
    pub(super) fn sum_of(&mut self, argument: Node) -> Node {
        if self.is_computed_scalar(argument) { argument } else { self.graph.sum(argument) }
    }

    pub(super) fn mean(&mut self, argument: Node) -> Node {
        if self.is_computed_scalar(argument) {
            return argument;
        }
        let (sum, count) = (self.graph.sum(argument), self.graph.count(argument));
        self.graph.binary(Binary::Divide, sum, count)
    }

    pub(super) fn area_mean(&mut self, argument: Node) -> Result<Node> {
        if self.is_computed_scalar(argument) {
            return Ok(argument);
        }
        let weights = self.area_weights(argument)?;
        Ok(self.weighted_mean(argument, weights))
    }

    /// The cells where a condition holds, or else the valid ones.
    pub(super) fn count(&mut self, argument: Node) -> Result<Node> {
        match self.graph.truth(argument) {
            Truth::Condition => return Ok(self.sum_of(argument)),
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

    fn is_computed_scalar(&self, node: Node) -> bool {
        !self.graph.is_cellwise[node] && !matches!(self.graph.ops[node], Op::Constant(_))
    }

    pub(super) fn fields_under(&self, node: Node) -> impl Iterator<Item = Place> {
        self.graph.views_under(node).into_iter().filter_map(|view| {
            match self.graph.views[view].origin {
                Origin::Field(field) => Some(field),
                Origin::Weights(_) => None,
            }
        })
    }

    /// The region's cells that are valid in every field that the expression reads, or else in all of the scope's.
    pub(super) fn count_region(&mut self) -> Result<Node> {
        self.counts_region = true;
        let scope = self.scope;
        let views = self.counted.clone().into_iter().map(|field| {
            self.field_named(&scope.fields[field].name)
                .map(|field| self.view(field, Picks::default()))
        });
        let mut views: BTreeSet<ViewId> = views.collect::<Result<_>>()?;
        if let Some(stencil) = &scope.stencil {
            let kept = self.graph.load_weights(stencil.weights()?);
            views.extend(self.graph.views_under(kept));
        }
        let domain = self.graph.domain(views);
        Ok(self.graph.add(Op::Count { domain }))
    }

    /// The weighted sum, and the sum of the weights over the same cells.
    pub(super) fn weighted(&mut self, argument: Node, weights: Node) -> [Node; 2] {
        let [argument, weights] = self.graph.aligned([argument, weights]);
        let is_known = self.fields_under(weights).next().is_none();
        let product = self.graph.binary(
            if is_known { Binary::Weigh } else { Binary::Multiply },
            argument,
            weights,
        );
        let domain = self.graph.domain_under(product);
        [product, weights].map(|argument| self.graph.add(Op::Sum { argument, domain }))
    }

    pub(super) fn weighted_mean(&mut self, argument: Node, weights: Node) -> Node {
        let [sum, total] = self.weighted(argument, weights);
        self.graph.binary(Binary::Divide, sum, total)
    }

    pub(super) fn net(&mut self, own: Option<Arc<Net>>, argument: Node) -> Result<Node> {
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
