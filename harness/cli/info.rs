//! `topiq info`.

use clap::Args;
use serde_json::Value;

use super::console::{Console, warn};
use super::flags::Reading;
use crate::Result;
use crate::query::describe;
use crate::support::text;

/// Describe a field, a compressed file or a .topiq file, or list a file's variables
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
        let description = describe(&self.reading.source(&self.source))?;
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
