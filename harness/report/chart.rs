//! Drawing a grid of panels with one key, as SVG and as PNG.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::axis::{Axis, Scale};
use super::canvas::{
    Backend, Figure, TITLE_HEIGHT, WIDTH, bitmap, canvas, printable, text_width, undrawable, write,
};
use super::style::{FRONT, Key, REFERENCE, Symbol, colour};
use crate::Result;

/// Above this many markers in a panel, they are drawn faint.
const CROWD: usize = 150;
/// Enough to tell a curve from others of like colour.
const MARKERS_ON_A_CURVE: usize = 4;

#[derive(Default)]
pub(super) struct Chart {
    pub name: &'static str,
    pub title: String,
    pub caption: &'static str,
    pub x: Axis,
    pub y: Axis,
    /// Each panel's own axes, in place of those.
    pub own_axes: Vec<[Axis; 2]>,
    /// The name of each style.
    pub legend: Vec<String>,
    /// Ends the key.
    pub footnote: Option<&'static str>,
    /// A stretch of the y axis to shade.
    pub band: Option<(f64, f64)>,
    pub panels: Vec<Panel>,
    pub lacks_panels: bool,
}

pub(super) struct Panel {
    pub title: String,
    pub series: Vec<Series>,
}

pub(super) struct Series {
    /// An index into the legend; `None` for a grey reference line, a ring or a front.
    pub style: Option<usize>,
    pub mark: Mark,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    Points,
    Both,
    /// A line with a few markers.
    Curve,
    /// Points with their style's name beside them, where there is room.
    Named,
    /// Rings around the points of round trips that broke their bound.
    Broken,
    /// The Pareto front.
    Front,
}

type Pixel = (i32, i32);

impl Chart {
    fn series(&self) -> impl Iterator<Item = &Series> {
        self.panels.iter().flat_map(|panel| &panel.series).filter(|own| !own.points.is_empty())
    }

    pub fn has_data(&self) -> bool {
        self.series().any(|series| series.style.is_some())
    }

    /// Leaves out the panels with nothing on their axes, as of a constant field, and says so.
    pub fn drop_empty_panels(&mut self) {
        let (count, x, y) = (self.panels.len(), &self.x, &self.y);
        self.panels.retain(|panel| {
            let own = panel.series.iter().filter(|series| series.style.is_some());
            let mut points = own.flat_map(|series| &series.points);
            points.any(|point| x.place(point.0).and(y.place(point.1)).is_some())
        });
        self.lacks_panels = self.panels.len() < count;
    }

    fn clips(&self, (x, y): (f64, f64)) -> bool {
        self.x.clips(x) || self.y.clips(y)
    }

    fn key(&self) -> Key {
        let has = |mark: Mark| self.series().any(|series| series.mark == mark);
        let is_clipped =
            self.series().flat_map(|series| &series.points).any(|&point| self.clips(point));
        let styles = self.legend.iter().enumerate().map(|(style, name)| {
            let is_drawn = self.series().any(|series| series.style == Some(style));
            (is_drawn, Symbol::Solid(style), name.as_str())
        });
        let entries = styles.chain([
            (is_clipped, Symbol::Hollow(0), "hollow: off the scale"),
            (has(Mark::Broken), Symbol::Ring, "broke its bound"),
            (has(Mark::Front), Symbol::Halo, "Pareto front"),
        ]);
        let shown = entries.filter(|entry| entry.0).map(|(_, symbol, text)| (Some(symbol), text));
        let lack = self.lacks_panels.then_some("panels with no points are left out");
        Key::new(shown.chain(self.footnote.into_iter().chain(lack).map(|text| (None, text))))
    }

    fn columns(&self) -> usize {
        match self.panels.len() {
            count @ ..=3 => count.max(1),
            5 | 6 | 9 | 12 | 15 | 18 | 21 | 24 => 3,
            _ => 4,
        }
    }

    pub fn draw(&self) -> Result<Figure> {
        let rows = self.panels.len().div_ceil(self.columns()).max(1);
        let panel_height = if self.y.categories.is_empty() {
            [0, 900, 820, 560, 470][self.columns()]
        } else {
            190 + 44 * self.y.categories.len() as u32
        };
        let size = (WIDTH, TITLE_HEIGHT + self.key().height() + panel_height * rows as u32);
        let mut svg = String::new();
        self.draw_on(&canvas(SVGBackend::with_string(&mut svg, size))?, rows)?;
        Ok(Figure {
            name: self.name.to_owned(),
            title: self.title.clone(),
            caption: self.caption.to_owned(),
            svg,
            png: bitmap(size, |area| self.draw_on(area, rows))?,
            is_pixels: false,
        })
    }

    fn draw_on<B: Backend>(&self, area: &DrawingArea<B, Shift>, rows: usize) -> Result<()> {
        write(area, &self.title, (30, 32), 40)?;
        let (key, below_title) = (self.key(), area.split_vertically(TITLE_HEIGHT).1);
        key.draw(&below_title)?;
        let cells =
            below_title.split_vertically(key.height()).1.split_evenly((rows, self.columns()));
        for (place, (panel, cell)) in self.panels.iter().zip(&cells).enumerate() {
            let axes = self.own_axes.get(place).map_or([&self.x, &self.y], <[Axis; 2]>::each_ref);
            self.draw_panel(panel, axes, cell)?;
        }
        area.present().map_err(undrawable)
    }

    fn draw_panel<B: Backend>(
        &self,
        panel: &Panel,
        [x_axis, y_axis]: [&Axis; 2],
        area: &DrawingArea<B, Shift>,
    ) -> Result<()> {
        let is_wide = self.columns() <= 2;
        let text: u32 = if is_wide { 34 } else { 26 };
        let place = |&(x, y): &(f64, f64)| x_axis.place(x).zip(y_axis.place(y));
        let places = || panel.series.iter().flat_map(|series| &series.points).filter_map(place);
        let band =
            self.band.and_then(|(low, high)| Some([y_axis.place(low)?, y_axis.place(high)?]));
        let x = Scale::fit(x_axis, places().map(|point| point.0));
        let y = Scale::fit(y_axis, places().map(|point| point.1).chain(band.into_iter().flatten()));
        let tick_widths = y.ticks.iter().map(|(_, label)| text_width(label, text + 2) as u32);
        let label_width = 2 * text + tick_widths.fold(2 * text, u32::max);
        let title = panel.title.replace('\n', if is_wide { ": " } else { "\n" });
        for (line, title) in (0..).zip(title.lines().rev()) {
            let room = area.dim_in_pixel().0.saturating_sub(label_width) / (text / 2);
            let at = (14 + label_width as i32, 52 - 30 * line);
            write(area, &printable(title, room as usize), at, text + 2)?;
        }
        let x_range = x.range.clone();
        let mut builder = ChartBuilder::on(area);
        builder
            .margin_top(74)
            .margin_left(14)
            .margin_bottom(10)
            .margin_right(30)
            .x_label_area_size(3 * text - 6)
            .y_label_area_size(label_width);
        let mut chart = builder.build_cartesian_2d(x, y).map_err(undrawable)?;
        if let Some([low, high]) = band {
            let corners = [(x_range.start, low), (x_range.end, high)];
            let shade = Rectangle::new(corners, RGBColor(232, 238, 244).filled());
            chart.draw_series([shade]).map_err(undrawable)?;
        }
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_axis.label)
            .y_desc(y_axis.label)
            .label_style(("sans-serif", text))
            .axis_desc_style(("sans-serif", text + 2));
        mesh.bold_line_style(RGBColor(225, 225, 225))
            .axis_style(RGBColor(90, 90, 90).stroke_width(2))
            .draw()
            .map_err(undrawable)?;
        let (left, top) = area.get_base_pixel();
        let pixel = |point: &(f64, f64)| {
            let (x, y) = chart.backend_coord(&place(point)?);
            Some((x - left, y - top))
        };
        self.draw_series(panel, &pixel, if is_wide { 10 } else { 8 }, area)?;
        if is_wide {
            self.name_points(panel, &pixel, label_width as i32 + 20, area)?;
        }
        Ok(())
    }

    fn draw_series<B: Backend>(
        &self,
        panel: &Panel,
        pixel: &dyn Fn(&(f64, f64)) -> Option<Pixel>,
        size: i32,
        area: &DrawingArea<B, Shift>,
    ) -> Result<()> {
        let marked =
            panel.series.iter().filter(|own| matches!(own.mark, Mark::Points | Mark::Both));
        let is_crowded = marked.map(|series| series.points.len()).sum::<usize>() > CROWD;
        for series in &panel.series {
            let style = series.style.unwrap_or(0);
            let stroke = match series.mark {
                Mark::Line if series.style.is_none() => Some(REFERENCE.stroke_width(5)),
                Mark::Line | Mark::Both | Mark::Curve => {
                    Some(colour(style).stroke_width(size as u32 * 2 / 5))
                }
                Mark::Front => Some(FRONT.stroke_width(8)),
                Mark::Points | Mark::Named | Mark::Broken => None,
            };
            if let Some(stroke) = stroke {
                let mut path: Vec<Pixel> = series.points.iter().filter_map(pixel).collect();
                path.dedup();
                area.draw(&PathElement::new(path, stroke)).map_err(undrawable)?;
            }
            let stride = series.points.len().div_ceil(MARKERS_ON_A_CURVE);
            for (number, point) in series.points.iter().enumerate() {
                let (symbol, size) = match series.mark {
                    Mark::Line => continue,
                    Mark::Curve if number % stride != style % stride => continue,
                    Mark::Broken => (Symbol::Ring, size),
                    Mark::Front => (Symbol::Halo, size + 4),
                    Mark::Named => (Symbol::Solid(style), size + 3),
                    _ if self.clips(*point) => (Symbol::Hollow(style), size),
                    _ if is_crowded => (Symbol::Faint(style), size),
                    _ => (Symbol::Solid(style), size),
                };
                pixel(point).map_or(Ok(()), |at| symbol.draw(area, at, size))?;
            }
        }
        Ok(())
    }

    /// Each name takes the first free side of its point. The key still explains a point with none.
    fn name_points<B: Backend>(
        &self,
        panel: &Panel,
        pixel: &dyn Fn(&(f64, f64)) -> Option<Pixel>,
        left_edge: i32,
        area: &DrawingArea<B, Shift>,
    ) -> Result<()> {
        const TEXT: u32 = 30;
        const GAP: i32 = 26;
        let named = panel.series.iter().filter(|series| series.mark == Mark::Named);
        let points: Vec<(usize, Pixel)> =
            named.filter_map(|own| own.style.zip(pixel(own.points.first()?))).collect();
        // The left, the right and the middle height of all that is drawn.
        let mut taken: Vec<[i32; 3]> =
            points.iter().map(|(_, (x, y))| [x - 14, x + 14, *y]).collect();
        for (style, (x, y)) in points {
            let name = printable(&self.legend[style], 24);
            let width = text_width(&name, TEXT);
            let sides = [(GAP, 0), (-GAP - width, 0), (-width / 2, -34), (-width / 2, 34)];
            let is_free = |&[left, right, y]: &[i32; 3]| {
                let is_clear = |other: &[i32; 3]| {
                    right < other[0] || left > other[1] || (y - other[2]).abs() >= TEXT as i32 - 2
                };
                left > left_edge
                    && right < area.dim_in_pixel().0 as i32
                    && taken.iter().all(is_clear)
            };
            let mut boxes = sides.into_iter().map(|(dx, dy)| [x + dx, x + dx + width, y + dy]);
            if let Some(free) = boxes.find(is_free) {
                write(area, &name, (free[0], free[2]), TEXT)?;
                taken.push(free);
            }
        }
        Ok(())
    }
}
