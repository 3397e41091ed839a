//! Writing arrays with their coordinates, as NetCDF that follows the CF conventions.

use std::cell::RefCell;
use std::fmt::Debug;
use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::rc::Rc;

use netcdf3::{DataSet, DataType, FileWriter, NC_FILL_F32, NC_FILL_F64, Version};

use super::{Axis, Coordinates, Dtype, Element, Layer, Values, with_values};
use crate::error::invalid;
use crate::support::files::Staged;
use crate::{Error, Result};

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

/// A header in the making, with the values of its coordinate variables.
struct Header {
    set: DataSet,
    values: Vec<(String, Vec<f64>)>,
    taken: Vec<String>,
}

type Defined<T> = std::result::Result<T, netcdf3::InvalidDataSet>;

fn failed(cause: impl Debug) -> Error {
    invalid!("cannot write NetCDF: {cause:?}")
}

/// The library writes one value at a time and never flushes. It gets a share of a buffer, so that we can.
#[derive(Clone)]
struct Buffered(Rc<RefCell<BufWriter<File>>>);

impl Write for Buffered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.borrow_mut().flush()
    }
}

impl Seek for Buffered {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.borrow_mut().seek(to)
    }
}

impl NetCdf<'_> {
    /// `slabs` are each variable's values in turn, and then again for each further record. NaN becomes the fill value.
    pub fn write(&self, path: &Path, slabs: impl Iterator<Item = Values>) -> Result<()> {
        let header = self.header().map_err(failed)?;
        let write = |file: &File| {
            let file = file.try_clone().map_err(Error::io("write", path))?;
            let mut output = Buffered(Rc::new(RefCell::new(BufWriter::new(file))));
            let mut writer =
                FileWriter::open_seek_write("", Box::new(output.clone())).map_err(failed)?;
            writer.set_def(&header.set, Version::Offset64Bit, 0).map_err(failed)?;
            for (name, values) in &header.values {
                writer.write_var_f64(name, values).map_err(failed)?;
            }
            for (number, mut slab) in slabs.enumerate() {
                with_values!(&mut slab, values => for hole in values.iter_mut().filter(|value| value.is_nan()) {
                    *hole = Element::narrow(NC_FILL_F64);
                });
                let (name, record) = (
                    self.variables[number % self.variables.len()].0,
                    number / self.variables.len(),
                );
                match &slab {
                    Values::F32(values) => writer.write_record_f32(name, record, values),
                    Values::F64(values) => writer.write_record_f64(name, record, values),
                }
                .map_err(failed)?;
            }
            writer.close().map_err(failed)?;
            output.flush().map_err(Error::io("write", path))
        };
        Staged::with(path, write)?.commit()
    }

    fn header(&self) -> Defined<Header> {
        let Coordinates { axes, grid, units, .. } = self.coordinates;
        let taken = self.variables.iter().map(|(name, _)| name.to_string()).collect();
        let mut header = Header { set: DataSet::new(), values: Vec::new(), taken };
        header.set.add_global_attr_string("Conventions", "CF-1.8")?;
        for (name, text) in self.attributes {
            header.set.add_global_attr_string(name, text)?;
        }
        // The field's own axes have first claim on a name.
        let own: Vec<String> =
            axes.iter().map(|axis| header.add_axis(axis)).collect::<Defined<_>>()?;
        let mut dimensions = own.clone();
        if let Some((name, length)) = self.records {
            dimensions.insert(0, header.name(name));
            header.set.set_unlimited_dim(&dimensions[0], length)?;
        }
        let mut add_layer =
            |layer: &Option<Layer>, name: &str, attributes: &[(&str, Option<&str>)]| {
                let Some(layer) = layer else { return Ok(None) };
                let on = layer.axes.iter().filter_map(|name| {
                    Some(&own[axes.iter().position(|axis| axis.name == *name)?])
                });
                let name = header.name(name);
                header
                    .add(&name, &on.collect::<Vec<_>>(), layer.values.clone(), attributes)
                    .map(|()| Some(name))
            };
        let places = [
            add_layer(
                &grid.latitude,
                "lat",
                &[("units", Some("degrees_north")), ("standard_name", Some("latitude"))],
            )?,
            add_layer(
                &grid.longitude,
                "lon",
                &[("units", Some("degrees_east")), ("standard_name", Some("longitude"))],
            )?,
        ];
        let places = Some(places.into_iter().flatten().collect::<Vec<_>>().join(" "))
            .filter(|all| !all.is_empty());
        let area = add_layer(&grid.area, "cell_area", &[])?.map(|name| format!("area: {name}"));
        for &(name, description) in self.variables {
            if self.dtype == Dtype::F32 {
                header.set.add_var(name, &dimensions, DataType::F32)?;
                header.set.add_var_attr_f32(name, "_FillValue", vec![NC_FILL_F32])?;
            } else {
                header.set.add_var(name, &dimensions, DataType::F64)?;
                header.set.add_var_attr_f64(name, "_FillValue", vec![NC_FILL_F64])?;
            }
            let texts = [
                ("long_name", description),
                ("units", units.as_deref()),
                ("coordinates", places.as_deref()),
                ("cell_measures", area.as_deref()),
            ];
            header.describe(name, &texts)?;
        }
        Ok(header)
    }
}

impl Header {
    /// A name like this one that NetCDF allows, and that is not in use.
    fn name(&mut self, wanted: &str) -> String {
        let is_allowed = |letter: char| letter.is_alphanumeric() || "_.-+".contains(letter);
        let mut name: String = wanted
            .chars()
            .take(60)
            .map(|letter| if is_allowed(letter) { letter } else { '_' })
            .collect();
        while !netcdf3::is_valid_name(&name) || self.taken.contains(&name) {
            name.insert(0, '_');
        }
        self.taken.push(name.clone());
        name
    }

    fn add_axis(&mut self, axis: &Axis) -> Defined<String> {
        let name = self.name(&axis.name);
        self.set.add_fixed_dim(&name, axis.length)?;
        if axis.values.is_empty() {
            return Ok(name);
        }
        let bounds = (!axis.bounds.is_empty()).then(|| self.name(&format!("{name}_bnds")));
        let texts = [
            ("units", &axis.units),
            ("calendar", &axis.calendar),
            ("standard_name", &axis.standard_name),
            ("bounds", &bounds),
        ];
        self.add(
            &name,
            &[&name],
            axis.values.clone(),
            &texts.map(|(key, text)| (key, text.as_deref())),
        )?;
        if let Some(bounds) = bounds {
            let ends = self.name(&format!("{name}_ends"));
            self.set.add_fixed_dim(&ends, 2)?;
            self.add(&bounds, &[&name, &ends], axis.bounds.concat(), &[])?;
        }
        Ok(name)
    }

    fn add(
        &mut self,
        name: &str,
        dimensions: &[&String],
        values: Vec<f64>,
        texts: &[(&str, Option<&str>)],
    ) -> Defined<()> {
        self.set.add_var_f64(name, dimensions)?;
        self.values.push((name.to_owned(), values));
        self.describe(name, texts)
    }

    fn describe(&mut self, name: &str, texts: &[(&str, Option<&str>)]) -> Defined<()> {
        let mut present = texts.iter().filter_map(|&(key, text)| Some((key, text?)));
        present.try_for_each(|(key, text)| self.set.add_var_attr_string(name, key, text))
    }
}
