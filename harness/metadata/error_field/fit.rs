//! Fitting the error model to a round trip, in the order in which its parts depend on each other.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::brick::{Adjustment, Adjustments, Brick};
use super::correlation::{Correlation, Evidence, Scores};
use super::examples::Draw;
use super::phases::PhaseSums;
use super::resolution::Resolution;
use super::slabs::SlabSums;
use super::tables::Tables;
use super::{Bricks, Calibration, ErrorField, ErrorModel, RoundTrip};
use crate::Result;
use crate::field::{Cuboid, Grid};
use crate::metadata::Metadata;
use crate::support::random::Random;
use crate::support::threads;

/// A larger field is fitted and tested on this many of its bricks, so that the cost stops growing. They are the
/// bricks that it would have with no chunks, since errors are correlated across a chunk's edge too.
const SAMPLED_BRICKS: usize = 12;
/// The tables have about 500 entries, and most get a few hundred of these.
const TRIPLES: usize = 20_000;
/// For each pattern of the correlation's fit. Its variance is then known to 15%, and there are 256.
const BOXES: usize = 96;

/// How one chunk's blocks differ from the tables, and what its slabs have in common.
#[derive(Serialize, Deserialize)]
pub(crate) struct Adjusted {
    blocks: Vec<(usize, Adjustment)>,
    slabs: SlabSums,
}

/// A sampled brick, with its error field and its round trip.
pub(super) struct Sampled<'a> {
    pub cuboid: Cuboid,
    pub field: ErrorField<'a>,
    pub trip: &'a RoundTrip<'a>,
}

impl Metadata {
    /// Fits the error model, once the blocks are known.
    ///
    /// `sample` returns round trips of which some one holds each of the given boxes. `adjust` passes on what
    /// [`Metadata::adjust`] makes of every chunk.
    pub(crate) fn with_error_model<'a>(
        mut self,
        sample: impl FnOnce(&[Cuboid]) -> Result<Vec<RoundTrip<'a>>>,
        adjust: impl FnOnce(&Metadata, &[Cuboid], &mut dyn FnMut(Adjusted)) -> Result<()>,
    ) -> Result<Metadata> {
        let (shape, scale, mut random) = (self.shape(), scale(&self), Random::new(0xf1e1d));
        let layout = Bricks::new(self.grid(), &Grid::new(shape, shape.padded())).layout;
        let bricks = sample_bricks(&self, &layout, &mut random);
        let reaches: Vec<Cuboid> = bricks.iter().map(|brick| self.reach(brick)).collect();
        let trips = sample(&reaches)?;
        let holding = |reach: &Cuboid| {
            let trip = trips.iter().find(|trip| trip.frame.cuboid().intersect(reach) == *reach);
            trip.expect("every box was sampled")
        };
        let held: Vec<(Cuboid, &RoundTrip)> =
            bricks.iter().copied().zip(reaches.iter().map(holding)).collect();

        let mut sums = PhaseSums::ZERO;
        let errors = threads::map(&held, |(brick, trip)| trip.errors(brick, scale));
        bricks.iter().zip(&errors).for_each(|(brick, errors)| sums.add(brick, errors));
        let originals: Vec<_> = trips.iter().map(|trip| &*trip.original).collect();
        let mut model = ErrorModel {
            scale,
            resolution: Resolution::of(&originals, self.range()),
            phases: sums.pattern(),
            ..ErrorModel::blank(self.grid())
        };
        model.tables = fit_tables(&self, &model, &held, &errors, &mut random);

        self.error_model = Some(Arc::new(model.clone()));
        let mut slabs = SlabSums::new(shape, &Cuboid::whole(shape));
        adjust(&self, &bricks, &mut |adjusted| {
            adjusted.blocks.into_iter().for_each(|(block, found)| model.adjustments[block] = found);
            slabs.merge(&adjusted.slabs);
        })?;

        // A field's own bricks are cut otherwise if it has chunks, and reach past what was sampled.
        let focus = |brick: &Cuboid| (self.chunks().len() > 1).then(|| self.focused(brick));
        let focused: Vec<Option<Metadata>> = bricks.iter().map(focus).collect();
        let held: Vec<(Cuboid, &Metadata, &RoundTrip)> = (held.iter().zip(&focused))
            .map(|(&(brick, trip), own)| (brick, own.as_ref().unwrap_or(&self), trip))
            .collect();
        let evidence = Evidence::new(layout.numbered(0).extents(), &mut random);
        model.correlation = fit_correlation(evidence, sampled(&model, &held), errors, &mut random);
        model.slab_shares = slabs.shares(&sampled(&model, &held));
        model.calibration = Calibration::fit(&sampled(&model, &held));
        let bricks = self.bricks.focused(Cuboid::whole(shape));
        Ok(Metadata { error_model: Some(Arc::new(model)), bricks, ..self })
    }

    /// Fits one chunk's blocks to the tables. The bricks in `kept` will be asked for again.
    pub(crate) fn adjust(&self, trip: &RoundTrip, kept: &[Cuboid]) -> Adjusted {
        let (chunk, [_, values]) = (trip.frame.cuboid(), trip.framed());
        let field =
            ErrorField::new(self, self.error_model().expect("the tables are fitted"), values);
        let mut adjusted =
            Adjusted { blocks: Vec::new(), slabs: SlabSums::new(self.shape(), &chunk) };
        let of_brick = |cuboid: &Cuboid| {
            let (errors, mut blocks) = (trip.errors(cuboid, field.model.scale), Vec::new());
            let brick =
                Brick::new(field, *cuboid, cuboid, Adjustments::Fitted(&errors, &mut blocks));
            let mut slabs = SlabSums::new(self.shape(), cuboid);
            slabs.add(&brick, &errors);
            if kept.contains(cuboid) {
                self.bricks.keep(brick);
            }
            Adjusted { blocks, slabs }
        };
        let bricks: Vec<Cuboid> =
            self.bricks.layout.parts(&chunk).map(|(_, brick)| brick).collect();
        threads::each(&bricks, of_brick, |Adjusted { blocks, slabs }| {
            adjusted.blocks.extend(blocks);
            adjusted.slabs.merge(&slabs);
        });
        adjusted
    }
}

/// `errors` are those of each of the `bricks`.
fn fit_tables(
    metadata: &Metadata,
    model: &ErrorModel,
    bricks: &[(Cuboid, &RoundTrip)],
    errors: &[Vec<f32>],
    random: &mut Random,
) -> Tables {
    let (cells, mut draws) = (errors.iter().map(Vec::len).sum::<usize>(), Vec::new());
    for ((brick, trip), errors) in bricks.iter().zip(errors) {
        let field = ErrorField::new(metadata, model, trip.framed()[1]);
        for (_, part) in metadata.chunks().parts(brick) {
            let count = (TRIPLES * part.cells() / cells).min(part.cells());
            draws.push(Draw::new(field, part, (brick, errors), count, random));
        }
    }
    Tables::fit(metadata.shape(), &threads::map(&draws, Draw::triples).concat())
}

fn fit_correlation(
    mut evidence: Evidence,
    bricks: Vec<Sampled>,
    errors: Vec<Vec<f32>>,
    random: &mut Random,
) -> Correlation {
    let cells: usize = errors.iter().map(Vec::len).sum();
    let scores = |(Sampled { cuboid, field, .. }, errors): &(Sampled, Vec<f32>)| {
        Scores::new(*cuboid, field.box_support(cuboid).cells, errors, *field.metadata.grid())
    };
    threads::each(&bricks.into_iter().zip(errors).collect::<Vec<_>>(), scores, |scores| {
        evidence.add(&scores, (BOXES * scores.brick.cells()).div_ceil(cells), random)
    });
    evidence.fit()
}

fn sampled<'a>(
    model: &'a ErrorModel,
    held: &[(Cuboid, &'a Metadata, &'a RoundTrip<'a>)],
) -> Vec<Sampled<'a>> {
    let sampled = |&(cuboid, metadata, trip): &(Cuboid, &'a Metadata, &'a RoundTrip<'a>)| Sampled {
        cuboid,
        field: ErrorField::new(metadata, model, trip.framed()[1]),
        trip,
    };
    held.iter().map(sampled).collect()
}

/// The largest error, unless that is an outlier. No compressor that fills its bound has one 16 times
/// the typical error, short of leaving nearly all cells exact.
fn scale(metadata: &Metadata) -> f64 {
    let scale = metadata.max_error().min(16.0 * metadata.error_power().sqrt());
    if scale.is_normal() { scale } else { 1.0 }
}

/// One brick from each of several equal runs of those that have any error.
fn sample_bricks(metadata: &Metadata, layout: &Grid, random: &mut Random) -> Vec<Cuboid> {
    let has_errors = |brick: &Cuboid| {
        metadata.grid().parts(brick).any(|(block, _)| metadata.blocks()[block].error_power() > 0.0)
    };
    let bricks: Vec<Cuboid> = layout.cuboids().filter(has_errors).collect();
    let runs = bricks.len().min(SAMPLED_BRICKS);
    let pick = |run: usize| {
        let [start, end] = [run, run + 1].map(|run| run * bricks.len() / runs);
        bricks[start + random.below(end - start)]
    };
    (0..runs).map(pick).collect()
}
