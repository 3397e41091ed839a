//! This machine's memory and processors. Outside Linux, less is known of them.

use crate::{Error, Result};

/// The text after `key:` in a `/proc` file.
pub(crate) fn proc_entry(file: &str, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let (_, value) = text.lines().find(|line| line.starts_with(key))?.split_once(':')?;
    Some(value.trim().to_owned())
}

/// An entry that `/proc` gives in kB, in bytes.
pub(crate) fn proc_bytes(file: &str, key: &str) -> Option<usize> {
    Some(proc_entry(file, key)?.strip_suffix(" kB")?.parse::<usize>().ok()? * 1024)
}

pub(crate) fn memory() -> Option<usize> {
    proc_bytes("/proc/meminfo", "MemTotal")
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Refuses, before anything is allocated, an array that a header claims and memory cannot hold.
pub(crate) fn check_fits_in_memory(bytes: u128) -> Result<()> {
    const ALWAYS_FITS: u128 = 1 << 26;
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    let what = "the array's size in bytes, which must fit in this machine's memory,";
    Error::check_limit(what, bytes, memory().unwrap_or(usize::MAX))
}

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
