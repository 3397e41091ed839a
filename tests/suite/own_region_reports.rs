//! What the report makes of QoIs that have their own regions, down to a single one.

use crate::common::{Row, Sandbox, number};

const CONFIG: &str = r#"
compressors = ["sz3", "zfp"]
rel_bounds = [1e-2, 1e-3, 1e-4]
regions = 100
with_values = true

[[dataset]]
name = "clouds"
shape = [96, 128]
block = [16, 16]
fields.C.synthetic = "cloud_fraction"
qois.patch = { expression = "mean(C)", region = [5, 7] }
qois.whole = { expression = "mean(C)", region = [96, 128] }
"#;

fn swept() -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.write("own.toml", CONFIG);
    let printed = sandbox.ok("topiq sweep own.toml --out out --skip-costly").stdout;
    (sandbox, printed)
}

#[test]
fn own_regions_are_ranked_and_drawn_and_the_share_outside_comes_first() {
    let (sandbox, _) = swept();
    let ranking = sandbox.csv("out/ranking.csv");
    assert_eq!(ranking.iter().filter(|row| row["qoi"] == "patch").count(), 2);
    for (figure, text) in [
        ("rate_qoi_error", "patch"),
        ("sigma_z_regions", "own regions"),
        ("outside_regions", "patch (600)"),
        ("outside_regions", "paper model"),
        ("outside_values", "whole (6)"),
        ("outside_values", "promised 0.3%"),
    ] {
        assert!(
            sandbox.text(&format!("out/figures/{figure}.svg")).contains(text),
            "{figure}: {text}"
        );
    }
    let page = sandbox.text("out/report.html");
    let place = |figure: &str| page.find(&format!("alt=\"{figure}\"")).unwrap();
    assert!(["outside regions", "outside values", "sigma z regions"].map(place).is_sorted());
}

#[test]
fn a_single_region_is_pooled_and_counted_as_too_small_to_judge() {
    let (sandbox, printed) = swept();
    let (mut scores, summary) =
        (sandbox.csv("out/calibration.csv"), sandbox.csv("out/summary.csv"));
    scores.retain(|row| row["protocol"] == "regions" && row["model"] == "refined");
    let all = &summary[0];
    assert_eq!([&all["evaluations"], &all["too_small_to_judge"]], ["12", "6"]);
    let outside: f64 = scores.iter().map(|row| number(row, "outside_95") * number(row, "n")).sum();
    assert!((number(all, "outside_95") - outside / 606.0).abs() < 1e-12);
    for (share, verdict) in [("share_holding", "holds"), ("share", "calibrated")] {
        let passing = scores.iter().filter(|row| row[verdict] == "true").count() as f64;
        assert!(passing > 0.0 && (number(all, share) - passing / 6.0).abs() < 1e-12, "{all:?}");
    }
    let whole: &Row = summary.iter().find(|row| row["group"] == "whole").unwrap();
    assert_eq!([&whole["share"], &whole["share_holding"]], ["", ""]);
    assert!(sandbox.csv("out/uncalibrated.csv").iter().all(|row| row["qoi"] != "whole"));

    let line = printed.lines().find(|line| line.starts_with("too small to judge")).unwrap();
    assert!(line.ends_with(" 6") && printed.contains("(not judged)"), "{printed}");
    assert!(sandbox.text("out/report.html").contains("Too small to judge: 6."));
    assert!(sandbox.ok("topiq compare out out").stdout.contains("(6 too small to judge)"));
}
