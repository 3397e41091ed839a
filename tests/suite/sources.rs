//! Files as users have them.

use topiq::field::{ByteOrder, Dtype, Field, Source, Synthetic};

use crate::common::{Sandbox, project, shape};

fn load(name: &str) -> Field {
    Source::parse(&project(&format!("tests/data/{name}"))).load().unwrap().field
}

fn values(field: &Field) -> Vec<f64> {
    field.values().iter().collect()
}

#[test]
fn every_layout_and_type_gives_the_same_array() {
    let ramp: Vec<f64> = (0..24).map(f64::from).collect();
    for name in [
        "fortran_big_f8.npy",
        "several.npz:u8",
        "several.npz:f2",
        "plain.h5:a/b/ramp",
        "plain.h5:/a/b/ramp",
        "plain.h5",
    ] {
        assert_eq!(
            (load(name).shape(), values(&load(name))),
            (shape("2x3x4"), ramp.clone()),
            "{name}"
        );
    }
    assert_eq!(load("several.npz:i2").range(), Some((-5.0, 18.0)));
    assert_eq!(load("several.npz:five").shape(), shape("2x3x2x2"));
}

#[test]
fn netcdf_fill_values_missing_values_and_packing_are_honoured() {
    for file in ["classic.nc", "deflated.nc"] {
        let (plain, packed) = (load(&format!("{file}:index")), load(&format!("{file}:packed")));
        assert_eq!((plain.masked(), packed.masked(), packed.dtype()), (24, 24, Dtype::F64));
        assert_eq!((plain.mean(), plain.range()), (packed.mean(), Some((0.0, 2335.0))));
        assert_eq!([1, 25].map(|cell| plain.restored().get(cell) as f32), [-1.0, 1e20]);
    }
}

#[test]
fn a_slice_drops_the_axes_that_it_picks_from() {
    assert_eq!(values(&load("fortran_big_f8.npy[1,:,-1]")), [15.0, 19.0, 23.0]);
    for file in ["classic.nc", "deflated.nc"] {
        let field = load(&format!("{file}:packed[month=2, lat=-22, lon=100:190]"));
        assert_eq!(
            (field.shape(), values(&field)),
            (shape("2x2"), vec![122.0, 123.0, 1322.0, 1323.0])
        );
    }
}

#[test]
fn a_raw_file_is_read_in_either_byte_order_and_the_wrong_one_draws_a_warning() {
    let (sandbox, field) =
        (Sandbox::new(), Synthetic::ClearSkyFlux.generate(shape("40x50"), 0).unwrap());
    let swapped: Vec<u8> =
        field.values().iter().flat_map(|value| (value as f32).to_be_bytes()).collect();
    sandbox.write("é b.raw", swapped);
    let mut source = Source::parse(sandbox.path("é b.raw").to_str().unwrap());
    source.shape = Some(shape("40,50"));
    assert!(source.load().unwrap().warnings[0].contains("byte-swapped"));
    source.byte_order = ByteOrder::Big;
    let loaded = source.load().unwrap();
    assert_eq!((loaded.field.values(), loaded.warnings.len()), (field.values(), 0));
}

#[test]
fn a_raw_file_of_the_wrong_size_gets_both_sizes_and_the_likely_cause() {
    let sandbox = Sandbox::new();
    for (bytes, cause) in [
        (800, "--dtype f64"),
        (464, "--header-bytes 64"),
        (1200, "3 such arrays"),
        (399, "cut short"),
    ] {
        sandbox.write("x.raw", vec![0; bytes]);
        sandbox.refuses(
            "topiq info x.raw --shape 10x10",
            &[&format!("{bytes} bytes"), "needs 400", cause],
        );
    }
}

#[test]
fn an_undeclared_fill_value_draws_a_warning_until_it_is_declared() {
    let sandbox = Sandbox::new();
    for fill in [1e35f32, 9.969_21e36, -9999.0] {
        let values = (0..400).flat_map(|cell| {
            if cell % 9 == 0 { fill } else { 280.0 + cell as f32 / 100.0 }.to_le_bytes()
        });
        sandbox.write("x.raw", values.collect::<Vec<u8>>());
        assert!(
            sandbox.ok("topiq info x.raw --shape 20x20").stderr.contains("undeclared fill value")
        );
        let declared =
            sandbox.ok(&format!("topiq info x.raw --shape 20x20 --fill-value {fill:e} --json"));
        assert!(declared.stderr.is_empty() && declared.stdout.contains("\"masked\":45"));
    }
}

#[test]
fn a_header_that_claims_too_much_is_refused_at_once() {
    let sandbox = Sandbox::new();
    for (extents, cause) in
        [("4294967296, 4294967296, 7", "limit"), ("100000, 100000", "cut short")]
    {
        let entries =
            format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({extents}), }}\n");
        sandbox.write(
            "x.npy",
            [b"\x93NUMPY\x01\x00", &(entries.len() as u16).to_le_bytes()[..], entries.as_bytes()]
                .concat(),
        );
        sandbox.refuses("topiq info x.npy", &[cause]);
    }
    sandbox.write("x.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}");
    sandbox.refuses("topiq info x.npy", &["limit"]);
}

#[test]
fn a_truncated_file_of_any_kind_is_an_error() {
    let sandbox = Sandbox::new();
    for (file, variable) in [
        ("classic.nc", ":packed"),
        ("deflated.nc", ":packed"),
        ("several.npz", ":u8"),
        ("fortran_big_f8.npy", ""),
        ("plain.h5", ""),
    ] {
        let bytes = std::fs::read(project(&format!("tests/data/{file}"))).unwrap();
        for tenths in 0..10 {
            sandbox.write(file, &bytes[..bytes.len() * tenths / 10]);
            sandbox.refuses(&format!("topiq info {file}{variable}"), &[file]);
        }
    }
}

#[test]
fn info_lists_variables_and_suggests_the_nearest() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.json("topiq info $PROJECT/tests/data/classic.nc --json")["variables"]
            .as_array()
            .unwrap()
            .len(),
        6
    );
    sandbox.refuses("topiq info $PROJECT/tests/data/classic.nc:pakced", &["did you mean `packed`"]);
}

#[test]
fn an_hdf5_dataset_with_room_to_grow_keeps_its_chunks_in_place() {
    for name in ["plain", "deflated"] {
        assert_eq!(values(&load(&format!("growable.h5:{name}"))), values(&load("plain.h5")));
        assert_eq!(
            values(&load(&format!("growable.h5:{name}[1,1:3,2:4]"))),
            [18.0, 19.0, 22.0, 23.0]
        );
    }
    assert_eq!(values(&load("growable.h5:half")), values(&load("plain.h5")));
    assert_eq!(values(&load("growable.h5:sparse[:,2,3]")), [7.0, 1.0]);
}

#[test]
fn a_dataset_of_an_unsupported_type_is_not_called_unknown() {
    Sandbox::new().refuses(
        "topiq info $PROJECT/tests/data/hdf5/types.h5:complex",
        &["`complex` is not an array of 32-bit"],
    );
}

#[test]
fn unwritten_integers_are_masked_in_netcdf_and_not_in_plain_hdf5() {
    for file in ["unwritten3.nc", "unwritten4.nc"] {
        for variable in ["short", "int", "packed"] {
            let field = load(&format!("{file}:{variable}"));
            assert_eq!((field.masked(), field.mean()), (1, Some(2.0)), "{file}:{variable}");
        }
    }
    assert_eq!(load("growable.h5:saturated").masked(), 0);
}
