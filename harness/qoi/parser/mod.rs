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

mod calls;
mod functions;
mod statistics;
mod weights;

use std::collections::BTreeSet;

use super::binary::Level;
use super::graph::Graph;
use super::index::Place;
use super::lexer::{Token, error_at, tokenise};
use super::{Expression, Infix, Node, Origin, Scope, Unary, ViewId};
use crate::error::{ensure, invalid};
use crate::field::{Picks, Selection, Shape};
use crate::support::text;
use crate::{Error, Result};
pub(crate) use functions::{FUNCTIONS, Function};

/// A graph, its root, and the shape that its fields share.
pub(super) fn parse(text: &str, scope: &Scope) -> Result<(Graph, Node, Shape)> {
    Error::check_limit(
        "the expression's length in bytes",
        text.len() as u128,
        Expression::MAX_BYTES,
    )?;
    let mut names = BTreeSet::new();
    for name in scope.names() {
        ensure!(names.insert(name), "the name `{name}` is given twice");
    }
    let mut parser = Parser::new(text, scope, Vec::new())?;
    let mut root = parser.program()?;
    if parser.counts_region {
        // What `count()` counts is known only once all of the expression has been seen.
        let mut counted = parser.graph.fields_read(root).raw;
        if counted.is_empty() {
            counted.extend(scope.fields.keys());
            counted.sort_by_key(|&field| &scope.fields[field].name);
        }
        parser = Parser::new(text, scope, counted)?;
        root = parser.program()?;
    }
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
    named: Vec<(&'a str, Node)>,
    /// The nodes that stand for one indexed cell.
    single_cells: Vec<Node>,
    shape: Option<Shape>,
    /// Whether `count()` has been met, and the fields whose valid cells it counts.
    counts_region: bool,
    counted: Vec<Place>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, scope: &'a Scope, counted: Vec<Place>) -> Result<Parser<'a>> {
        Ok(Parser {
            text,
            scope,
            tokens: tokenise(text)?,
            next: 0,
            depth: 0,
            graph: Graph::default(),
            named: Vec::new(),
            single_cells: Vec::new(),
            shape: None,
            counts_region: false,
            counted,
        })
    }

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

    fn program(&mut self) -> Result<Node> {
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

    /// The operator that comes next, if it is of this level.
    fn infix(&self, level: Level) -> Option<Infix> {
        Infix::all()
            .find(|infix| infix.level == level && self.peek(0) == Token::Symbol(infix.symbol))
    }

    fn comparison(&mut self) -> Result<Node> {
        let left = self.sum()?;
        let Some(Infix { op, is_mirrored, .. }) = self.infix(Level::Comparison) else {
            return Ok(left);
        };
        self.next += 1;
        let right = self.sum()?;
        if self.infix(Level::Comparison).is_some() {
            return Err(self.error(self.next, "comparisons do not chain; write (a < x) * (x < b)"));
        }
        let (a, b) = if is_mirrored { (right, left) } else { (left, right) };
        Ok(self.graph.binary(op, a, b))
    }

    fn sum(&mut self) -> Result<Node> {
        self.chain(Level::Sum, Parser::product)
    }

    fn product(&mut self) -> Result<Node> {
        self.chain(Level::Product, Parser::signed)
    }

    fn chain(&mut self, level: Level, operand: fn(&mut Self) -> Result<Node>) -> Result<Node> {
        let mut left = operand(self)?;
        while let Some(Infix { op, .. }) = self.infix(level) {
            self.next += 1;
            let right = operand(self)?;
            left = self.graph.binary(op, left, right);
        }
        Ok(left)
    }

    /// Every recursion passes through here, so this is where the limits are held.
    fn signed(&mut self) -> Result<Node> {
        self.depth += 1;
        Error::check_limit(
            "the expression's depth of nesting",
            self.depth as u128,
            Expression::MAX_DEPTH,
        )?;
        self.check_size()?;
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

    fn check_size(&self) -> Result<()> {
        Error::check_limit(
            "the expression's number of operations",
            self.graph.ops.len() as u128,
            Expression::MAX_OPERATIONS,
        )
    }

    fn atom(&mut self) -> Result<Node> {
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
                self.call(name, at)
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

    fn value(&mut self, name: &str) -> Result<Node> {
        if let Some((_, node)) = self.named.iter().find(|(known, _)| *known == name) {
            return Ok(*node);
        }
        if let Some(weights) = self.scope.weights.iter().find(|weights| weights.name == name) {
            return self.named_weights(weights);
        }
        let field = self.field_named(name)?;
        self.load(field, Picks::default(), None)
    }

    fn field_named(&mut self, name: &str) -> Result<Place> {
        let Some(field) = self.scope.fields.position(|field| field.name == name) else {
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

    fn view(&mut self, field: Place, picks: Picks) -> ViewId {
        self.graph.view(Origin::Field(field), Some(picks), self.scope.fields[field].is_masked)
    }

    fn indexed(&mut self, field: Place, index: &str) -> Result<Node> {
        let declared = &self.scope.fields[field];
        let (picks, stencil) = Selection::parse(index)?
            .picks_with_stencil(declared.shape, declared.coordinates.as_ref())?;
        let is_single_cell = picks.is_single_cell(declared.shape);
        let load = self.load(field, picks, stencil.as_ref())?;
        if !is_single_cell {
            return Ok(load);
        }
        // One cell is a scalar, so that it combines with a region of any shape.
        let cell = self.graph.sum(load);
        self.single_cells.push(cell);
        Ok(cell)
    }
}
