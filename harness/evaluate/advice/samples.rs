//! The regions that a search for a bound uses, and the others that check its choice.

use crate::error::{Within, ensure};
use crate::evaluate::places;
use crate::field::{Cuboid, Field, Region, Shape};
use crate::qoi::{Binding, Direct, Expression};
use crate::{Error, Result};

/// Regions with their original QoIs.
#[derive(Default)]
pub(super) struct Sample {
    pub boxes: Vec<Cuboid>,
    pub originals: Vec<f64>,
}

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
        let mut corners = places::distinct(places, most_tried, 0xad);
        let (mut direct, mut searched) = (Direct::new(expression), Sample::default());
        while searched.boxes.len() < wanted {
            let batch = corners.by_ref().take(wanted);
            let boxes: Vec<Cuboid> =
                batch.map(|corner| Cuboid::at(corner, extents.padded())).collect();
            if boxes.is_empty() {
                break;
            }
            let values = boxes.iter().zip(direct.values(originals, &boxes));
            let valid = values.filter(|(_, value)| !matches!(value, Err(Error::NoValidCell)));
            for (&cuboid, value) in valid.take(wanted - searched.boxes.len()) {
                let region = Region::from_cuboid(shape, cuboid);
                searched
                    .originals
                    .push(value.within(format_args!("region {region} of the original"))?);
                searched.boxes.push(cuboid);
            }
        }
        let found = searched.boxes.len();
        let is_exhaustive = tries_all && found < wanted;
        ensure!(
            found >= if is_exhaustive { 1 } else { 2000 },
            "too few regions of shape {extents} hold a valid cell"
        );
        let checked = (!is_exhaustive).then(|| Sample {
            boxes: searched.boxes.split_off(found / 2),
            originals: searched.originals.split_off(found / 2),
        });
        Ok(Samples { searched, checked })
    }
}
