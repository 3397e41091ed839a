//! Ordinary questions that no plain model of the errors answers: each holds, or says that it may not.

use topiq::field::{Field, Region, Source};
use topiq::propagate::Warning;

use crate::common::{Dice, project, round_trip, singles};
use crate::trial::{Mode, Trial};

fn temperature(change: impl Fn(usize, f64) -> f64) -> Field {
    let field = Source::parse(&project("data/cesm1_T.npy[18:]")).load().unwrap().field;
    singles("12x96x144", |cell| change(cell, field.values().get(cell)))
}

fn trial(originals: [Field; 2], compressor: &str) -> Trial {
    let mut trial = Trial::default();
    for original in originals {
        let decompressed = round_trip(&original, compressor, 1e-3).1;
        trial.add(original, decompressed, None);
    }
    trial
}

/// How many answers miss at 99.7%, and how many carry a warning.
fn missed_and_warned(trial: &Trial, text: &str, extents: [usize; 3]) -> [usize; 2] {
    let mut dice = Dice(4);
    let regions: Vec<Region> =
        (0..100).map(|_| dice.region(trial.originals[0].shape(), &extents)).collect();
    let answers = trial.errors(text, &regions).into_iter().zip(trial.predict(
        text,
        Mode::WithValues,
        &regions,
    ));
    answers.fold([0, 0], |[missed, warned], (error, prediction)| {
        let [low, high] = prediction.error_interval(0.997).unwrap();
        let holds = (low - 1e-12..=high + 1e-12).contains(&error);
        [missed + usize::from(!holds), warned + usize::from(prediction.warnings.iter().count() > 0)]
    })
}

#[test]
fn a_threshold_on_rounded_data_holds_on_a_step_and_between_two() {
    let rounded = temperature(|_, value| (8.0 * value).round() / 8.0);
    let trial = trial([rounded.clone(), rounded], "sz3");
    for text in ["mean(x > 273)", "mean(x >= 273)", "mean(x > 273.0625)"] {
        assert!(missed_and_warned(&trial, text, [8, 70, 100])[0] <= 1, "{text}");
    }
}

#[test]
fn a_run_and_its_perturbed_twin_add_up_and_warn_when_compared() {
    let twin = temperature(|cell, value| value + 0.002 * (cell as f64).sin());
    let trial = trial([temperature(|_, value| value), twin], "zfp");
    assert_eq!(missed_and_warned(&trial, "mean((x - y)^2)", [1, 10, 10])[1], 100);
    let [missed, warned] = missed_and_warned(&trial, "mean(x + y)", [1, 10, 10]);
    assert!(missed <= 1 && warned == 0, "{missed} {warned}");
    assert_eq!(missed_and_warned(&trial, "mean((x - mean(x))^2)", [1, 1, 1]), [0, 0]);

    for (picks, is_strided) in
        [("0,0+4+8,0+4+8", true), ("0,0+3+6+9,0+3+6+9", false), ("0+4+8,:,:", false)]
    {
        let region = [Region::parse(picks, trial.originals[0].shape(), None).unwrap()];
        for mode in [Mode::Refined, Mode::WithValues] {
            assert_eq!(
                trial.predict("mean(x)", mode, &region)[0].warnings.contains(Warning::Strided),
                is_strided
            );
        }
    }
}

#[test]
fn a_laplacian_warns_where_it_is_mostly_the_errors() {
    let field = Source::parse(&project("data/cesm1_T.npy")).load().unwrap().field;
    let text = "mean((4 * x[5,41:71,21:41] - x[5,40:70,21:41] - x[5,42:72,21:41] - x[5,41:71,20:40] - x[5,41:71,22:42])^2)";
    for (bound, warns) in [(1e-2, true), (1e-6, false)] {
        let mut trial = Trial::default();
        (0..2).for_each(|_| trial.add(field.clone(), round_trip(&field, "sz3", bound).1, None));
        let prediction = trial.predict(text, Mode::WithValues, &[Region::whole(field.shape())])[0];
        assert_eq!(prediction.warnings.contains(Warning::MostlyError), warns, "{bound}");
    }
}
