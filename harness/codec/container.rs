//! A compressed file: a codec's stream, with all that is needed to give the field back.

use std::path::Path;

use super::adapter::Packing;
use super::isolated::{blame_overflow, blame_stream};
use super::{Bound, Compressor, Packed, Registry, Verdict};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::{Coordinates, Dtype, Field, FileKind, Holes, Shape, Values};
use crate::metadata::{Metadata, Signature, Sums, Unit};
use crate::support::bytes::{Envelope, Reader, Writer, damaged};
use crate::support::{files, machine};

const ENVELOPE: Envelope =
    Envelope { magic: FileKind::COMPRESSED, version: 2, description: "file compressed by topiq" };

/// The most that a signature's sum may move, as a share of the bound. The slack is then at most a quarter of it.
const SHARE_OF_BOUND: f64 = 1.0 / 64.0;

/// A compressed field that holds its bound in every cell.
#[derive(Debug)]
pub struct Compressed {
    decoder: String,
    packed: Packed,
    /// The cells that the codec left over the bound, with their original bits.
    corrections: Vec<(usize, u64)>,
    holes: Option<Holes>,
    coordinates: Option<Coordinates>,
    fingerprint: u64,
    /// For when the fingerprint differs.
    signature: Option<Signature>,
}

impl Compressed {
    /// Compresses a field and checks every value. Any that the codec leaves over the bound is stored exactly.
    ///
    /// Also returns the field as [`Compressed::decompress`] will give it, for [`Metadata::profile`].
    pub fn new(
        field: &Field,
        compressor: &Compressor,
        bound: Bound,
    ) -> Result<(Compressed, Field)> {
        Compressed::within(field, compressor, bound.absolute(field), &field.fill_values())
    }

    /// [`Compressed::new`] at an absolute bound, which may be zero. No valid cell comes back as one of `fill_values`.
    pub(crate) fn within(
        field: &Field,
        compressor: &Compressor,
        abs_bound: f64,
        fill_values: &[f64],
    ) -> Result<(Compressed, Field)> {
        let codec = compressor.isolated();
        let round_trip = Packed::new(&codec, field, abs_bound)
            .and_then(|packed| Ok((packed.unpack(&codec)?, packed)))
            .map_err(|error| blame_overflow(error, field));
        let (mut values, packed) =
            round_trip.within(format_args!("compressor `{}`", compressor.name()))?;
        let mut offenders = Verdict::of(field.values(), &values, packed.abs_bound).offenders;
        for fill in Values::collect(field.dtype(), fill_values.iter().copied()).iter() {
            let looks_masked =
                |&cell: &usize| values.get(cell) == fill && !field.values().get(cell).is_nan();
            offenders.extend((0..values.len()).filter(looks_masked));
        }
        offenders.sort_unstable();
        offenders.dedup();
        let corrections: Vec<(usize, u64)> =
            offenders.into_iter().map(|cell| (cell, field.values().bits(cell))).collect();
        corrections.iter().for_each(|&(cell, bits)| values.set_bits(cell, bits));
        let decompressed = Field::with_holes(field.shape(), values, field.holes())?;
        let (decoder, holes, fingerprint) =
            (compressor.decoder.clone(), field.holes().cloned(), decompressed.fingerprint());
        let unit = Unit::for_range(decompressed.range().unwrap_or_default());
        let (sums, most) =
            (Sums::of(decompressed.values(), [0; 4], unit), SHARE_OF_BOUND * abs_bound);
        let signature = Signature::new(sums, unit, field.dtype(), field.shape().cells(), most);
        Ok((
            Compressed {
                decoder,
                packed,
                corrections,
                holes,
                coordinates: None,
                fingerprint,
                signature,
            },
            decompressed,
        ))
    }

    /// Keeps the variable's units and axes with the data.
    pub fn with_coordinates(self, coordinates: Option<Coordinates>) -> Compressed {
        Compressed {
            coordinates: coordinates.filter(|coordinates| coordinates.fits(self.shape())),
            ..self
        }
    }

    /// The bytes that keeping these adds to a file.
    pub(crate) fn cost_of(coordinates: &Coordinates) -> usize {
        let mut writer = Writer::default();
        writer.section(&coordinates.to_bytes());
        writer.0.len() - 1
    }

    /// Restores the field, and refuses values that are not those that were checked against the bound.
    ///
    /// Their last bits may differ: see [`Compressed::decompress_with_slack`].
    pub fn decompress(&self, registry: &Registry) -> Result<Field> {
        self.decompress_with_slack(registry).map(|(field, _)| field)
    }

    /// Also gives what must be added to the bound: 0, unless this build of the decoder rounds otherwise than
    /// the one that wrote the file.
    pub fn decompress_with_slack(&self, registry: &Registry) -> Result<(Field, f64)> {
        let name = &self.decoder;
        ensure!(
            registry.spelling(name).is_ok(),
            "it was compressed with `{name}`, which is not built in; pass the config that defines it with --config"
        );
        machine::check_fits_in_memory((self.shape().cells() * self.packed.dtype.size()) as u128)?;
        let values = self.packed.unpack(&registry.get(name)?.isolated());
        let mut values = values.map_err(|error| blame_stream(error, name))?;
        self.corrections.iter().for_each(|&(cell, bits)| values.set_bits(cell, bits));
        let field = Field::with_holes(self.shape(), values, self.holes.as_ref())?;
        if field.fingerprint() == self.fingerprint {
            return Ok((field, 0.0));
        }
        let slack_by = |signature: Signature| {
            signature.slack(Sums::of(field.values(), [0; 4], signature.unit))
        };
        let slack = self.signature.and_then(slack_by).ok_or_else(|| invalid!(
            "`{name}` now gives other values than when the file was written, so its bound is not assured. Unless the stream is damaged, use the version and kind of processor that wrote it"
        ))?;
        Ok((field, slack))
    }

    /// The shape of the field.
    pub fn shape(&self) -> Shape {
        self.packed.shape
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        self.packed.dtype
    }

    /// The number of masked cells.
    pub fn masked(&self) -> usize {
        self.holes.as_ref().map_or(0, |holes| holes.mask.count())
    }

    /// The bound that every valid cell holds.
    pub fn abs_bound(&self) -> f64 {
        self.packed.abs_bound
    }

    /// The name of the compressor that restores it.
    pub fn compressor(&self) -> &str {
        &self.decoder
    }

    /// The number of cells that had to be stored exactly.
    pub fn corrected(&self) -> usize {
        self.corrections.len()
    }

    /// Whether those are over 1% of the cells.
    pub(crate) fn is_much_corrected(&self) -> bool {
        self.corrected() * 100 > self.shape().cells()
    }

    /// The variable's units and axes, if it had them.
    pub fn coordinates(&self) -> Option<&Coordinates> {
        self.coordinates.as_ref()
    }

    /// Identifies the decompressed values.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    /// Whether `metadata` was profiled from this very data.
    pub fn is_described_by(&self, metadata: &Metadata) -> bool {
        (self.shape(), self.fingerprint) == (metadata.shape(), metadata.fingerprint())
    }

    /// Reads a compressed file.
    pub fn load(path: &Path) -> Result<Compressed> {
        Compressed::from_bytes(&files::read(path)?).within(path.display())
    }

    /// Writes a compressed file atomically.
    pub fn save(&self, path: &Path) -> Result<()> {
        files::write(path, self.to_bytes())
    }

    /// The contents of a compressed file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Packed { packing, shape, dtype, abs_bound, stream } = &self.packed;
        // A file with nothing of version 2 stays open to every release.
        let is_new = self.coordinates.is_some() || self.signature.is_some();
        let version = if is_new { ENVELOPE.version } else { 1 };
        let mut writer = Envelope { version, ..ENVELOPE }.begin();
        dtype.write(&mut writer);
        shape.write(&mut writer);
        writer.u64(self.fingerprint);
        writer.f64(*abs_bound);
        writer.byte(*packing as u8);
        writer.section(self.decoder.as_bytes());
        let (mut holes, mut corrections, mut next) = (Writer::default(), Writer::default(), 0);
        self.holes.iter().for_each(|stored| stored.write(&mut holes));
        for &(cell, bits) in &self.corrections {
            corrections.varint(cell - next);
            corrections.raw(&bits.to_le_bytes()[..dtype.size()]);
            next = cell + 1;
        }
        let coordinates = self.coordinates.as_ref().map(Coordinates::to_bytes);
        for section in [&coordinates.unwrap_or_default(), &holes.0, &corrections.0, stream] {
            writer.section(section);
        }
        self.signature.iter().for_each(|signature| signature.write(&mut writer));
        ENVELOPE.seal(writer)
    }

    /// Parses a compressed file, and refuses one that is truncated or altered.
    pub fn from_bytes(bytes: &[u8]) -> Result<Compressed> {
        let (mut reader, version) = ENVELOPE.open(bytes)?;
        let (dtype, shape) = (Dtype::read(&mut reader)?, Shape::read(&mut reader)?);
        let (fingerprint, abs_bound) = (reader.u64()?, reader.finite()?);
        let packing = Packing::read(&mut reader)?;
        let decoder = String::from_utf8_lossy(reader.section()?).into_owned();
        let mut optional =
            || reader.section().map(|section| Some(section).filter(|section| !section.is_empty()));
        let coordinates = optional()?
            .map(|section| Coordinates::from_bytes(section, version, shape))
            .transpose()?;
        let holes = optional()?.map(|section| Holes::read(Reader(section), shape)).transpose()?;
        let corrections = read_corrections(Reader(reader.section()?), shape, dtype)?;
        let packed =
            Packed { packing, shape, dtype, abs_bound, stream: reader.section()?.to_vec() };
        let signature = if version > 1 { Signature::read(&mut reader)? } else { None };
        reader.finish()?;
        Ok(Compressed {
            decoder,
            packed,
            corrections,
            holes,
            coordinates: None,
            fingerprint,
            signature,
        }
        .with_coordinates(coordinates))
    }
}

fn read_corrections(mut reader: Reader, shape: Shape, dtype: Dtype) -> Result<Vec<(usize, u64)>> {
    let (mut corrections, mut next) = (Vec::new(), 0);
    while !reader.is_empty() {
        let cell = next + reader.varint()?;
        if cell >= shape.cells() {
            return Err(damaged("it corrects a cell outside the field"));
        }
        let mut bits = [0; 8];
        bits[..dtype.size()].copy_from_slice(reader.raw(dtype.size())?);
        corrections.push((cell, u64::from_le_bytes(bits)));
        next = cell + 1;
    }
    Ok(corrections)
}
