//! The report's files, and comparing two sweeps.

use crate::common::{SMALL_DATASET, Sandbox, number};
use crate::sweeps::with_config;

#[test]
fn a_report_is_rebuilt_from_the_folder_alone_and_marks_synthetic_data() {
    let sandbox = with_config();
    sandbox.ok("topiq sweep small.toml --out out; mkdir bare; cp -r out/plan.json out/units out/shards bare; rm small.toml; topiq report bare; diff -r out bare");
    let page = sandbox.text("out/report.html");
    assert!(
        page.contains("Best ratio at equal QoI error")
            && !page.contains("src=\"figures")
            && !page.contains("http:")
            && !page.contains("https:")
    );
    let with_rows = "for table in out/*.csv; do [ $(wc -l < $table) = 1 ] || echo $table out/tables/$(basename $table .csv).*; done";
    let files = format!("$({with_rows}) $(ls out/figures/*.svg | grep -v error_map)");
    assert!(sandbox.ok(&format!("grep -l synthetic {files}")).stdout.lines().count() > 40);
    assert_eq!(sandbox.run(&format!("grep -L synthetic {files}")).stdout, "");
    assert!(sandbox.bytes("out/figures/sigma_z_blocks.png").starts_with(b"\x89PNG"));
}

#[test]
fn shuffling_removes_the_correlation_that_ignoring_alpha_exposes() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq sweep --dataset cesm1 --compressor zfp --bound 1e-3 --out out");
    let alpha = &sandbox.csv("out/alpha.csv")[0];
    assert!(number(alpha, "alpha") > 5.0 && (number(alpha, "alpha_shuffled") - 1.0).abs() < 0.35);
    let ablation = sandbox.csv("out/ablation.csv");
    let sigma_z =
        |mode: &str| number(ablation.iter().find(|row| row["mode"] == mode).unwrap(), "sigma_z");
    assert!(
        sigma_z("no alpha") > 2.0 * sigma_z("full") && (sigma_z("shuffled") - 1.0).abs() < 0.15
    );
}

#[test]
fn published_figures_get_a_verdict_only_where_they_were_run() {
    let sandbox = Sandbox::new();
    let stand_in = "compressors = [\"zfp\"]\nrel_bounds = [1e-3]\ncompare_with_paper = true\n[[dataset]]\nname = \"scale-letkf\"\nblock = [10, 16, 16]\nfields.T.sample = \"cesm1_T\"\nqois.mean_square_T = \"mean(T^2)\"";
    sandbox.write("paper.toml", stand_in);
    sandbox.ok("topiq sweep paper.toml --out out --skip-costly");
    let rows = sandbox.csv("out/published.csv");
    assert_eq!(rows.len(), 2 + 3 * 29 + 2 * 20 + 15);
    let judged: Vec<(&str, &str)> = rows
        .iter()
        .filter(|row| row["verdict"] != "not run")
        .map(|row| (&*row["measure"], &*row["verdict"]))
        .collect();
    assert_eq!(
        judged,
        [("mu_z", "agrees"), ("sigma_z", "agrees"), ("cov_3", "agrees"), ("alpha", "differs")]
    );
}

#[test]
fn a_users_names_stay_text_in_every_format() {
    let sandbox = with_config();
    let name = r#"=<script>a&b_c|\input{x}%,"é"#;
    sandbox.write(
        "odd.toml",
        sandbox
            .text("small.toml")
            .replace("\"clouds\"", &format!("'{name}'"))
            .replace("qois.mean_square_C", &format!("qois.'{name}'")),
    );
    sandbox.ok("topiq sweep odd.toml --out out --bound 1e-3");
    assert_eq!(sandbox.csv("out/calibration.csv")[0]["qoi"], format!("'{name}"));
    assert!(sandbox.text("out/report.html").contains("=&lt;script&gt;a&amp;b_c"));
    assert_eq!(sandbox.run("grep -rl '<script' out/report.html out/figures out/tables").stdout, "");
    assert!(
        sandbox
            .text("out/tables/accuracy.tex")
            .contains(r"a\&b\_c\textbar{}\textbackslash{}input\{x\}\%")
    );
    assert!(sandbox.text("out/tables/accuracy.md").contains(r"b\_c\|\\input"));
}

/// Sweeps a compressor that copies, after a pause, and then pads its stream.
fn sweep_copier(sandbox: &Sandbox, out: &str, pause_s: f64, padding: usize) {
    let commands = format!(
        "compress = ['sh', '-c', 'sleep {pause_s}; cat $0 > $1; head -c {padding} /dev/zero >> $1', '{{input}}', '{{output}}']\n\
         decompress = ['sh', '-c', 'head -c 49152 $0 > $1', '{{input}}', '{{output}}']"
    );
    sandbox.write("copy.toml", format!("compressors = ['copy']\nrel_bounds = [1e-2, 1e-3]\nregions = 20\n[external.copy]\n{commands}\n{SMALL_DATASET}"));
    sandbox.ok(&format!("topiq sweep copy.toml --skip-costly --out {out}"));
}

#[test]
fn compare_catches_a_planted_slowdown_and_a_planted_loss_of_ratio() {
    let sandbox = Sandbox::new();
    for (out, pause_s, padding) in [("old", 0.0, 0), ("slow", 2.0, 0), ("fat", 0.0, 2000)] {
        sweep_copier(&sandbox, out, pause_s, padding);
    }
    sandbox.ok("topiq compare old old; topiq compare old slow --ignore-speed; topiq compare fat old --ignore-speed");
    sandbox.refuses("topiq compare old slow", &["regression: speed of copy compress"]);
    sandbox.refuses("topiq compare old fat --ignore-speed", &["ratio went from 1.000 to 0.96"]);
}

#[test]
fn compare_catches_planted_changes_of_error_calibration_status_and_rows() {
    let sandbox = with_config();
    sandbox.write("two.toml", sandbox.text("small.toml") + "qois.mean = 'mean(C)'");
    sandbox.ok("topiq sweep two.toml --out old --bound 1e-3");
    let plants = [
        ("compression", "$11 *= 1.05", "rmse went"),
        ("calibration", "$12 *= 2", "sigma_z went"),
        ("calibration", "$11 += 3", "mu_z went"),
        ("calibration", "$16 *= 1.5", "median_sigma went"),
        ("calibration", "$27 *= 1.5", "median_width_997 went"),
        ("calibration", "$25 += 0.03", "outside_997 went"),
        ("speedup", "$4 *= 3", "speed of prediction (paper, clouds, mean_square_C)"),
        ("compression", "$6 = \"failed\"", "status went"),
        ("calibration", "next", "missing from"),
    ];
    for (table, change, finding) in plants {
        let plant = format!(
            "rm -rf new; cp -r old new; awk -F, -v OFS=, 'NR == 2 {{ {change} }} 1' old/{table}.csv > new/{table}.csv"
        );
        sandbox.refuses(&format!("{plant}; topiq compare old new"), &[finding, " 1 regressions"]);
    }
    sandbox.refuses("topiq compare old nowhere", &["nowhere/compression.csv"]);
}

#[test]
fn compare_catches_a_rise_in_misses_that_no_single_evaluation_shows() {
    let sandbox = with_config();
    sandbox.write("more.toml", sandbox.text("small.toml").replace("regions = 60", "regions = 500"));
    sandbox.ok("topiq sweep more.toml --out old --skip-costly");
    let plant = |change: &str| {
        format!(
            "rm -rf new; cp -r old new; awk -F, -v OFS=, '$6 == \"refined\" {{ {change} }} 1' old/calibration.csv > new/calibration.csv; topiq compare old new"
        )
    };
    let rise = "regions, refined: answers outside the 99.7% interval went from";
    assert!(sandbox.ok(&plant("$25 /= 2")).stdout.starts_with(rise));
    sandbox.refuses(&plant("$25 += 0.01"), &[&format!("regression: {rise}"), " 1 regressions"]);
    sandbox.refuses(&plant("$26 = \"false\""), &["no longer holds", "to 0.0%"]);
}

#[test]
fn every_summary_leads_with_the_pooled_share_outside_the_interval() {
    let sandbox = with_config();
    sandbox.write("both.toml", format!("with_values = true\n{}", sandbox.text("small.toml")));
    let printed = sandbox.ok("topiq sweep both.toml --out out --skip-costly").stdout;
    let (scores, page) = (sandbox.csv("out/calibration.csv"), sandbox.text("out/report.html"));
    let headline: Vec<&str> = printed
        .lines()
        .nth(1)
        .unwrap()
        .split("  ")
        .map(str::trim)
        .filter(|cell| !cell.is_empty())
        .collect();
    assert_eq!(headline[0], "answers outside the 99.7% interval");
    let cards: Vec<&str> = page.split("<div class=\"card\"><b>").skip(1).collect();
    for (place, protocol) in ["regions", "values"].into_iter().enumerate() {
        let rows =
            || scores.iter().filter(|row| row["protocol"] == protocol && row["model"] == "refined");
        for row in rows() {
            let holds =
                number(row, "outside_997") <= 0.02 && (0.7..=1.3).contains(&number(row, "rms_z"));
            assert_eq!(row["holds"], holds.to_string());
        }
        let outside: f64 = rows().map(|row| number(row, "outside_997") * number(row, "n")).sum();
        let share = outside / rows().map(|row| number(row, "n")).sum::<f64>();
        let summary = &sandbox.csv("out/summary.csv")[place];
        assert!(
            summary["protocol"] == protocol
                && (number(summary, "outside_997") - share).abs() < 1e-12
        );
        assert_eq!(
            summary["holding"],
            rows().filter(|row| row["holds"] == "true").count().to_string()
        );
        let percent = format!("{:.2}%", 100.0 * share);
        assert!(headline[1 + place] == percent && cards[place].starts_with(&percent), "{printed}");
    }
}

#[test]
fn a_version_1_folder_says_that_its_intervals_were_not_recorded() {
    let sandbox = Sandbox::new();
    let printed = sandbox.ok("cp -r $PROJECT/tests/golden/v1/sweep old; topiq report old").stdout;
    assert_eq!(printed.lines().nth(1).unwrap().matches("not recorded").count(), 4, "{printed}");
    for text in [printed, sandbox.text("old/report.html")] {
        assert!(text.contains("Run the sweep again") && !text.contains("0.00%"));
    }
    let scores = sandbox.csv("old/calibration.csv");
    for row in scores.iter().chain(&sandbox.csv("old/summary.csv")) {
        assert_eq!(
            [&row["outside_95"], &row["outside_997"], &row["unwarned_outside_997"]],
            [""; 3]
        );
    }
    // The first is too wide to hold whatever its intervals did, and the second may or may not hold.
    assert_eq!([&scores[0]["holds"], &scores[1]["holds"]], ["false", ""]);
    assert!((number(&scores[1], "rms_z") - 1.099_284).abs() < 1e-6);
    let compared = sandbox.ok("topiq compare $PROJECT/tests/golden/v1/sweep old").stdout;
    assert!(compared.lines().next().unwrap().contains("from not recorded to not recorded"));
}

#[test]
fn a_compressor_that_overlaps_no_other_leaves_the_rest_ranked() {
    let sandbox = with_config();
    let ignores_its_bound = "[external.fine]\n\
        compress = ['topiq', 'compress', '{input}', '--shape', '{shape}', '-c', 'zfp', '--abs', '1e-6', '-o', '{output}']\n\
        decompress = ['topiq', 'decompress', '{input}', '-o', '{output}']\n";
    sandbox.write("more.toml", sandbox.text("small.toml") + ignores_its_bound);
    sandbox.ok("topiq sweep more.toml --out out --compressor sz3,zfp,fine --skip-costly");
    assert_eq!(sandbox.csv("out/ranking.csv").len(), 2);
    assert!(sandbox.text("out/report.html").contains("fine: not ranked"));
}

#[test]
fn a_report_removes_its_own_outdated_figures_and_nothing_else() {
    let sandbox = with_config();
    sandbox.ok("topiq sweep small.toml --out out --bound 1e-3; cd out/figures; ls ablation_mu_z.svg error_map_1.png; touch mine.png");
    let left = sandbox
        .ok("topiq sweep small.toml --out out --bound 1e-3 --skip-costly > log; ls out/figures")
        .stdout;
    assert!(
        left.contains("mine.png")
            && left.contains("speedup.svg")
            && !left.contains("ablation")
            && !left.contains("error_map"),
        "{left}"
    );
}
