//! The pointwise bound that holds the tolerance even if every error is as bad as it can be.

use rayon::prelude::*;

use super::Request;
use super::samples::Sample;
use crate::Result;
use crate::field::Region;
use crate::qoi::Direct;

/// The relative bound at which the worst case just meets the tolerance, in the most sensitive of some regions.
/// There is none for a threshold on an aggregate, whose error has no slope to follow.
pub(super) fn bound(request: &Request, sample: &Sample) -> Result<Option<f64>> {
    let Request { expression, originals, tolerance, .. } = request;
    let mut ops = expression.ops.iter().zip(&expression.is_cellwise);
    if ops.any(|(op, is_cellwise)| op.is_comparison() && !is_cellwise) {
        return Ok(None);
    }
    let load = |bound: f64| -> Result<f64> {
        request.check_wanted()?;
        let bounds = originals.map(|field| bound * field.span());
        let errors = sample.boxes.par_iter().take(300).map_init(
            || Direct::new(expression),
            |direct, &cuboid| {
                direct.worst_case(
                    originals,
                    &Region::from_cuboid(expression.shape(), cuboid),
                    &bounds,
                )
            },
        );
        Ok(errors.try_reduce(|| 0.0, |a, b| Ok(a.max(b)))? / tolerance.get())
    };
    if !request.has_thresholds() {
        let closer =
            |bound: f64, _| load(bound).map(|load| (bound / load.max(1e-6)).clamp(1e-300, 1.0));
        return (0..4).try_fold(1e-5, closer).map(Some);
    }
    // The worst case grows in steps, so it is bisected.
    let (mut holds, mut fails) = (1e-17f64, 1.0);
    while fails > 1.01 * holds {
        let middle = (holds * fails).sqrt();
        *(if load(middle)? <= 1.0 { &mut holds } else { &mut fails }) = middle;
    }
    Ok(Some(holds))
}
