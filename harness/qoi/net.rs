//! Fully connected nets that read a region's cells and give one number.

use std::str::FromStr;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use multiversion::multiversion;

use super::chunk::{CHUNK, Chunk};
use super::{Cursor, Unary};
use crate::error::{ensure, invalid};
use crate::field::{Cuboid, Element, Field, Region, Values, dot, dots, with_values};
use crate::support::random::Random;
use crate::{Error, Result};

/// How many boxes share one reading of the weights.
pub(super) const GROUP: usize = 64;

/// The function applied after every layer but the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Activation {
    /// `1 / (1 + exp(-x))`.
    Sigmoid,
    /// The hyperbolic tangent.
    Tanh,
    /// `max(x, 0)`.
    Relu,
}

/// A fully connected net with one output. Its inputs are a region's cells in C order.
pub struct Net {
    pub(crate) layers: Vec<Layer>,
    pub(crate) activation: Unary,
    /// A cell enters as `(value - offset) * scale`, and a masked one as zero.
    pub(crate) input_offset: f64,
    pub(crate) input_scale: f64,
    gram: OnceLock<Vec<f64>>,
}

pub(crate) struct Layer {
    pub inputs: usize,
    /// One row for each output.
    pub weights: Values,
    pub biases: Vec<f64>,
    /// The sum of each row, and of its squares.
    pub sums: Vec<f64>,
    pub square_sums: Vec<f64>,
}

/// A net in an expression. The paper's has no size until it meets a region.
pub(crate) enum NetSlot {
    /// It keeps the net that was made last, for all the expression's evaluators.
    Seeded {
        range: (f64, f64),
        last: Mutex<Option<Arc<Net>>>,
    },
    Own(Arc<Net>),
}

/// Keeps a slot's net for the last size of region.
pub(crate) struct SizedNet<'a> {
    slot: &'a NetSlot,
    seeded: Option<Arc<Net>>,
}

impl FromStr for Activation {
    type Err = Error;

    fn from_str(name: &str) -> Result<Activation> {
        match name.trim().to_lowercase().as_str() {
            "sigmoid" => Ok(Activation::Sigmoid),
            "tanh" => Ok(Activation::Tanh),
            "relu" => Ok(Activation::Relu),
            _ => Err(invalid!("unknown activation `{name}`; use sigmoid, tanh or relu")),
        }
    }
}

impl Layer {
    pub fn new(weights: Values, biases: Vec<f64>) -> Layer {
        let inputs = weights.len() / biases.len();
        let row = |output: usize| {
            (output * inputs..(output + 1) * inputs).map(|offset| weights.get(offset))
        };
        let sums = (0..biases.len()).map(|output| row(output).sum()).collect();
        let square_sums = (0..biases.len())
            .map(|output| row(output).map(|weight| weight * weight).sum())
            .collect();
        Layer { inputs, weights, biases, sums, square_sums }
    }

    pub fn outputs(&self) -> usize {
        self.biases.len()
    }

    /// A gradient by the outputs, carried back to the inputs.
    pub fn by_inputs(&self, by_outputs: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; self.inputs];
        with_values!(&self.weights, weights => for (row, later) in weights.chunks_exact(self.inputs).zip(by_outputs) {
            gradient.iter_mut().zip(row).for_each(|(sum, weight)| *sum += later * weight.widen());
        });
        gradient
    }

    /// One output's weights, from input `first` on, times `inputs`.
    pub fn apply(&self, output: usize, first: usize, inputs: &[f64]) -> f64 {
        let start = output * self.inputs + first;
        with_values!(&self.weights, weights => dot(&weights[start..start + inputs.len()], inputs))
    }
}

impl Net {
    const HIDDEN_UNITS: usize = 32;
    const MAX_SEEDED_INPUTS: usize = 1 << 22;

    pub(super) fn new(layers: Vec<Layer>, activation: Activation) -> Net {
        let activation = match activation {
            Activation::Sigmoid => Unary::Sigmoid,
            Activation::Tanh => Unary::Tanh,
            Activation::Relu => Unary::Relu,
        };
        Net { layers, activation, input_offset: 0.0, input_scale: 1.0, gram: OnceLock::new() }
    }

    /// The paper's untrained net, with normal weights of variance one over the fan-in.
    fn seeded(inputs: usize, (min, max): (f64, f64)) -> Net {
        let mut random = Random::new(42);
        let mut layer = |inputs: usize, outputs: usize| {
            let weights =
                (0..inputs * outputs).map(|_| (random.normal() / (inputs as f64).sqrt()) as f32);
            Layer::new(Values::F32(weights.collect()), vec![0.0; outputs])
        };
        let layers = vec![layer(inputs, Net::HIDDEN_UNITS), layer(Net::HIDDEN_UNITS, 1)];
        Net {
            input_offset: min,
            input_scale: 1.0 / (max - min).max(1.0),
            ..Net::new(layers, Activation::Sigmoid)
        }
    }

    /// The number of cells that the net reads.
    pub fn inputs(&self) -> usize {
        self.layers[0].inputs
    }

    /// The first layer's outputs, before their activation.
    pub(crate) fn first_layer(&self, field: &Field, region: &Region) -> Vec<f64> {
        // Each chunk of cells meets every row of weights while it is in the first-level cache.
        const CELLS: usize = 2048;
        let layer = &self.layers[0];
        let mut outputs = layer.biases.clone();
        let (mut chunk, mut first) = ([0.0; CELLS], 0);
        for cuboid in region.cuboids() {
            let mut cursor = Cursor::of(field, &cuboid);
            for done in (0..cuboid.cells()).step_by(CELLS) {
                let chunk = &mut chunk[..CELLS.min(cuboid.cells() - done)];
                self.read_inputs(&mut cursor, chunk);
                outputs
                    .iter_mut()
                    .enumerate()
                    .for_each(|(output, sum)| *sum += layer.apply(output, first, chunk));
                first += chunk.len();
            }
        }
        outputs
    }

    /// [`Net::first_layer`] for up to [`GROUP`] boxes of one size.
    pub(super) fn first_layers(&self, field: &Field, boxes: &[Cuboid]) -> Vec<Vec<f64>> {
        let layer = &self.layers[0];
        let mut cursors: Vec<Cursor> =
            boxes.iter().map(|cuboid| Cursor::of(field, cuboid)).collect();
        let (mut chunks, mut outputs) =
            ([const { Chunk([0.0; CHUNK]) }; 4], vec![layer.biases.clone(); boxes.len()]);
        let mut rows = vec![Chunk([0.0; CHUNK]); layer.outputs().next_multiple_of(2)];
        for first in (0..layer.inputs).step_by(CHUNK) {
            let cells = CHUNK.min(layer.inputs - first);
            // Copied side by side, because rows a power of two apart would evict each other.
            let columns = Cuboid::at([0, 0, 0, first], [1, 1, layer.outputs(), cells]);
            let mut weights = Cursor::new(&layer.weights, [0, 0, layer.inputs, 1], &columns);
            rows[..layer.outputs()].iter_mut().for_each(|row| weights.fill(&mut row.0[..cells]));
            // Four boxes' cells stay in the first-level cache, and the chunk's weights in the second.
            for (cursors, outputs) in cursors.chunks_mut(4).zip(outputs.chunks_mut(4)) {
                cursors
                    .iter_mut()
                    .zip(&mut chunks)
                    .for_each(|(cursor, chunk)| self.read_inputs(cursor, &mut chunk.0[..cells]));
                let inputs = chunks.each_ref().map(|chunk| &chunk.0[..]);
                for (pair, rows) in rows.as_chunks::<2>().0.iter().enumerate() {
                    let found = dots(rows.each_ref().map(|row| &row.0[..cells]), inputs);
                    for (output, sums) in (2 * pair..layer.outputs()).zip(found) {
                        outputs
                            .iter_mut()
                            .zip(sums)
                            .for_each(|(outputs, sum)| outputs[output] += sum);
                    }
                }
            }
        }
        outputs
    }

    fn read_inputs(&self, cursor: &mut Cursor, inputs: &mut [f64]) {
        cursor.fill(inputs);
        rescale(inputs, self.input_offset, self.input_scale);
    }

    /// The net's output given the first layer's, and its derivative with respect to each of those.
    pub(crate) fn finish(&self, mut signals: Vec<f64>) -> (f64, Vec<f64>) {
        let mut slopes: Vec<Vec<f64>> = Vec::new();
        for layer in &self.layers[1..] {
            slopes.push(self.activate(&mut signals));
            signals = (0..layer.outputs())
                .map(|output| layer.biases[output] + layer.apply(output, 0, &signals))
                .collect();
        }
        let mut gradient = vec![1.0];
        for (layer, slopes) in self.layers[1..].iter().zip(slopes).rev() {
            let mut earlier = layer.by_inputs(&gradient);
            earlier.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum *= slope);
            gradient = earlier;
        }
        (signals[0], gradient)
    }

    /// Applies the activation in place, and returns its slopes.
    fn activate(&self, signals: &mut [f64]) -> Vec<f64> {
        if self.activation == Unary::Sigmoid {
            super::sigmoids(signals);
            return signals.iter().map(|value| value * (1.0 - value)).collect();
        }
        let activate = |signal: &mut f64| {
            let [value, slope, _] = self.activation.expand(*signal);
            *signal = value;
            slope
        };
        signals.iter_mut().map(activate).collect()
    }

    /// The products of the first layer's rows with each other.
    pub(crate) fn gram(&self) -> &[f64] {
        self.gram.get_or_init(|| {
            let layer = &self.layers[0];
            let products = |a: usize| {
                let row: Vec<f64> = (a * layer.inputs..(a + 1) * layer.inputs)
                    .map(|offset| layer.weights.get(offset))
                    .collect();
                (0..layer.outputs()).map(move |b| layer.apply(b, 0, &row))
            };
            (0..layer.outputs()).flat_map(products).collect()
        })
    }
}

#[multiversion(targets = "simd")]
fn rescale(cells: &mut [f64], offset: f64, scale: f64) {
    for cell in cells {
        *cell = if cell.is_nan() { 0.0 } else { (*cell - offset) * scale };
    }
}

impl NetSlot {
    pub(super) fn is_same(&self, other: &NetSlot) -> bool {
        match (self, other) {
            (NetSlot::Seeded { range, .. }, NetSlot::Seeded { range: other, .. }) => range == other,
            (NetSlot::Own(net), NetSlot::Own(other)) => Arc::ptr_eq(net, other),
            _ => false,
        }
    }

    #[inline]
    pub(super) fn check_inputs(&self, cells: usize) -> Result<()> {
        if let NetSlot::Own(net) = self {
            ensure!(
                net.inputs() == cells,
                "the net reads {} cells, and the region has {cells}",
                net.inputs()
            );
            return Ok(());
        }
        Error::check_limit(
            "the number of cells that `mlp` reads",
            cells as u128,
            Net::MAX_SEEDED_INPUTS,
        )
    }

    pub fn rough_name(&self) -> Option<&'static str> {
        match self {
            NetSlot::Own(net) if net.layers.len() > 1 => net.activation.rough_name(),
            _ => None,
        }
    }
}

impl<'a> SizedNet<'a> {
    pub fn new(slot: &'a NetSlot) -> SizedNet<'a> {
        SizedNet { slot, seeded: None }
    }

    #[inline]
    pub fn sized(&mut self, cells: usize) -> Result<&Net> {
        self.slot.check_inputs(cells)?;
        match self.slot {
            NetSlot::Own(net) => Ok(net),
            NetSlot::Seeded { range, last } => {
                self.seeded.take_if(|net| net.inputs() != cells);
                Ok(self.seeded.get_or_insert_with(|| {
                    let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
                    last.take_if(|net| net.inputs() != cells);
                    last.get_or_insert_with(|| Arc::new(Net::seeded(cells, *range))).clone()
                }))
            }
        }
    }
}
