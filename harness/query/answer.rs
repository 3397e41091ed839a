//! One expression, asked about any number of regions.

use serde::Serialize;

use super::Stored;
use crate::Result;
use crate::error::ensure;
use crate::field::{Coordinates, Field, Region};
use crate::metadata::Metadata;
use crate::propagate::{Model, Paper, Refined};
use crate::qoi::{Direct, Expression, Scope};

pub(crate) struct Question<'a> {
    expression: Expression,
    fields: &'a [(&'a str, &'a Stored)],
    model: Model,
    confidence: f64,
}

/// Its keys are an interface.
#[derive(Serialize)]
pub(crate) struct Answer {
    pub region: String,
    pub model: Model,
    pub bias: f64,
    pub sigma: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<[f64; 2]>,
    pub confidence: f64,
    pub warnings: Vec<String>,
    pub cells: Vec<CellsUsed>,
}

#[derive(Serialize)]
pub(crate) struct CellsUsed {
    pub field: String,
    pub indices: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coordinates: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub units: Option<String>,
}

impl<'a> Question<'a> {
    pub const DEFAULT_CONFIDENCE: f64 = 0.997;

    /// `extras` holds any weights and nets.
    pub fn new(
        text: &str,
        fields: &'a [(&'a str, &'a Stored)],
        extras: Scope,
        model: Model,
        confidence: f64,
    ) -> Result<Question<'a>> {
        let add = |scope: Scope, (name, stored): &(&str, &Stored)| {
            scope.profiled(name, &stored.metadata).coordinates(stored.coordinates.as_ref())
        };
        Ok(Question {
            expression: Expression::compile(text, &fields.iter().fold(extras, add))?,
            fields,
            model,
            confidence,
        })
    }

    /// Parses a region of the expression's fields; `None` is all of them.
    pub fn region(&self, text: Option<&str>) -> Result<Region> {
        let shape = self.expression.shape();
        let Some(text) = text else { return Ok(Region::whole(shape)) };
        let mut located = self.located();
        let Some((first, coordinates)) = located.next() else {
            return Region::parse(text, shape, None);
        };
        let region = Region::parse(text, shape, Some(coordinates))?;
        for (name, coordinates) in located {
            // A field that lacks the named axis cannot disagree about it.
            let other =
                Region::parse(text, shape, Some(coordinates)).unwrap_or_else(|_| region.clone());
            ensure!(
                other == region,
                "the region `{}` is the cells {region} of `{first}` and {other} of `{name}`, whose coordinates differ; select from each in brackets, as in {first}[...] - {name}[...]",
                text.trim()
            );
        }
        Ok(region)
    }

    /// The fields that are read and have coordinates.
    fn located(&self) -> impl Iterator<Item = (&str, &Coordinates)> {
        let read = self.expression.fields().into_iter().map(|field| self.fields[field]);
        read.filter_map(|(name, stored)| Some((name, stored.coordinates.as_ref()?)))
    }

    fn grid_warning(&self) -> Option<String> {
        let mut located = self.located();
        let (first, coordinates) = located.next()?;
        located.find_map(|(name, other)| {
            let [ours, theirs] = coordinates.first_difference(other)?;
            Some(format!("`{first}` has {ours} and `{name}` has {theirs}, so the same index is not the same place; cells are paired by index"))
        })
    }

    /// The names of the fields that are read and have no values, if others do.
    pub fn lacking_values(&self) -> Vec<&str> {
        let (with, without): (Vec<_>, Vec<_>) = self
            .expression
            .fields()
            .into_iter()
            .map(|field| self.fields[field])
            .partition(|(_, stored)| stored.values.is_some());
        without.into_iter().filter(|_| !with.is_empty()).map(|(name, _)| name).collect()
    }

    /// Passes each region's answer, or its own error, to `emit`.
    pub fn answer(
        &self,
        regions: &[Region],
        mut emit: impl FnMut(&Region, Result<Answer>) -> Result<()>,
    ) -> Result<()> {
        const WORTH_PREPARING: usize = 16;
        let metadata: Vec<&Metadata> =
            self.fields.iter().map(|(_, stored)| &stored.metadata).collect();
        let (values, grid_warning) = (self.values(), self.grid_warning());
        let mut paper = (self.model == Model::Paper)
            .then(|| Paper::new(&self.expression, &metadata))
            .transpose()?;
        let (mut refined, mut direct) =
            (Refined::new(&self.expression, &metadata)?, Direct::new(&self.expression));
        if regions.len() >= WORTH_PREPARING && values.is_none() && paper.is_none() {
            refined = refined.prepared();
        }
        let mut answer = |region: &Region| {
            let (value, prediction) = match (&mut paper, &values) {
                (Some(paper), values) => (
                    values.as_ref().map(|values| direct.value(values, region)).transpose()?,
                    paper.predict(region)?,
                ),
                (None, Some(values)) => refined
                    .predict_with_values(values, region)
                    .map(|(value, prediction)| (Some(value), prediction))?,
                (None, None) => (None, refined.predict(region)?),
            };
            Ok(Answer {
                region: region.to_string(),
                model: self.model,
                bias: prediction.bias,
                sigma: prediction.sigma,
                value,
                interval: value
                    .map(|value| prediction.interval(value, self.confidence))
                    .transpose()?,
                confidence: self.confidence,
                warnings: prediction
                    .warnings
                    .iter()
                    .map(|warning| warning.to_string())
                    .chain(grid_warning.clone())
                    .collect(),
                cells: self.cells_used(region),
            })
        };
        regions.iter().try_for_each(|region| emit(region, answer(region)))
    }

    /// Every field's values, if all that are read have them. One that is not read gets a stand-in.
    fn values(&self) -> Option<Vec<&'a Field>> {
        let read: Option<Vec<&Field>> = self
            .expression
            .fields()
            .into_iter()
            .map(|field| self.fields[field].1.values.as_ref())
            .collect();
        let stand_in = *read?.first()?;
        Some(
            self.fields
                .iter()
                .map(|(_, stored)| stored.values.as_ref().unwrap_or(stand_in))
                .collect(),
        )
    }

    fn cells_used(&self, region: &Region) -> Vec<CellsUsed> {
        let used = self.expression.cells_used(region).into_iter().map(|(name, cells)| {
            let coordinates = self
                .fields
                .iter()
                .find(|(known, _)| *known == name)
                .and_then(|(_, stored)| stored.coordinates.as_ref());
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
