//! The error of every cell, given the decompressed values.
//!
//! A cell's error is a mean and a residual. The mean and the residual's size come from [`tables`] of the
//! cell's [`features`], made to agree with its block in a [`brick`]. Residuals have a [`correlation`],
//! which a [`support`] applies. A [`self_test`] then measures how far all that can be trusted.
//! A [`member`] is one draw from it. `docs/derivation.md` has the steps.

mod bands;
mod brick;
mod bricks;
mod cells;
mod correlation;
mod covariance;
mod examples;
mod features;
mod fit;
mod flat;
mod limits;
mod line;
mod member;
mod member_block;
mod noise;
mod phases;
mod positions;
mod probes;
mod recursion;
mod resolution;
mod round_trip;
mod self_test;
mod slabs;
mod support;
mod surroundings;
mod tables;

use super::{Grid, Metadata};
use crate::Result;
use crate::field::{AXES, Cuboid, Framed, Index, Shape};
use crate::support::bytes::{Reader, Writer, damaged};
use brick::Adjustment;
pub(super) use bricks::Bricks;
use correlation::Correlation;
pub(crate) use fit::Adjusted;
pub(crate) use flat::Flat;
pub(crate) use line::Lines;
pub(crate) use member::Sampler;
use phases::Phases;
pub(crate) use positions::Positions;
use resolution::Resolution;
pub(crate) use round_trip::RoundTrip;
use self_test::Calibration;
pub(crate) use support::Support;
use tables::Tables;

/// What version 2 of the metadata stores of the error field.
#[derive(Clone, Debug)]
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
}

/// An [`ErrorModel`] with the values that it describes.
#[derive(Clone, Copy)]
pub(crate) struct ErrorField<'a> {
    metadata: &'a Metadata,
    pub model: &'a ErrorModel,
    values: Framed<'a>,
}

impl ErrorModel {
    pub(super) const BITS_PER_BLOCK: usize = Adjustment::BITS as usize;
    /// The memory that a cell takes once its brick has been asked for.
    pub const BYTES_PER_CELL: usize = cells::Cells::BYTES_PER_CELL;

    /// Of a model with no block.
    pub(super) fn fixed_bytes(shape: Shape) -> usize {
        let mut writer = Writer::default();
        ErrorModel::blank(&Grid::new(shape, shape.padded())).write(&mut writer);
        writer.0.len()
    }

    /// The cells whose values tell of a box's errors. A compressor saw nothing past a chunk's edge, so nor do we.
    pub(super) fn reach(cuboid: &Cuboid, chunks: &Grid) -> Cuboid {
        cuboid.grown(surroundings::HALO, &chunks.around(cuboid))
    }

    /// White errors with their blocks' means and variances.
    pub(super) fn blank(grid: &Grid) -> ErrorModel {
        ErrorModel {
            scale: 1.0,
            resolution: Resolution::default(),
            phases: Phases::NONE,
            tables: Tables::blank(grid.shape),
            adjustments: vec![Adjustment::NONE; grid.len()],
            correlation: Correlation::white(),
            slab_shares: [0.0; AXES],
            calibration: Calibration::UNTESTED,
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
        })
    }
}

impl Metadata {
    /// Whether the original was packed or rounded to steps that are larger than a typical error.
    pub(crate) fn has_coarse_steps(&self) -> bool {
        self.parts().any(|(_, part)| {
            let ((min, max), error) = (part.range(), part.error_power().sqrt());
            let step = |model: &ErrorModel| model.resolution.at(0.5 * (min.abs() + max.abs()));
            error > 0.0 && part.error_model().map_or(0.0, step) > error
        })
    }
}

impl<'a> ErrorField<'a> {
    /// `values` must be those that `metadata` describes.
    pub(super) fn new(metadata: &'a Metadata, model: &'a ErrorModel, values: Framed<'a>) -> Self {
        ErrorField { metadata, model, values }
    }

    /// The error field of each of the metadata's [parts](Metadata::parts), with its first cell.
    fn parts(self) -> impl Iterator<Item = (Index, ErrorField<'a>)> {
        self.metadata.parts().map(move |(start, metadata)| {
            let values = Framed { frame: self.values.frame.counted_from(start), ..self.values };
            (start, ErrorField::new(metadata, metadata.error_model().unwrap_or(self.model), values))
        })
    }
}
