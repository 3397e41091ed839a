//! Originals that are all at one value: calm patches in a synthetic wind, and a single cell.

use topiq::field::Region;
use topiq::propagate::Warning;

use crate::common::{Dice, round_trip, shape, singles};
use crate::trial::{Mode, Trial};

/// A third of it is exactly calm.
fn wind(compressor: &str) -> Trial {
    let (mut dice, mut trial) = (Dice(2), Trial::default());
    for phase in [0.0, 2.0] {
        let original = singles("400x400", |cell| {
            let [row, column] = [cell / 400, cell % 400].map(|index| index as f64);
            let strength = ((0.04 * row).sin() * (0.03 * column).cos() + 0.2).max(0.0);
            strength * ((0.11 * row + 0.07 * column + phase).sin() + 0.03 * dice.normal())
        });
        let decompressed = round_trip(&original, compressor, 3e-3).1;
        trial.add(original, decompressed, None);
    }
    trial
}

fn boxes(side: usize) -> Vec<Region> {
    let mut dice = Dice(3);
    (0..300).map(|_| dice.region(shape("400x400"), &[side; 2])).collect()
}

#[test]
fn speeds_and_thresholds_hold_over_calm_patches() {
    for compressor in ["sz3", "sperr", "zfp"] {
        let (trial, regions) = (wind(compressor), boxes(12));
        for text in ["mean(hypot(x, y))", "mean(sqrt(x^2 + y^2))", "mean(abs(x))", "mean(x > 0)"] {
            let predictions = trial.predict(text, Mode::WithValues, &regions);
            let errors = predictions.iter().zip(trial.errors(text, &regions));
            let missed = errors.filter(|(prediction, error)| {
                let [low, high] = prediction.error_interval(0.997).unwrap();
                !(low..=high).contains(error)
            });
            let missed = missed.count();
            assert!(missed <= 6, "{compressor}, {text}: {missed} of 300");
        }
    }
}

#[test]
fn without_the_values_a_speed_over_calm_patches_warns() {
    let (trial, regions) = (wind("sz3"), [Region::whole(shape("400x400"))]);
    let warnings = |text: &str, mode: Mode| trial.predict(text, mode, &regions)[0].warnings;
    assert!(warnings("mean(hypot(x, y))", Mode::Refined).contains(Warning::NeedsValues));
    assert!(!warnings("mean(x^2 + y^2)", Mode::Refined).contains(Warning::NeedsValues));
    for mode in [Mode::Paper, Mode::Refined] {
        assert!(warnings("mean(hypot(x, y))", mode).contains(Warning::NearZero));
        assert!(!warnings("mean(hypot(x + 30, y))", mode).contains(Warning::NearZero));
    }
}

#[test]
fn one_cell_may_have_no_deviation() {
    for prediction in wind("sz3").predict("std(x + 5)", Mode::WithValues, &boxes(1)) {
        assert_eq!(prediction.interval(0.0, 0.997).unwrap()[0], 0.0, "{prediction:?}");
    }
}
