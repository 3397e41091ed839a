//! Loops that are compiled for each vector instruction set, and chosen at run time.
//!
//! The items should come from slices that are zipped and mapped, and a long closure needs `#[inline(always)]`.

use multiversion::multiversion;

/// [`Iterator::collect`], as a vector loop.
#[inline(always)]
pub(crate) fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut all = Vec::with_capacity(items.len());
    extend(&mut all, items);
    all
}

/// [`Vec::extend`], as a vector loop. The standard one is left out of line, and so has only the oldest instructions.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn extend<T, I: ExactSizeIterator<Item = T>>(all: &mut Vec<T>, items: I) {
    all.reserve(items.len());
    let mut length = all.len();
    for (slot, item) in all.spare_capacity_mut().iter_mut().zip(items) {
        slot.write(item);
        length += 1;
    }
    #[expect(unsafe_code, reason = "filling the vector first would double the loop's writes")]
    // SAFETY: each slot up to `length` was written just above.
    unsafe {
        all.set_len(length);
    }
}

/// [`Iterator::for_each`], as a vector loop.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn each<I: Iterator, F: FnMut(I::Item)>(items: I, mut visit: F) {
    for item in items {
        visit(item);
    }
}

/// Adds `factor` times each term to its total.
pub(crate) fn add(totals: &mut [f64], factor: f64, terms: &[f64]) {
    each(totals.iter_mut().zip(terms), move |(total, term)| *total += factor * term);
}

/// The places of the flags that are set, of which there should be few.
pub(crate) fn places(flags: &[bool]) -> impl Iterator<Item = usize> {
    const GROUP: usize = 32;
    let groups = (0..).step_by(GROUP).zip(flags.chunks(GROUP));
    let groups = groups.filter(|(_, flags)| flags.iter().fold(false, |any, &flag| any | flag));
    groups
        .flat_map(|(first, flags)| (first..).zip(flags).filter_map(|(at, flag)| flag.then_some(at)))
}
