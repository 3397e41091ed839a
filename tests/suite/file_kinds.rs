//! Ensembles, series of files, Fortran records, and files that are named and not read.

use serde_json::json;

use crate::common::{Sandbox, project};

fn series() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp $PROJECT/tests/data/series/*.nc .");
    sandbox
}

fn record(contents: &[u8], width: usize, is_big_endian: bool) -> Vec<u8> {
    let mut mark = (contents.len() as u64).to_le_bytes()[..width].to_vec();
    if is_big_endian {
        mark.reverse();
    }
    [&mark[..], contents, &mark[..]].concat()
}

/// The numbers 0 to 23, in records of `each`.
fn records(each: usize, width: usize, is_big_endian: bool) -> Vec<u8> {
    let encode = if is_big_endian { f32::to_be_bytes } else { f32::to_le_bytes };
    let values: Vec<u8> = (0..24u8).map(f32::from).flat_map(encode).collect();
    values.chunks(4 * each).flat_map(|part| record(part, width, is_big_endian)).collect()
}

#[test]
fn the_slowest_of_five_axes_are_merged_with_a_warning() {
    let (sandbox, source) = (Sandbox::new(), "$PROJECT/tests/data/five_axes.nc:v");
    let info = sandbox.json(&format!("topiq info {source} --json"));
    assert_eq!(
        (&info["shape"], &info["merged_shape"]),
        (&json!([3, 4, 2, 8, 10]), &json!([12, 2, 8, 10]))
    );
    let compressed =
        sandbox.ok(&format!("topiq compress {source} --compressor sz3 --abs 1e-4 -o x.sz3"));
    assert!(compressed.stderr.contains("merged"));
    let member = sandbox.json(&format!("topiq info \"{source}[1]\" --json"));
    let query = sandbox.json("topiq query 'mean(X)' --field X=x.sz3 --region 4:8 --json");
    assert!((query["value"].as_f64().unwrap() - member["mean"].as_f64().unwrap()).abs() < 1e-4);
}

#[test]
fn files_are_joined_in_the_order_of_time_whatever_their_epochs_and_packing() {
    let sandbox = series();
    let info = sandbox.json("topiq info '[bc].nc:v' --json");
    assert_eq!(
        [&info["shape"], &info["masked"], &info["mean"], &info["warnings"]],
        [&json!([24, 2]), &json!(24), &json!(11.5), &json!([])]
    );
    for (slice, mean) in [("time=2002-03", 14.0), ("10:14", 11.5), ("month=1", 16.0), ("-1", 47.0)]
    {
        assert_eq!(
            sandbox.json(&format!("topiq info '*.nc:v[{slice}]' --json"))["mean"],
            mean,
            "{slice}"
        );
    }
}

#[test]
fn files_of_one_step_are_stacked_by_their_scalar_times() {
    let info = |source: &str| {
        Sandbox::new().json(&format!("topiq info \"$PROJECT/tests/data/cf/{source}\" --json"))
    };
    assert_eq!(info("step_*.nc:v")["shape"], json!([3, 2]));
    assert_eq!(info("step_*.nc:v[0]")["mean"], 49.5);
    assert_eq!(info("step_*.nc:v[:, 1, month=12]")["mean"], 120.0);
    // With two steps, only their bounds show that November is missing.
    assert!(info("step_1?.nc:v")["warnings"][0].as_str().unwrap().contains("gap in time"));
}

#[test]
fn a_gap_between_files_draws_a_warning_and_an_overlap_is_refused() {
    let sandbox = series();
    let warned = sandbox.ok("topiq info '*.nc:v'").stderr;
    assert!(
        warned.contains("gap in time: b.nc ends at 2002-12")
            && warned.contains("a.nc starts at 2004-01"),
        "{warned}"
    );
    sandbox.refuses("cp b.nc d.nc; topiq info '*.nc:v'", &["overlap", "b.nc", "d.nc"]);
    sandbox.refuses("topiq info '*.nc:lat'", &["no time axis"]);
}

#[test]
fn an_output_may_not_be_a_file_of_the_series() {
    series().refuses(
        "mv b.nc b.x; mv c.nc c.x; topiq compress '*.x:v' --compressor sz3 --abs 1 -o b.x",
        &["overwrite"],
    );
}

#[test]
fn fortran_records_are_read_with_either_width_and_order_of_marks() {
    let sandbox = Sandbox::new();
    for (each, width, is_big_endian) in
        [(24, 4, false), (12, 4, true), (4, 8, false), (24, 8, true)]
    {
        let bytes = records(each, width, is_big_endian);
        sandbox.write("x.dat", &bytes);
        for header in [0, width, bytes.len() - 96] {
            let info = sandbox.json(&format!(
                "topiq info x.dat --shape 2x3x4 --header-bytes {header} --slice 1,2 --json"
            ));
            assert_eq!([&info["min"], &info["max"]], [20.0, 23.0], "{each} {width} {header}");
        }
    }
}

#[test]
fn a_short_fortran_heading_is_skipped_and_a_surplus_step_is_not() {
    let sandbox = Sandbox::new();
    sandbox.write("x.dat", [record(&[1; 12], 4, false), records(12, 4, false)].concat());
    let info = sandbox.json("topiq info x.dat --shape 2x3x4 --json");
    assert!(info["mean"] == 11.5 && info["warnings"][0].as_str().unwrap().contains("heading"));
    sandbox.refuses("topiq info x.dat --shape 3x4", &["3 Fortran records", "12, 48, 48"]);
    let (stamp, steps) = (record(&[1; 4], 4, false), records(12, 4, false));
    sandbox.write("x.dat", [&stamp, &steps[..56], &stamp, &steps[56..]].concat());
    assert_eq!(sandbox.json("topiq info 'x.dat[1]' --shape 2x3x4 --json")["mean"], 17.5);
    sandbox.refuses("topiq info x.dat --shape 2x3x2x2x2", &["merge the slowest, as in 6x2x2x2"]);
}

#[test]
fn other_formats_are_named_with_the_way_forward() {
    let sandbox = Sandbox::new();
    sandbox.refuses("topiq info $PROJECT/tests/data/field.grib2", &["is GRIB", "cdo"]);
    sandbox.ok("(head -c 6000 /dev/zero; cat $PROJECT/tests/data/field.grib2) > indexed.grb");
    sandbox.refuses("topiq info indexed.grb", &["is GRIB"]);
    sandbox.refuses("topiq info $PROJECT/tests/data/v5.mat:x", &["MATLAB v5", "-v7.3"]);
    for (start, causes) in [
        (&b"\x0e\x03\x13\x01\0\x10"[..], ["HDF4", "h4toh5"]),
        (b"\n<!DOCTYPE html>", ["web page", "again"]),
    ] {
        sandbox.write("x.nc", start);
        sandbox.refuses("topiq info x.nc", &causes);
    }
}

#[test]
fn a_download_that_was_cut_short_is_called_so() {
    let sandbox = Sandbox::new();
    for (file, variable) in [
        ("classic.nc", "packed"),
        ("deflated.nc", "packed"),
        ("several.npz", "u8"),
        ("series/b.nc", "v"),
    ] {
        let bytes = std::fs::read(project(&format!("tests/data/{file}"))).unwrap();
        for length in [0, 20, bytes.len() / 2, bytes.len() - 9] {
            let name = file.replace('/', "_");
            sandbox.write(&name, &bytes[..length]);
            let said = sandbox.run(&format!("topiq info {name}:{variable}")).stderr;
            assert!(said.contains("cut short"), "{file} at {length}: {said}");
        }
    }
}
