//! A variable on its way into or out of a store, and where its values come from.

use std::ops::Range;
use std::sync::Arc;

use super::gather::gather;
use super::{Array, exact};
use crate::Result;
use crate::codec::Registry;
use crate::field::{Bare, Data, Dataset, Described, Pick, Values, windows};

pub(super) struct Variable {
    pub described: Described,
    pub origin: Origin,
    /// Whether it was asked for by name, or is all that its file holds.
    pub is_chosen: bool,
    /// Those that the user gave, besides the file's own.
    pub fill_values: Vec<f64>,
}

pub(super) enum Origin {
    Dataset {
        dataset: Arc<Dataset>,
        path: String,
        masks_invalid: bool,
    },
    /// An exact array in one of our stores, which must have all of its chunks.
    Exact(exact::Chunks, Box<Origin>),
    Lossy(Box<Array>, Registry),
    Bare(Bare),
    Memory(Vec<usize>, Data),
    /// With what is taken from each axis.
    Slice(Box<Origin>, Vec<Pick>),
}

impl Variable {
    pub fn new(described: Described, origin: Origin) -> Variable {
        Variable { described, origin, is_chosen: false, fill_values: Vec::new() }
    }

    pub fn in_memory((described, data): (Described, Data)) -> Variable {
        let origin = Origin::Memory(described.extents(), data);
        Variable::new(described, origin)
    }

    /// The shape in which it is cheapest to read, if it has one.
    pub fn chunk(&self) -> Option<&[usize]> {
        match &self.origin {
            Origin::Lossy(array, _) => Some(array.chunk()),
            _ => None,
        }
    }

    /// Whether the two have the same axes, units and values, bit for bit.
    pub fn equals(&self, other: &Variable) -> Result<bool> {
        let outline = |it: &Described| (it.extents(), it.kind, it.text("units"));
        if outline(&self.described) != outline(&other.described) {
            return Ok(false);
        }
        for tile in self.tiles() {
            let is_same = match (self.origin.read(&tile)?, other.origin.read(&tile)?) {
                (Data::Text(ours), Data::Text(theirs)) => ours == theirs,
                (ours, theirs) => ours.as_bytes() == theirs.as_bytes(),
            };
            if !is_same {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The windows in which to copy it.
    pub fn tiles(&self) -> Vec<windows::Window> {
        // Long rows make for few writes.
        const MOST_CELLS: usize = 1 << 21;
        let extents = self.described.extents();
        let tile = match self.chunk() {
            Some(chunk) => windows::slab(&extents, chunk, MOST_CELLS),
            None => exact::chunk_of(&self.described),
        };
        windows::tiles(&extents, &tile)
    }
}

impl Origin {
    /// The values as they are stored.
    pub fn read(&self, window: &[Range<usize>]) -> Result<Data> {
        match self {
            Origin::Dataset { dataset, path, .. } => dataset.read(path, window),
            Origin::Exact(chunks, origin) => chunks.read(window, |part| origin.read(part)),
            Origin::Lossy(array, registry) => array.read(window, registry).map(Data::from),
            Origin::Bare(bare) => bare.read(window).map(Data::from),
            Origin::Memory(extents, data) => Ok(data.cut(windows::runs(extents, window))),
            Origin::Slice(whole, picks) => gather(picks, window, |part| whole.read(part)),
        }
    }

    /// The numbers that they stand for, and the fill values that are still among those.
    pub fn field(&self, window: &[Range<usize>]) -> Result<(Values, Vec<f64>)> {
        match self {
            Origin::Dataset { dataset, path, masks_invalid } => {
                dataset.field(path, window, *masks_invalid)
            }
            Origin::Exact(chunks, origin) => {
                chunks.check(window).and_then(|()| origin.field(window))
            }
            Origin::Slice(whole, picks) => {
                let mut fill_values = Vec::new();
                let data = gather(picks, window, |part| {
                    let (values, own) = whole.field(part)?;
                    let new: Vec<f64> =
                        own.into_iter().filter(|it| !fill_values.contains(it)).collect();
                    fill_values.extend(new);
                    Ok(values.into())
                })?;
                Ok((data.into_values()?, fill_values))
            }
            _ => Ok((self.read(window)?.into_values()?, Vec::new())),
        }
    }
}
