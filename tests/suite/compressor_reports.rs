//! The first part of the report: its top table, its figures and its pictures.

use std::collections::HashSet;

use crate::common::{Row, SMALL_DATASET, Sandbox, number, skip};
use crate::sweeps::with_config;

const LEVELS: &str = r#"
[[dataset]]
name = "cesm1"
block = [2, 16, 16]
fields.T.path = "T.npy[24:30]"
"#;

fn with_real_field(header: &str, dataset_keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("ln -s $PROJECT/data/cesm1_T.npy T.npy");
    sandbox.write("real.toml", format!("{header}{LEVELS}{dataset_keys}"));
    sandbox
}

pub fn of<'a>(rows: &'a [Row], compressor: &str) -> &'a Row {
    rows.iter().find(|row| row["compressor"] == compressor).unwrap()
}

/// ZFP at a bound of its own choosing, as a command.
fn wrapper(name: &str, bound: &str) -> String {
    zfp_command(name, "true", bound)
}

/// ZFP as a command, which first runs `guard`. That and `bound` have the sweep's bound in `$3` and the shape in `$2`.
pub fn zfp_command(name: &str, guard: &str, bound: &str) -> String {
    format!(
        "[external.{name}]\n\
         compress = ['sh', '-c', '{guard}; topiq compress $0 --shape $2 -c zfp --abs {bound} -o $1', '{{input}}', '{{output}}', '{{shape}}', '{{abs_bound}}']\n\
         decompress = ['topiq', 'decompress', '{{input}}', '-o', '{{output}}']\n"
    )
}

#[test]
fn the_top_table_comes_first_and_sums_up_the_other_tables() {
    let sandbox = with_config();
    let printed = sandbox.ok("topiq sweep small.toml --out out --skip-costly").stdout;
    let [top, trips, rates] = ["compressors", "compression", "bd_rate"]
        .map(|table| sandbox.csv(&format!("out/{table}.csv")));
    assert!(top.iter().map(|row| number(row, "bd_rate_psnr")).is_sorted());
    assert_eq!([&top[0]["rank"], &top[1]["rank"], &top[1]["bound_kept"]], ["1", "2", "true"]);
    let zfp = of(&top, "zfp");
    for (column, rate) in ["bd_rate_psnr", "bd_rate_mean_square_error"].into_iter().zip(&rates) {
        assert!((number(zfp, column) - number(rate, "bd_rate")).abs() < 1e-9, "{column}");
    }
    for column in ["compress_mb_s", "decompress_mb_s"] {
        let own = trips.iter().filter(|row| row["compressor"] == "zfp");
        let seconds_per_mb: f64 = own.map(|row| 1.0 / number(row, column)).sum::<f64>() / 3.0;
        assert!((number(zfp, column) * seconds_per_mb - 1.0).abs() < 1e-9, "{column}");
    }
    let (page, rate) = (sandbox.text("out/report.html"), number(zfp, "bd_rate_psnr"));
    let shown = format!("{rate:+.1}%");
    let order = [
        &*shown,
        "alt=\"overview\"",
        "alt=\"rate over reference\"",
        "alt=\"ratio compress speed\"",
        "class=\"card\"",
    ];
    assert!(order.map(|text| page.find(text).unwrap()).is_sorted() && printed.contains(&shown));
    assert!(sandbox.text("out/figures/overview.svg").contains("Pareto front"));

    sandbox.ok("topiq report out --reference ZFP");
    let swapped = &sandbox.csv("out/bd_rate.csv")[0];
    assert_eq!([&swapped["compressor"], &swapped["reference"]], ["sz3", "zfp"]);
    assert!(((100.0 + rate) * (100.0 + number(swapped, "bd_rate")) - 1e4).abs() < 1e-6);
    sandbox.refuses("topiq report out --reference zpf", &["unknown compressor `zpf`", "sz3, zfp"]);
}

#[test]
fn each_unranked_compressor_is_told_why_and_a_broken_bound_keeps_its_point() {
    let sandbox = with_config();
    let others = [
        wrapper("stuck", "1e-6"),
        wrapper("apart", "$(awk \"BEGIN {print $3 / 1000}\")"),
        wrapper("loose", "$(awk \"BEGIN {print $3 * 16}\")"),
        "[external.copy]\ncompress = ['cp', '{input}', '{output}']\ndecompress = ['cp', '{input}', '{output}']\n".into(),
        "[external.dead]\ncompress = ['false', '{input}', '{output}']\ndecompress = ['false', '{input}', '{output}']\n".into(),
    ];
    sandbox.write("all.toml", sandbox.text("small.toml") + &others.concat());
    let sweep =
        "topiq sweep all.toml --out out --skip-costly --compressor sz3,stuck,apart,loose,copy,dead";
    sandbox.refuses(sweep, &["6 round trips failed or broke their bound"]);
    let (top, page) = (sandbox.csv("out/compressors.csv"), sandbox.text("out/report.html"));
    for (name, why) in [
        ("stuck", "it has only one PSNR"),
        ("apart", "which do not overlap"),
        ("copy", "it makes no error"),
        ("dead", "it has no result ("),
    ] {
        let row = of(&top, name);
        assert!(
            row["rank"].is_empty() && row["note"].contains(why) && page.contains(why),
            "{row:?}"
        );
    }
    let loose = of(&top, "loose");
    assert!(loose["bound_kept"] == "false" && !loose["rank"].is_empty(), "{loose:?}");
    assert!(page.contains("broken in 3 of 3"));
    assert!(sandbox.text("out/figures/rate_distortion.svg").contains("broke its bound"));
    sandbox.ok("topiq report out --reference copy");
    assert!(sandbox.text("out/compressors.csv").contains("the reference, copy, makes no error"));
}

#[test]
fn pictures_are_of_the_chosen_slice_and_at_a_ratio_that_their_setting_gives() {
    let header = "compressors = ['sz3', 'sperr', 'zfp']\nrel_bounds = [1e-3]";
    let sandbox = with_real_field(header, "picture = { ratio = 30, slice = ':, 40, 10:90' }");
    sandbox.ok("topiq sweep real.toml --out out; ls out/figures/picture_1_1.png out/figures/error_spectrum.svg");
    let rows = sandbox.csv("out/pictures.csv");
    // ZFP has one size for each power of two in the bound.
    for (compressor, tolerance) in [("sz3", 0.05), ("sperr", 0.05), ("zfp", 0.25)] {
        let row = of(&rows, compressor);
        assert_eq!(row["slice"], "[0:6, 40, 10:90]");
        assert!((number(row, "ratio") / 30.0 - 1.0).abs() < tolerance, "{row:?}");
    }
    let (picture, range) = (of(&rows, "sz3"), &sandbox.csv("out/compression.csv")[0]);
    let bound: f64 = picture["setting"].strip_prefix("abs=").unwrap().parse().unwrap();
    let bound = 1e-3 * bound / number(range, "abs_bound");
    sandbox.ok(&format!(
        "topiq sweep real.toml --out out --compressor sz3 --bound {bound} --skip-costly"
    ));
    let again = &sandbox.csv("out/compression.csv")[0];
    for column in ["ratio", "rmse", "max_error"] {
        assert!((number(again, column) / number(picture, column) - 1.0).abs() < 1e-3, "{column}");
    }
    assert!(again["dssim"].is_empty() && !sandbox.path("out/figures/picture_1_1.png").exists());
}

#[test]
fn a_bad_reference_or_picture_is_refused_before_anything_runs() {
    let header = "compressors = ['sz3', 'zfp']\nrel_bounds = [1e-3]\n";
    for (key, dataset_key, cause) in [
        ("reference = 'zpf'", "", "`reference`: unknown compressor `zpf`"),
        ("reference = 'sperr'", "", "`reference` must be one of `compressors`"),
        ("", "picture.slice = ':, :, :'", "is not a plane"),
        ("", "picture.slice = '6, :, :'", "`picture.slice`"),
        ("", "picture.ratio = 0", "picture.ratio"),
    ] {
        let sandbox = with_real_field(&format!("{header}{key}"), dataset_key);
        sandbox.refuses("topiq sweep real.toml --out out", &[cause]);
        assert!(!sandbox.path("out/units").exists());
    }
}

#[test]
fn own_settings_are_ranked_and_pictured_at_the_nearest_and_start_up_is_marked() {
    let header = "compressors = ['rate', 'sz3', 'command']\nreference = 'SZ3'\nrel_bounds = [1e-2, 1e-4]\n\
        [variant.rate]\nbase = 'zfp'\nsweep.rate = [1, 2.5, 6, 9]\n";
    let sandbox =
        with_real_field(&(header.to_owned() + &wrapper("command", "$3")), "picture.ratio = 10");
    sandbox.ok("topiq sweep real.toml --out out");
    let top = sandbox.csv("out/compressors.csv");
    let rate = of(&top, "rate");
    assert_eq!([&rate["reference"], &rate["bound_kept"]], ["sz3", ""]);
    assert!(!rate["rank"].is_empty());
    assert_eq!(of(&sandbox.csv("out/pictures.csv"), "rate")["setting"], "rate=2.5");
    let marks = ["rate", "command"].map(|name| &*of(&top, name)["includes_startup"]);
    assert_eq!(marks, ["false", "true"]);
    assert!(sandbox.text("out/report.html").contains("* The time includes starting a program"));
    assert!(sandbox.text("out/figures/overview.svg").contains("command*"));
}

#[test]
fn no_two_of_fifteen_compressors_share_a_colour() {
    let sandbox = Sandbox::new();
    let names: Vec<String> = (1..=15).map(|number| format!("v{number}")).collect();
    let variants: String = names
        .iter()
        .map(|name| format!("[variant.{name}]\nbase = 'sperr'\nchunk = [32]\n"))
        .collect();
    let header = format!("compressors = {names:?}\nrel_bounds = [1e-3]\nregions = 4\n");
    sandbox.write("many.toml", header + &variants + SMALL_DATASET);
    sandbox.ok("topiq sweep many.toml --out out --skip-costly");
    let figure = sandbox.text("out/figures/rate_distortion.svg");
    let lines = figure.lines().filter(|line| line.contains("stroke-width=\"3\""));
    let colours: HashSet<&str> =
        lines.filter_map(|line| line.split("stroke=\"").nth(1)?.get(..7)).collect();
    assert_eq!(colours.len(), 15);
}

#[test]
fn every_latex_table_compiles() {
    let sandbox = with_config();
    if !sandbox.run("command -v pdflatex").succeeded {
        skip::<()>("pdflatex is not installed");
        return;
    }
    let header = "compare_with_paper = true\ntuned_for_blocks = ['zfp']\n";
    let odd = r#"qois.'[*]a&b_c|\x{y}%$#^~<é' = 'mean(C)'"#;
    sandbox.write("odd.toml", format!("{header}{}{odd}", sandbox.text("small.toml")));
    sandbox.ok("topiq sweep odd.toml --out out --bound 1e-2,1e-3");
    let inputs = sandbox.ok(r"printf '\\input{%s}\n' out/tables/*.tex").stdout;
    let preamble =
        r"\documentclass{article}\usepackage{booktabs,longtable}\usepackage[table]{xcolor}";
    sandbox.write("all.tex", format!("{preamble}\\begin{{document}}\n{inputs}\\end{{document}}\n"));
    sandbox.ok("pdflatex -halt-on-error -interaction=nonstopmode all.tex; test -s all.pdf");

    let families: String =
        (1..7).map(|n| format!("qois.a_long_family_{n} = 'mean(C^{n})'\n")).collect();
    sandbox.write("wide.toml", sandbox.text("small.toml") + &families);
    sandbox.ok("topiq sweep wide.toml --out wide --skip-costly --repeats 2; topiq sweep small.toml --out narrow --skip-costly");
    let inputs = r"\input{narrow/tables/compressors}\input{wide/tables/compressors}";
    sandbox.write("top.tex", format!("{preamble}\\begin{{document}}{inputs}\\end{{document}}\n"));
    sandbox.ok("for run in 1 2; do pdflatex -halt-on-error -interaction=nonstopmode top.tex; done");
    assert_eq!(sandbox.run("grep Overfull top.log").stdout, "");
    assert_eq!(sandbox.text("narrow/tables/compressors.tex").matches("toprule").count(), 1);
    assert_eq!(sandbox.text("wide/tables/compressors.tex").matches("family").count(), 1 + 6);
}

#[test]
fn the_papers_other_figures_are_set_beside_ours() {
    let sandbox = Sandbox::new();
    // Small stand-ins under the paper's names, which test the joining and say nothing of the paper.
    let fields: String = [("CLDTOT", 22), ("CLDHGH", 14)]
        .map(|(name, level)| {
            format!("fields.{name}.path = 'C.npy[{level}]'\nqois.mean_square_{name} = 'mean({name}^2)'\n")
        })
        .concat();
    let header = "compressors = ['sz3', 'sperr', 'zfp']\nrel_bounds = [5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 1e-5]\n\
        regions = 50\ncompare_with_paper = true\ntuned_for_blocks = ['zfp']\nmeasures.pictures = false\n\
        [[dataset]]\nname = 'cesm-atm'\nblock = [16, 16]\n";
    sandbox.write("paper.toml", format!("{header}{fields}"));
    sandbox.ok("ln -s $PROJECT/data/cesm1_CLOUD.npy C.npy; topiq sweep paper.toml --out out");
    let table = |name: &str| sandbox.csv(&format!("out/{name}.csv"));
    let published = table("published");
    let claim = |measure: &str| published.iter().find(|row| row["measure"] == measure).unwrap();
    let at_the_bound = |name: &str, compressor: &str, place: usize, column: &str| {
        let is_it = |row: &Row| row["compressor"] == compressor && row["setting"] == "rel=1e-3";
        number(&table(name).into_iter().filter(is_it).nth(place).unwrap(), column)
    };
    let column = |name: &str| {
        let mut values: Vec<f64> = table("off_grid").iter().map(|row| number(row, name)).collect();
        // A lossless round trip has no sigma_z.
        values.retain(|value| !value.is_nan());
        values.sort_by(f64::total_cmp);
        values
    };
    let changes = column("difference");
    for (measure, ours) in [
        ("alpha_shuffled", at_the_bound("alpha", "sz3", 0, "alpha_shuffled")),
        ("sigma_z with no alpha", at_the_bound("ablation", "zfp", 1, "sigma_z")),
        ("error_correlation", at_the_bound("cross_field", "sz3", 0, "error_correlation")),
        (
            "median change of sigma_z",
            (changes[(changes.len() - 1) / 2] + changes[changes.len() / 2]) / 2.0,
        ),
        ("sigma_z on half blocks", at_the_bound("tuned_for_blocks", "sz3", 0, "sigma_z_paper")),
        ("least cov_3", column("cov_3_metadata")[0]),
    ] {
        assert!((number(claim(measure), "ours") - ours).abs() < 1e-12, "{:?}", claim(measure));
    }
    assert_eq!(claim("sigma_z with no alpha")["verdict"], "differs");
    assert_eq!(claim("least speedup")["verdict"], "not judged");
    assert_eq!(claim("worst mu_z with no covariance")["verdict"], "not run");
    assert!(sandbox.text("out/figures/off_grid_coverage.svg").contains("mean_square_CLDHGH"));
}
