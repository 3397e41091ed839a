//! Whole datasets into stores and out again: killed runs, damage, appending, and what is refused.
//!
//! `tests/round_trips.py` compares the files with the originals, as other tools read them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use topiq::field::{Field, Source};
use topiq::store::Draft;

use crate::common::{Sandbox, assert_holds, project, singles};

const TAS: &str = "$PROJECT/data/tas_monthly.nc";
const BOUND: &str = "-c zfp --abs 0.1";

fn load(path: impl AsRef<Path>) -> Field {
    Source::parse(path.as_ref().to_str().unwrap()).load().unwrap().field
}

fn waves(extents: &str) -> Field {
    singles(extents, |cell| (cell as f64 / 50.0).sin() * 10.0)
}

/// Each whole file under a folder, with the inode that tells whether it was written again.
fn files_in(folder: &Path) -> Vec<(PathBuf, u64)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let whole = entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
    let below = |entry: fs::DirEntry| match entry.path().is_dir() {
        true => files_in(&entry.path()),
        false => vec![(entry.path(), entry.metadata().unwrap().ino())],
    };
    whole.flat_map(below).collect()
}

#[test]
fn a_killed_run_leaves_no_store_and_the_next_keeps_its_chunks() {
    let sandbox = Sandbox::new();
    waves("64x128x128").save(&sandbox.path("x.npy")).unwrap();
    let compress = "topiq compress x.npy -c sz3 --abs 0.01 --chunk 8x32x32 -o";
    let mut child = sandbox.shell(&format!("exec {compress} s.zarr")).spawn().unwrap();
    let (draft, started) = (sandbox.path("s.zarr.partial/draft"), Instant::now());
    while files_in(&draft.join("x/c")).len() < 5 {
        assert!(started.elapsed() < Duration::from_secs(60) && child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let done = files_in(&draft.join("x/c"));
    assert!(!sandbox.path("s.zarr").exists() && !draft.join("zarr.json").exists());
    // A link holds each inode, so that its number cannot be given to a new file.
    sandbox.ok("cp -al s.zarr.partial/draft held");
    sandbox.ok(&format!("{compress} s.zarr; {compress} whole.zarr; diff -r s.zarr whole.zarr"));
    for (path, inode) in done {
        let kept = sandbox.path("s.zarr").join(path.strip_prefix(&draft).unwrap());
        assert_eq!(kept.metadata().unwrap().ino(), inode, "{}", kept.display());
    }
    assert!(!sandbox.path("s.zarr.partial").exists());
}

#[test]
fn a_missing_or_damaged_chunk_is_named_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq compress {TAS} {BOUND} --chunk 6x96x96 -o whole.zarr"));
    for chunk in ["tas/c/1/0/1", "lat/c/0", "time_bnds/c/0/0"] {
        let flip = "printf '\\377\\0\\377' | dd bs=1 seek=20 conv=notrunc status=none of=";
        for harm in ["rm ", "truncate -s 30 ", "truncate -s 0 ", flip] {
            sandbox.ok(&format!("rm -rf s.zarr; cp -r whole.zarr s.zarr; {harm}s.zarr/{chunk}"));
            for output in ["out.nc", "out.zarr"] {
                sandbox.refuses(&format!("topiq decompress s.zarr -o {output}"), &[chunk]);
            }
        }
    }
    let without_array = "rm -r s.zarr/lon; topiq decompress s.zarr -o out.nc";
    sandbox.refuses(without_array, &["lon/zarr.json is missing"]);
    assert_eq!(sandbox.ok("ls -A").stdout, "s.zarr\ntmp\nwhole.zarr\n");
}

#[test]
fn info_counts_missing_chunks() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq compress {TAS} {BOUND} --chunk 6x96x96 -o s.zarr"));
    let whole = sandbox.ok("topiq info s.zarr");
    assert!(!whole.stdout.contains("missing") && whole.stderr.is_empty(), "{}", whole.stderr);
    sandbox.ok("rm s.zarr/tas/c/1/0/1 s.zarr/tas/c/0/0/0 s.zarr/lat/c/0");
    let [tas, lat] = ["`tas` is missing 2 of its 4 chunks", "`lat` is missing 1 of its 1"];
    let listed = sandbox.ok("topiq info s.zarr");
    assert!(listed.stderr.contains(tas) && listed.stderr.contains(lat), "{}", listed.stderr);
    let line = listed.stdout.lines().find(|line| line.starts_with("tas:")).unwrap();
    assert!(line.contains("2 missing") && !line.contains("ratio"), "{line}");
    for (source, warning) in [("s.zarr", tas), ("s.zarr:tas", tas), ("s.zarr:lat", lat)] {
        let warnings = sandbox.json(&format!("topiq info {source} --json"))["warnings"].to_string();
        assert!(warnings.contains(warning), "{source}: {warnings}");
    }
}

/// The append's first part is one step long, and so has no curvature in time.
#[test]
fn a_question_across_a_short_append_lines_up_its_cells() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq compress {TAS}:tas[0:7] -c sz3 --abs 1 --chunk 4x96x192 -o s.zarr"));
    sandbox.ok(&format!("topiq compress {TAS}:tas[7:12] --append -o s.zarr"));
    let answer = sandbox.json("topiq query 'std(T)' --field T=s.zarr --region :,69,11 --json");
    assert!((answer["sigma"].as_f64().unwrap() - 0.127_703).abs() < 1e-5, "{answer}");
}

#[test]
fn appending_keeps_the_bound_and_leaves_old_chunks_alone() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq compress {TAS}:tas[0:5] {BOUND} --chunk 4x96x96 -o s.zarr"));
    sandbox.ok("topiq decompress s.zarr -o first.f32; ln s.zarr/tas/c/0/0/0 held");
    let append = |steps: &str| format!("topiq compress {TAS}:tas[{steps}] --append -o s.zarr");
    sandbox.refuses(&append("4:8"), &["overlap", "ends at 2005-05", "start at 2005-05"]);
    sandbox.refuses(&append("5:8,0:90"), &["lat of 96", "lat of 90"]);
    sandbox.refuses(&format!("{} --abs 0.2", append("5:8")), &["its bound is 0.1, not 0.2"]);
    sandbox.refuses(&format!("{} -c sz3", append("5:8")), &["its compressor is zfp"]);
    for steps in ["5:6", "6:7", "7:12"] {
        assert_eq!(sandbox.ok(&append(steps)).stderr, "");
    }
    sandbox.ok("[ held -ef s.zarr/tas/c/0/0/0 ]; topiq decompress s.zarr -o all.f32");
    assert!(sandbox.bytes("all.f32").starts_with(&sandbox.bytes("first.f32")));
    sandbox.ok("topiq decompress s.zarr -o all.nc");
    let original = project("data/tas_monthly.nc");
    for (name, bound) in [("tas", 0.1), ("time", 0.0), ("time_bnds", 0.0)] {
        let back = load(sandbox.path(&format!("all.nc:{name}")));
        assert_holds(&load(format!("{original}:{name}")), &back, bound);
    }
    sandbox.refuses(&format!("topiq compress {TAS} --append -o no.zarr"), &["no store no.zarr"]);
}

#[test]
fn bare_arrays_go_side_by_side_and_come_back() {
    let sandbox = Sandbox::new();
    let (a, b) = (waves("9x20x30"), waves("50x7"));
    a.save(&sandbox.path("a.npy")).unwrap();
    b.save(&sandbox.path("b.npy")).unwrap();
    let swapped = a.values().as_bytes().chunks(4).flat_map(|value| value.iter().rev().copied());
    sandbox.write("c.dat", [0; 3].into_iter().chain(swapped).collect::<Vec<u8>>());
    sandbox.ok(&format!("topiq compress a.npy b.npy {BOUND} --abs b=0.5 --chunk 4x8x8 -o s.zarr"));
    let raw = "--shape 9x20x30 --byte-order big --header-bytes 3";
    sandbox.ok(&format!("topiq compress c.dat {raw} {BOUND} -o c.zarr"));
    for (stored, original, bound) in
        [("s.zarr:a", &a, 0.1), ("s.zarr:b", &b, 0.5), ("c.zarr", &a, 0.1)]
    {
        sandbox.ok(&format!("topiq decompress {stored} -o back.npy"));
        assert_holds(original, &load(sandbox.path("back.npy")), bound);
    }
    sandbox.refuses("topiq decompress s.zarr -o back.npy", &["STORE.zarr:NAME", "a, b"]);
    let array = &sandbox.json("topiq info s.zarr --json")["arrays"][0];
    let bytes: u64 =
        files_in(&sandbox.path("s.zarr/a/c")).iter().map(|it| it.0.metadata().unwrap().len()).sum();
    assert_eq!((&array["compressor"], &array["abs_bound"]), (&"zfp".into(), &0.1.into()));
    assert_eq!((&array["chunk"], &array["chunks"]), (&vec![4, 8, 8].into(), &36.into()));
    assert_eq!(array["ratio"], (9 * 20 * 30 * 4) as f64 / bytes as f64);
}

#[test]
fn a_series_is_joined_in_time() {
    let sandbox = Sandbox::new();
    let series = project("tests/data/series/*.nc:v");
    sandbox.ok(&format!(
        "topiq compress '{series}' {BOUND} -o s.zarr; topiq decompress s.zarr -o v.npy"
    ));
    assert_holds(&load(series), &load(sandbox.path("v.npy")), 0.1);
}

#[test]
fn mistakes_are_named_and_nothing_is_lost() {
    let sandbox = Sandbox::new();
    sandbox.write("theirs.zarr/notes.txt", "mine");
    sandbox.ok(&format!(
        "topiq compress {TAS} {BOUND} -o s.zarr; topiq decompress s.zarr -o plain.zarr"
    ));
    sandbox.ok(&format!("topiq compress {TAS}:tas {BOUND} -o t.zfp; cp -r s.zarr before"));
    for (arguments, cause) in [
        (format!("{TAS} -o theirs.zarr"), "not a store that topiq wrote"),
        ("plain.zarr -o plain.zarr".to_owned(), "would overwrite the input"),
        ("plain.zarr -o plain.zarr/in.zarr".to_owned(), "would overwrite the input"),
        ("s.zarr -o new.zarr".to_owned(), "compressed already"),
        ("t.zfp -o new.zarr".to_owned(), "compressed already"),
        (format!("{TAS} --abs tass=1 -o s.zarr"), "did you mean `tas`"),
        (format!("{TAS}:tas,pr -o s.zarr"), "unknown variable `pr`"),
        (format!("{TAS} --abs tas=1 --exact tas -o s.zarr"), "named twice"),
        (format!("{TAS} --rel 0.1 -o s.zarr"), "cannot be used with"),
        (format!("{TAS} --chunk 8x8 -o s.zarr"), "`tas` is 12x96x192"),
        (format!("{TAS} {TAS} -o s.zarr"), "overlap"),
        (format!("{TAS}:tas --chunk 1x8x8 -o new.zfp"), "only a store takes --chunk"),
    ] {
        sandbox.refuses(&format!("topiq compress {arguments} {BOUND}"), &[cause]);
    }
    sandbox.refuses("topiq decompress s.zarr -o s.zarr", &["would overwrite the input"]);
    let other = Draft::begin(&sandbox.path("s.zarr")).unwrap();
    sandbox.refuses(&format!("topiq compress {TAS} {BOUND} -o s.zarr"), &["another process"]);
    drop(other);
    sandbox.ok("diff -r s.zarr before; [ -f theirs.zarr/notes.txt ]; [ -z \"$(ls | grep -e new -e partial)\" ]");
}

#[test]
fn the_manuals_commands_run() {
    crate::manual::run_page("docs/stores.md");
}
