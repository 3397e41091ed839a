//! What a round trip costs: bytes, time and memory.

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cost {
    pub bytes: usize,
    /// The medians of the timed rounds.
    pub compress_s: f64,
    pub decompress_s: f64,
    pub peak_bytes: Option<usize>,
    /// Half the rounds' interquartile range over their median, if there were several.
    #[serde(default)]
    pub compress_spread: Option<f64>,
    #[serde(default)]
    pub decompress_spread: Option<f64>,
    /// Whether the times include starting a program.
    #[serde(default)]
    pub includes_startup: bool,
}
