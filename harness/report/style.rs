//! How a series looks, and the key that explains it.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::canvas::{Backend, WIDTH, printable, text_width, undrawable, write};
use crate::Result;

/// Okabe and Ito's colours and then Tol's, which stay apart for colour-blind readers. With the
/// five markers, the first style to repeat is the 81st.
const COLOURS: [RGBColor; 16] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(136, 34, 85),
    RGBColor(153, 153, 51),
    RGBColor(51, 34, 136),
    RGBColor(238, 51, 119),
    RGBColor(17, 100, 40),
    RGBColor(140, 81, 10),
    RGBColor(150, 90, 220),
    RGBColor(60, 200, 190),
    RGBColor(90, 100, 110),
];
pub(super) const REFERENCE: RGBColor = RGBColor(160, 160, 160);
pub(super) const FRONT: RGBColor = RGBColor(208, 214, 222);
const KEY_ROW_HEIGHT: i32 = 50;
const KEY_TEXT: u32 = 34;

/// What stands for a point, in a panel or in the key.
#[derive(Clone, Copy)]
pub(super) enum Symbol {
    Solid(usize),
    /// One of many.
    Faint(usize),
    /// Off the scale.
    Hollow(usize),
    /// Around a point whose round trip broke its bound.
    Ring,
    /// Behind a point of the Pareto front.
    Halo,
}

pub(super) fn colour(style: usize) -> RGBColor {
    COLOURS[style % COLOURS.len()]
}

impl Symbol {
    pub fn draw<B: Backend>(
        self,
        area: &DrawingArea<B, Shift>,
        at: (i32, i32),
        size: i32,
    ) -> Result<()> {
        let circle = |fill| area.draw(&Circle::new(at, size + 9, fill)).map_err(undrawable);
        match self {
            Symbol::Solid(style) => marker(area, at, style, size, colour(style).filled()),
            Symbol::Faint(style) => {
                marker(area, at, style, size * 2 / 3, colour(style).mix(0.55).filled())
            }
            Symbol::Hollow(style) => {
                Symbol::Solid(style).draw(area, at, size + 2)?;
                marker(area, at, style, size - 2, WHITE.filled())
            }
            Symbol::Ring => circle(RGBColor(200, 0, 0).stroke_width(3)),
            Symbol::Halo => circle(FRONT.filled()),
        }
    }
}

fn marker<B: Backend>(
    area: &DrawingArea<B, Shift>,
    (x, y): (i32, i32),
    style: usize,
    size: i32,
    fill: ShapeStyle,
) -> Result<()> {
    let (long, short) = (size + size / 4, size - 1);
    let corners = match style % 5 {
        0 => return area.draw(&Circle::new((x, y), size, fill)).map_err(undrawable),
        1 => vec![(0, -long), (long, short), (-long, short)],
        2 => vec![(-short, -short), (short, -short), (short, short), (-short, short)],
        3 => vec![(-long, 0), (0, -long), (long, 0), (0, long)],
        _ => vec![(0, long), (long, -short), (-long, -short)],
    };
    let corners: Vec<(i32, i32)> = corners.iter().map(|(dx, dy)| (x + dx, y + dy)).collect();
    area.draw(&Polygon::new(corners, fill)).map_err(undrawable)
}

/// Entries that flow in rows, each with its place.
pub(super) struct Key(Vec<((i32, i32), Option<Symbol>, String)>);

impl Key {
    pub fn new<'a>(entries: impl Iterator<Item = (Option<Symbol>, &'a str)>) -> Key {
        const LEFT: i32 = 56;
        let (mut x, mut y) = (LEFT, KEY_ROW_HEIGHT / 2);
        let place = |(symbol, text)| {
            let text = printable(text, 60);
            let width = 100 + text_width(&text, KEY_TEXT);
            if x + width > WIDTH as i32 + LEFT {
                (x, y) = (LEFT, y + KEY_ROW_HEIGHT);
            }
            x += width;
            ((x - width, y), symbol, text)
        };
        Key(entries.map(place).collect())
    }

    pub fn height(&self) -> u32 {
        self.0.last().map_or(0, |((_, y), ..)| (y + KEY_ROW_HEIGHT / 2) as u32)
    }

    pub fn draw<B: Backend>(&self, area: &DrawingArea<B, Shift>) -> Result<()> {
        for &((x, y), symbol, ref text) in &self.0 {
            if let Some(Symbol::Solid(style)) = symbol {
                let stroke = colour(style).stroke_width(3);
                area.draw(&PathElement::new([(x - 24, y), (x + 24, y)], stroke))
                    .map_err(undrawable)?;
            }
            symbol.map_or(Ok(()), |symbol| symbol.draw(area, (x, y), 10))?;
            write(area, text, (if symbol.is_some() { x + 34 } else { x - 24 }, y), KEY_TEXT)?;
        }
        Ok(())
    }
}
