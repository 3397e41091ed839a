//! The passes over an array's chunks that compress and profile it.

use std::borrow::Cow;

use super::chunking::Chunking;
use super::task::{Found, Segment, Step};
use super::{Task, Workers};
use crate::error::{ensure, invalid};
use crate::field::{Cuboid, Dtype, Frame, Framed, Shape, Values};
use crate::metadata::{Metadata, Outline, Profiler, RoundTrip};
use crate::{Error, Result};

/// What is learnt of a segment's chunks beside its metadata.
#[derive(Default)]
pub(super) struct Tally {
    pub fingerprints: Vec<u64>,
    pub corrected: usize,
    pub bytes: usize,
}

/// Profiles any compressor's round trip a chunk at a time. The workers must have both of its arrays.
pub fn profile(
    extents: &[usize],
    dtype: Dtype,
    chunk: Option<&[usize]>,
    fill_values: &[f64],
    workers: &dyn Workers,
) -> Result<Metadata> {
    let (chunking, fill_values) = (Chunking::new(extents, chunk)?, fill_values.to_vec());
    let segment = Segment { chunking, dtype, fill_values, skipped: 0, destination: None };
    segment.profile(segment.scan(workers)?, None, workers, &mut Tally::default())
}

fn out_of_turn() -> Error {
    invalid!("a worker answered another task than it was given")
}

impl Segment {
    /// Runs a step, and sees that no chunk's outcome is lost.
    fn each(
        &self,
        step: Step,
        workers: &dyn Workers,
        mut take: impl FnMut(Found) -> Option<()>,
    ) -> Result<()> {
        let (task, mut count) = (Task::new(self, step), 0);
        workers.run(&task, &mut |outcome| {
            count += 1;
            take(outcome.0).ok_or_else(out_of_turn)
        })?;
        let wanted = task.windows().len();
        ensure!(count == wanted, "the workers answered for {count} of {wanted} chunks");
        Ok(())
    }

    pub(super) fn scan(&self, workers: &dyn Workers) -> Result<Outline> {
        let (mut whole, mut any_masked) = (None::<(f64, f64)>, false);
        self.each(Step::Scan, workers, |found| {
            let Found::Scanned { range, is_masked } = found else { return None };
            whole = whole.into_iter().chain(range).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            any_masked |= is_masked;
            Some(())
        })?;
        let (dtype, chunks, range) = (self.dtype, self.chunking.grid(), whole.unwrap_or_default());
        Ok(Outline { dtype, chunks, range, is_masked: any_masked, mask: None })
    }

    /// Also compresses it, if it has a destination.
    pub(super) fn profile(
        &self,
        outline: Outline,
        block: Option<Shape>,
        workers: &dyn Workers,
        tally: &mut Tally,
    ) -> Result<Metadata> {
        let (range, shape, first) = (outline.range, outline.chunks.shape, tally.fingerprints.len());
        let mut profiler = Profiler::new(outline, block)?;
        self.each(Step::Survey { block: profiler.grid().block, range }, workers, |found| {
            let Found::Surveyed { surveyed, fingerprint, corrected, bytes } = found else {
                return None;
            };
            profiler.add(surveyed);
            tally.fingerprints.push(fingerprint);
            (tally.corrected, tally.bytes) = (tally.corrected + corrected, tally.bytes + bytes);
            Some(())
        })?;
        let fingerprint =
            Metadata::fingerprint_of_chunks(tally.fingerprints[first..].iter().copied());
        let sample = |boxes: &[Cuboid]| {
            let blank = |cuboid: &Cuboid| {
                let [original, decompressed] =
                    [(); 2].map(|()| Cow::Owned(Values::zeros(self.dtype, cuboid.cells())));
                RoundTrip { original, decompressed, frame: Frame::of(cuboid, shape) }
            };
            let mut trips: Vec<RoundTrip> = boxes.iter().map(blank).collect();
            self.each(Step::Sample(boxes.to_vec()), workers, |found| {
                let Found::Sampled(parts) = found else { return None };
                for (number, part, bytes) in parts {
                    let RoundTrip { original, decompressed, frame } = trips.get_mut(number)?;
                    for (all, bytes) in [original, decompressed].into_iter().zip(bytes) {
                        let values = &Values::from_bytes(self.dtype, &bytes);
                        Framed { values, frame: Frame::of(&part, shape) }.copy(
                            &part,
                            all.to_mut(),
                            *frame,
                        );
                    }
                }
                Some(())
            })?;
            Ok(trips)
        };
        profiler.finish(fingerprint)?.with_error_model(sample, |metadata, _, take| {
            self.each(Step::Adjust(metadata.to_bytes()), workers, |found| {
                let Found::Adjusted(adjusted) = found else { return None };
                take(adjusted);
                Some(())
            })
        })
    }
}
