//! The work of one unit: each field's round trip, made once, and every QoI scored on them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::config::Settings;
use super::cost::Cost;
use super::dataset::Dataset;
use super::plan::QoiSummary;
use super::result::{Evaluation, Protocol, RoundTrip, UnitResult};
use super::turns::Turns;
use super::watchdog::Watchdog;
use super::{TripMeasures, pictures};
use crate::codec::{Codec, Limit, Status, Target};
use crate::evaluate::{
    BlockSpread, Distortion, Draw, ErrorMap, Evaluator, Exceedance, FieldPair, Inputs, Memo, Size,
    Timing, Trip, shuffle_errors,
};
use crate::field::{Field, Loaded, Shape, Source};
use crate::metadata::{Grid, Metadata, Survey};
use crate::qoi::{Binding, Expression, FieldId, Scope};
use crate::support::process;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(crate) struct Unit {
    pub dataset: Dataset,
    pub data_dir: PathBuf,
    /// For each synthetic field, a copy that was generated once for all units.
    pub generated: Vec<Option<PathBuf>>,
    /// The start of the names of the dataset's memos.
    pub memo: PathBuf,
    pub qois: Vec<QoiSummary>,
    pub block: Shape,
    /// `None` if the compressor runs by its own settings alone.
    pub limit: Option<Limit>,
    /// The file by which workers take turns to be timed.
    pub turns: PathBuf,
    pub is_showcase: bool,
    pub settings: Settings,
}

/// A field with its errors shuffled, and its blocks' statistics.
type Shuffled = (Field, Survey);

impl Unit {
    pub fn run(mut self, codec: &dyn Codec, watchdog: &Watchdog) -> Result<UnitResult> {
        self.dataset.folder = self.data_dir.clone();
        let turns = Turns::join(self.settings.rounds.is_alone.then_some(&self.turns))?;
        let mut result = UnitResult::default();
        let (mut scope, mut trips, mut shuffled) = (Scope::default(), Vec::new(), Vec::new());
        for (name, loaded) in self.dataset.fields.keys().zip(self.load_fields()?) {
            scope = scope.field(name, &loaded.field).coordinates(loaded.coordinates.as_ref());
            let (mut row, trip) = watchdog
                .on_field(name, || self.round_trip(name, loaded.field, codec, watchdog, &turns));
            shuffled.push(
                trip.as_ref()
                    .filter(|_| self.settings.measures.experiments)
                    .map(|trip| self.shuffle(trip))
                    .transpose()?,
            );
            if let (Some(measured), Some(Some((_, survey)))) = (&mut row.measured, shuffled.last())
            {
                measured.shuffled_alpha = Some(survey.paper_fit().alpha);
            }
            result.trips.push(row);
            trips.push(trip);
        }
        result.compressor_version = Some(codec.version());
        let names = || self.dataset.fields.keys().map(String::as_str);
        for (qoi, (summary, expression)) in
            self.qois.iter().zip(self.dataset.compile(scope)?).enumerate()
        {
            let own = expression.bind(names().zip(trips.iter().map(Option::as_ref)))?;
            let rows = expression.bind(names().zip(&result.trips))?;
            let lost = own.position(Option::is_none);
            let reason = lost.and_then(|field| rows[field].reason.as_deref()).unwrap_or("");
            let mut due = Evaluation::due(qoi, summary, &self.settings, reason);
            if let Some(own) = own.complete() {
                let controls =
                    expression.bind(names().zip(shuffled.iter().map(Option::as_ref)))?.complete();
                let memo = Memo::new(
                    &self.memo,
                    &summary.expression,
                    &own.map(|trip| trip.fingerprint).raw,
                );
                let evaluator = Evaluator::new(&expression, &own, memo)?;
                match summary.region {
                    Some(region) => {
                        self.score_own_regions(evaluator, &expression, region, &mut due)
                    }
                    None => {
                        self.score(evaluator, &own, controls.as_ref(), &summary.pairs, &mut due)
                    }
                }
            }
            result.evaluations.append(&mut due);
        }
        if self.is_showcase && self.settings.measures.experiments {
            let named: Vec<(&str, &Trip)> = names()
                .zip(&trips)
                .filter_map(|(name, trip)| Some((name, trip.as_ref()?)))
                .collect();
            for (first, a) in named.iter().enumerate() {
                result.field_pairs.extend(
                    named[first + 1..].iter().map(|b| FieldPair::of([a.0, b.0], [a.1, b.1])),
                );
            }
        }
        Ok(result)
    }

    /// All at once, because a virtual machine soon takes back the memory that the last worker freed,
    /// and is slow to give it again.
    fn load_fields(&self) -> Result<Vec<Loaded>> {
        let fields = self.dataset.fields.iter().zip(&self.generated);
        fields
            .map(|((name, spec), generated)| match generated {
                Some(path) => Source { path: path.clone(), ..Source::default() }.load(),
                None => self.dataset.load(name, spec),
            })
            .collect()
    }

    fn round_trip(
        &self,
        name: &str,
        original: Field,
        codec: &dyn Codec,
        watchdog: &Watchdog,
        turns: &Turns,
    ) -> (RoundTrip, Option<Trip>) {
        let target = Target::new(self.limit, &original);
        let cpu_before = process::cpu_seconds();
        let outcome =
            turns.alone(|| Cost::measure(codec, &original, target, self.settings.rounds, watchdog));
        let mut row = RoundTrip {
            status: Status::Failed,
            reason: None,
            abs_bound: target.abs_bound(),
            cpu_s: process::cpu_seconds() - cpu_before,
            measured: None,
        };
        let trip = outcome.and_then(|(values, cost)| {
            let verdict = target.verdict(original.values(), &values);
            (row.status, row.reason) = (verdict.status, verdict.reason());
            let decompressed = Field::with_holes(original.shape(), values, original.holes())?;
            let survey = Survey::new(
                &original,
                &decompressed,
                Grid::new(original.shape(), self.block.padded()),
            );
            let fit = survey.paper_fit();
            let needs_values =
                self.settings.with_values || self.qois.iter().any(|qoi| !qoi.is_smooth);
            let profile =
                if needs_values { Metadata::profile_on } else { Metadata::profile_blocks };
            let stored = profile(&original, &decompressed, self.dataset.meta_block)?
                .with_paper_fit(fit)
                .to_bytes();
            let trip = Trip {
                fingerprint: original.fingerprint(),
                original,
                decompressed,
                survey,
                metadata: Metadata::from_bytes(&stored)?,
            };
            let mut measured = self.measure(&trip, cost, stored.len());
            let rerun = |abs_bound| {
                watchdog.note_search(name, abs_bound);
                let packed =
                    watchdog.guard(|| Target::Absolute(abs_bound).pack(codec, &trip.original))?;
                let values = watchdog.guard(|| packed.unpack(codec))?;
                let (shape, holes) = (trip.original.shape(), trip.original.holes());
                Ok((packed.stream.len(), Field::with_holes(shape, values, holes)?))
            };
            // An absolute bound would show another mode than the one that is being judged.
            let can_search = codec.takes_abs_bound()
                && matches!(self.limit, Some(Limit::Relative(_) | Limit::Absolute(_)));
            // With no search, each unit takes a picture, and the report chooses among them.
            if self.settings.measures.pictures && (self.is_showcase || !can_search) {
                let rerun = can_search.then_some::<pictures::Rerun>(&rerun);
                (measured.picture, measured.search_fault) =
                    pictures::take(&self.dataset.picture, &trip, measured.cost.bytes, rerun);
            }
            row.measured = Some(measured);
            Ok(trip)
        });
        if let (Err(error), true) = (&trip, row.status != Status::BoundViolated) {
            row.status =
                if matches!(error, Error::Timeout(_)) { Status::Timeout } else { Status::Failed };
            row.reason = Some(error.to_string());
        }
        (row, trip.ok())
    }

    fn measure(&self, trip: &Trip, cost: Cost, metadata_bytes: usize) -> TripMeasures {
        let (fit, measures) = (trip.survey.paper_fit(), self.settings.measures);
        let is_examined = self.is_showcase && measures.experiments;
        let plane = self.dataset.picture.plane(trip.original.shape()).ok().flatten();
        TripMeasures {
            cost,
            distortion: Distortion::of(&trip.original, &trip.decompressed, &trip.survey, measures),
            alpha: fit.alpha,
            shuffled_alpha: None,
            bias: fit.bias,
            metadata_bytes,
            unevenness: trip.metadata.unevenness(),
            map: plane.filter(|_| is_examined).and_then(|plane| ErrorMap::of(trip, plane)),
            block_spread: is_examined.then(|| BlockSpread::of(trip)),
            picture: None,
            search_fault: None,
        }
    }

    fn shuffle(&self, trip: &Trip) -> Result<Shuffled> {
        // Each field needs an order of its own, or two fields' errors would stay paired.
        let field = shuffle_errors(trip, self.settings.seed ^ trip.metadata.fingerprint())?;
        let survey = Survey::new(&trip.original, &field, trip.survey.grid);
        Ok((field, survey))
    }

    /// The seed of one kind of box. Each of [`Size::ALL`] has a stream, then half blocks, then a QoI's own regions.
    fn seed(&self, stream: usize) -> u64 {
        self.settings.seed.wrapping_mul(8).wrapping_add(stream as u64)
    }

    fn score_own_regions(
        &self,
        mut evaluator: Evaluator,
        expression: &Expression,
        region: Shape,
        due: &mut [Evaluation],
    ) {
        let seed = self.seed(Size::ALL.len() + 1);
        let [boxes] = evaluator
            .sample([Draw::distinct_boxes(expression, region, self.settings.regions, seed)], None);
        for evaluation in due {
            evaluation.score = match evaluation.protocol {
                Protocol::Values => evaluator.score_with_values(&boxes),
                _ => evaluator.score_stored(&boxes, evaluation.model),
            };
        }
    }

    fn score(
        &self,
        mut evaluator: Evaluator,
        trips: &Binding<&Trip>,
        shuffled: Option<&Binding<&Shuffled>>,
        pairs: &[[usize; 2]],
        due: &mut [Evaluation],
    ) {
        let (regions, shape) = (self.settings.regions, trips[FieldId::FIRST].original.shape());
        let place = |size: Size| Size::ALL.iter().take_while(|&&other| other != size).count();
        let [small, block, large] = Size::ALL.map(|size| {
            let count =
                if due.iter().any(|evaluation| evaluation.size == size) { regions } else { 0 };
            Draw::boxes(shape, size.extents(self.block, shape), count, self.seed(place(size)))
        });
        let [blocks, boxes @ ..] =
            evaluator.sample([Draw::blocks(trips), small, block, large], None);
        let direct_ns = evaluator.time_direct(&boxes[place(Size::Block)]);
        let surveys = trips.map(|trip| &trip.survey);
        for evaluation in due {
            let boxes = &boxes[place(evaluation.size)];
            evaluation.score = match evaluation.protocol {
                Protocol::Regions => evaluator.score_stored(boxes, evaluation.model),
                Protocol::Values => evaluator.score_with_values(boxes),
                Protocol::Blocks => evaluator.score_exact(&blocks, &surveys, Inputs::Full),
                Protocol::Paired => evaluator.score_exact(&blocks, &surveys, Inputs::Paired(pairs)),
                Protocol::NoAlpha => evaluator.score_exact(&blocks, &surveys, Inputs::NoAlpha),
                Protocol::NoCovariance => {
                    evaluator.score_exact(&blocks, &surveys, Inputs::NoCovariance)
                }
                Protocol::OffGridExact => evaluator.score_exact(boxes, &surveys, Inputs::Full),
                Protocol::Shuffled => {
                    let shuffled = shuffled.expect("it is due only with the experiments");
                    let (fields, surveys) =
                        (shuffled.map(|(field, _)| field), shuffled.map(|(_, survey)| survey));
                    let [blocks] = evaluator.sample([Draw::blocks(trips)], Some(&fields));
                    evaluator.score_exact(&blocks, &surveys, Inputs::Full)
                }
                Protocol::HalfBlock => {
                    let halves =
                        self.block.resized(self.block.padded().map(|extent| (extent / 2).max(1)));
                    let [boxes] = evaluator.sample(
                        [Draw::boxes(shape, halves, regions, self.seed(Size::ALL.len()))],
                        None,
                    );
                    evaluation.exceedance = Exceedance::of(&blocks, &boxes);
                    evaluator.score_stored(&boxes, evaluation.model)
                }
            };
            if (evaluation.protocol, evaluation.size) == (Protocol::Regions, Size::Block) {
                evaluation.timing = evaluator
                    .time_model(boxes, evaluation.model)
                    .map(|predict_ns| Timing { predict_ns, direct_ns });
            }
        }
    }
}
