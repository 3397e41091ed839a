//! A tuple carried through a net.

use multiversion::multiversion;

use super::tuple::Tuple;
use crate::field::{Element, sum, with_values};
use crate::qoi::{Net, Unary};

/// The first layer is a weighted sum for each unit, and later layers add units up as independent.
pub(super) fn through_net(net: &Net, cell: Tuple, scratch: &mut [Vec<f64>; 4]) -> Tuple {
    let cell = cell.add(-1.0, Tuple::constant(net.input_offset)).scale(net.input_scale);
    // The inputs are scaled before their statistics are taken, so here the covariance does go by k².
    let cell = Tuple { covariance: cell.covariance * net.input_scale, ..cell };
    let first = &net.layers[0];
    if let [_, last] = &net.layers[..]
        && net.activation == Unary::Sigmoid
    {
        scratch.iter_mut().for_each(|lanes| lanes.resize(first.outputs(), 0.0));
        let [mean, variance, bias, correlated] =
            with_values!(&last.weights, weights => through_sigmoids(net, weights, cell, scratch));
        return Tuple {
            mean: mean + last.biases[0],
            variance,
            bias,
            correlated,
            ..Tuple::default()
        };
    }
    let mut units: Vec<Tuple> = (0..first.outputs())
        .map(|unit| {
            first_layer_unit(cell, first.sums[unit], first.square_sums[unit], first.biases[unit])
        })
        .collect();
    for layer in &net.layers[1..] {
        units.iter_mut().for_each(|unit| *unit = unit.unary(net.activation));
        let output = |output: usize| {
            let weight = |input: usize| layer.weights.get(output * layer.inputs + input);
            (0..layer.inputs).fold(Tuple::constant(layer.biases[output]), |total, input| {
                total.add(1.0, units[input].scale(weight(input)))
            })
        };
        units = (0..layer.outputs()).map(output).collect();
    }
    units[0]
}

#[inline(always)]
fn first_layer_unit(cell: Tuple, sum: f64, square_sum: f64, bias: f64) -> Tuple {
    Tuple {
        mean: sum * cell.mean + bias,
        variance: square_sum * cell.variance,
        bias: sum * cell.bias,
        uncorrelated: 0.0,
        correlated: square_sum * cell.uncorrelated + sum * sum * cell.correlated,
        covariance: sum * cell.covariance,
    }
}

/// [`through_net`] for the paper's own shape of net, as vector loops that allocate nothing.
#[multiversion(targets = "simd")]
fn through_sigmoids<T: Element>(
    net: &Net,
    weights: &[T],
    cell: Tuple,
    scratch: &mut [Vec<f64>; 4],
) -> [f64; 4] {
    let (layer, units) = (&net.layers[0], weights.len());
    let (sums, square_sums, offsets) =
        (&layer.sums[..units], &layer.square_sums[..units], &layer.biases[..units]);
    let [means, variances, biases, errors] = scratch;
    let (means, variances, biases, errors) =
        (&mut means[..units], &mut variances[..units], &mut biases[..units], &mut errors[..units]);
    for unit in 0..units {
        let input = first_layer_unit(cell, sums[unit], square_sums[unit], offsets[unit]);
        let (output, weight) =
            (input.through(Unary::Sigmoid.expand(input.mean)), weights[unit].widen());
        (means[unit], biases[unit]) = (weight * output.mean, weight * output.bias);
        (variances[unit], errors[unit]) =
            (weight * weight * output.variance, weight * weight * output.correlated);
    }
    [sum(means), sum(variances), sum(biases), sum(errors)]
}
