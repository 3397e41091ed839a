//! Cutting an expression into tokens, and pointing at a place in it.

use super::Infix;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    /// What stands between square brackets.
    Index(&'a str),
    Symbol(&'static str),
    End,
}

/// Those that are no operator's own.
const SYMBOLS: [&str; 7] = ["**", "^", "(", ")", ",", ";", "="];

/// Each token with its byte offset. The last is [`Token::End`].
pub(super) fn tokenise(text: &str) -> Result<Vec<(Token<'_>, usize)>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = text.len() - rest.len();
        let fail = |message: String| error_at(text, offset, message);
        let (token, length) = if first.is_ascii_digit() || first == '.' {
            let length = number_length(rest);
            let number = rest[..length].parse::<f64>().ok().filter(|number| number.is_finite());
            (
                Token::Number(number.ok_or_else(|| {
                    fail(format!("`{}` is not a finite number", &rest[..length]))
                })?),
                length,
            )
        } else if first.is_alphabetic() || first == '_' {
            let length = rest
                .find(|next: char| !next.is_alphanumeric() && next != '_')
                .unwrap_or(rest.len());
            (Token::Name(&rest[..length]), length)
        } else if first == '[' {
            let close = rest.find(']').ok_or_else(|| fail("this `[` is never closed".into()))?;
            (Token::Index(&rest[1..close]), close + 1)
        } else {
            let symbols = SYMBOLS.into_iter().chain(Infix::all().map(|infix| infix.symbol));
            let symbol = symbols
                .filter(|symbol| rest.starts_with(symbol))
                .max_by_key(|symbol| symbol.len())
                .ok_or_else(|| fail(format!("unexpected character `{}`", first.escape_debug())))?;
            (Token::Symbol(if symbol == "**" { "^" } else { symbol }), symbol.len())
        };
        tokens.push((token, offset));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, text.trim_end().len()));
    Ok(tokens)
}

fn number_length(text: &str) -> usize {
    let mut previous = ' ';
    let ends_number = |next: char| {
        let is_exponent_sign = matches!(next, '+' | '-') && matches!(previous, 'e' | 'E');
        previous = next;
        !(next.is_ascii_digit() || matches!(next, '.' | 'e' | 'E') || is_exponent_sign)
    };
    text.find(ends_number).unwrap_or(text.len())
}

pub(super) fn error_at(text: &str, offset: usize, message: String) -> Error {
    const CONTEXT: usize = 60;
    let line_before = text[..offset].rsplit('\n').next().unwrap_or("");
    let column = line_before.chars().count();
    let before = line_before.chars().skip(column.saturating_sub(CONTEXT));
    let after = text[offset..].chars().take_while(|&next| next != '\n').take(CONTEXT);
    let line: String =
        before.chain(after).map(|next| if next.is_control() { ' ' } else { next }).collect();
    let excerpt = format!("{line}\n  {}^ column {}", " ".repeat(column.min(CONTEXT)), column + 1);
    Error::Expression { message, offset, excerpt }
}
