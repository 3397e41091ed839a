//! Arrays of one to four axes, their masks and coordinates, and the files that they come from.
//!
//! Shapes and regions are slowest axis first, zero-based and half-open, as in NumPy. Inside the
//! crate every shape is padded to four axes with leading ones, so that one loop serves all ranks.

mod array;
mod chunks;
mod coordinates;
mod frame;
mod grid;
mod mask;
mod region;
mod selection;
mod shape;
#[cfg(feature = "harness")]
mod sink;
mod source;
mod summed_area;
mod sums;
mod synthetic;
mod values;
#[cfg(feature = "harness")]
pub(crate) mod windows;

pub use array::Field;
pub use coordinates::Coordinates;
pub use region::Region;
pub use shape::Shape;
#[cfg(feature = "harness")]
pub use source::{
    Attribute, Data, DataKind, Dataset, Described, Dimension, Group, Unreadable,
    attributes_to_json, note_unlimited,
};
pub use source::{ByteOrder, Loaded, Source};
pub use synthetic::Synthetic;
pub use values::{Dtype, Values};

pub(crate) use array::Holes;
pub(crate) use chunks::Chunks;
pub(crate) use coordinates::{Axis, Kind, Layer, Stencil, find_axis};
pub(crate) use frame::{Frame, Framed};
pub(crate) use grid::{Cover, Grid, divisions};
pub(crate) use mask::Mask;
pub(crate) use region::{Cuboid, Ranges, runs};
pub(crate) use selection::{Pick, Picks, Selection};
pub(crate) use shape::{AXES, Index, indices};
#[cfg(feature = "harness")]
pub(crate) use sink::{NetCdf, Scaffold, Sink, lineage, split};
#[cfg(feature = "harness")]
pub(crate) use source::{Bare, suspicion, swap_bytes};
pub(crate) use source::{FileKind, npy, npz};
pub(crate) use summed_area::SummedArea;
pub(crate) use sums::{LANES, dot, dots, fold, sum, sum_and_size};
pub(crate) use values::{Element, with_both, with_values};
