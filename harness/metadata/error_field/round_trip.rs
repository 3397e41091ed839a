//! An original beside its decompressed values.

use std::borrow::Cow;

use crate::field::{Cuboid, Element, Field, Frame, Framed, Values, with_both};
use crate::support::simd;

/// All of a round trip or a box of it, with NaN in the same masked cells of both arrays.
#[derive(Clone)]
pub(crate) struct RoundTrip<'a> {
    pub original: Cow<'a, Values>,
    pub decompressed: Cow<'a, Values>,
    pub frame: Frame,
}

impl<'a> RoundTrip<'a> {
    pub fn of(original: &'a Field, decompressed: &'a Field, frame: Frame) -> RoundTrip<'a> {
        let [original, decompressed] =
            [original, decompressed].map(|field| Cow::Borrowed(field.values()));
        RoundTrip { original, decompressed, frame }
    }

    /// The original and the decompressed values.
    pub fn framed(&self) -> [Framed<'_>; 2] {
        [&*self.original, &*self.decompressed].map(|values| Framed { values, frame: self.frame })
    }

    /// In units of `scale`, and NaN where masked.
    pub(super) fn errors(&self, cuboid: &Cuboid, scale: f64) -> Vec<f32> {
        let (mut errors, per_scale) = (Vec::with_capacity(cuboid.cells()), 1.0 / scale);
        with_both!(&*self.original, &*self.decompressed, was, is => {
            for row in self.frame.rows(cuboid) {
                let pairs = was[row.clone()].iter().zip(&is[row]);
                simd::extend(&mut errors, pairs.map(move |(was, is)| ((is.widen() - was.widen()) * per_scale) as f32));
            }
        });
        errors
    }
}
