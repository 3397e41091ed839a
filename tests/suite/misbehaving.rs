//! Other people's compressors, good and bad.

use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use crate::common::{SMALL_DATASET, Sandbox, number, skip};

/// Sweeps the compressors beside ZFP, and checks each one's status and reason.
pub fn assert_isolated(sandbox: &Sandbox, definitions: &str, expected: &[(&str, &str, &str)]) {
    let names: Vec<&str> = expected.iter().map(|(name, ..)| *name).chain(["zfp"]).collect();
    sandbox.write("bad.toml", format!("compressors = {names:?}\nrel_bounds = [1e-3]\nregions = 20\ntimeout_s = 4\n{definitions}{SMALL_DATASET}"));
    let outcome = sandbox.refuses(
        "topiq sweep bad.toml --out out --skip-costly --jobs 3",
        &["failed or broke their bound"],
    );
    assert!(!outcome.stdout.contains("noise"));
    let trips = sandbox.csv("out/compression.csv");
    for ((name, status, reason), row) in expected.iter().chain(&[("zfp", "ok", "")]).zip(&trips) {
        assert!(
            row["compressor"] == *name
                && row["status"] == *status
                && reason.split('…').all(|part| row["reason"].contains(part)),
            "{name}: {row:?}"
        );
    }
    let scores = sandbox.csv("out/calibration.csv");
    assert_eq!((trips.len(), scores.len()), (names.len(), 7 * names.len()));
    assert!(number(&scores[scores.len() - 1], "sigma_z") > 0.0);
    assert_nothing_is_left(sandbox);
    assert_eq!(sandbox.ok("find out -name '.*'").stdout, "");
}

fn assert_nothing_is_left(sandbox: &Sandbox) {
    let is_ours = |process: &std::fs::DirEntry| {
        std::fs::read_link(process.path().join("cwd"))
            .is_ok_and(|folder| folder.starts_with(sandbox.path("")))
    };
    let survivors = || std::fs::read_dir("/proc").unwrap().flatten().filter(is_ours).count();
    let started = Instant::now();
    while survivors() > 0 && started.elapsed() < Duration::from_secs(20) {
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(survivors(), 0);
    assert_eq!(sandbox.ok("find tmp -mindepth 1; find . -name 'topiq-worker-*'").stdout, "");
}

pub fn external(name: &str, compress: &str, decompress: &str) -> String {
    format!(
        "[external.{name}]\ncompress = ['sh', '-c', '{compress}', '{{input}}', '{{output}}']\ndecompress = ['sh', '-c', '{decompress}', '{{input}}', '{{output}}']\n"
    )
}

pub const COPY: &str = "cp $0 $1";

pub fn zeroing_compressor() -> String {
    external("zeros", COPY, "head -c $(wc -c < $0) /dev/zero > $1")
}

#[test]
fn a_misbehaving_command_costs_only_its_own_rows() {
    let definitions = [
        external("crashes", "echo goodbye >&2; kill -SEGV $$", COPY),
        external("exits", "echo no licence; exit 3", COPY),
        external("hangs", "mktemp; echo waiting; setsid sleep 600 & timeout 600 sleep 600", COPY),
        external("chatters", "yes noise | head -c 20000000; setsid sleep 600 > /dev/null 2>&1 & cp $0 $1", COPY),
        external("idles", "true", COPY),
        external("shortchanges", COPY, "echo half; head -c 100 $0 > $1"),
        external("lies", COPY, "echo zeros; head -c 49152 /dev/zero > $1"),
        external("poisons", COPY, r#"head -c 49152 /dev/zero | tr "\0" "\377" > $1"#),
        "[external.absent]\ncompress = ['no-such-program', '{input}', '{output}']\ndecompress = ['cp', '{input}', '{output}']\n".into(),
    ];
    let expected = [
        ("crashes", "failed", "SIGSEGV…goodbye"),
        ("exits", "failed", "status 3…no licence"),
        ("hangs", "timeout", "after 4 s…waiting"),
        ("chatters", "ok", ""),
        ("idles", "failed", "wrote no output"),
        ("shortchanges", "failed", "returned 100 bytes…needs 49152…half"),
        ("lies", "bound_violated", "over the bound…zeros"),
        ("poisons", "bound_violated", "NaN"),
        ("absent", "failed", "cannot run `no-such-program`"),
    ];
    assert_isolated(&Sandbox::new(), &definitions.concat(), &expected);
}

#[test]
fn a_misbehaving_library_costs_only_its_own_rows() {
    let sandbox = Sandbox::new();
    sandbox.ok("for skew in 0 1; do c++ -shared -fPIC -DABI_SKEW=$skew -I $PROJECT/vendor $PROJECT/tests/data/misbehaving.cpp -o bad$skew.so; done");
    let expected = [
        ("crash", "failed", "field `C`…SIGSEGV…about to crash"),
        ("throw", "failed", "SIGABRT…about to throw"),
        ("exit", "failed", "status 0…about to exit"),
        ("hang", "timeout", "after 4 s…about to hang"),
        ("chatter", "ok", ""),
        ("refuse", "failed", "no thanks"),
        ("shortchange", "failed", "returned 49148 bytes"),
        ("lie", "bound_violated", "over the bound…about to lie"),
        ("newer", "failed", "ABI version 2"),
    ];
    let plugin = |(name, ..): &(&str, &str, &str)| {
        format!(
            "[plugin.{name}]\nlibrary = 'bad{}.so'\noptions = '{name}'\n",
            u8::from(*name == "newer")
        )
    };
    assert_isolated(&sandbox, &expected.iter().map(plugin).collect::<String>(), &expected);
}

#[test]
fn stopping_the_sweep_takes_its_compressors_with_it() {
    for signal in [libc::SIGKILL, libc::SIGTERM] {
        let sandbox = Sandbox::new();
        let slow = external("slow", "setsid sh -c \"touch started; sleep 600\"", COPY);
        sandbox.write(
            "slow.toml",
            format!("compressors = ['slow']\nrel_bounds = [1e-3]\n{slow}{SMALL_DATASET}"),
        );
        let mut sweep =
            sandbox.shell("exec topiq sweep slow.toml --out out 2> log").spawn().unwrap();
        sandbox.ok(&format!("for try in $(seq 1200); do [ -e started ] && break; sleep 0.05; done; kill -{signal} {}; [ -e started ]", sweep.id()));
        assert_eq!(sweep.wait().unwrap().signal(), Some(signal));
        assert_nothing_is_left(&sandbox);
        if signal != libc::SIGKILL {
            assert_eq!(sandbox.ok("ls -A out").stdout, "plan.json\n");
            assert!(sandbox.text("log").contains("run the same command to resume"));
        }
    }
}

#[test]
fn a_signal_that_the_caller_ignores_does_not_stop_the_sweep() {
    let sandbox = Sandbox::new();
    let held = format!("touch started; until [ -e sent ]; do sleep 0.05; done; {COPY}");
    let held = external("held", &held, COPY);
    sandbox.write(
        "held.toml",
        format!("compressors = ['held']\nrel_bounds = [1e-3]\n{held}{SMALL_DATASET}"),
    );
    let mut sweep = sandbox
        .shell("trap '' INT; exec topiq sweep held.toml --out out > log 2>&1")
        .spawn()
        .unwrap();
    sandbox.ok(&format!("for try in $(seq 1200); do [ -e started ] && break; sleep 0.05; done; kill -INT {}; touch sent; [ -e started ]", sweep.id()));
    assert!(sweep.wait().unwrap().success(), "{}", sandbox.text("log"));
}

#[test]
fn a_dry_run_notices_a_program_that_is_not_there() {
    let sandbox = Sandbox::new();
    let absent = external("mine", COPY, COPY).replace("'sh'", "'./absent'");
    sandbox.write(
        "x.toml",
        format!("compressors = ['mine']\nrel_bounds = [1e-3]\n{absent}{SMALL_DATASET}"),
    );
    assert!(sandbox.ok("topiq sweep x.toml --dry-run").stderr.contains("no program `./absent`"));
}

#[test]
fn the_built_in_compressors_and_the_example_as_a_plugin_conform() {
    let sandbox = Sandbox::new();
    sandbox.write("plugin.toml", "[plugin.mine]\nlibrary = 'uniform.so'\n");
    sandbox.ok("cc -O2 -shared -fPIC -I $PROJECT/vendor $PROJECT/vendor/uniform/uniform.c -o uniform.so -lm");
    for name in ["sz3", "SPERR", "zfp", "uniform", "mine --config plugin.toml"] {
        assert!(sandbox.ok(&format!("topiq check-codec {name}")).stdout.contains("passed all 32"));
    }
}

#[test]
fn check_codec_finds_a_broken_bound_and_a_changing_stream() {
    let sandbox = Sandbox::new();

    sandbox.write(
        "bad.toml",
        zeroing_compressor() + &external("moody", "(echo $$; cat $0) > $1", "tail -n +2 $0 > $1"),
    );
    sandbox.refuses(
        "topiq check-codec zeros --config bad.toml",
        &["ok    zeros", "FAIL  constant", "over the bound", "failed 30 of 32"],
    );
    sandbox.refuses("topiq check-codec moody --config bad.toml", &["not deterministic"]);
}

#[test]
fn compress_corrects_a_compressor_that_breaks_its_bound_and_never_runs_one_unasked() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", zeroing_compressor());
    let outcome = sandbox
        .ok("topiq compress $PROJECT/data/cesm1_T.npy -c zeros --config bad.toml --abs 0.1 -o T.c");
    assert!(
        outcome.stderr.contains("stored exactly") && outcome.stdout.contains("largest error 0\n")
    );
    sandbox.refuses("topiq decompress T.c -o T.npy", &["--config"]);
    sandbox.ok("topiq decompress T.c -o T.npy --config bad.toml");
}

#[test]
fn debians_zfp_command_matches_the_library() {
    let sandbox = Sandbox::new();
    if !sandbox.run("command -v zfp").succeeded {
        return skip("the zfp command is not installed").unwrap_or(());
    }
    sandbox.ok("topiq sweep $PROJECT/configs/zfp-cli.toml --out out --bound 1e-3 --skip-costly");
    let trips = sandbox.csv("out/compression.csv");
    assert!(
        trips[0]["rmse"] == trips[1]["rmse"]
            && (number(&trips[0], "bytes") - number(&trips[1], "bytes")).abs() < 8.0
    );
}
