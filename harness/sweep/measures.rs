//! What is measured of one field's round trip. Stored, so fields may be added only with a default.

use serde::{Deserialize, Serialize};

use super::cost::Cost;
use super::pictures::SearchFault;
use super::unit::Unit;
use crate::evaluate::{BlockSpread, Distortion, ErrorMap, Picture, Trip};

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
    pub(super) fn of(unit: &Unit, trip: &Trip, cost: Cost, metadata_bytes: usize) -> TripMeasures {
        let (fit, measures) = (trip.survey.paper_fit(), unit.settings.measures);
        let is_examined = unit.is_showcase && measures.experiments;
        let plane = unit.dataset.picture.plane(trip.original.shape()).ok().flatten();
        TripMeasures {
            cost,
            distortion: Distortion::of(&trip.original, &trip.decompressed, &trip.survey, measures),
            alpha: fit.alpha,
            shuffled_alpha: None,
            bias: fit.bias,
            metadata_bytes,
            unevenness: trip.metadata.unevenness(),
            map: plane.filter(|_| is_examined).and_then(|plane| ErrorMap::of(trip, plane)),
            block_spread: is_examined.then(|| BlockSpread::of(trip)),
            picture: None,
            search_fault: None,
        }
    }

    /// Whether the compressor was never called. Older folders show it only of a constant field.
    pub fn is_bypassed(&self) -> bool {
        self.cost.is_bypassed || self.distortion.range == 0.0
    }
}
