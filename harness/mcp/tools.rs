//! Each tool's arguments and work. The doc comments become the schema that a model reads.

use std::collections::BTreeMap;

use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Archive;
use crate::Result;
use crate::codec::{Compressed, Positive};
use crate::error::{ensure, invalid};
use crate::evaluate::{Advice, Request};
use crate::field::{FileKind, Loaded, Region, Shape};
use crate::metadata::Metadata;
use crate::propagate::Model;
use crate::qoi::{FUNCTIONS, Function, Infix, Scope};
use crate::query::{Question, Stored, describe};
use crate::support::{machine, text};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Describe {
    /// A path from `list_fields`. For one variable of a NetCDF file, write `file.nc:variable`.
    path: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Locate {
    /// A path from `list_fields`.
    path: String,
    /// Such as `lat=33.75, lon=-84.39, month=7` for the nearest cell, or `lat=30:40, lon=350:10,
    /// time=2005-06:2005-08` for ranges, which include both ends. Longitudes run west to east, in either convention.
    selection: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Query {
    #[schemars(description = expression_guide())]
    expression: String,
    /// Each name in the expression with its path from `list_fields`, such as {"T": "tas.sz3"}.
    fields: BTreeMap<String, String>,
    /// The cells for every axis that the brackets leave out: coordinates such as `lat=33.75, lon=-84.39`,
    /// or half-open index ranges such as `0:3,20:44`. The default is everything.
    region: Option<String>,
    /// Axes to keep, by name or number, for a series or a small map: such as ["time"] or ["lat"]. `month` and `year`
    /// group a time axis. The answer then has flat arrays in C order, for at most 2,000 cells.
    by: Option<Vec<Axis>>,
    /// Between 0 and 1. The default is 0.997.
    confidence: Option<f64>,
    /// `refined`, the default, or `paper`, which is less accurate.
    model: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Advise {
    /// As for `query`, such as `mean(T)`.
    expression: String,
    /// Each name with its original, such as {"T": "tas.nc:tas"} or {"T": "T.npy"}.
    fields: BTreeMap<String, String>,
    /// The regions' extent on each axis, such as [1, 32, 32].
    region_shape: Vec<usize>,
    /// The largest acceptable error of the expression, in its own units.
    tolerance: f64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
enum Axis {
    Name(String),
    Number(i64),
}

fn expression_guide() -> String {
    let kind = |(heading, functions): &(&str, Vec<Function>)| {
        let each =
            functions.iter().map(|function| format!("{}: {}", function.call, function.meaning));
        format!("{heading}: {}.", text::join(each, "; "))
    };
    format!(
        "It must give one number for the region, or for each cell of `by`. Operators: {} ^. {} An AXIS is a name or a number from 0. Brackets select cells by index or by coordinate. Examples: `mean(T > 300)`; `max(abs(diff(T, lat)))`; `T[6,66,147] - T[0,66,147]`; `july = area_mean(T[month=7]); july - area_mean(T[month=1])`.",
        text::join(Infix::all().map(|infix| infix.symbol), " "),
        text::join(FUNCTIONS.iter().map(kind), " ")
    )
}

pub(super) fn list_fields(archive: &Archive) -> Result<Value> {
    const MOST_LISTED: usize = 500;
    let entries = archive.files().filter_map(|(name, path)| {
        match FileKind::of(&path).ok()? {
            FileKind::Compressed => return Some(json!({"path": name, "kind": "compressed", "has_metadata": archive.source(&format!("{name}.topiq")).is_ok()})),
            FileKind::Metadata => return Some(json!({"path": name, "kind": "metadata"})),
            _ => {}
        }
        let source = archive.source(&name).ok().filter(|source| source.is_raw().is_ok_and(|is_raw| !is_raw))?;
        if let lossy @ [_, ..] = &source.lossy_arrays()[..] {
            return Some(json!({"path": name, "kind": "compressed", "has_metadata": true, "variables": lossy}));
        }
        let variables = source.variables().ok()?.map(|variables| variables.into_iter().map(|variable| variable.name).collect::<Vec<_>>());
        Some(json!({"path": name, "kind": "original", "variables": variables}))
    });
    let mut entries: Vec<Value> = entries.take(MOST_LISTED + 1).collect();
    let is_cut_short = entries.len() > MOST_LISTED;
    entries.truncate(MOST_LISTED);
    Ok(json!({"fields": entries, "is_cut_short": is_cut_short}))
}

impl Describe {
    pub fn run(self, archive: &Archive) -> Result<Value> {
        describe(&archive.source(&self.path)?)
    }
}

impl Locate {
    pub fn run(self, archive: &Archive) -> Result<Value> {
        let source = archive.source(&self.path)?;
        let (shape, coordinates) = match source.kind()? {
            FileKind::Compressed => Compressed::load(&source.path)
                .map(|compressed| (compressed.shape(), compressed.coordinates().cloned()))?,
            FileKind::Metadata => (Metadata::load(&source.path)?.shape(), None),
            FileKind::LossyArray => archive
                .stored(&self.path)
                .map(|stored| (stored.metadata().shape(), stored.coordinates().cloned()))?,
            _ => source.load().map(|loaded| (loaded.field.shape(), loaded.coordinates))?,
        };
        let region = Region::parse(&self.selection, shape, coordinates.as_ref())?;
        Ok(
            json!({"indices": region.to_string(), "cells": region.cells(), "coordinates": coordinates.map(|coordinates| coordinates.describe(&region))}),
        )
    }
}

impl Query {
    pub fn run(self, archive: &Archive, is_cancelled: &dyn Fn() -> bool) -> Result<Value> {
        let model = self.model.map_or(Ok(Model::default()), |name| name.parse())?;
        let stored =
            self.fields.values().map(|path| archive.stored(path)).collect::<Result<Vec<_>>>()?;
        let fields: Vec<(&str, &Stored)> = self
            .fields
            .keys()
            .map(String::as_str)
            .zip(stored.iter().map(|stored| &**stored))
            .collect();
        let question = Question::new(&self.expression, &fields)?
            .model(model)
            .confidence(self.confidence.unwrap_or(Question::DEFAULT_CONFIDENCE))?;
        let region = self.region.as_deref().filter(|region| !region.trim().is_empty());
        let region = question.region(region.unwrap_or(":"))?;
        let written = self.by.into_iter().flatten().map(|axis| match axis {
            Axis::Name(name) => name,
            Axis::Number(number) => number.to_string(),
        });
        let by: Vec<String> = written.collect();
        let by: Vec<&str> = by.iter().map(String::as_str).collect();
        if !by.is_empty() {
            // More would not fit in a model's context.
            const MOST_CELLS: usize = 2000;
            let shape = question.map_shape(&by, &region)?;
            ensure!(
                shape.cells() <= MOST_CELLS,
                "that map is {shape}, and at most {MOST_CELLS} cells are returned; narrow the region, or keep fewer axes"
            );
        }
        let ask = || match by[..] {
            [] => Ok(json!(question.answer(&region)?)),
            _ => Ok(question.map(&by, &region)?.to_json()),
        };
        // Here, what a question works out is kept for the next. That is given up if memory is short.
        let bytes: usize = stored.iter().map(|stored| stored.byte_size()).sum();
        if bytes > machine::room() / 4 { archive.apart(is_cancelled, ask) } else { ask() }
    }
}

impl Advise {
    pub fn run(self, archive: &Archive) -> Result<Value> {
        let load = |(name, path): (String, String)| {
            let source = archive.source(&path)?;
            ensure!(
                source.is_raw().is_ok_and(|is_raw| !is_raw),
                "`{path}` is not an original; use a file of the kind `original` from list_fields"
            );
            Ok((name, source.load()?))
        };
        let fields: Vec<(String, Loaded)> =
            self.fields.into_iter().map(load).collect::<Result<_>>()?;
        let tolerance = Positive::new(self.tolerance)
            .map_err(|_| invalid!("`tolerance` must be greater than zero"))?;
        let request = Request::new(
            &self.expression,
            &fields,
            Scope::default(),
            Shape::new(&self.region_shape)?,
            tolerance,
        )?;
        let compressors = archive.registry.chosen(&[])?;
        // This runs in a child process, which has none of the shared pool's threads.
        let pool = rayon::ThreadPoolBuilder::new().build();
        let pool =
            pool.map_err(|cause| invalid!("cannot start threads: {cause}").because(cause))?;
        pool.install(|| Ok(Advice::seek(&request, &compressors)?.to_json()))
    }
}
