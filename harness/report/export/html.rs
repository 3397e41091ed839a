//! An HTML table.

use crate::report::table::{Cell, GRADES, SHADES, Table};

pub(in crate::report) fn render(table: &Table) -> String {
    let (heading, rows) = table.cells();
    let line = |tag: &str, cells: &[Cell]| {
        let cell = |cell: &Cell| {
            let shade = cell.grade.map_or(String::new(), |grade| {
                format!(" style=\"background:#{}\" title=\"{}\"", SHADES[grade], GRADES[grade])
            });
            format!(
                "<{tag}{}{shade}>{}</{tag}>",
                if cell.is_number { " class=\"n\"" } else { "" },
                escape(&cell.text)
            )
        };
        format!("<tr>{}</tr>\n", cells.iter().map(cell).collect::<String>())
    };
    let body: String = rows.iter().map(|row| line("td", row)).collect();
    format!(
        "<div class=\"scroll\"><table><thead>{}</thead><tbody>{body}</tbody></table></div>\n",
        line("th", &heading)
    )
}

pub(in crate::report) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
