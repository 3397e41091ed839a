//! A field that grew along its first axis, after its earlier originals were gone.
//!
//! Each segment keeps the metadata that it was given. Their error fields are read side by side.

use std::sync::Arc;

use super::{Block, Bricks, Grid, Masking, Metadata};
use crate::Result;
use crate::error::ensure;
use crate::field::{AXES, Cuboid, FileKind, Index};
use crate::support::bytes::{Envelope, damaged};

pub(super) const ENVELOPE: Envelope =
    Envelope { magic: FileKind::SEGMENTS, version: 1, description: "file of metadata in segments" };

#[derive(Debug)]
pub(super) struct Segment {
    pub start: Index,
    pub metadata: Metadata,
}

impl Segment {
    /// Its part of a box, by its own indices.
    pub fn within(&self, cuboid: &Cuboid) -> Option<Cuboid> {
        let own = Cuboid::at(self.start, self.metadata.shape().padded());
        Some(cuboid.intersect(&own)).filter(|part| part.cells() > 0).map(|part| part.inside(&own))
    }
}

impl Metadata {
    /// The metadata of these fields end to end. They must agree on every axis but the first.
    pub(crate) fn joined(mut all: Vec<Metadata>) -> Result<Metadata> {
        let Some(first) = all.first() else { return Err(damaged("it has no segment")) };
        if all.len() == 1 {
            return Ok(all.remove(0));
        }
        let (axis, mut extents) = (first.shape().first_axis(), first.shape().padded());
        let continues = |next: &Metadata| {
            next.shape().extents()[1..] == first.shape().extents()[1..]
                && next.error_model.is_some()
                && next.segments.is_empty()
        };
        if !all.iter().all(continues) {
            return Err(damaged("its segments do not continue one another"));
        }
        extents[axis] = all.iter().map(|metadata| metadata.shape().padded()[axis]).sum();
        let grid = Grid::new(first.shape().resized(extents), extents);
        let valid =
            |metadata: &Metadata| metadata.blocks.iter().map(|block| block.cells).sum::<f64>();
        let ranges =
            all.iter().filter(|metadata| valid(metadata) > 0.0).map(|metadata| metadata.range);
        let is_masked = all.iter().any(Metadata::is_masked);
        let mut joined = Metadata {
            grid,
            chunks: grid,
            fingerprint: Metadata::fingerprint_of_chunks(all.iter().map(Metadata::fingerprint)),
            range: ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default(),
            max_error: all.iter().map(Metadata::max_error).fold(0.0, f64::max),
            masking: if is_masked { Masking::Shares(vec![u8::MAX]) } else { Masking::None },
            blocks: Arc::new(vec![Block {
                cells: all.iter().map(valid).sum(),
                ..Block::default()
            }]),
            bricks: Bricks::new(&grid, &grid),
            ..first.focused(&Cuboid::at([0; AXES], [1; AXES]))
        };
        let mut start = [0; AXES];
        for metadata in all {
            let length = metadata.shape().padded()[axis];
            joined.segments.push(Segment { start, metadata });
            start[axis] += length;
        }
        Ok(joined)
    }

    /// Each segment with its first cell. A field that never grew is its own one.
    pub(crate) fn parts(&self) -> impl Iterator<Item = (Index, &Metadata)> {
        let whole = self.segments.is_empty().then_some(([0; AXES], self));
        self.segments.iter().map(|segment| (segment.start, &segment.metadata)).chain(whole)
    }

    /// The reverse of [`Metadata::joined`].
    pub(crate) fn into_parts(mut self) -> Vec<Metadata> {
        match std::mem::take(&mut self.segments) {
            segments if segments.is_empty() => vec![self],
            segments => segments.into_iter().map(|segment| segment.metadata).collect(),
        }
    }

    pub(crate) fn has_grown(&self) -> bool {
        !self.segments.is_empty()
    }

    /// Refuses a field whose blocks are not on one grid.
    pub(crate) fn check_one_grid(&self) -> Result<()> {
        ensure!(
            !self.has_grown(),
            "a field that was appended to is answered only by the `refined` model, with the values of every field"
        );
        Ok(())
    }

    /// Whether a box has cells of two segments. No profile has seen how their errors go together.
    pub(crate) fn has_a_seam_in(&self, cuboid: &Cuboid) -> bool {
        self.segments.iter().filter_map(|segment| segment.within(cuboid)).count() > 1
    }

    /// The segments that a box touches.
    pub(super) fn segments_focused(&self, cuboid: &Cuboid) -> Vec<Segment> {
        let focused = |segment: &Segment| {
            let metadata = segment.metadata.focused(&segment.within(cuboid)?);
            Some(Segment { start: segment.start, metadata })
        };
        self.segments.iter().filter_map(focused).collect()
    }

    pub(super) fn segments_to_bytes(&self) -> Vec<u8> {
        let mut writer = ENVELOPE.begin();
        self.segments.iter().for_each(|segment| writer.section(&segment.metadata.to_bytes()));
        ENVELOPE.seal(writer)
    }

    pub(super) fn segments_from_bytes(bytes: &[u8]) -> Result<Metadata> {
        let (mut reader, mut all) = (ENVELOPE.open(bytes)?.0, Vec::new());
        while !reader.is_empty() {
            all.push(Metadata::from_plain_bytes(reader.section()?)?);
        }
        Metadata::joined(all)
    }
}
