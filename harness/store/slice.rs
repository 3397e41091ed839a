//! A slice of a variable, and of those that share its dimensions.

use std::ops::Range;

use super::Contents;
use super::variable::{Origin, Variable, assemble};
use crate::Result;
use crate::field::{Attribute, Coordinates, Data, Pick, Selection, split, windows};
use crate::support::text;

impl Contents {
    /// Slices the variable `main`, and every other along the dimensions that it shares with that one.
    pub(super) fn slice(
        &mut self,
        main: &str,
        slice: &str,
        coordinates: Option<&Coordinates>,
    ) -> Result<()> {
        let Some(main) = self.find(main).map(|main| main.described.clone()) else { return Ok(()) };
        let picks = Selection::parse(slice)?.resolve(&main.extents(), coordinates)?;
        let dropped = main.dimensions.iter().zip(&picks).filter(|(dimension, pick)| {
            pick.as_ref().is_some_and(|pick| pick.is_point)
                && self.paths().any(|path| split(path).1 == dimension.name)
        });
        let scalars: Vec<&str> = dropped.map(|(dimension, _)| dimension.name.as_str()).collect();
        for mut variable in std::mem::take(&mut self.variables) {
            let described = &mut variable.described;
            let own = described.dimensions.iter().enumerate().map(|(axis, dimension)| {
                let same = main.dimensions.iter().position(|it| it == dimension);
                let pick = if described.path == main.path { Some(axis) } else { same };
                let whole = Pick { ranges: windows::whole(&[dimension.length]), is_point: false };
                pick.and_then(|axis| picks[axis].clone()).unwrap_or(whole)
            });
            let own: Vec<Pick> = own.collect();
            // The coordinate of a dimension that is dropped stays, as a scalar one.
            if described.dimensions == main.dimensions && !scalars.is_empty() {
                let listed = described.text("coordinates");
                let listed = text::join(listed.as_deref().iter().chain(&scalars), " ");
                described.attributes.retain(|attribute| attribute.name != "coordinates");
                described.attributes.push(Attribute::text("coordinates", &listed));
            }
            let mut axes = own.iter();
            described.dimensions.retain_mut(|dimension| {
                axes.next().is_some_and(|pick| {
                    dimension.length = pick.ranges.iter().map(ExactSizeIterator::len).sum();
                    !pick.is_point
                })
            });
            let origin = Origin::Slice(Box::new(variable.origin), own);
            self.variables.push(Variable { origin, ..variable });
        }
        Ok(())
    }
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
