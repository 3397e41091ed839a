//! A field's coordinates as the dimensions and variables of the CF conventions.

use std::path::Path;

use super::{Sink, hdf5};
use crate::Result;
use crate::field::{
    Attribute, Axis, Coordinates, Data, DataKind, Described, Dimension, Dtype, Element, Group,
    Layer, Values, with_values,
};

/// What the variables on some coordinates share.
#[derive(Default)]
pub(crate) struct Scaffold {
    pub dimensions: Vec<Dimension>,
    /// The coordinate variables, with their values.
    pub companions: Vec<(Described, Data)>,
    /// The attributes that give the units, and name the companions.
    pub attributes: Vec<Attribute>,
    taken: Vec<String>,
}

/// A file to be written: variables that all lie on the coordinates' axes.
pub(crate) struct NetCdf<'a> {
    pub coordinates: &'a Coordinates,
    /// An axis before those, which is written a slab at a time, with its length.
    pub records: Option<(&'a str, usize)>,
    pub dtype: Dtype,
    /// Each one's name and description.
    pub variables: &'a [(&'a str, Option<&'a str>)],
    pub attributes: &'a [(&'a str, String)],
}

fn texts(texts: &[(&str, Option<&str>)]) -> Vec<Attribute> {
    texts.iter().filter_map(|&(name, text)| Some(Attribute::text(name, text?))).collect()
}

impl Scaffold {
    /// None of its names is among `reserved`.
    pub fn new<'a>(coordinates: &Coordinates, reserved: impl Iterator<Item = &'a str>) -> Scaffold {
        let Coordinates { axes, grid, units, .. } = coordinates;
        let mut scaffold =
            Scaffold { taken: reserved.map(str::to_owned).collect(), ..Scaffold::default() };
        // The field's own axes have first claim on a name.
        scaffold.dimensions = axes.iter().map(|axis| scaffold.add_axis(axis)).collect();
        let mut add_layer = |layer: &Option<Layer>, name: &str, attributes: Vec<Attribute>| {
            let on = layer.as_ref()?.axes.iter().filter_map(|name| {
                Some(scaffold.dimensions[axes.iter().position(|axis| axis.name == *name)?].clone())
            });
            let (on, name) = (on.collect(), scaffold.name(name));
            scaffold.add(&name, on, layer.as_ref()?.values.clone(), attributes);
            Some(name)
        };
        let place = |units, name| texts(&[("units", Some(units)), ("standard_name", Some(name))]);
        let places = [
            add_layer(&grid.latitude, "lat", place("degrees_north", "latitude")),
            add_layer(&grid.longitude, "lon", place("degrees_east", "longitude")),
        ];
        let places = places.into_iter().flatten().reduce(|one, other| format!("{one} {other}"));
        let area =
            add_layer(&grid.area, "cell_area", Vec::new()).map(|name| format!("area: {name}"));
        scaffold.attributes = texts(&[
            ("units", units.as_deref()),
            ("coordinates", places.as_deref()),
            ("cell_measures", area.as_deref()),
        ]);
        scaffold
    }

    /// A name like this one that NetCDF allows, and that is not in use.
    pub fn name(&mut self, wanted: &str) -> String {
        let is_allowed = |letter: char| letter.is_alphanumeric() || "_.-+".contains(letter);
        let mut name: String = wanted
            .chars()
            .take(60)
            .map(|letter| if is_allowed(letter) { letter } else { '_' })
            .collect();
        let may_lead = |letter: char| letter.is_alphanumeric() || letter == '_';
        while !name.starts_with(may_lead) || self.taken.contains(&name) {
            name.insert(0, '_');
        }
        self.taken.push(name.clone());
        name
    }

    /// A variable on all of its axes.
    pub fn variable(&self, name: &str, kind: DataKind, description: Option<&str>) -> Described {
        Described {
            path: name.to_owned(),
            dimensions: self.dimensions.clone(),
            kind,
            attributes: [texts(&[("long_name", description)]), self.attributes.clone()].concat(),
            is_lossy: false,
        }
    }

    fn add_axis(&mut self, axis: &Axis) -> Dimension {
        let name = self.name(&axis.name);
        let own = Dimension { name: name.clone(), length: axis.length, is_unlimited: false };
        if axis.values.is_empty() {
            return own;
        }
        let bounds = (!axis.bounds.is_empty()).then(|| self.name(&format!("{name}_bnds")));
        let attributes = texts(&[
            ("units", axis.units.as_deref()),
            ("calendar", axis.calendar.as_deref()),
            ("standard_name", axis.standard_name.as_deref()),
            ("bounds", bounds.as_deref()),
        ]);
        self.add(&name, vec![own.clone()], axis.values.clone(), attributes);
        if let Some(bounds) = bounds {
            let name = self.name(&format!("{name}_ends"));
            let ends = Dimension { name, length: 2, is_unlimited: false };
            self.add(&bounds, vec![own.clone(), ends], axis.bounds.concat(), Vec::new());
        }
        own
    }

    fn add(
        &mut self,
        name: &str,
        dimensions: Vec<Dimension>,
        values: Vec<f64>,
        attributes: Vec<Attribute>,
    ) {
        let (path, kind) = (name.to_owned(), DataKind::F64);
        let described = Described { path, dimensions, kind, attributes, is_lossy: false };
        self.companions.push((described, Data::F64(values)));
    }
}

impl NetCdf<'_> {
    /// `slabs` are each variable's values in turn, and then again for each further record. NaN becomes the fill value.
    pub fn write(&self, path: &Path, slabs: impl Iterator<Item = Values>) -> Result<()> {
        let mut scaffold =
            Scaffold::new(self.coordinates, self.variables.iter().map(|(name, _)| *name));
        if let Some((name, length)) = self.records {
            let name = scaffold.name(name);
            scaffold.dimensions.insert(0, Dimension { name, length, is_unlimited: true });
        }
        let kind = DataKind::from(self.dtype);
        let fill = Attribute { name: "_FillValue".to_owned(), value: hdf5::default_fill(kind) };
        let mut variables: Vec<_> = scaffold.companions.iter().map(|(it, _)| it.clone()).collect();
        for &(name, description) in self.variables {
            let mut variable = scaffold.variable(name, kind, description);
            variable.attributes.insert(0, fill.clone());
            variables.push(variable);
        }
        let stated = self.attributes.iter().map(|(name, text)| Attribute::text(name, text));
        let attributes = [Attribute::text("Conventions", "CF-1.8")].into_iter().chain(stated);
        let root = Group { path: String::new(), attributes: attributes.collect() };
        Sink::netcdf(path, &[root], &variables, |sink| {
            for (number, (companion, values)) in scaffold.companions.iter().enumerate() {
                sink.write(number, &companion.whole(), values)?;
            }
            for (number, mut slab) in slabs.enumerate() {
                with_values!(&mut slab, values => for hole in values.iter_mut().filter(|value| value.is_nan()) {
                    *hole = Element::narrow(hdf5::FLOAT_FILL);
                });
                let (record, variable) =
                    (number / self.variables.len(), number % self.variables.len());
                let variable = scaffold.companions.len() + variable;
                let mut window = variables[variable].whole();
                if self.records.is_some() {
                    window[0] = record..record + 1;
                }
                sink.write(variable, &window, &slab.into())?;
            }
            Ok(())
        })
    }
}
