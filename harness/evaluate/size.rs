//! The sizes of region on which a QoI is scored.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use crate::field::Shape;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Size {
    Small,
    Block,
    Large,
    /// The shape that a QoI gives for its own regions.
    Own(Shape),
}

impl Size {
    /// Those that follow from the dataset's block.
    pub const ALL: [Size; 3] = [Size::Small, Size::Block, Size::Large];

    pub fn name(self) -> &'static str {
        match self {
            Size::Small => "small",
            Size::Block => "block",
            Size::Large => "large",
            Size::Own(_) => "own",
        }
    }

    pub fn extents(self, block: Shape, field: Shape) -> Shape {
        block.resized(from_fn(|axis| match (self, block.padded()[axis]) {
            (Size::Small, extent) => (extent / 4).max(1),
            (Size::Block, extent) => extent,
            (Size::Large, extent) => (3 * extent).min(2 * field.padded()[axis] / 3).max(1),
            (Size::Own(region), _) => region.padded()[axis],
        }))
    }
}
