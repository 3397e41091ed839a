//! What a question yields for one region.

use serde::Serialize;

use crate::propagate::{Method, Model};

/// The answer for one region. Serialised, it is what `topiq query --json` prints.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// The region, as index ranges.
    pub region: String,
    /// The model that made the prediction.
    pub model: Model,
    /// The predicted mean of `q(decompressed) - q(original)`.
    pub bias: f64,
    /// Its predicted standard deviation.
    pub sigma: f64,
    /// The QoI of the decompressed data; `None` if a field that is read has only metadata.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
    /// Where the original's QoI lies; `None` if there is no value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<[f64; 2]>,
    /// Where it lies for certain; `None` if there is no value. An end with no bound is infinite, and `null` in JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guaranteed: Option<[f64; 2]>,
    /// Where `q(decompressed) - q(original)` lies, at the same confidence as the interval.
    pub error_interval: [f64; 2],
    /// The chance that the interval holds the original's QoI.
    pub confidence: f64,
    /// Whether the interval is from the closed form or from members.
    pub method: Method,
    /// Reasons to doubt the answer, in words for a user.
    pub warnings: Vec<String>,
    /// The cells that were read.
    pub cells: Vec<CellsUsed>,
}

/// A part of one field that an answer is about.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CellsUsed {
    /// The field's name in the expression.
    pub field: String,
    /// The cells, as index ranges.
    pub indices: String,
    /// The same cells by coordinate, if the field has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coordinates: Option<String>,
    /// The field's units, if they are known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub units: Option<String>,
}
