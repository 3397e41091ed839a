//! One expression, asked about any number of regions.

use super::{Answer, CellsUsed, Stored};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Coordinates, Field, Region, Selection, Shape};
use crate::metadata::Pair;
use crate::propagate::{Model, Paper, Prediction, Refined};
use crate::qoi::{Binding, Direct, Expression, Guarantee, Scope};

/// Preparing the refined model visits every block, which only a list of regions repays.
const WORTH_PREPARING: usize = 16;

/// An expression over stored fields, which can be asked about any region of them.
pub struct Question<'a> {
    expression: Expression,
    /// What it was compiled from, for a region that needs its own.
    source: (String, Scope),
    fields: Binding<&'a Stored>,
    pairs: Vec<&'a Pair>,
    model: Model,
    confidence: f64,
}

/// The question's model, ready for its fields.
enum Predictor<'a> {
    Paper(Box<Paper<'a>>, Direct<'a>, Box<Guarantee<'a>>),
    Refined(Box<Refined<'a>>),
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
            expression,
            pairs: Vec::new(),
            model: Model::default(),
            confidence: Question::DEFAULT_CONFIDENCE,
        })
    }

    /// Chooses the model that predicts the error.
    pub fn model(self, model: Model) -> Question<'a> {
        Question { model, ..self }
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

    /// Answers for a region such as `0:10,20:44` or `month=7, lat=30:40`; `:` is the whole field.
    pub fn ask(&self, region: &str) -> Result<Answer> {
        self.answer(&self.region(region)?)
    }

    /// Answers for one region.
    pub fn answer(&self, region: &Region) -> Result<Answer> {
        let Some(stencil) = region.stencil() else { return self.answerer(1)?(region) };
        // The cells outside are masked in the expression, so that no evaluator need know of them.
        let (text, scope) = &self.source;
        let expression = Expression::compile(text, &scope.clone().within(stencil.clone()))?;
        let within = Question {
            fields: expression.bind(self.named())?,
            expression,
            source: Default::default(),
            pairs: self.pairs.clone(),
            model: self.model,
            confidence: self.confidence,
        };
        let mut answer = within.answer(&region.without_stencil())?;
        for words in answer.cells.iter_mut().filter_map(|cells| cells.coordinates.as_mut()) {
            words.push_str(", as far as the region's latitudes and longitudes reach");
        }
        Ok(answer)
    }

    /// Each region's answer, or its own error. For many regions this is faster than [`Question::answer`].
    pub fn answers(&self, regions: &[Region]) -> Result<impl Iterator<Item = Result<Answer>>> {
        let mut answer = self.answerer(regions.len())?;
        Ok(regions.iter().map(move |region| match region.stencil() {
            Some(_) => self.answer(region),
            None => answer(region),
        }))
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

    /// Sets the model up once, for this many regions.
    fn answerer(&self, regions: usize) -> Result<impl FnMut(&Region) -> Result<Answer>> {
        let metadata = self.fields.map(|stored| stored.metadata());
        let values = self.fields.map(|stored| stored.values()).complete();
        let mut predictor = match self.model {
            Model::Paper => Predictor::Paper(
                Box::new(Paper::bound(&self.expression, &metadata)?.with_pairs(&self.pairs)),
                Direct::new(&self.expression),
                Box::new(Guarantee::bound(&self.expression, &metadata)?),
            ),
            Model::Refined => {
                ensure!(
                    self.pairs.is_empty(),
                    "only the `paper` model takes a pair; choose it, or leave the pair out"
                );
                let refined = Refined::bound(&self.expression, &metadata)?;
                let prepares = regions >= WORTH_PREPARING && values.is_none();
                Predictor::Refined(Box::new(if prepares { refined.prepared() } else { refined }))
            }
        };
        let about_fields: Vec<String> = self
            .grid_warning()
            .into_iter()
            .chain(self.lacking_values())
            .chain(self.expression.warnings.iter().cloned())
            .collect();
        Ok(move |region: &Region| {
            let (value, prediction) = predictor.predict(values.as_ref(), region)?;
            let warnings = prediction.warnings.iter().map(|warning| warning.to_string());
            Ok(Answer {
                region: region.to_string(),
                model: self.model,
                bias: prediction.bias,
                sigma: prediction.sigma,
                value,
                interval: value
                    .map(|value| prediction.interval(value, self.confidence))
                    .transpose()?,
                guaranteed: prediction.guaranteed(),
                error_interval: prediction.error_interval(self.confidence)?,
                confidence: self.confidence,
                warnings: warnings.chain(about_fields.iter().cloned()).collect(),
                cells: self.cells_used(region),
            })
        })
    }

    fn named(&self) -> impl Iterator<Item = (&str, &Stored)> {
        self.expression.field_names().zip(self.fields.iter().map(|stored| &**stored))
    }

    fn located(&self) -> impl Iterator<Item = (&str, &Coordinates)> {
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

    /// A warning for each field that has no values, if others do.
    fn lacking_values(&self) -> impl Iterator<Item = String> {
        let any_has_values = self.fields.iter().any(|stored| stored.values().is_some());
        self.named().filter(move |(_, stored)| any_has_values && stored.values().is_none()).map(
            |(name, _)| {
                format!("`{name}` is only metadata, so there is no value; give its compressed file")
            },
        )
    }

    fn cells_used(&self, region: &Region) -> Vec<CellsUsed> {
        let used = self.expression.cells_used(region).into_iter().map(|(name, cells)| {
            let coordinates = self.located().find(|(known, _)| *known == name).unzip().1;
            CellsUsed {
                field: name.to_owned(),
                indices: cells.to_string(),
                coordinates: coordinates.map(|coordinates| coordinates.describe(&cells)),
                units: coordinates.and_then(|coordinates| coordinates.units.clone()),
            }
        });
        used.collect()
    }
}

impl Predictor<'_> {
    /// The QoI of the values, if there are any, and its predicted error.
    fn predict(
        &mut self,
        values: Option<&Binding<&Field>>,
        region: &Region,
    ) -> Result<(Option<f64>, Prediction)> {
        Ok(match (self, values) {
            (Predictor::Paper(paper, direct, guarantee), Some(values)) => {
                let value = direct.evaluate(values, region)?;
                let guaranteed = guarantee.evaluate(values, region)?;
                (Some(value), paper.predict(region)?.limited(value, guaranteed))
            }
            (Predictor::Paper(paper, ..), None) => (None, paper.predict(region)?),
            (Predictor::Refined(refined), Some(values)) => {
                let (value, prediction) = refined.evaluate(values, region)?;
                (Some(value), prediction)
            }
            (Predictor::Refined(refined), None) => (None, refined.predict(region)?),
        })
    }
}
