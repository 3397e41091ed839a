//! A table: a data frame with a name and a caption, built one column at a time.

use std::collections::HashMap;

use polars::prelude::{AnyValue, Column, DataFrame, PolarsError};
use serde::Serialize;

use super::results::Unit;
use crate::error::invalid;
use crate::support::text;
use crate::sweep::DatasetSummary;
use crate::{Error, Result};

/// The paper's five grades, from best to worst. A column `X_grade` shades the column `X`.
pub(super) const GRADES: [&str; 5] = ["excellent", "good", "marginal", "poor", "failure"];
/// From blue to orange, which unlike green to red survives colour blindness.
pub(super) const SHADES: [&str; 5] = ["9ECAE1", "DEEBF7", "FFF7BC", "FDC380", "F08A4B"];

pub(super) struct Table {
    pub name: &'static str,
    pub caption: String,
    pub frame: DataFrame,
    /// Sentences that go under it.
    pub notes: Vec<String>,
    /// If it must fit a page's width, the number of leading columns that each part of it repeats.
    pub naming_columns: Option<usize>,
    pub looks: Looks,
}

/// How people see the columns that they do not see as scripts do: a heading and each row's text, or not at all.
type Looks = HashMap<String, Option<(String, Vec<String>)>>;

pub(super) struct Builder<R> {
    rows: Vec<R>,
    columns: Vec<Column>,
    /// Those that go after all others.
    last_columns: Vec<Column>,
    looks: Looks,
}

/// A value, written for people.
#[derive(Serialize)]
pub(super) struct Cell {
    pub text: String,
    pub is_number: bool,
    pub grade: Option<usize>,
}

impl Table {
    pub fn of<R>(rows: impl IntoIterator<Item = R>) -> Builder<R> {
        Builder {
            rows: rows.into_iter().collect(),
            columns: Vec::new(),
            last_columns: Vec::new(),
            looks: Looks::new(),
        }
    }

    /// The heading and then each row, with grades folded into the cells that they shade.
    pub fn cells(&self) -> (Vec<Cell>, Vec<Vec<Cell>>) {
        let look = |column: &Column| self.looks.get(column.name().as_str());
        let shown: Vec<&Column> = self
            .frame
            .columns()
            .iter()
            .filter(|column| !column.name().ends_with("_grade") && look(column) != Some(&None))
            .collect();
        let grades: Vec<Option<&Column>> = shown
            .iter()
            .map(|column| self.frame.column(&format!("{}_grade", column.name())).ok())
            .collect();
        let cell = |column: &Column, grades: Option<&Column>, row: usize| {
            let text = match column.get(row).unwrap_or(AnyValue::Null) {
                _ if let Some(Some((_, texts))) = look(column) => texts[row].clone(),
                AnyValue::Null => String::new(),
                AnyValue::Float64(bound) if column.name() == "rel_bound" => format!("{bound:e}"),
                AnyValue::Float64(number) => text::significant(
                    number,
                    if ["pearson", "ssim", "dssim"].contains(&column.name().as_str()) {
                        7
                    } else {
                        4
                    },
                ),
                other => other.str_value().into_owned(),
            };
            let grade = grades
                .and_then(|grades| grades.get(row).ok())
                .and_then(|grade| GRADES.iter().position(|name| grade.get_str() == Some(name)));
            Cell { text, is_number: column.dtype().is_primitive_numeric(), grade }
        };
        let heading = shown.iter().map(|column| Cell {
            text: match look(column) {
                Some(Some((heading, _))) => heading.clone(),
                _ => column.name().to_string(),
            },
            is_number: column.dtype().is_primitive_numeric(),
            grade: None,
        });
        let row = |row: usize| {
            shown.iter().zip(&grades).map(|(column, grades)| cell(column, *grades, row)).collect()
        };
        (heading.collect(), (0..self.frame.height()).map(row).collect())
    }
}

impl<R> Builder<R> {
    pub fn text<T: ToString>(self, name: &str, of: impl Fn(&R) -> T) -> Self {
        self.note(name, |row| Some(of(row).to_string()))
    }

    pub fn note(mut self, name: &str, of: impl Fn(&R) -> Option<String>) -> Self {
        self.columns.push(Column::new(name.into(), self.rows.iter().map(of).collect::<Vec<_>>()));
        self
    }

    pub fn number<T: Into<Option<f64>>>(mut self, name: &str, of: impl Fn(&R) -> T) -> Self {
        self.columns.push(Column::new(
            name.into(),
            self.rows.iter().map(|row| of(row).into()).collect::<Vec<Option<f64>>>(),
        ));
        self
    }

    pub fn count<T: Into<Option<usize>>>(mut self, name: &str, of: impl Fn(&R) -> T) -> Self {
        let counts: Vec<Option<u64>> =
            self.rows.iter().map(|row| of(row).into().map(|count| count as u64)).collect();
        self.columns.push(Column::new(name.into(), counts));
        self
    }

    /// Shows people the last column under this heading, which may have several lines, and as these texts.
    pub fn shown(mut self, heading: &str, of: impl Fn(&R) -> String) -> Self {
        let look = Some((heading.to_owned(), self.rows.iter().map(of).collect()));
        self.looks.extend(self.columns.last().map(|column| (column.name().to_string(), look)));
        self
    }

    /// Adds columns that only the CSV file has.
    pub fn unshown(self, add: impl FnOnce(Self) -> Self) -> Self {
        let (first, mut table) = (self.columns.len(), add(self));
        let added = table.columns[first..].iter();
        table.looks.extend(added.map(|column| (column.name().to_string(), None)));
        table
    }

    /// Says of each row whether its data is real or synthetic.
    pub fn provenance(self, of: impl Fn(&R) -> &DatasetSummary) -> Self {
        self.text("data", |row| provenance(of(row)))
    }

    /// The columns that name a unit. Its `setting` goes last, where it moves no older column.
    pub fn unit(mut self, of: impl Fn(&R) -> Unit) -> Self {
        let settings: Vec<String> = self.rows.iter().map(|row| of(row).planned.setting()).collect();
        self.last_columns.push(Column::new("setting".into(), settings));
        self.text("dataset", |row| of(row).dataset.name.clone())
            .provenance(|row| of(row).dataset)
            .text("compressor", |row| of(row).planned.compressor.clone())
            .number("rel_bound", |row| of(row).planned.rel_bound())
    }

    pub fn titled(self, name: &'static str, caption: impl Into<String>) -> Result<Table> {
        Ok(Table {
            name,
            caption: caption.into(),
            frame: DataFrame::new(self.rows.len(), [self.columns, self.last_columns].concat())
                .map_err(table_error)?,
            notes: Vec::new(),
            naming_columns: None,
            looks: self.looks,
        })
    }
}

pub(super) fn provenance(dataset: &DatasetSummary) -> &'static str {
    if dataset.is_synthetic { "synthetic" } else { "real" }
}

pub(super) fn table_error(cause: PolarsError) -> Error {
    invalid!("cannot make or read a table: {cause}").because(cause)
}
