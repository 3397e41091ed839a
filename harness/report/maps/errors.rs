//! The paper's maps: each field and its errors at one bound, under the grid of blocks.

use super::{COLUMNS, Palette, Sheet, Tile};
use crate::evaluate::ErrorMap;
use crate::report::Results;
use crate::report::relate::grouped;
use crate::report::results::TripRow;
use crate::report::table::provenance;
use crate::support::text;

type Mapped<'a> = (TripRow<'a>, &'a ErrorMap, f64);

pub(super) fn sheets(results: &Results) -> Vec<Sheet> {
    let maps = results.trips().filter_map(|row| {
        let measured = row.called()?;
        let map = measured.map.as_ref().filter(|map| !map.block.contains(&0))?;
        Some((row, map, measured.unevenness))
    });
    let datasets = grouped(maps, |(row, ..)| row.unit.planned.dataset);
    datasets.into_iter().map(|(number, maps)| sheet(number, maps)).collect()
}

fn sheet(number: usize, maps: Vec<Mapped>) -> Sheet {
    let (TripRow { unit, .. }, first, _) = maps[0];
    let mut tiles = Vec::new();
    for (_, maps) in grouped(maps, |(row, ..)| row.field) {
        tiles.extend(original(&maps[0]).into_iter().chain(maps.iter().map(errors)).map(Some));
        tiles.resize_with(tiles.len().next_multiple_of(COLUMNS), || None);
    }
    let slice =
        (!first.slice.is_empty()).then(|| format!(", slice {}", text::join(&first.slice, ",")));
    Sheet {
        name: format!("error_map_{}", number + 1),
        title: format!(
            "Fields of {} and their errors{}",
            unit.dataset.label(),
            slice.unwrap_or_default()
        ),
        caption: "Blue is a negative error and orange a positive one, each map on its own scale; grey is masked. The lines are the dataset's blocks.".into(),
        provenance: provenance(unit.dataset),
        extents: first.plane,
        tiles,
    }
}

fn original((row, map, _): &Mapped) -> Option<Tile> {
    let raster = map.original.as_ref()?;
    let palette = Palette::Values(raster.range);
    let [low, high] = palette.ends();
    Some(Tile::Map {
        label: [format!("{}, original", row.name()), format!("{low} (dark) to {high} (yellow)")],
        rows: raster.rows(),
        palette,
        grid: grid(map),
    })
}

fn errors((row, map, unevenness): &Mapped) -> Tile {
    let error = |&level: &i8| if level == i8::MIN { f64::NAN } else { f64::from(level) };
    let planned = row.unit.planned;
    Tile::Map {
        label: [
            format!("{}, {}", planned.compressor, planned.setting()),
            format!("to ±{}, unevenness {unevenness:.2}", text::significant(map.scale, 2)),
        ],
        rows: map.levels.iter().map(|levels| levels.iter().map(error).collect()).collect(),
        palette: Palette::Errors(f64::from(i8::MAX)),
        grid: grid(map),
    }
}

fn grid(map: &ErrorMap) -> [Vec<f64>; 2] {
    [0, 1].map(|side| {
        let (block, extent) = (map.block[side], map.plane[side]);
        let edges = (block - map.corner[side] % block..extent).step_by(block);
        edges.map(|edge| edge as f64 / extent as f64).collect()
    })
}
