//! The bytes of a lossy chunk: a count, and that many compressed files.
//!
//! Those pieces follow one another along the first axis. An append adds one, and leaves the others as they are.

use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::ensure;
use crate::field::{Cuboid, Field, Frame, Framed, Values};
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::machine;

use super::chunking::Chunking;

pub(super) fn join(pieces: &[&[u8]]) -> Vec<u8> {
    let mut writer = Writer::default();
    writer.varint(pieces.len());
    pieces.iter().for_each(|piece| writer.section(piece));
    writer.0
}

pub(super) fn split(bytes: &[u8]) -> Result<Vec<&[u8]>> {
    let mut reader = Reader(bytes);
    let pieces = (0..reader.varint()?).map(|_| reader.section()).collect::<Result<Vec<_>>>()?;
    reader.finish()?;
    if pieces.is_empty() { Err(damaged("it is empty")) } else { Ok(pieces) }
}

/// A piece, which must be the one with this fingerprint, and its [slack](Compressed::decompress_with_slack).
pub(super) fn piece(
    bytes: &[u8],
    number: usize,
    fingerprint: u64,
    registry: &Registry,
) -> Result<(Field, f64)> {
    let stranger = || damaged("it is not the chunk that was written here");
    let compressed = Compressed::from_bytes(split(bytes)?.get(number).ok_or_else(stranger)?)?;
    if compressed.fingerprint() != fingerprint {
        return Err(stranger());
    }
    compressed.decompress_with_slack(registry)
}

/// A whole Zarr chunk of these extents, with each masked cell's own fill value, and NaN past the array's end.
pub fn decode_chunk(bytes: &[u8], chunk: &[usize], registry: &Registry) -> Result<Values> {
    let shape = Chunking::new(chunk, Some(chunk))?.grid().shape;
    let pieces =
        split(bytes)?.into_iter().map(Compressed::from_bytes).collect::<Result<Vec<_>>>()?;
    let (dtype, mut start) = (pieces[0].dtype(), [0; 4]);
    machine::check_fits_in_memory((shape.cells() * dtype.size()) as u128)?;
    let mut values = Values::collect(dtype, std::iter::repeat_n(f64::NAN, shape.cells()));
    for piece in pieces {
        let cuboid = Cuboid::at(start, piece.shape().padded());
        ensure!(
            piece.dtype() == dtype && cuboid.intersect(&Cuboid::whole(shape)) == cuboid,
            "it holds {} of {}, which does not fit a chunk of {shape}",
            piece.shape(),
            piece.dtype()
        );
        let field = piece.decompress(registry)?;
        Framed { values: &field.restored(), frame: Frame::of(&cuboid, shape) }.copy(
            &cuboid,
            &mut values,
            Frame::whole(shape),
        );
        start[shape.first_axis()] = cuboid.end[shape.first_axis()];
    }
    Ok(values)
}
