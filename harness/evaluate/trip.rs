//! A field before and after a compressor.

use crate::field::{Field, Region};
use crate::metadata::{Metadata, Moments, Survey};

/// One field's round trip, with all that its QoIs need of it.
pub(crate) struct Trip {
    pub original: Field,
    /// The original's, which names its memos.
    pub fingerprint: u64,
    pub decompressed: Field,
    /// Exact statistics of the dataset's blocks.
    pub survey: Survey,
    /// Read back from its serialised bytes.
    pub metadata: Metadata,
}

impl Trip {
    /// The exact moments of a region.
    pub(super) fn moments(&self, region: &Region) -> Moments {
        let Trip { original, decompressed, .. } = self;
        let mut origin = None;
        let mut sums = [0.0; 6];
        for cell in region.cuboids().flat_map(|cuboid| cuboid.offsets(original.shape())) {
            let value = original.values().get(cell);
            let error = decompressed.values().get(cell) - value;
            if !error.is_nan() {
                let (first_value, first_error) = *origin.get_or_insert((value, error));
                let (x, e) = (value - first_value, error - first_error);
                sums.iter_mut()
                    .zip([1.0, x, e, x * x, e * e, x * e])
                    .for_each(|(sum, term)| *sum += term);
            }
        }
        let ([_, x, e, xx, ee, xe], (first_value, first_error)) =
            (sums.map(|sum| sum / sums[0]), origin.unwrap_or_default());
        Moments {
            mean: first_value + x,
            variance: xx - x * x,
            error_mean: first_error + e,
            error_variance: ee - e * e,
            covariance: xe - x * e,
        }
    }
}
