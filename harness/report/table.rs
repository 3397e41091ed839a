//! A table: a data frame with a name and a caption, built one column at a time.

use polars::prelude::{AnyValue, Column, DataFrame, PolarsError};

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
}

pub(super) struct Builder<R> {
    rows: Vec<R>,
    columns: Vec<Column>,
}

/// A value, written for people.
pub(super) struct Cell {
    pub text: String,
    pub is_number: bool,
    pub grade: Option<usize>,
}

impl Table {
    pub fn of<R>(rows: impl IntoIterator<Item = R>) -> Builder<R> {
        Builder { rows: rows.into_iter().collect(), columns: Vec::new() }
    }

    /// The heading and then each row, with grades folded into the cells that they shade.
    pub fn cells(&self) -> (Vec<Cell>, Vec<Vec<Cell>>) {
        let shown: Vec<&Column> = self
            .frame
            .columns()
            .iter()
            .filter(|column| !column.name().ends_with("_grade"))
            .collect();
        let grades: Vec<Option<&Column>> = shown
            .iter()
            .map(|column| self.frame.column(&format!("{}_grade", column.name())).ok())
            .collect();
        let cell = |column: &Column, grades: Option<&Column>, row: usize| {
            let text = match column.get(row).unwrap_or(AnyValue::Null) {
                AnyValue::Null => String::new(),
                AnyValue::Float64(bound) if column.name() == "rel_bound" => format!("{bound:e}"),
                AnyValue::Float64(number) => text::significant(
                    number,
                    if column.name() == "pearson" || column.name() == "ssim" { 7 } else { 4 },
                ),
                other => other.str_value().into_owned(),
            };
            let grade = grades
                .and_then(|grades| grades.get(row).ok())
                .and_then(|grade| GRADES.iter().position(|name| grade.get_str() == Some(name)));
            Cell { text, is_number: column.dtype().is_primitive_numeric(), grade }
        };
        let heading = shown.iter().map(|column| Cell {
            text: column.name().to_string(),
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

    /// Says of each row whether its data is real or synthetic.
    pub fn provenance(self, of: impl Fn(&R) -> &DatasetSummary) -> Self {
        self.text("data", |row| if of(row).is_synthetic { "synthetic" } else { "real" })
    }

    /// The columns that name a unit.
    pub fn unit(self, of: impl Fn(&R) -> Unit) -> Self {
        self.text("dataset", |row| of(row).dataset.name.clone())
            .provenance(|row| of(row).dataset)
            .text("compressor", |row| of(row).planned.compressor.clone())
            .number("rel_bound", |row| of(row).planned.rel_bound())
    }

    pub fn titled(self, name: &'static str, caption: impl Into<String>) -> Result<Table> {
        Ok(Table {
            name,
            caption: caption.into(),
            frame: DataFrame::new(self.rows.len(), self.columns).map_err(table_error)?,
        })
    }
}

pub(super) fn table_error(cause: PolarsError) -> Error {
    invalid!("cannot make or read a table: {cause}")
}
