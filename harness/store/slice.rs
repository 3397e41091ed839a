//! A slice of a variable, and of those that share its dimensions.

use super::Contents;
use super::variable::{Origin, Variable};
use crate::Result;
use crate::field::{Attribute, Coordinates, Pick, Selection, split, windows};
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
