//! Maps and members as files that other programs read.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use rayon::prelude::*;
use serde_json::{Value, json};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::{Map, Members};
use crate::error::{ensure, invalid};
use crate::field::{Axis, Coordinates, Dtype, Kind, NetCdf, Values, npy};
use crate::support::files::{self, Staged};
use crate::support::text;
use crate::{Error, Result};

const NETCDF: [&str; 3] = ["nc", "cdf", "netcdf"];

impl Map {
    /// Refuses a name that [`Map::save`] would refuse.
    pub fn check_name(path: &Path) -> Result<()> {
        let extension = files::extension(path);
        ensure!(
            ["npz", "csv"].iter().chain(&NETCDF).any(|known| *known == extension),
            "cannot write a map as {}; end its name in .nc, .npz or .csv",
            path.display()
        );
        Ok(())
    }

    /// Writes it atomically as NetCDF, `.npz` or CSV, as the name says. `title` is what NetCDF calls its values.
    pub fn save(&self, path: &Path, title: &str) -> Result<()> {
        Map::check_name(path)?;
        match files::extension(path).as_str() {
            "npz" => {
                Staged::with(path, |file| self.write_npz(file).map_err(Error::io("write", path)))?
                    .commit()
            }
            "csv" => files::write(path, self.to_csv()),
            _ => {
                let variables: Vec<_> = self
                    .arrays()
                    .map(|(name, _)| (name, (name == "value").then_some(title)))
                    .collect();
                let attributes = [
                    ("title", title.to_owned()),
                    ("confidence", self.confidence.to_string()),
                    ("method", json!(self.method).as_str().unwrap_or_default().to_owned()),
                    ("warnings", self.warnings.join("\n")),
                ];
                let attributes =
                    &attributes[..attributes.len() - usize::from(self.warnings.is_empty())];
                let file = NetCdf {
                    coordinates: &self.coordinates,
                    records: None,
                    dtype: Dtype::F64,
                    variables: &variables,
                    attributes,
                };
                file.write(path, self.arrays().map(|(_, values)| Values::F64(values.to_vec())))
            }
        }
    }

    /// A row for each cell, which starts with its coordinates. A time is a date, and a cell with no answer is blank.
    pub fn to_csv(&self) -> String {
        let axes = &self.coordinates.axes;
        let labels: Vec<Vec<String>> = axes
            .iter()
            .map(|axis| (0..axis.length).map(|cell| axis.describe(cell..cell + 1)).collect())
            .collect();
        let places = self.places();
        let columns: Vec<(&str, &[f64])> =
            places.iter().map(|(name, values)| (*name, &values[..])).chain(self.arrays()).collect();
        let names = self.axis_names().into_iter().map(|name| text::csv_cell(&name));
        let mut lines =
            vec![text::join(names.chain(columns.iter().map(|(name, _)| name.to_string())), ",")];
        let strides = &self.shape.strides()[self.shape.first_axis()..];
        for cell in 0..self.shape.cells() {
            let place = labels
                .iter()
                .zip(strides)
                .map(|(labels, stride)| labels[cell / stride % labels.len()].clone());
            let numbers = columns.iter().map(|(_, values)| {
                if values[cell].is_nan() { String::new() } else { format!("{:?}", values[cell]) }
            });
            lines.push(text::join(place.chain(numbers), ","));
        }
        lines.join("\n") + "\n"
    }

    /// Its arrays are flat, in C order, and `null` where a cell has no answer or an end no bound.
    pub(crate) fn to_json(&self) -> Value {
        let axis = |axis: &Axis| match axis.kind() {
            Kind::Time => {
                json!({"name": axis.name, "values": (0..axis.length).map(|cell| axis.describe(cell..cell + 1)).collect::<Vec<_>>()})
            }
            _ => json!({"name": axis.name, "units": axis.units, "values": axis.values}),
        };
        let axes: Vec<Value> = self.coordinates.axes.iter().map(axis).collect();
        let mut all = json!({"shape": self.shape, "axes": axes, "confidence": self.confidence, "method": self.method, "warnings": self.warnings});
        self.arrays().for_each(|(name, values)| all[name] = json!(values));
        self.places().into_iter().for_each(|(name, values)| all[name] = json!(values));
        all
    }

    /// The cells' own latitudes and longitudes, where no axis has those names.
    fn places(&self) -> Vec<(&'static str, Vec<f64>)> {
        let is_free = |name: &str| self.coordinates.axes.iter().all(|axis| axis.name != name);
        self.coordinates.cell_places().filter(|(name, _)| is_free(name)).collect()
    }

    /// With a mark after one that is also an array's name.
    fn axis_names(&self) -> Vec<String> {
        let name = |axis: &Axis| {
            format!("{}{}", axis.name, if self.get(&axis.name).is_some() { "_axis" } else { "" })
        };
        self.coordinates.axes.iter().map(name).collect()
    }

    fn write_npz(&self, file: &File) -> io::Result<()> {
        let (mut archive, names) = (ZipWriter::new(BufWriter::new(file)), self.axis_names());
        let mut add = |name: &str, header: Vec<u8>, bytes: &[u8]| {
            let options =
                SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
            archive.start_file(format!("{name}.npy"), options.large_file(bytes.len() >> 31 > 0))?;
            archive.write_all(&header).and_then(|()| archive.write_all(bytes))
        };
        let places = self.places();
        for (name, values) in
            self.arrays().chain(places.iter().map(|(name, values)| (*name, &values[..])))
        {
            add(name, npy::header(self.shape.extents(), Dtype::F64), bytemuck::cast_slice(values))?;
        }
        for (name, axis) in names.iter().zip(&self.coordinates.axes) {
            add(name, npy::header(&[axis.length], Dtype::F64), bytemuck::cast_slice(&axis.values))?;
            if let Some(units) = &axis.units {
                let letters: Vec<u32> = units.chars().map(u32::from).collect();
                let header = npy::header_of(&[1], &format!("U{}", letters.len()));
                add(&format!("{name}_units"), header, bytemuck::cast_slice(&letters))?;
            }
        }
        archive.finish()?.flush()
    }
}

impl Members<'_> {
    /// Writes the first `count` atomically along a new first axis, as NetCDF or `.npy`, as the name says.
    /// They are drawn on all cores, and only one for each core is in memory. `on_progress` gets the number done.
    pub fn save(&self, path: &Path, count: usize, on_progress: impl Fn(usize)) -> Result<()> {
        let (at_once, shape, dtype) = (rayon::current_num_threads(), self.shape(), self.dtype());
        let members = (0..count).step_by(at_once).flat_map(|first| {
            on_progress(first);
            let numbers = (first..count.min(first + at_once)).into_par_iter();
            numbers.map(|number| self.draw(number as u64).into_values()).collect::<Vec<Values>>()
        });
        let extension = files::extension(path);
        if extension == "npy" {
            let header = npy::header(&[&[count], shape.extents()].concat(), dtype);
            let write = |mut file: &File| {
                file.write_all(&header)?;
                { members }.try_for_each(|member| file.write_all(member.as_bytes()))
            };
            return Staged::with(path, |file| write(file).map_err(Error::io("write", path)))?
                .commit();
        } else if !NETCDF.contains(&extension.as_str()) {
            return Err(invalid!(
                "cannot write members as {}; end its name in .npy or .nc",
                path.display()
            ));
        }
        let coordinates =
            self.coordinates().unwrap_or_else(|| Coordinates::numbered(shape.extents()));
        let variables = [("members", coordinates.description.as_deref())];
        let attributes = [(
            "title",
            format!("Plausible originals of a compressed field, from seed {}", self.seed),
        )];
        let records = Some(("member", count));
        NetCdf {
            coordinates: &coordinates,
            records,
            dtype,
            variables: &variables,
            attributes: &attributes,
        }
        .write(path, members)
    }
}
