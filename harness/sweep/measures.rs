//! What is measured of one field's round trip. Stored, so fields may be added only with a default.

use serde::{Deserialize, Serialize};

use super::cost::Cost;
use super::unit::Unit;
use crate::evaluate::{Distortion, ErrorMap, Trip};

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
}

impl TripMeasures {
    pub(super) fn of(unit: &Unit, trip: &Trip, cost: Cost, metadata_bytes: usize) -> TripMeasures {
        let (fit, measures) = (trip.survey.paper_fit(), unit.settings.measures);
        TripMeasures {
            cost,
            distortion: Distortion::of(&trip.original, &trip.decompressed, &trip.survey, measures),
            alpha: fit.alpha,
            shuffled_alpha: None,
            bias: fit.bias,
            metadata_bytes,
            unevenness: trip.metadata.unevenness(),
            map: (unit.is_showcase && measures.experiments).then(|| ErrorMap::of(trip)).flatten(),
        }
    }
}
