//! A LaTeX `longtable`, to be included in a document.

use crate::report::table::{Cell, SHADES, Table};
use crate::support::text;

/// The text width of a 10-point `article`, and the space on each side of a cell that must fit it, in points.
const PAGE_WIDTH: f64 = 345.0;
const PADDING: f64 = 3.0;

pub(in crate::report) fn render(table: &Table) -> String {
    let (heading, rows) = table.cells();
    let caption = format!("\\caption{{{}}}\\\\\n", escape(&table.caption));
    let body = match table.naming_columns {
        None => longtable(&caption, &heading, &rows, &Vec::from_iter(0..heading.len())),
        Some(naming) => {
            let parts = parts(&heading, &rows, naming).into_iter().enumerate();
            let parts = parts.map(|(place, columns)| match place {
                0 => longtable(&caption, &heading, &rows, &columns),
                // Even one with no caption takes a number.
                _ => longtable("", &heading, &rows, &columns) + "\\addtocounter{table}{-1}\n",
            });
            format!(
                "\\begingroup\\fontsize{{8}}{{10}}\\selectfont\\setlength{{\\tabcolsep}}{{{PADDING}pt}}\n{}\\endgroup\n",
                text::join(parts, "")
            )
        }
    };
    format!(
        "% Needs \\usepackage{{booktabs,longtable}} and \\usepackage[table]{{xcolor}}.\n{body}{}",
        text::join(table.notes.iter().map(|text| note(text)), ""),
    )
}

fn longtable(caption: &str, heading: &[Cell], rows: &[Vec<Cell>], columns: &[usize]) -> String {
    let shaded = |cell: &Cell| {
        let shade = cell.grade.map(|grade| format!("\\cellcolor[HTML]{{{}}}", SHADES[grade]));
        shade.unwrap_or_default() + &escape(&cell.text)
    };
    let line = |cells: &[Cell], written: &dyn Fn(&Cell) -> String| {
        text::join(columns.iter().map(|&column| written(&cells[column])), " & ") + " \\\\\n"
    };
    let alignment: String =
        columns.iter().map(|&column| if heading[column].is_number { 'r' } else { 'l' }).collect();
    format!(
        "\\begin{{longtable}}{{{alignment}}}\n{caption}\\toprule\n{}\\midrule\n\\endhead\n{}\\bottomrule\n\\end{{longtable}}\n",
        line(heading, &stacked),
        text::join(rows.iter().map(|cells| line(cells, &shaded)), ""),
    )
}

/// The columns in groups that each fit the page, and each start with the first `naming`.
fn parts(heading: &[Cell], rows: &[Vec<Cell>], naming: usize) -> Vec<Vec<usize>> {
    let column_width = |&column: &usize| {
        let cells = rows.iter().map(|row| &row[column]).chain([&heading[column]]);
        2.0 * PADDING + cells.flat_map(|cell| cell.text.lines()).map(width).fold(0.0, f64::max)
    };
    let mut parts: Vec<Vec<usize>> = Vec::new();
    for column in naming..heading.len() {
        match parts.last_mut() {
            Some(part)
                if part.iter().chain([&column]).map(column_width).sum::<f64>() <= PAGE_WIDTH =>
            {
                part.push(column)
            }
            _ => parts.push((0..naming).chain([column]).collect()),
        }
    }
    parts
}

/// A little over the points that a text takes in 8-point Computer Modern.
fn width(text: &str) -> f64 {
    let of = |letter: char| match letter {
        'i' | 'l' | 'f' | 'j' | '.' | ',' | '-' | ' ' => 2.9,
        'r' | 's' | 't' | '(' | ')' => 3.4,
        'a' | 'c' | 'e' | 'g' | 'o' | 'z' | '0'..='9' | '/' | '*' => 4.3,
        'M' | 'W' => 8.8,
        'm' | 'w' => 7.1,
        'a'..='z' | '_' => 4.8,
        _ => 7.1,
    };
    text.chars().map(of).sum()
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
    format!("\\noindent{{\\footnotesize\\raggedright {}\\par}}\n", escape(text))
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
    // Two hyphens would be set as a dash.
    escaped.collect::<String>().replace("--", "-{}-")
}
