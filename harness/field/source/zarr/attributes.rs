//! Between NetCDF's typed attributes and Zarr's JSON, in both directions.
//!
//! JSON has one type of number and one of text. Where the plain reading of a value would not give its type
//! back, `_nc_types` notes the type. That is itself text, so that xarray can write it to NetCDF.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};

use super::json;
use crate::field::source::container::{Attribute, Dimension};
use crate::field::source::data::{Data, DataKind};

pub(super) const FILL_VALUE: &str = "_FillValue";
const TYPES: &str = "_nc_types";
const UNLIMITED: &str = "_nc_unlimited";

/// The attributes of a Zarr v3 node as xarray reads them. `kind` is an array's type, and `None` for a group.
///
/// Opening the store gives them back with their types. Numbers that are not finite are written as text.
pub fn attributes_to_json(attributes: &[Attribute], kind: Option<DataKind>) -> Map<String, Value> {
    let (mut object, mut types) = (Map::new(), Map::new());
    for Attribute { name, value } in attributes {
        if [TYPES, UNLIMITED].contains(&name.as_str()) {
            continue;
        }
        let array_kind = kind.filter(|_| name == FILL_VALUE);
        let written = array_kind.and_then(|kind| fill_to_json(value, kind));
        let written = written.unwrap_or_else(|| to_json(value));
        if value_of(&written, None, array_kind).kind() != value.kind() {
            types.insert(name.clone(), value.kind().to_string().into());
        }
        object.insert(name.clone(), written);
    }
    if !types.is_empty() {
        object.insert(TYPES.to_owned(), Value::Object(types).to_string().into());
    }
    object
}

/// Notes which of these dimensions are unlimited, in the attributes of an array or of a group around it.
/// xarray does not show the note on a group.
pub fn note_unlimited(attributes: &mut Map<String, Value>, dimensions: &[Dimension]) {
    let mut names = take_unlimited(attributes);
    for dimension in dimensions.iter().filter(|dimension| dimension.is_unlimited) {
        if !names.contains(&dimension.name) {
            names.push(dimension.name.clone());
        }
    }
    if !names.is_empty() {
        attributes.insert(UNLIMITED.to_owned(), names.into());
    }
}

pub(super) fn take_unlimited(attributes: &mut Map<String, Value>) -> Vec<String> {
    let noted = attributes.shift_remove(UNLIMITED);
    noted.and_then(|names| serde_json::from_value(names).ok()).unwrap_or_default()
}

/// `kind` is an array's type, which its `_FillValue` has too.
pub(super) fn from_json(mut object: Map<String, Value>, kind: Option<DataKind>) -> Vec<Attribute> {
    let noted = object.shift_remove(TYPES);
    let types: Value =
        noted.and_then(|text| serde_json::from_str(text.as_str()?).ok()).unwrap_or_default();
    let attribute = |(name, value): (String, Value)| {
        let noted = types[&name].as_str().and_then(DataKind::named);
        Attribute { value: value_of(&value, noted, kind.filter(|_| name == FILL_VALUE)), name }
    };
    // NetCDF's own Zarr library keeps its bookkeeping among the attributes.
    let is_shown =
        |name: &str| name != "_NCProperties" && !name.to_lowercase().starts_with("_nczarr");
    object.into_iter().filter(|(name, _)| is_shown(name)).map(attribute).collect()
}

fn to_json(value: &Data) -> Value {
    let item = |cell: usize| match value {
        Data::Text(texts) => texts[cell].as_str().into(),
        Data::F32(_) | Data::F64(_) => json::from_number(value.get(cell)),
        Data::U64(cells) => cells[cell].into(),
        _ => Value::from(value.get_integer(cell) as i64),
    };
    match value {
        Data::Char(_) => value.text().into(),
        _ if value.len() == 1 => item(0),
        _ => (0..value.len()).map(item).collect(),
    }
}

/// xarray wants a float's as the bytes of a double, and a character's as its bytes, both in base64.
fn fill_to_json(value: &Data, kind: DataKind) -> Option<Value> {
    let number = match value.text() {
        Some(text) => text.trim().parse().ok(),
        None => value.numbers()?.first().copied(),
    };
    match kind {
        DataKind::Char => Some(BASE64.encode(value.as_bytes()).into()),
        _ if kind.is_float() => Some(BASE64.encode(number?.to_le_bytes()).into()),
        _ => None,
    }
}

/// `array_kind` is given for an array's `_FillValue`. What NetCDF has no type for becomes its JSON, as text.
fn value_of(value: &Value, noted: Option<DataKind>, array_kind: Option<DataKind>) -> Data {
    let decoded = value.as_str().and_then(|text| BASE64.decode(text).ok());
    let double = decoded.as_deref().and_then(|bytes| bytes.try_into().ok()).map(f64::from_le_bytes);
    let value = match (array_kind, double, decoded) {
        (Some(DataKind::Char), _, Some(bytes)) => return Data::Char(bytes),
        (Some(kind), Some(number), _) if kind.is_float() && json::to_number(value).is_none() => {
            &json::from_number(number)
        }
        _ => value,
    };
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let plain = if items.iter().all(Value::is_i64) {
        DataKind::I64
    } else if items.iter().all(Value::is_u64) {
        DataKind::U64
    } else if items.iter().all(json::is_number) {
        DataKind::F64
    } else if value.is_array() {
        DataKind::Text
    } else {
        DataKind::Char
    };
    let mut kinds = [noted, array_kind, Some(plain)].into_iter().flatten();
    kinds
        .find_map(|kind| typed(items, kind))
        .unwrap_or_else(|| Data::Char(value.to_string().into()))
}

/// `None` if the items are not of that type, as when another tool has changed them.
fn typed(items: &[Value], kind: DataKind) -> Option<Data> {
    match (kind, items) {
        (DataKind::Char, [text]) => Some(Data::Char(text.as_str()?.into())),
        (DataKind::Char, _) => None,
        (DataKind::Text, _) => items
            .iter()
            .map(|item| item.as_str().map(str::to_owned))
            .collect::<Option<_>>()
            .map(Data::Text),
        _ => {
            let mut data = Data::zeros(kind, items.len());
            for (cell, item) in items.iter().enumerate() {
                if kind.is_float() {
                    data.set(cell, json::to_number(item)?);
                } else {
                    let integer = item.as_number()?.as_i128()?;
                    data.set_integer(cell, integer);
                    (data.get_integer(cell) == integer).then_some(())?;
                }
            }
            Some(data)
        }
    }
}
