//! Both models' calibration, on errors whose structure is known and on real fields.

use topiq::field::{Region, Source};
use topiq::metadata::Metadata;
use topiq::propagate::Warning;

use crate::common::{COMPRESSORS, Dice, Sandbox, doubles, project, round_trip, shape, spread};
use crate::trial::{Mode, SIDE, TILE, Trial};

pub const CLOUDY: &str = "m = sigmoid(5 * (x - 2)); sum(m * y) / (sum(m) + 1e-6)";

pub fn boxes(extents: [usize; 2], count: usize) -> Vec<Region> {
    let mut dice = Dice(3);
    (0..count).map(|_| dice.region(shape("640x640"), &extents)).collect()
}

#[test]
fn the_paper_model_is_calibrated_when_errors_are_as_it_assumes() {
    let tile =
        |number: usize| [number / 40, number % 40].map(|step| step * TILE..(step + 1) * TILE);
    let tiles: Vec<Region> =
        (0..1600).map(|number| Region::new(shape("640x640"), &tile(number)).unwrap()).collect();
    for common in [0.0, 0.15] {
        let trial = Trial::new(common, Some("16x16"));
        for text in [
            "mean(x)",
            "mean(x^2)",
            "sum(x * y)",
            "mean(x / y)",
            "mean(log(x) - sqrt(y))",
            "sum(x, w)",
            "mean(x, w)",
        ] {
            trial.assert_calibrated(text, Mode::Paper, &tiles, 0.07);
        }
    }
}

#[test]
fn the_paper_models_net_is_calibrated_on_independent_errors_in_any_units() {
    let mut trial = Trial::new(0.0, None);
    let [original, decompressed] = [&trial.originals[0], &trial.decompressed[0]]
        .map(|field| doubles("640x640", |cell| 1e7 * field.values().get(cell)));
    trial.metadata[1] = Metadata::profile(&original, &decompressed).unwrap();
    (trial.originals[1], trial.decompressed[1]) = (original, decompressed);
    for text in ["mlp(x)", "mlp(y)"] {
        trial.assert_calibrated(text, Mode::Paper, &boxes([16, 16], 800), 0.15);
    }
}

#[test]
fn the_refined_model_is_calibrated_on_every_shape_of_region() {
    for common in [0.0, 0.4] {
        let trial = Trial::new(common, None);
        for extents in [[1, 1], [1, 200], [7, 9], [50, 70]] {
            for text in ["mean(x)", "mean(x^2)", "sum(x * y)", "mean(exp(x), w)", "mlp(x)"] {
                trial.assert_calibrated(text, Mode::Refined, &boxes(extents, 400), 0.17);
            }
        }
    }
}

#[test]
fn with_the_values_it_is_calibrated_on_ratios_nested_sums_and_kinks() {
    let trial = Trial::new(0.1, None);
    for text in [
        CLOUDY,
        "mean((x - mean(x))^2)",
        "sqrt(mean(x^2))",
        "mean(abs(x - 2))",
        "mean(max(x, y))",
        "sum(relu(x - 1.5))",
        "mlp(y)",
    ] {
        trial.assert_calibrated(text, Mode::WithValues, &boxes([30, 30], 400), 0.17);
    }
}

#[test]
fn several_parts_of_one_field_are_calibrated_together() {
    let trial = Trial::new(0.0, None);
    for text in [
        "mean(x[5]) - mean(x[300])",
        "mean(x[5] - x[6])",
        "sum(x[0:30]) - sum(x[10:40])",
        "sum(x[0:30]) + sum(x[0:25])",
    ] {
        trial.assert_calibrated(text, Mode::Refined, &boxes([1, 3], 400), 0.17);
    }
}

#[test]
fn a_threshold_count_is_covered_and_not_vaguely() {
    let (_, sigma_z, coverage) = spread(&Trial::new(0.0, None).z_scores(
        "count(x > 2)",
        Mode::WithValues,
        &boxes([60, 60], 400),
    ));
    assert!(
        coverage >= 0.99 && (0.7..1.2).contains(&sigma_z),
        "sigma_z {sigma_z}, coverage {coverage}"
    );
}

#[test]
fn the_whole_field_is_known_far_better_than_its_errors_would_suggest() {
    let (trial, whole) = (Trial::new(0.4, None), [Region::whole(shape("640x640"))]);
    assert!(trial.z_scores("mean(x)", Mode::Refined, &whole)[0].abs() < 4.0);
    let [paper, refined] =
        [Mode::Paper, Mode::Refined].map(|mode| trial.predict("mean(x)", mode, &whole)[0].sigma);
    assert!(refined > 0.0 && refined < paper / 100.0);
}

#[test]
fn a_shared_field_cancels_in_the_refined_model_and_not_in_the_papers() {
    let (trial, region) = (Trial::new(0.4, None), boxes([30, 30], 1));
    for text in [
        "mean(x) - mean(x)",
        "sum(x) / sum(x)",
        "mean(x - x)",
        "sum(x) / count() - mean(x)",
        "mean(x)^2 - mean(x)^2",
    ] {
        for mode in [Mode::Refined, Mode::WithValues] {
            let prediction = trial.predict(text, mode, &region)[0];
            assert_eq!((prediction.bias, prediction.sigma), (0.0, 0.0), "{text}");
        }
        assert!(trial.predict(text, Mode::Paper, &region)[0].sigma > 0.0);
    }
}

#[test]
fn masked_fields_are_calibrated_whether_or_not_the_mask_fits_in_the_metadata() {
    let mut dice = Dice(5);
    let stripes: Vec<bool> = (0..SIDE * SIDE).map(|cell| cell % SIDE % 23 < 9).collect();
    for (holes, is_estimated) in
        [(stripes, false), ((0..SIDE * SIDE).map(|_| dice.uniform() < 0.3).collect(), true)]
    {
        let mut trial = Trial::default();
        for _ in 0..2 {
            let original =
                doubles(
                    "640x640",
                    |cell| if holes[cell] { f64::NAN } else { 2.0 + 0.3 * dice.normal() },
                );
            let (_, decompressed) = round_trip(&original, "sz3", 1e-3);
            trial.add(original, decompressed, None);
        }
        assert!(trial.metadata[0].to_bytes().len() <= 4096);
        assert_eq!(
            trial.predict("mean(x)", Mode::Refined, &boxes([20, 20], 1))[0]
                .warnings
                .contains(Warning::EstimatedMask),
            is_estimated
        );
        for text in ["mean(x)", "sum(x * y)", "mean(x, w)"] {
            trial.assert_calibrated(text, Mode::Refined, &boxes([20, 20], 400), 0.17);
        }
    }
}

#[test]
fn the_same_cells_written_two_ways_are_one_quantity() {
    let (trial, whole) = (Trial::new(0.4, None), [Region::whole(shape("640x640"))]);
    for mode in [Mode::Refined, Mode::WithValues] {
        let [none, product, square] =
            ["mean(abs(x[6] - x[6,:]))", "mean(x[6] * x[6,:])", "mean(x[6]^2)"]
                .map(|text| trial.predict(text, mode, &whole)[0]);
        assert_eq!((none.bias, none.sigma), (0.0, 0.0));
        assert!(
            (product.sigma / square.sigma - 1.0).abs() + (product.bias / square.bias - 1.0).abs()
                < 1e-9
        );
    }
}

#[test]
fn clear_sky_is_covered_and_a_threshold_on_it_draws_a_warning() {
    let original = Source::parse(&project("data/cesm1_CLOUD.npy")).load().unwrap().field;
    let mut dice = Dice(9);
    let regions: Vec<Region> =
        (0..500).map(|_| dice.region(original.shape(), &[1, 12, 12])).collect();
    for compressor in COMPRESSORS {
        let mut trial = Trial::default();
        for _ in 0..2 {
            trial.add(original.clone(), round_trip(&original, compressor, 1e-3).1, None);
        }
        for text in ["mean(x^2)", "mean((x - mean(x))^2)", "mean(abs(x))", "mean(x > 0)"] {
            let zs = trial.z_scores(text, Mode::WithValues, &regions);
            let missed = zs.iter().filter(|z| z.abs() > 3.0).count();
            assert!(missed <= 15, "{compressor}, {text}: {missed} of 500");
        }
        let warns = |text| {
            trial.predict(text, Mode::WithValues, &[Region::whole(original.shape())])[0]
                .warnings
                .contains(Warning::NearThreshold)
        };
        assert!(warns("mean(x > 0)") && !warns("mean(x > 0.3)"), "{compressor}");
    }
}

#[test]
fn lone_valid_cells_under_an_intricate_mask_do_not_widen_the_open_field() {
    let (mut dice, mut trial) = (Dice(5), Trial::default());
    for _ in 0..2 {
        // The upper half is open. The rest is land, with speckled coasts and then a few lakes.
        let original = doubles("640x640", |cell| {
            let valid_share = [1.0, 1.0, 0.5, 0.0008][cell / SIDE / 160];
            if dice.uniform() < valid_share { 2.0 + 0.3 * dice.normal() } else { f64::NAN }
        });
        trial.add(original.clone(), round_trip(&original, "sz3", 1e-3).1, None);
    }
    let corners = (0..400).map(|step| [step * 7 % 270, step * 31 % 630]);
    let regions: Vec<Region> = corners
        .map(|corner| Region::new(shape("640x640"), &corner.map(|start| start..start + 8)).unwrap())
        .collect();
    trial.assert_calibrated("mean(x)", Mode::Refined, &regions, 0.17);
}

#[test]
fn the_tutorials_squared_gradient_holds_its_true_value_and_metadata_alone_warns() {
    let sandbox = Sandbox::new();
    let ask = "topiq query 'mean((T[:,:,1:192]-T[:,:,0:191])^2)' --json --field T=T";
    for compressor in COMPRESSORS {
        sandbox.ok(&format!(
            "topiq compress $PROJECT/data/tas_monthly.nc:tas -c {compressor} --rel 1e-3 -o T"
        ));
        let answer = sandbox.json(ask);
        let [low, high] = [0, 1].map(|end| answer["interval"][end].as_f64().unwrap());
        assert!(low < 1.30416 && 1.30416 < high && high - low < 0.05, "{answer}");
        assert_eq!(answer["warnings"].to_string(), "[]");
        assert!(
            sandbox.json(&format!("{ask}.topiq"))["warnings"].to_string().contains("neighbours")
        );
    }
}
