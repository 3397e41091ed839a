//! One table of expressions, ranks and masks, through every path that should agree.

mod table;

use std::fmt::Debug;

use topiq::Error;
use topiq::field::{Field, Region};
use topiq::metadata::Metadata;
use topiq::propagate::{Model, Paper, Prediction, Refined, Warning};
use topiq::qoi::{Direct, Expression, Guarantee, Scope};
use topiq::query::{Answer, Question, Stored};

use crate::common::{Dice, doubles, round_trip, shape, singles};
use table::{Plain, Stretches};

/// A random mask of fewer cells would fit in the metadata.
const CELLS_FOR_AN_INTRICATE_MASK: usize = 6000;
/// A question about this many regions prepares its model.
const MANY_REGIONS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mask {
    None,
    Stored,
    Intricate,
}

/// Paths must refuse alike too, so an error is kept as its message.
type Outcome<T> = Result<T, String>;

fn outcome<T>(result: topiq::Result<T>) -> Outcome<T> {
    result.map_err(|error| error.to_string())
}

/// One field's round trip, profiled once.
struct Trip {
    original: Vec<f64>,
    decompressed: Vec<f64>,
    bytes: Vec<u8>,
    fresh: Stored,
    reread: Stored,
    bare: Stored,
}

impl Trip {
    fn new(original: &Field, compressor: &str) -> Trip {
        let (_, decompressed) = round_trip(original, compressor, 1e-2);
        let metadata = Metadata::profile(original, &decompressed).unwrap();
        let bytes = metadata.to_bytes();
        let read = || Metadata::from_bytes(&bytes).unwrap();
        Trip {
            original: original.values().iter().collect(),
            decompressed: decompressed.values().iter().collect(),
            reread: Stored::new(decompressed.clone(), read()).unwrap(),
            bare: Stored::from_metadata(read()),
            fresh: Stored::new(decompressed, metadata).unwrap(),
            bytes,
        }
    }
}

/// Two fields of one shape, with masks of one kind that differ.
struct Case {
    name: String,
    extents: Vec<usize>,
    mask: Mask,
    trips: [Trip; 2],
    weights: Field,
    stretches: Vec<Stretches>,
    regions: Vec<Region>,
}

/// What the refined model says of one region.
#[derive(Debug, PartialEq)]
struct Said {
    alone: Outcome<Prediction>,
    with_values: Outcome<(f64, Prediction)>,
}

/// Every disagreement, so that one does not hide the next.
#[derive(Default)]
struct Faults {
    place: String,
    found: Vec<String>,
}

impl Faults {
    fn check(&mut self, holds: bool, promise: &str, seen: impl Debug) {
        if !holds {
            self.found.push(format!("{promise} | {} | {seen:?}", self.place));
        }
    }

    fn same<T: Debug + PartialEq>(&mut self, promise: &str, one: T, other: T) {
        self.check(one == other, promise, (&one, &other));
    }
}

impl Case {
    fn new(extents: &str, mask: Mask) -> Case {
        let (shape, mut dice) = (shape(extents), Dice(7));
        let cells = shape.cells();
        let mut value = |cell: usize, field: usize| {
            let is_masked = match mask {
                Mask::None => false,
                // The middle cell and the sixth of the field after it, or in `y` before it.
                Mask::Stored => {
                    let from_middle = [cell, cells - 1 - cell][field].checked_sub(cells / 2);
                    from_middle.is_some_and(|distance| distance <= cells / 6)
                }
                Mask::Intricate => dice.uniform() < 0.3,
            };
            let wave = (cell as f64 / [37.0, 11.0][field]).sin();
            if is_masked { f64::NAN } else { 5.0 + 2.0 * wave + 0.1 * dice.normal() }
        };
        let (x, y) =
            (singles(extents, |cell| value(cell, 0)), doubles(extents, |cell| value(cell, 1)));
        let stretches = table::regions(shape.extents());
        let parsed = |region| Region::parse(&table::written(region), shape, None).unwrap();
        Case {
            name: format!("{extents}, mask {mask:?}"),
            extents: shape.extents().to_vec(),
            mask,
            trips: [Trip::new(&x, "zfp"), Trip::new(&y, "sz3")],
            weights: doubles(extents, |cell| 1.0 + (cell % 5) as f64),
            regions: stretches.iter().map(parsed).collect(),
            stretches,
        }
    }

    fn metadata(&self) -> [&Metadata; 2] {
        self.trips.each_ref().map(|trip| trip.fresh.metadata())
    }

    fn values(&self) -> [&Field; 2] {
        self.trips.each_ref().map(|trip| trip.fresh.values().unwrap())
    }

    fn extras(&self) -> Scope {
        Scope::default().weights("w", self.weights.clone())
    }

    fn place(&self, text: &str, region: usize) -> String {
        format!("{}: {text} on {}", self.name, self.regions[region])
    }

    fn ask(&self, model: &mut Refined, region: &Region) -> Said {
        Said {
            alone: outcome(model.predict(region)),
            with_values: outcome(model.predict_with_values(&self.values(), region)),
        }
    }

    /// One model's answers for all the regions, in order.
    fn ask_all(&self, mut model: Refined) -> Vec<Said> {
        self.regions.iter().map(|region| self.ask(&mut model, region)).collect()
    }

    fn check(&self, faults: &mut Faults) {
        let [x, y] = self.metadata();
        let scope = self.extras().profiled("x", x).profiled("y", y);
        for (text, plain) in table::expressions(&self.extents) {
            let expression = Expression::compile(&text, &scope).unwrap();
            let model = || Refined::new(&expression, &[x, y]).unwrap();
            let (said, prepared) = (self.ask_all(model()), self.ask_all(model().prepared()));
            self.check_values(faults, &text, &expression, plain, &said);
            self.check_models(faults, &text, &expression, &said, &prepared);
            self.check_front_door(faults, &text, &expression, &said, &prepared);
        }
        faults.place.clone_from(&self.name);
        for trip in &self.trips {
            for stored in [&trip.fresh, &trip.reread] {
                faults.check(stored.metadata().to_bytes() == trip.bytes, "same bytes again", ());
            }
        }
        let mean = Expression::compile("mean(x)", &scope).unwrap();
        let whole = Refined::new(&mean, &[x, y]).unwrap().predict(&Region::whole(x.shape()));
        let is_estimated = whole.unwrap().warnings.contains(Warning::EstimatedMask);
        faults.same("the mask is of its kind", is_estimated, self.mask == Mask::Intricate);
    }

    /// Values against plain loops, and each interval inside the next.
    fn check_values(
        &self,
        faults: &mut Faults,
        text: &str,
        expression: &Expression,
        plain: Option<fn(&Plain) -> f64>,
        said: &[Said],
    ) {
        let (mut direct, values) = (Direct::new(expression), self.values());
        let mut guarantee = Guarantee::new(expression, &self.metadata()).unwrap();
        let (w, [x, y]) = (&Vec::from_iter(self.weights.values().iter()), &self.trips);
        for (number, (region, said)) in self.regions.iter().zip(said).enumerate() {
            faults.place = self.place(text, number);
            let by_loop = |x: &[f64], y: &[f64]| {
                let (extents, region) = (&self.extents, &self.stretches[number]);
                plain.map(|plain| plain(&Plain { extents, region, x, y, w }))
            };
            let value = outcome(direct.value(&values, region));
            if let Some(expected) = by_loop(&x.decompressed, &y.decompressed) {
                // The terms are of about size 1, even where they cancel.
                let is_close =
                    |value: &f64| (value - expected).abs() <= 1e-11 * expected.abs().max(1.0);
                let agrees = value.as_ref().map_or(expected.is_nan(), is_close);
                faults.check(agrees, "direct is the plain loop", (&value, expected));
            } else {
                // With no loop to compare, the paths must not agree merely by all refusing.
                let is_empty = value == outcome(Err(Error::NoValidCell)) && self.mask != Mask::None;
                faults.check(value.is_ok() || is_empty, "direct answers", &value);
            }
            let modelled = said.with_values.clone().map(|(value, _)| value);
            faults.same("direct is the model's value", &value, &modelled);
            faults.check(value.is_err() || said.alone.is_ok(), "metadata answers", &said.alone);
            if let Ok(alone) = &said.alone {
                let intervals = [0.95, 0.997].map(|level| alone.error_interval(level).unwrap());
                faults.check(is_finite(alone), "finite from metadata", alone);
                faults.check(are_nested(&intervals), "nested from metadata", intervals);
            }
            let Ok((value, prediction)) = &said.with_values else { continue };
            let sure = guarantee.interval(&values, region).unwrap();
            let [likely, wide] =
                [0.95, 0.997].map(|level| prediction.interval(*value, level).unwrap());
            faults.same("one guarantee", prediction.guaranteed(), Some(sure));
            faults.check(is_finite(prediction), "finite with values", prediction);
            faults.check(are_nested(&[likely, wide, sure]), "nested", [likely, wide, sure]);
            if let Some(truth) = by_loop(&x.original, &y.original) {
                faults.check(are_nested(&[[truth; 2], sure]), "guaranteed", (truth, sure));
            }
        }
    }

    /// The model prepared, from stored bytes, and with another past.
    fn check_models(
        &self,
        faults: &mut Faults,
        text: &str,
        expression: &Expression,
        said: &[Said],
        prepared: &[Said],
    ) {
        let reread = self.trips.each_ref().map(|trip| trip.reread.metadata());
        let reread = self.ask_all(Refined::new(expression, &reread).unwrap());
        // Metadata keeps what it has worked out, so another past needs other copies.
        let unasked = self.trips.each_ref().map(|trip| Metadata::from_bytes(&trip.bytes).unwrap());
        let model = || Refined::new(expression, &unasked.each_ref()).unwrap();
        let mut backwards = model().prepared();
        for (number, region) in self.regions.iter().enumerate().rev() {
            faults.place = self.place(text, number);
            let (said, prepared, reread) = (&said[number], &prepared[number], &reread[number]);
            faults.same("same from bytes", said, reread);
            faults.same("same when asked first", reread, &self.ask(&mut model(), region));
            faults.same("same backwards", &prepared.alone, &outcome(backwards.predict(region)));
            faults.same("same prepared, with values", &said.with_values, &prepared.with_values);
            let agree = match (&said.alone, &prepared.alone) {
                (Ok(plain), Ok(fast)) => are_close(plain, fast),
                (plain, fast) => plain == fast,
            };
            faults.check(agree, "same prepared", (&said.alone, &prepared.alone));
        }
    }

    /// [`Question`], given its fields in the other order, against the positional functions.
    fn check_front_door(
        &self,
        faults: &mut Faults,
        text: &str,
        expression: &Expression,
        said: &[Said],
        prepared: &[Said],
    ) {
        let [x, y] = &self.trips;
        let question =
            |x, y| Question::in_scope(text, &[("y", y), ("x", x)], self.extras()).unwrap();
        let (full, bare) = (question(&x.fresh, &y.fresh), question(&x.bare, &y.bare));
        let by_paper = question(&x.bare, &y.bare).model(Model::Paper);
        let many: Vec<Region> = self.regions.iter().cycle().take(MANY_REGIONS).cloned().collect();
        let listed = bare.answers(&many).unwrap().take(self.regions.len());
        for (number, (region, listed)) in self.regions.iter().zip(listed).enumerate() {
            faults.place = self.place(text, number);
            let alone = |prediction: &Outcome<Prediction>| {
                prediction.clone().map(|prediction| (None, prediction))
            };
            let with_values = said[number].with_values.clone();
            let paper = Paper::new(expression, &self.metadata())
                .and_then(|mut paper| paper.predict(region));
            for (promise, answer, expected) in [
                (
                    "question with values",
                    full.ask(&table::written(&self.stretches[number])),
                    with_values.map(|(value, prediction)| (Some(value), prediction)),
                ),
                ("question of metadata", bare.answer(region), alone(&said[number].alone)),
                ("question of a list", listed, alone(&prepared[number].alone)),
                ("question to the paper", by_paper.answer(region), alone(&outcome(paper))),
            ] {
                let answer = outcome(answer);
                let agree = match (&answer, &expected) {
                    (Ok(answer), Ok((value, prediction))) => reports(answer, *value, prediction),
                    _ => answer.as_ref().err() == expected.as_ref().err(),
                };
                faults.check(agree, promise, (&answer, &expected));
            }
        }
    }
}

fn reports(answer: &Answer, value: Option<f64>, prediction: &Prediction) -> bool {
    (answer.value, answer.bias, answer.sigma) == (value, prediction.bias, prediction.sigma)
        && answer.interval == value.map(|value| prediction.interval(value, 0.997).unwrap())
        && answer.error_interval == prediction.error_interval(0.997).unwrap()
        && answer.guaranteed == prediction.guaranteed()
        && answer.warnings
            == Vec::from_iter(prediction.warnings.iter().map(|warning| warning.to_string()))
}

fn figures(prediction: &Prediction) -> [f64; 4] {
    let [least, most] = prediction.error_interval(0.997).unwrap();
    [prediction.bias, prediction.sigma, least, most]
}

fn is_finite(prediction: &Prediction) -> bool {
    prediction.sigma >= 0.0 && figures(prediction).iter().all(|figure| figure.is_finite())
}

/// The prepared model adds in another order, so it agrees only to rounding.
fn are_close(plain: &Prediction, fast: &Prediction) -> bool {
    let mut pairs = figures(plain).into_iter().zip(figures(fast));
    plain.warnings == fast.warnings && pairs.all(|(a, b)| (a - b).abs() <= 1e-6 * plain.sigma)
}

/// From the innermost outwards.
fn are_nested(intervals: &[[f64; 2]]) -> bool {
    let lows = intervals.iter().rev().map(|interval| interval[0]);
    lows.chain(intervals.iter().map(|interval| interval[1])).is_sorted()
}

/// The shapes come smallest first, and so do the faults.
fn agree_on(shapes: &[&str]) {
    let mut faults = Faults::default();
    for extents in shapes {
        let cells = shape(extents).cells();
        for (mask, least_cells) in
            [(Mask::None, 1), (Mask::Stored, 2), (Mask::Intricate, CELLS_FOR_AN_INTRICATE_MASK)]
        {
            if cells >= least_cells {
                Case::new(extents, mask).check(&mut faults);
            }
        }
    }
    assert!(faults.found.is_empty(), "{} faults:\n{}", faults.found.len(), faults.found.join("\n"));
}

#[test]
fn every_path_agrees_on_one_axis() {
    agree_on(&["1", "2", "3", "6000"]);
}

#[test]
fn every_path_agrees_on_two_axes() {
    agree_on(&["3x2", "1x40", "75x80"]);
}

#[test]
fn every_path_agrees_on_three_axes() {
    agree_on(&["2x1x3", "9x7x1", "3x44x46"]);
}

#[test]
fn every_path_agrees_on_four_axes() {
    agree_on(&["3x1x2x5", "9x2x17x20"]);
}
