//! The type of an array's cells, by its name in Zarr v3 or in NumPy.

use half::{bf16, f16};
use serde_json::{Value, json};

use crate::field::source::container::Attribute;
use crate::field::source::data::{Data, DataKind};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Element {
    Number(DataKind),
    Half,
    BrainFloat,
    Bool,
    /// A count of NumPy's, with its units in CF's words.
    Time(String),
    /// Text padded to this many bytes.
    Bytes(usize),
    /// UTF-32 padded to this many bytes.
    Wide(usize),
    String,
}

const NUMBERS: [(&str, &str, Element); 13] = [
    ("int8", "i1", Element::Number(DataKind::I8)),
    ("uint8", "u1", Element::Number(DataKind::U8)),
    ("int16", "i2", Element::Number(DataKind::I16)),
    ("uint16", "u2", Element::Number(DataKind::U16)),
    ("int32", "i4", Element::Number(DataKind::I32)),
    ("uint32", "u4", Element::Number(DataKind::U32)),
    ("int64", "i8", Element::Number(DataKind::I64)),
    ("uint64", "u8", Element::Number(DataKind::U64)),
    ("float32", "f4", Element::Number(DataKind::F32)),
    ("float64", "f8", Element::Number(DataKind::F64)),
    ("float16", "f2", Element::Half),
    ("bfloat16", "bfloat16", Element::BrainFloat),
    ("bool", "b1", Element::Bool),
];

impl Element {
    /// `None` for any other type, such as a complex or a structured one.
    pub fn parse(dtype: &Value) -> Option<Element> {
        let name =
            dtype.as_str().or(dtype["name"].as_str())?.trim_start_matches(['<', '>', '|', '=']);
        if let Some((.., number)) =
            NUMBERS.iter().find(|(long, short, _)| [*long, *short].contains(&name))
        {
            return Some(number.clone());
        }
        let settings = &dtype["configuration"];
        let length = || usize::try_from(settings["length_bytes"].as_u64()?).ok();
        let is_unscaled = settings["scale_factor"] == 1;
        match name {
            "string" | "O" => Some(Element::String),
            "null_terminated_bytes" => length().map(Element::Bytes),
            "fixed_length_utf32" => length().map(Element::Wide),
            "numpy.datetime64" if is_unscaled => Element::time(settings["unit"].as_str()?, true),
            "numpy.timedelta64" if is_unscaled => Element::time(settings["unit"].as_str()?, false),
            _ => match name.split_at_checked(1)? {
                ("S", length) => length.parse().ok().map(Element::Bytes),
                ("U", length) => length.parse::<usize>().ok()?.checked_mul(4).map(Element::Wide),
                (letter @ ("M" | "m"), rest) => {
                    Element::time(rest.strip_prefix("8[")?.strip_suffix(']')?, letter == "M")
                }
                _ => None,
            },
        }
        .filter(|element| element.width() > 0)
    }

    fn time(unit: &str, is_date: bool) -> Option<Element> {
        let unit = match unit {
            "D" => "days",
            "h" => "hours",
            "m" => "minutes",
            "s" => "seconds",
            "ms" => "milliseconds",
            "us" | "μs" => "microseconds",
            "ns" => "nanoseconds",
            _ => return None,
        };
        Some(Element::Time(format!("{unit}{}", if is_date { " since 1970-01-01" } else { "" })))
    }

    /// A type of the same bytes that `zarrs` has.
    pub fn for_zarrs(&self) -> Value {
        match self {
            Element::Time(_) => "int64".into(),
            Element::Bytes(width) => format!("r{}", width.saturating_mul(8)).into(),
            Element::Wide(width) => {
                json!({"name": "fixed_length_utf32", "configuration": {"length_bytes": width}})
            }
            _ => NUMBERS
                .iter()
                .find(|(.., own)| own == self)
                .map_or("string", |found| found.0)
                .into(),
        }
    }

    pub fn kind(&self) -> DataKind {
        match self {
            Element::Number(kind) => *kind,
            Element::Half | Element::BrainFloat => DataKind::F32,
            Element::Bool => DataKind::I8,
            Element::Time(_) => DataKind::I64,
            Element::Bytes(1) => DataKind::Char,
            Element::Bytes(_) | Element::Wide(_) | Element::String => DataKind::Text,
        }
    }

    pub fn width(&self) -> usize {
        match self {
            Element::Half | Element::BrainFloat => 2,
            Element::Bytes(width) | Element::Wide(width) => *width,
            _ => self.kind().width(),
        }
    }

    /// What the type itself says, as xarray would say it in NetCDF.
    pub fn attributes(&self) -> Vec<Attribute> {
        match self {
            Element::Bool => vec![Attribute::text("dtype", "bool")],
            Element::Time(units) if units.contains("since") => {
                vec![
                    Attribute::text("units", units),
                    Attribute::text("calendar", "proleptic_gregorian"),
                ]
            }
            Element::Time(units) => vec![Attribute::text("units", units)],
            _ => Vec::new(),
        }
    }

    /// From little-endian cells of a fixed width.
    pub fn decode(&self, bytes: &[u8]) -> Data {
        let (cells, halves) =
            (bytes.chunks_exact(self.width()), bytes.as_chunks().0.iter().copied());
        let trimmed = |text: String| text.trim_end_matches('\0').to_owned();
        match self {
            Element::Half => {
                Data::F32(halves.map(|half| f16::from_le_bytes(half).to_f32()).collect())
            }
            Element::BrainFloat => {
                Data::F32(halves.map(|half| bf16::from_le_bytes(half).to_f32()).collect())
            }
            Element::Bytes(2..) => Data::Text(
                cells.map(|cell| trimmed(String::from_utf8_lossy(cell).into_owned())).collect(),
            ),
            Element::Wide(_) => {
                let letter = |&bytes: &[u8; 4]| {
                    char::from_u32(u32::from_le_bytes(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER)
                };
                Data::Text(
                    cells
                        .map(|cell| trimmed(cell.as_chunks().0.iter().map(letter).collect()))
                        .collect(),
                )
            }
            _ => {
                let mut data = Data::zeros(self.kind(), cells.len());
                let place = data.as_bytes_mut();
                place.copy_from_slice(&bytes[..place.len()]);
                data
            }
        }
    }
}
