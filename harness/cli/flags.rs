//! Flags that several commands share, and the parsers of their values.

use std::path::PathBuf;

use clap::Args;

use super::console::warn;
use crate::Result;
use crate::codec::Registry;
use crate::error::{ensure, invalid};
use crate::field::{ByteOrder, Dtype, Loaded, Shape, Source};
use crate::qoi::{Net, Scope};

#[derive(Args)]
#[command(next_help_heading = "Reading a source")]
pub(super) struct Reading {
    /// A raw file's shape, slowest axis first: 30x192x288 or 30,192,288
    #[arg(long)]
    shape: Option<Shape>,
    /// A raw file's value type: f32 or f64 [default: f32]
    #[arg(long)]
    dtype: Option<Dtype>,
    /// A raw file's byte order: little or big
    #[arg(long, value_name = "ORDER", default_value = "little", value_parser = byte_order)]
    byte_order: ByteOrder,
    /// Bytes to skip at the start of a raw file
    #[arg(long, value_name = "N", default_value_t = 0)]
    header_bytes: u64,
    /// A value that marks missing data; may be repeated
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    fill_value: Vec<f64>,
    /// Mask the values outside a variable's valid_range, valid_min or valid_max
    #[arg(long)]
    mask_invalid: bool,
    /// The part to take, such as 0 or month=7; the same as SOURCE[...]
    #[arg(long, allow_hyphen_values = true)]
    slice: Option<String>,
}

impl Reading {
    pub fn source(&self, text: &str) -> Source {
        let named = Source::parse(text);
        Source {
            slice: named.slice.or_else(|| self.slice.clone()),
            shape: self.shape,
            dtype: self.dtype,
            byte_order: self.byte_order,
            header_bytes: self.header_bytes,
            fill_values: self.fill_value.clone(),
            mask_invalid: self.mask_invalid,
            ..named
        }
    }
}

/// Loads a source, and prints its warnings.
pub(super) fn load(source: &Source) -> Result<Loaded> {
    let loaded = source.load()?;
    loaded
        .warnings
        .iter()
        .for_each(|warning| warn(&format!("{}: {warning}", source.path.display())));
    Ok(loaded)
}

#[derive(Args)]
pub(super) struct MetaBlock {
    /// The metadata's block, such as 150x150 or 24 [default: the smallest that fits in 0.1% of the field, or 4 KiB]
    #[arg(long, value_name = "SHAPE")]
    pub meta_block: Option<Shape>,
}

#[derive(Args)]
pub(super) struct Defined {
    /// A config that defines compressors of its own
    #[arg(long)]
    pub config: Option<PathBuf>,
}

impl Defined {
    pub fn registry(&self, registry: &Registry) -> Result<Registry> {
        self.config.as_ref().map_or_else(|| Ok(registry.clone()), |path| registry.with_config(path))
    }
}

#[derive(Args)]
pub(super) struct Extras {
    /// Known weights, for sum(x, NAME) and mean(x, NAME): any source but a raw file
    #[arg(long, value_name = "NAME=SOURCE", value_parser = named)]
    weights: Vec<(String, String)>,
    /// A net in .npz or safetensors, called as NAME(field); the activation is sigmoid, tanh or relu, and the order is its layers from first to last, as in fc1,fc2,out
    #[arg(long, value_name = "NAME=FILE[:ACTIVATION][:ORDER]", value_parser = named)]
    net: Vec<(String, String)>,
}

impl Extras {
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.weights.iter().chain(&self.net).map(|(_, text)| Source::parse(text).path)
    }

    pub fn scope(&self) -> Result<Scope> {
        let mut scope = Scope::default();
        for (name, text) in &self.weights {
            let source = Source::parse(text);
            ensure!(
                !source.is_raw()?,
                "the weights `{name}` are a raw file, whose shape is unknown; save them as .npy"
            );
            scope = scope.loaded_weights(name, load(&source)?);
        }
        for (name, text) in &self.net {
            let source = Source::parse(text);
            let options = source.variable.unwrap_or_default();
            scope = scope.net(name, Net::load_with_options(&source.path, &options)?);
        }
        Ok(scope)
    }
}

pub(super) fn named(text: &str) -> Result<(String, String)> {
    let (name, path) = text
        .split_once('=')
        .ok_or_else(|| invalid!("write it as NAME=PATH, such as T=temperature.sz3"))?;
    let name = name.trim();
    let is_name = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|next| next.is_alphanumeric() || next == '_');
    ensure!(is_name, "`{name}` cannot stand in an expression; use letters, digits and `_`");
    Ok((name.to_owned(), path.to_owned()))
}

fn byte_order(text: &str) -> Result<ByteOrder> {
    match text.to_lowercase().as_str() {
        "little" | "le" => Ok(ByteOrder::Little),
        "big" | "be" => Ok(ByteOrder::Big),
        _ => Err(invalid!("use little or big")),
    }
}

/// Bytes from `12GiB`, `500M` or `1.5g`. Every unit is a power of 1024, and a bare number is GiB.
pub(super) fn size(text: &str) -> Result<u64> {
    let lower = text.trim().to_lowercase();
    let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(lower.len()));
    let power = match unit
        .strip_suffix("ib")
        .or(unit.strip_suffix('b').filter(|unit| !unit.is_empty()))
        .unwrap_or(unit)
    {
        "" => Some(3),
        unit => ["b", "k", "m", "g", "t"].iter().position(|known| *known == unit),
    };
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| invalid!("write a size such as 12GiB or 500MiB"))
}

/// A fraction from `0.997`, `99.7%` or `99.7`.
pub(super) fn confidence(text: &str) -> Result<f64> {
    let number = text.trim().trim_end_matches('%').parse::<f64>().ok();
    // Dividing would turn 99.7 into 0.9970000000000001.
    let fraction = number.and_then(|number| {
        if text.contains('%') || number >= 50.0 {
            format!("{number}e-2").parse().ok()
        } else {
            Some(number)
        }
    });
    fraction
        .filter(|&fraction| fraction > 0.0 && fraction < 1.0)
        .ok_or_else(|| invalid!("write a confidence between 0 and 1, such as 0.95 or 95%"))
}
