//! What is measured of one field's round trip. Stored, so fields may be added only with a default.

use serde::{Deserialize, Serialize};

use super::cost::Cost;
use super::pictures::SearchFault;
use crate::evaluate::{BlockSpread, Distortion, ErrorMap, Picture};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TripMeasures {
    #[serde(flatten)]
    pub cost: Cost,
    pub distortion: Distortion,
    pub alpha: f64,
    pub shuffled_alpha: Option<f64>,
    pub bias: f64,
    pub metadata_bytes: usize,
    pub unevenness: f64,
    pub map: Option<ErrorMap>,
    #[serde(default)]
    pub block_spread: Option<BlockSpread>,
    #[serde(default)]
    pub picture: Option<Picture>,
    #[serde(default)]
    pub search_fault: Option<SearchFault>,
}

impl TripMeasures {
    /// Whether the compressor was never called. Older folders show it only of a constant field.
    pub fn is_bypassed(&self) -> bool {
        self.cost.is_bypassed || self.distortion.range == 0.0
    }
}
