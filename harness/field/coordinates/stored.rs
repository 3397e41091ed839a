//! Coordinates as a compressed file holds them: their words as JSON, and then their numbers.

use std::mem::take;

use super::{Coordinates, series};
use crate::Result;
use crate::field::Shape;
use crate::support::bytes::{Reader, Writer, damaged};

impl Coordinates {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let (mut words, mut numbers) = (self.clone(), Writer::default());
        // A slice that dropped a rotated axis has places that the pole no longer gives.
        let grid = &mut words.grid;
        if let Some([north, east]) = grid.pole.and_then(|pole| pole.places(&self.axes))
            && (grid.latitude.as_ref(), grid.longitude.as_ref()) == (Some(&north), Some(&east))
        {
            (grid.latitude, grid.longitude) = (None, None);
        }
        for layer in words.grid.layers_mut() {
            let row = layer.extents(&self.axes).pop().unwrap_or(1);
            series::write(&mut numbers, &take(&mut layer.values), row);
        }
        for axis in &mut words.axes {
            series::write(&mut numbers, &take(&mut axis.values), 1);
            for edges in [take(&mut axis.bounds), take(&mut axis.inferred_bounds)] {
                for side in 0..2 {
                    series::write(
                        &mut numbers,
                        &Vec::from_iter(edges.iter().map(|pair| pair[side])),
                        1,
                    );
                }
            }
        }
        let mut writer = Writer::default();
        writer.section(&serde_json::to_vec(&words).expect("text and counts are always JSON"));
        writer.raw(&numbers.0);
        writer.0
    }

    /// Reads the section of a compressed file of this version.
    pub(crate) fn from_bytes(bytes: &[u8], version: u16, shape: Shape) -> Result<Coordinates> {
        let unreadable = || damaged("its coordinates are unreadable");
        let mut reader = Reader(bytes);
        let words = if version == 1 { bytes } else { reader.section()? };
        let mut found: Coordinates =
            serde_json::from_slice(words).map_err(|cause| unreadable().because(cause))?;
        if version == 1 {
            // It kept axes just as the source had them.
            let is_whole = found.fits(shape);
            for axis in found.axes.iter_mut().filter(|_| is_whole) {
                axis.mend(false);
            }
            return Ok(found);
        }
        if !found.axes.iter().map(|axis| &axis.length).eq(shape.extents()) {
            return Err(unreadable());
        }
        for layer in found.grid.layers_mut() {
            let cells = Shape::count_cells(&layer.extents(&found.axes))?;
            layer.values = series::read(&mut reader, cells)?;
        }
        for axis in &mut found.axes {
            axis.values = series::read(&mut reader, axis.length)?;
            for edges in [&mut axis.bounds, &mut axis.inferred_bounds] {
                let (from, to) = (
                    series::read(&mut reader, axis.length)?,
                    series::read(&mut reader, axis.length)?,
                );
                *edges = from.into_iter().zip(to).map(<[f64; 2]>::from).collect();
            }
            let edges = axis.bounds.iter().chain(&axis.inferred_bounds).flatten();
            if !axis.values.iter().chain(edges).all(|number| number.is_finite()) {
                return Err(unreadable());
            }
        }
        reader.finish()?;
        let pole = found.grid.pole.filter(|_| found.grid.latitude.is_none());
        if let Some([north, east]) = pole.and_then(|pole| pole.places(&found.axes)) {
            (found.grid.latitude, found.grid.longitude) = (Some(north), Some(east));
        }
        Ok(found)
    }
}
