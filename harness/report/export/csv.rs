//! Comma-separated values, at full precision.

use std::collections::HashMap;
use std::io::Cursor;

use polars::prelude::{Column, CsvReadOptions, CsvWriter, DataFrame, SerReader, SerWriter};

use crate::Result;
use crate::report::table::{Table, table_error};
use crate::support::text::defuse;

pub(in crate::report) fn render(table: &Table) -> Result<Vec<u8>> {
    let defused = table.frame.columns().iter().map(|column| match column.str() {
        Ok(texts) => Column::new(
            column.name().clone(),
            texts.iter().map(|text| text.map(defuse)).collect::<Vec<_>>(),
        ),
        Err(_) => column.clone(),
    });
    let mut frame = DataFrame::new(table.frame.height(), defused.collect()).map_err(table_error)?;
    let mut bytes = Vec::new();
    CsvWriter::new(&mut bytes).finish(&mut frame).map_err(table_error)?;
    Ok(bytes)
}

/// Each row's cells by column name, without the empty ones.
pub(in crate::report) fn parse(text: String) -> Result<Vec<HashMap<String, String>>> {
    let as_text = CsvReadOptions::default().with_infer_schema_length(Some(0));
    let frame = as_text
        .into_reader_with_file_handle(Cursor::new(text.into_bytes()))
        .finish()
        .map_err(table_error)?;
    let cell = |column: &Column, row| {
        Some((column.name().to_string(), column.get(row).ok()?.get_str()?.to_owned()))
    };
    Ok((0..frame.height())
        .map(|row| frame.columns().iter().filter_map(|column| cell(column, row)).collect())
        .collect())
}
