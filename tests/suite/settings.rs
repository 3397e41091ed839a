//! Compressors at their own settings and under each kind of bound, and the baselines.

use topiq::codec::{Codec, Layout, Positive, Registry};
use topiq::field::{Dtype, Values};

use crate::common::{Row, SMALL_DATASET, Sandbox, number, shape};
use crate::misbehaving::{COPY, external, zeroing_compressor};

pub const TEMPERATURE: &str = "[[dataset]]\nname = 'cesm1'\nblock = [10, 16, 16]\nfields.T.sample = 'cesm1_T'\nqois.mean_T = 'mean(T)'\n";
pub const SWEEP: &str = "topiq sweep c.toml --out out --skip-costly";

pub fn configured(config: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("c.toml", format!("regions = 20\n{config}"));
    sandbox
}

pub fn swept(config: &str) -> (Sandbox, Vec<Row>) {
    let sandbox = configured(config);
    sandbox.ok(SWEEP);
    let trips = sandbox.csv("out/compression.csv");
    (sandbox, trips)
}

pub fn cells<'a>(rows: &'a [Row], column: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row[column].as_str()).collect()
}

/// The sizes are those of pysz 1.0.3, zfpy 1.0.1 with no header, and imagecodecs 2026.3.6 (SPERR 0.8.4).
#[test]
fn each_built_in_compressor_gets_its_upstreams_size_in_each_mode() {
    let upstream = [
        ("sz3", "rel=1e-3", 64_574),
        ("sz3", "rel=1.4e-7", 1_062_429),
        ("lorenzo", "rel=1e-3", 93_002),
        ("lorenzo", "rel=1.4e-7", 824_582),
        ("sz3-psnr", "psnr=60", 46_545),
        ("zfp", "rel=1e-3", 372_600),
        ("zfp", "rel=1.4e-7", 1_009_608),
        ("zfp-rate", "rate=8", 442_368),
        ("zfp-precision", "precision=16", 156_032),
        ("zfp-reversible", "fixed", 952_952),
        ("sperr", "rel=1e-3", 42_091),
        ("sperr-rate", "rate=2", 103_724),
        ("sperr-psnr", "psnr=60", 22_614),
    ];
    let variants = "
        variant.lorenzo = { base = 'sz3', algorithm = 'lorenzo_regression' }
        variant.sz3-psnr = { base = 'sz3', sweep.psnr = [60] }
        variant.zfp-rate = { base = 'zfp', sweep.rate = [8] }
        variant.zfp-precision = { base = 'zfp', sweep.precision = [16] }
        variant.zfp-reversible = { base = 'zfp', reversible = true }
        variant.sperr-rate = { base = 'sperr', sweep.rate = [2] }
        variant.sperr-psnr = { base = 'sperr', sweep.psnr = [60] }\n";
    let names = upstream.map(|(name, ..)| name);
    let (_, trips) = swept(&format!(
        "compressors = {names:?}\nrel_bounds = [1e-3, 1.4e-7]{variants}{TEMPERATURE}"
    ));
    for (name, setting, bytes) in upstream {
        let row = trips.iter().find(|row| row["compressor"] == name && row["setting"] == setting);
        let ours = number(row.unwrap(), "bytes");
        // SZ3 ends in zstd, of which pysz has an older version.
        let allowed = if name.starts_with("zfp") || name.starts_with("sperr") { 0.0 } else { 0.01 };
        assert!((ours / f64::from(bytes) - 1.0).abs() <= allowed, "{name} {setting}: {ours}");
    }
}

#[test]
fn own_settings_take_the_place_of_the_bounds_and_are_scored_resumed_and_compared() {
    let config = format!(
        "compressors = ['rate']\n[variant.rate]\nbase = 'zfp'\nsweep.rate = [3, 5.5, 8]\n{SMALL_DATASET}"
    );
    let (sandbox, trips) = swept(&config);
    assert_eq!(cells(&trips, "setting"), ["rate=3", "rate=5.5", "rate=8"]);
    assert_eq!(cells(&trips, "bit_rate"), ["3.0", "5.5", "8.0"]);
    assert_eq!(cells(&trips, "status"), ["ok"; 3]);
    assert_eq!([cells(&trips, "rel_bound"), cells(&trips, "abs_bound")], [[""; 3]; 2]);
    let scores = sandbox.csv("out/calibration.csv");
    assert!(scores.len() == 21 && scores.iter().all(|row| number(row, "sigma_z") > 0.0));

    sandbox.ok("cp -r out old");
    sandbox.write("c.toml", sandbox.text("c.toml").replace("5.5, ", "6, "));
    assert!(sandbox.ok(SWEEP).stderr.starts_with("1 units to run, 2 already done"));
    let outcome = sandbox.refuses(
        "topiq compare old out --ignore-speed",
        &["rate rate=5.5: missing from the new compression.csv"],
    );
    assert!(!outcome.stdout.contains("rate=3") && !outcome.stdout.contains("rate=8"));
    assert!(sandbox.ok("topiq sweep c.toml --dry-run").stdout.contains("rate\trate=6\t"));
    sandbox.refuses(
        "topiq compress $PROJECT/data/cesm1_T.npy -c rate --config c.toml --abs 1 -o T.c",
        &["has a `sweep`"],
    );
}

#[test]
fn commands_and_libraries_are_swept_too_and_a_setting_beside_a_bound_is_crossed_with_it() {
    let logging = "echo $2 >> told; cp $0 $1";
    let told = |name, argument: &str| {
        external(name, logging, COPY).replacen(
            "'{output}'",
            &format!("'{{output}}', '{argument}'"),
            1,
        )
    };
    let sandbox = configured(&format!(
        "compressors = ['own', 'both', 'library', 'algorithms']\nabs_bounds = [0.5, 0.25]
        plugin.library = {{ library = 'bad.so', options = '{{how}}', sweep.how = ['lie', 'chatter'] }}
        variant.algorithms = {{ base = 'sz3', sweep.algorithm = ['no_prediction'] }}
        {}sweep = {{ b = [1, 2], a = ['x'] }}\n{}sweep.c = [true]\n{SMALL_DATASET}",
        told("own", "{a}{b}"),
        told("both", "{c}:{abs_bound}"),
    ));
    sandbox.ok("c++ -shared -fPIC -DABI_SKEW=0 -I $PROJECT/vendor $PROJECT/tests/data/misbehaving.cpp -o bad.so");
    sandbox.ok(SWEEP);
    let trips = sandbox.csv("out/compression.csv");
    assert_eq!(
        cells(&trips, "setting").join(", "),
        "b=1 a=x, b=2 a=x, c=true abs=5e-1, c=true abs=2.5e-1, how=lie, how=chatter, \
         algorithm=no_prediction abs=5e-1, algorithm=no_prediction abs=2.5e-1"
    );
    assert!(number(&trips[4], "max_error") > 0.0 && number(&trips[5], "max_error") == 0.0);
    let told = sandbox.text("told");
    assert!(
        ["x1\n", "x2\n", "true:5e-1\n", "true:2.5e-1\n"].iter().all(|line| told.contains(line))
    );
}

#[test]
fn each_codec_checks_its_options_before_any_work() {
    let cases = [
        ("base = 'zfp', sweep.rte = [8]", "unknown option `rte`; did you mean `rate`"),
        ("base = 'zfp', sweep.rate = [8, 0]", "`rate` must be from"),
        ("base = 'zfp', sweep.rate = [8, 8]", "has 8 twice"),
        ("base = 'zfp', sweep.rate = [nan]", "not finite"),
        ("base = 'zfp', sweep.rate = []", "one value or more"),
        ("base = 'zfp', sweep.rate = 8", "must be a list"),
        ("base = 'zfp', sweep.precision = [2.5]", "`precision` cannot be 2.5"),
        ("base = 'zfp', rate = 4, sweep.precision = [8]", "different modes"),
        ("base = 'zfp', rate = 4, sweep.rate = [8]", "both set and swept"),
        ("base = 'sperr', sweep.psnr = ['high']", "`psnr` cannot be \"high\""),
        ("base = 'sz3', sweep.l2_norm = [-1]", "greater than zero"),
        ("base = 'sz3', chunk = [8]", "unknown option `chunk`"),
        ("base = 'bitround', keepbits = 53", "from 0 to 52"),
        ("base = 'uniform', sweep.step = [1]", "never uses {step}"),
        ("base = 'zpf'", "unknown base `zpf`"),
        ("base = 'zfp'", "lists no `rel_bounds`, `abs_bounds` or `pw_rel_bounds`"),
    ];
    for (variant, cause) in cases {
        let sandbox = configured(&format!(
            "compressors = ['v']\nvariant.v = {{ {variant} }}\n{SMALL_DATASET}"
        ));
        sandbox.refuses(SWEEP, &["compressor `v`", cause]);
        assert!(!sandbox.path("out").exists());
    }
}

/// Sizes from 1e-12 to 1e3, both signs, exact zeros, and a hole.
fn ragged(cell: usize) -> f32 {
    let size = 10f32.powf(-4.5 + 7.5 * (cell as f32 / 300.0).sin());
    match cell % 97 {
        0..9 => 0.0,
        9..40 => -size,
        _ if cell == 50 => f32::NAN,
        _ => size,
    }
}

#[test]
fn absolute_and_pointwise_bounds_hold_beside_the_relative_ones() {
    let native = external("native", "echo $2 > told; cp $0 $1", COPY).replacen(
        "'{output}'",
        "'{output}', '{pw_rel_bound}'",
        1,
    );
    let sandbox = configured(&format!(
        "compressors = ['sz3', 'sperr', 'zfp', 'bitround', 'native']\n{native}
        [[dataset]]\nname = 'ragged'\nshape = [64, 64]\nblock = [16, 16]\nfields.x.path = 'x.f32'\nqois.mean = 'mean(x)'"
    ));
    let bounds = "rel_bounds = [1e-3]\nabs_bounds = [0.25]\npw_rel_bounds = [1e-2, 1e-6]\n";
    sandbox.write("c.toml", bounds.to_owned() + &sandbox.text("c.toml"));
    sandbox.write("x.f32", Values::F32((0..4096).map(ragged).collect()).as_bytes());
    sandbox.ok(&format!("{SWEEP} --jobs 1"));
    let trips = sandbox.csv("out/compression.csv");
    assert_eq!(cells(&trips, "status"), ["ok"; 18]);
    for rows in trips[..16].chunks(4) {
        assert_eq!(
            cells(rows, "setting"),
            ["rel=1e-3", "abs=2.5e-1", "pw_rel=1e-2", "pw_rel=1e-6"]
        );
        assert_eq!(cells(&rows[1..], "abs_bound"), ["0.25", "", ""]);
        assert!(number(&rows[1], "max_error") <= 0.25);
        // The largest values are 1000, and a bound that did nothing would gain no ratio.
        assert!((0.5..=10.0).contains(&number(&rows[2], "max_error")), "{:?}", rows[2]);
        assert!(number(&rows[2], "ratio") > 1.5 * number(&rows[3], "ratio"));
    }
    assert_eq!(cells(&trips[16..], "setting"), ["pw_rel=1e-2", "pw_rel=1e-6"]);
    assert_eq!(sandbox.text("told"), "1e-6\n");
}

#[test]
fn a_broken_bound_keeps_its_point_and_its_scores_and_fails_the_sweep() {
    let sandbox = configured(&format!(
        "compressors = ['zeros']\nabs_bounds = [0.01]\npw_rel_bounds = [0.1]\n{}{SMALL_DATASET}",
        zeroing_compressor()
    ));
    sandbox.refuses(SWEEP, &["2 round trips failed or broke", "at abs=1e-2", "at pw_rel=1e-1"]);
    let trips = sandbox.csv("out/compression.csv");
    assert_eq!(cells(&trips, "status"), ["bound_violated"; 2]);
    assert!(trips.iter().all(|row| number(row, "max_error") > 0.5 && number(row, "ratio") > 0.5));
    assert!(sandbox.csv("out/calibration.csv").iter().all(|row| number(row, "n") > 0.0));
}

#[test]
fn the_baselines_run_and_give_way_to_a_config_that_has_their_names() {
    let head = "compressors = ['lossless', 'bitround']\nrel_bounds = [1e-2, 1e-3]\n";
    let (_, trips) = swept(&format!("{head}{SMALL_DATASET}"));
    assert_eq!(cells(&trips, "setting"), ["fixed", "rel=1e-2", "rel=1e-3"]);
    assert!(number(&trips[0], "max_error") == 0.0 && number(&trips[0], "ratio") > 1.1);
    for row in &trips[1..] {
        assert!(number(row, "max_error") > number(row, "abs_bound") / 8.0);
        assert!(number(row, "ratio") > 2.0 * number(&trips[0], "ratio"));
    }
    let (_, trips) = swept(&format!("{head}{}{SMALL_DATASET}", external("lossless", COPY, COPY)));
    assert_eq!(cells(&trips[..2], "ratio"), ["1.0"; 2]);
}

#[test]
fn bit_rounding_goes_to_even_and_never_to_infinity() {
    let compressor = Registry::default().get("bitround").unwrap();
    let codec: &dyn Codec = compressor.codec();
    let mut layout = Layout::new(shape("5"), Dtype::F32, Positive::new(1.0).unwrap());
    layout.pw_rel_bound = Some(Positive::new(0.125).unwrap());
    let values = Values::F32(vec![1.125, -1.375, 1.9, f32::MAX, 1e-44]);
    let restored = codec.decompress(&codec.compress(&values, &layout).unwrap(), &layout).unwrap();
    assert_eq!(restored, Values::F32(vec![1.0, -1.5, 2.0, f32::MAX, 1e-44]));
}

#[test]
fn the_baselines_and_the_other_modes_conform() {
    let sandbox = configured(
        "variant.rate = { base = 'zfp', sweep.rate = [0.5, 12] }
        variant.bpp = { base = 'sperr', rate = 4 }
        variant.sperr-psnr = { base = 'sperr', psnr = 60 }
        variant.psnr = { base = 'sz3', psnr = 60 }
        variant.norm = { base = 'sz3', l2_norm = 0.1 }",
    );
    for name in ["bitround", "lossless", "bpp", "sperr-psnr", "psnr", "norm"] {
        sandbox.ok(&format!("topiq check-codec {name} --config c.toml"));
    }
    let printed = sandbox.ok("topiq check-codec rate --config c.toml").stdout;
    assert!(printed.contains("rate=12") && printed.contains("passed all 64"));
}
