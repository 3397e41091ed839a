//! Linearising a net.
//!
//! Its gradient is split into a mean, which meets the error of the region's sum, and the rest, which
//! is taken to be unrelated from cell to cell. That holds for random weights, and less for smooth ones.

use crate::field::dot;
use crate::metadata::Averages;
use crate::qoi::{Net, Unary};
use crate::support::random::Random;

#[derive(Default)]
pub(super) struct Linearised {
    pub value: f64,
    pub mean_gradient: f64,
    pub mean_gradient_variance: f64,
    /// The variance that the rest of the gradient gives.
    pub noise: f64,
}

/// `first_layer` is the first layer's outputs, if the decompressed values gave them.
pub(super) fn linearise(
    net: &Net,
    averages: Averages,
    valid_cells: f64,
    first_layer: Option<Vec<f64>>,
) -> Linearised {
    const DRAWS: usize = 32;
    let (layer, moments) = (&net.layers[0], averages.moments);
    let cells = layer.inputs as f64;
    let valid_share = valid_cells / cells;
    let mean = valid_share * net.input_scale * (moments.mean - net.input_offset);
    let variance = valid_share * net.input_scale.powi(2) * moments.variance;
    // A smooth unit's slope hardly changes within half a unit of its expected input.
    let is_gentle = net.activation != Unary::Relu
        && layer.square_sums.iter().all(|squares| squares * variance < 0.25);
    let draws = if first_layer.is_some() || is_gentle { 1 } else { DRAWS };
    let error_variance =
        moments.error_variance + (averages.squared_bias - moments.error_mean.powi(2)).max(0.0);

    let mut random = Random::new(1);
    let mut result = Linearised::default();
    for _ in 0..draws {
        let signals = first_layer.clone().unwrap_or_else(|| {
            let mut scatter = |unit: usize| {
                if draws > 1 {
                    (layer.square_sums[unit] * variance).sqrt() * random.normal()
                } else {
                    0.0
                }
            };
            (0..layer.outputs())
                .map(|unit| layer.biases[unit] + layer.sums[unit] * mean + scatter(unit))
                .collect()
        });
        let (value, slopes) = net.finish(signals);
        let mean_gradient = net.input_scale * dot(&slopes, &layer.sums) / cells;
        let squares: f64 = net
            .gram()
            .chunks_exact(slopes.len())
            .zip(&slopes)
            .map(|(row, slope)| slope * dot(row, &slopes))
            .sum();
        let rest = (net.input_scale.powi(2) * squares - cells * mean_gradient.powi(2)).max(0.0);
        let share = 1.0 / draws as f64;
        result.value += share * value;
        result.mean_gradient += share * mean_gradient;
        result.mean_gradient_variance += share * mean_gradient.powi(2);
        result.noise += share * rest * valid_share * error_variance;
    }
    result.mean_gradient_variance =
        (result.mean_gradient_variance - result.mean_gradient.powi(2)).max(0.0);
    result
}
