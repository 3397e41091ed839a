//! Chunks that HDF5's and Zarr's ZFP filters wrote, read so that a damaged one cannot do harm.

#![expect(unsafe_code, reason = "calls ZFP's C interface")]

use std::ptr::null_mut;

use zfp_sys as sys;

use crate::Result;
use crate::error::ensure;
use crate::support::machine;
use crate::support::zfp::Session;

/// Gives the stream `bytes`, padded to the most that it could read.
fn feed(session: &mut Session, bytes: &[u8], most: usize) {
    session.reserve(bytes.len().max(most) / 8 + 2);
    session.buffer()[..bytes.len()].copy_from_slice(bytes);
}

/// The header is at the start of `stored` unless it is kept `apart`. `size` is the chunk's, if that is known.
pub(super) fn decode(stored: &[u8], apart: Option<&[u8]>, size: Option<usize>) -> Result<Vec<u8>> {
    // SAFETY: the field is new.
    let mut session = unsafe { Session::new(sys::zfp_field_alloc()) };
    let (field, stream) = (session.field(), session.stream());
    let longest = sys::ZFP_HEADER_MAX_BITS.div_ceil(8) as usize;
    feed(&mut session, apart.unwrap_or(&stored[..stored.len().min(longest)]), longest);
    // SAFETY: the stream is as long as any header, and the field is only measured once it is read.
    let (described, header_bits, most) = unsafe {
        let header_bits = sys::zfp_read_header(stream, field, sys::ZFP_HEADER_FULL);
        ensure!(header_bits > 0, "its header is unknown");
        let width = sys::zfp_type_size(sys::zfp_field_type(field));
        (
            sys::zfp_field_size(field, null_mut()) * width,
            header_bits,
            sys::zfp_stream_maximum_size(stream, field),
        )
    };
    let size = size.unwrap_or(described);
    ensure!(described == size, "its header is for a chunk of another size");
    machine::check_fits_in_memory(most as u128 + size as u128)?;
    feed(&mut session, stored, most);
    let mut output = vec![0u64; size.div_ceil(8)];
    // SAFETY: the output is aligned and holds the field, and the input is as long as any stream of it.
    let used = unsafe {
        if apart.is_none() {
            sys::stream_rseek(sys::zfp_stream_bit_stream(stream), header_bits as _);
        }
        sys::zfp_field_set_pointer(field, output.as_mut_ptr().cast());
        sys::zfp_decompress(stream, field)
    };
    ensure!(used > 0 && used <= stored.len().next_multiple_of(8), "its stream is too short");
    Ok(bytemuck::cast_slice(&output)[..size].to_vec())
}
