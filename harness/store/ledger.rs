//! The file beside a lossy array's chunks: its metadata, and what tells each chunk from any other.

use std::path::Path;

use super::chunking::Chunking;
use super::passes::Tally;
use crate::Result;
use crate::error::Within;
use crate::field::Cuboid;
use crate::metadata::Metadata;
use crate::support::bytes::{Envelope, damaged};
use crate::support::files;

pub(super) const NAME: &str = "errors.topiq";
const ENVELOPE: Envelope =
    Envelope { magic: b"TOPIQARR", version: 1, description: "file of a lossy array's metadata" };

pub(super) struct Ledger {
    pub metadata: Metadata,
    /// The values that mask a cell, beside those that are not finite.
    pub fill_values: Vec<f64>,
    /// Its fingerprints are those of each segment's chunks in turn.
    pub tally: Tally,
}

/// One segment's part of a chunk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub cuboid: Cuboid,
    pub fingerprint: u64,
}

impl Ledger {
    pub fn save(&self, folder: &Path) -> Result<()> {
        let mut writer = ENVELOPE.begin();
        writer.section(&self.metadata.to_bytes());
        writer.section(bytemuck::cast_slice(&self.fill_values));
        writer.section(bytemuck::cast_slice(&self.tally.fingerprints));
        writer.varint(self.tally.corrected);
        writer.varint(self.tally.bytes);
        files::write(&folder.join(NAME), ENVELOPE.seal(writer))
    }

    pub fn load(folder: &Path) -> Result<Ledger> {
        let path = folder.join(NAME);
        let bytes = files::read(&path)?;
        let parse = || {
            let (mut reader, _) = ENVELOPE.open(&bytes)?;
            let metadata = Metadata::from_bytes(reader.section()?)?;
            let fill_values = bytemuck::pod_collect_to_vec(reader.section()?);
            let fingerprints = bytemuck::pod_collect_to_vec(reader.section()?);
            let tally =
                Tally { fingerprints, corrected: reader.varint()?, bytes: reader.varint()? };
            reader.finish()?;
            Ok(Ledger { metadata, fill_values, tally })
        };
        parse().within(path.display())
    }

    /// Each chunk's pieces.
    pub fn pieces(&self, chunking: &Chunking) -> Result<Vec<Vec<Piece>>> {
        let (grid, mut fingerprints) = (chunking.grid(), self.tally.fingerprints.iter());
        let misfit = || damaged("its metadata is of another array");
        if grid.shape != self.metadata.shape() {
            return Err(misfit());
        }
        let mut pieces = vec![Vec::new(); grid.len()];
        for (start, metadata) in self.metadata.parts() {
            for own in metadata.chunks().cuboids() {
                let cuboid = Cuboid::at(
                    std::array::from_fn(|axis| start[axis] + own.start[axis]),
                    own.extents(),
                );
                let number = grid.block_of(cuboid.start);
                let fits = grid.numbered(number).intersect(&cuboid) == cuboid;
                let &fingerprint = fingerprints.next().filter(|_| fits).ok_or_else(misfit)?;
                pieces[number].push(Piece { cuboid, fingerprint });
            }
        }
        Ok(pieces)
    }
}
