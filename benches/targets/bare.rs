//! Round trips straight through each library, with nothing of ours around them.

#![expect(unsafe_code, reason = "calls the libraries' C interfaces")]

use std::hint::black_box;
use std::ptr::null_mut;

use crate::workload::SHAPE;

type RoundTrip = fn(&[f32], f64);

pub const ROUND_TRIPS: [(&str, RoundTrip); 3] = [("sz3", sz3), ("sperr", sperr), ("zfp", zfp)];

fn sz3(values: &[f32], bound: f64) {
    let shaped =
        sz3::DimensionedData::build(&values).dim(SHAPE[0]).unwrap().remainder_dim().unwrap();
    let stream = sz3::compress(&shaped, sz3::ErrorBound::Absolute(bound)).unwrap();
    black_box(sz3::decompress::<f32, _>(stream).unwrap());
}

fn sperr(values: &[f32], bound: f64) {
    let ([height, width], mut stream, mut length, mut restored) =
        (SHAPE, null_mut(), 0, null_mut());
    // SAFETY: `values` has the workload's shape, and each output starts null and is freed once.
    unsafe {
        assert_eq!(
            sperr_sys::sperr_comp_2d(
                values.as_ptr().cast(),
                1,
                width,
                height,
                3,
                bound,
                0,
                &mut stream,
                &mut length
            ),
            0
        );
        assert_eq!(sperr_sys::sperr_decomp_2d(stream, length, 1, width, height, &mut restored), 0);
        sperr_sys::free_dst(stream);
        sperr_sys::free_dst(restored);
    }
}

fn zfp(values: &[f32], bound: f64) {
    use zfp_sys::*;
    let mut restored = vec![0f32; values.len()];
    // SAFETY: both arrays have the workload's shape, and the buffer has the size that ZFP asks for.
    unsafe {
        let field = zfp_field_2d(
            values.as_ptr().cast_mut().cast(),
            zfp_type_zfp_type_float,
            SHAPE[1],
            SHAPE[0],
        );
        let zfp = zfp_stream_open(null_mut());
        zfp_stream_set_accuracy(zfp, bound);
        let mut buffer = vec![0u64; zfp_stream_maximum_size(zfp, field).div_ceil(8)];
        let bits = stream_open(buffer.as_mut_ptr().cast(), 8 * buffer.len());
        zfp_stream_set_bit_stream(zfp, bits);
        assert!(zfp_compress(zfp, field) > 0);
        zfp_stream_rewind(zfp);
        zfp_field_set_pointer(field, restored.as_mut_ptr().cast());
        assert!(zfp_decompress(zfp, field) > 0);
        stream_close(bits);
        zfp_stream_close(zfp);
        zfp_field_free(field);
    }
    black_box(restored);
}
