//! Sweeps: their checks, their determinism, resuming and shards.

use std::time::{Duration, Instant};

use crate::common::{Row, SMALL_DATASET, Sandbox, number};

const HEADER: &str =
    "compressors = [\"sz3\", \"zfp\"]\nrel_bounds = [1e-2, 1e-3, 1e-4]\nregions = 60\n";

pub fn with_config() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("small.toml", format!("{HEADER}{SMALL_DATASET}"));
    sandbox
}

/// The two main tables, without their timings.
fn tables(sandbox: &Sandbox, folder: &str) -> Vec<Row> {
    let mut rows = [
        sandbox.csv(&format!("{folder}/calibration.csv")),
        sandbox.csv(&format!("{folder}/compression.csv")),
    ]
    .concat();
    rows.iter_mut().for_each(|row| row.retain(|column, _| !column.contains("_mb")));
    rows
}

fn units_run(sandbox: &Sandbox, script: &str) -> usize {
    sandbox.ok(script).stderr.split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn results_do_not_depend_on_the_number_of_jobs() {
    let sandbox = with_config();
    sandbox.ok(
        "topiq sweep small.toml --out one --jobs 1; topiq sweep small.toml --out many --jobs 5",
    );
    assert_eq!(tables(&sandbox, "one").len(), 6 * 8);
    assert_eq!(tables(&sandbox, "one"), tables(&sandbox, "many"));
}

#[test]
fn a_config_gives_the_same_tables_however_it_was_saved() {
    let sandbox = with_config();
    let windows = format!(
        "\u{feff}{}",
        sandbox
            .text("small.toml")
            .replace("sz3", "SZ3")
            .replace("[96, 128]", "\"96x128\"")
            .replace('\n', "\r\n")
    );
    sandbox.write(
        "mes données/config é.toml",
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<u8>>(),
    );
    sandbox.ok("topiq sweep small.toml --out clean --bound 1e-3; topiq sweep 'mes données/config é.toml' --out 'résultats 2' --bound 0.001");
    assert_eq!(tables(&sandbox, "clean"), tables(&sandbox, "résultats 2"));
}

#[test]
fn the_built_in_configs_each_have_the_papers_552_evaluations() {
    for config in ["", "paper", "full-size", "$PROJECT/configs/paper.toml --data-dir nowhere"] {
        assert!(
            Sandbox::new()
                .ok(&format!("topiq sweep {config} --dry-run"))
                .stdout
                .contains("552 evaluations from 264 round trips")
        );
    }
}

#[test]
fn missing_files_are_all_named_with_how_to_get_them_before_any_work() {
    let sandbox = Sandbox::new();
    sandbox.refuses(
        "topiq sweep paper --data-dir d --out out",
        &["11 files", "d/nyx/velocity_x.f32", "Uf48.bin.f32", "topiq fetch"],
    );
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_bad_config_names_its_cause() {
    let sandbox = with_config();
    sandbox.write("short.f32", [0; 100]);
    let cases = [
        ("rel_bounds", "rel_bound", "did you mean `rel_bounds`"),
        ("block", "blocks", "did you mean `block`"),
        ("cloud_fraction", "cloud_fractoin", "did you mean `cloud_fraction`"),
        ("1e-2", "0.0", "greater than zero"),
        ("1e-2", "-1e-2", "greater than zero"),
        ("1e-2", "nan", "finite"),
        ("\"zfp\"", "\"zpf\"", "unknown compressor `zpf`"),
        ("[16, 16]", "[16, 200]", "larger than the field"),
        ("[16, 16]", "[16, 16, 16]", "has 3 axes"),
        ("synthetic = \"cloud_fraction\"", "path = \"short.f32\"", "has 100 bytes"),
        ("synthetic = \"cloud_fraction\"", "path = \"absent.f32\"", "absent.f32"),
        ("qois.", "fields.C.slice = '0'\nqois.", "`slice` does not apply to a `synthetic` field"),
        ("mean(C^2)", "mean(D^2)", "unknown name `D`"),
        ("mean(C^2)", "C^2", "wrap it in mean"),
    ];
    for (good, bad, cause) in cases {
        sandbox.write("bad.toml", sandbox.text("small.toml").replace(good, bad));
        sandbox.refuses("topiq sweep bad.toml", &[cause]);
    }
    sandbox.refuses("topiq sweep small.toml --bound -1", &["greater than zero"]);
    sandbox.refuses("topiq sweep small.toml --dataset cloud", &["did you mean `clouds`"]);
}

#[test]
fn a_killed_sweep_resumes_and_gives_the_same_tables() {
    let sandbox = with_config();
    sandbox
        .write("long.toml", sandbox.text("small.toml").replace("regions = 60", "regions = 6000"));
    let mut sweep = sandbox
        .shell("exec topiq sweep long.toml --out killed --jobs 1 2>/dev/null")
        .spawn()
        .unwrap();
    let started = Instant::now();
    while sandbox.run("ls killed/units").stdout.is_empty()
        && started.elapsed() < Duration::from_secs(120)
    {
        std::thread::sleep(Duration::from_millis(2));
    }
    sweep.kill().unwrap();
    sweep.wait().unwrap();
    let finished = sandbox.ok("ls killed/units").stdout.lines().count();
    assert_eq!(units_run(&sandbox, "topiq sweep long.toml --out killed"), 6 - finished);
    sandbox.ok("topiq sweep long.toml --out whole");
    assert_eq!(tables(&sandbox, "killed"), tables(&sandbox, "whole"));
    assert_eq!(sandbox.ok("find killed -name '.*'").stdout, "");
}

#[test]
fn only_changed_or_damaged_units_are_redone() {
    let sandbox = with_config();
    let second = "[[dataset]]\nname = \"file\"\nblock = [2, 2, 2]\nfields.x.path = \"x.nc:index\"\nqois.mean = \"mean(x)\"\n";
    sandbox.write("two.toml", sandbox.text("small.toml") + second);
    let sweep = "topiq sweep two.toml --out out --compressor zfp";
    assert_eq!(units_run(&sandbox, &format!("cp $PROJECT/tests/data/classic.nc x.nc; {sweep}")), 6);
    assert_eq!(units_run(&sandbox, &format!("touch x.nc; {sweep}")), 0);
    assert_eq!(
        units_run(&sandbox, &format!("echo '{{' > out/units/$(ls out/units | head -1); {sweep}")),
        1
    );
    assert_eq!(
        units_run(&sandbox, &format!("cp $PROJECT/tests/data/deflated.nc x.nc; {sweep}")),
        3
    );
    assert_eq!(units_run(&sandbox, &format!("{sweep},sz3")), 6);
}

#[test]
fn shards_share_the_work_and_a_report_names_the_missing_ones() {
    let sandbox = with_config();
    for shard in ["1/3", "3/3"] {
        assert_eq!(
            units_run(&sandbox, &format!("topiq sweep small.toml --out parts --shard {shard}")),
            2
        );
    }
    sandbox.refuses("topiq report parts", &["missing shards: 2/3"]);
    assert!(sandbox.text("parts/report.html").contains("missing shards: 2/3"));
    sandbox.ok("topiq sweep small.toml --out parts --shard 2/3; topiq report parts; topiq sweep small.toml --out whole");
    assert_eq!(tables(&sandbox, "parts"), tables(&sandbox, "whole"));
}

#[test]
fn the_uniform_quantiser_is_a_calibrated_control_and_variants_stand_side_by_side() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq sweep $PROJECT/configs/variants.toml --out out --bound 1e-4 --skip-costly");
    let trips = sandbox.csv("out/compression.csv");
    assert_eq!(
        trips.iter().map(|row| &row["bytes"]).collect::<std::collections::BTreeSet<_>>().len(),
        5
    );
    assert!((number(&trips[4], "alpha") - 1.0).abs() < 0.3 && trips[4]["ssim"].is_empty());
    let scores = sandbox.csv("out/calibration.csv");
    let control: Vec<&Row> = scores
        .iter()
        .filter(|row| row["compressor"] == "uniform" && row["region_size"] == "block")
        .collect();
    assert!(
        control.iter().filter(|row| row["qoi"] == "mean_T").all(|row| row["calibrated"] == "true")
    );
    assert!(control.iter().any(|row| row["model"] == "paper" && row["note"].contains("threshold")));
    assert!(control.iter().any(|row| row["protocol"] == "values" && number(row, "cov_3") >= 0.99));
}

#[test]
fn a_shard_with_other_arguments_says_that_it_replaces_the_plan() {
    let sandbox = with_config();
    let warns = |arguments: &str| {
        sandbox
            .ok(&format!("topiq sweep small.toml --out out --shard {arguments}"))
            .stderr
            .contains("other arguments")
    };
    assert_eq!(["1/3", "2/3", "3/3 --bound 1e-3"].map(warns), [false, false, true]);
}

#[test]
fn a_damaged_unit_is_named_and_the_times_after_its_resume_are_of_it_alone() {
    let sandbox = with_config();
    sandbox.ok("topiq sweep small.toml --out out; echo '{' > out/units/$(ls out/units | head -1)");
    sandbox.refuses("topiq report out", &["1 of 6 units have no result (damaged: units/"]);
    assert_eq!(sandbox.csv("out/compression.csv").len(), 5);
    let run = sandbox.json("topiq sweep small.toml --out out; tr -d '\\n' < out/run.json");
    assert!(run["codec_cpu_s"].as_f64().unwrap() < run["all_units_codec_cpu_s"].as_f64().unwrap());
}
