//! This machine's memory and processors. Outside Linux, less is known of them.

mod hints;
mod memory;
mod proc;

pub(crate) use hints::{prefer_huge_pages, prefetch};
pub(crate) use memory::{allowed_memory, check_fits_in_memory, memory, room};
pub(crate) use proc::{proc_bytes, proc_entry};

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
