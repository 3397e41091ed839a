//! What NetCDF attributes mean: missing data, time, bounds, and which cell holds a value.
//!
//! `tests/data/make_cf_fixtures.py` writes `variants.nc`, `labels.nc` and the like.

use topiq::field::{Loaded, Region, Source};

use crate::common::{Sandbox, project};

pub fn load(source: &str) -> Loaded {
    Source::parse(&project(&format!("tests/data/cf/{source}"))).load().unwrap()
}

/// The indices chosen on each axis, or the refusal.
fn cells(source: &str, text: &str) -> String {
    let Loaded { field, coordinates, .. } = load(source);
    let region = Region::parse(text, field.shape(), coordinates.as_ref());
    region.map_or_else(|error| error.to_string(), |region| region.to_string())
}

fn assert_cells(cases: &[(&str, &str, &str)]) {
    for &(source, text, expected) in cases {
        assert_eq!(cells(source, text), expected, "{source} {text}");
    }
}

#[test]
fn missing_and_unwritten_values_are_masked_however_they_are_declared() {
    for (source, masked, mean) in [
        ("unsigned_false.nc:v", 0, 11.880_208),
        ("missing_text_suffix.nc:v", 48, 8.177_947),
        ("old_netcdf4.nc:v", 16, 280.375),
        ("variants.nc:twin", 2, 2.0),
        ("variants.nc:midrange", 0, 32768.25),
    ] {
        let field = load(source).field;
        assert_eq!(field.masked(), masked, "{source}");
        assert!((field.mean().unwrap() - mean).abs() < 1e-5, "{source}");
    }
    assert_eq!(load("unwritten.nc:unsigned").field.range(), Some((280.0, 280.0)));
}

#[test]
fn values_outside_the_valid_range_draw_a_warning_and_a_flag_masks_them() {
    let sandbox = Sandbox::new();
    for (source, attribute, masked) in
        [("valid_range.nc:v", "valid_range", 44), ("variants.nc:unpacked_range", "valid_max", 1)]
    {
        let ask = format!("topiq info $PROJECT/tests/data/cf/{source} --json");
        let (kept, cut) = (sandbox.json(&ask), sandbox.json(&format!("{ask} --mask-invalid")));
        let warning = kept["warnings"][0].as_str().unwrap();
        assert!(warning.contains(attribute) && warning.contains("--mask-invalid"), "{warning}");
        assert!(kept["masked"].as_u64().unwrap() < masked);
        assert_eq!((cut["masked"].as_u64(), cut["warnings"].get(0)), (Some(masked), None));
    }
}

#[test]
fn times_are_read_as_common_tools_write_them() {
    assert_cells(&[
        ("era5_date.nc:v", "month=7", "6:7,0:3,0:4"),
        ("era5_date.nc:v", "date=20200301:20200401", "2:4,0:3,0:4"),
        ("months_360.nc:v", "time=1961-07", "18:19,0:3,0:4"),
        ("epoch_upper.nc:v", "time=2000-01-10", "9:10,0:3,0:4"),
        ("epoch_absolute.nc:v", "time=2000-01-10", "9:10,0:3,0:4"),
        ("packed_epoch.nc:T", "month=7", "0:31,0:2"),
        ("two_times.nc:T", "month=7", "0:2,6:7,0:2"),
        ("two_times.nc:T", "reftime=2001-07", "1:2,0:12,0:2"),
        ("variants.nc:on_stamp_time", "time='2001-01-01T06:00'", "1:2"),
        ("variants.nc:wrf", "time=2001-01-02", "1:2,0:6,0:8"),
    ]);
    for epoch in 0..5 {
        assert_eq!(cells(&format!("variants.nc:on_epoch{epoch}"), "time=2001-01-02"), "4:8");
    }
    assert!(cells("variants.nc:on_epoch5", "time=2001-01-02").contains("not understood"));
}

#[test]
fn bounds_may_have_their_own_units_epoch_path_and_order() {
    assert_cells(&[
        ("xarray_bounds.nc:v", "time=2001-01", "0:1,0:4"),
        ("bounds_other_epoch.nc:v", "month=7", "6:7+18:19,0:3,0:4"),
        ("bounds_rel_path.nc:g/T", "month=7", "6:7,0:4"),
        ("climatology_bounds.nc:v", "month=1", "0:1,0:3,0:4"),
        ("variants.nc:on_normals", "month=Dec:Feb", "0:2+11:12"),
        ("variants.nc:on_transposed", "month=7", "6:7"),
        ("variants.nc:on_height", "height=2.5", "1:2"),
        ("variants.nc:on_flipped", "lat=32", "0:1"),
    ]);
    assert!(load("zero_bounds.nc:v").warnings[0].contains("no width"));
}

#[test]
fn a_point_belongs_to_the_cell_whose_bounds_hold_it() {
    assert_cells(&[
        ("depth_bounds.nc:T", "depth=14", "1:2,0:16"),
        ("depth_bounds.nc:T", "depth=10", "1:2,0:16"),
        ("depth_bounds.nc:T", "depth=1000", "2:3,0:16"),
        ("variants.nc:on_seam", "lon=25W", "0:1"),
        ("variants.nc:on_seam", "lon=35W", "2:3"),
        ("radians.nc:T", "lat=45, lon=60", "13:14,2:3"),
        ("cyclic_lon.nc:v", "lon=330:", "0:6,0:1+11:12"),
    ]);
}

#[test]
fn a_selection_that_the_data_does_not_cover_is_never_given_its_neighbour() {
    for (source, text, cause) in [
        ("seasons.nc:v", "time=2001-11", "no cell"),
        ("seasons.nc:v", "time=2001-09-02", "no cell"),
        ("variants.nc:on_skipped", "time=2001-06-10", "no cell"),
        ("variants.nc:on_epoch0", "time='2000-12-31T23:00'", "no cell"),
        ("variants.nc:on_februaries", "time=2002-07", "no cell"),
        ("pascal.nc:v", "plev=850", "write 85000"),
        ("pascal.nc:v", "plev=103000", "covers"),
        ("depth_bounds.nc:T", "depth=1001", "covers"),
        ("lat_gap.nc:v", "lat=40", "covers"),
        ("curvilinear.nc:v", "lat=29, lon=-95", "covers"),
        ("curvilinear.nc:v", "lat=35", "give a point with both"),
        ("variants.nc:on_latitude", "lat=10", "axis"),
    ] {
        let said = cells(source, text);
        assert!(said.contains(cause), "{source} {text}: {said}");
    }
}

#[test]
fn months_wrap_round_the_year_on_an_axis_of_their_numbers() {
    assert_cells(&[
        ("labels.nc:on_month", "month=Dec:Feb", "0:2+11:12"),
        ("labels.nc:on_month", "month=6:8", "5:8"),
        ("labels.nc:on_annual", "year=2002", "1:2"),
    ]);
    assert!(cells("labels.nc:on_annual", "month=7").contains("a year or longer"));
}

#[test]
fn a_member_or_a_station_is_never_given_for_another() {
    for (source, own, cell, other) in [
        ("labels.nc:on_member", "member=3", "1:2", "member=4"),
        ("labels.nc:on_month[0+3+6]", "month=4", "1:2", "month=5"),
        ("labels.nc:on_buoy", "buoy=10", "3:4", "buoy=11"),
        ("labels.nc:gauges", "lat=50, lon=100", "1:2", "lat=55, lon=100"),
    ] {
        assert_eq!(cells(source, own), cell);
        assert!(cells(source, other).contains("no cell"), "{source} {other}");
    }
}

#[test]
fn bare_latitudes_and_longitudes_belong_to_the_only_axes_of_their_lengths() {
    assert_cells(&[("bare.h5:oblong", "lat=10, lon=0:10", "1:2,0:2")]);
    assert!(cells("bare.h5:square/v", "lon=0:10").contains("unknown axis"));
}

#[test]
fn a_date_that_only_one_field_has_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.ok("for year in 2001 2002; do topiq compress \"$PROJECT/tests/data/cf/xarray_bounds.nc:v[year=$year]\" -c zfp --abs 1e-4 -o $year; done");
    let ask = "topiq query 'mean(b - a)' --field a=2001 --field b=2002 --json --region";
    assert!(
        (sandbox.json(&format!("{ask} month=7"))["value"].as_f64().unwrap() - 12.0).abs() < 1e-3
    );
    sandbox.refuses(&format!("{ask} time=2002-07"), &["`a` differs from `b`", "covers 2001"]);
}

#[test]
fn advice_quotes_the_ratio_of_the_file_that_a_long_series_becomes() {
    let (sandbox, source) = (Sandbox::new(), "$PROJECT/tests/data/cf/long.nc:v");
    let advice = sandbox.json(&format!("topiq advise 'mean(v)' --field v={source} --region-shape 100 --tolerance 0.01 --compressor zfp --json"));
    sandbox.ok(&format!("topiq compress {source} -c zfp --abs {} -o v; topiq decompress v -o v.npy; topiq compress v.npy -c zfp --abs {0} -o bare", advice["abs_bound"]));
    let [with, without] = ["v", "bare"].map(|name| sandbox.bytes(name).len());
    assert_eq!(advice["ratio"].as_f64().unwrap(), 400_000.0 / with as f64);
    assert!(with < without + 1000, "{with} and {without}");
}
