//! JSON as Python writes it, which has words for the numbers that are not finite.

use std::path::Path;

use serde_json::Value;

use crate::Result;
use crate::error::invalid;
use crate::support::files;

const WORDS: [(&str, f64); 3] =
    [("NaN", f64::NAN), ("Infinity", f64::INFINITY), ("-Infinity", f64::NEG_INFINITY)];
/// Starts the string that stands for a bare word, to tell it from text that reads the same.
const BARE: char = '\0';

pub(super) fn read(folder: &Path, name: &str) -> Result<Value> {
    let bytes = files::read(&folder.join(name))?;
    serde_json::from_slice(&quote_words(&bytes))
        .map_err(|cause| invalid!("its {name} is damaged: {cause}").because(cause))
}

fn quote_words(mut rest: &[u8]) -> Vec<u8> {
    let (mut quoted, mut is_in_string) = (Vec::with_capacity(rest.len()), false);
    while let Some(&next) = rest.first() {
        let word =
            WORDS.iter().find(|(word, _)| !is_in_string && rest.starts_with(word.as_bytes()));
        let length = match word {
            Some((word, _)) => {
                quoted.extend(Value::from(format!("{BARE}{word}")).to_string().bytes());
                word.len()
            }
            None => {
                is_in_string ^= next == b'"';
                let length = if next == b'\\' { rest.len().min(2) } else { 1 };
                quoted.extend(&rest[..length]);
                length
            }
        };
        rest = &rest[length..];
    }
    quoted
}

/// Whether it was a number in the file.
pub(super) fn is_number(value: &Value) -> bool {
    value.is_number() || value.as_str().is_some_and(|text| text.starts_with(BARE))
}

/// A number, or one of the words, whether bare or in a string.
pub(super) fn to_number(value: &Value) -> Option<f64> {
    let Some(text) = value.as_str() else { return value.as_f64() };
    WORDS.iter().find(|(word, _)| *word == text.trim_start_matches(BARE)).map(|&(_, number)| number)
}

/// Valid JSON: a word goes in a string, as in Zarr's own fill values.
pub(super) fn from_number(number: f64) -> Value {
    let word = WORDS.iter().find(|(_, own)| *own == number || own.is_nan() && number.is_nan());
    word.map_or_else(|| number.into(), |&(word, _)| word.into())
}
