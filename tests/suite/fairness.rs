//! The report credits a compressor with what it did, and with nothing else.

use crate::common::{SMALL_DATASET, number, singles};
use crate::compressor_reports::{of, zfp_command};
use crate::settings::{SWEEP, TEMPERATURE, cells, configured, swept};

fn guarded(name: &str, guard: &str) -> String {
    zfp_command(name, guard, "$3")
}

#[test]
fn a_worse_mode_beside_a_better_one_leaves_the_curve_as_it_was() {
    let both = "base = 'sz3', sweep.algorithm = ['interpolation', 'no_prediction']";
    // On the clouds, the worse mode is a little better in PSNR at each bound, so no point beats it.
    let clouds = TEMPERATURE.replace("sample = 'cesm1_T'", "sample = 'cesm1_CLOUD'");
    for (dataset, knob) in
        [(TEMPERATURE, ""), (&clouds, ""), (&clouds, ", sweep.psnr = [45, 65, 85]")]
    {
        let (sandbox, _) = swept(&format!(
            "compressors = ['good', 'both']\nrel_bounds = [1e-2, 1e-3, 1e-4]
            variant.good = {{ base = 'sz3', algorithm = 'interpolation'{knob} }}
            variant.both = {{ {both}{knob} }}\n{dataset}"
        ));
        let rate = number(of(&sandbox.csv("out/compressors.csv"), "both"), "bd_rate_psnr");
        assert!(rate.abs() < 1e-9, "{rate} with {knob}{dataset}");
        let figure = sandbox.text("out/figures/rate_distortion.svg");
        let lines = figure.lines().filter(|line| line.contains("stroke-width=\"4\""));
        assert_eq!(lines.map(|line| line.matches(',').count()).collect::<Vec<_>>(), [3, 3]);
    }
}

#[test]
fn two_kinds_of_bound_that_lie_on_one_curve_are_all_joined() {
    let bounds = "rel_bounds = [1e-2, 1e-3, 1e-4]\nabs_bounds = [0.4, 0.04, 0.004]";
    let (sandbox, _) = swept(&format!("compressors = ['zfp']\n{bounds}\n{TEMPERATURE}"));
    let figure = sandbox.text("out/figures/rate_distortion.svg");
    let line = figure.lines().find(|line| line.contains("stroke-width=\"4\"")).unwrap();
    assert_eq!(line.matches(',').count(), 6);
}

#[test]
fn a_round_trip_that_calls_no_compressor_earns_it_nothing() {
    let sandbox = configured(&format!(
        "compressors = ['dead', 'sz3']\nrel_bounds = [1e-2, 1e-3]\n{}{SMALL_DATASET}fields.level.path = 'k.npy'
        [[dataset]]\nname = 'tiny'\nblock = [2, 2]\nfields.few.path = 'few.npy'",
        guarded("dead", "exit 1")
    ));
    singles("96x128", |_| 3.0).save(&sandbox.path("k.npy")).unwrap();
    singles("4x4", |cell| cell as f64).save(&sandbox.path("few.npy")).unwrap();
    let printed = sandbox.refuses("topiq sweep c.toml --out out", &["2 round trips failed"]).stdout;
    assert!(printed.contains("8 round trips, on level of clouds"), "{printed}");
    let (top, trips) = (sandbox.csv("out/compressors.csv"), sandbox.csv("out/compression.csv"));
    let shown = ["compress_mb_s", "bound_kept", "bypassed", "reference"];
    assert_eq!(shown.map(|column| &*of(&top, "dead")[column]), ["", "", "4", "sz3"]);
    assert_eq!(of(&top, "sz3")["rank"], "1");
    assert!(trips.iter().all(|row| (row["bypassed"] == "true") == (row["field"] != "C")));
    assert_eq!(cells(&sandbox.csv("out/pictures.csv"), "field"), ["C"]);
    let figure = sandbox.text("out/figures/rate_distortion.svg");
    assert!(!figure.contains("level") && figure.contains("no points are left out"));
}

#[test]
fn a_pointwise_bound_on_a_field_of_one_size_calls_no_compressor() {
    let sandbox = configured(
        "compressors = ['sz3']\npw_rel_bounds = [1e-2]\n[[dataset]]\nname = 'd'\nblock = [4, 4]\nfields.x.path = 'x.npy'",
    );
    singles("16x16", |cell| (cell % 2) as f64).save(&sandbox.path("x.npy")).unwrap();
    assert!(sandbox.ok(SWEEP).stdout.contains("not called\n"));
}

#[test]
fn a_reference_with_a_gap_is_passed_over_or_else_named_as_the_cause() {
    let second = SMALL_DATASET.replace("clouds", "other").replace("96", "64");
    let sandbox = configured(&format!(
        "compressors = ['lossless', 'picky', 'sz3', 'zfp']\nrel_bounds = [1e-2, 1e-4]\n{}{SMALL_DATASET}{second}",
        guarded("picky", "[ $2 = 96x128 ] || exit 1")
    ));
    sandbox.refuses(SWEEP, &["2 round trips failed"]);
    let top = sandbox.csv("out/compressors.csv");
    assert_eq!(cells(&top, "rank"), ["1", "2", "", ""]);
    assert_eq!(top[0]["reference"], "sz3");
    sandbox.ok("topiq report out --reference picky");
    let (top, page) = (sandbox.csv("out/compressors.csv"), sandbox.text("out/report.html"));
    assert_eq!([cells(&top, "rank"), cells(&top, "bd_rate_psnr")], [[""; 4]; 2]);
    assert!(of(&top, "picky")["note"].contains("--reference sz3"));
    assert!(page.contains("(0 on 1 of 2)") && page.contains("% on 1 of 2)"));
}

#[test]
fn a_last_place_over_a_far_smaller_bound_is_not_shown_as_kept() {
    let sandbox = configured(
        "compressors = ['over']\nabs_bounds = [1e-8]\n[external.over]
        compress = ['cp', '{input}', '{output}']\ndecompress = ['sh', '-c', 'cp y.f32 $1', '{input}', '{output}']
        [[dataset]]\nname = 'd'\nblock = [4, 4]\nfields.x.path = 'x.npy'",
    );
    singles("16x16", |cell| 256.0 + cell as f64).save(&sandbox.path("x.npy")).unwrap();
    let over = singles("16x16", |cell| (256.0 + cell as f32).next_up().into());
    sandbox.write("y.f32", over.values().as_bytes());
    for shown in [sandbox.ok(SWEEP).stdout, sandbox.text("out/report.html")] {
        assert!(shown.contains("rounding in 1 of 1") && shown.contains("3051.8 times"), "{shown}");
    }
    assert_eq!(sandbox.csv("out/compressors.csv")[0]["rounding"], "1");
}

#[test]
fn a_failure_in_the_search_for_a_ratio_is_told() {
    let second_call = |name: &str, act: &str| {
        guarded(name, &format!("if [ -e {name} ]; then {act}; fi; touch {name}"))
    };
    let sandbox = configured(&format!(
        "compressors = ['dies', 'hangs', 'zfp']\nrel_bounds = [1e-4]\ntimeout_s = 3\n{}{}{SMALL_DATASET}",
        second_call("dies", "echo too loose >&2; exit 3"),
        second_call("hangs", "sleep 60")
    ));
    sandbox.ok("topiq sweep c.toml --out out");
    let (rows, page) = (sandbox.csv("out/pictures.csv"), sandbox.text("out/report.html"));
    let notes = cells(&rows, "note");
    assert!(notes[0].contains("failed at abs=") && notes[0].contains("too loose"), "{notes:?}");
    assert!(notes[1].contains("timed out at abs=") && notes[2].is_empty(), "{notes:?}");
    assert!(page.contains("For hangs, the search for the ratio timed out"));
}

#[test]
fn a_blank_name_is_refused() {
    for (name, blank, cause) in [
        ("\"clouds\"", "''", "a dataset's `name` is empty"),
        ("fields.C", "fields.' '", "a field's name is empty"),
        ("mean_square_C", "''", "a QoI's name is empty"),
    ] {
        let dataset = SMALL_DATASET.replace(name, blank);
        let sandbox = configured(&format!("compressors = ['zfp']\nrel_bounds = [1e-3]{dataset}"));
        sandbox.refuses(SWEEP, &[cause]);
    }
}
