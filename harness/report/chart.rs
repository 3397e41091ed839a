//! Drawing a grid of panels with one legend, as SVG and as PNG.

use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use crate::error::invalid;
use crate::{Error, Result};

/// Figures are drawn at twice the size at which they are shown, for smooth lines.
pub(super) const WIDTH: u32 = 2200;
pub(super) const TITLE_HEIGHT: u32 = 60;
const LEGEND_ROW_HEIGHT: u32 = 50;
/// Okabe and Ito's colours, which stay apart for colour-blind readers. Markers differ too.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

pub(super) struct Figure {
    pub name: String,
    pub caption: String,
    pub svg: String,
    pub png: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Chart {
    pub name: &'static str,
    pub title: String,
    pub caption: &'static str,
    pub x: Axis,
    pub y: Axis,
    /// The name of each style.
    pub legend: Vec<String>,
    /// A stretch of the y axis to shade.
    pub band: Option<(f64, f64)>,
    pub panels: Vec<Panel>,
}

pub(super) struct Panel {
    pub title: String,
    pub series: Vec<Series>,
}

pub(super) struct Series {
    /// An index into the legend; `None` for a grey reference line.
    pub style: Option<usize>,
    pub mark: Mark,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    Points,
    Both,
}

impl Chart {
    fn series(&self) -> impl Iterator<Item = &Series> {
        self.panels.iter().flat_map(|panel| &panel.series)
    }

    pub fn has_data(&self) -> bool {
        self.series().any(|series| series.style.is_some() && !series.points.is_empty())
    }

    fn clips(&self, (x, y): (f64, f64)) -> bool {
        self.x.clips(x) || self.y.clips(y)
    }

    /// The legend's entries, each with its style. One with no style explains hollow markers.
    fn key(&self) -> Vec<(Option<usize>, &str)> {
        let is_clipped =
            self.series().flat_map(|series| &series.points).any(|&point| self.clips(point));
        let styles =
            self.legend.iter().enumerate().map(|(style, name)| (Some(style), name.as_str()));
        styles.chain(is_clipped.then_some((None, "hollow: off the scale"))).collect()
    }

    pub fn draw(&self) -> Result<Figure> {
        let columns = match self.panels.len() {
            count @ ..=3 => count.max(1),
            5 | 6 | 9 | 12 | 15 | 18 | 21 | 24 => 3,
            _ => 4,
        };
        let rows = self.panels.len().div_ceil(columns).max(1);
        let panel_height = if self.y.categories.is_empty() {
            [0, 900, 700, 560, 470][columns]
        } else {
            160 + 40 * self.y.categories.len() as u32
        };
        let top = TITLE_HEIGHT + LEGEND_ROW_HEIGHT * self.key().len().div_ceil(5) as u32;
        let size = (WIDTH, top + panel_height * rows as u32);
        let mut svg = String::new();
        self.draw_on(&canvas(SVGBackend::with_string(&mut svg, size))?, top, (rows, columns))?;
        let png = bitmap(size, |area| self.draw_on(area, top, (rows, columns)))?;
        Ok(Figure { name: self.name.to_owned(), caption: self.caption.to_owned(), svg, png })
    }

    fn draw_on<B: DrawingBackend>(
        &self,
        area: &DrawingArea<B, Shift>,
        top: u32,
        grid: (usize, usize),
    ) -> Result<()> {
        write(area, &self.title, (30, 32), 38)?;
        for (place, (style, name)) in self.key().into_iter().enumerate() {
            let (x, y) = (
                50 + 420 * (place % 5) as i32,
                (TITLE_HEIGHT + LEGEND_ROW_HEIGHT * (place / 5) as u32) as i32 + 24,
            );
            area.draw(&PathElement::new([(x - 20, y), (x + 20, y)], colour(style).stroke_width(3)))
                .map_err(undrawable)?;
            marker(area, (x, y), style.unwrap_or(0), 10, colour(style).filled())?;
            if style.is_none() {
                marker(area, (x, y), 0, 6, WHITE.filled())?;
            }
            write(area, &printable(name, 24), (x + 32, y), 32)?;
        }
        let cells = area.split_vertically(top).1.split_evenly(grid);
        self.panels
            .iter()
            .zip(&cells)
            .try_for_each(|(panel, cell)| self.draw_panel(panel, cell))?;
        area.present().map_err(undrawable)
    }

    fn draw_panel<B: DrawingBackend>(
        &self,
        panel: &Panel,
        area: &DrawingArea<B, Shift>,
    ) -> Result<()> {
        let placed = |series: &Series| {
            series
                .points
                .iter()
                .filter_map(|&(x, y)| Some((self.x.place(x)?, self.y.place(y)?)))
                .collect()
        };
        let placed: Vec<Vec<(f64, f64)>> = panel.series.iter().map(placed).collect();
        let band =
            self.band.and_then(|(low, high)| Some([self.y.place(low)?, self.y.place(high)?]));
        let x = Scale::fit(&self.x, placed.iter().flatten().map(|point| point.0));
        let y = Scale::fit(
            &self.y,
            placed.iter().flatten().map(|point| point.1).chain(band.into_iter().flatten()),
        );
        let label_width = 50
            + 14 * y.ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(0).max(4)
                as u32;
        for (line, title) in (0..).zip(panel.title.lines().rev()) {
            write(
                area,
                &printable(title, (area.dim_in_pixel().0 - label_width) as usize / 13),
                (14 + label_width as i32, 54 - 30 * line),
                28,
            )?;
        }
        let x_range = x.range.clone();
        let mut builder = ChartBuilder::on(area);
        builder
            .margin_top(74)
            .margin_left(14)
            .margin_bottom(10)
            .margin_right(30)
            .x_label_area_size(72)
            .y_label_area_size(label_width);
        let mut chart = builder.build_cartesian_2d(x, y).map_err(undrawable)?;
        if let Some([low, high]) = band {
            let shade = Rectangle::new(
                [(x_range.start, low), (x_range.end, high)],
                RGBColor(232, 238, 244).filled(),
            );
            chart.draw_series([shade]).map_err(undrawable)?;
        }
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x.label)
            .y_desc(self.y.label)
            .label_style(("sans-serif", 26))
            .axis_desc_style(("sans-serif", 28));
        mesh.bold_line_style(RGBColor(215, 215, 215))
            .axis_style(RGBColor(90, 90, 90).stroke_width(2))
            .draw()
            .map_err(undrawable)?;
        let is_crowded = placed.iter().map(Vec::len).sum::<usize>() > 150;
        for (series, points) in panel.series.iter().zip(placed) {
            if series.mark != Mark::Points {
                chart
                    .draw_series(LineSeries::new(
                        points.iter().copied(),
                        colour(series.style).stroke_width(3),
                    ))
                    .map_err(undrawable)?;
            }
            let (style, solid) = (series.style.unwrap_or(0), colour(series.style));
            for &point in series.points.iter().filter(|_| series.mark != Mark::Line) {
                let Some(place) = self.x.place(point.0).zip(self.y.place(point.1)) else {
                    continue;
                };
                let ((x, y), (left, top)) = (chart.backend_coord(&place), area.get_base_pixel());
                let draw = |size, fill| marker(area, (x - left, y - top), style, size, fill);
                match (self.clips(point), is_crowded) {
                    (true, _) => draw(10, solid.filled()).and_then(|()| draw(6, WHITE.filled()))?,
                    (false, true) => draw(5, solid.mix(0.55).filled())?,
                    (false, false) => draw(8, solid.filled())?,
                }
            }
        }
        Ok(())
    }
}

fn colour(style: Option<usize>) -> RGBColor {
    style.map_or(RGBColor(70, 70, 70), |style| COLOURS[style % COLOURS.len()])
}

fn marker<B: DrawingBackend>(
    area: &DrawingArea<B, Shift>,
    (x, y): (i32, i32),
    style: usize,
    size: i32,
    fill: ShapeStyle,
) -> Result<()> {
    let long = size + size / 4;
    match style % 4 {
        0 => area.draw(&Circle::new((x, y), size, fill)),
        1 => area.draw(&TriangleMarker::new((x, y), long, fill)),
        2 => area.draw(&Rectangle::new(
            [(x - size + 1, y - size + 1), (x + size - 1, y + size - 1)],
            fill,
        )),
        _ => area.draw(&Polygon::new(
            [(x - long, y), (x, y - long), (x + long, y), (x, y + long)],
            fill,
        )),
    }
    .map_err(undrawable)
}

/// Text that starts at `(x, y)`, centred on it vertically.
pub(super) fn write<B: DrawingBackend>(
    area: &DrawingArea<B, Shift>,
    text: &str,
    at: (i32, i32),
    size: u32,
) -> Result<()> {
    area.draw_text(
        text,
        &TextStyle::from(("sans-serif", size)).pos(Pos::new(HPos::Left, VPos::Center)),
        at,
    )
    .map_err(undrawable)
}

/// A user's text, cut to length and without the control characters that XML forbids.
pub(super) fn printable(text: &str, most: usize) -> String {
    let kept: String =
        text.chars().take(most).map(|next| if next.is_control() { ' ' } else { next }).collect();
    if text.chars().count() > most { kept + "…" } else { kept }
}

fn canvas<B: DrawingBackend>(backend: B) -> Result<DrawingArea<B, Shift>> {
    static FONT: Once = Once::new();
    FONT.call_once(|| {
        drop(plotters::style::register_font(
            "sans-serif",
            FontStyle::Normal,
            dejavu::sans::regular(),
        ))
    });
    let area = backend.into_drawing_area();
    area.fill(&WHITE).map_err(undrawable)?;
    Ok(area)
}

/// What `draw` draws, as a PNG file.
pub(super) fn bitmap(
    (width, height): (u32, u32),
    draw: impl FnOnce(&DrawingArea<BitMapBackend, Shift>) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut pixels = vec![0; 3 * width as usize * height as usize];
    draw(&canvas(BitMapBackend::with_buffer(&mut pixels, (width, height)))?)?;
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_filter(png::Filter::Up);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&pixels))
        .map_err(undrawable)?;
    Ok(png)
}

pub(super) fn undrawable(cause: impl std::fmt::Display) -> Error {
    invalid!("cannot draw a figure: {cause}")
}
