//! A field: an array whose masked cells hold NaN, whatever marked them in the file.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use multiversion::multiversion;

use super::{
    Chunks, Cuboid, Dtype, Element, Frame, Framed, Mask, Region, Shape, Values, npy, with_values,
};
use crate::Result;
use crate::error::ensure;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::files::{self, Staged};

/// An array of one to four axes, some of whose cells may be masked.
#[derive(Clone, Debug)]
pub struct Field {
    shape: Shape,
    values: Values,
    holes: Option<Holes>,
    range: Option<(f64, f64)>,
    fingerprint: OnceLock<u64>,
    /// The cells that `values` has. Only inside the crate is that ever less than all.
    frame: Frame,
    chunks: Option<Arc<dyn Chunks>>,
}

/// The masked cells, and what stood in them.
#[derive(Clone, Debug)]
pub(crate) struct Holes {
    pub mask: Arc<Mask>,
    /// Runs of equal bit patterns over the masked cells, as (length, bits).
    fillers: Vec<(usize, u64)>,
}

impl Field {
    /// Wraps values in C order. NaN and infinities become masked cells.
    pub fn new(shape: Shape, values: Values) -> Result<Field> {
        Field::with_fill_values(shape, values, &[])
    }

    /// Like [`Field::new`], and also masks the cells that equal a fill value.
    pub fn with_fill_values(
        shape: Shape,
        mut values: Values,
        fill_values: &[f64],
    ) -> Result<Field> {
        ensure!(
            values.len() == shape.cells(),
            "{} values do not fit the shape {shape}, which has {} cells",
            values.len(),
            shape.cells()
        );
        let mut scan = with_values!(&values, vector => scan(vector));
        let mut holes = None;
        if !scan.all_finite || !fill_values.is_empty() {
            holes = Holes::cut(shape, &mut values, fill_values);
            scan = with_values!(&values, vector => self::scan(vector));
        }
        let range = (scan.min <= scan.max).then_some((scan.min, scan.max));
        Ok(Field { holes, range, ..Field::bare(shape, Frame::whole(shape), values) })
    }

    /// A field with the given holes, whatever `values` holds in them. Its other cells must be finite.
    pub(crate) fn with_holes(
        shape: Shape,
        mut values: Values,
        holes: Option<&Holes>,
    ) -> Result<Field> {
        if let Some(holes) = holes.filter(|_| values.len() == shape.cells()) {
            holes.mask.offsets().for_each(|offset| values.set(offset, f64::NAN));
        }
        let field = Field::new(shape, values)?;
        let stray = field.masked() - holes.map_or(0, |holes| holes.mask.count());
        ensure!(
            stray == 0,
            "{stray} decompressed values are NaN or infinite where the original is valid"
        );
        Ok(Field { holes: holes.cloned(), ..field })
    }

    fn bare(shape: Shape, frame: Frame, values: Values) -> Field {
        Field {
            shape,
            values,
            holes: None,
            range: None,
            fingerprint: OnceLock::new(),
            frame,
            chunks: None,
        }
    }

    /// Zeros in a frame, for [`Field::values_mut`] to overwrite, with no mask or range. Memory is taken only
    /// where they are.
    pub(crate) fn scratch(shape: Shape, frame: Frame, dtype: Dtype) -> Field {
        let values = match dtype {
            Dtype::F32 => Values::F32(vec![0.0; frame.shape.cells()]),
            Dtype::F64 => Values::F64(vec![0.0; frame.shape.cells()]),
        };
        Field::bare(shape, frame, values)
    }

    /// A field with no value in memory.
    pub(crate) fn in_chunks(chunks: Arc<dyn Chunks>) -> Field {
        let shape = chunks.grid().shape;
        let frame = Frame::of(&Cuboid::at([0; 4], [0; 4]), shape);
        Field { chunks: Some(chunks.clone()), ..Field::scratch(shape, frame, chunks.dtype()) }
    }

    pub(crate) fn chunks(&self) -> Option<&(dyn Chunks + 'static)> {
        self.chunks.as_deref()
    }

    /// The values that are in memory, by the field's indices.
    #[inline]
    pub(crate) fn framed(&self) -> Framed<'_> {
        Framed { values: &self.values, frame: self.frame }
    }

    /// For values that were checked in another way, and found to be the ones with this fingerprint.
    pub(crate) fn known_as(self, fingerprint: u64) -> Field {
        Field { fingerprint: fingerprint.into(), ..self }
    }

    /// Only for a [`Field::scratch`], since the mask and the range do not follow.
    pub(crate) fn values_mut(&mut self) -> &mut Values {
        &mut self.values
    }

    /// The values of a region, in C order.
    pub(crate) fn values_in(&self, region: &Region) -> Values {
        let rows = region.cuboids().flat_map(|cuboid| self.frame.rows(&cuboid));
        let mut part = Values::zeros(self.dtype(), region.cells());
        let (size, mut rest) = (self.dtype().size(), part.as_bytes_mut());
        for row in rows {
            let out = rest.split_off_mut(..row.len() * size).expect("the rows fill the region");
            out.copy_from_slice(&self.values.as_bytes()[row.start * size..row.end * size]);
        }
        part
    }

    /// The extents.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        self.values.dtype()
    }

    /// The values, with NaN in every masked cell.
    pub fn values(&self) -> &Values {
        &self.values
    }

    /// The values, with each masked cell's own NaN, infinity or fill value back in place.
    pub fn restored(&self) -> Cow<'_, Values> {
        let mut values = Cow::Borrowed(&self.values);
        if let Some(holes) = &self.holes {
            holes.restore(values.to_mut());
        }
        values
    }

    /// The number of masked cells.
    pub fn masked(&self) -> usize {
        self.mask().map_or(0, |mask| mask.count())
    }

    /// The least and greatest valid value; `None` if every cell is masked.
    pub fn range(&self) -> Option<(f64, f64)> {
        self.range
    }

    /// The mean of the valid cells; `None` if every cell is masked.
    pub fn mean(&self) -> Option<f64> {
        let (origin, _) = self.range?;
        let valid = self.values.iter().filter(|value| !value.is_nan());
        let excess: f64 = valid.map(|value| value - origin).sum();
        Some(origin + excess / (self.shape.cells() - self.masked()) as f64)
    }

    /// Writes [`Field::restored`] atomically: as NumPy's format if the name ends in `.npy`, else raw.
    pub fn save(&self, path: &Path) -> Result<()> {
        let is_npy =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"));
        let header =
            if is_npy { npy::header(self.shape.extents(), self.dtype()) } else { Vec::new() };
        Staged::new(path, &[&header, self.restored().as_bytes()])?.commit()
    }

    /// The greatest valid value less the least.
    pub(crate) fn span(&self) -> f64 {
        self.range.map_or(0.0, |(min, max)| max - min)
    }

    pub(crate) fn byte_size(&self) -> usize {
        self.values.as_bytes().len()
    }

    pub(crate) fn holes(&self) -> Option<&Holes> {
        self.holes.as_ref()
    }

    pub(crate) fn mask(&self) -> Option<&Arc<Mask>> {
        self.holes.as_ref().map(|holes| &holes.mask)
    }

    pub(crate) fn into_values(self) -> Values {
        self.values
    }

    /// [`Field::restored`], with no copy.
    pub(crate) fn into_restored(mut self) -> Values {
        self.holes.iter().for_each(|holes| holes.restore(&mut self.values));
        self.values
    }

    /// Identifies these values and this mask.
    pub(crate) fn fingerprint(&self) -> u64 {
        *self.fingerprint.get_or_init(|| files::hash(self.values.as_bytes()))
    }

    /// The finite values that stand in its masked cells.
    pub(crate) fn fill_values(&self) -> Vec<f64> {
        let fillers = self.holes.iter().flat_map(|holes| &holes.fillers);
        let distinct: BTreeSet<u64> = fillers.map(|&(_, bits)| bits).collect();
        let mut values = Values::zeros(self.dtype(), distinct.len());
        distinct.into_iter().enumerate().for_each(|(at, bits)| values.set_bits(at, bits));
        values.iter().filter(|value| value.is_finite()).collect()
    }

    /// Whether the same cells are masked, by the same values.
    pub(crate) fn has_holes_of(&self, other: &Field) -> bool {
        match (&self.holes, &other.holes) {
            (Some(a), Some(b)) => a.fillers == b.fillers && a.mask.offsets().eq(b.mask.offsets()),
            (a, b) => a.is_none() && b.is_none(),
        }
    }

    /// [`Field::masked_like`], for values that may not be a round trip at all.
    pub(crate) fn as_round_trip_of(&self, original: &Field) -> Result<Cow<'_, Field>> {
        ensure!(
            original.shape == self.shape,
            "the original is {}, and the decompressed field is {}",
            original.shape,
            self.shape
        );
        let stray = self.mask().map_or(0, |mask| {
            mask.offsets().filter(|&offset| !original.values.get(offset).is_nan()).count()
        });
        ensure!(
            stray == 0,
            "{stray} decompressed values are NaN or infinite where the original is valid"
        );
        self.masked_like(original)
    }

    /// With every cell masked that is masked in `other`, whose mask must take in this field's.
    pub(crate) fn masked_like(&self, other: &Field) -> Result<Cow<'_, Field>> {
        if self.masked() == other.masked() {
            return Ok(Cow::Borrowed(self));
        }
        Field::with_holes(self.shape, self.values.clone(), other.holes()).map(Cow::Owned)
    }
}

impl Holes {
    /// Replaces what is not finite, or is a fill value, by NaN.
    fn cut(shape: Shape, values: &mut Values, fill_values: &[f64]) -> Option<Holes> {
        let fill_values = Values::collect(values.dtype(), fill_values.iter().copied());
        let fill_values: Vec<f64> = fill_values.iter().collect();
        let is_hole = |value: f64| !value.is_finite() || fill_values.contains(&value);
        let mask = Mask::new(shape, values.iter().map(is_hole).collect());
        let mut fillers: Vec<(usize, u64)> = Vec::new();
        for offset in mask.offsets() {
            match fillers.last_mut() {
                Some((length, bits)) if *bits == values.bits(offset) => *length += 1,
                _ => fillers.push((1, values.bits(offset))),
            }
            values.set(offset, f64::NAN);
        }
        (mask.count() > 0).then(|| Holes { mask: Arc::new(mask), fillers })
    }

    fn restore(&self, values: &mut Values) {
        let fillers =
            self.fillers.iter().flat_map(|&(length, bits)| std::iter::repeat_n(bits, length));
        for (offset, bits) in self.mask.offsets().zip(fillers) {
            values.set_bits(offset, bits);
        }
    }

    pub fn write(&self, writer: &mut Writer) {
        writer.section(&self.mask.encode());
        for &(length, bits) in &self.fillers {
            writer.varint(length);
            writer.u64(bits);
        }
    }

    pub fn read(mut reader: Reader, shape: Shape) -> Result<Holes> {
        let mask = Mask::decode(shape, reader.section()?)?;
        let mut fillers = Vec::new();
        while !reader.is_empty() {
            fillers.push((reader.varint()?, reader.u64()?));
        }
        if fillers.iter().map(|&(length, _)| length as u128).sum::<u128>() != mask.count() as u128 {
            return Err(damaged("its fill values do not match its mask"));
        }
        Ok(Holes { mask: Arc::new(mask), fillers })
    }
}

struct Scan {
    min: f64,
    max: f64,
    all_finite: bool,
}

/// One pass that skips NaN. It keeps a long row of extremes, which is a plain loop to vectorise.
#[multiversion(targets = "simd")]
fn scan<T: Element>(values: &[T]) -> Scan {
    const ROW: usize = 512;
    let mut min = [T::narrow(f64::INFINITY); ROW];
    let mut max = [T::narrow(f64::NEG_INFINITY); ROW];
    let mut any_nan = false;
    for row in values.chunks(ROW) {
        for ((&value, min), max) in row.iter().zip(&mut min).zip(&mut max) {
            *min = min.lesser(value);
            *max = max.greater(value);
            any_nan |= value.is_nan();
        }
    }
    let min = min.into_iter().map(T::widen).fold(f64::INFINITY, f64::min);
    let max = max.into_iter().map(T::widen).fold(f64::NEG_INFINITY, f64::max);
    Scan { min, max, all_finite: !any_nan && min.is_finite() && max.is_finite() }
}
