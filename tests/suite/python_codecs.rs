//! numcodecs chains, and wrappers that were written for libpressio.

use std::path::Path;

use crate::common::{SMALL_DATASET, Sandbox, number, project};
use crate::misbehaving::assert_isolated;
use crate::settings::{SWEEP, TEMPERATURE, cells, configured, swept};

fn python() -> String {
    let python = project(".venv/bin/python");
    assert!(Path::new(&python).exists(), "run `make test`, which creates {python}");
    python
}

fn chain(name: &str, codecs: &str) -> String {
    format!("[numcodecs.{name}]\npython = '{}'\ncodecs = [{codecs}]\n", python())
}

fn trial(class: &str, settings: &str) -> String {
    let module = project("tests/data/trial_codecs.py");
    format!("{{ id = '{module}:{class}', bound = '{{abs_bound}}'{settings} }}")
}

fn unruly(how: &str) -> String {
    chain(how, &trial("Unruly", &format!(", how = '{how}'")))
}

fn wrapper(style: &str) -> String {
    let script = project("tests/data/pressio_wrapper.py");
    format!(
        "[libpressio.{style}]\ncommand = ['{}', '{script}', '--external_style', '{style}']\n",
        python()
    )
}

#[test]
fn four_lines_add_a_chain_that_makes_the_bytes_of_numcodecs_and_the_values_of_our_bit_rounding() {
    let bits = chain("bits", "{ id = 'bitround', keepbits = '{keepbits}' }, { id = 'zstd' }");
    let (sandbox, trips) = swept(&format!(
        "compressors = ['bits', 'ours']\nvariant.ours = {{ base = 'bitround', sweep.keepbits = [7, 13] }}
        {bits}sweep.keepbits = [7, 13]\n{TEMPERATURE}"
    ));
    assert_eq!(cells(&trips[..2], "setting"), ["keepbits=7", "keepbits=13"]);
    assert_eq!(cells(&trips[..2], "rmse"), cells(&trips[2..], "rmse"));
    assert_eq!(cells(&trips, "includes_startup"), ["false"; 4]);
    let direct = sandbox.ok(&format!(
        "{} -c \"import numpy, numcodecs as n; print(len(n.Zstd().encode(n.BitRound(7).encode(numpy.load('$PROJECT/data/cesm1_T.npy')))))\"",
        python()
    ));
    assert_eq!(direct.stdout.trim(), trips[0]["bytes"]);
    assert!(number(&trips[0], "peak_memory_mb") > 1.0);
    assert!(sandbox.text("out/run.json").contains("numcodecs 0.16.6"));
}

#[test]
fn one_python_serves_a_whole_unit_and_its_start_is_not_timed() {
    let (sandbox, trips) = swept(&format!(
        "compressors = ['dawdles']\nrel_bounds = [1e-3]\nrepeats = 3\n{}{SMALL_DATASET}fields.D.synthetic = 'clear_sky_flux'",
        unruly("dawdles")
    ));
    let starts = sandbox.text("starts");
    assert!(starts.lines().all(|process| Some(process) == starts.lines().next()));
    // A call that included the second of loading would run at 0.05 MB/s.
    sandbox.write("c.toml", sandbox.text("c.toml").replace("repeats = 3", "repeats = 1"));
    sandbox.ok(SWEEP);
    let single = sandbox.csv("out/compression.csv");
    assert!(trips.iter().chain(&single).all(|row| number(row, "compress_mb_s") > 0.2));
}

#[test]
fn a_codec_that_is_missing_raises_hangs_or_prints_costs_only_its_own_rows() {
    let expected = [
        ("raises", "failed", "encode raised ValueError: no thanks"),
        ("hangs", "timeout", "after 4 s…about to do as hangs"),
        ("prints", "ok", ""),
        ("crashes", "failed", "SIGSEGV…about to do as crashes"),
        ("exits", "failed", "status 0…about to do as exits"),
        ("shortchanges", "failed", "returned 100 bytes"),
        ("lies", "bound_violated", "over the bound"),
        ("unknown", "failed", "loading `nothing`…codec not available"),
        ("misspelt", "failed", "loading `zstd`…levle"),
        ("bare", "failed", "No module named 'numcodecs'; install"),
        ("absent", "failed", "cannot run `./no-python`"),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("bare", format!("#!/bin/sh\nexec '{}' -I -S \"$@\"\n", python()));
    sandbox.ok("chmod +x bare");
    let zstd = |name, program| chain(name, "{ id = 'zstd' }").replace(&python(), program);
    let definitions = expected[..7].iter().map(|(how, ..)| unruly(how)).chain([
        chain("unknown", "{ id = 'nothing' }"),
        chain("misspelt", "{ id = 'zstd', levle = 3 }"),
        zstd("bare", "./bare"),
        zstd("absent", "./no-python"),
    ]);
    assert_isolated(&sandbox, &definitions.collect::<String>(), &expected);
}

#[test]
fn a_chain_with_typed_steps_compresses_a_file_that_another_process_restores() {
    let fussy = chain("fussy", &format!("{}, {{ id = 'zlib' }}", trial("Fussy", "")));
    let sandbox = configured(&fussy);
    let outcome = sandbox
        .ok("topiq compress $PROJECT/data/cesm1_T.npy -c fussy --config c.toml --abs 0.1 -o T.c");
    assert!(outcome.stdout.contains("largest error 0.050"), "{}", outcome.stdout);
    sandbox.ok("topiq decompress T.c -o T.npy --config c.toml");
}

#[test]
fn the_filters_and_compressors_of_numcodecs_run_in_chains() {
    let chains = [
        "{ id = 'blosc', cname = 'lz4' }",
        "{ id = 'shuffle', elementsize = '{value_bytes}' }, { id = 'lzma' }, { id = 'crc32' }",
        "{ id = 'astype', encode_dtype = 'f2', decode_dtype = '{numpy_dtype}' }",
        "{ id = 'fixedscaleoffset', offset = 0, scale = 1000, dtype = '{numpy_dtype}', astype = 'i2' }, { id = 'delta', dtype = 'i2' }, { id = 'bz2' }",
    ];
    let tables =
        ["a", "b", "c", "d"].into_iter().zip(chains).map(|(name, codecs)| chain(name, codecs));
    let (_, trips) = swept(&format!(
        "compressors = ['a', 'b', 'c', 'd']\n{}{SMALL_DATASET}",
        tables.collect::<String>()
    ));
    assert_eq!(cells(&trips, "setting"), ["fixed"; 4]);
    assert_eq!(cells(&trips[..2], "max_error"), ["0.0"; 2]);
    assert!(trips[2..].iter().all(|row| (1e-4..5.1e-4).contains(&number(row, "max_error"))));
    assert_eq!(trips[2]["ratio"], "2.0");
}

#[test]
fn an_edit_to_any_module_that_a_codec_imports_runs_it_again() {
    let (package, file) =
        (chain("package", "{ id = 'pkg:Z' }"), chain("file", "{ id = 'sub/w.py:Z' }"));
    let sandbox =
        configured(&format!("compressors = ['package', 'file']\n{package}{file}{SMALL_DATASET}"));
    sandbox.ok("mkdir -p pkg/deep sub");
    sandbox.write("pkg/__init__.py", "from .deep.core import Z");
    sandbox.write("sub/w.py", "from sibling import Z");
    let codec = |level: &str| {
        format!(
            "import numcodecs\nfrom shared import LEVEL\ndef Z(): return numcodecs.Zlib({level})"
        )
    };
    let is_compressed = || {
        sandbox.ok(SWEEP);
        let trips = sandbox.csv("out/compression.csv");
        [0, 1].map(|row| number(&trips[row], "ratio") > 1.0)
    };
    sandbox.write("shared.py", "LEVEL = 0");
    sandbox.write("pkg/deep/core.py", codec("LEVEL"));
    sandbox.write("sub/sibling.py", codec("LEVEL"));
    assert_eq!(is_compressed(), [false, false]);
    assert!(sandbox.ok(SWEEP).stderr.starts_with("0 "));
    sandbox.write("shared.py", "LEVEL = 1");
    assert_eq!(is_compressed(), [true, true]);
    sandbox.write("pkg/deep/core.py", codec("0"));
    assert_eq!(is_compressed(), [false, true]);
    sandbox.write("sub/sibling.py", codec("0"));
    assert_eq!(is_compressed(), [false, false]);
}

#[test]
fn a_codec_cannot_keep_the_values_outside_its_stream() {
    let hoarder = |place: &str| chain(place, &trial("Hoarder", &format!(", place = '{place}'")));
    let expected = [("object", "failed", "decode raised AttributeError")];
    assert_isolated(&Sandbox::new(), &hoarder("object"), &expected);
    let outcome = configured(&hoarder("class")).run("topiq check-codec class --config c.toml");
    let printed = outcome.stdout + &outcome.stderr;
    assert!(!outcome.succeeded && printed.contains("state outside its stream"), "{printed}");
}

#[test]
fn a_bad_chain_is_refused_before_any_work() {
    for (codecs, rest, cause) in [
        ("", "", "each have an `id`"),
        ("{ level = 3 }", "", "each have an `id`"),
        ("{ id = 'zstd', level = '{levle}' }", "sweep.level = [1]", "did you mean `level`"),
        ("{ id = 'zstd' }", "sweep.level = [1]", "never uses {level}"),
        ("{ id = 'x', a = '{abs_bound}', b = '{pw_rel_bound}' }", "", "uses both"),
    ] {
        let config = format!("compressors = ['x']\n{}{rest}\n{SMALL_DATASET}", chain("x", codecs));
        configured(&config).refuses(SWEEP, &["compressor `x`", cause]);
    }
}

#[test]
fn a_libpressio_wrapper_runs_as_it_is() {
    let (sandbox, trips) = swept(&format!(
        "compressors = ['bytes', 'typed', 'json']\nabs_bounds = [0.01]
        {}time = {{ after = 'metric:time=', unit = 'ms' }}
        {}options = {{ 'pressio:abs' = '{{step}}' }}\nsweep.step = [0.01]\n{}{SMALL_DATASET}",
        wrapper("bytes"),
        wrapper("typed"),
        wrapper("json")
    ));
    assert_eq!(cells(&trips, "setting"), ["abs=1e-2", "step=0.01", "abs=1e-2"]);
    assert_eq!(cells(&trips, "includes_startup"), ["false", "true", "true"]);
    assert!(trips.iter().all(|row| (0.004..0.0051).contains(&number(row, "max_error"))));
    let (calls, bytes) = (sandbox.text("calls"), &trips[0]["bytes"]);
    for call in [
        format!("bytes compress [128, 96] None {bytes}\n"),
        format!("bytes decompress [{bytes}] [128, 96] 49152\n"),
        "typed decompress [128, 96] [128, 96] 49152\n".into(),
    ] {
        assert!(calls.contains(&call), "{call} is not in\n{calls}");
    }
}

#[test]
fn a_wrapper_that_fails_or_breaks_the_protocol_says_so() {
    let expected = [
        ("fails", "failed", "status 1…only 5-d data"),
        ("chats", "failed", "must be `external:api=5`, not `hello`"),
    ];
    assert_isolated(&Sandbox::new(), &(wrapper("fails") + &wrapper("chats")), &expected);
}

#[test]
fn the_configs_that_need_python_are_sound_and_the_zoo_is_ten_or_more_on_real_data() {
    let listed = |config: &str| {
        Sandbox::new().ok(&format!("topiq sweep $PROJECT/configs/{config}.toml --dry-run")).stdout
    };
    assert!(listed("qpet").contains("\tqpet\t") && listed("timing").contains("\tpysz\t"));
    let zoo = listed("zoo");
    let names: std::collections::BTreeSet<_> =
        zoo.lines().filter_map(|line| line.split('\t').nth(1)).collect();
    assert!(names.len() >= 10 && !zoo.contains("synthetic"));
}
