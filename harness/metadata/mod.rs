//! The small summary of a round trip from which both models predict.
//!
//! Profiling lays a [`Grid`] over the field, measures each block, and quantises the result to about
//! seven bytes a block. It then fits a [`Ladder`], which says how the error of a partly covered block
//! adds up for each shape of region, and an [`ErrorModel`], which says what the decompressed values
//! reveal of each cell's error. `docs/formats.md` gives the bytes.

mod block;
mod column_sums;
mod columns;
mod error_field;
mod footprint;
mod format;
mod ladder;
mod lookup;
mod measure;
mod pair;
mod profile;
mod quantiser;
mod rim;
mod ripple;
mod segments;
mod signature;
mod table;
mod tails;

use std::array::from_fn;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::Within;
use crate::field::{AXES, Cuboid, Dtype, Field, Index, Mask, Shape};
pub(crate) use crate::field::{Cover, Grid};
use crate::support::random::Random;
use crate::support::{files, stats};

pub(crate) use block::{Block, Gradient, Moments};
use columns::Columns;
use error_field::Bricks;
pub(crate) use error_field::{
    Adjusted, ErrorField, ErrorModel, Flat, Lines, Positions, RoundTrip, Sampler, Support,
};
pub(crate) use footprint::{Footprint, Footprints, Part};
use format::Version;
use ladder::Lattice;
pub(crate) use ladder::{Extent, Ladder, Weights};
pub(crate) use lookup::{Averages, Lookup};
pub(crate) use measure::{Measured, Survey};
pub use pair::Pair;
pub(crate) use profile::{Outline, Profiler, Surveyed};
pub(crate) use rim::{Rim, Scales, uncovered};
use ripple::Ripple;
use segments::Segment;
pub(crate) use signature::{Signature, Sums, Unit};
pub(crate) use table::{BlockTable, LANES, Lanes};
pub(crate) use tails::{Kind, Spread, Tails};

/// What is kept of a field's compression errors once the original is gone.
#[derive(Debug)]
pub struct Metadata {
    dtype: Dtype,
    grid: Grid,
    /// What was compressed apart. No block crosses their edges.
    chunks: Grid,
    fingerprint: u64,
    /// For when the fingerprint differs.
    signature: Option<Signature>,
    range: (f64, f64),
    max_error: f64,
    paper: PaperFit,
    masking: Masking,
    columns: Arc<Columns>,
    blocks: Arc<Vec<Block>>,
    ripple: Ripple,
    ladder: Ladder,
    /// `None` in a file of version 1.
    error_model: Option<Arc<ErrorModel>>,
    /// Of a field that grew: the parts that were profiled apart. Its own blocks then say nothing.
    segments: Vec<Segment>,
    lookup: OnceLock<Lookup>,
    bricks: Bricks,
}

/// How much is known of where the masked cells are.
#[derive(Clone, Debug)]
enum Masking {
    None,
    Exact(Arc<Mask>),
    /// The mask was too intricate to store; each block keeps its valid share, in 255ths.
    Shares(Vec<u8>),
}

/// The two global constants of the paper's model.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PaperFit {
    pub bias: f64,
    pub alpha: f64,
    /// The cells in each of the blocks that `alpha` was fitted on.
    pub block_cells: f64,
}

impl PaperFit {
    /// The share `r` of the error variance that is common to a region's cells.
    pub fn correlated_share(&self) -> f64 {
        if self.block_cells > 1.0 {
            ((self.alpha - 1.0) / (self.block_cells - 1.0)).clamp(0.0, 1.0)
        } else {
            0.0
        }
    }
}

impl Metadata {
    /// Above this [`Metadata::unevenness`], the paper's model warns, and so does ours on version 1.
    pub const UNEVEN: f64 = 1.0;

    /// Reads a `.topiq` file.
    pub fn load(path: &Path) -> Result<Metadata> {
        Metadata::from_bytes(&files::read(path)?).within(path.display())
    }

    /// Writes a `.topiq` file atomically.
    pub fn save(&self, path: &Path) -> Result<()> {
        files::write(path, self.to_bytes())
    }

    /// The shape of the field.
    pub fn shape(&self) -> Shape {
        self.grid.shape
    }

    /// The shape of the grid's blocks.
    pub fn block(&self) -> Shape {
        self.grid.shape.resized(self.grid.block)
    }

    /// The largest error of any value.
    pub fn max_error(&self) -> f64 {
        self.max_error
    }

    /// Whether zero is inside the range, by more than any error.
    pub(crate) fn has_both_signs(&self) -> bool {
        self.range.1.min(-self.range.0) > self.max_error
    }

    /// Whether these are the decompressed values that were profiled.
    pub fn describes(&self, decompressed: &Field) -> bool {
        let by_chunks = || {
            let hash = |chunk| files::hash(decompressed.framed().crop(&chunk).as_bytes());
            Metadata::fingerprint_of_chunks(self.chunks.cuboids().map(hash))
        };
        self.shape() == decompressed.shape()
            && (self.fingerprint == decompressed.fingerprint()
                || self.chunks.len() > 1 && self.fingerprint == by_chunks())
    }

    /// This metadata for `decompressed`, if those are the values that were profiled, or differ from them
    /// only in their last bits. The largest error then allows for the difference.
    pub(crate) fn allowing_for(self, decompressed: &Field) -> Option<Metadata> {
        if self.describes(decompressed) {
            return Some(self);
        }
        let is_comparable = self.shape() == decompressed.shape() && !self.has_grown();
        let (signature, mut sums) = (self.signature.filter(|_| is_comparable)?, Sums::default());
        for chunk in self.chunks.cuboids() {
            sums.add(Sums::of(&decompressed.framed().crop(&chunk), chunk.start, signature.unit));
        }
        Some(self.widened(signature.slack(sums)?))
    }

    /// For values that may be this far from those that were profiled.
    pub(crate) fn widened(self, slack: f64) -> Metadata {
        Metadata { max_error: self.max_error + slack, ..self }
    }

    /// What a valid value could have become, with a margin.
    pub(crate) fn plausible((min, max): (f64, f64), max_error: f64) -> RangeInclusive<f64> {
        min - 2.0 * max_error..=max + 2.0 * max_error
    }

    /// A field's fingerprint, from those of its chunks.
    pub(crate) fn fingerprint_of_chunks(chunks: impl Iterator<Item = u64>) -> u64 {
        chunks.reduce(Random::mix).unwrap_or_default()
    }

    /// The paper's diagnostic: the coefficient of variation of the blocks' error variances.
    pub fn unevenness(&self) -> f64 {
        let filled = self.blocks.iter().filter(|block| block.cells > 0.0);
        let variances: Vec<f64> = filled.map(|block| block.near.variance).collect();
        let mean = stats::mean(&variances);
        if mean > 0.0 { stats::variance(&variances).sqrt() / mean } else { 0.0 }
    }

    /// The mean squared error of the valid cells.
    pub(crate) fn error_power(&self) -> f64 {
        let [cells, squares] = self.blocks.iter().fold([0.0; 2], |[cells, squares], block| {
            [cells + block.cells, squares + block.cells * block.error_power()]
        });
        squares / cells
    }

    /// How two fields' errors are correlated, as their blocks' biases show it; `None` unless beyond doubt.
    pub(crate) fn error_correlation(&self, other: &Metadata) -> Option<f64> {
        /// Standard errors. It is high because neighbouring blocks are not independent.
        const CLEAR: f64 = 5.0;
        let pairs =
            || self.parts().zip(other.parts()).filter(|(a, b)| a.0 == b.0 && a.1.grid == b.1.grid);
        if pairs().count() == 0 || self.fingerprint == other.fingerprint {
            return None;
        }
        let scores: Vec<(f64, f64)> = pairs().flat_map(|(a, b)| a.1.bias_scores(b.1)).collect();
        // Compressed, so that a few blocks cannot make the correlation.
        let correlation = stats::correlation(scores.iter().map(|(a, b)| (a.asinh(), b.asinh())))?;
        (correlation.abs() * (scores.len() as f64).sqrt() > CLEAR).then_some(correlation)
    }

    /// Two fields' block biases, in units of what independent errors would give.
    pub(crate) fn bias_scores(&self, other: &Metadata) -> Vec<(f64, f64)> {
        let score = |block: &Block| block.bias * (block.cells / block.error_power()).sqrt();
        let scores = self.blocks.iter().zip(other.blocks()).map(|(a, b)| (score(a), score(b)));
        scores.filter(|(a, b)| (a + b).is_finite()).collect()
    }

    /// Replaces the paper's constants by ones fitted on other blocks than the grid's.
    pub(crate) fn with_paper_fit(self, paper: PaperFit) -> Metadata {
        Metadata { paper, ..self }
    }

    pub(crate) fn dtype(&self) -> Dtype {
        self.dtype
    }

    pub(crate) fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    /// A key made of contents, so that one file under two names is still one field.
    pub(crate) fn identity(&self) -> u64 {
        self.fingerprint ^ self.max_error.to_bits()
    }

    /// The original's least and greatest valid value.
    pub(crate) fn range(&self) -> (f64, f64) {
        self.range
    }

    pub(crate) fn paper_fit(&self) -> PaperFit {
        self.paper
    }

    pub(crate) fn grid(&self) -> &Grid {
        &self.grid
    }

    pub(crate) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub(crate) fn ripple(&self) -> &Ripple {
        &self.ripple
    }

    pub(crate) fn ladder(&self) -> &Ladder {
        &self.ladder
    }

    /// `None` for version 1.
    pub(crate) fn error_model(&self) -> Option<&ErrorModel> {
        self.error_model.as_deref()
    }

    /// `decompressed` must be what this metadata [describes](Metadata::describes).
    pub(crate) fn error_field<'a>(&'a self, decompressed: &'a Field) -> Option<ErrorField<'a>> {
        Some(ErrorField::new(self, self.error_model()?, decompressed.framed()))
    }

    pub(crate) fn chunks(&self) -> &Grid {
        &self.chunks
    }

    /// The same, for questions about a box alone. What they work out goes when the copy does.
    pub(crate) fn focused(&self, cuboid: &Cuboid) -> Metadata {
        let segments = self.segments_focused(cuboid);
        // The self-test that counts is that of the segment with most of the cells.
        let main =
            segments.iter().max_by_key(|segment| segment.within(cuboid).map(|part| part.cells()));
        Metadata {
            masking: self.masking.clone(),
            columns: self.columns.clone(),
            blocks: self.blocks.clone(),
            ladder: self.ladder.clone(),
            error_model: main.map_or(self, |segment| &segment.metadata).error_model.clone(),
            segments,
            lookup: OnceLock::new(),
            bricks: self.bricks.focused(self.grid.around(cuboid)),
            ..*self
        }
    }

    /// The cells whose values a [`Metadata::focused`] copy reads.
    pub(crate) fn reach(&self, cuboid: &Cuboid) -> Cuboid {
        let of_part = |(start, metadata): (Index, &Metadata)| {
            let own = cuboid.intersect(&Cuboid::at(start, metadata.shape().padded()));
            let own = (own.cells() > 0).then(|| own.inside(&Cuboid::at(start, [0; AXES])))?;
            let reach = ErrorModel::reach(&metadata.grid.around(&own), &metadata.chunks);
            Some(Cuboid::at(from_fn(|axis| start[axis] + reach.start[axis]), reach.extents()))
        };
        self.parts().filter_map(of_part).fold(*cuboid, Cuboid::hull)
    }

    pub(crate) fn lookup(&self) -> &Lookup {
        self.lookup.get_or_init(|| Lookup::new(&self.grid, &self.blocks, self.range))
    }

    pub(crate) fn is_masked(&self) -> bool {
        !matches!(self.masking, Masking::None)
    }

    pub(crate) fn exact_mask(&self) -> Option<&Arc<Mask>> {
        match &self.masking {
            Masking::Exact(mask) => Some(mask),
            _ => None,
        }
    }

    /// Whether as much is known of two fields' masks, and it is the same.
    pub(crate) fn is_masked_like(&self, other: &Metadata) -> bool {
        match (&self.masking, &other.masking) {
            (Masking::None, Masking::None) => true,
            (Masking::Exact(own), Masking::Exact(other)) => own == other,
            (Masking::Shares(own), Masking::Shares(shares)) => {
                self.grid == other.grid && own == shares
            }
            _ => false,
        }
    }

    /// The valid cells in a box; an estimate if the mask was too intricate to store.
    pub(crate) fn valid_in(&self, cuboid: &Cuboid) -> f64 {
        match &self.masking {
            Masking::None => cuboid.cells() as f64,
            Masking::Exact(mask) => mask.valid_in(cuboid) as f64,
            Masking::Shares(shares) => {
                let parts = self.grid.parts(cuboid);
                parts
                    .map(|(block, part)| f64::from(shares[block]) / 255.0 * part.cells() as f64)
                    .sum()
            }
        }
    }
}

impl Masking {
    fn shares(survey: &Survey) -> Masking {
        let share = |(block, cuboid): (&Measured, Cuboid)| {
            let share = (255.0 * block.cells / cuboid.cells() as f64).round() as u8;
            share.max(u8::from(block.cells > 0.0))
        };
        Masking::Shares(survey.blocks.iter().zip(survey.grid.cuboids()).map(share).collect())
    }

    fn valid_cells(&self, grid: &Grid) -> Vec<f64> {
        let valid = |(block, cuboid): (usize, Cuboid)| match self {
            Masking::None => cuboid.cells() as f64,
            Masking::Exact(mask) => mask.valid_in(&cuboid) as f64,
            Masking::Shares(shares) => f64::from(shares[block]) / 255.0 * cuboid.cells() as f64,
        };
        grid.cuboids().enumerate().map(valid).collect()
    }
}
