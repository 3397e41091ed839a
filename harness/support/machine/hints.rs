//! Hints that make large arrays faster to read, and change no value.

/// Asks for a stretch of an array to be brought into the cache. It may lie past the array's end.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], start: usize, length: usize) {
    const LINE: usize = 64;
    let first = values.as_ptr().wrapping_add(start).cast::<i8>();
    for _line in 0..(first as usize % LINE + length * size_of::<T>()).div_ceil(LINE) {
        #[cfg(target_arch = "x86_64")]
        #[expect(unsafe_code, reason = "stable Rust has no safe prefetch")]
        // SAFETY: a prefetch reads nothing and cannot fault, whatever the address.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(first.wrapping_add(_line * LINE));
        }
    }
}

/// Asks Linux to back a large array with huge pages. Reading a region touches a page for each row,
/// and with small pages most of that time goes to address translation.
pub(crate) fn prefer_huge_pages(_array: &mut [u8]) {
    #[cfg(all(target_os = "linux", feature = "harness"))]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let pages = _array.get_mut(_array.as_ptr().align_offset(HUGE_PAGE)..).unwrap_or_default();
        let length = pages.len() / HUGE_PAGE * HUGE_PAGE;
        #[expect(unsafe_code, reason = "the standard library has no madvise")]
        if length > 0 {
            // SAFETY: the pages lie inside the array, and this advice changes no contents.
            unsafe { libc::madvise(pages.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
        }
    }
}
