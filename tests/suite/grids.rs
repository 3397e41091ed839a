//! Areas and weights, and grids whose cells each have their own latitude and longitude.

use std::fs;

use proptest::prelude::*;
use serde_json::Value;
use topiq::codec::Compressed;
use topiq::field::Region;

use crate::cf::load;
use crate::common::{Sandbox, project, round_trip, seeded_cases};

/// A folder where `x` is the source compressed, and `cf` holds the sources.
fn compressed(source: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "ln -s $PROJECT/tests/data/cf; topiq compress 'cf/{source}' -c zfp --abs 1e-5 -o x"
    ));
    sandbox
}

fn ask(source: &str, question: &str) -> Value {
    compressed(source).json(&format!("topiq query {question} --field x=x --json"))
}

fn assert_values(cases: &[(&str, &str, f64)]) {
    for &(source, question, expected) in cases {
        let answer = ask(source, question);
        assert!(
            (answer["value"].as_f64().unwrap() - expected).abs() < 1e-4,
            "{source} {question}: {answer}"
        );
    }
}

#[test]
fn areas_allow_for_gaps_seams_repeats_radians_and_useless_bounds() {
    let whole = "'area_mean(x)'";
    assert_values(&[
        ("lat_gap.nc:v", whole, 0.298_453),
        ("cyclic_lon.nc:v", whole, 280.0),
        ("zero_bounds.nc:v", whole, 281.113_06),
        ("radians.nc:T", whole, 283.290_70),
        ("aligned.nc:band", whole, 1.0),
        ("variants.nc:on_row_seam", whole, (120.0 + 2.0 * 180.0) / 360.0),
    ]);
    for source in ["variants.nc:on_latitude", "unstructured.nc:v"] {
        compressed(source).refuses("topiq query 'area_mean(x)' --field x=x", &["--weights"]);
    }
}

#[test]
fn weights_align_by_name_and_coordinate() {
    let weighed = |weights: &str| format!("'mean(x, w)' --weights w=cf/{weights}");
    assert_values(&[
        ("gw_square.nc:v", &weighed("gw_square.nc:gw"), 305.199_93),
        ("variants.nc:on_row_seam", &weighed("variants.nc:seam_by_row"), 1.5),
        // At 0, 90 and 225 degrees they are 1, 2 and 0.
        ("variants.nc:on_row_seam", &weighed("variants.nc:on_turned"), 2.0 / 3.0),
    ]);
    for (weights, cause) in
        [("on_elsewhere", "not the field's"), ("on_height", "lie along `height`")]
    {
        let question = weighed(&format!("variants.nc:{weights}"));
        compressed("variants.nc:on_row_seam")
            .refuses(&format!("topiq query {question} --field x=x"), &[cause]);
    }
}

fn weighed_by(weights: &str) -> String {
    format!("'mean(x, w)' --weights w=cf/aligned.nc:{weights}")
}

#[test]
fn weights_for_part_of_a_field_stay_in_their_place() {
    // They are 1 at 10N, where the field is 2, and 0 at 30N.
    let (sandbox, question) = (compressed("aligned.nc:on_lat"), weighed_by("on_northern"));
    let ask = format!("topiq query {question} --field x=x --json --region");
    for region in ["lat=0:30", "lat=-10:10", ":"] {
        let answer = sandbox.json(&format!("{ask} {region}"));
        assert!((answer["value"].as_f64().unwrap() - 2.0).abs() < 1e-4, "{answer}");
        assert!(answer["warnings"].to_string().contains("cover only `northern` 30 to 10"));
    }
    sandbox.refuses(&format!("{ask} lat=-30:0"), &["error"]);
}

#[test]
fn weights_along_time_align_by_period_whatever_their_stamps_and_calendar() {
    assert_values(&[("aligned.nc:on_time", &weighed_by("on_backward"), 4.0 / 6.0)]);
    for (field, weights, cause) in
        [("on_time", "on_later", "not the field's"), ("on_daily", "on_backward", "longer than")]
    {
        compressed(&format!("aligned.nc:{field}"))
            .refuses(&format!("topiq query {} --field x=x", weighed_by(weights)), &[cause]);
    }
}

#[test]
fn weights_on_other_axes_or_places_are_never_paired_in_silence() {
    let warnings = |field: &str, weights: &str| {
        ask(&format!("aligned.nc:{field}"), &weighed_by(weights))["warnings"].to_string()
    };
    assert!(warnings("on_lat", "by_run").contains("`run` is taken for the field's `lat`"));
    assert!(warnings("here", "there").contains("they have a cell at lat 1"));
    for (field, weights) in [("here", "here_turned"), ("on_time", "by_date")] {
        assert!(!warnings(field, weights).contains("the weights"), "{weights}");
    }
    compressed("aligned.nc:on_lat")
        .refuses(&format!("topiq query {} --field x=x", weighed_by("by_date")), &["along `date`"]);
}

#[test]
fn an_ensemble_keeps_its_dates_when_its_axes_are_merged() {
    let source = "aligned.nc:ensemble";
    assert_values(&[
        (source, "'mean(x)' --region month=3", 7.0),
        (source, "'mean(x)' --region time=2001-04-20", 8.0),
        (source, "'mean(x)' --region 4:8,month=2", 11.0),
        (source, &weighed_by("on_backward"), 5.0 + 4.0 / 6.0),
    ]);
    assert!(load("aligned.nc:one_level").warnings[0].contains("index it as 2x4x2x2"));
}

#[test]
fn cells_are_found_by_their_own_latitude_and_longitude() {
    let inside = "lat=30:50, lon=355:10";
    assert_values(&[
        ("curvilinear.nc:v", "'mean(x)' --region lat=35.5,lon=-95.5", 278.922_79),
        ("unstructured.nc:v", "'mean(x)' --region lat=0:30", 280.683_42),
        ("nominal_axes.nc:v", "'mean(x)' --region lat=80:90", 82.895_296),
        ("nominal_axes.nc:v", "'mean(x[lat=80:90])'", 82.895_296),
        ("variants.nc:wrf", &format!("'count()' --region '{inside}'"), 18.0),
        ("variants.nc:wrf", &format!("'mean(x[1] - x[0])' --region '{inside}'"), 39.0),
        ("variants.nc:wrf", &format!("'mean(x[0]) - x[0,0,0]' --region '{inside}'"), 19.0),
        ("variants.nc:wrf[0,1:,1:]", &format!("'mean(x)' --region '{inside}'"), 39.0),
        ("variants.nc:icon", "'x[lat=40, lon=170]'", 2.0),
        // The pole at 40N 170W puts the grid's origin at 50N 10E.
        ("variants.nc:rotated", "'x[lat=50, lon=10]'", 4.0),
        ("variants.nc:rotated", "'x[lat=59, lon=29]'", 8.0),
    ]);
}

#[test]
fn a_place_that_is_no_box_is_answered_in_a_list_under_either_model() {
    let sandbox = compressed("nominal_axes.nc:v");
    sandbox.write("places", "lat=80:90\nlat=60:61\n".repeat(10));
    for model in ["refined", "paper"] {
        let printed = sandbox
            .ok(&format!(
                "topiq query 'mean(x)' --field x=x --regions places --model {model} --json"
            ))
            .stdout;
        let first: Value = serde_json::from_str(printed.lines().next().unwrap()).unwrap();
        let [low, high] = [0, 1].map(|end| first["guaranteed"][end].as_f64().unwrap());
        assert!((low..=high).contains(&82.895_296_369_280_13) && high - low < 1e-4, "{first}");
    }
}

#[test]
fn a_place_that_is_no_box_is_never_taken_for_the_box_around_it() {
    let loaded = load("nominal_axes.nc:v");
    let refusal = Region::parse("lat=80:90", loaded.field.shape(), loaded.coordinates.as_ref());
    assert!(refusal.unwrap_err().to_string().contains("10:15,3:15 enclose"));
    Sandbox::new().refuses(
        "topiq info \"$PROJECT/tests/data/cf/nominal_axes.nc:v[lat=80:90]\"",
        &["only a query"],
    );
}

#[test]
fn areas_come_from_measures_or_corners_and_else_are_called_estimates() {
    assert_values(&[
        ("variants.nc:measured", "'area_mean(x[0])' --region lat=30:50,lon=355:10", 40.777_778),
        ("variants.nc:icon", "'area_mean(x)'", (90.0 + 2.0 * 120.0) / 240.0),
    ]);
    let estimate = ask("variants.nc:wrf", "'area_mean(x[0])'");
    assert!((estimate["value"].as_f64().unwrap() - 40.2835).abs() < 0.1, "{estimate}");
    assert!(estimate["warnings"].to_string().contains("estimated"));
}

#[test]
fn cells_that_a_grid_has_twice_draw_a_warning() {
    let warnings = |source| ask(source, "'area_mean(x)'")["warnings"].to_string();
    assert!(warnings("variants.nc:halo").contains("2 cells of the grid repeat"));
    assert!(!warnings("variants.nc:halo[:,:4]").contains("repeat"));
}

#[test]
fn a_rotated_grid_is_stored_as_its_pole_unless_a_slice_drops_an_axis() {
    let words = |source| String::from_utf8_lossy(&compressed(source).bytes("x")).into_owned();
    assert!(words("variants.nc:rotated[1:]").contains(r#""latitude":null,"longitude":null"#));
    assert_values(&[
        ("variants.nc:rotated[1:]", "'x[lat=59, lon=29]'", 8.0),
        ("variants.nc:rotated[2]", "'x[lat=59, lon=29]'", 8.0),
    ]);
}

const GOLDEN: [(&str, &str); 2] =
    [("measured.zfp", "variants.nc:measured"), ("months.zfp", "xarray_bounds.nc:v")];

fn golden(name: &str) -> Vec<u8> {
    fs::read(project(&format!("tests/golden/v2/{name}"))).unwrap()
}

#[test]
fn version_2_compressed_files_keep_their_coordinates_and_are_written_as_they_were() {
    for (name, source) in GOLDEN {
        let stored = Compressed::from_bytes(&golden(name)).unwrap();
        assert_eq!(stored.coordinates(), load(source).coordinates.as_ref());
        assert_eq!((stored.to_bytes(), golden(name)[8]), (golden(name), 2));
    }
    for source in ["variants.nc:icon", "variants.nc:rotated", "lat_gap.nc:v[1:6]"] {
        let loaded = load(source);
        let written =
            round_trip(&loaded.field, "zfp", 1e-3).0.with_coordinates(loaded.coordinates.clone());
        assert_eq!(
            Compressed::from_bytes(&written.to_bytes()).unwrap().coordinates(),
            loaded.coordinates.as_ref()
        );
    }
}

proptest! {
    #![proptest_config(seeded_cases(1500))]

    #[test]
    fn nonsense_in_the_coordinates_gives_an_error_or_cells_of_the_field(which in 0..2usize, place: prop::sample::Index, byte: u8) {
        let mut bytes = golden(GOLDEN[which].0);
        bytes.truncate(bytes.len() - 4);
        *place.get_mut(&mut bytes) = byte;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        if let Ok(stored) = Compressed::from_bytes(&bytes) {
            for text in ["lat=40, lon=5", "month=1"] {
                let region = Region::parse(text, stored.shape(), stored.coordinates());
                prop_assert!(region.iter().all(|region| region.cells() <= stored.shape().cells()));
            }
        }
    }
}
