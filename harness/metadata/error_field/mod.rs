//! The error of every cell, given the decompressed values.
//!
//! A cell's error is a mean and a residual. The mean and the residual's size come from [`tables`] of the
//! cell's [`features`], made to agree with its block in a [`brick`]. Residuals have a [`correlation`],
//! which a [`support`] applies. A [`self_test`] then measures how far all that can be trusted.
//! A [`member`] is one draw from it. `docs/derivation.md` has the steps.

mod brick;
mod correlation;
mod covariance;
mod features;
mod fit;
mod limits;
mod line;
mod member;
mod member_block;
mod noise;
mod phases;
mod probes;
mod resolution;
mod self_test;
mod slabs;
mod support;
mod surroundings;
mod tables;

use std::array::from_fn;
use std::sync::OnceLock;

use super::grid::divisions;
use super::{Grid, Metadata};
use crate::Result;
use crate::field::{AXES, Field, Index, Shape};
use crate::support::bytes::{Reader, Writer, damaged};
use brick::{Adjustment, Adjustments, Brick};
use correlation::Correlation;
use features::Features;
pub(crate) use line::Lines;
pub(crate) use member::Sampler;
use phases::Phases;
use resolution::Resolution;
use self_test::Calibration;
pub(crate) use support::{Flat, Support};
use tables::Tables;

/// The error field is worked out a brick at a time, when it is first asked for. One of this many
/// cells takes a few milliseconds, and is long enough to show correlations that span blocks.
const BRICK_CELLS: usize = 1 << 18;

/// What version 2 of the metadata stores of the error field.
#[derive(Debug)]
pub(crate) struct ErrorModel {
    /// The unit of the features and of the cells' errors, which is near the compressor's bound.
    scale: f64,
    resolution: Resolution,
    phases: Phases,
    tables: Tables,
    adjustments: Vec<Adjustment>,
    correlation: Correlation,
    /// For each axis, the share of the variance that is common to a slab across it.
    slab_shares: [f32; AXES],
    pub calibration: Calibration,
    layout: Grid,
    /// They depend on nothing but the metadata and the one set of values that it describes.
    bricks: Vec<OnceLock<Brick>>,
}

/// An [`ErrorModel`] with the values that it describes.
#[derive(Clone, Copy)]
pub(crate) struct ErrorField<'a> {
    metadata: &'a Metadata,
    pub model: &'a ErrorModel,
    values: &'a Field,
}

/// An original and its decompressed values, under one mask.
pub(super) struct RoundTrip<'a> {
    pub original: &'a Field,
    pub decompressed: &'a Field,
}

impl ErrorModel {
    pub(super) const BITS_PER_BLOCK: usize = Adjustment::BITS as usize;
    /// The memory that a cell takes once its brick has been asked for.
    pub const BYTES_PER_CELL: usize = size_of::<brick::Cell>();

    /// Of a model with no block.
    pub(super) fn fixed_bytes(shape: Shape) -> usize {
        let mut writer = Writer::default();
        ErrorModel::blank(&Grid::new(shape, shape.padded())).write(&mut writer);
        writer.0.len()
    }

    /// White errors with their blocks' means and variances.
    pub(super) fn blank(grid: &Grid) -> ErrorModel {
        // Rows stay whole for longest, since they are what is read fastest and summed along most.
        let mut extents = grid.shape.padded();
        extents[3] = extents[3].div_ceil(4);
        let cuts = divisions(extents, grid.shape.cells().div_ceil(BRICK_CELLS));
        let blocks: Index = from_fn(|axis| grid.counts.padded()[axis].div_ceil(cuts[axis]));
        let layout = Grid::new(grid.shape, from_fn(|axis| blocks[axis] * grid.block[axis]));
        ErrorModel {
            scale: 1.0,
            resolution: Resolution::default(),
            phases: Phases::NONE,
            tables: Tables::blank(grid.shape),
            adjustments: vec![Adjustment::NONE; grid.len()],
            correlation: Correlation::white(),
            slab_shares: [0.0; AXES],
            calibration: Calibration::UNTESTED,
            bricks: (0..layout.len()).map(|_| OnceLock::new()).collect(),
            layout,
        }
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.f64(self.scale);
        self.resolution.write(writer);
        self.phases.write(writer);
        self.tables.write(writer);
        Adjustment::write(&self.adjustments, writer);
        self.correlation.write(writer);
        slabs::SHARES.write(writer, &self.slab_shares);
        self.calibration.write(writer);
    }

    pub(super) fn read(reader: &mut Reader, grid: &Grid) -> Result<ErrorModel> {
        let (scale, resolution) = (reader.finite()?, Resolution::read(reader)?);
        if scale <= 0.0 {
            return Err(damaged("its error scale is not positive"));
        }
        let (phases, tables) = (Phases::read(reader)?, Tables::read(reader, grid.shape)?);
        Ok(ErrorModel {
            scale,
            resolution,
            phases,
            tables,
            adjustments: Adjustment::read(reader, grid.len())?,
            correlation: Correlation::read(reader)?,
            slab_shares: slabs::SHARES.read_array(reader)?,
            calibration: Calibration::read(reader)?,
            ..ErrorModel::blank(grid)
        })
    }
}

impl<'a> ErrorField<'a> {
    /// `values` must be those that `metadata` describes.
    pub(super) fn new(metadata: &'a Metadata, model: &'a ErrorModel, values: &'a Field) -> Self {
        ErrorField { metadata, model, values }
    }

    fn brick_at(&self, cell: Index) -> &'a Brick {
        let (model, layout) = (self.model, &self.model.layout);
        model.bricks[layout.block_of(cell)].get_or_init(|| {
            let cuboid = layout.cuboid(from_fn(|axis| cell[axis] / layout.block[axis]));
            let features =
                Features::new(self.metadata, self.values, &cuboid, (model.scale, &model.phases));
            let adjustments = Adjustments::Stored(&model.adjustments);
            Brick::new(self.metadata, cuboid, (&features, &model.tables, model.scale), adjustments)
        })
    }
}
