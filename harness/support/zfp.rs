//! The structures that ZFP needs for one call, freed when they are dropped.

#![expect(unsafe_code, reason = "calls ZFP's C interface")]

use zfp_sys as sys;

/// A field and a stream, and the words that the stream reads or writes.
pub(crate) struct Session {
    field: *mut sys::zfp_field,
    stream: *mut sys::zfp_stream,
    words: Vec<u64>,
}

impl Session {
    /// # Safety
    /// `field` must be newly allocated by ZFP. The session frees it.
    pub unsafe fn new(field: *mut sys::zfp_field) -> Session {
        // SAFETY: a stream may be opened with no bit stream.
        let stream = unsafe { sys::zfp_stream_open(std::ptr::null_mut()) };
        Session { field, stream, words: Vec::new() }
    }

    pub fn field(&self) -> *mut sys::zfp_field {
        self.field
    }

    pub fn stream(&self) -> *mut sys::zfp_stream {
        self.stream
    }

    pub fn buffer(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words)
    }

    /// Starts the stream on a new buffer of zeros. ZFP takes whole words and never looks for the
    /// buffer's end, so there must be as many as it could ever use.
    pub fn reserve(&mut self, words: usize) {
        self.words = vec![0; words];
        // SAFETY: the earlier bit stream, or null, is freed once. The words outlive the new one.
        unsafe {
            sys::stream_close(sys::zfp_stream_bit_stream(self.stream));
            let bits = sys::stream_open(self.words.as_mut_ptr().cast(), 8 * words);
            sys::zfp_stream_set_bit_stream(self.stream, bits);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // SAFETY: all three belong to this session, and are closed once.
        unsafe {
            sys::stream_close(sys::zfp_stream_bit_stream(self.stream));
            sys::zfp_stream_close(self.stream);
            sys::zfp_field_free(self.field);
        }
    }
}
