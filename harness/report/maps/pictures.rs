//! The original beside each reconstruction and its error, at equal ratio and on shared scales.

use super::{COLUMNS, Palette, Sheet, Tile};
use crate::evaluate::Slice;
use crate::report::Results;
use crate::report::results::PictureRow;
use crate::report::table::provenance;
use crate::support::{stats, text};

pub(super) fn sheets(results: &Results) -> Vec<Sheet> {
    results.pictures().iter().filter_map(|rows| sheet(rows)).collect()
}

fn sheet(rows: &[PictureRow]) -> Option<Sheet> {
    let sliced: Vec<(&PictureRow, &Slice)> =
        rows.iter().filter_map(|row| Some((row, row.picture.slice.as_ref()?))).collect();
    let &(PictureRow { trip, picture, .. }, slice) = sliced.first()?;
    let original = slice.original.rows();
    let [values, errors] =
        [Palette::Values(slice.original.range), Palette::Errors(error_scale(&sliced))];
    let map = |label: [String; 2], rows: Vec<Vec<f64>>, palette: Palette| {
        Some(Tile::Map { label, rows, palette, grid: Default::default() })
    };
    // Each of these is a tile and the one below it.
    let mut stacks = vec![[
        map(["original".into(), String::new()], original.clone(), values),
        Some(Tile::Bars([("value", values), ("error", errors)])),
    ]];
    for (row, slice) in sliced {
        let (name, own) = (&row.trip.unit.planned.compressor, slice.errors.rows());
        let add = |(was, error): (&Vec<f64>, &Vec<f64>)| {
            was.iter().zip(error).map(|(was, error)| was + error).collect()
        };
        let restored = original.iter().zip(&own).map(add).collect();
        let [rmse, largest] =
            [row.picture.rmse, row.picture.max_error].map(|error| text::significant(error, 2));
        let fault = row.fault.map(|fault| format!("; the search {}", fault.outcome()));
        let ratio = format!("ratio {:.1}{}", row.picture.ratio, fault.unwrap_or_default());
        stacks.push([
            map([name.clone(), ratio], restored, values),
            map([format!("{name}, error"), format!("RMS {rmse}, largest {largest}")], own, errors),
        ]);
    }
    stacks.resize_with(stacks.len().next_multiple_of(COLUMNS), Default::default);
    let mut tiles = Vec::new();
    for band in stacks.chunks_mut(COLUMNS) {
        (0..2).for_each(|level| tiles.extend(band.iter_mut().map(|stack| stack[level].take())));
    }
    let faults = rows.iter().filter_map(|row| {
        Some(format!(" For {}, {}.", row.trip.unit.planned.compressor, row.fault?))
    });
    Some(Sheet {
        name: format!("picture_{}_{}", trip.unit.planned.dataset + 1, trip.field + 1),
        title: format!(
            "{}{} of {}, as near to a ratio of {} as each compressor comes",
            trip.name(),
            slice.label,
            trip.unit.dataset.label(),
            picture.target_ratio
        ),
        caption: "All values are on one colour scale, and all errors on another; what lies beyond a scale has the colour of its end, and grey is masked. Ratios and the errors' sizes are of the whole field.".to_owned() + &text::join(faults, ""),
        provenance: provenance(trip.unit.dataset),
        extents: slice.extents,
        tiles,
    })
}

/// Nearly the largest error of the median compressor, so that one bad compressor does not blank the others.
fn error_scale(sliced: &[(&PictureRow, &Slice)]) -> f64 {
    let nearly_largest = |slice: &Slice| {
        let sizes = slice.errors.rows().into_iter().flatten().map(f64::abs);
        stats::quantile(sizes.filter(|&size| size > 0.0), 0.995)
    };
    stats::median(sliced.iter().filter_map(|(_, slice)| nearly_largest(slice))).unwrap_or(0.0)
}
