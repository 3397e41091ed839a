//! The grammar, lowered straight into the graph.
//!
//! ```text
//! program    = { name "=" comparison ";" } comparison
//! comparison = sum [ (">" | ">=" | "<" | "<=") sum ]
//! sum        = product { ("+" | "-") product }
//! product    = signed { ("*" | "/") signed }
//! signed     = ("-" | "+") signed | atom [ "^" signed ]
//! atom       = number | name [ "[" selection "]" ] | name "(" arguments ")" | "(" comparison ")"
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use super::graph::{Graph, Truth, intern};
use super::lexer::{Token, error_at, tokenise};
use super::{Binary, Expression, NetSlot, Op, Origin, Scope, Unary};
use crate::error::{ensure, invalid};
use crate::field::{Picks, Selection, Shape};
use crate::support::text;
use crate::{Error, Result};

const OTHER_FUNCTIONS: [&str; 7] = ["min", "max", "sum", "mean", "count", "area_mean", "mlp"];

/// A graph, its root, and the shape that its fields share.
pub(super) fn parse(text: &str, scope: &Scope) -> Result<(Graph, usize, Shape)> {
    Error::check_limit(
        "the expression's length in bytes",
        text.len() as u128,
        Expression::MAX_BYTES,
    )?;
    let mut names = BTreeSet::new();
    for name in scope.names() {
        ensure!(names.insert(name), "the name `{name}` is given twice");
    }
    let tokens = tokenise(text)?;
    let mut parser = Parser {
        text,
        scope,
        tokens,
        next: 0,
        depth: 0,
        graph: Graph::default(),
        named: Vec::new(),
        single_cells: Vec::new(),
        shape: None,
    };
    let root = parser.program()?;
    let shape = parser.shape.ok_or_else(|| invalid!("the expression uses no field"))?;
    Ok((parser.graph, root, shape))
}

struct Parser<'a> {
    text: &'a str,
    scope: &'a Scope,
    tokens: Vec<(Token<'a>, usize)>,
    next: usize,
    depth: usize,
    graph: Graph,
    named: Vec<(&'a str, usize)>,
    /// The nodes that stand for one indexed cell.
    single_cells: Vec<usize>,
    shape: Option<Shape>,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> Token<'a> {
        self.tokens.get(self.next + ahead).map_or(Token::End, |token| token.0)
    }

    fn eat(&mut self, symbol: &'static str) -> bool {
        let found = self.peek(0) == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn error(&self, token: usize, message: impl ToString) -> Error {
        error_at(self.text, self.tokens[token].1, message.to_string())
    }

    fn expected(&self, what: &str) -> Error {
        let ending = if self.peek(0) == Token::End { ", but the expression ends" } else { "" };
        self.error(self.next, format!("expected {what}{ending}"))
    }

    fn program(&mut self) -> Result<usize> {
        while let (Token::Name(name), Token::Symbol("=")) = (self.peek(0), self.peek(1)) {
            if self.value_names().any(|known| known == name) {
                return Err(self.error(self.next, format!("`{name}` is already defined")));
            }
            self.next += 2;
            let node = self.comparison()?;
            self.named.push((name, node));
            if !self.eat(";") {
                return Err(self.expected("`;` and then the result"));
            }
        }
        let root = self.comparison()?;
        self.eat(";");
        if self.peek(0) == Token::End {
            Ok(root)
        } else {
            Err(self.expected("an operator or the end"))
        }
    }

    fn value_names(&self) -> impl Iterator<Item = &str> {
        self.scope.names().chain(self.named.iter().map(|(name, _)| *name))
    }

    fn comparison(&mut self) -> Result<usize> {
        let left = self.sum()?;
        let Token::Symbol(symbol @ (">" | ">=" | "<" | "<=")) = self.peek(0) else {
            return Ok(left);
        };
        self.next += 1;
        let right = self.sum()?;
        if matches!(self.peek(0), Token::Symbol(">" | ">=" | "<" | "<=")) {
            return Err(self.error(self.next, "comparisons do not chain; write (a < x) * (x < b)"));
        }
        let op = if symbol.ends_with('=') { Binary::AtLeast } else { Binary::Greater };
        Ok(if symbol.starts_with('>') {
            self.graph.binary(op, left, right)
        } else {
            self.graph.binary(op, right, left)
        })
    }

    fn sum(&mut self) -> Result<usize> {
        self.chain([("+", Binary::Add), ("-", Binary::Subtract)], Parser::product)
    }

    fn product(&mut self) -> Result<usize> {
        self.chain([("*", Binary::Multiply), ("/", Binary::Divide)], Parser::signed)
    }

    fn chain(
        &mut self,
        ops: [(&'static str, Binary); 2],
        operand: fn(&mut Self) -> Result<usize>,
    ) -> Result<usize> {
        let mut left = operand(self)?;
        while let Some((_, op)) = ops.into_iter().find(|(symbol, _)| self.eat(symbol)) {
            let right = operand(self)?;
            left = self.graph.binary(op, left, right);
        }
        Ok(left)
    }

    /// Every recursion passes through here, so this is where the limits are held.
    fn signed(&mut self) -> Result<usize> {
        self.depth += 1;
        Error::check_limit(
            "the expression's depth of nesting",
            self.depth as u128,
            Expression::MAX_DEPTH,
        )?;
        Error::check_limit(
            "the expression's number of operations",
            self.graph.ops.len() as u128,
            Expression::MAX_OPERATIONS,
        )?;
        let node = if self.eat("-") {
            let argument = self.signed()?;
            self.graph.unary(Unary::Negate, argument)
        } else if self.eat("+") {
            self.signed()?
        } else {
            let base = self.atom()?;
            if self.eat("^") {
                self.signed().map(|exponent| self.graph.power(base, exponent))?
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(node)
    }

    fn atom(&mut self) -> Result<usize> {
        let at = self.next;
        match (self.peek(0), self.peek(1)) {
            (Token::Number(value), _) => {
                self.next += 1;
                Ok(self.graph.constant(value))
            }
            (Token::Symbol("("), _) => {
                self.next += 1;
                let inner = self.comparison()?;
                if self.eat(")") { Ok(inner) } else { Err(self.expected("`)`")) }
            }
            (Token::Name(name), Token::Symbol("(")) => {
                self.next += 2;
                let arguments = self.arguments()?;
                self.call(name, &arguments).map_err(|error| self.error(at, error))
            }
            (Token::Name(name), Token::Index(index)) => {
                self.next += 2;
                let field = self.field_named(name).map_err(|error| self.error(at, error))?;
                self.indexed(field, index).map_err(|error| self.error(at + 1, error))
            }
            (Token::Name(name), _) => {
                self.next += 1;
                self.value(name).map_err(|error| self.error(at, error))
            }
            _ => Err(self.expected("a number, a name or `(`")),
        }
    }

    fn arguments(&mut self) -> Result<Vec<usize>> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.comparison()?);
        }
        Ok(arguments)
    }

    fn value(&mut self, name: &str) -> Result<usize> {
        if let Some((_, node)) = self.named.iter().find(|(known, _)| *known == name) {
            return Ok(*node);
        }
        if let Some((_, weights)) = self.scope.weights.iter().find(|(known, _)| known == name) {
            return Ok(self.graph.load_weights(weights.clone()));
        }
        let field = self.field_named(name)?;
        let view = self.view(field, Picks::default());
        Ok(self.graph.add(Op::Load(view)))
    }

    fn field_named(&mut self, name: &str) -> Result<usize> {
        let Some(field) = self.scope.fields.iter().position(|field| field.name == name) else {
            ensure!(
                self.value_names().all(|known| known != name),
                "only a field can be indexed, and `{name}` is not one"
            );
            return Err(invalid!("{}", text::unknown("name", name, self.value_names())));
        };
        let shape = self.scope.fields[field].shape;
        let shared = *self.shape.get_or_insert(shape);
        ensure!(
            shape == shared,
            "`{name}` is {shape}, and the fields before it are {shared}; an expression's fields must have one shape"
        );
        Ok(field)
    }

    fn view(&mut self, field: usize, picks: Picks) -> usize {
        self.graph.view(Origin::Field(field), Some(picks), self.scope.fields[field].is_masked)
    }

    fn indexed(&mut self, field: usize, index: &str) -> Result<usize> {
        let declared = &self.scope.fields[field];
        let picks =
            Selection::parse(index)?.picks(declared.shape, declared.coordinates.as_ref())?;
        let is_single_cell = picks.is_single_cell(declared.shape);
        let view = self.view(field, picks);
        let load = self.graph.add(Op::Load(view));
        if !is_single_cell {
            return Ok(load);
        }
        // One cell is a scalar, so that it combines with a region of any shape.
        let cell = self.graph.sum(load);
        self.single_cells.push(cell);
        Ok(cell)
    }

    fn call(&mut self, name: &str, arguments: &[usize]) -> Result<usize> {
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

    fn fields_under(&self, node: usize) -> impl Iterator<Item = usize> {
        self.graph.views_under(node).into_iter().filter_map(|view| {
            match self.graph.views[view].origin {
                Origin::Field(field) => Some(field),
                Origin::Weights(_) => None,
            }
        })
    }

    /// The region's cells that are valid in every field that the expression names, or else in the scope's first.
    fn count_region(&mut self) -> Result<usize> {
        let is_named =
            |name: &&str| self.tokens.iter().any(|(token, _)| *token == Token::Name(name));
        let all = self.scope.fields.iter().map(|field| field.name.as_str());
        let mut names: Vec<&str> = all.clone().filter(is_named).collect();
        if names.is_empty() {
            names.extend(all.take(1));
        }
        let views = names
            .into_iter()
            .map(|name| self.field_named(name).map(|field| self.view(field, Picks::default())));
        let views = views.collect::<Result<_>>()?;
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

    fn area_weights(&mut self, argument: usize) -> Result<usize> {
        let coordinates = self
            .fields_under(argument)
            .find_map(|field| self.scope.fields[field].coordinates.as_ref());
        let coordinates = coordinates.ok_or_else(|| {
            invalid!(
                "`area_mean` needs a field with coordinates, such as one compressed from NetCDF"
            )
        })?;
        Ok(self.graph.load_weights(Arc::new(coordinates.area_weights()?)))
    }

    fn net(&mut self, own: Option<Arc<super::Net>>, argument: usize) -> Result<usize> {
        let (Op::Load(view), Some(field)) =
            (self.graph.ops[argument], self.fields_under(argument).next())
        else {
            return Err(invalid!("a net takes a field, or an indexed part of one"));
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
