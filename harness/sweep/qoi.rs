//! A dataset's `qois.NAME`: an expression, alone or with the shape of its regions.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::field::Shape;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct QoiSpec {
    pub expression: String,
    /// In place of the sizes that follow from the dataset's block.
    pub region: Option<Shape>,
}

#[derive(Deserialize)]
#[serde(remote = "QoiSpec", deny_unknown_fields)]
struct Table {
    expression: String,
    region: Option<Shape>,
}

// An untagged enum would hide which key of the table is wrong.
impl<'de> Deserialize<'de> for QoiSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<QoiSpec, D::Error> {
        deserializer.deserialize_any(TextOrTable)
    }
}

struct TextOrTable;

impl<'de> Visitor<'de> for TextOrTable {
    type Value = QoiSpec;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(
            r#"an expression, or a table such as { expression = "mean(T)", region = [1, 1, 144] }"#,
        )
    }

    fn visit_str<E: Error>(self, expression: &str) -> Result<QoiSpec, E> {
        Ok(QoiSpec { expression: expression.to_owned(), region: None })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<QoiSpec, A::Error> {
        Table::deserialize(MapAccessDeserializer::new(map))
    }
}
