//! The error that really occurred.

/// The QoI of one region, before and after the round trip.
#[derive(Clone, Copy)]
pub(crate) struct Truth {
    pub original: f64,
    pub decompressed: f64,
}

impl Truth {
    pub fn error(self) -> f64 {
        self.decompressed - self.original
    }

    /// What evaluating the QoI twice may lose: a chunk's sum adds 32 terms in each lane.
    pub(super) fn rounding(self) -> f64 {
        32.0 * f64::EPSILON * self.original.abs().max(self.decompressed.abs())
    }

    pub(super) fn is_within(self, [low, high]: [f64; 2]) -> bool {
        (low - self.rounding()..=high + self.rounding()).contains(&self.original)
    }
}
