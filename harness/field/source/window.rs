//! Where the cells of a stored box fall in the window that is being read.

use std::ops::Range;

/// Cells that follow one another both in the box and in the window.
pub(super) struct Run {
    pub from: usize,
    pub to: usize,
    pub cells: usize,
}

/// The part of each axis that a box and a window share; `None` if they share no cell.
pub(super) fn overlap(
    corner: &[usize],
    extents: &[usize],
    window: &[Range<usize>],
) -> Option<Vec<Range<usize>>> {
    let axes = corner.iter().zip(extents).zip(window);
    axes.map(|((&start, &extent), window)| {
        let shared = start.max(window.start)..start.saturating_add(extent).min(window.end);
        (!shared.is_empty()).then_some(shared)
    })
    .collect()
}

/// Visits the cells of `shared`, which lie both in the box and in the window, in the longest runs.
pub(super) fn for_each_run<E>(
    corner: &[usize],
    extents: &[usize],
    window: &[Range<usize>],
    shared: &[Range<usize>],
    mut visit: impl FnMut(Run) -> Result<(), E>,
) -> Result<(), E> {
    let is_whole =
        |axis: usize| shared[axis] == window[axis] && shared[axis].len() == extents[axis];
    let outer = (0..shared.len()).rfind(|&axis| !is_whole(axis)).unwrap_or(0);
    let cells = shared[outer..].iter().map(Range::len).product();
    let mut index: Vec<usize> = shared.iter().map(|range| range.start).collect();
    loop {
        let (from, to) = index.iter().enumerate().fold((0, 0), |(from, to), (axis, cell)| {
            (
                from * extents[axis] + cell - corner[axis],
                to * window[axis].len() + cell - window[axis].start,
            )
        });
        visit(Run { from, to, cells })?;
        let Some(axis) = (0..outer).rfind(|&axis| index[axis] + 1 < shared[axis].end) else {
            return Ok(());
        };
        index[axis] += 1;
        (axis + 1..outer).for_each(|inner| index[inner] = shared[inner].start);
    }
}
