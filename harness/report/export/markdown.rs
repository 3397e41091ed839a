//! A GitHub-flavoured Markdown table.

use crate::report::table::{Cell, GRADES, Table};
use crate::support::text;

pub(in crate::report) fn render(table: &Table) -> String {
    let (heading, rows) = table.cells();
    let written = |cell: &Cell| {
        cell.grade.map_or_else(
            || escape(&cell.text),
            |grade| format!("{} ({})", cell.text, GRADES[grade]),
        )
    };
    let line =
        |cells: &Vec<Cell>| format!("| {} |\n", text::join(cells.iter().map(written), " | "));
    let rule =
        text::join(heading.iter().map(|cell| if cell.is_number { "--:" } else { "---" }), "|");
    format!(
        "{}\n\n{}|{rule}|\n{}{}",
        escape(&table.caption),
        line(&heading),
        text::join(rows.iter().map(line), ""),
        text::join(table.notes.iter().map(|note| format!("\n{}\n", escape(note))), "")
    )
}

fn escape(text: &str) -> String {
    let escaped = text.chars().map(|next| match next {
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        '&' => "&amp;".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '$' | '#' | '!' => format!("\\{next}"),
        _ if next.is_control() => " ".to_owned(),
        _ => next.to_string(),
    });
    escaped.collect()
}
