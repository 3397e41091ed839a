//! Bringing any field into a form that any codec can take, and back.

use std::borrow::Cow;

use super::{Codec, Layout, Positive};
use crate::field::{Dtype, Element, Field, Shape, Values, with_values};
use crate::support::bytes::{Reader, damaged};
use crate::{Error, Result};

/// Smaller arrays are stored as they are: no compressor gains on them, and some crash.
const FEWEST_CELLS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Packing {
    Codec = 0,
    Verbatim = 1,
    Constant = 2,
}

impl Packing {
    pub fn read(reader: &mut Reader) -> Result<Packing> {
        let packings = [Packing::Codec, Packing::Verbatim, Packing::Constant];
        let packing = packings.get(usize::from(reader.byte()?));
        packing.copied().ok_or_else(|| damaged("its packing is unknown"))
    }
}

/// A field's values, compressed. Its mask is not here.
#[derive(Debug)]
pub(crate) struct Packed {
    pub(super) packing: Packing,
    pub(super) shape: Shape,
    pub(super) dtype: Dtype,
    pub abs_bound: f64,
    pub stream: Vec<u8>,
}

impl Packed {
    pub fn new(codec: &dyn Codec, field: &Field, abs_bound: f64) -> Result<Packed> {
        let (shape, dtype) = (field.shape(), field.dtype());
        let (min, max) = field.range().unwrap_or_default();
        let is_past_precision = abs_bound < min.abs().max(max.abs()) * f64::EPSILON;
        let (packing, stream) = match Positive::new(abs_bound) {
            _ if min == max => {
                (Packing::Constant, Values::collect(dtype, [min].into_iter()).as_bytes().to_vec())
            }
            Ok(bound) if shape.cells() >= FEWEST_CELLS && !is_past_precision => {
                (Packing::Codec, encode(codec, &bridged(field), Layout::new(shape, dtype, bound))?)
            }
            _ => (Packing::Verbatim, bridged(field).as_bytes().to_vec()),
        };
        Ok(Packed { packing, shape, dtype, abs_bound, stream })
    }

    /// The values, with arbitrary numbers where the field was masked.
    pub fn unpack(&self, codec: &dyn Codec) -> Result<Values> {
        let stored = |count: usize| match self.stream.len() == count * self.dtype.size() {
            true => Ok(Values::from_bytes(self.dtype, &self.stream)),
            false => Err(damaged("its values do not fit its shape")),
        };
        match self.packing {
            Packing::Codec => decode(
                codec,
                &self.stream,
                Layout::new(self.shape, self.dtype, Positive::new(self.abs_bound)?),
            ),
            Packing::Verbatim => stored(self.shape.cells()),
            Packing::Constant => Ok(Values::collect(
                self.dtype,
                std::iter::repeat_n(stored(1)?.get(0), self.shape.cells()),
            )),
        }
    }
}

/// Calls a codec on the shape that it supports.
pub(super) fn encode(codec: &dyn Codec, values: &Values, layout: Layout) -> Result<Vec<u8>> {
    let shape = shape_for(codec, layout.shape)?;
    let mut values = Cow::Borrowed(values);
    if shape.cells() > values.len() {
        with_values!(values.to_mut(), vector => vector.resize(shape.cells(), vector[vector.len() - 1]));
    }
    codec.compress(&values, &Layout { shape, ..layout })
}

pub(super) fn decode(codec: &dyn Codec, stream: &[u8], layout: Layout) -> Result<Values> {
    let shape = shape_for(codec, layout.shape)?;
    let mut values = codec.decompress(stream, &Layout { shape, ..layout })?;
    if (values.len(), values.dtype()) != (shape.cells(), layout.dtype) {
        return Err(Error::Codec(format!(
            "returned {} values of {} for {shape} of {}",
            values.len(),
            values.dtype(),
            layout.dtype
        )));
    }
    with_values!(&mut values, vector => vector.truncate(layout.shape.cells()));
    Ok(values)
}

/// Drops axes of length 1, and then merges the slowest axes if there are too many. If there are too
/// few, folds the values into the smallest square or cube that holds them, less its empty slabs.
fn shape_for(codec: &dyn Codec, shape: Shape) -> Result<Shape> {
    let (shape, ranks) = (shape.squeezed(), codec.ranks());
    let (fewest, most) = (*ranks.start(), *ranks.end());
    if ranks.is_empty() || fewest == 0 || fewest > 4 {
        return Err(Error::Codec(format!("its ranks, {fewest} to {most}, are not within 1 to 4")));
    }
    if shape.rank() > most {
        let (merged, kept) = shape.extents().split_at(shape.rank() - most + 1);
        Shape::new(&[&[merged.iter().product()], kept].concat())
    } else if shape.rank() < fewest {
        let side = (2usize..).find(|side| side.pow(fewest as u32) >= shape.cells()).unwrap_or(2);
        let mut extents = vec![side; fewest];
        extents[0] = shape.cells().div_ceil(side.pow(fewest as u32 - 1)).max(2);
        Shape::new(&extents)
    } else {
        Ok(shape)
    }
}

/// The values with a straight line across each run of masked cells, which compresses well and adds no extreme.
fn bridged(field: &Field) -> Cow<'_, Values> {
    fn bridge<T: Element>(values: &mut [T]) {
        let mut start = 0;
        while let Some(valid) = values[start..].iter().position(|value| value.is_nan()) {
            start += valid;
            let length = values[start..].iter().take_while(|value| value.is_nan()).count();
            let before = start.checked_sub(1).map(|at| values[at].widen());
            let after = values.get(start + length).map(|value| value.widen());
            let (from, to) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
            for (step, value) in (1..).zip(&mut values[start..start + length]) {
                let share = step as f64 / (length + 1) as f64;
                *value = T::narrow((1.0 - share) * from + share * to);
            }
            start += length;
        }
    }
    let mut values = Cow::Borrowed(field.values());
    if field.masked() > 0 {
        with_values!(values.to_mut(), vector => bridge(vector));
    }
    values
}
