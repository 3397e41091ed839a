//! A map in tiles, which other processes can answer.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Map, Part, WITH_VALUES};
use crate::error::{ensure, invalid};
use crate::field::{Cuboid, Region};
use crate::propagate::Warnings;
use crate::query::Question;
use crate::{Error, Result};

/// The axes of a map, and how its work divides.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tiling {
    /// In the map's order.
    pub axes: Vec<KeptAxis>,
    /// Boxes of the map's cells, which each read few of a store's chunks.
    pub tiles: Vec<Vec<Range<usize>>>,
}

/// One axis of a map.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeptAxis {
    /// The field's axis, from 0.
    pub axis: usize,
    /// `month` or `year`, if it groups that axis's steps.
    pub period: Option<String>,
    /// For each of its cells, that month or year, or else the field's index.
    pub labels: Vec<i64>,
}

/// A [`Part`] on its way between processes.
#[derive(Serialize, Deserialize)]
struct Sent {
    rows: Vec<(usize, [f64; WITH_VALUES.len()])>,
    warnings: Vec<Warnings>,
    failures: Vec<(usize, String)>,
}

impl Question<'_> {
    /// What [`Question::map`] would work through.
    pub fn tiling(&self, by: &[&str], region: &Region) -> Result<Tiling> {
        self.laid_out(by, region, |question, layout| {
            let first = question.shape().first_axis();
            let axes = layout.kept.iter().map(|kept| {
                let (period, labels) = kept.labels();
                KeptAxis { axis: kept.along - first, period, labels }
            });
            let window = |tile: &Cuboid| {
                let ranges = tile.start.into_iter().zip(tile.end).map(|(start, end)| start..end);
                ranges.skip(layout.shape.first_axis()).collect()
            };
            let tiles = layout.tiles(question).iter().map(window).collect();
            Ok(Tiling { axes: axes.collect(), tiles })
        })
    }

    /// Answers one of the [`Tiling::tiles`], in bytes that only [`Question::join_tiles`] reads.
    pub fn answer_tile(
        &self,
        by: &[&str],
        region: &Region,
        tile: &[Range<usize>],
    ) -> Result<Vec<u8>> {
        self.laid_out(by, region, |question, layout| {
            let tile = Region::new(layout.shape, tile)?;
            let Part { rows, warnings, failures } =
                question.map_tile(layout, tile.as_cuboid().expect("ranges make a box"))?;
            let failures =
                failures.iter().map(|(cell, error)| (*cell, error.to_string())).collect();
            Ok(postcard::to_stdvec(&Sent { rows, warnings, failures }).expect("it is plain data"))
        })
    }

    /// The map, from the answers to all of its tiles in their order.
    pub fn join_tiles(&self, by: &[&str], region: &Region, answers: &[&[u8]]) -> Result<Map> {
        self.laid_out(by, region, |question, layout| {
            let count = layout.tiles(question).len();
            ensure!(answers.len() == count, "the map has {count} tiles, not {}", answers.len());
            let part = |bytes: &&[u8]| {
                let is_inside =
                    |sent: &Sent| sent.rows.iter().all(|row| row.0 < layout.shape.cells());
                let Sent { rows, warnings, failures } =
                    (postcard::from_bytes(bytes).ok()).filter(is_inside).ok_or_else(|| {
                        invalid!("a tile is of another map, or another version of topiq")
                    })?;
                let failures =
                    failures.into_iter().map(|(cell, text)| (cell, Error::Invalid(text)));
                Ok(Part { rows, warnings, failures: failures.collect() })
            };
            question.assemble(layout, answers.iter().map(part).collect::<Result<_>>()?)
        })
    }
}
