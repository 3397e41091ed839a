//! Loading a user's net from `.npz` or safetensors.

use std::path::Path;

use safetensors::SafeTensors;

use super::net::Layer;
use super::net_layers::{self, Dense, Tensor};
use super::{Activation, Net};
use crate::error::{Within, ensure, invalid};
use crate::field::{Dtype, Values, npz};
use crate::support::files;
use crate::{Error, Result};

/// What a file holds.
struct Saved {
    tensors: Vec<Tensor>,
    /// Whether the format keeps the order in which they were saved.
    is_ordered: bool,
    activation: Option<Activation>,
    order: Vec<String>,
}

impl Net {
    /// Reads one matrix for each layer, with its bias if it has one, and refuses any other tensor.
    ///
    /// Layers run in the order of an `.npz` file, or else in the only order that chains and keeps
    /// to the numbers in their names. Matrices are outputs by inputs, as in PyTorch, or all the other
    /// way round. `activation` may be left out for a single layer, or if a safetensors file's
    /// metadata has the key `activation`.
    pub fn load(path: &Path, activation: Option<Activation>) -> Result<Net> {
        Net::load_in_order(path, activation, &[])
    }

    /// Like [`Net::load`], with the layers named from first to last, as `fc1` or `fc1.weight`.
    /// A safetensors file's metadata may do so under the key `order`, with commas between.
    pub fn load_in_order(
        path: &Path,
        activation: Option<Activation>,
        order: &[String],
    ) -> Result<Net> {
        let is_archive = files::head(path, 4)? == b"PK\x03\x04";
        let saved = if is_archive { read_archive(path) } else { read_safetensors(path) };
        saved.and_then(|saved| assemble(&saved, activation, order)).within(path.display())
    }

    /// `options` is what follows the path in a flag: `relu`, `relu:first,last` or `first,last`.
    pub(crate) fn load_with_options(path: &Path, options: &str) -> Result<Net> {
        let (activation, order) = match options.split_once(':') {
            Some((first, rest)) if !first.contains(',') => (first, rest),
            _ if options.contains(',') => ("", options),
            _ => (options, ""),
        };
        let activation = (!activation.is_empty()).then(|| activation.parse()).transpose()?;
        Net::load_in_order(path, activation, &names(order))
    }
}

fn names(list: &str) -> Vec<String> {
    list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}

fn read_archive(path: &Path) -> Result<Saved> {
    let arrays = npz::read_all(path)?.into_iter();
    let tensors = arrays.map(|(name, extents, values)| Tensor { name, extents, values }).collect();
    Ok(Saved { tensors, is_ordered: true, activation: None, order: Vec::new() })
}

fn read_safetensors(path: &Path) -> Result<Saved> {
    use safetensors::Dtype as Stored;
    let bytes = files::read(path)?;
    let unreadable = |cause| invalid!("it is neither .npz nor safetensors: {cause}").because(cause);
    let (_, header) = SafeTensors::read_metadata(&bytes).map_err(unreadable)?;
    let note = |key: &str| header.metadata().as_ref().and_then(|notes| notes.get(key));
    let activation = note("activation").map(|name| name.parse()).transpose()?;
    let order = note("order").map_or(Vec::new(), |list| names(list));
    let mut tensors = Vec::new();
    for (name, tensor) in SafeTensors::deserialize(&bytes).map_err(unreadable)?.tensors() {
        let halves = tensor.data().as_chunks().0.iter().copied().map(u16::from_le_bytes);
        let values = match tensor.dtype() {
            Stored::F32 => Values::from_bytes(Dtype::F32, tensor.data()),
            Stored::F64 => Values::from_bytes(Dtype::F64, tensor.data()),
            Stored::F16 => {
                Values::F32(halves.map(|bits| half::f16::from_bits(bits).to_f32()).collect())
            }
            Stored::BF16 => {
                Values::F32(halves.map(|bits| half::bf16::from_bits(bits).to_f32()).collect())
            }
            other => {
                return Err(invalid!(
                    "`{name}` holds {other:?}, and a net's tensors must be floats"
                ));
            }
        };
        tensors.push(Tensor { name, extents: tensor.shape().to_vec(), values });
    }
    tensors.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Saved { tensors, is_ordered: false, activation, order })
}

fn assemble(saved: &Saved, activation: Option<Activation>, order: &[String]) -> Result<Net> {
    const MAX_UNITS: usize = 4096;
    for Tensor { name, extents, values } in &saved.tensors {
        ensure!(
            matches!(extents.len(), 1 | 2) && !values.is_empty(),
            "`{name}` is neither a matrix nor a bias; only fully connected nets are supported"
        );
        ensure!(values.iter().all(f64::is_finite), "`{name}` holds NaN or an infinity");
    }
    let order = if order.is_empty() { &saved.order } else { order };
    let (arranged, output_axis) = net_layers::arrange(&saved.tensors, saved.is_ordered, order)?;
    let mut layers = Vec::new();
    for Dense { matrix: Tensor { extents, values: stored, .. }, bias } in arranged {
        let (outputs, inputs) = (extents[output_axis], extents[1 - output_axis]);
        Error::check_limit("the number of units in a layer", outputs as u128, MAX_UNITS)?;
        let bias = bias.map_or(vec![0.0; outputs], |bias| bias.values.iter().collect());
        let transposed =
            (0..stored.len()).map(|offset| stored.get(offset % inputs * outputs + offset / inputs));
        layers.push(Layer::new(
            if output_axis == 0 {
                stored.clone()
            } else {
                Values::collect(stored.dtype(), transposed)
            },
            bias,
        ));
    }
    let activation =
        activation.or(saved.activation).or((layers.len() == 1).then_some(Activation::Sigmoid));
    let activation = activation.ok_or_else(|| {
        invalid!(
            "the file does not name its activation; add `:sigmoid`, `:tanh` or `:relu` to the path"
        )
    })?;
    Ok(Net::new(layers, activation))
}
