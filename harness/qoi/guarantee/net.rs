//! A net on intervals, one layer at a time, in midpoint and radius form.

use multiversion::multiversion;

use super::Bounds;
use crate::field::{Element, Field, LANES, Region, fold, with_values};
use crate::qoi::interval::Interval;
use crate::qoi::net::Layer;
use crate::qoi::{Cursor, Net};

/// The midpoints and radii of this many cells stay in the first-level cache while every row of weights meets them.
const CELLS: usize = 1024;
/// Beside those of the sum: two to rescale an input, two for its midpoint and radius, one for its
/// product, one for the bias, and two to widen the radius.
const OTHER_ROUNDINGS: usize = 8;

/// A layer's outputs, while its inputs are being added.
struct Outputs<'a> {
    layer: &'a Layer,
    /// The share of its terms' total size that rounding can move an output by, ours and any other order's together.
    lost: f64,
    midpoints: Vec<f64>,
    radii: Vec<f64>,
}

pub(super) fn enclose(net: &Net, field: &Field, region: &Region, bounds: Bounds) -> Interval {
    let mut outputs = Outputs::new(&net.layers[0]);
    let (mut lows, mut highs, mut first) = ([0.0; CELLS], [0.0; CELLS], 0);
    for cuboid in region.cuboids() {
        let mut cursor = Cursor::of(field, &cuboid);
        for done in (0..cuboid.cells()).step_by(CELLS) {
            let cells = CELLS.min(cuboid.cells() - done);
            let (lows, highs) = (&mut lows[..cells], &mut highs[..cells]);
            cursor.fill(lows);
            enclose_inputs(net, bounds, lows, highs);
            outputs.add(first, lows, highs);
            first += cells;
        }
    }
    for layer in &net.layers[1..] {
        let activated = outputs.intervals().map(|output| output.unary(net.activation));
        let (mut lows, mut highs): (Vec<f64>, Vec<f64>) =
            activated.map(|input| (input.low, input.high)).unzip();
        outputs = Outputs::new(layer);
        outputs.add(0, &mut lows, &mut highs);
    }
    outputs.intervals().next().expect("a net has one output")
}

impl<'a> Outputs<'a> {
    fn new(layer: &'a Layer) -> Outputs<'a> {
        let lost = f64::EPSILON * (layer.inputs + OTHER_ROUNDINGS) as f64;
        let radii = layer.biases.iter().map(|bias| lost * bias.abs()).collect();
        Outputs { layer, lost, midpoints: layer.biases.clone(), radii }
    }

    /// Adds the inputs from `first` on. Their ends are overwritten.
    fn add(&mut self, first: usize, lows: &mut [f64], highs: &mut [f64]) {
        for (low, high) in lows.iter_mut().zip(highs.iter_mut()) {
            let (midpoint, radius) = (0.5 * (*low + *high), 0.5 * (*high - *low));
            (*low, *high) = (midpoint, radius + self.lost * (midpoint.abs() + radius));
        }
        let (midpoints, radii) = (&*lows, &*highs);
        for output in 0..self.layer.outputs() {
            let start = output * self.layer.inputs + first;
            let [midpoint, radius] = with_values!(&self.layer.weights, weights => weigh(&weights[start..start + radii.len()], midpoints, radii));
            self.midpoints[output] += midpoint;
            self.radii[output] += radius;
        }
    }

    fn intervals(&self) -> impl Iterator<Item = Interval> {
        let pairs = self.midpoints.iter().zip(&self.radii);
        pairs.map(|(midpoint, radius)| Interval::rounded(midpoint - radius, midpoint + radius))
    }
}

/// Turns the cells' values, in `lows`, into the ends of the net's inputs. A masked cell is zero.
#[multiversion(targets = "simd")]
fn enclose_inputs(net: &Net, bounds: Bounds, lows: &mut [f64], highs: &mut [f64]) {
    let (offset, scale) = (net.input_offset, net.input_scale);
    for (low, high) in lows.iter_mut().zip(highs) {
        let (cell, is_masked) = (bounds.around(*low), low.is_nan());
        *low = if is_masked { 0.0 } else { (cell.low - offset) * scale };
        *high = if is_masked { 0.0 } else { (cell.high - offset) * scale };
    }
}

/// The weights times the midpoints, and their sizes times the radii.
#[multiversion(targets = "simd")]
fn weigh<T: Element>(weights: &[T], midpoints: &[f64], radii: &[f64]) -> [f64; 2] {
    let (chunks, rest) = weights.as_chunks::<LANES>();
    let (mut sums, mut spreads) = ([0.0; LANES], [0.0; LANES]);
    let inputs = midpoints.as_chunks::<LANES>().0.iter().zip(radii.as_chunks::<LANES>().0);
    for (weights, (midpoints, radii)) in chunks.iter().zip(inputs) {
        for lane in 0..LANES {
            sums[lane] += weights[lane].widen() * midpoints[lane];
            spreads[lane] += weights[lane].widen().abs() * radii[lane];
        }
    }
    let (mut sum, mut spread) = (fold(sums), fold(spreads));
    for (weight, input) in rest.iter().zip(LANES * chunks.len()..) {
        sum += weight.widen() * midpoints[input];
        spread += weight.widen().abs() * radii[input];
    }
    [sum, spread]
}
