//! NetCDF-3 files.
//!
//! `netcdf-reader` parses the header. It would read the values through a map of the whole file, whose
//! pages stay resident, so they are read here.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use netcdf_reader::{NcAttrValue, NcAttribute, NcFile, NcType, NcVariable};

use super::container::{Attribute, Container, Contents, Described, Dimension, Group, unreadable};
use super::data::{Data, DataKind, swap_bytes};
use super::format::{Format, Reader};
use super::window::for_each_run;
use crate::Result;

struct Classic {
    file: File,
    contents: Contents,
    /// For each variable, where it starts and whether it lies in the records.
    places: Vec<(u64, bool)>,
    record_bytes: u64,
}

pub(super) const FORMAT: Format =
    Format::new(recognises, Reader::Container(open)).sized(promised_size);

fn recognises(_: &Path, head: &[u8]) -> bool {
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..])
}

fn open(path: &Path) -> Result<Box<dyn Container>> {
    let header = NcFile::open(path).map_err(unreadable)?;
    let root = header.root_group().map_err(unreadable)?;
    let contents = Contents {
        groups: vec![Group { path: String::new(), attributes: attributes(&root.attributes) }],
        variables: root.variables.iter().map(described).collect(),
        ..Contents::default()
    };
    let places = root.variables.iter().map(|found| (found.data_offset, found.is_record_var));
    Ok(Box::new(Classic {
        file: File::open(path).map_err(unreadable)?,
        contents,
        places: places.collect(),
        record_bytes: record_bytes(&root.variables).try_into().map_err(unreadable)?,
    }))
}

impl Container for Classic {
    fn contents(&self) -> &Contents {
        &self.contents
    }

    fn is_netcdf(&self, _: &str) -> bool {
        true
    }

    fn read(&self, variable: &Described, window: &[Range<usize>]) -> Result<Data> {
        let mut places = self.contents.variables.iter().zip(&self.places);
        let found = places.find(|(own, _)| own.path == variable.path);
        let (_, &(start, has_records)) =
            found.ok_or_else(|| unreadable("a variable is missing"))?;
        let mut data = Data::for_window(variable.kind, window)?;
        if data.is_empty() {
            return Ok(data);
        }
        let (skipped, width) = (usize::from(has_records), variable.kind.width());
        let records = if has_records { window[0].clone() } else { 0..1 };
        let (extents, window) = (&variable.extents()[skipped..], &window[skipped..]);
        let slab = data.as_bytes().len() / records.len();
        for (record, bytes) in records.zip(data.as_bytes_mut().chunks_exact_mut(slab)) {
            let start = start.saturating_add(self.record_bytes.saturating_mul(record as u64));
            for_each_run(&vec![0; extents.len()], extents, window, window, |run| {
                let place = &mut bytes[run.to * width..][..run.cells * width];
                self.file.read_exact_at(place, start.saturating_add((run.from * width) as u64))
            })
            .map_err(unreadable)?;
        }
        swap_bytes(data.as_bytes_mut(), width);
        Ok(data)
    }
}

fn described(variable: &NcVariable) -> Described {
    let dimensions = variable.dimensions.iter().map(|dimension| Dimension {
        name: dimension.name.clone(),
        length: dimension.size as usize,
        is_unlimited: dimension.is_unlimited,
    });
    let kind = match variable.dtype {
        NcType::Byte => DataKind::I8,
        NcType::UByte => DataKind::U8,
        NcType::Short => DataKind::I16,
        NcType::UShort => DataKind::U16,
        NcType::Int => DataKind::I32,
        NcType::UInt => DataKind::U32,
        NcType::Int64 => DataKind::I64,
        NcType::UInt64 => DataKind::U64,
        NcType::Float => DataKind::F32,
        NcType::Double => DataKind::F64,
        _ => DataKind::Char,
    };
    Described {
        path: variable.name.clone(),
        dimensions: dimensions.collect(),
        kind,
        attributes: attributes(&variable.attributes),
        is_lossy: false,
    }
}

fn attributes(found: &[NcAttribute]) -> Vec<Attribute> {
    let attribute = |NcAttribute { name, value }| {
        let value = match value {
            NcAttrValue::Bytes(items) => Data::I8(items),
            NcAttrValue::UBytes(items) => Data::U8(items),
            NcAttrValue::Shorts(items) => Data::I16(items),
            NcAttrValue::UShorts(items) => Data::U16(items),
            NcAttrValue::Ints(items) => Data::I32(items),
            NcAttrValue::UInts(items) => Data::U32(items),
            NcAttrValue::Int64s(items) => Data::I64(items),
            NcAttrValue::UInt64s(items) => Data::U64(items),
            NcAttrValue::Floats(items) => Data::F32(items),
            NcAttrValue::Doubles(items) => Data::F64(items),
            text => Data::Char(text.as_string().unwrap_or_default().into()),
        };
        Attribute { name, value }
    };
    found.iter().cloned().map(attribute).collect()
}

/// The bytes of a variable, or of one record of it.
fn slab_bytes(variable: &NcVariable) -> u128 {
    let fixed = variable.dimensions.iter().filter(|dimension| !dimension.is_unlimited);
    let width = variable.dtype.size().unwrap_or(0) as u128;
    fixed.fold(width, |size, dimension| (size * u128::from(dimension.size)).min(u64::MAX.into()))
}

/// A record holds a slab of each record variable, padded to four bytes unless there is only one.
fn record_bytes(variables: &[NcVariable]) -> u128 {
    let slabs: Vec<u128> =
        variables.iter().filter(|variable| variable.is_record_var).map(slab_bytes).collect();
    let padding = if slabs.len() == 1 { 1 } else { 4 };
    slabs.iter().map(|slab| slab.next_multiple_of(padding)).sum()
}

fn promised_size(path: &Path) -> Option<u64> {
    let file = match NcFile::open(path) {
        Ok(file) => file,
        Err(netcdf_reader::Error::UnexpectedEof { .. }) => return Some(u64::MAX),
        // The reader has no kind of error for records or an attribute that run past the end.
        Err(error) => {
            let says = |words: &&str| error.to_string().contains(words);
            return ["but the file has only", "bytes but only"]
                .iter()
                .any(says)
                .then_some(u64::MAX);
        }
    };
    let variables = &file.root_group().ok()?.variables;
    let record = record_bytes(variables);
    let end = |variable: &NcVariable| {
        let records = if variable.is_record_var { variable.dimensions.first()?.size } else { 1 };
        let before = record.saturating_mul(records.checked_sub(1)?.into());
        let own = u128::from(variable.data_offset) + slab_bytes(variable);
        u64::try_from(before.saturating_add(own)).ok()
    };
    variables.iter().filter_map(end).max()
}
