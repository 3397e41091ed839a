//! Pictures of each field's errors, with the block grid over them.

use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::coord::Shift;
use plotters::prelude::*;
use rayon::prelude::*;

use super::Results;
use super::chart::{Figure, TITLE_HEIGHT, WIDTH, bitmap, printable, undrawable, write};
use super::results::{TripRow, grouped};
use crate::Result;
use crate::evaluate::ErrorMap;
use crate::support::text;

const COLUMNS: usize = 3;
const CAPTION_HEIGHT: u32 = 80;
const MAP_WIDTH: u32 = 680;

type Panel<'a> = (TripRow<'a>, &'a ErrorMap, f64);

pub(super) fn all(results: &Results) -> Result<Vec<Figure>> {
    let panels = results.trips().filter_map(|row| {
        let measured = row.trip.measured.as_ref()?;
        Some((
            row,
            measured
                .map
                .as_ref()
                .filter(|map| !map.levels.is_empty() && !map.block.contains(&0))?,
            measured.unevenness,
        ))
    });
    grouped(panels, |(row, ..)| row.unit.planned.dataset)
        .into_par_iter()
        .map(|(number, panels)| draw(number, panels))
        .collect()
}

pub(super) fn is_name(name: &str) -> bool {
    name.strip_prefix("error_map_").is_some_and(|number| number.parse::<usize>().is_ok())
}

fn draw(number: usize, mut panels: Vec<Panel>) -> Result<Figure> {
    panels.sort_by_key(|(row, ..)| row.field);
    let (first, map, _) = panels[0];
    let map_height = (MAP_WIDTH as usize * map.plane[0] / map.plane[1].max(1))
        .clamp(120, MAP_WIDTH as usize) as u32;
    let rows = panels.len().div_ceil(COLUMNS);
    let size = (WIDTH, TITLE_HEIGHT + rows as u32 * (CAPTION_HEIGHT + map_height + 20));
    let slice = if map.slice.is_empty() {
        String::new()
    } else {
        format!(", slice {}", text::join(&map.slice, ","))
    };
    let title = format!(
        "Errors of {} at {}{slice}: blue is negative, orange positive",
        printable(&first.unit.dataset.label(), 44),
        first.unit.planned.setting()
    );
    let png = bitmap(size, |area| {
        write(area, &title, (30, 32), 38)?;
        let cells = area.split_vertically(TITLE_HEIGHT).1.split_evenly((rows, COLUMNS));
        panels.iter().zip(&cells).try_for_each(|(panel, cell)| draw_map(panel, cell, map_height))
    })?;
    // A map is pixels, so its SVG wraps the PNG.
    let ((width, height), encoded) = (size, BASE64_STANDARD.encode(&png));
    let svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\
         <image width=\"{width}\" height=\"{height}\" href=\"data:image/png;base64,{encoded}\"/></svg>\n"
    );
    let caption = "Blue is a negative error and orange a positive one, each map on its own scale; grey is masked. The lines are the dataset's blocks.";
    Ok(Figure { name: format!("error_map_{}", number + 1), caption: caption.into(), svg, png })
}

fn draw_map(
    (row, map, unevenness): &Panel,
    area: &DrawingArea<BitMapBackend, Shift>,
    height: u32,
) -> Result<()> {
    write(
        area,
        &printable(&format!("{}, {}", row.name(), row.unit.planned.compressor), 48),
        (30, 22),
        30,
    )?;
    write(
        area,
        &format!("full colour at ±{}, unevenness {unevenness:.2}", text::significant(map.scale, 2)),
        (30, 56),
        26,
    )?;
    let x = |column: usize, of: usize| 30 + (MAP_WIDTH as usize * column / of) as i32;
    let y = |line: usize, of: usize| (CAPTION_HEIGHT as usize + height as usize * line / of) as i32;
    for (line, levels) in map.levels.iter().enumerate() {
        for (column, &level) in levels.iter().enumerate() {
            let corner =
                |step: usize| (x(column + step, levels.len()), y(line + step, map.levels.len()));
            area.draw(&Rectangle::new([corner(0), corner(1)], shade(level).filled()))
                .map_err(undrawable)?;
        }
    }
    let edges =
        |side: usize| (0..map.plane[side]).step_by(map.block[side]).chain([map.plane[side]]);
    let across = edges(0).map(|edge| [0, 1].map(|end| (x(end, 1), y(edge, map.plane[0]))));
    let down = edges(1).map(|edge| [0, 1].map(|end| (x(edge, map.plane[1]), y(end, 1))));
    across
        .chain(down)
        .try_for_each(|line| area.draw(&PathElement::new(line, BLACK.mix(0.6))).map_err(undrawable))
}

/// Nine steps each way, which is as many as the eye tells apart, and keeps the file small.
fn shade(level: i8) -> RGBColor {
    if level == i8::MIN {
        return RGBColor(170, 170, 170);
    }
    let strength = (f64::from(level).abs() / 127.0 * 9.0).round() / 9.0;
    let full = if level < 0 { [0.0, 90.0, 160.0] } else { [200.0, 85.0, 0.0] };
    let [red, green, blue] = full.map(|channel: f64| (255.0 + strength * (channel - 255.0)) as u8);
    RGBColor(red, green, blue)
}
