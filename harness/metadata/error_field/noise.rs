//! Correlated noise of which any box can be drawn alone, and is the same as that part of the whole.
//!
//! Along an axis, an autoregression is built by halving: each midpoint is drawn given its two ends, as in
//! Lévy's construction of Brownian motion. A stretch then needs only itself and a few ancestors. Each
//! innovation is a hash of its cell, and the axes are applied one after another.

use std::array::from_fn;
use std::ops::Range;

use multiversion::multiversion;

use crate::field::{AXES, Cuboid, Index, Shape, indices};
use crate::support::random::Random;

/// Cells this weakly correlated are drawn independently.
const NEGLIGIBLE: f64 = 0.005;

/// A field of unit variance on a box, whose correlation is a product of powers of each axis's own.
pub(super) struct Noise {
    axes: [Bridge; AXES],
}

/// How one axis's stretch is made from its innovations.
struct Bridge {
    /// The stretch, and then its ancestors.
    nodes: Vec<usize>,
    length: usize,
    steps: Vec<Step>,
}

/// A node is a weighted sum of its own innovation and two earlier nodes.
#[derive(Clone, Copy)]
struct Step {
    places: [u32; 3],
    weights: [f32; 3],
}

impl Bridge {
    fn new(cells: Range<usize>, axis_length: usize, rho: f64) -> Bridge {
        let mut bridge =
            Bridge { nodes: cells.clone().collect(), length: cells.len(), steps: Vec::new() };
        let power = |distance: usize| libm::pow(rho, distance as f64);
        let mut span = 1;
        while span + 1 < axis_length && power(span).abs() > NEGLIGIBLE {
            span *= 2;
        }
        if power(span).abs() > NEGLIGIBLE && cells.end > 1 {
            // The whole axis is correlated, so its far end is drawn given its start.
            let weights = [(1.0 - power(2 * span)).sqrt(), power(span), 0.0];
            bridge.add(&cells, [span, 0, 0], weights);
        }
        while span > 1 {
            let half = span / 2;
            let (own, of_end) =
                ((1.0 - power(span)) / (1.0 + power(span)), power(half) / (1.0 + power(span)));
            for left in (cells.start / span * span..cells.end).step_by(span) {
                if cells.start.max(left + 1) < cells.end.min(left + span) {
                    bridge.add(
                        &cells,
                        [left + half, left, left + span],
                        [own.sqrt(), of_end, of_end],
                    );
                }
            }
            span = half;
        }
        bridge
    }

    fn add(&mut self, cells: &Range<usize>, nodes: [usize; 3], weights: [f64; 3]) {
        let places = nodes.map(|node| {
            if cells.contains(&node) {
                return node - cells.start;
            }
            let known = self.nodes[self.length..].iter().position(|&other| other == node);
            known.map(|place| self.length + place).unwrap_or_else(|| {
                self.nodes.push(node);
                self.nodes.len() - 1
            })
        });
        self.steps.push(Step {
            places: places.map(|place| place as u32),
            weights: weights.map(|weight| weight as f32),
        });
    }
}

impl Noise {
    pub fn new(shape: Shape, cuboid: &Cuboid, correlations: [f64; AXES]) -> Noise {
        let bridge = |axis: usize| {
            Bridge::new(
                cuboid.start[axis]..cuboid.end[axis],
                shape.padded()[axis],
                correlations[axis],
            )
        };
        Noise { axes: from_fn(bridge) }
    }

    /// Gives `take` each row of the box in turn. `work` is only memory to reuse.
    pub fn draw(&self, key: u64, work: &mut Vec<f32>, mut take: impl FnMut(&[f32])) {
        let extents: Index = from_fn(|axis| self.axes[axis].nodes.len());
        let [a, b, c, width] = extents;
        let strides = [b * c * width, c * width, width, 1];
        work.resize(a * strides[0], 0.0);
        let columns: Vec<u32> =
            self.axes[3].nodes.iter().map(|&node| (node ^ node >> 32) as u32).collect();
        for (row, out) in indices([a, b, c, 1]).zip(work.chunks_exact_mut(width)) {
            let place = (0..3).map(|axis| self.axes[axis].nodes[row[axis]] as u64);
            innovations(place.fold(key, Random::mix), &columns, out);
        }
        // Once an axis is done its ancestors are not needed, so only the box's own part of it is visited.
        let mut done = [1; AXES];
        let start =
            |index: Index| index.iter().zip(strides).map(|(at, stride)| at * stride).sum::<usize>();
        for axis in 0..3 {
            for outer in indices(done) {
                across(&self.axes[axis].steps, &mut work[start(outer)..], strides[axis]);
            }
            done[axis] = self.axes[axis].length;
        }
        for row in indices(done) {
            let row = &mut work[start(row)..][..width];
            for Step { places, weights: [own, before, after] } in &self.axes[3].steps {
                let [node, left, right] = places.map(|place| place as usize);
                row[node] = own * row[node] + before * row[left] + after * row[right];
            }
            take(&row[..self.axes[3].length]);
        }
    }
}

/// Applies the steps to slabs of `stride` numbers.
#[multiversion(targets = "simd")]
fn across(steps: &[Step], slabs: &mut [f32], stride: usize) {
    for Step { places, weights: [own, before, after] } in steps {
        let [node, left, right] = places.map(|place| place as usize * stride);
        let (earlier, rest) = slabs.split_at_mut(node);
        let (out, later) = rest.split_at_mut(stride);
        let [left, right] = [left, right].map(|start| match start < node {
            true => &earlier[start..][..stride],
            false => &later[start - node - stride..][..stride],
        });
        for ((out, left), right) in out.iter_mut().zip(left).zip(right) {
            *out = own * *out + before * left + after * right;
        }
    }
}

/// Nearly normal numbers: each is the sum of a hash's four bytes, standardised.
#[multiversion(targets = "simd")]
fn innovations(key: u64, columns: &[u32], out: &mut [f32]) {
    const MEAN: i32 = 4 * 255 / 2;
    /// A byte's variance is (256² - 1) / 12.
    const PER_DEVIATION: f32 = 1.0 / 147.800_54;
    for (out, column) in out.iter_mut().zip(columns) {
        // MurmurHash3's finaliser, with half of the key going in before each multiplication.
        let bits = column.wrapping_mul(0x9e37_79b9).wrapping_add(key as u32);
        let bits = (bits ^ bits >> 16).wrapping_mul(0x85eb_ca6b) ^ (key >> 32) as u32;
        let bits = (bits ^ bits >> 13).wrapping_mul(0xc2b2_ae35);
        let bits = bits ^ bits >> 16;
        let pairs = (bits & 0x00ff_00ff) + (bits >> 8 & 0x00ff_00ff);
        *out = (((pairs & 0xffff) + (pairs >> 16)) as i32 - MEAN) as f32 * PER_DEVIATION;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(shape: Shape, cuboid: &Cuboid, correlations: [f64; AXES], key: u64) -> Vec<f32> {
        let mut all = Vec::new();
        Noise::new(shape, cuboid, correlations).draw(key, &mut Vec::new(), |row| all.extend(row));
        all
    }

    #[test]
    fn any_box_is_that_part_of_the_whole() {
        let (shape, mut random) = ("2x5x33x70".parse().unwrap(), Random::new(1));
        for correlations in [[0.0; 4], [0.98, -0.3, 0.37, 0.85], [0.37, 0.9967, 0.935, 0.67]] {
            let whole = draw(shape, &Cuboid::whole(shape), correlations, 7);
            for _ in 0..50 {
                let extents = shape.padded().map(|length| 1 + random.below(length));
                let part = Cuboid::random(shape, extents, &mut random);
                let expected: Vec<f32> = part.offsets(shape).map(|cell| whole[cell]).collect();
                assert_eq!(draw(shape, &part, correlations, 7), expected);
            }
        }
    }

    #[test]
    fn the_correlation_is_a_product_of_powers() {
        let (shape, correlations) = ("2x3x6x40".parse().unwrap(), [0.98, -0.3, 0.85, 0.37]);
        let draws: Vec<Vec<f32>> =
            (0..8000).map(|key| draw(shape, &Cuboid::whole(shape), correlations, key)).collect();
        let first = [0, 1, 2, 7];
        for lag in [
            [0, 0, 0, 0],
            [1, 0, 0, 0],
            [0, 1, 0, 0],
            [0, 0, 3, 0],
            [0, 0, 0, 1],
            [1, 0, 1, 2],
            [0, 0, 0, 30],
        ] {
            let [a, b] =
                [first, from_fn(|axis| first[axis] + lag[axis])].map(|cell| shape.offset(cell));
            let found =
                draws.iter().map(|noise| f64::from(noise[a] * noise[b])).sum::<f64>() / 8000.0;
            let expected: f64 =
                (0..AXES).map(|axis| correlations[axis].powi(lag[axis] as i32)).product();
            assert!((found - expected).abs() < 0.05, "{lag:?}: {found} is not {expected}");
        }
    }
}
