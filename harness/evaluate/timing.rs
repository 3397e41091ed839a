//! Timing an answer for one region. Predictions and direct evaluation are both timed this way.

use std::hint::black_box;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::field::Region;
use crate::support::stats;

/// Few, since direct evaluation of each is repeated in every round of every unit.
const REGIONS: usize = 8;
const ROUNDS: usize = 5;
/// A shorter round would mostly time the clock, so it goes over the regions again.
const SHORTEST_ROUND: Duration = Duration::from_micros(50);

/// Nanoseconds for one region.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Timing {
    pub predict_ns: f64,
    pub direct_ns: f64,
}

/// The median of the rounds that follow a warm-up; `None` if none of the regions has an answer.
pub(super) fn nanoseconds_each<T>(
    regions: &[Region],
    mut answer: impl FnMut(&Region) -> Option<T>,
) -> Option<f64> {
    let answered: Vec<&Region> =
        regions.iter().filter(|region| answer(region).is_some()).take(REGIONS).collect();
    answered.first()?;
    stats::median((0..ROUNDS).map(|_| {
        let (started, mut count) = (Instant::now(), 0);
        while count == 0 || started.elapsed() < SHORTEST_ROUND {
            answered.iter().for_each(|region| _ = black_box(answer(region)));
            count += answered.len();
        }
        started.elapsed().as_nanos() as f64 / count as f64
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::{Cuboid, Shape};

    #[test]
    fn neither_the_cold_round_nor_the_best_one_sets_the_time() {
        let shape: Shape = "4x4".parse().unwrap();
        let regions = [Region::from_cuboid(shape, Cuboid::whole(shape))];
        let mut milliseconds = [300, 1, 1, 10, 10, 300].into_iter().map(Duration::from_millis);
        let time = nanoseconds_each(&regions, |_| milliseconds.next().map(std::thread::sleep));
        assert!((10e6..300e6).contains(&time.unwrap()));
        assert_eq!(nanoseconds_each(&regions, |_| None::<()>), None);
    }
}
