//! The syntax shared by regions, a source's slice and an expression's brackets.
//!
//! Items are separated by commas. Indices come first, one for each axis, and names follow:
//! `6, 10:20`, `-1, :, 0:4+8:12`, `month=7, lat=30:40, lon=84.39W`.

use std::array::from_fn;
use std::ops::Range;

use super::{AXES, Coordinates, Ranges, Region, Shape};
use crate::Result;
use crate::error::{ensure, invalid};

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
pub(super) struct Pick {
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
    pub(super) fn resolve(
        &self,
        extents: &[usize],
        coordinates: Option<&Coordinates>,
    ) -> Result<Vec<Option<Pick>>> {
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
        for (name, choice) in &self.by_name {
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
        Ok(picks)
    }

    pub fn picks(&self, shape: Shape, coordinates: Option<&Coordinates>) -> Result<Picks> {
        let mut padded = Picks::default();
        for (axis, pick) in (shape.first_axis()..).zip(self.resolve(shape.extents(), coordinates)?)
        {
            padded.0[axis] = pick.map(|pick| pick.ranges);
        }
        Ok(padded)
    }
}

impl Picks {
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

fn runs(cells: &[usize]) -> Ranges {
    cells.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect()
}
