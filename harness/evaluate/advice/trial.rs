//! What one round trip showed.

use super::Setting;

pub(super) struct Trial {
    pub rel_bound: f64,
    pub ratio: f64,
    /// The searched regions' error at the required quantile, over the tolerance.
    pub load: f64,
    /// `None` if it was not checked.
    pub setting: Option<Setting>,
    pub is_lossless: bool,
    /// Whether the compressor left over 1% of the values past the bound, to be stored exactly.
    pub broke_bound: bool,
}
