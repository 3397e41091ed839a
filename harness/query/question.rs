//! One expression, asked about any number of regions.

use std::sync::Arc;

use super::Stored;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Coordinates, Region, Selection, Shape};
use crate::metadata::Pair;
use crate::propagate::{Method, Model};
use crate::qoi::{Binding, Expression, Scope};

/// An expression over stored fields, which can be asked about any region of them.
pub struct Question<'a> {
    pub(super) expression: Arc<Expression>,
    /// What it was compiled from, for a region that needs its own.
    source: (String, Scope),
    pub(super) fields: Binding<&'a Stored>,
    pub(super) pairs: Vec<&'a Pair>,
    pub(super) model: Model,
    pub(super) method: Method,
    pub(super) confidence: f64,
}

impl<'a> Question<'a> {
    /// The confidence of an interval, unless [`Question::confidence`] sets another.
    pub const DEFAULT_CONFIDENCE: f64 = 0.997;

    /// Compiles an expression over named fields. Their order does not matter, nor do any that it does not read.
    pub fn new(expression: &str, fields: &[(&str, &'a Stored)]) -> Result<Question<'a>> {
        Question::in_scope(expression, fields, Scope::default())
    }

    /// Like [`Question::new`], for an expression that also uses the weights and nets of `extras`.
    pub fn in_scope(
        expression: &str,
        fields: &[(&str, &'a Stored)],
        extras: Scope,
    ) -> Result<Question<'a>> {
        let scope = fields.iter().fold(extras, |scope, (name, stored)| {
            scope.profiled(name, stored.metadata()).coordinates(stored.coordinates())
        });
        let (text, expression) = (expression.to_owned(), Expression::compile(expression, &scope)?);
        Ok(Question {
            source: (text, scope),
            fields: expression.bind(fields.iter().copied())?,
            method: Method::of(&expression),
            expression: expression.into(),
            pairs: Vec::new(),
            model: Model::default(),
            confidence: Question::DEFAULT_CONFIDENCE,
        })
    }

    /// Chooses the model that predicts the error.
    pub fn model(self, model: Model) -> Question<'a> {
        Question { model, ..self }
    }

    /// Answers by members, even where there is a closed form.
    pub fn by_members(self) -> Question<'a> {
        Question { method: Method::Members, ..self }
    }

    /// Tells the paper's model how the errors of two of the fields go together.
    pub fn pair(mut self, pair: &'a Pair) -> Result<Question<'a>> {
        let metadata = || self.fields.iter().map(|stored| stored.metadata());
        ensure!(
            metadata().any(|first| metadata().any(|second| pair.describes(first, second))),
            "the pair is not of two fields that the expression reads; it must come from their very round trips"
        );
        self.pairs.push(pair);
        Ok(self)
    }

    /// Sets the chance that an interval holds the true value.
    pub fn confidence(self, confidence: f64) -> Result<Question<'a>> {
        ensure!(
            confidence > 0.0 && confidence < 1.0,
            "`confidence` must be between 0 and 1, such as 0.95"
        );
        Ok(Question { confidence, ..self })
    }

    /// The shape of the fields that the expression reads.
    pub fn shape(&self) -> Shape {
        self.expression.shape()
    }

    /// The axes, from 0, on which some brackets in the expression overrule the region.
    pub fn fixed_axes(&self) -> Vec<usize> {
        let (first, rank) = (self.shape().first_axis(), self.shape().rank());
        let is_fixed = |axis: &usize| {
            self.expression.margins_along(first + axis).any(|margin| margin.is_none())
        };
        (0..rank).filter(is_fixed).collect()
    }

    /// Parses a region by index, or by the coordinates of the fields that are read.
    pub fn region(&self, text: &str) -> Result<Region> {
        let (shape, mut located) = (self.shape(), self.located());
        let Some((first, coordinates)) = located.next() else {
            return Region::parse(text, shape, None);
        };
        let region = Region::parse_with_stencil(text, shape, coordinates)?;
        let selection = Selection::parse(text)?;
        // A field that lacks the named axis cannot disagree about it.
        for (name, coordinates) in located.filter(|(_, other)| selection.applies_to(other)) {
            let other = Region::parse_with_stencil(text, shape, coordinates).map_err(|error| {
                invalid!("`{name}` differs from `{first}`: {error}; select from each in brackets, as in {first}[...] - {name}[...]")
            })?;
            ensure!(
                other == region,
                "the region `{}` is the cells {region} of `{first}` and {other} of `{name}`, whose coordinates differ; select from each in brackets, as in {first}[...] - {name}[...]",
                text.trim()
            );
        }
        Ok(region)
    }

    /// For a region that is not whole rows and columns, this question with the cells outside it masked,
    /// so that no evaluator need know of them.
    pub(super) fn within(&self, region: &Region) -> Result<Option<Question<'_>>> {
        let (Some(stencil), (text, scope)) = (region.stencil(), &self.source) else {
            return Ok(None);
        };
        let expression = Expression::compile(text, &scope.clone().within(stencil.clone()))?;
        Ok(Some(Question {
            fields: expression.bind(self.named())?,
            expression: expression.into(),
            source: Default::default(),
            pairs: self.pairs.clone(),
            ..*self
        }))
    }

    /// The same question of other fields.
    pub(super) fn of<'b>(&'b self, fields: Binding<&'b Stored>) -> Question<'b> {
        let (expression, pairs) = (self.expression.clone(), self.pairs.clone());
        Question { fields, expression, source: Default::default(), pairs, ..*self }
    }

    /// The warnings that hold for every region.
    pub(super) fn warnings(&self) -> Vec<String> {
        let about_fields = self
            .grid_warning()
            .into_iter()
            .chain(self.twins_warning())
            .chain(self.lacking_values());
        about_fields.chain(self.expression.warnings.iter().cloned()).collect()
    }

    fn named(&self) -> impl Iterator<Item = (&str, &Stored)> {
        self.expression.field_names().zip(self.fields.iter().map(|stored| &**stored))
    }

    /// Those of the first field that has any.
    pub(super) fn coordinates(&self) -> Option<&Coordinates> {
        self.located().next().unzip().1
    }

    pub(super) fn located(&self) -> impl Iterator<Item = (&str, &Coordinates)> {
        self.named().filter_map(|(name, stored)| Some((name, stored.coordinates()?)))
    }

    fn grid_warning(&self) -> Option<String> {
        let mut located = self.located();
        let (first, coordinates) = located.next()?;
        located.find_map(|(name, other)| {
            let [ours, theirs] = coordinates.first_difference(other)?;
            Some(format!("`{first}` has {ours} and `{name}` has {theirs}, so the same index is not the same place; cells are paired by index"))
        })
    }

    /// Originals with the very same ends are almost surely one, unless those are round limits such as 0 and 1.
    fn twins_warning(&self) -> Option<String> {
        let is_round = |end: f64| (1024.0 * end).fract() == 0.0;
        let pairs = self
            .named()
            .enumerate()
            .flat_map(|(at, a)| self.named().skip(at + 1).map(move |b| (a, b)));
        let mut pairs = pairs.map(|(a, b)| ([a.0, b.0], [a.1.metadata(), b.1.metadata()]));
        let ([first, second], _) = pairs.find(|(_, [a, b])| {
            let (min, max) = a.range();
            a.range() == b.range()
                && a.identity() != b.identity()
                && !(is_round(min) && is_round(max))
        })?;
        Some(format!(
            "`{first}` and `{second}` seem to be compressions of one original, which the model takes as two; if the question compares them, rely on the guarantee"
        ))
    }

    /// A warning for each field that has no values, if others do.
    fn lacking_values(&self) -> impl Iterator<Item = String> {
        let any_has_values = self.fields.iter().any(|stored| stored.field().is_some());
        self.named().filter(move |(_, stored)| any_has_values && stored.field().is_none()).map(
            |(name, _)| {
                format!("`{name}` is only metadata, so there is no value; give its compressed file")
            },
        )
    }
}
