//! Ordinary questions that no plain model of the errors answers: each holds, says that it may not, or is refused.

use topiq::field::{Field, Region, Source, Synthetic};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined, Warning};

use crate::common::{COMPRESSORS, Dice, doubles, project, round_trip, shape, singles};
use crate::models::boxes;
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
fn quantiles_of_rounded_data_hold_though_many_cells_share_them() {
    for (step, compressor) in
        [0.125, 1.0].into_iter().flat_map(|step| COMPRESSORS.map(|name| (step, name)))
    {
        let rounded = temperature(|_, value| (value / step).round() * step);
        let trial = trial([rounded.clone(), rounded], compressor);
        for text in ["median(x)", "quantile(x, 0.9)", "mean(x > median(x))"] {
            let [missed, _] = missed_and_warned(&trial, text, [1, 30, 30]);
            assert!(missed <= 2, "{text} in steps of {step} under {compressor}: {missed} of 100");
        }
    }
}

#[test]
fn comparing_neighbours_warns_only_where_rounding_made_many_of_them_equal() {
    for (step, warned) in [(1.0, 100), (1e-3, 0)] {
        let rounded = temperature(|_, value| (value / step).round() * step);
        let trial = trial([rounded.clone(), rounded], "sperr");
        let region = [Region::parse("3, 20:50, 20:50", trial.originals[0].shape(), None).unwrap()];
        let warns = |text: &str| {
            trial.predict(text, Mode::WithValues, &region)[0].warnings.contains(Warning::Ties)
        };
        assert!(!warns("median(x)") && !warns("mean(diff(x, 2)^2)"));
        assert_eq!(warns("count(diff(x, 2) > 0)"), warned > 0);
        let [missed, found] = missed_and_warned(&trial, "median(abs(diff(x, 2)))", [1, 30, 30]);
        assert!(
            found == warned && (warned > 0 || missed <= 2),
            "{step}: {missed} missed, {found} warned"
        );
    }
}

#[test]
fn an_error_too_small_to_square_warns_and_with_the_values_gets_the_guarantee() {
    let (trial, region) = (Trial::new(0.0, None), boxes([20, 20], 1));
    for text in ["1e-200 * mean(x)", "mean(exp(-250 * x))", "mean((1e-20 * x)^10)"] {
        for mode in [Mode::Paper, Mode::Refined, Mode::WithValues] {
            assert!(
                trial.predict(text, mode, &region)[0].warnings.contains(Warning::Underflow),
                "{text}"
            );
        }
        let [low, high] =
            trial.predict(text, Mode::WithValues, &region)[0].error_interval(0.997).unwrap();
        assert!((low..high).contains(&trial.errors(text, &region)[0]), "{text}");
    }
    let sound = trial.predict("1e-130 * mean(x)", Mode::WithValues, &region)[0];
    assert!(sound.sigma > 0.0 && sound.warnings.iter().count() == 0);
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

#[test]
fn the_paper_model_refuses_what_is_not_smooth_by_name() {
    let trial = Trial::new(0.0, None);
    for (text, name) in [
        ("mean(relu(x))", "relu"),
        ("mean(abs(x))", "abs"),
        ("sum(min(x, y))", "min"),
        ("sum(max(x, 1))", "max"),
        ("mean(x > 2)", "threshold"),
    ] {
        let refusal = Paper::new(&trial.compile(text), &trial.metadata.iter().collect::<Vec<_>>())
            .err()
            .unwrap();
        assert!(refusal.to_string().contains(name));
    }
}

#[test]
fn a_doubtful_prediction_says_so_and_a_sound_one_does_not() {
    let (mut trial, region) = (Trial::new(0.0, None), boxes([200, 200], 1));
    for mode in [Mode::Paper, Mode::Refined, Mode::WithValues] {
        assert_eq!(
            trial.predict("mean(log(x)) / mean(y)", mode, &region)[0].warnings.iter().count(),
            0
        );
        for text in ["mean(1 / (x - 2))", "mean(log((x - 2)^2))"] {
            assert!(
                trial.predict(text, mode, &region)[0].warnings.contains(Warning::NearZero),
                "{text}"
            );
        }
    }
    assert!(
        trial.predict("mean(x > 2)", Mode::Refined, &region)[0]
            .warnings
            .contains(Warning::NeedsValues)
    );
    let on_the_edge = format!("x[0,0] > {}", trial.decompressed[0].values().get(0));
    let edge = trial.predict(&on_the_edge, Mode::WithValues, &region)[0];
    assert!(edge.sigma > 0.0 && edge.warnings.contains(Warning::NearThreshold));

    let patchy = doubles("640x640", |cell| {
        trial.originals[0].values().get(cell)
            + if cell < 20_000 { 0.01 * (cell as f64).sin() } else { 0.0 }
    });
    trial.metadata[0] = Metadata::profile(&trial.originals[0], &patchy).unwrap();
    assert!(
        trial.predict("mean(x)", Mode::Paper, &region)[0].warnings.contains(Warning::UnevenErrors)
    );
}

#[test]
fn from_metadata_alone_an_answer_holds_or_warns_and_a_sound_question_seldom_warns() {
    let load = |name: &str| {
        Source::parse(&project(&format!("data/cesm1_{name}.npy"))).load().unwrap().field
    };
    // Synthetic, and log-normal.
    let density = Synthetic::BaryonDensity.generate(shape("30x96x144"), 1).unwrap();
    let cases = [
        ([load("T"), load("CLOUD")], &["sum(x * y) / (sum(y) + 1)", "sqrt(mean(y^2))"][..], 1.0),
        ([load("T"), density], &["sum(x * y) / sum(y)", "sqrt(mean(y^2))", "mean(y^3)"], 0.05),
    ];
    for (originals, texts, most_warned) in cases {
        let mut counts = vec![[0.0; 3]; texts.len()];
        for (compressor, seed) in COMPRESSORS.into_iter().zip(1..) {
            let (mut trial, mut dice) = (Trial::default(), Dice(seed));
            originals.iter().for_each(|field| {
                trial.add(field.clone(), round_trip(field, compressor, 1e-3).1, None)
            });
            let sizes = [[1, 40, 40], [10, 24, 24]].repeat(500);
            let regions: Vec<Region> =
                sizes.iter().map(|size| dice.region(originals[0].shape(), size)).collect();
            for (text, [all, warned, missed]) in texts.iter().zip(&mut counts) {
                for (error, prediction) in trial
                    .errors(text, &regions)
                    .into_iter()
                    .zip(trial.predict(text, Mode::Refined, &regions))
                {
                    let ([low, high], is_warned) = (
                        prediction.error_interval(0.997).unwrap(),
                        prediction.warnings.iter().count() > 0,
                    );
                    *all += 1.0;
                    *warned += f64::from(is_warned);
                    *missed += f64::from(!is_warned && !(low..=high).contains(&error));
                }
            }
        }
        for (text, [all, warned, missed]) in texts.iter().zip(counts) {
            assert!(
                warned < most_warned * all && missed <= 0.008 * (all - warned),
                "{text}: of {all}, {warned} warned and {missed} others missed"
            );
        }
    }
}

#[test]
fn values_from_another_round_trip_are_refused() {
    let trial = Trial::new(0.0, None);
    let expression = trial.compile("mean(x)");
    let mut model = Refined::new(&expression, &trial.metadata.iter().collect::<Vec<_>>()).unwrap();
    let refusal = model
        .predict_with_values(&trial.originals.iter().collect::<Vec<_>>(), &boxes([2, 2], 1)[0]);
    assert!(refusal.unwrap_err().to_string().contains("`x` belongs to other values"));
}
