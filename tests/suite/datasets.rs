//! Whole datasets, read exactly and a window at a time. tests/data/make_dataset_fixtures.py has the values.

use serde_json::json;
use topiq::field::{
    Attribute, Data, DataKind, Dataset, Dimension, Source, Values, attributes_to_json,
    note_unlimited,
};

use crate::common::{Sandbox, project};

fn open(name: &str) -> Dataset {
    Dataset::open(&[project(&format!("tests/data/{name}")).into()]).unwrap()
}

fn whole(dataset: &Dataset, name: &str) -> Data {
    dataset.read(name, &dataset.variable(name).unwrap().whole()).unwrap()
}

/// In which NaN equals itself.
fn shown(value: impl std::fmt::Debug) -> String {
    format!("{value:?}")
}

fn attribute(name: &str, value: Data) -> Attribute {
    Attribute { name: name.to_owned(), value }
}

#[test]
fn every_type_comes_exactly() {
    const BIG: i64 = 1 << 62;
    for dataset in ["dataset/types3.nc", "dataset/types4.nc"].map(open) {
        assert_eq!(
            dataset.groups()[0].attributes,
            [attribute("title", Data::Char("synthetic".into()))]
        );
        assert_eq!(
            dataset.read("big", &[0..2, 1..3]).unwrap(),
            Data::I64(vec![BIG + 1, BIG + 2, BIG + 4, BIG + 5])
        );
        assert_eq!(whole(&dataset, "letters"), Data::Char(b"ab\0c\xe9e".to_vec()));
        assert_eq!(whole(&dataset, "scalar"), Data::U64(vec![u64::MAX - 2]));
        assert_eq!(whole(&dataset, "packed"), Data::I16(vec![0, 2, -1, 4, 6, 8]));
        assert_eq!(dataset.read("packed", &[1..1, 0..3]).unwrap(), Data::I16(Vec::new()));
        let unpacked = dataset.field("packed", &[0..2, 2..3], false).unwrap();
        assert_eq!(shown(unpacked), "(F32([NaN, 4.0]), [])");
        let packed = dataset.variable("packed").unwrap();
        let attributes = [
            attribute("_FillValue", Data::I16(vec![-1])),
            attribute("scale_factor", Data::F32(vec![0.5])),
            attribute("serial", Data::I64(vec![BIG + 1])),
        ];
        assert_eq!(packed.attributes, attributes);
        assert_eq!(
            packed.dimensions[0],
            Dimension { name: "time".into(), length: 2, is_unlimited: true }
        );
        assert!(dataset.read("big", &[0..3, 0..3]).unwrap_err().to_string().contains("2x3"));
    }
}

#[test]
fn strings_are_read_and_other_types_are_named() {
    let dataset = open("dataset/types4.nc");
    assert_eq!(whole(&dataset, "names"), Data::Text(["Åre", "", "Oslo"].map(String::from).into()));
    assert_eq!(
        dataset.groups()[1].attributes,
        [attribute("note", Data::Text(vec!["a string".into()]))]
    );
    let mut lost: Vec<&str> =
        dataset.unreadable().iter().map(|other| other.path.as_str()).collect();
    lost.sort();
    assert_eq!(lost, ["inner/ragged", "pairs"]);
    assert!(dataset.variable("pairs").unwrap_err().to_string().starts_with("`pairs` is not"));
}

#[test]
fn a_series_is_ordered_and_put_in_the_terms_of_its_earliest_file() {
    let dataset = open("dataset/part_?.nc");
    assert_eq!(dataset.groups()[0].attributes, [attribute("year", Data::I32(vec![2001]))]);
    assert_eq!(whole(&dataset, "time"), Data::F64(vec![0.0, 183.0, 365.0, 548.0]));
    assert_eq!(dataset.read("edges", &[1..4, 1..2]).unwrap(), Data::F64(vec![365.0, 548.0, 730.0]));
    let plain = dataset.field("plain", &[1..3, 0..3], false).unwrap();
    assert_eq!(plain, (Values::F32(vec![2.0, 3.0, 4.0, 2002.0, 1.0, -9.0]), vec![-9.0]));
    assert_eq!(shown(dataset.read("packed", &[1..3, 1..3]).unwrap()), "F32([4.0, 5.0, 1.0, NaN])");
    assert_eq!(dataset.variable("packed").unwrap().attribute("scale_factor"), None);
    assert_eq!(whole(&dataset, "height"), Data::F32(vec![1.0, 2.0, 2001.0]));
    assert!(dataset.warnings()[0].starts_with("`height` has no time axis and differs"));
    let lost: Vec<&str> = dataset.unreadable().iter().map(|other| other.path.as_str()).collect();
    assert_eq!(lost, ["only_2001", "only_2002"]);
}

#[test]
fn files_of_one_step_are_stacked_as_a_source_stacks_them() {
    let dataset = open("cf/step_*.nc");
    let variable = dataset.variables().iter().max_by_key(|found| found.dimensions.len()).unwrap();
    let source = Source::parse(&project(&format!("tests/data/cf/step_*.nc:{}", variable.path)));
    let loaded = source.load().unwrap();
    assert_eq!(variable.extents(), loaded.field.shape().extents());
    assert_eq!(
        &dataset.field(&variable.path, &variable.whole(), false).unwrap().0,
        loaded.field.values()
    );
    assert_eq!(whole(&dataset, &variable.dimensions[0].name).len(), 3);
    assert_eq!(source.coordinates().unwrap(), loaded.coordinates);
}

#[test]
fn attributes_come_back_from_a_store_with_their_types() {
    let attributes = [
        attribute("_FillValue", Data::F32(vec![1e20])),
        attribute("units", Data::Char("NaN".into())),
        attribute("empty", Data::Char(Vec::new())),
        attribute("one", Data::Text(vec!["a".into()])),
        attribute("two", Data::Text(vec!["a".into(), "NaN".into()])),
        attribute("missing_value", Data::F32(vec![f32::NAN])),
        attribute("a range", Data::F64(vec![f64::NEG_INFINITY, 0.1])),
        attribute("whole", Data::F64(vec![3.0])),
        attribute("flags", Data::I8(vec![-1, 1])),
        attribute("small", Data::U64(vec![1])),
        attribute("large", Data::U64(vec![u64::MAX])),
        attribute("none", Data::I16(Vec::new())),
    ];
    let mut written = attributes_to_json(&attributes, Some(DataKind::F32));
    // As xarray's FillValueCoder encodes float32(1e20).
    assert_eq!(written["_FillValue"], "AAAAgB2vFUQ=");
    let time = Dimension { name: "time".into(), length: 2, is_unlimited: true };
    note_unlimited(&mut written, std::slice::from_ref(&time));
    let array = json!({
        "zarr_format": 3, "node_type": "array", "shape": [2], "data_type": "float32", "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [2]}},
        "chunk_key_encoding": {"name": "default"}, "codecs": [{"name": "topiq"}],
        "dimension_names": ["time"], "attributes": written,
    });
    let sandbox = Sandbox::new();
    sandbox.write("s.zarr/zarr.json", r#"{"zarr_format": 3, "node_type": "group"}"#);
    sandbox.write("s.zarr/v/zarr.json", array.to_string());
    let dataset = Dataset::open(&[sandbox.path("s.zarr")]).unwrap();
    let variable = &dataset.variables()[0];
    assert_eq!(shown(&variable.attributes), shown(attributes));
    assert_eq!((&variable.dimensions[..], variable.is_lossy), (&[time][..], true));

    let source = Source::parse(sandbox.path("s.zarr/").to_str().unwrap());
    assert_eq!(source.zarr_array().unwrap(), Some(sandbox.path("s.zarr/v")));
    assert_eq!(source.coordinates().unwrap().unwrap().units(), Some("NaN"));
    assert!(source.load().unwrap_err().to_string().contains("topiq decompress"));
}
