//! Text as users save and type it.

use std::path::Path;

use crate::Result;
use crate::error::{Within, ensure, invalid};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, with any line ending.
pub(crate) fn read(path: &Path) -> Result<String> {
    decode(&super::files::read(path)?).within(path.display())
}

fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = &bytes[..error.utf8_error().valid_up_to()];
            let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
            invalid!("line {line} is not UTF-8 text; save the file as UTF-8")
        })?,
    };
    // 0x1a is the end-of-file mark that some Windows tools append.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    ensure!(!text.contains('\0'), "this is not UTF-8 or UTF-16 text; save the file as UTF-8");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units).ok().filter(|_| rest.is_empty());
    text.ok_or_else(|| invalid!("this UTF-16 text is damaged; save the file as UTF-8"))
}

/// The known name that `name` most likely misspells.
pub(crate) fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&name, &candidate.to_lowercase());
    let scored = known.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored
        .filter(|(score, _)| *score > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, best)| best)
}

/// "unknown KIND `name`", then the nearest known name and the choices.
pub(crate) fn unknown<'a>(
    kind: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let guess = nearest(name, known.iter().copied());
    let guess = guess.map_or(".".to_owned(), |guess| format!("; did you mean `{guess}`?"));
    let choices = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    format!("unknown {kind} `{name}`{guess} Known: {choices}")
}

pub(crate) fn join<T: ToString>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// A leading apostrophe stops a spreadsheet from running the text as a formula.
pub(crate) fn defuse(text: &str) -> String {
    if text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

/// A user's text as one cell of CSV.
pub(crate) fn csv_cell(text: &str) -> String {
    let text = defuse(text);
    if text.contains([',', '"', '\n', '\r']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

/// A fraction such as 0.997 in percent, without the stray digits that multiplying leaves.
pub(crate) fn percent(fraction: f64) -> f64 {
    (fraction * 1e10).round() / 1e8
}

/// A number with this many significant digits, in scientific notation when that is shorter.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    let exponent = value.abs().log10().floor() as i32;
    if (-3..6).contains(&exponent) {
        format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

/// An interval's ends as [`significant`] writes them, but rounded outward, so that it holds all that it held.
pub(crate) fn outward([low, high]: [f64; 2], digits: usize) -> [String; 2] {
    [(low, -1.0), (high, 1.0)].map(|(end, direction): (f64, f64)| {
        let last_digit = 10f64.powf(end.abs().log10().floor() + 1.0 - digits as f64);
        // Among subnormal numbers, half a digit can be less than the gap to the next.
        let step = (0.5 * last_digit).max(end.abs().next_up() - end.abs());
        let mut moved = end;
        loop {
            let text = significant(moved, digits);
            if !text.parse().is_ok_and(|shown: f64| direction * shown < direction * end) {
                break text;
            }
            moved += direction * step;
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let windows = "é = 1\r\nb = 2\r\n";
        let marked = format!("\u{feff}{windows}");
        let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [windows.as_bytes(), marked.as_bytes(), &little, &big] {
            assert_eq!(decode(bytes).unwrap(), "é = 1\nb = 2\n");
        }
    }

    #[test]
    fn ends_are_rounded_outward_by_less_than_a_digit() {
        assert_eq!(outward([1.23456, 1.23411], 4), ["1.234", "1.235"]);
        assert_eq!(outward([-1.23411e-20, -1.23456e9], 4), ["-1.235e-20", "-1.234e9"]);
        assert_eq!(outward([0.0, 2.5], 4), ["0", "2.500"]);
        assert_eq!(outward([f64::NEG_INFINITY, 9.9991], 4), ["-inf", "10.000"]);
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(decode(b"a\nb\xe9\n").unwrap_err().to_string().contains("line 2"));
    }
}
