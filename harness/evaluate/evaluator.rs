//! Finding one QoI's true errors, and scoring each model against them.

use std::array::from_fn;

use super::draw::{Draw, Sample};
use super::truth::Truth;
use super::{Memo, Score, Trip, timing};
use crate::field::{Field, Region};
use crate::metadata::{Pair, Survey};
use crate::propagate::{Input, Model, Paper, Refined, Rules, Validity};
use crate::qoi::{Binding, Direct, Expression, FieldId};
use crate::{Error, Result};

/// Which of its inputs the paper's model is given, for the ablation.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Inputs<'a> {
    Full,
    NoAlpha,
    NoCovariance,
    /// With the covariances of these pairs of fields too.
    Paired(&'a [[usize; 2]]),
}

pub(crate) struct Evaluator<'a> {
    expression: &'a Expression,
    trips: &'a Binding<&'a Trip>,
    memo: Memo,
    direct: Direct<'a>,
    paper: Result<Paper<'a>>,
    refined: Refined<'a>,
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
        let validity = self.trips.map(|trip| {
            trip.original.mask().map_or(Validity::Everywhere, |mask| Validity::Exact(mask))
        });
        let mut rules = match Rules::new(self.expression, validity) {
            Ok(rules) => rules,
            Err(refusal) => return Score::unscored(refusal),
        };
        let fits = surveys.map(|survey| survey.paper_fit());
        let input = |field: FieldId, window: &Region| {
            let (survey, trip) = (surveys[field], self.trips[field]);
            let block = window.as_cuboid().and_then(|cuboid| survey.block_at(cuboid));
            let mut moments = block.unwrap_or_else(|| trip.moments(window));
            if inputs == Inputs::NoCovariance {
                moments.covariance = 0.0;
            }
            let correlated_share =
                if inputs == Inputs::NoAlpha { 0.0 } else { fits[field].correlated_share() };
            Input { moments, bias: fits[field].bias, correlated_share }
        };
        let chosen = if let Inputs::Paired(chosen) = inputs { chosen } else { &[] };
        let chosen = chosen.iter().map(|pair| pair.map(FieldId::from));
        let measure = |fields: [FieldId; 2]| {
            let [a, b] =
                fields.map(|field| [&self.trips[field].original, &self.trips[field].decompressed]);
            Pair::profile(a, b).expect("a unit's fields have one shape")
        };
        let pairs: Vec<Pair> = chosen.clone().map(measure).collect();
        let pairs: Vec<_> = chosen.zip(&pairs).collect();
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
