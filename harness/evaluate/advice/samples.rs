//! The regions that a search for a bound uses, and the others that check its choice.

use crate::error::{Within, ensure};
use crate::evaluate::places;
use crate::field::{Cuboid, Field, Region, Shape};
use crate::qoi::{Binding, Direct, Expression};
use crate::{Error, Result};

/// Regions with their original QoIs.
pub(super) type Sample = Vec<(Region, f64)>;

pub(super) struct Samples {
    pub searched: Sample,
    /// No region of these is among the searched. `None` if those are all that the field has.
    pub checked: Option<Sample>,
}

impl Samples {
    pub fn draw(
        expression: &Expression,
        originals: &Binding<&Field>,
        extents: Shape,
    ) -> Result<Samples> {
        let shape = expression.shape();
        let work = extents.cells() * if expression.nets.is_empty() { 1 } else { 16 };
        let wanted = 2 * (400_000_000 / work).clamp(4000, 40_000);
        let (places, most_tried) = (places::of_box(shape, extents), 25 * wanted);
        let tries_all = places.cells() <= most_tried;
        let corners = places::distinct(places, most_tried, 0xad);
        let mut direct = Direct::new(expression);
        let valid = corners.filter_map(|corner| {
            let region = Region::from_cuboid(shape, Cuboid::at(corner, extents.padded()));
            match direct.evaluate(originals, &region) {
                Err(Error::NoValidCell) => None,
                value => Some(
                    value
                        .within(format_args!("region {region} of the original"))
                        .map(|value| (region, value)),
                ),
            }
        });
        let mut searched: Sample = valid.take(wanted).collect::<Result<_>>()?;
        let is_exhaustive = tries_all && searched.len() < wanted;
        ensure!(
            searched.len() >= if is_exhaustive { 1 } else { 2000 },
            "too few regions of shape {extents} hold a valid cell"
        );
        let checked = (!is_exhaustive).then(|| searched.split_off(searched.len() / 2));
        Ok(Samples { searched, checked })
    }
}
