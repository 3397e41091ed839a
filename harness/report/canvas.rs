//! What charts and maps are both drawn with: a white sheet, text, and PNG.

use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::error::invalid;
use crate::{Error, Result};

/// Figures are drawn at twice the size at which they are shown, for smooth lines.
pub(super) const WIDTH: u32 = 2200;
pub(super) const TITLE_HEIGHT: u32 = 60;

/// One whose failures can be kept as an error's source.
pub(super) trait Backend: DrawingBackend<ErrorType: 'static> {}

impl<D: DrawingBackend<ErrorType: 'static>> Backend for D {}

pub(super) struct Figure {
    pub name: String,
    pub title: String,
    pub caption: String,
    pub svg: String,
    pub png: Vec<u8>,
    /// Whether its SVG only wraps its PNG.
    pub is_pixels: bool,
}

/// Room for a text, in this font or in the one that a browser takes for it.
pub(super) fn text_width(text: &str, size: u32) -> i32 {
    (text.chars().count() as u32 * size / 2) as i32
}

/// Text that starts at `(x, y)`, centred on it vertically.
pub(super) fn write<B: Backend>(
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

pub(super) fn canvas<B: Backend>(backend: B) -> Result<DrawingArea<B, Shift>> {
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

pub(super) fn undrawable(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    invalid!("cannot draw a figure: {cause}").because(cause)
}
