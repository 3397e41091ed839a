//! Zstandard, on whole buffers.

use crate::{Error, Result};

/// The library's own default.
pub(super) const DEFAULT_LEVEL: i32 = 3;

pub(super) fn version() -> String {
    format!("zstd {}", zstd_safe::version_string())
}

pub(super) fn compress(bytes: &[u8], level: i32) -> Result<Vec<u8>> {
    let mut stream = vec![0; zstd_safe::compress_bound(bytes.len())];
    let length = zstd_safe::compress(&mut stream[..], bytes, level).map_err(failed)?;
    stream.truncate(length);
    Ok(stream)
}

pub(super) fn decompress(stream: &[u8], length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    match zstd_safe::decompress(&mut bytes[..], stream).map_err(failed)? {
        found if found == length => Ok(bytes),
        found => Err(Error::Codec(format!("the stream holds {found} bytes, not {length}"))),
    }
}

fn failed(code: usize) -> Error {
    Error::Codec(format!("zstd failed: {}", zstd_safe::get_error_name(code)))
}
