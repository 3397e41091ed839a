//! The bitshuffle filter, which stores each bit of every value in a block together.

use hdf5_reader::io::Cursor;

use super::{Parsed, check, lz, within, zstd};

pub(super) fn decode(stored: &[u8], settings: &[u32], limit: usize) -> Parsed<Vec<u8>> {
    const PLAIN: usize = 0;
    const LZ4: usize = 2;
    const ZSTD: usize = 3;
    let [width, mut block, codec] =
        [2, 3, 4].map(|at| settings.get(at).map_or(0, |&value| value as usize));
    check(width > 0, "its values have no width")?;
    let (mut cursor, mut total) = (Cursor::new(stored), stored.len());
    if codec != PLAIN {
        total = within(cursor.read_u64_be()?, limit)?;
        block = cursor.read_u32_be()? as usize / width;
    }
    if block == 0 {
        block = (8192 / width / 8 * 8).max(128);
    }
    let mut bytes = Vec::with_capacity(total);
    loop {
        let size = block.min((total - bytes.len()) / width) / 8 * 8 * width;
        if size == 0 {
            // Fewer than eight values are left as they are.
            bytes.extend(cursor.read_bytes(total - bytes.len())?);
            return Ok(bytes);
        }
        let length = if codec == PLAIN { size } else { cursor.read_u32_be()? as usize };
        let part = cursor.read_bytes(length)?;
        let planes = match codec {
            PLAIN => part.to_vec(),
            LZ4 => lz::lz4(part, size)?,
            ZSTD => zstd(part, size)?,
            _ => return Err("its compressor is unknown".into()),
        };
        check(planes.len() == size, "a block has the wrong size")?;
        bytes.extend(restore(&planes, width));
    }
}

/// Values from their planes of bits. Their number is a multiple of eight.
pub(super) fn restore(planes: &[u8], width: usize) -> Vec<u8> {
    let (mut bytes, groups) = (vec![0; planes.len()], planes.len() / width / 8);
    for (group, values) in bytes.chunks_exact_mut(8 * width).enumerate() {
        for plane in 0..8 * width {
            let bits = planes[plane * groups + group];
            for value in 0..8 {
                values[value * width + plane / 8] |= (bits >> value & 1) << (plane % 8);
            }
        }
    }
    bytes
}
