//! The checks on real data that is too large to ship. Without it, each says that it was skipped.

use serde_json::Value;
use topiq::field::{Field, Shape, Source};
use topiq::metadata::Metadata;
use topiq::propagate::Refined;
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{
    COMPRESSORS, Dice, Row, Sandbox, assert_holds, number, parse_csv, round_trip, shared, singles,
    spread,
};

/// Each of the reference's rows with ours.
fn matched<'a>(reference: &str, ours: &'a [Row], keys: &[&str]) -> Vec<(Row, &'a Row)> {
    let same = |a: &Row, b: &Row| {
        keys.iter().all(|&key| a[key] == b[key]) && number(a, "rel_bound") == number(b, "rel_bound")
    };
    let rows = parse_csv(&std::fs::read_to_string(shared(reference).unwrap()).unwrap());
    rows.into_iter()
        .map(|row| (row.clone(), ours.iter().find(|ours| same(&row, ours)).unwrap()))
        .collect()
}

#[test]
fn the_real_suite_matches_the_authors_code_and_the_refined_model_meets_its_targets() {
    let Some(config) = shared("data/real.toml") else { return };
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq sweep {config} --out out --skip-costly"));
    let assert_near = |(theirs, ours): &(Row, &Row), column: &str, tolerance: f64| {
        if theirs[column].is_empty() {
            return assert_eq!(ours[column], "", "{column} of {theirs:?} is undefined");
        }
        let expected = number(theirs, column);
        assert!(
            (number(ours, column) - expected).abs() <= tolerance * expected.abs(),
            "{column} of {theirs:?} is {}",
            ours[column]
        );
    };
    let mut blocks = sandbox.csv("out/calibration.csv");
    blocks.retain(|row| row["protocol"] == "blocks");
    let (trips, summary) = (sandbox.csv("out/compression.csv"), sandbox.csv("out/summary.csv"));
    let scores = matched("reference/calibration.csv", &blocks, &["dataset", "compressor", "qoi"]);
    let sizes = matched("reference/compression.csv", &trips, &["dataset", "compressor", "field"]);
    assert_eq!((blocks.len(), scores.len(), sizes.len()), (744, 383, trips.len()));
    // The reference prints scores to six digits and alpha to eight, so each may be off in the last.
    for (pairs, column, tolerance) in [
        (&scores, "sigma_z", 1e-5),
        (&scores, "mu_z", 1e-5),
        (&sizes, "alpha", 1e-7),
        (&sizes, "bytes", 0.0),
    ] {
        pairs.iter().for_each(|pair| assert_near(pair, column, tolerance));
    }

    let refined: Vec<&Row> =
        summary.iter().filter(|row| row["model"] == "refined" && row["by"] != "dataset").collect();
    assert!(refined.iter().all(|group| number(group, "share") >= 0.85), "{refined:?}");
    for (column, least) in [
        ("share", 0.95),
        ("within_15_percent", 0.8),
        ("median_cov_3", 0.995),
        ("covering_98_percent", 0.95),
    ] {
        assert!(number(refined[0], column) >= least, "{column} of {:?}", refined[0]);
    }
    assert!(number(refined[0], "sigma_over_paper") <= 0.85);
}

#[test]
fn users_files_are_read_right_and_pass_through_every_command() {
    let Some(data) = shared("data") else { return };
    let files = [
        ("ship/tas_monthly.nc:tas", "[12,96,192]", 0, Some(278.723_011_2)),
        ("files/ostia_monthly.nc:surface_temperature", "[54,18,432]", 110_970, Some(300.808_438_2)),
        ("files/eraint_uvz.nc:u", "[2,3,241,480]", 0, Some(6.941_047_9)),
        ("files/nc4uvt.nc:T", "[1,14,64,128]", 0, Some(234.910_469_8)),
        ("files/cesm2_TREFHT.nc:TREFHT", "[24,192,288]", 0, Some(279.116_716_8)),
        ("files/z255_32.h5:native_fields/baryon_density", "[32,32,32]", 0, Some(0.920_063_4)),
        ("files/pressure_384x384.d64 --shape 384x384 --dtype f64", "[384,384]", 0, None),
    ];
    let sandbox = Sandbox::new();
    for (source, shape, masked, mean) in files {
        let info = sandbox.json(&format!("topiq info {data}/{source} --json"));
        let true_mean = info["mean"].as_f64().unwrap();
        assert_eq!(
            (info["shape"].to_string(), info["masked"].as_u64(), info["warnings"].to_string()),
            (shape.into(), Some(masked), "[]".into())
        );
        assert!(mean.is_none_or(|mean| (true_mean - mean).abs() < 1e-7), "{source}: {true_mean}");
        let load = |path: &str| -> Field {
            let mut source = Source::parse(path);
            (source.shape, source.dtype, source.fill_values) =
                (shape.parse().ok(), "f64".parse().ok(), vec![1e20]);
            source.load().unwrap().field
        };
        let original = load(&format!("{data}/{}", source.split(' ').next().unwrap()));
        for compressor in COMPRESSORS {
            let stored = format!(
                "topiq compress {data}/{source} --compressor {compressor} --rel 1e-3 -o x.c; topiq decompress x.c -o x.npy"
            );
            let answer = sandbox.json(&format!(
                "{stored}; topiq query 'mean(x)' --field x=x.c --confidence 0.9999 --json"
            ));
            assert_holds(
                &original,
                &load(sandbox.path("x.npy").to_str().unwrap()),
                original.range().map(|(min, max)| 1e-3 * (max - min)).unwrap(),
            );
            assert!(
                (answer["interval"][0].as_f64().unwrap()..=answer["interval"][1].as_f64().unwrap())
                    .contains(&true_mean),
                "{source}: {answer}"
            );
        }
    }
}

#[test]
fn the_refined_model_is_calibrated_on_coasts() {
    let Some(path) = shared("data/files/ostia_monthly.nc") else { return };
    let original = Source::parse(&format!("{path}:surface_temperature")).load().unwrap().field;
    let (scope, mut dice) = (Scope::default().field("x", &original), Dice(2));
    let count = Expression::compile("count(x)", &scope).unwrap();
    for (compressor, bound) in COMPRESSORS
        .into_iter()
        .flat_map(|compressor| [5e-3, 1e-3, 1e-4].map(|bound| (compressor, bound)))
    {
        let (_, restored) = round_trip(&original, compressor, bound);
        let metadata =
            Metadata::from_bytes(&Metadata::profile(&original, &restored).unwrap().to_bytes())
                .unwrap();
        for (text, extents) in ["mean(x)", "mean(x^2)"]
            .into_iter()
            .flat_map(|text| [[1, 6, 10], [12, 8, 24]].map(|extents| (text, extents)))
        {
            let expression = Expression::compile(text, &scope).unwrap();
            let (mut direct, mut model) =
                (Direct::new(&expression), Refined::new(&expression, &[&metadata]).unwrap());
            let coastal = std::iter::repeat_with(|| dice.region(original.shape(), &extents))
                .filter(|region| {
                    (1.0..region.cells() as f64)
                        .contains(&Direct::new(&count).value(&[&original], region).unwrap())
                });
            let zs = coastal.take(500).map(|region| {
                let prediction = model.predict(&region).unwrap();
                (direct.value(&[&restored], &region).unwrap()
                    - direct.value(&[&original], &region).unwrap()
                    - prediction.bias)
                    / prediction.sigma
            });
            let (_, sigma_z, coverage) = spread(&zs.collect::<Vec<_>>());
            println!(
                "{compressor} {bound} {text} {extents:?}: sigma_z {sigma_z:.2}, coverage {coverage}"
            );
            assert!(
                (0.7..=1.3).contains(&sigma_z),
                "{compressor} {bound} {text} {extents:?}: {sigma_z}"
            );
        }
    }
}

/// The best ratio that holds the tolerance, over bounds 8% apart from just below a compressor's advice to over twice it.
fn finely_scanned(original: &Field, extents: &[usize], candidate: &Value, tolerance: f64) -> f64 {
    let expression =
        Expression::compile("mean(x^2)", &Scope::default().field("x", original)).unwrap();
    let (mut direct, mut dice) = (Direct::new(&expression), Dice(5));
    let regions: Vec<_> = (0..20_000).map(|_| dice.region(original.shape(), extents)).collect();
    let truths: Vec<f64> =
        regions.iter().map(|region| direct.value(&[original], region).unwrap()).collect();
    let ratios = (-1..12).filter_map(|step| {
        let bound = candidate["rel_bound"].as_f64()? * 1.08f64.powi(step);
        let (compressed, restored) = round_trip(original, candidate["compressor"].as_str()?, bound);
        let over = regions.iter().zip(&truths).filter(|(region, truth)| {
            (direct.value(&[&restored], region).unwrap() - **truth).abs() > tolerance
        });
        (over.count() <= 60)
            .then(|| original.values().as_bytes().len() as f64 / compressed.to_bytes().len() as f64)
    });
    ratios.fold(0.0, f64::max)
}

/// A dataset's fields as the suite defines them, and also, marked false, any as it was before its `log1p`.
fn fields_of(dataset: &toml::Value, data: &str, shape: Shape) -> Vec<(String, Field, bool)> {
    let mut fields = Vec::new();
    for (name, field) in dataset["fields"].as_table().unwrap() {
        let mut source = Source::parse(&format!("{data}/{}", field["path"].as_str().unwrap()));
        source.shape = Some(shape);
        let mut values = source.load().unwrap().field;
        if field.get("transform").is_some() {
            let transformed = singles(&shape.to_string(), |cell| values.values().get(cell).ln_1p());
            fields.push((
                format!("{name}_untransformed"),
                std::mem::replace(&mut values, transformed),
                false,
            ));
        }
        fields.push((name.clone(), values, true));
    }
    fields
}

#[test]
#[ignore = "takes several minutes"]
fn advice_comes_within_a_tenth_of_a_fine_scan() {
    let Some(data) = shared("data") else { return };
    let (config, sandbox) = (
        std::fs::read_to_string(format!("{data}/real.toml"))
            .unwrap()
            .parse::<toml::Table>()
            .unwrap(),
        Sandbox::new(),
    );
    println!(
        "field,region_shape,tolerance,compressor,ratio,round_trips,scanned_ratio,gain_over_worst_case"
    );
    let mut shares = Vec::new();
    for dataset in config["dataset"].as_array().unwrap() {
        let [shape, block]: [Shape; 2] =
            ["shape", "block"].map(|key| dataset[key].clone().try_into().unwrap());
        let region =
            Shape::new(&block.extents().iter().map(|extent| extent / 2).collect::<Vec<_>>())
                .unwrap();
        for (name, original, is_of_suite) in fields_of(dataset, &data, shape) {
            original.save(&sandbox.path("x.npy")).unwrap();
            let tolerance = 1e-3 * original.values().iter().map(|value| value * value).sum::<f64>()
                / shape.cells() as f64;
            let advice = sandbox.json(&format!("topiq advise 'mean(x^2)' --field x=x.npy --region-shape {region} --tolerance {tolerance:e} --json"));
            let candidates = advice["candidates"].as_array().unwrap();
            let scanned = std::thread::scope(|threads| {
                let scans: Vec<_> = candidates
                    .iter()
                    .map(|candidate| {
                        threads.spawn(|| {
                            finely_scanned(&original, region.extents(), candidate, tolerance)
                        })
                    })
                    .collect();
                scans.into_iter().map(|scan| scan.join().unwrap()).fold(0.0, f64::max)
            });
            let [ratio, gain] =
                ["ratio", "gain_over_worst_case"].map(|key| advice[key].as_f64().unwrap());
            let trips = candidates
                .iter()
                .filter_map(|candidate| candidate["round_trips"].as_u64())
                .max()
                .unwrap();
            println!(
                "{name},{region},{tolerance:.3e},{},{ratio:.2},{trips},{scanned:.2},{gain:.2}",
                advice["compressor"].as_str().unwrap()
            );
            shares.extend(is_of_suite.then_some((ratio / scanned, trips)));
        }
    }
    assert!(
        shares.iter().all(|&(share, trips)| (0.9..1.2).contains(&share) && trips <= 8),
        "{shares:?}"
    );
}
