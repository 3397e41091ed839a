//! Loading a user's net from `.npz` or safetensors.

use std::path::Path;

use safetensors::SafeTensors;

use super::net::Layer;
use super::{Activation, Net};
use crate::error::{Within, ensure, invalid};
use crate::field::{Dtype, Values, npy};
use crate::support::{files, text};
use crate::{Error, Result};

type Tensor = (String, Vec<usize>, Values);

impl Net {
    /// Reads one matrix for each layer, and either no bias or one for each.
    ///
    /// Layers are ordered by the numbers in their names, as in `0.weight` or `w1`. Matrices are
    /// outputs by inputs, as in PyTorch, or all the other way round. `activation` may be left out
    /// for a single layer, or if a safetensors file's metadata has the key `activation`.
    pub fn load(path: &Path, activation: Option<Activation>) -> Result<Net> {
        let is_archive = files::head(path, 4)? == b"PK\x03\x04";
        let read = if is_archive {
            npy::read_archive(path).map(|tensors| (tensors, None))
        } else {
            read_safetensors(path)
        };
        read.and_then(|(tensors, declared)| assemble(tensors, activation.or(declared)))
            .within(path.display())
    }
}

fn read_safetensors(path: &Path) -> Result<(Vec<Tensor>, Option<Activation>)> {
    use safetensors::Dtype as Stored;
    let bytes = files::read(path)?;
    let unreadable = |cause| invalid!("it is neither .npz nor safetensors: {cause}");
    let (_, header) = SafeTensors::read_metadata(&bytes).map_err(unreadable)?;
    let activation = header
        .metadata()
        .as_ref()
        .and_then(|notes| notes.get("activation"))
        .map(|name| name.parse());
    let mut tensors = Vec::new();
    for (name, tensor) in SafeTensors::deserialize(&bytes).map_err(unreadable)?.tensors() {
        let halves = tensor.data().as_chunks().0.iter().copied().map(u16::from_le_bytes);
        let values = match tensor.dtype() {
            Stored::F32 => Values::from_bytes(Dtype::F32, tensor.data()),
            Stored::F64 => Values::from_bytes(Dtype::F64, tensor.data()),
            Stored::F16 => Values::collect(Dtype::F32, halves.map(npy::half_precision)),
            Stored::BF16 => {
                Values::F32(halves.map(|bits| f32::from_bits(u32::from(bits) << 16)).collect())
            }
            other => {
                return Err(invalid!(
                    "`{name}` holds {other:?}, and a net's tensors must be floats"
                ));
            }
        };
        tensors.push((name, tensor.shape().to_vec(), values));
    }
    tensors.sort_by(|a, b| a.0.cmp(&b.0));
    Ok((tensors, activation.transpose()?))
}

fn assemble(mut tensors: Vec<Tensor>, activation: Option<Activation>) -> Result<Net> {
    const MAX_UNITS: usize = 4096;
    tensors.sort_by_key(|(name, ..)| {
        name.split(|next: char| !next.is_ascii_digit())
            .filter_map(|digits| digits.parse().ok())
            .collect::<Vec<u64>>()
    });
    for (name, extents, values) in &tensors {
        ensure!(
            matches!(extents.len(), 1 | 2) && !values.is_empty(),
            "`{name}` is neither a matrix nor a bias; only fully connected nets are supported"
        );
        ensure!(values.iter().all(f64::is_finite), "`{name}` holds NaN or an infinity");
    }
    let (matrices, biases): (Vec<Tensor>, Vec<Tensor>) =
        tensors.into_iter().partition(|(_, extents, _)| extents.len() == 2);
    ensure!(!matrices.is_empty(), "it holds no weight matrix");
    ensure!(
        [0, matrices.len()].contains(&biases.len()),
        "it has {} matrices and {} biases; give every layer a bias, or none",
        matrices.len(),
        biases.len()
    );
    let chains = |outputs: usize| {
        let links = matrices.windows(2).all(|pair| pair[0].1[outputs] == pair[1].1[1 - outputs]);
        links && matrices[matrices.len() - 1].1[outputs] == 1
    };
    let output_axis = [0, 1].into_iter().find(|&axis| chains(axis)).ok_or_else(|| {
        let shapes = matrices
            .iter()
            .map(|(name, extents, _)| format!("{name} {}", text::join(extents, "x")));
        invalid!("its matrices do not chain to one output: {}", text::join(shapes, ", "))
    })?;
    let mut layers = Vec::new();
    for (number, (name, extents, stored)) in matrices.into_iter().enumerate() {
        let (outputs, inputs) = (extents[output_axis], extents[1 - output_axis]);
        Error::check_limit("the number of units in a layer", outputs as u128, MAX_UNITS)?;
        let bias =
            biases.get(number).map_or(vec![0.0; outputs], |(_, _, values)| values.iter().collect());
        ensure!(
            bias.len() == outputs,
            "`{name}` has {outputs} outputs, and its bias has {}",
            bias.len()
        );
        let transposed =
            (0..stored.len()).map(|offset| stored.get(offset % inputs * outputs + offset / inputs));
        layers.push(Layer::new(
            if output_axis == 0 { stored } else { Values::collect(stored.dtype(), transposed) },
            bias,
        ));
    }
    let activation = activation.or((layers.len() == 1).then_some(Activation::Sigmoid));
    let activation = activation.ok_or_else(|| {
        invalid!(
            "the file does not name its activation; add `:sigmoid`, `:tanh` or `:relu` to the path"
        )
    })?;
    Ok(Net::new(layers, activation))
}
