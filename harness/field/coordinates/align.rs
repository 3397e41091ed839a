//! Laying weights over a field by the names and coordinates of their axes.

use super::grid::offsets;
use super::{Axis, Coordinates, Kind};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Field, Shape, Values};
use crate::support::text;

impl Coordinates {
    /// `weights`, whose coordinates are `own`, in this field's order of axes and of cells.
    /// `None` if no axis of theirs is known here, which leaves them to broadcast by position.
    pub(crate) fn aligned(&self, weights: &Field, own: &Coordinates) -> Result<Option<Field>> {
        let long = || own.axes.iter().enumerate().filter(|(_, axis)| axis.length > 1);
        let known: Vec<Option<usize>> = long().map(|(_, axis)| self.counterpart(axis)).collect();
        if known.iter().all(Option::is_none) && long().all(|(_, axis)| axis.values.is_empty()) {
            return Ok(None);
        }
        let mut lists = vec![None; self.axes.len()];
        for ((place, axis), found) in long().zip(&known) {
            let by_position = (place + self.axes.len())
                .checked_sub(own.axes.len())
                .filter(|&at| !known.contains(&Some(at)) && axis.agrees_with(&self.axes[at]));
            let target = found.or(by_position).filter(|&at| lists[at].is_none()).ok_or_else(|| {
                invalid!(
                    "they lie along `{}`, and the field's axes are {}; to pair them by position, save them as .npy",
                    axis.name,
                    text::join(self.axes.iter().map(|axis| &axis.name), ", ")
                )
            })?;
            let stride: usize = own.axes[place + 1..].iter().map(|axis| axis.length).product();
            let cells = axis.cells_for(&self.axes[target])?;
            lists[target] = Some(cells.into_iter().map(|cell| cell * stride).collect());
        }
        let lists: Vec<Vec<usize>> =
            lists.into_iter().map(|list| list.unwrap_or(vec![0])).collect();
        let shape = Shape::new(&lists.iter().map(Vec::len).collect::<Vec<_>>())?;
        let values =
            offsets(lists.into_iter()).into_iter().map(|offset| weights.values().get(offset));
        Field::new(shape, Values::collect(weights.dtype(), values)).map(Some)
    }

    fn counterpart(&self, axis: &Axis) -> Option<usize> {
        // Plain HDF5 has no names, and readers make these up.
        let is_named =
            !axis.values.is_empty() || !axis.name.trim_start_matches("phony_").starts_with("dim_");
        let mut namesakes = (0..self.axes.len())
            .filter(|&at| is_named && self.axes[at].name.eq_ignore_ascii_case(&axis.name));
        match (namesakes.next(), namesakes.next(), axis.kind()) {
            (Some(only), None, _) => Some(only),
            (None, _, kind) if kind != Kind::Other => self.axis_of_kind(kind).ok()?,
            _ => None,
        }
    }
}

impl Axis {
    /// Its cells in the order of the field's. They may be only some of those, to fit a region.
    fn cells_for(&self, field: &Axis) -> Result<Vec<usize>> {
        let in_order = || (0..self.length).collect();
        if self.values.is_empty()
            || field.values.is_empty()
            || self.values == field.values && self.units == field.units
        {
            return Ok(in_order());
        }
        let is_circle = self.kind() == Kind::Longitude;
        let [own, wanted] = [self, field].map(|axis| {
            let scale = axis.time_scale().ok();
            let place = |&value: &f64| match &scale {
                Some(scale) => scale.day(value),
                None if is_circle => value.rem_euclid(360.0),
                None => value,
            };
            axis.values.iter().map(place).collect::<Vec<f64>>()
        });
        let mut sorted: Vec<usize> = in_order();
        sorted.sort_by(|&a, &b| own[a].total_cmp(&own[b]));
        // Files round one grid to different digits.
        let steps = sorted.windows(2).map(|pair| own[pair[1]] - own[pair[0]]);
        let slack = 0.02 * steps.filter(|&step| step > 0.0).reduce(f64::min).unwrap_or(0.0);
        let find = |value: f64| {
            let next = sorted.get(sorted.partition_point(|&cell| own[cell] < value - slack));
            next.copied().filter(|&cell| own[cell] <= value + slack)
        };
        let turns: &[f64] = if is_circle { &[0.0, -360.0, 360.0] } else { &[0.0] };
        let cells: Vec<usize> = wanted
            .iter()
            .filter_map(|value| turns.iter().find_map(|turn| find(value + turn)))
            .collect();
        let fits = cells.len() == field.length || cells.len() == self.length;
        // As between fields, the steps of another period are paired by index.
        if cells.is_empty() && self.kind() == Kind::Time {
            return Ok(in_order());
        }
        ensure!(
            fits,
            "their `{}` covers {} in {} cells, which are not the field's {} from {}; to pair them by position, save them as .npy",
            self.name,
            self.describe(0..self.length),
            self.length,
            field.length,
            field.describe(0..field.length)
        );
        Ok(cells)
    }
}
