//! Selecting by name and value, and the paper's case study.

use topiq::field::{Loaded, Region, Source};
use topiq::metadata::Metadata;
use topiq::propagate::Refined;
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{COMPRESSORS, Sandbox, project, round_trip};

fn climate() -> Loaded {
    Source::parse(&project("tests/data/deflated.nc:index")).load().unwrap()
}

fn cells(text: &str) -> topiq::Result<String> {
    let loaded = climate();
    Ok(Region::parse(text, loaded.field.shape(), loaded.coordinates.as_ref())?.to_string())
}

#[test]
fn places_are_found_in_either_convention_across_the_seam_and_on_a_descending_axis() {
    let cases = [
        ("lat=30, lon=-70", "1:2,5:6"),
        ("latitude=30S, longitude=290", "2:3,5:6"),
        ("lon=355", "0:4,0:1"),
        ("lat=-30:30, lon=-70:70", "1:3,0:2+5:6"),
        ("lat=30:-30, lon=290:70", "1:3,0:2+5:6"),
        ("lat=0:, lon=-180:180", "0:2,0:6"),
        ("lon=-130:", "0:4,4:6"),
        ("lon=:360", "0:4,0:6"),
    ];
    for (text, expected) in cases {
        assert_eq!(cells(text).unwrap(), format!("0:24,{expected}"), "{text}");
    }
}

#[test]
fn dates_follow_the_time_bounds_and_not_the_stamps() {
    let cases = [
        ("month=January", "0:1+12:13"),
        ("time=2003-07", "6:7"),
        ("time=2004-03-01", "14:15"),
        ("year=2004, month=12:2", "12:14+23:24"),
        ("time=2003-11:2004-01", "10:13"),
    ];
    for (text, expected) in cases {
        assert_eq!(cells(text).unwrap(), format!("{expected},0:4,0:6"), "{text}");
    }
}

#[test]
fn a_selection_that_matches_nothing_says_what_there_is() {
    for (text, cause) in [
        ("time=1999", "covers 2003-01-16 to 2004-12-16"),
        ("time=2004-02-29", "calendar has no date"),
        ("lat=95", "between -90 and 90"),
        ("lot=3", "Known: time, lat, lon"),
    ] {
        assert!(cells(text).unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn an_area_mean_weighs_each_band_by_its_share_of_the_sphere() {
    let Loaded { field, coordinates, .. } = climate();
    let expression = Expression::compile(
        "area_mean(x[0, lat=0:90, lon=0])",
        &Scope::default().field("x", &field).coordinates(coordinates.as_ref()),
    )
    .unwrap();
    // The band from 0 to 45 degrees holds 10, and the cap above it 0.
    let found = Direct::new(&expression).value(&[&field], &Region::whole(field.shape())).unwrap();
    assert!((found - 10.0 * 45f64.to_radians().sin()).abs() < 1e-12);
}

#[test]
fn the_atlanta_example_brackets_the_truth_and_names_its_cells() {
    let printed = Sandbox::new().ok("$PROJECT/examples/atlanta.sh").stdout;
    let intervals: Vec<(&str, &str)> = printed
        .lines()
        .filter_map(|line| line.split_once("in [")?.1.split_once(']')?.0.split_once(", "))
        .collect();
    assert_eq!(intervals.len(), 3);
    assert!(
        intervals
            .iter()
            .all(|(low, high)| (low.parse().unwrap()..high.parse().unwrap()).contains(&17.3617)),
        "{printed}"
    );
    assert!(printed.contains("T[6:7,66:67,147:148] in K: time 2005-07-16"), "{printed}");
}

#[test]
fn july_less_january_is_inside_its_interval_in_99_percent_of_cells() {
    let original = Source::parse(&project("data/tas_monthly.nc:tas")).load().unwrap().field;
    for compressor in COMPRESSORS {
        let (_, decompressed) = round_trip(&original, compressor, 1e-3);
        let metadata = Metadata::profile(&original, &decompressed).unwrap();
        let expression =
            Expression::compile("T[6] - T[0]", &Scope::default().profiled("T", &metadata)).unwrap();
        let mut model = Refined::new(&expression, &[&metadata]).unwrap();
        let is_held = |cell: &usize| {
            let region =
                Region::parse(&format!(":,{},{}", cell / 192, cell % 192), original.shape(), None)
                    .unwrap();
            let (value, prediction) = model.predict_with_values(&[&decompressed], &region).unwrap();
            let [low, high] = prediction.interval(value, 0.997).unwrap();
            (low..=high).contains(
                &(original.values().get(6 * 96 * 192 + cell) - original.values().get(*cell)),
            )
        };
        let share = (0..96 * 192).filter(is_held).count() as f64 / (96.0 * 192.0);
        println!("{compressor}: {share}");
        assert!(share >= 0.99, "{compressor}: {share}");
    }
}

/// The cells, and their coordinates in words, on a variable of `axes.nc`.
fn locate(variable: &str, text: &str) -> topiq::Result<(String, String)> {
    let Loaded { field, coordinates, .. } =
        Source::parse(&project(&format!("tests/data/axes.nc:{variable}"))).load()?;
    let region = Region::parse(text, field.shape(), coordinates.as_ref())?;
    Ok((region.to_string(), coordinates.unwrap().describe(&region)))
}

#[test]
fn axes_without_bounds_give_the_cell_that_holds_the_value() {
    for (variable, text, cells, words) in [
        ("on_monthly", "time=2001-02-25", "1:2", "monthly 2001-02-01"),
        ("on_monthly[0+3]", "time=2001-04-30", "1:2", "monthly 2001-04-01"),
        ("on_yearly", "time=2002-11", "1:2", "yearly 2002-01-01"),
        ("on_hourly", "time=2001-01-01", "0:3", "hourly 2001-01-01T06:00 to 2001-01-01T18:00"),
        ("on_northing", "northing=50000002:50000003", "2:4", "northing 50000002 to 50000003"),
    ] {
        assert_eq!(locate(variable, text).unwrap(), (cells.into(), words.into()));
    }
    assert!(locate("on_monthly[0+3]", "time=2001-02").is_err());
}

#[test]
fn cells_keep_their_areas_in_a_slice_with_gaps() {
    let script = "topiq compress $PROJECT/tests/data/axes.nc:on_lat[0+2] -c zfp --rel 1e-3 -o x; topiq query 'area_mean(x)' --field x=x --json";
    // The cap below 45 degrees south holds 0, and the band from 0 to 45 degrees north 2.
    let value = Sandbox::new().json(script)["value"].as_f64().unwrap();
    assert!((value - 2.0 * 45f64.to_radians().sin()).abs() < 1e-12);
}

#[test]
fn fields_on_different_grids_are_never_paired_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.ok("for axis in lat flipped; do topiq compress $PROJECT/tests/data/axes.nc:on_$axis -c zfp --rel 1e-3 -o $axis; done");
    let ask = "topiq query 'mean(a - b)' --field a=lat --field b=";
    assert_eq!(sandbox.ok(&format!("{ask}lat --region lat=20")).stderr, "");
    assert!(sandbox.ok(&format!("{ask}flipped")).stderr.contains("`b` has flipped 67.5 to -67.5"));
    sandbox.refuses(&format!("{ask}flipped --region lat=20"), &["2:3 of `a` and 1:2 of `b`"]);
}
