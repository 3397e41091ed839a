//! The protocols under which one QoI is scored.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::score::Truth;
use super::{Memo, Score, places, timing};
use crate::field::{Cuboid, Field, Region, Shape};
use crate::metadata::{Metadata, Moments, Pair, PaperFit, Survey};
use crate::propagate::{Input, Model, Paper, Refined, Rules, Validity};
use crate::qoi::{Binding, Direct, Expression};
use crate::support::random::Random;
use crate::{Error, Result};

/// A search for boxes that hold a valid cell gives up after this many for each that is wanted.
const DRAWS_PER_VALID_BOX: usize = 200;

/// One field's round trip, with all that its QoIs need of it.
pub(crate) struct Trip {
    pub original: Field,
    /// The original's, which names its memos.
    pub fingerprint: u64,
    pub decompressed: Field,
    /// Exact statistics of the dataset's blocks.
    pub survey: Survey,
    /// Read back from its serialised bytes.
    pub metadata: Metadata,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Size {
    Small,
    Block,
    Large,
    /// The shape that a QoI gives for its own regions.
    Own(Shape),
}

/// Which of its inputs the paper's model is given, for the ablation.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Inputs<'a> {
    Full,
    NoAlpha,
    NoCovariance,
    /// With the covariances of these pairs of fields too.
    Paired(&'a [[usize; 2]]),
}

/// Nanoseconds for one region.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Timing {
    pub predict_ns: f64,
    pub direct_ns: f64,
}

/// Boxes, of which the first `count` that hold a valid cell make a [`Sample`].
pub(crate) struct Draw<'a> {
    cuboids: Box<dyn Iterator<Item = Cuboid> + 'a>,
    count: usize,
}

/// Regions that each hold a valid cell, with their true errors.
pub(crate) struct Sample {
    pub regions: Vec<Region>,
    pub truths: Vec<Result<Truth>>,
}

pub(crate) struct Evaluator<'a> {
    expression: &'a Expression,
    trips: &'a Binding<&'a Trip>,
    memo: Memo,
    direct: Direct<'a>,
    paper: Result<Paper<'a>>,
    refined: Refined<'a>,
}

impl Size {
    /// Those that follow from the dataset's block.
    pub const ALL: [Size; 3] = [Size::Small, Size::Block, Size::Large];

    pub fn name(self) -> &'static str {
        match self {
            Size::Small => "small",
            Size::Block => "block",
            Size::Large => "large",
            Size::Own(_) => "own",
        }
    }

    pub fn extents(self, block: Shape, field: Shape) -> Shape {
        block.resized(from_fn(|axis| match (self, block.padded()[axis]) {
            (Size::Small, extent) => (extent / 4).max(1),
            (Size::Block, extent) => extent,
            (Size::Large, extent) => (3 * extent).min(2 * field.padded()[axis] / 3).max(1),
            (Size::Own(region), _) => region.padded()[axis],
        }))
    }
}

impl<'a> Evaluator<'a> {
    pub fn new(
        expression: &'a Expression,
        trips: &'a Binding<&'a Trip>,
        memo: Memo,
    ) -> Result<Evaluator<'a>> {
        let metadata = trips.map(|trip| &trip.metadata);
        let (paper, refined) = (
            Paper::bound(expression, &metadata),
            Refined::bound(expression, &metadata)?.prepared(),
        );
        Ok(Evaluator { expression, trips, memo, direct: Direct::new(expression), paper, refined })
    }

    /// The original fields, then the decompressed ones.
    fn arrays(&self) -> [Binding<&'a Field>; 2] {
        [self.trips.map(|trip| &trip.original), self.trips.map(|trip| &trip.decompressed)]
    }

    /// Every full block in which each field that is read has a valid cell.
    pub fn blocks(&self) -> Draw<'a> {
        let trips = self.trips;
        let is_filled = move |cuboid: &Cuboid| {
            trips
                .iter()
                .all(|trip| trip.original.mask().is_none_or(|mask| mask.valid_in(cuboid) > 0))
        };
        let blocks = trips[0].survey.full_blocks().map(|(cuboid, _)| cuboid).filter(is_filled);
        Draw { cuboids: Box::new(blocks), count: usize::MAX }
    }

    /// Seeded boxes anywhere in the field: the same ones for every compressor and bound.
    pub fn boxes(&self, extents: Shape, count: usize, seed: u64) -> Draw<'a> {
        let (shape, mut random) = (self.expression.shape(), Random::new(seed));
        let cuboids = (0..count * DRAWS_PER_VALID_BOX)
            .map(move |_| Cuboid::random(shape, extents.padded(), &mut random));
        Draw { cuboids: Box::new(cuboids), count }
    }

    /// Like [`Evaluator::boxes`], but no two read the same cells, so there may be fewer: the whole field is one.
    pub fn distinct_boxes(&self, extents: Shape, count: usize, seed: u64) -> Draw<'a> {
        let places = places::of_question(self.expression, extents);
        let corners = places::distinct(places, count * DRAWS_PER_VALID_BOX, seed);
        let cuboids = corners.map(move |corner| Cuboid::at(corner, extents.padded()));
        Draw { cuboids: Box::new(cuboids), count }
    }

    /// Finds the true errors of several draws in one run over the fields. `decompressed` stands in
    /// for the real round trips if given.
    pub fn sample<const N: usize>(
        &mut self,
        mut draws: [Draw; N],
        decompressed: Option<&Binding<&Field>>,
    ) -> [Sample; N] {
        let [originals, real] = self.arrays();
        let mut samples: [Sample; N] =
            from_fn(|_| Sample { regions: Vec::new(), truths: Vec::new() });
        // Each round replaces the boxes that the last one found wholly masked.
        loop {
            let (mut boxes, mut owners) = (Vec::new(), Vec::new());
            for (owner, (draw, sample)) in draws.iter_mut().zip(&samples).enumerate() {
                boxes.extend(draw.cuboids.by_ref().take(draw.count - sample.regions.len()));
                owners.resize(boxes.len(), owner);
            }
            if boxes.is_empty() {
                break;
            }
            let before = self.memo.recall_or(&boxes, || self.direct.values(&originals, &boxes));
            let after = self.direct.values(decompressed.unwrap_or(&real), &boxes);
            for ((cuboid, owner), (original, decompressed)) in
                boxes.into_iter().zip(owners).zip(before.into_iter().zip(after))
            {
                if !matches!(original, Err(Error::NoValidCell)) {
                    samples[owner]
                        .regions
                        .push(Region::from_cuboid(self.expression.shape(), cuboid));
                    samples[owner].truths.push(
                        original.and_then(|original| {
                            Ok(Truth { original, decompressed: decompressed? })
                        }),
                    );
                }
            }
        }
        samples
    }

    /// Nanoseconds to evaluate the QoI on both arrays, over some of the sample's regions.
    pub fn time_direct(&mut self, sample: &Sample) -> f64 {
        let arrays = self.arrays();
        let evaluate = |region: &Region| {
            Some(arrays.each_ref().map(|fields| self.direct.evaluate(fields, region).ok()))
        };
        timing::nanoseconds_each(&sample.regions, evaluate).unwrap_or_default()
    }

    /// Scores the paper's model given each region's exact statistics, and the global constants of `surveys`.
    pub fn score_exact(
        &self,
        sample: &Sample,
        surveys: &Binding<&Survey>,
        inputs: Inputs,
    ) -> Score {
        let validity = self.trips.iter().map(|trip| {
            trip.original.mask().map_or(Validity::Everywhere, |mask| Validity::Exact(mask))
        });
        let mut rules = match Rules::new(self.expression, validity.collect()) {
            Ok(rules) => rules,
            Err(refusal) => return Score::unscored(refusal),
        };
        let fits: Vec<PaperFit> = surveys.iter().map(|survey| survey.paper_fit()).collect();
        let input = |field: usize, window: &Region| {
            let (survey, trip) = (surveys[field], self.trips[field]);
            let block = window.as_cuboid().and_then(|cuboid| survey.block_at(cuboid));
            let mut moments =
                block.unwrap_or_else(|| exact_moments(&trip.original, &trip.decompressed, window));
            if inputs == Inputs::NoCovariance {
                moments.covariance = 0.0;
            }
            let correlated_share =
                if inputs == Inputs::NoAlpha { 0.0 } else { fits[field].correlated_share() };
            Input { moments, bias: fits[field].bias, correlated_share }
        };
        let chosen = if let Inputs::Paired(chosen) = inputs { chosen } else { &[] };
        let measure = |places: &[usize; 2]| {
            let [a, b] =
                places.map(|field| [&self.trips[field].original, &self.trips[field].decompressed]);
            Pair::profile(a, b).expect("a unit's fields have one shape")
        };
        let pairs: Vec<Pair> = chosen.iter().map(measure).collect();
        let pairs: Vec<_> = chosen.iter().copied().zip(&pairs).collect();
        Score::of(
            &sample.truths,
            sample.regions.iter().map(|region| rules.predict_paired(region, &input, &pairs)),
        )
    }

    /// Scores a model that sees only the stored metadata.
    pub fn score_stored(&mut self, sample: &Sample, model: Model) -> Score {
        match (model, &mut self.paper) {
            (Model::Paper, Err(refusal)) => Score::unscored(refusal),
            (Model::Paper, Ok(paper)) => {
                Score::of(&sample.truths, sample.regions.iter().map(|region| paper.predict(region)))
            }
            _ if let Err(refusal) = self.refined.check_without_values() => Score::unscored(refusal),
            _ => Score::of(
                &sample.truths,
                sample.regions.iter().map(|region| self.refined.predict(region)),
            ),
        }
    }

    /// Nanoseconds for one prediction. Score the model on the sample first, so that its preparation is done.
    pub fn time_model(&mut self, sample: &Sample, model: Model) -> Option<f64> {
        let predict = |region: &Region| match model {
            Model::Paper => self.paper.as_mut().ok()?.predict(region).ok(),
            _ => self.refined.predict(region).ok(),
        };
        timing::nanoseconds_each(&sample.regions, predict)
    }

    /// Scores the refined model given the decompressed values too.
    pub fn score_with_values(&mut self, sample: &Sample) -> Score {
        let [_, fields] = self.arrays();
        match self.refined.evaluate_all(&fields, &sample.regions) {
            Ok(all) => Score::of(
                &sample.truths,
                all.into_iter().map(|found| found.map(|(_, prediction)| prediction)),
            ),
            Err(refusal) => Score::unscored(refusal),
        }
    }
}

fn exact_moments(original: &Field, decompressed: &Field, region: &Region) -> Moments {
    let mut origin = None;
    let mut sums = [0.0; 6];
    for cell in region.cuboids().flat_map(|cuboid| cuboid.offsets(original.shape())) {
        let value = original.values().get(cell);
        let error = decompressed.values().get(cell) - value;
        if !error.is_nan() {
            let (first_value, first_error) = *origin.get_or_insert((value, error));
            let (x, e) = (value - first_value, error - first_error);
            sums.iter_mut()
                .zip([1.0, x, e, x * x, e * e, x * e])
                .for_each(|(sum, term)| *sum += term);
        }
    }
    let ([_, x, e, xx, ee, xe], (first_value, first_error)) =
        (sums.map(|sum| sum / sums[0]), origin.unwrap_or_default());
    Moments {
        mean: first_value + x,
        variance: xx - x * x,
        error_mean: first_error + e,
        error_variance: ee - e * e,
        covariance: xe - x * e,
    }
}
