//! NetCDF-4: the few structures of HDF5 that hold groups, attributes and uncompressed arrays.
//!
//! The Rust writers of HDF5 keep the whole file in memory. Here every array gets its place before
//! any value is known, in this order: superblock, attributes' heap, object headers, then each array's
//! chunk index and values, and last the heaps of strings.

mod chunks;
mod heap;
mod object;

use hdf5_reader::checksum::jenkins_lookup3;

use super::layout::{Layout, Place};
use super::schema::{Schema, Shared, split};
use crate::Result;
use crate::error::Within;
use crate::field::{Attribute, Data, DataKind, Described};
use chunks::Chunks;
use heap::Heap;
pub(super) use heap::strings;
use object::{NOWHERE, Object, Storage};

pub(super) const FLOAT_FILL: f64 = 9.969_209_968_386_869e36;
const SUPERBLOCK: usize = 48;
/// The attributes by which NetCDF-4 keeps its dimensions in HDF5.
const RESERVED: [&str; 7] = [
    "CLASS",
    "NAME",
    "DIMENSION_LIST",
    "REFERENCE_LIST",
    "_Netcdf4Dimid",
    "_Netcdf4Coordinates",
    "_NCProperties",
];

/// The addresses of a file's parts. No part's size depends on them.
struct Plan<'a> {
    schema: &'a Schema<'a>,
    /// Of each group, then each variable, then each dimension that has no variable.
    objects: Vec<u64>,
    storage: Vec<Storage>,
}

pub(super) fn layout(schema: &Schema) -> Result<Layout> {
    let chunks = schema.variables.iter().enumerate().map(|(number, variable)| {
        let can_grow = schema.unlimited(number).contains(&true);
        let chunks = can_grow.then(|| Chunks::new(variable.extents(), width(variable.kind)));
        chunks.transpose().within(&variable.path)
    });
    let chunks: Vec<Option<Chunks>> = chunks.collect::<Result<_>>()?;
    let storage = |number: usize, address: u64| match &chunks[number] {
        Some(chunks) => chunks.storage(address),
        None => Storage::Contiguous { address, size: size(&schema.variables[number]) },
    };
    let mut plan = Plan {
        schema,
        objects: vec![0; schema.groups.len() + schema.variables.len() + schema.dimensions.len()],
        storage: (0..chunks.len()).map(|number| storage(number, 0)).collect(),
    };

    let (heap, objects) = plan.encode()?;
    let mut end = (SUPERBLOCK + heap.len()) as u64;
    for (address, object) in plan.objects.iter_mut().zip(objects) {
        *address = end;
        end += object.len() as u64;
    }
    let mut indices = Vec::new();
    for (number, chunks) in chunks.iter().enumerate() {
        plan.storage[number] = storage(number, end);
        indices.push(end);
        end += chunks.as_ref().map_or(0, Chunks::index_size);
    }
    let mut places = Vec::new();
    for (number, variable) in schema.variables.iter().enumerate() {
        let start = end.next_multiple_of(8);
        if chunks[number].is_none() {
            plan.storage[number] = storage(number, start);
        }
        places.push(Place { start, record: None });
        end = start + size(variable);
    }

    let (heap, objects) = plan.encode()?;
    let mut header = b"\x89HDF\r\n\x1a\n\x02\x08\x08\x00".to_vec();
    header.extend([0, NOWHERE, end, plan.objects[0]].into_iter().flat_map(u64::to_le_bytes));
    header.resize(SUPERBLOCK, 0);
    header.extend(heap);
    header.extend(objects.concat());
    for ((chunks, address), place) in chunks.iter().zip(indices).zip(&places) {
        header.extend(chunks.iter().flat_map(|chunks| chunks.index(address, place.start)));
    }
    Ok(Layout { header, places, size: end })
}

/// Completes the superblock.
pub(super) fn state_size(header: &mut [u8], size: u64) {
    header[28..36].copy_from_slice(&size.to_le_bytes());
    let checksum = jenkins_lookup3(&header[..SUPERBLOCK - 4]);
    header[SUPERBLOCK - 4..SUPERBLOCK].copy_from_slice(&checksum.to_le_bytes());
}

fn width(kind: DataKind) -> usize {
    kind.size().unwrap_or(heap::REFERENCE)
}

fn size(variable: &Described) -> u64 {
    (variable.extents().iter().product::<usize>() * width(variable.kind)) as u64
}

impl Plan<'_> {
    /// The attributes' heap, and each object's header.
    fn encode(&self) -> Result<(Vec<u8>, Vec<Vec<u8>>)> {
        let (schema, mut heap) = (self.schema, Heap::at(SUPERBLOCK as u64));
        let mut objects = Vec::new();
        for &(path, attributes) in &schema.groups {
            objects.push(self.group(path, attributes, &mut heap).within(format!("/{path}"))?);
        }
        for (number, variable) in schema.variables.iter().enumerate() {
            objects.push(self.variable(number, &mut heap).within(&variable.path)?);
        }
        for (number, shared) in schema.dimensions.iter().enumerate() {
            let is_bare = shared.variable.is_none();
            objects.push(if is_bare { self.dimension(number, &mut heap)? } else { Vec::new() });
        }
        Ok((heap.finish(), objects))
    }

    fn address_of_variable(&self, number: usize) -> u64 {
        self.objects[self.schema.groups.len() + number]
    }

    fn address_of_dimension(&self, number: usize) -> u64 {
        let bare = self.schema.variables.len() + number;
        self.address_of_variable(self.schema.dimensions[number].variable.unwrap_or(bare))
    }

    /// The dimension whose coordinate variable this is.
    fn scale_of(&self, variable: usize) -> Option<usize> {
        self.schema.dimensions.iter().position(|shared| shared.variable == Some(variable))
    }

    fn group(&self, path: &str, attributes: &[Attribute], heap: &mut Heap) -> Result<Vec<u8>> {
        let schema = self.schema;
        let mut links = Vec::new();
        for (number, shared) in schema.dimensions.iter().enumerate() {
            if shared.group == path && shared.variable.is_none() {
                links.push((shared.dimension.name.clone(), self.address_of_dimension(number)));
            }
        }
        for (number, variable) in schema.variables.iter().enumerate() {
            let (group, name) = split(&variable.path);
            if group == path {
                let is_taken = links.iter().any(|(taken, _)| taken == name);
                let prefix = if is_taken { "_nc4_non_coord_" } else { "" };
                links.push((format!("{prefix}{name}"), self.address_of_variable(number)));
            }
        }
        for (&(inner, _), &address) in schema.groups.iter().zip(&self.objects).skip(1) {
            links.extend((split(inner).0 == path).then(|| (split(inner).1.to_owned(), address)));
        }
        let mut object = Object::group(&links)?;
        if path.is_empty() {
            let properties = concat!("version=2,topiq=", env!("CARGO_PKG_VERSION"));
            object.label("_NCProperties", properties)?;
        }
        finish(object, attributes, heap)
    }

    fn variable(&self, number: usize, heap: &mut Heap) -> Result<Vec<u8>> {
        let (variable, axes) = (&self.schema.variables[number], &self.schema.axes[number]);
        let declared = variable.attributes.iter().find(|Attribute { name, value }| {
            name == "_FillValue" && (value.kind(), value.len()) == (variable.kind, 1)
        });
        let fill = declared.map_or_else(|| default_fill(variable.kind), |it| it.value.clone());
        let mut object = Object::array(
            variable.kind,
            &variable.extents(),
            &self.schema.unlimited(number),
            (variable.kind != DataKind::Text).then(|| fill.as_bytes()),
            &self.storage[number],
        )?;
        if let Some(dimension) = self.scale_of(number) {
            self.make_scale(&mut object, dimension, split(&variable.path).1)?;
        } else if !axes.is_empty() {
            let scales = axes.iter().map(|&axis| self.address_of_dimension(axis));
            object.dimension_list(&scales.collect::<Vec<_>>(), heap)?;
        }
        if !axes.is_empty() {
            let numbers = Data::I32(axes.iter().map(|&axis| axis as i32).collect());
            object.attribute("_Netcdf4Coordinates", &numbers, heap)?;
        }
        finish(object, &variable.attributes, heap)
    }

    fn dimension(&self, number: usize, heap: &mut Heap) -> Result<Vec<u8>> {
        let Shared { dimension, .. } = &self.schema.dimensions[number];
        let storage = match dimension.is_unlimited {
            true => Storage::Chunked { address: NOWHERE, chunk: vec![1, 4] },
            false => Storage::Contiguous { address: NOWHERE, size: 4 * dimension.length as u64 },
        };
        let (extents, unlimited) = ([dimension.length], [dimension.is_unlimited]);
        let mut object = Object::array(DataKind::F32, &extents, &unlimited, None, &storage)?;
        let name =
            format!("This is a netCDF dimension but not a netCDF variable.{:10}", dimension.length);
        self.make_scale(&mut object, number, &name)?;
        finish(object, &[], heap)
    }

    fn make_scale(&self, object: &mut Object, dimension: usize, name: &str) -> Result<()> {
        object.label("CLASS", "DIMENSION_SCALE")?;
        object.label("NAME", name)?;
        object.integer("_Netcdf4Dimid", dimension as i32)?;
        let mut users = Vec::new();
        for (variable, axes) in self.schema.axes.iter().enumerate() {
            for axis in (0..axes.len()).filter(|&axis| axes[axis] == dimension) {
                let user = (self.address_of_variable(variable), axis as u32);
                users.extend(self.scale_of(variable).is_none().then_some(user));
            }
        }
        object.reference_list(&users)
    }
}

fn finish(mut object: Object, attributes: &[Attribute], heap: &mut Heap) -> Result<Vec<u8>> {
    let own = attributes.iter().filter(|attribute| !RESERVED.contains(&attribute.name.as_str()));
    for Attribute { name, value } in own {
        object.attribute(name, value, heap)?;
    }
    object.finish()
}

/// What NetCDF leaves in cells that were never written.
pub(super) fn default_fill(kind: DataKind) -> Data {
    match kind {
        DataKind::I8 => Data::I8(vec![-i8::MAX]),
        DataKind::U8 => Data::U8(vec![u8::MAX]),
        DataKind::I16 => Data::I16(vec![-i16::MAX]),
        DataKind::U16 => Data::U16(vec![u16::MAX]),
        DataKind::I32 => Data::I32(vec![-i32::MAX]),
        DataKind::U32 => Data::U32(vec![u32::MAX]),
        DataKind::I64 => Data::I64(vec![i64::MIN + 2]),
        DataKind::U64 => Data::U64(vec![u64::MAX - 1]),
        DataKind::F32 => Data::F32(vec![FLOAT_FILL as f32]),
        DataKind::F64 => Data::F64(vec![FLOAT_FILL]),
        DataKind::Char => Data::Char(vec![0]),
        DataKind::Text => Data::Text(vec![String::new()]),
    }
}
