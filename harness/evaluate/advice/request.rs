//! What advice is wanted on.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::Result;
use crate::codec::{Compressed, Positive};
use crate::error::ensure;
use crate::field::{Field, Loaded, Shape};
use crate::qoi::{Binding, Expression, Op, Scope};

/// A QoI of some originals, and how closely it must be kept.
pub struct Request<'a> {
    pub(super) expression: Expression,
    pub(super) originals: Binding<&'a Field>,
    /// What their coordinates add to the compressed files.
    pub(super) coordinate_bytes: usize,
    pub(super) region_shape: Shape,
    pub(super) tolerance: Positive,
    cancelled: Option<&'a AtomicBool>,
    pub(super) progress: &'a (dyn Fn(usize, usize) + Sync),
}

impl<'a> Request<'a> {
    /// The tolerance is for regions of this shape. `extras` holds any weights and nets.
    pub fn new(
        text: &str,
        fields: &'a [(String, Loaded)],
        extras: Scope,
        region_shape: Shape,
        tolerance: Positive,
    ) -> Result<Request<'a>> {
        let scope = fields.iter().fold(extras, |scope, (name, loaded)| {
            scope.field(name, &loaded.field).coordinates(loaded.coordinates.as_ref())
        });
        let expression = Expression::compile(text, &scope)?;
        let originals =
            expression.bind(fields.iter().map(|(name, loaded)| (name.as_str(), &loaded.field)))?;
        ensure!(
            originals.iter().any(|field| field.span() > 0.0),
            "the expression reads no field that varies; a constant one is stored exactly at any bound"
        );
        let read =
            fields.iter().filter(|(name, _)| expression.field_names().any(|read| read == name));
        let coordinates = read.filter_map(|(_, loaded)| loaded.coordinates.as_ref());
        Ok(Request {
            coordinate_bytes: coordinates.map(Compressed::cost_of).sum(),
            region_shape: expression.shape().fit(region_shape, "region shape")?,
            expression,
            originals,
            tolerance,
            cancelled: None,
            progress: &|_, _| {},
        })
    }

    /// Once `flag` is set, the search starts no more round trips, and fails.
    pub fn cancelled_by(self, flag: &'a AtomicBool) -> Request<'a> {
        Request { cancelled: Some(flag), ..self }
    }

    /// `progress` is told the round trips that are done or no longer needed, and the most there can be.
    pub fn reporting_to(self, progress: &'a (dyn Fn(usize, usize) + Sync)) -> Request<'a> {
        Request { progress, ..self }
    }

    pub(super) fn has_thresholds(&self) -> bool {
        self.expression.ops.iter().any(Op::is_comparison)
    }

    pub(super) fn check_wanted(&self) -> Result<()> {
        ensure!(!self.cancelled.is_some_and(|flag| flag.load(Ordering::Relaxed)), "cancelled");
        Ok(())
    }
}
