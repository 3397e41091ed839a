//! Virtual datasets, whose cells are mapped from other datasets.

use std::ops::Range;

use hdf5_reader::checksum::jenkins_lookup3;
use hdf5_reader::io::Cursor;

use super::dataset::Dataset;
use super::element::Element;
use super::{COPY_IT, Parsed, Placed, check};
use crate::field::source::data::Data;
use crate::support::machine;

/// Far more than real files stack, so this many means that one is its own source.
const DEEPEST: usize = 16;

/// Cells as a mapping names them: stretches of each axis, in every combination. `None` is all cells.
struct Slab(Option<Vec<Vec<Range<usize>>>>);

impl Dataset {
    pub fn read_virtual(
        &self,
        mappings: &[u8],
        window: &[Range<usize>],
        values: &mut Data,
        depth: usize,
    ) -> Parsed<()> {
        const SAME_FILE: u8 = 4;
        check(depth < DEEPEST, "the sources of a virtual dataset run in a loop")?;
        let Some((mappings, sum)) = mappings.split_last_chunk() else { return Ok(()) };
        check(
            jenkins_lookup3(mappings) == u32::from_le_bytes(*sum),
            "its virtual mappings fail their checksum",
        )?;
        let (file, mut cursor) = (&self.object.file, Cursor::new(mappings));
        let version = cursor.read_u8()?;
        check(version <= 1, &format!("it is a virtual dataset of a later HDF5; {COPY_IT}"))?;
        let mut earlier: Vec<[String; 2]> = Vec::new();
        for _ in 0..cursor.read_length(file.length_size)? {
            let flags = if version == 0 { 0 } else { cursor.read_u8()? };
            // The file's name and the dataset's may each be the number of a mapping that has it.
            let mut name = |which: usize| -> Parsed<String> {
                if flags >> which & 1 == 0 {
                    return Ok(cursor.read_null_terminated_string()?.replace("%%", "%"));
                }
                let other = earlier.get(cursor.read_length(file.length_size)? as usize);
                Ok(other.ok_or("a virtual mapping has no source")?[which].clone())
            };
            let names = [if flags & SAME_FILE == 0 { name(0)? } else { ".".to_owned() }, name(1)?];
            let (from, to) = (Slab::parse(&mut cursor)?, Slab::parse(&mut cursor)?);
            let to = to.cells(&self.space.extents)?;
            if to
                .iter()
                .zip(window)
                .all(|(cells, range)| cells.iter().any(|cell| range.contains(cell)))
            {
                let copied = self.copy_from(&names, from, &to, window, values, depth);
                copied.map_err(|cause| match depth {
                    0 => Placed(format!("its virtual source `{}`", names.join(":")), cause).into(),
                    _ => cause,
                })?;
            }
            earlier.push(names);
        }
        Ok(())
    }

    /// HDF5 gives the fill value for a source that is missing. That would pass for data, so it is an error here.
    fn copy_from(
        &self,
        [file, name]: &[String; 2],
        from: Slab,
        to: &[Vec<usize>],
        window: &[Range<usize>],
        values: &mut Data,
        depth: usize,
    ) -> Parsed<()> {
        let own = &self.object.file;
        let file = if file == "." { own.clone() } else { own.neighbour(file)? };
        let source = Dataset::new(file.root()?.find(name)?)?;
        let from = from.cells(&source.space.extents)?;
        let count = |axes: &[Vec<usize>]| axes.iter().map(Vec::len).fold(1, usize::saturating_mul);
        check(count(&from) == count(to), "it has another number of cells than are mapped from it")?;
        let hull: Vec<_> = from.iter().map(|cells| cells[0]..cells[cells.len() - 1] + 1).collect();
        let read = source.read(&hull, depth + 1)?;
        let is_text = [read.kind(), values.kind()].iter().any(|kind| !kind.is_numeric());
        check(
            !is_text || read.kind() == values.kind(),
            "it has another type than is mapped from it",
        )?;
        for (from, to) in offsets(&from, &hull).zip(offsets(to, window)) {
            if let (Some(from), Some(to)) = (from, to) {
                match self.element {
                    Element::Number(number) if read.kind() != values.kind() => {
                        values.set(to, number.convert(read.get(from)))
                    }
                    _ => values.copy(to, &read, from..from + 1),
                }
            }
        }
        Ok(())
    }
}

/// Each cell's offset in a window, in C order; `None` for one outside it.
fn offsets<'a>(
    axes: &'a [Vec<usize>],
    window: &'a [Range<usize>],
) -> Box<dyn Iterator<Item = Option<usize>> + 'a> {
    axes.iter().zip(window).fold(Box::new(std::iter::once(Some(0))), |outer, (cells, range)| {
        Box::new(outer.flat_map(move |row| {
            cells.iter().map(move |cell| {
                row.filter(|_| range.contains(cell))
                    .map(|row| row * range.len() + cell - range.start)
            })
        }))
    })
}

impl Slab {
    fn parse(cursor: &mut Cursor) -> Parsed<Slab> {
        const NONE: u32 = 0;
        const HYPERSLAB: u32 = 2;
        const ALL: u32 = 3;
        let (kind, version) = (cursor.read_u32_le()?, cursor.read_u32_le()?);
        let (is_regular, width) = match (kind, version) {
            (NONE | ALL, 1) => {
                cursor.skip(8)?;
                return Ok(Slab((kind == NONE).then(Vec::new)));
            }
            (HYPERSLAB, 1) => cursor.skip(8).map(|()| (false, 4))?,
            (HYPERSLAB, 2) => (cursor.read_bytes(5)?[0] & 1 == 1, 8),
            (HYPERSLAB, 3) => (cursor.read_u8()? & 1 == 1, usize::from(cursor.read_u8()?)),
            _ => {
                return Err(format!(
                    "it is a virtual dataset with an unknown kind of mapping; {COPY_IT}"
                )
                .into());
            }
        };
        let rank = cursor.read_u32_le()? as usize;
        check(rank <= 32 && [2, 4, 8].contains(&width), "a virtual mapping is damaged")?;
        let mut numbers = |count: usize| -> Parsed<Vec<usize>> {
            (0..count).map(|_| Ok(cursor.read_uvar(width)? as usize)).collect()
        };
        let mut axes = vec![Vec::new(); rank];
        if is_regular {
            let unlimited = usize::MAX >> (64 - 8 * width);
            for (axis, &[start, stride, count, block]) in
                axes.iter_mut().zip(numbers(4 * rank)?.as_chunks().0)
            {
                let fault =
                    format!("it is a virtual dataset that grows with its sources; {COPY_IT}");
                check(count != unlimited && block != unlimited, &fault)?;
                machine::check_fits_in_memory(16 * count as u128)?;
                let starts =
                    (0..count).map(|step| start.saturating_add(step.saturating_mul(stride)));
                axis.extend(starts.map(|start| start..start.saturating_add(block)));
            }
            return Ok(Slab(Some(axes)));
        }
        let mut cells = 0usize;
        for _ in 0..numbers(1)?[0] {
            let (first, last) = (numbers(rank)?, numbers(rank)?);
            let block: Vec<_> = first
                .into_iter()
                .zip(last)
                .map(|(first, last)| first..last.saturating_add(1))
                .collect();
            cells =
                cells.saturating_add(block.iter().map(Range::len).fold(1, usize::saturating_mul));
            axes.iter_mut().zip(block).for_each(|(axis, range)| axis.push(range));
        }
        for axis in &mut axes {
            axis.sort_by_key(|range| range.start);
            axis.dedup_by(|next, kept| {
                let joins = next.start <= kept.end;
                if joins {
                    kept.end = kept.end.max(next.end);
                }
                joins
            });
        }
        let lengths = axes.iter().map(|axis| axis.iter().map(Range::len).sum());
        let fault =
            format!("it is a virtual dataset with a mapping that is not rectangular; {COPY_IT}");
        check(lengths.fold(1, usize::saturating_mul) == cells, &fault)?;
        Ok(Slab(Some(axes)))
    }

    /// The cells that are taken on each axis of a dataset.
    fn cells(self, extents: &[usize]) -> Parsed<Vec<Vec<usize>>> {
        machine::check_fits_in_memory(extents.iter().map(|&extent| 8 * extent as u128).sum())?;
        let Some(axes) = self.0 else {
            return Ok(extents.iter().map(|&extent| (0..extent).collect()).collect());
        };
        if axes.is_empty() {
            return Ok(vec![Vec::new(); extents.len()]);
        }
        let fits = |(axis, &extent): (&Vec<Range<usize>>, &usize)| {
            axis.is_sorted_by(|a, b| a.end <= b.start)
                && axis.iter().all(|range| range.end <= extent)
        };
        let all_fit = axes.len() == extents.len() && axes.iter().zip(extents).all(fits);
        check(all_fit, "it is smaller than a virtual mapping says")?;
        Ok(axes.into_iter().map(|axis| axis.into_iter().flatten().collect()).collect())
    }
}
