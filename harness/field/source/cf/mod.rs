//! What a NetCDF variable's attributes mean, by the CF conventions, whichever reader found them.

mod axes;
mod grid;
mod unpack;

use super::container::{Container, Described};
use crate::field::{Coordinates, Field, Shape};

/// The most values that are read as one coordinate: the corners of 20 million cells.
const MOST_VALUES: usize = 1 << 27;

/// A variable in its file.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub file: &'a dyn Container,
    pub variable: &'a Described,
}

impl<'a> Entry<'a> {
    /// Its units, axes and grid. What had to be ignored is added to `warnings`.
    pub fn coordinates(&self, warnings: &mut Vec<String>) -> Coordinates {
        let mut axes = axes::read(self, warnings);
        Coordinates {
            units: self.text("units"),
            description: self.text("long_name").or_else(|| self.text("standard_name")),
            grid: grid::read(self, &mut axes, warnings),
            axes,
        }
    }

    fn text(&self, name: &str) -> Option<String> {
        self.variable.text(name)
    }

    /// An attribute's numbers, also from text such as `-99.9f` or `1.d20, -999`.
    fn numbers(&self, name: &str) -> Vec<f64> {
        let parse = |word: &str| {
            let literal =
                || word.trim_end_matches(['f', 'd', 'l', 's', 'b', 'u']).replace('d', "e");
            word.parse().or_else(|_| literal().parse()).ok()
        };
        let from_text = || {
            let text = self.text(name)?.to_lowercase();
            text.split([',', ';', ' ', '[', ']'])
                .filter(|word| !word.is_empty())
                .map(parse)
                .collect()
        };
        let numbers = self.variable.attribute(name).and_then(|found| found.numbers());
        numbers.or_else(from_text).unwrap_or_default()
    }

    fn extents(&self) -> Vec<usize> {
        self.variable.extents()
    }

    fn at(&self, path: String) -> Option<Entry<'a>> {
        let variable =
            self.file.contents().variable(&path).filter(|found| found.kind.is_numeric())?;
        Some(Entry { file: self.file, variable })
    }

    /// The variable that this one refers to: by a path, or by a name in its own group or one above.
    fn find(&self, reference: &str) -> Option<Entry<'a>> {
        let mut groups: Vec<&str> = self.variable.path.split('/').collect();
        groups.pop();
        if !reference.contains('/') {
            let mut depths = (0..=groups.len()).rev();
            return depths
                .find_map(|depth| self.at([&groups[..depth], &[reference]].concat().join("/")));
        }
        if reference.starts_with('/') {
            groups.clear();
        }
        for part in reference.split('/').filter(|part| !["", "."].contains(part)) {
            if part == ".." {
                groups.pop()?;
            } else {
                groups.push(part);
            }
        }
        self.at(groups.join("/"))
    }

    /// The variables that its `coordinates` attribute lists.
    fn auxiliaries(&self) -> Vec<Entry<'a>> {
        let listed = self.text("coordinates").unwrap_or_default();
        listed.split([' ', ',']).filter_map(|name| self.companion(name)).collect()
    }

    /// A variable that describes this one's cells. Axes with no names are matched by their lengths,
    /// so it is left out if those could be other axes of this one.
    fn companion(&self, reference: &str) -> Option<Entry<'a>> {
        let unnamed = |entry: &Entry, size: usize| {
            let dimensions = entry.variable.dimensions.iter();
            dimensions.filter(|own| own.length == size && own.name.starts_with("dim_")).count()
        };
        self.find(reference).filter(|found| {
            let mut dimensions = found.variable.dimensions.iter();
            dimensions
                .all(|own| [0, unnamed(self, own.length)].contains(&unnamed(found, own.length)))
        })
    }

    /// All of its values, with NaN for those that are missing.
    fn all_values(&self) -> Option<Vec<f64>> {
        let cells =
            Shape::count_cells(&self.extents()).ok().filter(|&cells| cells <= MOST_VALUES)?;
        let shape = Shape::new(&[cells]).ok()?;
        let (values, fill_values) =
            self.values(&self.variable.whole(), false, &mut Vec::new()).ok()?;
        // Writers give coordinates a fill value of 0 without meaning it.
        let fill_values: Vec<f64> = fill_values.into_iter().filter(|&fill| fill != 0.0).collect();
        let field = Field::with_fill_values(shape, values, &fill_values).ok()?;
        Some(
            field
                .values()
                .iter()
                .map(|value| if value.abs() < 1e30 { value } else { f64::NAN })
                .collect(),
        )
    }
}
