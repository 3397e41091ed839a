//! The report's measures, against other packages' values and against errors that were planted.

use serde_json::{Value, json};
use topiq::field::{Field, Source};

use crate::common::{Dice, Row, Sandbox, number, project, singles};

/// Made by `tests/data/make_references.py`.
fn references(kind: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../data/references.json")).unwrap();
    all[kind].as_array().cloned().unwrap_or_else(|| vec![all[kind].clone()])
}

/// Sweeps a compressor that gives back `restored`, whatever it is given.
fn sweep(original: &Field, restored: &Field, field_keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    original.save(&sandbox.path("x.npy")).unwrap();
    sandbox.write("y.f32", restored.values().as_bytes());
    let (y, block) = (sandbox.path("y.f32"), [1, 16, 16]);
    let block = &block[3 - original.shape().rank()..];
    sandbox.write(
        "planted.toml",
        format!(
            "compressors = ['planted']\nrel_bounds = [1.0]\n[external.planted]\n\
             compress = ['cp', '{{input}}', '{{output}}']\n\
             decompress = ['sh', '-c', 'cp $2 $1', '{{input}}', '{{output}}', {y:?}]\n\
             [[dataset]]\nname = 'd'\nblock = {block:?}\nfields.x = {{ path = 'x.npy'{field_keys} }}"
        ),
    );
    sandbox.ok("topiq sweep planted.toml --out out");
    sandbox
}

fn sweep_rounded(case: &Value) -> Sandbox {
    let file = project(&format!("data/{}", case["file"].as_str().unwrap()));
    let (field, step) =
        (Source::parse(&file).load().unwrap().field, case["step"].as_f64().unwrap());
    let rounded = singles(&field.shape().to_string(), |cell| {
        (field.values().get(cell) / step).round_ties_even() * step
    });
    sweep(&field, &rounded, if case["masks_zeros"] == true { ", fill_value = 0.0" } else { "" })
}

#[test]
fn dssim_is_ldcpys_on_planes_volumes_and_masked_fields() {
    for case in references("dssim") {
        let found = number(&sweep_rounded(&case).csv("out/compression.csv")[0], "dssim");
        assert!((found - case["dssim"].as_f64().unwrap()).abs() < 1e-8, "{found} for {case}");
    }
}

#[test]
fn the_errors_histogram_spectrum_and_autocorrelation_are_numpys_and_scipys() {
    let case = &references("error_curves")[0];
    let rows = sweep_rounded(case).csv("out/error_curves.csv");
    for curve in ["histogram", "spectrum", "autocorrelation"] {
        let found: Vec<&Row> = rows.iter().filter(|row| row["curve"] == curve).collect();
        let expected = case[curve].as_array().unwrap();
        assert_eq!(found.len(), expected.len(), "{curve}");
        for (row, expected) in found.into_iter().zip(expected) {
            assert!((number(row, "y") - expected.as_f64().unwrap()).abs() < 1e-9, "{row:?}");
        }
    }
}

#[test]
fn bd_rates_are_the_bjontegaard_packages_on_psnr_and_on_qoi_error() {
    let (sandbox, cases) = (Sandbox::new(), references("bd_rate"));
    let field =
        |n: usize| format!("fields.f{n}.synthetic = 'velocity'\nqois.q{n} = 'mean(f{n})'\n");
    let fields: String = (0..cases.len()).map(field).collect();
    sandbox.write(
        "curves.toml",
        format!(
            "compressors = ['zfp', 'sz3']\nrel_bounds = [1e-1, 5e-2, 2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4]\n\
             regions = 4\n[[dataset]]\nname = 'd'\nshape = [16, 16]\nblock = [8, 8]\n{fields}"
        ),
    );
    sandbox.ok("topiq sweep curves.toml --out out --skip-costly");
    // Each case's curves take the place of one field's results. A short one repeats its points.
    let read = |name: &str| serde_json::from_str::<Value>(&sandbox.text(name)).unwrap();
    for (place, unit) in read("out/plan.json")["units"].as_array().unwrap().iter().enumerate() {
        let file = format!("out/units/{}.json", unit["key"].as_str().unwrap());
        let (mut result, side) =
            (read(&file), if unit["compressor"] == "zfp" { "reference" } else { "other" });
        for (field, case) in cases.iter().enumerate() {
            let curve = case[side].as_array().unwrap();
            let point = &curve[place % curve.len()];
            let error = json!(10f64.powf(-point[1].as_f64().unwrap() / 20.0));
            let measured = &mut result["trips"][field]["measured"];
            measured["bytes"] = point[0].clone();
            measured["distortion"]["range"] = json!(1.0);
            measured["distortion"]["rmse"] = error.clone();
            let evaluations = result["evaluations"].as_array_mut().unwrap();
            for evaluation in evaluations.iter_mut().filter(|found| found["qoi"] == field) {
                evaluation["score"]["rms_error"] = error.clone();
            }
        }
        sandbox.write(&file, result.to_string());
    }
    sandbox.ok("topiq report out");
    let expected: Vec<f64> = cases.iter().map(|case| case["bd_rate"].as_f64().unwrap()).collect();
    let rows = sandbox.csv("out/bd_rate.csv");
    assert_eq!(rows.len(), 2 * cases.len());
    for (place, row) in rows.iter().enumerate() {
        let case = place % cases.len();
        let measure = if place < cases.len() { "psnr".to_owned() } else { format!("q{case}") };
        let names = ["field", "compressor", "reference", "measure"].map(|name| &*row[name]);
        assert_eq!(names, [&*format!("f{case}"), "sz3", "zfp", &*measure]);
        assert!((number(row, "bd_rate") - expected[case]).abs() < 1e-6, "{row:?}");
    }
    let product: f64 = expected.iter().map(|rate| 1.0 + rate / 100.0).product();
    let mean = 100.0 * (product.powf(1.0 / cases.len() as f64) - 1.0);
    assert!((number(&sandbox.csv("out/compressors.csv")[1], "bd_rate_psnr") - mean).abs() < 1e-6);
}

#[test]
fn lost_signs_and_zeros_and_the_relative_error_are_counted_over_valid_cells() {
    let was = [0.0, 0.0, 0.0, 0.0, 0.25, -0.5, 8.0, 99.0];
    let is = [0.0, -0.125, 0.125, 0.5, -0.5, -0.25, 7.0, -1.0];
    let [was, is] = [was, is].map(|values| singles("16x16", |cell| values[cell % 8]));
    let row = &sweep(&was, &is, ", fill_value = 99.0").csv("out/compression.csv")[0];
    assert_eq!(
        ["max_relative_error", "signs_lost", "zeros_lost"].map(|column| number(row, column)),
        [3.0, 2.0 / 7.0, 0.75]
    );
}

#[test]
fn each_block_gets_its_own_alpha_and_deviation() {
    // In the last rows of blocks the field is 50 times as rough, and each 4x4 patch shares one error.
    let (mut dice, is_rough) = (Dice(1), |cell: usize| cell / 128 >= 96);
    let noise: Vec<f64> = (0..128 * 128).map(|_| dice.normal() / 16.0).collect();
    let value = |cell: usize| (cell % 2) as f64 * if is_rough(cell) { 100.0 } else { 2.0 };
    let error = |cell: usize| noise[if is_rough(cell) { cell & !(3 + 3 * 128) } else { cell }];
    let restored = singles("128x128", |cell| value(cell) + error(cell));
    let sandbox = sweep(&singles("128x128", value), &restored, "");
    let row = &sandbox.csv("out/block_spread.csv")[0];
    assert_eq!(row["blocks"], "64");
    for (column, expected, tolerance) in [
        ("deviation_min", 1.0, 1e-6),
        ("deviation_spread", 50.0, 1e-4),
        ("error_deviation_median", 1.0 / 16.0, 0.005),
        ("alpha_median", 1.0, 0.25),
        // All of the variance is between the 16 parts: (256 - 1) / (16 - 1).
        ("alpha_max", 17.0, 1e-3),
    ] {
        assert!((number(row, column) - expected).abs() < tolerance, "{column}: {row:?}");
    }
    assert!(sandbox.text("out/figures/block_alpha.svg").contains("planted"));
}
