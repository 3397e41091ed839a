//! A library's abort or segfault is an error that names its cause.

use std::fs;

use proptest::prelude::*;
use topiq::codec::{Compressed, Layout, Positive, Registry};
use topiq::field::{Dtype, Source};

use crate::common::{COMPRESSORS, Sandbox, assert_holds, project, seeded_cases, shape, singles};

const VARIANT: &str = "[variant.lr]\nbase = 'sz3'\nalgorithm = 'lorenzo_regression'\n";

/// A compressed file with its stream changed behind a valid checksum.
pub fn with_stream(file: &[u8], change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let varint = |length: usize| {
        let groups = (usize::BITS - (length | 1).leading_zeros()).div_ceil(7);
        let byte = |at: u32| (length >> (7 * at)) as u8 & 0x7f | u8::from(at + 1 < groups) << 7;
        (0..groups).map(byte).collect::<Vec<u8>>()
    };
    // The number at a place, and the place after it.
    let read = |at: usize| {
        let end = at + file[at..].iter().position(|byte| *byte < 0x80).unwrap() + 1;
        (file[at..end].iter().rfold(0, |number, byte| number << 7 | usize::from(byte & 0x7f)), end)
    };
    // By docs/formats.md: the shape, 17 bytes, and four sections come first.
    let shape_end = (0..file[11]).fold(12, |at, _| read(at).1);
    let head = (0..4).fold(shape_end + 17, |at, _| read(at).0 + read(at).1);
    let (length, start) = read(head);
    let mut stream = file[start..start + length].to_vec();
    change(&mut stream);
    let signature = &file[start + length..file.len() - 4];
    let body = [&file[..head], &varint(stream.len()), &stream, signature].concat();
    [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat()
}

/// Asserts that a command ends with the status of an error, and not of a signal.
fn assert_error(sandbox: &Sandbox, command: &str, causes: &[&str]) {
    let script = format!("{command} || {{ echo status $?.; exit 1; }}");
    sandbox.refuses(&script, &[causes, &["status 1.", "error: "]].concat());
}

#[test]
fn lorenzo_regression_restores_fields_with_many_small_coefficients() {
    let sandbox = Sandbox::new();
    sandbox.write("lr.toml", VARIANT);
    singles("2x2x60x60", |cell| (cell % 60) as f64).save(&sandbox.path("ramp.npy")).unwrap();
    for path in [project("tests/data/faults/sz3_assert.npy").into(), sandbox.path("ramp.npy")] {
        let load =
            |path: std::path::PathBuf| Source::parse(path.to_str().unwrap()).load().unwrap().field;
        let original = load(path.clone());
        let (min, max) = original.range().unwrap();
        for bound in [0.023, 0.1, 0.3] {
            sandbox.ok(&format!("topiq compress '{}' --config lr.toml -c lr --rel {bound} -o o; topiq decompress o -o o.npy", path.display()));
            assert_holds(&original, &load(sandbox.path("o.npy")), bound * (max - min));
        }
    }
}

#[test]
fn a_stream_of_another_sz3_is_named_with_its_version() {
    let (sandbox, file) = (Sandbox::new(), "$PROJECT/tests/data/faults/sz3_340.sz3");
    for command in
        [format!("decompress {file} -o o.npy"), format!("query 'mean(x)' --field x={file}")]
    {
        assert_error(&sandbox, &format!("topiq {command}"), &["SZ3 version 3.4.0"]);
    }
}

#[test]
fn values_at_the_end_of_the_range_hold_their_bound_or_are_named_as_the_cause() {
    let sandbox = Sandbox::new();
    sandbox.write("lr.toml", VARIANT);
    for extents in ["4000", "60x70", "16x17x18"] {
        let field = singles(extents, |cell| 3.4e38 * (cell as f64 * 1.7).sin());
        field.save(&sandbox.path("x.npy")).unwrap();
        for compressor in ["sz3", "sperr", "zfp", "lr"] {
            for bound in [1e36, 1e30] {
                let compress = format!(
                    "topiq compress x.npy --config lr.toml -c {compressor} --abs {bound:e} -o o"
                );
                if sandbox.run(&compress).succeeded {
                    sandbox.ok("topiq decompress o -o o.npy");
                    let restored = Source::parse(sandbox.path("o.npy").to_str().unwrap());
                    assert_holds(&field, &restored.load().unwrap().field, bound);
                } else {
                    assert_error(&sandbox, &compress, &["3.4e38"]);
                }
            }
        }
    }
}

#[test]
fn a_plugin_that_crashes_throws_or_exits_is_an_error_in_compress_and_advise() {
    let sandbox = Sandbox::new();
    sandbox.ok("c++ -shared -fPIC -DABI_SKEW=0 -I $PROJECT/vendor $PROJECT/tests/data/misbehaving.cpp -o bad.so");
    singles("40x40", |cell| (cell as f64).sin()).save(&sandbox.path("x.npy")).unwrap();
    for (fault, cause) in [("crash", "SIGSEGV"), ("throw", "exception"), ("exit", "exited")] {
        sandbox.write("bad.toml", format!("[plugin.bad]\nlibrary = 'bad.so'\noptions = '{fault}'"));
        for command in [
            "compress x.npy --rel 1e-3 -o o",
            "advise 'mean(x)' --field x=x.npy --region-shape 8x8 --tolerance 0.1",
        ] {
            let command = format!("topiq {command} --config bad.toml --compressor bad");
            assert_error(&sandbox, &command, &["`bad`", cause]);
        }
    }
}

#[test]
fn running_out_of_memory_is_an_error_wherever_it_happens() {
    let sandbox = Sandbox::new();
    singles("3000x4000", |cell| (cell as f64).sin()).save(&sandbox.path("x.npy")).unwrap();
    let starts = |mebibytes: &usize| {
        sandbox.run(&format!("ulimit -v {}; topiq --version", mebibytes << 10)).succeeded
    };
    let least = (1..).map(|step| 16 * step).find(starts).unwrap();
    for (spare, compressor) in [(20, "zfp"), (90, "sz3"), (90, "sperr"), (90, "zfp")] {
        let limit = (least + spare) << 10;
        let command =
            format!("ulimit -v {limit}; topiq compress x.npy -c {compressor} --rel 1e-6 -o o");
        assert_error(&sandbox, &command, &["memory"]);
    }
}

#[test]
fn sperrs_chunks_and_sz3s_axes_have_limits() {
    let sandbox = Sandbox::new();
    sandbox.write("c.toml", "[variant.long]\nbase = 'sperr'\nchunk = [8, 8, 65536]");
    let command =
        "topiq compress $PROJECT/data/cesm1_T.npy --config c.toml -c long --rel 1e-3 -o o";
    sandbox.refuses(command, &["chunk", "65535"]);
    let layout = Layout::new(shape("2147483648"), Dtype::F32, Positive::new(1.0).unwrap());
    let error = Registry::default().get("sz3").unwrap().codec().decompress(&[], &layout);
    assert!(error.unwrap_err().to_string().contains("2147483647"));
}

proptest! {
    #![proptest_config(seeded_cases(900))]

    #[test]
    fn a_cut_or_altered_stream_gives_an_error_or_the_right_values(
        compressor in prop::sample::select(&COMPRESSORS[..]),
        place: prop::sample::Index,
        byte: Option<u8>,
    ) {
        let file = fs::read(project(&format!("tests/golden/v1/index.{compressor}"))).unwrap();
        let restore = |bytes: &[u8]| Compressed::from_bytes(bytes).unwrap().decompress(&Registry::default());
        let altered = with_stream(&file, |stream| match byte {
            Some(byte) => *place.get_mut(stream) = byte,
            None => stream.truncate(place.index(stream.len())),
        });
        match restore(&altered) {
            Ok(field) => {
                let intact = restore(&file).unwrap();
                prop_assert_eq!(field.values().as_bytes(), intact.values().as_bytes());
            }
            Err(error) => prop_assert!(["damaged", "NaN"].iter().any(|cause| error.to_string().contains(cause)), "{}", error),
        }
    }
}
