//! The bytes of a `.topiq` file.

use std::sync::{Arc, OnceLock};

use super::{
    Bricks, Columns, ErrorModel, Grid, Ladder, Masking, Metadata, PaperFit, Ripple, Signature,
    segments,
};
use crate::Result;
use crate::field::{AXES, Dtype, FileKind, Mask, Shape};
use crate::support::bytes::{Envelope, Reader, damaged};

const ENVELOPE: Envelope =
    Envelope { magic: FileKind::METADATA, version: 2, description: ".topiq metadata file" };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Version {
    One,
    /// It adds the tails and the error model, and makes room by coding the columns more tightly.
    Two,
}

/// Room for all but the ladder, the error model, the mask and the columns. Two shapes take up to 22 of them.
pub(super) const MAX_HEADER_BYTES: usize = 150;

/// Room for the shape of a chunk.
pub(super) const MAX_CHUNK_BYTES: usize = 11;
/// Set in the byte that tells the kind of mask, if the shape of a chunk follows.
const IN_CHUNKS: u8 = 0x80;

impl Metadata {
    /// The contents of a `.topiq` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        if self.has_grown() {
            return self.segments_to_bytes();
        }
        let version = if self.error_model.is_some() { 2 } else { 1 };
        let mut writer = Envelope { version, ..ENVELOPE }.begin();
        self.dtype.write(&mut writer);
        self.shape().write(&mut writer);
        self.block().write(&mut writer);
        writer.u64(self.fingerprint);
        let PaperFit { bias, alpha, block_cells } = self.paper;
        for number in [self.range.0, self.range.1, self.max_error, bias, alpha, block_cells] {
            writer.f64(number);
        }
        self.columns.write(&mut writer);
        self.ripple.write(&mut writer);
        self.ladder.write(&mut writer);
        let (kind, mask) = match &self.masking {
            Masking::None => (0, Vec::new()),
            Masking::Exact(mask) => (1, mask.encode()),
            Masking::Shares(shares) => (2, shares.clone()),
        };
        if self.chunks.len() > 1 {
            writer.byte(kind | IN_CHUNKS);
            self.shape().resized(self.chunks.block).write(&mut writer);
        } else {
            writer.byte(kind);
        }
        if kind == 1 {
            writer.section(&mask)
        } else {
            writer.raw(&mask)
        }
        if let Some(model) = &self.error_model {
            model.write(&mut writer);
        }
        self.signature.iter().for_each(|signature| signature.write(&mut writer));
        ENVELOPE.seal(writer)
    }

    /// Parses a `.topiq` file, and refuses one that is truncated or altered.
    pub fn from_bytes(bytes: &[u8]) -> Result<Metadata> {
        match bytes.starts_with(segments::ENVELOPE.magic) {
            true => Metadata::segments_from_bytes(bytes),
            false => Metadata::from_plain_bytes(bytes),
        }
    }

    pub(super) fn from_plain_bytes(bytes: &[u8]) -> Result<Metadata> {
        let (mut reader, version) = ENVELOPE.open(bytes)?;
        let version = if version == 1 { Version::One } else { Version::Two };
        let dtype = Dtype::read(&mut reader)?;
        let grid = Grid::chosen(Shape::read(&mut reader)?, Shape::read(&mut reader)?)?;
        let fingerprint = reader.u64()?;
        let range = (reader.finite()?, reader.finite()?);
        let max_error = reader.finite()?;
        if range.0 > range.1 || max_error < 0.0 {
            return Err(damaged("its range or its largest error is impossible"));
        }
        let paper = PaperFit {
            bias: reader.finite()?,
            alpha: reader.finite()?,
            block_cells: reader.finite()?,
        };
        let columns = Columns::read(&mut reader, grid.len(), version)?;
        let ripple = Ripple::read(&mut reader)?;
        let ladder = Ladder::read(&mut reader, grid.shape, version)?;
        let kind = reader.byte()?;
        let chunk = if kind & IN_CHUNKS == 0 { grid.shape } else { Shape::read(&mut reader)? };
        let chunks = Grid::chosen(grid.shape, chunk)?;
        if !(0..AXES).all(|axis| chunks.is_cut_by(axis, grid.block[axis])) {
            return Err(damaged("its blocks cross the edges of its chunks"));
        }
        let masking = read_masking(&mut reader, kind & !IN_CHUNKS, &grid)?;
        let error_model =
            (version == Version::Two).then(|| ErrorModel::read(&mut reader, &grid)).transpose()?;
        let signature = if version == Version::Two { Signature::read(&mut reader)? } else { None };
        reader.finish()?;
        let blocks = columns.blocks(masking.valid_cells(&grid), range);
        Ok(Metadata {
            dtype,
            grid,
            chunks,
            fingerprint,
            signature,
            range,
            max_error,
            paper,
            masking,
            columns: columns.into(),
            blocks: blocks.into(),
            ripple,
            ladder,
            error_model: error_model.map(Arc::new),
            segments: Vec::new(),
            bricks: Bricks::new(&grid, &chunks),
            lookup: OnceLock::new(),
        })
    }
}

fn read_masking(reader: &mut Reader, kind: u8, grid: &Grid) -> Result<Masking> {
    match kind {
        0 => Ok(Masking::None),
        1 => Ok(Masking::Exact(Arc::new(Mask::decode(grid.shape, reader.section()?)?))),
        2 => Ok(Masking::Shares(reader.raw(grid.len())?.to_vec())),
        _ => Err(damaged("its kind of mask is unknown")),
    }
}
