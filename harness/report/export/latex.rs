//! A LaTeX `longtable`, to be included in a document.

use crate::report::table::{Cell, SHADES, Table};
use crate::support::text;

pub(in crate::report) fn render(table: &Table) -> String {
    let (heading, rows) = table.cells();
    let shade = |cell: &Cell| {
        cell.grade.map_or(String::new(), |grade| format!("\\cellcolor[HTML]{{{}}}", SHADES[grade]))
    };
    let line = |cells: &Vec<Cell>| {
        format!(
            "{} \\\\\n",
            text::join(cells.iter().map(|cell| shade(cell) + &escape(&cell.text)), " & ")
        )
    };
    let alignment: String =
        heading.iter().map(|cell| if cell.is_number { 'r' } else { 'l' }).collect();
    format!(
        "% Needs \\usepackage{{booktabs,longtable}} and \\usepackage[table]{{xcolor}}.\n\
         \\begin{{longtable}}{{{alignment}}}\n\\caption{{{}}}\\\\\n\\toprule\n{}\\midrule\n\\endhead\n{}\\bottomrule\n\\end{{longtable}}\n{}",
        escape(&table.caption),
        text::join(heading.iter().map(stacked), " & ") + " \\\\\n",
        text::join(rows.iter().map(line), ""),
        text::join(table.notes.iter().map(|text| note(text)), ""),
    )
}

/// A heading may have several lines.
fn stacked(heading: &Cell) -> String {
    if !heading.text.contains('\n') {
        return escape(&heading.text);
    }
    let lines = heading.text.lines().map(|line| format!("\\strut {}", escape(line)));
    format!("\\shortstack[r]{{{}}}", text::join(lines, "\\\\"))
}

fn note(text: &str) -> String {
    format!("\\noindent{{\\footnotesize {}\\par}}\n", escape(text))
}

fn escape(text: &str) -> String {
    let escaped = text.chars().map(|next| match next {
        '\\' => "\\textbackslash{}".to_owned(),
        '^' => "\\textasciicircum{}".to_owned(),
        '~' => "\\textasciitilde{}".to_owned(),
        '<' => "\\textless{}".to_owned(),
        '>' => "\\textgreater{}".to_owned(),
        '|' => "\\textbar{}".to_owned(),
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{next}"),
        // At the start of a row these would be read as options of the line break before it.
        '[' | ']' | '*' => format!("{{{next}}}"),
        _ if next.is_control() => " ".to_owned(),
        _ => next.to_string(),
    });
    escaped.collect()
}
