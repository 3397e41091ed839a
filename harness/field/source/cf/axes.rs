//! A variable's axes, from its dimensions' coordinate variables and their bounds.

use super::Entry;
use crate::field::coordinates::{Axis, Coordinates, Kind};

pub(super) fn read(entry: &Entry, warnings: &mut Vec<String>) -> Vec<Axis> {
    let auxiliaries = entry.auxiliaries();
    let axes = entry.variable.dimensions.iter().enumerate().map(|(index, dimension)| {
        let mut axis =
            Axis { name: dimension.name.clone(), length: dimension.length, ..Axis::default() };
        let attached =
            entry.file.scale(&entry.variable.path, index).and_then(|path| entry.at(path));
        // WRF's `Time` has its dates in `XTIME`.
        let times = auxiliaries
            .iter()
            .filter(|found| found.kind() == Kind::Time && found.lies_along(&dimension.name));
        // A variable may have a dimension's name and lie along others. `dim_N` is an axis with no name.
        let describes = |found: &Entry| {
            let mut names = found.variable.dimensions.iter().map(|own| &own.name);
            names.any(|name| *name == dimension.name || name.starts_with("dim_"))
        };
        let own = attached.or_else(|| entry.find(&dimension.name).filter(describes));
        for found in own.iter().chain(times) {
            if axis.values.is_empty() {
                found.fill(&mut axis, warnings);
            }
        }
        axis
    });
    axes.collect()
}

impl Entry<'_> {
    /// The time among its scalar coordinates, as an axis of one step.
    pub fn scalar_time(&self) -> Option<Axis> {
        let scalars = self.auxiliaries().into_iter().filter(|found| found.extents().is_empty());
        let axes = scalars.map(|found| {
            let mut axis =
                Axis { name: found.variable.name().to_owned(), length: 1, ..Axis::default() };
            found.fill(&mut axis, &mut Vec::new());
            axis
        });
        let mut scalars = Coordinates { axes: axes.collect(), ..Coordinates::default() };
        scalars.series_axis().map(|time| scalars.axes.swap_remove(time))
    }

    pub(super) fn kind(&self) -> Kind {
        Kind::of(
            self.variable.name(),
            self.text("units").as_deref(),
            self.text("standard_name").as_deref(),
        )
    }

    pub(super) fn lies_along(&self, dimension: &str) -> bool {
        matches!(&self.variable.dimensions[..], [only] if only.name == dimension)
    }

    /// Makes this the axis's coordinate, if it has a value for each cell.
    pub(super) fn fill(&self, axis: &mut Axis, warnings: &mut Vec<String>) {
        let fits =
            self.extents().iter().try_fold(1usize, |cells, &extent| cells.checked_mul(extent))
                == Some(axis.length);
        let Some(values) = fits.then(|| self.complete_values()).flatten() else { return };
        let reference =
            ["climatology", "bounds", "edges"].into_iter().find_map(|name| self.text(name));
        let bounds = reference.as_ref().and_then(|reference| self.find(reference));
        axis.values = values;
        axis.units = self.text("units");
        axis.calendar = (self.text("calendar").or_else(|| self.text("calendar_type")))
            .or_else(|| bounds.as_ref()?.text("calendar"))
            .or_else(|| {
                self.variable.attribute("month_lengths").map(|_| "month_lengths".to_owned())
            });
        axis.standard_name = self.text("standard_name").or_else(|| {
            self.text("axis")
                .filter(|letter| letter.eq_ignore_ascii_case("T"))
                .map(|_| "time".to_owned())
        });
        // With no units, only its own name may say what it is, and the axis has another.
        if axis.kind() == Kind::Other && axis.name != self.variable.name() {
            match self.kind() {
                Kind::Latitude => axis.standard_name = Some("latitude".to_owned()),
                Kind::Longitude => axis.standard_name = Some("longitude".to_owned()),
                Kind::Time | Kind::Other => {}
            }
        }
        if let Some(bounds) = bounds {
            axis.bounds = bounds.edges_of(axis).unwrap_or_else(|| {
                warnings.push(format!(
                    "the bounds of `{}` lack two edges for each cell, so its values alone place its cells",
                    axis.name
                ));
                Vec::new()
            });
            if let Some(units) = bounds.text("units") {
                axis.convert_bounds(&units);
            }
        }
        warnings.extend(axis.mend(self.text("climatology").is_some()));
    }

    fn complete_values(&self) -> Option<Vec<f64>> {
        self.all_values().filter(|values| values.iter().all(|value| value.is_finite()))
    }

    /// Its values as pairs, from n by 2, 2 by n, or a list of n + 1.
    fn edges_of(&self, axis: &Axis) -> Option<Vec<[f64; 2]>> {
        let (edges, length) = (self.complete_values()?, axis.length);
        let is_transposed = matches!(&self.variable.dimensions[..], [first, last]
            if first.length == 2 && (last.length != 2 || last.name == axis.name && first.name != axis.name));
        match edges.len() {
            count if count == length + 1 => {
                Some(edges.windows(2).map(|pair| [pair[0], pair[1]]).collect())
            }
            count if count != 2 * length => None,
            _ if is_transposed => {
                Some((0..length).map(|cell| [edges[cell], edges[length + cell]]).collect())
            }
            _ => Some(edges.as_chunks().0.to_vec()),
        }
    }
}
