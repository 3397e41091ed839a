//! `hypot`, which neither model has a rule for, on synthetic fields.

use topiq::field::Region;

use crate::common::{Dice, doubles, shape, spread};
use crate::trial::{Mode, TILE, Trial};

fn boxes(extents: [usize; 2]) -> Vec<Region> {
    let mut dice = Dice(3);
    (0..400).map(|_| dice.region(shape("640x640"), &extents)).collect()
}

#[test]
fn hypot_is_calibrated_in_every_model() {
    let (trial, tiled) = (Trial::new(0.0, None), Trial::new(0.0, Some("16x16")));
    let tile = |at: usize| [at / 40, at % 40].map(|step| step * TILE..(step + 1) * TILE);
    let tiles = (0..1600).map(|at| Region::new(shape("640x640"), &tile(at)).unwrap()).collect();
    for (trial, mode, regions) in [
        (&tiled, Mode::Paper, tiles),
        (&trial, Mode::Refined, boxes([30, 30])),
        (&trial, Mode::WithValues, boxes([30, 30])),
    ] {
        for text in [
            "mean(hypot(x, y))",
            "mean(hypot(x - 2, y - 2))",
            "sum(hypot(x, 3), w)",
            "hypot(mean(x), mean(y))",
        ] {
            trial.assert_calibrated(text, mode, &regions, 0.17);
        }
    }
}

#[test]
fn hypot_is_predicted_as_the_root_of_the_squares_is() {
    let (trial, regions) = (Trial::new(0.1, None), &boxes([30, 30])[..20]);
    for mode in [Mode::Paper, Mode::Refined, Mode::WithValues] {
        let [own, spelled] = ["mean(hypot(x, y))", "mean(sqrt(x^2 + y^2))"]
            .map(|text| trial.predict(text, mode, regions));
        for (own, spelled) in own.iter().zip(spelled) {
            let apart = (own.bias - spelled.bias).abs() + (own.sigma - spelled.sigma).abs();
            assert!(apart < 0.02 * spelled.sigma, "{own:?} and {spelled:?}");
        }
    }
}

/// Off its blocks the paper's model knows too little of a wind that turns, however its speed is written.
#[test]
fn off_its_blocks_the_paper_model_does_as_well_on_hypot_as_by_its_own_rules() {
    let (trial, regions) = (Trial::new(0.0, None), boxes([30, 30]));
    let [own, spelled] = ["mean(hypot(x - 2, y - 2))", "mean(sqrt((x - 2)^2 + (y - 2)^2))"]
        .map(|text| spread(&trial.z_scores(text, Mode::Paper, &regions)).1);
    assert!((own / spelled - 1.0).abs() < 0.1, "sigma_z {own} and {spelled}");
}

/// Errors across a light wind can only add to its speed, which no first-order rule sees.
#[test]
fn hypot_has_the_bias_of_a_light_wind() {
    let (mut dice, mut trial, regions) = (Dice(5), Trial::default(), boxes([60, 60]));
    for phase in [0.0, std::f64::consts::FRAC_PI_2] {
        let original = doubles("640x640", |cell| (0.05 * (cell % 640) as f64 + phase).sin());
        let decompressed =
            doubles("640x640", |cell| original.values().get(cell) + 0.1 * dice.normal());
        trial.add(original, decompressed, None);
    }
    let text = "mean(hypot(x, y))";
    let (errors, predictions) =
        (trial.errors(text, &regions), trial.predict(text, Mode::WithValues, &regions));
    let error = errors.iter().sum::<f64>() / 400.0;
    let bias = predictions.iter().map(|prediction| prediction.bias).sum::<f64>() / 400.0;
    let missed = errors.iter().zip(&predictions).filter(|(error, prediction)| {
        let [low, high] = prediction.error_interval(0.997).unwrap();
        !(low..=high).contains(*error)
    });
    let missed = missed.count();
    assert!(error > 0.004 && (bias / error - 1.0).abs() < 0.2, "{bias} for {error}");
    assert!(missed <= 5, "{missed} of 400");
}
