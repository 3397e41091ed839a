//! The language's functions, as the help and the manual list them.

use crate::qoi::{FUNCTIONS, Function};
use crate::support::text;

pub(super) fn in_brief() -> String {
    let line = |(heading, functions): &(&str, Vec<Function>)| {
        format!("{heading}:\n  {}", text::join(functions.iter().map(|function| function.call), " "))
    };
    format!(
        "{}\n\n`topiq functions` says what each does.",
        text::join(FUNCTIONS.iter().map(line), "\n")
    )
}

/// The page `docs/functions.md`.
pub(super) fn in_markdown() -> String {
    let mut page = "# Functions\n\nThis is what `topiq functions` prints. An `AXIS` is a name, or a number from 0.".to_owned();
    for (heading, functions) in FUNCTIONS.iter() {
        page += &format!("\n\n## {heading}\n\n| call | gives |\n|---|---|");
        page.extend(
            functions
                .iter()
                .map(|function| format!("\n| `{}` | {} |", function.call, function.meaning)),
        );
    }
    page
}
