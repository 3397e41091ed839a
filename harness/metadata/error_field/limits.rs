//! Keeping a drawn error within its limits without changing its mean or its variance.
//!
//! Clipping a normal variable moves its mean away from the limit and shrinks it. So it is first moved
//! towards the limit and widened, by as much. Values then pile up at an end of the range, as real ones do.

use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::LazyLock;

/// Entries for each deviation of room. Past four deviations, a limit changes nothing.
const STEPS: usize = 32;
const ENTRIES: usize = 4 * STEPS + 1;

/// With less room than this, about nine draws in ten would be at the limit.
const LEAST_ROOM: f64 = 0.3;

/// By the room between the mean and a limit: the shift towards it and the gain, all in deviations.
static CORRECTIONS: LazyLock<[[f32; 2]; ENTRIES]> = LazyLock::new(|| {
    // Of max(0, t + z), for a standard normal z.
    let moments = |t: f64| {
        let (chance, density) =
            (0.5 * libm::erfc(-t * FRAC_1_SQRT_2), libm::exp(-0.5 * t * t) / TAU.sqrt());
        let mean = t * chance + density;
        (mean, ((t * t + 1.0) * chance + t * density - mean * mean).sqrt())
    };
    from_fn(|entry| {
        let room = entry as f64 / STEPS as f64;
        let (mut low, mut high) = (-3.0, 5.0);
        for _ in 0..40 {
            let middle = 0.5 * (low + high);
            let (mean, deviation) = moments(middle);
            *(if mean < room.max(LEAST_ROOM) * deviation { &mut low } else { &mut high }) = middle;
        }
        let gain = 1.0 / moments(low).1;
        [room - low * gain, gain].map(|number| number as f32)
    })
});

/// The mean of the normal variable that has these moments once it is clipped, and how much wider it is.
#[inline]
pub(super) fn before_clipping(mean: f32, deviation: f32, [low, high]: [f32; 2]) -> [f32; 2] {
    let mean = mean.max(low).min(high);
    let correction = |room: f32| {
        CORRECTIONS[((room / deviation * STEPS as f32 + 0.5) as usize).min(ENTRIES - 1)]
    };
    let ([down, below], [up, above]) = (correction(mean - low), correction(high - mean));
    [mean + deviation * (up - down), below * above]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;
    use crate::support::stats;

    #[test]
    fn a_clipped_variable_keeps_its_mean_and_its_variance() {
        let mut random = Random::new(1);
        // Near one end of the range, and as tightly bounded as a uniform error.
        for limits in [[-0.75, 50.0], [-9.0, 1.0], [-1.73, 1.73]] {
            let [centre, width] = before_clipping(0.0, 1.0, limits).map(f64::from);
            let draw =
                |_| (centre + width * random.normal()).clamp(limits[0].into(), limits[1].into());
            let draws: Vec<f64> = (0..200_000).map(draw).collect();
            let (mean, variance) = (stats::mean(&draws), stats::variance(&draws));
            assert!(
                mean.abs() < 0.02 && (variance - 1.0).abs() < 0.04,
                "{limits:?}: {mean}, {variance}"
            );
        }
    }
}
