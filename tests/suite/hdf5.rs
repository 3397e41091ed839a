//! HDF5 and NetCDF-4 in every type, layout and filter. Expected values are h5py's.

use topiq::field::{Field, Source};

use crate::common::{Sandbox, project, shape};

fn load(name: &str) -> Field {
    let loaded = Source::parse(&project(&format!("tests/data/hdf5/{name}"))).load();
    loaded.unwrap_or_else(|error| panic!("{name}: {error}")).field
}

fn values(name: &str) -> Vec<f64> {
    load(name).values().iter().collect()
}

fn refuses(name: &str, causes: &[&str]) {
    Sandbox::new().refuses(&format!("topiq info $PROJECT/tests/data/hdf5/{name}"), causes);
}

fn ramp(start: i32) -> Vec<f64> {
    (start..start + 24).map(f64::from).collect()
}

#[test]
fn numbers_of_any_precision_and_layout_are_read() {
    for name in ["shared", "half", "long", "signed", "brain", "shifted"] {
        assert_eq!(values(&format!("types.h5:{name}")), ramp(-12), "{name}");
    }
    assert_eq!(load("nbit_signed.h5:v").range(), Some((-499.0, 495.0)));
}

#[test]
fn each_filter_gives_back_the_values() {
    let saw: Vec<f64> = (0..3 * 1237).map(|cell| f64::from(cell % 97)).collect();
    let plain = ["zstd", "bzip2", "lz4", "lzf", "zfp"].map(str::to_owned);
    let bits = ["lz4", "zstd", "plain"].map(|codec| format!("bitshuffle_{codec}"));
    let blosc =
        ["blosclz", "lz4", "lz4hc", "snappy", "zlib", "zstd"].map(|codec| format!("blosc_{codec}"));
    for name in plain.iter().chain(&bits).chain(&blosc) {
        assert!(values(&format!("filters.h5:{name}")) == saw, "{name}");
        assert_eq!(values(&format!("filters.h5:{name}[1:3,5]")), [saw[1242], saw[2479]], "{name}");
    }
}

#[test]
fn a_filter_that_is_lacking_is_named_with_a_remedy() {
    refuses("filter_sz3.h5:v", &["SZ3 (32024)", "h5repack"]);
}

#[test]
fn odd_but_valid_files_have_the_mean_that_the_reference_library_gives() {
    for (name, extents, mean) in [
        ("filter_zstd.nc:v", "4x24x32", 280.877_376_427_253_07),
        ("filter_blosc_lz4.nc:v", "4x24x32", 280.877_376_427_253_07),
        ("filter_zfp.h5:v", "4x24x32", 280.877_394_358_317_1),
        ("old_layout.h5:v", "40", 280.196_091_461_181_65),
        ("soft_loop.h5:first/v", "10x12", 281.664_261_881_510_4),
        ("scale_shorter.h5:short", "8x6", 23.5),
        ("edge_unfiltered_shuffle.h5:x", "7x11x13", -5.400_437_756_159_625),
        ("beside_native_complex.h5:x", "7x11x13", -5.400_437_756_159_625),
    ] {
        let field = load(name);
        assert_eq!(field.shape(), shape(extents), "{name}");
        assert!((field.mean().unwrap() - mean).abs() < 1e-9, "{name}");
    }
}

#[test]
fn links_external_storage_and_virtual_datasets_are_followed() {
    for file in ["links.h5", "links_latest.h5"] {
        for name in ["group/ramp", "linked", "moved", "external", "virtual"] {
            assert_eq!(values(&format!("{file}:{name}")), ramp(0), "{file}:{name}");
            assert_eq!(values(&format!("{file}:{name}[:,1:3,3]")), [7.0, 11.0, 19.0, 23.0]);
        }
    }
    assert_eq!(values("part.h5:ramp"), ramp(0), "after a user block of 16 KiB");
}

#[test]
fn loops_and_missing_files_are_named() {
    for file in ["links.h5", "links_latest.h5"] {
        for (name, cause) in [
            ("itself", "loop"),
            ("circular", "loop"),
            ("dangling", "`gone.h5`"),
            ("orphan", "`gone.h5`"),
        ] {
            refuses(&format!("{file}:{name}"), &[cause]);
        }
    }
}

#[test]
fn a_link_leaves_its_folder_only_by_leave() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp $PROJECT/tests/data/hdf5/links.h5 .; ln -s $PROJECT/tests/data/hdf5/part.h5");
    sandbox.refuses("topiq info links.h5:linked", &["TOPIQ_LINK_ROOT"]);
    assert_eq!(
        sandbox.json("TOPIQ_LINK_ROOT=$PROJECT topiq info links.h5:linked --json")["mean"],
        11.5
    );
}

#[test]
fn a_scale_belongs_to_the_axis_that_it_is_attached_to() {
    assert_eq!(values("scales.h5:data/v[lat=70]"), [2.0, 6.0, 10.0]);
    assert_eq!(load("scales_by_size.h5:P[lat=70]").mean(), Some(70.0));
    assert!((load("scale_unnamed.h5:T[lat=70]").mean().unwrap() - 0.259_641_93).abs() < 1e-6);
    let info = Sandbox::new().json("topiq info $PROJECT/tests/data/hdf5/scales.h5:data/v --json");
    assert_eq!([&info["axes"][0]["name"], &info["axes"][1]["name"]], ["member", "latitude"]);
}

#[test]
fn records_that_a_variable_stops_short_of_are_masked() {
    let short = load("records.nc:short");
    assert_eq!((short.shape(), short.masked(), short.mean()), (shape("4x4"), 8, Some(5.0)));
    assert_eq!(load("records.nc:short[3]").masked(), 4);
}

#[test]
fn a_variable_may_have_the_name_of_a_dimension_that_it_does_not_describe() {
    for name in ["x", "_nc4_non_coord_x"] {
        assert_eq!(values(&format!("records.nc:{name}[0:3]")), [7.0, 8.0, 9.0]);
    }
    refuses("records.nc:long[x=8]", &["no coordinate values"]);
}

#[test]
fn a_chunk_may_be_over_256_mib() {
    assert_eq!(values("large_chunk.h5:v[32,-3:]"), [0.0, 3.0, 4.0]);
}

#[test]
fn an_altered_file_is_read_or_refused_and_never_crashes() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp $PROJECT/tests/data/hdf5/part.h5 .");
    let whole = std::fs::read(project("tests/data/hdf5/links.h5")).unwrap();
    let refused = (8..whole.len()).step_by(29).filter(|&at| {
        let mut bytes = whole.clone();
        bytes[at] ^= 0x81;
        sandbox.write("x.h5", bytes);
        Source::parse(&format!("{}:virtual[0,0:2,0:2]", sandbox.path("x.h5").display()))
            .load()
            .is_err()
    });
    assert!(refused.count() > 0);
}
