//! QoIs that give the shape of their own regions.

use crate::common::{Row, SMALL_DATASET, Sandbox, number};

/// A sweep of the small 96x128 dataset, with more QoIs.
fn config(qois: &str) -> String {
    format!(
        "compressors = ['zfp']\nrel_bounds = [1e-3]\nregions = 200\nwith_values = true\n{SMALL_DATASET}{qois}"
    )
}

#[test]
fn a_qoi_is_scored_on_its_own_regions_and_none_of_them_twice() {
    let cases = [
        ("box", "mean(C)", "[5, 7]", "5x7", 200),
        ("cell", "C", "[1, 1]", "1x1", 200),
        ("zonal", "mean(C)", "'1x128'", "1x128", 96),
        ("whole", "mean(C)", "[96, 128]", "96x128", 1),
        ("fixed_rows", "mean(C[1:] - C[:-1])", "[1, 9]", "1x9", 120),
        ("fixed_cells", "mean(C[:, 1:] - C[:, :-1])", "[4, 4]", "4x4", 1),
    ];
    let qois = cases.map(|(name, expression, region, ..)| {
        format!("qois.{name} = {{ expression = '{expression}', region = {region} }}\n")
    });
    let sandbox = Sandbox::new();
    sandbox.write("own.toml", config(&qois.concat()));
    sandbox
        .ok("topiq sweep own.toml --out out; cp out/calibration.csv first.csv; topiq report out");
    let rows = sandbox.csv("out/calibration.csv");
    assert_eq!(rows, sandbox.csv("first.csv"));
    for (name, _, _, shape, regions) in cases {
        let found: Vec<String> = rows
            .iter()
            .filter(|row| row["qoi"] == name)
            .map(|row| {
                ["protocol", "model", "region_size", "region_shape", "n"]
                    .map(|column| row[column].as_str())
                    .join(" ")
            })
            .collect();
        let expected = ["regions paper", "regions refined", "values refined"]
            .map(|scoring| format!("{scoring} own {shape} {regions}"));
        assert_eq!(found, expected, "{name}");
    }

    // The one region of the whole field errs by the mean of its blocks' mean errors.
    let errors = sandbox.csv("out/qoi_error.csv");
    let whole = errors.iter().find(|row| row["qoi"] == "whole").unwrap();
    let bias = number(&sandbox.csv("out/compression.csv")[0], "bias");
    assert!((number(whole, "max_error") / bias.abs() - 1.0).abs() < 1e-6, "{whole:?}, {bias}");
}

#[test]
fn a_table_without_a_region_is_the_same_as_its_expression() {
    let sandbox = Sandbox::new();
    sandbox.write("both.toml", config("qois.table = { expression = 'mean(C^2)' }\n"));
    sandbox.ok("topiq sweep both.toml --out out --skip-costly");
    let mut rows: Vec<Row> = sandbox.csv("out/calibration.csv");
    rows.iter_mut().for_each(|row| row.retain(|column, _| column != "qoi" && column != "family"));
    assert_eq!(rows.len(), 20);
    assert_eq!(rows[..10], rows[10..]);
}

#[test]
fn a_bad_qoi_names_its_cause() {
    let sandbox = Sandbox::new();
    for (qoi, causes) in [
        ("{ expression = 'mean(C)', regoin = [1, 1] }", ["line 12", "did you mean `region`"]),
        ("{ region = [1, 1] }", ["line 12", "`expression`"]),
        ("7", ["line 12", "an expression, or a table such as"]),
        ("{ expression = 'mean(C)', region = [0, 4] }", ["line 12", "empty axis"]),
        ("{ expression = 'mean(C)', region = [-1, 4] }", ["line 12", "positive whole numbers"]),
        ("{ expression = 'mean(C)', region = '0:4, 0:4' }", ["line 12", "is not a shape"]),
        ("{ expression = 'mean(C)', region = [1, 129] }", ["QoI `bad`", "larger than the field"]),
        ("{ expression = 'mean(C)', region = [1, 1, 4] }", ["QoI `bad`", "has 3 axes"]),
        ("{ expression = 'C', region = [2, 2] }", ["QoI `bad`", "wrap it in mean"]),
    ] {
        sandbox.write("bad.toml", config(&format!("qois.bad = {qoi}\n")));
        sandbox.refuses("topiq sweep bad.toml --out out", &causes);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn the_questions_are_known_by_name_and_need_no_file() {
    let listed =
        |config: &str| Sandbox::new().ok(&format!("topiq sweep {config} --dry-run")).stdout;
    let by_name = listed("questions");
    assert!(by_name.contains("mpi-esm\tsperr\t") && by_name.contains("from 27 round trips"));
    assert_eq!(by_name, listed("$PROJECT/configs/questions.toml"));
}
