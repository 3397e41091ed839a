//! Repeats, outliers, timing alone, and programs that time themselves.

use crate::common::{SMALL_DATASET, number};
use crate::misbehaving::{COPY, external};
use crate::settings::{SWEEP, cells, configured, swept};

const MEGABYTES: f64 = 0.049_152;

#[test]
fn repeats_give_the_median_and_spread_without_the_warm_up_and_warn_of_an_outlier() {
    let scripted =
        "echo >> calls; echo topiq:seconds=$(sed -n $(wc -l < calls)p times); sleep 0.1; cp $0 $1";
    let steady = "echo took 2000 us.; sleep 0.01; cp $0 $1";
    let sandbox = configured(&format!(
        "compressors = ['scripted', 'steady', 'silent']\n{}{}time = {{ after = 'took', unit = 'us' }}
        {}{SMALL_DATASET}",
        external("scripted", scripted, "echo topiq:seconds=0.02; sleep 0.02; cp $0 $1"),
        external("steady", steady, steady),
        external("silent", COPY, COPY),
    ));
    sandbox.write("times", "0.001\n0.048\n0.1\n0.04\n0.036\n0.032\n");
    let outcome = sandbox.ok(&format!("{SWEEP} --bound 1e-3 --repeats 5 --time-alone"));
    assert!(outcome.stderr.contains("have outliers") && outcome.stderr.contains("scripted on"));
    let trips = sandbox.csv("out/compression.csv");
    assert_eq!(cells(&trips, "includes_startup"), ["false", "false", "true"]);
    assert_eq!(cells(&trips, "repeats"), ["5"; 3]);
    for (row, column, expected) in [
        (0, "compress_mb_s", MEGABYTES / 0.04),
        (0, "compress_spread", 0.006 / 0.04),
        (0, "decompress_mb_s", MEGABYTES / 0.02),
        (1, "compress_mb_s", MEGABYTES / 0.002),
    ] {
        let found = number(&trips[row], column);
        assert!((found / expected - 1.0).abs() < 0.1, "{column} is {found}, not {expected}");
    }
    assert!(number(&trips[0], "timing_outliers") >= 1.0);
}

#[test]
fn one_round_has_no_warm_up_unless_it_is_asked_for() {
    for (keys, calls) in
        [("", 1), ("warmup = 2", 3), ("repeats = 2", 3), ("repeats = 2\nwarmup = 0", 2)]
    {
        let (sandbox, trips) = swept(&format!(
            "compressors = ['own']\n{keys}\n{}sweep.k = [1]\n{SMALL_DATASET}",
            external("own", "echo {k} >> calls; cp $0 $1", COPY)
        ));
        assert_eq!(sandbox.text("calls").lines().count(), calls);
        assert_eq!(trips[0]["compress_spread"].is_empty(), !keys.contains("repeats"));
    }
    configured(&format!("compressors = ['lossless']\nrepeats = 0\n{SMALL_DATASET}"))
        .refuses(SWEEP, &["`repeats` must be at least 1"]);
}

#[test]
fn a_time_that_is_missing_or_impossible_is_a_failure() {
    let sandbox = configured(&format!(
        "compressors = ['mute', 'slow']\nrel_bounds = [1e-3]\n{}time.after = 'took'\n{}{SMALL_DATASET}",
        external("mute", COPY, COPY),
        external("slow", "echo topiq:seconds=900; cp $0 $1", COPY)
    ));
    sandbox.refuses(SWEEP, &["printed no time after `took`", "says that it took 900 s"]);
}

#[test]
fn timing_alone_keeps_the_other_units_out() {
    // It fails if another is inside too.
    let jealous =
        external("jealous", "mkdir inside || exit {k}; sleep 0.5; rmdir inside; cp $0 $1", COPY);
    let sandbox = configured(&format!(
        "compressors = ['jealous']\n{jealous}sweep.k = [1, 2, 3, 4]\n{SMALL_DATASET}"
    ));
    sandbox.refuses(&format!("{SWEEP} --jobs 4"), &["inside"]);
    sandbox.ok(&format!("{SWEEP} --jobs 4 --time-alone"));
}
