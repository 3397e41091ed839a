//! Answers that keep axes: a map, a profile or a time series.

#[cfg(feature = "harness")]
pub(super) mod tiles;

use super::Question;
use super::kept::Layout;
use super::predictor::{Predicted, Predictor};
use crate::field::{Coordinates, Cuboid, Region, Shape};
use crate::propagate::{Means, Method, Model, Warnings};
use crate::support::{machine, threads};
use crate::{Error, Result};

/// With fewer cells than this, starting a thread is not worth its while.
const CELLS_PER_THREAD: usize = 64;

/// An [`Answer`](super::Answer) for each cell of some axes, as arrays in C order.
///
/// Each interval holds its own cell at the confidence, so about 3 cells in 1,000 miss at 99.7%. A cell
/// with no answer, as when it is masked, is NaN in every array.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Map {
    /// The kept axes' lengths, in the order in which they were asked for.
    pub shape: Shape,
    /// Their names and coordinates.
    pub coordinates: Coordinates,
    /// Whether the intervals are from the closed form or from members.
    pub method: Method,
    /// The chance that an interval holds its cell's true value.
    pub confidence: f64,
    /// Each reason to doubt some of the cells, with how many.
    pub warnings: Vec<String>,
    arrays: Vec<(&'static str, Vec<f64>)>,
}

/// The arrays of a question with values, and of one without. `warned` is 1 in a cell with a warning of its own.
const WITH_VALUES: [&str; 8] =
    ["value", "low", "high", "bias", "sigma", "guaranteed_low", "guaranteed_high", "warned"];
const WITHOUT_VALUES: [&str; 5] = ["error_low", "error_high", "bias", "sigma", "warned"];

/// Some of the map's cells.
#[derive(Default)]
struct Part {
    rows: Vec<(usize, [f64; WITH_VALUES.len()])>,
    warnings: Vec<Warnings>,
    /// The cells that have values and no answer.
    failures: Vec<(usize, Error)>,
}

impl Map {
    /// Each array with its name: `value`, `low`, `high`, `bias`, `sigma`, `guaranteed_low`, `guaranteed_high`
    /// and `warned`. From metadata alone they are `error_low`, `error_high`, `bias`, `sigma` and `warned`.
    pub fn arrays(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.arrays.iter().map(|(name, values)| (*name, &values[..]))
    }

    /// One of the [`Map::arrays`].
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.arrays().find(|(known, _)| *known == name).map(|(_, values)| values)
    }
}

impl Question<'_> {
    /// Answers for each cell of some axes of a region, on all cores. An axis is a name or a number, or
    /// `month` or `year` to group the steps of a time axis.
    pub fn map(&self, by: &[&str], region: &Region) -> Result<Map> {
        self.laid_out(by, region, |question, layout| question.map_all(layout))
    }

    /// Runs `work` with the question and the layout that stand for a map, once that is known to fit in memory.
    fn laid_out<T>(
        &self,
        by: &[&str],
        region: &Region,
        work: impl FnOnce(&Question, &Layout) -> Result<T>,
    ) -> Result<T> {
        if let Some(within) = self.within(region)? {
            return within.laid_out(by, &region.without_stencil(), work);
        }
        let layout = Layout::new(self, by, region)?;
        machine::check_fits_in_memory(
            layout.shape.cells() as u128 * 2 * size_of::<[f64; WITH_VALUES.len()]>() as u128,
        )?;
        work(self, &layout)
    }

    fn map_all(&self, layout: &Layout) -> Result<Map> {
        let cells = layout.shape.cells();
        let mut parts = Vec::new();
        let take = |part: Part| {
            parts.push(part);
            Ok(())
        };
        if self.is_in_chunks() {
            let tiles = layout.tiles(self);
            threads::in_order(tiles.len(), |tile| self.map_tile(layout, &tiles[tile]), take)?;
        } else {
            let share = cells.div_ceil(machine::cores()).max(CELLS_PER_THREAD);
            let run =
                |part: usize| self.map_part(layout, part * share..cells.min((part + 1) * share));
            threads::in_order(cells.div_ceil(share), run, take)?;
        }
        self.assemble(layout, parts)
    }

    /// The shape that [`Question::map`] would have.
    pub fn map_shape(&self, by: &[&str], region: &Region) -> Result<Shape> {
        Layout::new(self, by, region).map(|layout| layout.shape)
    }

    fn map_tile(&self, layout: &Layout, tile: &Cuboid) -> Result<Part> {
        let cells = tile.offsets(layout.shape);
        match layout.region_of(tile).filter(|region| !(tile.cells() == 1 && self.streams(region))) {
            Some(region) => self.on_excerpts(&region, |question| question.map_part(layout, cells)),
            None => self.map_part(layout, cells),
        }
    }

    fn map_part(&self, layout: &Layout, cells: impl Iterator<Item = usize>) -> Result<Part> {
        /// Closed forms are taken this many at a time, to bound the memory for their regions.
        const AT_ONCE: usize = 4096;
        let mut predictor = Predictor::new(self, layout.shape.cells())?;
        let mut part = Part::default();
        let mut record = |cell: usize, predicted: Result<Predicted>| match predicted
            .and_then(|predicted| Ok((predicted.1.warnings, self.row(predicted)?)))
        {
            Ok((warnings, row)) => {
                part.rows.push((cell, row));
                part.warnings
                    .extend(Some(warnings).filter(|warnings| *warnings != Warnings::default()));
            }
            Err(Error::NoValidCell) => {}
            Err(error) => part.failures.push((cell, error)),
        };
        let (mut means, mut rest) = (self.means(layout), Vec::new());
        for cell in cells {
            let quick =
                means.as_mut().zip(layout.region.as_cuboid()).and_then(|(means, &whole)| {
                    let mut line: Cuboid = whole;
                    layout.groups(cell).for_each(|(axis, group)| {
                        (line.start[axis], line.end[axis]) = (group[0], group[0] + 1)
                    });
                    means.evaluate(&line)
                });
            match quick {
                Some(found) => {
                    record(cell, found.map(|(value, prediction)| (Some(value), prediction)))
                }
                None => rest.push(cell),
            }
        }
        for cells in rest.chunks(if self.method == Method::Members { usize::MAX } else { AT_ONCE })
        {
            let (cells, regions): (Vec<usize>, Vec<Region>) =
                cells.iter().filter_map(|&cell| Some((cell, layout.region(cell)?))).unzip();
            cells
                .into_iter()
                .zip(predictor.predict(&regions)?)
                .for_each(|(cell, predicted)| record(cell, predicted));
        }
        // A chunk that cannot be read is no fault of one cell.
        match part.failures.iter().position(|(_, error)| error.is_of_a_chunk()) {
            Some(at) => Err(part.failures.swap_remove(at).1),
            None => Ok(part),
        }
    }

    fn means(&self, layout: &Layout) -> Option<Means<'_>> {
        let ([stored], Model::Refined, Method::ClosedForm) =
            (&self.fields.raw, self.model, self.method)
        else {
            return None;
        };
        Means::new(&self.expression, stored.metadata(), stored.values()?, layout.line_axis()?)
    }

    fn row(&self, (value, prediction): Predicted) -> Result<[f64; WITH_VALUES.len()]> {
        let (bias, sigma) = (prediction.bias, prediction.sigma);
        let warned = f64::from(prediction.warnings != Warnings::default());
        let Some((value, [least, most])) = value.zip(prediction.guaranteed()) else {
            let [low, high] = prediction.error_interval(self.confidence)?;
            return Ok([low, high, bias, sigma, warned, 0.0, 0.0, 0.0]);
        };
        let [low, high] = prediction.interval(value, self.confidence)?;
        Ok([value, low, high, bias, sigma, least, most, warned])
    }

    fn assemble(&self, layout: &Layout, mut parts: Vec<Part>) -> Result<Map> {
        let cells = layout.shape.cells();
        let mut failures: Vec<(usize, Error)> =
            parts.iter_mut().flat_map(|part| part.failures.drain(..)).collect();
        let rows = || parts.iter().flat_map(|part| &part.rows);
        failures.sort_by_key(|(cell, _)| *cell);
        if rows().all(|(_, row)| row[0].is_nan()) {
            return Err(failures.into_iter().next().map_or(Error::NoValidCell, |(_, error)| error));
        }
        let mut counts = Vec::new();
        for warning in
            parts.iter().flat_map(|part| &part.warnings).flat_map(|warnings| warnings.iter())
        {
            match counts.iter_mut().find(|(known, _)| *known == warning) {
                Some((_, count)) => *count += 1,
                None => counts.push((warning, 1usize)),
            }
        }
        let mut warnings: Vec<String> = counts
            .iter()
            .map(|(warning, count)| format!("in {count} of {cells} cells, {warning}"))
            .collect();
        if let Some((cell, error)) = failures.first() {
            let place = layout.region(*cell).map(|region| region.to_string()).unwrap_or_default();
            warnings.push(format!(
                "{} of {cells} cells have no answer; in the first, {place}, {error}",
                failures.len()
            ));
        }
        if self.expression.takes_steps() {
            let regions =
                (0..cells).filter_map(|cell| layout.region(cell)).chain([layout.region.clone()]);
            warnings.extend(
                regions
                    .filter_map(|region| self.expression.uneven_steps(&region, self.coordinates()))
                    .next(),
            );
        }
        warnings.extend(
            layout.kept.iter().filter_map(|kept| kept.warning.clone()).chain(self.warnings()),
        );
        let has_values = self.fields.iter().all(|stored| stored.field().is_some());
        let names = if has_values { &WITH_VALUES[..] } else { &WITHOUT_VALUES };
        let array = |at: usize| {
            let mut array = vec![f64::NAN; cells];
            rows().for_each(|(cell, row)| array[*cell] = row[at]);
            array
        };
        Ok(Map {
            shape: layout.shape,
            coordinates: layout.coordinates(self.coordinates()),
            method: self.method,
            confidence: self.confidence,
            warnings,
            arrays: names.iter().enumerate().map(|(at, &name)| (name, array(at))).collect(),
        })
    }
}
