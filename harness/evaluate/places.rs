//! Where a box can lie in a field, drawn without repeats.

use std::array::from_fn;
use std::collections::HashSet;

use crate::field::{AXES, Cuboid, Index, Region, Shape, indices};
use crate::qoi::Expression;
use crate::support::random::Random;

/// How many places a box has along each axis.
pub(super) fn of_box(field: Shape, extents: Shape) -> Shape {
    field.resized(from_fn(|axis| field.padded()[axis] - extents.padded()[axis] + 1))
}

/// The places that are different questions. Along an axis that the expression's brackets fix, all are one.
pub(super) fn of_question(expression: &Expression, extents: Shape) -> Shape {
    let field = expression.shape();
    let cells_used = |corner: Index| {
        expression.cells_used(&Region::from_cuboid(field, Cuboid::at(corner, extents.padded())))
    };
    let places = of_box(field, extents).padded();
    field.resized(from_fn(|axis| {
        let next = from_fn(|other| usize::from(other == axis));
        if places[axis] > 1 && cells_used(next) != cells_used([0; AXES]) { places[axis] } else { 1 }
    }))
}

/// Different corners in random order: all of them, or if there are over `tries`, those that so many draws find.
pub(super) fn distinct(places: Shape, tries: usize, seed: u64) -> Box<dyn Iterator<Item = Index>> {
    let mut random = Random::new(seed);
    if places.cells() <= tries {
        let mut all: Vec<Index> = indices(places.padded()).collect();
        random.shuffle(&mut all);
        return Box::new(all.into_iter());
    }
    let mut seen = HashSet::new();
    let drawn = (0..tries).map(move |_| Cuboid::random(places, [1; AXES], &mut random).start);
    Box::new(drawn.filter(move |&corner| seen.insert(corner)))
}
