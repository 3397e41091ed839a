//! One step of compressing or profiling, as it is done to each chunk, wherever that runs.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::chunk;
use super::chunking::Chunking;
use crate::Result;
use crate::codec::{Compressed, Registry, Verdict};
use crate::error::{Within, ensure, invalid};
use crate::field::{Cuboid, Dtype, Field, Frame, Grid, Index, Values};
use crate::metadata::{Adjusted, Metadata, RoundTrip, Surveyed};
use crate::support::files;

/// Work on some of an array's chunks, each of which needs only its own original values.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub(super) segment: Segment,
    pub(super) step: Step,
    /// The metadata of an [`Step::Adjust`], parsed once for all chunks.
    #[serde(skip)]
    parsed: OnceLock<Metadata>,
}

/// What a [`Task`] found in one chunk.
#[derive(Serialize, Deserialize)]
pub struct Outcome(pub(super) Found);

/// The steps of an array that are profiled together.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Segment {
    pub chunking: Chunking,
    pub dtype: Dtype,
    pub fill_values: Vec<f64>,
    /// The steps before it among those that the workers have.
    pub skipped: usize,
    /// `None` if the workers have the decompressed values too.
    pub destination: Option<Destination>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Destination {
    pub folder: PathBuf,
    pub compressor: String,
    pub abs_bound: f64,
    /// The array's steps before the segment, and the pieces before it in its first chunks.
    pub earlier_steps: usize,
    pub earlier_pieces: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Step {
    Scan,
    /// It also compresses.
    Survey {
        block: Index,
        range: (f64, f64),
    },
    Sample(Vec<Cuboid>),
    Adjust(Vec<u8>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Found {
    Scanned {
        range: Option<(f64, f64)>,
        is_masked: bool,
    },
    Surveyed {
        surveyed: Surveyed,
        fingerprint: u64,
        corrected: usize,
        bytes: usize,
    },
    /// Each box's number and its part in the chunk, with the bytes of the original and of the decompressed values.
    Sampled(Vec<(usize, Cuboid, [Vec<u8>; 2])>),
    Adjusted(Adjusted),
}

fn to_bytes(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&(env!("CARGO_PKG_VERSION"), message))
        .expect("a message has only plain data")
}

fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match postcard::from_bytes(bytes) {
        Ok((env!("CARGO_PKG_VERSION"), message)) => Ok(message),
        _ => {
            Err(invalid!("a worker has another version of topiq; install the same one everywhere"))
        }
    }
}

impl Outcome {
    /// For sending to another process.
    pub fn to_bytes(&self) -> Vec<u8> {
        to_bytes(self)
    }

    /// The reverse of [`Outcome::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Outcome> {
        from_bytes(bytes)
    }
}

impl Task {
    pub(super) fn new(segment: &Segment, step: Step) -> Task {
        Task { segment: segment.clone(), step, parsed: OnceLock::new() }
    }

    /// For sending to another process.
    pub fn to_bytes(&self) -> Vec<u8> {
        to_bytes(self)
    }

    /// The reverse of [`Task::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Task> {
        from_bytes(bytes)
    }

    /// What it does, for a progress display.
    pub fn label(&self) -> &str {
        match self.step {
            Step::Scan => "scanning",
            Step::Survey { .. } if self.segment.destination.is_some() => "compressing",
            Step::Survey { .. } => "measuring",
            Step::Sample(_) => "sampling",
            Step::Adjust(_) => "profiling",
        }
    }

    /// The cells whose values each run needs.
    pub fn windows(&self) -> Vec<Vec<Range<usize>>> {
        self.chunks().iter().map(|chunk| self.segment.window(chunk, self.segment.skipped)).collect()
    }

    /// Whether a run needs the decompressed values beside the original ones.
    pub fn needs_decompressed(&self) -> bool {
        self.segment.destination.is_none() && !matches!(self.step, Step::Scan)
    }

    fn chunks(&self) -> Vec<Cuboid> {
        let chunks = self.segment.chunking.grid();
        let Step::Sample(boxes) = &self.step else { return chunks.cuboids().collect() };
        let mut numbers: Vec<usize> = boxes
            .iter()
            .flat_map(|cuboid| chunks.parts(cuboid))
            .map(|(number, _)| number)
            .collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers.into_iter().map(|number| chunks.numbered(number)).collect()
    }

    /// Does the work for one of the [`Task::windows`], given its values in C order. Doing it twice does no harm.
    pub fn run(
        &self,
        number: usize,
        original: Values,
        decompressed: Option<Values>,
        registry: &Registry,
    ) -> Result<Outcome> {
        let (segment, chunks) = (&self.segment, self.segment.chunking.grid());
        let chunk = match self.step {
            Step::Sample(_) => self.chunks().get(number).copied(),
            _ => (number < chunks.len()).then(|| chunks.numbered(number)),
        };
        let chunk = chunk.ok_or_else(|| invalid!("the task has no window {number}"))?;
        let frame = Frame::of(&chunk, chunks.shape);
        let field = |values: Values| {
            ensure!(
                values.dtype() == segment.dtype,
                "the values are {}, not {}",
                values.dtype(),
                segment.dtype
            );
            Field::with_fill_values(frame.shape, values, &segment.fill_values)
        };
        let original = field(original)?;
        let round_trip = || match &segment.destination {
            Some(destination) => destination
                .read(&segment.path(destination, &chunk), registry)
                .map(|(_, field, _)| field),
            None => {
                let given = field(
                    decompressed.ok_or_else(|| invalid!("the decompressed values are needed"))?,
                )?;
                Ok(given.as_round_trip_of(&original)?.into_owned())
            }
        };
        Ok(Outcome(match &self.step {
            Step::Scan => {
                Found::Scanned { range: original.range(), is_masked: original.masked() > 0 }
            }
            &Step::Survey { block, range } => {
                ensure!(
                    original.range().is_none_or(|(min, max)| range.0 <= min && max <= range.1),
                    "the original's values changed while they were being read"
                );
                let (decompressed, corrected, bytes) = match &segment.destination {
                    Some(destination) => destination.write(segment, &chunk, &original, registry)?,
                    None => (round_trip()?, 0, 0),
                };
                let trip = RoundTrip::of(&original, &decompressed, frame);
                let surveyed =
                    Surveyed::of(&trip, [&Grid::new(chunks.shape, block), &chunks], range);
                Found::Surveyed {
                    surveyed,
                    fingerprint: decompressed.fingerprint(),
                    corrected,
                    bytes,
                }
            }
            Step::Sample(boxes) => {
                let decompressed = round_trip()?;
                let trip = RoundTrip::of(&original, &decompressed, frame);
                let parts = boxes.iter().map(|cuboid| cuboid.intersect(&chunk)).enumerate();
                let own = parts.filter(|(_, part)| part.cells() > 0);
                let bytes =
                    |cuboid: &Cuboid| trip.framed().map(|all| all.crop(cuboid).as_bytes().to_vec());
                Found::Sampled(own.map(|(number, part)| (number, part, bytes(&part))).collect())
            }
            Step::Adjust(bytes) => {
                if self.parsed.get().is_none() {
                    self.parsed.set(Metadata::from_bytes(bytes)?).ok();
                }
                let metadata = self.parsed.get().expect("it was just set");
                Found::Adjusted(
                    metadata.adjust(&RoundTrip::of(&original, &round_trip()?, frame), &[]),
                )
            }
        }))
    }
}

impl Segment {
    fn window(&self, chunk: &Cuboid, earlier_steps: usize) -> Vec<Range<usize>> {
        let mut window = self.chunking.window(chunk);
        window[0] = window[0].start + earlier_steps..window[0].end + earlier_steps;
        window
    }

    fn path(&self, destination: &Destination, chunk: &Cuboid) -> PathBuf {
        self.chunking.path(&destination.folder, &self.window(chunk, destination.earlier_steps))
    }
}

impl Destination {
    /// The segment's piece of a chunk, what it decompresses to, and its bytes.
    fn read(&self, path: &Path, registry: &Registry) -> Result<(Compressed, Field, usize)> {
        let read = || {
            let bytes = files::read(path)?;
            let pieces = chunk::split(&bytes)?;
            let piece = pieces
                .get(self.earlier_pieces)
                .ok_or_else(|| invalid!("it lacks the new steps"))?;
            let compressed = Compressed::from_bytes(piece)?;
            // The ledger knows a chunk by the fingerprint in its file.
            let field = compressed.decompress(registry)?.known_as(compressed.fingerprint());
            Ok((compressed, field, piece.len()))
        };
        read().within(path.display())
    }

    /// Compresses a chunk, unless an earlier run did. Returns what it decompresses to, its corrections and its bytes.
    fn write(
        &self,
        segment: &Segment,
        chunk: &Cuboid,
        original: &Field,
        registry: &Registry,
    ) -> Result<(Field, usize, usize)> {
        let (path, compressor) = (segment.path(self, chunk), registry.get(&self.compressor)?);
        let is_round_trip = |(compressed, field, _): &(Compressed, Field, usize)| {
            (compressed.compressor(), compressed.abs_bound())
                == (compressor.decoder(), self.abs_bound)
                && (field.shape(), field.dtype()) == (original.shape(), original.dtype())
                && field.has_holes_of(original)
                && Verdict::of(original.values(), field.values(), self.abs_bound)
                    .offenders
                    .is_empty()
        };
        let (compressed, field, bytes) = match self.read(&path, registry).ok().filter(is_round_trip)
        {
            Some(done) => done,
            None => {
                let (compressed, field) = Compressed::within(
                    original,
                    &compressor,
                    self.abs_bound,
                    &segment.fill_values,
                )?;
                let old = (self.earlier_pieces > 0).then(|| files::read(&path)).transpose()?;
                let mut pieces =
                    old.as_deref().map_or(Ok(Vec::new()), chunk::split).within(path.display())?;
                ensure!(
                    pieces.len() >= self.earlier_pieces,
                    "{} lacks some of its steps",
                    path.display()
                );
                let piece = compressed.to_bytes();
                pieces.truncate(self.earlier_pieces);
                pieces.push(&piece);
                files::create_dir(files::folder_of(&path))?;
                files::write(&path, chunk::join(&pieces))?;
                (compressed, field, piece.len())
            }
        };
        Ok((field, compressed.corrected(), bytes))
    }
}
