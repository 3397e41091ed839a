//! Answers that keep axes, and the functions that step along them. `tests/against_numpy.py` checks their values.

use topiq::field::{Region, Source};
use topiq::metadata::Metadata;
use topiq::query::{Question, Stored};

use crate::common::{Sandbox, parse_csv, project, round_trip, singles};

fn with_tas() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq compress $PROJECT/data/tas_monthly.nc:tas -c sz3 --rel 1e-3 -o tas.sz3");
    sandbox
}

#[test]
fn each_cell_of_a_map_is_the_answer_for_its_own_region() {
    let cloud = Source::parse(&project("data/cesm1_CLOUD.npy")).load().unwrap().field;
    let is_hole = |cell: usize| cell % 144 == 50 || cell.is_multiple_of(23) && cell % 144 < 40;
    let original =
        singles(
            "30x96x144",
            |cell| if is_hole(cell) { f64::NAN } else { cloud.values().get(cell) },
        );
    let decompressed = round_trip(&original, "sz3", 1e-3).1;
    let metadata = Metadata::profile(&original, &decompressed).unwrap();
    let field = Stored::new(decompressed, metadata).unwrap();
    let whole = [0..30, 20..27, 30..60];
    for (text, kept) in [
        ("mean(x)", [1, 2]),
        ("mean(x)", [2, 0]),
        ("mean(x)", [0, 1]),
        ("var(x)", [1, 2]),
        ("max(x)", [0, 1]),
    ] {
        let question = Question::new(text, &[("x", &field)]).unwrap();
        let by = kept.map(|axis: usize| axis.to_string());
        let map = question
            .map(&[&by[0], &by[1]], &Region::new(original.shape(), &whole).unwrap())
            .unwrap();
        let cells =
            whole[kept[0]].clone().flat_map(|a| whole[kept[1]].clone().map(move |b| [a, b]));
        let region = |cell: [usize; 2]| {
            let mut ranges = whole.clone();
            (0..2).for_each(|at| ranges[kept[at]] = cell[at]..cell[at] + 1);
            Region::new(original.shape(), &ranges).unwrap()
        };
        let regions: Vec<Region> = cells.map(region).collect();
        assert_eq!(map.shape.cells(), regions.len());
        for (cell, answer) in question.answers(&regions).unwrap().enumerate() {
            let found =
                ["value", "low", "high", "bias", "sigma", "guaranteed_low", "guaranteed_high"]
                    .map(|name| map.get(name).unwrap()[cell]);
            let Ok(answer) = answer else {
                assert!(found.iter().all(|number| number.is_nan()));
                continue;
            };
            let ([low, high], [least, most]) =
                (answer.interval.unwrap(), answer.guaranteed.unwrap());
            for (found, expected) in found.into_iter().zip([
                answer.value.unwrap(),
                low,
                high,
                answer.bias,
                answer.sigma,
                least,
                most,
            ]) {
                assert!(
                    (found - expected).abs() <= 1e-6 * answer.sigma + 1e-14,
                    "{text} on {}: {found} is not {expected}",
                    regions[cell]
                );
            }
        }
    }
}

#[test]
fn a_series_is_printed_with_its_dates_and_drawn() {
    let sandbox = with_tas();
    let rows =
        parse_csv(&sandbox.ok("topiq query 'area_mean(T)' --field T=tas.sz3 --by time").stdout);
    let july = sandbox.json("topiq query 'area_mean(T)' --field T=tas.sz3 --region month=7 --json");
    assert_eq!((rows.len(), &rows[6]["time"][..7]), (12, "2005-07"));
    assert_eq!(rows[6]["low"].parse::<f64>().ok(), july["interval"][0].as_f64());
    let alone =
        parse_csv(&sandbox.ok("topiq query 'mean(T)' --field T=tas.sz3.topiq --by 0").stdout);
    assert!(alone[0].contains_key("error_low") && !alone[0].contains_key("value"));
    for by in ["month", "lat,lon"] {
        sandbox.ok(&format!(
            "rm -f p.png; topiq query 'mean(T)' --field T=tas.sz3 --by {by} --plot p.png"
        ));
        assert!(
            sandbox.bytes("p.png").starts_with(b"\x89PNG") && sandbox.bytes("p.png").len() > 20_000
        );
    }
}

#[test]
fn a_question_that_makes_no_sense_says_why() {
    let sandbox = with_tas();
    for (question, cause) in [
        ("'mean(T)' --by lat,latitude", "kept twice"),
        ("'mean(T)' --by time,month", "kept twice"),
        ("'mean(T)' --by depth", "unknown axis `depth`"),
        ("'mean(T)' --by 3", "no axis 3"),
        ("'mean(T[month=7])' --by time", "brackets fix"),
        ("'mean(T)' --by lat -o map.zarr", ".nc, .npz or .csv"),
        ("'mean(T)' --by 0,1,2 --plot p.png", "one or two axes"),
        ("'mean(T)' --by lat --plot p.pdf", ".png"),
        ("'trend(T, time)' --by time", "`trend` needs 2 cells"),
        ("'mean(T) + mean(diff(T, lat))' --by lat", "only some of the aggregates"),
        ("'trend(T, year)'", "need not be a year"),
        ("'mean(diff(T, lat))' --region 0,5", "`diff` needs 2 cells"),
        ("'max(trend(T, time))'", "one number"),
        ("'quantile(T, 90)'", "from 0 to 1"),
        ("'mean(diff(T))'", "diff(x, AXIS)"),
    ] {
        sandbox.refuses(&format!("topiq query {question} --field T=tas.sz3"), &[cause]);
    }
}

#[test]
fn a_step_over_a_gap_is_warned_of_and_one_round_the_seam_is_not() {
    let sandbox = with_tas();
    let warnings = |region: &str| {
        let query = format!(
            "topiq query 'mean(diff(T, lon))' --field T=tas.sz3 --region '{region}' --json"
        );
        sandbox.json(&query)["warnings"].to_string()
    };
    assert!(warnings("lon=350:10").contains("not evenly spaced"));
    assert_eq!(warnings(":,:,187:192+0:6"), "[]");
    for (question, is_even) in [
        ("'trend(T, time)'", true),
        ("'trend(T, time)' --region 0:3+8:12", false),
        ("'trend(T, lat)' --region :,94:96+0:2", false),
    ] {
        let warned = sandbox.ok(&format!("topiq query {question} --field T=tas.sz3")).stderr;
        assert_eq!(warned.contains("not evenly spaced"), !is_even, "{question}");
    }
}

#[test]
fn a_map_says_when_brackets_keep_a_term_from_following_it() {
    let sandbox = with_tas();
    let warnings = |by: &str| {
        sandbox
            .ok(&format!("topiq query 'mean(T) - mean(T[month=1])' --field T=tas.sz3 --by {by}"))
            .stderr
    };
    assert!(
        warnings("month").contains("same cells for every `month`") && warnings("lat").is_empty()
    );
}

#[test]
fn advice_holds_an_extreme_and_the_manual_lists_the_functions() {
    let sandbox = Sandbox::new();
    let advice = sandbox.json(
        "topiq advise 'max(abs(diff(T, lat)))' --field T=$PROJECT/data/tas_monthly.nc:tas --region-shape 1x8x8 --tolerance 0.1 --compressor zfp --json",
    );
    assert!(advice["checked_coverage"].as_f64() >= Some(0.997));
    // A difference moves by up to twice the bound.
    let worst = advice["worst_case"]["abs_bounds"]["T"].as_f64().unwrap();
    assert!((worst - 0.05).abs() < 1e-3 && advice["abs_bound"].as_f64() > Some(worst), "{advice}");
    sandbox.ok("topiq functions | diff - $PROJECT/docs/functions.md");
    assert!(sandbox.ok("topiq query --help").stdout.contains("median(x)"));
}
