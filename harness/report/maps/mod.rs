//! Figures that are pixels: sheets of maps of a field.

pub(crate) mod answers;
mod errors;
mod pictures;

use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::coord::Shift;
use plotters::prelude::*;
use rayon::prelude::*;

use super::Results;
use super::canvas::{
    Figure, TITLE_HEIGHT, WIDTH, bitmap, printable, text_width, undrawable, write,
};
use crate::Result;
use crate::support::text;

const COLUMNS: usize = 4;
const LABEL_HEIGHT: i32 = 80;
const MARGIN: i32 = 30;
const MAP_WIDTH: i32 = WIDTH as i32 / COLUMNS as i32 - MARGIN - 14;
/// Room for two colour bars.
const LEAST_MAP_HEIGHT: i32 = 130;
const MASKED: RGBColor = RGBColor(170, 170, 170);

type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;

struct Sheet {
    name: String,
    title: String,
    caption: String,
    provenance: &'static str,
    /// The rows and columns of the plane that every map shows.
    extents: [usize; 2],
    /// Row by row, with `None` for a gap.
    tiles: Vec<Option<Tile>>,
}

enum Tile {
    /// The grid's lines are at these fractions of the height, and of the width.
    Map {
        label: [String; 2],
        rows: Vec<Vec<f64>>,
        palette: Palette,
        grid: [Vec<f64>; 2],
    },
    Bars([(&'static str, Palette); 2]),
}

/// Colours for a range of numbers. Those beyond it have the colour of its end.
#[derive(Clone, Copy)]
enum Palette {
    Values([f64; 2]),
    /// Blue at the negative of this, white at zero, and orange at this.
    Errors(f64),
}

pub(super) fn all(results: &Results) -> Result<Vec<Figure>> {
    let mut sheets = pictures::sheets(results);
    sheets.extend(errors::sheets(results));
    sheets.par_iter().map(Sheet::draw).collect()
}

pub(super) fn is_name(name: &str) -> bool {
    let numbers = name.strip_prefix("error_map_").or(name.strip_prefix("picture_"));
    numbers.is_some_and(|numbers| numbers.split('_').all(|part| part.parse::<usize>().is_ok()))
}

impl Sheet {
    fn draw(&self) -> Result<Figure> {
        let [down, across] = self.extents.map(|extent| extent.max(1) as f64);
        let map_height =
            ((f64::from(MAP_WIDTH) * down / across) as i32).clamp(LEAST_MAP_HEIGHT, MAP_WIDTH);
        let rows = self.tiles.len().div_ceil(COLUMNS);
        let height = TITLE_HEIGHT + rows as u32 * (LABEL_HEIGHT + map_height + 20) as u32;
        let png = bitmap((WIDTH, height), |area| {
            write(area, &printable(&self.title, 110), (MARGIN, 32), 40)?;
            let cells = area.split_vertically(TITLE_HEIGHT).1.split_evenly((rows, COLUMNS));
            let mut tiles = self.tiles.iter().zip(&cells);
            tiles.try_for_each(|(tile, cell)| {
                tile.as_ref().map_or(Ok(()), |tile| tile.draw(cell, map_height))
            })
        })?;
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {WIDTH} {height}\">\
             <desc>Maps of {} data</desc>\
             <image width=\"{WIDTH}\" height=\"{height}\" href=\"data:image/png;base64,{}\"/></svg>\n",
            self.provenance,
            BASE64_STANDARD.encode(&png)
        );
        let (name, title) = (self.name.clone(), self.title.clone());
        Ok(Figure { name, title, caption: self.caption.clone(), svg, png, is_pixels: true })
    }
}

impl Tile {
    fn draw(&self, area: &Area, height: i32) -> Result<()> {
        match self {
            Tile::Map { label: [name, detail], rows, palette, grid } => {
                write(area, &printable(name, 34), (MARGIN, 24), 32)?;
                write(area, &printable(detail, 44), (MARGIN, 58), 27)?;
                paint(area, rows, *palette, grid, [LABEL_HEIGHT, height])
            }
            Tile::Bars(bars) => (0..).zip(bars).try_for_each(|(place, (name, palette))| {
                let (top, [low, high]) = (44 + 104 * place, palette.range());
                let ramp = (0..=256).map(|step| low + (high - low) * f64::from(step) / 256.0);
                write(area, name, (MARGIN, top - 20), 27)?;
                paint(area, &[ramp.collect()], *palette, &Default::default(), [top, 26])?;
                let [low, high] = palette.ends();
                write(area, &low, (MARGIN, top + 44), 27)?;
                write(area, &high, (MARGIN + MAP_WIDTH - text_width(&high, 27), top + 44), 27)
            }),
        }
    }
}

fn paint(
    area: &Area,
    rows: &[Vec<f64>],
    palette: Palette,
    [across, down]: &[Vec<f64>; 2],
    [top, height]: [i32; 2],
) -> Result<()> {
    let at = |x: f64, y: f64| {
        (MARGIN + (x * f64::from(MAP_WIDTH)) as i32, top + (y * f64::from(height)) as i32)
    };
    for (line, values) in rows.iter().enumerate() {
        for (column, &value) in values.iter().enumerate() {
            let corner = |step: usize| {
                let x = (column + step) as f64 / values.len() as f64;
                at(x, (line + step) as f64 / rows.len() as f64)
            };
            area.draw(&Rectangle::new([corner(0), corner(1)], palette.colour(value).filled()))
                .map_err(undrawable)?;
        }
    }
    let across = across.iter().chain(&[0.0, 1.0]).map(|&y| [at(0.0, y), at(1.0, y)]);
    let down = down.iter().chain(&[0.0, 1.0]).map(|&x| [at(x, 0.0), at(x, 1.0)]);
    across
        .chain(down)
        .try_for_each(|line| area.draw(&PathElement::new(line, BLACK.mix(0.6))).map_err(undrawable))
}

impl Palette {
    fn range(self) -> [f64; 2] {
        match self {
            Palette::Values(range) => range,
            Palette::Errors(scale) => [-scale, scale],
        }
    }

    /// With enough digits to tell them apart.
    fn ends(self) -> [String; 2] {
        let written = |digits: usize| self.range().map(|end| text::significant(end, digits));
        (3..12).map(written).find(|[low, high]| low != high).unwrap_or_else(|| written(3))
    }

    /// In about as many steps as the eye tells apart, which keeps the file small.
    fn colour(self, value: f64) -> RGBColor {
        let share = |part: f64, whole: f64| if part > 0.0 { (part / whole).min(1.0) } else { 0.0 };
        match self {
            _ if value.is_nan() => MASKED,
            Palette::Values([low, high]) => {
                let level = (share(value - low, high - low) * 127.0).round() / 127.0;
                let (red, green, blue) = colorous::VIRIDIS.eval_continuous(level).as_tuple();
                RGBColor(red, green, blue)
            }
            Palette::Errors(scale) => {
                let strength = (share(value.abs(), scale) * 9.0).round() / 9.0;
                let full = if value < 0.0 { [0.0, 90.0, 160.0] } else { [200.0, 85.0, 0.0] };
                let [red, green, blue] =
                    full.map(|channel: f64| (255.0 + strength * (channel - 255.0)) as u8);
                RGBColor(red, green, blue)
            }
        }
    }
}
