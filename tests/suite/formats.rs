//! Stored files: those of earlier releases still open, and damaged ones never do.
//!
//! The files in `tests/golden` are never rewritten, and a new format version adds its own. The
//! expected answers change only when a wrong result is corrected.

use std::fs;
use std::sync::LazyLock;

use proptest::prelude::*;
use serde_json::Value;
use topiq::codec::{Compressed, Registry};
use topiq::field::{Field, Region, Source, Synthetic};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined};
use topiq::qoi::{Expression, Scope};

use crate::common::{Sandbox, assert_holds, project, round_trip, seeded_cases, shape};

fn golden(name: &str) -> Vec<u8> {
    fs::read(project(&format!("tests/golden/v1/{name}"))).unwrap()
}

#[test]
fn version_1_compressed_files_restore_their_field() {
    let original = Source::parse(&project("tests/data/deflated.nc:index")).load().unwrap();
    for compressor in ["sz3", "sperr", "zfp", "uniform"] {
        let compressed = Compressed::from_bytes(&golden(&format!("index.{compressor}"))).unwrap();
        assert_holds(&original.field, &compressed.decompress(&Registry::default()).unwrap(), 2.335);
        assert_eq!(compressed.coordinates(), original.coordinates.as_ref());
    }
}

#[test]
fn version_1_metadata_is_written_back_as_it_was_and_warns_of_neighbours() {
    for name in ["cloud.topiq", "index.sz3.topiq", "index.zfp.topiq"] {
        assert_eq!(Metadata::from_bytes(&golden(name)).unwrap().to_bytes(), golden(name));
    }
    let warnings = |text: &str| {
        let ask =
            format!("topiq query '{text}' --field x=$PROJECT/tests/golden/v1/index.sz3 --json");
        Sandbox::new().json(&ask)["warnings"].to_string()
    };
    assert!(warnings("mean((x[1:] - x[:-1])^2)").contains("version 1"));
    assert!(!warnings("mean(x[1:] - x[:-1])^2 + mean(x^2)").contains("version 1"));
}

#[test]
fn version_1_metadata_warns_of_a_root_that_may_be_of_clear_sky() {
    let ask = "topiq query 'sqrt(mean(x^2))' --field x=$PROJECT/tests/golden/v1/cloud.topiq --region 10,0:40,0:40 --json";
    assert!(Sandbox::new().json(ask)["warnings"].to_string().contains("near zero"));
}

/// A change to what is fitted needs a new pin, and may keep the format. The stored file stays.
#[test]
fn profiling_writes_the_bytes_that_it_wrote() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq decompress $PROJECT/tests/golden/v2/cloud.sz3 -o y.npy; topiq profile \"$PROJECT/data/cesm1_CLOUD.npy[8:20]\" y.npy -o y.topiq");
    // The stored file has no signature, which comes just before the checksum.
    let mut pinned = fs::read(project("tests/golden/v2/cloud.sz3.topiq")).unwrap();
    let end = pinned.len() - 4;
    pinned.splice(
        end..end,
        [203, 255, 44, 194, 91, 79, 144, 145, 216, 11, 42, 133, 234, 189, 130, 251, 53, 87, 12],
    );
    assert_eq!(sandbox.bytes("y.topiq"), resealed(pinned));
}

#[test]
fn version_2_metadata_gives_the_answers_that_it_gave() {
    let sandbox = Sandbox::new();
    for line in fs::read_to_string(project("tests/golden/v2/answers.jsonl")).unwrap().lines() {
        let expected: Value = serde_json::from_str(line).unwrap();
        let [file, text, region] =
            ["file", "expression", "region"].map(|key| expected[key].as_str().unwrap());
        let found = sandbox.json(&format!("topiq query '{text}' --field x=$PROJECT/tests/golden/v2/{file} --region {region} --json"));
        for key in ["/bias", "/sigma", "/error_interval/0", "/error_interval/1"] {
            let [is, was] =
                [&found, &expected].map(|answer| answer.pointer(key).unwrap().as_f64().unwrap());
            assert!((is - was).abs() <= 1e-6 * was.abs(), "{line}: {found}");
        }
    }
}

#[test]
fn version_1_metadata_gives_the_answers_that_it_gave() {
    let sandbox = Sandbox::new();
    for line in String::from_utf8(golden("answers.jsonl")).unwrap().lines() {
        let expected: Value = serde_json::from_str(line).unwrap();
        let [file, region, model] =
            ["file", "region", "model"].map(|key| expected[key].as_str().unwrap());
        let found = sandbox.json(&format!("topiq query 'mean(x^2)' --field x=$PROJECT/tests/golden/v1/{file} --region {region} --model {model} --json"));
        for key in ["bias", "sigma"] {
            let [is, was] = [&found, &expected].map(|answer| answer[key].as_f64().unwrap());
            assert!((is - was).abs() <= 1e-6 * was.abs(), "{line}: {found}");
        }
    }
}

#[test]
fn a_version_1_result_folder_gives_the_tables_that_it_gave() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "cp -r $PROJECT/tests/golden/v1/sweep old; mkdir kept; mv old/*.csv kept; topiq report old",
    );
    for table in ["calibration.csv", "compression.csv", "speedup.csv"] {
        let (kept, rebuilt) =
            (sandbox.csv(&format!("kept/{table}")), sandbox.csv(&format!("old/{table}")));
        assert_eq!(kept.len(), rebuilt.len());
        assert!(
            kept.iter()
                .zip(&rebuilt)
                .all(|(kept, rebuilt)| kept.iter().all(|(column, cell)| rebuilt[column] == *cell)),
            "{table}"
        );
    }
}

#[test]
fn default_metadata_stays_within_its_budget() {
    for extents in ["3", "3000000", "1500x2000", "2x3x241x480", "30x40x50x40", "130x140x150"] {
        let original = Synthetic::Velocity.generate(shape(extents), 0).unwrap();
        let bytes = Metadata::profile(&original, &round_trip(&original, "uniform", 1e-3).1)
            .unwrap()
            .to_bytes()
            .len();
        assert!(bytes <= (4 * original.shape().cells() / 1000).max(4096), "{extents}: {bytes}");
    }
}

fn resealed(mut bytes: Vec<u8>) -> Vec<u8> {
    let body = bytes.len() - 4;
    let checksum = crc32fast::hash(&bytes[..body]);
    bytes[body..].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

#[test]
fn a_newer_version_asks_for_an_upgrade() {
    let mut bytes = golden("index.zfp.topiq");
    bytes[8] = 99;
    assert!(Metadata::from_bytes(&resealed(bytes)).unwrap_err().to_string().contains("upgrade"));
}

proptest! {
    #![proptest_config(seeded_cases(1500))]

    #[test]
    fn a_truncated_or_altered_file_is_refused(place: prop::sample::Index, flip in 1..=255u8, compressor in prop::sample::select(&["sz3", "sperr", "zfp"][..])) {
        type Opens = fn(&[u8]) -> bool;
        let files: [(String, Opens); 2] = [("index.zfp.topiq".into(), |bytes| Metadata::from_bytes(bytes).is_ok()), (format!("index.{compressor}"), |bytes| Compressed::from_bytes(bytes).is_ok())];
        for (name, opens) in files {
            let mut bytes = golden(&name);
            prop_assert!(opens(&bytes) && !opens(&bytes[..place.index(bytes.len())]));
            *place.get_mut(&mut bytes) ^= flip;
            prop_assert!(!opens(&bytes));
        }
    }

    #[test]
    fn nonsense_in_version_2_gives_an_error_or_an_ordered_interval(place: prop::sample::Index, byte: u8) {
        static TRIP: LazyLock<(Field, Vec<u8>)> = LazyLock::new(|| {
            let original = Synthetic::CloudFraction.generate(shape("6x9x11"), 0).unwrap();
            let decompressed = round_trip(&original, "uniform", 1e-2).1;
            let bytes = Metadata::profile(&original, &decompressed).unwrap().to_bytes();
            (decompressed, bytes)
        });
        let mut bytes = TRIP.1.clone();
        *place.get_mut(&mut bytes) = byte;
        if let Ok(metadata) = Metadata::from_bytes(&resealed(bytes)) {
            let (expression, whole) = (Expression::compile("mean(x^2)", &Scope::default().profiled("x", &metadata)).unwrap(), Region::whole(metadata.shape()));
            let mut model = Refined::new(&expression, &[&metadata]).unwrap();
            let predictions = [model.predict(&whole), model.predict_with_values(&[&TRIP.0], &whole).map(|(_, prediction)| prediction)];
            for [low, high] in predictions.iter().flatten().map(|prediction| prediction.error_interval(0.997).unwrap()) {
                prop_assert!(low <= high);
            }
        }
    }

    /// As a faulty writer would leave it: wrong, with a right checksum.
    #[test]
    fn nonsense_behind_a_valid_checksum_gives_an_error_or_a_finite_answer(place: prop::sample::Index, byte: u8) {
        let [mut summary, mut data] = ["index.zfp.topiq", "index.zfp"].map(golden);
        (*place.get_mut(&mut summary), *place.get_mut(&mut data)) = (byte, byte);
        if let Ok(metadata) = Metadata::from_bytes(&resealed(summary)) {
            let (expression, whole) = (Expression::compile("mean(x^2)", &Scope::default().profiled("x", &metadata)).unwrap(), Region::whole(metadata.shape()));
            let predictions = [Paper::new(&expression, &[&metadata]).unwrap().predict(&whole), Refined::new(&expression, &[&metadata]).unwrap().predict(&whole)];
            prop_assert!(predictions.iter().flatten().all(|prediction| (prediction.bias + prediction.sigma).is_finite()));
        }
        let restore = |bytes: &[u8]| Compressed::from_bytes(bytes)?.decompress(&Registry::default());
        if let Ok(field) = restore(&resealed(data)) {
            let intact = restore(&golden("index.zfp")).unwrap();
            prop_assert_eq!(field.values().as_bytes(), intact.values().as_bytes());
        }
    }
}
