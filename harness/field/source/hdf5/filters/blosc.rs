//! Blosc's container: blocks, each shuffled, split by byte and compressed.

use hdf5_reader::filters::{deflate, shuffle};
use hdf5_reader::io::Cursor;

use super::{Parsed, check, lz, shuffled_bits, within, zstd};

const BYTES_SHUFFLED: u8 = 1;
const COPIED: u8 = 2;
const BITS_SHUFFLED: u8 = 4;
const UNSPLIT: u8 = 16;

pub(super) fn decode(stored: &[u8], limit: usize) -> Parsed<Vec<u8>> {
    let mut cursor = Cursor::new(stored);
    check(cursor.read_bytes(2)?[0] <= 2, "its format is of a later version")?;
    let (flags, width) = (cursor.read_u8()?, usize::from(cursor.read_u8()?));
    let (total, block) =
        (within(cursor.read_u32_le()?.into(), limit)?, cursor.read_u32_le()? as usize);
    cursor.skip(4)?;
    if flags & COPIED != 0 {
        return Ok(cursor.read_bytes(total)?.to_vec());
    }
    check(block > 0 && width > 0, "its blocks are empty")?;
    let mut bytes = Vec::with_capacity(total);
    while bytes.len() < total {
        let size = block.min(total - bytes.len());
        let is_split = flags & UNSPLIT == 0 && size == block && width <= 16 && size / width >= 128;
        let count = if is_split { width } else { 1 };
        let mut parts = Cursor::new(stored).at_offset(cursor.read_u32_le()?.into())?;
        let mut shuffled = Vec::with_capacity(size);
        for _ in 0..count {
            let length = parts.read_u32_le()? as usize;
            shuffled.extend(expand(flags >> 5, parts.read_bytes(length)?, size / count)?);
        }
        check(shuffled.len() == size, "a block has the wrong size")?;
        let whole = size - size % width;
        if flags & BYTES_SHUFFLED != 0 {
            bytes.extend(shuffle::unshuffle(&shuffled[..whole], width));
        } else if flags & BITS_SHUFFLED != 0 && (size / width).is_multiple_of(8) {
            bytes.extend(shuffled_bits::restore(&shuffled[..whole], width));
        } else {
            bytes.extend(&shuffled[..whole]);
        }
        bytes.extend(&shuffled[whole..]);
    }
    Ok(bytes)
}

fn expand(codec: u8, part: &[u8], size: usize) -> Parsed<Vec<u8>> {
    match codec {
        _ if part.len() == size => Ok(part.to_vec()),
        0 => lz::blosclz(part, size),
        1 => lz::lz4(part, size),
        2 => {
            within(snap::raw::decompress_len(part)? as u64, size)?;
            Ok(snap::raw::Decoder::new().decompress_vec(part)?)
        }
        3 => Ok(deflate::decompress_with_limit(part, size)?),
        4 => zstd(part, size),
        _ => Err("its compressor is unknown".into()),
    }
}
