//! Reading a window in pieces, and putting them together.

use std::ops::Range;

use crate::Result;
use crate::error::invalid;
use crate::field::{Data, Pick, windows};

/// Reads every box that takes one piece of each axis, and lays them side by side. No axis is empty.
pub(super) fn assemble(
    pieces: &[Vec<Range<usize>>],
    mut read: impl FnMut(&[Range<usize>]) -> Result<Data>,
) -> Result<Data> {
    let length = |pieces: &[Range<usize>]| pieces.iter().map(Range::len).sum::<usize>();
    let extents: Vec<usize> = pieces.iter().map(|axis| length(axis)).collect();
    let mut whole = None;
    for index in windows::indices(pieces.iter().map(Vec::len).collect()) {
        let axes = || pieces.iter().zip(&index);
        let part = read(&axes().map(|(axis, &at)| axis[at].clone()).collect::<Vec<_>>())?;
        if pieces.iter().all(|axis| axis.len() == 1) {
            return Ok(part);
        }
        let place: Vec<_> =
            axes().map(|(axis, &at)| length(&axis[..at])..length(&axis[..=at])).collect();
        let whole = whole.get_or_insert_with(|| Data::zeros(part.kind(), extents.iter().product()));
        whole.paste(windows::runs(&extents, &place), &part);
    }
    whole.ok_or_else(|| invalid!("the window is empty"))
}

/// Reads a window of a slice, whose axes are those of `picks` that are not points.
pub(super) fn gather(
    picks: &[Pick],
    window: &[Range<usize>],
    read: impl FnMut(&[Range<usize>]) -> Result<Data>,
) -> Result<Data> {
    let mut kept = window.iter().cloned();
    let pieces = |pick: &Pick| {
        let wanted = if pick.is_point { 0..1 } else { kept.next().unwrap_or(0..0) };
        let mut before = 0;
        let piece = |range: &Range<usize>| {
            let [from, to] = [wanted.start, wanted.end].map(|end| end.saturating_sub(before));
            before += range.len();
            range.start + from..range.end.min(range.start + to)
        };
        pick.ranges.iter().map(piece).filter(|piece| !piece.is_empty()).collect()
    };
    assemble(&picks.iter().map(pieces).collect::<Vec<_>>(), read)
}
