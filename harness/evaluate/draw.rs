//! Choosing the regions on which a QoI is scored.

use super::truth::Truth;
use super::{Trip, places};
use crate::Result;
use crate::field::{Cuboid, Region, Shape};
use crate::qoi::{Binding, Expression, FieldId};
use crate::support::random::Random;

/// A search for boxes that hold a valid cell gives up after this many for each that is wanted.
const DRAWS_PER_VALID_BOX: usize = 200;

/// Boxes, of which the first `count` that hold a valid cell make a [`Sample`].
pub(crate) struct Draw<'a> {
    pub(super) cuboids: Box<dyn Iterator<Item = Cuboid> + 'a>,
    pub(super) count: usize,
}

/// Regions that each hold a valid cell, with their true errors.
pub(crate) struct Sample {
    pub regions: Vec<Region>,
    pub truths: Vec<Result<Truth>>,
}

impl<'a> Draw<'a> {
    /// Every full block in which each field that is read has a valid cell.
    pub fn blocks(trips: &'a Binding<&'a Trip>) -> Draw<'a> {
        let is_filled = move |cuboid: &Cuboid| {
            trips
                .iter()
                .all(|trip| trip.original.mask().is_none_or(|mask| mask.valid_in(cuboid) > 0))
        };
        let blocks =
            trips[FieldId::FIRST].survey.full_blocks().map(|(cuboid, _)| cuboid).filter(is_filled);
        Draw { cuboids: Box::new(blocks), count: usize::MAX }
    }

    /// Seeded boxes anywhere in the field: the same ones for every compressor and bound.
    pub fn boxes(shape: Shape, extents: Shape, count: usize, seed: u64) -> Draw<'a> {
        let mut random = Random::new(seed);
        let cuboids = (0..count * DRAWS_PER_VALID_BOX)
            .map(move |_| Cuboid::random(shape, extents.padded(), &mut random));
        Draw { cuboids: Box::new(cuboids), count }
    }

    /// Like [`Draw::boxes`], but no two read the same cells, so there may be fewer: the whole field is one.
    pub fn distinct_boxes(
        expression: &Expression,
        extents: Shape,
        count: usize,
        seed: u64,
    ) -> Draw<'a> {
        let places = places::of_question(expression, extents);
        let corners = places::distinct(places, count * DRAWS_PER_VALID_BOX, seed);
        let cuboids = corners.map(move |corner| Cuboid::at(corner, extents.padded()));
        Draw { cuboids: Box::new(cuboids), count }
    }
}
