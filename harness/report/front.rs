//! The rate-distortion front of a compressor that was run in several series of settings.
//!
//! Dominance between points is not enough. At one bound, a worse mode often gains a tenth of a
//! decibel for twice the bits, so no point beats it and the front would be a staircase.

use super::point::Point;

/// How far a line goes on past its best point, as a share of its last stretch.
const REACH: f64 = 0.1;
/// The share of the bits by which a line must win midway between its points, where it is least sure.
const DOUBT: f64 = 0.05;

/// The points to join, from the worst quality to the best, and the others. A lone series is joined whole.
pub(super) fn part(mut series: Vec<Vec<Point>>) -> (Vec<Point>, Vec<Point>) {
    let order =
        |a: &Point, b: &Point| a.quality.total_cmp(&b.quality).then(b.ratio.total_cmp(&a.ratio));
    series.iter_mut().for_each(|line| line.sort_by(order));
    let mut points = series.concat();
    points.sort_by(order);
    series.iter_mut().for_each(|line| line.retain(|point| point.quality.is_finite()));
    points.iter().partition(|point| {
        series.len() == 1
            || !(points.iter().any(|other| dominates(other, point))
                || series.iter().any(|line| passes_under(line, point)))
    })
}

fn dominates(one: &Point, other: &Point) -> bool {
    one.quality >= other.quality && one.bit_rate < other.bit_rate
        || one.quality > other.quality && one.bit_rate == other.bit_rate
}

/// Whether straight lines between a series' points reach the point's quality in fewer bits.
fn passes_under(line: &[Point], point: &Point) -> bool {
    let above = line.partition_point(|other| other.quality < point.quality);
    let Some([low, high]) = line[..line.len().min(above + 1)].last_chunk() else { return false };
    let share = (point.quality - low.quality) / (high.quality - low.quality);
    let bits = (1.0 - share) * low.bit_rate + share * high.bit_rate;
    let doubt = 4.0 * DOUBT * (share * (1.0 - share)).abs();
    share <= 1.0 + REACH
        && bits.max(low.bit_rate.min(high.bit_rate)) * (1.0 + doubt) < point.bit_rate
}
