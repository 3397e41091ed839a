//! Laying weights over a field by the names and coordinates of their axes.

use std::collections::{HashMap, HashSet};

use super::grid::offsets;
use super::{Axis, Coordinates, Grid, Kind};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Field, Shape, Values};
use crate::support::text;

const BY_POSITION: &str = "to pair them by position, save them as .npy";

/// For each of the field's cells on an axis, the weights' cell there, if they have one.
type Matches = Vec<Option<usize>>;

impl Coordinates {
    /// `weights`, whose coordinates are `own`, in this field's order of axes and of cells, and masked
    /// where they do not reach. `None` if their axes have no names, which leaves them to broadcast.
    pub(crate) fn aligned(
        &self,
        weights: &Field,
        own: &Coordinates,
        doubts: &mut Vec<String>,
    ) -> Result<Option<Field>> {
        let long = || own.axes.iter().enumerate().filter(|(_, axis)| axis.length > 1);
        if long().all(|(_, axis)| !axis.is_named()) {
            return Ok(None);
        }
        let known: Vec<Option<usize>> = long().map(|(_, axis)| self.counterpart(axis)).collect();
        let (mut lists, mut pairs) = (vec![None; self.axes.len()], Vec::new());
        for ((place, axis), found) in long().zip(&known) {
            let by_position = (place + self.axes.len())
                .checked_sub(own.axes.len())
                .filter(|&at| !known.contains(&Some(at)) && axis.may_be(&self.axes[at]));
            let at = found.or(by_position).filter(|&at| lists[at].is_none()).ok_or_else(|| {
                invalid!(
                    "they lie along `{}`, and the field's axes are {}; {BY_POSITION}",
                    axis.name,
                    text::join(self.axes.iter().map(|axis| &axis.name), ", ")
                )
            })?;
            let target = &self.axes[at];
            let is_unchecked = axis.values.is_empty() || target.values.is_empty();
            if found.is_none() && is_unchecked && axis.is_named() && target.is_named() {
                doubts.push(format!(
                    "their `{}` is taken for the field's `{}`, by its position alone",
                    axis.name, target.name
                ));
            }
            let cells = axis.cells_for(target)?;
            if cells.contains(&None) {
                doubts.push(format!(
                    "they cover only `{}` {}, and the field's other cells are left out",
                    axis.name,
                    axis.describe(0..axis.length)
                ));
            }
            let stride: usize = own.axes[place + 1..].iter().map(|axis| axis.length).product();
            // An offset past the weights' end stands for a cell that they lack.
            let offset =
                |cell: Option<usize>| cell.map_or(weights.shape().cells(), |at| at * stride);
            lists[at] = Some(cells.into_iter().map(offset).collect());
            pairs.push((axis, target));
        }
        doubts.extend(self.misplacement(own, &pairs));
        let lists: Vec<Vec<usize>> =
            lists.into_iter().map(|list| list.unwrap_or(vec![0])).collect();
        let shape = Shape::new(&lists.iter().map(Vec::len).collect::<Vec<_>>())?;
        let stored = weights.values();
        let value = |offset| if offset < stored.len() { stored.get(offset) } else { f64::NAN };
        let values = offsets(lists.into_iter()).into_iter().map(value);
        Field::new(shape, Values::collect(weights.dtype(), values)).map(Some)
    }

    fn counterpart(&self, axis: &Axis) -> Option<usize> {
        let mut namesakes = (0..self.axes.len())
            .filter(|&at| axis.is_named() && self.axes[at].name.eq_ignore_ascii_case(&axis.name));
        match (namesakes.next(), namesakes.next(), axis.meaning()) {
            (Some(only), None, _) => Some(only),
            (None, _, kind) if kind != Kind::Other => self.axis_of_kind(kind).ok()?,
            _ => None,
        }
    }

    /// Says so if the weights' cells have places of their own, and those are not the field's.
    fn misplacement(&self, own: &Coordinates, pairs: &[(&Axis, &Axis)]) -> Option<String> {
        let [mut ours, mut theirs] =
            [self, own].map(|whole| Grid { area: None, ..whole.grid.clone() });
        for name in theirs.layers_mut().flat_map(|layer| &mut layer.axes) {
            let is_paired_by_index = |(axis, target): &&(&Axis, &Axis)| {
                axis.name == *name && axis.length == target.length && axis.agrees_with(target)
            };
            name.clone_from(&pairs.iter().find(is_paired_by_index)?.1.name);
        }
        let extents = self.extents_under(ours.layers().chain(theirs.layers()));
        for layer in ours.layers_mut().chain(theirs.layers_mut()) {
            layer.values = layer.spread(&self.axes, &extents);
        }
        let [theirs, ours] = theirs.first_difference(&ours)?;
        Some(format!("they have {theirs} where the field has {ours}; cells are paired by index"))
    }
}

impl Axis {
    /// What it measures, or with no values, what its name suggests.
    fn meaning(&self) -> Kind {
        if self.values.is_empty() { Kind::named(&self.name.to_lowercase()) } else { self.kind() }
    }

    /// Whether nothing but its name tells it from `other`.
    fn may_be(&self, other: &Axis) -> bool {
        let kinds = [self.meaning(), other.meaning()];
        self.agrees_with(other) && (kinds[0] == kinds[1] || kinds.contains(&Kind::Other))
    }

    /// With no values to go by, its cells are taken in order, and may be those of a region.
    fn cells_for(&self, field: &Axis) -> Result<Matches> {
        let in_order = || (0..self.length).map(Some).collect();
        if self.values.is_empty()
            || field.values.is_empty()
            || (&self.values, &self.units) == (&field.values, &field.units)
        {
            return Ok(in_order());
        }
        let fits = |cells: &Matches| {
            let found: HashSet<&usize> = cells.iter().flatten().collect();
            !cells.contains(&None) || found.len() == self.length
        };
        let cells = match (self.time_scale(), field.time_scale()) {
            (Ok(own), Ok(theirs)) => {
                let stamps = self.values.iter().map(|&value| own.day(value)).collect();
                let wanted = field.values.iter().map(|&at| own.same_date(&theirs, theirs.day(at)));
                let by_stamp = matches(stamps, wanted, &[0.0]);
                if fits(&by_stamp) {
                    return Ok(by_stamp);
                }
                // One month may be stamped at its start, middle or end.
                let by_period = self.steps_holding(&own, field, &theirs);
                // As between fields, the steps of another period are paired by index.
                if by_stamp.iter().chain(&by_period).all(Option::is_none) {
                    return Ok(in_order());
                }
                let mut stamps = HashMap::new();
                let is_shared = |(step, stamp): (&Option<usize>, &f64)| {
                    step.is_some_and(|step| *stamps.entry(step).or_insert(*stamp) != *stamp)
                };
                ensure!(
                    !by_period.iter().zip(&field.values).any(is_shared),
                    "their steps along `{}` are longer than the field's; give one for each",
                    self.name
                );
                by_period
            }
            _ if self.kind() == Kind::Longitude => {
                let [own, wanted] =
                    [self, field].map(|axis| axis.values.iter().map(|at| at.rem_euclid(360.0)));
                matches(own.collect(), wanted, &[0.0, -360.0, 360.0])
            }
            _ => matches(self.values.clone(), field.values.iter().copied(), &[0.0]),
        };
        ensure!(
            fits(&cells),
            "their `{}` covers {} in {} cells, which are not the field's {} from {}; {BY_POSITION}",
            self.name,
            self.describe(0..self.length),
            self.length,
            field.length,
            field.describe(0..field.length)
        );
        Ok(cells)
    }
}

/// Where each wanted value, moved by any of `turns`, is among `own`.
fn matches(own: Vec<f64>, wanted: impl Iterator<Item = f64>, turns: &[f64]) -> Matches {
    let mut sorted: Vec<usize> = (0..own.len()).collect();
    sorted.sort_by(|&a, &b| own[a].total_cmp(&own[b]));
    // Files round one grid to different digits.
    let steps = sorted.windows(2).map(|pair| own[pair[1]] - own[pair[0]]);
    let slack = 0.02 * steps.filter(|&step| step > 0.0).reduce(f64::min).unwrap_or(0.0);
    let find = |value: f64| {
        let next = sorted.get(sorted.partition_point(|&cell| own[cell] < value - slack));
        next.copied().filter(|&cell| own[cell] <= value + slack)
    };
    wanted.map(|value| turns.iter().find_map(|turn| find(value + turn))).collect()
}
