//! A query's map or series, drawn with its uncertainty.

use std::path::Path;

use plotters::coord::cartesian::Cartesian2d;
use plotters::prelude::*;

use super::{Area, MARGIN, Palette};
use crate::Result;
use crate::error::ensure;
use crate::field::{Axis, Kind};
use crate::query::Map;
use crate::report::axis::{self, Scale};
use crate::report::canvas::{
    TITLE_HEIGHT, WIDTH, bitmap, printable, text_width, undrawable, write,
};
use crate::report::style::colour;
use crate::support::{files, text};

const HEIGHT: u32 = 900;
const TEXT: u32 = 30;
/// About a pixel each.
const MOST_CELLS_ACROSS: usize = 1000;

/// Refuses what [`save`] cannot draw.
pub(crate) fn check(path: &Path, axes: usize) -> Result<()> {
    ensure!(axes <= 2, "a plot shows one or two axes, and {axes} are kept");
    ensure!(
        files::extension(path) == "png",
        "cannot draw {}; end its name in .png",
        path.display()
    );
    Ok(())
}

/// The values on the left, and their intervals' half-widths on the right, since a band is often too thin to see.
pub(crate) fn save(map: &Map, title: &str, path: &Path) -> Result<()> {
    check(path, map.coordinates.axes.len())?;
    let (name, arrays) = match map.get("value") {
        Some(_) => ("value", ["value", "low", "high"]),
        None => ("expected error", ["bias", "error_low", "error_high"]),
    };
    let [values, lows, highs] = arrays.map(|array| map.get(array).unwrap_or_default());
    let widths: Vec<f64> = lows.iter().zip(highs).map(|(low, high)| 0.5 * (high - low)).collect();
    let of_width = format!("half-width of the {}% interval", text::percent(map.confidence));
    let png = bitmap((WIDTH, HEIGHT), |area| {
        write(area, &printable(title, 100), (MARGIN, 32), 40)?;
        let (left, right) = area.split_vertically(TITLE_HEIGHT).1.split_horizontally(WIDTH / 2);
        write(&left, name, (MARGIN, 24), 34)?;
        write(&right, &of_width, (MARGIN, 24), 34)?;
        match &map.coordinates.axes[..] {
            [rows, columns] => image(&left, [rows, columns], values)
                .and_then(|()| image(&right, [rows, columns], &widths)),
            axes => {
                series(&left, &axes[0], values, [lows, highs])?;
                series(&right, &axes[0], &widths, [&vec![0.0; widths.len()], &widths])
            }
        }
    })?;
    files::write(path, png)
}

/// An axis's cells at 0, 1, 2 and so on, with a few of their coordinates. North is up, and the seam is closed.
fn by_cell(axis: &Axis) -> (Scale, Vec<usize>) {
    let mut order: Vec<usize> = (0..axis.length).collect();
    if axis.kind() == Kind::Latitude {
        order.sort_by(|&a, &b| axis.values[a].total_cmp(&axis.values[b]));
    } else if axis.kind() == Kind::Longitude {
        // A region across the seam starts after its one wide gap.
        let step = |cell: usize| {
            (axis.values[cell] - axis.values[(cell + axis.length - 1) % axis.length])
                .rem_euclid(360.0)
        };
        let start = (1..axis.length).find(|&cell| {
            step(cell) > 2.0 * step(0) && step(cell) < 359.0 - 2.0 * step(0) && step(0) > 0.0
        });
        order.rotate_left(start.unwrap_or(0));
    }
    let label = |cell: usize| match axis.kind() {
        Kind::Time => axis.describe(cell..cell + 1),
        _ => format!("{:.3e}", axis.values[cell]).parse::<f64>().unwrap_or(f64::NAN).to_string(),
    };
    let most = if axis.kind() == Kind::Time { 4 } else { 6 };
    let places = (0..axis.length).step_by(axis.length.div_ceil(most));
    let ticks = places.map(|place| (place as f64, label(order[place]))).collect();
    (Scale { range: -0.5..axis.length as f64 - 0.5, ticks }, order)
}

/// Draws the axes, and gives the area inside them.
fn frame<'a>(
    area: &Area<'a>,
    [x, y]: [Scale; 2],
    [across, down]: [&str; 2],
) -> Result<DrawingArea<BitMapBackend<'a>, Cartesian2d<Scale, Scale>>> {
    let label_width = y.ticks.iter().map(|(_, label)| text_width(label, TEXT)).max().unwrap_or(0);
    let mut builder = ChartBuilder::on(area);
    builder
        .margin_top(60)
        .margin_left(14)
        .margin_right(50)
        .x_label_area_size(3 * TEXT)
        .y_label_area_size(label_width + 70);
    let mut chart = builder.build_cartesian_2d(x, y).map_err(undrawable)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(printable(across, 40))
        .y_desc(printable(down, 40))
        .label_style(("sans-serif", TEXT));
    mesh.bold_line_style(RGBColor(225, 225, 225)).draw().map_err(undrawable)?;
    Ok(chart.plotting_area().clone())
}

fn series(area: &Area, axis: &Axis, values: &[f64], [lows, highs]: [&[f64]; 2]) -> Result<()> {
    let (x, order) = by_cell(axis);
    let all =
        [values, lows, highs].into_iter().flatten().copied().filter(|value| value.is_finite());
    let inside = frame(area, [x, Scale::fit(&axis::Axis::linear(""), all)], [&axis.name, ""])?;
    let placed: Vec<(f64, usize)> = (0..).map(f64::from).zip(order).collect();
    // A cell with no answer breaks the line.
    for run in placed.split(|&(_, cell)| !(lows[cell] + highs[cell] + values[cell]).is_finite()) {
        let curve =
            |of: &[f64]| run.iter().map(|&(place, cell)| (place, of[cell])).collect::<Vec<_>>();
        let band = [curve(lows), curve(highs).into_iter().rev().collect()].concat();
        inside.draw(&Polygon::new(band, colour(0).mix(0.3).filled())).map_err(undrawable)?;
        inside
            .draw(&PathElement::new(curve(values), colour(0).stroke_width(3)))
            .map_err(undrawable)?;
        for point in curve(values).into_iter().filter(|_| axis.length <= 60 || run.len() == 1) {
            inside.draw(&Circle::new(point, 6, colour(0).filled())).map_err(undrawable)?;
        }
    }
    Ok(())
}

fn image(area: &Area, [rows, columns]: [&Axis; 2], values: &[f64]) -> Result<()> {
    let ((y, down), (x, across)) = (by_cell(rows), by_cell(columns));
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    let [low, high] = [f64::min, f64::max].map(|pick| finite().reduce(pick).unwrap_or(0.0));
    let palette = if low < 0.0 && high > 0.0 {
        Palette::Errors(high.max(-low))
    } else {
        Palette::Values([low, high])
    };
    let (top, key) = area.split_vertically(area.dim_in_pixel().1 - 100);
    let inside = frame(&top, [x, y], [&columns.name, &rows.name])?;
    let strips = |length: usize| {
        let step = length.div_ceil(MOST_CELLS_ACROSS);
        (0..length).step_by(step).map(move |place| {
            (place, [place, length.min(place + step)].map(|edge| edge as f64 - 0.5))
        })
    };
    for (row, [bottom, top]) in strips(rows.length) {
        for (column, [left, right]) in strips(columns.length) {
            let fill = palette.colour(values[down[row] * columns.length + across[column]]).filled();
            inside
                .draw(&Rectangle::new([(left, bottom), (right, top)], fill))
                .map_err(undrawable)?;
        }
    }
    let ([low, high], [least, most], (left, width)) = (palette.range(), palette.ends(), (250, 700));
    for step in 0..width {
        let fill =
            palette.colour(low + (high - low) * f64::from(step) / f64::from(width - 1)).filled();
        key.draw(&Rectangle::new([(left + step, 14), (left + step + 1, 44)], fill))
            .map_err(undrawable)?;
    }
    write(&key, &least, (left, 66), TEXT)?;
    write(&key, &most, (left + width - text_width(&most, TEXT), 66), TEXT)
}
