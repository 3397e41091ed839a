//! Both models' calibration, on errors whose structure is known and on real fields.

use topiq::field::{Region, Source, Synthetic};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined, Warning};
use topiq::qoi::{Direct, Expression, Scope};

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
fn constant_weights_scale_an_answer_and_change_nothing_else() {
    let trial = Trial::new(0.4, None);
    let scope = Scope::default().profiled("x", &trial.metadata[0]);
    let scope = scope.weights("w", doubles("640x1", |_| -3.0));
    for (weighted, plain) in [
        ("mean(x^2, w)", "mean(x^2)"),
        ("sum((x > 2) * w) + sum(x)", "sum(x) - 3 * sum(x > 2)"),
        ("mean((x - mean(x, w))^2, w)", "mean((x - mean(x))^2)"),
    ] {
        for region in boxes([50, 70], 5) {
            let [weighted, plain] = [weighted, plain].map(|text| {
                let expression = Expression::compile(text, &scope).unwrap();
                Refined::new(&expression, &[&trial.metadata[0]]).unwrap().predict(&region).unwrap()
            });
            let differences =
                (weighted.sigma - plain.sigma).abs() + (weighted.bias - plain.bias).abs();
            assert!(differences < 1e-6 * plain.sigma, "{weighted:?} and {plain:?}");
        }
    }
}

#[test]
fn weighted_means_of_real_fields_hold_near_a_pole_in_a_basin_and_under_noisy_weights() {
    let mut dice = Dice(4);
    let place = |cell: usize| ((cell / 144) as f64, (cell % 144) as f64);
    let in_basin = |(row, column): (f64, f64)| (0.14 * row).sin() + (0.1 * column).cos() > 0.0;
    let all_weights = [
        ("area", doubles("96x1", |row| (std::f64::consts::PI * (row as f64 + 0.5) / 96.0).sin())),
        ("basin", doubles("96x144", |cell| f64::from(in_basin(place(cell))))),
        ("noise", doubles("96x144", |_| dice.uniform().powi(3))),
    ];
    let mut misses = [const { Vec::new() }; 3];
    for (name, compressor) in ["T", "CLOUD"].iter().flat_map(|name| COMPRESSORS.map(|c| (name, c)))
    {
        let source = Source::parse(&project(&format!("data/cesm1_{name}.npy")));
        let original = source.load().unwrap().field;
        let decompressed = round_trip(&original, compressor, 1e-3).1;
        let metadata = Metadata::profile(&original, &decompressed).unwrap();
        let polar = |step: usize| [step % 30..step % 30 + 1, 0..4, step..step + 6];
        let mut regions: Vec<Region> =
            (0..130).map(|step| Region::new(original.shape(), &polar(step)).unwrap()).collect();
        let sizes = [[1, 30, 30], [8, 12, 12]].repeat(200);
        regions.extend(sizes.iter().map(|size| dice.region(original.shape(), size)));
        for ((_, weights), misses) in all_weights.iter().zip(&mut misses) {
            let scope = Scope::default().profiled("x", &metadata).weights("w", weights.clone());
            let expression = Expression::compile("mean(x, w)", &scope).unwrap();
            let mut direct = Direct::new(&expression);
            let mut model = Refined::new(&expression, &[&metadata]).unwrap().prepared();
            for region in &regions {
                let values = [&original, &decompressed].map(|field| direct.value(&[field], region));
                // A region outside the basin has no mean.
                let ([Ok(was), Ok(is)], Ok(prediction)) = (values, model.predict(region)) else {
                    continue;
                };
                assert_eq!(prediction.warnings.iter().count(), 0, "{region}");
                misses.push([0.8, 0.997].map(|level| {
                    let [low, high] = prediction.error_interval(level).unwrap();
                    !(low..=high).contains(&(is - was))
                }));
            }
        }
    }
    for ((name, _), misses) in all_weights.iter().zip(misses) {
        let [often, seldom] = [0, 1].map(|at| {
            misses.iter().filter(|missed| missed[at]).count() as f64 / misses.len() as f64
        });
        assert!(
            misses.len() > 2000 && often > 0.08 && seldom <= 0.008,
            "{name}: of {}, {often} missed at 80% and {seldom} at 99.7%",
            misses.len()
        );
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
