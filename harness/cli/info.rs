//! `topiq info`.

use clap::Args;
use serde_json::Value;

use super::console::{Console, warn};
use super::flags::Reading;
use crate::Result;
use crate::query::describe;
use crate::store::{self, Listed};
use crate::support::text::{self, significant};

/// Describe a field, a compressed file, a store or a .topiq file, or list a file's variables
#[derive(Args)]
#[command(
    after_help = "Examples:\n  topiq info data/tas_monthly.nc\n  topiq info 'data/tas_monthly.nc:tas[month=7]' --json\n  topiq info T.f32 --shape 30x192x288"
)]
pub(super) struct Info {
    /// A raw file, a.npy, a.npz:NAME, a.nc:VARIABLE, or a series such as 'a_*.nc:VARIABLE'
    source: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

impl Info {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let source = self.reading.source(&self.source);
        if !self.json && source.variable.is_none() && store::is_ours(&source.path) {
            let arrays = store::list(&source.path)?;
            arrays.iter().filter_map(Listed::warning).for_each(|warning| warn(&warning));
            return arrays.iter().try_for_each(|array| console.line(summary(array, None)));
        }
        let description = describe(&source)?;
        description["warnings"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .for_each(warn);
        if self.json {
            return console.line(description);
        }
        for (key, value) in description
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(key, value)| *key != "warnings" && !value.is_null())
        {
            match value.as_array().filter(|items| items.iter().all(Value::is_object)) {
                Some(items) => {
                    console.line(key)?;
                    items
                        .iter()
                        .try_for_each(|item| console.line(format_args!("  {}", plain(item))))?;
                }
                None => console.line(format_args!("{key:<11} {}", plain(value)))?,
            }
        }
        Ok(())
    }
}

/// One line on an array of a store, with a note on how it came to be so.
pub(super) fn summary(array: &Listed, note: Option<&str>) -> String {
    let mut parts = vec![match &array.shape[..] {
        [] => array.dtype.to_owned(),
        shape => format!("{} of {}", text::join(shape, "x"), array.dtype),
    }];
    let way = array.lossy.as_ref().map_or("exact", |loss| &loss.compressor);
    parts.push(note.map_or(way.to_owned(), |note| format!("{way} ({note})")));
    if let Some(loss) = &array.lossy {
        parts.push(format!("bound {}", significant(loss.abs_bound, 4)));
        parts.push(format!("largest error {}", significant(loss.max_error, 4)));
    }
    // A short array's ratio tells only of the codecs' headers.
    if array.lossy.is_some() || array.chunks > 1 {
        parts.extend(array.ratio.map(|ratio| format!("ratio {}", significant(ratio, 4))));
        let plural = if array.chunks == 1 { "" } else { "s" };
        parts.push(format!("{} chunk{plural} of {}", array.chunks, text::join(&array.chunk, "x")));
    }
    parts.extend((array.missing_chunks > 0).then(|| format!("{} missing", array.missing_chunks)));
    parts.push(format!("{} bytes", array.bytes));
    parts.extend(array.lossy.iter().map(|loss| format!("{} of metadata", loss.metadata_bytes)));
    format!("{}: {}", array.name, parts.join(", ")).replace(char::is_control, " ")
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(items) if items.iter().all(Value::is_number) => text::join(items, "x"),
        Value::Array(items) => format!("({})", text::join(items.iter().map(plain), ", ")),
        Value::Object(entries) => {
            text::join(entries.values().map(plain).filter(|part| !part.is_empty()), "  ")
        }
        other => other.to_string(),
    }
}
