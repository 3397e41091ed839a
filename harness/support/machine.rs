//! What the operating system says about this machine. Outside Linux it says less.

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
