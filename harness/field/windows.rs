//! Boxes of an array of any rank, as a range on each axis.

use std::ops::Range;

pub(crate) type Window = Vec<Range<usize>>;

pub(crate) fn whole(extents: &[usize]) -> Window {
    extents.iter().map(|&extent| 0..extent).collect()
}

pub(crate) fn extents(window: &[Range<usize>]) -> Vec<usize> {
    window.iter().map(Range::len).collect()
}

pub(crate) fn cells(window: &[Range<usize>]) -> usize {
    window.iter().map(Range::len).product()
}

/// Every index of an array, in C order.
pub(crate) fn indices(extents: Vec<usize>) -> impl Iterator<Item = Vec<usize>> {
    (0..extents.iter().product()).map(move |mut rest: usize| {
        let mut index = extents.clone();
        for place in index.iter_mut().rev() {
            (*place, rest) = (rest % *place, rest / *place);
        }
        index
    })
}

/// The windows of a regular grid, in C order. Those at the far edges are cut short.
pub(crate) fn tiles(extents: &[usize], tile: &[usize]) -> Vec<Window> {
    let axes = || extents.iter().zip(tile);
    let window = |index: Vec<usize>| {
        axes()
            .zip(index)
            .map(|((&end, length), at)| at * length..end.min((at + 1) * length))
            .collect()
    };
    indices(axes().map(|(extent, &length)| extent.div_ceil(length)).collect()).map(window).collect()
}

/// A tile of as many `unit`s as fit in `most_cells`, and at least one. The fastest axes are filled first.
pub(crate) fn slab(extents: &[usize], unit: &[usize], most_cells: usize) -> Vec<usize> {
    let mut tile = unit.to_vec();
    for (axis, &extent) in extents.iter().enumerate().rev() {
        let room = most_cells / tile.iter().product::<usize>();
        tile[axis] *= room.min(extent.div_ceil(unit[axis])).max(1);
    }
    tile
}

/// The stretches of an array in C order that a window covers, each as long as it can be.
pub(crate) fn runs(
    extents: &[usize],
    window: &[Range<usize>],
) -> impl Iterator<Item = Range<usize>> {
    let last_cut =
        (0..extents.len()).rfind(|&axis| window[axis].len() < extents[axis]).unwrap_or(0);
    let length = cells(&window[last_cut..]);
    indices(self::extents(&window[..last_cut])).map(move |index| {
        let start = (0..extents.len()).fold(0, |offset, axis| {
            offset * extents[axis] + window[axis].start + index.get(axis).unwrap_or(&0)
        });
        start..start + length
    })
}
