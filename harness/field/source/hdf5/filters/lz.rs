//! LZF, its descendant BloscLZ, and HDF5's framing of LZ4.

use hdf5_reader::io::Cursor;

use super::{Parsed, check, within};

/// Both formats are runs of literal bytes, and copies of what came before.
fn expand(
    stored: &[u8],
    limit: usize,
    copy: impl Fn(usize, &mut Cursor) -> Parsed<(usize, usize)>,
) -> Parsed<Vec<u8>> {
    let (mut cursor, mut bytes) = (Cursor::new(stored), Vec::new());
    while cursor.remaining() > 0 {
        // The first is always a literal, and BloscLZ marks its version in the spare bits.
        let control = usize::from(cursor.read_u8()? & if bytes.is_empty() { 31 } else { 255 });
        if control < 32 {
            bytes.extend(cursor.read_bytes(control + 1)?);
            continue;
        }
        let (length, distance) = copy(control, &mut cursor)?;
        let start = bytes.len().checked_sub(distance).ok_or("a copy starts before the chunk")?;
        let end = within((bytes.len() + length) as u64, limit)?;
        while bytes.len() < end {
            bytes.extend_from_within(start..bytes.len().min(start + end - bytes.len()));
        }
    }
    Ok(bytes)
}

pub(super) fn lzf(stored: &[u8], limit: usize) -> Parsed<Vec<u8>> {
    expand(stored, limit, |control, cursor| {
        let more = if control >> 5 == 7 { usize::from(cursor.read_u8()?) } else { 0 };
        Ok(((control >> 5) + more + 2, ((control & 31) << 8) + usize::from(cursor.read_u8()?) + 1))
    })
}

pub(super) fn blosclz(stored: &[u8], limit: usize) -> Parsed<Vec<u8>> {
    const FAR: usize = 8191;
    expand(stored, limit, |control, cursor| {
        let (mut length, mut continues) = ((control >> 5) + 2, control >> 5 == 7);
        while continues {
            let more = cursor.read_u8()?;
            length += usize::from(more);
            continues = more == 255;
        }
        let near = ((control & 31) << 8) + usize::from(cursor.read_u8()?);
        let further = if near == FAR { usize::from(cursor.read_u16_be()?) } else { 0 };
        Ok((length, near + further + 1))
    })
}

pub(super) fn lz4(stored: &[u8], size: usize) -> Parsed<Vec<u8>> {
    let bytes = lz4_flex::block::decompress(stored, size)?;
    check(bytes.len() == size, "a block has the wrong size")?;
    Ok(bytes)
}

pub(super) fn lz4_blocks(stored: &[u8], limit: usize) -> Parsed<Vec<u8>> {
    let mut cursor = Cursor::new(stored);
    let (total, block) = (within(cursor.read_u64_be()?, limit)?, cursor.read_u32_be()? as usize);
    let mut bytes = Vec::with_capacity(total);
    while bytes.len() < total {
        let (size, length) = (block.min(total - bytes.len()), cursor.read_u32_be()? as usize);
        let part = cursor.read_bytes(length)?;
        bytes.extend(if length == size { part.to_vec() } else { lz4(part, size)? });
    }
    Ok(bytes)
}
