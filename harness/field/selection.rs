//! The syntax shared by regions, a source's slice and an expression's brackets.
//!
//! Items are separated by commas. Indices come first, one for each axis, and names follow:
//! `6, 10:20`, `-1, :, 0:4+8:12`, `month=7, lat=30:40, lon=84.39W`.

use std::array::from_fn;
use std::ops::Range;

use super::{AXES, Coordinates, Ranges, Region, Shape, Stencil, runs};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;

/// One value, or two ends of which either may be open.
#[derive(Clone, Debug)]
pub(super) enum Choice {
    Point(String),
    Between(Option<String>, Option<String>),
}

#[derive(Clone, Debug)]
pub(crate) struct Selection {
    by_index: Vec<Vec<Choice>>,
    by_name: Vec<(String, Choice)>,
}

/// What a selection takes from one axis.
#[derive(Clone, Debug)]
pub(crate) struct Pick {
    pub ranges: Ranges,
    /// Chosen by a single value, so that a slice drops the axis.
    pub is_point: bool,
}

/// The padded axes that a selection fixes. The others are left to the query's region.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Picks([Option<Ranges>; AXES]);

impl Selection {
    pub fn parse(text: &str) -> Result<Selection> {
        let text = text.trim();
        let text = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let mut selection = Selection { by_index: Vec::new(), by_name: Vec::new() };
        for item in split_outside_quotes(text.trim_end().trim_end_matches(','), ',') {
            if let Some((name, choice)) = item.split_once('=') {
                selection.by_name.push((unquote(name).to_owned(), Choice::parse(choice)?));
            } else {
                ensure!(
                    selection.by_name.is_empty(),
                    "put the index `{}` before the named axes",
                    item.trim()
                );
                selection.by_index.push(item.split('+').map(Choice::parse).collect::<Result<_>>()?);
            }
        }
        Ok(selection)
    }

    /// What is taken from each axis of an array of any rank.
    pub fn resolve(
        &self,
        extents: &[usize],
        coordinates: Option<&Coordinates>,
    ) -> Result<Vec<Option<Pick>>> {
        let (picks, stencil) = self.resolve_with_stencil(extents, coordinates)?;
        let written = |pick: &Option<Pick>| match pick {
            Some(pick) => text::join(
                pick.ranges.iter().map(|range| format!("{}:{}", range.start, range.end)),
                "+",
            ),
            None => ":".to_owned(),
        };
        ensure!(
            stencil.is_none(),
            "on this grid those cells are not whole rows and columns, so only a query can select them; the indices {} enclose them",
            text::join(picks.iter().map(written), ",")
        );
        Ok(picks)
    }

    /// Whether every name in it means something on these coordinates.
    pub fn applies_to(&self, coordinates: &Coordinates) -> bool {
        self.by_name.iter().all(|(name, _)| coordinates.knows(name))
    }

    /// The picks, and the cells among them that are meant, unless all are.
    fn resolve_with_stencil(
        &self,
        extents: &[usize],
        coordinates: Option<&Coordinates>,
    ) -> Result<(Vec<Option<Pick>>, Option<Stencil>)> {
        ensure!(
            self.by_index.len() <= extents.len(),
            "{} axes are indexed, and the field has {}",
            self.by_index.len(),
            extents.len()
        );
        let mut picks = vec![None; extents.len()];
        for (axis, choices) in self.by_index.iter().enumerate() {
            let ranges = choices.iter().map(|choice| choice.by_index(extents[axis], axis));
            let ranges: Ranges = ranges.collect::<Result<_>>()?;
            let mut sorted = ranges.clone();
            sorted.sort_by_key(|range| range.start);
            ensure!(
                sorted.is_sorted_by(|a, b| a.end <= b.start),
                "the ranges on axis {axis} overlap"
            );
            picks[axis] =
                Some(Pick { ranges, is_point: matches!(choices[..], [Choice::Point(_)]) });
        }
        let (on_grid, on_axes): (Vec<_>, Vec<_>) = (self.by_name.iter())
            .partition(|(name, _)| coordinates.is_some_and(|known| known.is_on_grid(name)));
        for (name, choice) in on_axes {
            let coordinates = coordinates.ok_or_else(|| {
                invalid!("`{name}=` needs coordinates, which only NetCDF variables and files compressed from them have; use indices")
            })?;
            let (axis, mut cells) = coordinates.select(name, choice)?;
            if let Some(earlier) = &picks[axis] {
                cells.retain(|cell| earlier.ranges.iter().any(|range| range.contains(cell)));
                ensure!(
                    !cells.is_empty(),
                    "`{name}` leaves no cell of what was already chosen on its axis"
                );
            }
            let is_point = cells.len() == 1 && matches!(choice, Choice::Point(_));
            picks[axis] = Some(Pick { ranges: runs(&cells), is_point });
        }
        let Some(coordinates) = coordinates.filter(|_| !on_grid.is_empty()) else {
            return Ok((picks, None));
        };
        let is_point = on_grid.iter().any(|(_, choice)| matches!(choice, Choice::Point(_)));
        let stencil = enclose(coordinates.select_on_grid(&on_grid)?, is_point, &mut picks)?;
        Ok((picks, stencil))
    }

    pub fn picks(&self, shape: Shape, coordinates: Option<&Coordinates>) -> Result<Picks> {
        Ok(Picks::padded(shape, self.resolve(shape.extents(), coordinates)?))
    }

    /// Like [`Selection::picks`], for a caller that can leave out the cells outside a stencil.
    pub fn picks_with_stencil(
        &self,
        shape: Shape,
        coordinates: Option<&Coordinates>,
    ) -> Result<(Picks, Option<Stencil>)> {
        let (picks, stencil) = self.resolve_with_stencil(shape.extents(), coordinates)?;
        Ok((Picks::padded(shape, picks), stencil))
    }
}

/// Narrows the picks to a stencil's rows and columns, and gives it back unless it fills them.
fn enclose(
    mut stencil: Stencil,
    is_point: bool,
    picks: &mut [Option<Pick>],
) -> Result<Option<Stencil>> {
    let axes: Vec<usize> = stencil.axes().collect();
    for &axis in &axes {
        if let Some(earlier) = &picks[axis] {
            stencil.retain(axis, |cell| earlier.ranges.iter().any(|range| range.contains(&cell)));
        }
    }
    let kept = stencil.keeps.iter().filter(|&&keeps| keeps).count();
    ensure!(kept > 0, "that place has no cell of what was already chosen on its axes");
    let touched: Vec<Vec<usize>> = axes.iter().map(|&axis| stencil.touched(axis)).collect();
    let is_filled = touched.iter().map(Vec::len).product::<usize>() == kept;
    for (&axis, cells) in axes.iter().zip(&touched) {
        let hull = cells[0]..cells[cells.len() - 1] + 1;
        let ranges = if is_filled { runs(cells) } else { vec![hull] };
        picks[axis] = Some(Pick { ranges, is_point });
    }
    Ok((!is_filled).then_some(stencil))
}

impl Picks {
    fn padded(shape: Shape, picks: Vec<Option<Pick>>) -> Picks {
        let mut padded = Picks::default();
        for (axis, pick) in (shape.first_axis()..).zip(picks) {
            padded.0[axis] = pick.map(|pick| pick.ranges);
        }
        padded
    }

    pub fn fixes(&self, axis: usize) -> bool {
        self.0[axis].is_some()
    }

    pub fn agrees_on(&self, other: &Picks, axis: usize) -> bool {
        self.0[axis] == other.0[axis]
    }

    pub fn is_open(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// Whether the picks name one cell whatever the query's region.
    pub fn is_single_cell(&self, shape: Shape) -> bool {
        !self.is_open() && self.within(&Region::whole(shape)).cells() == 1
    }

    pub fn within(&self, region: &Region) -> Region {
        let axes = from_fn(|axis| self.0[axis].clone().unwrap_or_else(|| region.ranges(axis)));
        Region::from_ranges(*region.field_shape(), axes)
    }
}

impl Choice {
    fn parse(text: &str) -> Result<Choice> {
        let end = |text| Some(unquote(text).to_owned()).filter(|text| !text.is_empty());
        match split_outside_quotes(text, ':')[..] {
            [point] => end(point)
                .map(Choice::Point)
                .ok_or_else(|| invalid!("an axis is left empty; write `:` for all of it")),
            [from, to] => Ok(Choice::Between(end(from), end(to))),
            _ => Err(invalid!(
                "`{}` has more than one colon; steps are not supported, and a time of day needs quotes",
                text.trim()
            )),
        }
    }

    /// Negative indices count from the end, as in NumPy. Unlike there, nothing is clipped.
    pub(super) fn by_index(&self, extent: usize, axis: usize) -> Result<Range<usize>> {
        let index = |text: &String, last: usize| {
            let index: i64 = text.parse().map_err(|_| {
                invalid!("`{text}` is not a whole number; write ranges as 0:10,20:44, or name the axis, as in lat=33.75")
            })?;
            let from_start = if index < 0 { index + extent as i64 } else { index };
            let inside = usize::try_from(from_start).ok().filter(|&index| index <= last);
            inside.ok_or_else(|| {
                invalid!("index {index} is outside axis {axis}, which has {extent} cells")
            })
        };
        match self {
            Choice::Point(text) => index(text, extent - 1).map(|index| index..index + 1),
            Choice::Between(from, to) => {
                let from = from.as_ref().map_or(Ok(0), |text| index(text, extent))?;
                let to = to.as_ref().map_or(Ok(extent), |text| index(text, extent))?;
                ensure!(
                    from < to,
                    "the range {from}:{to} on axis {axis} is empty; ranges exclude their end"
                );
                Ok(from..to)
            }
        }
    }
}

fn unquote(text: &str) -> &str {
    text.trim().trim_matches(['"', '\'']).trim()
}

fn split_outside_quotes(text: &str, separator: char) -> Vec<&str> {
    let mut quoted = false;
    let is_separator = |character| {
        quoted ^= character == '"' || character == '\'';
        character == separator && !quoted
    };
    text.split(is_separator).collect()
}
